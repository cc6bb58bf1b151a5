"""Finding the columns that together give a series' times."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from pevframe.foundation.errors import InputError
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import CellError, Column, matches
from pevframe.inputs.dates import holds_clocks, holds_dates, parse_clock
from pevframe.inputs.files import note
from pevframe.inputs.header import fold, looks_like_date, names_zones, says_end, words_of
from pevframe.inputs.numbers import are_numbers
from pevframe.inputs.series.patterns import holds_weekdays
from pevframe.inputs.zones import same_clock, without_zone, zone_in

TIME_NAMES = ("time", "timestamp", "datetime", "date", "snapshot")
_NAMES = {
    "hour_ending": ("hourending", "he", "hrend", "hourend", "hrending", "endinghour"),
    "hour_beginning": ("hourbeginning", "hb", "hourstarting", "hourstart", "starthour"),
    "hour": ("hour", "hours", "hr", "deliveryhour", "oprhr", "stunde", "heure", "hora", "ora"),
    "interval": (
        *("interval", "period", "periodo", "periode", "quarter", "quarterhour", "halfhour"),
        *("deliveryinterval", "oprinterval", "tradinginterval", "tradingperiod"),
        "settlementperiod",
    ),
    "minute": ("minute", "minutes"),
    "repeated_hour_flag": ("repeatedhourflag", "repeatedhour"),
    "time_zone": ("utcoffset",),
}
"""The usual headers of each part, folded. The key is its name under `columns`."""
EXPECTED = (*TIME_NAMES, "datum", "zeit", "uhrzeit", "settlementdate", "hours", "hourending")
"""Headers that help to find the header row below a title."""
_ABOUT_THE_FILE = {"created", "updated", "modified", "published", "publish", "issued", "retrieved"}
_ABOUT_THE_FILE |= {"revision", "revised"}
_TIME_WORDS = re.compile(r"time|date|zeit|datum|epoch|unix|stamp|start|^ts$")
_DATE_ALONE = r"(?i)[^:]{0,10}([T ]0?0:00(:00(\.0+)?)?Z?| 12:00(:00)? ?am)?"
_HOUR_NUMBER = r"(?i)(?:he|h)? ?\d\d?(?:\.0)?(?::00(?::00)?)?[abx*]?"


@dataclass(frozen=True)
class TimeParts:
    """The header of each part that the table has."""

    date: str | None = None
    """Dates, alone or with their times of day. Without them the series is a pattern."""
    weekday: str | None = None
    clock: str | None = None
    hour: str | None = None
    hour_is_end: bool | None = None
    """Whether hour 1 ends at 01:00, if the header tells."""
    interval: str | None = None
    minute: str | None = None
    repeated_hour_flag: str | None = None
    time_zone: str | None = None
    others: tuple[str, ...] = ()
    """Columns that give the time once more, such as the intervals' ends."""

    @property
    def main(self) -> list[str]:
        """The columns that the time is put together from."""
        parts = (self.date, self.weekday, self.clock, self.hour, self.interval, self.minute)
        return [name for name in parts if name is not None]

    def heading(self, cells: Cells) -> str:
        """Those columns' headers, for a message."""
        return " and ".join(f"'{brief(cells.heading(name))}'" for name in self.main)

    @property
    def all(self) -> set[str]:
        """The columns that are about time, and so hold no values."""
        marks = (self.repeated_hour_flag, self.time_zone)
        return {*self.main, *self.others, *(name for name in marks if name)}


