"""A site's problem over several futures, and its limit on downside risk.

Each future is a copy of the site's own program. The copies share their trades, their on/off decisions and, where
deviations have their own prices, the purchase that is nominated. The first copy is the forecast itself: its plan is
the one that is carried out.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...inputs.arrays import Floats, Integers
from ...market.config import MarketConfig
from ...network.topology import Carrier
from ..ems.horizon import Window
from ..site import Site, SiteState
from ..solver.program import MatrixBuilder, side_by_side
from .given_futures import given_futures
from .problem import SitePlan, SiteProblem, SiteProgram
from .trading import TradingProblem
from .uncertainty import Future, draw_futures

FORECAST_PROBABILITY = 0.01
"""Enough that the forecast's own plan is optimised, too little to move the shared decisions."""
_FORECAST_WEIGHT = 1e-4
"""Beside the user's own futures the forecast has no probability, and only this weight in the objective."""
# What one unit of risk above the limit costs. Where the limit is out of reach, this finds the least risk worth having.
_EXCESS_WEIGHT = 30.0
# What one unit above the neutral risk costs in an offer. No plan that binds has any.
_RISE_WEIGHT = 1000.0


class ProblemUnderRisk(SiteProblem):
    """`costs @ x + offsets` is the site's own cost in each future, and `losses @ x` values its lost service."""

    def build(self, state: SiteState, traded: Collection[Carrier]) -> None:
        """Build a copy of the site's program for each future, and tie their shared decisions together."""
        super().build(state, traded)
        site, window = self.site, self.window
        assert site.risk is not None
        given = given_futures(site, window)
        drawn = given or draw_futures(site.risk, site.sources, window, window.signals)
        futures = [Future(0.0, {}, np.ones(window.steps)), *drawn]
        odds = np.array([future.probability for future in futures])
        weights = _with_forecast(odds, _FORECAST_WEIGHT if given else FORECAST_PROBABILITY)
        copies = [self, *(SiteProgram(site, window.imagining(future.values), state, traded) for future in drawn)]
        self.probabilities = odds if given else weights
        joined, first_row, first_column = side_by_side([copy.program for copy in copies])
        parts = list(zip(copies, first_row, first_column, self.probabilities, strict=False))
        builder = MatrixBuilder(joined)
        switches = np.array([np.flatnonzero(copy.program.integer) + column for copy, _, column, _ in parts])
        ties = builder.rows(switches[1:].shape)
        builder.put(ties, switches[1:], 1.0)
        builder.put(ties, switches[0], -1.0)
        self.grid = grid = np.array([[copy.buy + column, copy.sell + column] for copy, _, column, _ in parts])
        self._nomination, priced = self._price_grid(builder, grid, futures)
        program = builder.program()

        costs, losses, laters = np.zeros((3, len(copies), len(program.cost)))
        for number, (copy, _, column, _) in enumerate(parts):
            own = slice(column, column + len(copy.lost))
            costs[number, own], losses[number, own] = copy.program.cost - copy.lost - copy.later, copy.lost
            laters[number, own] = copy.later
            costs[number, grid[number]] = 0.0
            for columns, prices in priced[number]:
                costs[number, columns] = prices
        self.costs, self.losses = sparse.csr_array(costs), sparse.csr_array(losses)
        # The forecast's plan is carried out, so its service keeps a weight however unlikely it is.
        service = np.maximum(weights, _with_forecast(0 * odds, FORECAST_PROBABILITY))
        self.offsets = np.array([copy.program.offset - copy.lost_offset - copy.later_offset for copy in copies])
        self.balance = {key: np.array([copy.balance[key] + row for copy, row, _, _ in parts]) for key in self.balance}
        self.lost, self.lost_offset = service @ losses, float(service @ [copy.lost_offset for copy in copies])
        self.later, self.later_offset = weights @ laters, float(weights @ [copy.later_offset for copy in copies])
        offset = float(weights @ self.offsets) + self.lost_offset + self.later_offset
        self.program = replace(program, cost=weights @ costs + self.lost + self.later, offset=offset)

    def _price_grid(
        self, builder: MatrixBuilder, grid: Integers, futures: list[Future]
    ) -> tuple[Integers, list[list[tuple[Integers, Floats]]]]:
        """The columns of the nomination, and for each future the columns that it pays the grid for, with their cost."""
        tariff, window = self.site.tariff, self.window

        def pair(prefix: str, future: Future) -> Floats:
            prices = {key: values[window.span] for key, values in tariff.prices.items()} | future.prices
            sides = [prices.get(f"{prefix}{side}_per_kwh", prices[f"{side}_per_kwh"]) for side in ("buy", "sell")]
            return np.array([sides[0], -sides[1]]) * window.hours

        if not tariff.has_imbalance_prices:
            return grid[0], [
                [(own, pair("", future) * future.price_factor)] for own, future in zip(grid, futures, strict=True)
            ]
        most_kw, signs = self.program.upper[grid[0]], np.array([[1.0], [-1.0]])
        nomination = builder.columns(grid[0].shape, upper=most_kw)
        deviations = builder.columns(grid.shape, upper=most_kw.sum(axis=0))
        rows = builder.rows((len(grid), 1, window.steps))
        for columns, sign in ((grid, 1), (nomination, -1), (deviations, -1)):
            builder.put(rows, columns, sign * signs)
        for first, second in (nomination, *deviations):
            builder.exclude(first, second)
        return nomination, [
            [(nomination, pair("", future)), (own, pair("imbalance_", future) * future.price_factor)]
            for own, future in zip(deviations, futures, strict=True)
        ]

    def plan(self, x: Floats) -> SitePlan:
        """The plan for the forecast, with the nomination that all futures share."""
        return replace(super().plan(x), nominated_kw=x[self._nomination[0]] - x[self._nomination[1]])

    def future_costs(self, x: Floats) -> Floats:
        """The site's own cost in each future, trades aside."""
        costs: Floats = self.costs @ x[: self.costs.shape[1]] + self.offsets
        return costs

    def expected_extra(self, x: Floats) -> float:
        """The mean cost over the futures less that of the forecast, for the committed steps."""
        costs = self.future_costs(x)
        return float(self.probabilities @ costs - costs[0]) * self.window.committed / self.window.steps


