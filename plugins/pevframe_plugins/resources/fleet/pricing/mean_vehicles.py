"""A group's vehicles as a few mean vehicles, and how the real ones follow their schedules.

A mean vehicle has the sums of the limits of some like vehicles. The sum of their schedules keeps
those limits, so a mean vehicle's LP is a relaxation, and its cost bounds theirs. It is exact where
it stands for vehicles that differ only in size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from pevframe_plugins.resources.fleet.charging import groups
from pevframe_plugins.resources.fleet.charging.capability import running_sum
from pevframe_plugins.resources.fleet.charging.groups import CallHours, Chunk, Group
from pevframe_plugins.resources.fleet.data.sessions import Sessions

NO_ROOM = 1e-9
"""A range below this share of a vehicle's charging power counts as none."""
_ANY_STEP = 1e-3
"""The leeway of a step in which a vehicle idles or runs flat out, as a share of its power."""


@dataclass(frozen=True)
class Abilities:
    """What the vehicles of one site may do in a stage."""

    discharges: bool
    offers_v2g: bool
    calls: CallHours


class MeanVehicles:
    """At most `most` mean vehicles for a group. Each `limit` is by step and mean vehicle.

    Their kW and kWh are divided by their charging power, and levels are counted from the arrival.
    """

    def __init__(self, group: Group, can: Abilities, most: int) -> None:
        self.group, self.can = group, can
        stays = Sessions.join([each.stays for each in group.chunks])
        members = groups.partition(_features(stays), most)
        self.count = len(members)
        mean_of = np.empty(len(stays), dtype=np.int64)
        mean_of[np.concatenate(members)] = np.arange(self.count).repeat(list(map(len, members)))
        self._mean_of = np.split(mean_of, np.cumsum([len(c.rows) for c in group.chunks])[:-1])
        self.kw = np.bincount(mean_of, stays.max_kw * stays.count)
        self.feed_ratio = np.bincount(mean_of, stays.v2g_kw * stays.count) / self.kw
        self.all_feed = np.bincount(mean_of, stays.v2g_kw <= 0) == 0
        self.limit = self._summed_limits()

    def targets(
        self, charge: np.ndarray, discharge: np.ndarray, barred: Any = False
    ) -> "MeanSchedules":
        """What the mean vehicles' schedules, which need not be feasible, ask of the real ones.

        None discharges in the steps that are `barred`, unless any holds more than it may keep.
        """
        must_sell = any(chunk.energy.min() < 0 for chunk in self.group.chunks)
        discharges = self.can.discharges & (must_sell | ~np.reshape(barred, (-1, 1)))
        chunk = self.group.chunks[0]
        discharge = discharge - np.minimum(charge, 0.0) * (chunk.eta_in * chunk.eta_out)
        most = np.maximum([self.limit["charge"], self.limit["feed"]], NO_ROOM)
        shares = np.clip([charge, discharge] / most, 0.0, 1.0)
        return MeanSchedules(self.group, discharges, self._mean_of, shares)

    def _summed_limits(self) -> dict[str, np.ndarray]:
        """Each limit of the mean vehicles, as (step, mean vehicle)."""
        sums: dict[str, Any] = {}
        for chunk, mean_of in zip(self.group.chunks, self._mean_of, strict=True):
            share = chunk.stays.count / self.kw[mean_of]
            to_mean = sparse.csr_array(
                (share, (np.arange(len(share)), mean_of)), (len(share), self.count)
            )
            for name, limit in _limits_of(chunk, self.can, self.feed_ratio[mean_of]):
                sums[name] = sums.get(name, 0.0) + limit @ to_mean
        return sums


@dataclass(frozen=True, eq=False)
class MeanSchedules:
    """Mean vehicles' schedules, which their members follow as nearly as they can."""

    group: Group
    discharges: np.ndarray
    """Whether they may, as (step, 1)."""
    mean_of: list[np.ndarray]
    """By chunk, each vehicle's mean vehicle."""
    shares: np.ndarray
    """Charging and discharging as shares of their limits: (2, step, mean vehicle)."""

    def power(self, number: int) -> np.ndarray:
        """The kW of charging and discharging of a chunk's vehicles, as (2, step, vehicle).

        Each runs at its mean vehicle's shares of its own charger. What it would then lack on
        leaving is spread over the steps in which it runs at part load, where a change costs least.
        """
        chunk = self.group.chunks[number]
        charging, discharging = self.shares.take(self.mean_of[number], axis=2)
        rise = chunk.parked * (chunk.max_kw * chunk.eta_in * chunk.hours)
        fall = chunk.parked * self.discharges * (chunk.v2g_kw / chunk.eta_out * chunk.hours)
        charging *= rise
        discharging *= fall
        gain = charging - discharging
        leeway = np.minimum(np.minimum(rise - gain, gain + fall), abs(gain)) + _ANY_STEP * rise
        leeway /= np.maximum(running_sum(leeway[::-1])[::-1], 1e-300)
        level, lacking = np.zeros(len(chunk.energy)), chunk.energy - gain.sum(axis=0)
        for step, (low, high) in enumerate(zip(*level_limits(chunk, self.discharges), strict=True)):
            aim = np.minimum(np.maximum(level + gain[step] + leeway[step] * lacking, low), high)
            now = np.minimum(np.maximum(aim - level, -fall[step]), rise[step])
            lacking -= now - gain[step]
            level += now
            gain[step] = now
        charged, discharged = np.maximum(gain, 0.0), np.maximum(-gain, 0.0)
        if self.discharges.any():
            # What the mean vehicle both charges and discharges in a step, by turns.
            both = np.minimum(charging, discharging)
            spare = (rise - charged) * fall - discharged * rise
            both = np.clip(both, 0.0, np.maximum(spare, 0.0) / np.maximum(rise + fall, NO_ROOM))
            charged, discharged = charged + both, discharged + both
        return np.stack([charged / chunk.eta_in, discharged * chunk.eta_out]) / chunk.hours