def find_time_parts(cells: Cells, home: str) -> TimeParts:
    """The columns of time, by `columns`, by their usual headers, and by what they hold."""
    _refuse_missing_header(cells)
    worded = [
        x for x, column in zip(cells.names, cells.columns, strict=True) if _may_be_time(column)
    ]
    dated = [name for name in worded if holds_dates(cells.column(name))]
    dated += [name for name in cells.names if dated and _counts_utc_seconds(cells, name)]
    clocks = [name for name in worded if name not in dated and holds_clocks(cells.column(name))]
    named = _named_parts(cells, dated)
    hours: list[str] = [key for key in ("hour_ending", "hour_beginning", "hour") if key in named]
    clocks = [name for name in clocks if name not in [named[key] for key in hours]]
    clocks.sort(key=lambda name: (name != "time", fold(name) != "time", says_end(name)))
    has_parts = bool(clocks or hours or "interval" in named)
    date = _date_column(cells, dated if has_parts else _without_days(cells, dated), clocks, home)
    flag, zone = named.get("repeated_hour_flag"), named.get("time_zone")
    parts = partial(
        TimeParts,
        repeated_hour_flag=flag,
        time_zone=zone,
        others=(*dated, *clocks, *named.values()),
    )
    weekday = None
    if date is None:
        weekday = next((name for name in worded if holds_weekdays(cells.column(name))), None)
        if weekday is None and not clocks and not _is_whole_day(cells, named, hours):
            date = _counts_days_or_seconds(cells)
            ends = tuple(x for x in cells.names if says_end(x) and _TIME_WORDS.search(fold(x)))
            return parts(date, others=ends)
    elif not has_parts or _has_times_of_day(cells, date, home):
        counters = [name for name in named.values() if name not in (flag, zone)]
        repeating = [name for name in counters if _repeats_time(cells, name, date)]
        if repeating and cells.layout is None:
            listed = " and ".join(f"'{brief(name)}'" for name in repeating)
            note(f"{cells.origin}: left out {listed}, which only counts the times.")
        return parts(date, others=(*dated, *clocks, *repeating))
    is_chosen = any(key in cells.written for key in (*hours, "interval"))
    if clocks and not is_chosen:
        return parts(date, weekday, clocks[0])
    return parts(
        date,
        weekday,
        hour=named[hours[0]] if hours else None,
        hour_is_end={"hour_ending": True, "hour_beginning": False}.get(next(iter(hours), "")),
        interval=named.get("interval"),
        minute=named.get("minute") if hours and "interval" not in named else None,
    )


def _refuse_missing_header(cells: Cells) -> None:
    first = next((name for name in cells.names[:3] if looks_like_date(name)), None)
    if first is None or cells.find(*TIME_NAMES) or not holds_dates(Column.of([first])):
        return
    names = [f"column {at}" for at in range(1, len(cells.names) + 1)]
    names[cells.names.index(first)] = "time"
    raise InputError(
        f"{cells.origin} has no header: it starts with '{brief(first)}'. Add a first row with "
        "`time` and a name for each column, or list those names under `header` beside `file`.",
        remedy={"header": ["time", "value"] if names == ["time", "column 2"] else names},
    )


def _may_be_time(column: Column) -> bool:
    """A quick test that passes over the many columns of plain numbers."""
    if column.strings is None:
        return column.times is not None or (
            column.numbers is not None and bool(19e6 < column.numbers[0] < 21e6)
        )
    first = column.cell(0)
    return re.fullmatch(r"(?!(19|20)\d{6}(\d{4,6})?$)[+-]?\d*[.,]?\d+", first) is None


def _counts_utc_seconds(cells: Cells, name: str) -> bool:
    """Whether a column holds Unix times, under a header that says so."""
    if not re.search(r"(?i)utc|unix|epoch|timestamp", name):
        return False
    sample = cells.column(name).sample().text
    return len(sample) > 0 and bool(matches(sample, r"1[0-8]\d{8}(\d{3})?").all())


def _without_days(cells: Cells, dated: list[str]) -> list[str]:
    """The columns of dates, less one that gives each row's trading day beside its full time."""
    samples = {name: cells.column(name).sample().text for name in dated}
    repeating = [name for name, text in samples.items() if len(text.unique()) < len(text)]
    days = [name for name in repeating if _holds_dates_alone(samples[name])]
    rest = [name for name in dated if name not in days]
    has_full_times = any(_ABOUT_THE_FILE.isdisjoint(words_of(name)) for name in rest)
    return rest if has_full_times else dated


def _holds_dates_alone(text: pa.Array) -> bool:
    """Whether no cell has a time of day but midnight, which some programs add to each date."""
    return bool((matches(text, _DATE_ALONE) & ~matches(text, r"\d{10}")).all())


