"""Groups of like stays, and each vehicle's cheapest response to a price."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pevframe_plugins.resources.fleet.sessions import KW_PER_MW, Frame, Sessions, parked_share

CHUNK_CELLS = 60_000
"""Vehicles are worked on in chunks of this many vehicle-steps, which stay in the CPU's cache."""
QUANTITIES = ("charge", "discharge", "interruption", "v2g", "drain", "down")
"""What a profile holds for each step, in MW. The last four are reserve that can be sustained:
`interruption` alone, `v2g` alone, the rate at which both together may `drain` the batteries,
and `down`."""


@dataclass(frozen=True)
class Calls:
    """How long a call of reserve lasts, in hours. None if the fleet has no awards that way."""

    up_h: float | None = None
    down_h: float | None = None


def call_steps(duration_h: float, hours: float) -> list[tuple[int, float]]:
    """Each step of a call that begins with a step, and the share of it that the call covers."""
    steps = max(1, math.ceil(duration_h / hours - 1e-9))
    return [(later, min(1.0, duration_h / hours - later)) for later in range(steps)]


def partition(sessions: Sessions, rows: np.ndarray, groups: int, hours: float) -> list[np.ndarray]:
    """Split the stays at `rows`, which share a site, into at most `groups` of like stays.

    The group whose arrivals, departures or charging times vary most is cut at the mean, again
    and again. The split only affects how fast profiles converge, never what can be reached.
    """
    charging_h = sessions.energy_kwh[rows] / sessions.max_kw[rows]
    features = np.stack([sessions.arrival_h[rows], sessions.departure_h[rows], charging_h])

    def entry(members: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        spread = features[:, members].var(axis=1)
        return -float(spread.max()) * len(members), int(members[0]), int(spread.argmax()), members

    heap = [entry(np.arange(len(rows)))]
    while len(heap) < groups and -heap[0][0] > 1e-6 * hours**2:
        _, _, widest, members = heapq.heappop(heap)
        values = features[widest, members]
        early = values <= values.mean()
        heapq.heappush(heap, entry(members[early]))
        heapq.heappush(heap, entry(members[~early]))
    return [rows[each[3]] for each in sorted(heap, key=lambda each: each[1])]


class Chunk:
    """Some of a group's vehicles, as dense (step, vehicle) arrays over the group's steps."""

    def __init__(self, stays: Sessions, rows: np.ndarray, steps: np.ndarray, hours: float) -> None:
        self.stays, self.rows, self.hours = stays, rows, hours
        self.parked = parked_share(stays.arrival_h, stays.departure_h, steps[:, None], hours)
        self.into = float(stays.efficiency[0])
        self.out_of = float(stays.discharge_efficiency[0])
        self.max_kw, self.v2g_kw, self.energy = stays.max_kw, stays.v2g_kw, stays.energy_kwh
        self.floor = stays.floor_kwh - stays.arrival_kwh
        self.ceiling = stays.battery_kwh - stays.arrival_kwh

    def respond(self, buy: np.ndarray, sell: np.ndarray | None) -> np.ndarray:
        """The cheapest kW of charging and of discharging, as (2, step, vehicle).

        Without `sell` nothing is discharged.
        """
        gain = self._fill_cheapest(buy) if sell is None else self._trade(buy, sell)
        power = np.zeros((2, *gain.shape))
        np.maximum(gain / (self.into * self.hours), 0.0, out=power[0])
        if sell is not None:
            np.maximum(gain * (-self.out_of / self.hours), 0.0, out=power[1])
        return power

    def _fill_cheapest(self, price: np.ndarray) -> np.ndarray:
        gain = self.parked * (self.max_kw * self.into * self.hours)
        left = np.maximum(self.energy, 0.0)
        for step in np.argsort(price, kind="stable"):
            np.minimum(gain[step], left, out=gain[step])
            left -= gain[step]
        return gain

    def _trade(self, buy: np.ndarray, sell: np.ndarray) -> np.ndarray:
        """Dynamic programming on a convex cost-to-go.

        For each price v, `level[v]` is the charge at which one more stored kWh is worth v. A
        vehicle charges up to the level of the step's buying price, and discharges down to that
        of its selling price.
        """
        count = len(buy)
        rise = self.parked * (self.max_kw * self.into * self.hours)
        fall = self.parked * (self.v2g_kw / self.out_of * self.hours)
        worth = np.stack([buy / self.into, np.minimum(sell * self.out_of, buy / self.into)], 1)
        # A tie goes to doing nothing, or to charging early.
        level = np.tile(self.energy, (count, 2, 1))
        for step in range(count - 1, 0, -1):
            earlier = level[:step]
            buys = worth[:step] > worth[step, 0]
            sells = worth[:step] <= worth[step, 1]
            sells[:, 0] = worth[:step, 0] < worth[step, 1]
            earlier[buys] -= rise[step]
            earlier[sells] += fall[step]
            np.maximum(earlier, self.floor, out=earlier)
            np.minimum(earlier, self.ceiling, out=earlier)
        gain, stored = np.empty_like(rise), np.zeros_like(self.energy)
        for step in range(count):
            wanted = np.minimum(np.maximum(stored, level[step, 0]), level[step, 1]) - stored
            np.minimum(np.maximum(wanted, -fall[step]), rise[step], out=gain[step])
            stored += gain[step]
        return gain

    def quantities(self, power: np.ndarray, calls: Calls) -> Iterator[tuple[int, np.ndarray]]:
        """Each vehicle's kW of the `QUANTITIES` that are in use, with their positions."""
        yield from enumerate(power)
        if calls.up_h is not None:
            yield from enumerate(self._up_reserve(power, calls.up_h), 2)
        if calls.down_h is not None:
            yield 5, self._down_reserve(power, calls.down_h)

    def cost(self, power: np.ndarray, costs: np.ndarray, calls: Calls) -> np.ndarray:
        """What each vehicle's schedule costs, at `costs` by quantity and step."""
        return np.sum([costs[at] @ kw for at, kw in self.quantities(power, calls)], axis=0)

    def _up_reserve(self, power: np.ndarray, duration_h: float) -> list[np.ndarray]:
        """Each vehicle's `interruption`, `v2g` and `drain`, in kW.

        It has the power in every step of the call, stays above its floor, and can make up for
        the call by charging flat out from then until it leaves.
        """
        charge, discharge = power
        stop = self._throughout(charge, duration_h)
        feed = self._throughout(self.parked * self.v2g_kw - discharge, duration_h)
        drain = stop * self.into + feed / self.out_of
        if duration_h:
            for later, share, level in self._levels(power, duration_h):
                drain = np.minimum(drain, (level - self.floor) / ((later + share) * self.hours))
            left = self.parked.sum(axis=0) - np.cumsum(self.parked, axis=0)
            left = _ahead(left + (1 - share) * self.parked, later) * self.hours
            spare = level + left * (self.max_kw * self.into) - self.energy
            drain = np.maximum(np.minimum(drain, spare / duration_h), 0.0)
        return [np.minimum(stop, drain / self.into), np.minimum(feed, drain * self.out_of), drain]

    def _down_reserve(self, power: np.ndarray, duration_h: float) -> np.ndarray:
        """What each vehicle can add to its net charging throughout a call, in kW."""
        charge, discharge = power
        down = self._throughout(self.parked * self.max_kw - charge + discharge, duration_h)
        # Discharging less fills a battery faster than charging more does.
        fills = np.where(self.v2g_kw > 0, 1 / self.out_of, self.into) * self.hours
        for later, share, level in self._levels(power, duration_h) if duration_h else ():
            down = np.minimum(down, (self.ceiling - level) / ((later + share) * fills))
        return np.maximum(down, 0.0)

    def _throughout(self, power: np.ndarray, duration_h: float) -> np.ndarray:
        least = np.maximum(power, 0.0)
        for _ in call_steps(duration_h, self.hours)[1 : len(power) + 1]:
            least = np.minimum(least, _ahead(least, 1))
        return least

    def _levels(self, power: np.ndarray, duration_h: float) -> Iterator[tuple[int, float, Any]]:
        """The scheduled gain since arrival, at the end of each step's part of a call."""
        gain = power[0] * (self.into * self.hours) - power[1] * (self.hours / self.out_of)
        stored = np.cumsum(gain, axis=0)
        for later, share in call_steps(duration_h, self.hours)[: len(gain) + 1]:
            yield later, share, _ahead(stored - (1 - share) * gain, later)


def _ahead(values: np.ndarray, steps: int) -> np.ndarray:
    """The values that many steps later, and zero once every vehicle has left."""
    if not steps:
        return values
    later = np.zeros_like(values)
    later[: max(0, len(values) - steps)] = values[steps:]
    return later


class Group:
    """Stays at one site that all answer the same prices."""

    def __init__(self, sessions: Sessions, rows: np.ndarray, frame: Frame) -> None:
        stays = sessions.take(rows)
        first, stop = stays.span(frame.hours)
        self.site, self.can_feed = int(stays.site[0]), bool(stays.v2g_kw.any())
        self.unwrapped_steps = steps = np.arange(first.min(), stop.max())
        self.steps = frame.position(steps)
        size = max(256, CHUNK_CELLS // len(steps))
        parts = [slice(start, start + size) for start in range(0, len(rows), size)]
        self.chunks = [Chunk(stays.take(part), rows[part], steps, frame.hours) for part in parts]

    def add_up(self, powers: Iterable[np.ndarray], calls: Calls) -> np.ndarray:
        """Each chunk's kW as the group's MW, as (quantity, the group's step)."""
        total = np.zeros((len(QUANTITIES), len(self.steps)))
        for chunk, power in zip(self.chunks, powers, strict=True):
            for at, kw in chunk.quantities(power, calls):
                total[at] += kw @ chunk.stays.count
        return total / KW_PER_MW
