"""`pevframe init`."""

import os
import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from pevframe.bundled_cases import STUDY_FILE, bundled_cases
from pevframe.cli.terminal import say
from pevframe.errors import InputError, suggest

_NOT_PART_OF_A_CASE = {"__pycache__", "results"}


def init(
    case: Annotated[
        str, typer.Argument(metavar="CASE", help="A name from `pevframe cases`.")
    ] = "rts-ev",
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="Where to put it. Default: ./CASE.")
    ] = None,
) -> None:
    """Copy a bundled case, to edit as your own study."""
    cases = bundled_cases()
    if case not in cases:
        raise InputError(
            f"There is no bundled case '{case}'. {suggest(case, cases)} "
            "The usage is: pevframe init CASE DIR"
        )
    folder = folder or Path(case)
    files = [path.relative_to(cases[case]) for path in sorted(cases[case].rglob("*"))]
    files = [
        file
        for file in files
        if (cases[case] / file).is_file() and not _NOT_PART_OF_A_CASE & set(file.parts)
    ]
    if taken := [str(file) for file in files if os.path.lexists(folder / file)]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}. Nothing was written. "
            f"Choose another folder: pevframe init {case} DIR"
        )
    _copy(files, cases[case], folder)
    say(f"Copied {case} to {folder}. Edit {folder / STUDY_FILE}, then:")
    say(f"  pevframe run {shlex.quote(str(folder))}")


def _copy(files: list[Path], source: Path, folder: Path) -> None:
    """All of the files or none. The copies are writable even where the installation is not."""
    written: list[Path] = []
    try:
        for file in files:
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            with (source / file).open("rb") as original, (folder / file).open("xb") as copy:
                written.append(folder / file)
                shutil.copyfileobj(original, copy)
    except BaseException as error:
        for path in written:
            path.unlink()
        if isinstance(error, OSError):
            raise InputError(
                f"Cannot write to {folder} ({error.strerror}). Choose another folder."
            ) from error
        raise
