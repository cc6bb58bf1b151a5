"""The search over integers: near the LP relaxation first, and the whole model last.

With a tight formulation the relaxation's bound is close to the optimum, and the work lies in
finding a good schedule. A neighbourhood's own bound says nothing of the whole, and is never kept.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from pevframe.model import Matrix, grid
from pevframe.progress import Deadline, relative_gap
from pevframe.solve.dive import dive, has_counts
from pevframe.solve.outcome import Goal, Outcome, Session
from pevframe.time import TimeAxis

_SMALL = 150
"""With no more integers than this, the whole model is searched at once."""
_MARGIN_H = 2.0
_NODES = 300


def search(
    sessions: Callable[[], Session],
    matrix: Matrix,
    relaxation: np.ndarray,
    bound: float,
    goal: Goal,
    time: TimeAxis,
    deadline: Deadline,
) -> Outcome:
    """The best solution found. Its bound is the solver's for the whole model, if it got that far.

    `bound` is known to hold already, and ends the search once a solution is within the gap of it.
    """
    goal = replace(goal, target=_target(bound, goal.gap))
    best = Outcome("stopped")

    def attempt(part: Matrix, aim: Goal) -> Outcome:
        session = sessions()
        session.load(part)
        return session.solve(deadline, replace(aim, start=goal.start if best.x is None else best.x))

    def watch_part(cost: float, _: float) -> None:
        if goal.watch:
            goal.watch(min(cost, best.objective), bound)

    if matrix.integer.sum() > _SMALL and has_counts(matrix):
        best = dive(sessions, matrix, goal.gap, deadline)
        if relative_gap(best.objective, bound) <= goal.gap or not deadline.left:
            return best
    for free in _neighbourhoods(matrix, relaxation, time):
        aim = replace(goal, gap=goal.gap / 4, nodes=_NODES, watch=watch_part)
        found = attempt(matrix.fixing(matrix.integer & ~free, relaxation), aim)
        if found.x is not None and found.objective < best.objective:
            best = Outcome("stopped", found.x, found.objective)
        if relative_gap(best.objective, bound) <= goal.gap or not deadline.left:
            return best
    whole = attempt(matrix, goal)
    if best.objective < whole.objective:
        return replace(best, status=whole.status, bound=whole.bound)
    return whole


def _target(bound: float, gap: float) -> float:
    """The highest cost that `bound` proves to be within the gap."""
    if not math.isfinite(bound) or gap >= 1:
        return -math.inf
    return bound / (1 - gap * 0.999 * math.copysign(1, bound))


def _neighbourhoods(matrix: Matrix, x: np.ndarray, time: TimeAxis) -> Iterator[np.ndarray]:
    """Ever wider sets of integer columns to leave free."""
    total = int(matrix.integer.sum())
    if total <= _SMALL:
        return
    previous = -1
    for whole_elements in (False, True):
        free = _near(matrix, x, time.steps_in(_MARGIN_H), whole_elements)
        if previous < free.sum() < 0.8 * total:
            previous = int(free.sum())
            yield free


def _near(matrix: Matrix, x: np.ndarray, margin: int, whole_elements: bool) -> np.ndarray:
    """The integers within `margin` steps of a fractional value or a switch."""
    free = matrix.integer.copy()
    for block in matrix.columns.values():
        if "time" not in block.indexes or not matrix.integer[block.span].any():
            continue
        axis = list(block.indexes).index("time")
        values = np.full(grid.size_of(block.indexes), np.nan)
        values[block.cells] = x[block.span]
        values = values.reshape(grid.shape_of(block.indexes))
        fractional = np.abs(values - np.round(values)) > 1e-6
        first = values.take([0], axis)
        switches = np.abs(np.diff(values, axis=axis, prepend=first)) > 1e-6
        near = maximum_filter1d(fractional | switches, 2 * margin + 1, axis=axis)
        if whole_elements:
            near |= fractional.any(axis=axis, keepdims=True)
        free[block.span] = near.ravel()[block.cells]
    return free
