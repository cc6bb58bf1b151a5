import numpy as np
import pandas as pd
import pytest

import pevframe
from outage_reference import Backup, solved
from small_studies import adding, failed_checks

CHEAP = {"name": "cheap", "p_max_mw": 100, "cost_per_mwh": 10}
DEAR = {"name": "dear", "p_max_mw": 100, "cost_per_mwh": 40, "reserve_rate_mw_per_h": 30}
"""It delivers 5 MW in ten minutes."""


def study(load, step="5min", units=(CHEAP, DEAR), plugins=None, **frp):
    steps = len(next(iter(load.values())) if isinstance(load, dict) else load)
    return {
        "time": {"start": "2026-01-13", "step": step, "steps": steps},
        "local_plugins": [Backup],
        "plugins": {"load": {"series": load}, "thermal": {"units": list(units)}, "frp": frp}
        | (plugins or {}),
    }


def needs(results, area=""):
    return [list(results[f"frp.{name}{area}.requirement"].values) for name in ("fru", "frd")]


def test_the_requirement_is_the_change_of_net_load_plus_uncertainty():
    wind = {"renewables": {"series": [10, 10, 5, 30]}}
    plan = study([60, 70, 80, 70], plugins=wind, uncertainty_mw=4, net_load_after_mw=[45])
    # Net load is 50, 60, 75, 40, and then stays at 45.
    assert needs(solved(plan)) == [[29, 0, 0, 9], [0, 24, 34, 0]]


def test_a_step_longer_than_the_look_ahead_counts_that_part_of_its_change():
    up, down = needs(solved(study([30, 90, 60], step="1h")))
    assert (up, down) == (pytest.approx([10, 0, 0], abs=1e-4), pytest.approx([0, 5, 0], abs=1e-4))


def test_uncertainty_may_differ_by_step_and_direction():
    plan = study([50, 50], uncertainty_mw={"down": [1, 2], "Up": [3, 4]})
    assert needs(solved(plan)) == [[3, 4], [1, 2]]


def test_past_errors_give_each_direction_its_own_quantile():
    errors = list(np.random.default_rng(0).permutation(np.arange(-29.0, 71.0)) / 10)
    # 90 of the 100 errors are at most 6.0, and 90 are at least -1.9.
    assert needs(solved(study([50], errors=errors, confidence=0.9))) == [[6.0], [1.9]]


def test_errors_by_hour_follow_the_local_clock():
    times = pd.date_range("2025-07-01", periods=72, freq="h", tz="Europe/Berlin")
    errors = pd.Series(times.hour * 1.0, times)
    plan = study([50, 50, 50], step="1h", errors=errors, errors_by_hour=True)
    plan["time"] |= {"start": "2026-01-13 07:00", "zone": "Europe/Berlin"}
    assert needs(solved(plan))[0] == [7, 8, 9]


def test_the_price_is_the_opportunity_cost_of_holding_back_the_cheap_unit():
    results = solved(study([100], step="1h", uncertainty_mw={"up": [15], "down": [0]}))
    assert results["thermal.output"].values[0] == pytest.approx([90, 10])
    assert results["frp.fru.price"].item() == pytest.approx(30)


@pytest.mark.parametrize(
    ("terms", "missing_mw", "cost", "price"),
    [
        ({"shortfall_price": 12}, 10, 1000 + 120, 12),
        ({"demand_curve": [{"mw": 4, "price": 5}]}, 4, 1000 + 20 + 180, 30),
        ({"demand_curve": [{"mw": 4, "price": 5}], "shortfall_price": 20}, 10, 1000 + 140, 20),
    ],
)
def test_ramping_that_is_dearer_than_the_demand_curve_is_not_bought(terms, missing_mw, cost, price):
    results = solved(study([100], step="1h", uncertainty_mw={"up": [15], "down": [0]}, **terms))
    assert results.metrics["ramp_shortfall_mwh"] == pytest.approx(missing_mw)
    assert (results.objective, results["frp.fru.price"].item()) == pytest.approx((cost, price))


def test_a_firm_requirement_out_of_reach_is_named():
    with pytest.raises(pevframe.InfeasibleError, match=r"frp\.fru"):
        pevframe.run(study([100], uncertainty_mw={"up": [150], "down": [0]}))


def test_a_zone_meets_its_own_requirement_even_above_that_of_the_system():
    units = [CHEAP | {"bus": "north"}, DEAR | {"bus": "south"}]
    zones = {"N": {"buses": ["north"], "uncertainty_mw": 2}}
    load = {"north": [40, 48], "south": [60, 52]}
    results = solved(study(load, "10min", units, zones=zones))
    assert needs(results) == [[0, 0], [0, 0]]
    assert needs(results, ".N") == [[10, 2], [0, 2]]
    assert results["thermal.output"].sel(unit="cheap").values == pytest.approx([90, 98])


