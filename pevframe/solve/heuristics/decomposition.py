"""The LPs of a model of many units, by column-and-row generation (Sadykov and Vanderbeck, 2013).

The simplex method slows down sharply once the links between hundreds of units are in its basis.
But near the right prices most of what a unit does is beyond doubt. So each round has two steps.

1. Solve the *core*: the LP in which only the columns that have been seen to move are free.
2. Let each block answer the core's prices alone. The columns that it would change join the core.

The answers give a Lagrangian bound, which holds for the whole matrix. Unlike the master problem of
Dantzig and Wolfe, the core can recombine the hours of different answers, so it needs few rounds.
The boxstep method (Marsten, Hogan and Blankenship, 1975) keeps the prices near the best so far.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pevframe.foundation.progress import relative_gap
from pevframe.model import Matrix
from pevframe.solve.heuristics.blocks import Blocks, Pricing, find_blocks
from pevframe.solve.heuristics.core_lp import CoreLp
from pevframe.solve.heuristics.first_prices import first_prices
from pevframe.solve.heuristics.root import Relaxation, fractional
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Outcome, fixed_lp, padded

_MOST_ROUNDS = 40
_RELAXED_BOXES, _FIXED_BOXES = (0.07, 0.5), (7.0, 50.0)
"""How far the price of a known link, and of a new one, may move at first, in usual prices.

A far price brings many commitments into the core, unless they are fixed.
"""
_GROWTH, _WIDEST_BOX = 3.0, 1e6
"""A price that leaves so wide a box is a sign that the matrix is infeasible."""
_MOVE, _VISIBLE_MOVE = 1e-9, 1e-6
_EXACT = 1e-11
"""A smaller share of the cost is rounding error."""


@dataclass(frozen=True, eq=False)
class CoreRoot(Relaxation):
    """A relaxation that was solved in parts, so that no session has held the whole matrix."""

    core: np.ndarray
    """The columns whose values are in doubt."""


class _Start(NamedTuple):
    """Where a solve begins."""

    prices: np.ndarray
    """Those of the first links. Any later link is new."""
    x: np.ndarray
    """Values that meet the blocks' own rows. The columns outside the core are held there."""
    core: np.ndarray


class _Solved(NamedTuple):
    outcome: Outcome
    core: np.ndarray
    answers: np.ndarray
    """What the blocks would do alone, at the last prices."""
    next_start: _Start


