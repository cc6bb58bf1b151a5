"""What a schedule is worth: against perfect information, a plan for the mean, and fresh data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import InfeasibleError, Job, Model, Plugin, Results
from pevframe_plugins.uncertainty.stochastic import risk
from pevframe_plugins.uncertainty.stochastic.options import Risk, StochasticOptions
from pevframe_plugins.uncertainty.stochastic.scenarios import Scenarios

_BATCH = 20
"""With the schedule fixed the scenarios are independent, and are solved this many at a time."""


@dataclass(frozen=True)
class _Trials:
    """The sub-studies. None depends on another, so any worker can solve one."""

    options: StochasticOptions
    stand_in: Callable[..., Plugin]
    time_limit: float | None
    """That of each one."""

    def solve(self, job: Job, scenarios: Scenarios, plan: Results | None = None) -> Results:
        """An audited sub-study on `scenarios`."""
        plugin = self.stand_in(self.options, scenarios, plan)
        part = job.substudy({"solver.time_limit": self.time_limit}, plugins=[plugin])
        results = part.proceed()
        if not (results.audit["passed"] if results.audit else part.audit(results)):
            raise part.audit_failure(results)
        return results

    def foresee(self, job: Job, scenario: Scenarios) -> tuple[float, float]:
        """The cost of one scenario to someone who knows that it will come, and a bound on that."""
        alone = self.solve(job, scenario)
        bound = -math.inf if alone.bound is None else alone.bound
        return risk.costs_by_scenario(alone).item(), bound

    def carry_out(self, plan: Results, job: Job, scenarios: Scenarios) -> np.ndarray:
        """The cost of a fixed schedule in each scenario, infinite where nothing can save it."""
        try:
            return risk.costs_by_scenario(self.solve(job, scenarios, plan)).values
        except InfeasibleError:
            if len(scenarios) == 1:
                return np.array([math.inf])
        # Split the batch until the scenarios at fault stand alone.
        parts = _split(scenarios, min(len(scenarios), 4))
        return np.concatenate([self.carry_out(plan, job, each) for each in parts])


def _split(scenarios: Scenarios, count: int) -> list[Scenarios]:
    return [scenarios.take(each) for each in np.array_split(np.arange(len(scenarios)), count)]


class Evaluation:
    """Sub-studies of one job. `stand_in` makes the plugin that takes the place of `stochastic`."""

    def __init__(
        self, job: Job, options: StochasticOptions, stand_in: Callable[..., Plugin]
    ) -> None:
        # Each trial has a time limit of its own, so together they have none.
        changes = {"plugins.stochastic": False, "solver.time_limit": None, "solver.prices": False}
        self._job, self._risk = job.substudy(changes), options.risk
        neutral = options.model_copy(update={"risk": Risk()})
        self._trials = _Trials(neutral, stand_in, job.solver_options.time_limit)

    def add_value(self, results: Results, scenarios: Scenarios) -> None:
        """The values of perfect information (EVPI) and of the stochastic solution (VSS)."""
        own, weights = risk.costs_by_scenario(results), scenarios.weights.values
        with self._job.part("perfect information"):
            alone = self._job.map(self._trials.foresee, _split(scenarios, len(scenarios)))
        foreseen, bounds = np.transpose(alone)
        # The stochastic schedule is open to one who knows the future, too.
        foreseen = np.minimum(foreseen, own.values)
        bounds = np.minimum(bounds, foreseen)
        with self._job.part("expected-value plan"):
            try:
                plan = self._trials.solve(self._job, scenarios.mean())
                for_mean = self._outcomes(plan, scenarios)
            except InfeasibleError:
                for_mean = np.full(len(scenarios), math.inf)
        plans = {"perfect_information": foreseen, "stochastic": own, "expected_value": for_mean}
        results.tables["stochastic.cost_by_plan"] = xr.DataArray(
            np.column_stack(list(plans.values())),
            [own.get_index("scenario"), pd.Index(list(plans), dtype=object, name="plan")],
            attrs={"unit": "cost"},
        )
        perfect, stochastic, naive = (
            risk.measure(np.asarray(each), weights, self._risk) for each in plans.values()
        )
        # How far the solver's gaps leave those differences open.
        open_gap = math.inf if results.bound is None else max(stochastic - results.bound, 0.0)
        margin = max(open_gap, perfect - risk.measure(bounds, weights, self._risk))
        margin = margin if np.isfinite(bounds).all() else math.inf
        results.metrics |= {
            "perfect_information_cost": perfect,
            "expected_value_plan_cost": naive,
            "value_of_perfect_information": stochastic - perfect,
            "value_of_stochastic_solution": naive - stochastic,
            "value_margin": margin,
        }
        if math.isinf(naive):
            results.notes.append(
                f"The plan for the mean scenario fails in {np.isinf(for_mean).sum()} of "
                f"{len(scenarios)} scenarios, so the value of the stochastic solution is infinite."
            )
        if margin > 1e-6 * max(abs(stochastic), 1.0):
            hides_a_value = margin >= min(stochastic - perfect, naive - stochastic)
            (results.warn if hides_a_value else results.notes.append)(
                f"The solver's gaps leave the values of information and of the stochastic solution "
                f"open by up to {margin:,.6g}. A smaller value is no finding. A lower solver.gap "
                "narrows that."
            )

    def add_test(self, results: Results, fresh: Scenarios) -> None:
        """The cost of the schedule in scenarios that it has not seen."""
        with self._job.part("out of sample"):
            costs = self._outcomes(results, fresh)
        table = fresh.weights.rename(scenario="test").assign_attrs(unit="probability")
        results.tables["stochastic.out_of_sample_weight"] = table
        table = table.copy(data=costs).assign_attrs(unit="cost")
        results.tables["stochastic.out_of_sample_cost"] = table
        met = np.isfinite(costs)
        results.metrics["out_of_sample_infeasible_share"] = float(fresh.weights.values[~met].sum())
        if not met.all():
            results.warn(
                f"The schedule cannot be carried out in {(~met).sum()} of {len(fresh)} fresh "
                "scenarios. The out-of-sample costs are those of the others."
            )
        if not met.any():
            return
        costs, weights = costs[met], fresh.weights.values[met] / fresh.weights.values[met].sum()
        mean = float(costs @ weights)
        results.metrics["out_of_sample_cost"] = mean
        results.metrics["out_of_sample_cvar"] = risk.cvar(costs, weights, self._risk.confidence)
        if len(costs) > 1:
            variance = np.cov(costs, aweights=weights) * (weights @ weights)
            results.metrics["out_of_sample_standard_error"] = math.sqrt(variance)

    def _outcomes(self, plan: Results, scenarios: Scenarios) -> np.ndarray:
        """The batches are the same for any number of workers, and so are the costs."""
        batches = _split(scenarios, math.ceil(len(scenarios) / _BATCH))
        return np.concatenate(self._job.map(partial(self._trials.carry_out, plan), batches))


def fix_schedule(model: Model, plan: Results) -> None:
    """Hold every decision of the model's schedule at its value in `plan`."""
    known = set(model.schedule)
    for name in (each for each in plan if each in known):
        decision, values = model.schedule[name], plan[name]
        same = (labels.equals(values.indexes.get(dim)) for dim, labels in decision.axes.items())
        # A table that grew while the plan was refined has other labels, and follows from the rest.
        if decision.is_constant or not all(same):
            continue
        low, _, high = decision.span()
        # A variable whose bounds meet is a plugin's setting. A row would contradict those bounds.
        if (low == high).all() and (abs(values - low) > 1e-8).any():
            model.set_bounds(decision, lower=values, upper=values)
        else:
            model.fix(decision, values)
