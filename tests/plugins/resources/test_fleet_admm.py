"""ADMM for large fleets, tried on small ones against a model of each vehicle."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from fleet_studies import kw, solve, steep, trading, unlike_cars
from pevframe import InfeasibleError
from pevframe_plugins.resources.fleet.formulations import admm_rounds, generation
from pevframe_plugins.resources.fleet.pricing.admm import search
from pevframe_plugins.resources.fleet.pricing.admm.storage_bound import least_costs
from pevframe_plugins.resources.fleet.pricing.subproblem import PricingProblem

STEPS, GAP = 12, 0.005


@pytest.fixture(autouse=True)
def admm_for_any_fleet(monkeypatch):
    monkeypatch.setattr(admm_rounds, "LEAST_ROWS", 0)
    monkeypatch.setattr(generation, "_COARSE_ROUNDS", 0)


def random_study(seed):
    """Mixed chargers at one or two sites, with calls of any length, behind a limit."""
    rng = np.random.default_rng(seed)
    hours = rng.choice([0.5, 1.0])
    cars = unlike_cars(40, seed, hours=int(STEPS * hours))
    cars["v2g_kw"] = cars["max_kw"] * rng.choice([0, 0.5, 1, 1], len(cars))
    fleet = {"charging": rng.choice(["v2g", "v2g", "smart"]).item(), "efficiency": 0.9}
    fleet |= {"degradation_cost": rng.uniform(0, 20), "site_limit_kw": rng.uniform(130, 200)}
    fleet |= {"reserve": {"v2g": {"capacity_price": rng.uniform(0, 5)}}, "sessions": cars}
    if seed % 3 == 2:
        fleet = {"fleets": {"a": fleet, "b": fleet | {"charging": "smart", "scale": 0.5}}}
    products = {
        f"r_{way}": {"direction": way, "duration_h": rng.choice([0, 0.25, 1, 1.75]).item()}
        | {"requirement_mw": rng.uniform(0.02, 0.3), "shortfall_price": rng.uniform(2, 30)}
        | {"providers": ["fleet"]}
        for way in ("up", "down")
    }
    plugins = {"reserves": {"products": products}}
    if seed % 2:
        study = trading(rng.uniform(20, 120, STEPS), plugins=plugins, **fleet)
    else:
        study = steep(0.3, fleet, hours=STEPS, plugins=plugins)
    study["time"]["step"] = f"{60 * hours:.0f}min"
    return study


def solve_as(aggregation, study, gap):
    plugins = study["plugins"] | {"fleet": study["plugins"]["fleet"] | {"aggregation": aggregation}}
    return solve(study | {"plugins": plugins, "solver": {"gap": gap}})


def seeds(quick, slow):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


@pytest.mark.parametrize("seed", range(3))
def test_a_battery_at_its_own_prices_costs_what_its_lp_does(seed):
    rng = np.random.default_rng(seed)
    buy, sell = rng.integers(-3, 6, (2, 6, 5)).astype(float)
    rise, fall = rng.uniform(0, 2, (2, 6, 5)) * (rng.random((6, 5)) < 0.8)
    path = rng.uniform(-fall, rise).cumsum(axis=0)
    low, high = path - rng.uniform(0, 1, path.shape), path + rng.uniform(0, 1, path.shape)
    low[-1] = high[-1] = path[-1]
    level = np.hstack([np.tri(6), -np.tri(6)])
    expected = [
        linprog(cost, np.vstack([level, -level]), limits, bounds=np.stack([0 * most, most], 1)).fun
        for cost, limits, most in zip(
            np.vstack([buy, -sell]).T,
            np.vstack([high, -low]).T,
            np.vstack([rise, fall]).T,
            strict=True,
        )
    ]
    assert least_costs(buy, sell, rise, fall, (low, high)) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", seeds([1], [2, 3]))
def test_admm_alone_proves_the_gap_against_a_model_of_each_vehicle(seed, monkeypatch):
    monkeypatch.delattr(PricingProblem, "price")
    study = random_study(seed)
    exact, found = solve_as("vehicles", study, 1e-6), solve_as("profiles", study, GAP)
    assert found.status == "optimal"
    assert found.bound <= exact.objective + 1e-6
    assert found.objective <= exact.objective + GAP * abs(found.objective)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([6], [7]))
def test_the_bound_from_a_few_mean_vehicles_holds_for_the_real_ones(seed, monkeypatch):
    monkeypatch.setattr(search, "MOST_ROWS", 1)
    study = random_study(seed)
    assert (
        solve_as("profiles", study, GAP).bound <= solve_as("vehicles", study, 1e-6).objective + 1e-6
    )


@pytest.mark.slow
def test_no_vehicle_discharges_where_burning_energy_would_pay(monkeypatch):
    monkeypatch.delattr(PricingProblem, "price")
    study = random_study(1)
    study["plugins"]["fleet"] |= {"charging": "v2g", "degradation_cost": 0, "site_limit_kw": None}
    study["plugins"]["market"]["prices"][5:9] = [-200] * 4
    assert kw(solve_as("profiles", study, GAP), "discharge")[5:8] == approx(0, abs=1e-6)


@pytest.mark.slow
def test_a_limit_that_the_vehicles_cannot_keep_is_found_after_admm_stalls():
    study = random_study(1)
    study["plugins"]["fleet"]["site_limit_kw"] = 20
    with pytest.raises(InfeasibleError, match="site_limit_kw"):
        solve_as("profiles", study, GAP)


@pytest.mark.slow
@pytest.mark.parametrize(("doubt", "warns"), [(0.0, True), (np.inf, False)])
def test_duals_that_are_far_from_admms_prices_get_a_warning(doubt, warns, monkeypatch):
    monkeypatch.setattr(generation, "_PRICE_DOUBT", doubt)
    found = solve_as("profiles", random_study(1), 0.05)
    assert any("Marginal prices that the fleet sets" in each for each in found.warnings) == warns
