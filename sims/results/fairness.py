"""The last settlement of a run, by its sharing rule, and who would then rather leave."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.arrays import Floats
from ...inputs.errors import InputError, some_of
from ...market.orders.strategies import STRATEGIES
from ...market.registry import MECHANISMS, makes_whole
from ...market.settlement import sharing
from ...market.settlement.ledger import COMMUNITY, Entry, balance, make_whole
from ...market.settlement.scarcity import repay_helpers
from ..community import Community
from ..report.fairness import verdicts
from .coalitions import Coalitions
from .outages import Help
from .result import Result
from .split import RunSplit

MOST_CHECKED_UNASKED = 6
MOST_CHECKED = 12
_NOTICED_SERVICE = 1e-3


@dataclass
class Division:
    """How a run's costs are divided. `accounts` holds each agent's sums over the run."""

    community: Community
    accounts: pd.DataFrame

    def __post_init__(self) -> None:
        self._rules, self._names = self.community.spec.market, list(self.community.sites)
        self._coalitions = Coalitions(self.community)
        # A key and its price were agreed by the members, so what they cost someone is a finding, and stays.
        by_key = self.community.energy_sharing is not None and self.community.energy_sharing.by_key
        self._makes_whole = bool(self._rules.make_whole) if by_key else makes_whole(self._rules)
        self._shapley: dict[str, Any] | None = None

    @property
    def _service_gains(self) -> pd.Series:
        """By agent, the value of the service that its plans give beyond those alone."""
        return self.accounts["planned_alone_lost"] - self.accounts["planned_lost"]

    @property
    def _served_more(self) -> list[str]:
        return list(self.accounts.index[self._service_gains > _NOTICED_SERVICE])

    @property
    def _served_less(self) -> list[str]:
        return list(self.accounts.index[self.accounts["lost"] > self.accounts["alone_lost"] + _NOTICED_SERVICE])

    def entries(self, result: Result) -> list[Entry]:
        """What follows the market's own payments: helpers' costs, the sharing rule, then the promises of no loss."""
        ledger, accounts, scarcity_billed = result.ledger, self.accounts, self._rules.bill_scarcity
        paid = ledger.groupby("account")["amount"].sum().reindex(self._names, fill_value=0)
        helped = Help.read(self.community, result, self._served_more)
        entries: list[Entry] = []

        def owed_since() -> pd.Series:
            return pd.Series(balance(entries, self._names))

        def saved() -> pd.Series:
            return accounts["alone_cost"] - paid - owed_since()

        if helped.helpers:
            planned = result.table("accounts").query("window in @helped.windows").groupby("agent").sum()
            losses = (planned["planned_cost"] - planned["planned_alone_cost"])[helped.helpers]
            entries += repay_helpers(losses.to_dict(), helped.supplied_kwh, "outage_costs")
        last_in_line = {name: kwh for name, kwh in helped.supplied_kwh.items() if name not in helped.relay_losses}
        entries += repay_helpers(helped.relay_losses, last_in_line, "outage_costs")
        entries += self._sharing(result, saved())
        if self._makes_whole:
            gains = accounts["planned_alone_cost"] - accounts["planned_cost"] - owed_since()
            if scarcity_billed:
                gains += self._service_gains
            else:
                # A higher bill is no loss to an agent that gets more service for it.
                gains[self._served_more] = gains[self._served_more].clip(lower=0)
            entries += make_whole(gains.to_dict())
        if helped.helpers:
            gains = saved()
            entries += make_whole(gains[(gains > 0) | gains.index.isin(helped.helpers)].to_dict(), "outage_help")
            entries += repay_helpers((-saved()[helped.helpers]).to_dict(), helped.supplied_kwh, "outage_help")
        return entries

    def _sharing(self, result: Result, saved: pd.Series) -> list[Entry]:
        if (rule := self._rules.sharing) == "market":
            return []
        alone = self.accounts["alone_cost"].reindex(self._names).to_numpy()
        cost = alone - saved.reindex(self._names).to_numpy()
        split = RunSplit(self._names, cost.copy(), alone, result, self._coalitions.saving, self._shapley_shares)
        bills = np.asarray(sharing.SHARING_RULES[rule](split), dtype=float)
        if bills.shape != cost.shape or not abs(bills.sum() - cost.sum()) <= 1e-7 * max(np.abs(cost).sum(), 1.0):
            raise InputError(
                f"The sharing rule {rule} must give a bill for each of the {len(cost)} agents, and they must add up to "
                f"{cost.sum():.6g}. It gave {bills.size}, which add up to {bills.sum():.6g}."
            )
        return [
            Entry(name, COMMUNITY, "sharing", owed)
            for name, owed in zip(self._names, (bills - cost).tolist(), strict=True)
        ]

    def _shapley_shares(self, saved: float) -> Floats:
        """The values are of the best possible saving; what the run really saved is shared in their proportions."""
        rules, names, saving = self._rules, self._names, self._coalitions.saving
        if exact := len(names) <= rules.shapley_exact_up_to:
            values, errors = sharing.shapley_exact(names, saving), np.zeros(len(names))
        else:
            random = self.community.sources.top("market").random("shapley")
            values, errors = sharing.shapley_sampled(names, saving, rules.shapley_samples, random)
        possible = float(values.sum())
        if possible > 1e-9:
            values, errors = values * saved / possible, errors * abs(saved) / possible
        else:
            values = values + (saved - possible) / len(names)
        self._shapley = {
            "exact": exact,
            "saving": dict(zip(names, values.tolist(), strict=True)),
            "standard_error": dict(zip(names, errors.tolist(), strict=True)),
        }
        return values

    def describe(self, summary: dict[str, Any]) -> None:
        """Add `fairness` to the summary, and what else the market's settings call for."""
        rules, count = self._rules, len(self._names)
        mechanism = MECHANISMS[rules.mechanism]
        if (check := rules.check_coalitions) is None:
            known = self._shapley is not None and self._shapley["exact"]
            small = count <= MOST_CHECKED_UNASKED and mechanism.trades
            check = known or (small and (count <= 2 or self._coalitions.quick))
        elif check and count > MOST_CHECKED:
            check = False
            summary["warnings"].append(f"market.check_coalitions is left out: it takes at most {MOST_CHECKED} agents.")
        # Bills say nothing about an agent that would be left without service alone.
        served_more = self._served_more
        verdict = judge(summary["agents"], self._coalitions if check and not served_more else None)
        if not rules.bill_scarcity:
            verdict["worse_off"] = {
                name: cost for name, cost in verdict["worse_off"].items() if name not in served_more
            }
        verdict["served_more"], verdict["served_less"] = served_more, self._served_less
        if served_less := verdict["served_less"]:
            verdict["jain_index"] = None
            summary["warnings"].append(
                f"Less demand is served than alone at {some_of(served_less)}, so a lower bill there is no saving."
            )
        summary["fairness"] = {"sharing": rules.sharing, "make_whole": self._makes_whole, **verdict}
        if self._shapley is not None:
            summary["fairness"]["shapley"] = self._shapley
        if not self._makes_whole and mechanism.trades and (verdict["worse_off"] or verdict["would_leave"]):
            summary["warnings"].append(" ".join(verdicts(summary)))
        summary["warnings"] += _unused_settings(self.community)
        if mechanism.uses_preferences and any(agent.preferences for agent in self.community.spec.agents.values()):
            summary |= dict.fromkeys(("lower_bound", "bound_applies_to", "gap", "planned_gap"))
            summary["warnings"].append(
                "With preferences the negotiation minimises money and reluctance together, so it proves no lower "
                "bound on money alone. The mechanism central gives one."
            )


