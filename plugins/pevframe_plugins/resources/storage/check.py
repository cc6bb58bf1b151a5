"""The audit of the stores. Their levels are recomputed from their net power alone."""

import numpy as np
import xarray as xr

from pevframe import Audit, Resource, Results


def check_stores(audit: Audit, stores: xr.Dataset, resource: Resource) -> None:
    """Check the limits, the levels, the reserve held and the wear."""
    power, awards = audit["power"], audit.awards(resource)
    audit.at_most("discharging", power + awards.up, stores.power_mw)
    audit.at_most("charging", awards.down - power, stores.charge_mw)
    start, gain = starting_level(audit.results, stores), _gain(power, stores, audit.hours)
    level = _accumulated(gain, start, stores) if audit.is_worst_case else audit["energy"]
    before = level.shift(time=1).where(level.time > level.time[0], start)
    # Burning energy by charging and discharging at once shows here as a level that is too low.
    audit.equal("energy_balance", level, before * stores.kept + gain)
    for each in (before, level):
        lowest = each - awards.up_mwh / stores.discharge_efficiency
        highest = each + awards.down_mwh * stores.charge_efficiency
        audit.at_least("least_energy", lowest, stores.min_mwh)
        audit.at_most("most_energy", highest, stores.energy_mwh)
    if not audit.is_worst_case:
        _check_ends(audit, stores, start, level.isel(time=-1, drop=True))
    if stores.cost_per_mwh.any():
        audit.cost("wear", np.maximum(power, 0) * stores.cost_per_mwh * audit.hours)


def starting_level(results: Results, stores: xr.Dataset) -> xr.DataArray:
    """What each store held before the first step of the schedule."""
    power, level = (results[f"storage.{n}"].isel(time=0, drop=True) for n in ("power", "energy"))
    return stores.start_mwh.fillna((level - _gain(power, stores, results.time.hours)) / stores.kept)


def _check_ends(audit: Audit, stores: xr.Dataset, start: xr.DataArray, last: xr.DataArray) -> None:
    audit.at_least("final_level", last, stores.end_mwh)
    closing = stores.first_mwh.fillna(start).where(stores.cyclic, last)
    (audit.equal if audit.is_schedule else audit.at_least)("cyclic", last, closing)


def _gain(power: xr.DataArray, stores: xr.Dataset, hours: float) -> xr.DataArray:
    drawn, fed = np.maximum(-power, 0), np.maximum(power, 0)
    return (drawn * stores.charge_efficiency - fed / stores.discharge_efficiency) * hours


def _accumulated(gain: xr.DataArray, start: xr.DataArray, stores: xr.Dataset) -> xr.DataArray:
    gain, kept = gain.transpose("time", "store"), stores.kept.values
    level = gain.values.copy()
    for step in range(len(level)):  # each level follows from the one before
        level[step] += kept * (level[step - 1] if step else start.values)
    return gain.copy(data=level)
