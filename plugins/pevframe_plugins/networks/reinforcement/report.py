"""The figures: what is built and where, and what each plan would cost."""

import numpy as np
import pandas as pd

from pevframe import Report
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.networks.reinforcement.data import Candidates, Plan
from pevframe_plugins.networks.reinforcement.trials import label
from pevframe_plugins.networks.reinforcement.verdict import PLANS


def add_figures(report: Report, candidates: Candidates, feeder: Feeder) -> None:
    """The headline, the map, the candidates and the plans."""
    results = report.results
    built = results["reinforcement.built"].to_series() > 0.5
    plan = tuple(built.index[built])
    report.headline("Reinforcement", label(plan), _detail(report, plan))
    cost = results["reinforcement.cost"].to_series()
    columns = {
        "lines": pd.Series(candidates.lines).str.join(", "),
        "factor": candidates.factor,
        "cost": cost,
        "built": built.map({True: "yes", False: ""}),
    }
    with report.opening():
        if plan:
            _draw_map(report, candidates, plan, feeder)
        caption = "Each candidate's cost is for the study's weighted hours, like the total cost."
        report.table("Upgrades", pd.DataFrame(columns).rename_axis("upgrade"), caption=caption)
        if PLANS in results:
            _list_plans(report, label(plan))


def _detail(report: Report, plan: Plan) -> str:
    results = report.results
    parts = [f"costs {results.costs['reinforcement.investment']:,.6g}"] if plan else []
    if plan and "reinforcement_saving" in results.metrics:
        parts.append(f"lowers the total by {results.metrics['reinforcement_saving']:,.6g}")
    elif PLANS in results and np.isinf(results[PLANS].to_series().get((label(()), "total"), 0.0)):
        parts.append("the study is infeasible with no upgrade")
    return ", and ".join(parts)


def _draw_map(report: Report, candidates: Candidates, plan: Plan, feeder: Feeder) -> None:
    fed = feeder.lines
    sites = {
        name: pd.Series(candidates.factor[name], fed[candidates.lines[name]].unique())
        for name in plan
    }
    caption = "Each upgraded line or transformer is marked at the bus that it feeds."
    feeder.draw(report, "Upgrades on the feeder", unit="times, by", caption=caption, sites=sites)


def _list_plans(report: Report, chosen: str) -> None:
    plans = pd.DataFrame(report.results[PLANS].to_pandas()).sort_values("total")
    total = plans["total"]
    outcomes = {"chosen": plans.index == chosen, "infeasible": np.isinf(total)}
    outcomes["stopped by a limit"] = total.isna()
    shown = plans.drop(columns="bound").where(np.isfinite)
    shown["outcome"] = np.select(list(outcomes.values()), list(outcomes), "")
    caption = "The operating cost is all but the upgrades, so it includes other plugins' sizes."
    report.table("Plans that were tried", shown, caption=caption)
