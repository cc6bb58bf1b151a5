"""Mixed-integer rounding (MIR) cuts from the capacity rows (Marchand and Wolsey, 2001).

They hold for every solution with whole integers, so they raise the relaxation's bound, and they
move its solution towards one that commits whole units.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pevframe.model import Matrix, Stage
from pevframe.solve.heuristics.capacity_rows import capacity_rows
from pevframe.solve.heuristics.root import RootNode, fractional
from pevframe.solve.pool import SolverPool

_MOST_ROUNDS = 20
_LEAST_DEPTH = 1e-3
_SAFE = 0.01
"""Rounding a limit that is closer than this to a whole number would rest on rounding errors."""
_MOST_DIVISORS, _MOST_FLIPS = 100, 12


def add_cuts(root: RootNode, schedule: Stage, least_gain: float, pool: SolverPool) -> RootNode:
    """The root after rounds of cuts, until one raises the bound by less than `least_gain`."""
    (terms, least), first = capacity_rows(root, schedule), root
    for _ in range(_MOST_ROUNDS):
        cuts, limits = rounding_cuts(root.matrix, terms, least, root.x)
        if not len(limits):
            break
        matrix = root.matrix.with_rows(cuts, np.full(len(limits), -np.inf), limits)
        # The first session stays free of cuts, and so warm for the refine loop's next round.
        session = root.session.copy() if root is first else root.session
        if (found := pool.solve(matrix.relaxed(), warm=session)).x is None:
            break
        gain, root = found.objective - root.outcome.objective, RootNode(matrix, found, session)
        if gain < least_gain:
            break
    return root


def rounding_cuts(
    matrix: Matrix, terms: sparse.csr_array, least: np.ndarray, x: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows, and their upper limits, that follow from `terms >= least` and that `x` breaks."""
    integer, is_fraction = matrix.integer, fractional(matrix, x)
    lower = np.where(integer, np.ceil(matrix.lower - 1e-6), matrix.lower)
    upper = np.where(integer, np.floor(matrix.upper + 1e-6), matrix.upper)
    cuts, limits = [terms[:0]], []
    for row in np.flatnonzero(abs(terms) @ is_fraction):
        span = slice(*terms.indptr[row : row + 2])
        at = terms.indices[span]
        knapsack = _Knapsack(-terms.data[span], -least[row], lower[at], upper[at], integer[at])
        if (cut := knapsack.deepest_cut(x[at], is_fraction[at])).depth > _LEAST_DEPTH:
            used = np.flatnonzero(cut.factors)
            entries = cut.factors[used], at[used], [0, len(used)]
            cuts.append(sparse.csr_array(entries, (1, len(x))))
            limits.append(cut.limit)
    return sparse.vstack(cuts, format="csr"), np.array(limits)


@dataclass(frozen=True, eq=False)
class _Cut:
    depth: float
    """How far the point lies beyond it."""
    factors: np.ndarray
    limit: float


@dataclass(frozen=True, eq=False)
class _Knapsack:
    """The row `factors @ x <= limit`, and the bounds and integrality of its columns."""

    factors: np.ndarray
    limit: float
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray

    def deepest_cut(self, x: np.ndarray, is_fraction: np.ndarray) -> _Cut:
        """Each column is measured from its nearer bound, unless the other gives a deeper cut."""
        from_top = x - self.lower > self.upper - x
        best = self._rounded(x, from_top)
        for column in np.flatnonzero(is_fraction)[:_MOST_FLIPS]:
            other = from_top ^ (np.arange(len(x)) == column)
            if (cut := self._rounded(x, other)).depth > best.depth + 1e-9:
                best, from_top = cut, other
        return best

    def _rounded(self, x: np.ndarray, from_top: np.ndarray) -> _Cut:
        """The deepest MIR cut, over a few divisors of the row.

            (floor(a) + max(frac(a) - f, 0) / (1 - f)) y + min(c, 0) / (1 - f) s <= floor(b)

        The divided row is a y + c s <= b, where y and s are the integer and continuous columns'
        distances from their bounds. f = frac(b) is `rest`, and a and c are `scaled`.
        """
        sign, base = np.where(from_top, -1.0, 1.0), np.where(from_top, self.upper, self.lower)
        if not np.isfinite(base).all():
            return _Cut(0.0, self.factors, self.limit)
        distance = (x - base) * sign
        sizes = np.unique(np.abs(self.factors[self.integer]))[-_MOST_DIVISORS:]
        divisors = np.outer([1, 0.5, 0.25], sizes).reshape(-1, 1)
        limits, rest = np.divmod((self.limit - self.factors @ base) / divisors, 1.0)
        safe = (rest > _SAFE) & (rest < 1 - _SAFE)
        rest = np.where(safe, rest, 0.5)
        scaled = self.factors * sign / divisors
        whole = np.floor(scaled) + np.maximum(scaled % 1 - rest, 0) / (1 - rest)
        factors = np.where(self.integer, whole, np.minimum(scaled, 0) / (1 - rest))
        lengths = np.sqrt(factors**2 @ (self.integer | (distance > 1e-6))) + 1e-9
        depths = safe[:, 0] * (factors @ distance - limits[:, 0]) / lengths
        best = depths.argmax()
        factors = factors[best] * sign
        return _Cut(depths[best], factors, limits[best, 0] + factors @ base)
