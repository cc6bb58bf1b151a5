"""Solves the plans that the search asks for, each as a sub-study of the upgraded feeder."""

import copy
import gc
import math
from collections.abc import Callable

from pevframe import InfeasibleError, Job, LimitError, PevframeError, Results
from pevframe_plugins.networks.reinforcement.data import Plan
from pevframe_plugins.networks.reinforcement.search import PlanSearch, Trial

_COLLECT_AT_NONZEROS = 100_000
_INFEASIBLE, _STOPPED = Trial("infeasible", bound=math.inf), Trial("stopped")


def label(plan: Plan) -> str:
    """A plan's name in tables and messages."""
    return " + ".join(plan) or "no upgrade"


def trial_of(results: Results) -> Trial:
    """Rolling windows prove no bound for the whole, so there the cost stands in for one."""
    cost, is_optimal = sum(results.costs.values()), results.status == "optimal"
    unproven = cost if is_optimal else -math.inf
    return Trial(
        "optimal" if is_optimal else "feasible",
        cost,
        unproven if results.bound is None else results.bound,
        results.refine.get("restrictions_may_add", 0.0),
    )


def try_plans(
    job: Job, search: PlanSearch, study_of: Callable[[Plan], Job], max_plans: int
) -> tuple[Plan, Results | InfeasibleError]:
    """Search until it is done or a limit is reached. Returns the best plan and its results.

    If no plan is feasible, it returns the largest and its error.
    """
    best: tuple[Plan, Results] | None = None
    failures: dict[Plan, PevframeError] = {}
    while (plan := search.next_plan()) is not None and len(search.trials) < max_plans:
        if search.trials and not job.seconds_left:
            break
        try:
            with job.part(f"plan {len(search.trials) + 1} ({label(plan)})"):
                results = _audited(study_of(plan))
        except (InfeasibleError, LimitError) as error:
            search.trials[plan] = _INFEASIBLE if isinstance(error, InfeasibleError) else _STOPPED
            failures[plan] = copy.copy(error)  # without its traceback, which holds the model
            continue
        search.trials[plan] = trial_of(results)
        if search.best == plan:
            best = plan, results
        if results.size.get("nonzeros", 0) >= _COLLECT_AT_NONZEROS:
            gc.collect()  # old models hold reference cycles
    if best is not None:
        return best
    if search.bound < math.inf or search.next_plan() is not None:
        raise _limit_reached(job, failures)
    largest, failure = next(iter(failures.items()))
    infeasible = InfeasibleError(
        f"{failure}\nThat is with '{label(largest)}' built. No plan of upgrades that was tried is "
        "feasible, and any other upgrades less. Give plugins.reinforcement.candidates more lines "
        "or larger factors."
    )
    infeasible.warnings = failure.warnings
    return largest, infeasible


def _audited(study: Job) -> Results:
    results = study.proceed()
    if not (results.audit["passed"] if results.audit else study.audit(results)):
        raise study.audit_failure(results)
    return results


def _limit_reached(job: Job, failures: dict[Plan, PevframeError]) -> LimitError:
    for plan, error in failures.items():
        if isinstance(error, LimitError):
            return LimitError(f"Plan '{label(plan)}': {error}")
    if job.interrupted:
        return LimitError("Interrupted before any plan of upgrades was found feasible.")
    key = "plugins.reinforcement.max_plans" if job.seconds_left else "solver.time_limit"
    return LimitError(f"The limit {key} was reached before any plan was found feasible. Raise it.")
