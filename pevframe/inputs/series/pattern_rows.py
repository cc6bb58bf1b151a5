"""The rows of a daily or weekly pattern, each with its offset in the day or week."""

from dataclasses import replace

import numpy as np

from pevframe.foundation.errors import InputError
from pevframe.inputs.cells import Cells
from pevframe.inputs.day_names import DAY_NAMES
from pevframe.inputs.files import note
from pevframe.inputs.header import says_end
from pevframe.inputs.long_table import refuse_shared_times
from pevframe.inputs.series.numbered import offsets_in_day
from pevframe.inputs.series.patterns import WEEK, Period, clock_offsets, split_weekdays
from pevframe.inputs.series.resample import DAY, MINUTE
from pevframe.inputs.series.rows import Rows
from pevframe.inputs.series.time_parts import TimeParts
from pevframe.inputs.series.value_columns import Wanted
from pevframe.inputs.zones import zone_in


def pattern_rows(sets: list[Rows], parts: TimeParts, home: str, wanted: Wanted) -> list[Rows]:
    """Rows that have times of day and no dates. Each value holds until the next row's time."""
    cells = sets[0].cells
    heading = parts.heading(cells)
    named = zone_in(heading, home)
    zone = cells.options.zone or (named and named.zone) or home
    period = Period(WEEK if parts.weekday else DAY, zone)
    days, starts, ends = _offsets(cells, parts)
    cells.refuse(np.isnan(starts), parts.main[-1], "needs a time of day")
    lengths = (ends - starts - 1) % DAY + 1
    placed = (_in_period(rows, period, days, starts, lengths, parts, wanted) for rows in sets)
    return [_told(rows, f"{heading}, in {zone}") for rows in placed]


def _in_period(
    rows: Rows,
    period: Period,
    days: list[list[int]] | None,
    starts: np.ndarray,
    lengths: np.ndarray,
    parts: TimeParts,
    wanted: Wanted,
) -> Rows:
    """One set of rows in order of their offsets. The arrays cover the whole table."""
    cells, order, options = rows.cells, rows.order, rows.cells.options
    if days is not None:
        starts = np.concatenate([starts[at] + np.array(days[at]) * DAY for at in order])
        order = np.repeat(order, [len(days[at]) for at in order])
        _refuse_missing_days(cells, starts, has_times=len(np.unique(starts // DAY)) < len(starts))
    else:
        starts = starts[order]
    stamps = starts.astype(np.int64)
    ends_days = (stamps % DAY == 0).sum() == (starts == DAY).sum() > 0 and days is None
    marks_end = bool(parts.clock) and (says_end(cells.heading(parts.clock or "")) or ends_days)
    if not (parts.hour or parts.interval) and options.time_marks:
        marks_end = options.time_marks == "end"
    by_time = np.argsort(stamps % period.length, kind="stable")
    order, stamps = order[by_time], stamps[by_time] % period.length
    _refuse_repeats(rows, order, stamps, parts, wanted)
    if marks_end:
        order = np.roll(order, -1)
    else:
        _refuse_gaps(cells, order, stamps, lengths[order], period)
    return replace(rows, order=order, stamps=stamps, zone=period.zone, period=period)


def as_pattern(rows: Rows) -> Rows:
    """Dated rows of one day or week, repeated on the local clock."""
    cells, name = rows.cells, rows.cells.options.repeat
    period = Period(WEEK if name == "week" else DAY, rows.zone)
    starts, ends = rows.bounds(period.length)
    lasts = int((ends - starts).sum())
    is_too_long = starts[-1] - starts[0] >= period.length
    if is_too_long or (lasts != period.length and not cells.options.hold):
        raise InputError(
            f"{cells.origin}: `repeat: {name}` needs the rows of one whole {name} without a change "
            f"of the clocks, and these last {lasts / DAY * 24:g} h. Keep one {name}."
        )
    offsets = period.offsets(starts)
    by_time = np.argsort(offsets, kind="stable")
    rows = replace(rows, order=rows.order[by_time], stamps=offsets[by_time], period=period)
    return _told(rows, rows.clock)


def _told(rows: Rows, clock: str) -> Rows:
    every = "day" if rows.period and rows.period.length == DAY else "week"
    note(f"{rows.cells.origin} repeats every {every}, on the clock of {rows.zone}.")
    return replace(rows, clock=f"{clock}, repeated every {every}")


def _offsets(
    cells: Cells, parts: TimeParts
) -> tuple[list[list[int]] | None, np.ndarray, np.ndarray]:
    """Each row's days of the week if it names any, its time of day, and its end or NaN."""
    days, clocks = split_weekdays(cells, parts.weekday) if parts.weekday else (None, None)
    unknown = np.full(len(cells), np.nan)
    if parts.hour or parts.interval:
        starts, length = offsets_in_day(cells, parts)
        cells.refuse(starts >= DAY, parts.main[-1], "lies beyond the day")
        return days, starts, unknown if cells.options.hold or not length else starts + length
    name = parts.clock or parts.weekday or ""
    with cells.blaming(name):
        starts, ends = clock_offsets(cells.column(name) if parts.clock or not clocks else clocks)
    for other in parts.others:
        if other != name and says_end(other):
            with cells.blaming(other):
                ends = clock_offsets(cells.column(other))[0]
    return days, starts if parts.clock else np.nan_to_num(starts), ends


def _refuse_missing_days(cells: Cells, starts: np.ndarray, *, has_times: bool) -> None:
    missing = np.setdiff1d(np.arange(7), starts // DAY % 7)
    if len(missing) and has_times and not cells.options.hold:
        raise InputError(
            f"{cells.origin} has no row for {DAY_NAMES[int(missing[0])]}. Add one, or set `hold: "
            "true` beside `file` if the last value before it holds on."
        )


def _refuse_repeats(
    rows: Rows, order: np.ndarray, stamps: np.ndarray, parts: TimeParts, wanted: Wanted
) -> None:
    cells, repeats = rows.cells, np.flatnonzero(stamps[1:] == stamps[:-1])
    if not len(repeats):
        return
    keys = -1 - np.arange(len(cells))
    keys[order] = stamps
    may_spread = not wanted.one_column and not cells.options.spread
    refuse_shared_times(cells, keys, {*parts.all, *rows.headers}, may_spread=may_spread)
    earlier, later = order[repeats[0]], order[repeats[0] + 1]
    cells.refuse(
        np.arange(len(cells)) == later,
        parts.main[-1],
        f"repeats the time of {cells.counted_in} {cells.rows[earlier]}. Without dates the rows are "
        "one day or week, which repeats. Keep one row for each time, or add the dates",
    )


def _refuse_gaps(
    cells: Cells, order: np.ndarray, stamps: np.ndarray, lengths: np.ndarray, period: Period
) -> None:
    """Rows that give their ends must meet. An end may be the minute before, as in 06:59."""
    gaps = np.diff(stamps, append=stamps[0] + period.length) - lengths
    for at in np.flatnonzero((gaps < 0) | (gaps > MINUTE))[:1]:
        end = period.label(int(stamps[at] + lengths[at]) % period.length)
        following = period.label(int(stamps[(at + 1) % len(stamps)]))
        raise InputError(
            f"{cells.where(order[at])} ends at {end}, and the next row starts at {following}. "
            "Make the rows meet, so that each time has one value."
        )
