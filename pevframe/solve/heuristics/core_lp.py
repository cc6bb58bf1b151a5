"""The LP of a few of the blocks' columns, which gives the links' prices."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pevframe.model import Matrix
from pevframe.model.matrix import with_columns
from pevframe.solve.heuristics.blocks import Blocks
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import Outcome

_UNUSED = 1e-7


class CoreLp:
    """Each is solved from cold: presolve takes out so much that this beats a warm start."""

    def __init__(self, matrix: Matrix, blocks: Blocks) -> None:
        self._matrix, self._links = matrix.relaxed(), blocks.links
        self._by_column, self._shared_rows = matrix.coefficients.tocsc(), blocks.of_row < 0
        # A column in no row, such as the overload of a line that has no limit yet, stays at 0.
        is_idle = (np.diff(self._by_column.indptr) == 0) & (matrix.lower == 0) & (matrix.cost >= 0)
        self.outside_blocks = (blocks.of_column < 0) & ~is_idle
        """The columns that no pricing covers, and that must therefore always be free."""

    def solve(
        self,
        weights: np.ndarray,
        held: np.ndarray,
        centre: np.ndarray,
        box: np.ndarray,
        pool: SolverPool,
    ) -> tuple[Outcome, np.ndarray]:
        """The optimum, in the whole matrix's rows and columns, and the links at their box's edge.

        A column's move from `held` counts `weights` times in the links and in the cost. One of
        weight 0 does not move. Each link has a slack either way, whose cost keeps its price within
        `box` of `centre`. The solution meets every link only if no slack is used.
        """
        matrix, columns, rows = self._matrix, weights > 0, self._shared_rows.copy()
        rows[self._by_column[:, columns].indices] = True
        lp, is_link = matrix.part(rows, columns, held), self._links[rows]
        if (extra := weights[columns] - 1).any():
            more = sparse.diags_array(is_link * 1.0) @ lp.coefficients @ sparse.diags_array(extra)
            lp = replace(
                lp,
                coefficients=lp.coefficients + more,
                row_lower=lp.row_lower + more @ held[columns],
                row_upper=lp.row_upper + more @ held[columns],
                cost=lp.cost * weights[columns],
                offset=lp.offset - (lp.cost * extra) @ held[columns],
            )
        slack = sparse.eye_array(len(is_link), format="csc")[:, is_link]
        slack_costs = np.append(box + centre, box - centre)
        found = pool.solve(with_columns(lp, sparse.hstack([slack, -slack]), slack_costs))
        if found.x is None:
            return found, np.zeros(len(box), dtype=bool)
        x, duals = held.copy(), np.zeros(len(rows))
        x[columns], slacks = np.split(found.x, [len(lp.cost)])
        duals[rows] = found.row_duals
        return replace(found, x=x, row_duals=duals), slacks.reshape(2, -1).max(axis=0) > _UNUSED
