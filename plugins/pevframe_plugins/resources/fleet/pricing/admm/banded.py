"""A positive definite band matrix, factorised for solves with many right-hand sides."""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

_LEAST_BLOCK = 16


class BandedSystem:
    """LAPACK takes right-hand sides one at a time, which is slow in a narrow band.

    So the Cholesky factor is also cut into blocks that are as wide as the band. Each step of the
    substitution is then one matrix product, for all right-hand sides at once.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        lower, count = sparse.tril(matrix, format="coo"), matrix.shape[0]
        width = int((lower.row - lower.col).max(initial=0))
        band = np.zeros((width + 1, count))
        band[lower.row - lower.col, lower.col] = lower.data
        self._factor = np.asfortranarray(cholesky_banded(band, lower=True))
        factor = sparse.dia_array((self._factor, -np.arange(width + 1)), matrix.shape).toarray()
        size, forward, backward = max(width, _LEAST_BLOCK), [], []
        for start in range(0, count, size):
            before, own = slice(max(start - size, 0), start), slice(start, start + size)
            after = slice(own.stop, own.stop + size)
            inverse = np.linalg.inv(factor[own, own])
            terms = np.hstack([-inverse @ factor[own, before], inverse], dtype=np.float32)
            forward.append((own, slice(before.start, own.stop), terms))
            terms = np.hstack([inverse.T, -(factor[after, own] @ inverse).T], dtype=np.float32)
            backward.append((own, slice(start, after.stop), terms))
        self._substitution = forward + backward[::-1]

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for one right-hand side."""
        return cho_solve_banded((self._factor, True), right, check_finite=False)

    def solve_all(self, right: np.ndarray) -> np.ndarray:
        """The solutions for the columns of `right`, which they overwrite."""
        for written, read, terms in self._substitution:
            right[written] = terms @ right[read]
        return right
