"""Friction: a small cost on each kWh traded, never billed, that picks the least trade among equally cheap plans."""

from collections.abc import Sequence

import numpy as np

from ...inputs.arrays import Floats
from ...network.topology import Arc

_FIRM_FRICTION = 0.1
"""A friction of this share of the price moves quantities briskly. For a smaller one the stiffness shrinks in step."""
TRACE_FRICTION = 1e-7
"""So slight that it moves nothing. Rounds under it are as firm as those without any."""
_FREE_SHARE = 1e-3
"""Delivery that costs less than this share of the usual price is as good as free."""


def softness(friction: float) -> float:
    """The factor on the stiffness under this friction."""
    return friction / _FIRM_FRICTION if friction > TRACE_FRICTION else 1.0


def free_trades_kw(arcs: Sequence[Arc], sent_kw: Floats, price_per_kwh: Floats, usual_per_kwh: float) -> float:
    """The sum of what is sent where delivery is free. Only there can a trade be for nothing and yet cost nothing."""
    lost, fee = np.array([(1 - arc.efficiency, arc.fee_per_kwh) for arc in arcs]).T[:, :, None]
    return float(sent_kw[lost * np.abs(price_per_kwh) + fee < _FREE_SHARE * usual_per_kwh].sum())
