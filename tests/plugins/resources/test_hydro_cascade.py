"""Hydro plants that feed one another, and reservoirs whose limits change over time."""

import pytest
from pytest import approx

import pevframe
from mutants import survivors
from pevframe import InfeasibleError, InputError, Job
from small_studies import adding, failed_checks
from store_reference import cost_of_river, random_river

FULL = {"storage_mwh": 10, "initial_mwh": 10, "final_mwh": 0}
HOUR_BY_HOUR = {"window_h": 1, "look_ahead_h": 0}


def study(prices, upper, lower=None, *, reserve=None, **plugins):
    plants = [{"name": "upper", "p_max_mw": 10} | upper]
    if lower is not None:
        plants = [{"downstream": "lower"} | plants[0], {"name": "lower", "p_max_mw": 10} | lower]
    market = {"prices": prices} | ({"reserve": {"r": reserve}} if reserve else {})
    return {
        "time": {"start": "2026-01-13", "steps": len(prices)},
        "plugins": {"market": market, "hydro": {"plants": plants}, **plugins},
        "solver": {"gap": 0},
    }


def run(*arguments, **keywords):
    return pevframe.run(study(*arguments, **keywords))


def column(results, table, plant):
    return approx(results.frame(f"hydro.{table}")[plant].tolist(), abs=1e-6)


def test_the_same_water_turns_both_plants():
    assert run([50, 50], FULL, {}).objective == approx(-20 * 50)


@pytest.mark.parametrize("rolling", [False, HOUR_BY_HOUR])
def test_turbined_and_spilled_water_arrives_late_and_at_the_lower_plant_s_worth(rolling):
    upper = {"p_max_mw": 1, "inflow_mw": [8, 0, 0, 4], "downstream_ratio": 0.5, "delay_h": 1.25}
    results = run([9] * 4, upper | {"initial_release_mw": 2}, {}, rolling=rolling)
    assert column(results, "generation", "lower") == [1, 0.25 + 3, 1, 0]


def test_a_pump_lifts_only_the_water_that_lies_below():
    upper = {"storage_mwh": 99, "initial_mwh": 0, "pump_mw": 10, "pump_efficiency": 0.5}
    lower = {"p_max_mw": 0, "storage_mwh": 9, "initial_mwh": 6}
    results = run([1, 50], upper | {"downstream_ratio": 2}, lower)
    assert column(results, "power", "upper") == [-6, 3]


def test_a_pump_s_reserve_needs_the_water_below():
    upper = {"storage_mwh": 99, "initial_mwh": 0, "pump_mw": 10}
    lower = {"p_max_mw": 0, "storage_mwh": 9, "initial_mwh": 6}
    results = run([50], upper, lower, reserve={"price": 1, "direction": "down", "duration_h": 2})
    assert column(results, "reserve.r", "upper") == [3]


def test_a_plant_with_a_pump_may_spill_what_comes_from_above():
    lower = {"p_max_mw": 1, "storage_mwh": 2, "initial_mwh": 2, "pump_mw": 1}
    assert column(run([5], {"inflow_mw": 30}, lower), "spilled", "lower") == [29]


@pytest.mark.slow
def test_the_plant_below_is_firm_only_for_the_driest_worst_case_above():
    robust = {"sets": {"river": {"input": "hydro", "deviation": 0.25}}}
    given = study([10], {"inflow_mw": 8, "p_max_mw": 0}, {}, robust=robust, market=False)
    assert pevframe.run(given, changes={"plugins.load": {"series": 6}}).audit["passed"]
    with pytest.raises(InfeasibleError):
        pevframe.run(given, changes={"plugins.load": {"series": 6.1}})


@pytest.mark.slow
def test_windows_leave_the_reservoir_below_on_its_own_line():
    lower = {"storage_mwh": 20, "initial_mwh": 0, "final_mwh": 6}
    results = run([9] * 3, {"inflow_mw": 5}, lower, rolling=HOUR_BY_HOUR)
    assert column(results, "level", "lower") == [2, 4, 6]


def test_a_turbine_rests_while_it_is_derated_below_its_minimum():
    dam = FULL | {"p_min_mw": 4, "p_max_mw": [3, 6, 10]}
    assert column(run([99, 50, 1], dam), "generation", "upper") == [0, 6, 4]


