"""A series' rows in order of time, and the span for which each holds."""

from dataclasses import dataclass

import numpy as np

from pevframe.axes.time import TimeAxis
from pevframe.inputs.cells import Cells
from pevframe.inputs.series.patterns import Period
from pevframe.inputs.series.resample import HOUR, row_ends, row_starts


@dataclass(frozen=True)
class Spans:
    """Stretches of time in order, in nanoseconds. One ends early if rows are missing after it."""

    starts: np.ndarray
    ends: np.ndarray
    rows: np.ndarray
    """The position in the table of the row that holds in each."""
    hours: np.ndarray
    """How long that row's own interval is."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of one or more elements that share their times."""

    cells: Cells
    headers: list[str]
    """The columns that the values are in."""
    names: list[str]
    """The elements. They are the headers, unless a long table has been spread."""
    values: np.ndarray
    """By row of the table and element, as written."""
    order: np.ndarray
    """The positions of these rows in the table, in order of time."""
    stamps: np.ndarray
    """Their times in UTC, or in a pattern their offsets."""
    zone: str = "UTC"
    marks_end: bool = False
    length: int | None = None
    """The longest that a row lasts, if the file or the study says."""
    ends: np.ndarray | None = None
    """Beside `stamps`, the end that the file gives each row, or -1."""
    period: Period | None = None
    clock: str = ""
    """In words, the columns of time and how they were read."""

    def spans(self, time: TimeAxis) -> Spans:
        """When each row holds. A pattern is laid over `time`."""
        if self.period is not None:
            hours = np.diff(self.stamps, append=self.stamps[0] + self.period.length) / HOUR
            origin = self.cells.origin
            starts, at = self.period.unrolled(self.stamps, time.start.value, time.end.value, origin)
            return Spans(starts, np.append(starts[1:], time.end.value), self.order[at], hours[at])
        starts, ends = self.bounds(time.step.value)
        if self.cells.options.hold and self.marks_end:
            starts = np.append(starts[:1], ends[:-1])
        elif self.cells.options.hold:
            ends = np.append(starts[1:], ends[-1])
        return Spans(starts, ends, self.order, (ends - starts) / HOUR)

    def bounds(self, lone: int) -> tuple[np.ndarray, np.ndarray]:
        """The start and end of each dated row's own interval. An only row lasts `lone`."""
        if self.marks_end:
            return row_starts(self.stamps, lone, self.length), self.stamps
        ends = row_ends(self.stamps, self.zone, lone, self.length)
        if self.ends is not None:
            ends = np.where(self.ends < 0, ends, self.ends)
        return self.stamps, ends
