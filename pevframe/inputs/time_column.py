"""One column of times on its way to UTC: whose clock it keeps, and whether its dates are sound."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.inputs.column import CellError, Column, matches, no_value, require_none
from pevframe.inputs.dates import (
    WrittenTimes,
    are_ranges,
    parse_clock,
    split_ranges,
    without_day_zero,
)
from pevframe.inputs.files import note, warn
from pevframe.inputs.local_time import both_passes, in_own_zones, to_utc
from pevframe.inputs.options import ContentOptions
from pevframe.inputs.respelling import respelled
from pevframe.inputs.swapped_dates import shows_swap, unswapped
from pevframe.inputs.zones import (
    abbreviations,
    same_clock,
    unknown_zone_in,
    zone_called,
    zone_in,
    zone_in_title,
)

_MIDNIGHT = r"(?i)[T ](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?am)$"
_MOST_ZONES = 1000


def joined(dates: Column, clocks: Column) -> Column:
    """Each date with its time of day, or with the start of its range of hours."""
    day, hour = (column.text.dictionary_encode() for column in (dates, clocks))
    days = day.dictionary
    if matches(days, r"\d{5}").any():  # a spreadsheet's count of days
        days = respelled(days)
    days = pc.replace_substring_regex(days, _MIDNIGHT, "")
    hours = without_day_zero(hour.dictionary)
    starts, ends = split_ranges(hours)
    bare = pa.array(matches(hours, r"\d\d?:\d\d-\d\d?:\d\d"))
    first, last = starts.filter(bare).to_pylist(), ends.filter(bare).to_pylist()
    has_offsets = len(first) > len(set(last)) in (1, 2) and not are_ranges(first, last)
    if not has_offsets and not matches(hours, r"[\d:]{8}-[\d:]{2,5}").any():
        hours = starts
    blank = no_value(hours)[hour.indices.to_numpy()] | no_value(days)[day.indices.to_numpy()]
    space = pa.scalar(" ", pa.large_string())
    text = pc.binary_join_element_wise(days.take(day.indices), hours.take(hour.indices), space)
    has_own = matches(days, r".*\d:\d\d.*")[day.indices.to_numpy()]
    if has_own.any():  # then the other column only repeats it, or gives its hour
        text = pc.if_else(pa.array(has_own), dates.text, text)
    return Column(text).emptied(blank & ~has_own)


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """Its methods raise CellError, to which the table adds the place."""

    cells: Column
    header: str
    """All that the file says above them."""
    title: str
    options: ContentOptions
    home: str
    """The study's zone."""
    zone_cells: Column | None
    """A column that names each time's zone."""
    settle_order: Callable[[], set[str]]
    """Gives the orders of day and month that the table's other columns prove."""
    origin: str
    where: Callable[[int], str]
    """Gives the file and row at a position."""

    def utc(self, *, ordered: bool, may_skip: np.ndarray | bool = False) -> tuple[np.ndarray, str]:
        """The times in naive UTC, and in words the clock that they were read on."""
        clock = self.written()
        zone = self.zone(clock)
        repeated = self.options.repeated_hour
        times = to_utc(clock, zone, ordered=ordered, repeated_hour=repeated, may_skip=may_skip)
        return times, clock_in_words(clock, zone)

    def written(self, *, refuse_swap: bool = False) -> WrittenTimes:
        """The times on the file's clock, or in UTC where a row names its own zone."""
        clock = parse_clock(self.cells, self.options.date_order, self.settle_order)
        clock = replace(clock, times=self._in_order(clock.times, refuse_swap))
        home = self.options.zone or self.home
        if clock.zones is not None:
            clock = in_own_zones(clock, clock.zones, home)
        if self.zone_cells is not None and self._keeps_to(self.zone_cells, clock):
            clock = in_own_zones(clock, self.zone_cells.text, home)
            note(f"{self.origin}: each time under '{self.header}' is read in its row's time zone.")
        return clock

    def zone(self, clock: WrittenTimes) -> str:
        """The zone of the times that have no offset: the file's, the header's or the study's."""
        stated = self.options.zone
        if (clock.absolute | np.isnat(clock.times)).all():
            return stated or self.home
        named = zone_in(self.header, stated or self.home) or zone_in_title(
            self.title, self.header, self.home
        )
        if named is None:
            if not stated and (words := unknown_zone_in(self.header)):
                warn(
                    f"{self.origin}: '{words}' is no time zone that is known here, so the times "
                    f"under '{self.header}' are read in {self.home}. Set `zone` beside `file`."
                )
            return stated or self.home
        if stated:
            readings = [zone for zone in (named.zone, named.other) if zone]
            if readings and not any(same_clock(stated, zone) for zone in readings):
                warn(
                    f"{self.origin}: the file gives '{self.header}' in {named.word}, and the times "
                    f"are read in {stated}, as `zone` says. Remove `zone` to follow the file."
                )
            return stated
        if named.zone is None:
            raise CellError(
                ~np.isnat(clock.times),
                f"is headed {named.word}, which names several time zones. Set `zone` beside `file`",
            )
        zone = named.zone
        if named.other is not None:
            zone = self._winter_or_local(clock.times, named.word, named.zone, named.other)
        if not same_clock(zone, self.home):
            note(f"{self.origin}: the times under '{self.header}' are read in {zone}.")
        return zone

    def _winter_or_local(self, times: np.ndarray, word: str, usual: str, other: str) -> str:
        """A change of the clocks within the file tells which of two readings its header has."""
        winter, local = (usual, other) if usual.startswith("UTC") else (other, usual)
        times = np.sort(times[~np.isnat(times)])
        first, second = both_passes(times, local)
        hour = np.timedelta64(1, "h")
        is_twice = first < second
        steps, utc_steps = np.diff(times), np.diff(first)
        repeats = steps == np.timedelta64(0)
        skips = (steps - utc_steps == hour) & (utc_steps <= hour)
        if skips.any() or (repeats.any() and is_twice[1:][repeats].all()):
            return local
        if np.isnat(first).any():
            return winter
        if (first != both_passes(times, winter)[0]).any():
            warn(
                f"{self.origin}: the file gives '{self.header}' in {word}, and some times are in "
                f"summer. They are read in {usual}, and would be an hour off if they are in "
                f"{other}. Set `zone` beside `file` to say which."
            )
        return usual

    def _keeps_to(self, zone_cells: Column, clock: WrittenTimes) -> bool:
        """Whether the column of zones gives the clock of these times, and not just their place."""
        if (clock.absolute | np.isnat(clock.times)).all():
            return False
        named, stated = zone_in(self.header, self.home), self.options.zone
        found = pc.unique(pc.utf8_lower(zone_cells.text))[:_MOST_ZONES]
        words = found.filter(pa.array(~no_value(found))).to_pylist()
        if stated or named:
            zone = stated or (named and named.zone) or self.home
            return bool(words) and set(words) <= abbreviations(zone)
        if unknown := [word for word in words if zone_called(word, self.home) is None]:
            warn(
                f"{self.origin}: '{unknown[0][:40]}' names no single time zone, so the times under "
                f"'{self.header}' are read in {self.home}. Set `zone` beside `file`."
            )
        elif len(words) == 1 and words[0] in abbreviations(self.home):
            own = both_passes(clock.times, zone_called(words[0], self.home) or "UTC")[0]
            first, second = both_passes(clock.times, self.home)
            if ((own != first) & (own != second) & ~np.isnat(first)).any():
                warn(
                    f"{self.origin}: every time under '{self.header}' is marked {words[0].upper()} "
                    f"and is read so, also where the clock of {self.home} was an hour apart. If "
                    "they follow that clock, list the column of zones under `ignore`."
                )
        return not unknown

    def _in_order(self, times: np.ndarray, refuse: bool) -> np.ndarray:
        choice = self.options.swapped_dates
        if choice == "keep" or not (choice or shows_swap(times)):
            return times
        mended = unswapped(times)
        moved = (mended != times) & ~np.isnat(times)
        if not moved.any():
            return times
        at, count = int(moved.argmax()), int(moved.sum())
        written, meant = (f"{pd.Timestamp(each[at]):%d %B %Y}" for each in (times, mended))
        rows = f"{count:,} {'row' if count == 1 else 'rows'}"
        if choice:
            note(
                f"{self.origin}: swapped day and month back in {rows} under '{self.header}'. The "
                f"first, written {written}, is read as {meant}."
            )
            return mended
        advice = "Set `swapped_dates: mend` beside `file` to swap them back, or `keep`"
        problem = f"seems to have day and month swapped: by the rows' order it is {meant}. {advice}"
        require_none(moved & refuse, problem, remedy={"swapped_dates": "mend"})
        warn(
            f"{self.where(at)}: day and month seem to be swapped under '{self.header}', in {rows}. "
            f"This one is read as {written}, and by the rows' order it is {meant}. {advice}."
        )
        return times


def clock_in_words(clock: WrittenTimes, zone: str) -> str:
    """How the times were placed, for the account of a file."""
    has_own = clock.absolute[~np.isnat(clock.times)]
    if has_own.all():
        return "each row's own zone"
    return f"each row's own zone, else {zone}" if has_own.any() else zone
