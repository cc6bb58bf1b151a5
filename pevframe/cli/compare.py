"""`pevframe compare`."""

from pathlib import Path
from typing import Annotated

import typer

from pevframe.cli.run import in_results
from pevframe.cli.terminal import say


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="The results folder of one run.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="The results folder of another.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="An .html file, or a folder for report.html. Default: results/A-vs-B.html.",
        ),
    ] = None,
) -> None:
    """Show what differs between two runs, and write a report. Differences are B less A."""
    from pevframe import comparison

    compared = comparison.compare(a, b)
    say(str(compared))
    default = in_results(f"{a.resolve().name[:28]}-vs-{b.resolve().name[:28]}")
    say(f"\nReport: {compared.save(out or f'{default}.html')}")
