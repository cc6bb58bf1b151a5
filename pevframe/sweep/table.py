"""The sweep's table: one row for each run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pevframe.store.csv_tables import _cells
from pevframe.sweep.plan import Plan

COST, METRIC = "costs.", "metrics."


def figures_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A finished run's cells. One solved in parts has no gap of its own, and shows their worst."""
    gap = summary["refine"].get("worst_gap") if summary["gap"] is None else summary["gap"]
    return {
        **{key: summary[key] for key in ("status", "objective", "bound")},
        "gap": gap,
        **{COST + name: amount for name, amount in summary["costs"].items()},
        **{METRIC + name: value for name, value in summary["metrics"].items()},
    }


def tabulate(plan: Plan, cells: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """`cells` by run name, in the grid's order, whichever run ended first."""
    axes = list(plan.grid.axes)
    rows = pd.DataFrame(
        [{"run": run.name, "error": ""} | dict(cells[run.name]) for run in plan.runs]
    )
    costs, metrics = (sorted(c for c in rows if c.startswith(each)) for each in (COST, METRIC))
    numbers = rows.reindex(columns=["objective", "gap", "bound", *costs, *metrics]).astype(float)
    solved = numbers["objective"].notna()
    numbers.loc[solved, costs] = numbers.loc[solved, costs].fillna(0.0)
    if plan.grid.baseline:
        against = numbers["objective"].to_numpy()[partners(plan)]
        numbers.insert(2, "saving", against - numbers["objective"])
        numbers.insert(3, "saving_share", (numbers["saving"] / abs(against)).where(against != 0))
    labels = pd.DataFrame([run.labels for run in plan.runs], columns=axes)
    return pd.concat([labels, rows["status"], numbers, rows[["run", "error"]]], axis=1)


def partners(plan: Plan) -> list[int]:
    """For each run, the position of the one that differs from it only in being the baseline."""
    positions = {tuple(run.labels.values()): at for at, run in enumerate(plan.runs)}
    return [positions[tuple((run.labels | plan.grid.baseline).values())] for run in plan.runs]


def as_csv(table: pd.DataFrame) -> bytes:
    """In the dialect of a run's tables, in which text is never taken for a formula."""
    rows = [list(table.columns), *table.astype(object).to_numpy().tolist()]
    lines = (",".join(_cells(map(_rounded, row))) + "\n" for row in rows)
    text = "".join(lines)
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def _rounded(value: Any) -> Any:
    return float(f"{value:.13g}") + 0.0 if isinstance(value, float) else value
