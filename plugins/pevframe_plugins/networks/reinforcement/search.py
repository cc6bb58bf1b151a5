"""Branch and bound over the plans. It solves nothing: it says which plan to try, and what is known.

A plan covers another if it gives every line at least the same factor. If no upgrade raises the
operating cost, then for each plan q that was tried and covers p

    total cost of p >= investment of p + lower bound on the operating cost of q

A plan is open while that leaves room for it to beat the best one by more than the gap. Once the
trials contradict the assumption, every plan must be tried.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from pevframe_plugins.networks.reinforcement.data import Candidates, Plan

_NOISE = 1e-6
"""As a share of the cost."""


@dataclass(frozen=True)
class Trial:
    """What came of one plan's sub-study. Its costs are totals, with the plan's investment."""

    status: Literal["optimal", "feasible", "infeasible", "stopped"]
    cost: float = math.inf
    bound: float = -math.inf
    restrictions_may_add: float = 0.0
    """What the model's margins may have added to `cost`."""


@dataclass(frozen=True)
class Contradiction:
    """A plan whose operating cost is above that of a plan that it covers."""

    larger: Plan
    smaller: Plan
    rise: float
    """Infinite if the larger plan is infeasible."""


class PlanSearch:
    """`costs` is each candidate's investment over the study's horizon."""

    def __init__(
        self, candidates: Candidates, costs: np.ndarray, gap: float, *, exhaustive: bool = False
    ) -> None:
        self._gap, self._exhaustive = gap, exhaustive
        lines = list(dict.fromkeys(line for each in candidates.lines.values() for line in each))
        # Lines that the same candidates upgrade need only one column.
        has = np.unique([np.isin(lines, each) for each in candidates.lines.values()], axis=1)
        builds = np.array(list(product((0, 1), repeat=len(costs))))
        builds = builds[(builds @ has <= 1).all(axis=1)]
        self.plans: list[Plan] = [tuple(candidates.index[each > 0]) for each in builds]
        """Every plan with no two alternatives. The first builds nothing."""
        self.investment = dict(zip(self.plans, (builds @ costs).tolist(), strict=True))
        self.trials: dict[Plan, Trial] = {}
        self._position = {plan: at for at, plan in enumerate(self.plans)}
        self._covers = np.ones((len(builds), len(builds)), dtype=bool)
        for factor in (builds @ (has * candidates.factor.to_numpy()[:, None])).T:
            self._covers &= factor[:, None] >= factor

    @property
    def best(self) -> Plan | None:
        """The cheapest plan that has a solution so far. Of equals, it is the smallest."""
        solved = [plan for plan, trial in self.trials.items() if math.isfinite(trial.cost)]
        return min(solved, key=lambda plan: (self.trials[plan].cost, len(plan)), default=None)

    @property
    def bound(self) -> float:
        """No plan costs less."""
        if self._trusts_assumption():
            return float(self._lower_bounds().min())
        return min(self.trials.get(plan, Trial("stopped")).bound for plan in self.plans)

    @property
    def slack(self) -> float:
        """The saving that the gap allows the search to miss."""
        cost = 0.0 if self.best is None else self.trials[self.best].cost
        return max(self._gap, _NOISE) * max(abs(cost), 1.0)

    def next_plan(self) -> Plan | None:
        """The open plan that covers the most open plans, or None if the search is done.

        The second is always the plan that builds nothing. It is what a planner compares with, and
        it tests the assumption. Without that, the closed plans follow, the most promising first.
        """
        if self.trials and () not in self.trials:
            return ()
        cost = math.inf if self.best is None else self.trials[self.best].cost
        bounds, is_new = self._lower_bounds(), np.array([x not in self.trials for x in self.plans])
        investment = np.array(list(self.investment.values()))
        if (is_open := is_new & (bounds < cost - self.slack)).any():
            rank = -(self._covers[:, is_open].sum(axis=1) * is_open)
        elif is_new.any() and not self._trusts_assumption():
            rank = np.where(is_new, np.nan_to_num(bounds), math.inf)
        else:
            return None
        return self.plans[np.lexsort([investment, rank])[0]]

    def contradiction(self) -> Contradiction | None:
        """The largest proven rise in the operating cost from one plan to another that covers it."""
        tried = list(self.trials)
        at = [self._position[plan] for plan in tried]
        least = np.array([self.trials[plan].bound - self.investment[plan] for plan in tried])
        most = np.array([self.trials[plan].cost - self.investment[plan] for plan in tried])
        larger, smaller = np.nonzero(self._covers[np.ix_(at, at)] & np.isfinite(most))
        rises = least[larger] - most[smaller]
        if not (rises > self.slack).any():
            return None
        worst = rises.argmax()
        return Contradiction(tried[larger[worst]], tried[smaller[worst]], float(rises[worst]))

    def _trusts_assumption(self) -> bool:
        return not self._exhaustive and self.contradiction() is None

    def _lower_bounds(self) -> np.ndarray:
        """By plan, if no upgrade raises the operating cost."""
        operating = np.full(len(self.plans), -math.inf)
        for plan, trial in self.trials.items():
            covered = self._covers[self._position[plan]]
            operating[covered] = np.maximum(operating[covered], trial.bound - self.investment[plan])
        bounds = operating + list(self.investment.values())
        for plan, trial in self.trials.items():
            if trial.status != "stopped":
                bounds[self._position[plan]] = trial.bound
        return bounds
