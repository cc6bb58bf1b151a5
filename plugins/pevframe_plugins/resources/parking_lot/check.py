"""The lot's rules, recomputed from the result tables and the sessions."""

import numpy as np
import xarray as xr

from pevframe import Audit, Awards, Resource
from pevframe_plugins.resources.parking_lot.split import Split, tolerance_mwh
from pevframe_plugins.resources.parking_lot.visits import Visits


class Count:
    """Sums over the stays as (step, lot), from their arrivals and departures: (7) to (16)."""

    def __init__(self, audit: Audit, visits: Visits) -> None:
        self.stays, self._stays_on, self._hours = visits.stays, visits.stays_on, audit.hours
        self._whole = visits.whole
        self._coords = [audit.time.index, visits.lots]
        self._first = np.floor(self.stays.arrival_h / self._hours + 1e-9).astype(int)
        last = np.ceil(self.stays.departure_h / self._hours - 1e-9).astype(int) - 1
        self._last = np.maximum(last, self._first)

    def arriving(self, values: np.ndarray) -> xr.DataArray:
        """The sum, in thousands, over the vehicles that come in each step."""
        return self._at(self._first, values)

    def leaving(self, values: np.ndarray) -> xr.DataArray:
        """The same for those that go."""
        return self._at(self._last, values * ~self._stays_on)

    def remaining(self, values: np.ndarray) -> xr.DataArray:
        """The same for those that are there at the end of each step."""
        return (self.arriving(values) - self.leaving(values)).cumsum("time")

    def parked(self, values: np.ndarray) -> xr.DataArray:
        """The same for those that are there, each by its share of the step."""
        late = self.stays.arrival_h / self._hours - self._first
        early = self._last + 1 - self.stays.departure_h / self._hours
        there = self.remaining(values) + self.leaving(values)
        return there - self.arriving(values * late) - self._at(self._last, values * early)

    def urgent_mw(self) -> xr.DataArray:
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
        between = (self._at(self._first + 1, middle) - self._at(self._last, middle)).cumsum("time")
        return self.arriving(first) + between + self._at(self._last, last)

    def by_lot(self, values: np.ndarray) -> xr.DataArray:
        """A value that all of a lot's vehicles share. 1 for an empty lot."""
        own = np.ones(len(self._coords[1]))
        own[self.stays.site] = values
        return xr.DataArray(own, self._coords[1:])

    def _at(self, step: np.ndarray, values: np.ndarray) -> xr.DataArray:
        sums = np.zeros((len(self._coords[0]) + 1, len(self._coords[1])))
        np.add.at(sums, (step, self.stays.site), values * self.stays.count / 1000)
        return xr.DataArray(sums[:-1], self._coords)


def check_power(audit: Audit, count: Count, held: Awards, limit_mw: xr.DataArray) -> None:
    """The power is charging less discharging, and both keep within the chargers in use."""
    charge, discharge = audit["charge"], audit["discharge"]
    audit.equal("power", audit["power"], charge - discharge)
    audit.at_most("site_limit", charge - discharge + held.down, limit_mw)
    audit.at_most("site_limit", discharge - charge + held.up, limit_mw)
    audit.at_least("chargers", np.minimum(charge, discharge), 0.0)
    audit.at_most("chargers", charge + held.down, count.parked(count.stays.max_kw))
    audit.at_most("chargers", discharge + held.up, count.parked(count.stays.v2g_kw))


def check_schedule(audit: Audit, count: Count, held: Awards, *, trades: bool) -> None:
    """One direction at a time, and even charging for a lot that keeps out of the energy market."""
    selling, charge, discharge = audit["selling"], audit["charge"], audit["discharge"]
    sells = selling > 0.5
    audit.equal("direction", selling, sells * 1.0)
    audit.at_most("direction", (discharge + held.up).where(~sells, 0.0), 0.0)
    audit.at_most("direction", (charge + held.down).where(sells, 0.0), count.urgent_mw())
    if not trades:
        stays = count.stays
        even_kw = np.maximum(stays.energy_kwh, 0) / stays.efficiency / stays.stay_h
        audit.equal("no_trade", charge, count.parked(even_kw))
        audit.equal("no_trade", discharge, 0.0)


def check_deployment(audit: Audit, resource: Resource, price: float | None) -> None:
    """Each direction moves only by its own awards, or by an imbalance that is paid for."""
    extra = unused = withheld = xr.zeros_like(audit["charge"])
    if price is not None:
        extra, unused = audit["extra_charge"], audit["missed_charge"]
        withheld = audit["missed_discharge"]
        audit.at_least("imbalance", np.minimum(np.minimum(extra, unused), withheld), 0.0)
        audit.cost("imbalance", (extra + unused + withheld).sum("lot") * price * audit.hours)
    if "power.free" in audit:
        audit.equal("imbalance", audit["power.free"], extra - unused + withheld)
    results = audit.results
    for name, direction, off in (
        ("charge", "down", extra - unused),
        ("discharge", "up", -withheld),
    ):
        awards = (
            table
            for table in results.tables.values()
            if table.attrs.get("provider") == resource.plugin
            and table.attrs["direction"] == direction
        )
        called = audit[name] - results[f"{resource.plugin}.{name}"] - off
        audit.at_least("deployment", called, 0.0)
        audit.at_most("deployment", called, sum(awards))


def check_energy(audit: Audit, count: Count, held: Awards, contract: float | None) -> None:
    """The stored energy adds up, and keeps within the batteries' limits and the contract."""
    stays, stored, discharge = count.stays, audit["stored"], audit["discharge"]
    into, out_of = count.by_lot(stays.efficiency), count.by_lot(stays.discharge_efficiency)
    brought = count.arriving(stays.arrival_kwh) - count.leaving(
        stays.arrival_kwh + stays.energy_kwh
    )
    gained = (audit["charge"] * into - discharge / out_of) * audit.hours
    audit.equal("energy", stored - stored.shift(time=1, fill_value=0.0), brought + gained)
    audit.at_least("levels", stored - held.up_mwh / out_of, count.remaining(stays.floor_kwh))
    audit.at_most("levels", stored + held.down_mwh * into, count.remaining(stays.battery_kwh))
    audit.at_least("urgent_charge", audit["charge"], count.urgent_mw())
    if contract is not None:
        audit.at_most("contract", discharge, stored * contract)


def check_vehicles(audit: Audit, count: Count, visits: Visits) -> None:
    """The power splits among the vehicles. The split is only a proposal, and is checked here."""
    stays, slots = visits.stays, visits.slots
    into, out_of = count.by_lot(stays.efficiency), count.by_lot(stays.discharge_efficiency)
    wanted = [
        (each * audit.hours).transpose("time", "lot").values
        for each in (audit["charge"] * into, audit["discharge"] / out_of)
    ]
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
