"""A sweep in one call."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from os import PathLike
from typing import Any

import pandas as pd

from pevframe.study import Study
from pevframe.sweep.cluster import on_cluster
from pevframe.sweep.comparison import render_comparison
from pevframe.sweep.folder import REPORT, TABLE, SweepFolder
from pevframe.sweep.plan import Plan, Run, plan_sweep
from pevframe.sweep.table import as_csv, figures_of, in_one_cell, tabulate
from pevframe.sweep.task import FAILURES, RunOutcome, Task, attempt
from pevframe.workers import check_choice
from pevframe.workers.bundle import InputBundle
from pevframe.workers.processes import LocalProcesses
from pevframe.workers.tasks import Answer, Answers


def run_sweep(
    study: "Study | str | PathLike[str] | Mapping[str, Any]",
    name: str | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    changes: Mapping[str, Any] | None = None,
    baseline: Mapping[str, Any] | None = None,
    out: "str | PathLike[str] | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Run the study's sweep `name`, or a `grid`, or else every variant. Returns the table.

    `changes` apply to every run. With a folder `out`, the runs that it holds already are not
    redone. `workers` is the number of local processes, and 0 is this one; `scheduler` is a Dask
    scheduler's address. `progress` is given a line of text as each run ends.
    """
    check_choice(workers, scheduler)
    tell = progress or (lambda line: None)
    plan = plan_sweep(Study.load(study), name, grid=grid, changes=changes, baseline=baseline)
    folder = None if out is None else SweepFolder(out)
    cells = _settled(plan, folder, tell)
    waiting = [run for run in plan.runs if run.name not in cells]
    tasks = [(run, folder.checkpoints(run) if folder else None) for run in waiting]
    if scheduler is not None and tasks:
        arriving = on_cluster(tasks, InputBundle.of(plan.read), scheduler, tell)
    elif workers == 0:
        arriving = ({at: Answer(attempt(*task))} for at, task in enumerate(tasks))
    else:
        arriving = _in_processes(tasks, workers or max(1, _cores() // plan.threads))
    with closing(arriving):
        for at, answer in (each for ended in arriving for each in ended.items()):
            run = waiting[at]
            outcome = answer.value or RunOutcome("crashed", error=str(answer.error))
            if folder is not None and outcome.results is not None:
                folder.save(run, outcome.results)
            if outcome.status in FAILURES or outcome.results is None:
                cells[run.name] = {
                    "status": outcome.status,
                    "error": outcome.error,
                    "warnings": in_one_cell(outcome.warnings),
                }
            else:
                cells[run.name] = figures_of(outcome.results.summary())
            tell(f"[{len(cells)}/{len(plan.runs)}] {_line(run, cells[run.name])}")
    table = tabulate(plan, cells)
    if folder is not None:
        page = render_comparison(plan, table).encode(errors="replace")
        folder.publish({TABLE: as_csv(table), REPORT: page})
    return table


def _in_processes(tasks: Sequence[Task], count: int) -> Answers:
    with closing(LocalProcesses(count)) as processes:
        yield from processes.answers(_attempt, tasks)


def _attempt(task: Task) -> RunOutcome:
    return attempt(*task)


def _settled(
    plan: Plan, folder: SweepFolder | None, tell: Callable[[str], None]
) -> dict[str, dict[str, Any]]:
    """The cells of the runs that need no solve: the invalid ones, and those finished before."""
    cells: dict[str, dict[str, Any]] = {}
    for run in plan.runs:
        if run.error:
            cells[run.name] = {"status": "invalid", "error": run.error}
            tell(_line(run, cells[run.name]))
        elif folder is not None:
            if summary := folder.finished(run, plan):
                cells[run.name] = figures_of(summary)
            else:
                folder.check(run)
    done = sum("objective" in each for each in cells.values())
    tell(f"Runs: {len(plan.runs)} in all, {done} done before, {len(plan.runs) - len(cells)} to do")
    return cells


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _line(run: Run, cells: Mapping[str, Any]) -> str:
    if "objective" not in cells:
        return f"{run.title}: {cells['status']}: {cells['error']}"
    gap = "" if cells["gap"] is None else f", gap {cells['gap']:.2%}"
    return f"{run.title}: {cells['status']}, cost {cells['objective']:,.2f}{gap}"
