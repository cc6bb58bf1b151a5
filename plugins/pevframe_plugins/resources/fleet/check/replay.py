"""The audit's arithmetic: drive each vehicle through a schedule, and add up what it does.

Nothing here is shared with the model. A schedule is only a claim, wherever it came from.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np

from pevframe_plugins.resources.fleet.data.sessions import Sessions

_BATCH = 10_000
RULES = ("charger_power", "battery_limits", "session_energy", "min_soc", "charging_rule")


class ClaimedSchedule(Protocol):
    """The mean kW of some stays in each of their steps: by stay, and then in time order."""

    @property
    def rows(self) -> np.ndarray: ...
    @property
    def charge_kw(self) -> np.ndarray: ...
    @property
    def discharge_kw(self) -> np.ndarray: ...


class Steps:
    """One entry for each step of each stay. `self["max_kw"]` is a field of the stay."""

    def __init__(self, stays: Sessions, hours: float) -> None:
        self.stays, self.hours = stays, hours
        self._fields: dict[str, np.ndarray] = {}
        first = np.floor((stays.arrival_h + 1e-9) / hours).astype(int)
        length = np.maximum(np.ceil((stays.departure_h - 1e-9) / hours).astype(int) - first, 1)
        self.stay = np.repeat(np.arange(len(stays)), length)
        self.ends = np.cumsum(length) - 1
        self.age = np.arange(len(self.stay)) - (self.ends + 1 - length)[self.stay]
        self.step = first[self.stay] + self.age
        self.until_h = np.minimum(self["departure_h"], (self.step + 1) * hours)
        self.parked_h = self.until_h - np.maximum(self["arrival_h"], self.step * hours)

    def __getitem__(self, field: str) -> np.ndarray:
        if field not in self._fields:
            self._fields[field] = getattr(self.stays, field)[self.stay]
        return self._fields[field]

    def running(self, values: np.ndarray) -> np.ndarray:
        """The sum over each stay's steps so far."""
        total = np.cumsum(values)
        return total - (total - values)[np.arange(len(values)) - self.age]

    def later(self, values: np.ndarray, steps: int) -> np.ndarray:
        """The values that many steps on, and zero once the vehicle has left."""
        at = np.arange(len(values)) + steps
        return np.where(at <= self.ends[self.stay], values.take(at, mode="clip"), 0.0)

    def room_up(self, charge: np.ndarray, discharge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kW by which each vehicle can charge less, and by which it can feed more."""
        return charge, self["v2g_kw"] * self.parked_h / self.hours - discharge

    def room_down(self, net: np.ndarray, level: np.ndarray, kwh_per_kw: np.ndarray) -> np.ndarray:
        """The kW that it can add, in a call that has by then stored `kwh_per_kw`."""
        return self["max_kw"] * self.parked_h / self.hours - net

    def could_gain(self, level: np.ndarray, rest: float) -> np.ndarray:
        """The kWh that it can gain in the last `rest` of the step, and then until it leaves."""
        to_go = self["departure_h"] - self.until_h + rest * self.parked_h
        return self["max_kw"] * self["efficiency"] * to_go


Rule = Callable[[Steps, np.ndarray, np.ndarray], None]
"""Checks the charging and the levels of some stays against what their owners asked for."""


def _missing(each: Steps, level: np.ndarray) -> np.ndarray:
    """What a battery lacks on leaving, in its stay's last entry."""
    missing = np.zeros(len(level))
    missing[each.ends] = each.stays.arrival_kwh + each.stays.energy_kwh - level[each.ends]
    return missing


class Replay:
    """`mw` holds sums in MW or MWh as (step, site); `worst` each rule's worst breach and stay."""

    def __init__(self, hours: float, steps: int, sites: int, wraps: bool) -> None:
        self.hours, self.steps, self.sites, self.wraps = hours, steps, sites, wraps
        self.mw: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((steps, sites)))
        self.worst: dict[str, tuple[float, Any]] = dict.fromkeys(RULES, (0.0, ""))
        self.unmet_kwh = 0.0

    def drive(
        self,
        sessions: Sessions,
        schedules: Iterable[ClaimedSchedule],
        up_h: float | None,
        down_h: float | None,
        rule: "Rule | None" = None,
    ) -> np.ndarray:
        """Replay schedules for some of `sessions`. Returns how many each of them has."""
        times = np.zeros(len(sessions))
        for schedule in schedules:
            if not len(schedule.rows):
                continue
            np.add.at(times, schedule.rows, 1)
            each = Steps(sessions.take(schedule.rows), self.hours)
            self.follow(each, schedule.charge_kw, schedule.discharge_kw, (up_h, down_h), rule)
        return times

    def follow(
        self,
        each: Steps,
        charge: np.ndarray,
        discharge: np.ndarray,
        calls_h: tuple[float | None, float | None],
        rule: "Rule | None" = None,
    ) -> None:
        """Replay the powers of some stays. `calls_h` are the longest calls up and down."""
        gain = charge * each["efficiency"] - discharge / each["discharge_efficiency"]
        gain = gain * self.hours
        level = each["arrival_kwh"] + each.running(gain)
        self._check_limits(each, charge, discharge, level)
        (rule or self._check_energy)(each, charge, level)
        self._add(each, charge=charge, discharge=discharge, stored=level)
        if calls_h[0] is not None:
            self._add_up_reserve(each, charge, discharge, level, gain, calls_h[0])
        if calls_h[1] is not None:
            self._add_down_reserve(each, charge - discharge, level, gain, calls_h[1])

    def pool(self, sessions: Sessions, discharges: np.ndarray) -> None:
        """Add up the limits of `sessions`, as if they were one battery at each site."""
        for start in range(0, len(sessions), _BATCH):
            each = Steps(sessions.take(slice(start, start + _BATCH)), self.hours)
            came, leaves = each["arrival_kwh"], each["arrival_kwh"] + each["energy_kwh"]
            so_far, to_go = each.until_h - each["arrival_h"], each["departure_h"] - each.until_h
            rise = each["max_kw"] * each["efficiency"]
            fall = each["v2g_kw"] * discharges[each["site"]] / each["discharge_efficiency"]
            is_last = np.arange(len(came)) == each.ends[each.stay]
            self._add(
                each,
                most=each["max_kw"] * each.parked_h / self.hours,
                feed=each["v2g_kw"] * each.parked_h / self.hours,
                low=np.max([each["floor_kwh"], came - fall * so_far, leaves - rise * to_go], 0),
                high=np.min([each["battery_kwh"], came + rise * so_far, leaves + fall * to_go], 0),
                size=each["battery_kwh"],
                arriving=came * (each.age == 0),
                leaving=leaves * is_last,
            )

    def _check_limits(
        self, each: Steps, charge: np.ndarray, discharge: np.ndarray, level: np.ndarray
    ) -> None:
        share = each.parked_h / self.hours
        # The time that the charger spends discharging is not there for charging.
        feeding = discharge / np.maximum(each["v2g_kw"], 1e-12) * (discharge > 1e-9)
        over = np.max([charge - each["max_kw"] * (share - feeding), -charge, -discharge], axis=0)
        beyond = np.maximum(level - each["battery_kwh"], each["floor_kwh"] - level)
        self.record(each, "charger_power", over)
        self.record(each, "battery_limits", beyond)
        self.record(each, "min_soc", np.minimum(discharge * self.hours, each["min_kwh"] - level))

    def _check_energy(self, each: Steps, charge: np.ndarray, level: np.ndarray) -> None:
        self.record(each, "session_energy", np.abs(_missing(each, level)))

    def rule(self, tariff: np.ndarray | None, *, may_wait: bool) -> "Rule":
        """The check of vehicles that fill the cheapest steps of a tariff, or else the first.

        One that may wait can fall behind that rule, and leave short, but never get ahead of it.
        """

        def check(each: Steps, charge: np.ndarray, level: np.ndarray) -> None:
            price = each.step if tariff is None else tariff[each.step % len(tariff)]
            order = np.lexsort((each.step, price, each.stay))
            most = (each["max_kw"] * each["efficiency"] * each.parked_h)[order]
            due = np.empty(len(most))
            due[order] = np.clip(each["energy_kwh"] - (each.running(most) - most), 0.0, most)
            ahead = level - each["arrival_kwh"] - each.running(due)
            self.record(each, "charging_rule", ahead if may_wait else np.abs(ahead))
            if may_wait and tariff is None:
                is_short = each["arrival_kwh"] + each["energy_kwh"] - level > 1e-3
                all_step = each.parked_h > self.hours - 1e-9
                self._add(each, waiting=each["max_kw"] * (is_short & all_step & (charge < 1e-9)))
            missing = _missing(each, level)
            self.unmet_kwh += float(np.where(missing > 1e-4, missing, 0.0) @ each["count"])

        return check

    def record(self, each: Steps, rule: str, excess: np.ndarray) -> None:
        """Keep a rule's worst breach, from its `excess` in each entry."""
        at = int(np.argmax(excess := np.nan_to_num(excess, nan=np.inf)))
        if excess[at] > self.worst.setdefault(rule, (0.0, ""))[0]:
            self.worst[rule] = float(excess[at]), each.stays.id[each.stay[at]]

    def _call(self, each: Steps, duration_h: float) -> list[tuple[int, float]]:
        """The steps of a call, each with the hours that the call has lasted by its end."""
        steps = min(max(1, math.ceil(duration_h / self.hours - 1e-9)), each.age.max() + 2)
        return [(later, min(duration_h, (later + 1) * self.hours)) for later in range(steps)]

    def _add_up_reserve(
        self,
        each: Steps,
        charge: np.ndarray,
        discharge: np.ndarray,
        level: np.ndarray,
        gain: np.ndarray,
        duration_h: float,
    ) -> None:
        eta_in, eta_out = each["efficiency"], each["discharge_efficiency"]
        less, room = each.room_up(charge, discharge)
        stop = feed = drain = fed = np.full(len(level), np.inf)
        for later, elapsed_h in self._call(each, duration_h):
            stop = np.minimum(stop, each.later(less, later))
            feed = np.minimum(feed, each.later(room, later))
            rest = later + 1 - elapsed_h / self.hours
            if duration_h:
                above = level - rest * gain - each["floor_kwh"]
                drain = np.minimum(drain, each.later(above, later) / elapsed_h)
                above = above + each["floor_kwh"] - each["min_kwh"]
                fed = np.minimum(fed, each.later(above, later) / elapsed_h)
            else:
                fed = np.where(level >= each["min_kwh"] - 1e-3, np.inf, 0.0)
        if duration_h:
            spare = level - rest * gain + each.could_gain(level, rest)
            spare = spare - each["arrival_kwh"] - each["energy_kwh"]
            drain = np.minimum(drain, each.later(spare, later) / duration_h)
        stop, feed, drain = (np.maximum(limit, 0.0) for limit in (stop, feed, drain))
        # A vehicle below `min_soc` may stop charging, but feeds only as far as it stays above it.
        fed = np.clip(fed, 0.0, drain)
        stop, feed = np.minimum(stop, drain / eta_in), np.minimum(feed, fed * eta_out)
        drain = np.maximum(stop * eta_in, np.minimum(fed, stop * eta_in + feed / eta_out))
        self._add(each, interruption=stop, v2g=feed, drain=drain)

    def _add_down_reserve(
        self, each: Steps, net: np.ndarray, level: np.ndarray, gain: np.ndarray, duration_h: float
    ) -> None:
        fills = np.where(each["v2g_kw"] > 0, 1 / each["discharge_efficiency"], each["efficiency"])
        down = np.full(len(level), np.inf)
        for later, elapsed_h in self._call(each, duration_h):
            room = each.room_down(net, level, fills * elapsed_h)
            down = np.minimum(down, each.later(room, later))
            if duration_h:
                empty = each["battery_kwh"] - level + (later + 1 - elapsed_h / self.hours) * gain
                down = np.minimum(down, each.later(empty, later) / (fills * elapsed_h))
        self._add(each, down=np.maximum(down, 0.0))

    def _add(self, each: Steps, **kw: np.ndarray) -> None:
        step = each.step % self.steps if self.wraps else each.step
        inside = (step >= 0) & (step < self.steps)
        cell = np.where(inside, step, 0) * self.sites + each["site"]
        weight, first = each["count"] * inside / 1000, cell.min()
        for name, values in kw.items():
            sums = np.bincount(cell - first, values * weight)
            self.mw[name].reshape(-1)[first : first + len(sums)] += sums
