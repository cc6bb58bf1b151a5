import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pevframe
from pevframe import InfeasibleError, InputError, Job
from small_studies import adding, failed_checks


def study(load, prices, *, step="1h", more=None, inflow=None, **plant):
    """One hydro plant beside a market, from which the rest of the load is bought."""
    return {
        "time": {"start": "2026-01-13", "step": step, "steps": len(prices)},
        "plugins": {
            "load": {"series": load},
            "market": {"prices": prices, "sell_limit_mw": 0},
            "hydro": {"plants": [{"name": "dam", "p_max_mw": 10} | plant], "inflow": inflow},
            **(more or {}),
        },
        "solver": {"gap": 0},
    }


def column(results, table):
    return pytest.approx(results[f"hydro.{table}"].values.ravel().tolist(), abs=1e-6)


def reserve(**products):
    return {"reserves": {"products": products}}


def test_run_of_river_generates_its_inflow_and_spills_what_the_turbine_cannot_take():
    results = pevframe.run(study(20, [5, 50], inflow=[14, 4], spillage_cost=1))
    assert column(results, "generation") == [10, 4]
    assert results.objective == pytest.approx(10 * 5 + 16 * 50 + 4)
    assert results.metrics["hydro_spilled_mwh"] == pytest.approx(4)


@pytest.mark.parametrize(("step", "levels"), [("1h", [5, 0]), ("30min", [2.5, 0])])
def test_a_reservoir_keeps_its_water_for_the_dear_step(step, levels):
    results = pevframe.run(study(20, [5, 50], step=step, inflow_mw=5, storage_mwh=9, initial_mwh=0))
    assert column(results, "generation") == [0, 10]
    assert column(results, "level") == levels


def test_without_an_initial_level_the_start_is_free_and_the_end_no_lower():
    results = pevframe.run(study(20, [50, 5], inflow_mw=4, storage_mwh=100))
    assert column(results, "generation") == [8, 0]


def test_the_least_release_flows_even_when_it_is_worth_little():
    dam = {"inflow_mw": 5, "storage_mwh": 9, "initial_mwh": 0, "min_release_mw": 2}
    assert column(pevframe.run(study(20, [5, 50], **dam)), "generation") == [2, 8]


PUMPED = {"storage_mwh": 100, "initial_mwh": 0, "pump_mw": 10, "pump_efficiency": 0.8}


@pytest.mark.parametrize(("dear", "power"), [(13, [-10, 8]), (12, [0, 0])])
def test_pumping_pays_only_if_the_spread_covers_the_round_trip(dear, power):
    assert column(pevframe.run(study(20, [10, dear], **PUMPED)), "power") == power


def test_a_unit_does_not_pump_and_generate_at_once():
    up = reserve(spin={"requirement_mw": 15})
    with pytest.raises(InfeasibleError):
        pevframe.run(study(20, [10], more=up, **PUMPED))
    assert column(pevframe.run(study(20, [10], more=up, count=2, **PUMPED)), "on") == [2]


def test_a_pump_gives_upward_reserve_down_to_its_minimum():
    up = reserve(spin={"requirement_mw": 4, "shortfall_price": 1000})
    results = pevframe.run(study(20, [10], more=up, **PUMPED | {"p_max_mw": 0, "pump_min_mw": 3}))
    assert column(results, "pumping") == [7]


def test_upward_reserve_needs_the_water_that_would_sustain_it():
    up = reserve(spin={"requirement_mw": 10, "duration_h": 2, "shortfall_price": 1})
    results = pevframe.run(study(0, [1], more=up, storage_mwh=50, initial_mwh=7, min_mwh=1))
    assert column(results, "reserve.spin") == [3]


def test_run_of_river_holds_upward_reserve_by_spilling():
    up = reserve(spin={"requirement_mw": 2, "duration_h": 4})
    assert column(pevframe.run(study(20, [50], more=up, inflow_mw=6)), "generation") == [4]


def test_a_scenario_s_inflow_is_used_only_within_the_awards():
    dry = {"stochastic": {"uncertain": {"hydro": {"series": {"dry": [2], "wet": [8]}}}}}
    results = pevframe.run(study(20, [10], more=dry, inflow_mw=5))
    assert results.objective == pytest.approx((18 + 15) / 2 * 10)
    assert results.metrics["hydro_generated_mwh"] == pytest.approx(3.5)


