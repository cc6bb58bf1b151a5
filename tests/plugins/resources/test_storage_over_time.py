"""Stores whose data change over time, that start outside their limits, or that are sized."""

import math

import pytest
from pytest import approx

import pevframe
from mutants import survivors
from pevframe import InfeasibleError, InputError, Job
from small_studies import adding, failed_checks, solve, unit
from store_reference import cost_of_stores, random_stores

LOSSY = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}
HOUR_BY_HOUR = {"window_h": 1, "look_ahead_h": 0}


def study(prices, store, *, reserve=None, plugins=None, **options):
    units = [{"name": "b", "power_mw": 10, "energy_mwh": 10} | store]
    market = {"prices": prices} | ({"reserve": {"r": reserve}} if reserve else {})
    return {
        "time": {"start": "2026-01-13", "steps": len(prices)},
        "plugins": {"market": market, "storage": {"units": units, **options}, **(plugins or {})},
        "solver": {"gap": 0},
    }


def run(*arguments, **keywords):
    return pevframe.run(study(*arguments, **keywords))


def column(results, name):
    return approx(results[f"storage.{name}"].values.ravel().tolist(), abs=1e-6)


def sized(per_hour, **more):
    """A size that costs this much for each hour."""
    return [{"name": "b", "annual_cost": per_hour * 8760, **more}]


def test_a_car_does_not_charge_while_it_drives():
    car = {"initial_mwh": 0, "charge_mw": [3, 0, 3], "power_mw": 0, "inflow_mw": [0, -2, -2]}
    assert run([20, 1, 30], car).objective == approx(3 * 20 + 30)


def test_a_series_replaces_the_value_in_the_table():
    results = run([1, 50, 9], {"initial_mwh": 0}, power_mw={"b": [10, 4, 10]}, charge_mw=10)
    assert column(results, "power") == [-10, 4, 6]


@pytest.mark.slow
def test_a_series_of_efficiencies_may_pass_1_if_the_round_trip_does_not():
    series = {"charge_efficiency": {"b": [2, 1]}, "discharge_efficiency": {"b": [0.5, 1]}}
    assert column(run([1, 9], {"initial_mwh": 0}, **series), "power") == [-5, 10]
    with pytest.raises(InputError, match=r"charge_efficiency.*round trip"):
        run([1, 9], {}, charge_efficiency={"b": [90, 90]})


def test_only_a_store_that_spills_may_let_its_inflow_pass():
    full = {"initial_mwh": 10, "power_mw": 1, "inflow_mw": 3, "spillage_cost": 2}
    assert run([5], full | {"spills": True}).objective == approx(-5 + 2 * 2)
    with pytest.raises(InfeasibleError):
        run([5], full)


def test_a_simultaneous_store_burns_energy_at_a_negative_price():
    # It draws 10 MW, and must feed 4 MW to be rid of the 8 MWh.
    results = run([-50], {"initial_mwh": 10, "simultaneous": True} | LOSSY)
    assert results.objective == approx(-6 * 50)
    assert results.metrics["storage_charged_mwh"] == approx(10)


@pytest.mark.parametrize("store", [{"cost_per_mwh": -9}, {"power_mw": math.inf} | LOSSY])
def test_neither_a_bonus_nor_endless_power_lets_a_store_work_both_ways(store):
    results = run([-50], {"initial_mwh": 10} | store)
    assert results.objective == approx(0) and not results.warnings


def test_a_fall_of_the_level_emits():
    results = run([9, 1], {"initial_mwh": 6, "final_mwh": 2, "emissions_t_per_mwh": 0.5})
    assert column(results, "emissions") == [3, -1]


@pytest.mark.parametrize("rolling", [False, HOUR_BY_HOUR])
def test_a_store_below_its_minimum_returns_at_full_power(rolling):
    low = {"power_mw": 1, "min_mwh": 3, "initial_mwh": 1}
    results = run([100, 10, 10], low, plugins={"rolling": rolling})
    assert results.objective == approx(110)
    assert len(results.warnings) == 1 and "'b' starts below min_mwh" in results.warnings[0]


def test_a_store_above_its_maximum_returns_at_full_power():
    high = {"power_mw": 1, "discharge_efficiency": 0.5, "initial_mwh": 13}
    assert column(run([-9, -9], high), "energy") == [11, 10]


