"""Generation planning, against hand calculations and a brute force over plans and vertices."""

import itertools

import numpy as np
import pytest
import xarray as xr

from feeder_reference import chain, study
from pevframe import InputError, Job
from pevframe.solve.heuristics import base_search, portfolio, tree
from small_studies import adding, failed_checks

WIND = {
    "buses": ["1"],
    "unit_mw": 0.1,
    "max_mw": 3,
    "investment_per_mw": 1e6,
    "lifetime_years": 20,
    "profile": 0.4,
}
GAS = WIND | {"profile": None, "cost_per_mwh": 150, "investment_per_mw": 5e5}
ANNUITY = 0.0802425872  # 5% over 20 years, from a table of capital recovery factors


def plan(feeder, technologies, steps=1, robust=True, more=None, **options):
    plugins = {"feeder": feeder, "robust_dg": {"technologies": technologies, **options}}
    plugins |= {"robust": robust} | (more or {})
    return Job(study(plugins, steps=steps, weight=8760 / steps))


def solved(job):
    results = job.proceed()
    assert results.audit["passed"], results.audit
    return results


@pytest.mark.slow
def test_wind_is_limited_by_the_voltage_at_its_highest_output_and_the_lowest_load():
    # With x = 0, 1.05 p.u. allows 1.05 MW back through 5 ohms, beside 0.5 x 0.6 MW of load.
    feeder = chain([0.6], r=5, x=0)
    results = solved(plan(feeder, {"wind": WIND}, load_growth=[0.5, 1]))
    assert results.metrics["dg_wind_mw"] == 1.3
    assert results.metrics["robust_proven"] == 1
    assert results.costs["robust_dg.investment"] == pytest.approx(1.3e6 * ANNUITY)
    assert float(results["feeder.load@surplus"].sum()) == pytest.approx(0.3)


def test_the_deterministic_plan_builds_for_the_mean_and_says_so():
    results = solved(plan(chain([0.6], r=5, x=0), {"wind": WIND}, robust=False))
    assert results.metrics["dg_wind_mw"] == 3
    assert any("safe only at the forecast" in note for note in results.notes)


def test_a_dispatchable_unit_covers_the_deficit_case_with_its_true_losses():
    # With x = 0 the line delivers 0.95 x 0.05 / 0.05 = 0.95 MW at 0.95 p.u.; without losses, 0.975.
    gas = GAS | {"unit_mw": 0.02}
    results = solved(plan(chain([0.8], r=5, x=0), {"gas": gas}, load_growth=[1, 1.5]))
    assert results.metrics["dg_gas_mw"] == pytest.approx(0.26)
    assert results.costs["robust_dg.energy"] == 0


@pytest.mark.parametrize(("price", "credit", "size"), [(50, 0, 1.1), (15, 0, 1.6), (50, 40, 1.6)])
@pytest.mark.slow
def test_curtailment_builds_beyond_the_voltage_limit_while_it_pays(price, credit, size):
    # With x = 0, 1.05 p.u. allows 1.05 x 0.05 / 0.05 MW back, and 0.0002 p.u. is 0.0044 MW. So
    # 1.15 MW fit in one half of the year, and 1.65 MW in the other. A further MW earns about
    # 0.4 x (50 + credit) less 9.2 an hour, and pays the price in each half in which it is cut.
    feeder = chain([1.0], r=5, x=0, load_profile=[0.1, 0.6])
    job = plan(feeder, {"wind": WIND}, steps=2, curtailment_price=price, carbon_credit=credit)
    results = solved(job)
    assert results.metrics["dg_wind_mw"] == size
    boundary = results["robust_dg.boundary"].values.ravel()
    np.testing.assert_allclose(boundary, np.minimum(size, [1.15, 1.65]), atol=0.0044)
    paid = price * 4380 * (size - boundary).sum()
    assert results.costs["robust_dg.curtailment"] == pytest.approx(paid, abs=1e-3)
    earned = results.costs.get("robust_dg.carbon_credit", 0)
    assert earned == pytest.approx(-credit * 0.4 * size * 8760)


