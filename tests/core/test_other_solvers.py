"""SCIP, and the solvers that are reached through linopy."""

import math
import threading
from dataclasses import replace

import linopy
import numpy as np
import pytest
from scipy import sparse

import pevframe
from pevframe import InputError, LimitError
from pevframe.foundation import progress
from pevframe.foundation.progress import Clock, Deadline
from pevframe.solve import linopy_session, scip
from pevframe.solve.linopy_session import LinopySession
from pevframe.solve.pool import SolverPool
from pevframe.study import SolverOptions
from small_studies import study, unit

UNITS = [unit("base", 100, 10, p_min_mw=40, no_load_cost_per_h=7), unit("peak", 30, 50)]
SCIP = SolverOptions(name="scip")


@pytest.fixture(scope="module")
def template():
    return pevframe.Job(study([25, 60, 110], UNITS)).model.matrix()


def matrix_of(template, terms, row_sides, sides, cost, integer):
    names = "row_lower", "row_upper", "lower", "upper"
    arrays = dict(zip(names, [*row_sides, *sides], strict=True))
    terms = sparse.csr_array(terms)
    return replace(template, coefficients=terms, cost=cost, integer=integer, offset=3.0, **arrays)


def random_matrix(template, seed):
    """With empty, one-term, ranged and free rows. Some have no solution, or no least cost."""
    rng = np.random.default_rng(seed)
    columns, rows = rng.integers(1, 8, 2)
    terms = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.45)
    middle = terms @ rng.random(columns) + (seed % 5 == 0) * rng.random(rows)
    row_sides = (middle + way * rng.choice([0, 0.3, math.inf], rows) for way in (-1, 1))
    integer = (rng.random(columns) < 0.4) & (seed % 3 == 0)
    far = 5 if integer.any() else math.inf
    sides = rng.choice([0, -1, -far], columns), rng.choice([1, 2, far], columns)
    return matrix_of(template, terms, row_sides, sides, rng.normal(size=columns), integer)


def market_split(template):
    """Cornuéjols and Dawande's instances, which take hours. Slack makes any point feasible."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    half, integer = weights.sum(axis=1) // 2 * 1.0, np.arange(62) < 50
    terms = np.hstack([weights, np.eye(6), -np.eye(6)])
    sides = np.zeros(62), np.where(integer, 1, math.inf)
    return matrix_of(template, terms, (half, half), sides, 1.0 * ~integer, integer)


def test_scip_gives_the_cost_and_prices_of_a_hand_calculation_and_prints_nothing(capfd):
    changes = {"solver.name": "scip", "solver.time_limit": 100, "solver.threads": 2}
    results = pevframe.run(study([25, 60, 110], UNITS), changes=changes)
    assert results.objective == pytest.approx(25 * 50 + 607 + 1007 + 500)
    assert results["balance.price"].values.ravel() == pytest.approx([50, 10, 50])
    assert capfd.readouterr() == ("", "")


def test_scip_agrees_with_highs_and_its_duals_prove_the_cost(template):
    def least(prices, lower, upper):
        used = abs(prices) > 1e-8
        return prices[used] @ np.where(prices > 0, lower, upper)[used]

    statuses = set()
    for seed in range(40):
        matrix = random_matrix(template, seed)
        pools = (SolverPool(each, Deadline(Clock(), None)) for each in (SolverOptions(), SCIP))
        highs, ours = (pool.solve(matrix) for pool in pools)
        assert (ours.status, ours.objective) == (highs.status, pytest.approx(highs.objective))
        statuses.add(ours.status)
        if ours.row_duals is not None:
            reduced = matrix.cost - ours.row_duals @ matrix.coefficients
            proven = least(ours.row_duals, matrix.row_lower, matrix.row_upper) + matrix.offset
            proven += least(reduced, matrix.lower, matrix.upper)
            assert ours.bound == pytest.approx(proven) == highs.objective
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_scip_at_its_time_limit_gives_what_it_has(template):
    found = SolverPool(SCIP, Deadline(Clock(), 0.3)).solve(market_split(template))
    assert found.status == "stopped" and found.bound <= 3 < found.objective


def test_the_listener_hears_in_its_own_thread_while_scip_works_and_ctrl_c_stops_it(
    template, monkeypatch
):
    monkeypatch.setattr(progress, "_REPEAT_S", 0.01)
    monkeypatch.setattr(scip, "_POLL_S", 0.02)
    heard = []

    def listen(told):
        heard.append((told.phase, threading.current_thread()))
        clock.interrupted = len(heard) > 5

    clock = Clock(listen)
    clock.tell("search")
    found = SolverPool(SCIP, Deadline(clock, None)).solve(market_split(template))
    assert found.status == "stopped"
    assert set(heard) == {("search", threading.current_thread())}


def test_a_listener_that_raises_during_a_solve_stops_it_with_that_error(template, monkeypatch):
    monkeypatch.setattr(progress, "_REPEAT_S", 0.0)
    answers = [None]
    clock = Clock(lambda _: answers.pop())
    clock.tell("search")
    with pytest.raises(IndexError), clock.charging("solve"):
        SolverPool(SCIP, Deadline(clock, None)).solve(market_split(template))


def test_scip_without_a_schedule_at_the_limit_says_so():
    changes = {"solver.name": "scip", "solver.time_limit": 1e-9}
    with pytest.raises(LimitError, match=r"solver\.time_limit"):
        pevframe.run(study([50], UNITS), changes=changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"limits/node": 1}, "Did you mean 'limits/nodes'"), ({"setEmphasis": "haste"}, "refuses")],
)
def test_a_bad_option_for_scip_is_refused_at_once(options, message):
    with pytest.raises(InputError, match=message):
        pevframe.Job(study([50], UNITS), changes={"solver.name": "scip", "solver.options": options})


def test_a_solver_behind_linopy_gives_the_cost_of_a_hand_calculation(template, monkeypatch):
    monkeypatch.setitem(linopy_session.SETTINGS, "highs", ("mip_rel_gap", "time_limit", "threads"))
    session = LinopySession(SolverOptions(options={"output_flag": False}))
    session.load(template)
    found = session.solve(Deadline(Clock(), None))
    assert found.objective == pytest.approx(25 * 50 + 607 + 1007 + 500)


def test_gurobi_is_given_the_limits_and_a_quiet_environment(template, monkeypatch):
    asked, clock = {}, Clock()

    def end_without_a_solution(model, name, **options):
        asked.update(options)
        clock.interrupted = True
        raise AttributeError("Unable to retrieve attribute 'X'")

    monkeypatch.setattr(linopy.Model, "solve", end_without_a_solution)
    session = LinopySession(SolverOptions(name="gurobi", threads=3))
    session.load(template)
    assert session.solve(Deadline(clock, 1000)).status == "stopped"
    assert asked["Threads"] == 3 and asked["env"] == {"OutputFlag": 0}
    assert 900 < asked["TimeLimit"] <= 1000
