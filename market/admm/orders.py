"""What a negotiation's coordinator and its participants say to each other."""

from typing import Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from ...network.messages import Message

RESTORE, RELAX, WITHDRAW = 0.0, 1.0, 2.0
"""Values of a pin's `spread`: hold the decisions of the remembered plan, none at all, or those of the plan alone."""


class Order(Message):
    """Coordinator to all."""

    type = "order"
    action: Literal["negotiate", "amend", "check_exactly", "pin", "remember", "close"]
    """negotiate: run `rounds` rounds, then check. amend: pass on what could not be delivered and check again.
    check_exactly: check with on/off decisions made. pin: hold those decisions from now on.
    remember: the plan just checked is the best so far. close: the remembered plan binds."""
    rounds: int = Field(default=0, ge=0)
    spread: float = Field(default=0.0, ge=0)
    """A share of the usual price. pin: what leaving the draft is taken to cost; 0 restores the remembered plan's
    decisions, 1 relaxes them, and 2 takes those of the plan alone. negotiate: the friction on each kWh traded. A peer
    may ignore all this."""


class Regret(Message):
    """To the coordinator after a check. Nothing in it reveals a cost."""

    type = "regret"
    regret: float
    """What the sender would gain at the current prices by trading freely instead of as agreed."""
    regret_alone: float
    """The same gain over not trading at all."""
    service_gain: float = 0.0
    """The value of load that is served as agreed and would not be alone."""
    critical_kwh: float = 0.0
    """The critical load that is shed as agreed."""
    deliverable: bool = True
    firm: bool = True
    """False while the plan leans on a relaxed on/off decision."""
    pinned: bool = False
    """Whether the regrets were taken with decisions held, and so prove no bound."""

    @property
    def cost(self) -> float:
        """Summed over all participants, this is what the checked plan costs beyond standing alone."""
        return self.regret - self.regret_alone

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, write: SerializerFunctionWrapHandler) -> Any:
        """Coordinators of the first release do not know `critical_kwh`."""
        return {key: value for key, value in write(self).items() if value or key != "critical_kwh"}
