"""Giving each row of a series its time, from whatever columns hold it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pevframe.foundation.errors import InputError
from pevframe.inputs import limits
from pevframe.inputs.accounts import conditions
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import CellError, Column, no_value, truths
from pevframe.inputs.column_units import check_names
from pevframe.inputs.dates import CLOCK, WrittenTimes
from pevframe.inputs.files import note
from pevframe.inputs.header import says_end, says_start
from pevframe.inputs.layouts import built_in
from pevframe.inputs.loading import cells_of_frame, load_cells
from pevframe.inputs.local_time import in_own_zones, on_clock, to_utc
from pevframe.inputs.long_table import groups_of, refuse_shared_times
from pevframe.inputs.series.numbered import numbered_times
from pevframe.inputs.series.pattern_rows import as_pattern, pattern_rows
from pevframe.inputs.series.resample import DAY, HOUR, SECOND, stated_length
from pevframe.inputs.series.reshape import with_days_down, with_hours_down, with_one_date
from pevframe.inputs.series.rows import Rows
from pevframe.inputs.series.stated_ends import with_stated_ends
from pevframe.inputs.series.stray_columns import check_columns
from pevframe.inputs.series.time_parts import EXPECTED, TimeParts, find_time_parts
from pevframe.inputs.series.value_columns import Wanted, numbers_of, value_columns
from pevframe.inputs.sources import DataFile, is_verbatim
from pevframe.inputs.time_column import clock_in_words

_ENDS_IN_TITLE = re.compile(
    r"(?i)end of (each|the) (interval|period|hour)\b|\b(hours?|interval|period)[- ]ending(?!\W*\d)"
)


@dataclass(frozen=True)
class _Clock:
    """The rows' times before their zone is applied."""

    written: WrittenTimes
    zone: str
    cells: Column
    """What to quote of each row in a message."""
    marks_end: bool = False
    length: int | None = None


def timed_rows(source: Any, home: str, wanted: Wanted) -> list[Rows]:
    """The rows of a source that has times: one set of them, or one for each value of `spread`."""
    if is_verbatim(source) and _is_values_by_time(source):
        cells = cells_of_frame(source.rename_axis(None), wanted.what)
        parts = find_time_parts(replace(cells, names=[""], columns=cells.columns[:1]), home)
        return _dated_rows(cells, parts, cells.names[1:], None, [], home, wanted)
    cells = _cells_of(source, wanted)
    parts = find_time_parts(cells, home)
    headers = value_columns(cells, parts.all, wanted)
    spread = cells.options.spread
    groups, labels = groups_of(cells, spread) if spread else (None, [])
    limits.check(cells.origin, len(labels), limits.COLUMNS, "columns once spread")
    if parts.date is None:
        values = numbers_of(cells, headers)
        members = _by_group(np.arange(len(cells)), groups, labels, headers)
        unplaced = [Rows(cells, headers, names, values, rows, rows) for names, rows in members]
        sets = pattern_rows(unplaced, parts, home, wanted)
    else:
        sets = _dated_rows(cells, parts, headers, groups, labels, home, wanted)
    if cells.file and wanted.labels is None:
        check_columns(cells, headers, sets[0].values, wanted.unit)
    if cells.layout is not None:
        note(_what_layout_did(cells, cells.layout.name, headers, sets[0].clock))
    return sets


def _is_values_by_time(frame: pd.DataFrame) -> bool:
    is_numeric = all(each.kind in "iuf" for each in frame.dtypes)
    return isinstance(frame.index, pd.DatetimeIndex) and is_numeric and not frame.empty


def _cells_of(source: Any, wanted: Wanted) -> Cells:
    cells = load_cells(source, EXPECTED, wanted.what, built_in())
    is_bare_pattern = len(cells.names) == 2 and re.fullmatch(CLOCK, cells.names[0])
    if is_bare_pattern and isinstance(source, DataFile) and re.match(r"-?[\d.]", cells.names[1]):
        headed = source.model_copy(update={"header": ["time", "value"]})
        cells = load_cells(headed, EXPECTED, wanted.what, built_in())
    if not len(cells) or not cells.names:
        raise InputError(f"{cells.origin} has no rows. It needs a row for each time.")
    check_names(cells)
    return with_days_down(with_hours_down(with_one_date(cells), takes_one=wanted.one_column))


