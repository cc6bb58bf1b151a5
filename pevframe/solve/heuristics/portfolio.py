"""Which heuristic runs when, from the cheapest to the solver's branch and bound.

With a tight formulation the relaxation's bound is close to the optimum, and the work lies in
finding a good schedule. A neighbourhood's own bound says nothing of the whole, and is never kept.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pevframe.foundation.progress import relative_gap
from pevframe.model import Matrix, Stage
from pevframe.solve.heuristics.capacity_rows import capacity_rows
from pevframe.solve.heuristics.diving import dive
from pevframe.solve.heuristics.mir_cuts import add_cuts
from pevframe.solve.heuristics.neighbourhoods import rens, rins
from pevframe.solve.heuristics.root import RootNode, fractional, subproblem
from pevframe.solve.heuristics.tree import search_tree
from pevframe.solve.pool import SolverPool, open_session
from pevframe.solve.session import Goal, Outcome, target_for

_SMALL, _SMALL_ROWS = 150, 5000
"""With no more integers and rows than these, branch and bound starts at once."""
_LARGE_ROWS = 100_000
_FEW_INTEGERS = 0.05
"""Where a smaller share of the columns are integers, a neighbourhood is still a large problem."""
_GOOD_DIVE = 0.01
"""Such neighbourhoods are skipped after a dive that ends within this gap of the relaxation."""
_QUICK = 125
"""A neighbourhood of up to this many integers tends to take less time than a dive."""
_WIDEST = 0.15
"""With a larger share of the integers it takes as long as the whole model, and proves nothing."""
_MARGIN_H, _NODES = 2.0, 30
_PART_WAY = 8
"""After this many rounds a dive has made its easy choices, and few that it will regret."""
_LEAST_GAIN = 1 / 30
"""The share of the gap that a round of cuts must close for another to follow."""


def is_small(matrix: Matrix) -> bool:
    """Whether the solver alone will be done sooner than the heuristics."""
    return matrix.integer.sum() <= _SMALL and len(matrix.row_lower) <= _SMALL_ROWS


def is_large(matrix: Matrix) -> bool:
    """Whether the simplex method may take minutes on the whole relaxation."""
    return len(matrix.row_lower) > _LARGE_ROWS


class Portfolio:
    """The searches from one root node, which share their cuts and their best solution."""

    def __init__(
        self, root: RootNode, pool: SolverPool, schedule: Stage, *, is_core: bool = False
    ) -> None:
        self._root, self._pool, self._schedule, self._is_core = root, pool, schedule, is_core
        self._goal, self._best, self._bound = Goal(), Outcome("stopped"), -math.inf
        self._has_few_integers = root.matrix.integer.mean() < _FEW_INTEGERS
        self._is_large = is_large(root.matrix)
        self._gap_of_cuts = math.inf

    def propose(self, goal: Goal, bound_from_cuts: bool) -> Outcome:
        """The best solution of the heuristics, which stop as soon as one is within the gap."""
        self._goal = goal
        if self._root.core is not None:
            self._keep(self._search_core(self._root.core))
            if self._is_done or not self._leave_decomposition():
                return self._best
        if is_small(self._root.matrix):
            return self._best
        self._cut()
        self._bound = self._root.outcome.bound if bound_from_cuts else -math.inf
        if not self._is_done and self._suits_tree:
            found = search_tree(self._root, self._schedule, goal, self._pool)
            self._bound = max(self._bound, found.bound) if bound_from_cuts else -math.inf
            self._keep(found)
            if found.x is not None:
                return replace(self._best, bound=self._bound)
        for found in () if self._is_done else self._heuristics():
            self._keep(found)
            if self._is_done:
                break
        return replace(self._best, bound=self._bound)

    def branch_and_bound(self, goal: Goal) -> Outcome:
        """The solver's own search, with the cuts, the capacity rows and the best solution."""
        self._goal = goal
        if is_small(self._root.matrix):
            return self._solve(self._root.matrix, replace(goal, branch_only=True))
        if self._root.core is None:
            self._cut()
            self._bound = self._root.outcome.bound
        terms, least = capacity_rows(self._root, self._schedule)
        matrix = self._root.matrix.with_rows(terms, least, np.full(len(least), np.inf))
        # The solver's heuristics repeat a large LP. They pay only where rounding does badly.
        has_start = goal.start is not None or self._best.x is not None
        branch_only = self._has_few_integers and has_start and not _has_sizes(matrix)
        found = self._solve(matrix, replace(goal, branch_only=branch_only))
        return replace(found, bound=max(found.bound, self._bound))

    def _heuristics(self) -> Iterator[Outcome]:
        """Solutions from ever more costly methods."""
        root, matrix = self._root, self._root.matrix
        margin = self._schedule.time.steps_in(_MARGIN_H)
        near_root, narrow = rens(matrix, root.x, margin), (margin + 1) // 2
        if rens_is_quick := near_root.sum() <= _QUICK and not self._has_few_integers:
            yield self._search_neighbourhood(near_root, root.x)
        assert root.session is not None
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

        goal = Goal(gap / 4, nodes=_NODES, watch=self._watch, until=is_spent)
        return self._solve(matrix.fixing(matrix.integer & ~free, x), goal)

    def _search_core(self, core: np.ndarray) -> Outcome:
        """Hold what a decomposition has decided, and search the much smaller rest."""
        x, session = self._root.x.copy(), open_session(self._pool.options)
        rest = subproblem(self._root.matrix, core, x)
        if (relaxed := self._pool.solve(rest.relaxed(), warm=session)).x is None:
            return Outcome("stopped")
        inner = Portfolio(
            RootNode(rest, relaxed, session), self._pool, self._schedule, is_core=True
        )
        goal = replace(self._goal, start=None, watch=self._watch)
        found = inner.propose(goal, bound_from_cuts=False)
        if found.x is None or (self._is_large and found.objective > self._target):
            searched = inner.branch_and_bound(replace(goal, nodes=_NODES))
            found = searched if searched.objective < found.objective else found
        if found.x is None:
            return Outcome("stopped")
        x[core] = found.x
        return Outcome("stopped", x, found.objective)

    def _leave_decomposition(self) -> bool:
        """Unless it is large, solve the whole relaxation by simplex, for cuts and dives."""
        if self._is_large:
            return False
        matrix, session = self._root.matrix, open_session(self._pool.options)
        if (relaxed := self._pool.solve(matrix.relaxed(), warm=session)).x is not None:
            self._root = RootNode(matrix, relaxed, session)
        return relaxed.x is not None

    def _keep(self, found: Outcome) -> None:
        if found.x is not None and found.objective < self._best.objective:
            self._best = Outcome("stopped", found.x, found.objective)
            self._watch(found.objective, self._bound)

    @property
    def _dives(self) -> list[bool]:
        """Whether each dive goes upward.

        The first does in a core, where few units are free to stand in for one that is rounded down.
        Where the LP is large beside its integers, a second dive would cost too much.
        """
        return [self._is_core] if self._has_few_integers else [self._is_core, not self._is_core]

    @property
    def _suits_tree(self) -> bool:
        """Rounding a size only moves its fraction to the next site, so a dive would not end."""
        matrix, session = self._root.matrix, self._root.session
        is_warm = session is not None and session.stays_warm
        return is_warm and matrix.integer.sum() <= _SMALL and _has_sizes(matrix)

    @property
    def _is_done(self) -> bool:
        return self._best.objective <= self._target or not self._pool.deadline.left

    @property
    def _target(self) -> float:
        return target_for(max(self._goal.bound, self._bound), self._goal.gap)

    def _cut(self) -> None:
        """Add the cuts that pay at the goal's gap, unless that has been done."""
        session, gap = self._root.session, self._goal.gap
        if gap < self._gap_of_cuts and session is not None and session.stays_warm:
            least_gain = max(gap * _LEAST_GAIN, 1e-6) * abs(self._root.outcome.objective)
            self._root = add_cuts(self._root, self._schedule, least_gain, self._pool)
            self._gap_of_cuts = gap

    def _solve(self, matrix: Matrix, goal: Goal) -> Outcome:
        """Start from the best solution so far, unless the matrix has fixed it otherwise."""
        start = self._goal.start if self._best.x is None else self._best.x
        if start is not None and (abs(start - start.clip(matrix.lower, matrix.upper)) > 0.5).any():
            start = None
        return self._pool.solve(matrix, replace(goal, start=start, target=self._target))

    def _watch(self, cost: float, _: float) -> None:
        if self._goal.watch:
            self._goal.watch(min(cost, self._best.objective), self._bound)


def _has_sizes(matrix: Matrix) -> bool:
    """Whether any integer is a count that belongs to no step, such as of units to build."""
    counts = matrix.integer & (matrix.upper > 1)
    return any(counts[b.span].any() for b in matrix.columns.values() if "time" not in b.indexes)
