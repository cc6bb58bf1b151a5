"""The root node, from which every heuristic starts."""

from dataclasses import dataclass

import numpy as np

from pevframe.model import Matrix
from pevframe.solve.pool import SolverPool, open_session
from pevframe.solve.session import Outcome, Session

WHOLE = 1e-6
"""A value this close to a whole number counts as one."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A matrix with integers, and the solution of its LP relaxation."""

    matrix: Matrix
    outcome: Outcome

    @property
    def x(self) -> np.ndarray:
        assert self.outcome.x is not None
        return self.outcome.x


@dataclass(frozen=True, eq=False)
class RootNode(Relaxation):
    """With the session that found it, which is still warm."""

    session: Session


def open_root(matrix: Matrix, pool: SolverPool) -> RootNode | None:
    """Solve the relaxation in a new session. None if that gives no solution."""
    session = open_session(pool.options)
    outcome = pool.solve(matrix.relaxed(), warm=session)
    return None if outcome.x is None else RootNode(matrix, outcome, session)


def fractional(matrix: Matrix, x: np.ndarray) -> np.ndarray:
    """The integer columns that are not whole."""
    return matrix.integer & (np.abs(x - np.round(x)) > WHOLE)


def subproblem(matrix: Matrix, columns: np.ndarray, x: np.ndarray) -> Matrix:
    """The columns that a mask chooses, and the rows that they are in. Others are held at `x`."""
    return matrix.part(abs(matrix.coefficients) @ columns > 0, columns, x)
