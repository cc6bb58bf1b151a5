"""The pools of the parking lot and of frp promise what their vehicles can do, or warn."""

import pytest

import pevframe
from outage_reference import solved
from service_studies import (
    TOWN,
    first_line,
    lot,
    only_warning,
    sale,
    stay,
    trading,
)

# A call lasts several steps.

SITE = {"site_limit_kw": 10_000}


def test_the_lots_site_limit_holds_in_every_step_of_a_call_down():
    results = solved(lot([50, 40], [stay(0, 2, 10, 22)], sale("down", 2, 100, 0), SITE))
    assert results["parking_lot.power"].values.ravel() == pytest.approx([5, 5])
    assert results.objective == pytest.approx(250 + 200 - 500)
    assert not results.warnings


def feeding(**plugins):
    """To feed 10 MW in the second hour earns 900. A call up from the first earns 1,000."""
    car = stay(0, 6, 0, 22, arrival_kwh=50)
    return lot([0, 90, 0, 0, 0, 0], [car], sale("up", 2, 100, 0, 0, 0, 0, 0), SITE, **plugins)


def test_the_lots_site_limit_holds_in_every_step_of_a_call_up():
    assert solved(feeding()).objective == pytest.approx(-1000)


@pytest.mark.slow
def test_a_call_runs_on_into_the_next_rolling_window():
    results = pevframe.run(feeding(rolling={"window_h": 1, "look_ahead_h": 4}))
    assert results.objective == pytest.approx(-1000)


def test_a_call_needs_chargers_until_it_ends():
    plan = lot([0, 0, 0], [stay(0, 2, 0, 10)], sale("down", 3, 100, 0, 0))
    assert solved(plan).objective == pytest.approx(0)


def test_what_a_call_takes_must_be_made_up_before_the_vehicle_leaves():
    # Of the 10 MWh that the second hour can charge, the session needs 4.
    plan = lot([0, 0], [stay(0, 2, 4, 10)], sale("up", 1, 100, 0))
    assert solved(plan).objective == pytest.approx(-600)


def test_the_lot_warns_of_awards_that_only_its_pool_can_sustain():
    # One has the charger and no energy to give, and the other has the energy and 1 MW.
    unlike = [stay(0, 4, 0, 10, arrival_kwh=0), stay(0, 4, 0, 1, arrival_kwh=50)]
    plan = lot([0] * 4, unlike, sale("up", 1, 100, 0, 0, 0), options={"energy": False})
    # The slow one could make up 3 MWh, so the pool sells 3 MW.
    assert "unable to sustain up to 2 MW of them (lot 'fleet', 2026-01-13 00:00)" in only_warning(
        plan
    )


def test_vehicles_that_take_over_from_one_another_sustain_a_call():
    relay = [stay(0, 1, 0, 10), stay(0, 2, 0, 1), stay(1, 2, 0, 10)]
    results = solved(lot([0, 0], relay, sale("down", 2, 100, 0), options={"energy": False}))
    assert (results.objective, results.warnings) == (pytest.approx(-1100), [])


@pytest.mark.parametrize(("way", "prices"), [("up", [0, 90, 0]), ("down", [0, -90, 0])])
def test_the_limits_of_frps_fleet_hold_in_every_step_of_a_call(way, prices):
    limits = {"capacity_mw": [10, 4, 10], "discharge_mw": [0, 4, 0], "charge_mw": [10, 4, 10]}
    fleet = {"nodes": [{"name": "n"}], "limits": limits}
    results = solved(trading(prices, sale(way, 2, 80, 0, 0), frp={"fleet": fleet}))
    # The second hour's 4 MW earn 90 as energy, and cannot serve the call too.
    assert results.objective == pytest.approx(-4 * 90)


# Vehicles come and go within a step.


def test_short_stays_do_not_hide_an_overload_of_the_lots_site():
    both = [stay(0, 0.5, 10, 22), stay(0, 0.5, 10, 22)]
    assert first_line(lot([50], both, fleet={"site_limit_kw": 20_000})) == (
        "plugins.fleet.site_limit_kw is 20000 kW (lot fleet at 2026-01-13 00:00), and is missed by "
        "20000 kW."
    )


