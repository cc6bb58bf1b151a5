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
        gaps = np.unique(np.concatenate([np.diff(rows.stamps) for rows in sets]))
        if len(gaps) == 1 and (np.abs(gaps[0] - lengths) <= MINUTE).all():
            return sets
        ends = _ends(cells, name, first.zone, np.arange(len(cells)))
    except CellError:
        return sets
    if not all(_are_own(ends[rows.order], rows.stamps) for rows in sets):
        return sets
    return [replace(rows, ends=_meeting(ends[rows.order], rows.stamps)) for rows in sets]


def _column_of_ends(cells: Cells, parts: TimeParts, home: str) -> str | None:
    """A column of full times that marks ends, on the clock of the column of starts."""
    if parts.date is None or parts.main != [parts.date] or parts.time_zone:
        return None
    clock = zone_in(cells.heading(parts.date), home)
    ends = (x for x in parts.others if x != parts.date and says_end(cells.heading(x)))
    return next((x for x in ends if zone_in(cells.heading(x), home) == clock), None)


def _ends(cells: Cells, name: str, zone: str, rows: np.ndarray) -> np.ndarray:
    """Nanoseconds in UTC, or -1 for none. One that comes twice is the later, and is cut later."""
    column = cells.time_column(name, zone)
    written = replace(column, cells=column.cells.take(rows)).written()
    if not (written.times.astype(np.int64)[~np.isnat(written.times)] % DAY).any():
        return np.full(len(rows), -1)  # a date alone may be the last day, or the one after it
    later = both_passes(written.times, zone)[1]
    local = np.where(np.isnat(later), first_moments(written.times, zone), later)
    ticks = np.where(written.absolute, written.times, local).astype(np.int64)
    return np.where(np.isnat(written.times), -1, ticks)


def _meeting(ends: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """An end such as 06:59 or 06:59:59 means the next row's start, or for the last row 07:00."""
    following = np.append(starts[1:], ends[-1] + -ends[-1] % (5 * MINUTE))
    return np.where((ends >= 0) & (following - ends <= MINUTE), following, ends)


def _are_own(ends: np.ndarray, starts: np.ndarray) -> bool:
    """False for the ends of something else, such as a contract, which reach over later rows."""
    given = ends >= 0
    reaches_over = (ends[:-1] > starts[1:] + MINUTE).sum()
    return bool(given.any() and (ends > starts)[given].all() and 2 * reaches_over < len(ends))
