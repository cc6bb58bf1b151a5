"""The side of ADMM that is the rest of the study: any LP, in which the fleet is its totals."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pevframe import Matrix

_RELAXATION = 1.6
_EQUATION_WEIGHT, _LEAST_WEIGHT, _MOST_WEIGHT = 100.0, 1e-2, 1e4
_REGULARISER = 1e-6
_NEAR = 0.05
"""A row is taken to be near its limit within this share of the fleet's power."""


class MasterProblem:
    """`totals` are the fleet's columns in `matrix`, and `x` is the point to start from.

    `sensitivity` is how far the vehicles' sums fall with the scaled prices. The rows of G are
    those of the matrix, each divided by its largest term, and then the columns' bounds.
    """

    def __init__(
        self,
        matrix: Matrix,
        totals: np.ndarray,
        x: np.ndarray,
        sensitivity: sparse.csr_array,
        fleet_mw: float,
    ) -> None:
        self.matrix, self._fleet_mw = matrix, fleet_mw
        # Some totals are sums of others, or cannot move, and would give a pivot of zero.
        self._sensitivity = sensitivity + _REGULARISER * fleet_mw * sparse.eye_array(len(totals))
        size = np.maximum(abs(matrix.coefficients).max(axis=1).toarray().ravel(), 1e-9)
        self._terms = sparse.diags_array(1 / size) @ matrix.coefficients
        self._totals = sparse.eye_array(len(x), format="csr")[totals]
        self._lower = np.append(matrix.row_lower / size, matrix.lower)
        self._upper = np.append(matrix.row_upper / size, matrix.upper)
        self._z = np.clip(np.append(self._terms @ x, x), self._lower, self._upper)
        self.y = np.zeros(len(self._z))
        self._weight = np.ones(len(self._z))
        self.reweigh()

    def reweigh(self) -> None:
        """Stiffen the rows that have large duals, and soften those that have slack.

        With equal weights, a hundred idle units would each seem ready to move, and the prices
        would be slow to settle.
        """
        near, dual = _NEAR * self._fleet_mw, self.y * self._weight
        slack = np.minimum(self._z - self._lower, self._upper - self._z)
        weight = np.clip((abs(dual) + near) / (slack + near), _LEAST_WEIGHT, _MOST_WEIGHT)
        weight[np.isinf(slack)] = _REGULARISER
        weight[self._lower == self._upper] = _EQUATION_WEIGHT
        self._weight, self.y = weight, dual / weight
        of_rows, of_bounds = np.split(weight / self._fleet_mw, [self._terms.shape[0]])
        system = [
            [sparse.diags_array(of_bounds), self._terms.T, -self._totals.T],
            [self._terms, sparse.diags_array(-1 / of_rows), None],
            [-self._totals, None, -self._sensitivity],
        ]
        # The system is quasi-definite, so any symmetric order of pivots will do.
        self._factor = splu(
            sparse.block_array(system, format="csc"),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def prices(self, unpriced: np.ndarray, penalty: float, iterations: int) -> np.ndarray:
        """The scaled prices, after some iterations against sums that are `unpriced` without any."""
        rows, columns = self._terms.shape
        of_bounds, cost = self._weight[rows:] / self._fleet_mw, self.matrix.cost / penalty
        for _ in range(iterations):
            pull = self._z - self.y
            right = np.concatenate([of_bounds * pull[rows:] - cost, pull[:rows], -unpriced])
            x, _, prices = np.split(self._factor.solve(right), [columns, columns + rows])
            aim = _RELAXATION * np.append(self._terms @ x, x) + (1 - _RELAXATION) * self._z + self.y
            self._z = np.minimum(np.maximum(aim, self._lower), self._upper)
            self.y = aim - self._z
        return prices
