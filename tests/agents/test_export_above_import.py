"""Tariffs under which export earns more than the night's import costs, so that a battery swings all night."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from support.assets import audited
from support.scenarios import site, small

STORE = {"type": "battery", "capacity_kwh": 10, "power_kw": 5, "initial_soc": 0}


def home(buy, use_kw, step, days, **more):
    store = STORE | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    agents = {"home": site(20, use={"type": "load", "power_kw": use_kw}, store=store)}
    return small(agents, step=step, days=days, buy=buy, sell=0.15, **more)


def least_bill(buy, use_kw, hours):
    """The textbook model, with a binary for each step. Its columns are purchase, sale, charge, discharge and that."""
    one, none, sums = np.eye(len(buy)), np.zeros((len(buy),) * 2), np.tri(len(buy)) * hours
    rows = [
        LinearConstraint(np.hstack([one, -one, -one, one, none]), use_kw, use_kw),
        LinearConstraint(np.hstack([none, none, 0.95 * sums, -sums / 0.95, none]), 0, 10),
        LinearConstraint(np.hstack([one, none, none, none, -20 * one]), ub=0),
        LinearConstraint(np.hstack([none, one, none, none, 20 * one]), ub=20),
    ]
    cost = hours * np.concatenate([buy, np.repeat([-0.15, 0, 0, 0], len(buy))])
    whole, most = np.repeat([0, 0, 0, 0, 1], len(buy)), np.repeat([20, 20, 5, 5, 1], len(buy))
    return milp(cost, constraints=rows, integrality=whole, bounds=Bounds(0, most), options={"mip_rel_gap": 0}).fun


@pytest.mark.parametrize("mechanism", ["bilateral", "central"])
def test_a_week_is_solved_and_proved(mechanism):
    summary = audited(home({"daily": [0.07, 0.27, 0.27, 0.27]}, 0.5, "30min", 7), mechanism).summary
    assert summary["total_cost"] == pytest.approx(7 * 0.3325)
    assert summary["gap"] < 1e-6 and not summary["warnings"]


def test_a_peak_charge_that_joins_the_nights_leaves_no_gap():
    tariff = {"buy_per_kwh": {"daily": [0.07, 0.27, 0.27, 0.27]}, "sell_per_kwh": 0.15, "peak_per_kw": 0.3}
    summary = audited(home(None, 0.5, "30min", 7, tariff=tariff)).summary
    assert summary["total_cost"] == pytest.approx(7 * 0.3325 + 5.5 * 0.3)
    assert summary["gap"] < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_the_bill_is_that_of_the_textbook_model(seed):
    draw = np.random.default_rng(seed)
    buy = (np.tile([0.07] * 4 + [0.27] * 20, 2) + draw.uniform(0, 0.05, 48)).round(3)
    use_kw = draw.uniform(0.1, 2, 48).round(2)
    summary, least = audited(home(buy.tolist(), use_kw.tolist(), "1h", 2)).summary, least_bill(buy, use_kw, 1)
    assert summary["total_cost"] == pytest.approx(least, abs=1e-5)
    assert summary["lower_bound"] <= least + 1e-6
