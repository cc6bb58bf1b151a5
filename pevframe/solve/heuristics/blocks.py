"""Block-angular structure: many separate blocks, such as units, and a few long rows that link them.

Given a price for each link, every block can be solved alone. `Pricing` does that.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe.model import Matrix
from pevframe.solve.pool import SolverPool, open_session
from pevframe.solve.session import Outcome, Session

_LONG_ROW = 80
_MOST_LINKS = 2000
_FEWEST_BLOCKS = 45
_FEWEST_ROWS = 20
"""A block with fewer is small: a bus's load in one step, and not a unit over the horizon."""
_COLUMNS_AT_ONCE = 3000


@dataclass(frozen=True, eq=False)
class Blocks:
    """The block of each row and column, counted from 0, or -1 for none."""

    of_row: np.ndarray
    of_column: np.ndarray
    links: np.ndarray
    """Whether each row is one of those that link the blocks."""
    is_small: np.ndarray
    """For each block. The small ones come last."""

    @property
    def count(self) -> int:
        return len(self.is_small)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each block's columns."""
        return np.bincount(self.of_column + 1, values, self.count + 1)[1:]

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of the columns of the blocks that a mask chooses."""
        return np.append(chosen, False)[self.of_column]

    def of_any(self, columns: np.ndarray) -> np.ndarray:
        """A mask of all columns of the blocks in which a mask chooses any."""
        return self.columns(self.sums(columns) > 0)

    def with_links(self, rows: int) -> "Blocks":
        """For a matrix that has grown to so many rows. All the new ones are links."""
        more = (0, rows - len(self.links))
        of_row = np.pad(self.of_row, more, constant_values=-1)
        return replace(self, of_row=of_row, links=np.pad(self.links, more, constant_values=True))


def find_blocks(matrix: Matrix) -> Blocks | None:
    """The blocks of a matrix, if it has many and they hold nearly all of it."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    links = np.diff(matrix.coefficients.indptr) >= _LONG_ROW
    if not 0 < links.sum() <= _MOST_LINKS:
        return None
    own = matrix.coefficients[~links]
    graph = sparse.block_array([[None, own], [own.T, None]])
    count, piece = connected_components(graph, directed=False)
    row_piece, column_piece = np.split(piece, [own.shape[0]])
    rows = np.bincount(row_piece, minlength=count)
    # A small piece whose equations cannot hold all its unbounded columns may have no optimum alone.
    equations = np.bincount(row_piece, (matrix.row_lower == matrix.row_upper)[~links], count)
    unbounded = np.bincount(column_piece, np.isinf(matrix.upper - matrix.lower), count)
    has_columns = np.bincount(column_piece, minlength=count) > 0
    large = rows >= _FEWEST_ROWS
    small = ~large & (rows > 0) & has_columns & (unbounded <= equations)
    splits_evenly = rows.max() < 0.1 * len(links) and rows[large | small].sum() > 0.8 * len(links)
    if not splits_evenly or large.sum() < _FEWEST_BLOCKS:
        return None
    kept = np.concatenate([np.flatnonzero(large), np.flatnonzero(small)])
    block, of_row = np.full(count, -1), np.full(len(links), -1)
    block[kept] = np.arange(len(kept))
    of_row[~links] = block[row_piece]
    return Blocks(of_row, block[column_piece], links, small[kept])


class Pricing:
    """The blocks without their links, in small batches that each stay warm."""

    def __init__(self, matrix: Matrix, blocks: Blocks, pool: SolverPool) -> None:
        # Presolve takes longer than the few pivots that it would save.
        own = {"threads": 1, "options": {"presolve": "off"} | pool.options.options}
        options = pool.options.model_copy(update=own)
        sizes = blocks.sums(np.ones(len(matrix.cost)))
        batch = np.append(np.cumsum(sizes) // _COLUMNS_AT_ONCE, -1)  # the last is for no block
        rows, columns = _positions(batch[blocks.of_row]), _positions(batch[blocks.of_column])
        self._batches = []
        for each in sorted(rows.keys() - {-1}):
            terms = matrix.coefficients[rows[each]][:, columns[each]]
            self._batches.append(_Batch(rows[each], columns[each], terms, open_session(options)))

    def solve(
        self, matrix: Matrix, cost: np.ndarray, pool: SolverPool
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """The blocks' cheapest values within the bounds of `matrix`, and their rows' duals.

        The values are None if any block has no optimum.
        """
        duals, x = np.zeros(len(matrix.row_lower)), np.zeros(len(cost))

        def answer(batch: _Batch) -> Outcome:
            rows, columns = batch.rows, batch.columns
            lp = Matrix(
                coefficients=batch.terms,
                row_lower=matrix.row_lower[rows],
                row_upper=matrix.row_upper[rows],
                lower=matrix.lower[columns],
                upper=matrix.upper[columns],
                integer=np.zeros(len(columns), dtype=bool),
                cost=cost[columns],
                offset=0.0,
                labels=matrix.labels[columns],
                columns={},
                rows={},
            )
            return pool.solve(lp, warm=batch.session)

        # A single thread is this one, which could not reuse the memory that another has freed.
        threads = pool.options.threads
        with ThreadPoolExecutor(threads) as executor:  # HiGHS releases the GIL
            answers = list((executor.map if threads > 1 else map)(answer, self._batches))
        for batch, found in zip(self._batches, answers, strict=True):
            if found.x is None:
                return None, duals
            x[batch.columns], duals[batch.rows] = found.x, found.row_duals
        return x, duals


class _Batch(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    terms: sparse.csr_array
    session: Session


def _positions(keys: np.ndarray) -> dict[Any, np.ndarray]:
    """Where each key stands."""
    return pd.Series(keys).groupby(keys).indices
