"""Laying a series' rows over the study's steps."""

import numpy as np
import pandas as pd

_HOUR = 3_600_000_000_000
_LONG_RUN = 12  # this many equal gaps in a row are a resolution, not missing rows


def row_ends(starts: np.ndarray, zone: str, lone: int) -> np.ndarray:
    """When each row stops holding, in nanoseconds; before the next starts if rows are missing.

    A row lasts for the series' resolution, which is its shortest gap. Days and months follow
    the clock of `zone`. The only row of a series lasts `lone`.
    """
    if len(starts) == 1:
        return starts + lone
    gaps = np.diff(starts)
    step = gaps.min()
    if step > _HOUR and (gaps != step).any() | (step >= 23 * _HOUR):
        calendar = _calendar_ends(starts, zone)
        if calendar is not None:
            return calendar
    run = np.concatenate([[0], np.cumsum(gaps[1:] != gaps[:-1])])
    lengths = np.where(np.bincount(run)[run] >= _LONG_RUN, gaps, step)
    # The row before a hole, like the last row, lasts as long as the rows before it.
    lengths = np.append(lengths, lengths[-1])
    lengths[1:-1] = np.minimum(np.maximum(lengths[1:-1], lengths[:-2]), gaps[1:])
    return starts + lengths


def _calendar_ends(starts: np.ndarray, zone: str) -> np.ndarray | None:
    """The ends of rows that are evenly spaced on the local clock or calendar."""
    clock = pd.DatetimeIndex(starts, tz="UTC").tz_convert(zone).tz_localize(None)
    gaps = np.diff(clock.to_numpy())
    if (clock.day == 1).all() and (clock == clock.normalize()).all():
        ends = clock + pd.DateOffset(months=int(np.diff(clock.year * 12 + clock.month).min()))
    elif gaps.min() > np.timedelta64(0) and not (gaps % gaps.min()).any():
        ends = clock + gaps.min()
    else:
        return None
    first = np.ones(len(ends), dtype=bool)
    return ends.tz_localize(zone, ambiguous=first, nonexistent="shift_forward").as_unit("ns").asi8


def first_hole(starts: np.ndarray, ends: np.ndarray, begin: int, end: int) -> int | None:
    """The first moment from `begin` up to `end` that no row covers."""
    if begin < starts[0]:
        return begin
    resumes = np.append(starts[1:], np.iinfo(np.int64).max)
    holes = (ends < resumes) & (ends < end) & (resumes > begin)
    return max(begin, int(ends[holes.argmax()])) if holes.any() else None


def average(starts: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean over each step of values that hold from one start to the next."""
    cuts = np.union1d(edges, starts[(starts > edges[0]) & (starts < edges[-1])])
    shares = np.diff(cuts) / (edges[1] - edges[0])
    pieces = values[np.searchsorted(starts, cuts[:-1], side="right") - 1]
    firsts = np.searchsorted(cuts, edges[:-1])
    means = np.add.reduceat(pieces * shares[:, None], firsts, axis=0)
    # Rounding must not lift a constant above itself, and so above a capacity.
    lowest, highest = np.minimum.reduceat(pieces, firsts), np.maximum.reduceat(pieces, firsts)
    return np.clip(means, lowest, highest)
