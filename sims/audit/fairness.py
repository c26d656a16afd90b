"""The summary's lists of who loses, in money or in service, and how evenly the saving is spread."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .evidence import Findings, Stored

_NOTICED_SERVICE = 1e-3


def audit_fairness(stored: Stored, summary: Mapping[str, Any], findings: Findings) -> None:
    fairness, agents = summary["fairness"], summary["agents"]
    saved = pd.Series({name: own["alone_cost"] - own["cost"] for name, own in agents.items()})
    listed = pd.Series(fairness["worse_off"], dtype=float)
    findings.equal("money", "the summary misreports a loss in worse_off", listed, -saved.reindex(listed.index))
    findings.at_most("money", "the summary's worse_off names an agent that saves", -listed, 0)
    # A higher bill is no loss to an agent that gets more service for it.
    excused = [] if stored.scenario["market"].get("bill_scarcity") else fairness.get("served_more", [])
    noticed = 1e-6 * max(sum(abs(own["alone_cost"]) for own in agents.values()), 1.0)
    for name, amount in saved.drop([*listed.index, *excused], errors="ignore").items():
        findings.at_most("money", f"the summary's worse_off leaves out {name}", -amount, noticed)
    if fairness.get("jain_index") is not None:
        evenness = saved.sum() ** 2 / (len(saved) * (saved @ saved) or 1.0)
        findings.equal("money", "the summary misreports jain_index", fairness["jain_index"], evenness)

    accounts = stored.table("accounts").groupby("agent").sum()
    for key, more, less in (
        ("served_more", "planned_alone_lost", "planned_lost"),
        ("served_less", "lost", "alone_lost"),
    ):
        if key in fairness and less in accounts:
            beyond = accounts[more] - accounts[less] - _NOTICED_SERVICE
            wrong = beyond.where(~accounts.index.isin(fairness[key]), -beyond)
            findings.at_most("money", f"the summary misreports {key}", wrong, 0)