def brute_force(job, feeder, wind, gas, growth):
    """The yearly cost of every plan that has a safe dispatch at every vertex, by AC power flow."""
    buses = ["1", "2", "3"]
    load = feeder["buses"]["load_mw"].to_numpy()
    ac_flow = job.case.plugin("feeder").ac_flow
    r, x = (np.cumsum(feeder["lines"][each].to_numpy()) / 100 for each in ("r_ohm", "x_ohm"))

    def flow(mw, mvar):
        dims = [*(f"d{n}" for n in range(mw.ndim - 1)), "bus"]
        sides = np.broadcast_arrays(mw, mvar)
        return ac_flow(*(xr.DataArray(each, {"bus": buses}, dims) for each in sides))

    def sizes(kind):
        counts = range(round(kind["max_mw"] / kind["unit_mw"]) + 1)
        every = np.array(list(itertools.product(counts, repeat=3))) * kind["unit_mw"]
        allowed = (every > 0).sum(axis=1) <= kind["max_sites"]
        return every[allowed & ~every[:, ~np.isin(buses, kind["buses"])].any(axis=1)]

    winds, gases = np.array(list(itertools.product(sizes(wind), sizes(gas)))).transpose(1, 0, 2)
    corners = np.array(list(itertools.product((0, 1), (0, 1), (0, 1), growth)))
    demand = corners[:, 3:] * load
    mw = (winds[:, None] * corners[:, :3] - demand)[:, :, None]
    mw = mw + gases[:, None, None] * np.linspace(0, 1, 6)[:, None]
    mvar = -0.3 * demand[:, None]
    lossless = 1 + 2 * (mw @ np.minimum.outer(r, r) + mvar @ np.minimum.outer(x, x))
    fine = (flow(mw, mvar).voltage_pu.values >= 0.95).all(-1) & (lossless <= 1.05**2).all(-1)
    safe = fine.any(axis=2).all(axis=1)
    bought = flow(0.4 * winds - load, -0.3 * load).import_mw.values
    invested = winds.sum(1) * wind["investment_per_mw"] + gases.sum(1) * gas["investment_per_mw"]
    cost = np.where(safe, invested * ANNUITY + 50 * 8760 * bought, np.inf)
    return winds, gases, cost


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 2))])
def test_the_plan_is_the_best_of_all_plans_that_are_safe_at_every_vertex(seed):
    rng = np.random.default_rng(seed)
    feeder = chain(rng.uniform(0.2, 0.3, 3), r=rng.uniform(2.2, 2.8, 3), x=2.0, tan=0.3)
    wind = WIND | {
        "buses": ["1", "2", "3"],
        "unit_mw": 0.3,
        "max_mw": 1.5,
        "max_sites": 1 + seed % 2,
    }
    gas = GAS | {"buses": ["1", "2"], "unit_mw": 0.2, "max_mw": 1.2, "max_sites": 1}
    job = plan(feeder, {"wind": wind, "gas": gas}, load_growth=[0.6, 1.7])
    winds, gases, cost = brute_force(job, feeder, wind, gas, (0.6, 1.7))
    results, best = solved(job), cost.argmin()
    size = results["robust_dg.size"]
    assert np.isfinite(cost[best]) and gases[best].any()
    np.testing.assert_allclose(size.sel(candidate=[f"wind at {n}" for n in "123"]), winds[best])
    np.testing.assert_allclose(size.sel(candidate=[f"gas at {n}" for n in "12"]), gases[best][:2])
    assert results.objective == pytest.approx(cost[best], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "nodes"), [(0, 1), (1, 60), (2, 4)])
def test_the_tree_searchs_bound_is_at_most_the_plain_optimum(seed, nodes, monkeypatch):
    rng, trees = np.random.default_rng(seed), []

    def search(root, schedule, goal, pool):
        found = tree.search_tree(root, schedule, goal, pool)
        trees.append((found, pool.solve(root.matrix).objective))
        return found

    monkeypatch.setattr(base_search, "_SMALL_ROWS", 0)
    monkeypatch.setattr(portfolio, "search_tree", search)
    monkeypatch.setattr(tree, "_NODES", nodes)
    feeder = chain(rng.uniform(0.2, 0.3, 3), r=rng.uniform(2.2, 2.8, 3), x=2.0, tan=0.3)
    wind = WIND | {"buses": ["1", "2", "3"], "unit_mw": 0.3, "max_mw": 1.5, "max_sites": 2}
    gas = GAS | {"buses": ["1", "2"], "unit_mw": 0.2, "max_mw": 1.2, "max_sites": 1}
    plan(feeder, {"wind": wind, "gas": gas}, load_growth=[0.6, 1.7]).solve()
    assert trees
    for found, optimum in trees:
        assert found.bound - 1e-3 <= optimum <= found.objective + 1e-3 < np.inf


@pytest.mark.slow
def test_the_deficit_case_takes_the_worst_response_and_growth_of_charging():
    # Each car takes 10 kWh in one hour: the first if it charges at once, the second by the tariff.
    stay = {"arrival": "2026-01-13 00:00", "departure": "2026-01-13 02:00", "bus": "1"}
    fleet = {
        "sessions": [stay | {"id": n, "energy_kwh": 10, "max_kw": 10} for n in range(20)],
        "charging": "immediate",
        "price_following": {"share": 0.5, "prices": [2, 1]},
    }
    ranges = {"ev_growth": [1, 2], "price_response": [0, 1], "samples": 10}
    job = plan(chain([0.7], r=5, x=0), {"gas": GAS}, steps=2, more={"fleet": fleet}, **ranges)
    results = solved(job)
    np.testing.assert_allclose(results["fleet.power@deficit"].values.ravel(), [0.4, 0.4])
    np.testing.assert_allclose(results["fleet.power@surplus"].values.ravel(), [0, 0])
    assert results.metrics["dg_gas_mw"] == 0.2  # 0.7 + 0.4 MW, less the 0.95 that the line brings


