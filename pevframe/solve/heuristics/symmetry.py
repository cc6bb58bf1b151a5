"""Symmetry: elements that the model cannot tell apart, such as twin units, become their sum.

Colour refinement finds them (Grohe, Kersting, Mladenov and Selman, 2014), and the aggregated LP has
the same optimum. With integers this is orbital shrinking (Fischetti and Liberti, 2012): its bounds
hold for the whole matrix, but disaggregating a solution can cost more, or fail.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe.model.matrix import Block, Matrix
from pevframe.solve.heuristics.root import fractional, subproblem
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Goal, Outcome

LOSSLESS = 1e-7
"""A disaggregation that adds no more than this share to the cost has lost nothing."""
_MOST_LEFT = 0.85
"""An aggregation that keeps more of the integers than this saves less than undoing it costs."""
_MOST_ROUNDS, _NODES = 30, 200


@dataclass(frozen=True, eq=False)
class Aggregation:
    """The `whole` matrix, and the smaller `matrix` whose rows and columns are sums of twins."""

    whole: Matrix
    matrix: Matrix
    of_row: np.ndarray
    of_column: np.ndarray
    """For each column of `whole`, the column of `matrix` that it is summed into."""

    def summed(self, x: np.ndarray) -> np.ndarray:
        """Values of the whole matrix's columns, as values of the aggregated one's."""
        return np.bincount(self.of_column, x)

    def evenly(self, sums: np.ndarray) -> np.ndarray:
        """Each sum in equal shares."""
        return (sums / np.bincount(self.of_column))[self.of_column]

    def disaggregate(self, found: Outcome, pool: SolverPool) -> Outcome:
        """Search the twins that must differ. If that adds cost, let all other columns adapt too."""
        assert found.x is not None
        matrix, x = self._adding_up_to(np.round(found.x)), self.evenly(found.x)
        goal = Goal(target=found.objective + LOSSLESS * abs(found.objective), nodes=_NODES)
        for free in (self._unequal_twins(found.x), np.ones(len(x), dtype=bool)):
            split = pool.with_grace().solve(subproblem(matrix, free, x), goal)
            if split.objective <= goal.target:
                break
        if split.x is None:
            return Outcome("stopped", bound=found.bound)
        x[free] = split.x
        return Outcome("stopped", x, split.objective, found.bound)

    def _adding_up_to(self, sums: np.ndarray) -> Matrix:
        """The whole matrix, with integers that must add up to `sums`."""
        whole, of_column = self.whole, self.of_column
        # A sum at one of its bounds, or of a single column, leaves no choice.
        at_top = (sums >= self.matrix.upper)[of_column]
        at_bottom = (sums <= self.matrix.lower)[of_column]
        settled = whole.integer & (at_top | at_bottom | (np.bincount(of_column) == 1)[of_column])
        values = np.select([at_top, at_bottom], [whole.upper, whole.lower], sums[of_column])
        free = np.flatnonzero(whole.integer & ~settled)
        groups, row = np.unique(of_column[free], return_inverse=True)
        terms = sparse.csr_array((np.ones(len(free)), (row, free)), (len(groups), len(values)))
        return whole.fixing(settled, values).with_rows(terms, sums[groups], sums[groups])

    def _unequal_twins(self, sums: np.ndarray) -> np.ndarray:
        """The integers whose equal shares are not whole, and all that their own rows reach."""
        own_rows = abs(self.matrix.coefficients[np.bincount(self.of_row) > 1])
        reached = fractional(self.matrix, sums / np.bincount(self.of_column))
        while ((wider := reached | ((own_rows @ reached) @ own_rows > 0)) != reached).any():
            reached = wider
        return reached[self.of_column]


def aggregate_twins(matrix: Matrix) -> Aggregation | None:
    """The aggregation, if there is one that pays."""
    if (colours := _colours(matrix)) is None:
        return None
    (of_row, first_rows), (of_column, first_columns) = map(_classes, colours)
    adding = sparse.csr_array((np.ones(len(of_row)), (of_row, np.arange(len(of_row)))))
    aggregated = replace(
        matrix.part(first_rows, first_columns),
        coefficients=adding @ matrix.coefficients[:, first_columns],
        row_lower=np.bincount(of_row, matrix.row_lower),
        row_upper=np.bincount(of_row, matrix.row_upper),
        lower=np.bincount(of_column, matrix.lower),
        upper=np.bincount(of_column, matrix.upper),
        offset=matrix.offset,
    )
    return Aggregation(matrix, aggregated, of_row, of_column)


def _colours(matrix: Matrix) -> tuple[np.ndarray, np.ndarray] | None:
    """A 64-bit hash for each row and column, which is the same only for twins.

    Each starts from its own data, and takes in its neighbours' until no more classes split.
    """
    by_row, by_column = matrix.coefficients, matrix.coefficients.tocsc()
    row_steps, row_elements = _places(matrix.rows, by_row.shape[0])
    steps, elements = _places(matrix.columns, by_row.shape[1])
    rows = _hashed(row_steps, matrix.row_lower, matrix.row_upper)
    columns = _hashed(steps, matrix.cost, matrix.lower, matrix.upper, matrix.integer)
    row_terms, column_terms, counts = _hashed(by_row.data), _hashed(by_column.data), (0, 0)
    for _ in range(_MOST_ROUNDS):
        # Elements that differ in one step differ in all, which saves a round for every step.
        rows, columns = _pooled(rows, row_elements), _pooled(columns, elements)
        before, counts = counts, (len(pd.unique(rows)), len(pd.unique(columns)))
        if len(pd.unique(columns[matrix.integer])) > _MOST_LEFT * matrix.integer.sum():
            return None
        if counts == before:
            return rows, columns
        rows = _mixed(rows + _sums(row_terms + columns[by_row.indices], by_row.indptr))
        columns = _mixed(columns + _sums(column_terms + rows[by_column.indices], by_column.indptr))
    return None


def _places(blocks: Mapping[str, Block], count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row or column: a number for its block and step, and one for its element."""
    steps, elements = np.arange(count), np.arange(count)
    for number, block in enumerate(blocks.values(), start=1):
        step, element = block.steps_and_elements()
        _, first, which = np.unique(element, return_index=True, return_inverse=True)
        steps[block.span], elements[block.span] = (number << 32) + step, block.start + first[which]
    return steps, elements


def _hashed(*arrays: np.ndarray) -> np.ndarray:
    result = np.zeros(len(arrays[0]), dtype=np.uint64)
    for values in arrays:
        result = _mixed(result + (values + 0.0).view(np.uint64))
    return result


def _mixed(values: np.ndarray) -> np.ndarray:
    """A hash of each value. The offset is there because pandas hashes zero to itself."""
    return pd.util.hash_array(values + np.uint64(0x9E3779B97F4A7C15))


def _sums(terms: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A hash of each run of terms, whatever their order."""
    running = np.zeros(len(terms) + 1, dtype=np.uint64)
    np.cumsum(_mixed(terms), out=running[1:])
    return np.diff(running[starts])


def _pooled(colours: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """Each colour, mixed with those of its element in all steps."""
    totals = np.zeros_like(colours)
    np.add.at(totals, elements, colours)
    return _mixed(colours + _mixed(totals)[elements])


def _classes(colours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each one's class, numbered in order of appearance, and whether it is the first of it."""
    return pd.factorize(colours)[0], ~pd.Index(colours).duplicated()
