"""What a negotiation has proved so far: its best plan and its best lower bound.

Let f_i(x) be agent i's cost of the trades x, less its cost alone, and s_i its payments at the prices p. With
g_i(p) = min over x of f_i(x) + s_i(p, x), weak duality gives for any prices and any matched trades z

    sum of g_i(p)  <=  least possible cost  <=  sum of f_i(z).

Payments cancel in the sum, so the two sides differ by the sum of the regrets f_i(z) + s_i(p, z) - g_i(p). Each check
therefore gives a lower bound and, where every agent can deliver z, a plan. The best of each are kept.
"""

import math

from ..config import MarketConfig
from ..mechanism import Checkpoint
from .orders import Regret

_LEAST_SCALE = 1e-3
"""Where nobody pays anything, the gap is a share of this. A finer one would lie within the solvers' rounding."""
_HOPELESS_COSTS = 1e5
"""Times the cost alone. Where no plan exists the bound grows without end."""
_GROWTH, _TELLING_ROUNDS = 1.5, 1000
"""So it does if, in the second half of at least so many rounds, it still grows by this factor."""


def _clearly_less(one_kwh: float, other_kwh: float) -> bool:
    return 1.002 * one_kwh + 1e-5 < other_kwh


class Proof:
    """Costs are of all agents together, less their cost alone, and count service at its value."""

    def __init__(self, config: MarketConfig, alone_cost: float) -> None:
        self._alone_cost, self._wanted_gap = alone_cost, config.rules.gap
        self._history: dict[int, tuple[float, float]] = {}
        self.lower = -math.inf
        # Standing alone is a plan too, unless it might break a shared limit or a limit on risk.
        self.upper = self._first_upper = math.inf if config.limits or config.hedged else 0.0
        self.service_gain = 0.0
        self.critical_kwh = math.inf
        """What the best plan sheds of critical load."""
        self.needed_critical_kwh: float | None = None
        """What the relaxed problem sheds. It is known once that is solved and decisions are left to make."""

    @property
    def has_plan(self) -> bool:
        """Whether any plan holds all limits."""
        return math.isfinite(self.upper)

    @property
    def regret(self) -> float:
        """By how much the best plan may be dearer than the optimum."""
        return max(self.upper - self.lower, 0.0)

    @property
    def stakes(self) -> float:
        """The scale, with the value of the service that is at stake."""
        return self.scale + abs(self.service_gain)

    @property
    def scale(self) -> float:
        """The cost of which gaps are a share."""
        alone = self._alone_cost
        total = alone + self.upper + self.service_gain if self.has_plan else 0.0
        return max(abs(alone), abs(total), _LEAST_SCALE)

    @property
    def gap(self) -> float:
        """The regret as a share of the scale."""
        return self.regret / self.scale

    @property
    def hopeless(self) -> bool:
        """Whether there is no plan yet, and the bound shows that any plan would cost beyond all reason."""
        return not self.has_plan and self.lower > _HOPELESS_COSTS * max(self.scale, 1.0)

    @property
    def noticed(self) -> float:
        """A change of cost that is worth searching for."""
        return self._wanted_gap * self.stakes

    @property
    def sheds_needlessly(self) -> bool:
        """Whether the best plan sheds more critical load than the relaxed problem does."""
        needed_kwh = self.needed_critical_kwh
        return needed_kwh is not None and _clearly_less(needed_kwh, self.critical_kwh)

    def is_better(self, check: Regret) -> bool:
        """Whole appliances can make it cheaper to shed a sliver of critical load. Such a plan is still the worse."""
        cost = check.cost
        if self.needed_critical_kwh is not None:
            if self.sheds_needlessly and _clearly_less(check.critical_kwh, self.critical_kwh):
                return cost < self._first_upper
            if _clearly_less(max(self.critical_kwh, self.needed_critical_kwh), check.critical_kwh):
                return False
        return cost < self.upper

    def sheds_less_than(self, check: Regret) -> bool:
        """Whether the best plan sheds clearly less critical load."""
        return _clearly_less(self.critical_kwh, check.critical_kwh)

    def keep(self, check: Regret) -> None:
        """Make the plan of this check the best."""
        self.upper = check.cost
        self.service_gain, self.critical_kwh = check.service_gain, check.critical_kwh

    def note(self, rounds: int) -> None:
        """Record where the two stand after so many rounds."""
        self._history[rounds] = self.upper, self.lower

    def grows(self, rounds: int) -> bool:
        """Whether the bound still grew in the second half of so many rounds, as it does where no plan exists."""
        middle = max(rounds / 2, min(self._history))
        halfway = max(lower for at, (_, lower) in self._history.items() if at <= middle)
        return self.lower > _GROWTH * max(halfway, self.scale) and rounds >= _TELLING_ROUNDS

    def checkpoints(self) -> tuple[Checkpoint, ...]:
        """The history, with costs at the service of the plan that binds."""

        def shown(cost: float) -> float | None:
            return cost + self.service_gain if math.isfinite(cost) else None

        return tuple(Checkpoint(at, shown(upper), shown(lower)) for at, (upper, lower) in self._history.items())
