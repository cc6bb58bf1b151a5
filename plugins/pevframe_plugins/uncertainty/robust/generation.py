"""Column-and-constraint generation, one round for each call of the hook `refine`.

The study's model is the master problem. Each unsafe vertex v that the subproblem finds adds a copy
of the second stage to it, with new controls y (Zhao 2017, eq. 3.70):

    G y + H (v - centre) <= h(schedule)
"""

import time
from typing import Any

import numpy as np

from pevframe import Model, Solution
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.uncertainty.robust.ac_proof import AcProof
from pevframe_plugins.uncertainty.robust.ac_search import AcSearch
from pevframe_plugins.uncertainty.robust.alternating import UnsafeVertex
from pevframe_plugins.uncertainty.robust.elimination import Eliminator
from pevframe_plugins.uncertainty.robust.polytope import Polytope
from pevframe_plugins.uncertainty.robust.recourse import TOLERANCE, StageRows
from pevframe_plugins.uncertainty.robust.sets import UncertaintySet
from pevframe_plugins.uncertainty.robust.stages import CellLayout, WorstCase
from pevframe_plugins.uncertainty.robust.subproblem import Subproblem

_NEAR = 0.25
"""A safe point gets a stage of its own if its limit is within this share of the set's effect."""
_MOST_TIGHT_MOVES = 8
"""How often a step's safe points are moved, which could otherwise go on for ever."""
_MOST_FALLBACKS = 3
"""After this many returns to its box, a decided set does without its totals."""
_GRACE_S = 5.0
"""The subproblem's time once the solver's is up, so that the last schedule is still tested."""


