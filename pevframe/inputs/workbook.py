"""Reading one sheet of an Excel or OpenDocument workbook. No formula or macro is run."""

import io
import zipfile
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs import limits
from pevframe.inputs.archive import check_archive, with_errors_as_text
from pevframe.inputs.cells import Cells
from pevframe.inputs.column import Column, spell
from pevframe.inputs.header import split_top
from pevframe.inputs.sources import DataFile


def read_workbook(content: bytes, origin: str, file: DataFile, expect: Collection[str]) -> Cells:
    """The cells of the named sheet, or of the only one that holds data."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            check_archive(content, origin)
            content = with_errors_as_text(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _choose_sheet(book, origin, file.sheet)
        page = book.get_sheet_by_name(name)
        grid, top = page.to_python(), (page.start or (0, 0))[0]
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        RuntimeError,
        EOFError,
        ValueError,
    ) as error:
        raise InputError(
            f"{origin} cannot be read as a workbook ({error}). "
            "Save it again as .xlsx without a password, or as CSV."
        ) from None
    if len(book.sheet_names) > 1:
        origin = f"{origin}, sheet '{name}'"
    filled = [at for at, row in enumerate(grid) if row.count("") < len(row)]
    filled = filled[: max(0, len(filled) - file.footer)]
    head = [
        (at, [spell(cell) for cell in grid[at]]) for at in filled[: 2 * limits.ROWS_ABOVE_HEADER]
    ]
    head = [(at, row) for at, row in head if "".join(row).strip()]
    if not head:
        raise InputError(f"{origin} is empty. It needs a header, then rows.")
    at, header, title = split_top([row for _, row in head], file.header, expect, origin)
    first = head[at][0] + 1 if file.header is None else head[at][0]
    body = grid[first : filled[-1] + 1]
    columns = [Column.of([row[position] for row in body]) for position in range(len(header))]
    rows = top + first + 1 + np.arange(len(body))
    names = [each.strip() for each in header]
    return Cells(origin, names, rows, columns, "row", False, title=title)


def _choose_sheet(book: Any, origin: str, wanted: str | None) -> str:
    names = book.sheet_names
    if wanted is not None:
        for name in names:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise InputError(f"{origin} has no sheet '{wanted}'. {suggest(wanted, names)}")
    used = names if len(names) == 1 else [n for n in names if book.get_sheet_by_name(n).start]
    if len(used) > 1:
        raise InputError(
            f"{origin} has data in several sheets: {', '.join(used)}. "
            f"Name one, as in `sheet: {used[0]}` beside `file`.",
            remedy={"sheet": used[0]},
        )
    if not used:
        raise InputError(f"{origin} is empty. It needs a header, then rows.")
    return used[0]
