"""What every solver is asked, what it answers, and a few steps in putting the question."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from pevframe.foundation.progress import Deadline
from pevframe.model import Matrix

ANY_GAP = 0.5
"""For a search whose first schedule will do."""
_INSIDE = 0.999
"""A search aims a little inside the gap, so that rounding cannot leave it outside."""


@dataclass(frozen=True)
class Goal:
    """When a search over integers may stop, and where it may start."""

    gap: float = 0.0
    target: float = -math.inf
    """A cost at or below which any solution will do."""
    bound: float = -math.inf
    """A lower bound on the cost that is proven already."""
    nodes: int | None = None
    branch_only: bool = False
    """Whether to switch off the solver's own costly heuristics."""
    start: np.ndarray | None = None
    """A solution to start from, with NaN where a value is left to the solver."""
    watch: Callable[[float, float], None] | None = None
    """Told the best cost and the bound as the search goes."""
    until: Callable[[float, float], bool] | None = None
    """Asked with the same two whether to stop."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a solve ended. `stopped` has values only if a feasible point was found."""

    status: Literal["optimal", "stopped", "infeasible", "unbounded"]
    x: np.ndarray | None = None
    objective: float = math.inf
    bound: float = -math.inf
    row_duals: np.ndarray | None = None


class Session(Protocol):
    """A solver that keeps what it can from one matrix to the next."""

    stays_warm: bool
    """Whether an LP with a few new bounds takes only a few iterations."""

    def load(self, matrix: Matrix) -> None:
        """Hand a matrix over."""

    def solve(self, deadline: Deadline, goal: Goal | None = None) -> Outcome:
        """Solve the matrix last handed over."""

    def copy(self) -> "Session":
        """Another session with the same matrix, and as warm."""


def better(one: Outcome, other: Outcome) -> Outcome:
    """The cheaper of two outcomes for one matrix, or else `other`, with the higher bound."""
    cheaper = one if one.objective < other.objective else other
    return replace(cheaper, bound=max(one.bound, other.bound))


def target_for(bound: float, gap: float) -> float:
    """The highest cost that `bound` proves to be within `gap`."""
    if not math.isfinite(bound) or gap >= 1:
        return -math.inf
    return bound / (1 - gap * _INSIDE * math.copysign(1, bound))


def padded(x: np.ndarray, matrix: Matrix) -> np.ndarray:
    """Values from an earlier matrix, with NaN for the columns that were added since."""
    return np.pad(x, (0, len(matrix.cost) - len(x)), constant_values=math.nan)


def fixed_lp(matrix: Matrix, x: np.ndarray) -> Matrix:
    """The LP that is left once the integers are fixed at `x`, which may be of an earlier matrix."""
    return matrix.relaxed().fixing(matrix.integer, padded(x, matrix))


def rows_of(matrix: Matrix, names: Iterable[str]) -> np.ndarray:
    """A mask of the rows of some families. The matrix need not have them all."""
    chosen = np.zeros(len(matrix.row_lower), dtype=bool)
    for name in matrix.rows.keys() & names:
        chosen[matrix.rows[name].span] = True
    return chosen


def without_columns(matrix: Matrix) -> Outcome:
    """The outcome of a model that has nothing to decide, which solvers call an error."""
    if (matrix.row_lower > 1e-7).any() or (matrix.row_upper < -1e-7).any():
        return Outcome("infeasible")
    duals = np.zeros(len(matrix.row_lower))
    return Outcome("optimal", np.empty(0), matrix.offset, matrix.offset, duals)
