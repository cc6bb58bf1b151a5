"""The lot's rules, recomputed from the result tables and the sessions."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit, Awards, Resource
from pevframe_plugins.resources.parking_lot.split import Split, tolerance_mwh
from pevframe_plugins.resources.parking_lot.visits import Visits


class Count:
    """Sums over the stays as (step, lot), from their arrivals and departures: (7) to (16)."""

    def __init__(self, audit: Audit, visits: Visits) -> None:
        self.stays, self._stays_on, self._hours = visits.stays, visits.stays_on, audit.hours
        self._whole = visits.whole
        self._shape = len(audit.time), len(visits.lots)
        self._first = np.floor(self.stays.arrival_h / self._hours + 1e-9).astype(int)
        last = np.ceil(self.stays.departure_h / self._hours - 1e-9).astype(int) - 1
        self._last = np.maximum(last, self._first)

    def arriving(self, values: np.ndarray) -> np.ndarray:
        """The sum, in thousands, over the vehicles that come in each step."""
        return self._at(self._first, values)

    def leaving(self, values: np.ndarray) -> np.ndarray:
        """The same for those that go."""
        return self._at(self._last, values * ~self._stays_on)

    def remaining(self, values: np.ndarray) -> np.ndarray:
        """The same for those that are there at the end of each step."""
        return (self.arriving(values) - self.leaving(values)).cumsum(axis=0)

    def parked(self, values: np.ndarray) -> np.ndarray:
        """The same for those that are there, each by its share of the step."""
        late = self.stays.arrival_h / self._hours - self._first
        early = self._last + 1 - self.stays.departure_h / self._hours
        there = self.remaining(values) + self.leaving(values)
        return there - self.arriving(values * late) - self._at(self._last, values * early)

    def urgent_mw(self) -> np.ndarray:
        """The charging that each step must have, even with full power in all the others."""
        stays, whole = self.stays, self._whole
        spare_h = whole.stay_h - whole.energy_kwh / whole.efficiency / whole.max_kw
        first_h = np.minimum((self._first + 1) * self._hours, stays.departure_h) - stays.arrival_h
        last_h = (stays.departure_h - self._last * self._hours) * (self._last > self._first)
        first, middle, last = (
            np.clip(parked_h - spare_h, 0, parked_h) * stays.max_kw / self._hours
            for parked_h in (first_h, self._hours, last_h)
        )
        middle = middle * (self._last > self._first + 1)
        between = (self._at(self._first + 1, middle) - self._at(self._last, middle)).cumsum(axis=0)
        return self.arriving(first) + between + self._at(self._last, last)

    def by_lot(self, values: np.ndarray) -> np.ndarray:
        """A value that all of a lot's vehicles share. 1 for an empty lot."""
        own = np.ones(self._shape[1])
        own[self.stays.site] = values
        return own

    def _at(self, step: np.ndarray, values: np.ndarray) -> np.ndarray:
        steps, lots = self._shape
        cell, thousands = step * lots + self.stays.site, values * self.stays.count / 1000
        return np.bincount(cell, thousands, (steps + 1) * lots).reshape(-1, lots)[:-1].astype(float)


class Tables:
    """An audit's tables as plain (step, lot) arrays, and comparisons that name the step and lot."""

    def __init__(self, audit: Audit, lots: pd.Index) -> None:
        self.audit = audit
        self._indexes = {"time": audit.time.index, "lot": lots}
        self._labels = xr.DataArray(np.zeros((len(audit.time), len(lots))), self._indexes)

    def __getitem__(self, name: str) -> np.ndarray:
        """A result table of this stage, or else of the schedule."""
        return self.plain(self.audit[name])

    def plain(self, table: xr.DataArray) -> np.ndarray:
        """The values in the order of the steps and lots, with NaN for any that are missing."""
        if not all(table.get_index(dim).equals(each) for dim, each in self._indexes.items()):
            table = table.reindex(self._indexes)
        return table.variable.transpose(*self._indexes).values

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        """The inverse of `plain`."""
        return self._labels.copy(deep=False, data=values)

    def equal(self, name: str, value: np.ndarray, expected: np.ndarray | float) -> None:
        """Check that `value` is `expected`."""
        self.audit.equal(name, self.labelled(value), expected)

    def at_most(self, name: str, value: np.ndarray, limit: np.ndarray | float) -> None:
        """Check that `value` is no more than `limit`."""
        self.audit.at_most(name, self.labelled(value), limit)

    def at_least(self, name: str, value: np.ndarray, limit: np.ndarray | float) -> None:
        """Check that `value` is no less than `limit`."""
        self.audit.at_least(name, self.labelled(value), limit)


def check_power(tables: Tables, count: Count, held: Awards, limit_mw: np.ndarray) -> None:
    """The power is charging less discharging, and both keep within the chargers in use."""
    charge, discharge = tables["charge"], tables["discharge"]
    up, down = tables.plain(held.up), tables.plain(held.down)
    tables.equal("power", tables["power"], charge - discharge)
    tables.at_most("site_limit", charge - discharge + down, limit_mw)
    tables.at_most("site_limit", discharge - charge + up, limit_mw)
    tables.at_least("chargers", np.minimum(charge, discharge), 0.0)
    tables.at_most("chargers", charge + down, count.parked(count.stays.max_kw))
    tables.at_most("chargers", discharge + up, count.parked(count.stays.v2g_kw))