@pytest.mark.slow
def test_windows_keep_the_water_for_a_later_minimum():
    dam = FULL | {"inflow_mw": 1, "min_mwh": [0, 0, 10, 0], "spillage_cost": 1}
    assert column(run([9] * 4, dam, rolling=HOUR_BY_HOUR), "level", "upper") == [8, 9, 10, 1]


def test_a_long_call_needs_the_turbine_in_every_step_for_which_it_lasts():
    dam = FULL | {"p_max_mw": [10, 1]}
    assert run([0, 0], dam, reserve={"price": [1, 0], "duration_h": 2}).objective == approx(-1)


@pytest.mark.parametrize("rolling", [False, HOUR_BY_HOUR])
def test_a_reservoir_below_its_minimum_keeps_all_that_it_need_not_release(rolling):
    low = {"storage_mwh": 9, "min_mwh": 5, "initial_mwh": 0, "inflow_mw": 3, "min_release_mw": 1}
    results = run([50, 40, 30], low, rolling=rolling)
    assert column(results, "generation", "upper") == [1, 1, 2]
    assert "'upper' starts below min_mwh" in results.warnings[0]


def filled_from_above(prices, **plugins):
    lower = {"p_max_mw": 100, "storage_mwh": 200, "min_mwh": 50, "initial_mwh": 0}
    return study(prices, {"p_max_mw": 20, "inflow_mw": 20}, lower, **plugins)


@pytest.mark.parametrize(
    ("prices", "levels"), [([1, 2, 3, 4, 100], [20, 40, 60, 80, 50]), ([1, 100], [0, 0])]
)
def test_a_low_reservoir_that_is_fed_from_above_is_not_drawn_down_below_its_minimum(prices, levels):
    assert column(pevframe.run(filled_from_above(prices)), "level", "lower") == levels


@pytest.mark.slow
def test_the_audit_sees_such_a_reservoir_emptied():
    survived, caught = survivors(filled_from_above([1, 2, 3, 4, 100]), "hydro")
    assert not survived and {"rule hydro.back_at_minimum", "rule hydro.not_drawn_down"} <= caught


@pytest.mark.parametrize(("pump_mw", "levels"), [(0, [10, 10]), (1, [12, 10])])
def test_an_overfull_reservoir_spills_at_once_unless_it_has_a_pump(pump_mw, levels):
    high = {"p_max_mw": 3, "storage_mwh": 10, "initial_mwh": 15, "pump_mw": pump_mw}
    assert column(run([-1, -1], high), "level", "upper") == levels


@pytest.mark.parametrize(
    ("upper", "lower", "message"),
    [
        ({}, {"downstream": "upper"}, r"\(lower\).*in a circle: upper -> lower -> upper"),
        ({"downstream": "upper"}, {}, "in a circle: upper -> upper"),
        ({"downstream": "lowr"}, {}, r"\(upper\).*'lowr' is no plant.*'lower'"),
        ({}, {"delay_h": 1}, r"\(lower\).*delay_h.*needs a plant in the column downstream"),
        ({"storage_mwh": 5, "level_mwh": [6]}, {}, "level_mwh: 'upper' at .* above storage_mwh"),
    ],
)
def test_a_river_that_cannot_exist_is_refused(upper, lower, message):
    with pytest.raises(InputError, match=message):
        run([1], upper, lower)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 3))]
)
def test_a_random_river_costs_what_a_plain_milp_finds(seed):
    given = random_river(seed)
    if (cost := cost_of_river(given)) is None:
        with pytest.raises(InfeasibleError):
            pevframe.run(given)
    else:
        assert pevframe.run(given).objective == approx(cost)


def test_the_audit_follows_the_water_down_the_river():
    job = Job(study([50, 9], FULL | {"delay_h": 0.5}, {}))
    assert "hydro.from_upstream" in failed_checks(job, job.run(), adding("hydro.spilled", 1.0))


@pytest.mark.slow
def test_no_dropped_rule_passes_the_audit():
    upper = {"storage_mwh": 30, "initial_mwh": 5, "pump_mw": 10, "delay_h": 0.5}
    lower = {"storage_mwh": 12, "initial_mwh": 6, "level_mwh": [-1, 4, -1], "inflow_mw": 2}
    reserve = {"price": 30, "direction": "down", "duration_h": 1}
    survived, caught = survivors(study([5, 60, 20], upper, lower, reserve=reserve), "hydro")
    assert not survived
    assert {"rule hydro.fixed_level", "rule hydro.water_below_at_end"} <= caught
