"""The search over integers: near the LP relaxation first, and the whole model last.

With a tight formulation the relaxation's bound is close to the optimum, and the work lies in
finding a good schedule. A neighbourhood's own bound says nothing of the whole, and is never kept.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pevframe.model import Matrix, grid
from pevframe.progress import Deadline, relative_gap
from pevframe.solve.dive import dive, fractional
from pevframe.solve.outcome import Goal, Outcome, Session
from pevframe.time import TimeAxis

_SMALL, _SMALL_ROWS = 150, 5000
"""With no more integers and rows than these, the whole model is searched at once."""
_QUICK, _QUICK_SHARE = 175, 0.05
"""A neighbourhood of up to this many integers tends to take less time than a dive, provided that
integers are at least this share of the columns. Otherwise fixing them leaves a large problem."""
_MARGIN_H = 2.0
_WIDEST = 0.15
"""With a larger share of the integers it takes as long as the whole model, and proves nothing."""
_NODES = 30
_PART_WAY = 8
"""After this many rounds a dive has made its easy choices, and few that it will regret."""


@dataclass(eq=False)
class Search:
    """One search of one matrix."""

    sessions: Callable[[], Session]
    relaxation: Session
    """The session that solved the LP relaxation, and is still warm."""
    matrix: Matrix
    time: TimeAxis
    deadline: Deadline
    goal: Goal
    bound: float
    """Known to hold already. It ends the search once a solution is within the gap of it."""
    _best: Outcome = field(default_factory=lambda: Outcome("stopped"), init=False)

    def near(self, root: Outcome) -> Outcome:
        """The best solution found near the relaxation. It proves no bound."""
        if root.undecided is not None and root.x is not None:
            return self._among(root.undecided, root.x)
        if not self._is_small:
            for found in self._candidates(root):
                if found.x is not None and found.objective < self._best.objective:
                    self._best = Outcome("stopped", found.x, found.objective)
                    self._watch(found.objective, self.bound)
                if self._best.objective <= self._target or not self.deadline.left:
                    break
        return self._best

    def whole(self) -> Outcome:
        """The solver's own search, whose bound holds for the whole matrix."""
        return self._solve(self.matrix, replace(self.goal, small=self._is_small))

    @property
    def _is_small(self) -> bool:
        return self.matrix.integer.sum() <= _SMALL and len(self.matrix.row_lower) <= _SMALL_ROWS

    @property
    def _target(self) -> float:
        """The highest cost that `bound` proves to be within the gap."""
        if not math.isfinite(self.bound) or self.goal.gap >= 1:
            return -math.inf
        return self.bound / (1 - self.goal.gap * 0.999 * math.copysign(1, self.bound))

    def _among(self, columns: np.ndarray, x: np.ndarray) -> Outcome:
        """The same search, in the much smaller matrix that leaves the other columns at `x`."""
        part = self.matrix.part(abs(self.matrix.coefficients) @ columns > 0, columns, x)
        session = self.sessions()
        session.load(part.relaxed())
        if (root := session.solve(self.deadline)).x is None:
            return Outcome("stopped")
        inner = replace(self, relaxation=session, matrix=part, goal=replace(self.goal, start=None))
        found = inner.near(root)
        if found.x is None:
            found = inner.whole()
        if found.x is None:
            return Outcome("stopped")
        x = x.copy()
        x[columns] = found.x
        return Outcome("stopped", x, found.objective)

    def _candidates(self, root: Outcome) -> Iterator[Outcome]:
        """Solutions from ever dearer methods."""
        assert root.x is not None
        margin = self.time.steps_in(_MARGIN_H)
        near = _near(self.matrix, root.x, margin)
        if quick := near.sum() <= _QUICK and self.matrix.integer.mean() >= _QUICK_SHARE:
            yield self._within(near, root.x)
        if self.relaxation.stays_warm:
            allowance = max(self.goal.gap / 4, 1e-4) * abs(root.objective)
            path = [root, *dive(self.relaxation, self.matrix, root, allowance, self.deadline)]
            end, middle = path[-1].x, path[min(_PART_WAY, len(path) - 1)].x
            assert end is not None and middle is not None
            if not fractional(self.matrix, end).any():
                yield path[-1]
            yield self._within(_near(self.matrix, middle, (margin + 1) // 2), middle)
            if (best := self._best.x) is not None:
                differs = (np.abs(best - root.x) > 1e-6) | (np.abs(best - end) > 1e-6)
                yield self._within(differs | _near(self.matrix, best, (margin + 1) // 2), best)
        if not quick:
            yield self._within(near, root.x)

    def _within(self, free: np.ndarray, x: np.ndarray) -> Outcome:
        """The best solution whose other integers are those of `x`."""
        integer, gap = self.matrix.integer, self.goal.gap
        if (free & integer).sum() > _WIDEST * integer.sum():
            return Outcome("stopped")

        def falls_short(cost: float, bound: float) -> bool:
            return (
                bound > self._target and relative_gap(min(cost, self._best.objective), bound) <= gap
            )

        aim = Goal(gap / 4, nodes=_NODES, watch=self._watch, until=falls_short)
        return self._solve(self.matrix.fixing(integer & ~free, x), aim)

    def _solve(self, part: Matrix, aim: Goal) -> Outcome:
        session, start = self.sessions(), self.goal.start if self._best.x is None else self._best.x
        if start is not None and ((start < part.lower - 0.5) | (start > part.upper + 0.5)).any():
            start = None
        session.load(part)
        return session.solve(self.deadline, replace(aim, start=start, target=self._target))

    def _watch(self, cost: float, _: float) -> None:
        if self.goal.watch:
            self.goal.watch(min(cost, self._best.objective), self.bound)


def _near(matrix: Matrix, x: np.ndarray, margin: int) -> np.ndarray:
    """The integers within `margin` steps of a fractional value or a switch."""
    free = matrix.integer.copy()
    for block in matrix.columns.values():
        if "time" not in block.indexes or not matrix.integer[block.span].any():
            continue
        axis = list(block.indexes).index("time")
        values = np.full(grid.size_of(block.indexes), np.nan)
        values[block.cells] = x[block.span]
        values = np.moveaxis(values.reshape(grid.shape_of(block.indexes)), axis, 0)
        near = np.abs(values - np.round(values)) > 1e-6
        near[1:] |= np.abs(np.diff(values, axis=0)) > 1e-6
        for _ in range(margin):
            near[1:] |= near[:-1].copy()
            near[:-1] |= near[1:].copy()
        free[block.span] = np.moveaxis(near, 0, axis).ravel()[block.cells]
    return free
