"""Shapes on the study's clock: their exact means over any intervals.

Time is in hours of real time from the start of a span. A shape runs on the local wall clock, so its
position jumps where the clocks change, and a yearly one starts again on 1 January.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pevframe import TimeAxis

_HOUR = pd.Timedelta(hours=1)
_RAMP_CELLS = 16
_MAX_CELLS = 2_000_000


class Clock:
    """The wall clock from `start` to `end`, as runs in each of which it keeps real time."""

    def __init__(self, start: pd.Timestamp, end: pd.Timestamp, horizon: TimeAxis) -> None:
        self.start = start
        # Clocks change, and years begin, on a quarter of an hour.
        ticks = pd.date_range(start.floor("15min"), end, freq="15min")
        wall = ticks.tz_localize("UTC").tz_convert(horizon.zone).tz_localize(None)
        offsets, years = ((wall - ticks) / _HOUR).to_numpy(), wall.year.to_numpy()
        first = np.flatnonzero(np.append(True, (np.diff(offsets) != 0) | (np.diff(years) != 0)))
        starts = ((ticks[first] - start) / _HOUR).to_numpy()
        self.runs = np.append(starts, (end - start) / _HOUR)
        """The edges of the runs."""
        midnight = horizon.local[0].tz_localize(None).normalize()
        new_year = pd.DatetimeIndex(wall[first].to_numpy().astype("datetime64[Y]"))
        self.shifts = {
            is_yearly: ((wall[first] - origin) / _HOUR).to_numpy() - starts
            for is_yearly, origin in ((False, midnight), (True, new_year))
        }
        """What a run adds to the time to give a shape's position, by whether that is yearly."""

    def edges(self, axis: TimeAxis) -> np.ndarray:
        """The times at which an axis's steps start, and at which the last one ends."""
        return np.asarray((axis.start - self.start) / _HOUR + axis.hours * np.arange(len(axis) + 1))


class Profile:
    """A shape that repeats, made of pieces that are level or straight."""

    def __init__(self, pieces: dict[str, Any]) -> None:
        self._edges, self._first = pieces["edges"], pieces["first"]
        self._is_yearly = pieces["is_yearly"]
        widths, last = np.diff(self._edges), pieces.get("last", self._first)
        self._slope = (last - self._first) / widths if "last" in pieces else None
        self._areas = np.append(0, np.cumsum((self._first + last) / 2 * widths))
        self.resolution_h = float(widths.min()) / (1 if self._slope is None else _RAMP_CELLS)
        """How long the value stays about the same."""

    def means(self, clock: Clock, edges: np.ndarray) -> np.ndarray:
        """The mean value between each of these times and the next."""
        shifts, runs = clock.shifts[self._is_yearly], clock.runs
        at_start = self._integral(runs[:-1] + shifts)
        before = np.append(0, np.cumsum(self._integral(runs[1:] + shifts) - at_start))[:-1]
        run = (np.searchsorted(runs, edges, side="right") - 1).clip(0, len(shifts) - 1)
        totals = (before - at_start)[run] + self._integral(edges + shifts[run])
        return np.asarray(np.diff(totals) / np.diff(edges))

    def corners(self, clock: Clock) -> np.ndarray:
        """The times between which the value is level. A slope is cut into short cells."""
        period, edges = self._edges[-1], self._edges
        if self._slope is not None:
            edges = np.linspace(edges[:-1], edges[1:], _RAMP_CELLS + 1).T.ravel()
        if (clock.runs[-1] - clock.runs[0]) / period * len(edges) > _MAX_CELLS:
            return np.linspace(clock.runs[0], clock.runs[-1], _MAX_CELLS)
        found = [clock.runs]
        for ends, shift in zip(pairwise(clock.runs), clock.shifts[self._is_yearly], strict=True):
            turns = np.arange((ends[0] + shift) // period, (ends[1] + shift) // period + 1)
            times = (turns[:, None] * period + edges - shift).ravel()
            found.append(times[(times > ends[0]) & (times < ends[1])])
        return np.concatenate(found)

    def _integral(self, positions: np.ndarray) -> np.ndarray:
        turns, within = np.divmod(positions, self._edges[-1])
        piece = (np.searchsorted(self._edges, within, "right") - 1).clip(0, len(self._first) - 1)
        hours = within - self._edges[piece]
        rise = 0 if self._slope is None else self._slope[piece] * hours
        partial = (self._first[piece] + rise / 2) * hours
        return np.asarray(turns * self._areas[-1] + self._areas[piece] + partial)


def cell_edges(clock: Clock, profiles: list[Profile], edges: np.ndarray) -> np.ndarray:
    """`edges`, with each time between them at which one of the profiles changes."""
    times = np.concatenate([edges, *(each.corners(clock) for each in profiles)])
    times = np.sort(times[(times >= edges[0]) & (times <= edges[-1])])
    return times[np.append(True, np.diff(times) > 1e-7)]
