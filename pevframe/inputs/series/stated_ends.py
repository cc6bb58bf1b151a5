"""The ends of rows that give both ends of their interval, as a tariff's `from` and `to` do."""

from dataclasses import replace

import numpy as np

from pevframe.inputs.cells import Cells
from pevframe.inputs.column import CellError
from pevframe.inputs.header import says_end
from pevframe.inputs.local_time import both_passes, first_moments
from pevframe.inputs.series.resample import DAY, MINUTE
from pevframe.inputs.series.rows import Rows
from pevframe.inputs.series.time_parts import TimeParts
from pevframe.inputs.zones import zone_in

_ROWS_TRIED = 50


def with_stated_ends(sets: list[Rows], parts: TimeParts, home: str) -> list[Rows]:
    """The rows with the ends that the file gives them, unless their spacing says the same."""
    first, cells = sets[0], sets[0].cells
    name = _column_of_ends(cells, parts, home)
    if name is None or first.marks_end or first.length or cells.options.hold:
        return sets
    try:
        tried = first.order[:_ROWS_TRIED]
        lengths = _ends(cells, name, first.zone, tried) - first.stamps[: len(tried)]
        is_even = all((np.diff(rows.stamps) == lengths[0]).all() for rows in sets)
        if is_even and len(first.order) > 1 and (lengths == lengths[0]).all():
            return sets
        ends = _ends(cells, name, first.zone, np.arange(len(cells)))
    except CellError:
        return sets
    is_of_rows = all(_are_own(ends[rows.order], rows.stamps) for rows in sets)
    return [replace(rows, ends=ends[rows.order]) for rows in sets] if is_of_rows else sets


def _column_of_ends(cells: Cells, parts: TimeParts, home: str) -> str | None:
    """A column of full times that marks ends, on the clock of the column of starts."""
    if parts.date is None or parts.main != [parts.date]:
        return None
    clock = zone_in(cells.heading(parts.date), home)
    ends = (x for x in parts.others if x != parts.date and says_end(cells.heading(x)))
    return next((x for x in ends if zone_in(cells.heading(x), home) == clock), None)


def _ends(cells: Cells, name: str, zone: str, rows: np.ndarray) -> np.ndarray:
    """Nanoseconds in UTC, or -1 for none. One that comes twice is the later, and is cut later."""
    column = cells.time_column(name, zone)
    written = replace(column, cells=column.cells.take(rows)).written()
    later = both_passes(written.times, zone)[1]
    local = np.where(np.isnat(later), first_moments(written.times, zone), later)
    ticks = np.where(written.absolute, written.times, local).astype(np.int64)
    if not (written.times.astype(np.int64)[~np.isnat(written.times)] % DAY).any():
        return np.full(len(rows), -1)  # a date alone may be the last day, or the one after it
    # An interval may be written to close at 06:59 or 06:59:59.
    closes_early = -ticks % (5 * MINUTE)
    ticks = ticks + np.where(closes_early <= MINUTE, closes_early, 0)
    return np.where(np.isnat(written.times), -1, ticks)


def _are_own(ends: np.ndarray, starts: np.ndarray) -> bool:
    """False for the ends of something else, such as a contract, which reach over later rows."""
    given = ends >= 0
    reaches_over = (ends[:-1] > starts[1:]).sum()
    return bool(given.any() and (ends > starts)[given].all() and 2 * reaches_over < len(ends))
