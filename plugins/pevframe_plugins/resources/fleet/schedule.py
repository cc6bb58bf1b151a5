"""What each vehicle does in each step of its stay."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pevframe_plugins.resources.fleet.sessions import KW_PER_MW, Sessions, parked_share


class Slots:
    """Every pair of a stay and a step in which it is parked: by stay, and then in time order."""

    def __init__(self, sessions: Sessions, hours: float, steps: int) -> None:
        self.sessions, self.hours, self.steps = sessions, hours, steps
        self.first_step, stop = sessions.span(hours)
        self.count = stop - self.first_step
        self.start = np.cumsum(self.count) - self.count
        """The position of each stay's first slot."""
        self.last = self.start + self.count - 1

    def __len__(self) -> int:
        return int(self.count.sum())

    def spread(self, by_session: np.ndarray) -> np.ndarray:
        """Each stay's value, repeated for each of its slots."""
        return np.repeat(by_session, self.count)

    @cached_property
    def unwrapped_step(self) -> np.ndarray:
        """The step of each slot, counting on beyond the end of the axis in a wrapped stay."""
        return (np.arange(len(self)) - self.spread(self.start - self.first_step)).astype(np.int32)

    @property
    def step(self) -> np.ndarray:
        """The position of each slot on the time axis."""
        return self.unwrapped_step % self.steps

    @cached_property
    def parked(self) -> np.ndarray:
        """The share of the step for which the vehicle is there."""
        arrival, departure = self.sessions.arrival_h, self.sessions.departure_h
        return parked_share(
            self.spread(arrival), self.spread(departure), self.unwrapped_step, self.hours
        )

    def ahead(self, steps: int) -> np.ndarray:
        """The position of the slot that many steps later in the stay, or of the stay's last."""
        return np.minimum(np.arange(len(self)) + steps, self.spread(self.last))

    def running_sum(self, values: np.ndarray) -> np.ndarray:
        """The sum of `values` from the start of each stay up to and including each slot."""
        total = np.cumsum(values)
        return total - self.spread(total[self.start] - values[self.start])

    def by_site(self, values: np.ndarray, sites: int) -> np.ndarray:
        """The sum of `values` in each step at each site, as (steps, sites)."""
        cell = self.step.astype(np.int64) * sites + self.spread(self.sessions.site)
        sums = np.bincount(cell, values, minlength=self.steps * sites)
        return sums.reshape(self.steps, sites).astype(float)

    def gain_limits(self, discharges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and most that a battery can have gained since arrival, at each slot's end.

        `discharges` says for each stay whether its schedule may feed the grid.
        """
        stays = self.sessions
        so_far = self.running_sum(self.parked) * self.hours
        left = np.maximum(self.spread(stays.stay_h) - so_far, 0.0)
        rise = self.spread(stays.max_kw * stays.efficiency)
        fall = self.spread(discharges * stays.v2g_kw / stays.discharge_efficiency)
        energy = self.spread(stays.energy_kwh)
        low = np.maximum(energy - rise * left, -fall * so_far)
        low = np.maximum(low, self.spread(stays.floor_kwh - stays.arrival_kwh))
        high = np.minimum(energy + fall * left, rise * so_far)
        high = np.minimum(high, self.spread(stays.battery_kwh - stays.arrival_kwh))
        return np.minimum(low, high), high


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each vehicle's mean power in each slot, in kW at the grid."""

    slots: Slots
    charge_kw: np.ndarray
    discharge_kw: np.ndarray

    @classmethod
    def immediate(cls, sessions: Sessions, hours: float, steps: int) -> "Schedule":
        """Every vehicle charges at full power from its arrival until it has its energy."""
        slots = Slots(sessions, hours, steps)
        needed = slots.spread(sessions.energy_kwh / sessions.efficiency / hours)
        full = slots.parked * slots.spread(sessions.max_kw)
        charge = np.clip(needed - (slots.running_sum(full) - full), 0.0, full)
        return cls(slots, charge, np.zeros_like(charge))

    @property
    def sessions(self) -> Sessions:
        """The stays that the schedule is for."""
        return self.slots.sessions

    def power_mw(self, sites: int) -> np.ndarray:
        """Net charging in each step at each site, as (steps, sites)."""
        return self.slots.by_site(self.charge_kw - self.discharge_kw, sites) / KW_PER_MW

    def stored_kwh(self) -> np.ndarray:
        """What is in the battery at the end of each slot."""
        slots, stays = self.slots, self.sessions
        gain = self.charge_kw * slots.spread(stays.efficiency)
        gain -= self.discharge_kw / slots.spread(stays.discharge_efficiency)
        return slots.running_sum(gain * slots.hours) + slots.spread(stays.arrival_kwh)

    def net_kw(self) -> np.ndarray:
        """Each vehicle's net charging in each step, as a dense (steps, sessions) array."""
        slots, count = self.slots, len(self.sessions)
        cell = slots.step.astype(np.int64) * count + slots.spread(np.arange(count))
        net = np.bincount(cell, self.charge_kw - self.discharge_kw, minlength=slots.steps * count)
        return net.reshape(slots.steps, count).astype(float)

    def reserve_kw(self, duration_h: float) -> dict[str, np.ndarray]:
        """What each vehicle can give in each slot by `interruption`, by `v2g`, and `down`.

        It can give that in every step of a call of `duration_h`, stay within its battery's
        limits, and still leave with its energy. The minima are taken for each vehicle, and the
        time left to recharge goes to interruption first, so that it is counted once.
        """
        slots, stays = self.slots, self.sessions
        spread = slots.spread
        call_steps = max(1, int(np.ceil(duration_h / slots.hours - 1e-9)))
        duration_h = max(duration_h, 1e-9)
        stored = self.stored_kwh()
        lowest, highest, end = stored.copy(), stored.copy(), slots.ahead(0)
        for later in range(1, min(call_steps, int(slots.count.max(initial=0)))):
            end = slots.ahead(later)
            np.minimum(lowest, stored[end], out=lowest)
            np.maximum(highest, stored[end], out=highest)

        into, out_of = spread(stays.efficiency), spread(stays.discharge_efficiency)
        hours_left = np.maximum(
            spread(stays.departure_h) - (slots.unwrapped_step[end] + 1.0) * slots.hours, 0.0
        )
        spare = stored[end] + spread(stays.max_kw) * into * hours_left
        spare -= spread(stays.arrival_kwh + stays.energy_kwh)
        above_floor = lowest - spread(stays.floor_kwh)
        feeds = spread(np.add.reduceat(self.discharge_kw, slots.start) > 1e-9) if len(end) else 0
        # Stopping cannot take a battery under its floor unless the schedule then discharges it.
        to_stop = np.where(feeds, np.minimum(spare, above_floor), spare)
        interruption = np.clip(to_stop / (into * duration_h), 0.0, self.charge_kw)
        rest = np.minimum(spare, above_floor) - interruption * into * duration_h
        v2g = np.minimum(
            rest * out_of / duration_h, spread(stays.v2g_kw) * slots.parked - self.discharge_kw
        )
        down = np.minimum(
            (spread(stays.battery_kwh) - highest) / np.where(feeds, 1 / out_of, into) / duration_h,
            spread(stays.max_kw) * slots.parked - self.charge_kw + self.discharge_kw,
        )
        return {
            "interruption": interruption,
            "v2g": np.maximum(v2g, 0.0),
            "down": np.maximum(down, 0.0),
        }
