"""Series, fuels, curves of any shape and sizing of thermal units."""

import numpy as np
import pytest

import pevframe
import thermal_reference as reference
from mutants import survivors
from pevframe import InfeasibleError, InputError
from small_studies import column, solve, study, unit

COAL, GAS = unit("coal", 100, 10, p_min_mw=40), unit("gas", 100, 60)
HOURLY = 8760
"""The annual cost that is 1 for each hour."""


def curve(name, *points, key="cost_per_h"):
    return [{"name": name, "mw": mw, "cost_per_h": 0, key: height} for mw, height in points]


def test_a_unit_is_off_in_an_outage_and_keeps_to_a_derating():
    results = solve([80] * 3, [COAL, GAS], thermal={"available_mw": {"coal": [100, 0, 60]}})
    assert results.objective == pytest.approx(140 * 10 + 100 * 60)
    assert column(results, "thermal.on", "coal") == [1, 0, 1] and not results.warnings


@pytest.mark.parametrize("in_cell", [True, False])
def test_the_merit_order_follows_a_cost_that_changes(in_cell):
    units = [unit("coal", 100, 40), unit("gas", 100, [20, 90] if in_cell else 55)]
    thermal = {} if in_cell else {"cost_per_mwh": {"gas": [20, 90]}}
    assert solve([50, 50], units, thermal=thermal).objective == pytest.approx(50 * 20 + 50 * 40)


def test_a_curve_need_not_be_convex():
    points = curve("cc", (0, 0), (50, 1500), (100, 2500))
    results = solve([75, 20], [unit("cc", 100, 0)], thermal={"cost_curves": points})
    assert results.objective == pytest.approx(1500 + 25 * 20 + 20 * 30)


def test_a_cluster_with_a_falling_slope_loads_one_unit_first():
    points = curve("cc", (0, 0), (50, 1500), (100, 2500))
    results = solve([100], [unit("cc", 100, 0, count=2)], thermal={"cost_curves": points})
    assert results.objective == pytest.approx(2500)


def test_fuel_is_priced_by_step_and_emits():
    burner = unit("ccgt", 100, 2, fuel="gas", heat_rate=7, no_load_fuel_per_h=10, startup_fuel=50)
    thermal = {
        "fuels": [{"name": "gas", "emissions_t": 0.05}],
        "fuel_prices": {"gas": [3, 5]},
        "carbon_price": [0, 20],
    }
    results = solve([10, 20], [burner | {"initial_status_h": -1}], thermal=thermal)
    assert column(results, "thermal.fuel_burnt", "ccgt") == pytest.approx([130, 150])
    assert results.costs["thermal.fuel"] == pytest.approx(130 * 3 + 150 * 5 + 30 * 2)
    assert results.costs["thermal.carbon"] == pytest.approx(150 * 0.05 * 20)
    assert results.by_technology()["gas"].tolist() == [10, 20]


def test_a_start_burns_by_its_time_off_and_pays_the_change_of_price():
    starts = [(1, 30, 10), (3, 90, 30)]
    thermal = {
        "fuels": [{"name": "gas", "price": 5, "included_price": 3, "emissions_t": 1}],
        "startup_costs": [{"name": "a", "off_h": h, "cost": c, "fuel": f} for h, c, f in starts],
    }
    burner = unit("a", 9, 0, p_min_mw=1, fuel="gas", initial_status_h=-1)
    results = solve([5, 0, 5, 0, 0, 0, 5], [burner], thermal=thermal)
    assert column(results, "thermal.emissions", "a") == pytest.approx([10, 0, 10, 0, 0, 0, 30])
    assert results.costs == pytest.approx({"thermal.startup": 50 * 3, "thermal.fuel": 50 * 2})


def test_a_heat_rate_without_fuels_warns():
    assert "burns fuel, which costs" in solve([5], [GAS | {"heat_rate": 7}]).warnings[0]


def test_a_fixed_status_overrides_the_merit_order():
    units = [unit("cheap", 100, 10), unit("dear", 100, 50, p_min_mw=20)]
    status = {"dear": [1, -1, -1], "cheap": [-1, -1, 0]}
    results = solve([50] * 3, units, thermal={"status": status})
    assert column(results, "thermal.output", "dear") == [20, 0, 50]


@pytest.mark.parametrize("unit_by_unit", [True, False])
def test_a_fixed_status_counts_a_clusters_units(unit_by_unit):
    units = [unit("c", 50, 10, count=3, p_min_mw=10, ramp_up_mw_per_h=30, no_load_cost_per_h=1)]
    thermal = {"status": {"c": [2, -1, 3]}, "unit_by_unit": unit_by_unit}
    assert column(solve([30] * 3, units, thermal=thermal), "thermal.on", "c") == [2, 1, 3]


