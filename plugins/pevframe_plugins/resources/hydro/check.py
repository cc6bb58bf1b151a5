"""The audit of hydro plants."""

import numpy as np
import xarray as xr

from pevframe import Audit, Awards, Results


def check_units(audit: Audit, plants: xr.Dataset, awards: Awards) -> None:
    """Whole units, their ranges with and without a call of reserve, and their costs."""
    on, pumps, output, drawn = (audit[n] for n in ("on", "pumps_on", "generation", "pumping"))
    for units in (on, pumps):
        audit.equal("whole_units", units, units.round().clip(min=0))
    audit.at_most("whole_units", on + pumps, plants.number)
    audit.at_most("turbine", output, on * plants.p_max_mw)
    audit.at_least("turbine", output, on * plants.p_min_mw)
    audit.at_most("pump", drawn, pumps * plants.pump_mw)
    audit.at_least("pump", drawn, pumps * plants.pump_min_mw)
    power = audit["power"]
    audit.equal("net_power", power, output - drawn)
    audit.at_most("reserve", power + awards.up, on * plants.p_max_mw - pumps * plants.pump_min_mw)
    audit.at_least("reserve", power - awards.down, on * plants.p_min_mw - pumps * plants.pump_mw)
    if audit.is_schedule:
        audit.cost("no_load", (on + pumps) * plants.no_load_cost_per_h * audit.hours)
    audit.cost("energy", output * plants.cost_per_mwh * audit.hours)
    audit.cost("spillage", audit["spilled"] * plants.spillage_cost * audit.hours)


def check_water(audit: Audit, plants: xr.Dataset, awards: Awards) -> None:
    """The balance from step to step, the reservoir's limits, and the water behind the reserve."""
    level, spilled = audit["level"], audit["spilled"]
    start = starting_level(audit.results, plants, audit.case.inputs["hydro.inflow_mw"])
    before = level.copy(data=np.vstack([start.values, level.values[:-1]]))
    released = audit["generation"] + spilled
    entered = audit.input("inflow_mw") + audit["pumping"] * plants.pump_efficiency
    audit.equal("water_balance", level - before, (entered - released) * audit.hours, 1e-3)
    audit.at_least("spillage", spilled, 0.0)
    audit.at_least("min_release", released, plants.min_release_mw)
    for each in (before, level):
        audit.at_most("reservoir", each, plants.storage_mwh)
        audit.at_least("reservoir", each, plants.min_mwh)
    if not audit.is_worst_case:
        audit.at_least("final_level", level.isel(time=-1, drop=True), plants.end_mwh.fillna(start))
    audit.at_most("water_for_reserve", awards.up, spilled.where(~plants.stores, np.inf))
    usable = np.minimum(before, level) - plants.min_mwh
    audit.at_most("water_for_reserve", _drawn_by_a_call(audit, awards, spilled), usable)


def _drawn_by_a_call(audit: Audit, awards: Awards, spilled: xr.DataArray) -> xr.DataArray:
    """The MWh that leave the reservoir if every upward award is called at once."""
    products = [audit.case.products[name] for name in awards.by_product]
    drawn, rate, elapsed_h = xr.zeros_like(spilled), awards.up, 0.0
    for product in sorted((p for p in products if p.direction == "up"), key=lambda p: p.duration_h):
        drawn = drawn + np.maximum(rate - spilled, 0) * (product.duration_h - elapsed_h)
        rate, elapsed_h = rate - awards.by_product[product.name], product.duration_h
    return drawn


def starting_level(results: Results, plants: xr.Dataset, inflow: xr.DataArray) -> xr.DataArray:
    """The level before the first step. A free one follows from the first step's flows."""
    level, output, spilled, drawn = (
        results[f"hydro.{name}"].isel(time=0, drop=True)
        for name in ("level", "generation", "spilled", "pumping")
    )
    gain = inflow.isel(time=0, drop=True) + drawn * plants.pump_efficiency - output - spilled
    return plants.start_mwh.fillna(level - gain * results.time.hours)