def level_limits(chunk: Chunk, discharges: bool | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and most kWh that each vehicle can have gained by the end of each step."""
    rise = running_sum(chunk.parked) * (chunk.max_kw * chunk.eta_in * chunk.hours)
    fall = running_sum(chunk.parked * discharges) * (chunk.v2g_kw / chunk.eta_out * chunk.hours)
    low = np.maximum(np.maximum(chunk.energy - (rise[-1] - rise), -fall), chunk.floor)
    high = np.minimum(np.minimum(chunk.energy + (fall[-1] - fall), rise), chunk.ceiling)
    return np.minimum(low, high), high


def _limits_of(
    chunk: Chunk, can: Abilities, feed_ratio: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Each real vehicle's limits, as (step, vehicle). Those of a call are by its first step.

    A vehicle that is not there throughout a call has no part in it, and keeps its usual limits.
    """
    parked, hours, steps = chunk.parked, chunk.hours, len(chunk.parked)
    low, high = level_limits(chunk, can.discharges)
    yield from {"low": low, "high": high}.items()
    yield "charge", parked * chunk.max_kw
    yield "feed", parked * chunk.v2g_kw
    yield "charger", parked * np.maximum(chunk.max_kw * feed_ratio, chunk.v2g_kw)
    if call := steps_of_call(can.calls.up_h, hours, steps):
        throughout = _throughout(parked, len(call))
        yield "interruption", throughout * chunk.max_kw
        yield "v2g", throughout * chunk.v2g_kw * can.offers_v2g
        feeds = can.discharges or can.offers_v2g
        # Without feeding, a call only stops a battery where it was.
        floor = chunk.floor if feeds else _within(low, 0, 0.0)
        for later, share, _ in call[0 if feeds else -1 :] if can.calls.up_h else ():
            least = floor
            if later == len(call) - 1:
                so_far = running_sum(parked) * hours
                left_h = so_far[-1] - _within(so_far, later, share)
                least = np.maximum(floor, chunk.energy - left_h * chunk.max_kw * chunk.eta_in)
            yield f"least {later}", np.where(throughout > 0, least, _within(low, later, share))
    if call := steps_of_call(can.calls.down_h, hours, steps):
        throughout = _throughout(parked, len(call))
        yield "down", throughout * (chunk.max_kw + chunk.v2g_kw * can.discharges)
        for later, share, _ in call:
            usual = _within(high, later, share)
            yield f"most {later}", np.where(throughout > 0, chunk.ceiling, usual)


def steps_of_call(
    duration_h: float | None, hours: float, most: int
) -> list[tuple[int, float, float]]:
    """Each step of a call, its share in the call, and the hours that the call has then lasted."""
    steps = [] if duration_h is None else groups.call_steps(duration_h, hours)
    return [] if len(steps) > most else [(n, share, (n + share) * hours) for n, share in steps]


def _throughout(parked: np.ndarray, steps: int) -> np.ndarray:
    """The least share for which each vehicle is parked in this step and the following ones."""
    padded = np.pad(parked, ((0, steps), (0, 0)))
    return reduce(np.minimum, (padded[later:][: len(parked)] for later in range(steps)))


def _within(at_ends: np.ndarray, later: int, share: float) -> np.ndarray:
    """What starts at 0 and is known at each step's end, `share` into the step `later` steps on."""
    padded = np.pad(np.pad(at_ends, ((1, 0), (0, 0))), ((0, later), (0, 0)), mode="edge")
    return (1 - share) * padded[later:-1] + share * padded[later + 1 :]


def _features(stays: Sessions) -> np.ndarray:
    """All in which vehicles differ, other than their size, in hours of charging.

    Energy counts for more than the times do, because the best schedule changes faster with it.
    """
    room_kwh = [stays.battery_kwh - stays.arrival_kwh, stays.arrival_kwh - stays.floor_kwh]
    room_h = np.minimum(room_kwh / stays.max_kw, stays.stay_h * 2)
    room_h[1] *= stays.v2g_kw > 0
    features = np.vstack(
        [groups.timing_of(stays), room_h, stays.v2g_kw / stays.max_kw * stays.stay_h]
    )
    features[2:5] *= 3
    return features
