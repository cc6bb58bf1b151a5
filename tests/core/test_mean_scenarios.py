"""The search by mean scenarios against the whole model, on seeded systems."""

import numpy as np
import pytest
import xarray as xr

import pevframe
from commitment_reference import random_system
from pevframe import InfeasibleError, Job, Plugin, Study, hook
from pevframe.solve.heuristics.scenarios import clustering, trials
from pevframe.solve.heuristics.scenarios.clustering import Clustering
from pevframe.solve.heuristics.scenarios.layout import Layout
from pevframe.solve.heuristics.scenarios.means import MeanModel
from pevframe.solve.heuristics.scenarios.search import ScenarioSearch
from relaxations import pool_of
from small_studies import study, unit

UNITS, STEPS, SCENARIOS = 6, 5, 12
FEATURES = ["plain", "firm load", "priced reserve", "store", "lines", "risk", "sized wind"]


@pytest.fixture(autouse=True)
def events(monkeypatch):
    """Lets a small model count as large, and lists the notable steps of its search."""
    monkeypatch.setattr(clustering, "LEAST_ROWS", 0)
    monkeypatch.setattr(clustering, "MOST_KEPT", 1.0)
    seen = []

    def listing(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: seen.append(name) or original(*given))

    listing(Clustering, "learn")
    listing(trials.Trials, "cost")
    listing(trials.Trials, "shortfall")
    listing(ScenarioSearch, "_give_up")
    return seen


def system(seed, feature):
    """Synthetic units with ramps, and two wind farms that offer reserve and are often calm."""
    rng = np.random.default_rng(seed)
    load, tables = random_system(rng, UNITS, STEPS)
    for each in tables["units"]:
        each |= {"bus": str(rng.choice(["a", "b"])), "initial_status_h": 3, "initial_mw": 25.0}
        each |= {"reserve_up_price": 3.0} if feature == "priced reserve" else {}

    def wind():
        return {farm: rng.uniform(-15, 45, STEPS).clip(0).tolist() for farm in "ab"}

    names = [f"s{n}" for n in range(SCENARIOS)]
    chances = dict(zip(names, rng.dirichlet(np.full(SCENARIOS, 4.0)).tolist(), strict=True))
    scenarios = {"series": {name: wind() for name in names}}
    farms = [{"name": farm, "bus": farm, "capacity_mw": 45} for farm in "ab"]
    whole = study(
        load / 4 + 140,
        renewables={"series": wind(), "plants": farms, "reserve": True},
        reserves={"products": {"spin": {"requirement_mw": 15}}},
        stochastic={"uncertain": {"renewables": scenarios}, "probabilities": chances},
    )
    plugins = whole["plugins"]
    plugins["thermal"] = tables
    plugins["load"] |= {} if feature == "firm load" else {"voll": 300}
    if feature == "store":
        plugins["storage"] = {"units": [{"name": "s", "power_mw": 20, "energy_mwh": 40}]}
    if feature == "lines":
        line = {"name": "ab", "from_bus": "a", "to_bus": "b", "x_pu": 1, "limit_mw": 30}
        plugins["grid"] = {"buses": [{"name": "a"}, {"name": "b"}], "lines": [line], "lazy": True}
        plugins["load"]["series"] = {"a": list(load / 8 + 50), "b": list(load / 8 + 90)}
    if feature == "risk":
        plugins["stochastic"]["risk"] = {"weight": 0.5, "confidence": 0.8}
    if feature == "sized wind":
        plugins["renewables"]["sizing"] = [{"name": "a", "annual_cost": 60_000}]
    return whole


def random_clusters(rng, count):
    """Two groups, each with up to `count` clusters in a step."""
    groups = rng.integers(2, size=SCENARIOS)
    within = np.vstack([rng.integers(count, size=(STEPS, SCENARIOS)), np.zeros(SCENARIOS, int)])
    return np.array([np.unique(2 * each + groups, return_inverse=True)[1] for each in within])


APART = np.tile(np.arange(SCENARIOS), (STEPS + 1, 1))


def test_the_mean_of_two_winds_hides_the_dear_unit():
    # With 40 or 0 MW of wind at 3 to 1, the mean of 30 MW leaves the cheap unit's 70 MW.
    # Apart they cost 0.75 x 600 + 0.25 x (700 + 30 x 50).
    winds = {"series": {"high": [40], "low": [0]}}
    stochastic = {"uncertain": {"renewables": winds}, "probabilities": {"high": 3, "low": 1}}
    units = [unit("cheap", 70, 10), unit("dear", 70, 50)]
    job = Job(study([100], units, renewables={"series": [30]}, stochastic=stochastic))
    layout = Layout.of(job.model.matrix(), job.model)
    together, apart = (
        pool_of(job).solve(MeanModel.of(layout, np.array([each, each])).matrix).objective
        for each in ([0, 0], [0, 1])
    )
    assert (together, apart) == pytest.approx((700, 1000))


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_any_clusters_give_a_bound_and_single_scenarios_the_optimum(seed, feature):
    job, rng = Job(system(seed, feature)), np.random.default_rng(seed)
    job.solve(relaxed=True)  # adds the broken limits
    pool, matrix = pool_of(job), job.model.matrix()
    layout = Layout.of(matrix, job.model)
    optimum = pool.solve(matrix.relaxed())
    models = [MeanModel.of(layout, random_clusters(rng, count)).matrix for count in (1, 2, 4)]
    assert all(pool.solve(each.relaxed()).objective <= optimum.objective + 1e-6 for each in models)
    assert len(models[0].cost) < len(matrix.cost) / 2
    alone = MeanModel.of(layout, APART).matrix
    assert pool.solve(alone.relaxed()).objective == pytest.approx(optimum.objective)


