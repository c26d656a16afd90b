"""Risk in a run: the second clearing that hedges, and what the results say about it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...agents.ems.site import SiteEms
from ...agents.model.risk import downside_risk
from .result import Result


def future_table(ems: SiteEms) -> pd.DataFrame | None:
    """The agent's bill in each future under the plan that it has committed to. Future 0 is the forecast."""
    if (exposure := ems.exposure) is None:
        return None
    bills, probabilities = exposure.bills(ems.adopted), exposure.problem.probabilities
    fixed = {"target": exposure.target, "neutral_risk": exposure.neutral_risk, "risk_limit": exposure.limit}
    table = {"agent": ems.name, "future": range(len(bills)), "probability": probabilities, "bill": bills, **fixed}
    beyond_kw = np.zeros(len(bills))
    for columns in ems.trader.beyond_limits:
        beyond_kw[1 : len(columns) + 1] = np.maximum(beyond_kw[1 : len(columns) + 1], ems.adopted[columns].max(axis=1))
    return pd.DataFrame(table | {"beyond_limit_kw": beyond_kw})


def risk_tables(window: int, tables: Mapping[str, pd.DataFrame | None]) -> dict[str, pd.DataFrame]:
    found = [table for table in tables.values() if table is not None]
    return {"futures": pd.concat(found, ignore_index=True).assign(window=window)} if found else {}


def add_risk(summary: dict[str, Any], result: Result) -> None:
    """Risk is worked out from the bills, not from the optimiser's own variables. Windows add up."""
    if "futures" not in result.table_names:
        return
    keys = ("expected_cost", "target", "risk", "neutral_risk", "risk_limit")
    rows = {
        place: (
            float(own["probability"] @ own["bill"]),
            own["target"].iloc[0],
            downside_risk(own["bill"].to_numpy(), own["probability"].to_numpy(), own["target"].iloc[0]),
            own["neutral_risk"].iloc[0],
            own["risk_limit"].iloc[0],
        )
        for place, own in result.table("futures").groupby(["agent", "window"], sort=False)
    }
    agents = pd.DataFrame(rows, index=keys).T.groupby(level=0, sort=False).sum()
    for name, most_kw in result.table("futures").groupby("agent")["beyond_limit_kw"].max().items():
        if most_kw > 1e-3:
            summary["warnings"].append(
                f"{name}: in one future no plan keeps to a shared limit; it is passed by {most_kw:.3g} kW."
            )
    summary["risk"] = agents.sum().to_dict()
    for name, own in agents.iterrows():
        summary["agents"][name]["risk"] = own.to_dict()
        if own["risk"] > own["risk_limit"] + 1e-3 * own["neutral_risk"] + 1e-6:
            summary["warnings"].append(
                f"{name}: a risk of {own['risk_limit']:.4g} is out of reach; the lowest found is {own['risk']:.4g}, "
                f"from {own['neutral_risk']:.4g} when neutral."
            )
