"""Real chargers: a minimum power, a taper, too few of them, and a limit that varies."""

import json

import pytest

import pevframe
from depot_reference import at, depot, trip
from pevframe import InfeasibleError, InputError, Job
from small_studies import adding, column, failed_checks


def stay(name, start, end, kwh, **more):
    return {"id": name, "arrival": at(start), "departure": at(end), "energy_kwh": kwh, **more}


def run(prices, sessions, **options):
    return pevframe.run(depot(prices, None, sessions=sessions, **options))


def kw(results, vehicle="a"):
    return pytest.approx(column(results, "fleet.vehicle_kw", vehicle), abs=1e-6)


def test_a_charger_runs_at_its_minimum_or_not_at_all():
    results = run([10, 100], [stay("a", 0, 2, 12, max_kw=11, min_kw=4)])
    assert results.objective == pytest.approx(0.08 + 0.40)
    assert not results.warnings


@pytest.mark.parametrize(("kwh", "powers"), [(1, [1, 0]), (11, [5.5, 5.5])])
def test_energy_that_whole_steps_cannot_give_lowers_the_minimum_with_a_warning(kwh, powers):
    results = run([10, 100], [stay("a", 0, 2, kwh)], min_kw=6)
    assert kw(results) == powers
    assert any("cannot be given in whole steps" in each for each in results.warnings)


@pytest.mark.slow
def test_a_v2g_car_may_leave_with_less_than_it_came_with():
    sessions = [stay("a", 0, 2, -8, battery_kwh=50, arrival_kwh=48)]
    assert run([100, 100], sessions, charging="v2g", max_soc=0.8).objective == pytest.approx(-0.8)
    assert run([100, 100], sessions, max_soc=0.8).objective == pytest.approx(0)
    for options in ({"aggregation": "profiles"}, {"min_kw": 5}):
        assert run([50, 100], sessions, charging="v2g", **options).objective <= -0.8 + 1e-6
    with pytest.raises(InputError, match=r"row 1.*more than the battery can give"):
        run([100, 100], sessions, charging="v2g", min_soc=0.9)


@pytest.mark.parametrize("charging", ["smart", "immediate"])
def test_power_falls_near_full(charging):
    # From 40 kWh on it loses 0.8 kW for each kWh, so p = 10 - 0.8 p in the first hour.
    sessions = [stay("a", 0, 2, 8, battery_kwh=50, arrival_kwh=40)]
    results = run([10, 100], sessions, taper_soc=0.8, charging=charging)
    assert kw(results) == [50 / 9, 8 - 50 / 9]


def test_a_window_leaves_time_for_the_taper():
    sessions = [stay("a", 0, 4, 18, battery_kwh=50, arrival_kwh=32)]
    windows = {"rolling": {"window_h": 2, "look_ahead_h": 0}}
    results = run([10] * 4, sessions, taper_soc=0.8, plugins=windows)
    assert results.metrics["fleet_charged_mwh"] == pytest.approx(0.018)


def test_vehicles_take_turns_at_one_charger():
    results = run([10, 20, 90], [stay("a", 0, 3, 4), stay("b", 0, 3, 6)], chargers=1)
    assert (kw(results), kw(results, "b")) == ([0, 4, 0], [6, 0, 0])
    assert column(results, "fleet.charger_kw", "charger-1") == pytest.approx([6, 4, 0])
    assert any("moves a waiting vehicle to a charger 1 time" in each for each in results.warnings)


def test_a_charger_is_free_again_within_a_step():
    results = run([10], [stay("a", 0, 0.5, 5), stay("b", 0.5, 1, 5)], chargers=1)
    assert results.metrics["fleet_moves"] == 0


@pytest.mark.slow
def test_the_number_of_chargers_is_sized():
    # A second charger saves 10 kWh x 0.09, and two hours of it cost 2 / 8760 of a year.
    sessions = [stay("a", 0, 2, 10), stay("b", 0, 2, 10)]
    for hourly, built in ((0.4, 2), (0.5, 1)):
        sizing = [{"name": "fleet", "annual_cost": hourly * 8760}]
        results = run([10, 100], sessions, chargers=1, charger_sizing=sizing)
        assert results["fleet.chargers"].item() == pytest.approx(built)


