"""How long each row of a series holds, and the mean of such rows over a step."""

import numpy as np
import pandas as pd

from pevframe.axes.time import step_seconds
from pevframe.inputs.local_time import first_moments, on_clock

SECOND = 1_000_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_LONG_RUN = 12  # this many equal gaps in a row are a resolution, not missing rows


def stated_length(resolution: str | None) -> int | None:
    """The option `resolution` in nanoseconds."""
    return step_seconds(resolution) * SECOND if resolution else None


def row_ends(starts: np.ndarray, zone: str, lone: int, length: int | None) -> np.ndarray:
    """When each row stops holding, in nanoseconds; before the next starts if rows are missing.

    A row lasts at most `length`, or else for the series' resolution, which is its shortest gap.
    Days and months follow the clock of `zone`. The only row of a series lasts `lone`.
    """
    if len(starts) == 1:
        return starts + (length or lone)
    gaps = np.diff(starts)
    step = length or gaps.min()
    follows_clock = step > HOUR and (gaps != step).any() | (step >= 23 * HOUR)
    if follows_clock and (calendar := _calendar_ends(starts, zone, length)) is not None:
        return calendar
    return starts + _lengths(gaps, length)


def row_starts(ends: np.ndarray, lone: int, length: int | None) -> np.ndarray:
    """As `row_ends`, for rows that are marked with their ends."""
    if len(ends) == 1:
        return ends - (length or lone)
    gaps = np.diff(ends)
    if (step := length or gaps.min()) >= 23 * HOUR:  # days and months differ in length
        return ends - np.append(gaps[0], np.where(gaps < 1.5 * step, gaps, step))
    return ends - _lengths(gaps[::-1], length)[::-1]


def _lengths(gaps: np.ndarray, length: int | None) -> np.ndarray:
    if length:
        return np.append(np.minimum(gaps, length), length)
    run = np.concatenate([[0], np.cumsum(gaps[1:] != gaps[:-1])])
    lengths = np.where(np.bincount(run)[run] >= _LONG_RUN, gaps, gaps.min())
    # The row before a hole, like the last row, lasts as long as the rows before it.
    lengths = np.append(lengths, lengths[-1])
    lengths[1:-1] = np.minimum(np.maximum(lengths[1:-1], lengths[:-2]), gaps[1:])
    return lengths


def _calendar_ends(starts: np.ndarray, zone: str, length: int | None) -> np.ndarray | None:
    """The ends of rows that are evenly spaced on the local clock or calendar."""
    clock = pd.DatetimeIndex(on_clock(starts, zone))
    gaps = np.diff(clock.to_numpy())
    if length and gaps.min() != np.timedelta64(length, "ns"):
        return None
    if (clock.day == 1).all() and (clock == clock.normalize()).all():
        ends = clock + pd.DateOffset(months=int(np.diff(clock.year * 12 + clock.month).min()))
    elif gaps.min() > np.timedelta64(0) and not (gaps % gaps.min()).any():
        ends = clock + gaps.min()
    else:
        return None
    return first_moments(ends, zone).astype(np.int64)


def first_hole(starts: np.ndarray, ends: np.ndarray, begin: int, end: int) -> int | None:
    """The first moment from `begin` up to `end` that no row covers."""
    if begin < starts[0]:
        return begin
    resumes = np.append(starts[1:], np.iinfo(np.int64).max)
    holes = (ends < resumes) & (ends < end) & (resumes > begin)
    return max(begin, int(ends[holes.argmax()])) if holes.any() else None


def average(starts: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The mean over each step of values that hold from one start to the next."""
    cuts = np.sort(np.append(edges, starts[(starts > edges[0]) & (starts < edges[-1])]))
    cuts = cuts[np.append(True, cuts[1:] != cuts[:-1])]
    shares = np.diff(cuts) / (edges[1] - edges[0])
    pieces = values[np.searchsorted(starts, cuts[:-1], side="right") - 1]
    firsts = np.searchsorted(cuts, edges[:-1])
    means = np.add.reduceat(pieces * shares[:, None], firsts, axis=0)
    # Rounding must not lift a constant above itself, and so above a capacity.
    lowest, highest = np.minimum.reduceat(pieces, firsts), np.maximum.reduceat(pieces, firsts)
    return np.clip(means, lowest, highest)
