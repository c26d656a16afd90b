"""Replays a result's physics and money from its files alone. It shares no code with the optimiser."""

from .damage import damage
from .replay import audit_run

__all__ = ["audit_run", "damage"]
