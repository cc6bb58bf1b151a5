"""All that the refine loop asks of a search over integers, answered by the solver alone."""

import numpy as np

from pevframe.model import Matrix
from pevframe.solve.pool import SolverPool, open_session
from pevframe.solve.session import Goal, Outcome, fixed_lp


class PlainSearch:
    """`solver.search: plain`. For `auto`, `HeuristicSearch` overrides the five methods."""

    gap: float | None = None
    """That of the search which will follow `relax`. None asks for the LP's exact solution."""

    def __init__(self, pool: SolverPool) -> None:
        self.pool, self.session = pool, open_session(pool.options)
        self._fixed = open_session(pool.options)

    def relax(self, matrix: Matrix) -> Outcome:
        """Solve the LP relaxation, warm from the last one."""
        with self.pool.deadline.clock.charging("build"):
            self.session.load(matrix.relaxed())
        return self.session.solve(self.pool.deadline)

    def solve_fixed(self, matrix: Matrix, x: np.ndarray, pool: SolverPool) -> Outcome:
        """Solve the LP whose integers are fixed at `x`, warm from the last such one."""
        with pool.deadline.clock.charging("build"):
            self._fixed.load(fixed_lp(matrix, x))
        return self._fixed.solve(pool.deadline)

    def propose(self, matrix: Matrix, goal: Goal, *, bound_from_cuts: bool) -> Outcome:
        """A solution that is cheap to find, if any, and perhaps a bound from cuts."""
        return Outcome("stopped")

    def repair(self, matrix: Matrix, x: np.ndarray, goal: Goal) -> Outcome:
        """A solution close to the integers of `x`, if one is cheap to find."""
        return Outcome("stopped")

    def branch_and_bound(self, matrix: Matrix, goal: Goal) -> Outcome:
        """Search until the goal is met, or a limit. The bound holds for the whole matrix."""
        return self.pool.solve(matrix, goal)
