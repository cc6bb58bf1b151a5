"""Search the model of mean scenarios, try its answer in all scenarios, and split what misled it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pevframe.foundation.progress import relative_gap
from pevframe.model import Matrix, Model
from pevframe.solve.heuristics.root import fractional
from pevframe.solve.heuristics.scenarios.clustering import Clustering, suits
from pevframe.solve.heuristics.scenarios.layout import Layout
from pevframe.solve.heuristics.scenarios.means import MeanModel
from pevframe.solve.heuristics.scenarios.trials import Trial, Trials, is_huge
from pevframe.solve.heuristics.search import HeuristicSearch
from pevframe.solve.plain import PlainSearch
from pevframe.solve.pool import SolverPool
from pevframe.solve.session import ANY_GAP, Goal, Outcome, better, fixed_lp, target_for
from pevframe.solve.verdict import may_lack_columns

_LOSS_SHARE = 1 / 3
"""The share of the gap by which mean scenarios may understate a schedule's cost."""
_CAUTION = 1.2
"""The search of the means leaves room for this many times the loss that it expects."""

_Method = Callable[[Matrix, Goal], Outcome]


class ScenarioSearch(PlainSearch):
    """Where mean scenarios do not suit the model, or stop paying, it searches the whole."""

    def __init__(self, pool: SolverPool, model: Model) -> None:
        super().__init__(pool)
        self._model, self._inner = model, HeuristicSearch(pool, model.schedule)
        self._clustering: Clustering | None = None
        self._trials, self._has_given_up = Trials(model), False
        self._loss = 0.0
        """By how much the means understated the last trial, as a share of its cost."""
        self._last_point: np.ndarray | None = None
        """What `relax` gave, until a search has taken it up."""

    def relax(self, matrix: Matrix) -> Outcome:
        """The bound is that of the means. The values meet every row, but need not be the best."""
        while clustering := self._clustering_of(matrix):
            root = self._inner.relax(clustering.means.matrix)
            if root.status == "unbounded":
                self._give_up()
            elif root.x is None:
                return root
            else:
                found = self._cheap_to_try(clustering, root)
                trial = self._try(clustering, found, self.pool)
                self._learn(clustering, trial, found.objective, self.gap or 0.0)
                if trial.outcome.x is not None:
                    self._last_point = trial.outcome.x
                    return replace(trial.outcome, bound=root.bound)
                if not self.pool.deadline.left:
                    return Outcome("stopped")
        return self._inner.relax(matrix)

    def solve_fixed(self, matrix: Matrix, x: np.ndarray, pool: SolverPool) -> Outcome:
        if self._clustering is None:
            return self._inner.solve_fixed(matrix, x, pool)
        return self._trials.solve(fixed_lp(matrix, x), matrix.integer, pool)

    def propose(self, matrix: Matrix, goal: Goal, *, bound_from_cuts: bool) -> Outcome:
        method = partial(self._inner.propose, bound_from_cuts=bound_from_cuts)
        return self._run(method, matrix, goal)

    def repair(self, matrix: Matrix, x: np.ndarray, goal: Goal) -> Outcome:
        return self._inner.repair(matrix, x, goal)

    def branch_and_bound(self, matrix: Matrix, goal: Goal) -> Outcome:
        return self._run(self._inner.branch_and_bound, matrix, goal)

    def _run(self, method: _Method, matrix: Matrix, goal: Goal) -> Outcome:
        """Search the means again and again, until their answer is as good in all scenarios."""
        best, most_loss, misjudged = self._from_relaxation(matrix), _LOSS_SHARE * goal.gap, None
        if relative_gap(best.objective, goal.bound) <= goal.gap:
            return best
        while clustering := self._clustering_of(matrix):
            means, expected_loss = clustering.means, min(self._loss, most_loss)
            narrower = _of_means(goal, best, means, goal.gap - _CAUTION * expected_loss)
            found = self._repaired(misjudged, means, narrower) or method(means.matrix, narrower)
            if found.status == "infeasible":
                return found
            if found.status == "unbounded":
                self._give_up()
                break
            if found.x is None:
                return better(best, found)
            trial = self._try(clustering, found, self.pool.with_grace())
            tried = Outcome("stopped", trial.outcome.x, trial.outcome.objective, found.bound)
            best = better(best, tried)
            bound = max(goal.bound, best.bound)
            if relative_gap(best.objective, bound) <= goal.gap or not self.pool.deadline.left:
                return best
            if not self._learn(clustering, trial, found.objective, goal.gap):
                if relative_gap(found.objective, bound) > narrower.gap:
                    return best  # the fault is the method's, and not that of the means
                if expected_loss == most_loss:
                    self._give_up()
                self._loss = math.inf
            misjudged = means.spread(found.x)
        if best.x is not None and not self.pool.deadline.left:
            return best
        return better(best, method(matrix, _after(goal, best)))

    def _from_relaxation(self, matrix: Matrix) -> Outcome:
        """The schedule of the last trial of `relax`, if its integers were whole."""
        x, self._last_point = self._last_point, None
        if x is None or len(x) != len(matrix.cost) or fractional(matrix, x).any():
            return Outcome("stopped")
        found = self.solve_fixed(matrix, x, self.pool.with_grace())
        return Outcome("stopped", found.x, found.objective)

    def _cheap_to_try(self, clustering: Clustering, root: Outcome) -> Outcome:
        """Free fractions join the scenarios, which slows a huge LP down. Round them there."""
        if not is_huge(clustering.layout.matrix):
            return root
        goal = Goal(ANY_GAP, bound=root.bound)
        found = self._inner.propose(clustering.means.matrix, goal, bound_from_cuts=False)
        return root if found.x is None else found

    def _try(self, clustering: Clustering, found: Outcome, pool: SolverPool) -> Trial:
        assert found.x is not None
        return self._trials.cost(clustering.layout, clustering.means.spread(found.x), pool)

    def _repaired(self, x: np.ndarray | None, means: MeanModel, goal: Goal) -> Outcome | None:
        """A solution near `x` that meets the goal. One often does after a few splits."""
        if x is None:
            return None
        found = self._inner.repair(means.matrix, means.integers_of(x), goal)
        meets_goal = found.objective <= target_for(goal.bound, goal.gap)
        return Outcome("stopped", found.x, found.objective) if meets_goal else None

    def _learn(self, clustering: Clustering, trial: Trial, promised: float, gap: float) -> bool:
        """Whether a trial cost much more than the means `promised`. If so, they change."""
        if not self.pool.deadline.left:
            return False
        if trial.outcome.status == "infeasible":
            trial = self._trials.shortfall(trial, self.pool)
            loss, allowed = trial.outcome.objective, trial.outcome.objective / 2
        else:
            cost = trial.outcome.objective
            loss, allowed = cost - promised, _LOSS_SHARE * gap * max(abs(promised), 1.0)
            self._loss = relative_gap(cost, promised)
            if loss <= allowed:
                return False
        if trial.outcome.x is None or not clustering.learn(trial, loss, allowed, self.pool):
            self._give_up()
        return True

    def _clustering_of(self, matrix: Matrix) -> Clustering | None:
        """None if the matrix is to be searched whole."""
        last, self._inner.gap = self._clustering, self.gap
        if self._has_given_up or not self.gap or not matrix.integer.any():
            return None
        if may_lack_columns(self._model):
            self._clustering = None
        elif last is None or last.layout.matrix is not matrix:
            layout = Layout.of(matrix, self._model)
            self._clustering = Clustering(layout, last) if suits(layout) else None
        if self._clustering is None or not self._clustering.pays:
            self._give_up()
        return self._clustering

    def _give_up(self) -> None:
        self._clustering, self._has_given_up = None, True
        self._trials.forget()


def _after(goal: Goal, best: Outcome) -> Goal:
    """The goal of a search that goes on from `best`."""
    start = goal.start if best.x is None else best.x
    return replace(goal, start=start, bound=max(goal.bound, best.bound))


def _of_means(goal: Goal, best: Outcome, means: MeanModel, gap: float) -> Goal:
    """The goal for a search of the means. Their costs are too low to be shown as progress."""

    def watch(_: float, bound: float) -> None:
        if goal.watch:
            goal.watch(best.objective, max(bound, best.bound))

    later = _after(goal, best)
    start = None if later.start is None else means.integers_of(later.start)
    return replace(later, gap=gap, start=start, watch=watch)
