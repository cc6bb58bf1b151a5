import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog, minimize

import pevframe
from fleet_studies import START, car, kw, solve, steep, trading, unlike_cars
from pevframe import InfeasibleError, Job
from pevframe_plugins.resources.fleet.charging.queueing import QueueLimits, all_fit
from pevframe_plugins.resources.fleet.data.sessions import Frame

EXACT = pytest.mark.parametrize("aggregation", ["vehicles", "profiles"])


def test_the_contracts_example_runs_as_written(tmp_path):
    (tmp_path / "sessions.csv").write_text(
        "id,arrival,departure,energy_kwh,max_kw\na,2026-01-13 00:00,2026-01-13 03:00,10,7\n"
    )
    (tmp_path / "study.yaml").write_text(
        'format: 1\ntime: {start: "2026-01-13 00:00", step: 1h, steps: 3, zone: UTC}\nplugins:\n'
        "  fleet: {sessions: sessions.csv, charging: smart, efficiency: 1.0}\n"
        "  market: {prices: [30, 10, 20]}\n"
        "variants:\n  dumb: {plugins.fleet.charging: immediate}\n"
    )
    results = pevframe.run(tmp_path / "study.yaml")
    results.save(tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/tables/fleet.power.csv", index_col="time")
    assert table.sum(axis=1).tolist() == approx([0, 0.007, 0.003])
    assert results.metrics["fleet_saving"] == approx((7 * 30 + 3 * 10 - 7 * 10 - 3 * 20) / 1000)
    assert kw(pevframe.run(tmp_path / "study.yaml", variant="dumb")) == approx([7, 3, 0])
    titles = {figure["title"] for figure in results.figures}
    assert {"Vehicles parked", "Fleet power", "Fleet energy"} <= titles


@pytest.mark.parametrize("charging", ["immediate", "smart"])
def test_a_car_parked_for_twenty_minutes_has_a_third_of_the_step(charging):
    results = solve(trading([10, 20], [car(2 / 3, 2, 5, 6)], charging=charging))
    assert kw(results) == approx([2, 3])
    assert results["fleet.parked"].values.ravel() == approx([1 / 3, 1])


@EXACT
def test_a_car_that_leaves_inside_a_long_step_gets_its_energy_while_parked(aggregation):
    study = trading([30, 20, 10], [car(0, 7, 10, 7)], time={"step": "3h"}, aggregation=aggregation)
    assert kw(solve(study)) == approx([0, 1, 7 / 3])


def test_weights_multiply_the_cost_and_not_the_energy():
    results = solve(trading([10, 20], [car(0, 2, 10, 7)], time={"weight": 365}))
    assert kw(results) == approx([7, 3])
    assert results.objective == approx(365 * 0.13)


def two_cars(aggregation):
    """Energy is free for 2 kW in the first and last hour, and dear otherwise."""
    wind = {"renewables": {"series": [0.002, 0, 0.002]}}
    study = trading([1000] * 3, [car(0, 3, 3, 1), car(0, 3, 1, 3)], aggregation=aggregation)
    study["plugins"]["market"]["sell_limit_mw"] = 0
    return solve(study | {"plugins": study["plugins"] | wind})


def test_a_pool_promises_two_cars_a_schedule_that_they_cannot_follow():
    pooled = two_cars("pooled")
    assert kw(pooled) == approx([2, 0, 2])
    assert pooled.metrics["fleet_undeliverable_mwh"] == approx(0.001)


@pytest.mark.parametrize("aggregation", ["auto", "profiles"])
def test_by_default_the_slow_car_charges_in_every_hour(aggregation):
    results = two_cars(aggregation)
    assert kw(results)[1] == approx(1)
    assert results.objective == approx(1.0)


@EXACT
def test_v2g_keeps_the_floor_and_pays_for_losses_and_wear(aggregation):
    # 8 kWh lie above the floor. They sell as 4 kWh, and cost 10 kWh to put back.
    sessions = [car(0, 2, 0, 20, battery_kwh=40, arrival_kwh=28)]
    terms = {"efficiency": 0.8, "discharge_efficiency": 0.5, "min_soc": 0.5}
    fleet = terms | {"charging": "v2g", "aggregation": aggregation}
    results = solve(trading([100, 10], sessions, degradation_cost=30, **fleet))
    assert kw(results) == approx([-4, 10])
    assert results.costs["fleet.degradation"] == approx(0.12)
    assert kw(results, "stored") == approx([20, 28])
    assert kw(solve(trading([100, 10], sessions, degradation_cost=80, **fleet))) == approx(0)


@EXACT
def test_a_full_lossy_battery_does_not_burn_energy_at_a_negative_price(aggregation):
    sessions = [car(0, 1, 0, 10, battery_kwh=40, arrival_kwh=40)]
    study = trading([-50], sessions, charging="v2g", efficiency=0.8, aggregation=aggregation)
    assert kw(solve(study), "charge") == approx([0])


@EXACT
def test_no_vehicle_goes_both_ways_in_a_step_under_a_limit_at_negative_prices(aggregation):
    sessions = [car(0, 4, 0, 10, battery_kwh=40, arrival_kwh=20)]
    fleet = {"efficiency": 0.8, "site_limit_kw": 2, "aggregation": aggregation}
    results = solve(trading([-50] * 4, sessions, charging="v2g", **fleet))
    assert np.minimum(kw(results, "charge"), kw(results, "discharge")) == approx(0, abs=1e-6)


def test_owners_who_follow_a_tariff_ignore_the_systems_price():
    following = {"share": 0.25, "prices": [3, 2, 1]}
    sessions = [car(0, 3, 5, 5)] * 8
    assert kw(solve(trading([2, 1, 3], sessions, price_following=following))) == approx([0, 30, 10])


def test_flattening_matches_a_quadratic_programme_for_each_vehicle():
    load = np.array([30, 22, 18, 20, 35, 26]) / 1000
    stays = [(0, 4, 9, 3), (1.5, 6, 10, 7), (3, 6, 8, 4)]
    plugins = {"load": {"series": list(load)}}
    study = trading([1] * 6, [car(*each) for each in stays], charging="flatten", plugins=plugins)
    step = np.arange(6)
    most = [
        p * np.clip(np.minimum(d, step + 1) - np.maximum(a, step), 0, 1) for a, d, _, p in stays
    ]
    best = minimize(
        lambda x: ((1000 * load + x.reshape(3, 6).sum(axis=0)) ** 2).sum() / 100,
        np.zeros(18),
        bounds=[(0, each) for each in np.ravel(most)],
        constraints={"type": "eq", "fun": lambda x: x.reshape(3, 6).sum(axis=1) - [9, 10, 8]},
        tol=1e-12,
    )
    assert kw(solve(study)) == approx(best.x.reshape(3, 6).sum(axis=0), abs=0.01)


@EXACT
def test_each_fleet_keeps_its_own_site_limit(aggregation):
    fleets = {"depot": {"site_limit_kw": 8}, "street": {"charging": "immediate"}}
    sessions = [car(0, 3, 10, 7)] * 2
    study = trading([30, 10, 20], sessions, fleets=fleets, aggregation=aggregation)
    power = 1000 * solve(study)["fleet.power"]
    assert power.sel(site="depot").values == approx([4, 8, 8])
    assert power.sel(site="street").values == approx([14, 6, 0])


@EXACT
def test_a_site_limit_that_is_too_low_is_named(aggregation):
    study = trading([30, 10], [car(0, 2, 10, 7)], site_limit_kw=4, aggregation=aggregation)
    with pytest.raises(InfeasibleError, match=r"fleet\.site_limit"):
        solve(study)


def test_a_row_with_a_count_is_that_many_cars():
    results = solve(trading([2, 1], [car(0, 2, 10, 7, count=3)], scale=10, vehicle_table=True))
    assert kw(results) == approx([90, 210])
    assert results["fleet.vehicle_kw"].values.ravel() == approx([3, 7])


def cost_by_an_lp_for_each_vehicle(study, cars, v2g):
    """Written from the definition: variables are charge, discharge and the units' outputs."""
    count, step = len(cars), np.arange(24)
    arrival, departure = (
        ((cars[key] - START) / pd.Timedelta(hours=1)).to_numpy()[:, None]
        for key in ("arrival", "departure")
    )
    share = np.clip(np.minimum(departure, step + 1) - np.maximum(arrival, step), 0, 1)
    most = (share * cars["max_kw"].to_numpy()[:, None]).ravel()
    units = pd.DataFrame(study["plugins"]["thermal"]["units"])
    so_far = sparse.kron(sparse.eye(count), np.tril(np.ones((24, 24))), format="csr")
    gain = sparse.hstack([0.9 * so_far, -so_far / 0.9, sparse.csr_array((24 * count, 480))]).tocsr()
    drawn = sparse.kron(np.ones((1, count)), sparse.eye(24)) / 1000
    balance = sparse.hstack([-drawn, drawn, sparse.kron(np.ones((1, 20)), sparse.eye(24))])
    came = cars["arrival_kwh"]
    room = np.repeat(cars["battery_kwh"] - came, 24)
    depth = np.repeat(came - np.minimum(came, 0.2 * cars["battery_kwh"]), 24)
    limits = {"A_ub": sparse.vstack([gain, -gain]), "b_ub": np.r_[room, depth]} if v2g else {}
    # With profiles, a vehicle that arrives below `min_soc` never feeds.
    feeds = np.repeat(v2g & (came >= 0.2 * cars["battery_kwh"]), 24)
    upper = np.r_[most, most * feeds, np.repeat(units["p_max_mw"], 24)]
    return linprog(
        np.r_[np.zeros(48 * count), np.repeat(units["cost_per_mwh"], 24)],
        A_eq=sparse.vstack([gain[23::24], balance]),
        b_eq=np.r_[cars["energy_kwh"], study["plugins"]["load"]["series"]],
        bounds=np.c_[np.zeros_like(upper), upper],
        **limits,
    ).fun


@pytest.mark.parametrize(
    ("charging", "count", "aggregation"),
    [
        ("smart", 300, "profiles"),
        ("v2g", 40, "profiles"),
        ("v2g", 40, "vehicles"),
        pytest.param("smart", 2000, "auto", marks=pytest.mark.slow),
        pytest.param("v2g", 400, "auto", marks=pytest.mark.slow),
    ],
)
def test_unlike_vehicles_cost_what_an_lp_for_each_of_them_does(charging, count, aggregation):
    cars = unlike_cars(count, seed=count)
    fleet = {"sessions": cars, "efficiency": 0.9, "min_soc": 0.2, "vehicle_table": True}
    study = steep(count / 400, fleet | {"charging": charging, "aggregation": aggregation})
    results = solve(study)
    exact = cost_by_an_lp_for_each_vehicle(study, cars, charging == "v2g")
    assert results.objective == approx(exact, rel=1e-4)
    assert results.bound <= exact * (1 + 1e-5)
    each = results["fleet.vehicle_kw"].sel(vehicle=list(cars["id"])).values
    assert each.sum(axis=1) == approx(kw(results), abs=1e-3)
    gained = np.where(each > 0, 0.9 * each, each / 0.9).sum(axis=0)
    assert np.abs(gained - cars["energy_kwh"]).sum() <= 1e-3 * cars["energy_kwh"].sum()
    assert (np.abs(each) <= cars["max_kw"].to_numpy() + 1e-6).all()


@pytest.mark.slow
def test_the_order_of_rows_changes_nothing():
    cars = unlike_cars(30, seed=1)
    fleet = {"aggregation": "profiles", "price_following": {"share": 0.3, "prices": range(24)}}
    first, second = (solve(steep(0.1, fleet | {"sessions": rows})) for rows in (cars, cars[::-1]))
    assert kw(first) == approx(kw(second))


@pytest.mark.slow
def test_ten_times_the_vehicles_give_at_most_twice_the_columns():
    small, large = (solve(steep(n / 400, {"vehicles": n})) for n in (10_000, 100_000))
    assert large.size["columns"] <= 2 * small.size["columns"]


@pytest.mark.parametrize(("limit_kw", "fits"), [(2001, True), (1999, False)])
def test_many_vehicles_skip_the_queue_only_if_all_fit_round_the_end_of_the_day(limit_kw, fits):
    # 1,000 cars of 1 kW charge from 23:00 to 01:00, and as many from midnight.
    cars = [car(0, 5, 2, 1)] * 2000
    stays = Job(trading([1] * 24, cars)).case.plugin("fleet").sessions
    stays = stays.shifted(np.repeat([0.0, 23.0], 1000))
    limits = QueueLimits(np.array([limit_kw]), np.full(24, np.inf), np.array([True]))
    assert all_fit(stays, Frame(1.0, 24, 1), limits) == fits
