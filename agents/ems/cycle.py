"""One window of the EMS: clear, hedge, check the feeder, clear again, balance each step, deliver.

The cycle is a generator. It yields a request, is sent the answer, and does no input or output itself. A simulation
answers directly and a pilot over MQTT, so both take the same steps in the same order.
"""

from collections.abc import Awaitable, Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, Generic, TypeVar

import numpy as np

from ...inputs.arrays import Floats
from ...inputs.errors import RunError
from ...inputs.timegrid import TimeGrid
from ...inputs.tolerances import SAME_TRADE_KW
from ...market.config import Limit, MarketConfig
from ...market.mechanism import Clearing, LimitsNotHeld, WonTooLittle
from ...market.registry import MECHANISMS
from ...market.settlement.trades import ClearedTrades
from ...network.feeder import Feeder
from ...network.topology import Topology
from .feeder import GRID_OPERATOR, SHARE_FOR_MARGINS, GridOperator
from .horizon import Horizon
from .realtime.balancing import BalancingMarket, area_outlooks
from .realtime.bids import Award, Outlook
from .realtime.stores import revision_steps

T = TypeVar("T")

_GENTLE_TRIES = 25


@dataclass(frozen=True)
class Clear:
    """Request: every site plans, trades and commits. The answer is a `Cleared`."""

    feeder_limit: Limit | None = None
    """To be held beside the groups' limits."""
    hedged: bool = False
    """Whether sites keep the plans and prices of the last clearing, and now hold their risk to its limit."""
    mechanism: str | None = None
    """Replaces the scenario's own, which left no plan."""


@dataclass(frozen=True)
class ReportDraws:
    """Request: by site, the rows of `feeder.site_draws_kw` under its commitment."""


@dataclass(frozen=True)
class ReportOutlooks:
    """Request: by site, what `SiteEms.outlook` gives."""

    sites: Sequence[str]


@dataclass(frozen=True)
class CollectBids:
    """Request: by site, what `SiteEms.bid` gives for a step of the window. A site that gives none keeps its trades."""

    offset: int
    areas: Mapping[str, Outlook | None]
    """By site that is asked: what it and its neighbours expect together, where that is new."""


@dataclass(frozen=True)
class CarryOut:
    """Request: these sites take a step of the window. There is no answer."""

    offset: int
    awards: Mapping[str, Award]


@dataclass(frozen=True)
class TryTrades:
    """Request: these sites carry out the window. The answer is by site and carrier what is left over, in kW."""

    sent_kw: Mapping[str, Floats | None]
    """By site, its arcs by the committed steps. None means as agreed, or as balanced."""


Request = Clear | ReportDraws | ReportOutlooks | CollectBids | CarryOut | TryTrades
Cycle = Generator[Request, Any, T]


@dataclass(frozen=True)
class Cleared:
    """What a clearing gave. After several, the rounds and messages are those of all."""

    outcome: Clearing
    trades: ClearedTrades
    alone_cost: float
    """Of all sites together, over the whole horizon."""
    messages: int
    averse: bool = False
    """Whether a site asks for a hedged clearing."""

    def warning(self, text: str) -> "Cleared":
        """The same clearing with one more warning."""
        return replace(self, outcome=replace(self.outcome, warnings=(*self.outcome.warnings, text)))

    def after(self, earlier: "Cleared") -> "Cleared":
        """This clearing, with the effort of an earlier one for the same window counted in."""
        outcome = replace(self.outcome, rounds=earlier.outcome.rounds + self.outcome.rounds)
        return replace(self, outcome=outcome, messages=earlier.messages + self.messages)


