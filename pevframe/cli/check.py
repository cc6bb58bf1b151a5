"""`pevframe check`."""

from pevframe.cli.arguments import Assignments, Source, Variant, load_study
from pevframe.cli.terminal import say, say_columns


def check(source: Source, variant: Variant = None, assignments: Assignments = None) -> None:
    """Validate a study and its data without solving.

    Without --variant, the options of every variant are validated too.
    """
    study = load_study(source, variant, assignments)

    from pevframe.job import Job
    from pevframe.inputs import reading

    with reading():
        job = Job(study)
        case = job.case
        variants = study.variants if variant is None else []
        for name in variants:
            load_study(source, name, assignments).setup()

    time = case.time
    start = time.label(time.index[0])
    rows = [
        ("time", f"{len(time)} steps of {time.hours:.4g} h from {start}"),
        ("plugins", ", ".join(job.setup.options)),
        *([("variants", ", ".join(variants))] if variants else []),
        *(("note", note) for note in case.notes),
    ]
    say(f"{study.name}{f' ({variant})' if variant else ''} is valid.")
    say_columns(rows, indent=2)
