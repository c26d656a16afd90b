"""Links whose ends take turns: each answers what the other has just said (Peaceman-Rachford splitting).

For each link and step, with the proposed price p, quantity z and stiffness rho:

    b = argmin  second agent's cost(x) + p * x + rho / 2 * (x - z)^2,   its marginal price  m = p + rho * (b - z)
    a = argmin  first agent's cost(x)  - m * x + rho / 2 * (x - b)^2,   its marginal price  n = m - rho * (a - b)
    (p, z) <- (p, z) + _RELAXATION * ((n, a) - (p, z))

At a fixed stiffness each answer is a reflection, so a sweep over all agents is non-expansive and its relaxation
converges. News crosses several links in one round, which about halves the rounds of `consensus`. The second agent
only ever answers a proposal, so it need not know whether its link takes turns.

The stiffness that one end faces stands for the other end. So in the early rounds it is raised where the other end has
moved its price rather than its quantity, and lowered in the opposite case, as in optimised Schwarz methods. What the
two ends have in common sets the link's *scale*, and what tells them apart its *skew*.
"""

import numpy as np

from ...inputs.arrays import Floats
from .consensus import NEGLIGIBLE_SHARE, LinkState, Tuning, row_means, within

_EARLY_ROUNDS = 60
"""After these, both ends face the same stiffness and sweeps are relaxed, for which convergence is sure."""
_RELAXATION = 0.93
_SUITED_STIFFNESS = 0.8
"""Times the price level over the typical trade."""
_RATING_POWER = 0.55
"""The typical trade lies this far from the size of the offers towards the link's rating, on a logarithmic scale."""
_STEP_POWER, _QUIET_SHARE = 0.12, 0.15
"""A step is the stiffer the less it trades: by this power of its squared trade plus this share of the link's mean."""
_SMOOTHING = 0.25
_SCALE_STEP, _SCALE_KEPT = 0.45, 0.965
_SKEW_STEP, _SKEW_KEPT = 0.4, 0.8
"""How far one round moves the scale or the skew, and how much of either is kept, on a logarithmic scale."""
_WIDEST_FACTOR = 4.0
_STILL_SHARE = 4e-3
"""An answer that moves by less than this share of the trades' size tells nothing about its sender."""


class Turns(LinkState):
    """The state of links that take turns, at their first agent."""

    opening_stiffness, sizing_step, kept_size = 2.8, 0.25, 0.5
    sizings = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 31, 40, 60)
    tuning = Tuning(weight=0.7, power=0.12, tolerated=2.4)
    average_weight = 6.25
    kept_for_next_try = (*LinkState.kept_for_next_try, "_answers", "_answers_before")

    def __init__(
        self, capacity_kw: Floats, price_per_kwh: Floats, quantity_kw: Floats, reach_kw: Floats, degree: Floats
    ) -> None:
        self._squares = quantity_kw**2
        super().__init__(capacity_kw, price_per_kwh, quantity_kw, reach_kw, degree)
        self._scale = np.ones(capacity_kw.shape)
        """A further factor on the stiffness that both ends face."""
        self._skew: Floats | float = 1.0
        """The second agent faces the stiffness times this, and the first the stiffness over this."""
        self._answer_as_proposed()

    def _answer_as_proposed(self) -> None:
        self._answers = np.array([[self.price_per_kwh] * 2, [self.quantity_kw] * 2])
        """The last marginal prices, and then the last offers, each of the first agent and then of the second."""
        self._answers_before = self._answers.copy()

    @property
    def proposal(self) -> tuple[Floats, Floats, Floats]:
        """The prices, quantities and stiffness that the second agent is to answer."""
        return self.price_per_kwh, self.quantity_kw, self.stiffness * self._scale * self._skew

    @property
    def own_terms(self) -> tuple[Floats, Floats, Floats]:
        """Those that the first agent is to answer."""
        return self._answers[0, 1], self._answers[1, 1], self.stiffness * self._scale / self._skew

    def hear(self, rows: slice | list[int], offer_kw: Floats) -> None:
        """Take in the second agent's answer to the proposal on these links."""
        price, quantity_kw, stiffness = self.proposal
        self._answers[0, 1, rows] = price[rows] + stiffness[rows] * (offer_kw - quantity_kw[rows])
        self._answers[1, 1, rows] = offer_kw

    def update(self, own_kw: Floats) -> None:
        """Take in the first agent's answer to its own terms, and make the next proposal of it."""
        their_price, their_kw, stiffness = self.own_terms
        own_price = their_price - stiffness * (own_kw - their_kw)
        self._answers[0, 0], self._answers[1, 0] = own_price, own_kw
        relaxation = 1.0 if self._rounds < _EARLY_ROUNDS else _RELAXATION
        self.price_per_kwh = self.price_per_kwh + relaxation * (own_price - self.price_per_kwh)
        self.quantity_kw = self.quantity_kw + relaxation * (own_kw - self.quantity_kw)

        moved_kw, self._answers_before = self._answers - self._answers_before, self._answers.copy()
        moved_kw[0] /= self.stiffness * self._scale
        self._scale = self._scale**_SCALE_KEPT
        if 0 < self._rounds < _EARLY_ROUNDS:
            self._suit_to_ends(*np.abs(moved_kw) + _STILL_SHARE * self._largest_kw)
        else:
            self._skew = 1.0
        disagreement_kw, drift_kw = (moved_kw[:, 0] + moved_kw[:, 1]) / 2
        self._tune((own_kw, their_kw), (disagreement_kw, drift_kw))

    def _suit_to_ends(self, by_price_kw: Floats, by_quantity_kw: Floats) -> None:
        """Each array says how far the first agent's answer has moved, and then the second's."""
        first, second = by_price_kw / (by_price_kw + by_quantity_kw)
        of_first = by_price_kw[0] / (by_price_kw[0] + by_price_kw[1])
        self._scale = within(self._scale * np.exp(_SCALE_STEP * (first + second - 1)), _WIDEST_FACTOR)
        skewed = np.exp(_SKEW_STEP * (first - second + of_first - 0.5))
        self._skew = within(self._skew**_SKEW_KEPT * skewed, _WIDEST_FACTOR)

    def end_round(self) -> None:
        """Count the round once both ends of every link have answered, so that all means cover the same rounds."""
        price, quantity_kw = (self._answers[:, 0] + self._answers[:, 1]) / 2
        self._price.add(price)
        self._quantity.add(quantity_kw)

    def _suited(self, squares: Floats) -> Floats:
        size_kw, most_kw = self._sizes_kw(squares)
        self._squares = self._squares + _SMOOTHING * (squares - self._squares)
        mean = row_means(self._squares) + (NEGLIGIBLE_SHARE * size_kw) ** 2
        busy = (self._squares / mean + _QUIET_SHARE) / (1 + _QUIET_SHARE)
        typical_kw: Floats = size_kw * (most_kw / size_kw) ** _RATING_POWER * busy**_STEP_POWER
        return _SUITED_STIFFNESS / typical_kw

    def _start_from_means(self) -> None:
        super()._start_from_means()
        self._answer_as_proposed()
