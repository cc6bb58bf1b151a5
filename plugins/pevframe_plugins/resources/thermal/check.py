"""The audit of thermal units: their rules as an operator would state them.

The arithmetic is on plain arrays of (step, unit).
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit, Awards
from pevframe_plugins.resources.thermal.curves import Curves


class Checks:
    """The checks of one stage."""

    def __init__(self, audit: Audit, units: xr.Dataset) -> None:
        self.audit, self._like = audit, audit["on"]
        self.units = SimpleNamespace(**{str(k): v.values for k, v in units.variables.items()})
        self.on, self.starts, self.stops, self.output = (
            audit[name].values for name in ("on", "starts", "stops", "output")
        )

    def commitment(self, startup_costs: pd.DataFrame) -> None:
        """Status, minimum times, and the costs of being on, starting and stopping."""
        audit, units, on, starts, stops = self.audit, self.units, self.on, self.starts, self.stops
        for each in (on, starts, stops):
            audit.equal("whole_units", self._named(each), each.round().clip(0, units.number))
        self._at_most("must_run", units.number * (units.must_run | ~units.committed) - on, 0.0)
        was_on = np.where(np.isnan(units.was_on) | ~units.committed, on[0], units.was_on)
        audit.equal("starts_and_stops", self._named(starts - stops), on - _shifted(on, was_on))
        self._at_most("min_up", _recent(starts, units.min_up_h, audit.hours) + units.held_on, on)
        resting = _recent(stops, units.min_down_h, audit.hours) + units.held_off
        self._at_most("min_down", resting, units.number - on)
        audit.cost("no_load", self._named(on * units.no_load_cost_per_h * audit.hours))
        audit.cost("shutdown", self._named(stops * units.shutdown_cost))
        by_time_off = _cost_by_time_off(on, units.status_h, startup_costs, audit.hours)
        audit.cost("startup", self._named(starts * (by_time_off + units.startup_cost)))

    def limits(self, awards: Awards) -> None:
        """Capacity, start-up and shut-down limits, and ramps, each with the reserve held."""
        units, starts, stops, hours = self.units, self.starts, self.stops, self.audit.hours
        low, high, running = units.p_min_mw, units.p_max_mw, self.on - starts
        first, last = np.minimum(units.startup_mw, high), np.minimum(units.shutdown_mw, high)
        self._at_most("minimum", self.on * low, self.output - awards.down.values)
        promised = self.output + awards.up.values
        self._at_most("capacity", promised, self.on * high)
        self._at_most("startup_limit", promised, running * high + starts * first)
        before = _where_known(_shifted(promised, units.promised_mw))
        self._at_most("shutdown_limit", before, running * high + stops * last)
        change = self.output - _shifted(self.output, units.was_mw)
        rise = np.minimum(units.ramp_up_mw_per_h * hours, high - low)
        up = _where_known(change + awards.up_in_ramp.values)
        self._at_most("ramp_up", up, running * rise + starts * first - stops * low)
        fall = np.minimum(units.ramp_down_mw_per_h * hours, high - low)
        down = _where_known(awards.down_in_ramp.values - change)
        self._at_most("ramp_down", down, running * fall + stops * last - starts * low)

    def quick_start(self, awards: Awards) -> None:
        """Offline reserve comes from units that are off and free to start."""
        units = self.units
        resting = _recent(self.stops, units.min_down_h, self.audit.hours) * (units.min_down_h > 0)
        ready = units.number - self.on - resting - units.held_off
        self._at_most("quick_start", awards.up.values, ready * units.quick_start_mw)

    def _at_most(self, name: str, value: np.ndarray, limit: np.ndarray | float) -> None:
        self.audit.at_most(name, self._named(value), limit)

    def _named(self, values: np.ndarray) -> xr.DataArray:
        return self._like.copy(deep=False, data=values)


def fuel_per_hour(curves: Curves, on: xr.DataArray, output: xr.DataArray) -> xr.DataArray:
    """A convex curve is the highest of the lines along its pieces."""
    slope = np.where(curves.opens, np.nan_to_num(curves.slope), curves.slope)
    running, produced = on.values[:, curves.unit], output.values[:, curves.unit]
    lines = running * curves.cost + slope * (produced - running * curves.mw)
    return output.copy(data=np.fmax.reduceat(lines, np.flatnonzero(curves.opens), axis=1))


def _shifted(table: np.ndarray, before: np.ndarray) -> np.ndarray:
    return np.vstack([before, table[:-1]])


def _where_known(table: np.ndarray) -> np.ndarray:
    """A first step whose past is not known breaks no limit."""
    return np.vstack([np.where(np.isnan(table[0]), -np.inf, table[0]), table[1:]])


def _recent(switches: np.ndarray, minimum_h: np.ndarray, hours: float) -> np.ndarray:
    """The switches of this step, and of those that began less than `minimum_h` before it."""
    total = np.vstack([np.zeros(switches.shape[1]), np.cumsum(switches, axis=0)])
    now = np.arange(len(switches))[:, None]
    earliest = np.minimum(np.floor(now - minimum_h / hours + 1e-6) + 1, now).clip(min=0)
    return total[1:] - np.take_along_axis(total, earliest.astype(int), axis=0)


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
