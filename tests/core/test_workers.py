"""The ordered map, on real processes. Whole studies are in sweep/test_sweep_workers.py."""

import math
import multiprocessing
import os
import signal
from functools import partial

import pytest

import pevframe
from pevframe import InputError
from pevframe.foundation.progress import Clock, Deadline
from pevframe.workers import Workers
from small_studies import study, unit
from worker_tasks import fail_after, seconds_left, square_and_process, square_but_die_once

NO_LIMIT = Deadline(Clock(), None)


@pytest.mark.parametrize("count", [None, 0, 1])
def test_one_worker_is_this_process_and_needs_nothing_pickled(count):
    assert Workers(count).map(lambda _: os.getpid(), "ab", NO_LIMIT) == [os.getpid()] * 2


def test_answers_keep_their_order_and_processes_last_as_long_as_the_run():
    workers = Workers(2)
    with workers.in_use():
        first, second = (workers.map(square_and_process, range(1, 6), NO_LIMIT) for _ in "12")
    assert [square for square, _ in first] == [1, 4, 9, 16, 25]
    processes = {process for _, process in first + second}
    assert len(processes) == 2 and os.getpid() not in processes
    assert not processes & {each.pid for each in multiprocessing.active_children()}


def test_the_task_of_a_killed_worker_is_run_again(tmp_path):
    squares = Workers(2).map(partial(square_but_die_once, tmp_path), range(4), NO_LIMIT)
    assert squares == [0, 1, 4, 9] and (tmp_path / "died").exists()


def test_the_error_is_that_of_the_first_item_and_not_of_the_fastest():
    with pytest.raises(ValueError, match=r"after 0\.3"):
        Workers(2).map(fail_after, [0.3, 0, 120], NO_LIMIT)


def test_a_function_that_cannot_be_sent_is_refused_with_the_way_out():
    with pytest.raises(InputError, match="local_plugins"):
        Workers(2).map(lambda x: x, [1, 2], NO_LIMIT)


def test_workers_share_the_time_limit():
    deadline = Deadline(Clock(), 1000)
    before = deadline.left
    left = Workers(2).map(partial(seconds_left, deadline), [False, False], deadline)
    assert deadline.left - 0.01 < min(left) <= max(left) < before


def test_a_worker_is_not_waited_for_long_after_the_time_limit(monkeypatch):
    monkeypatch.setattr("pevframe.foundation.progress._GRACE_S", 0.0)
    deadline = Deadline(Clock(), 0.05)
    assert Workers(2).map(partial(seconds_left, deadline), [True, True], deadline) == [0, 0]


def test_ctrl_c_keeps_the_answers_so_far_and_leaves_the_rest_no_time():
    def interrupt(progress):
        if progress.part == "1 of 2 done":
            os.kill(os.getpid(), signal.SIGINT)

    deadline = Deadline(Clock(interrupt), None)
    # A test run in the background inherits a handler that ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        left = Workers(2).map(partial(seconds_left, deadline), [False, True], deadline)
    finally:
        signal.signal(signal.SIGINT, before)
    assert left == [math.inf, 0]


@pytest.mark.parametrize("key", ["scheduler", "solver.scheduler", "workers", "solver.workers"])
def test_a_study_cannot_choose_where_it_runs(key):
    with pytest.raises(InputError, match="unknown"):
        pevframe.Job(study([1], [unit("a", 1, 1)]), changes={key: 2})


def test_workers_and_a_scheduler_exclude_each_other():
    with pytest.raises(InputError, match="not both"):
        pevframe.run(study([1], [unit("a", 1, 1)]), workers=2, scheduler="")
