"""A pool: an operator posts a price at each site, hears what each would take, and routes it over the links.

Prices move by ADMM between the members and the operator. With the price p, the take z and the penalty rho (the
*stiffness*) at each site, and the operator's flows s:

    x = argmin  member's cost(x) + p * x + rho / 2 * (x - z)^2
    r = z + _RELAXATION * (x - z)
    s = argmin  fees(s) + sum of rho / 2 * (take(s) - r - p / rho)^2
    z <- take(s),  p <- p + rho * (r - z)

To a member the pool is one neighbour, so it negotiates and proves its regret as in `bilateral`. The operator adds its
own regret, over its use of the links.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...inputs.arrays import Floats
from ...network.conversation import Mailbox
from ...network.messages import COORDINATOR, Matrix, Message
from ...network.topology import Topology
from ..config import MarketConfig
from ..mechanism import Clearing, ClearingContext
from ..settlement.ledger import Entry, hand_back_spread
from ..trader import Agreement, Trader
from .bilateral import Bilateral, Negotiator
from .certificate import Certifier
from .consensus import DUST_SHARE, LEVEL_ROUNDS, NEGLIGIBLE_SHARE, Average, Fallback, Tuner, followed, price_level
from .friction import free_trades_kw, softness
from .limits import require_shape
from .neighbours import Amendment, Draft, Neighbours, Offer, Proposal, Quote
from .orders import Order, Regret
from .pool_network import PoolNetwork, gate_arcs, gates

_RELAXATION = 1.8
_STIFFNESS = 0.5
"""Times the price level over the size of a site's take."""
_SIZING_ROUNDS = 20
"""After these, that size follows the offers less and less."""
_LEVELLING_ROUNDS = 60
"""After these, the price level follows only large moves."""


class Schedule(Message):
    """Operator to member, at the close: a row for each of its arcs."""

    type = "schedule"
    sent_kw: Matrix
    price_per_kwh: Matrix
    """That of the sending site."""


class Pool(Bilateral):
    """Members trade with one operator, at a price for each site.

    A limit on risk weighs each link's own price, so a hedged clearing is negotiated link by link.
    """

    uses_preferences = False

    async def coordinate(self, mailbox: Mailbox, context: ClearingContext) -> Clearing:
        """Run the pool's operator, and call for rounds and checks until the gap is proved."""
        if self.config.hedged or not self.config.topology.arcs:
            return await super().coordinate(mailbox, context)
        operator = _Operator(mailbox, self.config)
        await operator.open()
        clearing = await Certifier(mailbox, self.config, context, operator).run()
        return replace(clearing, dues=tuple(operator.close()))

    async def trade(self, mailbox: Mailbox, trader: Trader) -> Agreement | None:
        """Negotiate with the operator, and take the flows on the agent's links from its schedule."""
        if self.config.hedged or not trader.arcs:
            return await super().trade(mailbox, trader)
        arcs = gate_arcs(trader.name, gates(self.config, trader.name))
        config = replace(self.config, topology=Topology([trader.name], arcs, {}), cut={})
        pooled = trader.under(config)
        agreed = await Negotiator(mailbox, config, pooled, _PoolConnection(mailbox, config, pooled, self.memory)).run()
        schedule = await mailbox.receive(COORDINATOR, Schedule)
        require_shape(COORDINATOR, trader.capacity_kw.shape, schedule.sent_kw, schedule.price_per_kwh)
        if agreed is None:
            return None
        quantity_kw = np.vstack([schedule.sent_kw, agreed.delivery.quantity_kw[len(arcs) :]])
        price = np.vstack([schedule.price_per_kwh, agreed.price_per_kwh[len(arcs) :]])
        return Agreement(trader.same_plan(agreed.delivery, quantity_kw), price, agreed.allowance_kw)


