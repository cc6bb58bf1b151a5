"""The reserve that each vehicle can sustain beside a given schedule, by `by_vehicle`'s rules."""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

import numpy as np

from pevframe_plugins.resources.fleet.charging.groups import (
    QUANTITIES,
    CallHours,
    Chunk,
    call_steps,
)

_CHARGE, _DISCHARGE, _INTERRUPTION, _V2G, _DRAIN, _DOWN = range(len(QUANTITIES))
_LONG_ROW = 150


class ReserveCapability:
    """What a chunk's vehicles do and can offer on a schedule, in kW as (step, vehicle).

    An array of reserve ends with the last step in which a call can begin and be over before
    every vehicle has left.
    """

    def __init__(self, chunk: Chunk, calls: CallHours) -> None:
        self._chunk, self._feeds = chunk, bool(chunk.v2g_kw.any())
        self._up, self._down = (self._call(each) for each in (calls.up_h, calls.down_h))

    def quantities(self, power: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The positions in `QUANTITIES` that are in use, each with its kW."""
        yield from enumerate(power if self._feeds else power[:1])
        up, down = self._up, self._down
        if not (up or down):
            return
        chunk = self._chunk
        gain = power[_CHARGE] * (chunk.eta_in * chunk.hours)
        if self._feeds:
            gain -= power[_DISCHARGE] * (chunk.hours / chunk.eta_out)
        stored = running_sum(gain)
        if up:
            yield from self._up_reserve(up, power, up.levels(gain, stored))
        if down:
            yield _DOWN, self._down_reserve(down, power, down.levels(gain, stored))

    def _call(self, duration_h: float | None) -> "_Call | None":
        if duration_h is None:
            return None
        call = _Call(duration_h, self._chunk.hours, len(self._chunk.parked))
        return call if call.starts > 0 else None

    def _up_reserve(
        self, call: "_Call", power: np.ndarray, levels: "_Levels"
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each vehicle's `interruption`, `v2g` and `drain`.

        It has the power in every step of the call, stays above its floor, and can make up for
        the call by charging flat out from then until it leaves.
        """
        chunk, most = self._chunk, np.array(np.inf)
        if levels:
            limits = [(level - chunk.floor) * (1 / elapsed_h) for elapsed_h, level in levels]
            parked_so_far = running_sum(chunk.parked)
            steps_left = parked_so_far[-1] - call.levels(chunk.parked, parked_so_far)[-1][1]
            needed = chunk.energy - steps_left * (chunk.max_kw * chunk.eta_in * chunk.hours)
            spare = (levels[-1][1] - needed) * (1 / call.duration_h)
            most = reduce(np.minimum, limits, spare)
        stop = call.throughout(power[_CHARGE])
        yield _INTERRUPTION, _not_negative(np.minimum(stop, most * (1 / chunk.eta_in)))
        drain = stop * chunk.eta_in
        if self._feeds:
            feed = _not_negative(call.throughout(chunk.parked * chunk.v2g_kw - power[_DISCHARGE]))
            drain += feed * (1 / chunk.eta_out)
            yield _V2G, _not_negative(np.minimum(feed, most * chunk.eta_out))
        yield _DRAIN, _not_negative(np.minimum(drain, most, out=drain))

    def _down_reserve(self, call: "_Call", power: np.ndarray, levels: "_Levels") -> np.ndarray:
        """What each vehicle can add to its net charging throughout a call."""
        chunk = self._chunk
        room = chunk.parked * chunk.max_kw - power[_CHARGE]
        if self._feeds:
            room += power[_DISCHARGE]
        # Discharging less fills a battery faster than charging more does.
        fills = np.where(chunk.v2g_kw > 0, 1 / chunk.eta_out, chunk.eta_in)
        limits = ((chunk.ceiling - level) * (1 / (fills * hours)) for hours, level in levels)
        return _not_negative(reduce(np.minimum, limits, call.throughout(room)))


_Levels = list[tuple[float, np.ndarray]]
"""At the end of each step's part of a call: the hours it has lasted, and the scheduled gain."""


class _Call:
    """A call of one length, beginning in each of the first `starts` of some steps."""

    def __init__(self, duration_h: float, hours: float, steps: int) -> None:
        self.duration_h, self._hours = duration_h, hours
        self._steps = call_steps(duration_h, hours)
        self.starts = steps + 1 - len(self._steps)

    def throughout(self, power: np.ndarray) -> np.ndarray:
        """The least power in any step of the call."""
        return reduce(np.minimum, (power[later:][: self.starts] for later, _ in self._steps))

    def levels(self, gain: np.ndarray, stored: np.ndarray) -> _Levels:
        """From each step's gain and their running sum. A call that takes no time has none."""
        levels = []
        for later, share in self._steps if self.duration_h else ():
            at = slice(later, later + self.starts)
            level = stored[at] if share == 1 else stored[at] - (1 - share) * gain[at]
            levels.append(((later + share) * self._hours, level))
        return levels


def _not_negative(own: np.ndarray) -> np.ndarray:
    return np.maximum(own, 0.0, out=own)


def running_sum(values: np.ndarray) -> np.ndarray:
    """The sum over the steps so far. On long rows, adding row by row is faster than `cumsum`."""
    if values.shape[1] < _LONG_ROW:
        return np.cumsum(values, axis=0)
    total = values.copy()
    for before, row in pairwise(total):
        row += before
    return total
