"""A first guess at the links' prices, from a sample of the blocks that stands for all of them.

The sample is systematic, with probability proportional to size. A poor guess only costs time.
"""

import numpy as np

from pevframe.model import Matrix
from pevframe.solve.heuristics.blocks import Blocks, Pricing
from pevframe.solve.heuristics.core_lp import CoreLp
from pevframe.solve.pool import SolverPool

_SAMPLE = 20
_OFFSETS = (0.5, 0.1)
"""Where each sample starts, as a share of the interval between draws. The second only corrects
what the blocks' answers to the first one's prices leave unbalanced, so its error is smaller."""


def first_prices(
    matrix: Matrix, blocks: Blocks, pricing: Pricing, pool: SolverPool
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The prices, the blocks' answers to them, and their answers to the guess before.

    None if a block or a sample has no optimum.
    """
    lp, links = CoreLp(matrix, blocks), matrix.coefficients[blocks.links]
    sizes, zero = _sizes(matrix, blocks), np.zeros(links.shape[0])
    box = zero + max(np.abs(matrix.cost).max(), 1.0)
    x, _ = pricing.solve(matrix, matrix.cost, pool)
    for offset in _OFFSETS:
        if x is None:
            return None
        weights = np.append(_sample(sizes, offset), 0.0)[blocks.of_column] + lp.outside_blocks
        found, at_edge = lp.solve(weights, x, zero, box, pool)
        if found.row_duals is None:
            return None
        prices = found.row_duals[blocks.links]
        # The price of a link that the sample cannot meet is only that of its slack.
        highest = np.abs(prices[~at_edge]).max(initial=0.0)
        prices = prices.clip(-highest, highest)
        before, (x, _) = x, pricing.solve(matrix, matrix.cost - prices @ links, pool)
    return None if x is None else (prices, x, before)


def _sizes(matrix: Matrix, blocks: Blocks) -> np.ndarray:
    """A block's largest coefficient, such as a unit's MW, times the units that it stands for."""
    largest, count = np.zeros(blocks.count + 1), np.ones(blocks.count + 1)
    np.maximum.at(largest, blocks.of_row, abs(matrix.coefficients).max(axis=1).toarray().ravel())
    counts = matrix.integer & np.isfinite(matrix.upper)
    np.maximum.at(count, blocks.of_column[counts], matrix.upper[counts])
    return np.where(blocks.is_small, 0.0, (largest * count)[:-1])


def _sample(sizes: np.ndarray, offset: float) -> np.ndarray:
    """For each block, how many blocks like it it stands for, or 0 if it is not drawn."""
    order, interval = np.argsort(sizes, kind="stable"), sizes.sum() / _SAMPLE
    drawn = order[np.searchsorted(sizes[order].cumsum(), (np.arange(_SAMPLE) + offset) * interval)]
    weights = np.zeros(len(sizes))
    np.add.at(weights, drawn, interval / sizes[drawn])
    return weights
