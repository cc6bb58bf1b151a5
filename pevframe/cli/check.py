"""`pevframe check`."""

from pathlib import Path
from typing import TYPE_CHECKING

from pevframe.cli.arguments import Assignments, Source, Strict, Variant, load_study
from pevframe.cli.terminal import say, say_columns
from pevframe.foundation.errors import InputError, refuse_warnings, some_of

if TYPE_CHECKING:
    from pevframe.inputs import Reading
    from pevframe.study import Study


def check(
    source: Source, variant: Variant = None, assignments: Assignments = None, strict: Strict = False
) -> None:
    """Validate a study and its data without solving, and show how each file was read.

    Without --variant, the options of every variant and every sweep are validated too.
    """
    study = load_study(source, variant, assignments)

    from pevframe.inputs import reading
    from pevframe.job import Job
    from pevframe.sweep import plan_sweep

    try:
        with reading() as record:
            record.accounts = {}
            job = Job(study)
            case = job.case
    except InputError as error:
        _add_remedies(study, error)
        raise
    with reading():
        variants = study.variants if variant is None else []
        for name in variants:
            load_study(source, name, assignments).setup()
        sweeps = study.sweeps if variant is None else []
        for name in sweeps:
            for run in plan_sweep(study, name).runs:
                if run.error:
                    raise InputError(f"Sweep '{name}', at {run.title}: {run.error}")

    time = case.time
    start = time.label(time.index[0])
    rows = [
        ("time", f"{len(time)} steps of {time.hours:.4g} h from {start}"),
        ("plugins", ", ".join(job.setup.options)),
        *([("variants", ", ".join(variants))] if variants else []),
        *([("sweeps", ", ".join(sweeps))] if sweeps else []),
        *(("note", note) for note in case.notes if note not in case.warnings),
        *(("warning", warning) for warning in case.warnings),
    ]
    say(f"{study.name}{f' ({variant})' if variant else ''} is valid.")
    say_columns(rows, indent=2)
    _say_accounts(record)
    if strict:
        refuse_warnings(case.warnings)


def _say_accounts(record: "Reading") -> None:
    from pevframe.inputs.files import shown

    accounts = record.accounts or {}
    for (origin, what), lines in accounts.items():
        say(f"\n{origin}, for {what}" if what.startswith("plugins.") else f"\n{origin}")
        say_columns(lines, indent=2)
    told = {origin.partition(", sheet '")[0] for origin, _ in accounts}
    if others := [name for path in record.hashes if (name := shown(Path(path))) not in told]:
        say(f"\nRead by their plugins' own rules: {some_of(others[:20], len(others))}")


def _add_remedies(study: "Study", error: InputError) -> None:
    """Add to an error the study lines that would most likely read its file."""
    from pevframe.cli.remedies import study_lines, try_remedies
    from pevframe.inputs import reading

    with reading():
        tried = try_remedies(study, error)
    if not tried.sources:
        return
    outcome = "With them, the study is valid."
    if tried.error is not None:
        outcome = f"With them, it next stops at: {tried.error}"
    lines = "\n".join(f"  {line}" for line in study_lines(study, tried.sources))
    lead = "These lines would most likely read it. They are a guess, so check what they choose:"
    error.args = (f"{error}\n\n{lead}\n\n{lines}\n\n{outcome}",)
