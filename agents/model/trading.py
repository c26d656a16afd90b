"""A site's problem opened to the market: the `Trader` that mechanisms question."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from ...inputs.arrays import Flags, Floats, Integers
from ...inputs.errors import InputError, RunError
from ...inputs.tolerances import ZERO
from ...market.config import Limit, MarketConfig
from ...market.registry import MECHANISMS
from ...market.trader import Agreement, DeliverablePlan
from ...network.topology import Carrier
from ..observation import before_bidding
from ..solver.linear import Effort, LinearSolver, Solution, WarmStart, solve_exactly, untangle
from ..solver.merit_order import in_merit_order
from ..solver.program import MatrixBuilder, Program
from ..solver.quadratic import QuadraticSolver
from .decisions import facing_answers
from .membership import Membership
from .problem import SiteProblem
from .valuation import SiteValuation

T = TypeVar("T")

# A step may miss its best by this many times how far the last one moved.
_ROUGHNESS = 1.0
_EFFORT = Effort(gap=1e-5, nodes=300)
# What a kWh outside the asked range costs, in values of lost load. An allowance gives way before a trade does.
_LIMIT_MISS, _ARC_MISS, _LOCKED_MISS, _REFUSED_MISS = 0.05, 0.1, 20.0, 1e4
_TRACE_KWH, _DUST_KWH = 0.01, 1e-5
_KEPT_SOLVERS = 300
"""So many sites of a market keep their solver from round to round. Beyond them, memory counts for more than time."""


@runtime_checkable
class HasFutures(Protocol):
    """A problem that plans against several futures."""

    grid: Integers
    """The columns of purchase and sale: futures by those two by steps. The forecast comes first."""


class TradingProblem:
    """Adds a column for each port and step to the compiled problem. From then on only vectors change."""

    def __init__(self, problem: SiteProblem, config: MarketConfig) -> None:
        self.problem, self._config = problem, config
        self.name = problem.site.name
        self.strategy = problem.site.spec.strategy
        self.hedged = config.hedged
        self.arcs = config.topology.arcs_at(self.name)
        self.shared_limits = config.shared_limits(self.name)
        self.capacity_kw = np.array([config.capacity_kw(arc) for arc in self.arcs]).reshape(-1, config.steps)
        self._hours = config.step_hours
        buys = np.array([arc.buyer == self.name for arc in self.arcs], dtype=bool)
        self._pays = np.concatenate([np.where(buys, 1.0, -1.0), np.ones(len(self.shared_limits))])[:, None]

        builder = MatrixBuilder(problem.program)
        fees = config.fees_per_kwh(self.arcs) * buys[:, None] * self._hours
        if (preferences := problem.site.spec.preferences) and MECHANISMS[config.rules.mechanism].uses_preferences:
            fees = fees + preferences.reluctance_per_kwh(self.name, self.arcs)[:, None] * self._hours
        trades = builder.columns(self.capacity_kw.shape, upper=self.capacity_kw, cost=fees)
        draws = builder.columns((len(self.shared_limits), config.steps), lower=-np.inf)
        definitions = self._define_draws(builder, draws)
        for row, arc in enumerate(self.arcs):
            received = arc.efficiency if buys[row] else -1.0
            problem.connect(builder, arc, trades[row])
            for rows, limit in zip(definitions, self.shared_limits, strict=True):
                if arc.carrier == "electricity" and arc.peer_of(self.name) not in limit.inside:
                    builder.put(rows, trades[row], received)
            if row % 2:
                builder.exclude(trades[row - 1], trades[row])
        self.ports: Integers = np.vstack([trades, draws])
        self.adopt(builder.program())

    def _define_draws(self, builder: MatrixBuilder, draws: Integers) -> list[Integers]:
        """For each limit, the rows that tie its port to the site's purchase, as futures by steps.

        A future other than the forecast may pass the port at the value of lost load, since its demand may leave no way.
        """
        problem, definitions = self.problem, []
        grid = problem.grid if isinstance(problem, HasFutures) else np.array([[problem.buy, problem.sell]])
        self.beyond_limits: list[Integers] = []
        """For each limit, the columns of what each future but the forecast draws beyond its port."""
        for port, limit in zip(draws, self.shared_limits, strict=True):
            own = grid if limit.side else grid[:1]
            side = limit.side if len(own) > 1 else 0
            rows = builder.rows(own[:, 0].shape, -np.inf if side > 0 else 0.0, np.inf if side < 0 else 0.0)
            for columns, sign in ((port, -1.0), (own[:, 0], 1.0), (own[:, 1], -1.0)):
                builder.put(rows, columns, sign)
            beyond = builder.columns(rows[1:].shape, cost=problem.site.lost_load_per_kwh * self._hours)
            builder.put(rows[1:], beyond, -side)
            self.beyond_limits.append(beyond)
            definitions.append(rows)
        return definitions

    @property
    def seats(self) -> list[Limit]:
        """Another name for `shared_limits`."""
        return self.shared_limits

    def adopt(self, program: Program, breaches: Integers | None = None) -> None:
        """Take `program`, which extends the site's own and has the ports, as the one to solve.

        `breaches` are costly columns that it holds at zero. Offers may use them, so that every step has a solution.
        """
        self.program = program
        self._breaches = np.zeros(0, dtype=np.int64) if breaches is None else breaches
        self._hold_to(program)
        self._troubled: set[int] = set()
        """The exclusive families, by number, that a proposal has broken."""
        alone = self.problem.alone.x
        self._precise = np.concatenate([alone, np.zeros(len(program.cost) - len(alone))])
        self._asked: tuple[Floats, Floats] | None = None
        self._keeps_critical: bool | None = None
        """Whether the relaxed proposal served all critical load. On/off decisions must then make room for it."""
        self._offer_kw, self._movement = np.zeros(self.ports.shape), 0.0

    def _hold_to(self, program: Program) -> None:
        """`_held` is the program with pinned decisions held: the one that negotiation works on."""
        self._held = program
        keeps_solver = self._config.topology.places.get(self.name, 0) < _KEPT_SOLVERS
        self._stepper = QuadraticSolver(self._lenient(program), self.ports, keeps_solver)
        self._free, self._fixed = WarmStart(), WarmStart()

    def rest(self) -> None:
        """Give up the solver's memory, once the market has closed."""
        self._stepper.rest()

    def _lenient(self, program: Program) -> Program:
        if not self._breaches.size:
            return program
        upper = program.upper.copy()
        upper[self._breaches] = np.inf
        return replace(program, upper=upper)

    @property
    def usual_price_per_kwh(self) -> float:
        """The mean size of the tariff's prices in this window."""
        tariff, span = self.problem.site.tariff, self.problem.window.span
        return float(np.maximum(np.abs(tariff.buy_per_kwh[span]), np.abs(tariff.sell_per_kwh[span])).mean()) or 1.0

    @property
    def _stands_alone(self) -> bool:
        """Whether nothing was added to the site's own program, so that its plan alone answers every question."""
        return len(self.program.cost) == len(self.problem.program.cost)

    def observe(self, carrier: Carrier, step: int) -> Floats:
        """What a learning agent sees before it bids for a step."""
        return before_bidding(self.problem.site, self.problem.window, step, carrier)

    def valuation(self) -> SiteValuation:
        """A new valuation for an order market, with nothing traded yet."""
        if self.problem.site.risk is not None:
            raise InputError(f"{self.name} plans under risk, but orders know one future only. Remove risk.")
        return SiteValuation(self.problem)

    def under(self, config: MarketConfig) -> "TradingProblem":
        """The same site with other arcs."""
        return TradingProblem(self.problem, config)

    def as_member(self) -> Membership:
        """The same site as a member of the clearing's community."""
        return Membership(self.problem, self._config, TradingProblem)

    def standing_alone(self) -> Agreement:
        """The site's plan alone, as an agreement to trade nothing."""
        alone, x = self.problem.alone.x, np.zeros(len(self.program.cost))
        x[: len(alone)] = alone
        return Agreement(self.delivery(x), np.zeros(self.ports.shape))

    def same_plan(self, other: DeliverablePlan, quantity_kw: Floats) -> DeliverablePlan:
        """A plan made under another configuration, on this problem's ports."""
        x, own = np.zeros(len(self.program.cost)), len(self.problem.program.cost)
        x[:own], x[self.ports] = other.plan[:own], quantity_kw
        return self.delivery(x)

    def hold(self, sent_kw: Floats) -> None:
        """Fix the arcs at these quantities, given as arcs by steps."""
        lower, upper = self.program.lower.copy(), self.program.upper.copy()
        lower[self.ports[: len(sent_kw)]] = upper[self.ports[: len(sent_kw)]] = sent_kw
        self.adopt(replace(self.program, lower=lower, upper=upper))

    def marginal_prices(self) -> dict[Carrier, Floats]:
        """By carrier and step, the dual price of the site's balance in its plan alone, per kWh."""
        problem = self.problem
        # A site that cannot balance alone would otherwise open at its value of lost load.
        most = np.where(problem.window.islanded, np.inf, 3 * self.usual_price_per_kwh)
        duals = {carrier: np.atleast_2d(problem.alone.duals[rows]) for carrier, rows in problem.balance.items()}
        return {carrier: np.clip(dual.sum(axis=0) / self._hours, -most, most) for carrier, dual in duals.items()}

    def reach_kw(self, carrier: Carrier) -> float:
        """The most of a carrier that the site's own assets and connection could move in a step."""
        program, rows = self.problem.program, np.atleast_2d(self.problem.balance[carrier])[0]
        widths = np.nan_to_num(program.upper - program.lower, posinf=0.0)
        return float((abs(program.matrix) @ widths + np.abs(program.row_upper))[rows].max())

    def payments(self, price_per_kwh: Floats, quantity_kw: Floats) -> float:
        """What the site pays peers and limits' coordinators, less what it receives."""
        return float((self._pays * price_per_kwh * quantity_kw).sum() * self._hours)

    def propose(self, price_per_kwh: Floats, target_kw: Floats, stiffness: Floats) -> Floats:
        """The ADMM step: the quantities, ports by steps, of least cost plus payments plus penalty."""
        if self.ports.size:
            self._asked = (self._pays * price_per_kwh - stiffness * target_kw) * self._hours, stiffness * self._hours
            offer_kw = self._stepper.solve(*self._asked, within=_ROUGHNESS * self._movement)[self.ports]
            self._movement = float((self._asked[1] * (offer_kw - self._offer_kw) ** 2).sum())
            self._offer_kw = offer_kw
        return self._offer_kw

    @property
    def _proposal(self) -> Floats:
        """The whole plan behind the last offer, to all digits."""
        if self._asked is not None:
            self._precise, self._asked = self._stepper.solve(*self._asked), None
        return self._precise

    def priced(self, price_per_kwh: Floats) -> Floats:
        """The cost vector with payments at these prices, given as ports by steps."""
        cost = self.program.cost.copy()
        cost[self.ports] += self._pays * price_per_kwh * self._hours
        return cost

    def best_at(self, price_per_kwh: Floats, exact: bool = False) -> float:
        """A lower bound on the cost of trading freely at these prices, less the cost alone."""
        if exact and self._stands_alone:
            best = self.problem.alone
        elif exact:
            best = self._sure(solve_exactly(replace(self.program, cost=self.priced(price_per_kwh)), _EFFORT))
        else:
            best = self._relaxed_best(price_per_kwh)
        return best.bound - self.problem.alone.objective

    def _relaxed_best(self, price_per_kwh: Floats) -> Solution:
        program = replace(self._lenient(self._held), cost=self.priced(price_per_kwh))
        return self._sure(in_merit_order(program) or self._free.solve(program))

    def deliver(
        self,
        low_kw: Floats,
        high_kw: Floats,
        locked: Flags | None = None,
        exact: bool = False,
        refused: Floats | None = None,
    ) -> DeliverablePlan:
        """The cheapest plan with every port in its range, or as near to that as possible."""
        if self._stands_alone:
            return self.delivery(self.problem.alone.x)
        if exact and self._keeps_critical is None and self.program.foremost.size:
            self._keeps_critical = self._critical_kwh(self._proposal) < _TRACE_KWH
        solution = self._within(low_kw, high_kw, exact)
        guarded = exact and self._keeps_critical
        if solution is not None and not (
            self._loses_more(solution.x) or (guarded and self._critical_kwh(solution.x) > ZERO)
        ):
            return self.delivery(solution.x)
        # Sooner than shed critical load for the sake of a draft, the site asks again, and the need moves on.
        may_ask = locked is not None and self._critical_kwh(self._proposal) < _DUST_KWH
        x = self._nearest(low_kw, high_kw, self._misses(locked, refused), exact, bool(guarded if exact else may_ask))
        # The nearest plan was held back from serving more, so plan once more inside the range that it needs.
        nearest = x[self.ports]
        fixed = low_kw == high_kw
        low_kw, high_kw = np.minimum(low_kw, nearest), np.maximum(high_kw, nearest)
        solution = self._within(np.where(fixed, nearest, low_kw), np.where(fixed, nearest, high_kw), exact)
        return self.delivery(x if solution is None else solution.x)

    def planned_anew(self, agreement: Agreement) -> Agreement:
        """The same trades and allowances, with a plan that solves this program."""
        agreed_kw, arcs = agreement.delivery.quantity_kw, len(self.arcs)
        low_kw, high_kw = agreed_kw.copy(), agreed_kw.copy()
        if agreement.allowance_kw is not None:
            low_kw[arcs:], high_kw[arcs:] = agreement.allowance_kw
        delivery = self.deliver(low_kw, high_kw, exact=True)
        quantity_kw = np.vstack([agreed_kw[:arcs], delivery.quantity_kw[arcs:]])
        return replace(agreement, delivery=replace(delivery, quantity_kw=quantity_kw))

    def delivery(self, x: Floats) -> DeliverablePlan:
        """What a solution of `program` means to the market."""
        problem = self.problem
        extra_cost = float(self.program.cost @ x) + self.program.offset - problem.alone.objective
        service_gain = problem.lost_value(problem.alone.x) - problem.lost_value(x)
        firm = self.program.is_firm(x) and not (x[self._breaches] > ZERO).any()
        return DeliverablePlan(x[self.ports], extra_cost, service_gain, firm, x, self._critical_kwh(x))

    def _critical_kwh(self, x: Floats) -> float:
        return float(x[self.program.foremost].sum()) * self._hours

    def _within(self, low_kw: Floats, high_kw: Floats, exact: bool) -> Solution | None:
        program = self.program if exact else self._held
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self.ports], upper[self.ports] = low_kw, high_kw
        program = replace(program, lower=lower, upper=upper)
        if exact:
            return solve_exactly(program, _EFFORT)
        solution = in_merit_order(program) or self._fixed.solve(program)
        if solution is not None and program.broken(solution.x):
            return untangle(program, solution) or solution
        return solution

    def _loses_more(self, x: Floats) -> bool:
        """Whether a plan gives up service that the agent's own last proposal kept."""
        problem = self.problem
        lost = problem.lost_value(x) - 1e-6 * problem.site.lost_load_per_kwh
        return lost > 0 and lost > problem.lost_value(self._proposal)

    def _elastic(self, program: Program, low_kw: Floats, high_kw: Floats, misses: Floats) -> Program:
        """The program with ports free to leave their range, at a price."""
        builder = MatrixBuilder(program)
        rows = builder.rows(self.ports.shape, low_kw, high_kw)
        builder.put(rows, self.ports, 1.0)
        for sign, miss_per_kwh in zip((1.0, -1.0), misses, strict=True):
            builder.put(rows, builder.columns(rows.shape, cost=miss_per_kwh * self._hours), sign)
        return builder.program()

    def _misses(self, locked: Flags | None, refused: Floats | None) -> Floats:
        """What a kWh below each port's range costs, and one above it."""
        miss = np.where(np.arange(len(self.ports)) < len(self.arcs), _ARC_MISS, _LIMIT_MISS)[:, None]
        miss = np.where(True if locked is None else locked, _LOCKED_MISS, miss)
        side = np.zeros(self.ports.shape) if refused is None else refused
        both = [np.select([side == way, side == -way], [_REFUSED_MISS, _ARC_MISS], miss) for way in (-1, 1)]
        misses: Floats = np.array(both) * self.problem.site.lost_load_per_kwh
        return misses

    def _nearest(self, low_kw: Floats, high_kw: Floats, misses: Floats, exact: bool, keeps_critical: bool) -> Floats:
        """The plan that leaves the range least, without using the occasion to serve more than it proposed."""
        base = self.program if exact else self._held
        elastic = self._elastic(base, low_kw, high_kw, misses)
        lost = np.flatnonzero(self.problem.lost > 0)
        proposed = np.where(self._proposal[lost] > 1e-5, self._proposal[lost], 0)
        proposed = np.where(base.integer[lost] & exact, np.floor(proposed + 1e-5), proposed).clip(max=base.upper[lost])
        if keeps_critical:
            elastic, proposed = elastic.foremost_first(), np.where(np.isin(lost, base.foremost), 0.0, proposed)
        for floor, bounded in ((proposed, elastic), (0.0, elastic), (0.0, self._lenient(elastic))):
            lower = elastic.lower.copy()
            lower[lost] = np.maximum(lower[lost], floor)
            program = replace(bounded, lower=lower)
            if solution := solve_exactly(program, _EFFORT) if exact else LinearSolver(program).solve():
                break
        return self._sure(solution).x[: len(base.cost)]

    def burning(self, price_per_kwh: Floats) -> Flags:
        """Links by steps: where the site would gain by sending both ways, only to lose energy."""
        sent_kw = self._relaxed_best(price_per_kwh).x[self.ports[: len(self.arcs)]]
        lossy = np.array([arc.efficiency < 1 for arc in self.arcs[::2]], dtype=bool)[:, None]
        return np.asarray(lossy & (np.minimum(sent_kw[::2], sent_kw[1::2]) > ZERO))

    def pin(
        self, price_per_kwh: Floats, target_kw: Floats, spread: float, closed: Flags, answers: Sequence[Floats] = ()
    ) -> bool:
        """Settle on/off decisions near the target and hold them. False if there are none."""
        # The two directions of a link are settled with the neighbour, through `closed`.
        own, x = replace(self._shut(closed), exclusive=self.problem.program.exclusive), self._proposal
        self._troubled |= {number for number, pairs in enumerate(own.exclusive) if (x[pairs].min(axis=0) > 1e-4).any()}
        if not own.integer.any() and not self._troubled:
            return self.unpin(closed)
        changes = [self._pays * (answer - price_per_kwh) * self._hours for answer in answers]
        least = spread * np.maximum(self.usual_price_per_kwh, np.abs(price_per_kwh)) * self._hours
        priced = replace(own, cost=self.priced(price_per_kwh))
        facing = facing_answers(priced, self.ports, target_kw, least, changes)
        return self._hold_as(self._sure(solve_exactly(self._lenient(facing), _EFFORT)).x[: len(x)], closed)

    def pin_as(self, plan: DeliverablePlan | None, closed: Flags) -> bool:
        """Hold the decisions of this plan, or of the plan alone. False if there is nothing to hold."""
        if plan is not None:  # its decisions may rest on an arc that was closed since
            closed = closed & (plan.quantity_kw[: len(self.arcs)] <= 0)
        if not self.program.integer.any() and not self._troubled:
            return self.unpin(closed)
        return self._hold_as(self.problem.alone.x if plan is None else plan.plan, closed)

    def unpin(self, closed: Flags) -> bool:
        """Relax all decisions again. False unless arcs stay closed."""
        if closed.any() or self._held is not self.program:
            self._hold_to(self._shut(closed) if closed.any() else self.program)
        return bool(closed.any())

    def _shut(self, closed: Flags) -> Program:
        upper = self.program.upper.copy()
        upper[self.ports[: len(self.arcs)][closed]] = 0.0
        return replace(self.program, upper=upper)

    def _hold_as(self, decided: Floats, closed: Flags) -> bool:
        program, x, whole = self._shut(closed), self._proposal, np.flatnonzero(self.program.integer)
        lower, upper = program.lower.copy(), program.upper
        lower[whole] = upper[whole] = decided[whole].round()
        for pairs in (self.problem.program.exclusive[number] for number in self._troubled):
            first, second = np.where(decided[pairs].max(axis=0) > ZERO, decided[pairs], x[pairs])
            upper[np.where(first >= second, pairs[1], pairs[0])] = 0.0
        self._hold_to(replace(program, lower=lower, upper=upper))
        return True

    def _sure(self, answer: T | None) -> T:
        if answer is None:
            raise RunError(
                f"The solver called a problem of {self.name} infeasible that has a solution by construction."
            )
        return answer
