"""Bringing a series' table into the usual shape: one column of dates, and a row for each time."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.inputs.cells import Cells
from pevframe.inputs.column import Column, matches
from pevframe.inputs.dates import holds_dates
from pevframe.inputs.header import looks_like_date
from pevframe.inputs.series.patterns import days_in

_DATE_PARTS = (
    ("year", "jahr", "année", "año"),
    ("month", "monat", "mois", "mes"),
    ("day", "tag", "jour", "día", "dia"),
)
_HOUR_ACROSS = re.compile(r"(?i)(?:(he|hour ?ending)|hour|hr|h)?[ _]?(\d\d?[abx*]?)")
_CLOCK_ACROSS = re.compile(r"\d\d?:\d\d(?::00)?(?: ?[-\u2013] ?\d\d?:\d\d(?::00)?)?")
_FEWEST_HOURS = 23


def with_one_date(cells: Cells) -> Cells:
    """With a column `date` in place of those of year, month and day."""
    found = [cells.find(*names) for names in _DATE_PARTS]
    parts = [name for name in found if name]
    if len(parts) < len(found) or cells.find("date"):
        return cells
    dash = pa.scalar("-", pa.large_string())
    dates = Column(pc.binary_join_element_wise(*(cells.column(x).text for x in parts), dash))
    if not holds_dates(dates):
        return cells
    kept = [at for at, name in enumerate(cells.names) if name not in parts]
    names, columns = [cells.names[at] for at in kept], [cells.columns[at] for at in kept]
    written = {**cells.written, "date": ", ".join(parts)}
    return replace(cells, names=["date", *names], columns=[dates, *columns], written=written)


def with_hours_down(cells: Cells, *, takes_one: bool) -> Cells:
    """A table with a row for each day and a column for each hour, with a row for each hour.

    Headers that are plain numbers may be buses, so they count only if the option `takes_one`. A
    report of one day may give its date in the title.
    """
    hours = {x: found for x in cells.names if (found := _HOUR_ACROSS.fullmatch(x))}
    across = [name for name in cells.names if _CLOCK_ACROSS.fullmatch(name)]
    part, labels = "time", across
    if len(across) < _FEWEST_HOURS:
        across, labels = list(hours), [found[2] for found in hours.values()]
        part = "hour_ending" if all(found[1] for found in hours.values()) else "hour"
        is_named = all(name[:2].lower() in ("he", "ho", "hr") for name in across)
        if not _FEWEST_HOURS <= len(across) <= 25 or not (is_named or takes_one):
            return cells
    others = [name for name in cells.names if name not in across]
    is_dated = any(holds_dates(cells.column(name)) for name in others)
    titled = set() if is_dated else set(filter(_is_date, re.split(r"[\t\n]", cells.title)[:500]))
    if cells.options.column or not (is_dated or len(titled) == 1):
        return cells
    cells = _stacked(cells, across, part, labels)
    # A column for the hour that comes twice, such as 3B, is empty on all other days.
    is_spare = matches(cells.column(part).text, r"(?i)\d+[bx*]") & cells.column("value").empty
    cells = cells.take(~is_spare) if is_spare.any() else cells
    for date in titled:
        dates = Column.of([date]).take(np.zeros(len(cells), dtype=np.int64))
        cells = replace(cells, names=["date", *cells.names], columns=[dates, *cells.columns])
    return cells


def with_days_down(cells: Cells) -> Cells:
    """A pattern with a column for each day or kind of day, with a row for each day and time."""
    if not 3 <= len(cells.names) <= 9 or cells.options.column:
        return cells
    across = [name for name in cells.names if days_in(name)]
    is_week = sorted(day for name in across for day in days_in(name)) == list(range(7))
    if not is_week or len(across) < 2 or any(map(holds_dates, cells.columns)):
        return cells
    return _stacked(cells, across, "day", across)


def _stacked(cells: Cells, across: list[str], part: str, labels: list[str]) -> Cells:
    """The columns `across` as one column `value`, and their `labels` in a column `part`."""
    row, position = np.divmod(np.arange(len(cells) * len(across)), len(across))
    stacked = [cells.column(name) for name in across]
    numbers = [np.full(len(cells), np.nan) if x.numbers is None else x.numbers for x in stacked]
    values = Column(pa.concat_arrays([x.text for x in stacked]), np.concatenate(numbers))
    long = {name: cells.column(name).take(row) for name in cells.names if name not in across}
    long[part] = Column(pa.array(labels, pa.large_string())).take(position)
    long["value"] = values.take(position * len(cells) + row)
    span = f"{across[0]} \u2026 {across[-1]}"
    return replace(
        cells,
        names=list(long),
        columns=list(long.values()),
        rows=cells.rows[row],
        written={**cells.written, "value": span},
        options=cells.options.model_copy(update={"column": "value"}),
        rows_in_file=cells.rows_in_file * len(across),
    )


def _is_date(cell: str) -> bool:
    return looks_like_date(cell) and holds_dates(Column.of([cell]))
