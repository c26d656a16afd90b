"""Which file is at fault once a result has failed to be read. A sound result never gets here."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from .evidence import Stored

_NUMBER = (int, float)
_WORDS = {int: "a number", dict: "a block of keys", list: "a list", str: "text", bool: "true or false"}
# `*` stands for every key of a block, and `?` marks what may be null or absent.
_KEYS: dict[str, dict[tuple[type, ...], str]] = {
    "run.json": {(list,): "tables asset_tables", (bool,): "promises_limits", (dict,): "verdicts? verdicts?.*.owed"},
    "scenario.json": {
        (dict,): "time tariff market ems groups groups.* agents agents.* agents.*.assets feeder? community?",
        (list,): "links outages",
        (str,): "time.start time.step time.zone market.mechanism agents.*.assets.*.type",
        _NUMBER: "time.days",
    },
    "summary.json": {
        (dict,): "agents agents.* fairness fairness.worse_off unserved_kwh service_not_given? feeder? risk?",
        _NUMBER: "total_cost alone_cost planned_cost saving? lower_bound? gap? planned_gap? rounds messages "
        "unmet_ev_kwh unserved_kwh.critical unserved_kwh.normal unserved_kwh.low "
        "service_not_given?.* risk?.* fairness.worse_off.* fairness.jain_index? "
        "agents.*.cost agents.*.alone_cost agents.*.planned_cost agents.*.planned_alone_cost agents.*.saving? "
        "feeder?.losses_kwh feeder?.steps_with_breach feeder?.steps_unsolved feeder?.lowest_voltage_pu? "
        "feeder?.highest_voltage_pu? feeder?.highest_loading?",
    },
}
# Those that every release has written: first times and text, then numbers.
_COLUMNS = {
    "schedules": ("time agent asset quantity", "value"),
    "inputs": ("time agent asset quantity", "value"),
    "units": ("time agent asset quantity unit", "value"),
    "trades": ("time seller buyer carrier", "link agreed_kw sent_kw received_kw price_per_kwh"),
    "orders": ("time carrier agent side", "quantity_kw filled_kw paid"),
    "prices": ("time kind name", "price_per_kwh"),
    "limit_charges": ("time limit agent", "draw_kw price_per_kwh"),
    "ledger": ("account counterparty item", "window amount"),
    "bills": ("agent item", "amount"),
    "rounds": ("", "window plan_cost lower_bound"),
    "windows": ("time", "window steps horizon rounds messages regret"),
    "accounts": ("agent", "planned_cost planned_lost alone_cost planned_alone_cost planned_alone_lost overrun"),
    "futures": ("agent", "window probability bill target neutral_risk risk_limit"),
    "feeder_steps": ("time", "loss_kw solved passed lowest_voltage_pu highest_voltage_pu highest_loading"),
    "feeder_buses": ("time bus", "voltage_pu breach"),
    "feeder_branches": ("time branch", "loading power_kw loss_kw breach"),
    "feeder_layout": ("kind name bus to_bus", ""),
}


def damage(stored: Stored, summary: Mapping[str, Any]) -> Iterator[str]:
    """In words, what no run writes. Only the first is meant to be taken, since later checks build on earlier ones."""
    for (file, kinds), data in zip(_KEYS.items(), (stored.manifest, stored.scenario, summary), strict=True):
        for kind, paths in kinds.items():
            for path in paths.split():
                yield from (f"in {file}, {fault}" for fault in _faults(data, path.split("."), kind, ""))
    if stored.scenario.get("feeder") is not None and summary.get("feeder") is None:
        yield "in summary.json, feeder is missing"
    for name in stored.scenario["agents"].keys() ^ summary["agents"].keys():
        yield f"only one of summary.json and scenario.json has the agent {name}"
    if "agent" in (accounts := stored.table("accounts")):
        for name in summary["agents"].keys() - set(accounts["agent"]):
            yield f"accounts.parquet lacks the agent {name}"
    for name in (name for name in _COLUMNS if name in stored.table_names):
        others, numbers = (columns.split() for columns in _COLUMNS[name])
        if (part := next(stored.parts(name), None)) is None:
            continue
        for column in (*others, *numbers):
            if column not in part:
                yield f"{name}.parquet lacks the column {column}"
            elif len(part) and column in numbers and not pd.api.types.is_numeric_dtype(part[column]):
                yield f"in {name}.parquet, the column {column} must hold numbers"
            elif len(part) and column == "time" and not isinstance(part[column].dtype, pd.DatetimeTZDtype):
                yield f"in {name}.parquet, the column time must hold times with a zone"


def _faults(data: Mapping[str, Any], path: list[str], kind: tuple[type, ...], above: str) -> Iterator[str]:
    first, *rest = path
    wanted = (dict,) if rest else kind
    for key in data if first == "*" else [first.removesuffix("?")]:
        if (value := data.get(key)) is None:
            if not first.endswith("?"):
                yield f"{above}{key} is missing"
        elif not isinstance(value, wanted):
            yield f"{above}{key} must be {_WORDS[wanted[0]]}"
        elif rest:
            yield from _faults(data[key], rest, kind, f"{above}{key}.")
