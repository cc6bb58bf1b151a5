"""Which units are on, and when they start and stop. This is decided once, in the schedule.

The symbols, and the source "KOW", are those of `dispatch`.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.resources.thermal.units import SLACK_MW


class Status(NamedTuple):
    """How many of each member's units are on, start and stop in each step."""

    on: Expression
    starts: Expression
    stops: Expression


def add_status(stage: Stage, units: xr.Dataset) -> Status:
    """The three-binary formulation (Garver 1962; KOW, eq. 2).

        u[t] - u[t-1] = v[t] - w[t]

    Where `must_run`, an outage, `status` or the history leaves no choice, a constant takes the
    variable's place.
    """
    index, number = units.get_index("unit"), units.number
    first_step = xr.DataArray(np.arange(len(stage.time)) == 0, [stage.time.index])
    may_stop = xr.where(first_step, _may_stop_at_once(units), number)
    least = np.maximum(units.held_on, units.least_on)
    least = np.maximum(least, (units.was_on - may_stop).where(first_step).fillna(0.0))
    most = np.minimum(number - units.held_off, units.most_on)
    # Where the history contradicts a series, the series wins here, and the history's rule fails.
    least, most = np.minimum(least, units.most_on), np.maximum(most, units.least_on)
    is_fixed = least == most
    on = stage.variable("on", index, lower=least, upper=most, integer=True, where=~is_fixed)
    on = on + least.where(is_fixed, 0.0)

    # The change of status is NaN wherever the solver decides it. A unit that is always on, or whose
    # past is not known, neither starts nor stops in the first step.
    may_switch = ~first_step | (units.was_on.notnull() & units.committable)
    fixed = least.where(is_fixed)
    change = fixed - xr.where(first_step, units.was_on, fixed.shift(time=1))
    change = change.where(may_switch, 0.0)
    starts = _switches(stage, units, "starts", change, number)
    stops = _switches(stage, units, "stops", -change, may_stop)
    before = stage.previous(on, units.was_on.fillna(0.0))
    stage.require("status", on - before == starts - stops, change.isnull())
    if (must_stop := first_step & (-change > may_stop)).any():
        stage.require("shutdown_limit_at_first", stops <= may_stop, must_stop)
    return Status(on, starts, stops)


def require_minimum_times(stage: Stage, units: xr.Dataset, status: Status) -> None:
    """A unit stays on after a start, and off after a stop (Rajan and Takriti 2005; KOW, eq. 4, 5).

        sum of v over the last UT steps <= u[t]
        sum of w over the last DT steps <= N - u[t]

    `held_on` and `held_off` stand for the starts and stops before the first step.
    """
    stays_on = stage.window_sum(status.starts, units.min_up_steps) + units.held_on
    stage.require("min_up", stays_on <= status.on, units.committable)
    stays_off = stage.window_sum(status.stops, units.min_down_steps) + units.held_off
    stage.require("min_down", stays_off <= units.number - status.on, units.committable)


def _may_stop_at_once(units: xr.Dataset) -> xr.DataArray:
    """The most stops in the first step: each takes S - SD of the room that was left before it."""
    room = units.was_on * units.p_max_mw - units.promised_mw + 10 * SLACK_MW
    taken = units.range_mw - units.shutdown_range_mw
    return np.minimum(np.floor(room / taken.where(taken > 0)).fillna(np.inf), units.number)


def _switches(
    stage: Stage, units: xr.Dataset, name: str, change: xr.DataArray, most: xr.DataArray
) -> Expression:
    """Starts or stops. A single unit's are whole once its status is. A cluster's need integers."""
    index, is_free, cluster = units.get_index("unit"), change.isnull(), units.number > 1
    switches = stage.variable(name, index, upper=most, where=is_free & ~cluster)
    if cluster.any():
        where = is_free & cluster
        switches += stage.variable(f"cluster_{name}", index, upper=most, where=where, integer=True)
    return switches + change.fillna(0.0).clip(min=0)