def _with_forecast(probabilities: Floats, share: float) -> Floats:
    """The first future gets this share, which the others give up in proportion."""
    return np.concatenate([[share], probabilities[1:] * (1 - share)])


def site_problem(site: Site, window: Window, state: SiteState, traded: Collection[Carrier] = ()) -> SiteProblem:
    """A site's problem for one window, over several futures if it plans under risk."""
    return (SiteProblem if site.risk is None else ProblemUnderRisk)(site, window, state, traded)


def downside_risk(costs: Floats, probabilities: Floats, target: float) -> float:
    """The expected excess of the cost over a target."""
    return float(probabilities @ np.maximum(costs - target, 0))


@dataclass(frozen=True)
class Exposure:
    """An agent's bill in each future, against a target that stays fixed.

    Trades count at the prices of the neutral clearing. Those are known, so the limit on risk is linear, and private.
    """

    problem: ProblemUnderRisk
    ports: Integers
    port_cost: Floats
    neutral_kw: Floats
    target: float
    neutral_risk: float
    neutral_losses: Floats

    @classmethod
    def of_neutral(cls, trader: TradingProblem, x: Floats, price_per_kwh: Floats | None) -> "Exposure":
        """The exposure of the plan `x`, which a neutral clearing gave at these prices."""
        problem, window = trader.problem, trader.problem.window
        assert isinstance(problem, ProblemUnderRisk) and problem.site.risk is not None
        ports = trader.ports[: len(trader.arcs)]
        cost = trader.program.cost if price_per_kwh is None else trader.priced(price_per_kwh)
        losses = problem.losses @ x[: problem.losses.shape[1]]
        neutral_kw = x[ports] if len(x) > len(problem.program.cost) else np.zeros(ports.shape)
        bills = (unset := cls(problem, ports, cost[ports], neutral_kw, 0.0, 0.0, losses)).bills(x)
        given = problem.site.risk.target
        target = float(problem.probabilities @ bills) if given is None else given * window.steps / window.grid.steps
        return replace(unset, target=target, neutral_risk=downside_risk(bills, problem.probabilities, target))

    @property
    def limit(self) -> float:
        """The most downside risk that the agent accepts."""
        assert self.problem.site.risk is not None
        return (1 - self.problem.site.risk.aversion) * self.neutral_risk

    def bills(self, x: Floats) -> Floats:
        """`x` may be a plan alone, which has no columns for trades."""
        traded = (self.port_cost * x[self.ports]).sum() if len(x) > len(self.problem.program.cost) else 0.0
        return self.problem.future_costs(x) + float(traded)

    def _cautious_cost(self) -> Floats:
        """A pool prices a link's two directions apart, so that sending both ways might seem to lower the bill.

        The direction that the neutral plan did not use counts as dearer by that gain.
        """
        gain = np.maximum(-self.port_cost[::2] - self.port_cost[1::2], 0)
        forward, cost = self.neutral_kw[::2] > self.neutral_kw[1::2], self.port_cost.copy()
        cost[::2] += gain * ~forward
        cost[1::2] += gain * forward
        return cost

    def hedged(self, config: MarketConfig) -> TradingProblem:
        """The agent's problem with its risk held to the limit."""
        trader, problem = TradingProblem(self.problem, config), self.problem
        builder = MatrixBuilder(trader.program)
        excess = builder.columns(problem.offsets.shape)
        # Service that is given up counts towards the excess, or it would be the easiest way to a lower bill.
        # Service that is gained does not make up for a higher bill.
        counted = [(problem.costs + problem.losses, self.neutral_losses)]
        if self.neutral_losses.any():
            counted.append((problem.costs, 0 * self.neutral_losses))
        port_cost = self._cautious_cost().ravel()
        for matrix, allowed in counted:
            rows, costs = builder.rows(excess.shape, -np.inf, self.target - problem.offsets + allowed), matrix.tocoo()
            builder.put(rows[costs.row], costs.col, costs.data)
            builder.put(rows[:, None], self.ports.ravel(), port_cost)
            builder.put(rows, excess, -1.0)
        limit = builder.rows((1,), -np.inf, self.limit)
        builder.put(limit, excess, problem.probabilities)
        # The limit may be out of reach, but no agent takes on risk to lower that of another.
        most = self.neutral_risk * (1 + 1e-5) + 1e-6 - self.limit
        builder.put(limit, builder.columns((1,), upper=most, cost=_EXCESS_WEIGHT), -1.0)
        rise = builder.columns((1,), upper=0.0, cost=_RISE_WEIGHT)
        builder.put(limit, rise, -1.0)
        trader.adopt(builder.program(), breaches=rise)
        return trader
