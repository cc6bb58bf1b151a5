"""Series that give one day or week, such as a tariff, and repeat on the local clock."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.inputs import limits
from pevframe.inputs.cells import Cells
from pevframe.inputs.column import Column, require_none
from pevframe.inputs.dates import CLOCK, parse_clock, split_ranges, without_day_zero
from pevframe.inputs.day_names import DAY_NAMES, OTHER_DAY_NAMES
from pevframe.inputs.local_time import both_passes, on_clock
from pevframe.inputs.series.resample import DAY, MINUTE

WEEK = 7 * DAY
_DAYS = {
    name[:length]: (day, day)
    for day, english in enumerate(DAY_NAMES)
    for name in (english.lower(), *OTHER_DAY_NAMES[day])
    for length in (3, 4, 5, None)
}
_DAYS |= {"tu": (1, 1), "we": (2, 2), "th": (3, 3), "su": (6, 6), "all": (0, 6), "daily": (0, 6)}
_DAYS |= dict.fromkeys(("weekday", "weekdays", "workday", "workdays"), (0, 4))
_DAYS |= dict.fromkeys(("weekend", "weekends"), (5, 6))
"""The first and last day that each word stands for."""
_DAY_THEN_CLOCK = r"^(?P<days>\D*?)[ ,]*(?P<clock>\d.*)?$"
_MONDAY = 4 * DAY  # 5 January 1970


@dataclass(frozen=True)
class Period:
    """The length in nanoseconds after which a pattern starts again, on the clock of `zone`."""

    length: int
    zone: str

    def offsets(self, utc: np.ndarray) -> np.ndarray:
        """How far into the day, or into the week from Monday, each moment is."""
        local = on_clock(utc.astype("datetime64[ns]"), self.zone).astype(np.int64)
        return (local - _MONDAY) % self.length

    def label(self, offset: int) -> str:
        """An offset in words."""
        clock = f"{pd.Timestamp(offset):%H:%M}"
        return f"{DAY_NAMES[offset // DAY % 7]} {clock}" if self.length == WEEK else clock

    def unrolled(
        self, offsets: np.ndarray, begin: int, end: int, origin: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """The UTC times from `begin` at which a value may start, and its position in `offsets`."""
        first, last = ((moment - _MONDAY) // self.length for moment in (begin - DAY, end + DAY))
        limits.check(origin, (last - first + 1) * len(offsets), limits.ROWS, "rows once repeated")
        zeros = _MONDAY + np.arange(first, last + 1) * self.length
        local = (zeros[:, None] + offsets).ravel().astype("datetime64[ns]")
        passes = np.concatenate(both_passes(local, self.zone))
        cuts = np.concatenate([passes[~np.isnat(passes)].astype(np.int64), self._jumps(begin, end)])
        starts = np.union1d([begin], cuts[(cuts > begin) & (cuts < end)])
        return starts, np.searchsorted(offsets, self.offsets(starts), side="right") - 1

    def _jumps(self, begin: int, end: int) -> np.ndarray:
        """The quarter hours of the days on which the clocks change."""
        days = np.arange(begin // DAY, end // DAY + 2) * DAY
        east = on_clock(days.astype("datetime64[ns]"), self.zone).astype(np.int64) - days
        return (days[:-1][np.diff(east) != 0, None] + np.arange(0, DAY, 15 * MINUTE)).ravel()


def holds_weekdays(column: Column) -> bool:
    """Whether a column names days of the week, alone or before a time of day."""
    if column.strings is None:
        return False
    found = pc.extract_regex(column.sample().text, _DAY_THEN_CLOCK).to_pylist()
    return bool(found) and all(
        each and days_in(each["days"]) and re.fullmatch(f"(?:{CLOCK})?", each["clock"])
        for each in found
    )


def split_weekdays(cells: Cells, name: str) -> tuple[list[list[int]], Column]:
    """For each row, the days that it names, and any time of day that follows them."""
    found = pc.extract_regex(cells.column(name).text, _DAY_THEN_CLOCK)
    days = [days_in(text) for text in found.field("days").fill_null("").to_pylist()]
    cells.refuse([not each for each in days], name, "names no day. Write it as Mon or Mon-Fri")
    return days, Column(found.field("clock"))


def clock_offsets(clocks: Column) -> tuple[np.ndarray, np.ndarray]:
    """The nanoseconds after midnight of each time of day, and of its end if it is a range.

    Either is NaN where it is not given.
    """
    offsets = []
    for text in split_ranges(without_day_zero(clocks.text)):
        day, space = (pa.scalar(each, text.type) for each in ("2000-01-01", " "))
        dated = Column(pc.binary_join_element_wise(day, text, space))
        clock = parse_clock(dated.emptied(Column(text).empty), None, set)
        require_none(clock.absolute, "has an offset. Give a pattern's `zone` beside `file`")
        offsets.append((clock.times - np.datetime64("2000-01-01", "ns")) / np.timedelta64(1, "ns"))
    return offsets[0], offsets[1]


def days_in(text: str) -> list[int]:
    """The days of `Mon`, `Mon-Fri`, `Sat, Sun` or `weekend`, and none for any other text."""
    days: list[int] = []
    for part in re.split(r" ?(?:[,;/+&]| and ) ?", text.lower().replace(".", "").strip()):
        ends = [_DAYS.get(each) for each in re.split(r" ?(?:[-\u2013]| to | bis ) ?", part)]
        first, last = ends[0], ends[-1]
        if first is None or last is None or len(ends) > 2:
            return []
        days += [(first[0] + n) % 7 for n in range((last[-1] - first[0]) % 7 + 1)]
    return days
