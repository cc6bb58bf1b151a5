"""The search's own small programs, on HiGHS."""

import time
from typing import Any

import highspy
import numpy as np
from scipy import sparse


class OutOfTime(Exception):
    """The search's time is up, or the solver could not decide."""


class Program:
    """Minimises a cost within bounds and rows that may be added and moved between solves."""

    def __init__(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray, end: float) -> None:
        """`end` is the `time.monotonic` at which solving stops."""
        self.highs, self._end = highspy.Highs(), end
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.addVars(len(cost), lower, upper)
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def add_rows(self, terms: Any, upper: np.ndarray, lower: Any = -np.inf) -> None:
        """Add `lower <= terms x <= upper`."""
        terms = sparse.csr_array(terms)
        starts, columns = terms.indptr[:-1].astype(np.int32), terms.indices.astype(np.int32)
        lower = np.full(len(upper), lower, dtype=float)
        self.highs.addRows(len(upper), lower, upper, terms.nnz, starts, columns, terms.data)

    def move_rows(self, upper: np.ndarray) -> None:
        """Give every row a new upper limit."""
        rows = np.arange(len(upper), dtype=np.int32)
        self.highs.changeRowsBounds(len(rows), rows, np.full(len(rows), -np.inf), upper)

    def make_whole(self, columns: np.ndarray) -> None:
        """Make these columns integers."""
        kinds = np.ones(len(columns), dtype=np.uint8)
        self.highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)
        for option in ("mip_feasibility_tolerance", "mip_abs_gap", "mip_rel_gap"):
            self.highs.setOptionValue(option, 1e-8)

    def solve(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The least cost, the values, and each row's weight in that cost."""
        left = self._end - time.monotonic()
        if left <= 0:
            raise OutOfTime
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + left)
        # HiGHS's thread pool is global, and refuses a size other than that of its first user.
        highspy.Highs.resetGlobalScheduler(True)
        self.highs.run()
        highspy.Highs.resetGlobalScheduler(True)
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise OutOfTime
        answer = self.highs.getSolution()
        return (
            self.highs.getObjectiveValue(),
            np.array(answer.col_value),
            -np.array(answer.row_dual),
        )