class Decomposition:
    """Solves a matrix, and then each that only adds rows to it, from where the last one ended."""

    def __init__(self, matrix: Matrix, blocks: Blocks, pricing: Pricing, start: _Start) -> None:
        self._matrix, self._blocks, self._pricing = matrix, blocks, pricing
        self._relaxed_start = self._fixed_start = start
        # The prices' mean is weighted by their own size, since many are 0.
        total = np.abs(start.prices).sum()
        self._usual_price = start.prices @ start.prices / total if total else 1.0

    @classmethod
    def of(cls, matrix: Matrix, pool: SolverPool) -> "Decomposition | None":
        """None if the matrix has no such blocks, or no first prices are found."""
        if (blocks := find_blocks(matrix)) is None:
            return None
        pricing = Pricing(matrix, blocks, pool)
        if (first := first_prices(matrix, blocks, pricing, pool)) is None:
            return None
        prices, answers, earlier_answers = first
        core = np.abs(answers - earlier_answers) > _MOVE
        return cls(matrix, blocks, pricing, _Start(prices, answers, core))

    def suits(self, matrix: Matrix) -> bool:
        """Whether `matrix` differs from the last only in its costs and in further rows."""
        old = self._matrix
        return matrix is old or (
            len(matrix.cost) == len(old.cost)
            and matrix.extends(old)
            and all(
                np.array_equal(was := getattr(old, side), getattr(matrix, side)[: len(was)])
                for side in ("lower", "upper", "row_lower", "row_upper")
            )
        )

    def relax(self, matrix: Matrix, tolerance: float, pool: SolverPool) -> CoreRoot | None:
        """The relaxation within `tolerance` of its bound, or None if that is not reached."""
        blocks = self._adopt(matrix)
        solved = self._generate(matrix, self._relaxed_start, _RELAXED_BOXES, tolerance, pool)
        if solved is None:
            return None
        self._relaxed_start = self._fixed_start = solved.next_start
        x = solved.next_start.x
        is_marginal = blocks.of_any(np.abs(x - solved.answers) > _VISIBLE_MOVE)
        in_doubt = solved.core & (is_marginal | (blocks.of_column < 0))
        # Rounding an integer may move any column of its block.
        return CoreRoot(matrix, solved.outcome, in_doubt | blocks.of_any(fractional(matrix, x)))

    def solve_fixed(self, matrix: Matrix, x: np.ndarray, pool: SolverPool) -> Outcome | None:
        """The exact optimum with the integers fixed at `x`, or None if that is not reached."""
        lp, (prices, _, core) = fixed_lp(matrix, x), self._fixed_start
        priced_links = np.flatnonzero(self._adopt(matrix).links)[: len(prices)]
        answers, _ = self._pricing.solve(lp, lp.cost - prices @ lp.coefficients[priced_links], pool)
        if answers is None:
            return None
        core = (core | (np.abs(answers - padded(x, lp)) > _MOVE)) & (lp.lower < lp.upper)
        start = _Start(prices, answers, core)
        if (solved := self._generate(lp, start, _FIXED_BOXES, 0.0, pool)) is None:
            return None
        self._fixed_start = solved.next_start
        return solved.outcome

    def _adopt(self, matrix: Matrix) -> Blocks:
        self._matrix, self._blocks = matrix, self._blocks.with_links(len(matrix.row_lower))
        return self._blocks

    def _generate(
        self,
        matrix: Matrix,
        start: _Start,
        boxes: tuple[float, float],
        tolerance: float,
        pool: SolverPool,
    ) -> _Solved | None:
        blocks, held = self._blocks, np.where(self._blocks.of_column < 0, 0.0, start.x)
        lp, links = CoreLp(matrix, blocks), matrix.coefficients[blocks.links]
        is_known = np.arange(links.shape[0]) < len(start.prices)
        centre = np.pad(start.prices, (0, (~is_known).sum()))
        box = np.where(is_known, *boxes) * self._usual_price
        core, bound, duals = start.core | lp.outside_blocks, -math.inf, None
        for _ in range(_MOST_ROUNDS):
            found, at_edge = lp.solve(core * 1.0, held, centre, box, pool)
            if (x := found.x) is None or found.row_duals is None:
                return None
            prices = found.row_duals[blocks.links]
            priced_cost = matrix.cost - prices @ links
            answers, own_duals = self._pricing.solve(matrix, priced_cost, pool)
            if answers is None:
                return None
            savings = blocks.sums(priced_cost * (x - answers))
            if (lagrangian := found.objective - savings.sum()) > bound:
                bound, centre = lagrangian, prices
                duals = np.where(blocks.of_row < 0, found.row_duals, own_duals)
            entering = blocks.columns(savings > 0) & (np.abs(answers - held) > _MOVE) & ~core
            is_close = relative_gap(found.objective, bound) <= max(tolerance, _EXACT)
            if not at_edge.any() and (is_close or not entering.any()):
                outcome = Outcome("optimal", x, found.objective, min(bound, found.objective), duals)
                # The columns that end at a bound leave the core, which would otherwise only grow.
                stays = core & (x > matrix.lower + _MOVE) & (x < matrix.upper - _MOVE)
                return _Solved(outcome, core, answers, _Start(centre, x, stays))
            core, box = core | entering, np.where(at_edge, _GROWTH * box, box)
            if box.max() > _WIDEST_BOX * self._usual_price:
                return None
        return None
