"""Why a model has no solution, in terms of the study's options, elements and times.

This is elastic programming: rows get slacks, and the least total slack is sought. The rows that
need one are where the study falls short. The rows and limits with a dual stop it from doing better.

The limits that cite an option are tried alone first. If loosening those is enough, the message
can say which option is missed, and by how much.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pevframe.foundation.errors import InfeasibleError
from pevframe.foundation.progress import Clock, Deadline
from pevframe.model import Matrix, Model, Solution
from pevframe.model.matrix import described, with_columns
from pevframe.plugin.hooks import Hooks
from pevframe.solve import outer
from pevframe.solve.cited import CitedMatrix, block_of
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Goal, Outcome
from pevframe.study import SolverOptions

_SECONDS = 60.0
_FAR = 1e9
_TINY = 1e-7
_OWN_RULE_WEIGHT = 1000.0
"""A shortfall reads best in a ledger's rows, so a resource's own rules give way last."""
_WORST_ROW_WEIGHT = 1e-3
"""Among equal totals, a cited limit is missed as evenly as it can be, so that its worst row says
how far the option must move."""
_MOST_LINES = 12
_LARGE_TERMS = 150_000
"""The simplex method can stall on a larger LP with slacks, so the interior point method has it."""


class Loosened(Exception):
    """A plugin has taken back a margin, so the loop can start again."""


def diagnose(model: Model, hooks: Hooks, matrix: Matrix, pool: SolverPool) -> Exception:
    """What to raise for a matrix with no solution. First, plugins may take back their margins."""
    clock, version = pool.deadline.clock, model.program.version
    clock.tell("explain")
    real = outer.without_artificials(model, matrix)
    if hooks.each("loosen") and (nearest := _nearest_point(real, model, clock)) is not None:
        hooks.call("loosen", model=model, solution=nearest)
        if model.program.version != version:
            return Loosened()
    text, stricter = _explanation(real, model, clock), list(model.declared.restrictions)
    if model.declared.approximations:
        if matrix.integer.any():
            from_outside = outer.search(model, matrix, pool.with_grace(), Goal(gap=1.0))
        else:
            from_outside = outer.relax(model, matrix, pool.with_grace())
        if from_outside.status != "infeasible":
            stricter += dict.fromkeys(each.note for each in model.declared.approximations)
    if not stricter:
        return InfeasibleError(text)
    notes = "; ".join(stricter)
    error = InfeasibleError(
        f"{text}\nThis is the model with {notes}, which is stricter than the true problem."
    )
    error.warnings = (f"The study itself may be feasible without {notes}.",)
    return error


def _explanation(matrix: Matrix, model: Model, clock: Clock) -> str:
    """The message for a matrix that is infeasible or unbounded."""
    deadline = Deadline(clock, _SECONDS)
    cited = CitedMatrix(matrix, model)
    outcome = _nearest(cited, model, deadline, evenly=True)
    if outcome.x is None or outcome.row_duals is None:
        return f"The study is infeasible or unbounded. No cause was found within {_SECONDS:g} s."
    over, under = outcome.x[len(matrix.cost) :].reshape(2, -1)
    if (missed := over + under).max(initial=0) <= _TINY:
        return _unbounded(matrix, model, deadline)
    rows, time = cited.matrix.rows, model.case.time
    first = _leading_row(cited, missed)
    (place,) = described(rows, np.arange(len(missed)) == first, time)
    falls_short = under[first] > over[first]
    option = cited.sentence(first, missed[first], falls_short)
    lines = [f"The study is infeasible. {option}".rstrip()]
    if matrix.integer.any():
        lines.append("That is because its on/off and other integer decisions are whole.")
    lines.append(
        f"{place} {'falls short' if falls_short else 'is exceeded'} by {missed[first]:.6g}."
    )
    causes = _causes(cited.matrix, outcome, first, model)
    lines += ["It conflicts with:", *causes] if causes else ["No decision can change that."]
    if (missed > _TINY).sum() > 1:
        lines += ["All that cannot be met:", *_bullets(list(described(rows, missed > _TINY, time)))]
    return "\n".join(lines)


def _nearest_point(matrix: Matrix, model: Model, clock: Clock) -> Solution | None:
    """Where an infeasible matrix is missed by least, if that is found."""
    outcome = _nearest(CitedMatrix(matrix, model), model, Deadline(clock, _SECONDS), evenly=False)
    rows, columns = matrix.coefficients.shape
    if outcome.x is None or outcome.row_duals is None or outcome.objective <= _TINY:
        return None
    free = replace(matrix, cost=np.zeros(columns))
    return Solution(model, free, outcome.x[:columns], outcome.row_duals[:rows], outcome.objective)


def _nearest(cited: CitedMatrix, model: Model, deadline: Deadline, *, evenly: bool) -> Outcome:
    if cited.is_cited.any():
        weights = np.where(cited.is_cited, 1.0, np.inf)
        outcome = _least_slack(cited, weights, Deadline(deadline.clock, _SECONDS / 2), evenly)
        if outcome.x is not None:
            return outcome
    return _least_slack(cited, _weights(cited, model), deadline, evenly)


def _weights(cited: CitedMatrix, model: Model) -> np.ndarray:
    """What a unit of slack costs in each row, when any may give way."""
    blocks = cited.matrix.rows
    weights = np.where(cited.is_cited, 1.0, _OWN_RULE_WEIGHT)
    for stage in (model.schedule, *model.stages.values()):
        for rows, _ in stage.record.prices.values():
            if rows.name in blocks:
                weights[blocks[rows.name].span] = 2.0 if rows == stage.balance else 1.0
    return weights


def _least_slack(
    cited: CitedMatrix, weights: np.ndarray, deadline: Deadline, evenly: bool
) -> Outcome:
    """The columns, then each row's excess, then its shortfall. An infinite weight allows none."""
    matrix = cited.matrix
    count, prices = len(weights), np.tile(weights, 2)
    unit, gives_way = sparse.eye_array(count), np.isfinite(prices)
    free = replace(matrix, cost=np.zeros_like(matrix.cost), offset=0.0)
    cost, upper = np.where(gives_way, prices, 0.0), np.where(gives_way, np.inf, 0.0)
    elastic = with_columns(free, sparse.hstack([-unit, unit]), cost, upper)
    if evenly and cited.is_cited.any():
        elastic = _with_worst_rows(elastic, cited)
    outcome = _solved(elastic, deadline)
    if outcome.x is not None and matrix.integer.any():
        outcome = _solved(elastic.relaxed().fixing(elastic.integer, outcome.x), deadline)
    if outcome.x is None or outcome.row_duals is None:
        return outcome
    x = outcome.x[: len(matrix.cost) + 2 * count]
    return replace(outcome, x=x, row_duals=outcome.row_duals[:count])