@settings(max_examples=3)
@given(prices=st.lists(st.integers(1, 60), min_size=4, max_size=4), inflow=st.integers(0, 9))
@pytest.mark.slow
def test_a_cluster_costs_the_same_as_its_units_when_they_act_alike(prices, inflow):
    """Against prices alone, with a load that never binds, units have no reason to differ."""
    unit = PUMPED | {"storage_mwh": 12, "inflow_mw": inflow, "cost_per_mwh": 2, "pump_mw": 0}
    cluster = study(100, prices, count=3, **unit)
    units = copy.deepcopy(cluster)
    units["plugins"]["hydro"]["plants"] = [{"name": n, "p_max_mw": 10} | unit for n in "abc"]
    assert pevframe.run(cluster).objective == pytest.approx(pevframe.run(units).objective)


@pytest.mark.parametrize("ends", [{"initial_mwh": 5, "final_mwh": 20}, {"initial_mwh": None}])
@pytest.mark.slow
def test_levels_carry_across_windows_and_the_last_reaches_the_final_level(ends):
    whole = study(20, [30, 5, 40, 8, 50, 20], **PUMPED | {"inflow_mw": 1} | ends)
    single = pevframe.run(whole).objective
    far, near = ({"plugins.rolling": {"window_h": 2, "look_ahead_h": h}} for h in (4, 0))
    assert pevframe.run(whole, changes=far).objective == pytest.approx(single)
    assert pevframe.run(whole, changes=near).objective >= single - 1e-6


def test_a_window_does_not_empty_the_reservoir_for_want_of_foresight():
    rolling = {"rolling": {"window_h": 1, "look_ahead_h": 0}}
    dam = {"storage_mwh": 50, "initial_mwh": 12, "final_mwh": 0}
    assert column(pevframe.run(study(20, [9, 9, 9], more=rolling, **dam)), "level") == [8, 4, 0]


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        ({"p_max_mw": -1}, "p_max_mw"),
        ({"p_min_mw": 11}, "p_min_mw.*above p_max_mw"),
        ({"pump_mw": 5}, "needs a storage_mwh"),
        ({"storage_mwh": 5, "final_mwh": 6}, "final_mwh.*above storage_mwh"),
        ({"inflow": {"dam": [1], "weir": [1]}}, "'weir' names no plant"),
    ],
)
def test_a_plant_that_cannot_exist_is_refused(plant, message):
    with pytest.raises(InputError, match=message):
        Job(study(20, [1], **plant)).run()


@pytest.fixture(scope="module")
def solved():
    up = reserve(spin={"requirement_mw": 1, "duration_h": 1})
    plant = PUMPED | {"initial_mwh": 4, "inflow_mw": 1, "min_release_mw": 1, "p_min_mw": 2}
    costs = {"cost_per_mwh": 1, "no_load_cost_per_h": 1, "spillage_cost": 1}
    job = Job(study(20, [10, 50], more=up, **plant, **costs))
    return job, job.run()


@pytest.mark.parametrize(
    ("table", "change", "check"),
    [
        ("on", 0.5, "hydro.whole_units"),
        ("generation", 20, "hydro.turbine"),
        ("pumping", 20, "hydro.pump"),
        ("power", 1, "hydro.net_power"),
        ("reserve.spin", 20, "hydro.reserve"),
        ("reserve.spin", 8, "hydro.water_for_reserve"),
        ("level", 1, "hydro.water_balance"),
        ("level", 200, "hydro.reservoir"),
        ("level", -1, "hydro.final_level"),
        ("spilled", -5, "hydro.spillage"),
        ("spilled", -0.5, "hydro.min_release"),
        ("spilled", 1, "costs.hydro.spillage"),
        ("generation", -1, "costs.hydro.energy"),
        ("pumps_on", 1, "costs.hydro.no_load"),
    ],
)
def test_the_audit_catches_a_corrupted_table(solved, table, change, check):
    assert check in failed_checks(*solved, adding(f"hydro.{table}", np.float64(change)))
