"""The arguments by which several commands choose a study."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pevframe.study import Study

Source = Annotated[
    str,
    typer.Argument(
        metavar="STUDY",
        help="A study file or its folder, a bundled case, or data in a known format.",
    ),
]
Variant = Annotated[
    str | None, typer.Option("--variant", metavar="NAME", help="Apply one of the study's variants.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one value, as in --set solver.gap=0.01. May be repeated.",
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 2 if there is any warning.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use this dask.distributed scheduler's workers."),
]


def load_study(source: str, variant: str | None, assignments: list[str] | None) -> "Study":
    """The study with its variant applied, then each --set in turn."""
    from pevframe.study import Study, parse_assignment

    changes = [parse_assignment(text) for text in assignments or []]
    study = Study.load(source, variant=variant)
    for key, value in changes:
        study = study.changed({key: value})
    return study
