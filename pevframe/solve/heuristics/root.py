"""The root node, from which every heuristic starts."""

from dataclasses import dataclass

import numpy as np

from pevframe.model import Matrix
from pevframe.solve.session import Outcome, Session

WHOLE = 1e-6
"""A value this close to a whole number counts as one."""


@dataclass(frozen=True, eq=False)
class RootNode:
    """A matrix with integers, the solution of its LP relaxation, and the session that found it."""

    matrix: Matrix
    outcome: Outcome
    session: Session | None
    """None after a decomposition, in which no session has held the whole matrix."""
    core: np.ndarray | None = None
    """After a decomposition: the columns whose values are in doubt."""

    @property
    def x(self) -> np.ndarray:
        assert self.outcome.x is not None
        return self.outcome.x


def fractional(matrix: Matrix, x: np.ndarray) -> np.ndarray:
    """The integer columns that are not whole."""
    return matrix.integer & (np.abs(x - np.round(x)) > WHOLE)


def subproblem(matrix: Matrix, columns: np.ndarray, x: np.ndarray) -> Matrix:
    """The columns that a mask chooses, and the rows that they are in. Others are held at `x`."""
    return matrix.part(abs(matrix.coefficients) @ columns > 0, columns, x)
