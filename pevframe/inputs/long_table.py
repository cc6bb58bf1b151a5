"""Tables that hold several zones, nodes or kinds of value: choosing and telling apart rows."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pevframe.foundation.errors import InputError, some_of, suggest
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column, as_names
from pevframe.inputs.header import loosely, pattern_of
from pevframe.inputs.numbers import are_numbers

_VALUES_LISTED = 12
_ROWS_COMPARED = 50_000


def rows_with(column: Column, wanted: str | list[str]) -> np.ndarray:
    """Which cells hold one of the values, in any letter case. 1, 01 and 1.0 are one value."""
    coded = column.text.dictionary_encode()
    cells = coded.dictionary.to_pylist()
    found = np.zeros(len(cells), dtype=bool)
    for value in [wanted] if isinstance(wanted, str) else wanted:
        fits = np.array([cell == value for cell in cells], dtype=bool)
        if "*" in value and not fits.any():
            fits[:] = [pattern_of(value).match(loosely(cell)) is not None for cell in cells]
        elif not fits.any():
            fits[:] = [_plain(cell) == _plain(value) for cell in cells]
        found |= fits
    return found[coded.indices.to_numpy()]


def select_rows(cells: Cells, where: Mapping[str, str | list[str]]) -> Cells:
    """The rows that meet every condition."""
    for name, wanted in where.items():
        column = cells.column(name)
        keep = rows_with(column, wanted)
        if len(cells) and not keep.any():
            values = [brief(each) for each in pc.unique(column.text)[:1000].to_pylist()]
            asked = wanted if isinstance(wanted, str) else " or ".join(wanted)
            raise InputError(
                f"{cells.origin}: `where` keeps no row, as none has '{brief(asked)}' in the column "
                f"'{brief(cells.header(name))}'. {suggest(asked, values)}"
            )
        cells = cells if keep.all() else cells.take(keep)
    return cells


def groups_of(cells: Cells, name: str) -> tuple[np.ndarray, list[str]]:
    """For each row the position of its value in a column, and those values in order of use."""
    column = cells.column(name)
    cells.refuse(column.empty, name, "needs a name, since `spread` makes a column of it")
    coded = as_names(column.text).dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def refuse_shared_times(
    cells: Cells,
    keys: np.ndarray,
    taken: Collection[str],
    *,
    may_spread: bool,
    are_days: bool = False,
) -> None:
    """If a column tells apart the rows that share one of `keys`, raise an InputError that names it.

    `taken` holds the columns of times and values, which cannot be that column. If the keys
    `are_days`, a column of numbers may count the day's intervals.
    """
    shared = pd.Series(keys).duplicated(keep=False).to_numpy()
    rows = np.flatnonzero(shared)[np.argsort(keys[shared], kind="stable")][:_ROWS_COMPARED]
    moments = pd.factorize(keys[rows])[0].astype(np.int64)
    words, numbers, uses = {}, {}, Counter(cells.names)
    for name in cells.names if len(rows) else ():
        is_of_time = re.fullmatch(r"(?i)am\W?pm|time|zeit|uhrzeit", name)
        if name not in taken and not is_of_time and uses[name] == 1:
            column = cells.column(name).take(rows)
            codes = column.text.dictionary_encode().indices.to_numpy()
            parted = len(np.unique(moments * len(rows) + codes)) - (moments.max() + 1)
            if parted and not are_numbers(column).all():
                words[name] = parted
            elif parted and shared.mean() > 0.5 and codes.max() < np.bincount(moments).max():
                numbers[name] = parted  # names come back at every time, as measurements seldom do
    if not (found := words or numbers):
        return
    name = next(each for each, parted in found.items() if 2 * parted >= max(found.values()))
    header = cells.written.get(name, name)
    names_places = re.search(r"(?i)id$|node|bus|zone", header)
    if are_days and not (words or names_places) and cells.numbers(name).min() <= 1:
        raise InputError(
            f"{cells.where(rows[1])} has the date of {cells.counted_in} {cells.rows[rows[0]]}. If "
            f"'{brief(header)}' numbers the day's hours or intervals, name it under `columns` as "
            "`hour_ending`, `hour_beginning` or `interval`. If it names elements, choose one with "
            "`where` beside `file`.",
            remedy={"columns": {"interval" if cells.numbers(name).min() else "hour": header}},
        )
    values = pc.unique(cells.column(name).text)
    listed = [brief(each) for each in values[:_VALUES_LISTED].to_pylist()]
    spread = f", or `spread: {brief(header)}` for a column of each" if may_spread else ""
    raise InputError(
        f"{cells.where(rows[1])} has the time of {cells.counted_in} {cells.rows[rows[0]]}. The "
        f"column '{brief(header)}' tells such rows apart, with the values "
        f"{some_of(listed, len(values))}. Set `where: {{{brief(header)}: {listed[0]}}}` beside "
        f"`file` to keep one{spread}.",
        remedy={"spread": header} if may_spread else {"where": {header: values[0].as_py()}},
    )


def _plain(cell: str) -> str | float:
    if cell[:1].isdigit():
        with suppress(ValueError):
            return float(cell)
    return " ".join(cell.casefold().split())