def test_an_outage_overrides_must_run_and_the_state_before_the_study():
    slow = {"min_up_h": 9, "min_down_h": 9, "shutdown_mw": 40, "ramp_down_mw_per_h": 5}
    coal = COAL | slow | {"must_run": True, "initial_status_h": 1, "initial_mw": 100}
    results = solve([80] * 2, [coal, GAS], thermal={"available_mw": {"coal": [0, 100]}})
    assert column(results, "thermal.output", "coal") == [0, 80]
    coal = COAL | {"min_up_h": 9, "initial_status_h": 1}
    results = solve([80] * 2, [coal, GAS], thermal={"available_mw": {"coal": [100, 0]}})
    assert column(results, "thermal.output", "coal") == [80, 0]


@pytest.mark.slow
def test_windows_prepare_for_an_outage_only_if_they_see_it():
    thermal = {"available_mw": {"coal": [100, 100, 0]}, "p_min_mw": {"coal": [10, 40, 40]}}
    given = study([20, 80, 80], [COAL | {"shutdown_mw": 50}, GAS], thermal=thermal)
    given["plugins"]["rolling"] = {"window_h": 1, "look_ahead_h": 1}
    assert column(pevframe.run(given), "thermal.output", "coal") == [20, 50, 0]
    given["plugins"]["rolling"]["look_ahead_h"] = 0
    with pytest.raises(InfeasibleError, match="look_ahead_h"):
        pevframe.run(given)


@pytest.mark.parametrize(
    ("more", "thermal", "rolling"),
    [
        ({}, {}, False),
        ({"initial_mw": 100, "min_up_h": 4}, {}, False),
        ({"must_run": True}, {"sizing": [{"name": "coal", "annual_cost": 0.001}]}, False),
        pytest.param({}, {}, {"window_h": 1, "look_ahead_h": 0}, marks=pytest.mark.slow),
    ],
)
def test_a_unit_without_commitment_stops_for_an_outage_whatever_its_ramps(more, thermal, rolling):
    coal = unit("coal", 100, 10, ramp_up_mw_per_h=20, ramp_down_mw_per_h=20, **more)
    thermal = thermal | {"available_mw": {"coal": [100, 0, 100, 0]}}
    results = solve([100] * 4, [coal, GAS], thermal=thermal, rolling=rolling)
    assert column(results, "thermal.output", "coal") == pytest.approx([100, 0, 100, 0])
    assert column(results, "thermal.on", "coal") == [1, 0, 1, 0]


def test_an_availability_of_ones_and_zeros_warns_that_it_is_in_mw():
    given = study([80] * 2, [COAL, GAS], thermal={"available_mw": {"gas": [1, 0]}})
    (warning,) = pevframe.Job(given).case.warnings
    assert "gives 'gas' at most 1 of its 100 MW" in warning


@pytest.mark.parametrize(
    ("unit_text", "options", "warns"),
    [
        ("ct/kWh", {}, True),
        ("p/therm", {}, True),
        ("EUR/kWh", {}, True),
        ("ct/kWh", {"scale": 10}, False),
        ("EUR/MWh", {}, False),
        ("$/MMBtu", {}, False),
        ("EUR/GJ", {}, False),
    ],
)
def test_a_fuel_price_in_cents_or_for_each_kwh_is_warned_of(tmp_path, unit_text, options, warns):
    (path := tmp_path / "gas.csv").write_text(f"time,gas ({unit_text})\n2026-01-13 00:00,3")
    thermal = {"fuels": [{"name": "gas"}], "fuel_prices": {"file": path, **options}}
    given = study([80], [GAS | {"fuel": "gas", "heat_rate": 2}], thermal=thermal)
    assert ["without its unit" in x for x in pevframe.Job(given).case.warnings] == [True] * warns


def test_series_that_change_nothing_add_nothing_to_the_model():
    units = [COAL | {"min_up_h": 3, "ramp_up_mw_per_h": 20, "startup_mw": 50}, GAS]
    same = {"available_mw": {"coal": 100}, "p_min_mw": {"coal": 40}, "status": -1}
    assert solve([80] * 4, units, thermal=same).size == solve([80] * 4, units).size


