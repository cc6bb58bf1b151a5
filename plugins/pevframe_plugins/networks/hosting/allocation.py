"""Shares out linear limits, `use @ mw <= room` with `0 <= mw <= most`. No `use` is negative."""

import numpy as np
from scipy.optimize import linprog


def greatest_total(use: np.ndarray, room: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The allocation with the greatest sum, by linear programming."""
    if not (len(room) and most.any()):
        return most.copy()
    # In shares of `most` and of `room`, so that watts and megawatts are solved alike.
    solved = linprog(
        -most / most.max(), use * most / room[:, None], np.ones(len(room)), bounds=(0, 1)
    )
    return solved.x.clip(0, 1) * most


def max_min_fair(use: np.ndarray, room: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Progressive filling: all rise alike, and each stops at its `most` or a limit that it uses."""
    mw, rising, left = np.zeros(len(most)), most > 0, room.copy()
    rate, level = use @ rising, 0.0
    users = np.count_nonzero(use[:, rising], axis=1)
    while rising.any():
        further = np.divide(left, rate, out=np.full(len(left), np.inf), where=users > 0)
        rise = max(min(further.min(initial=np.inf), most[rising].min() - level), 0.0)
        level, left = level + rise, left - rate * rise
        stops = rising & ((most <= level * (1 + 1e-12)) | use[further <= rise].any(axis=0))
        mw[stops], rising = np.minimum(level, most[stops]), rising & ~stops
        users -= np.count_nonzero(use[:, stops], axis=1)
        rate = np.maximum(rate - use[:, stops].sum(axis=1), np.finfo(float).tiny ** 0.5)
    return mw
