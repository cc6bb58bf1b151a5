"""Rounds of the refine loop in which a large fleet's profiles and cuts come from ADMM."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from pevframe import Matrix, Solution
from pevframe_plugins.resources.fleet.charging.groups import CallHours
from pevframe_plugins.resources.fleet.formulations.by_profile import ByProfile
from pevframe_plugins.resources.fleet.pricing.admm.search import AdmmSearch
from pevframe_plugins.resources.fleet.pricing.outer import LagrangianCut
from pevframe_plugins.resources.fleet.pricing.subproblem import rows_of

LEAST_ROWS = 100_000
"""A fleet whose LPs have fewer rows is left to column generation."""
_MOST_CELLS, _MOST_TERMS = 700, 200_000
"""Steps times sites, and non-zeros of the rest of the study. ADMM factorises that again and again,
with a dense block for each site."""
_FIRST_PERIODS, _LATER_PERIODS = 5, 3
_MOST_ROUNDS, _STALLED = 25, 0.85
"""ADMM has stalled if it leaves more than this share of the gap."""


def suits(part: ByProfile, matrix: Matrix) -> bool:
    """Whether ADMM can take on a study whose only profiles are those of the schedule's `part`."""
    return (
        part.task.calls != CallHours()
        and not matrix.integer.any()
        and sum(rows_of(*each) for each in part.abilities) >= LEAST_ROWS
        and part.used[0, 0].sum() <= _MOST_CELLS
        and part.without_profiles(matrix).coefficients.nnz <= _MOST_TERMS
    )


class AdmmRounds:
    """Gives `part` a profile for each group and a cut in each round."""

    def __init__(self, part: ByProfile) -> None:
        self.part, self.search = part, AdmmSearch(part.abilities, part.used[0])
        self._gaps: list[float] = []
        self._rounds = 0

    def bound(self, solution: Solution) -> float:
        """What the cuts so far prove of the LP that was solved."""
        if not self._rounds:
            return -math.inf
        lp = self.part.outer_matrix(self.part.without_profiles(solution.matrix))
        rows = LinearConstraint(lp.coefficients, lp.row_lower, lp.row_upper)
        solved = milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper))
        return float(solved.fun) + lp.offset if solved.success else -math.inf

    def add_profiles(self, solution: Solution, bound: float) -> bool:
        """Run a round, unless ADMM has stalled at the gap between the solution and `bound`."""
        part, search = self.part, self.search
        matrix = part.without_profiles(solution.matrix)
        if not search.faces(matrix):  # at first, and after another plugin has changed the model
            totals = part.column_of(matrix)[part.used]
            search.face(matrix, totals, solution.x[np.isin(solution.matrix.labels, matrix.labels)])
            self._gaps = []
        self._gaps.append(solution.objective - bound)
        # Mean vehicles leave a gap that no iterations close, and their rounds are the dearest.
        patience = 2 if search.is_exact else 1
        earlier = self._gaps[:-patience]
        if self._rounds >= _MOST_ROUNDS or (earlier and self._gaps[-1] >= _STALLED * earlier[-1]):
            return False
        periods = _LATER_PERIODS + len(self._gaps) // 3 if self._rounds else _FIRST_PERIODS
        for left in reversed(range(periods)):
            is_last = not left or not solution.model.seconds_left
            search.advance(remember=is_last)
            if is_last:
                break
        self._rounds += 1
        part.add([(0, each) for each in search.profiles(part.barred[0])])
        part.add_cut(LagrangianCut(0, search.prices, search.least_costs()))
        return True
