"""The alternating heuristic for the subproblem: it finds unsafe vertices, and proves nothing.

The violation at a point u is the value of this LP (compare Zhao 2017, eq. 2.49):

    minimise sum of s    subject to    G y + H (u - centre) - s[step of the row] <= h,  s >= 0

Its duals w give the violation's slope, H' w. The heuristic alternates between solving the LP and
moving u to the vertex that lies furthest along that slope, until the violation stops growing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pevframe_plugins.uncertainty.robust.polytope import NOISE
from pevframe_plugins.uncertainty.robust.program import HighsProgram
from pevframe_plugins.uncertainty.robust.recourse import TOLERANCE, Recourse

_MOST_MOVES = 20


@dataclass(frozen=True, eq=False)
class UnsafeVertex:
    """A vertex of a part's set at which no setting of the controls meets every row."""

    part: Recourse
    direction: np.ndarray
    """The vertex is the point that lies furthest this way."""
    violation: np.ndarray
    """By how much the worst row of each of the part's steps is broken, at the best recourse."""


def slack_program(
    part: Recourse, lower: np.ndarray, upper: np.ndarray, deadline: float
) -> HighsProgram:
    """Minimises the sum of a part's slacks, which follow columns with these bounds. Has no rows."""
    zeros = np.zeros(len(part.steps))
    cost = np.append(np.zeros(len(lower)), zeros + 1)
    return HighsProgram(cost, np.append(lower, zeros), np.append(upper, zeros + np.inf), deadline)


def likely_directions(part: Recourse) -> list[np.ndarray]:
    """Two starts, which stress each step's tightest upper limit and its tightest lower limit."""
    directions = []
    for side in (0, 1):
        rows = np.flatnonzero((part.family % 2 == side) & (part.reach > NOISE))
        rows = rows[np.lexsort((-part.excess[rows], part.step[rows]))]
        first = rows[np.diff(part.step[rows], prepend=-2) > 0]
        if len(first):
            directions.append(part.exposure[first].sum(axis=0))
    return directions


class AlternatingHeuristic:
    """The LP of one part, which is solved warm at one point after another."""

    def __init__(self, part: Recourse, deadline: float) -> None:
        self._part, self._program = part, slack_program(part, part.lower, part.upper, deadline)
        self._program.add_rows(sparse.hstack([part.response, part.slacks(part.step)]), part.room)

    def unsafe_vertices(self, starts: list[np.ndarray]) -> list[UnsafeVertex]:
        """The distinct unsafe vertices that are reached from these directions."""
        found: dict[bytes, UnsafeVertex] = {}
        for start in starts:
            vertex = self._ascend(start)
            if vertex.violation.max() > TOLERANCE:
                found[self._part.polytope.vertex(vertex.direction).round(9).tobytes()] = vertex
        return sorted(found.values(), key=lambda each: -each.violation.sum())

    def vertex(self, direction: np.ndarray) -> UnsafeVertex:
        """The vertex in a direction with its violation, which may be none."""
        values = self._solve_at(self._part.polytope.vertex(direction))[1]
        return UnsafeVertex(self._part, direction, values[len(self._part.lower) :])

    def controls(self, point: np.ndarray) -> np.ndarray:
        """The controls that leave the least violation at a point."""
        return self._solve_at(point)[1][: len(self._part.lower)]

    def _solve_at(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        part = self._part
        self._program.set_row_limits(part.room - part.exposure @ (point - part.polytope.centre))
        return self._program.solve()

    def _ascend(self, direction: np.ndarray) -> UnsafeVertex:
        part, polytope = self._part, self._part.polytope
        violation = np.zeros(len(part.steps))
        for _ in range(_MOST_MOVES):
            before = violation.sum()
            total, values, duals = self._solve_at(polytope.vertex(direction))
            violation = values[len(part.lower) :]
            if total <= before + NOISE:
                break
            # A group on which the violation does not depend stays where it is.
            slope = part.exposure.T @ duals
            matters = np.isin(polytope.group, polytope.group[np.abs(slope) > NOISE])
            direction = np.where(matters, slope, direction)
        return UnsafeVertex(part, direction, violation)