def test_a_site_limit_varies_by_step_and_by_bus():
    sessions = [stay("a", 0, 2, 10, bus="north"), stay("b", 0, 2, 10, bus="south")]
    results = run([10, 100], sessions, site_limit_kw={"north": [3, 9]})
    assert (kw(results), kw(results, "b")) == ([3, 7], [10, 0])
    with pytest.raises(InfeasibleError):
        run([10, 100], sessions, site_limit_kw=[3, 6])


def test_a_varying_limit_holds_within_a_step():
    # Both are there for the same half hour, in which 12 kW give 6 kWh.
    sessions = [stay("a", 0.5, 2, 5), stay("b", 0.5, 2, 5)]
    assert run([10, 100], sessions, site_limit_kw=[12, 20]).objective == pytest.approx(0.06 + 0.4)


@pytest.mark.parametrize(
    ("charging", "first"), [("immediate", "a"), ("earliest_deadline", "b"), ("least_laxity", "c")]
)
def test_each_rule_serves_its_own_first(charging, first):
    sessions = [stay("a", 0, 6, 20), stay("b", 1, 3, 10), stay("c", 1, 4, 25)]
    results = run([10] * 6, sessions, charging=charging, site_limit_kw=10, unmet_price=1000)
    assert results.frame("fleet.vehicle_kw").iloc[1].to_dict() == pytest.approx(
        {name: 10 * (name == first) for name in "abc"}
    )


def test_a_call_keeps_a_charger_at_its_minimum():
    market = {"reserve": {"stop": {"price": 50}}}
    results = run([10], [stay("a", 0, 1, 9)], min_kw=4, market=market)
    assert results["fleet.interruption.stop"].item() == pytest.approx(0.005)


def test_a_vehicle_without_a_charger_gives_no_reserve():
    market = {"reserve": {"more": {"price": 50, "direction": "down"}}}
    results = run([10], [stay("a", 0, 1, 0), stay("b", 0, 1, 0)], chargers=1, market=market)
    assert results["fleet.down.more"].item() == pytest.approx(0.01)


def test_the_plan_is_written_by_charger_and_as_ocpp_messages(tmp_path):
    study = depot([10, 100], None, sessions=[stay("=a", 0.5, 2, 4, charger="bay 7")], ocpp=True)
    pevframe.run(study, out=tmp_path / "out")
    rows = (tmp_path / "out/tables/fleet.plan.csv").read_text().splitlines()
    assert rows[1] == "1,'=a,fleet,bay 7,2026-01-13 00:30:00+00:00,2026-01-13 01:00:00+00:00,8.0"
    (path,) = (tmp_path / "out/ocpp/1.6").iterdir()
    schedule = json.loads(path.read_text())["requests"][0]["csChargingProfiles"]["chargingSchedule"]
    periods = [(each["startPeriod"], each["limit"]) for each in schedule["chargingSchedulePeriod"]]
    assert periods == [(0, 0), (1800, 8000), (3600, 0)]
    assert len(list((tmp_path / "out/ocpp/2.0.1").iterdir())) == 1


def test_the_audit_drives_each_vehicle_through_the_tables():
    job = Job(depot([10, 0, 20], [trip("van", 1, 2, 15)], start_soc=0.5, chargers=1))
    results = job.run()
    for table, check in (
        ("vehicle_kwh", "trips"),
        ("vehicle_charge_kw", "split"),
        ("vehicle_short_kwh", "short"),
        ("vehicle_plugged", "chargers"),
        ("vehicle_kw", "vehicle_kw"),
    ):
        assert f"fleet.{check}" in failed_checks(job, results, adding(f"fleet.{table}", 1.0))


def test_among_equally_cheap_plans_vehicles_take_one_turn_each_in_the_order_of_leaving():
    trips = [trip(name, hour, 11, 20) for name, hour in (("a", 9), ("b", 7), ("c", 8))]
    study = depot([10] * 7 + [90] * 5, trips, site_limit_kw=10)
    kw = pevframe.run(study).frame("fleet.vehicle_kw")
    assert kw[kw.sum(axis=1) > 1e-6].idxmax(axis=1).tolist() == list("bbccaa")


def test_sizing_the_chargers_asks_for_a_number_to_start_from():
    sizing = [{"name": "fleet", "annual_cost": 700}]
    with pytest.raises(pevframe.InputError, match="`charger_sizing` needs `chargers`"):
        pevframe.Job(depot([10] * 4, [trip("a", 2, 3, 5)], charger_sizing=sizing))
