"""Rounding the counts of a relaxation, such as how many of a cluster's units are on.

One unit more or less changes little, so a count is best rounded, a batch at a time, with the LP
repairing the rest. Branching is slow on these models, since nearly every count is fractional.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pevframe.model import Matrix
from pevframe.progress import Deadline, relative_gap
from pevframe.solve.outcome import Outcome, Session

_THRESHOLDS = (0.3, 0.02, 0.5)
"""For each dive in turn, the fraction above which a count is rounded up."""
_MOST_SOLVES = 150
_WHOLE = 1e-6


def has_counts(matrix: Matrix) -> bool:
    """Whether most of the integers range over more than two values."""
    wide = (matrix.upper - matrix.lower)[matrix.integer] > 1.5
    return bool(wide.sum() > len(wide) / 2)


def dive(
    sessions: Callable[[], Session], matrix: Matrix, gap: float, deadline: Deadline
) -> Outcome:
    """The best of a few dives, which proves no bound. They stop once one is well within `gap`."""
    session, best = sessions(), Outcome("stopped")
    for threshold in _THRESHOLDS:
        session.load(matrix.relaxed())
        root = session.solve(deadline)
        if root.x is None:
            break
        found = _dive(session, matrix, root, threshold, deadline)
        if found.objective < best.objective:
            best = Outcome("stopped", found.x, found.objective)
        if relative_gap(best.objective, root.objective) <= min(gap, 1e-3):
            break
    return best


def _dive(
    session: Session, matrix: Matrix, at: Outcome, threshold: float, deadline: Deadline
) -> Outcome:
    """Each round bounds the half of the fractional counts that lie nearest to a whole number."""
    lp, share = matrix.relaxed(), 0.5

    def solve(columns: np.ndarray, up: np.ndarray) -> tuple[Matrix, Outcome]:
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[columns[up]], upper[columns[~up]] = np.ceil(x[columns[up]]), np.floor(x[columns[~up]])
        session.load(bounded := replace(lp, lower=lower, upper=upper))
        return bounded, session.solve(deadline)

    for _ in range(_MOST_SOLVES):
        assert at.x is not None
        x, fraction = at.x, at.x % 1
        left = np.flatnonzero(matrix.integer & (fraction > _WHOLE) & (fraction < 1 - _WHOLE))
        if not len(left):
            return at
        distance = np.minimum(fraction / threshold, (1 - fraction) / (1 - threshold))[left]
        batch = left[np.argsort(distance, kind="stable")][: int(np.ceil(share * max(len(left), 8)))]
        up = fraction[batch] > threshold
        tried = [solve(batch, up)]
        dear = _dear(matrix, tried[0][1], batch) if len(batch) > 1 else np.ones(1, dtype=bool)
        if dear.any():
            tried.append(solve(batch, up ^ dear))
        bounded, outcome = min(tried, key=lambda each: each[1].objective)
        if outcome.x is not None:
            lp, at, share = bounded, outcome, min(0.5, 2 * share)
        elif len(batch) > 1 and deadline.left:
            share /= 4
        else:
            break
    return Outcome("stopped")


def _dear(matrix: Matrix, outcome: Outcome, batch: np.ndarray) -> np.ndarray:
    """The new bounds whose reduced costs stand out, and which may be cheaper the other way."""
    if outcome.row_duals is None:
        return np.zeros(len(batch), dtype=bool)
    reduced = np.abs(matrix.cost - matrix.coefficients.T @ outcome.row_duals)[batch]
    return reduced > max(reduced.max() / 4, 1e-9)
