"""Consensus ADMM with over-relaxation: how two offers on a link move towards one quantity and one price.

See Boyd et al., "Distributed Optimization and Statistical Learning via the Alternating Direction Method of
Multipliers" (2011), sections 3.4 and 7. For each link and step, with price p, quantity z and penalty rho:

    a = argmin  first agent's cost(x)  - p * x + rho / 2 * (x - z)^2
    b = argmin  second agent's cost(x) + p * x + rho / 2 * (x - z)^2
    z <- z + RELAXATION * ((a + b) / 2 - z)
    p <- p + RELAXATION * rho * (b - a) / 2

The code and the messages call rho the *stiffness*; it is in currency per kWh for each kW. It follows the level of
prices and the size of the trades, so nothing depends on the currency or on the size of the sites. These rules only
affect speed: whatever they do, the certificate decides when a plan is good enough.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...inputs.arrays import Floats

RELAXATION = 1.93
"""Near 2 the iterates circle the solution instead of creeping up on it, and their average closes in fast."""
_AVERAGE_WEIGHT = 5.0
_KEPT_ROUNDS = 10
"""After a restart, the past weighs as much as this many rounds."""

# The stiffness of a link, from the size of its trades.
_SUITED_STIFFNESS = 0.7
"""Times the price level over the typical trade."""
_USUAL_DEGREE, _DEGREE_POWER = 4, 0.7
"""An agent spreads what it lacks over all its links, so each must be stiffer where there are many."""
_LEAST_SIZE = 1e-3
"""A link's trades count as at least this share of its rating, which counts up to _LARGEST_RATING_KW."""
_LARGEST_RATING_KW = 1e3
_MOST_HEADROOM = 20
"""A rating above this many times the trades says nothing about them."""

# The factor on each step's stiffness, by residual balancing.
_WIDEST_RATIO = 3.0
_FADING_ROUNDS = 300
_WIDEST_FACTOR = 10.0
_PATIENT_ROUNDS, _MOST_WIDENING = 80, 30.0
"""After these the factor may rise further. Where a limit can only just be held, a tiny excess must move prices far."""

NEGLIGIBLE_SHARE = 1e-4
"""A residual below this share of the trades' size tunes nothing."""
DUST_SHARE = 1e-5
"""A quantity below this share of the trades' size is not drafted."""
_LEAST_PRICE_LEVEL = 1e-4
LEVEL_ROUNDS = 10
"""Late in a negotiation, the stiffness catches up with the level of prices this often."""
_HIGHEST_LEVEL = 200.0
"""Times the usual level at the start. Where no plan exists, prices and stiffness would drive each other up for ever."""
_SCARCE_LEVELS = 3.0
"""A step whose price level is this many times its link's usual one is scarce."""
_RUNAWAY = 30.0
"""Prices have run away once they are this many times the highest that the relaxed problem had."""


class Fallback:
    """Decisions that leave no plan drive prices up without end. The next try then starts where the first one did."""

    def __init__(self, owner: object, attributes: Sequence[str]) -> None:
        self._owner, self._attributes = owner, attributes
        self._saved: dict[str, Any] = {}
        self._highest = 0.0

    def before_try(self, price_per_kwh: Floats) -> None:
        """Keep the owner's attributes the first time, and later put them back if prices have run away."""
        highest = float(np.abs(price_per_kwh).max(initial=_LEAST_PRICE_LEVEL))
        if not self._saved:
            self._saved = copy.deepcopy({name: getattr(self._owner, name) for name in self._attributes})
            self._highest = highest
        elif highest > _RUNAWAY * self._highest:
            vars(self._owner).update(copy.deepcopy(self._saved))


class Average:
    """A running mean that leans on roughly the last 1 / `weight` of the rounds."""

    def __init__(self, start: Floats, weight: float = _AVERAGE_WEIGHT) -> None:
        self.value = start
        self._weight = weight
        self._rounds = 0

    def add(self, value: Floats) -> None:
        """Count one more round's value."""
        self._rounds += 1
        weight = min(self._weight / (self._rounds + self._weight / 2), 1.0)
        self.value = self.value + weight * (value - self.value)

    def restart(self) -> None:
        """Forget a past that no longer applies."""
        self._rounds = min(self._rounds, _KEPT_ROUNDS)


class Tuning(NamedTuple):
    """How briskly a `Tuner` follows the ratio of the two residuals."""

    weight: float = 0.2
    """That of the latest round in the running means of the residuals."""
    power: float = 0.07
    """In one round the factor moves by the ratio, counted up to _WIDEST_RATIO, to this power."""
    tolerated: float = 1.0
    """The ratio counts only by as much as it passes this one."""


