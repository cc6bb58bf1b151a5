"""The subproblem: for one schedule, find unsafe points of the set or prove that there are none.

    max over u in the set of (min over y of the violation) = 0    (Zhao 2017, eq. 2.21 and 3.33)

It is solved for each part of the recourse apart, with the cheapest method first: the alternating
heuristic, then an affine decision rule, then the exact mixed-integer program.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from pevframe_plugins.uncertainty.robust import alternating
from pevframe_plugins.uncertainty.robust.alternating import AlternatingHeuristic, UnsafeVertex
from pevframe_plugins.uncertainty.robust.decision_rule import AffineRule, AffineRuleSearch
from pevframe_plugins.uncertainty.robust.elimination import pruned
from pevframe_plugins.uncertainty.robust.exact import worst_direction
from pevframe_plugins.uncertainty.robust.polytope import NOISE
from pevframe_plugins.uncertainty.robust.program import OutOfTime
from pevframe_plugins.uncertainty.robust.recourse import TOLERANCE, Recourse

_MOST_SIGNALS = 8


class Subproblem:
    """What is known of one schedule's safety."""

    def __init__(self, recourse: Recourse) -> None:
        self.recourse, self.parts = recourse, recourse.parts()
        self.unproven = list(self.parts)
        self.unsafe: list[UnsafeVertex] = []
        self.steps_unproven_under_ac: set[int] = set()
        self.searched_steps: set[int] = set()
        """Those of them in which a search under AC found no unsafe point."""
        self._rules: list[AffineRule] = []

    def find_unsafe(self, deadline: float) -> None:
        """Run the alternating heuristic in each part."""
        with suppress(OutOfTime):
            for part in self.parts:
                self._search_from(part, alternating.likely_directions(part), deadline)

    def try_vertices(self, step: int, directions: np.ndarray, deadline: float) -> None:
        """Keep those that no control makes safe, of a step's vertices in these directions."""
        for part in (each for each in self.parts if step in each.steps):
            with suppress(OutOfTime):
                solver = AlternatingHeuristic(part, deadline)
                vertices = (solver.vertex(each) for each in directions[:, part.cells])
                self.unsafe += [each for each in vertices if each.violation.max() > TOLERANCE]

    def prove(self, deadline: float, most_vertices: int | None = None) -> None:
        """Prove each part safe or find an unsafe vertex in it, as far as the time goes.

        A part with more than `most_vertices` is not given to the mixed-integer program.
        """
        for proves in (self._proves_by_rule, partial(self._proves_exactly, most=most_vertices)):
            for part in [] if self.unsafe else list(self.unproven):
                with suppress(OutOfTime):
                    if proves(part, deadline):
                        self.unproven.remove(part)

    @property
    def unproven_steps(self) -> set[int]:
        """The steps of the parts that have no proof in the linear model."""
        return {step for part in self.unproven for step in part.steps}

    def controls_under_rules(self) -> tuple[np.ndarray, sparse.csr_array]:
        """All controls under the decision rules, as values at the centre and slopes on the cells.

        One that no part needs stays as it was solved. One whose part has no rule is NaN.
        """
        base = self.recourse.solved.copy()
        slopes = sparse.csr_array((len(base), len(self.recourse.cells)))
        for part in self.parts:
            base[part.controls] = np.nan
        for rule in self._rules:
            base[rule.part.controls], own = rule.base, rule.slopes.tocoo()
            places = rule.part.controls[own.row], rule.part.cells[own.col]
            slopes = slopes + sparse.csr_array((own.data, places), slopes.shape)
        return base, slopes

    def add_rows(self, rows: dict[int, tuple[np.ndarray, np.ndarray]]) -> None:
        """Add `slopes @ tracked variables <= limit` to some steps, which then need new proofs."""
        tracked, terms, room = self.recourse.tracked, [], []
        for step, (slopes, limit) in rows.items():
            terms.append(sparse.csr_array(slopes @ tracked[step][0]))
            room.append(limit - slopes @ tracked[step][1])
        joined = pruned(sparse.vstack(terms, format="csr"))
        if not len(live := np.flatnonzero(np.diff(joined.indptr))):
            return
        self.recourse = self.recourse.with_rows(joined[live], np.concatenate(room)[live])
        stale = self.unproven_steps.union(self.recourse.step[-len(live) :])
        self.parts = self.recourse.parts()
        self.unproven = [part for part in self.parts if stale.intersection(part.steps)]
        stale = self.unproven_steps
        self._rules = [rule for rule in self._rules if stale.isdisjoint(rule.part.steps)]

    def drop_met(self, points: list[np.ndarray]) -> None:
        """Drop the unsafe vertices at which a stage was feasible. Their parts stay unproven.

        A plugin that generates columns can give that stage more recourse than the one read here.
        """

        def is_met(unsafe: UnsafeVertex) -> bool:
            vertex = unsafe.part.polytope.vertex(unsafe.direction)
            return any(np.abs(x[unsafe.part.cells] - vertex).max() < NOISE for x in points)

        self.unsafe = [each for each in self.unsafe if not is_met(each)]

    def tightest(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """The row that each step comes closest to breaking, or at `rank` 1 that of the next family.

        Returns the rows, and each one's distance from its limit as a share of what the set adds.
        """
        recourse = self.recourse
        exposed = (recourse.reach > NOISE) & np.isfinite(recourse.excess)
        # A limit that only follows one input, such as spillage, is always tight and says nothing.
        shared = exposed & (np.diff(recourse.exposure.indptr) > 1)
        rows = np.flatnonzero(shared | (exposed & ~np.isin(recourse.step, recourse.step[shared])))
        # Keep the tightest row of each family in each step, then rank those within their step.
        rows = rows[np.argsort(-recourse.excess[rows], kind="stable")]
        families = np.stack([recourse.step[rows], recourse.family[rows]])
        rows = rows[np.unique(families, axis=1, return_index=True)[1]]
        distance = -recourse.excess[rows] / recourse.reach[rows]
        order = np.lexsort((distance, recourse.step[rows]))
        step = recourse.step[rows][order]
        chosen = order[np.arange(len(step)) - np.searchsorted(step, step) == rank]
        return rows[chosen], distance[chosen]

    def _search_from(self, part: Recourse, starts: list[np.ndarray], deadline: float) -> bool:
        """Run the alternating heuristic. True if it has found an unsafe vertex."""
        found = AlternatingHeuristic(part, deadline).unsafe_vertices(starts)
        self.unsafe += found
        return bool(found)

    def _proves_by_rule(self, part: Recourse, deadline: float) -> bool:
        search = AffineRuleSearch(part, deadline)
        for _ in range(_MOST_SIGNALS + 1):
            if rule := search.find_rule():
                self._rules.append(rule)
                return True
            is_unsafe = self._search_from(part, search.failing_directions(), deadline)
            if is_unsafe or not search.add_signals():
                break
        return False

    def _proves_exactly(self, part: Recourse, deadline: float, most: int | None) -> bool:
        if most is not None and part.polytope.vertices(most) is None:
            return False
        violation, direction = worst_direction(part, deadline)
        # The violation is a sum over the steps, and an unsafe vertex has one beyond the tolerance.
        is_unsafe = violation > TOLERANCE and self._search_from(part, [direction], deadline)
        return not is_unsafe and violation <= 2 * TOLERANCE * len(part.steps)
