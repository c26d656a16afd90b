"""The coordinator's side of a negotiation: when to check, and when the proof is good enough to stop.

A negotiation has up to three parts. The relaxed problem is solved first, which ends a convex one. On/off decisions are
then searched for. Last, trades that gain nothing are trimmed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Protocol

from ...network.conversation import Mailbox
from ...network.messages import COORDINATOR
from ..config import Limit, MarketConfig
from ..mechanism import Clearing, ClearingContext, LimitsNotHeld
from .limits import GroupCoordinator
from .orders import RELAX, RESTORE, WITHDRAW, Order, Regret
from .pace import Pace
from .proof import Proof
from .trimming import FRICTION, TRIM_ROUNDS, Trimming

_FIRST_ROUNDS = 15
"""Before the first check after decisions have changed."""
_MOST_AMENDMENTS = 10
_AMEND_WITHIN_GAPS = 3
"""Amending seldom lowers the regret, so it waits until the regret is within this many times the gap asked for."""
_PIN_SPREADS = (0.1, 0.05, 0.03, 0.05, 0.02, 0.2)
"""For each try at pinning on/off decisions: the share of the usual price that leaving the draft is taken to cost."""
_TRIES_AT_TAKING_OVER = 3
"""While others are withdrawn. Later turns refine what those tries find."""
_MOST_REPEATS = 2
"""A team stops trying once a try costs the same as this many earlier ones."""
_MOST_TEAMS = 4
_RUNAWAY_RENTS = 100
"""Times the cost alone. A limit that would earn more at its price is one that cannot be held."""
_SEARCH_SHARE = 0.85
"""Of `max_rounds`. The rest is kept for refining the best plan."""
_NOTICED_SHARE = 0.1
"""The bound has stopped moving once it rises by less than this share of the gap asked for."""
_TIGHTEN_WITHIN_GAPS = 5
"""A gap of more than this many times the one asked for comes from on/off decisions, and no prices close it."""
_CONVERGED_SHARE = 0.5
"""The relaxed problem counts as solved once its regret is this share of the gap asked for."""
_PATIENCE_ROUNDS, _PROGRESS = 80, 0.9
"""Negotiation has stalled once the regret has not fallen to this share of its least for that many rounds."""
_NO_PLAN = "Prices kept growing, as they do where none exists. Raise limit_kw or lower demand."
_TOO_FEW_ROUNDS = (
    "The mechanism central tells whether one exists. If so, raise market.max_rounds, and if not, limit_kw."
)


@dataclass
class _Stage:
    """Progress since on/off decisions were last pinned."""

    began_at: int
    improved_at: int = 0
    least_regret: float = math.inf
    cost: float = math.inf
    """That of the last plan that could be delivered."""

    def stalls(self, rounds: int, regret: float) -> bool:
        if regret < _PROGRESS * self.least_regret:
            self.least_regret, self.improved_at = regret, rounds
        return rounds - self.improved_at >= _PATIENCE_ROUNDS


class MarketOperator(Protocol):
    """A participant that lives in the coordinator's own script, as a pool's operator does."""

    def note(self, order: Order) -> None:
        """Follow an order that needs no answer."""

    async def carry_out(self, order: Order) -> Regret:
        """Take part in the rounds and the check that an order calls for."""


class Certifier:
    """The coordinator of a negotiation. It keeps the best plan and the best lower bound, and stops when they meet."""

    def __init__(
        self,
        mailbox: Mailbox,
        config: MarketConfig,
        context: ClearingContext,
        operator: MarketOperator | None = None,
        links_open: bool = True,
        pace: Pace | None = None,
    ) -> None:
        """Without `links_open` the trades already bind, and only the shared limits are negotiated."""
        assert mailbox.name == COORDINATOR
        self._operator = operator
        self._pace = pace or Pace()
        self._mailbox = mailbox
        self._rules = config.rules
        self._context = context
        self._everyone = [*config.agents, *config.group_coordinators]
        self._limit_names = config.limit_names
        self._rents: dict[str, float] = {}
        """By limit, what it would earn at its last price."""
        self._has_ports = bool(config.topology.arcs or config.limits)
        self._has_links = bool(config.topology.arcs) and links_open
        self._deciders: set[str] = set()
        """Those who have had on/off decisions to hold."""
        self._bound_rises = True
        self._rounds = 0
        self._proof = Proof(config, context.alone_cost)

    @property
    def _done(self) -> bool:
        return self._proof.gap <= self._rules.gap or self._rounds >= self._rules.max_rounds

    def _remember(self, check: Regret) -> None:
        self._proof.keep(check)
        self._tell(Order(action="remember"))

    @property
    def _searched(self) -> bool:
        return self._done or (self._proof.has_plan and self._rounds >= _SEARCH_SHARE * self._rules.max_rounds)

    async def run(self) -> Clearing:
        """Lead the negotiation to its close."""
        if self._has_ports:
            relaxed = await self._converge(self._pace.opening)
            self._pace.note(self._rounds, self._proof.gap / self._rules.gap)
            self._proof.needed_critical_kwh = None if relaxed.firm else relaxed.critical_kwh
        else:
            await self._check(Order(action="negotiate"), insist=True)
        while not self._done:
            await self._check(Order(action="check_exactly"), insist=True)
            if self._done or not self._has_ports or self._proof.hopeless:
                break
            await self._decide(self._everyone)
            if self._deciders and self._proof.has_plan:
                await self._improve()
                if not self._done:
                    self._pin([], RESTORE)
                    await self._converge(_FIRST_ROUNDS)
                await self._tighten()
                break
            if not self._done:
                # Either the decisions tried leave no plan, or there are none and negotiation is merely slow.
                self._pin(self._everyone, RELAX)
                await self._converge(_FIRST_ROUNDS)
        if self._deciders and math.isfinite(self._proof.critical_kwh) and self._proof.sheds_needlessly:
            # In an exact check, whoever would shed it asks for more, and the need travels to one who can switch off.
            self._pin([], RESTORE)
            await self._converge(_FIRST_ROUNDS)
            await self._check(Order(action="check_exactly"), insist=True)
        if self._has_links and self._proof.has_plan:
            await self._trim()
        return self._close()

    async def _converge(self, rounds: int, roughly: bool = False) -> Regret:
        """Negotiate with the decisions as they are held, until that is solved, stalls or cannot beat the best plan."""
        stage = _Stage(self._rounds)
        while True:
            rounds = min(rounds, self._rules.max_rounds - self._rounds)
            self._rounds += rounds
            last = self._rounds == self._rules.max_rounds
            check = await self._check(Order(action="negotiate", rounds=rounds), insist=last)
            enough = _CONVERGED_SHARE * (self._proof.noticed if roughly else self._rules.gap * self._proof.scale)
            solved = check.deliverable and (check.regret <= enough or (roughly and self._tells_enough(check, stage)))
            # A try that has lost goes on until its prices tell something, unless it has lost by far.
            behind = -check.regret_alone - self._proof.upper
            beaten = check.pinned and behind > min(abs(check.regret), self._proof.stakes)
            if last and self._proof.gap > self._rules.gap and not check.firm:
                await self._check(Order(action="check_exactly"), insist=True)
            if self._done or solved or beaten or self._proof.hopeless:
                return check
            if stage.stalls(self._rounds, abs(check.regret)):
                return check if check.deliverable else await self._check(Order(action="negotiate"), insist=True)
            rounds = self._until_next_check(check, self._rounds - stage.began_at, enough / _CONVERGED_SHARE)

    def _tells_enough(self, check: Regret, stage: _Stage) -> bool:
        """A search needs a try's cost, which settles long before its proof. Of a relaxed one it needs only the gain."""
        cost = check.cost
        settled, stage.cost = abs(cost - stage.cost) <= _NOTICED_SHARE * self._proof.noticed, cost
        if not check.firm and abs(check.regret) <= _NOTICED_SHARE * (self._proof.upper - cost) < math.inf:
            return True
        return settled and check.regret <= _TIGHTEN_WITHIN_GAPS * self._proof.noticed

    async def _decide(self, team: Sequence[str], withdrawn: Sequence[str] = ()) -> None:
        """The team pins its decisions several times. Each try shows its members how prices answer them."""
        costs: list[float] = []
        for spread in _PIN_SPREADS[: _TRIES_AT_TAKING_OVER if withdrawn else None]:
            if self._searched:
                return
            self._pin(team, spread, withdrawn)
            check = await self._converge(_FIRST_ROUNDS, roughly=True)
            if not self._done and (not check.firm or self._bound_rises):
                before = self._proof.lower
                await self._check(Order(action="check_exactly"), insist=True)
                self._bound_rises = self._proof.lower > before + _NOTICED_SHARE * self._rules.gap * self._proof.scale
            cost = check.cost
            repeats = sum(abs(cost - earlier) <= self._proof.noticed for earlier in costs)
            if not self._deciders or (check.deliverable and repeats >= _MOST_REPEATS):
                return
            costs.append(cost)

    async def _improve(self) -> None:
        """Teams take turns to decide anew while the others hold the best plan's decisions, until none gains.

        No such turn hands a market from one engine to a rival. So each team first tries with the others withdrawn,
        and last withdraws itself.
        """
        deciders = [name for name in self._everyone if name in self._deciders]
        teams = [deciders[first::_MOST_TEAMS] for first in range(min(len(deciders), _MOST_TEAMS))]
        sides = [(team, [name for name in deciders if name not in team]) for team in teams]
        await self._take_over(sides if len(teams) > 1 else [])
        await self._take_turns(teams, idle=int(len(teams) == 1))
        if await self._take_over([(rest, team) for team, rest in sides if len(teams) > 2]):
            await self._take_turns(teams, idle=0)

    async def _take_over(self, sides: Sequence[tuple[Sequence[str], Sequence[str]]]) -> bool:
        """In each pair, a team decides while the other withdraws. True if that gains."""
        before = self._proof.upper
        for team, withdrawn in sides:
            if self._proof.gap > _TIGHTEN_WITHIN_GAPS * self._rules.gap:
                await self._decides_better(team, withdrawn)
        return self._proof.upper < before - self._proof.noticed

    async def _take_turns(self, teams: Sequence[Sequence[str]], idle: int) -> None:
        for team in cycle(teams):
            if self._searched or idle >= len(teams):
                return
            idle = 1 if await self._decides_better(team) else idle + 1

    async def _decides_better(self, team: Sequence[str], withdrawn: Sequence[str] = ()) -> bool:
        """The team decides anew, unless even its relaxed decisions gain nothing."""
        if self._searched:
            return False
        before = self._proof.upper
        self._pin(team, RELAX, withdrawn)
        check = await self._converge(_FIRST_ROUNDS, roughly=True)
        if -check.regret_alone < self._proof.upper - self._proof.noticed:
            await self._decide(team, withdrawn)
        return self._proof.upper < before - self._proof.noticed

    async def _tighten(self) -> None:
        """Prove the bound at the best plan's prices, and then at those of the relaxed problem, if that may do."""
        if not self._done:
            await self._check(Order(action="check_exactly"), insist=True)
        if not self._done and self._proof.gap < _TIGHTEN_WITHIN_GAPS * self._rules.gap:
            self._pin(self._everyone, RELAX)
            await self._converge(_FIRST_ROUNDS)
            if not self._done:
                await self._check(Order(action="check_exactly"), insist=True)

    def _pin(self, team: Sequence[str], spread: float, withdrawn: Sequence[str] = ()) -> None:
        """Those `withdrawn` hold the decisions of their plans alone, and the others those of the best plan."""
        chosen = {*team, *withdrawn}
        self._mailbox.broadcast(withdrawn, Order(action="pin", spread=WITHDRAW))
        self._mailbox.broadcast(team, Order(action="pin", spread=spread))
        others = [name for name in self._everyone if name not in chosen]
        self._mailbox.broadcast(others, Order(action="pin", spread=RESTORE))
        if self._operator is not None:
            self._operator.note(Order(action="pin", spread=spread))

    async def _trim(self) -> None:
        """Among plans that the proof cannot tell apart, look for the one that trades least.

        Under friction, each `regret` is that on the sender's trades, so their sum measures the volume. Without any
        rounds it counts only those trades of the remembered plan that may be for nothing.
        """
        if self._rounds >= self._rules.max_rounds or self._proof.upper == 0:
            return
        if (await self._ask(Order(action="negotiate", spread=FRICTION))).regret <= 0:
            return
        if self._deciders:
            self._pin([], RESTORE)
        proved = self._proof.gap <= self._rules.gap
        dearest = max(self._proof.upper, self._proof.lower + 0.99 * self._rules.gap * self._proof.scale)
        dearest = dearest if proved else self._proof.upper + _CONVERGED_SHARE * self._rules.gap * self._proof.scale
        trimming = Trimming(dearest)
        while not trimming.over and (rounds := min(TRIM_ROUNDS, self._rules.max_rounds - self._rounds)):
            self._rounds += rounds
            check = await self._ask(Order(action="negotiate", rounds=rounds, spread=trimming.friction))
            for _ in range(_MOST_AMENDMENTS if trimming.is_worth_amending(check) else 0):
                check = check if check.deliverable else await self._ask(Order(action="amend"))
            usable = check.deliverable and check.firm and not self._proof.sheds_less_than(check)
            if trimming.takes(check, usable):
                self._remember(check)
            self._proof.note(self._rounds)

    def _until_next_check(self, check: Regret, so_far: int, wanted: float) -> int:
        """The rounds after which a check should pass, in a stage that has had `so_far` and wants this regret."""
        regret = min(self._proof.regret, abs(check.regret)) if check.deliverable else abs(check.regret)
        return self._pace.until_next_check(so_far, regret / wanted)

    async def _check(self, order: Order, insist: bool) -> Regret:
        check = await self._ask(order)
        for _ in range(_MOST_AMENDMENTS):
            if check.deliverable or not (insist or check.regret <= _AMEND_WITHIN_GAPS * self._proof.noticed):
                break
            check = await self._ask(Order(action="amend"))
        if not check.pinned:
            self._proof.lower = max(self._proof.lower, -check.regret_alone)
        if check.deliverable and check.firm and self._proof.is_better(check):
            self._remember(check)
        self._proof.note(self._rounds)
        self._context.progress(self._rounds, self._proof.gap if self._proof.has_plan else None)
        return check

    def _tell(self, order: Order) -> None:
        self._mailbox.broadcast(self._everyone, order)
        if self._operator is not None:
            self._operator.note(order)

    async def _ask(self, order: Order) -> Regret:
        self._mailbox.broadcast(self._everyone, order)
        answers = [] if self._operator is None else [await self._operator.carry_out(order)]
        heard = await self._mailbox.gather(self._everyone, Regret)
        answers += heard.values()
        self._rents = {name: heard[name].regret for name in self._limit_names if name in heard}
        if order.spread and order.action == "negotiate" and not order.rounds:
            # A peer that knows no friction answers with a plain regret, which is no needless trade.
            answers = [*answers[: len(answers) - len(heard)], *(own for own in heard.values() if own.pinned)]
        if not order.spread and order.action == "negotiate":
            self._deciders |= {name for name, answer in heard.items() if answer.pinned}
            self._deciders |= {COORDINATOR} if self._operator is not None and answers[0].pinned else set()
        return Regret(
            regret=math.fsum(answer.regret for answer in answers),
            regret_alone=math.fsum(answer.regret_alone for answer in answers),
            service_gain=math.fsum(answer.service_gain for answer in answers),
            critical_kwh=math.fsum(answer.critical_kwh for answer in answers),
            deliverable=all(answer.deliverable for answer in answers),
            firm=all(answer.firm for answer in answers),
            pinned=any(answer.pinned for answer in answers),
        )

    def _close(self) -> Clearing:
        if not self._proof.has_plan:
            runaway = [name for name, rent in self._rents.items() if rent > _RUNAWAY_RENTS * self._proof.scale]
            held = f"the limits of {', '.join(runaway or self._limit_names)}" if self._limit_names else "the risks"
            cause = _NO_PLAN if self._proof.hopeless or self._proof.grows(self._rounds) else _TOO_FEW_ROUNDS
            raise LimitsNotHeld(f"After {self._rounds} rounds no plan holds {held}. {cause}")
        self._tell(Order(action="close"))
        warnings = []
        if self._proof.gap > self._rules.gap:
            cause = "max_rounds was reached" if self._done else "max_rounds cut the search short"
            if self._rounds < _SEARCH_SHARE * self._rules.max_rounds:
                cause = "on/off decisions keep the bound from rising further"
            ended = f"Negotiation stopped after {self._rounds} rounds" if self._has_ports else "The search stopped"
            warnings.append(
                f"{ended} at a proved gap of {self._proof.gap:.2%}, above the "
                f"{self._rules.gap:.2%} asked for, since {cause}. The trades are matched and deliverable."
            )
        return Clearing(self._rounds, self._proof.regret, self._proof.checkpoints(), tuple(warnings))


async def coordinate_limit(mailbox: Mailbox, config: MarketConfig, limit: Limit) -> None:
    """A limit's coordinator's side of a certified negotiation."""
    coordinator, trimming = GroupCoordinator(mailbox, config, limit), False
    while (order := await mailbox.receive(COORDINATOR, Order)).action != "close":
        trimming = order.spread > 0 if order.action == "negotiate" else trimming
        if order.action == "negotiate" and order.spread and order.rounds:
            coordinator.restart()
        for _ in range(order.rounds):
            await coordinator.price_round()
        if order.action == "pin":
            coordinator.restart()
        elif order.action != "remember":
            await coordinator.divide()
            # Members leave their payments for limits out of the plan's cost, so the full rent counts here.
            rent = 0.0 if trimming else coordinator.rent()
            mailbox.send(COORDINATOR, Regret(regret=rent, regret_alone=rent))
