"""A cluster costs what its units cost, or the run says by how much they cannot follow it."""

import numpy as np
import pytest
from pytest import approx

import pevframe
from pevframe import InputError
from small_studies import column, solve, study, unit

COAL = unit("coal", 100, 10, p_min_mw=50, ramp_up_mw_per_h=25, startup_mw=50, initial_status_h=-9)
GAS = unit("gas", 200, 100)
RISING = [50, 75, 95, 150, 200]
POOLED = {"unit_by_unit": False}


def test_a_unit_at_its_capacity_cannot_lend_its_ramp_to_one_that_has_just_started():
    # One unit gives 50, 75, 95, 100, 100 and the other 50, 75. Gas gives the last 25 MW.
    results = solve(RISING, [COAL | {"count": 2}, GAS])
    assert results.objective == approx(5450 + 2500)
    assert column(results, "thermal.output", "coal") == approx([50, 75, 95, 150, 175])
    assert column(results, "thermal.on", "coal") == [1, 1, 1, 2, 2]
    assert not results.warnings


def test_a_cluster_s_ramp_is_carried_from_window_to_window_by_unit():
    results = solve(RISING, [COAL | {"count": 2}, GAS], rolling={"window_h": 2, "look_ahead_h": 0})
    assert results.objective == approx(7950)


def test_a_unit_may_be_named_like_a_member_of_a_cluster():
    assert solve(RISING, [COAL | {"count": 2}, GAS | {"name": "coal#1"}]).objective == approx(7950)


SCENARIOS = {"low": [50, 70, 110, 80, 45], "high": [70, 105, 150, 110, 70]}
SPINNING = {"requirement_mw": 14, "response_h": 0.2, "within_ramp": True, "shortfall_price": 60}


@pytest.mark.parametrize(
    ("prices", "plugins"),
    [
        ({"cost_per_mw2h": 0.1}, {}),
        ({}, {"reserves": {"products": {"spin": SPINNING}}}),
        (
            {"reserve_up_price": 1, "activation_up_price": 20, "activation_down_price": 5},
            {"stochastic": {"uncertain": {"load": {"series": SCENARIOS}}}},
        ),
        pytest.param(
            {"reserve_up_price": 1},
            {"robust": {"sets": {"load": {"input": "load", "deviation": 0.1}}}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_cluster_whose_limits_bind_costs_what_rows_of_single_units_cost(prices, plugins):
    like = unit("coal", 60, 10, p_min_mw=20, startup_mw=25, shutdown_mw=30, no_load_cost_per_h=150)
    like |= {"ramp_up_mw_per_h": 15, "ramp_down_mw_per_h": 20, **prices}
    load, gas = [60, 85, 130, 95, 55], GAS | {"reserve_up_price": 30}
    singles = solve(load, [*(like | {"name": name} for name in "abc"), gas], **plugins)
    assert solve(load, [like | {"count": 3}, gas], **plugins).objective == approx(singles.objective)


@pytest.mark.parametrize("plugins", [{}, {"rolling": {"window_h": 4, "look_ahead_h": 0}}])
def test_a_cluster_too_large_to_split_warns_of_what_its_units_miss(plugins):
    # The first test's study, 200 times over. A no-load cost keeps as few units on as can be.
    units = [COAL | {"count": 400, "no_load_cost_per_h": 1}, GAS]
    results = solve(np.multiply(RISING, 200), units, **plugins)
    (warning,) = results.warnings
    assert "'coal'" in warning and "by up to 5,000 MW (5,000 MWh in all)" in warning


def test_a_pooled_cluster_whose_units_can_follow_it_does_not_warn():
    results = solve([50, 75, 95, 150, 175], [COAL | {"count": 2}, GAS], thermal=POOLED)
    assert results.objective == approx(5450) and not results.warnings


def test_a_pooled_cluster_warns_of_reserve_that_its_units_cannot_hold():
    # In the last hour one unit is full, and the other has used its ramp.
    need = {"requirement_mw": [0, 0, 0, 0, 20], "within_ramp": True}
    units = [COAL | {"count": 2}, GAS | {"offers_reserve": False}]
    load = [50, 75, 95, 150, 175]
    results = solve(load, units, thermal=POOLED, reserves={"products": {"spin": need}})
    assert "lack up to 20 MW of their reserve" in results.warnings[0]


def test_a_pooled_cluster_warns_of_a_scenario_that_its_units_cannot_follow():
    units = [COAL | {"count": 2, "reserve_up_price": 1}, GAS]
    stochastic = {"uncertain": {"load": {"series": {"high": RISING}}}}
    results = solve([50, 75, 95, 150, 175], units, thermal=POOLED, stochastic=stochastic)
    assert any("for scenarios" in text and "up to 25 MW" in text for text in results.warnings)


def test_a_pooled_cluster_warns_of_the_fuel_that_unequal_shares_burn():
    # 100 and 50 MW cost 250 more than twice 75.
    points = [(50, 0), (75, 0), (100, 250)]
    curve = [{"name": "coal", "mw": mw, "cost_per_h": cost} for mw, cost in points]
    units = [COAL | {"count": 2}, GAS]
    results = solve([50, 75, 95, 150], units, thermal=POOLED | {"cost_curves": curve})
    assert "cost 250 more in fuel" in results.warnings[0]


def test_too_many_units_to_model_singly_are_refused():
    given = study([50], [COAL | {"count": 9000}], thermal={"unit_by_unit": True})
    with pytest.raises(InputError, match="9,000 units"):
        pevframe.run(given)


def test_only_the_running_units_of_a_hydro_cluster_deliver_reserve():
    # Each unit delivers 5 MW in time, so 15 MW take three of them.
    plant = {"name": "dam", "count": 4, "p_max_mw": 50, "inflow_mw": 50, "no_load_cost_per_h": 7}
    hydro = {"plants": [plant | {"reserve_rate_mw_per_h": 20}]}
    reserves = {"products": {"spin": {"requirement_mw": 15, "response_h": 0.25}}}
    assert solve([20], hydro=hydro, reserves=reserves).objective == approx(3 * 7)
