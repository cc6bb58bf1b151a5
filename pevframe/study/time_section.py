"""A study's `time`, whose start and end may be spelled like the times in a data file."""

from datetime import datetime, timedelta
from typing import Any

import pandas as pd
from pydantic import model_validator

from pevframe.axes.time import TimeOptions, known_zone
from pevframe.inputs.column import CellError, Column
from pevframe.inputs.dates import parse_clock
from pevframe.inputs.local_time import in_own_zones


class TimeSection(TimeOptions):
    """The `time:` section of a study. Give one of `steps`, `end` and `days`."""

    @model_validator(mode="before")
    @classmethod
    def _read_spellings(cls, given: Any) -> Any:
        if isinstance(given, TimeOptions):
            given = given.model_dump(exclude_unset=True)
        if not isinstance(given, dict):
            return given
        keys = [key for key in ("start", "end") if type(given.get(key)) in (str, int, float)]
        if all(_is_iso(str(given[key])) for key in keys):
            return given | {key: str(given[key]) for key in keys}
        try:
            home = known_zone(str(given.get("zone", "UTC")))
        except ValueError:
            home = "UTC"  # the field reports it
        try:
            clock = parse_clock(Column.of([str(given[key]) for key in keys]), None, set)
            if clock.zones is not None:
                clock = in_own_zones(clock, clock.zones, home)
        except CellError as error:
            key = keys[int(error.bad.argmax())]
            problem = str(error).partition(". ")[0]
            raise ValueError(
                f"{key} '{given[key]}' {problem}. Write it as 2026-01-13 00:00"
            ) from None
        moments = zip(keys, clock.times, clock.absolute, strict=True)
        return given | {
            key: pd.Timestamp(at, tz="UTC" if utc else None) for key, at, utc in moments
        }


def _is_iso(text: str) -> bool:
    try:
        offset = datetime.fromisoformat(text.strip()).utcoffset()
    except ValueError:
        return False
    if offset and abs(offset) > timedelta(hours=14):  # the end of a range, as in 16:30-16:45
        return False
    # Python would take any character after a date for the T, and so a count of seconds for a time.
    return not text.isdecimal() or len(text) == 8