def plan_window(config: MarketConfig, grid: TimeGrid, horizon: Horizon, feeder: Feeder | None) -> Cycle[Cleared]:
    """Clear the market as often as risk and the feeder call for. The last clearing binds."""
    cleared = yield from _clear_and_hedge(config, None)
    mechanism = MECHANISMS[config.rules.mechanism]
    if feeder is None or not feeder.spec.limits or not mechanism.holds_limits:
        return cleared
    draws_kw = yield from _draws_kw(feeder, horizon)
    operator = GridOperator(feeder, horizon, draws_kw[:, 1:], benchmark=mechanism.needs_all_data)
    limit, narrowed, margins_cost = operator.review(draws_kw[:, 0]), False, 0.0
    while limit and (limit := _among(limit, config.agents)):
        try:
            cleared = (yield from _clear_and_hedge(config, limit)).after(cleared)
        except LimitsNotHeld:
            raise RunError(
                f"In the plan of {grid.label(horizon.first)}, {config.rules.mechanism} finds no way for the agents "
                f"to hold the feeder's limits at {operator.names(operator.rows)}. Widen the limits, or set "
                "feeder.limits to false to see how far they are broken."
            ) from None
        draws_kw = yield from _draws_kw(feeder, horizon)
        limit, held = operator.review(draws_kw[:, 0]), cleared.trades.shared_limits.get(GRID_OPERATOR)
        # Without all agents the result claims no bound anyway.
        if limit is None and held and cleared.outcome.regret is not None and len(config.agents) == len(feeder.places):
            margins_cost = operator.cost_of_margins({name: price for name, (_, price) in held.items()})
            margins_cost *= config.step_hours
            too_dear = margins_cost > SHARE_FOR_MARGINS * config.rules.gap * abs(cleared.alone_cost)
            if too_dear and not narrowed and not operator.warnings:
                limit, narrowed = operator.narrow(draws_kw[:, 0]), True
    outcome = cleared.outcome
    if outcome.regret is not None:
        outcome = replace(outcome, regret=outcome.regret + margins_cost)
    return replace(cleared, outcome=replace(outcome, warnings=(*outcome.warnings, *operator.warnings)))


def _clear_and_hedge(config: MarketConfig, feeder_limit: Limit | None) -> Cycle[Cleared]:
    neutral = yield from _clear(config, feeder_limit)
    if not neutral.averse:
        return neutral
    # The neutral clearing fixes each agent's target, and the prices at which its trades are valued and billed.
    try:
        hedged: Cleared = yield Clear(feeder_limit, hedged=True)
    except LimitsNotHeld:
        again = yield from _clear(config, feeder_limit)
        return again.after(neutral).warning("No plan was found that lowers the risk, so the neutral plan stands.")
    return replace(hedged, trades=hedged.trades.at_prices_of(neutral.trades)).after(neutral)


def _clear(config: MarketConfig, feeder_limit: Limit | None) -> Cycle[Cleared]:
    name = config.rules.mechanism
    try:
        cleared: Cleared = yield Clear(feeder_limit)
    except (LimitsNotHeld, WonTooLittle) as error:
        if (other := MECHANISMS[name].last_resort) is None:
            raise
        rescued: Cleared = yield Clear(feeder_limit, mechanism=other)
        cause = "within the shared limits" if isinstance(error, LimitsNotHeld) else "in which every site can balance"
        rescued = replace(rescued, outcome=replace(rescued.outcome, regret=None, history=()))
        return rescued.warning(
            f"The trades of {name} left no plan {cause}, so {other} cleared the market in its place."
        )
    return cleared


def _draws_kw(feeder: Feeder, horizon: Horizon) -> Cycle[Floats]:
    """By agent on the feeder: planned, least and most. One that is absent counts as drawing nothing."""
    reported = yield ReportDraws()
    return np.array([reported.get(name, np.zeros((3, horizon.steps))) for name in feeder.places])


def _among(limit: Limit, agents: Sequence[str]) -> Limit | None:
    """The limit on those of its members who take part, or None if none does."""
    present = np.isin(limit.members, agents)
    if not present.any():
        return None
    return replace(limit, members=tuple(compress(limit.members, present)), coefficients=limit.coefficients[:, present])


