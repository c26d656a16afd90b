"""Where limits, outages, on/off plant and ties meet. Every expected value is worked out by hand."""

import runpy

import pytest
from pytest import approx

from gridparley import RunError, compare
from gridparley.sims.results.realised import savings
from support.assets import audited, outage
from support.cli import gridparley
from support.scenarios import link, site, small
from support.shared import ROOT

NEGOTIATIONS = ["central", "bilateral", "pool"]
DRIVERS = {
    "type": "walk_in_charging",
    "retail_per_kwh": 0.59,
    "outlets": {"dc": {"count": 2, "power_kw": 22}},
    "classes": {"cars": {"arrivals_per_hour": 1, "energy_kwh": 20}},
}


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def load(power_kw, priority="normal"):
    return {"type": "load", "power_kw": power_kw, "priority": priority}


def pv(available_kw):
    return {"type": "pv", "available_kw": available_kw}


def battery(capacity_kwh, power_kw, **more):
    return {"type": "battery", "capacity_kwh": capacity_kwh, "power_kw": power_kw, **more}


@pytest.mark.parametrize("mechanism", [*NEGOTIATIONS, "auction", "continuous"])
@pytest.mark.parametrize("sell", [0.08, 0])
def test_only_what_is_worth_sending_is_traded(mechanism, sell):
    agents = {"garage": site(roof=pv([0, 4, 30, 0])), "flats": site(use=load(5)), "shops": site(use=load(4))}
    links = [link("garage", "flats", 25), link("garage", "shops", 25), link("flats", "shops", 25)]
    result = audited(small(agents, sell=sell, links=links), mechanism)
    assert result.trades["sent_kw"].sum() == approx(4 + 9, rel=0.02)


@pytest.mark.parametrize("mechanism", ["auction", "continuous"])
def test_an_order_market_sells_no_more_than_a_limit_lets_out(mechanism):
    agents = {"farm": site(10, roof=pv([0, 40, 40, 0])), "shop": site(50, use=load(25))}
    lane = {"lane": {"members": ["farm"], "limit_kw": 10}}
    summary = audited(small(agents, sell=0.05, links=[link("farm", "shop", 30)], groups=lane), mechanism).summary
    assert summary["total_cost"] == approx((25 * 24 - 10 * 12) * 0.3)


@pytest.mark.parametrize("mechanism", NEGOTIATIONS)
def test_an_island_behind_a_limit_gets_all_that_the_limit_allows(mechanism):
    agents = {
        "farm": site(20, roof=pv(11), store=battery(40, 14)),
        "shop": site(use=load(9)),
        "barn": site(roof=pv(13)),
    }
    links, lane = [link("farm", "shop"), link("shop", "barn")], {"lane": {"members": ["barn", "farm"], "limit_kw": 7}}
    summary = audited(small(agents, links=links, groups=lane, outages=outage(0, 6)), mechanism).summary
    assert summary["unserved_kwh"]["normal"] == approx(2 * 6, abs=0.01)
    assert summary["total_cost"] == approx(2 * 18 * 0.3, rel=2e-3)


@pytest.mark.parametrize("mechanism", ["central", "bilateral", slow("auction")])
def test_a_limit_that_no_plan_holds_is_named(mechanism):
    agents = {"a": site(use=load(9)), "b": site(use=load(1))}
    scenario = small(agents, links=[link("a", "b")], groups={"lane": {"members": ["a"], "limit_kw": 7}})
    with pytest.raises(RunError, match=r"(?i)no plan holds the limits of lane\. .*Raise limit_kw"):
        audited(scenario, mechanism)


@pytest.mark.parametrize("mechanism", ["central", "bilateral", slow("pool")])
def test_no_sliver_of_critical_load_is_shed_to_run_one_more_oven(mechanism):
    """Of the 7.95 kW, the clinic needs 2. A third oven of 2 kW would lack only 0.05."""
    ovens = {"type": "appliance", "count": 5, "power_kw": 2}
    agents = {"hub": site(sun=pv(7.95)), "clinic": site(use=load(2, "critical")), "homes": site(ovens=ovens)}
    scenario = small(agents, links=[link("hub", "clinic"), link("hub", "homes")], outages=outage(6, 12))
    assert audited(scenario, mechanism).summary["unserved_kwh"] == approx(
        {"critical": 0, "normal": 0, "low": 3 * 2 * 6}
    )


