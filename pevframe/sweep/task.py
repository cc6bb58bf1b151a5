"""One run, as any worker carries it out. It raises nothing but an interrupt."""

import gc
from dataclasses import dataclass

from pevframe.foundation.errors import (
    AuditError,
    InfeasibleError,
    InputError,
    LimitError,
    PevframeError,
)
from pevframe.foundation.jsonable import hash_of
from pevframe.inputs import reading
from pevframe.job import Job
from pevframe.results import Results
from pevframe.results.checkpoints import Checkpoints
from pevframe.sweep.plan import Run

FAILURES: dict[str, type[PevframeError]] = {
    "invalid": InputError,
    "infeasible": InfeasibleError,
    "no solution": LimitError,
    "audit failed": AuditError,
    "crashed": PevframeError,
}
"""The statuses of runs that failed."""
_LARGE_NONZEROS = 10_000

Task = tuple[Run, Checkpoints | None]


@dataclass(frozen=True)
class RunOutcome:
    """How a run ended. One whose audit failed has results too, for inspection."""

    status: str
    results: Results | None = None
    error: str = ""
    warnings: tuple[str, ...] = ()
    """Those of a run that failed."""


def attempt(run: Run, checkpoints: Checkpoints | None) -> RunOutcome:
    """Solve and audit the run's study."""
    assert run.study is not None
    job = None
    try:
        with reading():
            job = Job(run.study)
            job.case  # noqa: B018 (reading it records the inputs' hashes)
            # Without the paths, which differ from one worker to the next.
            job.fingerprint = hash_of([run.key, sorted(job.input_hashes.values())])
            job.checkpoints = checkpoints
            results = job.run()
        outcome = RunOutcome(results.status, results)
    except PevframeError as error:
        status = next(name for name, kind in FAILURES.items() if isinstance(error, kind))
        found = getattr(error, "results", None)
        stamped = job.stamped(found) if job and found else None
        outcome = RunOutcome(status, stamped, str(error), error.warnings)
    except Exception as error:
        outcome = RunOutcome("crashed", error=f"{type(error).__name__}: {error}")
    if job is not None and job.interrupted:
        raise KeyboardInterrupt  # a schedule that was cut short must not pass as finished
    del job
    if outcome.results is None or outcome.results.size.get("nonzeros", 0) > _LARGE_NONZEROS:
        gc.collect()  # a model is a web of cycles, whose arrays the collector does not count
    return outcome
