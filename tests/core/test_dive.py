import numpy as np
import pytest

from pevframe import Job
from pevframe.progress import Clock, Deadline
from pevframe.solve.dive import dive, has_counts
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
    return matrix, dive(lambda: open_session(job.setup.solver), matrix, 0, Deadline(Clock(), None))


@pytest.mark.parametrize("seed", [0, 1])
def test_a_dive_commits_just_enough_whole_units_and_claims_no_bound(seed):
    load = np.random.default_rng(seed).uniform(20, 290, 24)
    matrix, found = dived(job(load.tolist(), 30))
    assert has_counts(matrix)
    assert matrix.admits(found.x)
    assert found.objective == pytest.approx(load.sum() + 3 * np.ceil(load / 10).sum())
    assert found.bound == -np.inf


def test_a_dive_gives_up_where_no_count_is_feasible():
    assert dived(job([2.0, 15.0], 30))[1].x is None


def test_single_units_are_left_to_the_search():
    assert not has_counts(job([5.0, 6.0], 1).model.matrix())
