"""Finding dates whose day and month have changed places, from the order of the rows.

A spreadsheet that expects the other order swaps them wherever it can: on days 1 to 12. The rows
then jump by a month or more, where they ran from one day to the next.
"""

import numpy as np

_JUMP_DAYS = 20  # a swap moves a date by 27 days or more
_NEAR_DAYS = 7
_MOST_RUNS = 5_000  # a file with more changes of date than this is judged by a part


def unswapped(times: np.ndarray) -> np.ndarray:
    """The times, with day and month swapped wherever that brings neighbouring rows together."""
    rows = np.flatnonzero(~np.isnat(times))
    days = times[rows].astype("datetime64[D]").astype(np.int64)
    is_first = np.diff(days, prepend=days[:1] - 1) != 0
    runs = days[is_first]
    shifts = (_closest_reading(runs) - runs)[np.cumsum(is_first) - 1]
    mended = times.copy()
    mended[rows] += shifts.astype("timedelta64[D]")
    return mended


def shows_swap(times: np.ndarray) -> bool:
    """Whether the rows jump about, and run from day to day if some dates are swapped."""
    days = times[~np.isnat(times)].astype("datetime64[D]").astype(np.int64)
    steps = np.diff(days)
    if np.abs(steps).max(initial=0) <= _JUMP_DAYS:
        return False
    first = max(0, int((np.abs(steps) > _JUMP_DAYS).argmax()) - 1)
    runs = days[first:][np.append(True, steps[first:] != 0)][:_MOST_RUNS]
    mended = _closest_reading(runs)
    is_moved, is_sure = mended != runs, _day_of_month(runs) > 12
    before, after = np.abs(np.diff(runs)), np.abs(np.diff(mended))
    beside = is_moved[1:] | is_moved[:-1]
    # Monthly rows would pass for swapped days, unless they must join a date that reads one way.
    # A date such as 12 December, which is its own swap, may lie between the two.
    joins = any(
        (
            ((is_moved[n:] & is_sure[:-n]) | (is_sure[n:] & is_moved[:-n]))
            & (np.abs(mended[n:] - mended[:-n]) <= _NEAR_DAYS)
        ).any()
        for n in (1, 2)
    )
    is_in_order = (steps >= 0).all() or (steps <= 0).all()  # then a date or two may be chance
    return bool(
        joins
        and is_moved.sum() >= (3 if is_in_order else 1)
        and (after[beside] <= _NEAR_DAYS).mean() >= 0.75
        and (after > _JUMP_DAYS).sum() <= 0.75 * (before > _JUMP_DAYS).sum()
    )


def _day_of_month(days: np.ndarray) -> np.ndarray:
    dates = days.astype("datetime64[D]")
    return (dates - dates.astype("datetime64[M]")).astype(np.int64) + 1


def _closest_reading(days: np.ndarray) -> np.ndarray:
    """Each date as written or swapped, so that the steps between them add up to the least.

    This is Viterbi's algorithm. A step counts up to a month, since a file may start again for
    each station, and a swap counts half a day, so that a tie goes to what is written.
    """
    day = _day_of_month(days)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    other = (months - months % 12 + day - 1).astype("datetime64[M]").astype("datetime64[D]")
    readings = np.stack([days, np.where(day <= 12, other.astype(np.int64) + months % 12, days)])
    steps = np.abs(readings[:, None, 1:] - readings[None, :, :-1]).clip(max=30).reshape(4, -1)
    kept, swapped, choices = 0.0, 0.5, []
    for keep_kept, keep_swapped, swap_kept, swap_swapped in steps.T.tolist():
        keep = kept + keep_kept, swapped + keep_swapped
        swap = kept + swap_kept, swapped + swap_swapped
        choices.append((keep[1] < keep[0], swap[1] < swap[0]))
        kept, swapped = min(keep), min(swap) + 0.5
    path = [swapped < kept]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return np.where(path[::-1], readings[1], readings[0])
