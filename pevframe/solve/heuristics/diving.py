"""Fractional diving (Berthold, 2006): round a batch, let the warm LP repair the rest, repeat.

An upward dive rounds only up, and leaves it to the LP to take other values down. That suits a tight
system, where a few units rounded down leave load unserved. The other kind rounds to the nearer
whole number, which suits units that can stand in for one another.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pevframe.model import Matrix, Stage
from pevframe.solve.heuristics.root import WHOLE, RootNode, fractional
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Outcome

_MOST_ROUNDS = 150
_NEAR = 0.3
"""A value this close to a whole number is rounded to it."""
_CAREFUL_ROUNDS, _HASTY_ROUNDS = 12, 24
"""Rounding down only hands a fraction to the next unit, so later rounds round up more and more."""
_UP_SHARE, _GENTLE_ROUNDS = 0.35, 8
"""An upward dive rounds at least this share of the fractions, and more after so many rounds."""
_CLOSE_EVERY, _CLOSE_BY = 6, 36
"""An upward dive can pass a fraction on among hundreds of units. So every few rounds it tries to
fix all of a variable, rounded up. It keeps that if it is cheap, and in the end in any case."""


def dive(
    root: RootNode, schedule: Stage, allowance: float, pool: SolverPool, *, upward: bool = False
) -> Iterator[Outcome]:
    """The LP's solution after each round. The last is whole, unless the dive met a dead end.

    An infeasible round is tried again with a quarter of its batch. One that adds more than
    `allowance` to the cost is tried again with its most costly roundings reversed.
    """
    matrix, lp, last = root.matrix, root.matrix.relaxed(), root.outcome
    turn = turns(matrix, schedule)

    def rounded(columns: np.ndarray, up: np.ndarray) -> tuple[Matrix, Outcome]:
        lower, upper = lp.lower.copy(), lp.upper.copy()
        lower[columns[up]], upper[columns[~up]] = np.ceil(x[columns[up]]), np.floor(x[columns[~up]])
        bounded = replace(lp, lower=lower, upper=upper)
        return bounded, pool.solve(bounded, warm=root.session)

    for done in range(_MOST_ROUNDS):
        assert last.x is not None
        x = last.x
        left = np.flatnonzero(fractional(matrix, x))
        if not len(left) or not pool.deadline.left:
            return
        # One variable at a time: roundings of starts and of status would contradict each other.
        in_turn = matrix.integer & (turn == turn[left].min())
        if upward and done and not done % _CLOSE_EVERY:
            closed = lp.fixing(in_turn, np.ceil(x - WHOLE))
            outcome = pool.solve(closed, warm=root.session)
            if outcome.objective < (last.objective + allowance if done < _CLOSE_BY else np.inf):
                lp, last = closed, outcome
                yield last
                continue
        left = left[in_turn[left]]
        batch, up = (_upward_batch if upward else _nearest_batch)(left, x[left] % 1, done)
        bounded, outcome = rounded(batch, up)
        while outcome.x is None and len(batch) > 1 and pool.deadline.left:
            batch, up = batch[: len(batch) // 4 or 1], up[: len(batch) // 4 or 1]
            bounded, outcome = rounded(batch, up)
        if outcome.objective > last.objective + allowance:
            other = rounded(batch, up ^ _costly(matrix, outcome, batch))
            bounded, outcome = min((bounded, outcome), other, key=lambda each: each[1].objective)
        if outcome.x is None:
            return
        lp, last = bounded, outcome
        yield last


def turns(matrix: Matrix, schedule: Stage) -> np.ndarray:
    """Each column's place in the order of rounding: by its variable's priority, then by name."""
    priority = {each.status: 1 for each in schedule.case.resources.values()}
    priority.update(schedule.record.priorities.items())
    order = sorted((-priority.get(re.split("[@#]", name)[0], 0), name) for name in matrix.columns)
    turns = np.zeros(len(matrix.cost), dtype=int)
    for turn, (_, name) in enumerate(order):
        turns[matrix.columns[name].span] = turn
    return turns


def _nearest_batch(
    columns: np.ndarray, fraction: np.ndarray, done: int
) -> tuple[np.ndarray, np.ndarray]:
    """The columns to round, highest fraction first, and whether each goes up.

    The highest always go up, since one more unit on is seldom infeasible.
    """
    care = min(1.0, 1 - (done - _CAREFUL_ROUNDS) / _HASTY_ROUNDS)
    up = fraction >= min((1 - _NEAR) * care, fraction.max() - 0.05)
    order = np.argsort(-fraction, kind="stable")
    chosen = order[(up | (fraction <= _NEAR))[order]]
    return columns[chosen], up[chosen]


def _upward_batch(
    columns: np.ndarray, fraction: np.ndarray, done: int
) -> tuple[np.ndarray, np.ndarray]:
    """The columns with the highest fractions, which all go up."""
    share = max(_UP_SHARE, done / _GENTLE_ROUNDS - 1)
    is_high = fraction >= min(1 - _NEAR, fraction.max() - 0.05)
    chosen = np.argsort(-fraction, kind="stable")[: max(is_high.sum(), int(share * len(columns)))]
    return columns[chosen], np.ones(len(chosen), dtype=bool)


def _costly(matrix: Matrix, outcome: Outcome, batch: np.ndarray) -> np.ndarray:
    """The roundings whose reduced costs stand out, and which may be cheaper the other way."""
    if outcome.row_duals is None:
        return np.ones(len(batch), dtype=bool)
    reduced = np.abs(matrix.cost - outcome.row_duals @ matrix.coefficients)[batch]
    return reduced >= reduced.max() / 4