class Tuner:
    """A factor on each step's stiffness: up where a disagreement persists, down where the quantity keeps drifting."""

    def __init__(self, shape: tuple[int, ...], tuning: Tuning | None = None) -> None:
        self._tuning = tuning or Tuning()
        self.factor = np.ones(shape)
        self._disagreement_kw = np.zeros(shape)
        self._drift_kw = np.zeros(shape)
        self._rounds = 0

    def observe(self, disagreement_kw: Floats, drift_kw: Floats, negligible_kw: Floats) -> None:
        """Take in one round's primal residual (the disagreement) and dual residual (the drift)."""
        weight, power, tolerated = self._tuning
        self._rounds += 1
        # Signs are kept in the means, so that swings cancel and only what persists counts.
        self._disagreement_kw += weight * (disagreement_kw - self._disagreement_kw)
        self._drift_kw += weight * (drift_kw - self._drift_kw)
        ratio = (np.abs(self._disagreement_kw) + negligible_kw) / (np.abs(self._drift_kw) + negligible_kw)
        if tolerated > 1:
            ratio /= within(ratio, tolerated)
        # The changes fade, since ADMM is sure to converge only if they add up to a finite amount.
        power /= 1 + (self._rounds / _FADING_ROUNDS) ** 2
        highest = _WIDEST_FACTOR * min(max(self._rounds / _PATIENT_ROUNDS, 1.0) ** 2, _MOST_WIDENING)
        factor = self.factor * within(ratio, _WIDEST_RATIO) ** power
        self.factor = np.minimum(np.maximum(factor, 1 / _WIDEST_FACTOR), highest)


def within(factors: Floats, widest: float) -> Floats:
    """The factors, held between `widest` and its inverse."""
    return np.minimum(np.maximum(factors, 1 / widest), widest)


def row_means(values: Floats) -> Floats:
    """As a column. On arrays this small, numpy's own `mean` takes three times as long."""
    means: Floats = np.add.reduce(values, axis=1, keepdims=True) / values.shape[1]
    return means


def price_level(price_per_kwh: Floats) -> Floats:
    """The usual size of each row's prices. Steps far above it, as in an outage, have a level of their own."""
    sizes, middle = np.abs(price_per_kwh), price_per_kwh.shape[1] // 2
    mean = row_means(sizes)
    median = np.partition(sizes, middle, axis=1)[:, middle, None]
    # Twice the median, kept between a tenth of the mean and the mean, is blind to a few scarce steps.
    usual = np.minimum(np.maximum(2 * median, 0.1 * mean), mean)
    level: Floats = np.maximum(np.maximum(usual, sizes / 3), _LEAST_PRICE_LEVEL)
    return level


def followed(level: Floats, price_per_kwh: Floats, opening: Floats) -> Floats:
    """The level after prices have moved far from it, as they do under scarcity. Lesser moves leave it be."""
    now = np.minimum(price_level(price_per_kwh), _HIGHEST_LEVEL * np.median(opening, axis=1, keepdims=True))
    return np.where((now > 2 * level) | (now < level / 2), np.sqrt(now * level), level)


