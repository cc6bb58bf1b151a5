"""Running costs as convex curves, and start-up costs as steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Table
from pevframe_plugins.resources.thermal.options import ThermalOptions
from pevframe_plugins.resources.thermal.units import SLACK_MW, refuse_unknown_units

_MOST_PIECES = 64
_SLOPE_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Curves:
    """The corners of each unit's cost for an hour, less `no_load_cost_per_h`, in order."""

    unit: np.ndarray
    """The position of each corner's unit."""
    mw: np.ndarray
    cost: np.ndarray

    @property
    def opens(self) -> np.ndarray:
        """Whether a corner is its unit's first."""
        return np.diff(self.unit, prepend=-1) != 0

    @property
    def slope(self) -> np.ndarray:
        """The cost of each MWh beyond a corner. NaN at a unit's last."""
        run = np.where(np.diff(self.unit, append=-1) == 0, np.diff(self.mw, append=0.0), np.nan)
        return np.diff(self.cost, append=0.0) / run

    def of(self, units: np.ndarray) -> "Curves":
        """The curves of the units at these positions, which may repeat."""
        first = np.searchsorted(self.unit, units)
        sizes = np.searchsorted(self.unit, units, side="right") - first
        unit = np.repeat(np.arange(len(units)), sizes)
        corners = first[unit] + np.arange(len(unit)) - np.searchsorted(unit, unit)
        return Curves(unit, self.mw[corners], self.cost[corners])


def read_curves(table: Table | None, options: ThermalOptions, units: xr.Dataset) -> Curves:
    """The linear, quadratic and tabled costs as one curve for each unit."""
    low, high = units.p_min_mw.values, units.p_max_mw.values
    linear, square = units.cost_per_mwh.values, units.cost_per_mw2h.values
    pieces = _pieces(low, high, linear, square, options.quadratic_tolerance)
    unit = np.repeat(np.arange(len(low)), pieces + 1)
    share = (np.arange(len(unit)) - np.searchsorted(unit, unit)) / pieces[unit]
    mw = low[unit] + share * (high - low)[unit]
    tabled = _tabled(table, units)
    inside = (tabled.mw > low[tabled.unit]) & (tabled.mw < high[tabled.unit])
    unit, mw = np.append(unit, tabled.unit[inside]), np.append(mw, tabled.mw[inside])
    order = np.lexsort([mw, unit])
    unit, mw = unit[order], mw[order]
    distinct = (np.diff(unit, prepend=-1) != 0) | (np.diff(mw, prepend=0.0) > SLACK_MW)
    unit, mw = unit[distinct], mw[distinct]
    cost = linear[unit] * mw + square[unit] * mw**2
    return Curves(unit, mw, cost + options.cost_scale * _value(tabled, unit, mw))


def _pieces(
    low: np.ndarray, high: np.ndarray, linear: np.ndarray, square: np.ndarray, tolerance: float
) -> np.ndarray:
    """A chord of length d lies at most a d^2 / 4 above a parabola."""
    middle = (np.abs(low) + np.abs(high)) / 2
    allowed = np.maximum(tolerance * (np.abs(linear) * middle + square * middle**2), 1e-12)
    return np.ceil((high - low) * np.sqrt(square / (4 * allowed))).clip(1, _MOST_PIECES).astype(int)


def _tabled(table: Table | None, units: xr.Dataset) -> Curves:
    if table is None:
        return Curves(np.empty(0, int), np.empty(0), np.empty(0))
    unit, mw, cost, order = _in_order(table, units, "mw", "cost_per_h")
    curves, back = Curves(unit, mw, cost), np.argsort(order)
    slope, opens = curves.slope, curves.opens
    falls = slope < np.roll(slope, 1) - _SLOPE_SLACK * (1 + np.abs(slope))
    table.refuse(falls[back], "cost_per_h", "makes the curve less steep. It must be convex")
    short = opens & (mw > units.p_min_mw.values[unit] + SLACK_MW)
    short |= np.roll(opens, -1) & (mw < units.p_max_mw.values[unit] - SLACK_MW)
    table.refuse(short[back], "mw", "ends the curve inside p_min_mw to p_max_mw. Add a point")
    return curves


def _value(curves: Curves, unit: np.ndarray, mw: np.ndarray) -> np.ndarray:
    """The curves at the given points, and zero for a unit that has none."""
    if not len(curves.unit):
        return np.zeros(len(unit))
    # Complex numbers sort by unit first, and then by output.
    at = np.searchsorted(curves.unit + 1j * curves.mw, unit + 1j * mw, side="right") - 1
    at = np.maximum(at, np.searchsorted(curves.unit, unit)).clip(max=len(curves.unit) - 1)
    value = curves.cost[at] + np.nan_to_num(curves.slope[at]) * (mw - curves.mw[at])
    return np.where(curves.unit[at] == unit, value, 0.0)


def read_startup_costs(
    table: Table | None, options: ThermalOptions, units: xr.Dataset
) -> pd.DataFrame:
    """Rows of `unit` (a position), `off_h` and `cost`, from each unit's hottest to its coldest."""
    if table is None:
        return pd.DataFrame({"unit": np.empty(0, int), "off_h": np.empty(0), "cost": np.empty(0)})
    unit, off_h, cost, order = _in_order(table, units, "off_h", "cost")
    follows, back = np.diff(unit, prepend=-1) == 0, np.argsort(order)
    falls = follows & (cost < np.roll(cost, 1))
    table.refuse(falls[back], "cost", "is below the cost of a hotter start. Raise it")
    table.refuse(
        (follows & (units.number.values[unit] > 1))[back],
        "name",
        "is a cluster, whose units' times off are not known. Give it one start-up cost",
    )
    return pd.DataFrame({"unit": unit, "off_h": off_h, "cost": cost * options.cost_scale})


def _in_order(table: Table, units: xr.Dataset, x: str, y: str) -> tuple[np.ndarray, ...]:
    unit, rows = refuse_unknown_units(table, units), table.frame
    table.refuse(rows.duplicated(["name", x]), x, "comes twice for this unit. Keep one")
    table.refuse(np.isinf(rows[y]), y, "is not a finite number")
    order = np.lexsort([rows[x].to_numpy(), unit])
    return unit[order], rows[x].to_numpy()[order], rows[y].to_numpy()[order], order