class _PoolConnection(Neighbours):
    """A member's gates, as links whose prices and quantities the operator proposes."""

    bears_friction = False

    def __init__(self, mailbox: Mailbox, config: MarketConfig, trader: Trader, memory: dict[str, Any]) -> None:
        arcs = [
            replace(arc, seller=COORDINATOR) if arc.buyer == trader.name else replace(arc, buyer=COORDINATOR)
            for arc in trader.arcs
        ]
        super().__init__(mailbox, config, trader, arcs, memory.setdefault("pool", {}))

    async def amend(self, asked_kw: Floats, possible_kw: Floats) -> tuple[Floats, Floats]:
        """Only the operator knows what the links allow, so its answer stands."""
        self._mailbox.send(COORDINATOR, Amendment(power_kw=possible_kw))
        answer = await self._mailbox.receive(COORDINATOR, Amendment)
        require_shape(COORDINATOR, asked_kw.shape, answer.power_kw)
        return answer.power_kw, answer.power_kw


class _Operator:
    """The pool's operator: the counterparty of every member, in the coordinator's process."""

    def __init__(self, mailbox: Mailbox, config: MarketConfig) -> None:
        self._mailbox, self._config = mailbox, config
        self._network = PoolNetwork(config)
        self._pinned = False
        self._rounds = 0
        self._friction = 0.0
        self._fallback = Fallback(self, ("_price", "_take_kw", "_mean_price", "_mean_sent", "_tuner", "_level"))

    async def open(self) -> None:
        network = self._network
        self._price, self._take_kw = await self._hear(Quote)
        self._sent_kw = np.zeros_like(network.capacity_kw)
        self._best = self._price, self._sent_kw
        self._usual_per_kwh = float(np.median(price_level(self._price), axis=1).max())
        self._mean_price, self._mean_sent = Average(self._price), Average(self._sent_kw)
        self._tuner = Tuner(self._price.shape)
        self._reach_kw = (abs(network.incidence) @ network.capacity_kw).max(axis=1, keepdims=True).clip(min=1e-6) / 2
        self._size_kw, self._largest_kw = self._reach_kw / 2, 0.01 * self._reach_kw.clip(max=1e3)

    def _tell(self, kind: type[Message], *arrays: Floats) -> None:
        for agent, rows in self._network.rows.items():
            self._mailbox.send(
                agent, kind(**{key: part[rows] for key, part in zip(kind.model_fields, arrays, strict=True)})
            )

    async def _hear(self, kind: type[Message]) -> list[Floats]:
        rows, answers = self._network.rows, await self._mailbox.gather(self._network.rows, kind)
        for agent, answer in answers.items():
            require_shape(agent, (len(rows[agent]), self._config.steps), *dict(answer).values())
        return [np.vstack([getattr(answer, key) for answer in answers.values()]) for key in kind.model_fields]

    def note(self, order: Order) -> None:
        if order.action == "remember":
            self._best = self._draft_price, self._draft_kw
        elif order.action == "pin":
            self._pinned = self._network.close_burning(self._sent_kw)
            self._fallback.before_try(self._mean_price.value)
            self._mean_price.restart()
            self._mean_sent.restart()

    async def carry_out(self, order: Order) -> Regret:
        network = self._network
        if order.action == "amend":
            await self._amend()
        elif order.spread and not order.rounds:
            self._draft(exact=False)
            price, sent_kw = self._best
            free_kw = free_trades_kw(self._config.topology.arcs, sent_kw, price[network.seller], self._usual_per_kwh)
            return Regret(regret=free_kw, regret_alone=free_kw, pinned=True)
        else:
            if order.spread:
                self._begin_trimming(order.spread)
            for _ in range(order.rounds):
                await self._round()
            self._draft(exact=order.action == "check_exactly")
        earned = float((network.margins(self._draft_price) * self._draft_kw).sum())
        if self._friction:
            friction = self._friction * self._usual_per_kwh * float(self._draft_kw.sum())
            return Regret(regret=friction, regret_alone=friction + earned, pinned=True)
        pinned = self._pinned and not self._exact
        most = network.most_profit(self._draft_price, pinned)
        return Regret(regret=most - earned, regret_alone=most, pinned=pinned)

    def _begin_trimming(self, friction: float) -> None:
        if friction != self._friction:
            self._price, self._take_kw = self._mean_price.value, self._network.incidence @ self._mean_sent.value
        self._friction = friction
        self._mean_price.restart()
        self._mean_sent.restart()

    async def _round(self) -> None:
        network, before_kw = self._network, self._take_kw
        if self._rounds <= _LEVELLING_ROUNDS:
            self._level = self._opening = price_level(self._mean_price.value)
        elif self._rounds % LEVEL_ROUNDS == 0:
            self._level = followed(self._level, self._mean_price.value, self._opening)
        stiffness = _STIFFNESS * self._level / self._size_kw * self._tuner.factor * softness(self._friction)
        self._tell(Proposal, self._price, before_kw, stiffness)
        (wanted_kw,) = await self._hear(Offer)
        relaxed_kw = before_kw + _RELAXATION * (wanted_kw - before_kw)
        friction_per_kwh = self._friction * self._usual_per_kwh
        self._sent_kw = network.nearest(relaxed_kw + self._price / stiffness, stiffness, friction_per_kwh)
        self._take_kw = network.incidence @ self._sent_kw
        self._price = self._price + stiffness * (relaxed_kw - self._take_kw)
        self._mean_price.add(self._price)
        self._mean_sent.add(self._sent_kw)
        self._rounds += 1
        # Steps suit the size of what is traded, of which a generous capacity says nothing.
        traded_kw = np.sqrt(((wanted_kw**2 + self._take_kw**2) / 2).mean(axis=1, keepdims=True))
        # Where next to nothing is traded, a stiffness to match would turn the solvers' rounding into prices.
        self._largest_kw = np.maximum(self._largest_kw, traded_kw)
        least_kw = np.maximum(0.1 * self._largest_kw, 0.2 * traded_kw.mean())
        traded_kw = np.maximum(traded_kw, least_kw).clip(max=self._reach_kw)
        self._size_kw = self._size_kw * (traded_kw / self._size_kw) ** (
            0.3 * min(_SIZING_ROUNDS / self._rounds, 1) ** 4
        )
        self._tuner.observe(wanted_kw - self._take_kw, self._take_kw - before_kw, NEGLIGIBLE_SHARE * self._size_kw)

    def _draft(self, exact: bool) -> None:
        network = self._network
        sent_kw = network.one_way(self._mean_sent.value)
        self._draft_kw = np.where(sent_kw > DUST_SHARE * self._size_kw[network.seller], sent_kw, 0.0)
        self._draft_price, self._exact = self._mean_price.value, exact
        self._refusals = np.zeros_like(self._price)
        self._tell(Draft, self._draft_price, network.incidence @ self._draft_kw)

    async def _amend(self) -> None:
        """Whoever has refused a take gets what it can keep to, the more surely the more often it refused."""
        network = self._network
        (possible_kw,) = await self._hear(Amendment)
        self._refusals += possible_kw != network.incidence @ self._draft_kw
        self._draft_kw = network.reroute(self._draft_kw, possible_kw, 1 + 30 * self._refusals**2)
        self._tell(Amendment, network.incidence @ self._draft_kw)

    def close(self) -> list[Entry]:
        """Each member owes its own price on its take. What full links add to that goes back to all."""
        network, topology, (price, sent_kw) = self._network, self._config.topology, self._best
        for agent in network.rows:
            rows = [arc.number for arc in topology.arcs_at(agent)]
            self._mailbox.send(agent, Schedule(sent_kw=sent_kw[rows], price_per_kwh=price[network.seller[rows]]))
        rents = (network.margins(price) * sent_kw)[:, : self._config.committed].sum(axis=1)
        owed: dict[str, dict[str, float]] = {}
        for arc, rent in zip(topology.arcs, rents.tolist(), strict=True):
            own = owed.setdefault(arc.carrier, {})
            own[arc.buyer] = own.get(arc.buyer, 0.0) + rent
        return [entry for carrier, paid in owed.items() for entry in hand_back_spread(carrier, paid)]
