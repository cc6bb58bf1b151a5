"""What an infeasible study's message says of the load and the charging where a limit is missed."""

import xarray as xr

from pevframe import Expression, Solution
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.distflow import DistFlow
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData

_NOISE = 1e-6
_COLLAPSED = 1e9
"""The excess of a step in which AC has no solution."""


def load_where_missed(
    data: FeederData, flow: DistFlow, name: str, nearest: Solution, capacitor_steps: Expression
) -> str:
    """A sentence on the step in which AC misses the limit `name` by most, at the `nearest` point.

    A step that misses it with no charging goes first, as no control of vehicles can mend that.
    """
    stage, limit, buses = flow.stage, data.limits[name], data.network.bus_index
    ac = ac_flow(data.network, *map(nearest.value, (flow.mw, flow.mvar, capacitor_steps)))
    excess = ((limit.under_ac(ac) - limit.bound) * limit.sign).fillna(_COLLAPSED)
    excess = excess.max(limit.elements.name)
    resources = stage.case.resources.values()
    fleets = [each for each in resources if each.kind == "vehicles" and each.at(buses).any()]
    charging = xr.zeros_like(excess)
    for each in fleets:
        drawn = (-nearest.value(stage.injections[each.name])).clip(min=0) * each.at(buses)
        charging = charging + drawn.sum(each.dim)
    is_hopeless = (excess > _NOISE) & (charging < _NOISE) & (name == "lowest_voltage")
    place = (excess.where(is_hopeless) if is_hopeless.any() else excess).argmax(...)
    assert isinstance(place, dict)
    load = float(nearest.value(stage["feeder.load"]).isel(place, missing_dims="ignore").sum())
    when = stage.time.label(stage.time.index[int(place["time"])])
    text = f"At {when} the feeder's own load is {load:.4g} MW"
    if not fleets:
        return f"{text}."
    if is_hopeless.any():
        return f"{text}, and the limit is missed even with no charging."
    return f"{text}, and vehicles draw {float(charging.isel(place)):.4g} MW."
