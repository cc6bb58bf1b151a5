"""Turning clock times into UTC across the hours that a zone skips or repeats."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.inputs.column import matches, no_value, require_none
from pevframe.inputs.dates import WrittenTimes
from pevframe.inputs.zones import same_clock, winter_time, zone_called

_NAT = np.datetime64("NaT", "ns")


def both_passes(times: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later UTC time of each clock time. NaT where the clocks skip it."""
    local = pd.DatetimeIndex(times)
    one, other = (
        local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy()
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def first_moments(times: np.ndarray | pd.DatetimeIndex, zone: str) -> np.ndarray:
    """When the clock of `zone` first shows each time, or has jumped past it, in naive UTC."""
    first = np.ones(len(times), dtype=bool)
    local = pd.DatetimeIndex(times).tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return local.tz_convert(None).as_unit("ns").to_numpy()


def on_clock(utc: np.ndarray, zone: str) -> np.ndarray:
    """UTC times as the clock of `zone` shows them."""
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()


def in_own_zones(clock: WrittenTimes, words: pa.Array, home: str) -> WrittenTimes:
    """The times, in UTC wherever `words` names a zone for one that has no offset."""
    coded = pc.utf8_lower(words).dictionary_encode()
    codes, blank = coded.indices.to_numpy(), no_value(coded.dictionary)
    if not same_clock(home, winter_time(home)):
        # Publishers mark either pass of the repeated hour as DST, so only the rows' order can tell.
        blank = blank | matches(coded.dictionary, "dst")
    waiting = ~clock.absolute & ~np.isnat(clock.times) & ~blank[codes]
    times = clock.times.copy()
    for code in pd.unique(codes[waiting]):
        rows = waiting & (codes == code)
        zone = zone_called(coded.dictionary[code].as_py(), home)
        if zone is None:
            require_none(rows, "names no single time zone. Write an offset such as +01:00")
        else:
            own = WrittenTimes(np.where(rows, times, _NAT), ~rows)
            times[rows] = to_utc(own, zone, ordered=True)[rows]
    return replace(clock, times=times, absolute=clock.absolute | waiting, zones=None)


def to_utc(
    clock: WrittenTimes,
    zone: str,
    *,
    ordered: bool,
    repeated_hour: str | None = None,
    may_skip: np.ndarray | bool = False,
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """Naive UTC. A time that the zone skips is NaT where `may_skip`, and refused elsewhere.

    If the rows are `ordered` in time, each of their `groups` on its own, that tells the two
    passes of a repeated hour apart.
    """
    if zone == "UTC" or clock.absolute.all():
        return clock.times
    local = np.where(clock.absolute, _NAT, clock.times)
    first, second = both_passes(local, zone)
    require_none(
        np.isnat(first) & ~np.isnat(local) & ~np.asarray(may_skip, dtype=bool),
        f"does not exist in {zone}: the clocks skip it. If the file keeps UTC or standard time, "
        "set `zone` beside `file`, as in `zone: UTC+01:00`",
        remedy={"zone": winter_time(zone)},
        is_impossible=True,
    )
    utc = np.where(clock.absolute, clock.times, first)
    twice = first < second
    if not twice.any():
        return utc
    if clock.is_second_pass is not None:
        return np.where(twice & clock.is_second_pass, second, utc)
    if ordered:
        timed = np.flatnonzero(~np.isnat(utc))
        parts = [timed]
        if groups is not None:
            parts = [timed[at] for at in pd.Series(timed).groupby(groups[timed]).indices.values()]
        for rows in parts:
            for run in (rows, rows[::-1]):
                later = _second_pass(utc[run], second[run], twice[run])
                # Rows of only one pass are in order either way, and the study may say which.
                if later is not None and (later.any() or repeated_hour != "second"):
                    utc[run[later]], twice[run] = second[run[later]], False
                    break
    if repeated_hour is None:
        require_none(
            twice,
            f"comes twice in {zone}, as the clocks go back. "
            + ("Put the rows in order of time, add" if ordered else "Add")
            + " its offset from UTC, or set `repeated_hour: first` or `second` beside `file`",
            remedy={"repeated_hour": "first"},
        )
    return np.where(twice & (repeated_hour == "second"), second, utc)


def _second_pass(first: np.ndarray, second: np.ndarray, twice: np.ndarray) -> np.ndarray | None:
    """Which rows follow the clock's step back, if that puts all the rows in order of time."""
    later = np.zeros(len(first), dtype=bool)
    for row in np.flatnonzero(twice[1:]) + 1:
        previous = second[row - 1] if later[row - 1] else first[row - 1]
        later[row] = first[row] <= previous
    times = np.where(later, second, first)
    # With no other row beside them, two equal clock times could run either way.
    return later if (times[1:] >= times[:-1]).all() and not twice.all() else None