def judge(agents: Mapping[str, Mapping[str, Any]], coalitions: Coalitions | None) -> dict[str, Any]:
    """Who loses, how evenly the saving is spread, and which part of the community has most to gain by leaving."""
    saved = {name: agent["alone_cost"] - agent["cost"] for name, agent in agents.items()}
    noticed = 1e-6 * max(sum(abs(agent["alone_cost"]) for agent in agents.values()), 1.0)
    savings = np.array(list(saved.values()))
    leaving = None
    if coalitions is not None:
        parts = [members for members in sharing.coalitions(list(saved)) if len(members) < len(saved)]
        gains = {part: coalitions.saving(part) - sum(saved[name] for name in sorted(part)) for part in parts}
        if gains and (most := max(gains.values())) > noticed:
            members = next(part for part in parts if gains[part] >= most - noticed)
            leaving = {"members": [name for name in saved if name in members], "gain": gains[members]}
    evenness = savings.sum() ** 2 / (len(savings) * savings @ savings) if savings.sum() > noticed else None
    return {
        "worse_off": {name: -amount for name, amount in saved.items() if amount < -noticed},
        "jain_index": None if evenness is None else float(evenness),
        "coalitions_checked": coalitions is not None,
        "would_leave": leaving,
    }


def _unused_settings(community: Community) -> Iterator[str]:
    name, agents = community.spec.market.mechanism, community.spec.agents
    mechanism = MECHANISMS[name]
    if not mechanism.trades or mechanism.needs_all_data:
        return  # yardsticks are run on scenarios that were written for a market
    strategic = [
        key
        for key, agent in agents.items()
        if agent.strategy.type != "truthful" and not STRATEGIES[agent.strategy.type].steers
    ]
    if strategic and not mechanism.uses_strategies:
        yield f"The strategy of {some_of(strategic)} has no effect in {name}, which takes no orders."
    choosy = [key for key, agent in agents.items() if agent.preferences]
    if choosy and not mechanism.uses_preferences:
        yield f"The preferences of {some_of(choosy)} have no effect in {name}, where no one picks a partner."
