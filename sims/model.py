"""The Mesa model. One step is one window: forecast, negotiate, deliver, settle."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import mesa
import pandas as pd

from ..agents.agent import CoordinatorAgent, GridOperatorAgent, GroupAgent, Participant
from ..agents.ems.cycle import (
    CarryOut,
    Clear,
    Cleared,
    CollectBids,
    ReportDraws,
    ReportOutlooks,
    Request,
    balance_window,
    deliver_window,
    drive,
    plan_window,
)
from ..agents.ems.feeder import GRID_OPERATOR, site_draws_kw, under_limit
from ..agents.ems.group import in_every_future
from ..agents.ems.horizon import Horizon
from ..agents.ems.site import SiteEms
from ..agents.kinds import KINDS
from ..market.config import MarketConfig
from ..market.energy_sharing.scripts import mechanism_for
from ..market.mechanism import Clearing, ClearingContext
from ..market.registry import MECHANISMS
from ..market.settlement.trades import ClearedTrades
from ..network.bus import MessageBus
from ..network.messages import COORDINATOR
from ..network.router import Mail, Turn, converse
from .central import adopt_share, disclose, plan_centrally
from .central_sharing import plan_community
from .community import Community
from .parallel.pool import WorkerPool, count_workers, deal_out, merged
from .parallel.worker import Worker
from .parallel.workload import is_light
from .passive_members import PassiveMembers
from .results.risk import future_table, risk_tables
from .results.window import window_tables

if TYPE_CHECKING:
    from ..network.mqtt import BrokerAddress

T = TypeVar("T")
Progress = Callable[[int, int, int, float | None], None]
"""Called with the window's number, the count of windows, the rounds so far and the proved gap."""


