import numpy as np
import pytest
from pytest import approx

from fleet_studies import car, kw, selling, solve, steep, trading, unlike_cars
from pevframe import Job

EXACT = pytest.mark.parametrize("aggregation", ["vehicles", "profiles"])
DEAR_THEN_CHEAP = [
    {"name": "base", "p_max_mw": 0.01, "cost_per_mwh": 10},
    {"name": "peak", "p_max_mw": 0.1, "cost_per_mwh": 1000},
]


def on_two_units(load_kw, fleet, **plugins):
    system = {
        "load": {"series": [x / 1000 for x in load_kw]},
        "thermal": {"units": DEAR_THEN_CHEAP},
    }
    time = {"start": "2026-01-13", "steps": len(load_kw)}
    return {"time": time, "plugins": system | {"fleet": fleet} | plugins, "solver": {"gap": 0}}


def test_profiles_reach_the_exact_cost_with_commitment():
    fleet = {"sessions": unlike_cars(20, seed=2, hours=6), "scale": 100}
    unit = {"hours": 6, "p_min_mw": 1, "startup_cost": 20, "no_load_cost_per_h": 5}
    exact, profiles = (
        solve(steep(10, fleet | {"aggregation": name}, **unit) | {"solver": {"gap": 1e-4}})
        for name in ("vehicles", "profiles")
    )
    assert profiles.objective == approx(exact.objective, rel=2e-3)
    assert float(abs(profiles["balance.price"]).max()) <= 10 + 19**3


@pytest.mark.parametrize("aggregation", ["vehicles", "profiles", "pooled"])
@pytest.mark.slow
def test_in_each_scenario_the_car_charges_when_the_cheap_unit_is_free(aggregation):
    series = {"early": [0.01, 0.005], "late": [0.005, 0.01]}
    fleet = {"sessions": [car(0, 2, 5, 5)], "aggregation": aggregation}
    uncertain = {"uncertain": {"load": {"series": series}}}
    results = solve(on_two_units([7.5, 7.5], fleet, stochastic=uncertain))
    power = 1000 * results["fleet.power@scenarios"].sum("site")
    assert power.sel(scenario=["early", "late"]).values == approx(np.array([[0, 5], [5, 0]]))
    assert results.objective == approx(0.2)


@EXACT
def test_a_fresh_draw_is_charged_in_full_and_pays_for_its_imbalance(aggregation):
    fleet = {"vehicles": 5, "aggregation": aggregation, "reserve": False, "imbalance_price": 70}
    drawn = {"stochastic": {"uncertain": {"fleet": {"draw": True}}, "scenarios": 2}}
    job = Job(trading([10] * 24, plugins=drawn, **fleet))
    results = job.run()
    later = results["fleet.power@scenarios"].sum("site")
    for power, number in zip(later.values, results["fleet.draw@scenarios"].values, strict=True):
        sessions = job.case.plugin("fleet").draw(int(number))
        assert 1000 * power.sum() == approx(sessions.energy_kwh.sum())
    missed = abs(later - results["fleet.power"].sum("site")).sum("time").mean()
    assert results.costs["fleet.imbalance"] == approx(70 * float(missed))
    assert missed > 0


@EXACT
def test_a_robust_study_keeps_room_for_the_worst_load(aggregation):
    # The unit gives 10 kW. With 20% more load it has 4 kW to spare, and then 5.2 kW.
    fleet = {"sessions": [car(0, 2, 9, 7)], "aggregation": aggregation, "reserve": False}
    robust = {"sets": {"load": {"input": "load.demand_mw", "deviation": 0.2}}}
    products = {"products": {"raise": {}, "lower": {"direction": "down"}}}
    study = on_two_units([5, 4], fleet, robust=robust, reserves=products)
    study["plugins"]["thermal"] = {"units": DEAR_THEN_CHEAP[:1]}
    assert (kw(solve(study)) <= np.array([4, 5.2]) + 1e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize("aggregation", ["vehicles", "profiles", "pooled"])
def test_a_parked_car_carries_its_charge_into_the_next_window(aggregation):
    sessions = [car(0, 4, 2, 5, battery_kwh=20, arrival_kwh=10)]
    rolling = {"rolling": {"window_h": 2, "look_ahead_h": 2}}
    fleet = {"charging": "v2g", "aggregation": aggregation, "plugins": rolling}
    results = solve(trading([10, 20, 90, 80], sessions, **fleet))
    assert kw(results) == approx([5, 5, -5, -3])
    assert results.metrics["fleet_discharged_mwh"] == approx(0.008)


@pytest.mark.parametrize("charging", ["immediate", "smart"])
@pytest.mark.slow
def test_windows_see_the_same_drawn_vehicles_as_one_solve(charging):
    prices = 30 + 20 * np.sin(np.arange(48))
    fleet = {"vehicles": 6, "charging": charging, "reserve": True}
    whole = solve(trading(prices, plugins=selling(5, 1), **fleet))
    rolling = {"rolling": {"window_h": 20, "look_ahead_h": 0}} | selling(5, 1)
    joined = solve(trading(prices, plugins=rolling, **fleet))
    assert kw(joined).sum() == approx(kw(whole).sum())
    assert kw(joined, "parked") == approx(kw(whole, "parked"))
    assert joined.objective >= whole.objective - 1e-9


def test_profiles_follow_another_objective_than_the_cost():
    job = Job(trading([10, 20, 30], [car(0, 3, 6, 6)] * 3, aggregation="profiles"))
    stage = job.model.schedule
    peak = stage.variable("peak", time=False)
    stage.require("peak", stage["fleet.power"].sum("site") <= peak)
    job.model.minimise(peak)
    assert kw(job.run()) == approx([6, 6, 6])


def test_samples_of_the_uncontrolled_demand_scatter_around_the_records():
    sessions = [car(0, 2, 4, 4), car(1, 2, 2, 4)]
    following = {"share": 0, "prices": [2, 1]}
    study = trading([1, 1], sessions, charging="immediate", price_following=following)
    fleet, rng = Job(study).case.plugin("fleet"), np.random.default_rng(0)
    samples = 1000 * fleet.sample(300, rng).sum("site")
    assert set(np.round(samples.values[:, 0], 6)) == {0, 4, 8}
    assert samples.mean("sample").values == approx([4, 2], abs=0.4)
    assert not fleet.sample(20, rng, following=1.0).isel(time=0).any()
