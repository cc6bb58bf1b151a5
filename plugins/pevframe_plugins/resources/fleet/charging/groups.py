"""Groups of like stays, and each vehicle's cheapest response to a price."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from pevframe_plugins.resources.fleet.charging.arbitrage import rank_prices, trade
from pevframe_plugins.resources.fleet.data.sessions import Frame, Sessions, parked_share

CHUNK_CELLS = 60_000
"""Vehicles are worked on in chunks of this many vehicle-steps, which stay in the CPU's cache."""
QUANTITIES = ("charge", "discharge", "interruption", "v2g", "drain", "down")
"""What a profile holds for each step, in MW. The last four are reserve that can be sustained:
`interruption` alone, `v2g` alone, the rate at which both together may `drain` the batteries,
and `down`."""


@dataclass(frozen=True)
class CallHours:
    """How long a call of reserve lasts, in hours. None if the fleet has no awards that way."""

    up_h: float | None = None
    down_h: float | None = None


def call_steps(duration_h: float, hours: float) -> list[tuple[int, float]]:
    """Each step of a call that begins with a step, and the share of it that the call covers."""
    steps = max(1, math.ceil(duration_h / hours - 1e-9))
    return [(later, min(1.0, duration_h / hours - later)) for later in range(steps)]


def timing_of(stays: Sessions) -> np.ndarray:
    """Each stay's arrival, departure and charging time in hours, as (3, stay)."""
    return np.stack([stays.arrival_h, stays.departure_h, stays.energy_kwh / stays.max_kw])


def partition(features: np.ndarray, most: int) -> list[np.ndarray]:
    """The positions of like stays, in at most `most` sets. `features` are hours, by row.

    The set in which a feature varies most is cut at its mean, again and again.
    """

    def entry(members: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        spread = features[:, members].var(axis=1)
        return -float(spread.max()) * len(members), int(members[0]), int(spread.argmax()), members

    if most >= features.shape[1]:
        _, kind = np.unique(features.round(7), axis=1, return_inverse=True)
        order = np.argsort(kind := kind.ravel(), kind="stable")
        return sorted(np.split(order, np.flatnonzero(np.diff(kind[order])) + 1), key=lambda x: x[0])
    heap = [entry(np.arange(features.shape[1]))]
    while len(heap) < most and -heap[0][0] > 1e-14:
        _, _, widest, members = heapq.heappop(heap)
        values = features[widest, members]
        early = values <= values.mean()
        heapq.heappush(heap, entry(members[early]))
        heapq.heappush(heap, entry(members[~early]))
    return [each[3] for each in sorted(heap, key=lambda each: each[1])]


class Chunk:
    """Some of a group's vehicles, as dense (step, vehicle) arrays over the group's steps.

    `energy`, `floor` and `ceiling` are kWh in the battery, counted from the level on arrival.
    """

    def __init__(self, stays: Sessions, rows: np.ndarray, steps: np.ndarray, hours: float) -> None:
        self.stays, self.rows, self.hours = stays, rows, hours
        self.parked = parked_share(stays.arrival_h, stays.departure_h, steps[:, None], hours)
        self.eta_in = float(stays.efficiency[0])
        self.eta_out = float(stays.discharge_efficiency[0])
        self.max_kw, self.v2g_kw, self.energy = stays.max_kw, stays.v2g_kw, stays.energy_kwh
        self.floor = stays.floor_kwh - stays.arrival_kwh
        self.ceiling = stays.battery_kwh - stays.arrival_kwh

    def rank(self, buy: np.ndarray, sell: np.ndarray | None) -> np.ndarray:
        """All that a response depends on: the order of the prices. Without `sell`, of the steps."""
        if sell is None:
            return np.argsort(buy, kind="stable")
        return rank_prices(buy / self.eta_in, sell * self.eta_out)

    def respond(self, buy: np.ndarray, sell: np.ndarray | None) -> np.ndarray:
        """The cheapest kW of charging c and of discharging d, as (2, step, vehicle).

        Each vehicle minimises the sum of buy * c - sell * d within its own limits. Without `sell`
        it only charges, and filling the cheapest steps first is optimal.
        """
        order, power = self.rank(buy, sell), np.empty((2, *self.parked.shape))
        charge, discharge = power
        np.multiply(self.parked, self.max_kw * self.eta_in * self.hours, out=charge)
        if sell is None:
            left = np.maximum(self.energy, 0.0)
            for step in order.tolist():
                left -= np.minimum(charge[step], left, out=charge[step])
            discharge.fill(0.0)
        else:
            np.multiply(self.parked, self.v2g_kw / self.eta_out * self.hours, out=discharge)
            gain = trade(order, charge, discharge, self.energy, (self.floor, self.ceiling))
            np.maximum(gain, 0.0, out=charge)
            np.subtract(charge, gain, out=discharge)
            discharge *= self.eta_out / self.hours
        charge /= self.eta_in * self.hours
        return power


class Group:
    """Like stays at one site, which share one set of weights on their profiles."""

    def __init__(self, sessions: Sessions, rows: np.ndarray, frame: Frame) -> None:
        stays = sessions.take(rows)
        first, stop = stays.span(frame.hours)
        self.site, self.can_feed = int(stays.site[0]), bool(stays.v2g_kw.any())
        self.unwrapped_steps = steps = np.arange(first.min(), stop.max())
        self.steps = frame.position(steps)
        size = max(256, CHUNK_CELLS // len(steps))
        parts = [slice(start, start + size) for start in range(0, len(rows), size)]
        self.chunks = [Chunk(stays.take(part), rows[part], steps, frame.hours) for part in parts]

    def among(self, values: np.ndarray) -> np.ndarray:
        """The group's own part of an array whose last axes are step and site."""
        return values[..., self.steps, self.site]
