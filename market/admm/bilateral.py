"""Peer-to-peer negotiation: neighbours exchange quantities and prices until their regrets prove the plan good."""

from typing import Any

import numpy as np

from ...inputs.arrays import Floats
from ...inputs.tolerances import DUST_KW
from ...network.conversation import Mailbox
from ...network.messages import COORDINATOR
from ..config import Limit, MarketConfig
from ..mechanism import Clearing, ClearingContext, Mechanism
from ..trader import Agreement, Trader
from .certificate import Certifier, coordinate_limit
from .counterparty import Counterparty
from .friction import free_trades_kw, softness
from .limits import SharedLimits
from .neighbours import Neighbours, on_arcs, on_links
from .orders import RELAX, RESTORE, WITHDRAW, Order, Regret
from .pace import Pace

_OPENING_ROUNDS, _ROUNDS_BY_GAP = 20, 0.32
"""Where neighbours take turns, the gap falls with about the cube of the rounds."""


class Bilateral(Mechanism):
    """Each link's two ends negotiate its quantities and prices, by ADMM: see `turns` and `consensus`."""

    holds_limits = True
    uses_preferences = True
    makes_whole = True
    in_community = "pool"

    async def coordinate(self, mailbox: Mailbox, context: ClearingContext) -> Clearing:
        """Call for rounds and checks until the gap is proved."""
        pace = Pace(_OPENING_ROUNDS, _ROUNDS_BY_GAP, self.memory)
        return await Certifier(mailbox, self.config, context, pace=pace).run()

    async def trade(self, mailbox: Mailbox, trader: Trader) -> Agreement | None:
        """Negotiate with every neighbour at once."""
        neighbours = Neighbours(mailbox, self.config, trader, trader.arcs, self.memory)
        return await Negotiator(mailbox, self.config, trader, neighbours).run()

    async def hold_limit(self, mailbox: Mailbox, limit: Limit) -> None:
        """Price the limit in step with the links."""
        await coordinate_limit(mailbox, self.config, limit)


