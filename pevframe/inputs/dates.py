"""Reading a column of dates and times in any common spelling."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.axes.time import FIRST_YEAR, LAST_YEAR
from pevframe.inputs.column import CellError, Column, mask, matches, no_value, require_none
from pevframe.inputs.respelling import respelled

_MONTH_NAMES = [  # English, German, French, Spanish
    "january januar jänner janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
]
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_SPELLING = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    r"(?P<a>\d{1,4}|[a-zäéû]{3,10})(?:st|nd|rd|th)?(?P<mark>[-/. 年]) ?"
    r"(?P<b>\d{1,2}|[a-zäéû]{3,10})(?:st|nd|rd|th)?[-/., 月]{1,2}(?P<c>\d{1,4})[.日]?"
    r"(?:(?:[t_]|,? +(?:at )?)(?P<hour>\d{1,2})"
    r"(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)?"
    r" ?\(?(?P<zone>[a-z]+/[a-z_/-]*[a-z]|[a-z]{1,4})?"
    r"(?:(?P<sign>[+-])(?P<east>\d\d?)(?::?(?P<east_minute>\d\d))?)?\)?"
    r"(?: [-\x{2013}] \d.*)?"
    r"| [-\x{2013}] \d+[-/. ]+\w+[-/., ]+\d.*)?$"  # a range of days; a time there is the date's own
)
_BARE_RANGE = r"^(?P<day>.*[ T])(?P<start>\d\d?:\d\d)-(?P<end>\d\d?:\d\d)$"
_HYPHENS = r"^(?P<day>[\d./-]{8,10})[ T_](?P<hour>\d\d?)-(?P<next>\d\d?)(?:-00)?$"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d):?(\d\d)?)?(z|[+-][\d:]+)?$"
_OF_DAY = r"\d\d?(?::\d\d(?::\d\d(?:\.\d+)?)?(?: ?[aApP][mM]| ?Uhr)?| ?[aApP][mM]| Uhr)"
_HOUR_OR_CLOCK = rf"(?:{_OF_DAY}|\d\d?)"
_UNTIL = " ?(?:-|\u2013|to|bis) ?"
CLOCK = rf"{_OF_DAY}(?:Z|\+[\d:]+)?|{_HOUR_OR_CLOCK}{_UNTIL}{_HOUR_OR_CLOCK}"
"""The pattern of a time of day, or of a range of hours."""
_NOT_A_TIME = "is not a date and time. Write it as 2026-01-13 17:30"
_NAT = np.datetime64("NaT", "us")


@dataclass(frozen=True)
class WrittenTimes:
    """Times as written. Those that carried an offset are `absolute`, and already in UTC."""

    times: np.ndarray
    absolute: np.ndarray
    zones: pa.Array | None = None
    """The word for each time's zone, such as `cet`, or ""."""
    is_second_pass: np.ndarray | None = None
    """Whether each time follows the clocks' step back, if the file says so."""
    shows_ends: bool = False
    """Whether they look like the ends of intervals, as where one is 24:00 and none is 00:00."""


def parse_clock(column: Column, order: str | None, settle: Callable[[], set[str]]) -> WrittenTimes:
    """The column's times, NaT for no value.

    If its dates read both day first and month first, `settle` gives the orders that the
    rest of the file proves.
    """
    column = _without_bare_ranges(column)
    clock = _native(column) or _iso(column) or _Parts(column).clock(order, settle)
    require_none(
        (clock.times < np.datetime64(str(FIRST_YEAR)))
        | (clock.times >= np.datetime64(str(LAST_YEAR + 1))),
        f"is not in the years {FIRST_YEAR} to {LAST_YEAR}",
        is_impossible=True,
    )
    return replace(clock, times=clock.times.astype("datetime64[ns]"))


