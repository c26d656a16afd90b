"""The summary, prices, transfers and the feeder are falsified, and files are damaged."""

import json

import pandas as pd
import pytest

from gridparley import load_result
from support.assets import audited, outage
from support.cli import gridparley
from support.scenarios import findings, link, site, small


@pytest.fixture(scope="module")
def sound():
    agents = {
        "farm": site(roof={"type": "pv", "available_kw": [2, 30, 30, 0]}),
        "shop": site(use={"type": "load", "power_kw": 9}),
        "idle": site(),
    }
    feeder = {"network": "low-voltage", "buses": {"farm": 11, "shop": 2, "idle": 3}}
    lane = {"lane": {"members": ["farm", "idle"], "limit_kw": 12}}
    return audited(small(agents, links=[link("farm", "shop")], groups=lane, feeder=feeder, outages=outage(0, 6)))


def edit_json(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def found_in(copy):
    return " ".join(findings(load_result(copy.folder).audit()))


@pytest.mark.parametrize(
    "key",
    [
        *("alone_cost", "saving", "planned_cost", "lower_bound", "gap", "planned_gap", "rounds", "unmet_ev_kwh"),
        *(
            "agents.shop.alone_cost",
            "agents.farm.saving",
            "unserved_kwh.normal",
            "service_not_given.unserved_normal_kwh",
        ),
        *("feeder.highest_voltage_pu", "feeder.losses_kwh", "feeder.steps_with_breach"),
    ],
)
def test_a_wrong_figure_in_the_summary_is_named(sound, tmp_path, key):
    copy, (*outer, last) = sound.save(tmp_path), key.split(".")

    def lower(data):
        for part in outer:
            data = data[part]
        data[last] -= 0.5

    edit_json(copy.folder / "summary.json", lower)
    assert last in found_in(copy)


@pytest.mark.parametrize(
    ("table", "rows", "column", "finding"),
    [
        ("schedules", "quantity == 'alone_buy_kw' and value > 0", "value", "not the bill of its meter alone"),
        ("windows", "window == 0", "regret", "lower_bound"),
        ("prices", "kind == 'trade'", "price_per_kwh", "not the mean of its trades"),
        ("prices", "kind == 'limit'", "price_per_kwh", "not its members' mean"),
        ("trades", "unbilled_per_kwh > 0", "price_per_kwh", "more than twice its highest tariff"),
        ("limit_charges", "price_per_kwh != 0", "draw_kw", "charged wrongly"),
        ("feeder_buses", "voltage_pu > 0", "voltage_pu", "voltage_pu"),
        ("feeder_branches", "loading > 0", "loss_kw", "the losses"),
        ("feeder_steps", "solved", "agents_kw", "what the agents draw"),
    ],
)
def test_a_wrong_value_in_a_table_is_found(sound, tmp_path, table, rows, column, finding):
    copy = sound.save(tmp_path)
    data = copy.table(table)
    data.loc[data.query(rows).index[0], column] += 0.5
    data.to_parquet(copy.folder / f"{table}.parquet")
    assert finding in found_in(copy)


@pytest.mark.parametrize(
    ("item", "account", "finding"),
    [
        ("make_whole", "@community", "not made whole by the rule"),
        ("sharing", "@community", "no sharing rule"),
        ("gift", "@community", "for no rule"),
        ("gift", "@nobody", "for no rule"),
        ("limit_rebate", "lane", "not shared equally"),
    ],
)
def test_a_transfer_that_adds_up_but_follows_no_rule_is_found(sound, tmp_path, item, account, finding):
    copy, amounts = sound.save(tmp_path), {"idle": 5.0, "shop": -5.0}
    rows = [
        (*pair, item, sign * amount, 0)
        for name, amount in amounts.items()
        for pair, sign in (((name, account), 1), ((account, name), -1))
    ]
    bills = [(name, item, amount) for name, amount in amounts.items()]
    for table, added in (("ledger", rows), ("bills", bills)):
        data = copy.table(table)
        pd.concat([data, pd.DataFrame(added, columns=data.columns)]).to_parquet(copy.folder / f"{table}.parquet")

    def book(summary):
        for name, amount in amounts.items():
            summary["agents"][name]["cost"] += amount
            summary["agents"][name]["planned_cost"] += amount

    edit_json(copy.folder / "summary.json", book)
    assert finding in found_in(copy)


DAMAGE = {
    "a list for a summary": lambda folder: (folder / "summary.json").write_text("[]"),
    "no agents": lambda folder: edit_json(folder / "summary.json", lambda data: data.pop("agents")),
    "text for a cost": lambda folder: edit_json(folder / "summary.json", lambda data: data.update(total_cost="much")),
    "no time": lambda folder: edit_json(folder / "scenario.json", lambda data: data.update(time=None)),
    "no tables": lambda folder: edit_json(folder / "run.json", lambda data: data.pop("tables")),
    "a table cut short": lambda folder: (folder / "ledger.parquet").write_bytes(b"PAR1"),
    "a table gone": lambda folder: (folder / "inputs.parquet").unlink(),
    "other columns": lambda folder: pd.DataFrame({"x": [1]}).to_parquet(folder / "schedules.parquet"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_result_gets_a_message(sound, tmp_path, damage):
    DAMAGE[damage](sound.save(tmp_path).folder)
    outcome = gridparley("audit", tmp_path)
    assert outcome.code == 2 and str(tmp_path) in outcome.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"feeder": None}, "in summary.json, feeder is missing"),
        ({"total_cost": "much"}, "in summary.json, total_cost must be a number"),
        ({"agents": []}, "in summary.json, agents must be a block of keys"),
        ("no time", "in scenario.json, time is missing"),
        ("a table cut short", "ledger.parquet is cut short"),
        ("a table gone", "inputs.parquet is missing"),
        ("other columns", "schedules.parquet lacks the column time"),
    ],
)
def test_the_message_names_the_damaged_file_and_the_remedy(sound, tmp_path, change, message):
    sound.save(tmp_path)
    if isinstance(change, dict):
        edit_json(tmp_path / "summary.json", lambda data: data.update(change))
    else:
        DAMAGE[change](tmp_path)
    said = " ".join(gridparley("audit", tmp_path).err.split())
    assert message in said and "run the scenario again" in said