def test_a_store_that_is_back_within_a_step_gets_a_note_and_backs_no_reserve_before():
    reserve = {"price": 1, "duration_h": 1}
    results = run([0, 0], {"min_mwh": 3, "initial_mwh": 1}, reserve=reserve)
    assert column(results, "reserve.r") == [0, 7]
    assert not results.warnings and "back by the end of the first step" in results.notes[0]


def test_a_minimum_that_rises_out_of_reach_is_not_excused():
    with pytest.raises(InfeasibleError, match=r"storage\.min_mwh is 5 MWh.*by 2 MWh"):
        run([1, 1], {"power_mw": 1, "initial_mwh": 1, "min_mwh": [0, 5]})


def test_a_long_call_needs_the_power_of_every_step_for_which_it_lasts():
    leaving = {"power_mw": [10, 1], "charge_mw": 0, "initial_mwh": 10}
    results = run([0, 0], leaving, reserve={"price": [1, 0], "duration_h": 2})
    assert results.objective == approx(-1)


def test_reserve_does_not_take_a_store_below_its_least_rate():
    store = {"initial_mwh": 8, "final_mwh": 0, "min_discharge_mw": 3, "charge_mw": 0}
    results = run([5], store, reserve={"price": 1, "direction": "down"})
    assert column(results, "reserve.r") == [8 - 3]


@pytest.mark.parametrize(
    ("price", "store", "levels"),
    [
        (5, {"initial_mwh": 0, "level_mwh": [-1, -1, 7, -1]}, [1, 4, 7, 4]),
        (5, {"initial_mwh": 0, "min_mwh": [0, 0, 5, 0], "charge_mw": [3, 3, 0, 3]}, [2, 5, 5, 2]),
        (-5, {"initial_mwh": 9, "energy_mwh": [10, 10, 1, 1]}, [7, 4, 1, 1]),
        (5, {"level_mwh": [-1, -1, -1, 6]}, [6, 6, 6, 6]),
    ],
)
@pytest.mark.slow
def test_windows_keep_later_limits_within_reach(price, store, levels):
    results = run([price] * 4, {"power_mw": 3} | store, plugins={"rolling": HOUR_BY_HOUR})
    assert column(results, "energy") == levels


@pytest.mark.slow
def test_the_first_window_builds_room_for_a_later_level():
    store = {"initial_mwh": 0, "level_mwh": [-1, 7]}
    results = run([5, 5], store, energy_sizing=sized(1), plugins={"rolling": HOUR_BY_HOUR})
    assert column(results, "energy_size") == [7]


def test_energy_grows_with_power_unless_it_is_sized_by_itself():
    def supplying(**options):
        storage = {"units": [{"name": "b", "power_mw": 1, "energy_mwh": 4}], **options}
        market = {"prices": [0, 99, 99], "sell_limit_mw": 0}
        return solve([0, 6, 2], market=market, storage=storage)

    # It takes in all 8 MWh in the first hour.
    assert column(supplying(sizing=sized(1)), "size") == [8]
    apart = supplying(sizing=sized(1), energy_sizing=sized(2))
    assert apart.costs["storage.investment"] == approx(3 * (8 + 2 * 8))


def test_a_store_sells_only_the_reserve_that_its_size_sustains():
    store = {"power_mw": 1, "energy_mwh": 1}
    results = run([0], store, reserve={"price": 9, "duration_h": 4}, sizing=sized(1, max_size=20))
    assert column(results, "reserve.r") == [5]


@pytest.mark.slow
def test_a_sized_store_without_a_bound_says_how_it_was_kept_from_burning():
    def dumping(**size):
        storage = {"units": [{"name": "b", "power_mw": 1, "energy_mwh": 1} | LOSSY]}
        market = {"prices": [-50], "buy_limit_mw": 6}
        return solve([0], market=market, storage=storage | {"sizing": sized(1, **size)})

    endless, bounded = dumping(), dumping(max_size=99)
    assert [endless.objective, bounded.objective] == approx([0, 0])
    assert "for want of a max_size" in endless.warnings[0] and not bounded.warnings


