"""Carries a clearing in turns: in each process the participants act on their mail, and their new mail goes out."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..inputs.errors import RunError
from .bus import MessageBus
from .conversation import Conversation
from .messages import Envelope

# Mosquitto drops whatever passes 1,000 queued messages a client, and two turns' mail may be on its way.
_MOST_A_TURN = 480
_SILENCE_S = 60.0


class Notice(NamedTuple):
    """Says that a message is on the bus, so that its recipient's router waits for it."""

    sender: str
    recipient: str
    clearing: str
    sequence: int

    @classmethod
    def of(cls, envelope: Envelope) -> "Notice":
        return cls(envelope.sender, envelope.recipient, envelope.clearing, envelope.sequence)


Mail = list[Envelope | Notice]


@dataclass(frozen=True)
class Turn:
    """What the participants of one router did."""

    mail: Mail
    """For the other routers, or for the next turn."""
    delivered: int
    """Messages that were handed over on the spot."""
    waits: list[str]
    """In words, a few of those who have not finished."""


class MessageRouter:
    """The conversations of one process. `step` advances each of them.

    With a bus, all mail goes over it. Without, mail stays in memory, and only that for other `routers` leaves.
    """

    def __init__(
        self,
        conversations: Mapping[str, Conversation[Any]],
        step: Callable[[], object],
        bus: MessageBus | None,
        routers: int,
    ) -> None:
        self._conversations = conversations
        self._step = step
        self._bus = bus
        self._most_a_turn = max(_MOST_A_TURN // routers, 1)
        self._unsent: deque[Envelope] = deque()
        self._early: dict[Notice, Envelope] = {}

    def turn(self, mail: Mail) -> Turn:
        conversations = self._conversations
        for item in mail:
            conversations[item.recipient].mailbox.accept(self._await(item) if isinstance(item, Notice) else item)
        outgoing, delivered = self._over_bus(self._bus) if self._bus is not None else self._in_memory()
        waiting = [(name, session.mailbox.awaited) for name, session in conversations.items() if not session.finished]
        return Turn(outgoing, delivered, [f"{name} waits for {min(peers, default='')}" for name, peers in waiting[:3]])

    def _act(self) -> list[Envelope]:
        self._step()
        return [envelope for session in self._conversations.values() for envelope in session.take_outbox()]

    def _over_bus(self, bus: MessageBus) -> tuple[Mail, int]:
        # Fresh work waits until the last is out, which keeps the routers in step.
        if not self._unsent:
            self._unsent.extend(self._act())
        sent = [self._unsent.popleft() for _ in range(min(len(self._unsent), self._most_a_turn))]
        for envelope in sent:
            bus.send(envelope)
        return [Notice.of(envelope) for envelope in sent], 0

    def _in_memory(self) -> tuple[Mail, int]:
        """Goes on until another router has mail. If it ran further ahead, the routers would work one after another."""
        conversations, outgoing, delivered = self._conversations, Mail(), 0
        while True:
            before = delivered
            for envelope in self._act():
                if envelope.recipient in conversations:
                    delivered += conversations[envelope.recipient].mailbox.accept(envelope)
                else:
                    outgoing.append(envelope)
            if outgoing or delivered == before:
                return outgoing, delivered

    def _await(self, notice: Notice) -> Envelope:
        assert self._bus is not None
        deadline = time.monotonic() + _SILENCE_S
        while notice not in self._early:
            if time.monotonic() > deadline:
                raise RunError(
                    f"The broker has not delivered a message of {notice.sender} for {_SILENCE_S:g} s. Check that it "
                    "still runs, and that this user may publish and subscribe below gridparley/."
                )
            self._early |= {Notice.of(envelope): envelope for envelope in self._bus.receive(1.0)}
        return self._early.pop(notice)


def converse(turn: Callable[[Mail], Sequence[Turn]]) -> int:
    """Take turns at all routers until every conversation has ended. Returns the number of messages."""
    mail: Mail = []
    count = 0
    while True:
        turns = turn(mail)
        had_mail, mail = bool(mail), [item for router in turns for item in router.mail]
        moved = len(mail) + sum(router.delivered for router in turns)
        count += moved
        waits = [wait for router in turns for wait in router.waits]
        if not waits and not mail:
            return count
        if not moved and not had_mail:
            raise RunError(f"The clearing is stuck: {', '.join(waits)}.")
