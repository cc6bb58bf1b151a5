"""Vehicles that keep their battery between stays. Each has 50 kWh and 10 kW unless told."""

import numpy as np
import pandas as pd
import pytest

import pevframe
from depot_reference import at, depot, least_cost, random_depot, trip
from pevframe import InfeasibleError, InputError
from small_studies import column

TWO_ROUNDS = [trip("van", 2, 3, 10), trip("van", 4, 5, 10)]
PRICES = [10, 20, 0, 500, 0, 100]


def run(*arguments, **keywords):
    return pevframe.run(depot(*arguments, **keywords))


def kw(results, vehicle="van"):
    return pytest.approx(column(results, "fleet.vehicle_kw", vehicle), abs=1e-6)


def test_a_vehicle_skips_the_dear_stay_between_its_trips():
    results = run(PRICES, TWO_ROUNDS, start_soc=0.4)
    assert kw(results) == [10, 10, 0, 0, 0, 0]
    levels = column(results, "fleet.vehicle_kwh", "van")
    assert levels == pytest.approx([30, 40, np.nan, 30, np.nan, 20], nan_ok=True)
    # On arrival it charges whenever it is there: 10 + 20 + 500 + 100 for each 10 kWh.
    assert results.metrics["fleet_saving"] == pytest.approx(6.3 - 0.3)


def test_it_must_come_back_with_its_reserve():
    # It begins at its reserve of 10 kWh, so the first trip must be charged before, at any price.
    results = run([90, 80, 0, 1, 0, 1], TWO_ROUNDS, start_soc=0.2, min_soc=0.2)
    assert kw(results) == [0, 10, 0, 10, 0, 0]


def test_without_a_start_the_horizon_is_a_cycle():
    results = run([90, 0, 50, 1, 2], [trip("van", 1, 2, 20)])
    assert kw(results) == [0, 0, 0, 10, 10]


def test_two_stays_in_one_step_are_kept_in_order():
    # It is empty, has 15 minutes at 10 kW before a trip of 4 kWh, and is back within the hour.
    trips = [trip("van", 0.25, 0.5, 4)]
    results = run([10, 10], trips, start_soc=0, unmet_price=1000)
    assert results.metrics["fleet_unmet_mwh"] == pytest.approx(0.0015)
    assert column(results, "fleet.vehicle_charge_kw", "van (1 before)") == pytest.approx([2.5, 0])


def test_a_trip_that_crosses_the_end_counts_with_its_share_and_is_charged_for_in_full():
    results = run([10, 20, 30], [trip("van", 2, 4, 16)], start_soc=0.1)
    assert kw(results) == [10, 1, 0]  # 16 kWh to leave with, which is more than 5 + 8


def test_vehicles_differ_and_stop_at_different_sites():
    trips = [
        trip("van", 1, 2, 8, bus="hub", charger_kw=3),
        trip("van", 3, 4, 0, plugged=False),
        trip("truck", 1, 2, 30, max_kw=50, battery_kwh=200),
    ]
    results = run([50, 0, 10, 0, 0], trips, bus="yard", start_soc=0.5)
    assert kw(results) == [5, 0, 3, 0, 0]
    assert column(results, "fleet.power", "hub") == pytest.approx([0, 0, 0.003, 0, 0])
    assert results.objective == pytest.approx(0.25 + 0.03)


def test_a_timetable_follows_the_local_clock_and_its_days():
    row = {"vehicle": "van", "start": "10:00 pm", "end": "06:00", "days": "Fri - Sat"}
    study = depot([10] * 71, [row | {"distance_km": 100}], kwh_per_km=0.3)
    study["time"] |= {"start": "2026-03-27 00:00", "zone": "Europe/Berlin"}  # a Friday
    results = pevframe.run(study)
    level = results.frame("fleet.vehicle_kwh")["van"]
    away = level.index[level.isna()].strftime("%a %H").tolist()
    assert (away[0], away[7], away[8], away[-1], len(away)) == (
        "Fri 22",
        "Sat 05",
        "Sat 22",
        "Sun 05",
        15,
    )
    assert results.metrics["fleet_charged_mwh"] == pytest.approx(0.06)


def test_a_file_with_a_date_and_times_of_day_gives_the_same(tmp_path):
    path = tmp_path / "trips.csv"
    path.write_text(
        "Vehicle;Date;Start time;End time;Energy (kWh)\n"
        "van;13.01.2026;2:00;3:00;10,0\nvan;13.01.2026;4:00;5:00;10,0\n"
    )
    assert run(PRICES, path, start_soc=0.4).objective == pytest.approx(0.3)


def test_sessions_that_name_their_vehicle_can_be_linked():
    def stay(start, end):
        return {"vehicle": "van", "arrival": at(start), "departure": at(end), "energy_kwh": 10}

    sessions = [stay(0, 1), stay(2, 4)]
    alone, linked = (run([100, 0, 10, 20], None, sessions=sessions, link=x) for x in (False, True))
    assert alone.objective == pytest.approx(1.1)
    assert kw(linked) == [0, 0, 10, 10]


def test_unmet_energy_is_priced_and_named():
    trips = [trip("van", 1, 2, 14), trip("car", 1, 2, 5)]
    with pytest.raises(
        InfeasibleError, match=r"(?s)van until 2026-01-13 01:00.*by 4 kWh.*unmet_price"
    ):
        run([10, 10], trips, start_soc=0)
    results = run([10, 10], trips, start_soc=0, unmet_price=1000)
    assert results.costs["fleet.unmet"] == pytest.approx(4)
    assert column(results, "fleet.vehicle_short_kwh", "van") == pytest.approx([4, 0])
    assert any("'van' by 4 kWh" in each and "car" not in each for each in results.warnings)
    headlines = {x["title"]: x["text"] for x in results.figures if x["kind"] == "headline"}
    assert headlines["Vehicles short"] == "1, by 4.0 kWh"


