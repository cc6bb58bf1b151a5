"""Commitment history across windows."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pevframe
from pevframe import Job

PEAKER = {"name": "peaker", "p_max_mw": 50, "p_min_mw": 10, "cost_per_mwh": 50}


def study(load, peaker, *, step="1h", window_h=2, look_ahead_h=0):
    base = {"name": "base", "p_max_mw": 100, "cost_per_mwh": 10}
    return {
        "time": {"start": "2026-01-13", "step": step, "steps": len(load)},
        "plugins": {
            "load": {"series": load},
            "thermal": {"units": [base, PEAKER | {"initial_status_h": -9} | peaker]},
            "rolling": {"window_h": window_h, "look_ahead_h": look_ahead_h},
        },
        "solver": {"gap": 0},
    }


def peaker_on(results):
    return results["thermal.on"].sel(unit="peaker").values.tolist()


@pytest.mark.parametrize("window_h", [1, 2])
@pytest.mark.slow
def test_a_unit_started_in_a_window_s_last_hour_serves_out_its_minimum_up_time(window_h):
    results = pevframe.run(study([50, 120, 50, 50, 50, 50], {"min_up_h": 3}, window_h=window_h))
    assert peaker_on(results) == [0, 1, 1, 1, 0, 0]


def test_one_step_of_15_minutes_adds_a_quarter_of_an_hour_to_the_carried_status():
    job = Job(
        study([120], {"initial_status_h": 2}, step="15min"), changes={"plugins.rolling": False}
    )
    assert job.carry_state(job.run(), 1)["thermal"].status_h[1] == 2.25


@pytest.mark.slow
def test_a_minimum_up_time_of_an_hour_lasts_four_windows_of_15_minutes():
    results = pevframe.run(study([120] + [50] * 5, {"min_up_h": 1}, step="15min", window_h=0.25))
    assert peaker_on(results) == [1, 1, 1, 1, 0, 0]


def test_a_start_is_paid_once_however_many_windows_see_it():
    results = pevframe.run(
        study([50, 50, 120, 120], {"startup_cost": 7}, window_h=1, look_ahead_h=2)
    )
    assert results.costs["thermal.startup"] == pytest.approx(7)


@settings(max_examples=3)
@given(
    load=st.lists(st.sampled_from([40, 105, 130]), min_size=6, max_size=6), count=st.integers(1, 3)
)
@pytest.mark.slow
def test_windows_that_see_the_end_commit_as_cheaply_as_one_solve(load, count):
    slow = {"count": count, "min_up_h": 3, "min_down_h": 2, "startup_cost": 300}
    whole = study(load, slow | {"ramp_down_mw_per_h": 8}, look_ahead_h=4)
    single = pevframe.run(whole, changes={"plugins.rolling": False})
    assert pevframe.run(whole).objective == pytest.approx(single.objective)
