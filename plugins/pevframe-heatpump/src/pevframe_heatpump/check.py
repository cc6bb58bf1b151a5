"""The audit of `heatpump`, from the result tables and the table of buildings."""

import numpy as np
import xarray as xr

from pevframe import Audit


def check_buildings(audit: Audit, homes: xr.Dataset) -> None:
    """The pumps keep to their power, and the buildings to their band, also if reserve is called."""
    awards, indoor = audit.awards(audit.case.resources["heatpump.power"]), audit["indoor"]
    start_c = homes.initial_c if audit.case.carried is None else audit.case.carried
    each_kw = 1000 / homes["count"]
    audit.at_least("up_room", audit["power"], awards.up)
    audit.at_most("down_room", audit["power"] + awards.down, homes.max_kw / each_kw)
    before = indoor.shift(time=1).where(indoor.time > indoor.time[0], start_c)
    lost_kw = homes.loss_kw_per_c * (before - audit.input("outdoor_c"))
    net_kw = audit["power"] * each_kw * homes.cop - lost_kw
    settled = -np.expm1(-audit.hours * homes.loss_kw_per_c / homes.mass_kwh_per_c)
    audit.equal("heat_balance", indoor - before, net_kw * settled / homes.loss_kw_per_c)
    audit.at_least("final_warmth", indoor.isel(time=-1, drop=True), homes.initial_c)
    warming = each_kw * homes.cop / homes.mass_kwh_per_c
    for level in (before, indoor):
        audit.at_least("too_cold", level - awards.up_mwh * warming, homes.min_c)
        audit.at_most("too_warm", level + awards.down_mwh * warming, homes.max_c)