def test_the_lot_warns_of_an_overload_that_idle_chargers_hide():
    stays = [stay(0, 0.5, 10, 22), stay(0, 0.5, 10, 22), stay(0.5, 1, 0, 22)]
    plan = lot([50], stays, fleet={"site_limit_kw": 20_000, "charging": "smart"})
    assert "up to 20,000.0 kW above" in only_warning(plan)


@pytest.mark.parametrize("other", [stay(0.5, 1, 10, 22), stay(0, 1, 10, 22)])
def test_vehicles_that_can_take_turns_within_a_step_are_no_overload(other):
    results = solved(lot([50], [stay(0, 0.5, 10, 22), other], fleet={"site_limit_kw": 20_000}))
    assert (results.objective, results.warnings) == (pytest.approx(20 * 50), [])


# What else a pool leaves out.


@pytest.mark.parametrize(("rate_mw", "said"), [(1, ["cannot move up to 1 MWh"]), (3, [])])
def test_a_pooled_lot_warns_only_if_its_vehicles_cannot_follow(rate_mw, said):
    # The pool takes 2 MWh in the cheap hour for a vehicle whose charger may give only 1.
    stays = [stay(0, 3, 2, rate_mw), stay(0, 3, 1, 9)]
    results = solved(
        lot([10, 50, 50], stays, fleet={"charging": "smart"}, options={"pooled": True})
    )
    assert len(results.warnings) == len(said) and all(each in results.warnings[0] for each in said)


@pytest.mark.parametrize("rolling", [False, {"window_h": 2, "look_ahead_h": 4}])
def test_a_wrapped_stay_gets_its_energy_once_and_a_warning(rolling):
    plan = lot([50] * 3, [stay(2, 4, 6, 4)], fleet={"ends": "wrap"}, rolling=rolling)
    results = pevframe.run(plan)
    assert results["parking_lot.power"].values.ravel() == pytest.approx([3, 0, 3])
    (warning,) = results.warnings
    assert "stays of 1,000 vehicles, which ask for 6 MWh" in warning


def test_the_lot_warns_of_the_fleets_settings_that_it_ignores():
    settings = {"degradation_cost": 25, "reserve": {"delay_h": 0.1}}
    (warning,) = pevframe.Job(lot([50], [stay(0, 1, 0, 7)], fleet=settings)).case.warnings
    assert "ignores its `degradation_cost` and `reserve`" in warning


@pytest.mark.parametrize(("vehicles", "warnings"), [(2, 1), (1, 0)])
def test_a_lot_that_serves_worst_cases_warns_that_the_proof_sees_a_pool(vehicles, warnings):
    sets = {"sets": {"load": {"input": "load", "lower": [5, 5], "upper": [6, 5]}}}
    plan = lot([0, 0], [stay(0, 2, 0, 10)] * vehicles, load={"series": 5}, robust=sets)
    plan["plugins"]["market"]["firm"] = True
    plan["plugins"]["renewables"] = {"series": [0, 1]}
    found = solved(plan).warnings
    assert sum("Worst cases may deploy" in each for each in found) == warnings


@pytest.mark.parametrize(("recharge", "said"), [(0.1, ["0.625 MWh of its schedule"]), (0.05, [])])
def test_frps_pool_warns_if_it_needs_the_chargers_of_full_vehicles(recharge, said):
    # 750 batteries must gain 5.625 MWh in the hour, and the 500 that are not full can take 5.
    fleet = {"nodes": [TOWN], "vehicles": 1000, "recharge": recharge, "offers": []}
    fleet["part_soc_deviation"] = 0
    warnings = solved(trading([30], frp={"fleet": fleet})).warnings
    assert len(warnings) == len(said) and all(each in warnings[0] for each in said)


def test_frps_pool_warns_of_awards_that_full_vehicles_cannot_take():
    fleet = {"nodes": [{"name": "n", "initial_part": 0.5, "initial_full": 0.5}], "vehicles": 1000}
    plan = trading([30], sale("down", 0.25, 9), frp={"fleet": fleet | {"v2g_kw": 0}})
    assert "up to 5 MW of its awards" in only_warning(plan)
