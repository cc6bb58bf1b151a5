"""Functions for worker processes, which import nothing heavy and so start quickly."""

import multiprocessing
import os
import signal
import time


def square_and_process(number):
    time.sleep(0.02 * (number % 2))
    return number**2, os.getpid()


def square_but_die_once(folder, number):
    if number == 2 and not (folder / "died").exists():
        (folder / "died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def fail_after(seconds):
    time.sleep(seconds)
    raise ValueError(f"after {seconds}")


def seconds_left(deadline, stalls):
    """A worker that `stalls` heeds no limit."""
    if stalls and multiprocessing.parent_process():
        time.sleep(120)
    return deadline.left