class CommunityModel(mesa.Model):  # type: ignore[misc]
    """After each step, `tables` holds that window's rows of the results."""

    def __init__(self, community: Community, workers: int | None = None, progress: Progress | None = None) -> None:
        super().__init__(rng=community.spec.seed)
        self.community = community
        self.next_window = 0
        self.tables: dict[str, pd.DataFrame] = {}
        self.warnings: list[str] = []
        self.sites = {name: KINDS[site.spec.kind](self, site) for name, site in community.sites.items()}
        self._progress = progress
        self._coordinator = CoordinatorAgent(self)
        self._groups: dict[str, GroupAgent] = {}
        self._alone_cost = 0.0
        self._clearings = 0
        self._passive = PassiveMembers(community, {name: agent.ems for name, agent in self.sites.items()})
        agents = [agent for name, agent in self.sites.items() if name not in self._passive.controllers]
        count = count_workers(workers, len(agents))
        if workers is None and count > 1 and is_light(community, agents):
            count = 1
        self._workers = [Worker(community, part) for part in deal_out(agents, count)]
        self._home = {name: number for number, worker in enumerate(self._workers) for name in worker.agents}
        self._pool = WorkerPool(self._workers)

    def use(self, community: Community) -> None:
        """Go on with changed data. For a model of one process."""
        self.community = self._pool.local.community = self._passive.community = community

    def pause_with(self, together: Callable[[Sequence[Callable[[], Any]]], list[Any]]) -> None:
        """Have the agents' tasks run by `together`. For a model of one process."""
        self._pool.local.together = together

    def use_broker(self, address: "BrokerAddress") -> None:
        # A channel of its own keeps runs on one broker apart.
        settings = address, f"run-{secrets.token_hex(6)}", len(self._workers) == 1
        self._pool.ask(Worker.connect, [settings] * len(self._workers))

    def use_bus(self, bus: MessageBus) -> None:
        """For a model of one process."""
        (worker,) = self._workers
        worker.bus = bus

    def close(self) -> None:
        """End the workers, and let go of the agents and their data."""
        self._pool.local.disconnect()
        self._pool.close()
        for agent in list(self.agents):
            if agent.conversation is not None:
                agent.conversation.abandon()
            agent.remove()
        # Mesa 3.3 numbers agents in a table by model, which would keep every model alive.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def ask(self, task: Callable[..., T], arguments: Mapping[str, tuple[Any, ...]] | None = None) -> dict[str, T]:
        """Call `task(ems, *arguments)` for the named sites, or for all, in whichever process they live."""
        named = dict.fromkeys(self.sites, ()) if arguments is None else arguments
        parts = [(task, {name: named[name] for name in worker.agents if name in named}) for worker in self._workers]
        return merged(self._pool.ask(Worker.each, parts), self.sites)

    def _ask_workers(self, task: Callable[..., Mapping[str, T]], *arguments: Any) -> dict[str, T]:
        return merged(self._pool.ask(task, [arguments] * len(self._workers)), self.sites)

    def step(self) -> None:
        community = self.community
        horizon = community.horizons[self.next_window]
        config = self._passive.announce(horizon, community.config(horizon))
        self._report(0, None)
        respond = partial(self._respond, horizon, config)
        cleared = drive(plan_window(config, community.grid, horizon, community.feeder), respond)
        sent_kw = cleared.trades.agreed_kw
        if community.balances:
            trades, sent_kw = drive(balance_window(cleared.trades), respond)
            cleared = replace(cleared, trades=trades)
        sent_kw = drive(deliver_window(config.topology, sent_kw), respond)
        closed = merged([self.ask(SiteEms.close), self._passive.close()], self.sites)
        records = {name: record for name, (record, _) in closed.items()}
        accounts = {name: account for name, (_, account) in closed.items()}
        self.tables = window_tables(community, horizon, cleared, sent_kw, records, accounts)
        self.tables |= risk_tables(horizon.number, self.ask(future_table))
        self.warnings += community.dated(horizon, cleared.outcome.warnings)
        self.warnings += [warning for own in self.ask(SiteEms.open_balances).values() for warning in own]
        self.next_window += 1
        self.running = self.next_window < len(community.horizons)

    def _respond(self, horizon: Horizon, config: MarketConfig, request: Request) -> object:
        """Answer a request of the window cycle."""
        if isinstance(request, Clear):
            if request.feeder_limit is not None:
                config = under_limit(config, request.feeder_limit)
            if self.community.spec.under_risk:
                config = in_every_future(config)
            if request.mechanism is not None:
                config = replace(config, rules=config.rules.model_copy(update={"mechanism": request.mechanism}))
            return self._clear(horizon, replace(config, hedged=request.hedged))
        if isinstance(request, ReportDraws):
            return self.ask(site_draws_kw)
        if isinstance(request, ReportOutlooks):
            return self.ask(SiteEms.outlook, dict.fromkeys(request.sites, ()))
        if isinstance(request, CollectBids):
            return self.ask(SiteEms.bid, {name: (area,) for name, area in request.areas.items()})
        if isinstance(request, CarryOut):
            return self.ask(SiteEms.carry_out, {name: (award,) for name, award in request.awards.items()})
        return self.ask(SiteEms.operate, {name: (sent_kw,) for name, sent_kw in request.sent_kw.items()})

    def _clear(self, horizon: Horizon, config: MarketConfig) -> Cleared:
        if config.hedged:
            self.ask(SiteEms.hedge, dict.fromkeys(self.sites, (config,)))
        else:
            self._alone_cost = sum(self._ask_workers(Worker.prepare, horizon, config).values())
        if not config.agents:
            return Cleared(Clearing(), ClearedTrades.gather(config, {}), 0.0, 0)
        if MECHANISMS[config.rules.mechanism].needs_all_data and config.members:
            (outcome, deals), messages = plan_community(config, self.ask), 0
        elif MECHANISMS[config.rules.mechanism].needs_all_data:
            outcome, shares = plan_centrally(config, self.ask(disclose))
            deals, messages = self.ask(adopt_share, {name: (share,) for name, share in shares.items()}), 0
        else:
            outcome, messages = self._negotiate(config, ClearingContext(self._alone_cost, self._report))
            deals = self._ask_workers(Worker.adopt_negotiated)
        averse = any(agent.ems.averse for agent in self.sites.values())
        return Cleared(outcome, ClearedTrades.gather(config, deals, outcome.dues), self._alone_cost, messages, averse)

    def _negotiate(self, config: MarketConfig, context: ClearingContext) -> tuple[Clearing, int]:
        mechanism = MECHANISMS[config.rules.mechanism]
        # A clearing that failed may have left mail on the bus, which the next must not take for its own.
        self._clearings += 1
        clearing = f"window-{config.window}-{self._clearings}"
        leading = self._coordinator.join(clearing, mechanism_for(config, self._coordinator.memory), context)
        system_agents: list[Participant] = [self._coordinator]
        for limit in config.limits:
            group = self._group(limit.name)
            group.join(clearing, mechanism(config, group.memory), limit)
            system_agents.append(group)
        self._pool.local.system_agents = system_agents
        self._pool.ask(Worker.join, [(clearing, config, len(self._workers))] * len(self._workers))
        messages = converse(self._turn)
        return leading.result, messages

    def _turn(self, mail: Mail) -> list[Turn]:
        bags: list[Mail] = [[] for _ in self._workers]
        for envelope in mail:
            bags[self._home.get(envelope.recipient, 0)].append(envelope)
        return self._pool.ask(Worker.turn, [(bag,) for bag in bags])

    def _group(self, name: str) -> GroupAgent:
        if name not in self._groups:
            self._groups[name] = GridOperatorAgent(self) if name == GRID_OPERATOR else GroupAgent(self, name)
        return self._groups[name]

    def _report(self, rounds: int, gap: float | None) -> None:
        if self._progress is not None:
            self._progress(self.next_window, len(self.community.horizons), rounds, gap)

    def save(self) -> dict[str, Any]:
        """All that carries over to the next window."""
        system_agents = {agent.name: agent.save() for agent in (self._coordinator, *self._groups.values())}
        sites = self._ask_workers(Worker.save) | {name: self.sites[name].save() for name in self._passive.controllers}
        return {"next_window": self.next_window, "warnings": self.warnings, "sites": sites, "officers": system_agents}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.next_window, self.warnings = saved["next_window"], saved["warnings"]
        self.running = self.next_window < len(self.community.horizons)
        self._pool.ask(Worker.restore, [(saved["sites"],)] * len(self._workers))
        for name in self._passive.controllers:
            self.sites[name].restore(saved["sites"][name])
        for name, own in saved["officers"].items():
            (self._coordinator if name == COORDINATOR else self._group(name)).restore(own)
