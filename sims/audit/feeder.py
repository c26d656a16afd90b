"""The feeder's results against the meters, against its limits, and against the summary. The flow is not solved anew."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.arrays import Floats
from .evidence import Findings, Stored

_ROUNDING = 1e-6
_FLOW_ERROR_KW = 0.01
_BUNDLED = ("ieee33", "low-voltage")
"""Their loads and generators do not depend on the voltage."""
_EXTREMES = {"lowest_voltage_pu": "min", "highest_voltage_pu": "max", "highest_loading": "max"}


def audit_feeder(
    stored: Stored, summary: Mapping[str, Any], draws_kw: Mapping[str, Floats], findings: Findings
) -> None:
    """`draws_kw` is what each agent takes from the grid and from peers."""
    limits, figures = stored.scenario["feeder"], summary["feeder"]
    steps = stored.table("feeder_steps").set_index("time")

    def equal(what: str, value: Any, expected: Any) -> None:
        # A step whose flow has no solution holds NaN on both sides.
        sides = (np.nan_to_num(np.asarray(side, dtype=float), nan=-1.0) for side in (value, expected))
        findings.equal("limits", f"the feeder's results misreport {what}", *sides)

    equal("the steps", len(steps), findings.clock.steps)
    if "agents_kw" in steps and len(steps) == findings.clock.steps:
        equal("what the agents draw", steps["agents_kw"], np.sum(list(draws_kw.values()), axis=0))
    buses, branches = [], []
    at_place: dict[str, list[float]] = {key: [] for key in _EXTREMES}

    def note_place(key: str, names: pd.Series, values: pd.Series) -> None:
        at_place[key].append(values[names == figures.get(_place_key(key))].agg(_EXTREMES[key]))

    for part in stored.parts("feeder_buses"):
        voltage = part["voltage_pu"]
        outside = (voltage < limits["lowest_voltage_pu"] - _ROUNDING) | (
            voltage > limits["highest_voltage_pu"] + _ROUNDING
        )
        equal("a bus's breach", part["breach"], outside)
        for key in ("lowest_voltage_pu", "highest_voltage_pu"):
            note_place(key, part["bus"], voltage)
        buses.append(
            part.groupby("time").agg(low=("voltage_pu", "min"), high=("voltage_pu", "max"), bad=("breach", "any"))
        )
    for part in stored.parts("feeder_branches"):
        equal("a branch's breach", part["breach"], part["loading"] > limits["highest_loading"] + _ROUNDING)
        note_place("highest_loading", part["branch"], part["loading"])
        branches.append(
            part.groupby("time").agg(most=("loading", "max"), loss=("loss_kw", "sum"), bad=("breach", "any"))
        )
    bus, branch = (pd.concat(parts).reindex(steps.index) for parts in (buses, branches))
    for key, found in zip(_EXTREMES, (bus["low"], bus["high"], branch["most"]), strict=True):
        equal(key, steps[key], found)
        equal(f"the summary's {key}", figures[key], found.agg(_EXTREMES[key]))
        if _place_key(key) in figures:
            # Of places that tie, any may be named.
            equal(_place_key(key), pd.Series(at_place[key]).agg(_EXTREMES[key]), found.agg(_EXTREMES[key]))
    solved = steps["solved"]
    passed = solved & ~bus["bad"].eq(True) & ~branch["bad"].eq(True)
    equal("the losses", steps["loss_kw"][solved], branch["loss"][solved].fillna(0.0))
    equal("which steps pass", steps["passed"], passed)
    equal("whether it passed", figures["passed"], passed.all())
    equal("steps_with_breach", figures["steps_with_breach"], (~passed).sum())
    equal("steps_unsolved", figures["steps_unsolved"], (~solved).sum())
    equal("losses_kwh", figures["losses_kwh"], steps["loss_kw"].sum() * findings.clock.hours)
    steady = all(isinstance(limits.get(key), int | float) for key in ("load_scale", "generation_scale"))
    if steady and limits.get("network") in _BUNDLED and "feeder_layout" in stored.table_names:
        _audit_bus_balances(stored, draws_kw, findings)


def _place_key(key: str) -> str:
    return f"{key.removesuffix('_pu')}_at"


def _audit_bus_balances(stored: Stored, draws_kw: Mapping[str, Floats], findings: Findings) -> None:
    """What a bus keeps beyond its agents' draws is the network's own load. That is not stored, but it is steady."""
    layout, clock = stored.table("feeder_layout"), findings.clock
    branches, agents, sources = (layout[layout["kind"] == kind] for kind in ("branch", "agent", "source"))
    buses = pd.Index(pd.concat([branches["bus"], branches["to_bus"]]).unique())
    start, end = (buses.get_indexer(branches[key]) for key in ("bus", "to_bus"))
    kept_kw = np.zeros((len(buses), clock.steps))
    for part in stored.parts("feeder_branches"):
        branch, step = pd.Index(branches["name"]).get_indexer(part["branch"]), clock.steps_of(part["time"])
        np.add.at(kept_kw, (start[branch], step), -part["power_kw"].to_numpy())
        np.add.at(kept_kw, (end[branch], step), (part["power_kw"] - part["loss_kw"]).to_numpy())
    for name, bus in zip(agents["name"], agents["bus"], strict=True):
        kept_kw[buses.get_loc(bus)] -= draws_kw.get(name, 0.0)
    solved = ~np.isnan(kept_kw).any(axis=0)
    if solved.any():
        own_kw = kept_kw[~buses.isin(sources["bus"])][:, solved]
        what = "the feeder's results misreport a branch's power_kw, so that a bus does not balance"
        findings.at_most("balances", what, np.ptp(own_kw, axis=1), _FLOW_ERROR_KW)
