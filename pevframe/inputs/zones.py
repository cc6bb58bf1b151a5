"""The time zones that headers and cells name."""

import re
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any
from zoneinfo import available_timezones

import pandas as pd

from pevframe.axes.time import known_zone
from pevframe.inputs.header import words_of

# Only abbreviations with one meaning. CST, IST and BST each name several zones.
_WORDS_BY_HOURS_EAST = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "mdt",
    -5: "est",
    -4: "edt",
    -3: "brt",
    0: "z zulu utc tu gmt wet",
    1: "west cet mez",
    2: "cest mesz eet oez sast",
    3: "eest oesz msk",
    7: "wib",
    8: "awst sgt hkt",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_HOURS_EAST = {word: east for east, words in _WORDS_BY_HOURS_EAST.items() for word in words.split()}
_IN_FULL: dict[str, Any] = {
    r"(?i)(coordinated universal|greenwich mean|universal) time": "UTC",
    r"(?i)\b(central|eastern|western) european (summer )?time": lambda m: (
        f"{m[1][0]}E{'S' * bool(m[2])}T".upper()
    ),
    r"(?i)\b(eastern|central|mountain|pacific) (standard|daylight) time": lambda m: (
        f"({m[1][0]}{m[2][0]}T)".upper()
    ),
    r"(?i)\b(uk|british|gmt standard) time": "Europe/London",  # the last is Windows' name for it
    r"(?i)\b(w\. europe|central europe|romance) standard time": "Europe/Berlin",  # likewise
    r"\bU\.T\.C\b|\(UT\)": "UTC",
    r"(?i)(?<![a-z])(europe|america|australia|asia)_(?=[a-z])": r"\1/",
    r"(?i)(utc|gmt)_plus_": r"\1+",
    r"(?i)(utc|gmt)_minus_": r"\1-",
    r"[(\[](?=[+-]\d\d:?\d\d[)\]])": "(UTC",
    "[\u2212\u2013]": "-",
}
_SEVERAL_MEANINGS = ("cst", "cdt", "bst", "ist", "ast", "adt", "acst", "acdt")
_CLOCKS = {
    "Europe/Lisbon": "wet west",
    "Europe/Brussels": "cet cest mez mesz",
    "Europe/Athens": "eet eest oez oesz",
    "Europe/London": "gmt bst",
    "America/New_York": "est edt ept et eastern",
    "America/Chicago": "cst cdt cpt ct central",
    "America/Denver": "mst mdt mpt mt mountain",
    "America/Los_Angeles": "pst pdt ppt pt pacific",
    "Australia/Sydney": "aest aedt",
    "Pacific/Auckland": "nzst nzdt",
}
"""The zones with summer time, and the words for their winter, summer and prevailing time."""
_CLOCK_OF = {word: zone for zone, words in _CLOCKS.items() for word in words.split()}
_CLOCK_WORDS = {"local", *_HOURS_EAST, *_SEVERAL_MEANINGS, *_CLOCK_OF}
_WINTER_TIMES = ("wet", "cet", "mez", "eet", "oez", "est", "cst", "mst", "pst", "aest", "nzst")
_PREVAILING = re.compile(
    r"\b([ecmp]pt)\b|\b(eastern|central|mountain|pacific)\b(?! (?:europe|standard|daylight))"
)
_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([+-]) ?(\d\d?(?::?\d\d)?)\b")
_AREAS = "Africa|America|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US"
_NAME = re.compile(rf"(?i)(?<![a-z])(?:{_AREAS})/[a-z][\w/+-]*")
_PLACE = re.compile(r"(?:[(\[]|[Tt]ime (?:- |in )?)([A-Z][a-zA-Z ]+?)(?: [Tt]ime)?(?:[)\]]|$)")
_SOMEONES_TIME = re.compile(
    r"[(\[]((?!Local|Lokal|Start|End|Date|Clock|Excel|Unix|Server)[A-Z][\w. ]+?[ -]"
    r"(?:[Tt]ime|[Zz]eit|tid|tijd|aeg|aika))[)\]]"
)
_SEASONS = pd.DatetimeIndex(["2024-01-15", "2024-07-15"], tz="UTC")


@dataclass(frozen=True)
class HeaderZone:
    """What a header says of its times."""

    word: str
    zone: str | None
    """None if the word names several zones."""
    other: str | None = None
    """Its other reading: people head both winter time and the local clock with CET or EST."""


@cache
def zone_called(word: str, home: str) -> str | None:
    """The zone that a cell's word stands for. `home` settles an abbreviation such as CST."""
    word = word.strip().lower()
    for local in _SEASONS.tz_convert(home):
        if (local.tzname() or "").lower() == word:
            return known_zone(local.strftime("%z"))
    if word in _HOURS_EAST:
        return known_zone(f"{_HOURS_EAST[word]:+}") if _HOURS_EAST[word] else "UTC"
    if word in _CLOCK_OF and word not in _SEVERAL_MEANINGS:
        return _CLOCK_OF[word]
    word = f"+{word}" if word.isdecimal() else word
    try:
        return known_zone(word) if re.search(r"/|\d", word) else None
    except ValueError:
        return None


