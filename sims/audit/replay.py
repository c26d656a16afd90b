"""The audit of a whole run."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...inputs.arrays import Floats
from ...inputs.timegrid import minutes
from .energy_sharing import audit_sharing
from .evidence import Clock, Findings, Stored
from .fairness import audit_fairness
from .feeder import audit_feeder
from .figures import Tally, audit_costs, audit_service
from .links import Flows
from .money import audit_money
from .orders import audit_orders
from .risk import audit_risk
from .site import audit_site, spread
from .transfers import audit_prices, audit_transfers, audit_unbilled
from .verdicts import take_verdicts

AssetTables = dict[tuple[str, str], dict[str, pd.DataFrame]]


def _add_by_asset(tables: AssetTables, name: str, table: pd.DataFrame) -> None:
    for key, rows in table.groupby(["agent", "asset"], observed=True):
        tables[key][name] = rows


def audit_run(stored: Stored, summary: Mapping[str, Any]) -> dict[str, Any]:
    """`passed`, each of the `checks` with its findings, and `notes`."""
    findings, flows = begin_audit(stored)
    tally = Tally(stored.scenario, findings)
    if "verdicts" in stored.manifest:
        owed, grid_kw = take_verdicts(stored, flows, findings)
    else:
        owed, grid_kw = audit_sites(stored, flows, findings, tally)
        audit_unbilled(stored, flows, tally.highest_tariff_per_kwh, tally.sheds, findings)
        audit_service(stored, summary, tally, findings)
    flows.audit_groups(grid_kw, promised=stored.manifest["promises_limits"])
    for name, items in audit_sharing(stored, grid_kw, findings).items():
        owed[name] |= items
    audit_money(owed, stored.table("ledger"), stored.table("bills"), summary, findings)
    audit_costs(stored, summary, tally, findings)
    audit_prices(stored, flows, tally.highest_tariff_per_kwh, findings)
    audit_transfers(stored, summary, owed, findings)
    audit_orders(stored, tally, findings)
    audit_fairness(stored, summary, findings)
    audit_risk(stored, summary, findings)
    if stored.scenario["feeder"] is not None:
        draws_kw = {name: kw + flows.received_kw(name).get("electricity", 0.0) for name, kw in grid_kw.items()}
        audit_feeder(stored, summary, draws_kw, findings)
    return findings.verdict()


def begin_audit(stored: Stored) -> tuple[Findings, Flows]:
    """The trades, checked against their links."""
    scenario = stored.scenario
    findings = Findings(Clock(scenario["time"], pd.Timedelta(minutes=minutes(scenario["time"]["step"]))))
    flows = Flows(stored, findings)
    for trades in stored.parts("trades"):
        flows.add(trades)
    flows.audit_links()
    return findings, flows


def audit_sites(
    stored: Stored, flows: Flows, findings: Findings, tally: Tally | None = None
) -> tuple[dict[str, dict[str, float]], dict[str, Floats]]:
    """Returns what each agent owes by item, and its net purchase from the grid."""
    scenario = stored.scenario
    kept: AssetTables = defaultdict(dict)
    for name in stored.manifest["asset_tables"]:
        _add_by_asset(kept, name, stored.table(name))
    owed, grid_kw = {}, {}
    for names, tables in stored.by_agents():
        inputs, schedules = spread(tables["inputs"], findings), spread(tables["schedules"], findings)
        own: AssetTables = defaultdict(dict, {key: dict(value) for key, value in kept.items()})
        units = tables["units"]
        _add_by_asset(own, "units", units.assign(step=findings.clock.steps_of(units.pop("time")).clip(min=0)))
        for name in names:
            outside = flows.received_kw(name), flows.islanded(name)
            bill, grid_kw[name] = audit_site(name, scenario, inputs, schedules, own, *outside, findings)
            owed[name] = bill | flows.owed(name)
            if tally is not None:
                tally.add(name, inputs, schedules)
    return owed, grid_kw
