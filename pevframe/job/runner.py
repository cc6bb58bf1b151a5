"""A study in one call."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pevframe.foundation.errors import AuditError, InfeasibleError, LimitError, refuse_warnings
from pevframe.foundation.progress import Progress
from pevframe.inputs import reading
from pevframe.job.job import Job
from pevframe.results import Results, store
from pevframe.results.checkpoints import Checkpoints
from pevframe.solve.export import check_export
from pevframe.study import Study


def run(
    study: "Study | str | PathLike[str] | Mapping[str, Any]",
    *,
    variant: str | None = None,
    changes: Mapping[str, Any] | None = None,
    out: "str | PathLike[str] | None" = None,
    build_only: bool = False,
    export: "str | PathLike[str] | None" = None,
    progress: Callable[[Progress], None] | None = None,
    strict: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Results:
    """Solve and audit a study: a file, a bundled case's name, a mapping or a `Study`.

    `out` is a folder for the results, which is written for a failed audit too, marked so.
    `export` is an .lp or .mps file for the model as last solved, feasible or not.
    With `strict`, a warning raises InputError, once the results are written.
    Independent solves, such as a backtest's days, go to so many local processes as `workers`, or
    to the Dask cluster whose address is `scheduler`. By default this process does them.
    """
    if out is not None:
        store.check_destination(out)
    if export is not None:
        check_export(Path(export))
    with reading():
        job = Job(
            study,
            variant=variant,
            changes=changes,
            progress=progress,
            workers=workers,
            scheduler=scheduler,
        )
        checkpoints = None if out is None or build_only else Checkpoints.beside(Path(out))
        job.checkpoints = checkpoints
        try:
            results = job.build() if build_only else job.run()
        except (AuditError, InfeasibleError, LimitError) as error:
            if export is not None:
                job.export(export)
            if out is not None and isinstance(error, AuditError):
                job.stamped(error.results).save(out)
            raise
        if out is not None:
            results.save(out)
        if checkpoints is not None:
            checkpoints.clear()
        if export is not None:
            job.export(export)
    if strict:
        refuse_warnings(results.warnings)
    return results
