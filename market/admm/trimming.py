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
        self._last_volume: float | None = None
        """That of the last check, unless friction has only just set in."""
        self.over = False

    def _is_steady(self, check: Regret) -> bool:
        volume, last = check.regret / self.friction, self._last_volume
        return last is not None and abs(volume - last) <= _STEADY_SHARE * volume + 1e-9

    def is_worth_amending(self, check: Regret) -> bool:
        """Whether a plan that cannot be delivered as it stands may be the one to keep."""
        cheap = check.cost <= self._dearest
        return self._is_steady(check) or (cheap and check.regret / self.friction < self._least_volume)

    def takes(self, check: Regret, usable: bool) -> bool:
        """Count a check, and say whether its plan is the best so far."""
        volume, steady = check.regret / self.friction, self._is_steady(check)
        fits = usable and check.cost <= self._dearest
        self._checks += 1
        self.over = (fits and steady) or self._checks == _MOST_CHECKS
        self._last_volume = volume
        if self.friction == TRACE_FRICTION:
            self._soft_friction /= 4
            self.friction, self._last_volume = self._soft_friction, None
        elif steady:
            # Friction stops trades that gain a little, and soft rounds hardly move prices. So firm rounds come next.
            self.friction = TRACE_FRICTION
        if best := fits and volume < self._least_volume:
            self._least_volume = volume
        return best
