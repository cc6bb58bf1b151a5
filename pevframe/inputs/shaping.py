"""From the cells as written to those that a study reads: its rows, and its names for columns."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pevframe.foundation.errors import InputError
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column, matches, no_value
from pevframe.inputs.dates import holds_dates
from pevframe.inputs.files import note, warn
from pevframe.inputs.header import fold
from pevframe.inputs.layouts import recognise
from pevframe.inputs.long_table import select_rows
from pevframe.inputs.numbers import are_numbers
from pevframe.inputs.options import Layout
from pevframe.inputs.units import unit_in

_FIGURES = re.compile(r"^[+-]?[.,]?\d|\d\d")


def tidied(cells: Cells) -> Cells:
    """Without empty rows, columns that have no name, and a row of units under the header.

    The first column needs no name, as it may be the index of a DataFrame.
    """
    names: list[str] = []
    columns: list[Column] = []
    for position, (name, column) in enumerate(zip(cells.names, cells.columns, strict=True)):
        if name or (not names and not column.empty.all()):
            names.append(" ".join(name.split()) if "\n" in name else name)
            columns.append(column)
        elif not column.empty.all():
            _tell_of_unnamed(cells, position)
    cells = replace(cells, names=names, columns=columns)
    empty = np.ones(len(cells), dtype=bool)
    for column in columns:
        empty &= column.empty
        if not empty.any():
            break
    return _without_units_row(cells.take(~empty) if empty.any() else cells)


def shaped(cells: Cells, layouts: Mapping[str, Layout]) -> Cells:
    """With the options of its layout, the rows of `where`, and the names of `columns`."""
    options, layout = recognise(cells, layouts, cells.options)
    cells = replace(cells, options=options, layout=layout, rows_in_file=len(cells))
    where = {options.columns.get(name, name): value for name, value in options.where.items()}
    cells = select_rows(cells, where)
    if not options.columns and not options.ignore:
        return cells
    ignored = {cells.header(name) for name in options.ignore}
    written = {ours: cells.header(theirs) for ours, theirs in options.columns.items()}
    ours = {theirs: name for name, theirs in written.items()}
    taken = set(map(fold, written))
    kept = [
        (ours.get(name, name), column)
        for name, column in zip(cells.names, cells.columns, strict=True)
        if name in ours or (name not in ignored and fold(name) not in taken)
    ]
    kept += [
        (name, cells.column(theirs)) for name, theirs in written.items() if ours[theirs] != name
    ]
    names, columns = [name for name, _ in kept], [column for _, column in kept]
    subheads = {name: cells.subheads.get(written.get(name, name), "") for name in names}
    return replace(cells, names=names, columns=columns, written=written, subheads=subheads)


def _tell_of_unnamed(cells: Cells, position: int) -> None:
    column = cells.columns[position]
    at = int(column.empty.argmin())
    found = f"{cells.where(at)}: '{brief(column.cell(at))}' is in column {position + 1}"
    if not are_numbers(column.sample()).any():
        note(f"{found}, which has no header and is left out.")
        return
    before = cells.columns[position - 1]
    both = (each.take(~column.empty).text for each in (before, column))
    if cells.counted_in == "line" and cells.names[position - 1] and cells.is_comma_separated:
        whole, decimals = both
        if matches(whole, r"-?\d+").all() and matches(decimals, r"\d+").all():
            raise InputError(
                f"{found}, which has no header. If these are the decimals of the cell before, "
                "put quotes around each number. If not, name the column or clear it."
            )
    warn(f"{found}, which has no header. Its numbers are left out. Name the column, or clear it.")


def _without_units_row(cells: Cells) -> Cells:
    """A first row is one of units if it has no figure, and a unit above numbers or dates.

    One of dashes alone says that no column has a unit.
    """
    if len(cells) < 2 or cells.is_verbatim:
        return cells
    first = [column.cell(0) for column in cells.columns]
    if len(first) > 1 and set(first) <= {"", "-", "[-]", "(-)"}:
        return cells.take(np.arange(len(cells)) > 0)
    if any(_FIGURES.search(re.sub(r"(?i)(utc|gmt) ?[+-][\d:]+|/100", "", x)) for x in first):
        return cells
    rest = np.arange(1, min(len(cells), 50))
    has_unit = np.array([unit_in(f"({cell})") is not None for cell in first])
    has_unit &= ~no_value(pa.array(first))  # "n/a" is no price for each ampere
    has_clock = [
        re.search(r"(?i)utc|gmt|yyyy|hh:mm|date|time|datum|zeit", cell) is not None
        for cell in first
    ]
    for column, is_unit, is_clock in zip(cells.columns, has_unit, has_clock, strict=True):
        below = column.take(rest).sample() if is_unit or is_clock else None
        if below and (are_numbers(below).all() if is_unit else holds_dates(below)):
            cells = cells.take(np.arange(len(cells)) > 0)
            return replace(cells, subheads=dict(zip(cells.names, first, strict=True)))
    return cells
