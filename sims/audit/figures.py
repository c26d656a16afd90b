"""The summary's figures, worked out anew from the tables."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.arrays import Flags
from .evidence import AssetEvidence, Findings, Stored
from .site import Series
from .tariff import grid_bill
from .transfers import AT_THE_END

_METER = ("buy_kw", "sell_kw", "nominated_kw")
_NOTICED_KW = 1e-3


@dataclass
class Tally:
    """What the summary is held against. It is gathered while the sites' tables are in memory."""

    scenario: Mapping[str, Any]
    findings: Findings
    alone_cost: dict[str, float] = field(default_factory=dict)
    """By agent, the bill of its twin's meter. Results of the first release hold no such meter."""
    not_given: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """By quantity, sums over the run. Powers count as energy."""
    highest_tariff_per_kwh: dict[str, float] = field(default_factory=dict)
    highest_net_per_kwh: dict[str, float] = field(default_factory=dict)
    """The same without VAT."""
    sheds: dict[str, Flags] = field(default_factory=dict)
    """For each agent that leaves load unserved, the steps in which it does."""

    def add(self, name: str, inputs: Series, schedules: Series) -> None:
        spec, hours = self.scenario["agents"][name], self.findings.clock.hours
        tariff = {**self.scenario["tariff"], **(spec["tariff"] or {})}
        given, own = inputs.get((name, ""), {}), schedules.get((name, ""), {})
        self.highest_net_per_kwh[name] = float(np.abs(given["buy_per_kwh"]).max())
        self.highest_tariff_per_kwh[name] = self.highest_net_per_kwh[name] * (1 + (tariff.get("vat") or 0))
        for asset in spec["assets"]:
            for quantity, values in schedules.get((name, asset), {}).items():
                if quantity.startswith(("unserved_", "unmet_")) or quantity.endswith("_short_kwh"):
                    key, factor = (f"{quantity}h", hours) if quantity.endswith("_kw") else (quantity, 1.0)
                    self.not_given[key] += float(values.sum()) * factor
                if quantity.startswith("unserved_") and (shed := values > _NOTICED_KW).any():
                    self.sheds[name] = shed | self.sheds.get(name, False)
        if "alone_buy_kw" in own:
            meter = {key: own[f"alone_{key}"] for key in _METER if f"alone_{key}" in own}
            never = np.zeros(self.findings.clock.steps, dtype=bool)
            twin = AssetEvidence(f"{name} alone", spec, given, meter, never, self.findings, {})
            assets = float(np.sum(own.get("alone_asset_cost", 0.0)))
            self.alone_cost[name] = sum(grid_bill(twin, tariff, 0.0).values()) + assets


def audit_service(stored: Stored, summary: Mapping[str, Any], tally: Tally, findings: Findings) -> None:
    """All that is not given must show in the summary."""
    found = tally.not_given
    for level in ("critical", "normal", "low"):
        what = f"the summary misreports unserved_kwh.{level}"
        findings.equal("balances", what, summary["unserved_kwh"][level], found.get(f"unserved_{level}_kwh", 0))
    listed = summary.get("service_not_given")
    # Only the first release wrote no such list, and it stored neither meters alone nor hashes of data.
    if listed is None and (tally.alone_cost or "data_sha256" in stored.manifest):
        findings.equal("balances", "the summary lacks service_not_given", 1, 0)
    drivers_kwh = 0 if listed is None else found.get("unmet_walk_in_kwh", 0)
    cars_kwh = found.get("unmet_ev_kwh", 0) + drivers_kwh
    findings.equal("cars", "the summary misreports unmet_ev_kwh", summary["unmet_ev_kwh"], cars_kwh)
    if listed is not None:
        for key in {**found, **listed}:
            findings.equal("balances", f"the summary misreports {key}", listed.get(key, 0), found.get(key, 0))


def audit_costs(stored: Stored, summary: Mapping[str, Any], tally: Tally, findings: Findings) -> None:
    """The costs alone and as planned, the bound and the gaps."""

    def equal(what: str, value: float | None, expected: float) -> None:
        findings.equal("money", f"the summary misreports {what}", np.nan if value is None else value, expected)

    accounts, ledger = stored.table("accounts").groupby("agent").sum(), stored.table("ledger")
    last = ledger[ledger["item"].isin(AT_THE_END)].groupby("account")["amount"].sum()
    planned = accounts["planned_cost"] + last.reindex(accounts.index, fill_value=0.0)
    for name, agent in summary["agents"].items():
        equal(f"{name}'s alone_cost", agent["alone_cost"], accounts.at[name, "alone_cost"])
        equal(f"{name}'s planned_alone_cost", agent["planned_alone_cost"], accounts.at[name, "planned_alone_cost"])
        equal(f"{name}'s planned_cost", agent["planned_cost"], planned[name])
        if agent.get("saving") is not None:
            equal(f"{name}'s saving", agent["saving"], agent["alone_cost"] - agent["cost"])
        if name in tally.alone_cost:
            what = f"{name}'s alone_cost is not the bill of its meter alone"
            findings.equal("money", what, agent["alone_cost"], tally.alone_cost[name])
    equal("alone_cost", summary["alone_cost"], accounts["alone_cost"].sum())
    if summary.get("saving") is not None:
        equal("saving", summary["saving"], summary["alone_cost"] - summary["total_cost"])
    equal("planned_cost", summary["planned_cost"], planned.sum())
    windows = stored.table("windows")
    for key in ("rounds", "messages"):
        equal(key, summary[key], windows[key].sum())
    if summary["lower_bound"] is None:
        equal("a gap, with no bound", sum(summary[key] is not None for key in ("gap", "planned_gap")), 0)
        return
    overrun, total = accounts["overrun"].sum(), summary["total_cost"]
    bound = planned.sum() - windows["regret"].sum(skipna=False) - overrun
    equal(
        "lower_bound",
        summary["lower_bound"],
        min(bound, total) if summary["bound_applies_to"] == "total_cost" else bound,
    )
    carried_out = (windows["regret"] * windows["steps"] / windows["horizon"]).sum() + overrun
    for key, amount, costs in (
        ("gap", total - summary["lower_bound"], (total, summary["alone_cost"])),
        ("planned_gap", carried_out, (planned.sum(), accounts["planned_alone_cost"].sum())),
    ):
        scale = max(map(abs, costs)) or 1.0
        equal(key, None if summary[key] is None else summary[key] * scale, amount)
    _audit_proof(stored.table("rounds"), windows, findings)


def _audit_proof(rounds: pd.DataFrame, windows: pd.DataFrame, findings: Findings) -> None:
    """A window's regret is at least what its last check left open."""
    last = rounds.groupby("window").tail(1).set_index("window")
    unproved = (last["plan_cost"] - last["lower_bound"] - windows.set_index("window")["regret"]).dropna()
    findings.at_most("money", "a window claims more than its negotiation proved", unproved, 0)
    findings.at_most("money", "a window's regret is negative", -windows["regret"].dropna(), 0)