def holds_dates(column: Column) -> bool:
    """Whether most of a column's first values are written as dates. A plain number is not."""
    sample = column.sample()
    if sample.times is not None:
        return True
    text = without_day_zero(sample.text)
    is_compact = matches(text, r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
    may_be = is_compact | (matches(text, r".*\d.*\d.*") & ~matches(text, r"[+-]?\d*[.,]?\d*"))
    return bool(may_be.any() and 2 * (mask(_fields(text).is_valid()) & may_be).sum() > len(text))


def holds_clocks(column: Column) -> bool:
    """Whether most of a column's first values are times of day or ranges of hours."""
    if column.strings is None:
        return False
    text = without_day_zero(column.sample().text)
    return 2 * matches(text, CLOCK).sum() > len(text)


def without_day_zero(clocks: pa.Array) -> pa.Array:
    """Times of day without the date that a spreadsheet may have given them."""
    return pc.replace_substring_regex(clocks, r"^(?:1899-12-3[01]|1900-01-01)[T ]", "")


def split_ranges(clocks: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The start of each range of hours or time of day, and the range's end or ""."""
    parts = pc.extract_regex(clocks, rf"(?s)^(?P<start>.*?)(?:{_UNTIL}(?P<end>{_HOUR_OR_CLOCK}))?$")
    return parts.field("start"), parts.field("end")


def are_ranges(starts: list[str], ends: list[str]) -> bool:
    """Whether the second parts of 17:00-18:00 and its like are ends, and not offsets from UTC.

    An offset stays as the time moves on, and is at most 14 hours.
    """
    minutes = [[int(x[:-3]) * 60 + int(x[-2:]) for x in part] for part in (starts, ends)]
    lengths = {(end - start) % 1440 for start, end in zip(*minutes, strict=True)}
    return (len(lengths) == 1 and len(set(ends)) > 1) or max(minutes[1], default=0) > 14 * 60


def order_shown_by(column: Column) -> str | None:
    """The order of day and month, if this is a column of dates that can be read only one way."""
    if column.strings is None or not holds_dates(column):
        return None
    try:
        orders = list(_Parts(column).readings())
    except CellError:
        return None
    return orders[0] if len(orders) == 1 else None


def _without_bare_ranges(column: Column) -> Column:
    """The times, without what follows a hyphen and only looks like an offset from UTC."""
    if column.strings is None:
        return column
    hours = pc.extract_regex(column.strings[:50], _HYPHENS)
    if len(hours) and not hours.null_count:  # 17-18 is a range, and 17-00 a time of day
        pairs = [(int(each["hour"]), int(each["next"])) for each in hours.to_pylist()]
        if all((hour + 1) % 24 == following % 24 for hour, following in pairs):
            return Column(pc.replace_substring_regex(column.strings, _HYPHENS, r"\1 \2:00"))
        if any(following == 0 or following > 14 for _, following in pairs):
            return Column(pc.replace_substring_regex(column.strings, _HYPHENS, r"\1 \2:\3"))
    found = pc.extract_regex(column.strings[:50], _BARE_RANGE).drop_null()
    if not are_ranges(found.field("start").to_pylist(), found.field("end").to_pylist()):
        return column
    return Column(pc.replace_substring_regex(column.strings, _BARE_RANGE, r"\1\2"))


def _fields(text: pa.Array) -> pa.Array:
    """The named parts of each time, or null."""
    text = pc.utf8_lower(text)
    text = pc.replace_substring_regex(text, r"[\x{a0}\x{202f}]| {2,}", " ")
    text = pc.replace_substring_regex(text, _COMPACT, r"\1-\2-\3 0\4:0\5:0\6\7")
    text = pc.replace_substring_regex(text, r" 0:0:0(z?)$", "")
    text = pc.replace_substring_regex(text, r" 0(\d\d):0(\d\d):0(\d\d)", r" \1:\2:\3")
    text = pc.replace_substring_regex(text, r" 0(\d\d):0(\d\d):0", r" \1:\2")
    fields = pc.extract_regex(text, _SPELLING)
    if not (odd := mask(fields.is_null())).any():
        return fields
    again = pc.extract_regex(respelled(text.filter(pa.array(odd))), _SPELLING)
    positions = np.where(odd, len(text) + np.cumsum(odd) - 1, np.arange(len(text)))
    return pa.concat_arrays([fields, again]).take(positions)


def _native(column: Column) -> WrittenTimes | None:
    if column.times is None:
        return None
    aware = column.times.tz is not None
    times = column.times.tz_convert(None) if aware else column.times
    return WrittenTimes(times.to_numpy().astype("datetime64[us]"), np.full(len(times), aware))


def _iso(column: Column) -> WrittenTimes | None:
    text = pc.if_else(pa.array(column.empty), None, column.text)
    for zone in (None, "UTC"):
        try:
            text[:100].cast(pa.timestamp("us", zone))  # a cast that fails is slow on a long column
            times = text.cast(pa.timestamp("us", zone)).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            continue
        return WrittenTimes(times, np.full(len(times), zone is not None))
    return None


class _Parts:
    """The fields of each distinct spelling in a column."""

    def __init__(self, column: Column) -> None:
        coded = column.text.dictionary_encode()
        self.codes = coded.indices.to_numpy()
        self.blank = no_value(coded.dictionary)
        self.fields = _fields(coded.dictionary)
        self._refuse(mask(self.fields.is_null()), _NOT_A_TIME)
        self.a, self.b, self.c = (self._number(name, _MONTHS) for name in "abc")
        self.year_first = self._length("a") == 4
        self.month_first = self._is_word("a")
        self.year_first &= ~self.month_first
        self.open = ~(self.year_first | self.month_first | self._is_word("b") | self.blank)

    def _refuse(self, bad: np.ndarray, message: str, *, is_impossible: bool = True) -> None:
        require_none((bad & ~self.blank)[self.codes], message, is_impossible=is_impossible)

    def _map(self, name: str, read: Callable[[str], float]) -> np.ndarray:
        coded = self.fields.field(name).fill_null("").dictionary_encode()
        values = np.array([read(word) for word in coded.dictionary.to_pylist()], dtype=np.int64)
        return values[coded.indices.to_numpy()]

    def _number(self, name: str, words: dict[str, int] | None = None) -> np.ndarray:
        known = words or {}
        return self._map(name, lambda word: int(word) if word.isdecimal() else known.get(word, 0))

    def _length(self, name: str) -> np.ndarray:
        return self._map(name, len)

    def _is_word(self, name: str) -> np.ndarray:
        return self._map(name, str.isalpha) > 0

    def _days(self, order: str) -> np.ndarray:
        """The dates if those in doubt are in this order; NaT where there is no such date."""
        ymd = self.year_first | (~self.month_first & (order == "ymd") & (self._length("c") <= 2))
        mdy = self.month_first | (self.open & (order == "mdy"))
        year = np.where(ymd, self.a, self.c)
        digits = np.where(ymd, self._length("a"), self._length("c"))
        year = np.where(digits == 2, year + np.where(year < 70, 2000, 1900), year)
        month = np.where(mdy, self.a, self.b)
        day = np.where(ymd, self.c, np.where(mdy, self.b, self.a))
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
        return np.where(real & (digits % 2 == 0) & ~self.blank, days, _NAT)

    def readings(self) -> dict[str, np.ndarray]:
        """The dates under each order that makes all of them real."""
        if not self.open.any():
            return {}
        marks = self._map("mark", lambda mark: ord(mark or " "))[self.open]
        orders = ["dmy", "mdy"]
        if (marks == ord("-")).all() and (self._length("c")[self.open] == 2).all():
            orders.append("ymd")
        days = {order: self._days(order) for order in orders}
        real = {order: each for order, each in days.items() if not np.isnat(each[self.open]).any()}
        if (marks == ord(".")).all() and "dmy" in real:
            return {"dmy": real["dmy"]}  # no country writes month.day.year
        if not real:
            self._refuse(
                np.all([np.isnat(each) for each in days.values()], 0), "is not a real date"
            )
            likelier = min(days.values(), key=lambda each: np.isnat(each).sum())
            self._refuse(
                np.isnat(likelier),
                "has day and month in another order than other rows",
                is_impossible=False,
            )
        return real

    def _dates(self, order: str | None, settle: Callable[[], set[str]]) -> np.ndarray:
        readings = {} if order else self.readings()
        if not readings:
            return self._days(order or "dmy")
        first, *others = readings.values()
        differ = np.any([self.open & (first != other) for other in others], axis=0)
        if not differ.any():
            return first
        proven = settle()
        if len(proven) == 1 and proven <= set(readings):
            return readings[proven.pop()]
        position = self.codes[differ[self.codes].argmax()]
        dates = " or ".join(
            f"{pd.Timestamp(each[position]):%d %B %Y}" for each in readings.values()
        )
        options = " or ".join(f"`date_order: {each}`" for each in readings)
        # Rows that follow one another are days apart, and not months.
        likelier = min(readings, key=lambda each: np.ptp(readings[each][self.open]))
        raise CellError(
            differ[self.codes],
            f"could be {dates}. Set {options} beside `file`",
            remedy={"date_order": likelier},
        )

    def clock(self, order: str | None, settle: Callable[[], set[str]]) -> WrittenTimes:
        """The time in each row."""
        days = self._dates(order, settle)
        if np.isnat(days[~self.blank]).any():
            in_any_order = np.isnat([self._days(each) for each in ("dmy", "mdy", "ymd")]).all(0)
            self._refuse(np.isnat(days) & in_any_order, "is not a real date")
            self._refuse(
                np.isnat(days), f"is not a real date in order {order}", is_impossible=False
            )
        hour, minute, second = (self._number(name) for name in ("hour", "minute", "second"))
        half = self._number("half", {"a": 1, "p": 2})
        self._refuse((half > 0) & (hour > 12), "has an hour above 12 with AM or PM")
        hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
        seconds = hour * 3600 + minute * 60 + second
        self._refuse((minute > 59) | (second > 59) | (seconds > 86400), "is not a time of day")
        ends_days = (seconds == 86400).any() and not (seconds[~self.blank] == 0).any()
        named, signed = self._length("zone") > 0, self._length("sign") > 0
        is_utc = self._map("zone", lambda word: word in ("z", "utc", "gmt")) > 0
        self._refuse(signed & named & ~is_utc, "has both a zone and an offset. Keep one")
        east = self._number("east") * 3600 + self._number("east_minute") * 60
        self._refuse(east > 14 * 3600, "has an offset from UTC above 14 hours")
        seconds -= self._number("sign", {"+": 1, "-": -1}) * east
        micro = self._map("fraction", lambda digits: int(digits[:6].ljust(6, "0")))
        times = days + (seconds * 1_000_000 + micro).astype("timedelta64[us]")
        zones = None
        if (named & ~is_utc).any():
            zones = self.fields.field("zone").fill_null("").take(self.codes)
        absolute = (is_utc | signed)[self.codes]
        return WrittenTimes(times[self.codes], absolute, zones, shows_ends=bool(ends_days))
