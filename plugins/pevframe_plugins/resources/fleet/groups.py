"""Groups of like stays, and each vehicle's cheapest response to a price."""

import heapq

import numpy as np

from pevframe_plugins.resources.fleet.sessions import KW_PER_MW, Sessions, parked_share

CHUNK_CELLS = 60_000
"""Vehicles are worked on in chunks of this many vehicle-steps, which stay in the CPU's cache."""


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
        self.rows, self.hours = rows, hours
        self.parked = parked_share(stays.arrival_h, stays.departure_h, steps[:, None], hours)
        self.into = float(stays.efficiency[0])
        self.out_of = float(stays.discharge_efficiency[0])
        self.max_kw, self.v2g_kw, self.energy = stays.max_kw, stays.v2g_kw, stays.energy_kwh
        self.floor = stays.floor_kwh - stays.arrival_kwh
        self.ceiling = stays.battery_kwh - stays.arrival_kwh

    def charge_cheapest(self, price: np.ndarray) -> np.ndarray:
        """Each battery's gain in each step, in kWh, when it fills the cheapest steps first."""
        gain = self.parked * (self.max_kw * self.into * self.hours)
        left = np.maximum(self.energy, 0.0)
        for step in np.argsort(price, kind="stable"):
            np.minimum(gain[step], left, out=gain[step])
            left -= gain[step]
        return gain

    def trade(self, buy: np.ndarray, sell: np.ndarray) -> np.ndarray:
        """Each battery's gain in each step, in kWh, when it buys and sells at least cost.

        This is dynamic programming on a convex cost-to-go. For each price v, `level[v]` is the
        charge at which one more stored kWh is worth v. A vehicle charges up to the level of
        the step's buying price, and discharges down to that of its selling price.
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

    def power(self, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The charging and discharging, in kW, that give these gains."""
        charge = np.maximum(gain, 0.0) / (self.into * self.hours)
        return charge, np.maximum(-gain, 0.0) * (self.out_of / self.hours)

    def reserve(self, gain: np.ndarray, duration_h: float, discharges: bool) -> np.ndarray:
        """The interruption, V2G and down reserve that the vehicles can sustain, as kW by step."""
        charge, discharge = self.power(gain)
        stored = np.cumsum(gain, axis=0)
        steps = np.arange(len(gain))
        lowest, highest, end = stored, stored, steps
        for later in range(1, min(len(gain), int(np.ceil(duration_h / self.hours - 1e-9)))):
            end = np.minimum(steps + later, steps[-1])
            lowest, highest = np.minimum(lowest, stored[end]), np.maximum(highest, stored[end])
        steps_left = self.parked.sum(axis=0) - np.cumsum(self.parked, axis=0)
        spare = (stored + steps_left * (self.max_kw * self.into * self.hours) - self.energy)[end]
        usable = np.minimum(spare, lowest - self.floor)
        stopping_h = self.into * duration_h
        stop = np.minimum(np.maximum(usable if discharges else spare, 0.0) / stopping_h, charge)
        feed = np.minimum(
            (usable - stop * stopping_h) * (self.out_of / duration_h),
            self.parked * self.v2g_kw - discharge,
        )
        down = np.minimum(
            (self.ceiling - highest) / (duration_h / self.out_of if discharges else stopping_h),
            self.parked * self.max_kw - charge + discharge,
        )
        return np.stack([np.maximum(each, 0.0).sum(axis=1) for each in (stop, feed, down)])


class Group:
    """Stays at one site that all answer the same prices."""

    def __init__(
        self, sessions: Sessions, rows: np.ndarray, hours: float, steps: int, discharges: bool
    ) -> None:
        stays = sessions.take(rows)
        first, stop = stays.span(hours)
        self.site = int(stays.site[0])
        self.discharges = discharges and bool(stays.v2g_kw.any())
        self.unwrapped_steps = np.arange(first.min(), stop.max())
        self.steps = self.unwrapped_steps % steps
        size = max(256, CHUNK_CELLS // len(self.steps))
        parts = [slice(start, start + size) for start in range(0, len(rows), size)]
        self.chunks = [Chunk(stays.take(p), rows[p], self.unwrapped_steps, hours) for p in parts]

    def gain(self, chunk: Chunk, prices: np.ndarray) -> np.ndarray:
        """A chunk's response to `prices`: those of buying and of selling, by the group's steps."""
        return chunk.trade(*prices) if self.discharges else chunk.charge_cheapest(prices[0])

    def profile(self, prices: np.ndarray, duration_h: float | None) -> np.ndarray:
        """The group's response in MW: charge, discharge, interruption, V2G and down, by step.

        The last three are zero if no reserve must be sustained (`duration_h` is None).
        """
        total = np.zeros((5, len(self.steps)))
        for chunk in self.chunks:
            gain = self.gain(chunk, prices)
            total[:2] += [each.sum(axis=1) for each in chunk.power(gain)]
            if duration_h is not None:
                total[2:] += chunk.reserve(gain, max(duration_h, 1e-9), self.discharges)
        return total / KW_PER_MW
