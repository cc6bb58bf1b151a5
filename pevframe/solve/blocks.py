"""A matrix as many independent blocks, such as units, and the few long rows that link them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pevframe.model import Matrix

_LARGE_ROWS = 100_000
"""Below this the simplex method solves the whole relaxation sooner."""
_LONG_ROW = 200
_MOST_LINKS = 2000
_FEWEST_BLOCKS = 100
_FEWEST_ROWS = 20
"""Smaller pieces are not worth a problem of their own."""
_COLUMNS_AT_ONCE = 3000


@dataclass(frozen=True, eq=False)
class Blocks:
    """The block of each row and column, counted from 0, or -1 for none."""

    of_row: np.ndarray
    of_column: np.ndarray
    links: np.ndarray
    """Whether each row is a link."""
    count: int

    def batches(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Masks of the rows and columns of a few blocks at a time."""
        sizes = np.bincount(self.of_column[self.of_column >= 0])
        batch = np.append(np.cumsum(sizes) // _COLUMNS_AT_ONCE, -1)
        of_row, of_column = batch[self.of_row], batch[self.of_column]
        return [(of_row == each, of_column == each) for each in np.unique(batch[:-1])]


def find_blocks(matrix: Matrix) -> Blocks | None:
    """The blocks of a large matrix, if it has many and they hold nearly all of it."""
    if len(matrix.row_lower) < _LARGE_ROWS:
        return None
    from scipy.sparse.csgraph import connected_components  # slow to import

    links = np.diff(matrix.coefficients.indptr) >= _LONG_ROW
    own = sparse.diags_array(~links * 1.0) @ matrix.coefficients
    graph = sparse.block_array([[sparse.coo_array((len(links), len(links))), own], [own.T, None]])
    count, piece = connected_components(graph, directed=False)
    rows = np.bincount(piece[: len(links)], minlength=count)
    kept = rows >= _FEWEST_ROWS
    spread = rows.max() < 0.1 * len(links) and rows[kept].sum() > 0.8 * len(links)
    if not spread or kept.sum() < _FEWEST_BLOCKS or not 0 < links.sum() <= _MOST_LINKS:
        return None
    block = np.where(kept, np.cumsum(kept) - 1, -1)[piece]
    return Blocks(block[: len(links)], block[len(links) :], links, int(kept.sum()))
