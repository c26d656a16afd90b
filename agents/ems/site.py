"""The site level of the EMS: it plans a window, commits to the plan, carries it out and closes its books."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...inputs.arrays import Floats
from ...inputs.errors import InputError
from ...market.config import MarketConfig
from ...market.orders.strategies import STRATEGIES
from ...market.trader import Agreement
from ...network.topology import Carrier
from ..model.open_problem import OpenModel, Rule
from ..model.risk import Exposure, site_problem
from ..model.trading import TradingProblem
from ..site import Site, SiteState
from .baselines import Baselines
from .dispatch import follow
from .horizon import Window
from .later import with_later
from .metering import Commitment, LinkRoom, Record
from .realtime.bids import Award, Bids, Outlook
from .realtime.operation import BalancedOperation, is_steered, operate, trade_totals
from .realtime.policy import SteeringPolicy
from .twin import with_twin


@dataclass(frozen=True)
class Account:
    """A site's own costs over the committed steps of a window, before trades. `lost` values the service not given."""

    planned_cost: float
    planned_lost: float
    lost: float
    alone_cost: float
    planned_alone_cost: float
    planned_alone_lost: float
    overrun: float = 0.0
    """What the plan cost, carried out as forecast, beyond what the optimiser took it to cost. It weakens the bound."""
    alone_lost: float | None = None
    """None where it was not reported."""
    rule_cost: float | None = None
    """Alone, under the plain rule. This and the next are None where everything is foreseen."""
    uncontrolled_cost: float | None = None


