"""Times that are given as a date and the number of an hour or interval.

Publishers count in two ways on a day when the clocks change. Some number the hours that pass, up
to 23 or 25. Others keep the clock's numbers, and so skip one or give one twice.
"""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pevframe.foundation.errors import InputError
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column
from pevframe.inputs.dates import WrittenTimes
from pevframe.inputs.files import note
from pevframe.inputs.local_time import both_passes, first_moments
from pevframe.inputs.numbers import parse_numbers
from pevframe.inputs.series.resample import DAY, HOUR, MINUTE, stated_length
from pevframe.inputs.series.time_parts import TimeParts

_IN_AN_HOUR = {2: 30, 4: 15, 6: 10, 12: 5}
_IN_A_DAY = {24: 60, 48: 30, 96: 15, 144: 10, 288: 5}
"""The minutes of an interval, by how many of them there are."""


def offsets_in_day(cells: Cells, parts: TimeParts) -> tuple[np.ndarray, int | None]:
    """How long after midnight each row starts, NaN if it is not given, and how long one lasts.

    Both are nanoseconds. The length is None if the rows give minutes.
    """
    length = stated_length(cells.options.resolution)
    offsets = np.zeros(len(cells))
    if parts.hour:
        hours = _whole(cells, parts.hour, 0, 25, "is not the number of an hour")
        is_end = _counts_from_one(cells, parts, hours)
        cells.refuse(hours < is_end, parts.hour, "is no hour ending, as those run from 1")
        offsets = (hours - is_end) * HOUR
    if parts.minute:
        return offsets + _whole(cells, parts.minute, 0, 59, "is not a minute") * MINUTE, length
    if not parts.interval:
        return offsets, length or HOUR
    numbers = cells.numbers(parts.interval)
    if parts.hour and not (numbers > 0).any():  # an hourly report with a column for intervals
        return offsets, length or HOUR
    length = length or _length(cells, parts, numbers)
    if parts.hour:
        most = HOUR // length
        numbers = _whole(
            cells, parts.interval, 1, most, f"is not one of an hour's {most} intervals"
        )
    is_bad = (numbers < 1) | (numbers > (DAY + HOUR) // length) | (np.floor(numbers) < numbers)
    _refuse_periods(cells, is_bad, parts.interval, length, "")
    return offsets + (numbers - 1) * length, length


def numbered_times(
    cells: Cells, parts: TimeParts, days: np.ndarray, zone: str, unfilled: np.ndarray
) -> tuple[WrittenTimes, int | None]:
    """Each row's start, and how long a row lasts. `days` are midnights on the clock of `zone`."""
    offsets, length = offsets_in_day(cells, parts)
    days = np.where(np.isnan(offsets), np.datetime64("NaT", "ns"), days)
    after = np.nan_to_num(offsets).astype(np.int64)
    codes, dates = pd.factorize(days, use_na_sentinel=False)
    starts, ends = (first_moments(dates + np.timedelta64(n, "D"), zone) for n in (0, 1))
    lasts = np.where(np.isnat(starts), DAY, (ends - starts).astype(np.int64))
    counts_passed = np.zeros(len(dates), dtype=bool)
    for code in np.flatnonzero(lasts != DAY):
        rows = np.flatnonzero((codes == code) & ~unfilled)
        if lasts[code] < DAY:
            counts_passed[code], after[rows] = _on_short_day(days[rows], after[rows], zone, parts)
        else:
            counts_passed[code], after[rows] = _on_long_day(after[rows], parts)
    absolute = counts_passed[codes]
    if parts.hour and (absolute & (after >= DAY)).any():
        note(f"{cells.origin}: on a day of 25 hours, hour 25 is read as the last.")
    beyond = after >= np.where(absolute, lasts[codes], DAY)
    column = parts.hour or parts.interval or ""
    _refuse_periods(cells, beyond & ~unfilled, column, HOUR if parts.hour else length or HOUR, zone)
    times = np.where(absolute, starts[codes], days) + after.astype("timedelta64[ns]")
    # A file with a row for every number leaves those empty that the day lacks.
    is_spare = unfilled & (beyond | (lasts[codes] < DAY))
    return WrittenTimes(np.where(is_spare, np.datetime64("NaT", "ns"), times), absolute), length


def _on_short_day(
    days: np.ndarray, after: np.ndarray, zone: str, parts: TimeParts
) -> tuple[bool, np.ndarray]:
    """Whether the numbers count the time that passed, and the offsets to use."""
    skipped = np.isnat(both_passes(days + after.astype("timedelta64[ns]"), zone)[0])
    if not skipped.any():
        return not parts.hour and after.max(initial=0) < DAY - HOUR, after
    lacks_hour_before = not np.isin(after[skipped] - HOUR, after).any() and after.min() == 0
    if parts.hour and lacks_hour_before:  # the hour that ends as the clocks jump has the later name
        return False, after - skipped * HOUR
    return True, after


def _on_long_day(after: np.ndarray, parts: TimeParts) -> tuple[bool, np.ndarray]:
    """As `_on_short_day`. Where hour 25 stands among the early hours, it repeats the one before."""
    if not parts.hour:
        return True, after
    extra = after >= DAY
    if not extra.any():
        return False, after
    first, last = np.flatnonzero(extra)[[0, -1]]
    if first > 0 and last + 1 < len(after) and after[first - 1] < after[last + 1] < 4 * HOUR:
        return False, np.where(extra, after - DAY + after[first - 1] // HOUR * HOUR, after)
    return True, after


def _whole(cells: Cells, name: str, least: int, most: int, problem: str) -> np.ndarray:
    """Whole numbers, also where they are written as HE01, 01:00, or 02X for a repeated hour."""
    coded = cells.column(name).text.dictionary_encode()
    digits = pc.replace_substring_regex(coded.dictionary, r"(?i)^he? ?|(:00)*[abx*]?$", "")
    with cells.blaming(name):
        numbers = parse_numbers(Column(digits.take(coded.indices)), ".", lambda mark: ".")
    cells.refuse(
        (numbers < least) | (numbers > most) | (np.floor(numbers) < numbers), name, problem
    )
    return numbers


def _counts_from_one(cells: Cells, parts: TimeParts, hours: np.ndarray) -> bool:
    """Whether hour 1 is the day's first."""
    if parts.hour_is_end is not None:
        return parts.hour_is_end
    if cells.options.time_marks:
        return cells.options.time_marks == "end"
    header = cells.written.get(parts.hour or "", parts.hour or "")
    if (hours == 0).any():
        return False
    is_whole_short_day = set(hours[~np.isnan(hours)].tolist()) == set(range(1, 24))
    if not ((hours >= 24).any() or (is_whole_short_day and len(hours) > 23)):
        raise InputError(
            f"{cells.origin}, column '{brief(header)}': hour 1 could end or begin at 01:00, as "
            "there is no hour 0 or 24. Set `time_marks: end` or `time_marks: start` beside `file`.",
            remedy={"time_marks": "end"},
        )
    note(f"{cells.origin}: '{brief(header)}' runs from 1, so hour 1 is read as 00:00 to 01:00.")
    return True


def _length(cells: Cells, parts: TimeParts, numbers: np.ndarray) -> int:
    """The length of an interval, if the numbers run through a whole hour or day."""
    name, most = parts.interval or "", int(np.nanmax(numbers, initial=0))
    if parts.hour:
        is_whole = most > 2 or len(set(cells.text(parts.hour))) > 1
        fitting = [_IN_AN_HOUR[most]] if most in _IN_AN_HOUR and is_whole else []
    else:
        fitting = [
            each for count, each in _IN_A_DAY.items() if abs(most - count) in (0, count // 24)
        ]
    header = brief(cells.written.get(name, name))
    if not fitting:
        raise InputError(
            f"{cells.origin}, column '{header}': the numbers run to {most}, which does not tell "
            "how long an interval is. Set it beside `file`, as in `resolution: 15min`.",
            remedy={"resolution": "15min" if parts.hour or most > 50 else "30min"},
        )
    note(f"{cells.origin}: '{header}' runs to {most}, so each is read as {fitting[0]} minutes.")
    return fitting[0] * MINUTE


def _refuse_periods(cells: Cells, bad: np.ndarray, name: str, length: int, zone: str) -> None:
    usual, hour = DAY // length, max(1, HOUR // length)
    cells.refuse(
        bad,
        name,
        f"is not one of that day's periods. A day has {usual}, or {usual - hour} or {usual + hour} "
        f"when the clocks change{f' in {zone}' if zone else ''}. If the file keeps another clock, "
        "such as standard time all year, set `zone` beside `file`",
    )