@pytest.mark.slow
def test_later_windows_keep_the_first_windows_plan_and_the_year_is_paid_once():
    feeder = chain([1.0], r=5, x=0, load_profile=[0.1, 0.6])
    rolling = {"rolling": {"window_h": 1, "look_ahead_h": 0}}
    results = solved(plan(feeder, {"wind": WIND}, steps=2, more=rolling))
    assert results.metrics["dg_wind_mw"] == 1.1
    assert results.costs["robust_dg.investment"] == pytest.approx(1.1e6 * ANNUITY)


@pytest.mark.slow
def test_scenarios_of_the_weather_move_the_output():
    series = {"calm": {"wind": 0.1}, "gale": {"wind": 0.9}}
    scenarios = {"stochastic": {"uncertain": {"robust_dg.availability": {"series": series}}}}
    results = solved(plan(chain([0.6], r=5, x=0), {"wind": WIND}, robust=False, more=scenarios))
    assert results.metrics["dg_wind_mw"] == 1.8  # (1.025 + 0.6) / 0.9, in whole units


@pytest.mark.slow
def test_without_interest_the_investment_is_spread_evenly_and_the_sites_are_drawn():
    wind = WIND | {"max_mw": 0.5}
    results = plan(chain([0.6]), {"wind": wind}, interest_rate=0).run()
    assert results.costs["robust_dg.investment"] == pytest.approx(0.5e6 / 20)
    (figure,) = [each for each in results.figures if each["title"] == "Generation sites"]
    assert figure["data"][-1]["text"] == ["1: 0.5 MW wind"]


@pytest.mark.parametrize(
    ("wind", "options", "message"),
    [
        ({"buses": ["9"]}, {}, "wind.buses: the feeder has no bus '9'"),
        ({"buses": ["1", "1"]}, {}, "twice"),
        ({"profile": 1.5}, {}, "profile"),
        ({"highest_profile": 0.2}, {}, "profile is above highest_profile"),
        ({"unit_mw": 1e-9}, {}, "limit of 100,000 units"),
        ({}, {"load_growth": [1.2, 1]}, "lowest value first"),
        ({}, {"ev_growth": [1, 2]}, "need the plugin 'fleet'"),
        ({}, {"price_response": [0, 2]}, "at most 1"),
    ],
)
def test_bad_input_is_refused_by_name(wind, options, message):
    with pytest.raises(InputError, match=message):
        _ = plan(chain([0.6]), {"wind": WIND | wind}, **options).model


@pytest.fixture(scope="module")
def answer():
    kinds = {"wind": WIND | {"buses": ["1", "2"], "max_sites": 1}, "gas": GAS}
    job = plan(chain([0.3, 0.3], r=2), kinds, curtailment_price=50, carbon_credit=5)
    return job, solved(job)


@pytest.mark.parametrize(
    ("table", "change", "checks"),
    [
        ("units", 0.4, ["robust_dg.whole_units", "robust_dg.size"]),
        ("units", 1, ["robust_dg.max_sites"]),
        ("size", 0.1, ["costs.robust_dg.investment", "costs.robust_dg.curtailment"]),
        ("boundary", 1, ["robust_dg.boundary"]),
        ("output", 0.1, ["robust_dg.output", "costs.robust_dg.energy"]),
        ("output", -0.1, ["robust_dg.output", "costs.robust_dg.carbon_credit"]),
        ("output@deficit", 0.1, ["robust_dg.output"]),
        ("extreme_output_mw@surplus", 0.1, ["robust_dg.admissible"]),
    ],
)
def test_a_corrupted_table_fails_its_checks(answer, table, change, checks):
    assert set(checks) <= failed_checks(*answer, adding(f"robust_dg.{table}", change))


@pytest.mark.slow
def test_a_plan_holds_under_a_grid_with_scenarios_and_charging_caps():
    feeder = chain([0.4, 0.3], r=2.5, upstream_bus="b", prefix="f")
    line = {"from_bus": "a", "to_bus": "b", "x_pu": 0.1}
    more = {
        "grid": {"lines": [line]},
        "thermal": {"units": [{"name": "g", "bus": "a", "p_max_mw": 20, "cost_per_mwh": 50}]},
        "load": {"series": {"b": 5}},
        "fleet": {"vehicles": 40, "bus": "f2", "charging": "immediate"},
        "chargeable_region": {"samples": 50},
        "stochastic": {"uncertain": {"load": {"series": {"low": {"b": 4}, "high": {"b": 6}}}}},
    }
    results = solved(plan(feeder, {"wind": WIND | {"buses": ["f2"]}}, steps=2, more=more))
    # 2 (0.025 (P - 0.7) + 0.025 (P - 0.3)) <= 1.05^2 - 1 at P = 1.525, with no charging.
    assert results.metrics["dg_wind_mw"] == 1.5
    assert results.metrics["robust_proven"] == 1