class LinkState(ABC):
    """The state of some links; arrays are links by steps. Quantities are positive in a link's forward direction."""

    opening_stiffness: ClassVar[float]
    """Times the price level over the link's rating, while nothing has been offered."""
    sizings: ClassVar[tuple[int, ...]]
    """The rounds after which the stiffness is sized anew. Sizes settle early, so these thin out."""
    sizing_step: ClassVar[float]
    """How far one sizing moves the stiffness towards the suited one, on a logarithmic scale."""
    kept_size: ClassVar[float]
    """A link's trades count as at least this share of the largest that they have been."""
    tuning: ClassVar[Tuning] = Tuning()
    average_weight: ClassVar[float] = _AVERAGE_WEIGHT
    kept_for_next_try: ClassVar[tuple[str, ...]] = (
        "price_per_kwh", "quantity_kw", "_price", "_quantity", "_tuner", "_level", "_base",
    )  # fmt: skip

    def __init__(
        self, capacity_kw: Floats, price_per_kwh: Floats, quantity_kw: Floats, reach_kw: Floats, degree: Floats
    ) -> None:
        """`reach_kw` is the most that an end of each link could move itself, or zero where that says nothing.

        `degree` is the number of links that each link's ends have, as a mean of the two.
        """
        self._crowding = (degree[:, None] / _USUAL_DEGREE) ** _DEGREE_POWER
        self._capacity_kw = capacity_kw
        rating_kw = np.minimum(capacity_kw.max(axis=1), np.where(reach_kw > 0, 2 * reach_kw, np.inf))
        self._rating_kw = rating_kw[:, None].clip(min=1e-6)
        self.price_per_kwh = price_per_kwh
        self.quantity_kw = quantity_kw.clip(-capacity_kw, capacity_kw)
        self._price = Average(self.price_per_kwh, self.average_weight)
        self._quantity = Average(self.quantity_kw, self.average_weight)
        self._tuner = Tuner(capacity_kw.shape, self.tuning)
        self._rounds, self._softness, self._least_level = 0, 1.0, 0.0
        self._largest_kw = _LEAST_SIZE * self._rating_kw.clip(max=_LARGEST_RATING_KW)
        self._opening = self._level = price_level(price_per_kwh)
        self._base = self._level * self.opening_stiffness / self._rating_kw
        self._fallback = Fallback(self, self.kept_for_next_try)
        if quantity_kw.any():
            suited = self._level * self._suited(quantity_kw**2)
            self._base = np.where(quantity_kw.any(axis=1, keepdims=True), suited, self._base)

    @property
    def proposal(self) -> tuple[Floats, Floats, Floats]:
        """The prices, quantities and stiffness that the second agent is to answer."""
        return self.price_per_kwh, self.quantity_kw, self.stiffness

    @cached_property
    def stiffness(self) -> Floats:
        """The penalty rho: by how much the price worsens for each kW that an offer lies from the quantity."""
        stiffness: Floats = self._base * (self._crowding * self._softness) * self._tuner.factor
        if self._softness < 1:
            # At prices of scarcity the least miss costs more than the proof allows, so those steps stay firm.
            scarce = self._level > _SCARCE_LEVELS * np.maximum(
                self._level.min(axis=1, keepdims=True), self._least_level
            )
            stiffness = np.where(scarce, stiffness / self._softness, stiffness)
        return stiffness * np.maximum(self._least_level / self._level, 1.0) if self._least_level else stiffness

    def _tune(self, offers_kw: tuple[Floats, Floats], residuals_kw: tuple[Floats, Floats]) -> None:
        """Suit the stiffness to one more round's offers. `residuals_kw` go to the tuner."""
        vars(self).pop("stiffness", None)
        self._rounds += 1
        if self._rounds in self.sizings:
            level = price_level(self._price.value)
            suited = level * self._suited((offers_kw[0] ** 2 + offers_kw[1] ** 2) / 2)
            self._base = self._base * (suited / self._base) ** self.sizing_step
            self._level = self._level * (level / self._level) ** self.sizing_step
            self._opening = self._level
        elif self._rounds % LEVEL_ROUNDS == 0:
            level = followed(self._level, self._price.value, self._opening)
            self._base, self._level = self._base * level / self._level, level
        self._tuner.observe(*residuals_kw, NEGLIGIBLE_SHARE * self._largest_kw)

    @abstractmethod
    def _suited(self, squares: Floats) -> Floats:
        """The stiffness for offers with these squares, at a price level of one."""

    def _sizes_kw(self, squares: Floats) -> tuple[Floats, Floats]:
        """The size of each link's trades, and its rating. A capacity far above the trades says nothing about them."""
        size_kw = np.sqrt(row_means(squares))
        self._largest_kw = np.maximum(self._largest_kw, size_kw)
        size_kw = np.maximum(size_kw, self.kept_size * self._largest_kw)
        return size_kw, np.minimum(self._rating_kw, _MOST_HEADROOM * size_kw)

    def _start_from_means(self) -> None:
        self.price_per_kwh, self.quantity_kw = self._price.value, self._quantity.value

    def restart(self, softness: float = 1.0, least_level: float = 0.0) -> None:
        """Let the running means forget the rounds before the problem changed, and scale the stiffness.

        From now on the stiffness suits prices of at least `least_level`.
        """
        self._least_level = least_level
        if softness == 1:
            self._fallback.before_try(self._price.value)
        if softness != self._softness:
            # The iterates circle widely. Soft steps would take long to undo that, so they start from the means.
            self._start_from_means()
            self._softness = softness
        vars(self).pop("stiffness", None)
        self._price.restart()
        self._quantity.restart()

    def agreed(self) -> tuple[Floats, Floats]:
        """The prices and quantities to check."""
        quantity_kw = self._quantity.value.clip(-self._capacity_kw, self._capacity_kw)
        return self._price.value, np.where(np.abs(quantity_kw) > DUST_SHARE * self._largest_kw, quantity_kw, 0.0)


class Consensus(LinkState):
    """The state of links whose ends answer the same proposal, at their first agent."""

    opening_stiffness, sizing_step, kept_size = 1.5, 0.3, 0.8
    sizings = (*range(1, 21), 22, 24, 27, 31, 40, 60)

    def update(self, offered_kw: Floats, wanted_kw: Floats) -> None:
        """`offered_kw` is the first agent's offer and `wanted_kw` the second's."""
        disagreement_kw, drift_kw = (wanted_kw - offered_kw) / 2, (wanted_kw + offered_kw) / 2 - self.quantity_kw
        price_step = self.stiffness * disagreement_kw
        self._price.add(self.price_per_kwh + price_step)
        self._quantity.add(self.quantity_kw + drift_kw)
        self.price_per_kwh = self.price_per_kwh + RELAXATION * price_step
        self.quantity_kw = self.quantity_kw + RELAXATION * drift_kw
        self._tune((offered_kw, wanted_kw), (disagreement_kw, drift_kw))

    def _suited(self, squares: Floats) -> Floats:
        size_kw, most_kw = self._sizes_kw(squares)
        return _SUITED_STIFFNESS / np.sqrt(size_kw * most_kw)
