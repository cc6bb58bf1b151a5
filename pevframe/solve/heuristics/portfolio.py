"""Which heuristic runs when, from the cheapest to the solver's branch and bound.

With a tight formulation the relaxation's bound is close to the optimum, and the work lies in
finding a good schedule. A neighbourhood's own bound says nothing of the whole, and is never kept.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pevframe.foundation.progress import relative_gap
from pevframe.model import Stage
from pevframe.solve.heuristics.base_search import (
    NODES,
    BaseSearch,
    has_few_integers,
    is_small,
    suits_tree,
)
from pevframe.solve.heuristics.diving import dive
from pevframe.solve.heuristics.mir_cuts import add_cuts
from pevframe.solve.heuristics.neighbourhoods import rens, rins
from pevframe.solve.heuristics.root import RootNode, fractional
from pevframe.solve.heuristics.tree import search_tree
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Goal, Outcome

_GOOD_DIVE = 0.01
"""With few integers, no neighbourhood follows a dive that ends within this gap of the root."""
_QUICK = 125
"""A neighbourhood of up to this many integers tends to take less time than a dive."""
_WIDEST = 0.15
"""With a larger share of the integers it takes as long as the whole model, and proves nothing."""
_MARGIN_H = 2.0
_PART_WAY = 8
"""After this many rounds a dive has made its easy choices, and few that it will regret."""
_LEAST_GAIN = 1 / 30
"""The share of the gap that a round of cuts must close for another to follow."""


class Portfolio(BaseSearch):
    """The searches from one root node, which share their cuts."""

    def __init__(
        self, root: RootNode, pool: SolverPool, schedule: Stage, *, is_core: bool = False
    ) -> None:
        super().__init__(pool, schedule)
        self._root, self._is_core = root, is_core
        self._has_few_integers = has_few_integers(root.matrix)
        self._gap_of_cuts = math.inf

    def propose(self, goal: Goal, bound_from_cuts: bool) -> Outcome:
        self._goal = goal
        if is_small(self._root.matrix):
            return self._best
        self._cut()
        self._bound = self._root.outcome.bound if bound_from_cuts else -math.inf
        if not self._is_done and self._root.session.stays_warm and suits_tree(self._root.matrix):
            found = search_tree(self._root, self._schedule, goal, self._pool)
            self._bound = max(self._bound, found.bound) if bound_from_cuts else -math.inf
            self.keep(found)
            if found.x is not None:
                return replace(self._best, bound=self._bound)
        for found in () if self._is_done else self._heuristics():
            self.keep(found)
            if self._is_done:
                break
        return replace(self._best, bound=self._bound)

    def branch_and_bound(self, goal: Goal) -> Outcome:
        self._goal = goal
        if is_small(self._root.matrix):
            return self._solve(self._root.matrix, replace(goal, branch_only=True))
        self._cut()
        self._bound = self._root.outcome.bound
        return self._branch(self._root)

    def _heuristics(self) -> Iterator[Outcome]:
        """Solutions from ever more costly methods."""
        root, matrix = self._root, self._root.matrix
        margin = self._schedule.time.steps_in(_MARGIN_H)
        near_root, narrow = rens(matrix, root.x, margin), (margin + 1) // 2
        if rens_is_quick := near_root.sum() <= _QUICK and not self._has_few_integers:
            yield self._search_neighbourhood(near_root, root.x)
        if root.session.stays_warm:
            allowance = max(self._goal.gap / 4, 1e-4) * abs(root.outcome.objective)
            for upward in self._dives:
                start = replace(root, session=root.session.copy())
                rounds = dive(start, self._schedule, allowance, self._pool, upward=upward)
                path = [root.outcome, *rounds]
                if (end := path[-1].x) is not None and not fractional(matrix, end).any():
                    yield path[-1]
                    excess = relative_gap(path[-1].objective, root.outcome.objective)
                    if self._has_few_integers and excess < _GOOD_DIVE:
                        return
            middle = path[min(_PART_WAY, len(path) - 1)].x
            assert end is not None and middle is not None
            yield self._search_neighbourhood(rens(matrix, middle, narrow), middle)
            if (best := self._best.x) is not None:
                free = rins(best, root.x) | rins(best, end) | rens(matrix, best, narrow)
                yield self._search_neighbourhood(free, best)
        if not rens_is_quick:
            yield self._search_neighbourhood(near_root, root.x)

    def _search_neighbourhood(self, free: np.ndarray, x: np.ndarray) -> Outcome:
        """A short search of the `free` integers, with the others fixed at `x`."""
        matrix, gap = self._root.matrix, self._goal.gap
        if (free & matrix.integer).sum() > _WIDEST * matrix.integer.sum():
            return Outcome("stopped")

        def is_spent(cost: float, bound: float) -> bool:
            """It cannot reach the target, and has little left to gain."""
            cost = min(cost, self._best.objective)
            return bound > self._target and relative_gap(cost, bound) <= gap

        goal = Goal(gap / 4, nodes=NODES, watch=self._watch, until=is_spent)
        return self._solve(matrix.fixing(matrix.integer & ~free, x), goal)

    @property
    def _dives(self) -> list[bool]:
        """Whether each dive goes upward.

        The first does in a core, where few units are free to stand in for one that is rounded down.
        Where a core's LP is large beside its integers, a second dive would cost too much.
        """
        if not self._is_core:
            return [False, True]
        return [True] if self._has_few_integers else [True, False]

    def _cut(self) -> None:
        """Add the cuts that pay at the goal's gap, unless that has been done."""
        session, gap = self._root.session, self._goal.gap
        if gap < self._gap_of_cuts and session.stays_warm:
            least_gain = max(gap * _LEAST_GAIN, 1e-6) * abs(self._root.outcome.objective)
            self._root = add_cuts(self._root, self._schedule, least_gain, self._pool)
            self._gap_of_cuts = gap