def station_in_outage(wear_per_kwh=0.0, **market):
    store = battery(40, 10, charge_efficiency=1, discharge_efficiency=1, wear_per_kwh=wear_per_kwh)
    agents = {"barn": site(store=store), "station": site(kind="charging_operator", plugs=DRIVERS), "idle": site()}
    links = [link("barn", "station"), link("barn", "idle")]
    return small(agents, links=links, outages=outage(12, 18), market={"check_coalitions": False, **market})


@pytest.mark.parametrize("mechanism", NEGOTIATIONS)
def test_help_in_an_outage_costs_twice_the_tariff_and_all_unmet_demand_shows(mechanism):
    summary = audited(station_in_outage(), mechanism).summary
    assert summary["agents"]["station"]["cost"] == approx(20 * 18 * 0.3 + 40 * 0.6, abs=0.1)
    assert summary["unmet_ev_kwh"] == summary["service_not_given"]["unmet_walk_in_kwh"] == approx(80, abs=0.01)


@pytest.mark.parametrize("mechanism", ["bilateral", "auction", "continuous"])
def test_a_neighbours_critical_load_comes_before_ones_own_normal_load(mechanism):
    agents = {"a": site(roof=pv(5), use=load(5)), "b": site(use=load(3, "critical"))}
    scenario = small(agents, links=[link("a", "b", 30, efficiency=0.95)], outages=outage(12, 18))
    summary = audited(scenario, mechanism).summary
    assert summary["unserved_kwh"] == approx({"critical": 0, "normal": 18 / 0.95, "low": 0}, abs=0.02)


def test_a_site_that_passes_help_on_pays_only_for_what_it_keeps():
    agents = {"a": site(roof=pv(4)), "b": site(use=load(3)), "c": site(use=load(2.7, priority="critical"))}
    links = [link(*pair, 30, efficiency=0.9) for pair in ("ab", "bc")]
    result = audited(small(agents, links=links, outages=outage(0, 24)), "central")
    # a sends 4 kW. Of the 3.6 that arrive, b passes 3 on and keeps 0.6, which is 0.6 / 0.9 as sent.
    costs = {name: own["cost"] for name, own in result.summary["agents"].items()}
    assert costs["b"] == approx(24 * 0.6 / 0.9 * 0.6) and costs["a"] == approx(-24 * 4 * 0.6)


@pytest.mark.parametrize("mechanism", ["bilateral", slow("pool")])
def test_the_market_goes_to_the_engine_that_fits_it(mechanism):
    """The large engine is the cheaper by the kWh, but cannot run as low as the 15 kW that are wanted."""

    def engine(size_kw, cost_per_kwh):
        corners = [(size_kw, 0), (size_kw, 1), (size_kw / 2, 1), (size_kw / 2, 0)]
        corners = [{"electric_kw": power, "heat_kw": heat} for power, heat in corners]
        return site(80, "hub", engine={"type": "chp", "corners": corners, "cost_per_electric_kwh": cost_per_kwh})

    agents = {"large": engine(44, 0.18), "small": engine(24, 0.2), "flats": site(use=load(15))}
    scenario = small(
        agents, sell=0.07, links=[link(name, "flats", 30, fee_per_kwh=0.001) for name in ("large", "small")]
    )
    assert audited(scenario, mechanism).summary["total_cost"] == approx(24 * 15 * 0.201, rel=0.002)


@pytest.mark.parametrize("mechanism", ["central", slow("bilateral")])
def test_only_the_limit_at_fault_is_named(mechanism):
    groups = {"lane": {"members": ["a"], "limit_kw": 30}, "town": {"members": ["lane", "b"], "limit_kw": 12}}
    scenario = small({"a": site(use=load(11)), "b": site(use=load(2))}, groups=groups)
    advice = "The nearest is up to 1 kW over" if mechanism == "central" else "Prices kept growing"
    with pytest.raises(RunError, match=f"limits of town. {advice}"):
        audited(scenario, mechanism)


def test_a_future_that_the_connection_cannot_supply_is_named():
    risk = {"futures": [{"probability": 0.5}, {"probability": 0.5, "power_kw": {"b.use": 90}}]}
    warnings = audited(small({"b": site(40, use=load(6))}, risk=risk)).summary["warnings"]
    assert any("b cannot balance in some of its futures, by up to 50 kW" in text for text in warnings)