@pytest.mark.parametrize(
    ("thermal", "message"),
    [
        ({"available_mw": {"coal": [100, 120]}}, "'coal' at 2026-01-13 01:00 is above the unit's"),
        ({"available_mw": {"cole": 5}}, "'cole' names no unit.*'coal'"),
        ({"p_min_mw": {"gas": [0, -5]}}, "'gas' at 2026-01-13 01:00 is negative"),
        ({"status": {"coal": [0.5, 1]}}, "must be a whole number"),
        ({"status": {"coal": 1}, "available_mw": {"coal": [100, 30]}}, "has it out"),
        ({"status": {"00:00": 1, "00:30": -1}}, "shares a step with -1"),
        ({"fuel_prices": {"gas": 3}}, "list the fuels"),
        ({"fuels": [{"name": "gas"}]}, "column 'price'.*needs a value"),
        ({"sizing": [{"name": "coal"}]}, "needs a max_size"),
    ],
)
def test_series_that_cannot_hold_are_refused(thermal, message):
    with pytest.raises(InputError, match=message):
        solve([50, 50], [COAL, GAS], thermal=thermal)


def test_peak_and_base_are_sized_by_their_screening_curves():
    units = [unit("base", 1, 10), unit("peak", 1, 50)]
    sizing = [{"name": "base", "annual_cost": 20 * HOURLY}, {"name": "peak", "annual_cost": HOURLY}]
    # Base costs 57 more for each MW over 3 h, and saves 40 an hour: it pays from 2 h on.
    results = solve([30, 50, 90], units, thermal={"sizing": sizing})
    assert results["thermal.size"].values == pytest.approx([50, 40])


@pytest.mark.slow
def test_a_cluster_is_built_in_whole_units_that_each_keep_their_minimum_time():
    units = [unit("c", 50, 10, count=4, p_min_mw=40, min_down_h=2), GAS]
    given = study([50, 0, 50], units, thermal={"sizing": [{"name": "c", "annual_cost": HOURLY}]})
    results = pevframe.run(given)
    assert results["thermal.size"].item() == 100
    assert results.objective == pytest.approx(100 * 3 + 100 * 10)
    missed, caught = survivors(given, "thermal")
    assert not missed and "rule thermal.built_units" in caught


def test_a_sized_unit_gives_offline_reserve_in_proportion():
    peaker = unit("peaker", 10, 90, p_min_mw=5, quick_start_mw=8)
    sizing = [{"name": "peaker", "annual_cost": HOURLY, "max_size": 99}]
    reserves = {"products": {"standing": {"requirement_mw": 20, "online_only": False}}}
    results = solve([100], [GAS, peaker], thermal={"sizing": sizing}, reserves=reserves)
    assert results.objective == pytest.approx(100 * 60 + 25)


def test_later_windows_ramp_a_sized_unit_from_where_it_was():
    units = [unit("new", 10, 1, ramp_up_mw_per_h=2), GAS]
    thermal = {"sizing": [{"name": "new", "min_size": 50, "max_size": 50}]}
    results = solve([5, 50, 50], units, thermal=thermal, rolling={"window_h": 1, "look_ahead_h": 0})
    assert column(results, "thermal.output", "new") == pytest.approx([5, 15, 25])


def random_study(seed):
    """A system, its study, and the sizes among which the study chooses."""
    rng = np.random.default_rng(seed)
    load, options = reference.random_system(rng, 2, 5)
    choices = [({}, 0.0)]
    if seed % 3 == 1:
        module = options["units"][0]["p_max_mw"] * 0.6
        sizes = {"module_size": module, "max_size": 2 * module, "annual_cost": 6 * HOURLY}
        options["sizing"] = [{"name": "0", **sizes}]
        choices = [({"0": 0.6 * n}, 6 * 5 * module * n) for n in range(3)]
    elif seed % 3 == 2:
        options["units"][0]["count"] = 2
    spinning = {"requirement_mw": 10, "response_h": 0.5, "shortfall_price": 100}
    dump = {"prices": -reference.VOLL, "buy_limit_mw": 0}
    given = study(load, thermal=None, reserves={"products": {"spin": spinning}}, market=dump)
    given["plugins"]["thermal"] = options
    given["plugins"]["load"]["voll"] = reference.VOLL
    return load, options, choices, given


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_systems_cost_what_a_plain_formulation_finds(seed):
    load, options, choices, given = random_study(seed)
    least = min(reference.least_cost(load, options, 10, scales) + paid for scales, paid in choices)
    results = pevframe.run(given)
    assert results.objective == pytest.approx(least, rel=1e-6) and not results.warnings


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_audit_sees_any_rule_of_a_random_system_that_is_dropped(seed):
    missed, caught = survivors(random_study(seed)[-1], "thermal")
    assert not missed and caught
