"""Reads running costs and fuel as piecewise-linear curves, and start-up costs by time off."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Table
from pevframe_plugins.resources.thermal.data import Tables
from pevframe_plugins.resources.thermal.options import ThermalOptions
from pevframe_plugins.resources.thermal.units import SLACK_MW, fuel_price

_MOST_PIECES = 64
_SLOPE_SLACK = 1e-6
"""A slope that falls by less than this share counts as level, and needs no binary."""
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Curves:
    """The breakpoints of each unit's cost and fuel for an hour, less those of no load, in order."""

    unit: np.ndarray
    """The position of each breakpoint's unit."""
    mw: np.ndarray
    cost: np.ndarray
    fuel: np.ndarray

    @property
    def is_first(self) -> np.ndarray:
        """Whether a breakpoint is its unit's first."""
        return np.diff(self.unit, prepend=-1) != 0

    def slope(self, height: np.ndarray) -> np.ndarray:
        """The `cost` or the `fuel` of each MWh beyond a breakpoint. NaN at a unit's last."""
        run = np.where(np.diff(self.unit, append=-1) == 0, np.diff(self.mw, append=0.0), np.nan)
        return np.diff(height, append=0.0) / run

    def rise(self, height: np.ndarray) -> np.ndarray:
        """How much that slope changes at each breakpoint: 0 at the ends, and for mere rounding."""
        slope = self.slope(height)
        rise, size = np.nan_to_num(slope - np.roll(slope, 1)), 1 + np.abs(slope)
        return np.where((rise > _ROUNDING * size) | (rise < -_SLOPE_SLACK * size), rise, 0.0)

    @property
    def falls(self) -> np.ndarray:
        """For each unit, whether one of its curves is not convex."""
        return np.bincount(self.unit, (self.rise(self.cost) < 0) | (self.rise(self.fuel) < 0)) > 0

    def of(self, units: np.ndarray) -> "Curves":
        """The curves of the units at these positions, which may repeat."""
        first = np.searchsorted(self.unit, units)
        sizes = np.searchsorted(self.unit, units, side="right") - first
        unit = np.repeat(np.arange(len(units)), sizes)
        points = first[unit] + np.arange(len(unit)) - np.searchsorted(unit, unit)
        return Curves(unit, self.mw[points], self.cost[points], self.fuel[points])


def read_curves(table: Table | None, options: ThermalOptions, units: xr.Dataset) -> Curves:
    """Each unit's linear, quadratic and tabled figures, as one curve of cost and one of fuel."""
    low, high = units.p_min_mw.values, units.p_max_mw.values
    linear, square = units.cost_per_mwh.values, units.cost_per_mw2h.values
    pieces = _pieces(low, high, linear, square, options.quadratic_tolerance)
    unit = np.repeat(np.arange(len(low)), pieces + 1)
    share = (np.arange(len(unit)) - np.searchsorted(unit, unit)) / pieces[unit]
    mw = low[unit] + share * (high - low)[unit]
    # The tabled points within a unit's range cut its chords again.
    tabled = _read_points(table, units)
    inside = (tabled.mw > low[tabled.unit]) & (tabled.mw < high[tabled.unit])
    unit, mw = np.append(unit, tabled.unit[inside]), np.append(mw, tabled.mw[inside])
    order = np.lexsort([mw, unit])
    unit, mw = unit[order], mw[order]
    distinct = (np.diff(unit, prepend=-1) != 0) | (np.diff(mw, prepend=0.0) > SLACK_MW)
    unit, mw = unit[distinct], mw[distinct]
    cost = linear[unit] * mw + square[unit] * mw**2
    cost = cost + options.cost_scale * _interpolate(tabled, tabled.cost, unit, mw)
    fuel = units.heat_rate.values[unit] * mw + _interpolate(tabled, tabled.fuel, unit, mw)
    return Curves(unit, mw, cost, fuel)


def _pieces(
    low: np.ndarray, high: np.ndarray, linear: np.ndarray, square: np.ndarray, tolerance: float
) -> np.ndarray:
    """How many chords meet the tolerance. One of length d lies up to `square` d^2 / 4 too high."""
    middle = (np.abs(low) + np.abs(high)) / 2
    allowed = np.maximum(tolerance * (np.abs(linear) * middle + square * middle**2), 1e-12)
    return np.ceil((high - low) * np.sqrt(square / (4 * allowed))).clip(1, _MOST_PIECES).astype(int)


