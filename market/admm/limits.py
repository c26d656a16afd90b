"""Both ends of a shared limit: the coordinator who prices and divides it, and the members who draw.

This is ADMM for the sharing problem (Boyd et al., 2011, section 7.3). Member i has a target t_i, a penalty rho_i
(its *stiffness*), and a *give* g_i = 1 / rho_i. With the limit's price p, in each step:

    x_i = argmin  cost_i(x) + p * x + rho_i / 2 * (x - t_i)^2
    r_i = t_i + RELAXATION * (x_i - t_i)
    f   = sum of r_i + p * sum of g_i
    p'  = (f - f clipped to the limit) / sum of g_i
    t_i <- r_i - g_i * (p' - p),  p <- p'

A coordinator needs only the sums of an inner group's members, so a group looks like one participant to its parent.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ...inputs.arrays import Flags, Floats
from ...network.conversation import Mailbox, ProtocolError
from ...network.messages import Matrix, Message
from ..config import Limit, MarketConfig
from .consensus import LEVEL_ROUNDS, NEGLIGIBLE_SHARE, RELAXATION, Average, Tuner, followed, price_level

_SWEEPS = 30
"""Over the rows of a limit that has several, in each round."""
_STIFFNESS = 0.25
"""Times the price level over a member's share of the limit."""


class Draw(Message):
    """Member to a limit's coordinator. Row 0 is for that limit, further rows for the limits above it."""

    type = "draw"
    power_kw: Matrix
    give: Matrix
    """How far the member moves for a change of price, in kW per (currency per kWh)."""


class LimitPrice(Message):
    """A limit's coordinator to a member: the price on each kWh drawn, with rows as in the draw."""

    type = "limit_price"
    price_per_kwh: Matrix


class Allowance(Message):
    """A limit's coordinator to a member: it may draw `down` times its give less, or `up` times its give more."""

    type = "allowance"
    down: Matrix
    up: Matrix
    price_per_kwh: Matrix
    """The price that goes with the plan being checked."""


Reply = TypeVar("Reply", LimitPrice, Allowance)


def require_shape(sender: str, shape: tuple[int, ...], *arrays: Floats) -> None:
    """Blame the sender of a message unless all its arrays have this shape."""
    for array in arrays:
        if array.shape != shape:
            raise ProtocolError(sender, f"sent numbers of shape {array.shape} where {shape} was due.")


def _parts(reply: Message) -> list[Floats]:
    return [part for _, part in reply]


