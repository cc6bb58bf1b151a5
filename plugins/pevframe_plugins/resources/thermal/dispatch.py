"""What the units that are on can produce and hold in reserve, and the fuel that it takes.

The ceilings follow Gentile, Morales-España and Ramos (2017) and Knueven, Ostrowski and Watson
(2020). `above` is output above the minimum.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Awards, Expression, Stage
from pevframe_plugins.resources.thermal.commitment import Status
from pevframe_plugins.resources.thermal.curves import Curves

_MOST_LAGS = 12
"""Steps of a ramp beyond these would tighten the relaxation little, and lengthen its rows."""
_LIMITS = ["span", "rise", "fall", "first_step_mw", "last_step_mw", "up_steps", "number"]


def limit_output(
    stage: Stage, units: xr.Dataset, status: Status, above: Expression, awards: Awards
) -> None:
    """Output and reserve fit under the capacity, and under the start-up and shut-down limits."""
    up, in_ramp, span = awards.up, awards.up_in_ramp, units.span
    first, last = units.first_step_mw, units.last_step_mw
    lags = units.up_steps - 2
    climbs = (lags > 0) & (first + units.rise < span)
    implied = climbs & (up - in_ramp).is_constant
    needed = (units.committed | (not up.is_constant)) & ~implied
    ceiling = _ceiling(stage, units, status, span, 0, 0)
    stage.require("capacity", above + up <= ceiling, needed)
    if (brief := (lags < 0) & (first < span) & (last < span)).any():
        on, starts, stops = status
        ceiling = on * span - stage.following(stops) * (span - last)
        ceiling -= starts * (last - first).clip(min=0)
        stage.require("shutdown_limit", above + up <= ceiling, brief)
    if climbs.any():
        ceiling = _ceiling(stage, units, status, span, lags, 0)
        stage.require("ramp_from_start", above + in_ramp <= ceiling, climbs)
    if (descends := (lags > 0) & (last + units.fall < span)).any():
        ceiling = _ceiling(stage, units, status, span, *_shared_lags(units, span))
        stage.require("ramp_to_stop", above <= ceiling, descends)
    if not awards.down.is_constant:
        stage.require("down_reserve", awards.down <= above)


def limit_ramps(
    stage: Stage, units: xr.Dataset, status: Status, above: Expression, awards: Awards
) -> None:
    """The two-period ramping rows of Damci-Kurt et al. (2016)."""
    if not ((units.rise < units.span) | (units.fall < units.span)).any():
        return
    on, starts, stops = status
    was_above = (units.was_mw - units.was_on * units.p_min_mw).clip(min=0)
    known = xr.DataArray(np.arange(len(stage.time)) > 0, [stage.time.index]) | was_above.notnull()
    change, running = above - stage.previous(above, was_above.fillna(0.0)), on - starts
    rise = running * units.rise + starts * units.first_step_mw
    stage.require("ramp_up", change + awards.up_in_ramp <= rise, known & (units.rise < units.span))
    fall = running * units.fall + stops * units.last_step_mw
    stage.require(
        "ramp_down", awards.down_in_ramp - change <= fall, known & (units.fall < units.span)
    )


def quick_start_mw(stage: Stage, units: xr.Dataset, status: Status) -> Expression:
    """Only units that are off, and have been for their minimum time, give offline reserve."""
    resting = stage.window_sum(status.stops, units.down_steps.where(units.min_down_h > 0, 0))
    return (units.number - status.on - resting - units.held_off) * units.quick_start_mw


def fuel_cost(
    stage: Stage, units: xr.Dataset, status: Status, curves: Curves, above: Expression
) -> Expression:
    """For an hour: the first slope for all output, and each rise in slope for what lies beyond."""
    slope, opens = curves.slope, curves.opens
    at_minimum = units.span.copy(data=curves.cost[opens])
    cost = status.on * at_minimum + above * units.span.copy(data=np.nan_to_num(slope[opens]))
    rise = slope - np.roll(slope, 1)
    # An activation price replaces a unit's own costs in later stages.
    own_costs = stage.is_schedule | units.activation_up_price.isnull().values[curves.unit]
    bends = np.flatnonzero((rise > 0) & own_costs)
    if not len(bends):
        return cost
    names = units.get_index("unit")[curves.unit[bends]]
    labels = [f"{name} above {mw:.9g} MW" for name, mw in zip(names, curves.mw[bends], strict=True)]
    index = pd.Index(labels, dtype=object, name="bend")
    unit = xr.DataArray(curves.unit[bends], [index])
    own = units[[*_LIMITS, "p_min_mw"]].isel(unit=unit).drop_vars("unit")
    level = curves.mw[bends] - own.p_min_mw
    # A cluster's units share its output equally, whichever of them have just started.
    for limit in ("first_step_mw", "last_step_mw"):
        own[limit] = own[limit].where(own.number <= 1, own.span)
    by_bend = Status(*(each.isel(unit=unit) for each in status))
    ceiling = _ceiling(stage, own, by_bend, level, *_shared_lags(own, level))
    beyond = stage.variable("beyond_bend", index)
    stage.require("cost_curve", beyond >= above.isel(unit=unit) - ceiling)
    extra = beyond * unit.copy(data=rise[bends])
    return cost + extra.sum_by(unit.copy(data=names.to_numpy()), units.get_index("unit"))


def _ceiling(
    stage: Stage, units: xr.Dataset, status: Status, level: xr.DataArray, back: Any, ahead: Any
) -> Expression:
    """The most of the first `level` MW that units reach, so soon after a start or before a stop.

    It counts starts up to `back` steps ago and stops up to `ahead` + 1 steps on. The minimum up
    time must rule out that one run has both. A run of a single step gets the lower limit.
    """
    on, starts, stops = status
    first, last = np.minimum(units.first_step_mw, level), np.minimum(units.last_step_mw, level)
    stop_level = level.where(units.up_steps > 1, first)
    ceiling = on * level
    for switches, lacking, rate, lags, skip in (
        (starts, level - first, units.rise, back, lambda lag: lag),
        (stops, stop_level - last, units.fall, ahead, lambda lag: -1 - lag),
    ):
        for lag in range(_MOST_LAGS):
            short = np.maximum(lacking.values - lag * rate.values, 0) * (lag <= np.asarray(lags))
            if not short.any():
                break
            ceiling -= stage.window_sum(switches * level.copy(data=short), 1, skip(lag))
    return ceiling


def _shared_lags(units: xr.Dataset, level: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The minimum up time, shared between the ramp from a start and the ramp to a stop."""
    lags = (units.up_steps - 2).clip(min=0)
    descent = np.ceil((level - units.last_step_mw) / np.maximum(units.fall, 1e-9)) - 1
    ahead = descent.clip(0, lags)
    return lags - ahead, ahead