def test_scarcity_can_be_billed():
    summary = audited(station_in_outage(bill_scarcity=True)).summary
    assert summary["agents"]["station"]["cost"] == approx(108 + 40 * 30 * 0.59)


@pytest.mark.parametrize("sharing", ["market", "mid_market", "supply_demand_ratio", "bill_sharing", "nash", "shapley"])
def test_a_helper_whose_cost_is_above_the_cap_loses_nothing(sharing):
    summary = audited(station_in_outage(wear_per_kwh=1.0, sharing=sharing)).summary
    assert summary["total_cost"] > summary["alone_cost"] + 40 * 1.3 - 1e-6
    assert summary["agents"]["barn"]["cost"] <= 1e-6


@pytest.mark.parametrize("control", [{}, {"control": "schedule", "balancing": False}])
@pytest.mark.parametrize("mechanism", ["bilateral", slow("pool"), "auction"])
def test_a_limit_on_voltage_turns_no_driver_away(mechanism, control):
    plugs = DRIVERS | {"forecast_kw": 10}
    agents = {"barn": site(150, roof=pv([0, 120, 120, 0])), "station": site(60, "charging_operator", plugs=plugs)}
    feeder = {"network": "low-voltage", "buses": {"barn": 11, "station": 2}, "limits": True, "load_scale": 0.3}
    feeder["highest_voltage_pu"] = 1.03
    scenario = small(agents, links=[link("barn", "station", 50)], feeder=feeder, ems=control)
    summary = audited(scenario, mechanism).summary
    assert summary["feeder"]["passed"] and summary["unmet_ev_kwh"] == 0


@pytest.mark.parametrize("mechanism", NEGOTIATIONS)
def test_a_limit_on_export_two_levels_up_turns_no_driver_away(mechanism):
    plugs = DRIVERS | {"forecast_kw": 10}
    agents = {"barn": site(150, roof=pv([0, 120, 120, 0])), "station": site(60, "charging_operator", plugs=plugs)}
    groups = {"lane": {"members": ["barn", "station"], "limit_kw": 200}, "town": {"members": ["lane"], "limit_kw": 60}}
    ems = {"control": "schedule", "balancing": False}
    summary = audited(small(agents, links=[link("barn", "station", 50)], groups=groups, ems=ems), mechanism).summary
    assert summary["unmet_ev_kwh"] == 0


def test_a_bill_that_falls_with_the_service_is_no_saving():
    agents = {"station": site(kind="charging_operator", plugs=DRIVERS)}
    scenario = small(agents, groups={"lane": {"members": ["station"], "limit_kw": 15}})
    result = audited(scenario)
    assert result.summary["alone_cost"] - result.summary["total_cost"] == approx(5 * 24 * 0.3)
    assert result.summary["saving"] is None and result.summary["agents"]["station"]["saving"] is None
    assert compare(scenario, ["central"], workers=1).summary["mechanisms"]["central"]["saving"] is None
    assert "less service" in gridparley("run", result.folder / "scenario.json", "--out", result.folder / "again").out


@pytest.mark.parametrize(
    "seed", [1, 3, 5, *map(slow, [*range(6, 20), 44, 53, 71, 108, 178, 244, 276, 384, 404, 429, 436, 443])]
)
def test_mixed_scenarios_agree_with_central_and_the_audit(seed):
    rows = runpy.run_path(str(ROOT / "benchmarks" / "mixed.py"))["check"](seed)
    assert len(rows) >= 3 and [fault for row in rows for fault in row["faults"]] == []


@pytest.mark.parametrize("seed", [56, slow(308)], ids=["nobody pays anything", "hedging at a pool's two prices"])
def test_a_pool_proves_its_gap_in_good_time(seed):
    _, pool = runpy.run_path(str(ROOT / "benchmarks" / "mixed.py"))["check"](seed, ["pool"])
    assert pool["proved_gap"] <= 0.001 and pool["rounds"] < 500


def test_less_service_is_no_realised_saving_either():
    agents = {"station": site(kind="charging_operator", plugs=DRIVERS)}
    groups = {"lane": {"members": ["station"], "limit_kw": 15}}
    summary = audited(small(agents, groups=groups, forecast={"method": "persistence"})).summary
    assert summary["total_cost"] < summary["uncontrolled_cost"]
    assert [row.saving for row in savings(summary)] == [None, approx(0)]
