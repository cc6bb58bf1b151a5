"""What the units pay, burn and emit as they run. The symbols and "KOW" are those of `dispatch`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, InputError, Stage
from pevframe_plugins.resources.thermal import dispatch
from pevframe_plugins.resources.thermal.commitment import Status
from pevframe_plugins.resources.thermal.curves import Curves
from pevframe_plugins.resources.thermal.sizes import times_scale
from pevframe_plugins.resources.thermal.units import STEP_LIMITS

_OF_A_BEND = (
    *STEP_LIMITS,
    *("range_mw", "min_up_steps", "number", "p_min_mw", "grows", "least_scale", "most_scale"),
)


class Rates(NamedTuple):
    """For each hour, by step and member."""

    cost: Expression
    """Without that of the fuel."""
    fuel: Any
    """An expression, or 0 if no unit burns any."""


def on_curves(
    stage: Stage, units: xr.Dataset, plan: dispatch.Dispatch, curves: Curves, fuel_price: Any
) -> Rates:
    """A curve is its first slope for all output, and each change of slope for the output beyond it.

        cost[t] = c u[t] + m p[t] + sum over bends k of dm[k] y[k, t],    y = (p[t] - L[k] u[t])+

    c and m are the cost and the slope at `p_min_mw`. The slope changes by dm at L MW above that,
    and y is `beyond_bend`. The curve of fuel has the same form and shares y. `fuel_price` is all
    that each member pays for a unit of fuel.
    """
    index, on, above = units.get_index("unit"), plan.status.on, plan.above_minimum
    heights = (curves.cost, curves.fuel) if curves.fuel.any() else (curves.cost,)
    bends = _bends(stage, units, curves)
    if len(bends):
        names = index[curves.unit[bends]]
        labels = [f"{n} above {mw:.9g} MW" for n, mw in zip(names, curves.mw[bends], strict=True)]
        unit = xr.DataArray(curves.unit[bends], [pd.Index(labels, dtype=object, name="bend")])
        own = units[list(_OF_A_BEND)].isel(unit=unit).drop_vars("unit")
        own["level"] = curves.mw[bends] - own.p_min_mw
        beyond = _add_output_beyond(stage, own, plan, unit)
        is_loose = _is_loose(stage, units, curves, bends, unit, fuel_price)
        if is_loose.any():
            _hold_exactly(stage, own, plan, unit, beyond, is_loose)
    rates: list[Any] = [0.0, 0.0]
    for position, height in enumerate(heights):
        slope = np.nan_to_num(curves.slope(height)[curves.is_first])
        rate = on * xr.DataArray(height[curves.is_first], [index])
        rate += above * xr.DataArray(slope, [index])
        if len(bends):
            rise = curves.rise(height)[bends]
            extra = beyond * unit.copy(data=rise.clip(min=0) if stage.is_worst_case else rise)
            rate += extra.sum_by(unit.copy(data=names.to_numpy()), index)
        rates[position] = rate
    return Rates(*rates)


def _bends(stage: Stage, units: xr.Dataset, curves: Curves) -> np.ndarray:
    """The breakpoints that matter in a stage.

    A worst case has no costs and no integers, so it keeps the rises in fuel, and may overstate the
    fuel burnt. An activation price replaces a unit's own costs in later stages.
    """
    if stage.is_worst_case:
        return np.flatnonzero(curves.rise(curves.fuel) > 0)
    own_costs = stage.is_schedule | units.activation_up_price.isnull().values[curves.unit]
    in_cost = (curves.rise(curves.cost) != 0) & own_costs
    return np.flatnonzero(in_cost | (curves.rise(curves.fuel) != 0))


def _add_output_beyond(
    stage: Stage, own: xr.Dataset, plan: dispatch.Dispatch, unit: xr.DataArray
) -> Expression:
    """y from below, which is exact wherever a greater y costs more.

        y[k, t] >= p[t] - reachable(L[k]),    y >= 0

    This is our own form of KOW's limits on each segment (eq. 46-48). With `dispatch.reachable_mw`
    for their right side, it also counts the ramps around starts and stops.
    """
    # A cluster's units share its output equally, whichever of them have just started.
    limits = ("startup_range_mw", "shutdown_range_mw")
    own = own.assign({name: own[name].where(own.number <= 1, own.range_mw) for name in limits})
    status = Status(*(each.isel(unit=unit) for each in plan.status))
    lags = dispatch.trajectory_steps(own, own.level)
    below = dispatch.reachable_mw(stage, own, status, own.level, *lags)
    beyond = stage.variable("beyond_bend", unit.get_index("bend"))
    stage.require("cost_curve", beyond >= plan.above_minimum.isel(unit=unit) - below)
    return beyond


def _is_loose(
    stage: Stage,
    units: xr.Dataset,
    curves: Curves,
    bends: np.ndarray,
    unit: xr.DataArray,
    fuel_price: Any,
) -> xr.DataArray:
    """Where a y that is too great would cost nothing, or save money or fuel."""
    if stage.is_worst_case:
        return xr.DataArray(False)
    cost, fuel = (unit.copy(data=curves.rise(each)[bends]) for each in (curves.cost, curves.fuel))
    if not fuel.any():
        return cost < 0
    is_paid = stage.is_schedule | units.activation_up_price.isnull().values[unit.values]
    price = (fuel_price + xr.zeros_like(units.p_max_mw)).isel(unit=unit).drop_vars("unit")
    return (fuel < 0) | (cost + fuel * price <= 0) | unit.copy(data=~is_paid)


def _hold_exactly(
    stage: Stage,
    own: xr.Dataset,
    plan: dispatch.Dispatch,
    unit: xr.DataArray,
    beyond: Expression,
    where: xr.DataArray,
) -> None:
    """y from above, with a binary z that says whether the output is past the bend (textbook).

        y <= (S - L) N z,    y <= p - L z

    A cluster's second row has u - N (1 - z) in place of z.
    """
    if (own.grows & np.isinf(own.most_scale) & where).any():
        raise InputError(
            "plugins.thermal.sizing: a unit whose fuel curve is not convex, or whose fuel is free, "
            "needs a max_size. Give one."
        )
    index, number = unit.get_index("bend"), own.number
    is_past = stage.variable("past_bend", index, upper=1, integer=True, where=where)
    scale = plan.scale.isel(unit=unit) if isinstance(plan.scale, Expression) else plan.scale
    is_past = times_scale(stage, "sized_past_bend", own, is_past, scale)
    stage.require("past_bend", beyond <= is_past * ((own.range_mw - own.level) * number), where)
    reached = is_past.where(number == 1, plan.status.on.isel(unit=unit) - (1 - is_past) * number)
    fits = beyond <= plan.above_minimum.isel(unit=unit) - reached * own.level
    stage.require("exact_curve", fits, where)


def emissions_t(
    stage: Stage, units: xr.Dataset, status: Status, output: Expression, fuel: Any
) -> Expression:
    """The tonnes of each step: those of the unit's own columns, and those of its `fuel`."""
    per_hour = output * units.emissions_t_per_mwh + status.on * units.emissions_t_per_h
    tonnes = per_hour * stage.hours + status.starts * units.startup_emissions_t
    return tonnes if fuel is None else tonnes + fuel * units.fuel_emissions_t