class SharedLimits:
    """An agent's end of all the limits that count its draw. Arrays are limits by steps."""

    def __init__(self, mailbox: Mailbox, config: MarketConfig, worth_per_kwh: Floats) -> None:
        """`worth_per_kwh` is roughly what electricity is worth to the agent in each step."""
        self._mailbox = mailbox
        self._rows: dict[str, slice] = {}
        count = 0
        for chain in config.chains(mailbox.name):
            self._rows[chain[0].name] = slice(count, count + len(chain))
            count += len(chain)
        self._share_kw = np.array([limit.share_kw for limit in config.shared_limits(mailbox.name)]).reshape(-1, 1)
        self._opening = self._level = price_level(worth_per_kwh[None]).repeat(count, axis=0)
        self._rounds = 0
        self.price_per_kwh = np.zeros((count, config.steps))
        self.target_kw = np.zeros((count, config.steps))
        self._agreed = Average(self.target_kw)
        self._tuner = Tuner(self.target_kw.shape)
        self._offered: tuple[Floats, Floats, Floats] | None = None

    @property
    def stiffness(self) -> Floats:
        """The penalty rho on each draw, in currency per kWh for each kW."""
        stiffness: Floats = _STIFFNESS * self._level / self._share_kw * self._tuner.factor
        return stiffness

    @property
    def agreed_kw(self) -> Floats:
        """The draw to check."""
        return self._agreed.value

    def restart(self) -> None:
        """Let the running mean forget the rounds before on/off decisions were pinned."""
        self._agreed.restart()

    def _tell(self, power_kw: Floats, give: Floats) -> None:
        for coordinator, rows in self._rows.items():
            self._mailbox.send(coordinator, Draw(power_kw=power_kw[rows], give=give[rows]))

    async def _answers(self, kind: type[Reply]) -> list[Floats]:
        answers = [np.zeros_like(self.target_kw) for _ in kind.model_fields]
        for coordinator, reply in (await self._mailbox.gather(self._rows, kind)).items():
            for answer, part in zip(answers, _parts(reply), strict=True):
                require_shape(coordinator, answer[self._rows[coordinator]].shape, part)
                answer[self._rows[coordinator]] = part
        return answers

    def offer(self, draw_kw: Floats) -> None:
        """Tell the coordinators what the agent would draw in this round."""
        if self._rows:
            give = 1 / self.stiffness
            relaxed_kw = self.target_kw + RELAXATION * (draw_kw - self.target_kw)
            self._tell(relaxed_kw, give)
            self._offered = draw_kw, relaxed_kw, give

    async def hear_prices(self) -> None:
        """Take the new prices that answer the last offer. Until they are needed, the links can go on."""
        if self._offered is None:
            return
        (draw_kw, relaxed_kw, give), self._offered = self._offered, None
        (price,) = await self._answers(LimitPrice)
        excess_kw = give * (price - self.price_per_kwh)
        self._tuner.observe(excess_kw, relaxed_kw - excess_kw - self.target_kw, NEGLIGIBLE_SHARE * self._share_kw)
        self.price_per_kwh, self.target_kw = price, relaxed_kw - excess_kw
        self._agreed.add(draw_kw)
        self._rounds += 1
        if self._rounds % LEVEL_ROUNDS == 0:
            # A limit that only shedding can hold needs a price far above any tariff.
            self._level = np.maximum(followed(self._level, price, self._opening), self._opening)

    async def allowance(self, draw_kw: Floats, stuck: Flags) -> tuple[Floats, Floats, Floats]:
        """The least and most to draw, and the price. If every member keeps to its range, every limit holds.

        Where the agent is `stuck` it can give nothing, and the others make room.
        """
        give = np.where(stuck, 1e-6, 1) / self.stiffness
        self._tell(draw_kw, give)
        down, up, price = await self._answers(Allowance)
        return draw_kw - down * give, draw_kw + up * give, price


