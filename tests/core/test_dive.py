import numpy as np
import pytest

from pevframe import Job, Plugin, hook
from pevframe.progress import Clock, Deadline
from pevframe.solve.dive import dive, fractional
from pevframe.solve.outcome import open_session
from small_studies import study, unit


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


def test_a_dive_chooses_sites_before_it_rounds_their_sizes():
    class Sites(Plugin):
        name = "sites"

        @hook
        def close_ledgers(self, stage):
            size = stage.variable("size", time=False, upper=9, integer=True)
            chosen = stage.variable("chosen", time=False, upper=1, integer=True)
            stage.require("site", size <= 10 * chosen)
            stage.require("wanted", size >= 7.5)
            stage.cost("built", size + chosen)

    matrix = (both := Job(study([5], [unit("a", 9, 1)], local=[Sites], sites={}))).model.matrix()
    session, deadline = open_session(both.setup.solver), Deadline(Clock(), None)
    session.load(matrix.relaxed())
    rounds = dive(session, matrix, session.solve(deadline), np.inf, deadline)
    assert [each.x[matrix.integer].tolist() for each in rounds] == [[7.5, 1], [8, 1]]
