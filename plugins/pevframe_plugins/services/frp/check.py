"""The audit of `frp`."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.services.frp.fleet import Fleet
from pevframe_plugins.services.frp.options import FrpOptions
from pevframe_plugins.services.frp.requirement import Requirements


def check_requirements(audit: Audit, requirements: Requirements, options: FrpOptions) -> None:
    """Awards and priced shortfalls make up each requirement, and no more is bought than that."""
    for need in requirements.all:
        audit.equal(f"{need.name}.requirement", audit[f"{need.name}.requirement"], need.mw)
        provided = audit.provided(need.product, buses=need.buses)
        if options.shortfalls:
            left = shortfall = audit[f"{need.name}.shortfall"]
            audit.at_least(f"{need.name}.shortfall", shortfall, 0.0)
            for width_mw, price in options.shortfalls:
                part = np.minimum(left, width_mw)
                audit.cost("shortfall", part * price * audit.hours)
                left = left - part
            audit.at_most(f"{need.name}.shortfall", left, 0.0)
            provided = provided + shortfall
        audit.at_least(need.name, provided, need.mw)
        if not need.area:
            zonal = (e.mw for e in requirements.all if e.area and e.product == need.product)
            audit.at_most(f"{need.name}.surplus", provided, np.maximum(need.mw, sum(zonal)))


def check_fleet(audit: Audit, fleet: Fleet) -> None:
    """Each node keeps to its power and its energy, with its awards deployed too."""
    options, limits, awards = fleet.options, fleet.limits, audit.awards(fleet.resource)
    power, charge, discharge = (audit[f"fleet_{each}"] for each in ("power", "charge", "discharge"))
    audit.equal("fleet_power", power, discharge - charge)
    audit.at_least("fleet_chargers", np.minimum(charge, discharge), 0.0)
    audit.at_most("fleet_chargers", charge, limits.charge_mw)
    idle = 1 - charge / xr.where(limits.charge_mw > 0, limits.charge_mw, 1.0)
    audit.at_most("fleet_chargers", discharge, limits.discharge_mw * idle)
    audit.at_most("fleet_up_room", power + awards.up, limits.capacity_mw)
    audit.at_least("fleet_down_room", power - awards.down, -limits.charge_mw)

    into, out_of = options.efficiency, options.discharge_efficiency
    gained = fleet.initial_mwh + ((charge * into - discharge / out_of) * audit.hours).cumsum("time")
    audit.equal("fleet_energy", audit["fleet_gained"], gained)
    audit.at_least("fleet_spare_energy", gained - awards.up_mwh / out_of, -limits.spare_mwh)
    audit.at_most("fleet_battery_room", gained + awards.down_mwh * into, limits.room_mwh)
    audit.at_least("fleet_recharge", gained.isel(time=-1, drop=True), fleet.final_mwh)
    if options.degradation_cost:
        audit.cost("fleet_wear", discharge * options.degradation_cost * audit.hours)