def _unfilled(cells: Cells, headers: list[str]) -> np.ndarray:
    unfilled = np.ones(len(cells), dtype=bool)
    for name in headers:
        each = cells.column(name)
        unfilled &= each.empty if each.strings is None else no_value(each.strings)
        if not unfilled.any():
            break
    return unfilled


def _by_group(
    rows: np.ndarray, groups: np.ndarray | None, labels: list[str], headers: list[str]
) -> Iterator[tuple[list[str], np.ndarray]]:
    """The names of each set of elements, and its share of `rows` in their order."""
    if groups is None:
        yield headers, rows
        return
    rows = rows[np.argsort(groups[rows], kind="stable")]
    edges = np.searchsorted(groups[rows], np.arange(1, len(labels)))
    yield from zip(([label] for label in labels), np.split(rows, edges), strict=True)


def _dated_rows(
    cells: Cells,
    parts: TimeParts,
    headers: list[str],
    groups: np.ndarray | None,
    labels: list[str],
    home: str,
    wanted: Wanted,
) -> list[Rows]:
    date, unfilled = parts.date or "", _unfilled(cells, headers)
    clock = _clock_of(cells, parts, home, unfilled)
    try:
        with cells.blaming(date, clock.cells):
            times = _in_utc(clock, cells.options.repeated_hour, unfilled, groups)
        cells.refuse(np.isnat(times) & ~unfilled, date, "needs a date and time")
        # Spreadsheets hold times as fractions of a day, which miss the second by a hair.
        ticks = (times.astype(np.int64) + SECOND // 2) // SECOND * SECOND
        timed = np.flatnonzero(~np.isnat(times))
        order = timed[np.argsort(ticks[timed], kind="stable")]
        members = list(_by_group(order, groups, labels, headers))
        for _, rows in members:
            _refuse_repeats(cells, date, rows, ticks[rows])
    except InputError:
        keys = clock.written.times.astype(np.int64) // SECOND
        keys = np.where(np.isnat(clock.written.times), -np.arange(len(keys)) - 2**34, keys)
        keys = keys if groups is None else keys * len(labels) + groups
        refuse_shared_times(
            cells,
            keys,
            {*parts.all, *(headers if len(headers) == 1 else ())},
            may_spread=not wanted.one_column and groups is None,
            are_days=not (clock.written.times.astype(np.int64) % DAY).any(),
        )
        raise
    values = numbers_of(cells, headers)
    marks = ", marking each interval's end" if clock.marks_end else ""
    words = f"{parts.heading(cells)}, in {clock_in_words(clock.written, clock.zone)}{marks}"
    placing = clock.zone, clock.marks_end, clock.length
    sets = [
        Rows(cells, headers, names, values, rows, ticks[rows], *placing, clock=words)
        for names, rows in members
    ]
    sets = with_stated_ends(sets, parts, home)
    return [as_pattern(rows) for rows in sets] if cells.options.repeat else sets


def _clock_of(cells: Cells, parts: TimeParts, home: str, unfilled: np.ndarray) -> _Clock:
    date, options = parts.date or "", cells.options
    is_numbered = bool(parts.hour or parts.interval)
    column = cells.time_column(
        date, home, clock=parts.clock, zones=None if is_numbered else parts.time_zone
    )
    if parts.hour:
        column = replace(column, header=f"{column.header} and {cells.heading(parts.hour)}")
    with cells.blaming(date, column.cells):
        written = column.written(refuse_swap=True)
        zone = column.zone(written)
    length = stated_length(options.resolution)
    marks_end = False
    if is_numbered:
        days = np.where(written.absolute, on_clock(written.times, zone), written.times)
        days = days.astype("datetime64[D]").astype("datetime64[ns]")
        written, length = numbered_times(cells, parts, days, zone, unfilled)
        if parts.time_zone and not options.zone:
            with cells.blaming(parts.time_zone):
                written = in_own_zones(written, cells.column(parts.time_zone).text, home)
    else:
        written = _with_whole_ends(written) if options.time_marks != "start" else written
        marks_end = _marks_end(cells, parts.clock or date, written)
    if flag := parts.repeated_hour_flag:
        with cells.blaming(flag):
            written = replace(written, is_second_pass=truths(cells.column(flag)) == 1)
    return _Clock(written, zone, column.cells, marks_end, length)


def _with_whole_ends(written: WrittenTimes) -> WrittenTimes:
    """Times that show themselves to be ends: 00:59:59, or a day that closes with its own 00:00."""
    ticks = written.times.astype(np.int64)
    if np.isnat(written.times).any() or len(ticks) < 2:
        return written
    if (ticks[:100] // SECOND % 300 == 299).all() and (ticks // SECOND % 300 == 299).all():
        ends = (ticks // SECOND + 1) * SECOND
        return replace(written, times=ends.astype("datetime64[ns]"), shows_ends=True)
    if not 0 < ticks[0] % DAY <= HOUR:
        return written
    behind = np.maximum.accumulate(ticks) - ticks
    closes = (ticks % DAY == 0) & (behind >= DAY - HOUR) & (behind < DAY)
    ends = ticks + closes * DAY
    if not closes.any() or (np.diff(ends) < -HOUR).any():
        return written
    return replace(written, times=ends.astype("datetime64[ns]"), shows_ends=True)


def _marks_end(cells: Cells, name: str, written: WrittenTimes) -> bool:
    """Whether the times are the intervals' ends: by the study, the header, or their own look."""
    if cells.options.time_marks:
        return cells.options.time_marks == "end"
    heading = cells.heading(name)
    is_titled = _ENDS_IN_TITLE.search(cells.title) and not says_start(heading)
    if not (says_end(heading) or written.shows_ends or is_titled):
        return False
    times = written.times[~np.isnat(written.times)]
    if not written.shows_ends and (times == times.astype("datetime64[D]")).all():
        return False  # a date names its whole day
    if cells.layout is None:
        note(
            f"{cells.origin}: each time under '{brief(heading)}' is read as the end of its "
            "interval. If it is the start, set `time_marks: start` beside `file`."
        )
    return True


def _in_utc(
    clock: _Clock, repeated_hour: str | None, unfilled: np.ndarray, groups: np.ndarray | None
) -> np.ndarray:
    """An end may be written on the clock that ran until then, or on the one that takes over."""

    def shifted(seconds: int) -> np.ndarray:
        shift = np.timedelta64(seconds, "s")
        written = replace(clock.written, times=clock.written.times - shift)
        return shift + to_utc(
            written,
            clock.zone,
            ordered=True,
            repeated_hour=repeated_hour,
            may_skip=unfilled,
            groups=groups,
        )

    if not clock.marks_end:
        return shifted(0)
    readings, failure = [], None
    for seconds in (0, 1):
        try:
            readings.append(shifted(seconds))
        except CellError as error:
            failure = failure or error
    if failure and not readings:
        raise failure
    return max(readings, key=lambda times: len(pd.unique(times)))


def _refuse_repeats(cells: Cells, column: str, order: np.ndarray, stamps: np.ndarray) -> None:
    if not len(order):
        raise InputError(f"{cells.origin} has no rows. It needs a row for each time.")
    repeats = np.flatnonzero(stamps[1:] == stamps[:-1])
    if len(repeats):
        flagged = np.zeros(len(cells), dtype=bool)
        flagged[order[repeats + 1]] = True
        earlier = cells.rows[order[repeats[order[repeats + 1].argmin()]]]
        cells.refuse(
            flagged,
            column,
            f"repeats the time of {cells.counted_in} {earlier}. Keep one row for each time; "
            "if the clocks went back here, set `zone` to the file's time zone",
        )


def _what_layout_did(cells: Cells, layout: str, headers: list[str], clock: str) -> str:
    taken = ", ".join(f"'{brief(cells.heading(name))}'" for name in headers[:5])
    rows = f", where {conditions(cells)}" if len(cells) < cells.rows_in_file else ""
    return f"{cells.origin} has the layout {layout}. Values are {taken}{rows}. Times are {clock}."
