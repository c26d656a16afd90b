"""Linear and mixed-integer programs by HiGHS."""

import math
from dataclasses import dataclass, replace

import highspy
import numpy as np

from ...inputs.arrays import Flags, Floats, Integers
from ...inputs.errors import RunError
from ...inputs.tolerances import ZERO
from .blocks import Blocks
from .exclusive import WithIntegers, choose_pairs, with_integers
from .program import Program

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_UNTANGLING_TRIES = 6
_SPELL_NODES, _PRICINGS = 100, 3
_MOST_NODES_TIMES_COLUMNS, _LEAST_NODES = 1_000_000, 100
_SMALL_COLUMNS = 5_000
"""Up to this size, presolving takes longer than the simplex method itself."""
_STOPPED = (_Status.kSolutionLimit, _Status.kTimeLimit)


@dataclass(frozen=True)
class Solution:
    x: Floats
    objective: float
    bound: float
    """No solution costs less. It is below the objective only where a search stopped early."""
    duals: Floats
    """What raising each row's bound by one would cost."""


@dataclass(frozen=True)
class Effort:
    """When a search over integers may stop. A node limit, unlike a time limit, keeps runs repeatable."""

    gap: float = 1e-7
    nodes: int = 20_000
    seconds: float = math.inf

    def suited_to(self, program: Program) -> "Effort":
        """Fewer nodes for a large program, where each is slow and the best plan is mostly found in the first few."""
        return replace(self, nodes=min(self.nodes, max(_MOST_NODES_TIMES_COLUMNS // len(program.cost), _LEAST_NODES)))


def load(program: Program, integers: bool) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # HiGHS keeps one thread pool a process, and a solve that asks for another size fails without a word.
    highs.setOptionValue("threads", 1)
    matrix = program.matrix
    status = highs.passModel(
        *matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize),
        program.offset, program.cost, program.lower, program.upper, program.row_lower, program.row_upper,
        matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
        (program.integer & integers).astype(np.int32),
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
        raise RunError("HiGHS refused a problem; a size or price is probably many orders of magnitude off.")
    return highs


def _run(highs: highspy.Highs) -> bool:
    """Solve; False if there is no solution. A doubtful answer is tried again from scratch by other means."""
    highs.run()
    if highs.getModelStatus() not in (_Status.kOptimal, _Status.kInfeasible, *_STOPPED):
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        highs.run()
    status = highs.getModelStatus()
    if status in _INFEASIBLE:
        return False
    if status == _Status.kOptimal or (status in _STOPPED and highs.getInfo().primal_solution_status == 2):
        return True
    raise RunError(f"HiGHS ended with '{highs.modelStatusToString(status)}' and no plan.")


class LinearSolver:
    """The relaxation of a program, re-solved from its last basis as costs and bounds change."""

    def __init__(self, program: Program, basis: highspy.HighsBasis | None = None, presolve: bool = True) -> None:
        self._highs = load(program, integers=False)
        if not presolve:
            self._highs.setOptionValue("presolve", "off")
        if basis is not None:
            self._highs.setBasis(basis)

    @property
    def basis(self) -> highspy.HighsBasis:
        return self._highs.getBasis()

    def set_costs(self, columns: Integers, cost: Floats) -> None:
        self._highs.changeColsCost(columns.size, columns.ravel().astype(np.int32), cost.ravel())

    def set_bounds(self, columns: Integers, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(columns.size, columns.ravel().astype(np.int32), lower.ravel(), upper.ravel())

    def least_cost(self) -> float | None:
        return float(self._highs.getObjectiveValue()) if _run(self._highs) else None

    def solve(self) -> Solution | None:
        """None where the program is infeasible."""
        if (objective := self.least_cost()) is None:
            return None
        solution = self._highs.getSolution()
        return Solution(np.array(solution.col_value), objective, objective, np.array(solution.row_dual))


class WarmStart:
    """Solves relaxations of one shape, each from the last one's basis. A solver kept in between takes a megabyte."""

    def __init__(self) -> None:
        self._basis: highspy.HighsBasis | None = None

    def solve(self, program: Program) -> Solution | None:
        solver = LinearSolver(program, self._basis, presolve=len(program.cost) > _SMALL_COLUMNS)
        if (solution := solver.solve()) is not None:
            self._basis = solver.basis
        return solution


def solve_exactly(program: Program, effort: Effort = Effort(), late: Integers | None = None) -> Solution | None:
    """Solve with integers and exclusive pairs held; None where that is infeasible.

    `late` are columns without which the program falls into small parts. Solving those first halves the time.
    """
    solver = LinearSolver(program)
    if late is not None:
        solver.set_bounds(late, program.lower[late], program.lower[late])
        solver.least_cost()
        solver.set_bounds(late, program.lower[late], program.upper[late])
    relaxed = solver.solve()
    solution = _made_firm(program, relaxed, effort)
    if relaxed is None or solution is None or not program.integer.any():
        return solution
    if solution.x[program.foremost].sum() <= relaxed.x[program.foremost].sum() + ZERO:
        return solution
    first = solve_exactly(program.foremost_first(), effort)
    if first is None or first.x[program.foremost].sum() >= solution.x[program.foremost].sum() - ZERO:
        return solution
    fixed = _fixed(program, program.integer, first.x)
    priced = _made_firm(fixed, LinearSolver(fixed).solve(), effort)
    return solution if priced is None else replace(priced, bound=solution.bound)


def _made_firm(program: Program, solution: Solution | None, effort: Effort) -> Solution | None:
    """From the solution of the relaxation to one that holds the integers and the pairs."""
    chosen = [np.zeros(pairs.shape[1], dtype=bool) for pairs in program.exclusive]
    while solution is not None and not program.is_firm(solution.x):
        if untied := untangle(program, solution):
            return untied
        chosen = choose_pairs(program, solution.x, chosen)
        solution = _search(program, chosen, effort)
    return solution


def least_among_best(program: Program, solution: Solution, columns: Integers) -> Solution:
    """Of the solutions that are as cheap and make the same on/off decisions, the one whose columns sum to least.

    By complementary slackness they are those that stay at every bound whose dual is not zero.
    """
    reduced, level = program.cost - solution.duals @ program.matrix, program.matrix @ solution.x
    held, tight = (np.abs(reduced) > ZERO) | program.integer, np.abs(solution.duals) > ZERO
    cost = np.zeros(len(program.cost))
    cost[columns] = 1.0
    face = replace(
        program,
        cost=cost,
        lower=np.where(held, solution.x, program.lower),
        upper=np.where(held, solution.x, program.upper),
        row_lower=np.where(tight, level, program.row_lower),
        row_upper=np.where(tight, level, program.row_upper),
        integer=np.zeros_like(program.integer),
    )
    least = solve_exactly(face, Effort(gap=1e-3, nodes=50))
    return solution if least is None else replace(solution, x=least.x)


def untangle(program: Program, solution: Solution) -> Solution | None:
    """A firm solution that is as cheap, if pairs are broken only because wasting energy happens to cost nothing."""
    x = solution.x
    if (np.abs(x - x.round())[program.integer] > ZERO).any():
        return None
    lower, upper = (np.where(program.integer, x.round(), bound) for bound in (program.lower, program.upper))
    for _ in range(_UNTANGLING_TRIES):
        for first, second in program.broken(x):
            upper[np.where(x[first] >= x[second], second, first)[np.minimum(x[first], x[second]) > ZERO]] = 0.0
        found = LinearSolver(replace(program, lower=lower, upper=upper)).solve()
        if found is None or found.objective > solution.objective + ZERO * (1 + abs(solution.objective)):
            return None
        if program.is_firm(x := found.x):
            return replace(found, bound=min(solution.bound, found.objective))
    return None


def _search(program: Program, chosen: list[Flags], effort: Effort) -> Solution | None:
    held = with_integers(program, chosen)
    found = _search_by_spells(held, effort) if len(held.spells) > 1 else None
    if (found := found or _branch(held.program, effort)) is None:
        return None
    solution = with_decisions_of(program, held, found.x)
    return replace(solution, bound=min(found.bound, solution.objective))


def with_decisions_of(program: Program, held: WithIntegers, x: Floats) -> Solution:
    """With a search's decisions fixed, a last linear solve removes what leaked through them and gives duals."""
    fixed = _fixed(program, program.integer, x)
    fixed.upper[np.where(x[held.first] >= x[held.second], held.second, held.first)] = 0.0
    if (solution := LinearSolver(fixed).solve()) is None:
        raise RunError("The on/off decisions found hold only within the solver's tolerance; check for extreme sizes.")
    return solution


def _fixed(program: Program, which: Flags, x: Floats) -> Program:
    whole = x[: len(program.cost)].round()
    return replace(program, lower=np.where(which, whole, program.lower), upper=np.where(which, whole, program.upper))


def _branch(program: Program, effort: Effort) -> Solution | None:
    """Branch and bound. The solution has no duals."""
    highs = load(program, integers=True)
    options = {"mip_rel_gap": effort.gap, "mip_abs_gap": ZERO, "mip_max_nodes": effort.nodes}
    for name, value in {**options, "time_limit": effort.seconds, "mip_feasibility_tolerance": 1e-8}.items():
        highs.setOptionValue(name, value)
    if not _run(highs):
        return None
    objective = highs.getInfo().objective_function_value
    bound = highs.getInfo().mip_dual_bound if program.integer.any() else objective
    return Solution(np.array(highs.getSolution().col_value), objective, bound, np.zeros(0))


def _search_by_spells(held: WithIntegers, effort: Effort) -> Solution | None:
    """Search each spell by itself, with what passes between spells at its price. None if that finds no solution.

    One search over all would need the product of the spells' nodes, where this needs their sum.
    """
    program, blocks = held.program, Blocks(held.program, held.spells)
    counts = np.isin(np.arange(len(program.cost)), np.concatenate(held.spells))
    brief = replace(effort, nodes=min(effort.nodes, _SPELL_NODES))
    best, bound, priced = None, -math.inf, LinearSolver(program).solve()
    for pricing in range(_PRICINGS):
        if priced is None:
            break
        x, total = np.zeros(len(program.cost)), 0.0
        # Where days are alike, the relaxation may put all of a peak's price on any one of them.
        for columns, block in blocks.priced(priced.duals, evenly=pricing == 0):
            if (part := _branch(block, brief)) is None:
                return None
            x[columns], total = part.x, total + part.bound
        bound, joined = max(bound, total), _branch(_fixed(program, counts, x), effort)
        if joined is None or (best is not None and joined.objective > best.objective - ZERO):
            break
        best, priced = joined, LinearSolver(_fixed(program, program.integer, joined.x)).solve()
        if best.objective - bound <= effort.gap * abs(best.objective) + len(held.spells) * ZERO:
            return replace(best, bound=bound)
    if best is None:
        return None
    # Prices alone did not settle it, so each spell is searched once more while the others stay as they are.
    for spell in held.spells:
        others = program.integer.copy()
        others[spell] = False
        if (found := _branch(_fixed(program, others, best.x), brief)) and found.objective < best.objective:
            best = found
    return replace(best, bound=bound)