def zone_in(header: str, home: str) -> HeaderZone | None:
    """The zone that a header names: `HourUTC`, `Date (GMT+1)`, `MTU (CET/CEST)`."""
    for pattern, short_form in _IN_FULL.items():
        header = re.sub(pattern, short_form, header)
    if (name := _NAME.search(header)) and (zone := zone_called(name[0], home)):
        return HeaderZone(name[0], zone)
    if offset := _OFFSET.search(header):
        return HeaderZone(offset[0], zone_called(offset[1] + offset[2], home))
    if unsigned := re.search(r"(?i)(?:utc|gmt)_?0?[1-9]\d?(?![\w:])", header):
        return HeaderZone(unsigned[0], None)  # a program has dropped the offset's sign
    words = words_of(header)
    short = [word for word in words if word in _HOURS_EAST or word in _SEVERAL_MEANINGS]
    if len(set(short)) == 2 and len(clocks := {_CLOCK_OF.get(word) for word in short}) == 1:
        return HeaderZone("/".join(short).upper(), clocks.pop())
    if any(re.match(r"utc|gmt|.*(utc|[^m]gmt)$", word) for word in words):
        return HeaderZone("UTC", "UTC")
    # At the start of a header, or in lower case within it, `est` and `west` are plain words.
    for word in short:
        is_marked = word != words[0] or f"({word.upper()})" in header
        if is_marked and (word.upper() in header or word == words[-1]):
            return _abbreviated(word, home)
    if initials := re.search(r"[(\[]([ECMP]T)[)\]]", header):
        return HeaderZone(initials[1], _CLOCK_OF[initials[1].lower()])
    if re.search(r"(?i)standard ?time|\blst\b|winterzeit|normalzeit", header):
        return HeaderZone("Standard time", winter_time(home))
    if (place := _PLACE.search(header)) and (zone := _zones_by_city().get(place[1])):
        return HeaderZone(place[1], zone)
    if prevailing := _PREVAILING.search(" ".join(words)):
        return HeaderZone(prevailing[0], _CLOCK_OF[prevailing[0]])
    return None


def zone_in_title(title: str, header: str, home: str) -> HeaderZone | None:
    """The zone in a line such as `All times are in UTC`, but not in the time of a download.

    Of several, the one that is given for `header`.
    """
    for line in title.split("\n"):
        is_of_times = re.search(r"(?i)\b(times?|hours?|zone|zeit\w*|timezone|timestamps)\b", line)
        if is_of_times and not re.search(r"\d:\d\d", _OFFSET.sub("", line)):
            clauses = re.split("[,;\t]", line)
            own = [x for x in clauses if re.search(rf"(?i)(?<!\w){re.escape(header)} in ", x)]
            named = zone_in(own[0] if own else line, home)
            if named and not named.word.islower():  # Eastern or Central may be a place
                return named
    return None


def unknown_zone_in(header: str) -> str | None:
    """Words such as `(Irish time)`, which name a clock even if `zone_in` does not know it."""
    found = _SOMEONES_TIME.search(header)
    return found[1] if found else None


def without_zone(header: str) -> str:
    """The header without the words that say whose clock it keeps: `arrival` for `Arrival (UTC)`."""
    words = words_of(_NAME.sub("", _OFFSET.sub("", header)))
    return " ".join(word for word in words if word not in _CLOCK_WORDS)


def abbreviations(zone: str) -> set[str]:
    """What a zone's winter and summer time are called, in lower case."""
    return {(local.tzname() or "").lower() for local in _SEASONS.tz_convert(zone)}


def same_clock(one: str, other: str) -> bool:
    """Whether two zones show the same time, in winter and in summer."""
    clocks = (_SEASONS.tz_convert(zone).tz_localize(None) for zone in (one, other))
    return next(clocks).equals(next(clocks))


def winter_time(zone: str) -> str:
    """The offset that a zone has outside summer time, as in UTC+01:00."""
    winter = min(_SEASONS.tz_convert(zone), key=lambda each: each.utcoffset() or timedelta())
    return known_zone(winter.strftime("%z"))


@cache
def _zones_by_city() -> dict[str, str]:
    zones = (zone for zone in sorted(available_timezones()) if re.match(f"({_AREAS})/", zone))
    names = {zone.rpartition("/")[2].replace("_", " "): zone for zone in zones}
    places = ("US/", "Etc/", "Australia/North", "Australia/South", "Australia/West")  # no cities
    return {city: zone for city, zone in names.items() if not zone.startswith(places)}


def _abbreviated(word: str, home: str) -> HeaderZone:
    fixed = zone_called(word, home)
    if word == "bst" and fixed:  # a British header says BST in summer, and means the local clock
        return HeaderZone("BST", home)
    if fixed is None or word not in _WINTER_TIMES:
        return HeaderZone(word.upper(), fixed)
    clock = _CLOCK_OF[word]
    if word == "cst" and not same_clock(home, clock):
        return HeaderZone("CST", fixed)
    # European exchanges mean the local clock. Elsewhere, operators mean winter time all year.
    usual, other = (clock, fixed) if clock.startswith("Europe/") else (fixed, clock)
    return HeaderZone(word.upper(), usual, other)
