"""The audit of the stores. Unless one may burn energy, its level follows from its net power."""

import numpy as np
import xarray as xr

from pevframe import Audit, Resource
from pevframe_plugins.resources.storage.data import GivenStores, in_step

_OUTSIDE_MWH = 1e-4


def check_stores(audit: Audit, given: GivenStores, whole: xr.Dataset, resource: Resource) -> None:
    """Check the limits, the levels, the reserve held and the costs. `whole` has all steps' data."""
    stores = _StoreAudit(audit, given, whole, resource)
    stores.check_power()
    stores.check_least_rates()
    stores.check_spillage()
    stores.check_limits()
    if not audit.is_worst_case:
        stores.check_balance()
        stores.check_targets()
        stores.check_costs()


class _StoreAudit:
    """One stage's flows and levels, beside the limits at the size that was chosen."""

    def __init__(
        self, audit: Audit, given: GivenStores, whole: xr.Dataset, resource: Resource
    ) -> None:
        self.audit, self.given, self.whole, self.resource = audit, given, whole, resource
        self.stores = stores = given.stores
        self.is_sized = given.power_sizing.is_sized | given.energy_sizing.is_sized
        self.power, self.awards = audit["power"], audit.awards(resource)
        self.most_fed, self.most_drawn = self._mw("power_mw"), self._mw("charge_mw")
        self.drawn, self.fed = np.maximum(-self.power, 0), np.maximum(self.power, 0)
        self.has_both_ways = bool(stores.simultaneous.any()) and not audit.is_worst_case
        if self.has_both_ways:
            self.drawn = audit["charge"].where(stores.simultaneous, self.drawn)
            self.fed = audit["discharge"].where(stores.simultaneous, self.fed)
        self.inflow = audit.input("inflow_mw")
        self.spilled = audit["spilled"] if stores.spills.any() else xr.zeros_like(self.power)
        self.kept = (1 - stores.loss_per_h) ** audit.hours
        net_mw = self.drawn * stores.charge_efficiency - self.fed / stores.discharge_efficiency
        self.gain = (net_mw + self.inflow - self.spilled) * audit.hours
        carried = audit.case.carried  # the levels from the window before
        # A free level at the start is the schedule's, which its first step's balance then tests.
        chosen = sum(in_step(audit.results[f"storage.{n}"], 0) for n in ("energy", "drawdown"))
        self.start = (carried["level_mwh"] if carried else stores.initial_mwh).fillna(chosen)
        self.first = carried["first_mwh"] if carried else self.start

    def check_power(self) -> None:
        """The power is in range, also in a call of the awards."""
        audit, power = self.audit, self.power
        audit.at_most("discharging", power + self.awards.up, self.most_fed)
        audit.at_most("charging", self.awards.down - power, self.most_drawn)
        if self.has_both_ways:
            audit.equal("net_power", power, self.fed - self.drawn)
            audit.at_least("net_power", np.minimum(self.fed, self.drawn), 0.0)
            audit.at_most("discharging", self.fed, self.most_fed)
            audit.at_most("charging", self.drawn, self.most_drawn)

    def check_least_rates(self) -> None:
        """Neither the power nor any part of a call lies between 0 and a least rate."""
        both_ways = self.stores.simultaneous
        highest, lowest = self.power + self.awards.up, self.power - self.awards.down
        for column, flow, low, high in (
            ("min_discharge_mw", self.fed, lowest, highest),
            ("min_charge_mw", self.drawn, -highest, -lowest),
        ):
            if self.stores[column].any():
                least = self._mw(column)
                in_gap = np.minimum(high, least - low).where(~both_ways & (least > 0), 0.0)
                self.audit.at_most("least_rate", in_gap, 0.0)
                if self.has_both_ways:
                    self.audit.at_most("least_rate", np.minimum(flow, least - flow), 0.0)

    def check_spillage(self) -> None:
        """Only inflow is spilled, and only by a store that may."""
        if self.stores.spills.any():
            self.audit.at_least("spillage", self.spilled, 0.0)
            self.audit.at_most("spillage", self.spilled, self._spillable())

    def check_balance(self) -> None:
        """Burning energy where that is not allowed shows here, as a level that is too low."""
        audit, level = self.audit, self.audit["energy"]
        before = _earlier(level, self.start)
        audit.equal("energy_balance", level, before * self.kept + self.gain)
        audit.equal("drawdown", audit["drawdown"], before - level)
        if (factor := self.stores.emissions_t_per_mwh).any():
            audit.equal("emissions", audit["emissions"], (before - level) * factor)

    def check_limits(self) -> None:
        """At both ends of each step, the level is in range and can sustain the awards."""
        audit, stores = self.audit, self.stores
        fullest = emptiest = audit["energy"]
        if audit.is_worst_case:
            fullest = emptiest = _accumulated(self.gain, self.start, self.kept)
            if stores.simultaneous.any():
                emptiest = _accumulated(self.gain - self._burnable(), self.start, self.kept)
        self._check_side("up", fullest)
        self._check_side("down", emptiest)

    def _check_side(self, direction: str, level: xr.DataArray) -> None:
        """The floor, or else the ceiling. `sign` turns the ceiling into a floor."""
        audit, stores, is_up = self.audit, self.stores, direction == "up"
        name, column, sign = (
            ("least_energy", "min_mwh", 1) if is_up else ("most_energy", "energy_mwh", -1)
        )
        per_mwh = 1 / stores.discharge_efficiency if is_up else stores.charge_efficiency
        steps_done = (audit.time.start - audit.case.horizon.start) // audit.time.step
        follows_on = stores.initial_mwh.isnull() | (steps_done > 0)
        whole = self.whole[column]
        at_start = sign * self._mwh(
            in_step(whole, steps_done - 1).where(follows_on, in_step(whole, 0))
        )
        start, level = sign * self.start, sign * level
        limit = xr.zeros_like(level) + sign * self._mwh(stores[column])
        if (is_outside := (start < at_start) & ~self.is_sized).any():
            limit = self._eased(limit, is_outside, sign)
        called = (self.awards.up_mwh if is_up else self.awards.down_mwh) * per_mwh
        audit.at_least(name, level - called, limit)
        limit_before = _earlier(limit, np.minimum(at_start, start))
        audit.at_least(name, _earlier(level, start) - called, limit_before)
        self._check_long_calls(direction, level - limit, per_mwh, _varies(whole))

    def _eased(self, limit: xr.DataArray, is_outside: xr.DataArray, sign: int) -> xr.DataArray:
        """A store that has been outside its limit since the start returns at full power."""
        audit, stores = self.audit, self.stores
        level = sign * audit["energy"]  # in a worst case, the schedule's
        still = is_outside & (level < limit - _OUTSIDE_MWH).cumprod("time").astype(bool)
        if sign > 0:
            fastest = self.inflow + (self.most_drawn * stores.charge_efficiency).fillna(0.0)
            furthest = np.minimum(self.start, 0.0)
        else:
            fastest = self.most_fed / stores.discharge_efficiency + self._spillable() - self.inflow
            furthest = -self.start
        if audit.is_worst_case:
            moved = self.power - audit.results["storage.power"]
            audit.equal("return", moved.where(still, 0.0), 0.0)
            return limit.where(~still, furthest)
        audit.at_least("return", sign * self.gain, (fastest * audit.hours).where(still, -np.inf))
        audit.at_least("return", level.where(still, np.inf), furthest)
        return limit.where(~still, level)

    def _check_long_calls(
        self, direction: str, spare: xr.DataArray, per_mwh: xr.DataArray, varies: xr.DataArray
    ) -> None:
        """Where a limit changes over the study, a call fits it in every step for which it lasts."""
        if direction == "up":
            room, column = self.most_fed - self.power, "power_mw"
        else:
            room, column = self.most_drawn + self.power, "charge_mw"
        power_varies = _varies(self.whole[column])
        if varies.any() or power_varies.any():
            for mw, mwh in self.audit.calls(self.resource, direction)[1:]:
                self.audit.at_most("long_call", mw, room.where(power_varies, np.inf))
                self.audit.at_most("long_call", mwh * per_mwh, spare.where(varies, np.inf))

    def check_targets(self) -> None:
        """The levels that are fixed, and those for the end of the study."""
        audit, stores, level = self.audit, self.stores, self.audit["energy"]
        if stores.level_mwh.notnull().any():
            audit.equal("fixed_level", level, stores.level_mwh.fillna(level))
        if audit.time.end != audit.case.horizon.end:  # the study sets none for an earlier window
            return
        last, most = in_step(level, -1), stores.max_final_mwh
        room, sizing = in_step(stores.energy_mwh, -1), self.given.energy_sizing
        room = xr.where(
            sizing.is_sized, sizing.largest(room), self.given.power_sizing.largest(room)
        )
        restored = np.minimum(stores.initial_mwh, np.minimum(room, most))
        restored = restored.where(in_step(stores.level_mwh, -1).isnull())
        audit.at_least("final_level", last, stores.final_mwh.fillna(restored).fillna(-np.inf))
        audit.at_most("final_level", last, most)
        closing = self.first.where(stores.initial_mwh.isnull(), last)
        (audit.equal if audit.is_schedule else audit.at_least)("cyclic", last, closing)

    def check_costs(self) -> None:
        """Each cost term, from the flows and the levels."""
        audit, stores = self.audit, self.stores
        for term, amount, price in (
            ("wear", self.fed, stores.cost_per_mwh),
            ("charging", self.drawn, stores.charge_cost_per_mwh),
            ("holding", audit["energy"], stores.holding_cost),
            ("spillage", self.spilled, stores.spillage_cost),
        ):
            if price.any():
                audit.cost(term, amount * price * audit.hours)

    def _mw(self, column: str) -> xr.DataArray:
        return self.audit.scaled(self.given.power_sizing, self.stores[column])

    def _mwh(self, limit: xr.DataArray) -> xr.DataArray:
        with_power, apart = self.given.power_sizing, self.given.energy_sizing
        scaled = self.audit.scaled
        return xr.where(apart.is_sized, scaled(apart, limit), scaled(with_power, limit))

    def _spillable(self) -> xr.DataArray:
        return np.maximum(self.inflow, 0).where(self.stores.spills, 0.0)

    def _burnable(self) -> xr.DataArray:
        """The MWh that a store could lose in each step by working both ways, at the same power."""
        stores = self.stores
        overlap = np.minimum(self.most_drawn - self.drawn, self.most_fed - self.fed).clip(min=0)
        lost = overlap * (1 / stores.discharge_efficiency - stores.charge_efficiency)
        return (lost * self.audit.hours).fillna(0.0).where(stores.simultaneous, 0.0)


def _varies(column: xr.DataArray) -> xr.DataArray:
    changed = column != in_step(column, 0)
    return changed.any("time") if "time" in changed.dims else changed


def _earlier(table: xr.DataArray, first: xr.DataArray) -> xr.DataArray:
    return table.shift(time=1).where(table.time > table.time[0], first)


def _accumulated(gain: xr.DataArray, start: xr.DataArray, kept: xr.DataArray) -> xr.DataArray:
    gain = gain.transpose("time", "store")
    level, share = gain.values.copy(), kept.broadcast_like(gain).values
    for step in range(len(level)):  # each level follows from the one before
        level[step] += share[step] * (level[step - 1] if step else start.values)
    return gain.copy(data=level)
