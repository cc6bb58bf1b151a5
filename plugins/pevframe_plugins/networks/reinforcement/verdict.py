"""Makes the best plan's status, bound and warnings those of the whole choice."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Results
from pevframe_plugins.networks.reinforcement.data import Plan
from pevframe_plugins.networks.reinforcement.search import PlanSearch
from pevframe_plugins.networks.reinforcement.trials import label

PLANS = "reinforcement.plans"
_ASSUMPTION = "no upgrade raises the operating cost"


def add_verdict(results: Results, search: PlanSearch, chosen: Plan) -> None:
    """`results` are those of the `chosen` plan."""
    cost, bound = search.trials[chosen].cost, search.bound
    if bound < cost - 1.001 * search.slack:
        results.status = "feasible"
        results.warn(_unfinished(search))
    if results.bound is not None:
        results.bound = min(bound, cost) if math.isfinite(bound) else None
    text = f"Reinforcement: {len(search.trials):,} of {len(search.plans):,} plans were tried."
    if len(search.trials) < len(search.plans) and math.isfinite(bound):
        text += f" The bound on the others assumes that {_ASSUMPTION}."
        scope = results.refine.get("bound_holds_for", "the whole model")
        results.refine["bound_holds_for"] = f"{scope}, if {_ASSUMPTION}"
    results.notes.append(f"{text} Any baseline or further analysis has the chosen upgrades.")
    _tell_of_contradiction(results, search)
    _warn_of_margins(results, search, chosen)
    results.tables[PLANS] = _table(search)
    results.metrics["reinforcement_plans_tried"] = len(search.trials)
    if () in search.trials and math.isfinite(search.trials[()].cost):
        results.metrics["reinforcement_saving"] = search.trials[()].cost - cost


def _unfinished(search: PlanSearch) -> str:
    lead = "Reinforcement: another plan may cost less."
    if search.next_plan() is not None:
        return (
            f"{lead} The search stopped after {len(search.trials):,} of {len(search.plans):,} "
            "plans. Raise solver.time_limit or plugins.reinforcement.max_plans."
        )
    plan = min(search.trials, key=lambda each: search.trials[each].bound)
    return (
        f"{lead} A limit stopped the solve of '{label(plan)}'. Raise solver.time_limit or "
        "solver.max_rounds."
    )


def _tell_of_contradiction(results: Results, search: PlanSearch) -> None:
    """It needs no warning once every plan has been tried."""
    if (found := search.contradiction()) is None:
        return
    larger, smaller = label(found.larger), label(found.smaller)
    fact = f"'{larger}' is infeasible, and '{smaller}' is not"
    if math.isfinite(found.rise):
        fact = f"'{larger}' costs {found.rise:,.6g} more to operate than '{smaller}'"
    text = f"Reinforcement: an upgrade can do harm here, so no plan is ruled out untried: {fact}."
    if len(search.trials) < len(search.plans):
        results.warn(text)
    else:
        results.notes.append(text)


def _warn_of_margins(results: Results, search: PlanSearch, chosen: Plan) -> None:
    """The chosen plan's own margins have the core's warning. Those of its rivals need one too."""
    least = {plan: x.cost - x.restrictions_may_add for plan, x in search.trials.items()}
    cost = least.pop(chosen) + search.trials[chosen].restrictions_may_add
    rival = min(least, key=least.__getitem__, default=None)
    if rival is not None and least[rival] < cost - search.slack:
        results.warn(
            f"Reinforcement: the model of '{label(rival)}' is stricter than the study. Without "
            f"its margins that plan may cost about {cost - least[rival]:,.6g} less than this one."
        )


def _table(search: PlanSearch) -> xr.DataArray:
    """In the order tried. An infeasible plan's cost is infinite, and a stopped one's is NaN."""
    rows = []
    for plan, trial in search.trials.items():
        cost = math.nan if trial.status == "stopped" else trial.cost
        bound = math.nan if trial.bound == -math.inf else trial.bound
        rows.append([search.investment[plan], cost - search.investment[plan], cost, bound])
    axes = [
        pd.Index([label(plan) for plan in search.trials], dtype=object, name="plan"),
        pd.Index(["investment", "operating", "total", "bound"], dtype=object, name="cost"),
    ]
    return xr.DataArray(np.array(rows), axes, attrs={"unit": "cost"})
