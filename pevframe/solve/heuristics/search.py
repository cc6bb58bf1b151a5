"""The search of `solver.search: auto`. It may aggregate or decompose, unseen by its caller."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pevframe.foundation.progress import relative_gap
from pevframe.model import Matrix, Stage
from pevframe.solve.heuristics.base_search import BaseSearch, is_large, is_small
from pevframe.solve.heuristics.core_search import CoreSearch
from pevframe.solve.heuristics.decomposition import CoreRoot, Decomposition
from pevframe.solve.heuristics.neighbourhoods import rens
from pevframe.solve.heuristics.portfolio import Portfolio
from pevframe.solve.heuristics.root import RootNode
from pevframe.solve.heuristics.symmetry import LOSSLESS, Aggregation, aggregate_twins
from pevframe.solve.plain import PlainSearch
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Goal, Outcome, better, padded, target_for

_REPAIR_NODES = 100
_ROOT_SHARE = 1 / 20
"""The share of the gap that a decomposition may leave between the relaxation and its bound."""


class HeuristicSearch(PlainSearch):
    """Keeps the last relaxation, for the heuristics to start from."""

    def __init__(self, pool: SolverPool, schedule: Stage) -> None:
        super().__init__(pool)
        self._schedule, self._may_aggregate = schedule, True
        self._may_decompose = self.session.stays_warm
        self._relaxed: Matrix | None = None
        self._twins: Aggregation | None = None
        self._searches: BaseSearch | None = None
        self._decomposition: Decomposition | None = None

    def relax(self, matrix: Matrix) -> Outcome:
        # An LP that is itself the answer must be solved exactly, and as it is.
        gap = self.gap if matrix.integer.any() and not is_small(matrix) else None
        # Further rows make no new twins.
        may_have_twins = self._may_aggregate and self._decomposition_for(matrix) is None
        twins = aggregate_twins(matrix) if gap is not None and may_have_twins else None
        reduced = twins.matrix if twins else matrix
        if gap and (core := self._decompose(reduced, gap * _ROOT_SHARE)):
            found, self._searches = core.outcome, CoreSearch(core, self.pool, self._schedule)
        else:
            found, self._searches = super().relax(reduced), None
            if found.x is not None:
                root = RootNode(reduced, found, self.session)
                self._searches = Portfolio(root, self.pool, self._schedule)
        self._relaxed, self._twins = matrix, twins
        if twins is None or found.x is None:
            return found
        duals = None if found.row_duals is None else found.row_duals[twins.of_row]
        return replace(found, x=twins.evenly(found.x), row_duals=duals)

    def solve_fixed(self, matrix: Matrix, x: np.ndarray, pool: SolverPool) -> Outcome:
        decomposition = self._decomposition_for(matrix)
        found = decomposition.solve_fixed(matrix, x, pool) if decomposition else None
        return found or super().solve_fixed(matrix, x, pool)

    def propose(self, matrix: Matrix, goal: Goal, *, bound_from_cuts: bool) -> Outcome:
        return self._run(lambda each, aim: each.propose(aim, bound_from_cuts), matrix, goal)

    def repair(self, matrix: Matrix, x: np.ndarray, goal: Goal) -> Outcome:
        x = padded(x, matrix)
        held = matrix.integer & ~rens(matrix, x, margin=1) & ~np.isnan(x)
        brief = Goal(goal.gap / 10, target_for(goal.bound, goal.gap), nodes=_REPAIR_NODES)
        return self.pool.solve(matrix.fixing(held, x), brief)

    def branch_and_bound(self, matrix: Matrix, goal: Goal) -> Outcome:
        return self._run(lambda each, aim: each.branch_and_bound(aim), matrix, goal)

    def _decompose(self, matrix: Matrix, tolerance: float) -> CoreRoot | None:
        """Plugins that add columns or move limits make a decomposition start over in each round.

        The simplex method stays warm through that, so it takes over unless the matrix is large. It
        does so after a failure too.
        """
        is_first = self._relaxed is None
        self._decomposition = self._decomposition_for(matrix)
        if self._decomposition is None and self._may_decompose and (is_first or is_large(matrix)):
            self._decomposition = Decomposition.of(matrix, self.pool)
        if self._decomposition is None:
            return None
        if (root := self._decomposition.relax(matrix, tolerance, self.pool)) is None:
            self._decomposition, self._may_decompose = None, False
        return root

    def _decomposition_for(self, matrix: Matrix) -> Decomposition | None:
        """The last one, if it can go on to this matrix."""
        last = self._decomposition
        return last if last is not None and last.suits(matrix) else None

    def _run(
        self, method: Callable[[BaseSearch, Goal], Outcome], matrix: Matrix, goal: Goal
    ) -> Outcome:
        """Search the aggregated matrix, if there is one, and answer for the whole one."""
        if matrix is not self._relaxed and (root := self.relax(matrix)).x is None:
            return root
        if self._searches is None:
            return Outcome("stopped")
        if (twins := self._twins) is None:
            return method(self._searches, goal)
        start = None if goal.start is None else twins.summed(goal.start)
        found = method(self._searches, replace(goal, start=start))
        if found.x is None:
            return found
        split, bound = twins.disaggregate(found, self.pool), max(found.bound, goal.bound)
        is_lossless = relative_gap(split.objective, found.objective) <= LOSSLESS
        if is_lossless or relative_gap(split.objective, bound) <= goal.gap:
            return split
        # The sums promise more than the single elements can do, so from here on they stay apart.
        self._may_aggregate, self._relaxed = False, None
        again = self._run(method, matrix, replace(goal, bound=bound))
        return better(split, again)
