"""The LPs in which integers from the mean scenarios are tried in all scenarios."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pevframe.model import Matrix, Model
from pevframe.model.matrix import with_columns
from pevframe.solve.heuristics.root import fractional
from pevframe.solve.heuristics.scenarios.layout import Layout, Places
from pevframe.solve.pool import SolverPool, open_session
from pevframe.solve.session import Outcome, Session, rows_of

_HUGE_ROWS = 400_000


def is_huge(matrix: Matrix) -> bool:
    """Whether a trial takes longer than a dive in the mean scenarios."""
    return len(matrix.row_lower) > _HUGE_ROWS


@dataclass(frozen=True, eq=False)
class Trial:
    """An LP of all scenarios, and how its solve ended."""

    layout: Layout
    outcome: Outcome


class Trials:
    """Solves them one after another, and keeps the last basis."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._session: Session | None = None
        self._held = np.empty(0)
        """The integers' bounds in the last LP."""

    def cost(self, layout: Layout, x: np.ndarray, pool: SolverPool) -> Trial:
        """The least cost with those integers that are whole in `x` held there.

        A relaxation's fractions stay free, as they are cut to just what the mean scenarios need.
        """
        matrix = layout.matrix
        lp = matrix.relaxed().fixing(matrix.integer & ~fractional(matrix, x), x)
        return Trial(replace(layout, matrix=lp), self.solve(lp, matrix.integer, pool))

    def solve(self, lp: Matrix, integer: np.ndarray, pool: SolverPool) -> Outcome:
        """Solve an LP that holds some or all of the columns that `integer` chooses."""
        last, self._held = self._held, np.append(lp.lower[integer], lp.upper[integer])
        if is_huge(lp) and not np.array_equal(last, self._held):
            # Presolve takes out all that the integers switch off. That saves more than the basis.
            self.forget()
        self._session = self._session or open_session(pool.options)
        return pool.solve(lp, warm=self._session)

    def shortfall(self, infeasible: Trial, pool: SolverPool) -> Trial:
        """The least expected shortfall of power and reserve, whose duals show where it lies."""
        self.forget()
        layout = _with_shortfalls(infeasible.layout, self._model)
        return Trial(layout, pool.solve(layout.matrix))

    def forget(self) -> None:
        """Free the solver's memory."""
        self._session = None


def _with_shortfalls(layout: Layout, model: Model) -> Layout:
    """Each row that has a price may be missed, and that is the only cost."""
    matrix, rows, columns = layout.matrix, layout.rows, layout.columns
    stages = (model.schedule, *model.stages.values())
    names = (priced.name for stage in stages for priced, _ in stage.record.prices.values())
    may_miss = rows_of(matrix, names)
    short, over = (
        np.flatnonzero(may_miss & np.isfinite(side))
        for side in (matrix.row_lower, matrix.row_upper)
    )
    at, sign = np.append(short, over), np.repeat([1.0, -1.0], [len(short), len(over)])
    slacks = sparse.csr_array((sign, (at, np.arange(len(at)))), (len(may_miss), len(at)))
    places = Places(
        scenario=np.append(columns.scenario, rows.scenario[at]),
        step=np.append(columns.step, rows.step[at]),
        kind=np.append(columns.kind, columns.kind.max() + 1 + 2 * rows.kind[at] + (sign > 0)),
    )
    costless = replace(matrix, cost=np.zeros_like(matrix.cost), offset=0.0)
    elastic = with_columns(costless, slacks, layout.probability_of(rows)[at])
    return replace(layout, matrix=elastic, columns=places)
