"""The refine loop: solve, let the plugins add what is missing, and solve again.

It runs on the LP relaxation first, where rounds are cheap and the result is a bound. Then the
search proposes integers, and the loop runs on the LP with those fixed, which gives the true cost
of that proposal and its duals. That repeats until a proposal is within the gap of the bound.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pevframe.errors import InfeasibleError, LimitError
from pevframe.model import Matrix, Model, Solution
from pevframe.progress import Deadline, relative_gap
from pevframe.solve.blocks import find_blocks
from pevframe.solve.decomposition import decompose
from pevframe.solve.outcome import Goal, Outcome, Session, open_session
from pevframe.solve.search import Search

if TYPE_CHECKING:
    from pevframe.study.layout import SolverOptions

_GRACE_S = 30.0
"""The most that is spent after a limit or Ctrl-C on finishing the schedule in hand."""
_GAP_SLACK = 1e-7
_NEAR_TRIES = 5
_ROUGH_GAP = 0.03
_LEAST_TOLERANCE = 1e-5


class Solver:
    """Solves one model, again and again as it changes."""

    def __init__(self, model: Model, options: "SolverOptions", deadline: Deadline) -> None:
        self._model, self._options, self._deadline = model, options, deadline
        self._clock = deadline.clock
        self._relaxed, self._fixed = open_session(options), open_session(options)
        self._matrix: Matrix | None = None
        self._version: tuple[int, ...] = ()
        self._rounds = 0
        self._root = Outcome("stopped")
        self._tolerance = 0.0

    def hand_over(self) -> Matrix:
        """Give the solver the model as it stands."""
        self._matrix = None  # a user may have edited it through linopy
        self._load(self._relaxed, self._current().relaxed())
        return self._current()

    def solve(self, gap: float, *, relaxed: bool = False) -> Solution:
        """A solution within `gap`, or the best one at a limit."""
        self._rounds, self._tolerance = 1, 0.0 if relaxed else gap / 10
        self.hand_over()
        with self._clock.catching_interrupts():
            root, converged = self._relax()
            if root is not None and (relaxed or not root.relaxed):
                return self._finish(
                    root, converged, root.objective if converged else -math.inf, gap
                )
            if root is None:
                raise self._no_solution()
            return self._search(converged, gap)

    def _search(self, converged: bool, gap: float) -> Solution:
        bound = self._root.bound if converged else -math.inf
        branched = -math.inf  # the solver's bound, which lapses if the model is ever loosened
        best: Solution | None = None
        accepted, cost, near_tries = False, math.inf, _NEAR_TRIES
        changed, refines = False, self._rounds > 1
        while True:
            matrix, whole = self._current(), not near_tries
            # Plugins that refine are likely to reject the first proposals, so those may be rough.
            rough = whole and not accepted and (changed or refines) and gap < _ROUGH_GAP
            aim = _ROUGH_GAP if rough else gap
            found = self._propose(matrix, best, max(bound, branched), aim, whole)
            branched, improved = max(branched, found.bound), False
            if found.x is not None:
                fixed, settled = self._settle(matrix, found)
                if fixed is not None and (fixed.objective <= cost if settled else not accepted):
                    improved = relative_gap(cost, fixed.objective) > gap / 10
                    best, accepted = fixed, settled
                    cost = best.objective if accepted else math.inf
            if not self._current().tightens(matrix):
                branched = -math.inf
            changed = self._current() is not matrix
            refines &= not whole
            final = whole and not (changed or rough)
            if final or relative_gap(cost, max(bound, branched)) <= gap:
                break
            if not self._deadline.left or (changed and self._rounds >= self._options.max_rounds):
                break
            # The whole model is dear to search, so it waits while cheap proposals still refine it.
            near_tries = (
                near_tries - 1 if near_tries and changed and (improved or not accepted) else 0
            )
            if changed:
                again, converged = self._relax()
                if again is None:
                    break
                bound = self._root.bound if converged else bound
                if not self._current().tightens(matrix):
                    branched = -math.inf
                if relative_gap(cost, max(bound, branched)) <= gap:
                    break
        if best is not None and accepted and best.matrix is not self._current():
            best, accepted = self._bring_up_to_date(best)
        if best is None:
            raise self._no_solution()
        return self._finish(best, accepted, bound, gap, branched)

    def _relax(self) -> tuple[Solution | None, bool]:
        """Refine the LP relaxation. Returns its last solution, and whether that converged."""
        outcome, solution, converged = self._refine(None, self._deadline)
        if outcome.status in ("infeasible", "unbounded"):
            raise self._infeasible(self._current().relaxed())
        return solution, converged

    def _propose(
        self, matrix: Matrix, best: Solution | None, bound: float, gap: float, whole: bool
    ) -> Outcome:
        def watch(cost: float, proven: float) -> None:
            self._clock.tell("search", round=self._rounds, objective=cost, bound=max(bound, proven))

        watch(math.inf, bound)
        start = None if best is None else np.where(matrix.integer, _padded(best.x, matrix), np.nan)
        search = Search(
            self._session,
            self._relaxed,
            matrix,
            self._model.case.time,
            self._deadline,
            Goal(gap, start=start, watch=watch),
            bound,
        )
        if not whole:
            assert self._root.x is not None
            if len(self._root.x) == len(matrix.cost):
                return search.near(self._root)
            grown = _padded(self._root.x, matrix, 0.5)
            return search.near(Outcome("optimal", grown, self._root.objective))
        found = search.whole()
        if found.status in ("infeasible", "unbounded") and found.x is None:
            raise self._infeasible(matrix)
        return found

    def _settle(self, matrix: Matrix, found: Outcome) -> tuple[Solution | None, bool]:
        """Refine the LP with a proposal's integers fixed."""
        assert found.x is not None
        outcome, solution, converged = self._refine(found.x, self._grace())
        if solution is None and self._current() is matrix:
            # Out of time, or rounding the integers broke a row by a hair: there are no duals.
            solution = Solution(self._model, matrix, found.x, None, found.objective)
            return solution, False
        return (None if outcome.status == "infeasible" else solution), converged

    def _bring_up_to_date(self, best: Solution) -> tuple[Solution | None, bool]:
        """Give values to the columns that were added after `best` was found."""
        x, matrix = best.x, self._current()
        if matrix.integer[len(x) :].any():
            session, x = self._session(), _padded(x, matrix)
            self._load(session, matrix.fixing(matrix.integer & ~np.isnan(x), x))
            completed = session.solve(self._grace(), Goal(self._options.gap)).x
            if completed is None:
                return best, False
            x = completed
        _, solution, converged = self._refine(x, self._grace())
        return solution or best, converged

    def _refine(
        self, integers: np.ndarray | None, deadline: Deadline
    ) -> tuple[Outcome, Solution | None, bool]:
        """Rounds on the LP whose integers are relaxed, or fixed at the values given."""
        session = self._relaxed if integers is None else self._fixed
        solution = None
        while True:
            matrix = self._current()
            if integers is not None and matrix.integer[len(integers) :].any():
                return Outcome("stopped"), solution, False
            part = matrix.relaxed()
            if integers is not None:
                part = part.fixing(matrix.integer, _padded(integers, matrix))
            self._load(session, part)
            self._clock.tell("relax" if integers is None else "fix", round=self._rounds)
            outcome = (integers is None and self._by_blocks(matrix)) or session.solve(deadline)
            if outcome.x is None:
                return outcome, solution, False
            if integers is None:
                self._root = outcome
            relaxed = integers is None and bool(matrix.integer.any())
            solution = Solution(
                self._model, matrix, outcome.x, outcome.row_duals, outcome.objective, relaxed
            )
            self._model._hooks.call("refine", model=self._model, solution=solution)
            if self._model._program.version == self._version:
                return outcome, solution, True
            if self._rounds >= self._options.max_rounds or not deadline.left:
                return outcome, solution, False
            self._rounds += 1

    def _by_blocks(self, matrix: Matrix) -> Outcome | None:
        """A relaxation that only guides a search need not be exact, so it may be decomposed."""
        guides = matrix.integer.any() and self._tolerance >= _LEAST_TOLERANCE
        if not (guides and self._relaxed.stays_warm) or (blocks := find_blocks(matrix)) is None:
            return None
        return decompose(self._session, matrix, blocks, self._tolerance, self._deadline)

    def _session(self) -> Session:
        return open_session(self._options)

    def _grace(self) -> Deadline:
        seconds = max(self._deadline.left, min(_GRACE_S, max(2.0, 0.1 * self._deadline.limit)))
        return Deadline(self._clock, seconds, heeds_interrupt=not self._clock.interrupted)

    def _current(self) -> Matrix:
        if self._matrix is None or self._version != self._model._program.version:
            with self._clock.charging("build"):
                self._matrix, self._version = self._model.matrix(), self._model._program.version
                self._matrix.verify(self._model.case.time)
        return self._matrix

    def _load(self, session: Session, matrix: Matrix) -> None:
        with self._clock.charging("build"):
            session.load(matrix)

    def _finish(
        self, best: Solution, converged: bool, bound: float, gap: float, branched: float = -math.inf
    ) -> Solution:
        rests_on_branching = branched > bound and relative_gap(best.objective, bound) > gap
        restrictions = self._model._restrictions
        notes = [note for note, always in restrictions.items() if always or rests_on_branching]
        if rests_on_branching or all(restrictions.values()):
            bound = max(bound, branched)
        proven = converged and relative_gap(best.objective, bound) <= gap + _GAP_SLACK
        return replace(
            best,
            status="optimal" if proven else "feasible",
            bound=min(bound, best.objective) if math.isfinite(bound) else None,
            refine={
                "rounds": self._rounds,
                "converged": converged,
                "bound_holds_for": f"the model with {'; '.join(notes)}"
                if notes
                else "the whole model",
            },
        )

    def _infeasible(self, matrix: Matrix) -> InfeasibleError:
        from pevframe.solve.explain import explain  # few runs need it, and its imports are slow

        self._clock.tell("explain")
        text = explain(matrix, self._model, self._clock)
        if notes := "; ".join(self._model._restrictions):
            text += f"\nThis is the model with {notes}, which is stricter than the true problem."
        return InfeasibleError(text)

    def _no_solution(self) -> LimitError:
        if self._clock.interrupted:
            return LimitError("Interrupted before any schedule was found.")
        key = "max_rounds" if self._deadline.left else "time_limit"
        return LimitError(
            f"The limit solver.{key} was reached before a schedule met every rule. "
            "Raise it, or make the study smaller."
        )


def _padded(x: np.ndarray, matrix: Matrix, fill: float = math.nan) -> np.ndarray:
    return np.pad(x, (0, len(matrix.cost) - len(x)), constant_values=fill)
