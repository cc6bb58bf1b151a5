"""Why a model has no solution, in the names of its rules, elements and times.

Each row gets a slack, and the least total slack is sought. The rows that need one are where the
study falls short. The rows and limits with a dual are what stops it from doing better.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pevframe.model import Matrix, Model
from pevframe.model.matrix import described
from pevframe.progress import Clock, Deadline
from pevframe.solve.highs import HighsSession
from pevframe.solve.outcome import Goal, Outcome
from pevframe.study.layout import SolverOptions

_SECONDS = 60.0
_FAR = 1e9
_TINY = 1e-7
_OWN_RULE_WEIGHT = 1000.0
"""A shortfall reads best in a ledger's rows, so a resource's own rules give way last."""
_MOST_LINES = 12


def explain(matrix: Matrix, model: Model, clock: Clock) -> str:
    """The message for a matrix that is infeasible or unbounded."""
    deadline = Deadline(clock, _SECONDS)
    elastic = _elastic(matrix, model)
    outcome, lead = _solved(elastic, deadline), "The study is infeasible."
    if outcome.x is not None and matrix.integer.any():
        lead = "The study is infeasible, because its on/off and other integer decisions are whole."
        outcome = _solved(elastic.relaxed().fixing(elastic.integer, outcome.x), deadline)
    if outcome.x is None or outcome.row_duals is None:
        return f"The study is infeasible or unbounded. No cause was found within {_SECONDS:g} s."
    over, under = outcome.x[len(matrix.cost) :].reshape(2, -1)
    if (missed := over + under).max(initial=0) <= _TINY:
        return _unbounded(matrix, model, deadline)
    time = model.case.time
    failing = list(described(matrix.rows, missed > _TINY, time))
    first = int(np.argmax(missed > _TINY))
    (place,) = described(matrix.rows, np.arange(len(missed)) == first, time)
    way = "falls short" if under[first] > over[first] else "is exceeded"
    causes = _causes(matrix, outcome, first, model)
    lines = [lead, f"{place} {way} by {missed[first]:.6g}."]
    lines += ["It conflicts with:", *causes] if causes else ["No decision can change that."]
    if (missed > _TINY).sum() > 1:
        lines += ["All that cannot be met:", *_bullets(failing)]
    return "\n".join(lines)


def _elastic(matrix: Matrix, model: Model) -> Matrix:
    count = len(matrix.row_lower)
    weights = np.full(count, _OWN_RULE_WEIGHT)
    for stage in (model.schedule, *model.stages.values()):
        for rows, _ in stage._prices.values():
            if rows.name in matrix.rows:
                weights[matrix.rows[rows.name].span] = 2.0 if rows == stage.balance else 1.0
    unit = sparse.eye_array(count)
    return replace(
        matrix,
        coefficients=sparse.hstack([matrix.coefficients, -unit, unit], format="csr"),
        lower=np.append(matrix.lower, np.zeros(2 * count)),
        upper=np.append(matrix.upper, np.full(2 * count, np.inf)),
        integer=np.append(matrix.integer, np.zeros(2 * count, bool)),
        cost=np.concatenate([np.zeros_like(matrix.cost), weights, weights]),
        offset=0.0,
    )


def _causes(matrix: Matrix, outcome: Outcome, first: int, model: Model) -> list[str]:
    """The binding rows and limits that are linked to the row `first`."""
    assert outcome.row_duals is not None and outcome.x is not None
    binding = np.abs(outcome.row_duals) > _TINY
    terms = sparse.diags_array(binding.astype(float)) @ matrix.coefficients
    _, part = connected_components(sparse.block_array([[None, terms], [terms.T, None]]))
    linked = part == part[first]
    rows, columns = linked[: len(binding)] & binding, linked[len(binding) :]
    rows[first] = False
    gain = outcome.row_duals @ matrix.coefficients
    pushed = columns & (np.abs(gain) > _TINY)
    time, x = model.case.time, outcome.x[: len(gain)]
    lines = [f"the rule {each}" for each in described(matrix.rows, rows, time)]
    for words, chosen in (
        ("upper limit of", pushed & (gain > 0) & (x >= matrix.upper - _TINY)),
        ("lower limit of", pushed & (gain < 0) & (x <= matrix.lower + _TINY)),
        ("decision", pushed & matrix.integer),
    ):
        lines += [f"the {words} {each}" for each in described(matrix.columns, chosen, time)]
    return _bullets(lines)


def _unbounded(matrix: Matrix, model: Model, deadline: Deadline) -> str:
    lower, upper = np.maximum(matrix.lower, -_FAR), np.minimum(matrix.upper, _FAR)
    x = _solved(replace(matrix.relaxed(), lower=lower, upper=upper), deadline).x
    if x is None or not (np.abs(x) > _FAR / 1e3).any():
        return "The study is infeasible by a margin too small to locate. Loosen its tightest limit."
    places = described(matrix.columns, np.abs(x) > _FAR / 1e3, model.case.time)
    lead = "The study is unbounded: its cost falls without end. Limit one of these:"
    return "\n".join([lead, *_bullets(list(places))])


def _solved(matrix: Matrix, deadline: Deadline) -> Outcome:
    session = HighsSession(SolverOptions())
    session.load(matrix)
    seconds = deadline.left / 2 if matrix.integer.any() else deadline.left
    return session.solve(Deadline(deadline.clock, seconds), Goal(0.05))


def _bullets(lines: list[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return [f"  - {line}" for line in lines[:_MOST_LINES] + more]