class GroupCoordinator:
    """The end of a shared limit that prices it and divides it among its members."""

    def __init__(self, mailbox: Mailbox, config: MarketConfig, limit: Limit) -> None:
        self._mailbox = mailbox
        self._limit = limit
        self._hours = config.step_hours
        self._shape = (len(config.chain(limit)), config.steps)
        self._row_price = np.zeros_like(limit.upper)
        self._agreed_price = Average(self._row_price.copy())
        self._usual_give: Floats | None = None
        """Members by limits by steps, as of the last round. A member that is stuck in a check declares next to none."""

    async def price_round(self) -> None:
        """One round: hear the members' draws, and answer with new prices."""
        await self._serve(LimitPrice, self._prices)
        self._agreed_price.add(self._row_price)

    def restart(self) -> None:
        """Let the running mean forget the rounds before on/off decisions were pinned."""
        self._agreed_price.restart()

    async def divide(self) -> None:
        """For a check: hear the members' draws, and answer with allowances that hold the limit together."""
        await self._serve(Allowance, self._room)

    def rent(self) -> float:
        """What the limit earns at its price when it is used in full."""
        price = self._agreed_price.value
        bound = np.where(price > 0, self._limit.upper, np.where(price < 0, self._limit.lower, 0.0))
        return float((price * bound).sum() * self._hours)

    async def _serve(self, kind: type[Reply], decide: Callable[[Floats, Floats], Sequence[Floats]]) -> None:
        draws = await self._mailbox.gather(self._limit.members, Draw)
        for member, draw in draws.items():
            require_shape(member, self._shape, draw.power_kw, draw.give)
            if draw.give.min() <= 0:
                raise ProtocolError(member, "sent a give that is not above zero.")
        power_kw = np.array([draw.power_kw for draw in draws.values()])
        give = np.array([draw.give for draw in draws.values()])
        above = [np.zeros((0, self._shape[1]))] * len(kind.model_fields)
        if self._limit.parent is not None:
            self._mailbox.send(self._limit.parent, Draw(power_kw=power_kw[:, 1:].sum(0), give=give[:, 1:].sum(0)))
            above = _parts(await self._mailbox.receive(self._limit.parent, kind))
        if kind is LimitPrice or self._usual_give is None:
            self._usual_give = give
        above = [np.broadcast_to(part, give[:, 1:].shape) for part in above]
        if kind is Allowance:
            above[:2] = _shared_within(above[0], above[1], give[:, 1:], self._usual_give[:, 1:])
        own = decide(power_kw[:, 0], give[:, 0])
        for index, member in enumerate(draws):
            parts = (np.vstack([mine[index], theirs[index]]) for mine, theirs in zip(own, above, strict=True))
            self._mailbox.send(member, kind(**dict(zip(kind.model_fields, parts, strict=True))))

    def _prices(self, power_kw: Floats, give: Floats) -> list[Floats]:
        """Move each row's price until the draws, shifted by their give, fit. One sweep is exact for one row."""
        limit, price = self._limit, self._row_price
        shifted = power_kw.copy()
        weight = limit.coefficients**2 @ give
        for _ in range(_SWEEPS if len(price) > 1 else 1):
            level = limit.coefficients @ shifted
            for row in np.flatnonzero(((level > limit.upper) | (level < limit.lower) | (price != 0)).any(axis=1)):
                free = limit.coefficients[row] @ shifted + price[row] * weight[row]
                new = (free - np.clip(free, limit.lower[row], limit.upper[row])) / weight[row]
                shifted -= limit.coefficients[row][:, None] * give * (new - price[row])
                price[row] = new
        return [limit.coefficients.T @ price]

    def _room(self, power_kw: Floats, give: Floats) -> list[Floats]:
        assert self._usual_give is not None
        coefficients, usual = self._limit.coefficients, self._usual_give[:, 0]
        # Those who can give way make up for what is missing. From there, all have their share of what is spare.
        shift = _needed_shift(*room_in_limit(self._limit, coefficients, power_kw, give))
        down, up = room_in_limit(self._limit, coefficients, power_kw + shift * give, usual)
        return [down * usual / give - shift, up * usual / give + shift, coefficients.T @ self._agreed_price.value]


def _needed_shift(down: Floats, up: Floats) -> Floats:
    """The least move that lies within an allowance, in units of give."""
    return np.minimum(up, 0) - np.minimum(down, 0)


def _shared_within(down: Floats, up: Floats, give: Floats, usual_give: Floats) -> list[Floats]:
    """An inner group's allowance, for each of its members: what is missing goes by give, and the rest as usual."""
    shift = _needed_shift(down, up)
    share = usual_give / usual_give.sum(axis=0) * give.sum(axis=0) / give
    return [(down + shift) * share - shift, (up - shift) * share + shift]


def room_in_limit(limit: Limit, coefficients: Floats, power_kw: Floats, give: Floats) -> list[Floats]:
    """How far each member may move down and up, in units of its give. Room may be negative.

    Each row's room is shared by give, and a member takes the tightest of its rows.
    """
    level, weight = coefficients @ power_kw, coefficients @ give
    return [
        np.array([(room[rows] / weight[rows]).min(axis=0, initial=1e9) for rows in coefficients.T > 0])
        for room in (level - limit.lower, limit.upper - level)
    ]
