"""The feeder level of the EMS: it checks each plan by AC power flow, and linearises the limits that it breaks.

A *row* is a bus's voltage, negated so that it rises with the draw, or the active power through a branch.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...inputs.arrays import Flags, Floats, Integers
from ...inputs.errors import some_of
from ...market.config import Limit, MarketConfig
from ...network.feeder import Feeder
from ...network.power_flow import Flow
from .horizon import Horizon
from .site import SiteEms

GRID_OPERATOR = "@grid_operator"

_MARGIN_PU, _MARGIN_OF_RATING = 2e-5, 2e-4
_FAINT = 0.02
"""An agent with less than this share of the strongest effect on a row is left out of it."""
_MOST_HALVINGS = 12
_WITHHELD_ELSEWHERE = 1.25
"""The room that a linear limit withholds is known at one plan only. At the best plan it may be this much larger."""


class _Care(NamedTuple):
    margin: float
    """A factor on the margins that are kept to the limits."""
    fine_passes: int
    """Until then a plan is also cleared again for keeping further from a limit than it must; after, margins grow."""
    most_passes: int


_MARKET = _Care(1.0, 5, 12)
_BENCHMARK = _Care(0.1, 8, 20)
"""The central plan goes closer to the limits, so that no market beats it by a luckier linearisation."""
_NARROWED = 0.1
"""The share of the margins that is kept where they cost more than the gap allows."""
SHARE_FOR_MARGINS = 0.4
"""Of the gap asked for."""


def under_limit(config: MarketConfig, limit: Limit) -> MarketConfig:
    """The market with the feeder's limit added. Part of the gap is set aside for what the margins cost."""
    rules = config.rules.model_copy(update={"gap": (1 - SHARE_FOR_MARGINS) * config.rules.gap})
    return replace(config, rules=rules, limits=(*config.limits, limit))


def site_draws_kw(ems: SiteEms) -> Floats:
    """Three rows by steps: what the site plans to draw from its bus, and the least and the most that it could."""
    planned_kw = ems.commitment.plan.grid_kw + ems.commitment.received_kw.get("electricity", 0.0)
    return np.vstack([planned_kw, _draw_range_kw(ems)])


def _draw_range_kw(ems: SiteEms) -> Floats:
    """The least and the most that the site's assets could draw in each step by itself, with no service given up."""
    problem = ems.trader.problem
    program, rows = problem.program, np.atleast_2d(problem.balance["electricity"])[0]
    lower, upper = (np.where(problem.lost > 0, problem.alone.x, bound) for bound in (program.lower, program.upper))
    for columns in (problem.buy, problem.sell):
        lower[columns] = upper[columns] = 0.0
    balance = program.matrix.tocsr()[rows]
    gives, takes = balance.maximum(0), balance.minimum(0)
    supply_kw = np.array([gives @ upper + takes @ lower, gives @ lower + takes @ upper])
    span, linked_kw = problem.window.span, ems.trader.capacity_kw.sum(axis=0)
    reach_kw = -ems.site.export_kw[span] - linked_kw, ems.site.import_kw[span] + linked_kw
    range_kw: Floats = np.clip(program.row_lower[rows] - supply_kw, *reach_kw)
    return range_kw


@dataclass(frozen=True)
class _Reading:
    """Rows by steps, at one plan."""

    level: Floats
    below: Floats
    """How far the level may still fall; negative where it is too low, and NaN where nothing is known or limited."""
    above: Floats
    margin: Floats