class Leaky(Plugin):
    """Writes what mean scenarios cannot hold: unlike coefficients, and rows across scenarios."""

    name = "leaky"

    @hook
    def close_ledgers(self, stage):
        if stage.weights is None:
            return
        output = stage["thermal.output"]
        factor = xr.DataArray(np.linspace(0.5, 1.5, SCENARIOS), stage.weights.coords)
        stage.require("unlike", output.isel(unit=0) * factor <= 40)
        stage.require("some", output.isel(unit=1) <= 30, factor > 1)
        stage.require("across", (output.isel(unit=2) * factor).sum("scenario") <= 30 * SCENARIOS)


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_of_any_solution_is_one_of_the_means_whatever_a_plugin_writes(seed):
    given = system(seed, "store")
    given["plugins"]["leaky"], given["local_plugins"] = {}, [Leaky]
    job, rng = Job(given), np.random.default_rng(seed)
    matrix = job.model.matrix().relaxed()
    layout, x = Layout.of(matrix, job.model), pool_of(job).solve(matrix).x
    means = MeanModel.of(layout, clusters := random_clusters(rng, 2))
    at = layout.columns
    same = clusters[at.step] == clusters[at.step, at.scenario][:, None]
    totals = np.where(at.scenario < 0, 1.0, same @ layout.probabilities)
    mean = np.bincount(means.of_column, x * layout.probability_of(at) / totals)
    assert means.matrix.admits(mean)
    assert means.matrix.cost @ mean == pytest.approx(matrix.cost @ x)


def assert_proven_against_plain(given, gap):
    found = pevframe.run(given, changes={"solver.gap": gap})
    plain = pevframe.run(given, changes={"solver.search": "plain", "solver.gap": 1e-6})
    assert found.status == "optimal" and found.audit["passed"] and found.gap <= gap
    assert found.bound - 1e-5 <= plain.objective <= found.objective * (1 + 2e-6)


@pytest.mark.parametrize(
    ("seed", "feature"),
    [
        pytest.param(seed, feature, marks=pytest.mark.slow if seed > 10 else ())
        for seed, feature in enumerate(FEATURES, start=10)
    ],
)
def test_a_study_proves_its_gap_against_the_plain_optimum(seed, feature, events):
    assert_proven_against_plain(system(seed, feature), 0.01)
    assert "learn" in events and "_give_up" not in events


def test_integers_that_some_scenario_cannot_follow_are_ruled_out(events):
    # The cheap unit covers the mean wind. The calm scenario needs the second, at 100 + 30 x 50.
    winds = {f"s{n}": [50.0 if n else 0.0] for n in range(10)}
    units = [unit("cheap", 70, 10), unit("second", 70, 50, no_load_cost_per_h=100)]
    given = study([100], units, renewables={"series": [45]})
    given["plugins"]["stochastic"] = {"uncertain": {"renewables": {"series": winds}}}
    results = pevframe.run(given, changes={"solver.gap": 0.001})
    assert results.objective == pytest.approx(100 + 0.9 * 500 + 0.1 * (700 + 30 * 50))
    assert "shortfall" in events and "_give_up" not in events


def test_a_scenario_that_no_schedule_serves_is_named():
    winds = {f"s{n}": [0.0 if n == 7 else 50.0] for n in range(10)}
    given = study([100], [unit("only", 70, 10, p_min_mw=5)], renewables={"series": [45]})
    given["plugins"]["stochastic"] = {"uncertain": {"renewables": {"series": winds}}}
    with pytest.raises(InfeasibleError, match="s7"):
        pevframe.run(given, changes={"solver.gap": 0.01})


@pytest.mark.slow
def test_uncertain_prices_are_searched_whole(events):
    given, rng = system(20, "plain"), np.random.default_rng(20)
    prices = {f"s{n}": rng.uniform(5, 60, STEPS).tolist() for n in range(SCENARIOS)}
    given["plugins"]["market"] = {"prices": [30] * STEPS, "buy_limit_mw": 20, "sell_limit_mw": 20}
    given["plugins"]["stochastic"]["uncertain"]["market"] = {"series": prices}
    assert_proven_against_plain(given, 0.01)
    assert "cost" not in events


@pytest.mark.slow
def test_the_whole_model_takes_over_when_the_clusters_grow_too_many(events, monkeypatch):
    monkeypatch.setattr(clustering, "MOST_KEPT", 0.3)
    assert_proven_against_plain(system(21, "plain"), 1e-4)
    assert events.index("learn") < events.index("_give_up")


@pytest.mark.slow
def test_the_rounded_and_cold_trials_of_a_huge_model_give_the_same_verdict(monkeypatch):
    monkeypatch.setattr(trials, "_HUGE_ROWS", 0)
    assert_proven_against_plain(Study.load(system(22, "lines")), 0.01)
