"""Uncontrolled charging behind a limit: vehicles that find it reached wait for their turn."""

import math
from dataclasses import dataclass

import numpy as np

from pevframe_plugins.resources.fleet.charging.schedule import Slots
from pevframe_plugins.resources.fleet.data.sessions import INSTANT_H, Frame, Sessions

FEW_STAYS = 1000
"""Up to this many, each arrival and departure begins a new interval of the queue."""
INTERVAL_H = 5 / 60
"""With more, the limits hold on average over intervals of at most this length."""
_PASSES = 5
_NOTHING_KWH = 1e-7


@dataclass(frozen=True, eq=False)
class QueueLimits:
    """What the vehicles may draw together, in kW."""

    site_kw: np.ndarray
    """By site."""
    all_kw: np.ndarray
    """By step, for all sites together."""
    wraps: np.ndarray
    """By site, whether what lies beyond the last step goes on from the first."""


def all_fit(stays: Sessions, frame: Frame, limits: QueueLimits) -> bool:
    """A quick proof that none of many vehicles must wait, if all charge on arrival.

    What lies outside the horizon is laid onto it, which can only overstate the power.
    """
    if len(stays) <= FEW_STAYS:
        return False
    parts = math.ceil(frame.hours / INTERVAL_H - 1e-9)
    stays = stays.shifted(stays.arrival_h % (frame.hours * frame.steps) - stays.arrival_h)
    charging_h = np.clip(stays.energy_kwh / stays.efficiency / stays.max_kw, 0.0, stays.stay_h)
    intervals = Frame(frame.hours / parts, frame.steps * parts, frame.sites)
    kw = intervals.mean(stays, stays.max_kw, stays.arrival_h + charging_h)
    return bool((kw <= limits.site_kw).all() and (kw.sum(1) <= limits.all_kw.repeat(parts)).all())


class Queue:
    """`due_kwh` is what each vehicle would have drawn by the end of each slot, were it alone."""

    def __init__(self, slots: Slots, due_kwh: np.ndarray, limits: QueueLimits) -> None:
        self._slots, self._due_kwh, self._limits = slots, due_kwh, limits
        stays, hours = slots.sessions, slots.hours
        self._length_h = hours * slots.steps
        if len(stays) <= FEW_STAYS:
            events = np.concatenate([stays.arrival_h, stays.departure_h]) % self._length_h
            edges = np.concatenate([np.arange(slots.steps + 1) * hours, events])
        else:
            parts = math.ceil(hours / INTERVAL_H - 1e-9)
            edges = np.arange(slots.steps * parts + 1) * (hours / parts)
        edges = np.sort(edges)
        self._edges = edges[np.diff(edges, prepend=-1.0) > 10 * INSTANT_H]

    def serve(self, priority: np.ndarray) -> np.ndarray | None:
        """Each slot's kW, if the lowest `priority` is served first. None if nobody ever waits.

        Stays that wrap compete with those at the start, so the queue is run until it repeats.
        """
        shape = len(self._edges) - 1, len(self._limits.site_kw)
        reserved = np.zeros(shape)
        for number in range(_PASSES):
            kw, waited, wrapped = self._pass(priority, reserved, is_last=number == _PASSES - 1)
            if np.abs(wrapped - reserved).max() <= _NOTHING_KWH:
                break
            reserved = wrapped
        return kw if waited else None

    def _pass(
        self, priority: np.ndarray, reserved: np.ndarray, *, is_last: bool
    ) -> tuple[np.ndarray, bool, np.ndarray]:
        """Each slot's kW, whether anyone waited, and the wrapped kWh by interval and site.

        `reserved` is kept free for the wrapped kWh. In the last pass those get only what is left.
        """
        slots, limits, stays = self._slots, self._limits, self._slots.sessions
        drawn, kwh = np.zeros(len(stays)), np.zeros(len(slots))
        unwrapped, wrapped = np.zeros_like(reserved), np.zeros_like(reserved)
        by_arrival = np.argsort(stays.arrival_h, kind="stable")
        arrivals, needed = stays.arrival_h[by_arrival], self._due_kwh[slots.last]
        there, joined, waited = np.empty(0, dtype=np.int64), 0, False
        first_lap = math.floor(arrivals[0] / self._length_h)
        for lap in range(first_lap, math.ceil(stays.departure_h.max() / self._length_h)):
            edges = self._edges + lap * self._length_h
            for at in range(max(np.searchsorted(edges, arrivals[0]) - 1, 0), len(edges) - 1):
                start, end = edges[at : at + 2]
                come = np.searchsorted(arrivals, end - INSTANT_H)
                there, joined = np.append(there, by_arrival[joined:come]), come
                there = there[stays.departure_h[there] > start + INSTANT_H]
                there = there[needed[there] - drawn[there] > 1e-12]
                if not len(there):
                    continue
                step = math.floor((start + end) / 2 / slots.hours)
                slot = slots.start[there] + step - slots.first_step[there]
                parked_h = np.minimum(stays.departure_h[there], end)
                parked_h -= np.maximum(stays.arrival_h[there], start)
                wanted = np.minimum(
                    self._due_kwh[slot] - drawn[there], parked_h * stays.max_kw[there]
                )
                wanted = np.maximum(wanted, 0.0) * stays.count[there]
                # Outside the horizon a stay that does not wrap meets only its site's limit.
                counts = np.full(len(limits.wraps), True) if lap == 0 else limits.wraps & (lap > 0)
                taken = (
                    reserved[at] if lap == 0 else (wrapped[at] + is_last * unwrapped[at]) * counts
                )
                site, order = stays.site[there], priority[there]
                given = share_out(wanted, order, site, limits.site_kw * (end - start) - taken)
                room = limits.all_kw[step % slots.steps] * (end - start) - taken.sum()
                given = share_out(given, order, 1 * counts[site], np.array([np.inf, room]))
                waited = waited or (wanted - given).sum() > _NOTHING_KWH
                sums = np.bincount(site, given, len(counts)) * counts
                (wrapped if lap else unwrapped)[at] += sums
                drawn[there] += given / stays.count[there]
                kwh[slot] += given / stays.count[there]
        return kwh / slots.hours, waited, wrapped


def share_out(
    wanted: np.ndarray, priority: np.ndarray, group: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """Each group's room goes to its members, the lowest `priority` first."""
    totals = np.bincount(group, wanted, len(room))
    if (totals <= room).all():
        return wanted
    order = np.lexsort((priority, group))
    ahead = np.cumsum(wanted[order]) - wanted[order] - (np.cumsum(totals) - totals)[group[order]]
    given = np.empty_like(wanted)
    given[order] = np.clip(room[group[order]] - ahead, 0.0, wanted[order])
    return given