class GridOperator:
    """The feeder's checks in one window. Each plan that fails gives a linear limit, under which to clear again."""

    def __init__(self, feeder: Feeder, horizon: Horizon, range_kw: Floats, benchmark: bool = False) -> None:
        """`range_kw` holds, for each agent, the least and the most that it could draw in each step."""
        self._feeder, self._horizon = feeder, horizon
        self._care = _BENCHMARK if benchmark else _MARKET
        self._steps = np.arange(horizon.first, horizon.first + horizon.steps)
        self._least_kw, self._most_kw = range_kw[:, 0], range_kw[:, 1]
        network = feeder.network
        self._labels = [*(f"bus {bus}" for bus in network.buses), *(branch.name for branch in network.branches)]
        self._hopeless = np.zeros((len(self._labels), horizon.steps), dtype=bool)
        self._passes = 0
        self._limit: Limit | None = None
        self._held: list[list[int]] = []
        """For each row of the limit, the rows that it stands for."""
        self._kw_per_unit = np.ones(len(self._labels))
        self._withheld: tuple[Limit, Floats]
        """The limit of the last clearing, and by its rows and steps the kW that the network had to spare beyond it."""
        self.rows: Integers = np.zeros(0, dtype=np.int64)
        self.warnings: list[str] = []

    def names(self, rows: Integers) -> str:
        """The buses and branches of these rows, for a message."""
        return some_of([self._labels[row] for row in rows])

    def review(self, draw_kw: Floats) -> Limit | None:
        """The limit to clear under next, or None if this plan stands. `draw_kw` is agents by steps."""
        point_kw, flow = self._solvable(draw_kw)
        reading, drawn_back = self._read(flow), (point_kw != draw_kw).any(axis=0)
        broken = np.vstack(self._feeder.breaches(flow)) & ~self._hopeless
        fails = (broken.any(axis=0) | drawn_back)[: self._horizon.committed].any()
        self._passes += 1
        if self._limit is not None:
            room_kw = np.fmin(reading.below, reading.above) * self._kw_per_unit[:, None]
            true_kw = np.array([np.fmin.reduce(room_kw[rows]) for rows in self._held])
            self._withheld = self._limit, np.fmax(true_kw - self._room_kw(draw_kw), 0)
        if self._passes < self._care.most_passes and (fails or self._wastes_room(draw_kw, reading)):
            self.rows = np.union1d(self.rows, self._worst(broken, reading, drawn_back))
            self._limit = self._linearise(point_kw, reading)
            if self._limit is not None and (self._limit_binds(draw_kw) or not fails or self._fixable(broken)):
                return self._limit
        elif fails:
            self.warnings.append(f"After {self._care.most_passes} clearings the AC check of the feeder still fails.")
        hopeless = (np.vstack(self._feeder.breaches(flow)) & self._hopeless)[:, : self._horizon.committed]
        if hopeless.any():
            self.warnings.append(
                f"The feeder's limits cannot be met at {self.names(np.flatnonzero(hopeless.any(axis=1)))} in "
                f"{hopeless.any(axis=0).sum()} steps: the agents lack the flexibility, short of cutting off demand."
            )
        return None

    def narrow(self, draw_kw: Floats) -> Limit | None:
        """Start anew from a plan that stands, with narrower margins. Returns the limit to clear under next."""
        self._care = self._care._replace(margin=_NARROWED * self._care.margin)
        self._passes = 0
        point_kw, flow = self._solvable(draw_kw)
        self._limit = self._linearise(point_kw, self._read(flow))
        return self._limit

    def cost_of_margins(self, price_per_kwh: Mapping[str, Floats]) -> float:
        """What the room withheld from the last clearing is worth at its members' prices, summed over steps per hour.

        A lower bound must give this up, or it would speak of tighter limits than the feeder's.
        """
        limit, withheld_kw = self._withheld
        prices = np.array([price_per_kwh[name] for name in limit.members])
        row_prices = np.linalg.lstsq(limit.coefficients.T, prices)[0]
        return _WITHHELD_ELSEWHERE * float((np.abs(row_prices) * withheld_kw[:, : prices.shape[1]]).sum())

    def _fixable(self, broken: Flags) -> bool:
        return bool((broken & ~self._hopeless)[:, : self._horizon.committed].any())

    def _room_kw(self, draw_kw: Floats) -> Floats:
        """In the present limit, by its rows and steps."""
        assert self._limit is not None
        level = self._limit.coefficients @ draw_kw[[name in self._limit.members for name in self._feeder.places]]
        return np.minimum(level - self._limit.lower, self._limit.upper - level)

    def _limit_binds(self, draw_kw: Floats) -> bool:
        return bool((self._room_kw(draw_kw) < -1e-6).any())

    def _wastes_room(self, draw_kw: Floats, reading: _Reading) -> bool:
        """Whether the plan is held back by a linearised limit that the true one is well short of."""
        if self._limit is None or self._passes > self._care.fine_passes:
            return False
        margins = np.fmin(reading.below, reading.above) / reading.margin
        true_room = np.array([np.fmin.reduce(margins[rows]) for rows in self._held])
        return bool(((self._room_kw(draw_kw) < 1e-3 * self._limit.share_kw) & (true_room > 4)).any())

    def _solvable(self, draw_kw: Floats) -> tuple[Floats, Flow]:
        """The plan, drawn back in any step where the voltage would collapse."""
        point_kw = draw_kw
        for _ in range(_MOST_HALVINGS):
            if (flow := self._feeder.flow(point_kw, self._steps)).solved.all():
                return point_kw, flow
            point_kw = np.where(flow.solved, point_kw, point_kw / 2)
        point_kw = np.where(flow.solved, point_kw, draw_kw)  # the network fails there without the agents, too
        return point_kw, self._feeder.flow(point_kw, self._steps)

    def _read(self, flow: Flow) -> _Reading:
        spec = self._feeder.spec
        rating_kva = np.array([branch.rating_kva for branch in self._feeder.network.branches]).reshape(-1, 1)
        # A line is rated by current, so the power that it can carry sinks with the voltage.
        seen_kva = np.hypot(flow.power_kw, flow.reactive_kvar) / np.maximum(flow.loading, 1e-9)
        most_kva = spec.highest_loading * np.where(flow.loading > 0.2, seen_kva, rating_kva)
        most_kw = np.sqrt(np.maximum(most_kva**2 - flow.reactive_kvar**2, 0))
        return _Reading(
            np.vstack([-flow.voltage_pu, flow.power_kw]),
            np.vstack([spec.highest_voltage_pu - flow.voltage_pu, most_kw + flow.power_kw]),
            np.vstack([flow.voltage_pu - spec.lowest_voltage_pu, most_kw - flow.power_kw]),
            self._care.margin
            * np.vstack([np.full((len(flow.voltage_pu), 1), _MARGIN_PU), _MARGIN_OF_RATING * rating_kva]),
        )

    def _worst(self, broken: Flags, reading: _Reading, drawn_back: Flags) -> Integers:
        """Every broken branch, and of the buses those that no neighbour outdoes: the others follow them."""
        graph, room, chosen = self._feeder.network.graph, np.fmin(reading.below, reading.above), broken.copy()
        for bus in np.flatnonzero(broken[: len(graph)].any(axis=1)):
            rivals = [np.where(broken[other], room[other], np.inf) for other in graph[bus]]
            chosen[bus] &= room[bus] <= np.min([room[bus], *rivals], axis=0) + 1e-9
        for step in np.flatnonzero(drawn_back):
            chosen[np.nanargmin(room[: len(graph), step]), step] = True
        return np.flatnonzero(chosen.any(axis=1))

    def _slopes(self, point_kw: Floats, reading: _Reading) -> Floats:
        """Rows by agents: the effect of one more kW, in the step in which each row has least room."""
        room = np.nan_to_num(np.fmin(reading.below, reading.above)[self.rows], nan=np.inf)
        tightest, count = room.argmin(axis=1), len(point_kw)
        nudge_kw = 1e-3 * max(float(np.abs(point_kw).max()), 1.0)
        slopes = np.zeros((len(self.rows), count))
        for step in np.unique(tightest):
            nudged_kw = point_kw[:, [step]] - nudge_kw * np.eye(count)
            level = self._read(self._feeder.flow(nudged_kw, self._steps[[step] * count])).level
            own = tightest == step
            slopes[own] = (reading.level[self.rows[own], step, None] - level[self.rows[own]]) / nudge_kw
        return np.nan_to_num(slopes)

    def _linearise(self, point_kw: Floats, reading: _Reading) -> Limit | None:
        """Each step's bounds are set so that the straight line agrees with the AC flow at this plan."""
        bounds: dict[bytes, tuple[Floats, Floats, Floats, list[int]]] = {}
        for row, slope in zip(self.rows, self._slopes(point_kw, reading), strict=True):
            if (made := self._bounds(row, slope, point_kw, reading)) is None:
                continue
            # Rows that the same agents move alike, as lines in series, become one.
            key = np.round(made[0] * 5).tobytes()
            weights, lower, upper, rows = bounds.get(key, (*made, []))
            shift = (weights - made[0]) @ point_kw
            lower, upper = np.maximum(lower, made[1] + shift), np.minimum(upper, made[2] + shift)
            bounds[key] = weights, np.minimum(lower, upper), upper, [*rows, row]
        if not bounds:
            return None
        coefficients, lowers, uppers = (np.array([made[part] for made in bounds.values()]) for part in range(3))
        self._held, counts = [made[3] for made in bounds.values()], np.asarray(coefficients.any(axis=0))
        members = tuple(name for name, counted in zip(self._feeder.places, counts, strict=True) if counted)
        share_kw = max(float(np.abs(point_kw[counts]).max(axis=1).mean()) / 2, 1.0)
        return Limit(GRID_OPERATOR, members, coefficients[:, counts], lowers, uppers, share_kw)

    def _bounds(self, row: int, slope: Floats, point_kw: Floats, at: _Reading) -> tuple[Floats, Floats, Floats] | None:
        """The row's weights, the strongest being 1, and its bounds in kW. None if no agent has a hold on it."""
        below, above, strongest = at.below[row], at.above[row], float(slope[np.abs(slope).argmax()])
        if strongest < 0:
            below, above = above, below
        if abs(strongest) < (1e-9 if row < len(self._feeder.network.buses) else 0.05):
            self._hopeless[row] = True
            return None
        self._kw_per_unit[row] = 1 / abs(strongest)
        weights = np.where(slope / strongest > _FAINT, slope / strongest, 0.0)
        now, least, most = (weights @ kw for kw in (point_kw, self._least_kw, self._most_kw))
        margin = at.margin[row] * 2.0 ** max(self._passes - self._care.fine_passes, 0)
        lower, upper = now - (below - margin) / abs(strongest), now + (above - margin) / abs(strongest)
        # What no flexibility can mend is at least not made worse.
        too_low, too_high = lower > np.maximum(most, now), upper < np.minimum(least, now)
        self._hopeless[row] = (too_low & (below < 0)) | (too_high & (above < 0))
        lower, upper = np.where(too_low, now - 1e-6, lower), np.where(too_high, now + 1e-6, upper)
        return weights, np.where(np.isnan(lower), least - 1, lower), np.where(np.isnan(upper), most + 1, upper)
