"""Removes a stage's equalities, so that flows and voltages become sensitivities."""

from hashlib import sha1

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

_RANK_TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-12
_MOST_CELLS = 6_000_000
"""A block of equalities with more cells than this stays as it is."""
_MOST_REMEMBERED = 64


class Eliminator:
    """Solves blocks of equalities. It remembers each inverse, since steps and rounds repeat it."""

    def __init__(self) -> None:
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def substitution(
        self, equalities: sparse.csr_array, preference: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """A matrix S, and the columns that it removes, such that v = S v wherever equalities v = 0.

        Only the first columns, which have a `preference`, can be removed: the higher the sooner.
        """
        count, size = equalities.shape
        own = equalities[:, : len(preference)]
        graph = sparse.block_array([[None, own], [own.T, None]])
        labels = connected_components(graph, directed=False)[1][:count]
        order = np.argsort(labels, kind="stable")
        removed = np.zeros(size, dtype=bool)
        entries = []
        for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            block = equalities[rows]
            columns = np.unique(block.indices)
            candidates = columns[columns < len(preference)]
            if not 0 < len(rows) * len(candidates) <= _MOST_CELLS:
                continue
            used, pivots, inverse = self._factor(block[:, candidates], preference[candidates])
            rest = np.setdiff1d(columns, candidates[pivots])
            solved = -(block[used][:, rest].T @ inverse.T).T
            row, column = np.nonzero(np.abs(solved) > _NEGLIGIBLE)
            entries.append((solved[row, column], candidates[pivots][row], rest[column]))
            removed[candidates[pivots]] = True
        kept = np.flatnonzero(~removed)
        entries.append((np.ones(len(kept)), kept, kept))
        data, row, column = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, (row, column)), (size, size)), removed[: len(preference)]

    def _factor(
        self, block: sparse.csr_array, preference: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows and columns of a largest regular square, and its inverse."""
        block.sort_indices()
        parts = block.data, block.indices, block.indptr, preference
        key = sha1(b"".join(each.tobytes() for each in parts), usedforsecurity=False).digest()
        if key not in self._known:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            dense = block.toarray()
            scaled = dense / np.maximum(np.abs(dense).max(axis=1, keepdims=True), _NEGLIGIBLE)
            triangle, columns = linalg.qr(scaled * preference, mode="r", pivoting=True)
            rank = int((np.abs(np.diag(triangle)) > _RANK_TOLERANCE).sum())
            columns, rows = columns[:rank], np.arange(len(dense))
            if rank < len(rows):
                rows = linalg.qr(scaled[:, columns].T, mode="r", pivoting=True)[1][:rank]
            self._known[key] = rows, columns, linalg.inv(dense[np.ix_(rows, columns)])
        return self._known[key]


def pruned(matrix: sparse.csr_array) -> sparse.csr_array:
    """Without the rounding noise that a substitution leaves."""
    matrix.data[np.abs(matrix.data) < 100 * _NEGLIGIBLE] = 0.0
    matrix.eliminate_zeros()
    return matrix