def check_schedule(tables: Tables, count: Count, held: Awards, *, trades: bool) -> None:
    """One direction at a time, and even charging for a lot that keeps out of the energy market."""
    selling, charge, discharge = tables["selling"], tables["charge"], tables["discharge"]
    up, down = tables.plain(held.up), tables.plain(held.down)
    sells = selling > 0.5
    tables.equal("direction", selling, sells * 1.0)
    tables.at_most("direction", np.where(sells, 0.0, discharge + up), 0.0)
    tables.at_most("direction", np.where(sells, charge + down, 0.0), count.urgent_mw())
    if not trades:
        stays = count.stays
        even_kw = np.maximum(stays.energy_kwh, 0) / stays.efficiency / stays.stay_h
        tables.equal("no_trade", charge, count.parked(even_kw))
        tables.equal("no_trade", discharge, 0.0)


def check_deployment(tables: Tables, resource: Resource, price: float | None) -> None:
    """Each direction moves only by its own awards, or by an imbalance that is paid for."""
    audit, results = tables.audit, tables.audit.results
    extra = unused = withheld = np.zeros_like(tables["charge"])
    if price is not None:
        extra, unused = tables["extra_charge"], tables["missed_charge"]
        withheld = tables["missed_discharge"]
        tables.at_least("imbalance", np.minimum(np.minimum(extra, unused), withheld), 0.0)
        paid = tables.labelled((extra + unused + withheld) * price * audit.hours)
        audit.cost("imbalance", paid.sum("lot"))
    if "power.free" in audit:
        tables.equal("imbalance", tables["power.free"], extra - unused + withheld)
    for name, direction, off in (
        ("charge", "down", extra - unused),
        ("discharge", "up", -withheld),
    ):
        awards = (
            tables.plain(table)
            for table in results.tables.values()
            if table.attrs.get("provider") == resource.plugin
            and table.attrs["direction"] == direction
        )
        called = tables[name] - tables.plain(results[f"{resource.plugin}.{name}"]) - off
        tables.at_least("deployment", called, 0.0)
        tables.at_most("deployment", called, sum(awards))


def check_energy(tables: Tables, count: Count, held: Awards, contract: float | None) -> None:
    """The stored energy adds up, and keeps within the batteries' limits and the contract."""
    stays, stored = count.stays, tables["stored"]
    charge, discharge = tables["charge"], tables["discharge"]
    up_mwh, down_mwh = tables.plain(held.up_mwh), tables.plain(held.down_mwh)
    into, out_of = count.by_lot(stays.efficiency), count.by_lot(stays.discharge_efficiency)
    brought = count.arriving(stays.arrival_kwh) - count.leaving(
        stays.arrival_kwh + stays.energy_kwh
    )
    gained = (charge * into - discharge / out_of) * tables.audit.hours
    tables.equal("energy", np.diff(stored, axis=0, prepend=0.0), brought + gained)
    tables.at_least("levels", stored - up_mwh / out_of, count.remaining(stays.floor_kwh))
    tables.at_most("levels", stored + down_mwh * into, count.remaining(stays.battery_kwh))
    tables.at_least("urgent_charge", charge, count.urgent_mw())
    if contract is not None:
        tables.at_most("contract", discharge, stored * contract)


def check_vehicles(tables: Tables, count: Count, visits: Visits) -> None:
    """The power splits among the vehicles. The split is only a proposal, and is checked here."""
    audit, stays, slots = tables.audit, visits.stays, visits.slots
    into, out_of = count.by_lot(stays.efficiency), count.by_lot(stays.discharge_efficiency)
    wanted = [tables["charge"] * into * audit.hours, tables["discharge"] / out_of * audit.hours]
    gain, loss = Split(visits, *wanted).by_slot
    allowed = tolerance_mwh(*wanted)
    sums = np.zeros((2, *wanted[0].shape))
    for total, values in zip(sums, (gain, loss), strict=True):
        np.add.at(total, (slots.step, slots.spread(stays.site)), values)
    audit.at_most("split", np.abs(sums - wanted).sum() / 2, 0.0, allowed)

    def mwh(kwh: np.ndarray) -> np.ndarray:
        return slots.spread(kwh * stays.count / 1000)

    parked_h, level = slots.parked * audit.hours, slots.running_sum(gain - loss)
    excesses = (
        -np.minimum(gain, loss),
        gain - mwh(stays.max_kw * stays.efficiency) * parked_h,
        loss - mwh(stays.v2g_kw / stays.discharge_efficiency) * parked_h,
        level - mwh(stays.battery_kwh - stays.arrival_kwh),
        mwh(stays.floor_kwh - stays.arrival_kwh) - level,
        np.abs(level - mwh(stays.energy_kwh))[slots.last],
    )
    audit.at_most("vehicles", np.concatenate(excesses), 0.0, 1e-4 + 1e-3 * allowed)
