import numpy as np
import pytest

from pevframe import Job, Plugin, hook
from pevframe.solve.heuristics.diving import dive
from pevframe.solve.heuristics.root import fractional
from relaxations import pool_of, root_of
from small_studies import study, unit


def job(load, count, **shedding):
    unit = {"name": "coal", "p_max_mw": 10, "p_min_mw": 4, "cost_per_mwh": 1}
    return Job(
        {
            "time": {"start": "2026-01-13", "steps": len(load)},
            "plugins": {
                "load": {"series": load, **shedding},
                "thermal": {"units": [unit | {"count": count, "no_load_cost_per_h": 3}]},
            },
        }
    )


def dived(job):
    root = root_of(job)
    rounds = dive(root, job.model.schedule, 0, pool_of(job))
    return root.matrix, [root.outcome, *rounds][-1]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_dive_commits_just_enough_whole_units(seed):
    load = np.random.default_rng(seed).uniform(20, 290, 24)
    matrix, found = dived(job(load.tolist(), 30))
    assert matrix.admits(found.x)
    assert found.objective == pytest.approx(load.sum() + 3 * np.ceil(load / 10).sum())


def test_a_dive_gives_up_where_no_count_is_feasible():
    matrix, last = dived(job([2.0, 15.0], 30))
    assert fractional(matrix, last.x).any()


@pytest.mark.parametrize(("priority", "first_round"), [(-1, [7.5, 1]), (1, [8, 0.8])])
def test_a_dive_rounds_the_higher_priority_first(priority, first_round):
    class Sites(Plugin):
        name = "sites"

        @hook
        def close_ledgers(self, stage):
            size = stage.variable("size", time=False, upper=9, integer=True, priority=priority)
            chosen = stage.variable("chosen", time=False, upper=1, integer=True)
            stage.require("site", size <= 10 * chosen)
            stage.require("wanted", size >= 7.5)
            stage.cost("built", size + chosen)

    sited = Job(study([5], [unit("a", 9, 1)], local=[Sites], sites={}))
    root = root_of(sited)
    rounds = dive(root, sited.model.schedule, np.inf, pool_of(sited))
    assert [each.x[root.matrix.integer].tolist() for each in rounds] == [first_round, [8, 1]]


@pytest.mark.parametrize("seed", [0, 1])
def test_an_upward_dive_leaves_no_load_unserved(seed):
    load = np.random.default_rng(seed).uniform(20, 290, 24)
    shedding = job(load.tolist(), 30, voll=1000)
    root = root_of(shedding)
    *_, found = dive(root, shedding.model.schedule, np.inf, pool_of(shedding), upward=True)
    assert found.objective == pytest.approx(load.sum() + 3 * np.ceil(load / 10).sum())
