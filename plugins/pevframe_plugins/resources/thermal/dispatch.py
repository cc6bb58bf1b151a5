"""What the units that are on can produce and hold in reserve. These rules hold in every stage.

"KOW" is Knueven, Ostrowski and Watson, "On mixed-integer programming formulations for the unit
commitment problem" (2020). Its equation numbers are as the source of UnitCommitment.jl quotes them.
Here every limit is measured from `p_min_mw` up, and (x)+ is max(x, 0).

    u, v, w   `status.on`, `status.starts` and `status.stops`, each from 0 to N = `number`
    p         `above_minimum`, the output less `p_min_mw` for each unit that is on
    r, d      `awards.up` and `awards.down`. r' and d' are their parts that count against the ramp
    S         `range_mw`, from the minimum to the capacity
    SU, SD    `startup_range_mw` and `shutdown_range_mw`, the most p in a run's first and last step
    RU, RD    `ramp_up_mw` and `ramp_down_mw`, the most change in one step
    UT, DT    `min_up_steps` and `min_down_steps`

For a unit whose size is decided, u, v and w are multiplied by its growth: see `sizes`.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pevframe import Awards, Expression, Stage
from pevframe_plugins.resources.thermal.commitment import Status

_MOST_LAGS = 12
"""Steps of a ramp beyond these would tighten the relaxation little, and lengthen its rows."""


class Dispatch(NamedTuple):
    """What the members do in one stage, by step and member. Power is in MW."""

    status: Status
    above_minimum: Expression
    output: Expression
    awards: Awards
    scale: Any
    """The factor by which each member has grown, or the number 1."""


def limit_capacity(stage: Stage, units: xr.Dataset, plan: Dispatch) -> None:
    """Output and reserve fit the capacity, and the start-up and shut-down limits.

        p[t] + r[t] <= S u[t] - (S - SU) v[t] - (S - SD) w[t+1]       if UT > 1  (KOW, eq. 20)
        p[t] + r[t] <= S u[t] - (S - SU) v[t] - (SU - SD)+ w[t+1]     if UT = 1  (eq. 23a)
        p[t] + r[t] <= S u[t] - (S - SD) w[t+1] - (SD - SU)+ v[t]     if UT = 1  (eq. 23b)

    The last two are from Gentile et al. (2017). They give a run of one step the lower limit.
    Without `shutdown_caps_reserve`, SD = S in these rows, and the last with the true SD limits
    p[t] alone. It is then eq. 20 if UT > 1.
    """
    (on, starts, stops), up = plan.status, plan.awards.up
    full, first, last = units.range_mw, units.startup_range_mw, units.shutdown_range_mw
    # For a unit that is always on and holds no reserve, the row repeats the upper bound of p.
    is_more_than_bound = units.committable | units.grows | (not up.is_constant)
    # If all reserve counts against the ramp, the start-up trajectory is this row, and tighter.
    is_dominated = _has_startup_trajectory(units) & (up - plan.awards.up_in_ramp).is_constant
    holding, caps = _with_reserve(units), units.shutdown_caps_reserve
    used, most = plan.above_minimum + up, reachable_mw(stage, holding, plan.status, full, 0, 0)
    stage.require("capacity", used <= most, is_more_than_bound & ~is_dominated, capacity=True)
    # Eq. 23b adds nothing to 23a unless both limits are below the capacity.
    is_brief = units.min_up_steps == 1
    if (needs_both := ((is_brief & (first < full)) | ~caps) & (last < full)).any():
        most = on * full - stage.following(stops) * (full - last)
        most -= starts * (last.where(is_brief, full) - first).clip(min=0)
        used = used if caps.all() else plan.above_minimum + up.where(caps)
        stage.require("shutdown_limit", used <= most, needs_both, capacity=True)


def limit_trajectories(stage: Stage, units: xr.Dataset, plan: Dispatch) -> None:
    """Output is low soon after a start and soon before a stop (Pan and Guan 2016).

        p[t] + r'[t] <= reachable(S, UT - 2, 0)     (KOW, eq. 38)
        p[t] <= reachable(S, a, b)                  (after eq. 41; a and b from `trajectory_steps`)

    With whole u, v and w the capacity and ramp limits imply both. They tighten the LP relaxation.
    """
    status, above, awards, full = plan.status, plan.above_minimum, plan.awards, units.range_mw
    if (climbs := _has_startup_trajectory(units)).any():
        most = reachable_mw(stage, _with_reserve(units), status, full, units.min_up_steps - 2, 0)
        stage.require("ramp_from_start", above + awards.up_in_ramp <= most, climbs, capacity=True)
    slow_to_stop = units.shutdown_range_mw + units.ramp_down_mw < full
    if (descends := slow_to_stop & (units.min_up_steps > 2)).any():
        most = reachable_mw(stage, units, status, full, *trajectory_steps(units, full))
        stage.require("ramp_to_stop", above <= most, descends)


def limit_down_reserve(stage: Stage, plan: Dispatch) -> None:
    """Downward reserve fits above the minimum output (textbook): d[t] <= p[t]."""
    if not plan.awards.down.is_constant:
        stage.require("down_reserve", plan.awards.down <= plan.above_minimum)


def limit_ramps(stage: Stage, units: xr.Dataset, plan: Dispatch) -> None:
    """Output changes no faster than the ramp rates (Damci-Kurt et al. 2016).

        p[t] - p[t-1] + r'[t] <= RU (u[t] - v[t]) + SU v[t]       (KOW, eq. 35)
        p[t-1] - p[t] + d'[t] <= RD (u[t] - v[t]) + SD w[t]       (eq. 36, with d' added)

    There is no row for a unit that can cross its range in one step, nor for an unknown p[t-1].
    """
    up_mw, down_mw = units.step_ramp_up_mw, units.step_ramp_down_mw
    slow_up, slow_down = up_mw < units.range_mw, down_mw < units.range_mw
    if not (slow_up | slow_down).any():
        return
    (on, starts, stops), above, awards = plan.status, plan.above_minimum, plan.awards
    was_above = (units.was_mw - units.was_on * units.p_min_mw).clip(min=0)
    known = xr.DataArray(np.arange(len(stage.time)) > 0, [stage.time.index]) | was_above.notnull()
    before = stage.previous(above, plan.scale * was_above.fillna(0.0))
    change, stays_on = above - before, on - starts
    rise = stays_on * up_mw + starts * units.startup_range_mw
    stage.require("ramp_up", change + awards.up_in_ramp <= rise, known & slow_up)
    fall = stays_on * down_mw + stops * units.shutdown_range_mw
    stage.require("ramp_down", awards.down_in_ramp - change <= fall, known & slow_down)


def ready_to_start(stage: Stage, units: xr.Dataset, plan: Dispatch) -> Expression:
    """The units that are off and past their minimum time, and so can give offline reserve."""
    steps = units.min_down_steps.where(units.min_down_h > 0, 0)
    resting = stage.window_sum(plan.status.stops, steps)
    return plan.scale * (units.number - units.held_off) - plan.status.on - resting


def reachable_mw(
    stage: Stage, units: xr.Dataset, status: Status, level: xr.DataArray, back: Any, ahead: Any
) -> Expression:
    """How much of the first L = `level` MW the units can reach, given nearby starts and stops.

        reachable(L, a, b) = L u[t] - sum(i = 0..a) (L - SU - i RU)+ v[t-i]
                                    - sum(i = 0..b) (L - SD - i RD)+ w[t+1+i]

    With a = `back` and b = `ahead`, a + b <= UT - 2 rules out that one run is counted in both sums.
    If UT = 1 that can happen, so the second sum takes off only what the first has not (eq. 23a).
    """
    on, starts, stops = status
    first = np.minimum(units.startup_range_mw, level)
    last = np.minimum(units.shutdown_range_mw, level)
    stop_level = level.where(units.min_up_steps > 1, first)
    reachable = on * level
    for switches, lacking, rate, lags, steps_ago in (
        (starts, level - first, units.ramp_up_mw, back, lambda lag: lag),
        (stops, stop_level - last, units.ramp_down_mw, ahead, lambda lag: -1 - lag),
    ):
        for lag in range(_MOST_LAGS):
            short = np.maximum(lacking.values - lag * rate.values, 0) * (lag <= np.asarray(lags))
            if not short.any():
                break
            reachable -= stage.window_sum(switches * level.copy(data=short), 1, steps_ago(lag))
    return reachable


def trajectory_steps(units: xr.Dataset, level: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """`back` and `ahead`: of UT - 2 steps, the ramp down from `level` gets as many as it needs."""
    steps = (units.min_up_steps - 2).clip(min=0)
    descent = np.ceil((level - units.shutdown_range_mw) / np.maximum(units.ramp_down_mw, 1e-9)) - 1
    ahead = descent.clip(0, steps)
    return steps - ahead, ahead


def _with_reserve(units: xr.Dataset) -> xr.Dataset:
    """The limits on output and upward reserve together."""
    last = units.shutdown_range_mw.where(units.shutdown_caps_reserve, units.range_mw)
    return units.assign(shutdown_range_mw=last)


def _has_startup_trajectory(units: xr.Dataset) -> xr.DataArray:
    """Whether eq. 38 differs from eq. 20: the unit is still ramping in the step after a start."""
    return (units.min_up_steps > 2) & (units.startup_range_mw + units.ramp_up_mw < units.range_mw)