def _named_parts(cells: Cells, dated: list[str]) -> dict[str, str]:
    """The columns that have a part's usual header, and hold what that part does."""
    found: dict[str, str] = {}
    by_header = {header: key for key, headers in _NAMES.items() for header in headers}
    for name in sorted(cells.names, key=lambda each: each not in cells.written):
        key = by_header.get(fold(name)) or by_header.get(fold(without_zone(name)))
        key = key or ("time_zone" if names_zones(name) and not says_end(name) else None)
        if key is None or key in found or name in dated:
            continue
        sample = cells.column(name).sample().text
        pattern = _HOUR_NUMBER if key.startswith("hour") else r"\d{1,4}(\.0)?"
        if key in ("repeated_hour_flag", "time_zone"):
            is_offset = fold(name) == "utcoffset"
            fits = key != "time_zone" or is_offset or not are_numbers(Column(sample)).any()
        else:
            fits = bool(matches(sample, pattern).all()) and len(sample) > 0
            is_clock = holds_clocks(Column(sample))
            fits = (fits and not (is_clock and key != "hour_ending")) or (
                not is_clock and (name in cells.written or fold(name) == "settlementperiod")
            )
        if fits:
            found[key] = name
    return found


def _repeats_time(cells: Cells, name: str, date: str) -> bool:
    """Whether a column numbers the hours or intervals of full times, and is no element like HB."""
    first = np.arange(min(len(cells), 20))
    texts = (cells.column(each).take(first).text.to_pylist() for each in (name, date))
    found = [
        (re.search(r"\d+", x), re.search(r"(\d\d?):(\d\d)", y)) for x, y in zip(*texts, strict=True)
    ]
    pairs = [(int(x[0]), int(y[1]) * 60 + int(y[2])) for x, y in found if x and y]
    if len({number for number, _ in pairs}) < 2:
        return len(name) > 2
    return any(
        len({(number - minute // length) % (cycle // length) for number, minute in pairs}) == 1
        for cycle in (60, 1440)
        for length in (1, 5, 10, 15, 30, 60)
        if length < cycle
    )


def _date_column(cells: Cells, dated: list[str], clocks: list[str], home: str) -> str | None:
    """One that the study names. Else one that says whose clock it keeps, and marks starts."""
    for name in ("time", "date"):
        if name in cells.written and name not in clocks and not holds_weekdays(cells.column(name)):
            return name
    stated = cells.options.zone

    def rank(name: str) -> tuple[bool, ...]:
        heading = cells.heading(name)
        named = zone_in(heading, home)
        is_utc = named is not None and named.zone == "UTC" and not named.other
        agrees = not (stated and named and named.zone) or same_clock(stated, named.zone)
        return (
            _ABOUT_THE_FILE.isdisjoint(words_of(heading)),
            agrees,
            not stated and is_utc,
            *(fold(name) == usual for usual in TIME_NAMES),
            not says_end(heading),
        )

    # A spreadsheet's count of days is a date only under a header that says so.
    counted = cells.find("date", "datum")
    if counted and not are_numbers(cells.column(counted).sample()).any():
        counted = None
    return max(dated, key=rank, default=counted)


def _counts_days_or_seconds(cells: Cells) -> str:
    """Where no column looks like dates, one that holds them as plain numbers."""
    named = cells.find(*TIME_NAMES)
    name = named or next((x for x in cells.names if _TIME_WORDS.search(fold(x))), cells.names[0])
    try:
        parse_clock(cells.column(name).sample(1), "dmy", set)
    except CellError as error:
        cells.refuse(
            np.arange(len(cells)) == cells.column(name).empty.argmin(),
            name,
            f"{error}. No other column holds dates or times of day either",
        )
    return name


def _is_whole_day(cells: Cells, named: dict[str, str], hours: list[str]) -> bool:
    """Whether hour numbers without a date run through one day."""
    if not hours:
        return "interval" in named and "interval" in cells.written
    return named[hours[0]] in cells.written or len(set(cells.text(named[hours[0]]))) == 24


def _has_times_of_day(cells: Cells, date: str, home: str) -> bool:
    """Whether a column has more than dates."""
    if _holds_dates_alone(cells.column(date).text.unique()):
        return False
    with cells.blaming(date):
        clock = cells.time_column(date, home).written()
    times = pd.unique(clock.times[~np.isnat(clock.times)])
    days = times.astype("datetime64[D]")
    is_one_a_day = clock.absolute.all() and len(times) < len(cells) and pd.Index(days).is_unique
    return not ((times == days).all() or is_one_a_day)
