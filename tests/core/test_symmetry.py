"""Twin units aggregated into their sums must change no answer."""

import copy

import numpy as np
import pytest

import pevframe
from commitment_reference import least_cost, random_system
from pevframe import Job
from pevframe.solve.heuristics import base_search, search
from pevframe.solve.heuristics.symmetry import aggregate_twins
from relaxations import pool_of, root_of
from small_studies import study

VOLL = 200


def twins(seed, kinds, copies, steps):
    rng = np.random.default_rng(seed)
    _, tables = random_system(rng, kinds, steps)
    tables = {
        table: [
            row | {"name": str(int(row["name"]) + kinds * k)} for k in range(copies) for row in rows
        ]
        for table, rows in tables.items()
    }
    return rng.uniform(15, 40 * kinds * copies, steps), tables


def study_of(load, tables):
    whole = study(load)
    whole["plugins"]["thermal"] = copy.deepcopy(tables)
    whole["plugins"]["load"]["voll"] = VOLL
    return whole


@pytest.fixture
def aggregations(monkeypatch):
    """Lets any study count as large, and lists the aggregations that its solve finds."""
    found = []
    monkeypatch.setattr(base_search, "_SMALL", 0)
    monkeypatch.setattr(
        search, "aggregate_twins", lambda matrix: found.append(aggregate_twins(matrix)) or found[-1]
    )
    return found


@pytest.mark.parametrize("seed", range(3))
def test_the_aggregated_relaxation_has_the_same_optimum_and_valid_duals(seed):
    job = Job(study_of(*twins(seed, 3, 3, 8)))
    whole = job.model.matrix()
    aggregation = aggregate_twins(whole)
    assert aggregation.matrix.integer.sum() * 3 == whole.integer.sum()
    found = root_of(job, aggregation.matrix).outcome
    assert found.objective == pytest.approx(root_of(job, whole).outcome.objective)
    x, duals = aggregation.evenly(found.x), found.row_duals[aggregation.of_row]
    assert whole.relaxed().admits(x)
    reduced = whole.cost - duals @ whole.coefficients
    assert (reduced[x > whole.lower + 1e-6] < 1e-6).all()
    assert (reduced[x < whole.upper - 1e-6] > -1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"p_max_mw": 60.0}, {"shutdown_cost": 41.0}, {"min_up_h": 6}, {"shutdown_mw": 20.5}]
)
def test_units_that_differ_in_one_figure_stay_apart(change):
    load, tables = twins(0, 1, 4, 8)
    alike = aggregate_twins(Job(study_of(load, tables)).model.matrix())
    tables["units"][0] |= change
    apart = aggregate_twins(Job(study_of(load, tables)).model.matrix())
    assert np.bincount(alike.of_column).max() == 4 and np.bincount(apart.of_column).max() == 3


def test_a_study_without_twins_is_not_aggregated():
    assert aggregate_twins(Job(study_of(*twins(0, 6, 1, 8))).model.matrix()) is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_an_aggregated_search_finds_the_optimum_of_a_brute_force(aggregations, seed):
    load, tables = twins(seed, 1, 2, 4)
    results = pevframe.run(study_of(load, tables))
    assert aggregations[0] is not None and results.status == "optimal" and results.audit["passed"]
    assert results.objective == pytest.approx(least_cost(load, tables, 0, VOLL, 0))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_aggregated_search_proves_its_gap_against_an_unaggregated_one(
    aggregations, monkeypatch, seed
):
    whole = study_of(*twins(seed, 2, 3, 8))
    found = pevframe.run(whole, changes={"solver.gap": 0.01})
    assert aggregations[0] is not None and found.status == "optimal" and found.audit["passed"]
    monkeypatch.setattr(base_search, "_SMALL", np.inf)
    assert found.bound - 1e-6 <= pevframe.run(whole).objective <= found.objective + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 9, 12])
def test_twins_are_searched_apart_where_their_sum_promises_too_much(aggregations, seed):
    load, tables = twins(seed, 1, 2, 4)
    job, optimum = Job(study_of(load, tables)), least_cost(load, tables, 0, VOLL, 0)
    aggregated = pool_of(job).solve(aggregate_twins(job.model.matrix()).matrix)
    assert aggregated.objective < optimum - 1
    results = pevframe.run(study_of(load, tables))
    assert aggregations[0] is not None and results.status == "optimal" and results.audit["passed"]
    assert results.objective == pytest.approx(optimum)
