"""The audit of thermal units: their rules as an operator would state them."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit, Awards
from pevframe_plugins.resources.thermal.curves import Curves


def check_commitment(audit: Audit, units: xr.Dataset, startup_costs: pd.DataFrame) -> None:
    """Status, minimum times, and the costs of being on, starting and stopping."""
    on, starts, stops = audit["on"], audit["starts"], audit["stops"]
    for each in (on, starts, stops):
        audit.equal("whole_units", each, each.round())
        audit.at_least("whole_units", each, 0.0)
    audit.at_most("whole_units", on, units.number)
    audit.at_least("must_run", on, units.number * (units.must_run | ~units.committed))
    was_on = np.where(units.was_on.notnull() & units.committed, units.was_on, on.values[0])
    audit.equal("starts_and_stops", starts - stops, on - _shifted(on, was_on))
    audit.at_least("min_up", on, _recent(starts, units.min_up_h, audit.hours) + units.held_on)
    off = units.number - on
    audit.at_least("min_down", off, _recent(stops, units.min_down_h, audit.hours) + units.held_off)
    audit.cost("no_load", on * units.no_load_cost_per_h * audit.hours)
    audit.cost("shutdown", stops * units.shutdown_cost)
    by_time_off = _cost_by_time_off(on.values, units.status_h.values, startup_costs, audit.hours)
    audit.cost("startup", starts * (on.copy(data=by_time_off) + units.startup_cost))


def check_output(audit: Audit, units: xr.Dataset, awards: Awards) -> None:
    """Capacity, start-up and shut-down limits, and ramps, each with the reserve that it holds."""
    on, starts, stops, output = (audit[name] for name in ("on", "starts", "stops", "output"))
    low, high = units.p_min_mw, units.p_max_mw
    first, last = np.minimum(units.startup_mw, high), np.minimum(units.shutdown_mw, high)
    audit.at_least("minimum", output - awards.down, on * low)
    promised = output + awards.up
    audit.at_most("capacity", promised, on * high)
    audit.at_most("startup_limit", promised, (on - starts) * high + starts * first)
    before = _shifted(promised, units.promised_mw.values)
    limit = (on - starts) * high + stops * last
    audit.at_most("shutdown_limit", before.fillna(-np.inf), limit, tolerance=2e-4)
    running = on - starts
    change = output - _shifted(output, units.was_mw.values)
    rise = np.minimum(units.ramp_up_mw_per_h * audit.hours, high - low)
    fall = np.minimum(units.ramp_down_mw_per_h * audit.hours, high - low)
    most_up = running * rise + starts * first - stops * low
    audit.at_most("ramp_up", (change + awards.up_in_ramp).fillna(-np.inf), most_up)
    most_down = running * fall + stops * last - starts * low
    audit.at_most("ramp_down", (awards.down_in_ramp - change).fillna(-np.inf), most_down)


def check_quick_start(audit: Audit, units: xr.Dataset, awards: Awards) -> None:
    """Offline reserve comes from units that are off and free to start."""
    resting = _recent(audit["stops"], units.min_down_h, audit.hours) * (units.min_down_h > 0)
    ready = units.number - audit["on"] - resting - units.held_off
    audit.at_most("quick_start", awards.up, ready * units.quick_start_mw)


def fuel_per_hour(curves: Curves, on: xr.DataArray, output: xr.DataArray) -> xr.DataArray:
    """A convex curve is the highest of the lines along its pieces."""
    slope = np.where(curves.opens, np.nan_to_num(curves.slope), curves.slope)
    running, produced = on.values[:, curves.unit], output.values[:, curves.unit]
    lines = running * curves.cost + slope * (produced - running * curves.mw)
    return output.copy(data=np.fmax.reduceat(lines, np.flatnonzero(curves.opens), axis=1))


def _shifted(table: xr.DataArray, before: np.ndarray) -> xr.DataArray:
    return table.copy(data=np.vstack([before, table.values[:-1]]))


def _recent(switches: xr.DataArray, minimum_h: xr.DataArray, hours: float) -> xr.DataArray:
    """The switches of this step, and of those that began less than `minimum_h` before it."""
    total = np.vstack([np.zeros(switches.shape[1]), np.cumsum(switches.values, axis=0)])
    now = np.arange(len(switches))[:, None]
    earliest = np.floor(now - minimum_h.values / hours + 1e-6) + 1
    earliest = np.minimum(earliest, now).clip(min=0).astype(int)
    return switches.copy(data=total[1:] - np.take_along_axis(total, earliest, axis=0))


def _cost_by_time_off(
    on: np.ndarray, status_h: np.ndarray, costs: pd.DataFrame, hours: float
) -> np.ndarray:
    """What a start would cost in each step. A time off that is not known counts as long."""
    ends_h = np.arange(1, len(on) + 1)[:, None] * hours
    stopped_h = np.where(np.isnan(status_h), -np.inf, np.minimum(status_h, 0.0))
    last_on_h = np.maximum.accumulate(np.vstack([stopped_h, np.where(on > 0.5, ends_h, -np.inf)]))
    off_h = ends_h - hours - last_on_h[:-1]
    unit, hottest = costs.unit.to_numpy(), ~costs.unit.duplicated().to_numpy()
    applies = hottest | (off_h[:, unit] >= costs.off_h.to_numpy() - 1e-6 * hours)
    dearest = np.zeros(on.shape[::-1])
    np.maximum.at(dearest, unit, (applies * costs.cost.to_numpy()).T)
    return dearest.T
