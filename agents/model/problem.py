"""A site's problem for one window, compiled once and solved for the site alone."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyomo
from pyomo.core.expr import polynomial_degree

from ...inputs.arrays import Floats, Integers
from ...inputs.errors import InputError, RunError
from ...network.topology import Arc, Carrier
from ..assets.base import Expression, Plan
from ..assets.load import IMPORTANCE
from ..ems.horizon import Window
from ..site import Site, SiteState
from ..solver.compile import Compiled, Reader
from ..solver.linear import Effort, Solution, solve_exactly
from ..solver.linear_terms import NotLinear
from ..solver.merit_order import in_merit_order
from ..solver.program import MatrixBuilder, Program
from .formulation import formulate_site
from .site_model import SiteModel
from .template import Template, site_numbers

# Above every load's importance, so that a balance breaks only when nothing else can give way.
_IMBALANCE_IMPORTANCE = 8.0
_MOST_TEMPLATES = 500
"""They take about 0.1 MB each. Intraday re-plans give windows of many lengths."""
_READ = ("program", "balance", "buy", "sell", "lost", "lost_offset", "later", "later_offset", "_setpoints", "_vents")
"""The attributes that `SiteProgram.read` sets."""


@dataclass(frozen=True)
class SitePlan:
    """What a site means to do in each step of a window."""

    assets: dict[str, Plan]
    grid_kw: Floats
    """The net purchase at each step."""
    vented_kw: dict[Carrier, Floats]
    nominated_kw: Floats
    """What deviations are settled against: the net purchase, unless the plan hedges."""


def compile_site(site: Site, built: SiteModel, steering_cost: Expression = 0.0) -> Compiled:
    """Give a site's model its three objectives, and compile it. What is not linear is refused in the user's terms."""
    model = built.block
    model.money = pyomo.Objective(expr=built.cost)
    model.lost = pyomo.Objective(expr=site.lost_load_per_kwh * built.lost_kwh)
    model.later = pyomo.Objective(expr=built.later_cost + steering_cost)
    try:
        return Compiled(model)
    except NotLinear:
        raise site.sources.error(
            f"has a term that is not linear, in {_not_linear(built)}. Plans are proved by linear programs, so write a "
            "convex quadratic cost as pieces: a variable for each piece, each with a higher price than the last."
        ) from None


def _not_linear(built: SiteModel) -> str:
    def curved(expression: Expression) -> bool:
        return polynomial_degree(expression) not in (0, 1)

    for (name, part), block in zip(built.assets.items(), built.block.assets.values(), strict=True):
        if curved(part.cost) or curved(part.lost_kwh) or curved(part.later_cost):
            return f"the cost of its asset {name}"
        rows = [row.body for row in block.component_data_objects(pyomo.Constraint, active=True)]
        if any(map(curved, [*rows, *(flow for flows in part.flows.values() for flow in flows)])):
            return f"the equations of its asset {name}"
    rows = built.block.component_data_objects(pyomo.Constraint, active=True)
    return next((f"the constraint {row.name}" for row in rows if curved(row.body)), "extra_cost")


class SiteProgram:
    """`program` minimises money, plus lost service, plus what its last state costs later.

    `lost` and `later` hold the shares of those two in the cost vector.
    """

    def __init__(self, site: Site, window: Window, state: SiteState, traded: Collection[Carrier] = ()) -> None:
        self.site = site
        self.window = window
        self._template: Template | None = None
        self.build(state, traded)

    def build(self, state: SiteState, traded: Collection[Carrier]) -> None:
        """Compile the site's Pyomo model from this state, or only fill in the numbers of an earlier one.

        `traded` carriers get a balance in any case.
        """
        site, window = self.site, self.window
        numbers = site_numbers(site, window, state, traded)
        templates = site.sources.once("templates", dict[Hashable, Template])
        if numbers is not None and (template := templates.get(numbers.shape)) is not None:
            self._template = template
            vars(self).update(template.filled(numbers))
            return
        built = formulate_site(pyomo.ConcreteModel(), site, window, state, traded)
        self.read(built, compiled := compile_site(site, built))
        if numbers is not None:
            if len(templates) >= _MOST_TEMPLATES:
                templates.clear()
            read = {name: getattr(self, name) for name in _READ}
            self._template = templates[numbers.shape] = Template(built, compiled, numbers, read)

    def read(self, built: SiteModel, compiled: Compiled) -> None:
        """Take the compiled program, and find in it what plans are read from."""
        site, window, model = self.site, self.window, built.block
        self.balance: dict[Carrier, Integers] = {
            carrier: compiled.rows(model.balance[carrier, step] for step in range(window.steps))
            for carrier in built.carriers
        }
        self.buy, self.sell = compiled.columns(model.buy_kw.values()), compiled.columns(model.sell_kw.values())
        families = [np.array([compiled.columns(run) for run in pair]) for pair in built.exclusive]
        families = [pairs[:, (pairs >= 0).all(axis=0)] for pairs in families]
        self.program = replace(compiled.program, exclusive=(np.array([self.buy, self.sell]), *families))
        self.lost, self.lost_offset = compiled.objective(model.lost)
        critical = np.isclose(self.lost, IMPORTANCE["critical"] * site.lost_load_per_kwh * window.hours)
        self.program = replace(self.program, foremost=np.flatnonzero(critical & (self.program.upper > 0)))
        self.later, self.later_offset = compiled.objective(model.later)
        self._setpoints: dict[str, dict[str, Any]] = {
            name: {
                key: compiled.reader(item) if isinstance(item, pyomo.Var) else item
                for key, item in part.setpoints.items()
            }
            for name, part in built.assets.items()
        }
        self._vents = {carrier: compiled.columns(vent.values()) for carrier, vent in built.vents.items()}

    def connect(self, builder: MatrixBuilder, arc: Arc, sent: Integers) -> None:
        """Let the columns of what is sent on one of the site's arcs enter its balance."""
        builder.put(self.balance[arc.carrier], sent, arc.efficiency if arc.buyer == self.site.name else -1.0)

    def money(self, x: Floats) -> float:
        """What a solution costs the site, trades aside."""
        objective = float(self.program.cost @ x[: len(self.program.cost)]) + self.program.offset
        return objective - self.lost_value(x) - self.later_cost(x)

    def lost_value(self, x: Floats) -> float:
        """The part of a solution's objective that values service not given."""
        return float(self.lost @ x[: len(self.lost)]) + self.lost_offset

    def later_cost(self, x: Floats) -> float:
        """The part of a solution's objective that falls after the window."""
        return float(self.later @ x[: len(self.later)]) + self.later_offset

    def plan(self, x: Floats) -> SitePlan:
        """The set-points and grid exchange that a solution stands for."""
        assets: dict[str, Plan] = {
            name: {key: item(x) if isinstance(item, Reader) else item for key, item in setpoints.items()}
            for name, setpoints in self._setpoints.items()
        }
        grid_kw = x[self.buy] - x[self.sell]
        return SitePlan(assets, grid_kw, {key: x[vent] for key, vent in self._vents.items()}, grid_kw)


