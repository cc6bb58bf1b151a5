"""The audit of renewable plants."""

import numpy as np
import xarray as xr

from pevframe import Audit, Sizing


def check_plants(
    audit: Audit,
    plants: xr.Dataset,
    sizing: Sizing,
    minimum: xr.DataArray,
    default_spillage_cost: float,
) -> None:
    """Output and reserve lie between the minimum and what is available."""
    available, output = audit.scaled(sizing, audit.input("available_mw")), audit["output"]
    minimum = audit.scaled(sizing, minimum)
    awards = audit.awards(audit.case.resources["renewables.output"])
    least = np.minimum(minimum, available).where(plants.curtailable, available)
    audit.at_most("available", output + awards.up, available)
    audit.at_least("minimum", output - awards.down, least)
    audit.equal("spilled", audit["spilled"], available - output)
    price = audit.input("cost_per_mwh")
    if price.any() or audit.case.inputs["renewables.cost_per_mwh"].any():
        audit.cost("energy", output * price * audit.hours)
    spillage_cost = plants.spillage_cost.fillna(default_spillage_cost)
    if spillage_cost.any():
        audit.cost("spillage", (available - output) * spillage_cost * audit.hours)
