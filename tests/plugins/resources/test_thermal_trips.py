"""Scenarios and worst cases that vary the series of thermal units."""

import pytest

import pevframe
from mutants import survivors
from small_studies import study, unit

PRICED = {"reserve_up_price": 1, "reserve_down_price": 1}
COAL = unit("coal", 100, 10, p_min_mw=40, emissions_t_per_mwh=1, **PRICED)
GAS = unit("gas", 100, 60, **PRICED)


def in_half_of_the_scenarios(name, usual, event, load, units=(COAL, GAS), **more):
    uncertain = {f"thermal.{name}": {"series": {"calm": usual, "event": event}}}
    return study(load, list(units), stochastic={"uncertain": uncertain}, **more)


def coal_falls_to(left, load=(80,), **more):
    usual = {"coal": [100] * len(load)}
    return in_half_of_the_scenarios("available_mw", usual, {"coal": left}, load, **more)


def coal_in_the_event(results, table="output"):
    return results[f"thermal.{table}@scenarios"].sel(scenario="event", unit="coal").values.tolist()


@pytest.mark.parametrize("left", [0, 30])
def test_a_unit_trips_below_its_minimum_and_others_hold_reserve_for_it(left):
    results = pevframe.run(coal_falls_to([left]))
    assert results.objective == pytest.approx((80 * 10 + 80 * 60) / 2 + 80)
    assert coal_in_the_event(results) == [0] and coal_in_the_event(results, "emissions") == [0]
    assert not results.warnings


def test_a_trip_is_free_of_the_ramp_limits():
    slow = COAL | {"ramp_up_mw_per_h": 5, "ramp_down_mw_per_h": 5, "no_load_cost_per_h": 7}
    results = pevframe.run(coal_falls_to([100, 0, 100], [80] * 3, units=[slow, GAS]))
    assert coal_in_the_event(results) == pytest.approx([80, 0, 80])


def test_a_unit_that_has_tripped_earns_no_activation_price():
    coal = COAL | {"activation_up_price": 10, "reserve_up_price": 99}
    given = coal_falls_to([0], units=[coal, GAS])
    assert pevframe.run(given).objective == pytest.approx(80 * 10 + 80 * 60 / 2 + 80)


def test_one_scenario_can_trip_a_cluster_that_is_modelled_unit_by_unit():
    cluster = COAL | {"count": 2, "ramp_up_mw_per_h": 5}
    results = pevframe.run(coal_falls_to([0], [90], units=[cluster, GAS]))
    assert results.objective == pytest.approx((90 * 10 + 90 * 60) / 2 + 90)


@pytest.mark.slow
def test_a_derating_cuts_the_output_to_what_is_left():
    given = coal_falls_to([60])
    assert pevframe.run(given).objective == pytest.approx(80 * 10 + 20 * 50 / 2 + 20)
    missed, caught = survivors(given, "thermal")
    assert not missed and "rule thermal.derated" in caught


@pytest.mark.slow
def test_a_derating_is_no_free_way_to_make_room_for_wind():
    given = coal_falls_to([60], units=[COAL | {"offers_reserve": False}, GAS])
    given["plugins"]["renewables"] = {"series": {"wind": 0}}
    wind = {"calm": {"wind": 0}, "event": {"wind": 80}}
    given["plugins"]["stochastic"]["uncertain"]["renewables"] = {"series": wind}
    results = pevframe.run(given)
    assert coal_in_the_event(results) == pytest.approx([60])
    missed, caught = survivors(given, "thermal")
    assert not missed and "rule thermal.cut_to_what_is_left" in caught


@pytest.mark.parametrize(
    ("name", "usual", "event", "thermal"),
    [
        ("cost_per_mwh", {"coal": 10}, {"coal": 30}, {}),
        ("carbon_price", 0, 20, {}),
        (
            "fuel_prices",
            {"lignite": 0},
            {"lignite": 10},
            {"fuels": [{"name": "lignite", "price": 0}]},
        ),
    ],
)
def test_scenarios_vary_each_price(name, usual, event, thermal):
    coal = COAL | ({"fuel": "lignite", "heat_rate": 2} if thermal else {})
    given = in_half_of_the_scenarios(name, usual, event, [80], [coal, GAS], thermal=thermal)
    assert pevframe.run(given).objective == pytest.approx(80 * (10 + 20 / 2))


@pytest.mark.parametrize(
    ("name", "usual", "event"), [("available_mw", 50, 90), ("p_min_mw", 40, 0)]
)
def test_a_scenario_with_a_wider_range_than_the_schedule_warns(name, usual, event):
    usual, event = {"coal": usual}, {"coal": event}
    given = in_half_of_the_scenarios(name, usual, event, [80], thermal={name: usual})
    (warning,) = pevframe.run(given).warnings
    assert f"thermal.{name} of 'coal'" in warning and "up to 40 MW" in warning


def test_a_higher_minimum_in_a_scenario_needs_awards():
    dear = unit("coal", 100, 90, p_min_mw=40, must_run=True, **PRICED)
    given = in_half_of_the_scenarios("p_min_mw", {"coal": 40}, {"coal": 50}, [80], [dear, GAS])
    assert pevframe.run(given).objective == pytest.approx(80 * 60 + 45 * 30 + 2 * 10)


def test_a_budget_of_one_trip_is_the_n_minus_1_rule():
    costs = {"a": 10, "b": 20, "c": 30}
    units = [unit(name, 60, cost, p_min_mw=10, **PRICED) for name, cost in costs.items()]
    trips = {"input": "thermal.available_mw", "deviation": {"down": 1}, "budget": 1}
    given = study([90], units, robust={"sets": {"trips": trips}})
    results = pevframe.run(given)
    # a, b and c give 60, 20 and 10. b and c hold 60 for a, which covers each other's loss too.
    assert results.objective == pytest.approx(600 + 400 + 300 + 60)
    assert results["thermal.on"].values.tolist() == [[1, 1, 1]] and not results.warnings