def balance_window(trades: ClearedTrades) -> Cycle[tuple[ClearedTrades, Floats]]:
    """Step by step, sites cover each other's forecast errors.

    Returns the trades with the prices of what was added to them, and what is then to be sent, arcs by steps.
    """
    config, market = trades.config, BalancingMarket(trades)
    sent_kw, price_per_kwh = trades.agreed_kw.copy(), np.zeros_like(trades.agreed_kw)
    for offset in range(config.committed if market.members else 0):
        areas: dict[str, Outlook] = {}
        if config.topology.arcs and offset % revision_steps(config.step_hours) == 0:
            areas = area_outlooks(config.topology, (yield ReportOutlooks(market.members)))
        balanced = market.clear(offset, (yield CollectBids(offset, {name: areas.get(name) for name in market.members})))
        sent_kw[:, offset], price_per_kwh[:, offset] = balanced.sent_kw, balanced.price_per_kwh
        yield CarryOut(offset, balanced.awards)
    return replace(trades, added_per_kwh=price_per_kwh), sent_kw


def deliver_window(topology: Topology, agreed_kw: Floats) -> Cycle[Floats]:
    """What is really sent, arcs by steps. A site that is short sends less, and one with spare power takes less."""
    sent_kw = agreed_kw.copy()
    surpluses = yield TryTrades(dict.fromkeys(topology.agents))
    tries = 0
    while True:
        before_kw = sent_kw.copy()
        for name, surplus in surpluses.items():
            for carrier, surplus_kw in surplus.items():
                arcs = [arc for arc in topology.arcs_at(name) if arc.carrier == carrier]
                # Around a ring, cuts shrink without end; after many tries the troubled trades go altogether.
                gentle = tries < _GENTLE_TRIES
                _cut({arc.number: 1.0 for arc in arcs if arc.seller == name}, -surplus_kw, before_kw, sent_kw, gentle)
                if carrier == "electricity":
                    arriving = {arc.number: arc.efficiency for arc in arcs if arc.buyer == name}
                    _cut(arriving, surplus_kw, before_kw, sent_kw, gentle)
        changed = [arc for arc in topology.arcs if (sent_kw[arc.number] != before_kw[arc.number]).any()]
        if not changed:
            return sent_kw
        names = dict.fromkeys(name for arc in changed for name in (arc.seller, arc.buyer))
        surpluses = yield TryTrades({name: sent_kw[[arc.number for arc in topology.arcs_at(name)]] for name in names})
        tries += 1


def _cut(weights: Mapping[int, float], excess_kw: Floats, before_kw: Floats, sent_kw: Floats, gentle: bool) -> None:
    """Lower the arcs in `weights` by one share, so that their weighted sum falls by the excess."""
    if weights and (troubled := excess_kw > SAME_TRADE_KW).any():
        rows = list(weights)
        total_kw = np.array(list(weights.values())) @ before_kw[rows]
        kept = np.clip(1 - excess_kw / np.maximum(total_kw, 1e-12), 0, 1) if gentle else 0.0
        sent_kw[rows] = np.minimum(sent_kw[rows], before_kw[rows] * np.where(troubled, kept, 1.0))


@dataclass(frozen=True)
class _Finished(Generic[T]):
    value: T


def _advance(cycle: Cycle[T], answer: object) -> Request | _Finished[T]:
    try:
        return cycle.throw(answer) if isinstance(answer, LimitsNotHeld | WonTooLittle) else cycle.send(answer)
    except StopIteration as end:
        return _Finished(end.value)


def drive(cycle: Cycle[T], respond: Callable[[Request], object]) -> T:
    """Take a cycle to its end, answering each request at once."""
    answer: object = None
    while not isinstance(request := _advance(cycle, answer), _Finished):
        try:
            answer = respond(request)
        except (LimitsNotHeld, WonTooLittle) as error:
            answer = error
    return request.value


async def drive_remotely(
    cycle: Cycle[T],
    respond: Callable[[Request], Awaitable[object]],
    compute: Callable[[Callable[[], Request | _Finished[T]]], Awaitable[Request | _Finished[T]]],
) -> T:
    """The same where answers come over a network. `compute` runs the cycle's own work, such as power flows."""
    answer: object = None
    while not isinstance(request := await compute(partial(_advance, cycle, answer)), _Finished):
        try:
            answer = await respond(request)
        except (LimitsNotHeld, WonTooLittle) as error:
            answer = error
    return request.value
