"""The model of the clusters' mean scenarios, whose optimum is a bound for the whole matrix.

Each row is replaced by its mean over a cluster, which every solution also meets. A cluster's
columns then mostly appear only through their own mean, and become one column. A row in which they
do not is left out. Both steps only loosen the model, whatever the plugins have written.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe.model import Matrix
from pevframe.solve.heuristics.scenarios.layout import Layout, Places

_SAME = 1e-9
"""Numbers that differ by a smaller share of their size differ only by rounding."""


@dataclass(frozen=True, eq=False)
class MeanModel:
    """The smaller matrix, and how the whole one's columns map to it."""

    matrix: Matrix
    of_column: np.ndarray
    """For each column of the whole matrix, the column that is its cluster's mean."""

    @classmethod
    def of(cls, layout: Layout, clusters: np.ndarray) -> "MeanModel":
        """`clusters` is that of a `Partition`. The layout must pass `has_common_prices`."""
        whole = layout.matrix
        rows, columns = (
            _Means.of(each, layout, clusters) for each in (layout.rows, layout.columns)
        )
        averaging = sparse.csr_array((rows.share, (rows.number, np.arange(len(rows.number)))))
        # In the units of a cluster's mean, its columns must all have the same terms.
        terms = (averaging @ whole.coefficients @ sparse.diags_array(1 / columns.share)).tocsc()
        merged = terms[:, columns.is_first]
        excess = (abs(terms - merged[:, columns.number]) - _SAME * abs(terms)).tocoo()
        is_kept = np.ones(terms.shape[0], dtype=bool)
        is_kept[excess.row[excess.data > 0]] = False
        first_rows = rows.is_first & is_kept[rows.number]
        matrix = replace(
            whole.part(first_rows, columns.is_first),
            coefficients=sparse.csr_array(merged)[is_kept],
            row_lower=rows.mean(whole.row_lower)[is_kept],
            row_upper=rows.mean(whole.row_upper)[is_kept],
            lower=columns.mean(whole.lower),
            upper=columns.mean(whole.upper),
            cost=(whole.cost / columns.share)[columns.is_first],
            offset=whole.offset,
        )
        return cls(matrix, columns.number)

    def spread(self, x: np.ndarray) -> np.ndarray:
        """Its values as those of the whole matrix: each scenario gets its cluster's mean."""
        return x[self.of_column]

    def integers_of(self, x: np.ndarray) -> np.ndarray:
        """The integers among the whole matrix's values, with NaN for its other columns."""
        values = np.empty(len(self.matrix.cost))
        values[self.of_column] = x
        return np.where(self.matrix.integer, values, np.nan)


def has_common_prices(layout: Layout) -> bool:
    """Whether a column costs the same in each scenario, but for the scenario's probability.

    Otherwise a mean scenario has no one cost that is sure to be low enough.
    """
    prices = pd.Series(layout.matrix.cost / layout.probability_of(layout.columns))
    first = prices.groupby(layout.columns.kind).transform("first")
    return bool(np.allclose(prices, first, rtol=_SAME, atol=0.0))


@dataclass(frozen=True, eq=False)
class _Means:
    """How the rows, or the columns, go into their clusters' means."""

    number: np.ndarray
    """That of each one's mean, in order of appearance."""
    is_first: np.ndarray
    share: np.ndarray
    """Each one's weight in its mean. A scenario that lacks it counts with 0."""

    @classmethod
    def of(cls, places: Places, layout: Layout, clusters: np.ndarray) -> "_Means":
        is_own, at = places.scenario >= 0, (places.step, places.scenario)
        totals = np.array([np.bincount(each, layout.probabilities)[each] for each in clusters])
        keys = pd.Index(places.kind * clusters.shape[1] + np.where(is_own, clusters[at], 0))
        share = layout.probability_of(places) / np.where(is_own, totals[at], 1.0)
        return cls(keys.factorize()[0], ~keys.duplicated(), share)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.number, self.share * values)
