"""`pevframe sweep`."""

import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pevframe.cli.arguments import Assignments, Scheduler, Source, Strict, Variant, load_study
from pevframe.cli.run import default_folder
from pevframe.cli.terminal import say, say_columns
from pevframe.foundation.errors import InputError, refuse_warnings

if TYPE_CHECKING:
    import pandas as pd

_MAX_ROWS = 60


def sweep(
    source: Source,
    name: Annotated[
        str | None, typer.Argument(metavar="[SWEEP]", help="One of the study's named sweeps.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="An axis: a dotted key and its values, or variant=A,B. May be repeated.",
        ),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(metavar="AXIS=VALUE", help="Count savings against the runs with this value."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The sweep's folder. Default: results/NAME-sweep[-SWEEP]."
        ),
    ] = None,
    variant: Variant = None,
    assignments: Assignments = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes. Default: as many as the cores allow."),
    ] = None,
    scheduler: Scheduler = None,
    strict: Strict = False,
) -> None:
    """Run a grid of changes to a study, or else all of its variants, and compare them.

    The same command resumes a sweep that was stopped. One failed run does not stop the rest; the
    exit code is then that which `pevframe run` gives for the first failure.
    """
    study = load_study(source, variant, None)
    folder = out or default_folder(study, "sweep", name)

    from pevframe.study import parse_assignment
    from pevframe.sweep import run_sweep
    from pevframe.sweep.table import warnings_by_run
    from pevframe.sweep.task import FAILURES

    started = time.monotonic()
    table = run_sweep(
        study,
        name,
        grid=_pairs("--grid", grid, listed=True),
        changes=dict(map(parse_assignment, assignments or [])),
        baseline=_pairs("--baseline", baseline, listed=False),
        out=folder,
        workers=workers,
        scheduler=scheduler,
        progress=lambda line: say(f"{time.monotonic() - started:6.1f} s  {line}", error=True),
    )
    _show(table)
    warnings = warnings_by_run(table)
    for warning in warnings:
        say(f"Warning: {warning}")
    say(f"Table: {folder / 'table.csv'}\nReport: {folder / 'report.html'}")
    failed = table[table["status"].isin(FAILURES)]
    if len(failed):
        status, error = failed.iloc[0][["status", "error"]]
        raise FAILURES[status](f"{len(failed)} of {len(table)} runs failed. The first: {error}")
    if strict:
        refuse_warnings(warnings)


def _pairs(flag: str, texts: list[str] | None, *, listed: bool) -> dict[str, Any]:
    from pevframe.study.yaml_text import parse_yaml

    pairs = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            example = "plugins.load.scale=0.9,1,1.1" if listed else "variant=base"
            raise InputError(f"{flag} {text}: write it as in {flag} {example}")
        if key in pairs:
            raise InputError(f"{flag} {key} is given twice. Keep one.")
        if listed and not re.fullmatch(r"\[[^\[\]]*\]|\[\s*\[.*\]\s*\]", value):
            value = f"[{value}]"
        pairs[key] = parse_yaml(value, f"{flag} {key}")[0]
    return pairs


def _show(table: "pd.DataFrame") -> None:
    table = table.assign(warnings=table["warnings"].dropna().map(str.splitlines).map(len))
    forms = {
        "objective": "{:,.2f}",
        "gap": "{:.2%}",
        "saving": "{:z,.2f}",
        "saving_share": "{:z.2%}",
        **({"warnings": "{:.0f}"} if table["warnings"].any() else {}),
    }
    columns = [
        *table.columns[: table.columns.get_loc("status") + 1],
        *filter(table.__contains__, forms),
    ]
    rows = [
        [forms.get(c, "{}").format(value) if value == value else "" for c, value in row.items()]
        for _, row in table[columns].head(_MAX_ROWS).iterrows()
    ]
    say_columns([columns, *rows])
    if len(table) > _MAX_ROWS:
        say(f"and {len(table) - _MAX_ROWS} more")
