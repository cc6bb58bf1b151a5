"""What the searches from a relaxation share: the goal, the best solution, and branch and bound."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from pevframe.model import Matrix, Stage
from pevframe.solve.heuristics.capacity_rows import capacity_rows
from pevframe.solve.heuristics.root import Relaxation
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Goal, Outcome, target_for

NODES = 30
"""Those of a short search."""
_SMALL, _SMALL_ROWS = 150, 5000
"""With no more integers and rows than these, branch and bound starts at once."""
_LARGE_ROWS = 100_000
_FEW_INTEGERS = 0.05


def is_small(matrix: Matrix) -> bool:
    """Whether the solver alone will be done sooner than the heuristics."""
    return matrix.integer.sum() <= _SMALL and len(matrix.row_lower) <= _SMALL_ROWS


def is_large(matrix: Matrix) -> bool:
    """Whether the simplex method may take minutes on the whole relaxation."""
    return len(matrix.row_lower) > _LARGE_ROWS


def has_few_integers(matrix: Matrix) -> bool:
    """Whether the matrix is still a large problem once most of its integers are fixed."""
    return bool(matrix.integer.mean() < _FEW_INTEGERS)


def has_sizes(matrix: Matrix) -> bool:
    """Whether any integer is a count that belongs to no step, such as of units to build."""
    counts = matrix.integer & (matrix.upper > 1)
    return any(counts[b.span].any() for b in matrix.columns.values() if "time" not in b.indexes)


def suits_tree(matrix: Matrix) -> bool:
    """Rounding a size only moves its fraction to the next site, so a dive would not end."""
    return matrix.integer.sum() <= _SMALL and has_sizes(matrix)


class BaseSearch(ABC):
    """The searches of one matrix. Each goes on from the best solution of those before."""

    def __init__(self, pool: SolverPool, schedule: Stage) -> None:
        self._pool, self._schedule = pool, schedule
        self._goal, self._best, self._bound = Goal(), Outcome("stopped"), -math.inf

    @abstractmethod
    def propose(self, goal: Goal, bound_from_cuts: bool) -> Outcome:
        """The best solution of the heuristics, which stop as soon as one is within the gap."""

    @abstractmethod
    def branch_and_bound(self, goal: Goal) -> Outcome:
        """The solver's own search, from the best solution."""

    def keep(self, found: Outcome) -> None:
        """Take a solution as the best, if it is."""
        if found.x is not None and found.objective < self._best.objective:
            self._best = Outcome("stopped", found.x, found.objective)
            self._watch(found.objective, self._bound)

    @property
    def _is_done(self) -> bool:
        return self._best.objective <= self._target or not self._pool.deadline.left

    @property
    def _target(self) -> float:
        return target_for(max(self._goal.bound, self._bound), self._goal.gap)

    def _branch(self, root: Relaxation) -> Outcome:
        """Branch and bound with the capacity rows, from which the solver finds further cuts."""
        terms, least = capacity_rows(root, self._schedule)
        matrix = root.matrix.with_rows(terms, least, np.full(len(least), np.inf))
        # The solver's heuristics repeat a large LP. They pay only where rounding does badly.
        has_start = self._goal.start is not None or self._best.x is not None
        branch_only = has_few_integers(matrix) and has_start and not has_sizes(matrix)
        found = self._solve(matrix, replace(self._goal, branch_only=branch_only))
        return replace(found, bound=max(found.bound, self._bound))

    def _solve(self, matrix: Matrix, goal: Goal) -> Outcome:
        """Start from the best solution so far, unless the matrix has fixed it otherwise."""
        start = self._goal.start if self._best.x is None else self._best.x
        if start is not None and (abs(start - start.clip(matrix.lower, matrix.upper)) > 0.5).any():
            start = None
        return self._pool.solve(matrix, replace(goal, start=start, target=self._target))

    def _watch(self, cost: float, _: float) -> None:
        if self._goal.watch:
            self._goal.watch(min(cost, self._best.objective), self._bound)