class Negotiator:
    """One agent's side: it follows the coordinator's orders, and settles its links with a counterparty."""

    def __init__(self, mailbox: Mailbox, config: MarketConfig, trader: Trader, counterparty: Counterparty) -> None:
        self._mailbox = mailbox
        self._trader = trader
        self._counterparty = counterparty
        self._arcs = len(trader.arcs)
        self._worth: dict[Any, Floats] = trader.marginal_prices()
        worth_per_kwh = np.maximum(np.abs(self._worth["electricity"]), 0.1 * trader.usual_price_per_kwh)
        self._shared_limits = SharedLimits(mailbox, config, worth_per_kwh)
        self._closed = np.zeros(trader.capacity_kw.shape, dtype=bool)
        self._pinned = False
        self._best: Agreement | None = None
        self._friction = 0.0
        """The share of the usual price that each kWh traded counts as dearer, while needless trades are trimmed."""
        self._anchor_kw: Floats | None = None
        """The relaxed draft near which decisions are pinned."""
        self._prices_seen: list[Floats] = []
        """The prices at that draft, and those that each try at pinning has led to."""

    async def run(self) -> Agreement | None:
        """Negotiate until the coordinator closes. None means that standing alone is the plan that binds."""
        await self._counterparty.open(self._worth)
        while (order := await self._mailbox.receive(COORDINATOR, Order)).action != "close":
            if order.action == "remember":
                self._best = self._checked
            elif order.action == "pin":
                self._pin(order.spread)
            elif order.action == "amend":
                await self._amend()
            elif order.spread and not order.rounds:
                await self._report_needless_trades()
            else:
                self._friction = order.spread
                if order.spread:
                    self._counterparty.restart(softness(order.spread))
                    self._shared_limits.restart()
                for _ in range(order.rounds):
                    await self._round()
                await self._begin_check(exact=order.action == "check_exactly")
        self._counterparty.remember(self._price[: self._arcs : 2], self._link_kw)
        return self._best

    @property
    def _friction_per_kwh(self) -> Floats:
        """By arc. Each end of a link bears half; a pool's operator bears it all."""
        pays = np.array([1.0 if arc.buyer == self._trader.name else -1.0 for arc in self._trader.arcs])[:, None]
        half = self._friction * self._trader.usual_price_per_kwh / 2 if self._counterparty.bears_friction else 0.0
        friction: Floats = pays * half
        return friction

    async def _round(self) -> None:
        price, quantity_kw, stiffness = await self._counterparty.proposals()
        shared_limits, price = self._shared_limits, price.repeat(2, axis=0)
        price = price + self._friction_per_kwh if self._friction else price
        terms = [price, on_arcs(quantity_kw), stiffness.repeat(2, axis=0)]
        if len(shared_limits.target_kw):
            await shared_limits.hear_prices()
            of_limits = shared_limits.price_per_kwh, shared_limits.target_kw, shared_limits.stiffness
            terms = [np.concatenate(parts) for parts in zip(terms, of_limits, strict=True)]
        proposal_kw = self._trader.propose(*terms)
        await self._counterparty.offer(on_links(proposal_kw[: self._arcs]))
        shared_limits.offer(proposal_kw[self._arcs :])

    async def _report_needless_trades(self) -> None:
        """The messages of a check, with nothing solved: the regret is the power that is traded at next to no cost."""
        await self._counterparty.drafts()
        await self._shared_limits.allowance(self._draw_kw, self._stuck)
        free_kw = 0.0
        if self._best is not None and self._arcs and self._counterparty.bears_friction:
            sent_kw, price = self._best.delivery.quantity_kw[: self._arcs], self._best.price_per_kwh[: self._arcs]
            free_kw = free_trades_kw(self._trader.arcs, sent_kw, price, self._trader.usual_price_per_kwh)
        self._mailbox.send(COORDINATOR, Regret(regret=free_kw, regret_alone=free_kw, pinned=True))

    async def _begin_check(self, exact: bool) -> None:
        self._exact = exact
        self._link_price, self._link_kw = await self._counterparty.drafts()
        await self._shared_limits.hear_prices()
        self._draw_kw = self._shared_limits.agreed_kw
        self._best_cost: float | None = None
        self._locked = np.zeros((self._arcs + len(self._draw_kw), self._link_kw.shape[1]), dtype=bool)
        self._asked_before = np.zeros(self._link_kw.shape, dtype=bool)
        self._refused = np.zeros(self._locked.shape)
        self._stuck = np.zeros(self._draw_kw.shape, dtype=bool)
        await self._check()

    async def _check(self) -> None:
        lowest_kw, highest_kw, limit_price = await self._shared_limits.allowance(self._draw_kw, self._stuck)
        self._price = np.concatenate([self._link_price.repeat(2, axis=0), limit_price])
        asked_kw = on_arcs(self._link_kw).clip(min=0)
        low, high = np.concatenate([asked_kw, lowest_kw]), np.concatenate([asked_kw, highest_kw])
        if self._best_cost is None and not self._friction:
            self._best_cost = self._trader.best_at(self._price, self._exact)
        delivery = self._trader.deliver(low, high, self._locked, self._exact, self._refused)
        self._missed = (delivery.quantity_kw < low - DUST_KW) | (delivery.quantity_kw > high + DUST_KW)
        self._checked = Agreement(delivery, self._price, (lowest_kw, highest_kw))
        # Payments are on the quantities asked, which both ends share, so they cancel in the coordinator's sum.
        cost = delivery.extra_cost
        cost += self._trader.payments(self._price, np.concatenate([asked_kw, np.zeros_like(self._draw_kw)]))
        if self._best_cost is None:
            regret = float((np.abs(self._friction_per_kwh) * asked_kw).sum())
        else:
            regret = cost - self._best_cost
        answer = Regret(
            regret=regret,
            regret_alone=regret - cost if self._best_cost is None else -self._best_cost,
            service_gain=delivery.service_gain,
            critical_kwh=delivery.critical_kwh,
            deliverable=not self._missed.any(),
            firm=delivery.firm,
            pinned=self._friction > 0 or (self._pinned and not self._exact),
        )
        self._mailbox.send(COORDINATOR, answer)

    async def _amend(self) -> None:
        """Adopt what either end cannot keep to. What a neighbour changed is locked, so the need moves on."""
        arcs, asked_kw, possible_kw = self._arcs, self._link_kw, self._checked.delivery.quantity_kw
        missed = self._missed[:arcs:2] | self._missed[1:arcs:2]
        mine_kw = np.where(missed, on_links(possible_kw[:arcs]), asked_kw)
        self._link_kw, theirs_kw = await self._counterparty.amend(asked_kw, mine_kw)
        self._locked[:arcs] |= (theirs_kw != asked_kw).repeat(2, axis=0)
        # Where a neighbour undoes what this agent asked for, asking again would go on for ever.
        # So it would where two stores hand the same need back and forth between steps.
        again = on_arcs(np.sign(mine_kw - asked_kw) * (self._asked_before & missed))
        self._refused[:arcs] = np.where(self._refused[:arcs] == 0, again, self._refused[:arcs])
        self._asked_before |= missed
        undone = self._asked_before & (theirs_kw != asked_kw) & (np.abs(self._link_kw - mine_kw) > DUST_KW)
        sides = on_arcs(np.sign(mine_kw - self._link_kw))
        self._refused[:arcs] = np.where(undone.repeat(2, axis=0), sides, self._refused[:arcs])
        # A draw that is missed again has found no room with the other members, so now a trade must give way.
        self._locked[arcs:] |= self._stuck & self._missed[arcs:]
        self._stuck |= self._missed[arcs:]
        self._draw_kw = possible_kw[arcs:]
        await self._check()

    def _pin(self, spread: float) -> None:
        if spread in (RESTORE, WITHDRAW):
            self._anchor_kw = None
            plan = self._best.delivery if self._best and spread == RESTORE else None
            self._pinned = self._trader.pin_as(plan, self._closed)
        elif spread >= RELAX:
            self._anchor_kw = None
            self._pinned = self._trader.unpin(self._closed)
        else:
            # A link used both ways only burns energy; from now on it keeps the direction that was drafted.
            burning = self._trader.burning(self._price)
            self._closed[::2] |= burning & (self._link_kw < 0)
            self._closed[1::2] |= burning & (self._link_kw >= 0)
            if self._anchor_kw is None:
                self._anchor_kw = np.concatenate([on_arcs(self._link_kw).clip(min=0), self._draw_kw])
                self._prices_seen = []
            self._prices_seen.append(self._price)
            price, *answers = self._prices_seen
            self._pinned = self._trader.pin(price, self._anchor_kw, spread, self._closed, answers)
        self._counterparty.restart()
        self._shared_limits.restart()
