"""Whether a run has enough work in each round for several processes."""

from collections.abc import Sequence

from ...agents.agent import SiteAgent
from ...agents.model.problem import SiteProgram
from ..community import Community

_MOST_COLUMNS = 10_000
"""Of all sites' programs together, which is about twenty sites with a day of quarter hours."""


def is_light(community: Community, agents: Sequence[SiteAgent]) -> bool:
    """True for a few small linear programs. Passing their messages between processes takes longer than it saves."""
    horizon, columns = community.horizons[0], 0
    if community.spec.under_risk or 3 * horizon.steps * len(agents) > _MOST_COLUMNS:
        return False
    for agent in agents:
        program = SiteProgram(agent.ems.site, community.window(agent.name, horizon), agent.ems.state).program
        columns += len(program.cost)
        if program.integer.any() or columns > _MOST_COLUMNS:
            return False
    return True
