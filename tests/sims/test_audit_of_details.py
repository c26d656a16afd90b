"""Orders, futures, capped prices, the feeder's places and the lists of losers are falsified."""

import json
from functools import cache

import pytest

from gridparley import load_result, run
from support.assets import outage
from support.scenarios import findings, link, site, small

FEEDER = {"network": "low-voltage", "buses": {"farm": 11, "shop": 2}}
RUNS = {
    "short": {"feeder": FEEDER, "outages": outage(0, 6), "market": {"mechanism": "bilateral"}},
    "auction": {"market": {"mechanism": "auction"}},
    "risk": {"risk": {"draws": 4, "scenarios": 2}},
    "unfair": {"market": {"sharing": "bill_sharing", "make_whole": False}},
}


@cache
def sound(name):
    agents = {
        "farm": site(roof={"type": "pv", "available_kw": [2, 9, 9, 0]}),
        "shop": site(use={"type": "load", "power_kw": 9}),
    }
    changes = {f"market.{key}": value for key, value in RUNS[name].get("market", {}).items()}
    keys = {key: value for key, value in RUNS[name].items() if key != "market"}
    result = run(small(agents, links=[link("farm", "shop")], **keys).with_changes(changes), report=False)
    assert result.summary["audit"]["passed"]
    return result


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("short", "service_not_given", None),
        ("short", "feeder.highest_voltage_at", "14"),
        ("short", "feeder.lowest_voltage_at", "0"),
        ("short", "feeder.highest_loading_at", "nowhere"),
        ("short", "fairness.served_more", []),
        ("short", "fairness.served_less", ["shop"]),
        ("unfair", "fairness.worse_off", {}),
        ("auction", "fairness.worse_off", {"shop": 1.0}),
        ("auction", "fairness.jain_index", 0.1),
        ("risk", "risk.risk", 99.0),
        ("risk", "agents.shop.risk.expected_cost", 0.0),
    ],
)
def test_a_wrong_detail_of_the_summary_is_named(tmp_path, name, key, value):
    summary = block = sound(name).save(tmp_path).summary
    *outer, last = key.split(".")
    for part in outer:
        block = block[part]
    block[last] = value
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    assert last in " ".join(findings(load_result(tmp_path).audit()))


@pytest.mark.parametrize(
    ("name", "table", "column", "factor", "finding"),
    [
        ("short", "trades", "unbilled_per_kwh", 0, "no unbilled_per_kwh"),
        ("short", "trades", "unbilled_per_kwh", -1, "not at the cap"),
        ("short", "feeder_branches", "power_kw", 3, "a bus does not balance"),
        ("auction", "orders", "paid", 3, "what orders paid"),
        ("auction", "orders", "filled_kw", 0.5, "filled orders are not its trades"),
        ("auction", "orders", "quantity_kw", 0.5, "beyond its quantity"),
        ("risk", "futures", "bill", 0.5, "expected_cost"),
        ("risk", "futures", "probability", 0.5, "do not add up to 1"),
    ],
)
def test_a_scaled_column_is_found(tmp_path, name, table, column, factor, finding):
    data = sound(name).save(tmp_path).table(table)
    data.assign(**{column: data[column] * factor}).to_parquet(tmp_path / f"{table}.parquet")
    assert finding in " ".join(findings(load_result(tmp_path).audit()))
