"""Seeded scenarios in which features meet, run under every mechanism and held against `central` and the audit.

    python benchmarks/mixed.py --seeds 500

The scenarios are small, so that many are affordable: two to five sites, and a day of four to eight steps.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridparley import InputError, Result, RunError, Scenario, run

NEGOTIATIONS = ("bilateral", "pool")
ORDER_MARKETS = ("auction", "continuous")
FEATURES = {"limit": 0.45, "feeder": 0.1, "outage": 0.35, "plant": 0.3, "free_links": 0.3, "risk": 0.08, "rivals": 0.06}
"""How likely a scenario is to have each."""
SHARING_RULES = ("market", "market", "market", "mid_market", "bill_sharing", "nash")
PROVED_GAP, MOST_ON_OFF_GAP, MOST_SERVICE_GAP = 0.001, 0.02, 0.01
MOST_EXTRA_TRADE = 0.1
"""As a share of the demand. Within the proved gap, plans differ a little in what they trade."""

Data = dict[str, Any]


def features_of(seed: int) -> set[str]:
    """Which features the scenario of this seed has."""
    draw = np.random.default_rng([seed, 0])
    return {name for name, odds in FEATURES.items() if draw.random() < odds}


def mixed_scenario(seed: int) -> Data:
    """The keys of a scenario file. Every site can balance alone, but a limit may leave no plan."""
    draw, features = np.random.default_rng([seed, 1]), features_of(seed)
    steps, names = int(draw.choice([4, 6, 8])), [f"site{number}" for number in range(draw.integers(2, 6))]
    buy = draw.uniform(0.18, 0.42, steps if draw.random() < 0.6 else 1).round(3)
    data: Data = {
        "version": 1,
        "seed": seed,
        "time": {"start": "2025-06-02", "step": f"{24 // steps}h", "zone": "UTC"},
        "tariff": {"buy_per_kwh": np.resize(buy, steps).tolist(), "sell_per_kwh": float(draw.choice([0, 0.05, 0.08]))},
        "market": {"sharing": str(draw.choice(SHARING_RULES)), "check_coalitions": False},
        "agents": {name: _site(draw, steps, features) for name in names},
    }
    if draw.random() < 0.2:
        data["tariff"]["peak_per_kw"] = 0.4
    pairs = [(names[draw.integers(number)], names[number]) for number in range(1, len(names))]
    pairs += [(names[0], names[-1])] if len(names) > 2 and (names[0], names[-1]) not in pairs else []
    data["links"] = [_link(draw, pair, "free_links" in features) for pair in pairs]
    if "plant" in features:
        _add_plant(draw, data, steps, pairs)
    if "limit" in features:
        members = sorted(map(str, draw.choice(names, draw.integers(1, len(names) + 1), replace=False)))
        data["groups"] = {"lane": {"members": members, "limit_kw": round(len(members) * draw.uniform(6, 20), 1)}}
        if (others := [name for name in names if name not in members]) and draw.random() < 0.3:
            data["groups"]["town"] = {"members": ["lane", others[0]], "limit_kw": 16 * (len(members) + 1)}
    if "feeder" in features:
        buses = {name: int(draw.integers(2, 12)) for name in names}
        limits = {"limits": True, "load_scale": 0.3, "highest_voltage_pu": round(draw.uniform(1.01, 1.03), 3)}
        data["feeder"] = {"network": "low-voltage", "buses": buses, **limits}
    if "outage" in features:
        first = int(draw.integers(steps - 2))
        start, end = (f"2025-06-02T{step * 24 // steps:02d}:00" for step in (first, first + draw.integers(1, 3)))
        data["outages"] = [{"start": start, "end": end, "announced": True}]
        if "limit" in features and draw.random() < 0.3:
            data["outages"][0]["group"] = "lane"
    if "risk" in features:
        data["risk"] = {"draws": 10, "scenarios": 2, "aversion": float(draw.choice([0, 0.3]))}
    if "rivals" in features:
        _add_rivals(draw, data, names)
    return data


def _series(draw: np.random.Generator, steps: int, lowest: float, highest: float) -> list[float]:
    return list(draw.uniform(lowest, highest, steps).round(1).tolist())


def _site(draw: np.random.Generator, steps: int, features: set[str]) -> Data:
    daylight = np.sin(np.pi * (np.arange(steps) + 0.5) / steps) ** 2
    priority = str(draw.choice(["critical", "normal", "low"]))
    store = {"capacity_kwh": int(draw.integers(15, 90)), "power_kw": int(draw.integers(4, 16))}
    drivers = {
        "type": "walk_in_charging",
        "retail_per_kwh": 0.59,
        "outlets": {"dc": {"count": 2, "power_kw": 22}},
        "classes": {"cars": {"arrivals_per_hour": _series(draw, steps, 0, 0.6), "energy_kwh": 20}},
    }
    choices = {
        "use": (0.8, {"type": "load", "priority": priority, "power_kw": _series(draw, steps, 1, 14)}),
        "sun": (0.55, {"type": "pv", "available_kw": (daylight * draw.uniform(10, 60)).round(1).tolist()}),
        "store": (0.4, {"type": "battery", **store, "wear_per_kwh": float(draw.choice([0, 0.02]))}),
        "cars": (0.1, {"type": "ev_fleet", "charger_kw": 11, "sessions": {"pattern": "work", "cars": 2}}),
        "plugs": (0.1, drivers),
        "ovens": (0.3 * ("outage" in features), {"type": "appliance", "count": 6, "power_kw": 0.7}),
    }
    assets = {name: asset for name, (odds, asset) in choices.items() if draw.random() < odds}
    return {"kind": "building", "connection_kw": int(draw.integers(32, 70)), "assets": assets}


def _link(draw: np.random.Generator, pair: Sequence[str], free: bool, carrier: str = "electricity") -> Data:
    link = {"between": list(pair), "carrier": carrier, "capacity_kw": int(draw.integers(5, 50))}
    lossy = {"efficiency": float(draw.choice([0.95, 0.98])), "fee_per_kwh": float(draw.choice([0, 0.02]))}
    return link if free else link | lossy


def _add_plant(draw: np.random.Generator, data: Data, steps: int, pairs: Sequence[tuple[str, str]]) -> None:
    """Heat demand at every site, pipes beside some lines, and up to three engines."""
    for agent in data["agents"].values():
        agent["assets"]["warmth"] = {"type": "load", "carrier": "heat", "power_kw": _series(draw, steps, 0, 14)}
        agent["assets"]["boiler"] = {"type": "boiler", "heat_kw": 15, "fuel_per_kwh": 0.1}
    for name in dict.fromkeys(draw.choice(list(data["agents"]), draw.integers(1, 4))):
        size = round(draw.uniform(1, 3), 1)
        outline = ((8, 0), (7, 9), (3, 5), (4, 0))
        data["agents"][name]["assets"]["engine"] = {
            "type": "chp",
            "corners": [{"electric_kw": power * size, "heat_kw": heat * size} for power, heat in outline],
            "cost_per_electric_kwh": round(draw.uniform(0.14, 0.26), 2),
            "cost_per_hour": round(draw.uniform(0.2, 0.8) * size, 2),
            "start_cost": round(draw.uniform(0, 2) * size, 1),
        }
    data["links"] += [_link(draw, pair, False, "heat") for pair in pairs if draw.random() < 0.6]


def _add_rivals(draw: np.random.Generator, data: Data, customers: Sequence[str]) -> None:
    """Two or three engines without demand of their own. They sell to the same sites, and cannot run below half load."""
    for number in range(draw.integers(2, 4)):
        size = int(draw.integers(12, 45))
        outline = ((1, 0), (0.85, 1), (0.5, 0.6), (0.55, 0))
        engine = {
            "type": "chp",
            "corners": [{"electric_kw": power * size, "heat_kw": heat * size} for power, heat in outline],
            "cost_per_electric_kwh": round(draw.uniform(0.12, 0.22), 2),
            "cost_per_hour": round(draw.uniform(0.02, 0.045) * size, 2),
            "start_cost": round(draw.uniform(0, 6), 1),
        }
        data["agents"][name := f"rival{number}"] = {"kind": "hub", "connection_kw": 80, "assets": {"engine": engine}}
        data["links"] += [_link(draw, (name, customer), False) for customer in customers[:2]]
        if "feeder" in data:
            data["feeder"]["buses"][name] = int(draw.integers(2, 12))


def _unserved_kwh(summary: Data) -> float:
    return float(sum(summary["unserved_kwh"].values()) + summary["unmet_ev_kwh"])


def _demand_kwh(result: Result, hours: float) -> float:
    """All that is taken, and all that is not given."""
    flows = result.schedules.query("quantity == 'electricity_kw' and asset != 'store'")["value"]
    return float(-flows.clip(upper=0).sum()) * hours + _unserved_kwh(result.summary)


def _faults_of_any(data: Data, result: Result) -> Iterator[str]:
    """What must hold under every mechanism."""
    summary = result.summary
    yield from (finding for check in summary["audit"]["checks"].values() for finding in check["findings"])
    if "feeder" in data and not summary["feeder"]["passed"] and not any("lack the" in w for w in summary["warnings"]):
        yield "the feeder's limits are broken"
    for outage in data.get("outages", ()):
        trades = result.trades
        during = trades[(trades["time"] >= f"{outage['start']}Z") & (trades["time"] < f"{outage['end']}Z")]
        if "group" not in outage and during["price_per_kwh"].max() > 2 * max(data["tariff"]["buy_per_kwh"]) + 1e-9:
            yield "energy in the outage costs more than twice the tariff"
        sent, got = (during.groupby(end)["sent_kw"].sum() for end in ("seller", "buyer"))
        for name in sent.index[sent.sub(got, fill_value=0)[sent.index] > 1e-3] if "group" not in outage else ():
            if name in summary["fairness"]["worse_off"] and len(got):
                yield f"{name} helps in the outage and loses"
    for name, agent in summary["agents"].items():
        if (risk := agent.get("risk")) and risk["risk"] > risk["neutral_risk"] * 1.001 + 1e-4:
            yield f"aversion raises the risk of {name}"


def check(seed: int, mechanisms: Sequence[str] = (*NEGOTIATIONS, *ORDER_MARKETS)) -> list[Data]:
    """A row for each run of this seed, with its `faults`. None runs where `central` finds that no plan exists."""
    data, features = mixed_scenario(seed), features_of(seed)
    scenario = Scenario.from_dict(data)
    try:
        central = run(scenario, mechanism="central", report=False, workers=1)
    except RunError as error:
        refused = "No plan holds" in str(error) or "finds no way" in str(error)
        return [{"seed": seed, "mechanism": "central", "no_plan": refused, "faults": [] if refused else [str(error)]}]
    rows = [{"seed": seed, "mechanism": "central", "faults": list(_faults_of_any(data, central))}]
    for mechanism in mechanisms:
        if "risk" in features and mechanism in ORDER_MARKETS:
            continue
        row: Data = {"seed": seed, "mechanism": mechanism}
        try:
            result = run(scenario, mechanism=mechanism, report=False, workers=1)
        except (RunError, InputError) as error:
            rows.append(row | {"faults": [str(error)]})
            continue
        row |= _against_central(data, central, result)
        row["faults"] = [*_faults_of_any(data, result), *_faults_against_central(data, row, central, result)]
        rows.append(row)
    return rows


def _against_central(data: Data, central: Result, result: Result) -> Data:
    ours, best, hours = result.summary, central.summary, int(data["time"]["step"].removesuffix("h"))
    assets = [asset["type"] for agent in data["agents"].values() for asset in agent["assets"].values()]
    scale = max(abs(best["planned_cost"]), abs(best["alone_cost"]), 1.0)
    extra_cost = ours["planned_cost"] - best["planned_cost"]
    short_kwh = [own["service_not_given"].get("end_short_kwh", 0.0) for own in (ours, best)]
    if abs(short_kwh[0] - short_kwh[1]) > 0.05:
        # A store that ends emptier lowers the bill, but saves nothing. It counts at the value that plans give it.
        extra_cost += result.table("accounts")["planned_lost"].sum() - central.table("accounts")["planned_lost"].sum()
    return {
        "on_off": "chp" in assets or "appliance" in assets,
        "same_service": abs(_unserved_kwh(ours) - _unserved_kwh(best)) < 0.05,
        "gap": extra_cost / scale,
        "proved_gap": ours["planned_gap"],
        "service_gap": (_unserved_kwh(ours) - _unserved_kwh(best)) / max(_demand_kwh(central, hours), 1.0),
        "extra_trade": float(result.trades["sent_kw"].sum() - central.trades["sent_kw"].sum())
        * hours
        / max(_demand_kwh(central, hours), 1.0),
        "rounds": ours["rounds"],
    }


def _faults_against_central(data: Data, row: Data, central: Result, result: Result) -> Iterator[str]:
    ours, best = result.summary, central.summary
    if data.get("risk", {}).get("aversion"):
        return  # each mechanism hedges around its own neutral prices, so their costs do not compare
    if row["same_service"] and row["gap"] < -PROVED_GAP:
        yield f"it is {-row['gap']:.2%} cheaper than central"
    if row["mechanism"] in ORDER_MARKETS:
        return
    if row["same_service"] and row["gap"] > (MOST_ON_OFF_GAP if row["on_off"] else 1.2 * PROVED_GAP):
        yield f"it is {row['gap']:.2%} dearer than central"
    if row["same_service"] and not row["on_off"] and row["extra_trade"] > MOST_EXTRA_TRADE:
        yield f"it trades {row['extra_trade']:.1%} of the demand more than central"
    if row["service_gap"] > MOST_SERVICE_GAP:
        yield f"it serves {row['service_gap']:.2%} less than central"
    if (shed_kwh := ours["unserved_kwh"]["critical"] - best["unserved_kwh"]["critical"]) > 1e-4 + 0.005 * best[
        "unserved_kwh"
    ]["critical"]:
        yield f"it sheds {shed_kwh:.3g} kWh more critical load than central"


def describe(rows: Sequence[Data]) -> Iterator[str]:
    """The lines of a Markdown table: the distribution of the distance from `central`, and of the rounds."""
    kinds: dict[tuple[str, bool], list[Data]] = defaultdict(list)
    for row in rows:
        if "gap" in row:
            kinds[row["mechanism"], row["on_off"]].append(row)
    yield "| Mechanism | On/off | Runs | Above `central`: median, 90%, most | Within 0.5% | Rounds: median, 90%, most |"
    yield "|---|---|---|---|---|---|"
    for (mechanism, on_off), own in sorted(kinds.items()):
        averse = [bool(mixed_scenario(row["seed"]).get("risk", {}).get("aversion")) for row in own]
        gaps = [row["gap"] for row, hedged in zip(own, averse, strict=True) if row["same_service"] and not hedged]
        spread = ", ".join(f"{gap:.2%}" for gap in np.quantile(gaps or [0], [0.5, 0.9, 1]))
        rounds = ", ".join(f"{count:.0f}" for count in np.quantile([row["rounds"] for row in own], [0.5, 0.9, 1]))
        near = f"{sum(gap <= 0.005 for gap in gaps)} of {len(gaps)}"
        yield f"| `{mechanism}` | {'yes' if on_off else 'no'} | {len(own)} | {spread} | {near} | {rounds} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=500, help="how many to run")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--rows", type=Path, help="a file to which each run is added, as a line of JSON")
    arguments, rows, started = parser.parse_args(), list[Data](), time.process_time()
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        rows += (own := check(seed))
        for row in own:
            for fault in row["faults"]:
                print(f"seed {seed}, {row['mechanism']}: {fault}", flush=True)
        if arguments.rows:
            with arguments.rows.open("a", encoding="utf-8") as file:
                file.writelines(json.dumps(row) + "\n" for row in own)
    print(*describe(rows), sep="\n")
    failed, no_plan = sum(bool(row["faults"]) for row in rows), sum(row.get("no_plan", False) for row in rows)
    print(f"{arguments.seeds} seeds, {no_plan} without a plan; {failed} of {len(rows)} runs failed.")
    print(f"CPU time: {time.process_time() - started:.0f} s")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
