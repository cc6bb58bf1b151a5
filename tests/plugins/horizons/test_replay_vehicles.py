"""Vehicles in a replay: no plan knows of one that has not come yet."""

import numpy as np
import pytest
import xarray as xr

import pevframe
from depot_reference import at, depot, trip
from pevframe import InputError


def stay(name, arrival_h, departure_h, kwh):
    return {"id": name, "arrival": at(arrival_h), "departure": at(departure_h), "energy_kwh": kwh}


def replayed(prices, *, trips=None, step="1h", **fleet):
    """Behind a limit of 10 kW, with known prices. A missing kWh costs 1."""
    replay = {"replay": {"method": "known"}}
    fleet |= {"site_limit_kw": 10, "unmet_price": 1000}
    return depot(prices, trips, step=step, plugins=replay, **fleet)


def power(study, *, foresight=False):
    change = {"plugins.replay": False} if foresight else {"plugins.replay.compare": False}
    return pevframe.run(study, changes=change)["fleet.power"].sum("site").round(9)


@pytest.mark.slow
def test_a_car_that_nobody_expected_finds_the_cheap_hour_taken():
    """The first waits for the hour at 10. Foresight charges it at 50, and leaves that hour free."""
    results = pevframe.run(replayed([50, 10], sessions=[stay("a", 0, 2, 10), stay("b", 1, 2, 10)]))
    compared = results.frame("replay.comparison")
    assert compared["cost"].to_dict() == pytest.approx(
        {"replay": 0.1 + 10}
        | dict.fromkeys(["uncontrolled", "earliest_deadline", "least_laxity"], 0.6)
        | {"perfect_foresight": 0.6}
    )
    assert compared["unmet_mwh"]["replay"] == pytest.approx(0.01)
    assert results.metrics["fleet_short_vehicles"] == 1


@pytest.mark.slow
def test_a_car_that_came_the_day_before_is_expected_again():
    """The first day goes as above, in steps of 8 h. On the second, the first car makes room."""
    cars = [stay(f"a{h}", h, h + 16, 80) for h in (8, 32)]
    cars += [stay(f"b{h}", h + 8, h + 16, 80) for h in (8, 32)]
    study = replayed([90, 50, 10] * 2, step="8h", sessions=cars, battery_kwh=100)
    assert (power(study) * 1000).values.tolist() == [0, 0, 10, 0, 10, 10]


@pytest.mark.slow
def test_a_vehicle_tells_its_next_trip_on_arrival_and_no_later_one():
    def day(last_kwh):
        trips = [trip("van", 1, 2, 5), trip("van", 3, 4, last_kwh)]
        return replayed([10, 50, 50, 50, 20], trips=trips, start_soc=0.2)

    xr.testing.assert_equal(power(day(1))[:2], power(day(20))[:2])
    assert power(day(1))[2] < power(day(20))[2]
    assert power(day(1), foresight=True)[0] < power(day(20), foresight=True)[0]


def random_stays(rng, first_h, last_h, label):
    arrivals = rng.uniform(first_h, last_h, 5).round(2)
    return [
        stay(f"{label}{n}", h, h + rng.uniform(4, 12), round(rng.uniform(10, 35), 1))
        for n, h in enumerate(arrivals)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {"min_kw": 3, "chargers": 2})])
def test_other_arrivals_from_some_hour_on_change_no_decision_before_it(seed, options):
    rng = np.random.default_rng(seed)
    prices, past = rng.uniform(10, 90, 24).round(), random_stays(rng, 0, 29, "past")
    past.append(stay("waits", 26, 40, 40))
    prices[15:] /= 10  # worth waiting for, unless others come
    one, other = (
        replayed(prices, step="2h", sessions=past + future, **options)
        for future in ([stay("late", 42, 46, 5)], random_stays(rng, 30, 35, "rush"))
    )
    before = slice(0, 15)
    mine, theirs = power(one), power(other)
    xr.testing.assert_equal(mine[before], theirs[before])
    assert (mine != theirs).any()
    assert (power(one, foresight=True) != power(other, foresight=True))[before].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plugins.fleet.unmet_price": None}, "unmet_price is needed in a replay"),
        ({"plugins.fleet.start_soc": None}, "start_soc is needed in a replay"),
    ],
)
def test_a_replay_asks_for_what_it_cannot_do_without(changes, message):
    study = replayed([10, 20, 30], trips=[trip("van", 1, 2, 5)], start_soc=0.5)
    with pytest.raises(InputError, match=message):
        pevframe.run(study, changes=changes)
