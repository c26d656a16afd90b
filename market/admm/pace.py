"""When the coordinator of a negotiation calls for a check. One too early costs about two rounds, one too late more."""

import math
from typing import Any

_FEWEST_ROUNDS, _FEWEST_SHARE = 2, 1 / 20
"""Between two checks, as a count and as a share of the rounds so far."""
_MOST_ROUNDS, _MOST_SHARE = 22, 1 / 10
"""Between two checks: this count plus this share of the rounds so far."""
_EARLIEST, _LATEST = 6, 30
"""The range of rounds after which a negotiation that follows another is first checked."""
_EARLY_SHARE = 0.8
"""Of the rounds that the last window needed. A check that comes early tells how many this one needs."""
_WARM_POWER = 0.75
"""Times the usual power. From the last window's deal, the gap falls more steeply at first."""
_KEY = "opening_rounds"


class Pace:
    """How fast a method of negotiation closes its gap, in one clearing."""

    def __init__(self, usual_opening: int = 15, power: float = 0.45, memory: dict[str, Any] | None = None) -> None:
        """The rounds needed grow with the reduction of the gap to this `power`. `memory` is the coordinator's."""
        self._power = power
        self._memory = {} if memory is None else memory
        self._warm = _KEY in self._memory
        self.opening: int = self._memory.get(_KEY, usual_opening)
        """The rounds before the first check."""

    def note(self, rounds: int, excess: float) -> None:
        """After so many rounds the gap was `excess` times the one asked for."""
        needed = _EARLY_SHARE * rounds * min(max(excess, 0.25), 1.0) ** self._power
        self._memory[_KEY] = min(max(math.ceil(needed), _EARLIEST), _LATEST)

    def until_next_check(self, so_far: int, excess: float) -> int:
        """The further rounds after which a check should pass, where the gap is `excess` times the one wanted."""
        power = self._power * (_WARM_POWER if so_far <= _LATEST and self._warm else 1)
        needed = max(so_far * (excess**power - 1), _FEWEST_ROUNDS, _FEWEST_SHARE * so_far)
        return math.ceil(min(needed, _MOST_ROUNDS + _MOST_SHARE * so_far))