def _read_points(table: Table | None, units: xr.Dataset) -> Curves:
    if table is None:
        return Curves(np.empty(0, int), *np.empty((3, 0)))
    unit, mw, cost, as_given = _in_order(table, units, "mw", "cost_per_h")
    curves = Curves(unit, mw, cost, table.frame["fuel_per_h"].to_numpy()[np.argsort(as_given)])
    is_first = curves.is_first
    short = is_first & (mw > units.p_min_mw.values[unit] + SLACK_MW)
    short |= np.roll(is_first, -1) & (mw < units.p_max_mw.values[unit] - SLACK_MW)
    table.refuse(short[as_given], "mw", "ends the curve inside p_min_mw to p_max_mw. Add a point")
    return curves


def _interpolate(
    curves: Curves, height: np.ndarray, unit: np.ndarray, mw: np.ndarray
) -> np.ndarray:
    """The curves' `cost` or `fuel` at the given points, and zero for a unit that has none."""
    if not len(curves.unit):
        return np.zeros(len(unit))
    # Complex numbers sort by unit first, and then by output.
    at = np.searchsorted(curves.unit + 1j * curves.mw, unit + 1j * mw, side="right") - 1
    at = np.maximum(at, np.searchsorted(curves.unit, unit)).clip(max=len(curves.unit) - 1)
    value = height[at] + np.nan_to_num(curves.slope(height)[at]) * (mw - curves.mw[at])
    return np.where(curves.unit[at] == unit, value, 0.0)


def read_startup_costs(tables: Tables, options: ThermalOptions, units: xr.Dataset) -> pd.DataFrame:
    """Rows of `unit` (a position), `off_h`, `cost` and `fuel`, from hot starts to cold."""
    if (table := tables.startup_costs) is None:
        empty = dict.fromkeys(("off_h", "cost", "fuel"), np.empty(0))
        return pd.DataFrame({"unit": np.empty(0, int), **empty})
    unit, off_h, cost, as_given = _in_order(table, units, "off_h", "cost")
    fuel = table.frame["fuel"].to_numpy()[np.argsort(as_given)]
    follows = np.diff(unit, prepend=-1) == 0  # a hotter start of the same unit
    more_cost, more_fuel = ((each - np.roll(each, 1)) * follows for each in (cost, fuel))
    table.refuse((more_cost < 0)[as_given], "cost", "is below the cost of a hotter start. Raise it")
    table.refuse((more_fuel < 0)[as_given], "fuel", "is below the fuel of a hotter start. Raise it")
    table.refuse(
        (follows & (units.number.values[unit] > 1))[as_given],
        "name",
        "is a cluster, whose units' times off are not known. Give it one start-up cost",
    )
    if more_fuel.any():
        # The model counts a start as warm only because that is cheaper.
        prices = tables.fuel_prices
        least = 0.0 if prices is None else fuel_price(units, prices).min("time").values[unit]
        is_free = (more_fuel > 0) & (options.cost_scale * (more_cost + more_fuel * least) <= 0)
        problem = "is more than a hotter start burns, and must then cost more. Price the fuel"
        table.refuse(is_free[as_given], "fuel", problem)
        is_fixed = (more_fuel > 0) & ~units.fixed_costs_scale.values[unit]
        table.refuse(
            is_fixed[as_given], "fuel", "cannot differ by time off without fixed_costs_scale"
        )
    cost = cost * options.cost_scale
    return pd.DataFrame({"unit": unit, "off_h": off_h, "cost": cost, "fuel": fuel})


def _in_order(table: Table, units: xr.Dataset, x: str, y: str) -> tuple[np.ndarray, ...]:
    """The unit, `x` and `y` of each row, sorted by unit and `x`, and the index that undoes that."""
    rows = table.frame
    unit = units.get_index("unit").get_indexer(rows["name"])
    table.refuse(unit < 0, "name", "is not in the table of units. Check its spelling")
    table.refuse(rows.duplicated(["name", x]), x, "comes twice for this unit. Keep one")
    table.refuse(np.isinf(rows[y]), y, "is not a finite number")
    order = np.lexsort([rows[x].to_numpy(), unit])
    return unit[order], rows[x].to_numpy()[order], rows[y].to_numpy()[order], np.argsort(order)
