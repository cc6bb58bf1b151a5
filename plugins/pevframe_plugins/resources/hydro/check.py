"""The audit of turbines and pumps. `plants` is as given, with the figures of one unit."""

import numpy as np
import xarray as xr

from pevframe import Audit, Awards


def check_units(audit: Audit, plants: xr.Dataset, awards: Awards) -> None:
    """Whole units, their ranges with and without a call of reserve, and their costs."""
    on, pumps, output, drawn = (audit[n] for n in ("on", "pumps_on", "generation", "pumping"))
    for units in (on, pumps):
        audit.equal("whole_units", units, units.round().clip(min=0))
    audit.at_most("whole_units", on + pumps, plants.number)
    audit.at_most("one_mode", np.minimum(on, pumps), 0.0)
    audit.at_most("turbine", output, on * plants.p_max_mw)
    audit.at_least("turbine", output, on * plants.p_min_mw)
    audit.at_most("pump", drawn, pumps * plants.pump_mw)
    audit.at_least("pump", drawn, pumps * plants.pump_min_mw)
    power = audit["power"]
    audit.equal("net_power", power, output - drawn)
    audit.at_most("reserve", power + awards.up, on * plants.p_max_mw - pumps * plants.pump_min_mw)
    audit.at_least("reserve", power - awards.down, on * plants.p_min_mw - pumps * plants.pump_mw)
    if audit.is_schedule:
        _check_rate(audit, plants, awards)
        audit.cost("no_load", (on + pumps) * plants.no_load_cost_per_h * audit.hours)
    audit.cost("energy", output * plants.cost_per_mwh * audit.hours)
    audit.cost("spillage", audit["spilled"] * plants.spillage_cost * audit.hours)


def _check_rate(audit: Audit, plants: xr.Dataset, awards: Awards) -> None:
    """The units that run can deliver each award in time."""
    running = audit["on"] + audit["pumps_on"]
    products = [audit.case.products[name] for name in awards.by_product]
    for product in products:
        rivals = (p for p in products if p.direction == product.direction)
        due = sum(awards.by_product[p.name] for p in rivals if p.response_h <= product.response_h)
        reach = running * plants.reserve_rate_mw_per_h * product.response_h
        audit.at_most("reserve_rate", due, reach.fillna(np.inf))  # 0 times infinity sets no limit
