"""The central benchmark: every site's own program in one, joined by its links and limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..agents.ems.site import SiteEms
from ..agents.solver.linear import Effort, least_among_best, solve_exactly
from ..agents.solver.program import MatrixBuilder, Program, identify, side_by_side
from ..inputs.arrays import Floats, Integers
from ..inputs.tolerances import DUST_KW
from ..market.admm.friction import free_trades_kw
from ..market.admm.limits import room_in_limit
from ..market.config import Limit, MarketConfig
from ..market.mechanism import Clearing, LimitsNotHeld
from ..market.settlement.trades import Deal
from ..market.trader import Agreement
from .parallel.worker import adopt


@dataclass(frozen=True)
class Share:
    """One agent's part of the central plan."""

    x: Floats
    price_per_kwh: Floats
    allowance_kw: tuple[Floats, Floats]


def disclose(ems: SiteEms) -> tuple[Program, Integers]:
    """The agent's whole program and the columns of its ports: what no market ever sees."""
    return ems.trader.program, ems.trader.ports


def adopt_share(ems: SiteEms, share: Share) -> Deal | None:
    return adopt(ems, Agreement(ems.trader.delivery(share.x), share.price_per_kwh, share.allowance_kw))


def _weights(config: MarketConfig, limit: Limit) -> dict[str, Floats]:
    """By agent below the limit: its coefficient in each row."""
    inner = {other.name: other for other in config.limits if other.parent == limit.name}
    return {
        agent: column
        for member, column in zip(limit.members, limit.coefficients.T, strict=True)
        for agent in (_weights(config, inner[member]) if member in inner else [member])
    }


def _at_fault(config: MarketConfig, program: Program, bounds: Sequence[tuple[Limit, Integers]]) -> str:
    """The limits that are passed by the plan which passes them least, with the most that it does."""
    builder, beyond = MatrixBuilder(replace(program, cost=0 * program.cost)), {}
    for limit, rows in bounds:
        beyond[limit.name] = builder.columns((2, *rows.shape), cost=1.0)
        builder.put(rows, beyond[limit.name], np.array([[[1.0]], [[-1.0]]]))
    nearest = solve_exactly(builder.program(), Effort(gap=0.01, nodes=100))
    most_kw = {} if nearest is None else {name: nearest.x[columns].max() for name, columns in beyond.items()}
    passed = [name for name, excess_kw in most_kw.items() if excess_kw > DUST_KW]
    if not passed or not set(passed) <= set(config.limit_names):
        return ", ".join(config.limit_names)
    return f"{', '.join(passed)}. The nearest is up to {max(most_kw.values()):.3g} kW over"


def plan_centrally(
    config: MarketConfig, sites: Mapping[str, tuple[Program, Integers]]
) -> tuple[Clearing, dict[str, Share]]:
    joined, _, first_column = side_by_side([program for program, _ in sites.values()])
    ports = {name: own + first for (name, (_, own)), first in zip(sites.items(), first_column, strict=False)}
    arcs = {name: config.topology.arcs_at(name) for name in sites}
    seat = {
        (name, limit.name): len(arcs[name]) + row
        for name in sites
        for row, limit in enumerate(config.shared_limits(name))
    }
    builder = MatrixBuilder(joined)
    ends = np.zeros((2, len(config.topology.arcs), config.steps), dtype=np.int64)
    for name, own in arcs.items():
        for arc, columns in zip(own, ports[name], strict=False):
            ends[int(arc.buyer == name), arc.number] = columns
    bounds = [(limit, builder.rows(limit.upper.shape, limit.lower, limit.upper)) for limit in config.limits]
    for limit, rows in bounds:
        for name, weight in _weights(config, limit).items():
            builder.put(rows[weight != 0], ports[name][seat[name, limit.name]], weight[weight != 0, None])

    # A yardstick should be far closer than what it measures; only a user who loosens the gap gets a quicker one.
    effort = Effort(gap=config.rules.gap / (200 if config.rules.gap <= 0.001 else 10), nodes=2000)
    apart = builder.program()
    program, column = identify(apart, ends[0], ends[1])
    if config.rules.solver is None:
        solution = solve_exactly(program, effort, late=column[ends[0]])
    else:
        from ..agents.solver.other import solve_with

        solution = solve_with(config.rules.solver, program)
    if solution is None:
        raise LimitsNotHeld(
            f"No plan holds the limits of {_at_fault(config, program, bounds)}. Raise limit_kw or lower demand."
        )
    duals = solution.duals / config.step_hours
    # What sending costs the seller and what it is worth to the buyer differ only on a full or idle link: meet halfway.
    margins = apart.cost / config.step_hours - duals @ apart.matrix
    arc_prices = (margins[ends[0]] - margins[ends[1]]) / 2
    sent = column[ends[0]]
    if sent.size and free_trades_kw(
        config.topology.arcs, solution.x[sent], arc_prices, np.median(abs(arc_prices)) or 1
    ):
        solution = least_among_best(program, solution, sent)
    x = solution.x[column]
    prices = {name: np.zeros(own.shape) for name, own in ports.items()}
    lowest, highest = ({name: x[own] for name, own in ports.items()} for _ in range(2))
    for name, own in arcs.items():
        prices[name][: len(own)] = arc_prices[[arc.number for arc in own]]
    for limit, rows in bounds:
        weights = _weights(config, limit)
        coefficients = np.array(list(weights.values())).T
        draw_kw = np.array([x[ports[name][seat[name, limit.name]]] for name in weights])
        down, up = room_in_limit(limit, coefficients, draw_kw, np.ones_like(draw_kw))
        for member, name in enumerate(weights):
            row = seat[name, limit.name]
            prices[name][row] = -weights[name] @ duals[rows]
            lowest[name][row] -= down[member]
            highest[name][row] += up[member]
    shares = {
        name: Share(x[first:end], prices[name], (lowest[name][len(arcs[name]) :], highest[name][len(arcs[name]) :]))
        for name, first, end in zip(sites, first_column, first_column[1:], strict=False)
    }
    return Clearing(regret=solution.objective - solution.bound), shares
