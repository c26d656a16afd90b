"""The coordinator's search for the plan that trades least, among those that the proof cannot tell apart."""

import math

from .friction import TRACE_FRICTION
from .orders import Regret

FRICTION = 0.004
"""The share of the usual price that each kWh traded is taken to cost at first."""
TRIM_ROUNDS, _MOST_CHECKS, _STEADY_SHARE = 12, 20, 0.003
"""Trimming checks after so many rounds, at most so often, until the volume changes by less than this share."""


class Trimming:
    """Sets the friction from check to check. Under friction, the sum of the regrets measures the volume."""

    def __init__(self, dearest: float) -> None:
        """No plan that costs more than `dearest` is taken."""
        self._dearest = dearest
        self._soft_friction = self.friction = FRICTION
        self._checks = 0
        self._least_volume = math.inf
        self._last: tuple[float, float] | None = None
        """The volume and the cost at the last check under the same friction."""
        self.over = False

    def is_steady(self, check: Regret) -> bool:
        """Whether the volume has stopped moving."""
        volume = check.regret / self.friction
        return self._last is not None and abs(volume - self._last[0]) <= _STEADY_SHARE * volume + 1e-9

    def takes(self, check: Regret, usable: bool) -> bool:
        """Count a check, and say whether its plan is the best so far."""
        volume, cost = check.regret / self.friction, check.regret - check.regret_alone
        fits, steady = usable and cost <= self._dearest, self.is_steady(check)
        stuck = steady and self._last is not None and abs(cost - self._last[1]) < (cost - self._dearest) / 4
        self._checks += 1
        self.over = (fits and steady) or self._checks == _MOST_CHECKS
        if self.friction == TRACE_FRICTION:
            self._soft_friction /= 4
            self.friction, self._last = self._soft_friction, None
        elif stuck:
            # Friction stops trades that gain a little, and soft rounds hardly move prices. So firm rounds come next.
            self.friction, self._last = TRACE_FRICTION, None
        else:
            self._last = volume, cost
        if best := fits and volume < self._least_volume:
            self._least_volume = volume
        return best
