"""Which units are on, and when they start and stop."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.resources.thermal.units import SLACK_MW


class Status(NamedTuple):
    """How many units are on, start and stop in each step."""

    on: Expression
    starts: Expression
    stops: Expression


def commit(stage: Stage, units: xr.Dataset) -> Status:
    """The three-binary model of Rajan and Takriti (2005). What is settled is a constant."""
    index, number = units.get_index("unit"), units.number
    opening = xr.DataArray(np.arange(len(stage.time)) == 0, [stage.time.index])
    may_stop = xr.where(opening, _may_stop_at_once(units), number)
    least = xr.where(units.must_run | ~units.committed, number, units.held_on)
    least = np.maximum(least, (units.was_on - may_stop).where(opening).fillna(0.0))
    most = number - units.held_off
    settled = least == most
    on = stage.variable("on", index, lower=least, upper=most, integer=True, where=~settled)
    on = on + least.where(settled, 0.0)

    # A unit that is always on, or whose past is not known, neither starts nor stops at first.
    linked = ~opening | (units.was_on.notnull() & units.committed)
    known = least.where(settled)
    change = (known - xr.where(opening, units.was_on, known.shift(time=1))).where(linked, 0.0)
    is_open = change.isnull()
    starts = _switches(stage, units, "starts", change, number)
    stops = _switches(stage, units, "stops", -change, may_stop)
    before = stage.previous(on, units.was_on.fillna(0.0))
    stage.require("status", on - before == starts - stops, is_open)
    stays_on = stage.window_sum(starts, units.up_steps) + units.held_on
    stage.require("min_up", stays_on <= on, units.committed)
    stays_off = stage.window_sum(stops, units.down_steps) + units.held_off
    stage.require("min_down", stays_off <= number - on, units.committed)
    return Status(on, starts, stops)


def _may_stop_at_once(units: xr.Dataset) -> xr.DataArray:
    """How many of the units that were on ran low enough to stop before the first step."""
    room = units.was_on * units.p_max_mw - units.promised_mw + 10 * SLACK_MW
    taken = (units.span - units.last_step_mw).where(units.last_step_mw < units.span)
    return np.minimum(np.floor(room / taken).fillna(np.inf), units.number)


def _switches(
    stage: Stage, units: xr.Dataset, name: str, change: xr.DataArray, most: xr.DataArray
) -> Expression:
    """A single unit's starts are whole once its status is. A cluster's need integers."""
    index, is_open, cluster = units.get_index("unit"), change.isnull(), units.number > 1
    switches = stage.variable(name, index, upper=most, where=is_open & ~cluster)
    if cluster.any():
        where = is_open & cluster
        switches += stage.variable(f"cluster_{name}", index, upper=most, where=where, integer=True)
    return switches + change.fillna(0.0).clip(min=0)
