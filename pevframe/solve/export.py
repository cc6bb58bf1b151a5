"""The model as an LP or MPS file, with its constant cost and with readable names."""

import os
import shutil
import tempfile
from pathlib import Path

import highspy

from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import InputError
from pevframe.model import Matrix
from pevframe.solve.export_names import names_of
from pevframe.solve.highs import HighsSession
from pevframe.study import SolverOptions

_MARKS = {".lp": b"\\ Written by pevframe\n", ".mps": b"* Written by pevframe\n"}


def check_export(path: Path) -> None:
    """Refuse a name of another kind, and a file that we did not write."""
    mark = _MARKS.get(path.suffix.lower())
    if mark is None:
        raise InputError(f"Cannot export to {path}: the name must end in .lp or .mps.")
    if os.path.lexists(path):
        ours = path.is_file() and not path.is_symlink()
        if ours:
            with path.open("rb") as file:
                ours = file.read(len(mark)) == mark
        if not ours:
            raise InputError(f"{path} exists, and pevframe did not write it. Choose another name.")


def export(matrix: Matrix, time: TimeAxis, path: Path) -> None:
    """Write the file, whole or not at all."""
    check_export(path)
    session = HighsSession(SolverOptions())
    session.load(matrix)
    lp = session.highs.getLp()
    lp.col_names_, lp.row_names_ = names_of(matrix.columns, time), names_of(matrix.rows, time)
    session.highs.passModel(lp)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        plain, marked = Path(folder, f"model{path.suffix.lower()}"), Path(folder, "marked")
        if session.highs.writeModel(str(plain)) == highspy.HighsStatus.kError:
            raise InputError(f"{path} could not be written.")
        with plain.open("rb") as source, marked.open("wb") as target:
            target.write(_MARKS[path.suffix.lower()])
            shutil.copyfileobj(source, target)
        marked.replace(path)
