import numpy as np
import pytest

from pevframe import Job
from pevframe.progress import Clock, Deadline
from pevframe.solve.dive import dive, fractional
from pevframe.solve.outcome import open_session


def job(load, count):
    unit = {"name": "coal", "p_max_mw": 10, "p_min_mw": 4, "cost_per_mwh": 1}
    return Job(
        {
            "time": {"start": "2026-01-13", "steps": len(load)},
            "plugins": {
                "load": {"series": load},
                "thermal": {"units": [unit | {"count": count, "no_load_cost_per_h": 3}]},
            },
        }
    )


def dived(job):
    matrix = job.model.matrix()
    session, deadline = open_session(job.setup.solver), Deadline(Clock(), None)
    session.load(matrix.relaxed())
    root = session.solve(deadline)
    return matrix, [root, *dive(session, matrix, root, 0, deadline)][-1]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_dive_commits_just_enough_whole_units(seed):
    load = np.random.default_rng(seed).uniform(20, 290, 24)
    matrix, found = dived(job(load.tolist(), 30))
    assert matrix.admits(found.x)
    assert found.objective == pytest.approx(load.sum() + 3 * np.ceil(load / 10).sum())


def test_a_dive_gives_up_where_no_count_is_feasible():
    matrix, last = dived(job([2.0, 15.0], 30))
    assert fractional(matrix, last.x).any()