class ColumnConstraintGeneration:
    """The worst cases of one model. The subproblem reads its rows from the first of them."""

    def __init__(self, model: Model, sets: list[UncertaintySet], proof_seconds: float) -> None:
        self._model, self._cells, self._proof_seconds = model, CellLayout(sets), proof_seconds
        self._eliminator, self._fallbacks = Eliminator(), 0
        self._feeder = model.case.plugin(Feeder) if model.case.uses("feeder") else None
        self._tight_moves = np.zeros(len(model.case.time), dtype=int)
        self._proofs: list[tuple[np.ndarray, Subproblem]] = []
        self._found_safe: dict[int, np.ndarray] = {}
        self._found_nothing = False
        """Whether the last subproblem left the worst cases as they were."""
        self._last_safe: Polytope | None = None
        """The sets at the last solution in which a search under AC found no unsafe point."""
        self.cases: list[WorstCase] = []
        self.links_steps = False
        """Whether a rule that can be broken has ever linked two steps."""
        self._add_case(self._cells.polytope(None)).write_bounds()

    def refine(self, solution: Solution) -> None:
        """Add the unsafe points of a solution. Once nothing else changes, seek the proof."""
        limits = self._ac_limits(solution)
        is_settled = (limits is None or limits.is_settled) and not _lacks_columns(solution)
        if self._found_nothing and not is_settled:
            return  # another round follows, and the last one is always searched
        subproblem = self._subproblem(solution, limits)
        polytope = subproblem.recourse.polytope
        if limits is None or limits.has_bounds:
            moved = self._move_and_prove(subproblem, solution, limits, is_settled)
        else:
            moved = self._search_and_move(subproblem, solution, limits)
        moved |= {self._add_vertex(vertex, polytope) for vertex in subproblem.unsafe}
        self._found_nothing = not moved
        for each in self.cases:
            if each in moved:
                each.write_bounds()

    def _move_and_prove(
        self, subproblem: Subproblem, solution: Solution, limits: Any, is_settled: bool
    ) -> set[WorstCase]:
        """A proof is dear, so it waits for whole numbers. Returns the stages that have moved."""
        moved = self._move(subproblem, solution)
        if is_settled and not (moved or subproblem.unsafe or solution.relaxed):
            clearances = self._prove(subproblem, solution, limits)
            if clearances and subproblem.steps_unproven_under_ac:
                limits.keep_clear(clearances)
        return moved

    def _search_and_move(
        self, subproblem: Subproblem, solution: Solution, limits: Any
    ) -> set[WorstCase]:
        """Where only the search knows the limits, vertices move at safe solutions alone.

        The last of those then stays feasible, whatever is added.
        """
        if subproblem.unsafe or not limits.is_settled:
            return set()
        self._prove(subproblem, solution, limits)
        if subproblem.unsafe:
            return set()
        self._last_safe = subproblem.recourse.polytope
        return self._move(subproblem, solution)

    def _move(self, subproblem: Subproblem, solution: Solution) -> set[WorstCase]:
        """Bring the vertices back into their sets, or if all are there and safe add tight ones."""
        polytope = subproblem.recourse.polytope
        moved = {each for each in self._solved(solution) if each.relinearise(polytope, solution)}
        if moved or subproblem.unsafe:
            return moved
        return self._add_tightest(subproblem, self._points(solution))

    def fall_back_to_boxes(self, solution: Solution) -> None:
        """Return the points that are held on a decided set's total to the corners of its box.

        Lower bounds cannot relieve such a point, as what one cell gives up goes to another. So it
        may be why the model is infeasible, and the box is then the less demanding.
        """
        polytope = self._cells.polytope(solution)
        moved = [each for each in self.cases if each.leave_totals(polytope)]
        self._fallbacks, self._last_safe = self._fallbacks + bool(moved), None
        for each in moved:
            each.write_bounds()
        if self._fallbacks >= _MOST_FALLBACKS:
            self._cells.drop_decided_totals(self._model.schedule)

    def verdict(self, solution: Solution) -> Subproblem:
        """A solution's subproblem, with its proof. `refine` has usually made that already."""
        for x, subproblem in self._proofs:
            if x is solution.x:
                return subproblem
        limits = self._ac_limits(solution)
        subproblem = self._subproblem(solution, limits)
        self._prove(subproblem, solution, limits)
        return subproblem

    def idle_sets(self, subproblem: Subproblem) -> list[UncertaintySet]:
        """The sets on which no limit depends."""
        uses = np.bincount(subproblem.recourse.exposure.indices, minlength=len(self._cells.step))
        pairs = zip(self._cells.sets, self._cells.by_set(uses), strict=True)
        return [each for each, own in pairs if not own.any()]

    def _ac_limits(self, solution: Solution) -> Any:
        return self._feeder and self._feeder.ac_limits(solution, self.cases[0].name)

    def _subproblem(self, solution: Solution, limits: Any) -> Subproblem:
        """Read the subproblem of a solution, and run its heuristic."""
        first, polytope = self.cases[0], self._cells.polytope(solution)
        of_feeder = ((), ()) if limits is None else (limits.variables, limits.local_rows)
        rows = StageRows(solution, first.name, first.columns(solution), polytope, *of_feeder)
        subproblem = Subproblem(rows.presolved(self._eliminator))
        self.links_steps |= any(len(part.steps) > 1 for part in subproblem.parts)
        subproblem.find_unsafe(self._deadline(np.inf))
        subproblem.drop_met(self._points(solution))
        return subproblem

    def _prove(self, subproblem: Subproblem, solution: Solution, limits: Any) -> dict[int, Any]:
        """Returns the room that the proof under AC asks of the feeder's limits, by step."""
        deadline, proof = self._deadline(self._proof_seconds), None
        if limits is None:
            subproblem.prove(deadline)
        elif limits.has_bounds:
            proof = AcProof(subproblem, limits, deadline)
        else:
            proof = AcSearch(subproblem, limits, deadline, self._found_safe)
        clearances = {} if proof is None else proof.run()
        subproblem.drop_met(self._points(solution))
        if proof is not None and not subproblem.unsafe:
            # No further vertex would help, as where AC is worst between those that stages hold.
            clearances = proof.excess_at_cuts | clearances
        self._proofs = [*self._proofs[-1:], (solution.x, subproblem)]
        return clearances

    def _deadline(self, most_s: float) -> float:
        return time.monotonic() + min(most_s, max(self._model.seconds_left, _GRACE_S))

    def _solved(self, solution: Solution) -> list[WorstCase]:
        """The worst cases that the model already had when it was solved."""
        name, columns = self._cells.sets[0].name, solution.matrix.columns
        return [each for each in self.cases if f"robust.{name}.{each.name}" in columns]

    def _points(self, solution: Solution) -> list[np.ndarray]:
        return [solution.x[each.columns(solution)] for each in self._solved(solution)]

    def _add_case(self, polytope: Polytope) -> WorstCase:
        case = WorstCase(self._model, self._cells, f"worst-{len(self.cases) + 1}")
        # Steps that need no point of their own repeat the first stage's.
        direction = (self.cases[0] if self.cases else case).direction
        case.move(polytope, np.arange(len(direction)), direction, totals=bool(self.cases))
        self.cases.append(case)
        return case

    def _add_vertex(self, vertex: UnsafeVertex, polytope: Polytope) -> WorstCase:
        """Put an unsafe vertex into the first stage whose steps are free, or into a new one."""
        steps = vertex.part.steps
        free = (each for each in self.cases if not each.is_needed[steps].any())
        case = next(free, None) or self._add_case(polytope)
        safe = self._last_safe
        case.move(safe or polytope, vertex.part.cells, vertex.direction, totals=safe is not None)
        case.is_needed[steps] = True
        return case

    def _add_tightest(self, subproblem: Subproblem, points: list[np.ndarray]) -> set[WorstCase]:
        """Put the tightest safe vertices into stages, for other plugins and the reader to see."""
        recourse, polytope = subproblem.recourse, subproblem.recourse.polytope
        effects = recourse.exposure @ (np.array(points) - polytope.centre).T
        taken = {each: each.is_needed.copy() for each in self.cases}
        moved = set()
        for rank in (0, 1):
            for row, distance in zip(*subproblem.tightest(rank), strict=True):
                step = recourse.step[row]
                if (rank and distance > _NEAR) or self._tight_moves[step] >= _MOST_TIGHT_MOVES:
                    continue
                direction = recourse.exposure[[row]].toarray()[0]
                if polytope.step[direction != 0].min() < step:
                    continue  # its vertex spans several steps
                if effects[row].max() >= recourse.reach[row] - TOLERANCE / 10:  # a stage has it
                    taken[self.cases[effects[row].argmax()]][step] = True
                    continue
                case = next((each for each in self.cases if not taken[each][step]), None)
                if case is None:
                    case = self._add_case(polytope)
                    taken[case] = case.is_needed.copy()
                cells = np.flatnonzero(polytope.step == step)
                case.move(polytope, cells, direction[cells], totals=True)
                taken[case][step] = True
                self._tight_moves[step] += 1
                moved.add(case)
        return moved


def _lacks_columns(solution: Solution) -> bool:
    """Whether another plugin has added variables since the solve, as a column generation does."""
    return not set(solution.model.linopy.variables) <= set(solution.matrix.columns)