class SiteEms:
    """One site's controller. It also runs a twin of the site that never trades, to know the bill alone.

    A window takes it through `prepare`, `commit`, `operate` and `close`. These replace its attributes and change none
    in place, so a shallow copy can try a plan that may not bind. Where sites balance each other, each step goes through
    `bid` and `carry_out` before `operate`.
    """

    def __init__(self, site: Site, ranks: Sequence[tuple[float, str]]) -> None:
        """`ranks` lists the assets that help in real time, lowest rank first."""
        self.site = site
        self.name = site.name
        self.ranks = ranks
        self.state = site.initial_state()
        self.twin_state: SiteState | None = None
        """None for as long as the twin is in the same state."""
        self.baselines = Baselines()
        self.rules: list[Rule] = []
        """The user's own additions to each window's Pyomo model."""
        self.opened: OpenModel | None = None
        """The model that the user has fetched, and may have added to."""
        self._strategy_memory: dict[str, Any] = {}
        self.balancing: BalancedOperation | None = None
        self.trader: TradingProblem
        self.commitment: Commitment
        self.adopted: Floats
        """The solution behind the commitment."""
        self.conflict: InputError | None = None
        """The limits that conflict, if the commitment leaves a balance open."""
        self.exposure: Exposure | None = None
        self._hedging = False
        self._config: MarketConfig
        self._operated: tuple[Commitment, Record]

    @property
    def averse(self) -> bool:
        """Whether the site asks for a hedged clearing after the neutral one."""
        return bool(self.site.risk and self.site.risk.aversion)

    def prepare(self, window: Window, config: MarketConfig) -> float:
        """Forecast, build and compile the window's problem, and solve it alone. Returns that plan's cost."""
        traded = {arc.carrier for arc in config.topology.arcs_at(self.name)}
        own = None
        if self.rules or (self.opened is not None and self.opened.window.first == window.first):
            own = self.open_model(window, config).problem()
        problem = own or site_problem(
            self.site, with_later(self.site, window, "electricity" in traded), self.state, traded
        )
        self.trader, self._config, self._hedging = TradingProblem(problem, config), config, False
        return problem.money(problem.alone.x)

    def open_model(self, window: Window, config: MarketConfig) -> OpenModel:
        """The window's Pyomo model. It is built once, so that what the user adds to it is there when the site plans."""
        if self.opened is None or self.opened.window.first != window.first:
            linked = any(arc.carrier == "electricity" for arc in config.topology.arcs_at(self.name))
            self.opened = OpenModel(self.site, with_later(self.site, window, linked), self.state, config, self.rules)
        return self.opened

    def steering_policy(self, window: Window) -> SteeringPolicy | None:
        """The strategy that steers the site's stores in this window, if one does."""
        spec = self.site.spec.strategy
        if not self.site.steered_by_strategy:
            return None
        self._strategy_memory = copy.deepcopy(self._strategy_memory)
        random = self.site.sources.random("strategy", window.first)
        return SteeringPolicy(self.site, STRATEGIES[spec.type](spec, self._strategy_memory, random))

    def hedge(self, config: MarketConfig) -> None:
        """After a neutral clearing: from now on trade with the risk held to its limit."""
        self._hedging = self.exposure is not None
        self.trader = self.exposure.hedged(config) if self.exposure else TradingProblem(self.trader.problem, config)

    def commit(self, agreement: Agreement | None) -> Commitment:
        """Adopt the plan to carry out. One that leaves a balance open is refused, unless a forecast may be to blame."""
        trader, problem = self.trader, self.trader.problem
        x = problem.alone.x if agreement is None else agreement.delivery.plan
        if agreement is None and self._hedging:
            idle_kw, free_kw = (
                np.zeros_like(trader.capacity_kw),
                np.full((len(trader.shared_limits), problem.window.steps), np.inf),
            )
            x = trader.deliver(np.vstack([idle_kw, -free_kw]), np.vstack([idle_kw, free_kw]), exact=True).plan
        self.adopted = x
        trader.rest()
        if self.site.risk is not None and not trader.hedged:
            self.exposure = Exposure.of_neutral(trader, x, None if agreement is None else agreement.price_per_kwh)
        links = [
            (arc.carrier, f"the link from {arc.seller} has capacity_kw {arc.capacity_kw:g}")
            for arc in trader.arcs
            if arc.buyer == self.name and agreement is not None
        ]
        self.conflict = problem.conflict(x, links)
        if self.conflict is not None and self.site.foreseen:
            raise self.conflict
        self.commitment = Commitment(problem.window, problem.plan(x), policy=self.steering_policy(problem.window))
        self.balancing = None
        if agreement is not None:
            quantity_kw, arcs = agreement.delivery.quantity_kw, len(trader.arcs)
            if agreement.allowance_kw is not None and trader.shared_limits:
                # An allowance is on the draw; with trades as agreed, the purchase may move by just as much.
                grid_kw = self.commitment.plan.grid_kw
                low, high = (bound - quantity_kw[arcs:] + grid_kw for bound in agreement.allowance_kw)
                self.commitment = replace(self.commitment, allowed_kw=(low.max(axis=0), high.min(axis=0)))
            self.commitment = replace(self.with_trades(quantity_kw[:arcs]), links=self._link_room(agreement))
            self.commitment = replace(self.commitment, sharing=agreement.sharing)
        return self.commitment

    def _link_room(self, agreement: Agreement) -> dict[Carrier, LinkRoom]:
        trader, rooms = self.trader, {}
        for carrier in dict.fromkeys(arc.carrier for arc in trader.arcs):
            rows = [row for row, arc in enumerate(trader.arcs) if arc.carrier == carrier]
            arcs = [trader.arcs[row] for row in rows]
            weights = np.array([[arc.efficiency if arc.buyer == self.name else -1.0] for arc in arcs])
            most_kw, now_kw = (
                weights * trader.capacity_kw[rows],
                (weights * agreement.delivery.quantity_kw[rows]).sum(axis=0),
            )
            rooms[carrier] = LinkRoom(
                np.maximum(most_kw.clip(min=0).sum(axis=0) - now_kw, 0),
                np.maximum(now_kw - most_kw.clip(max=0).sum(axis=0), 0),
                agreement.price_per_kwh[rows].mean(axis=0),
                self._config.fees_per_kwh(arcs).mean(axis=0),
                1 - float(np.mean([arc.efficiency for arc in arcs])),
            )
        return rooms

    def with_trades(self, quantity_kw: Floats) -> Commitment:
        """The commitment with these quantities on the agent's arcs, which are the rows."""
        received_kw, sent_kw = trade_totals(self.name, self.trader.arcs, quantity_kw)
        return replace(self.commitment, received_kw=received_kw, sent_kw=sent_kw)

    def _balanced(self) -> BalancedOperation:
        if self.balancing is None:
            self.balancing = BalancedOperation(self.site, self.commitment, self.state, self.ranks, self.trader.arcs)
        return self.balancing

    def outlook(self) -> Outlook | None:
        """For balancing: what the site expects to draw from the next step on."""
        return self._balanced().outlook()

    def bid(self, area: Outlook | None = None) -> Bids | None:
        """For balancing: what it could do in the next step."""
        return self._balanced().bid(area)

    def carry_out(self, award: Award) -> None:
        """For balancing: take the next step."""
        self._balanced().carry_out(award)

    def operate(self, quantity_kw: Floats | None = None) -> dict[Carrier, Floats]:
        """Try the committed steps, with trades as they stand or as given. Returns what is left over of each carrier."""
        if self.balancing is None:
            commitment = self.commitment if quantity_kw is None else self.with_trades(quantity_kw)
            self._operated = commitment, operate(self.site, commitment, self.state, self.ranks)
        else:
            commitment = self.with_trades(self.balancing.sent_kw if quantity_kw is None else quantity_kw)
            self._operated = commitment, self.balancing.record(commitment, as_balanced=quantity_kw is None)
        return self._operated[1].surplus_kw

    def close(self, real: Record | None = None) -> tuple[Record, Account]:
        """End the window with what really happened: by default the last try. The twin lives through it too."""
        if real is None and self._goes_as_planned and self._operated[0] is self.commitment:
            real = planned = self._operated[1]
        else:
            real = real or self._operated[1]
            planned = follow(self.site, self.commitment, self.state, self.ranks, as_planned=True)
        planned_cost = planned.cost + self.trader.problem.expected_extra(self.adopted)
        stood_alone = self.adopted is self.trader.problem.alone.x and not (
            self.commitment.received_kw or self.balancing or self.commitment.policy
        )
        if self.twin_state is None and stood_alone:
            planned_alone_cost, planned_alone_lost, alone, plan = (
                planned_cost,
                planned.lost_value,
                real,
                self.commitment,
            )
        else:
            planned_alone_cost, planned_alone_lost, alone, plan = self._operate_twin()
            self.twin_state = alone.state
        baseline_costs: tuple[float | None, float | None] = None, None
        if plan.window.baselines:
            self.baselines, baseline_costs = self.baselines.after(self.site, plan, self.state, self.ranks, alone)
        self.state = real.state
        problem, overrun = self.trader.problem, 0.0
        if problem.window.committed == problem.window.steps:
            overrun = max(planned_cost - problem.money(self.adopted), 0.0)
        alone_figures = alone.cost, planned_alone_cost, planned_alone_lost
        return with_twin(real, alone), Account(
            planned_cost,
            planned.lost_value,
            real.lost_value,
            *alone_figures,
            overrun,
            alone.lost_value,
            *baseline_costs,
        )

    @property
    def _goes_as_planned(self) -> bool:
        return self.site.foreseen and not is_steered(self.site, self.commitment)

    def _operate_twin(self) -> tuple[float, float, Record, Commitment]:
        """The cost and the lost value of the twin's window as planned, its record as it turns out, and its plan."""
        problem, state = self.trader.problem, self.twin_state or self.state
        if self.twin_state is not None and not self.site.plans_alike(self.state, state):
            own = (
                OpenModel(self.site, problem.window, state, self._config, self.rules).problem() if self.rules else None
            )
            problem = own or site_problem(self.site, problem.window, state)
        commitment = Commitment(problem.window, problem.plan(problem.alone.x))
        real = operate(self.site, commitment, state, self.ranks)
        planned = real if self._goes_as_planned else follow(self.site, commitment, state, self.ranks, as_planned=True)
        return planned.cost + problem.expected_extra(problem.alone.x), planned.lost_value, real, commitment

    def open_balances(self) -> list[str]:
        """A warning for each balance that the plan could not close, even as forecast, and one for its futures."""
        if self.conflict is not None:
            return [f"As forecast, {mistake.key} {mistake.text}" for mistake in self.conflict.mistakes]
        if (open_kw := self.trader.problem.most_open_in_futures_kw(self.adopted)) < 1e-3:
            return []
        window = self.trader.problem.window
        return [
            f"{self.name} cannot balance in some of its futures, by up to {open_kw:.3g} kW in the plan of "
            f"{window.grid.label(window.first)}. Its expected cost and its risk leave that energy out. "
            "Raise connection_kw, or check those futures."
        ]

    def save(self) -> dict[str, Any]:
        """All that carries over to the next window. Journals store it, so its keys never change."""
        saved: dict[str, Any] = {"state": asdict(self.state), "twin": self.twin_state and asdict(self.twin_state)}
        saved |= {"strategy": self._strategy_memory} if self._strategy_memory else {}
        return saved | ({"baselines": asdict(self.baselines)["states"]} if self.baselines.states else {})

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from what `save` gave."""
        self.state = SiteState(**saved["state"])
        self.twin_state = saved["twin"] and SiteState(**saved["twin"])
        self.baselines = Baselines({name: SiteState(**own) for name, own in saved.get("baselines", {}).items()})
        self._strategy_memory = saved.get("strategy", {})
