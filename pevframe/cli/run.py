"""`pevframe run`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pevframe.cli.arguments import Assignments, Scheduler, Source, Strict, Variant, load_study
from pevframe.cli.progress import show_progress
from pevframe.cli.terminal import say
from pevframe.foundation.errors import InputError, refuse_warnings

if TYPE_CHECKING:
    from pevframe.study import Study


def run(
    source: Source,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The results folder. Default: results/NAME[-VARIANT]."),
    ] = None,
    variant: Variant = None,
    assignments: Assignments = None,
    build_only: Annotated[
        bool, typer.Option("--build-only", help="Stop once the solver holds the model.")
    ] = False,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the model, as .lp or .mps.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes for independent solves. Default: 1."),
    ] = None,
    scheduler: Scheduler = None,
    strict: Strict = False,
) -> None:
    """Solve a study, audit the answer and write the results.

    Ctrl-C during the search stops it and keeps the best schedule so far.

    Exit codes: 0 solved and audited; 2 bad input, or a warning under --strict; 3 infeasible or
    unbounded; 4 a limit was reached with no solution; 5 the audit failed.
    """
    if export is not None and export.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"--export {export}: the name must end in .lp or .mps.")
    with show_progress() as progress:
        study = load_study(source, variant, assignments)
        from pevframe.job import runner

        folder = out or default_folder(study)
        results = runner.run(
            study,
            out=folder,
            build_only=build_only,
            export=export,
            progress=progress,
            workers=workers,
            scheduler=scheduler,
        )
    say(str(results))
    if export is not None:
        say(f"Model: {export}")
    say(
        f"Summary: {folder / 'summary.json'}" if build_only else f"Report: {folder / 'report.html'}"
    )
    if strict:
        refuse_warnings(results.warnings)


def default_folder(study: "Study", *more: str | None) -> Path:
    """results/NAME[-VARIANT]."""
    return in_results("-".join(filter(None, (study.name, study.raw.variant_name, *more))))


def in_results(name: str) -> Path:
    """results/NAME, where no name can lead out of results/."""
    return Path("results") / (re.sub(r"[^\w.+-]+", "-", name)[:60].strip(".-") or "study")
