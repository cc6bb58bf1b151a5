"""Column-and-row generation against the simplex method on the whole matrix, on seeded systems."""

from types import SimpleNamespace

import numpy as np
import pytest

import pevframe
from commitment_reference import random_system
from pevframe import InfeasibleError, Job, LimitError, Plugin, Study, hook
from pevframe.foundation import progress
from pevframe.solve.heuristics import blocks
from pevframe.solve.heuristics.decomposition import Decomposition
from pevframe.solve.session import fixed_lp
from relaxations import pool_of
from small_studies import study

UNITS, BUSES, STEPS = 24, 30, 8


@pytest.fixture(autouse=True)
def solved_by_decomposition(monkeypatch):
    """Lets two dozen units count as many. Lists whether each decomposition reached its answer."""
    monkeypatch.setattr(blocks, "_LONG_ROW", UNITS)
    monkeypatch.setattr(blocks, "_FEWEST_BLOCKS", 8)
    monkeypatch.setattr(blocks, "_COLUMNS_AT_ONCE", 500)
    reached, generate = [], Decomposition._generate

    def listed(*given):
        reached.append((solved := generate(*given)) is not None)
        return solved

    monkeypatch.setattr(Decomposition, "_generate", listed)
    return reached


def system(seed, *, network=False):
    """Synthetic units with reserve. The network is a ring with chords, and tight under N-1."""
    rng = np.random.default_rng(seed)
    load, tables = random_system(rng, UNITS, STEPS)
    load = load + 20 * UNITS
    whole = study(load, reserves={"products": {"spin": {"requirement_mw": 30}}})
    whole["plugins"]["thermal"], whole["plugins"]["load"]["voll"] = tables, 200
    if network:
        names = [f"b{n}" for n in range(BUSES)]
        for each, bus in zip(tables["units"], rng.permutation(names), strict=False):
            each["bus"] = str(bus)
        ends = [(n, (n + 1) % BUSES) for n in range(BUSES)] + [(n, n + 14) for n in range(0, 15, 3)]
        lines = [
            {"name": f"l{n}", "from_bus": names[a], "to_bus": names[b], "x_pu": rng.uniform(1, 3)}
            | {"limit_mw": 45, "emergency_mw": 55, "overload_price": 500}
            for n, (a, b) in enumerate(ends)
        ]
        shares = rng.dirichlet(np.full(BUSES, 3.0))
        whole["plugins"]["load"]["series"] = {
            x: list(load * y) for x, y in zip(names, shares, strict=True)
        }
        whole["plugins"]["grid"] = {
            "buses": [{"name": x} for x in names],
            "lines": lines,
            "outages": True,
        }
    return Study.load(whole)


def dual_objective(lp, duals):
    """The bound that row duals prove, from the definition of an LP's dual."""

    def paid(prices, lower, upper):
        at = np.abs(prices) > 1e-7
        return prices[at] @ np.where(prices > 0, lower, upper)[at]

    reduced = lp.cost - duals @ lp.coefficients
    return lp.offset + paid(duals, lp.row_lower, lp.row_upper) + paid(reduced, lp.lower, lp.upper)


@pytest.mark.slow
@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_and_the_solution_bracket_the_plain_relaxation(seed, network):
    job = Job(system(seed, network=network))
    pool, first = pool_of(job), job.model.matrix()
    decomposition = Decomposition.of(first, pool)
    job.solve(relaxed=True)  # adds the broken limits
    last = job.model.matrix()
    assert (last.size["rows"] > first.size["rows"]) == network and decomposition.suits(last)
    for matrix, tolerance in ((first, 0.05), (last, 1e-3), (last, 0.0)):
        found, exact = (
            decomposition.relax(matrix, tolerance, pool).outcome,
            pool.solve(matrix.relaxed()),
        )
        assert found.bound - 1e-5 <= exact.objective <= found.objective + 1e-5
        assert found.objective - found.bound <= tolerance * found.objective + 1e-5
        assert matrix.relaxed().admits(found.x)
        assert matrix.cost @ found.x + matrix.offset == pytest.approx(found.objective)
        assert dual_objective(matrix, found.row_duals) >= found.bound - 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3, 5))
def test_with_integers_fixed_it_gives_the_plain_optimum_and_prices_that_prove_it(seed):
    job = Job(system(seed, network=True).changed({"solver.gap": 0.1}))
    pool, decomposition = pool_of(job), Decomposition.of(job.model.matrix(), pool_of(job))
    x, matrix = job.solve().x, job.model.matrix()
    found, lp = decomposition.solve_fixed(matrix, x, pool), fixed_lp(matrix, x)
    assert lp.admits(found.x)
    assert found.objective == pytest.approx(pool.solve(lp).objective, rel=1e-9)
    assert dual_objective(lp, found.row_duals) == pytest.approx(found.objective, rel=1e-8)


@pytest.mark.parametrize(
    ("seed", "network"),
    [(5, False), *(pytest.param(n, n == 6, marks=pytest.mark.slow) for n in (6, 7))],
)
def test_a_decomposed_study_proves_its_gap_against_the_plain_optimum(
    seed, network, solved_by_decomposition
):
    whole = system(seed, network=network)
    found = pevframe.run(whole, changes={"solver.gap": 0.01})
    assert solved_by_decomposition and all(solved_by_decomposition)
    plain = pevframe.run(whole, changes={"solver.search": "plain", "solver.gap": 0.001})
    assert found.bound <= plain.objective + 1e-5 and plain.bound <= found.objective + 1e-5
    assert found.status == "optimal" and found.gap <= 0.01


def test_an_infeasible_study_is_explained_as_without_it(solved_by_decomposition):
    firm = {"plugins.load": {"series": [1e4] * STEPS}, "solver.gap": 0.01}
    with pytest.raises(InfeasibleError, match="load"):
        pevframe.run(system(0), changes=firm)
    assert solved_by_decomposition == [False]


@pytest.mark.slow
def test_two_threads_give_the_same_schedule():
    one, two = (
        pevframe.run(system(0), changes={"solver.gap": 0.05, "solver.threads": count})
        for count in (1, 2)
    )
    assert (one.objective, one.bound) == pytest.approx((two.objective, two.bound))


def run_with_slow_relaxations(monkeypatch, whole, seconds_each):
    """Under a limit of 100 s, on a clock that moves only when plugins see a relaxed solution."""
    spent = [0.0]

    class Slow(Plugin):
        name = "slow"

        @hook
        def refine(self, solution):
            spent[0] += seconds_each * solution.relaxed

    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: spent[0]))
    changes = {"solver.gap": 1e-6, "solver.time_limit": 100}
    return Job(whole, changes=changes).substudy(plugins=[Slow(pevframe.Options())]).run()


@pytest.mark.slow
def test_a_limit_within_the_relaxation_still_gives_a_schedule_and_a_true_gap(monkeypatch):
    whole = system(0, network=True)
    relaxation = Job(whole).solve(relaxed=True).objective
    found = run_with_slow_relaxations(monkeypatch, whole, 60)
    assert found.status == "feasible" and found.audit["passed"]
    assert 0 < found.bound <= relaxation <= found.objective
    with pytest.raises(LimitError, match="time_limit"):
        run_with_slow_relaxations(monkeypatch, whole.changed({"solver.search": "plain"}), 60)