@pytest.mark.parametrize(
    "provider",
    [
        {"backup": {"tiers": {"spare": {"limit_mw": 6}}}},
        {"storage": {"units": [{"name": "s", "power_mw": 50, "energy_mwh": 1, "initial_mwh": 1}]}},
    ],
)
def test_other_resources_serve_the_product_for_as_long_as_it_lasts(provider):
    plan = study([100], step="1h", plugins=provider, uncertainty_mw={"up": [15], "down": [0]})
    assert solved(plan).objective == pytest.approx(1000 + 30 * (15 - 5 - 6))


def test_a_session_fleet_serves_the_product_by_pausing():
    cars = [
        {"id": "lot", "arrival": "2026-01-13 00:00", "departure": "2026-01-13 02:00"}
        | {"energy_kwh": 6000, "max_kw": 6000}
    ]
    fleet = {"fleet": {"sessions": cars, "charging": "immediate", "reserve": True}}
    uncertain = {"up": [16, 0], "down": [0, 0]}
    results = solved(study([94, 100], "1h", plugins=fleet, uncertainty_mw=uncertain))
    assert results["fleet.interruption.fru"].values[0].sum() == pytest.approx(6)
    assert results.objective == pytest.approx(2000 + 30 * (16 - 5 - 6))


def test_reserves_and_ramping_share_a_units_headroom_and_its_rate():
    products = {
        "regulating": {"requirement_mw": 2, "response_h": 1 / 12},
        "spinning": {"requirement_mw": 6, "response_h": 1 / 6, "also_counts": ["regulating"]},
        "supplemental": {"requirement_mw": 16, "response_h": 0.5}
        | {"also_counts": ["regulating", "spinning"]},
    }
    plan = study([100], "1h", plugins={"reserves": {"products": products}}, uncertainty_mw=3)
    # Within ten minutes 6 + 3 MW are due, of which `dear` gives 5; within thirty, 19 and 15.
    assert solved(plan).objective == pytest.approx(1000 + 30 * 4)


def test_a_rolling_window_looks_beyond_its_own_end():
    rolling = {"rolling": {"window_h": 2, "look_ahead_h": 0}}
    results = pevframe.run(study([30, 30, 90, 60], "1h", plugins=rolling, response_h=1))
    assert needs(results) == [[0, 60, 0, 0], [0, 0, 30, 0]]
    assert results["thermal.reserve.fru"].sum("unit").values == pytest.approx([0, 60, 0, 0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"zones": {"X": {}}}, "no zone 'X'"),
        ({"zones": {"X": {"buses": ["nowhere"]}}}, "no bus 'nowhere'"),
        ({"uncertainty_mw": {"up": [1]}}, "`up` and `down`"),
        ({"uncertainty_mw": -1}, "at least 0"),
        ({"errors": {"a": [1, 2], "b": [3, 4]}}, "takes one"),
        ({"demand_curve": [{"mw": 1, "price": 9}], "shortfall_price": 2}, "must not fall"),
        ({"providers": ["termal"]}, "none of these"),
    ],
)
def test_settings_without_meaning_are_refused(options, words):
    with pytest.raises(pevframe.InputError, match=words):
        pevframe.run(study([50], **options))


@pytest.fixture(scope="module")
def audited():
    changes = {
        "plugins.frp.demand_curve": [{"mw": 1, "price": 1}],
        "plugins.frp.fleet.degradation_cost": 1,
        "plugins.grid": False,
    }
    job = pevframe.Job("frp", variant="chain", changes=changes)
    return job, job.proceed()


@pytest.mark.parametrize(
    ("table", "change", "check"),
    [
        ("thermal.reserve.fru", -1, "frp.fru"),
        ("thermal.reserve.frd", 1, "frp.frd.surplus"),
        ("frp.fru.requirement", -1, "frp.fru.requirement"),
        ("frp.fru.shortfall", 2, "frp.fru.shortfall"),
        ("frp.fru.shortfall", -0.5, "costs.frp.shortfall"),
        ("frp.fleet_power", 1, "frp.fleet_power"),
        ("frp.fleet_charge", 9, "frp.fleet_chargers"),
        ("frp.v2g.fru", 9, "frp.fleet_up_room"),
        ("frp.fleet_power", -20, "frp.fleet_down_room"),
        ("frp.fleet_gained", 1, "frp.fleet_energy"),
        ("frp.v2g.fru", 900, "frp.fleet_spare_energy"),
        ("frp.fleet_charge", 900, "frp.fleet_battery_room"),
        ("frp.fleet_discharge", 1, "frp.fleet_recharge"),
        ("frp.fleet_discharge", 1, "costs.frp.fleet_wear"),
    ],
)
def test_the_audit_sees_a_corrupted_result(audited, table, change, check):
    assert check in failed_checks(*audited, adding(table, change))
