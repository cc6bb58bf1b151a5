"""The search after a decomposition: first in its core, and only then in the whole matrix."""

from dataclasses import replace
from functools import cached_property

from pevframe.model import Stage
from pevframe.solve.heuristics.base_search import NODES, BaseSearch, is_large
from pevframe.solve.heuristics.decomposition import CoreRoot
from pevframe.solve.heuristics.portfolio import Portfolio
from pevframe.solve.heuristics.root import open_root, subproblem
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Goal, Outcome, better


class CoreSearch(BaseSearch):
    """Holds what the decomposition has decided, and searches the much smaller rest."""

    def __init__(self, root: CoreRoot, pool: SolverPool, schedule: Stage) -> None:
        super().__init__(pool, schedule)
        self._root = root
        self._whole: Portfolio | None = None
        """Once the core has missed a gap, unless the whole relaxation is too large to solve."""

    def propose(self, goal: Goal, bound_from_cuts: bool) -> Outcome:
        if self._whole is None:
            self._goal, matrix = goal, self._root.matrix
            self.keep(self._search_core())
            if self._is_done or is_large(matrix) or not (root := open_root(matrix, self._pool)):
                return self._best
            self._whole = Portfolio(root, self._pool, self._schedule)
            self._whole.keep(self._best)
        return self._whole.propose(goal, bound_from_cuts)

    def branch_and_bound(self, goal: Goal) -> Outcome:
        self._goal = goal
        return self._whole.branch_and_bound(goal) if self._whole else self._branch(self._root)

    @cached_property
    def _of_core(self) -> Portfolio | None:
        root = open_root(subproblem(self._root.matrix, self._root.core, self._root.x), self._pool)
        return None if root is None else Portfolio(root, self._pool, self._schedule, is_core=True)

    def _search_core(self) -> Outcome:
        if (inner := self._of_core) is None:
            return Outcome("stopped")
        goal = replace(self._goal, start=None, watch=self._watch)
        found = inner.propose(goal, bound_from_cuts=False)
        if found.x is None or (is_large(self._root.matrix) and found.objective > self._target):
            found = better(inner.branch_and_bound(replace(goal, nodes=NODES)), found)
        if found.x is None:
            return Outcome("stopped")
        x = self._root.x.copy()
        x[self._root.core] = found.x
        return Outcome("stopped", x, found.objective)