def _with_worst_rows(elastic: Matrix, cited: CitedMatrix) -> Matrix:
    """With a column for each family of cited rows, which is at least the slack of each of them."""
    rows, columns = elastic.coefficients.shape
    chosen = np.flatnonzero(cited.is_cited)
    starts = [each.start for each in elastic.rows.values()]
    _, family = np.unique(np.searchsorted(starts, chosen, side="right"), return_inverse=True)
    more = family.max(initial=-1) + 1
    slack = sparse.eye_array(rows, format="csr")[chosen]
    worst = sparse.eye_array(more, format="csr")[family]
    decisions = sparse.csr_array((len(chosen), columns - 2 * rows))
    terms = sparse.hstack([decisions, slack, slack, -worst], format="csr")
    wider = with_columns(elastic, sparse.csr_array((rows, more)), _WORST_ROW_WEIGHT)
    return wider.with_rows(terms, np.full(len(chosen), -np.inf), np.zeros(len(chosen)))


def _leading_row(cited: CitedMatrix, missed: np.ndarray) -> int:
    """The worst row of the first family that fails.

    If one that cites no option fails, no change of the cited options would help, so it leads.
    """
    failing = missed > _TINY
    uncited = failing & ~cited.is_cited
    span = block_of(cited.matrix.rows, int(np.argmax(uncited if uncited.any() else failing))).span
    return span.start + int(np.argmax(missed[span] > missed[span].max() - _TINY))


def _causes(matrix: Matrix, outcome: Outcome, first: int, model: Model) -> list[str]:
    """The binding rows and limits that are linked to the row `first`."""
    from scipy.sparse.csgraph import connected_components  # slow to import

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
    """Always by HiGHS. A search leaves half of the time for the LP that gives its duals."""
    seconds = deadline.left / 2 if matrix.integer.any() else deadline.left
    is_large_lp = matrix.coefficients.nnz > _LARGE_TERMS and not matrix.integer.any()
    options = SolverOptions(options={"solver": "ipm"} if is_large_lp else {})
    return SolverPool(options, Deadline(deadline.clock, seconds)).solve(matrix, Goal(0.05))


def _bullets(lines: list[str]) -> list[str]:
    more = [f"and {len(lines) - _MOST_LINES} more"] if len(lines) > _MOST_LINES else []
    return [f"  - {line}" for line in lines[:_MOST_LINES] + more]