def test_a_minimum_that_holds_a_size_back_is_warned_of():
    empty = {"power_mw": 1, "min_mwh": 2, "initial_mwh": 0}
    assert "larger sizes are ruled out" in Job(study([1], empty, sizing=sized(1))).case.warnings[0]


@pytest.mark.slow
def test_a_store_is_sized_for_the_worst_case_of_its_demand():
    store = {"name": "b", "power_mw": 1, "energy_mwh": 1, "inflow_mw": [0, -4]}
    storage = {"units": [store | {"initial_mwh": 0, "charge_mw": [1, 0]}], "sizing": sized(1)}
    robust = {"sets": {"trip": {"input": "storage", "deviation": 0.5}}}
    results = solve([0, 0], [unit("gas", 50, 10)], storage=storage, robust=robust)
    # Up to 6 MWh must be there, and room for them.
    assert column(results, "size") == [6]


@pytest.mark.slow
def test_a_store_on_its_way_back_withstands_a_worst_case_of_its_demand():
    low = {"power_mw": 3, "min_mwh": 4, "initial_mwh": 1, "inflow_mw": -1}
    robust = {"sets": {"demand": {"input": "storage", "deviation": 0.25}}}
    results = run([9, 9], low, plugins={"robust": robust})
    assert results["storage.energy"].values[0] == approx(3)


@pytest.mark.slow
def test_a_scenario_spills_its_own_inflow():
    store = {"initial_mwh": 10, "power_mw": 0, "inflow_mw": 1, "spills": True, "spillage_cost": 1}
    stochastic = {"uncertain": {"storage": {"series": {"dry": 0, "wet": 8}}}}
    assert run([5], store, plugins={"stochastic": stochastic}).objective == approx(4)


@pytest.mark.parametrize(
    ("store", "options", "message"),
    [
        ({}, {"min_mwh": {"b": [0, 11]}}, r"storage\.min_mwh: 'b' at .*01:00 is above energy_mwh"),
        ({"level_mwh": [-1, 11]}, {}, r"units\.level_mwh: 'b' at .*01:00 is above energy_mwh"),
        ({"final_mwh": 5, "max_final_mwh": 4}, {}, "final_mwh.*above max_final_mwh"),
        ({"min_charge_mw": 11}, {}, "min_charge_mw.*above charge_mw"),
        ({"min_charge_mw": 1, "power_mw": math.inf}, {}, "power_mw.*must be finite"),
        ({"min_charge_mw": 1}, {"sizing": sized(1)}, "Give it a max_size"),
        ({}, {"simultaneous": 0.5}, "must be 0 or 1"),
    ],
)
def test_data_that_cannot_hold_are_refused(store, options, message):
    with pytest.raises(InputError, match=message):
        run([1, 1], store, **options)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 4))]
)
def test_random_stores_cost_what_a_plain_milp_finds(seed):
    given = random_stores(seed)
    if (cost := cost_of_stores(given)) is None:
        with pytest.raises(InfeasibleError):
            pevframe.run(given)
    else:
        assert pevframe.run(given).objective == approx(cost)


def test_the_audit_sees_a_store_that_dawdles_on_its_way_back():
    job = Job(study([100, 10, 10], {"power_mw": 1, "min_mwh": 3, "initial_mwh": 1}))
    assert "storage.return" in failed_checks(job, job.run(), adding("storage.power", 0.5))


@pytest.mark.slow
def test_no_dropped_rule_or_halved_cost_passes_the_audit():
    given = study([-20, 60, 5, 70], {}, sizing=sized(3, max_size=4))
    fed = {"name": "c", "power_mw": 2, "energy_mwh": 9, "inflow_mw": 1, "spills": True}
    levels = {"initial_mwh": 8, "level_mwh": [-1, 8, -1, -1], "max_final_mwh": 5}
    costs = {"charge_cost_per_mwh": 1, "holding_cost": [1, 1, 1, -99], "spillage_cost": 1}
    given["plugins"]["storage"]["units"] = [
        {"name": "b", "power_mw": 1, "energy_mwh": 1.5, "min_discharge_mw": 0.9} | LOSSY,
        fed | levels | costs,
    ]
    survived, caught = survivors(given, "storage")
    expected = "least_discharge one_way fixed_level max_final_level spilled holding charging"
    assert not survived
    assert set(expected.split()) <= {site.partition(".")[2] for site in caught}
