"""What one more kWh in one step is worth to a site, from its own optimisation around what it has traded so far."""

import heapq
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...inputs.arrays import Floats, Integers
from ...inputs.errors import InputError, RunError
from ...inputs.tolerances import DUST_KW, ZERO
from ...market.energy_sharing.exchange import SHARED
from ...market.orders.order import LimitOrder
from ...network.topology import Carrier
from ..assets.load import IMPORTANCE
from ..solver.linear import Effort, LinearSolver, Solution, solve_exactly
from ..solver.program import MatrixBuilder
from .problem import SiteProblem

_MOST_KINKS = 4
"""Sought on each side of a curve; those that matter most come first."""
_PRICE_CAP = 10.0
"""Outside an outage, no order's price goes beyond this many times the site's mean tariff."""
_ISLAND_CAP = 1.25 * IMPORTANCE["critical"]
"""Times the value of lost load. In an outage, prices must tell the priorities apart."""


class _Point(NamedTuple):
    """Of the site's cost against the kW that it receives."""

    received_kw: float
    cost: float
    slope: float


class _WayClosed(Exception):
    """The points found so far may no longer be possible, so the curve must be drawn anew."""


class SiteValuation:
    """On/off decisions stay as in the plan alone, so the cost is convex and any part of an order can be delivered."""

    def __init__(self, problem: SiteProblem) -> None:
        self._problem = problem
        self._hours = problem.window.hours
        tariff, span = problem.site.tariff, problem.window.span
        self._buy, self._sell = tariff.buy_per_kwh[span], tariff.sell_per_kwh[span]
        self._cap = _PRICE_CAP * (float(np.maximum(np.abs(self._buy), np.abs(self._sell)).mean()) or 1.0)
        island_cap = max(_ISLAND_CAP * problem.site.lost_load_per_kwh, self._cap)
        self._caps = np.where(problem.window.islanded, island_cap, self._cap)
        builder = MatrixBuilder(problem.program)
        self._columns: dict[Carrier, Integers] = {}
        self._received_kw: dict[Carrier, Floats] = {}
        for carrier, rows in problem.balance.items():
            self._columns[carrier] = builder.columns(rows.shape, upper=0.0)
            self._received_kw[carrier] = np.zeros(len(rows))
            builder.put(rows, self._columns[carrier], 1.0)
        program = builder.program()
        self._pairs = np.hstack(program.exclusive)
        self._plan = problem.alone.x
        lower, upper, held = program.lower.copy(), program.upper.copy(), np.flatnonzero(program.integer)
        lower[held] = upper[held] = self._plan[held].round()
        self._program = replace(program, lower=lower, upper=upper)
        self._solver = LinearSolver(self._program)
        self._closed: Integers = np.zeros(0, dtype=np.int64)
        """Columns that are held at zero until the present auction is over."""

    def price_range(self, carrier: Carrier, step: int) -> tuple[float, float]:
        """Between which prices per kWh peers can be expected to trade in this step."""
        if carrier in ("electricity", SHARED):
            return float(min(self._sell[step], self._buy[step])), float(max(self._sell[step], self._buy[step]))
        return 0.0, float(abs(self._buy[step]))

    def orders(self, carrier: Carrier, step: int, most_in_kw: float, most_out_kw: float) -> list[LimitOrder]:
        """What more the site would buy and sell in this step, at the prices at which it just breaks even."""
        now_kw = float(self._received_kw[carrier][step])
        while True:
            try:
                now = self._point(carrier, step, now_kw, now_kw)
                more, less = (
                    self._side(carrier, step, now, end) for end in (now_kw + most_in_kw, now_kw - most_out_kw)
                )
            except _WayClosed:
                continue
            return [*self._orders(more, step, buys=True), *self._orders(less, step, buys=False)]

    def take(self, carrier: Carrier, step: int, received_kw: float) -> None:
        """Plan again with this much arriving in the step, less what is sent."""
        before_kw, self._received_kw[carrier][step] = self._received_kw[carrier][step], received_kw
        solution = self._solve(carrier, step, received_kw, received_kw)
        if solution is None or self._both_ways(solution.x).size:
            solution = None if received_kw == before_kw else self._search()
        if solution is not None:
            self._plan = solution.x
        closed, self._closed = self._closed, np.zeros(0, dtype=np.int64)
        self._solver.set_bounds(closed, self._program.lower[closed], self._program.upper[closed])

    def conflict(self) -> InputError | None:
        """Why the site cannot balance with the trades so far, if it cannot."""
        return self._problem.conflict(self._plan)

    def _search(self) -> Solution:
        """A plan for the trades so far in which nothing runs both ways at once."""
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        for carrier, columns in self._columns.items():
            lower[columns] = upper[columns] = self._received_kw[carrier]
        solution = solve_exactly(replace(self._program, lower=lower, upper=upper), Effort(gap=1e-5, nodes=300))
        if solution is None:
            raise RunError(f"{self._problem.site.name} was given a trade that it did not offer and cannot keep.")
        return solution

    def _orders(self, points: list[_Point], step: int, buys: bool) -> list[LimitOrder]:
        """The chords between points never promise more than the true curve, which lies below them."""
        orders: list[LimitOrder] = []
        for first, second in pairwise(points):
            if (quantity_kw := second.received_kw - first.received_kw) > DUST_KW:
                worth = (first.cost - second.cost) / (quantity_kw * self._hours)
                worth = float(f"{min(max(worth, -self._cap), self._caps[step]):.9g}")
                # Rounding must not make a surplus that is worth nothing to both sides look like a gain.
                worth = worth if abs(worth) > 1e-8 * self._cap else 0.0
                if orders and abs(orders[-1].price_per_kwh - worth) <= 1e-8 * self._cap:
                    quantity_kw += orders.pop().quantity_kw
                orders.append(LimitOrder(self._problem.site.name, buys, worth, quantity_kw))
        return orders

    def _side(self, carrier: Carrier, step: int, now: _Point, end_kw: float) -> list[_Point]:
        """Points from `now` as far towards `end_kw` as the site would go at any price within the cap."""
        if abs(end_kw - now.received_kw) <= DUST_KW:
            return []
        price = -self._cap if end_kw > now.received_kw else float(self._caps[step])
        end = self._point(carrier, step, min(now.received_kw, end_kw), max(now.received_kw, end_kw), price)
        points = sorted([now, end])
        gaps = _gap(*points)
        # Where the tangents at two points meet, the curve has its kink, or two smaller gaps.
        for _ in range(_MOST_KINKS):
            if not gaps:
                break
            _, at_kw, left, right = heapq.heappop(gaps)
            points.append(middle := self._point(carrier, step, at_kw, at_kw))
            for gap in (*_gap(left, middle), *_gap(middle, right)):
                heapq.heappush(gaps, gap)
        return sorted(points)

    def _point(self, carrier: Carrier, step: int, low_kw: float, high_kw: float, price: float = 0.0) -> _Point:
        """Where the cheapest plan would run both ways at once, the way that the present plan leaves idle is closed."""
        if (solution := self._solve(carrier, step, low_kw, high_kw, price)) is None:
            raise RunError(f"The solver lost the plan of {self._problem.site.name}; check for extreme sizes.")
        if (pairs := self._both_ways(solution.x)).size:
            first, second = np.where(self._plan[pairs].max(axis=0) > ZERO, self._plan[pairs], solution.x[pairs])
            self._closed = closed = np.union1d(self._closed, np.where(first >= second, pairs[1], pairs[0]))
            self._solver.set_bounds(closed, np.zeros(len(closed)), np.zeros(len(closed)))
            raise _WayClosed
        received_kw = float(solution.x[self._columns[carrier][step]])
        slope = -float(solution.duals[self._problem.balance[carrier][step]])
        return _Point(received_kw, solution.objective - price * self._hours * received_kw, slope)

    def _both_ways(self, x: Floats) -> Integers:
        """The exclusive pairs that a solution breaks. A closed way may still show the solver's tolerance."""
        pairs: Integers = self._pairs[:, x[self._pairs].min(axis=0) > ZERO]
        return pairs[:, ~np.isin(pairs, self._closed).any(axis=0)] if pairs.size else pairs

    def _solve(self, carrier: Carrier, step: int, low_kw: float, high_kw: float, price: float = 0.0) -> Solution | None:
        column = self._columns[carrier][step : step + 1]
        self._solver.set_costs(column, np.array([price * self._hours]))
        self._solver.set_bounds(column, np.array([low_kw]), np.array([high_kw]))
        return self._solver.solve()


def _gap(left: _Point, right: _Point) -> list[tuple[float, float, _Point, _Point]]:
    """If the curve may lie below the chord between two points: by how much (negated), and where."""
    width_kw, bend = right.received_kw - left.received_kw, right.slope - left.slope
    if width_kw <= 1e3 * DUST_KW or bend <= 0:
        return []
    chord = (right.cost - left.cost) / width_kw
    share = (right.slope - chord) / bend
    if min(right.slope - chord, chord - left.slope) <= 1e-6 * abs(chord) + 1e-10 or not 1e-6 < share < 1 - 1e-6:
        return []
    return [(-(chord - left.slope) * share * width_kw, left.received_kw + share * width_kw, left, right)]
