"""Row aggregation (Marchand and Wolsey, 2001): the units that are on cover demand and reserve.

    sum of output = demand                 the power balance
    capacity * on >= output + reserve      each unit's row, declared with `capacity=True`
    sum of reserve >= requirement          the rows that `Stage.price` prices as reserve

Their sum is a knapsack row, in which cuts can be found that no solver sees in the separate rows:

    sum of capacity * on >= demand + requirement

A sum of the model's own rows forbids nothing, so a wrong or missing declaration only costs time.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pevframe.model import Stage
from pevframe.solve.heuristics.root import Relaxation
from pevframe.solve.session import rows_of

_MOST_REQUIREMENTS = 4
_NOISE = 1e-10


def capacity_rows(root: Relaxation, schedule: Stage) -> tuple[sparse.csr_array, np.ndarray]:
    """The rows `terms @ x >= least`, for the steps in which they have any integer."""
    matrix, balance = root.matrix, root.matrix.rows.get(schedule.balance.name)
    if balance is None or not len(balance.cells):
        return matrix.coefficients[:0], np.empty(0)
    # Write every row as `rows @ x >= least`. `weights` has each step's multiple of each row.
    sign = np.where(np.isfinite(matrix.row_lower), 1.0, -1.0)
    rows = _scaled(matrix.coefficients, sign)
    least = np.where(sign > 0, matrix.row_lower, -matrix.row_upper)
    step, _ = balance.steps_and_elements()
    weights = _entries(1.0, step, np.arange(len(sign))[balance.span], (step.max() + 1, len(sign)))
    prices = schedule.record.prices.values()
    reserves = (each.name for each, about in prices if about["price_of"] == "reserve")
    awards = _positive(_scaled(rows, rows_of(matrix, reserves))).sign()
    capacities = _scaled(rows, rows_of(matrix, (each.name for each in schedule.record.capacities)))
    weights += _positive(weights @ rows) @ _substitutions(capacities, matrix.integer, awards)

    # Requirements may overlap, as a zone's and the system's do, and no award may count twice. So
    # each step takes, in turn, the largest requirement whose awards are all still in its row.
    takes_capacity = _positive(-weights @ rows).sum(axis=0) > 0
    needed_mw = awards @ (takes_capacity * root.x) - (rows @ root.x - least)
    for _ in range(_MOST_REQUIREMENTS):
        shared = (_positive(-weights @ rows).sign() @ awards.T).tocoo()
        fits = (shared.data == (awards @ takes_capacity)[shared.col]) & (needed_mw[shared.col] > 0)
        step, row = shared.row[fits], shared.col[fits]
        best = _best_of_each(step, needed_mw[row])
        weights += _entries(1.0, step[best], row[best], weights.shape)
    terms = weights @ rows
    terms.data[np.abs(terms.data) < _NOISE] = 0.0
    terms.eliminate_zeros()
    useful = abs(terms) @ matrix.integer > 0
    return terms[useful], (weights @ least)[useful]


def _substitutions(
    capacities: sparse.csr_array, integer: np.ndarray, awards: sparse.csr_array
) -> sparse.csr_array:
    """For each continuous column, the multiple of a capacity row that cancels one unit of it.

    Only a row whose limit is set by integers alone will do. Of several, it takes the one with the
    most awards, and then the longest.
    """
    limit, limited = _positive(capacities), _positive(-capacities)
    is_usable = (limit @ integer > 0) & (limit @ ~integer == 0)
    terms = limited.tocoo()
    chosen = is_usable[terms.row] & ~integer[terms.col]
    row, column, size = terms.row[chosen], terms.col[chosen], terms.data[chosen]
    award_count = limited.sign() @ (awards.sum(axis=0) > 0)
    best = _best_of_each(column, np.diff(capacities.indptr)[row], award_count[row])
    return _entries(1 / size[best], column[best], row[best], capacities.shape[::-1])


def _scaled(rows: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors * 1.0) @ rows)


def _best_of_each(groups: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """The position of each group's highest. The last key counts most."""
    order = np.lexsort([*keys, groups])
    return order[np.diff(groups[order], append=-1) != 0]


def _positive(terms: sparse.csr_array) -> sparse.csr_array:
    kept = terms.copy()
    kept.data[kept.data < _NOISE] = 0.0
    kept.eliminate_zeros()
    return kept


def _entries(values: Any, rows: np.ndarray, columns: np.ndarray, shape: Any) -> sparse.csr_array:
    return sparse.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), shape)