def _best_alone(program: Program) -> Solution | None:
    """A week of an on/off heat pump would take hours to prove. What the search leaves open shows in the run's gap."""
    return solve_exactly(program, Effort().suited_to(program))


class SiteProblem(SiteProgram):
    """A program with its solution `alone`."""

    def __init__(self, site: Site, window: Window, state: SiteState, traded: Collection[Carrier] = ()) -> None:
        super().__init__(site, window, state, traded)
        self._imbalance: dict[Carrier, Integers] = {}
        self.alone = self._solve_alone()

    def _solve_alone(self) -> Solution:
        """Where the site cannot balance alone, it may go short at a high price: neighbours might yet supply it."""
        if (solution := self._balanced_alone()) is None:
            price = _IMBALANCE_IMPORTANCE * self.site.lost_load_per_kwh * self.window.hours
            builder = MatrixBuilder(self.program)
            for carrier, rows in self.balance.items():
                # Under risk there is a row of balances for each future; the first is the one that is carried out.
                columns = builder.columns((2, *np.atleast_2d(rows).shape), cost=price)
                builder.put(rows, columns, np.array([[[1.0]], [[-1.0]]]))
                self._imbalance[carrier] = columns
            self.program = builder.program()
            self.lost = np.concatenate([self.lost, self.program.cost[len(self.lost) :]])
            solution = _best_alone(self.program)
        if solution is None:
            raise RunError(f"An asset of {self.site.name} has constraints that contradict each other.")
        return solution

    def _balanced_alone(self) -> Solution | None:
        """The site's last plan alone serves again if no number has changed."""
        program, name = self.program, self.site.name
        if self._template is None:
            return in_merit_order(program) or _best_alone(program)
        plans = self.site.sources.once("plans alone", dict[str, tuple[Hashable, Solution | None]])
        key = self._template, program.digest(), program.offset
        if (last := plans.get(name)) is None or last[0] != key:
            last = plans[name] = key, in_merit_order(program) or _best_alone(program)
        return last[1]

    def expected_extra(self, x: Floats) -> float:
        """What the committed steps are expected to cost beyond their cost as forecast."""
        return 0.0

    def most_open_in_futures_kw(self, x: Floats) -> float:
        """The most by which a solution leaves a balance open in any future but the forecast."""
        return max((float(x[columns[:, 1:]].max(initial=0)) for columns in self._imbalance.values()), default=0.0)

    def conflict(self, x: Floats, links: Collection[tuple[Carrier, str]] = ()) -> InputError | None:
        """If the solution leaves a balance open: the limits that conflict. `links` describes the site's links."""
        for carrier, columns in self._imbalance.items():
            open_kw = x[columns[0, 0]] - x[columns[1, 0]]
            if (steps := np.flatnonzero(np.abs(open_kw) > 1e-4)).size == 0:
                continue
            worst = steps[np.abs(open_kw[steps]).argmax()]
            feeds_in = carrier == "electricity" and open_kw[worst] < 0 and self.site.spec.export_kw is not None
            key, most_kw = ("export_kw", self.site.export_kw) if feeds_in else ("connection_kw", self.site.import_kw)
            most_kw = most_kw[self.window.span]
            limits = [f"{key} is {most_kw[worst]:g}"]
            limits += [f"{name} {limit}" for name, asset in self.site.assets.items() for limit in asset.limits(carrier)]
            if carrier == "electricity" and self.site.joint_limits is not None:
                for name, inverter in self.site.joint_limits.inverters.items():
                    limits.append(f"the inverter {name} has power_kw {inverter.power_kw[self.window.first + worst]:g}")
            limits += [text for linked, text in links if linked == carrier]
            if carrier != "electricity" and not (x[self.buy][steps] >= most_kw[steps] - 1e-6).any():
                del limits[0]
            side = "short of" if open_kw[worst] > 0 else "unable to place"
            count = "1 step" if steps.size == 1 else f"{steps.size} steps"
            return self.site.sources.error(
                f"cannot balance its {carrier} in {count}: at worst it is "
                f"{side} {abs(open_kw[worst]):.4g} kW, at {self.window.grid.label(self.window.first + worst)}. "
                f"These limits conflict: {'; '.join(limits)}. Raise one of them, add a source, or lower the demand."
            )
        return None
