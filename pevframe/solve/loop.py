"""The refine loop: solve, let the plugins add what is missing, and solve again.

`Solver._run_loop` has its four steps. Plugins refine only LPs, whose rounds are warm and cheap.
Where a plugin approximates its part from inside, bounds come from `outer.py`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pevframe.foundation.errors import LimitError
from pevframe.foundation.progress import Deadline, relative_gap
from pevframe.model import Matrix, Model, Solution
from pevframe.plugin.hooks import Hooks
from pevframe.solve import outer
from pevframe.solve.explain import Loosened, diagnose
from pevframe.solve.heuristics import open_search
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import ANY_GAP, Goal, Outcome, fixed_lp, padded
from pevframe.solve.ties import break_ties
from pevframe.solve.verdict import Incumbent, may_lack_columns, with_verdict
from pevframe.study import SolverOptions

_ROUGH_GAP = 0.03
_UNUSED = 1e-7
_SLOW_ROOT, _OVERDUE_ROOT = 0.1, 0.3
"""Shares of the time limit. If step 1 takes the first, any schedule is sought before a good one. At
the second, step 1 pauses for that."""


@dataclass(frozen=True)
class _Attempt:
    """One search over integers: by heuristics, or by branch and bound on the model or outside."""

    method: Literal["heuristics", "model", "outer"]
    matrix: Matrix
    gap: float
    cost_before: float


@dataclass
class _SearchPlan:
    """Chooses each attempt. Branch and bound is costly, so it waits while heuristics pay."""

    gap: float
    heuristic_tries: int = 5
    outer_shares: tuple[float, ...] = (0.85, 0.6, 0.4)
    """The share of the gap that each search of an outer approximation aims at. The rest is left
    for what the schedule costs beyond its outer estimate."""
    last_branched: int = 1
    """The round in which branch and bound last began. Any later round has changed the model."""

    def choose(self, model: Model, matrix: Matrix, best: Incumbent, rounds: int) -> _Attempt:
        if self.heuristic_tries:
            return _Attempt("heuristics", matrix, self.gap, best.cost)
        still_changing, self.last_branched = rounds > self.last_branched, rounds
        # Once the outer searches are used up, only a better schedule can close the gap.
        is_outer = model.declared.approximations and self.outer_shares
        attempt = _Attempt("outer" if is_outer else "model", matrix, self.gap, best.cost)
        if still_changing and not best.accepted and self.gap < _ROUGH_GAP:
            return replace(attempt, gap=_ROUGH_GAP)  # plugins will likely reject the answer
        if is_outer:
            share, self.outer_shares = self.outer_shares[0], self.outer_shares[1:]
            return replace(attempt, gap=self.gap * share)
        return attempt

    def review(self, attempt: _Attempt, best: Incumbent, model_changed: bool) -> None:
        """Heuristics go on only while they make plugins add something, and the cost falls."""
        pays = not best.accepted or relative_gap(attempt.cost_before, best.cost) > self.gap / 10
        self.heuristic_tries = max(self.heuristic_tries - 1, 0) if model_changed and pays else 0


class Solver:
    """Solves one model, again and again as it changes."""

    def __init__(
        self, model: Model, hooks: Hooks, options: SolverOptions, deadline: Deadline
    ) -> None:
        self._model, self._hooks, self._options = model, hooks, options
        self._deadline, self._clock = deadline, deadline.clock
        self._pool = SolverPool(options, deadline)
        self._search = open_search(self._pool, model)
        self._matrix: Matrix | None = None
        self._version: tuple[int, ...] = ()
        self._rounds, self._seconds_at_start = 0, math.inf

    def hand_over(self) -> Matrix:
        """Give the solver the model as it stands."""
        self._matrix = None  # a user may have edited it through linopy
        self._search.session.load(self._current().relaxed())
        return self._current()

    def solve(self, gap: float, *, relaxed: bool = False) -> Solution:
        """A solution within `gap`, or the best one at a limit. `relaxed` stops after step 1."""
        self._model.gap, self._search.gap = gap, None if relaxed else gap
        self._seconds_at_start = self._deadline.left
        for _ in range(self._options.max_rounds):
            self._rounds, self._matrix = 1, None
            self._current()
            with suppress(Loosened), self._clock.catching_interrupts():
                best = self._run_loop(Incumbent(), _SearchPlan(gap))
                if best.solution is None:
                    break
                self._bring_up_to_date(best)
                return with_verdict(best, self._model, self._rounds)
        raise self._no_solution()

    def _run_loop(self, best: Incumbent, plan: _SearchPlan) -> Incumbent:
        """The four steps of docs/architecture.md."""
        while self._refine_relaxation(best):
            attempt = plan.choose(self._model, self._current(), best, self._rounds)
            found = self._search_integers(attempt, best)
            self._refine_with_integers_fixed(attempt, found, best)
            if self._may_stop(attempt, best):
                break
            plan.review(attempt, best, model_changed=self._current() is not attempt.matrix)
        return best

    def _refine_relaxation(self, best: Incumbent) -> bool:
        """Step 1, which gives a bound. Returns whether integers are still to be searched for."""
        if self._current() is best.searched:
            return True
        stops_at_lp = self._search.gap is None
        may_hurry = best.searched is None and not stops_at_lp
        solution, converged = self._bound_by_relaxation(best, may_pause=may_hurry)
        if may_hurry and solution is not None and solution.relaxed and self._has_used(_SLOW_ROOT):
            self._find_any_schedule(solution, best)
            if best.gap > self._model.gap and self._current() is not solution.matrix:
                solution, converged = self._bound_by_relaxation(best, may_pause=False)
        if solution is not None and (stops_at_lp or not solution.relaxed):
            best.offer(solution, converged)
            return False
        return solution is not None and best.gap > self._model.gap

    def _bound_by_relaxation(
        self, best: Incumbent, *, may_pause: bool
    ) -> tuple[Solution | None, bool]:
        """The relaxation's last solution, and whether no plugin had more to add to it."""
        outcome, solution, converged = self._refine(None, self._pool, may_pause=may_pause)
        if outcome.status in ("infeasible", "unbounded"):
            raise diagnose(self._model, self._hooks, self._current().relaxed(), self._pool)
        self._drop_stale_bound(best)
        if converged:
            if self._model.declared.approximations:
                outcome = outer.relax(self._model, self._current(), self._pool.with_grace())
            best.relaxed_bound = outcome.bound
        elif solution is not None and self._lacked_only_limits(solution.matrix):
            best.searched = solution.matrix
            best.search_bound = max(best.search_bound, outcome.bound)
        return solution, converged

    def _lacked_only_limits(self, earlier: Matrix) -> bool:
        """Whether a matrix that plugins have refined since was looser than the study."""
        is_stricter = self._model.declared.approximations or self._model.declared.restrictions
        return not is_stricter and self._current().tightens(earlier)

    def _find_any_schedule(self, relaxed: Solution, best: Incumbent) -> None:
        """So that a time limit does not leave the study with nothing."""
        self._clock.tell("search", round=self._rounds)
        goal = Goal(ANY_GAP, bound=relaxed.objective)
        found = self._search.propose(relaxed.matrix, goal, bound_from_cuts=False)
        self._evaluate(found, best, feasible_in=relaxed.matrix)
        self._drop_stale_bound(best)

    def _has_used(self, share: float) -> bool:
        """Whether this solve has taken that share of the time that was left for it."""
        return self._deadline.left < (1 - share) * self._seconds_at_start

    def _search_integers(self, attempt: _Attempt, best: Incumbent) -> Outcome:
        """Step 2, which proposes integers and may raise the bound."""
        model, matrix = self._model, attempt.matrix

        def watch(cost: float, bound: float) -> None:
            bound = max(best.bound, bound)
            self._clock.tell("search", round=self._rounds, objective=cost, bound=bound)

        def proves_best(_: float, bound: float) -> bool:
            return relative_gap(best.cost, bound) <= model.gap

        watch(math.inf, -math.inf)
        goal = Goal(attempt.gap, bound=best.bound, start=best.integers_in(matrix), watch=watch)
        if attempt.method == "heuristics":
            # Cuts hold only for the columns so far, and such a model may lack some of the study's.
            found = self._search.propose(matrix, goal, bound_from_cuts=not may_lack_columns(model))
        else:
            if attempt.method == "outer":
                found = outer.search(model, matrix, self._pool, replace(goal, until=proves_best))
            else:
                real = outer.without_artificials(model, matrix)
                found = self._search.branch_and_bound(real, goal)
            if found.status in ("infeasible", "unbounded"):
                raise diagnose(model, self._hooks, matrix, self._pool)
        best.searched = matrix
        if attempt.method == "outer" or not model.declared.approximations:
            best.search_bound = max(best.search_bound, found.bound)
        return found

    def _refine_with_integers_fixed(
        self, attempt: _Attempt, found: Outcome, best: Incumbent
    ) -> None:
        """Step 3, which gives the proposal's true cost and its prices."""
        gap, is_outer = self._model.gap, attempt.method == "outer"
        self._evaluate(found, best, feasible_in=None if is_outer else attempt.matrix)
        if is_outer and found.x is not None and best.gap > gap:
            # An outer proposal may ask a little too much, so search the model itself around it.
            matrix = outer.without_artificials(self._model, self._current())
            repaired = self._search.repair(matrix, found.x, Goal(gap, bound=best.bound))
            if repaired.objective < best.cost:
                self._evaluate(repaired, best, feasible_in=self._current())
        self._drop_stale_bound(best)

    def _may_stop(self, attempt: _Attempt, best: Incumbent) -> bool:
        """Step 4: the gap is proven, a limit is reached, or another search would find no more."""
        if best.gap <= self._model.gap or not self._deadline.left:
            return True
        if self._current() is not attempt.matrix:
            return self._rounds >= self._options.max_rounds
        return attempt.method == "model" and attempt.gap <= self._model.gap

    def _evaluate(self, found: Outcome, best: Incumbent, feasible_in: Matrix | None) -> None:
        """Refine the LP with a proposal's integers fixed, and keep the result if it is the best."""
        if found.x is None:
            return
        outcome, solution, converged = self._refine(found.x, self._pool.with_grace())
        if solution is None and self._current() is feasible_in:
            # Out of time, or rounding the integers broke a row by a hair: there are no duals.
            best.offer(Solution(self._model, feasible_in, found.x, None, found.objective), False)
        elif solution is not None and outcome.status != "infeasible":
            best.offer(solution, converged)

    def _drop_stale_bound(self, best: Incumbent) -> None:
        """The search's bound lapses if the model has been loosened since."""
        if best.searched is not None:
            then = outer.without_inner_rows(self._model, best.searched)
            if not outer.without_inner_rows(self._model, self._current()).tightens(then):
                best.search_bound = -math.inf

    def _bring_up_to_date(self, best: Incumbent) -> None:
        """Give values to the columns that were added after the best solution was found."""
        if best.solution is None or not best.accepted or best.solution.matrix is self._current():
            return
        x, matrix = best.solution.x, self._current()
        if matrix.integer[len(x) :].any():
            is_old = np.arange(len(matrix.cost)) < len(x)
            held = matrix.fixing(matrix.integer & is_old, padded(x, matrix))
            completed = self._pool.with_grace().solve(held, Goal(self._options.gap)).x
            if completed is None:
                best.accepted = False
                return
            x = completed
        _, solution, best.accepted = self._refine(x, self._pool.with_grace())
        best.solution = solution or best.solution

    def _refine(
        self, integers: np.ndarray | None, pool: SolverPool, *, may_pause: bool = False
    ) -> tuple[Outcome, Solution | None, bool]:
        """Rounds on the LP whose integers are relaxed, or fixed at the values given.

        Returns the last outcome, the last solution, and whether no plugin had more to add to it.
        The outcome's bound is that of the solution's matrix.
        """
        solution, bound = None, -math.inf
        while True:
            matrix = self._current()
            if integers is not None and matrix.integer[len(integers) :].any():
                return Outcome("stopped"), solution, False  # new integers need a new search
            self._clock.tell("relax" if integers is None else "fix", round=self._rounds)
            if integers is None:
                problem, outcome = matrix, self._search.relax(matrix)
            else:
                problem = fixed_lp(matrix, integers)
                outcome = self._search.solve_fixed(matrix, integers, pool)
            is_relaxed = bool(problem.integer.any())
            if not is_relaxed:  # only such a solution can be the answer
                outcome = break_ties(self._model, problem, outcome, pool)
            if outcome.x is None:
                return replace(outcome, bound=bound), solution, False
            bound = outcome.bound
            solution = Solution(
                self._model, matrix, outcome.x, outcome.row_duals, outcome.objective, is_relaxed
            )
            self._hooks.call("refine", model=self._model, solution=solution)
            converged = self._model.program.version == self._version
            if not converged and may_pause and is_relaxed and self._has_used(_OVERDUE_ROOT):
                return outcome, solution, False
            if converged or self._rounds >= self._options.max_rounds or not pool.deadline.left:
                if (outcome.x[outer.artificial_columns(self._model, matrix)] > _UNUSED).any():
                    return Outcome("infeasible" if converged else "stopped"), None, False
                return outcome, solution, converged
            self._rounds += 1

    def _current(self) -> Matrix:
        """The model as arrays. It is the same object until a plugin changes the model."""
        if self._matrix is None or self._version != self._model.program.version:
            with self._clock.charging("build"):
                self._matrix, self._version = self._model.matrix(), self._model.program.version
                self._matrix.verify(self._model.case.time)
        return self._matrix

    def _no_solution(self) -> LimitError:
        if self._clock.interrupted:
            return LimitError("Interrupted before any schedule was found.")
        key = "max_rounds" if self._deadline.left else "time_limit"
        return LimitError(
            f"The limit solver.{key} was reached before a schedule met every rule. "
            "Raise it, or make the study smaller."
        )
