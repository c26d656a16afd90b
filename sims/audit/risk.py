"""The summary's figures of risk against each agent's bills in its futures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .evidence import Findings, Stored

_FIXED = ["target", "neutral_risk", "risk_limit"]
_ROUNDED_PROBABILITIES = 0.0101
"""A user's own futures may miss 1 by this much."""


def audit_risk(stored: Stored, summary: Mapping[str, Any], findings: Findings) -> None:
    reported = {name: own["risk"] for name, own in summary["agents"].items() if "risk" in own}
    if "futures" not in stored.table_names:
        findings.equal("money", "the summary reports risk with no futures", len(reported) + ("risk" in summary), 0)
        return
    futures = stored.table("futures")
    probability, bill = futures["probability"], futures["bill"]
    windows = futures.assign(
        expected_cost=probability * bill, risk=probability * (bill - futures["target"]).clip(lower=0)
    ).groupby(["agent", "window"])
    missing = (windows["probability"].sum() - 1).abs()
    findings.at_most("money", "the futures' probabilities do not add up to 1", missing, _ROUNDED_PROBABILITIES)
    agents = windows[["expected_cost", "risk"]].sum().join(windows[_FIXED].first()).groupby("agent").sum()
    findings.equal("money", "an agent reports risk with no futures", len(set(reported) - set(agents.index)), 0)
    places = [(f"{name}'s risk", reported.get(name, {}), own) for name, own in agents.iterrows()]
    for label, figures, expected in [*places, ("risk", summary.get("risk", {}), agents.sum())]:
        for key, amount in expected.items():
            if np.isfinite(amount):
                findings.equal("money", f"the summary misreports {label}.{key}", figures.get(key, np.nan), amount)
