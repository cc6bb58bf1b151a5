"""How the scenarios of one solved LP differ: in their limits, and in the duals of those."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe.solve.heuristics.scenarios.layout import Places
from pevframe.solve.heuristics.scenarios.trials import Trial

NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Each array is by scenario, and then by limit. A dual is that of a scenario that is sure."""

    limits: list[np.ndarray]
    """For each step, and last for the horizon: the rows' and columns' limits that differ."""
    duals: list[np.ndarray]
    """Theirs."""
    row_duals: list[np.ndarray]
    """Those of all rows, whether or not their limits differ."""

    @classmethod
    def of(cls, trial: Trial) -> "Sensitivities":
        """A row's limit is what the schedule leaves to the scenario's own columns."""
        layout, solved = trial.layout, trial.outcome
        assert solved.x is not None and solved.row_duals is not None
        matrix, count = layout.matrix, len(layout.probabilities)
        rows, columns = _Kinds(layout.rows, count), _Kinds(layout.columns, count)
        scheduled = matrix.coefficients @ np.where(layout.columns.scenario < 0, solved.x, 0.0)
        duals = rows.table(solved.row_duals / layout.probability_of(layout.rows))
        # A column that a scenario lacks is as good as held at 0, and has a reduced cost too.
        prices = (matrix.cost / layout.probability_of(layout.columns))[columns.first]
        reduced_costs = prices - duals @ _typical_terms(matrix.coefficients, rows, columns)
        sides = (
            (rows, matrix.row_lower - scheduled, duals.clip(min=0)),
            (rows, matrix.row_upper - scheduled, duals.clip(max=0)),
            (columns, matrix.lower, reduced_costs.clip(min=0)),
            (columns, matrix.upper, reduced_costs.clip(max=0)),
        )
        parts = []
        for kinds, limit, dual in sides:
            table = kinds.table(np.nan_to_num(limit, posinf=0.0, neginf=0.0))
            matters = _differs(table) & _differs(dual)
            parts.append((table[:, matters], dual[:, matters], kinds.step[matters]))
        limits, their_duals, step = (np.hstack(each) for each in zip(*parts, strict=True))
        steps = range(layout.horizon + 1)
        differs = _differs(duals)
        return cls(
            limits=[limits[:, step == each] for each in steps],
            duals=[their_duals[:, step == each] for each in steps],
            row_duals=[duals[:, differs & (rows.step == each)] for each in steps],
        )


class _Kinds:
    """The scenarios' own rows, or columns, numbered by their kind."""

    def __init__(self, places: Places, scenarios: int) -> None:
        self._own, self._scenarios = np.flatnonzero(places.scenario >= 0), scenarios
        self._scenario, kinds = places.scenario[self._own], pd.Index(places.kind[self._own])
        self.number = np.full(len(places.kind), -1)
        self.number[self._own] = kinds.factorize()[0]
        self.first = self._own[~kinds.duplicated()]
        self.step = places.step[self.first]

    def table(self, values: np.ndarray) -> np.ndarray:
        """By scenario and kind, with 0 where a scenario lacks a kind."""
        table = np.zeros((self._scenarios, len(self.first)))
        table[self._scenario, self.number[self._own]] = values[self._own]
        return table


def _typical_terms(terms: sparse.csr_array, rows: _Kinds, columns: _Kinds) -> sparse.csr_array:
    """The coefficients by kind of row and of column, from the first column of each kind."""
    first = terms[:, columns.first].tocoo()
    is_own = rows.number[first.row] >= 0
    at = rows.number[first.row[is_own]], first.col[is_own]
    return sparse.csr_array((first.data[is_own], at), (len(rows.first), len(columns.first)))


def _differs(table: np.ndarray) -> np.ndarray:
    return np.ptp(table, axis=0) > NOISE