def test_a_vehicle_is_short_only_for_the_trip_that_it_cannot_make():
    trips = [trip("van", 1, 2, 5), trip("van", 3, 4, 25)]
    results = run([10] * 4, trips, start_soc=0, unmet_price=1000)
    assert column(results, "fleet.vehicle_short_kwh", "van") == pytest.approx([0, 0, 10, 0])


def test_uncontrolled_vehicles_fill_up_and_settle_into_their_cycle():
    results = run(PRICES, [trip("van", 2, 5, 25)], charging="immediate")
    assert kw(results) == [10, 5, 0, 0, 0, 10]


def test_uncontrolled_vehicles_that_lose_charge_each_lap_end_up_short():
    results = run([10, 10], [trip("van", 1, 2, 11)], charging="immediate")
    assert results.metrics["fleet_unmet_mwh"] == pytest.approx(0.001)
    assert any("The cost leaves that energy out" in each for each in results.warnings)


@pytest.mark.parametrize(
    ("trips", "options", "message"),
    [
        ([trip("van", 2, 1, 5)], {}, r"row 1.*'end'.*not after the start"),
        ([trip("van", 1, 3, 5), trip("van", 2, 4, 5)], {}, r"row 2.*back from another trip"),
        ([trip("van", 1, 2, 45)], {"min_soc": 0.2}, r"row 1.*more than the 40 kWh"),
        ([trip("van", 1, 2, 5), trip("Van", 3, 4, 5)], {}, r"row 2.*looks like 'van'"),
        ([trip("van", h, h + 1, 5, max_kw=7 + h) for h in (1, 3)], {}, r"row 2.*charger_kw"),
        ([trip("van", 1, 2, 5)], {"battery_kwh": None}, r"has no battery_kwh"),
        ([trip("van", 100, 101, 5)], {}, r"no trip falls between"),
        ([trip("van", 0, 2, 30)], {"start_soc": 0.5}, r"start_soc leaves 'van' 5 kWh short"),
        ([trip("van", 1, 2, 5)], {"vehicles": 3}, r"`vehicles` does not go with `trips`"),
        ([trip("van", 1, 2, 5)], {"charging": "flatten"}, r"does not go with `trips`"),
        ([trip("van", 1, 2, 5)], {"aggregation": "pooled"}, r"cannot be `pooled`"),
        ([trip("van", 1, 2, 5) | {"start": "1:00", "end": "2.30"}], {}, r"not a time of day"),
        ([trip("van", 1, 2, 5) | {"start": "1:00", "end": "2:00", "days": "T"}], {}, r"no days"),
    ],
)
def test_bad_trips_are_refused_with_their_place(trips, options, message):
    with pytest.raises(InputError, match=message):
        run([10] * 6, trips, **options)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 24))]
)
def test_a_random_depot_costs_what_an_independent_milp_finds(seed):
    study = random_depot(seed)
    assert pevframe.run(study).objective == pytest.approx(least_cost(study), abs=1e-5)


def test_windows_that_see_to_the_end_cost_what_one_solve_does():
    windows = {"rolling": {"window_h": 2, "look_ahead_h": 6}}
    assert kw(run(PRICES, TWO_ROUNDS, start_soc=0.4, plugins=windows)) == [10, 10, 0, 0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"start_soc": 0.1}, {}, {"unmet_price": 900}])
def test_a_window_prepares_for_a_trip_that_it_cannot_see(options):
    windows = {"rolling": {"window_h": 2, "look_ahead_h": 0}}
    results = run([10] * 8, [trip("van", 5, 6, 45)], plugins=windows, **options)
    assert results.objective == pytest.approx(0.45)


def test_reserve_is_sold_only_where_the_stay_can_make_up_for_a_call():
    # 10 kWh in two hours: only the first hour's charging can be given up and made good.
    market = {"reserve": {"stop": {"price": 50, "duration_h": 1}}}
    results = run([20, 10, 10], [trip("van", 2, 3, 10)], start_soc=0, market=market)
    assert column(results, "fleet.interruption.stop", "fleet") == pytest.approx([0.01, 0, 0])
    assert results.objective == pytest.approx(0.2 - 0.5)


def test_each_scenario_charges_in_its_cheap_hour_from_the_same_start():
    scenarios = {"uncertain": {"market": {"series": {"a": [10, 90, 50], "b": [90, 10, 50]}}}}
    products = {
        way: {"direction": d, "requirement_mw": 0} for way, d in (("u", "up"), ("d", "down"))
    }
    plugins = {"stochastic": scenarios, "reserves": {"products": products}}
    results = run([50, 50, 50], [trip("van", 2, 3, 10)], plugins=plugins)
    assert results.objective == pytest.approx(0.1)
    (name,) = (name for name in results if name.startswith("fleet.vehicle_charge_kw@"))
    charged = pd.DataFrame(results[name].sel(vehicle="van").to_pandas())
    assert charged.loc[["a", "b"]].to_numpy() == pytest.approx(np.array([[10, 0, 0], [0, 10, 0]]))


def test_tracked_and_other_fleets_share_a_study():
    study = depot(PRICES, None)
    homes = {"sessions": [{"arrival": at(0), "departure": at(3), "energy_kwh": 5}]}
    study["plugins"]["fleet"]["fleets"] = {"vans": {"trips": TWO_ROUNDS}, "homes": homes}
    results = pevframe.run(study)
    assert kw(results, "vans.van") == [10, 10, 0, 0, 0, 0]
    assert column(results, "fleet.power", "homes") == pytest.approx([0, 0, 0.005, 0, 0, 0])
