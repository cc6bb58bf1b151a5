"""The audit's own reckoning of the units' costs and emissions, from the raw tables."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit, Resource, Table
from pevframe_plugins.resources.thermal.data import FREE, Tables
from pevframe_plugins.resources.thermal.options import MONEY, NEED_COMMITMENT, ThermalOptions, Unit

_MOST_CHORDS = 64


class CostCheck:
    """Recomputes the costs of any stage. Its arrays are by row of the table of units."""

    always_on: np.ndarray
    """Whether being on at no output costs nothing and forbids nothing, so that it need not stop."""

    has_outage: np.ndarray
    """Whether it has nothing available in some step of the whole horizon."""

    lowest_mw: np.ndarray
    """The least of a unit's minimum outputs."""

    def __init__(
        self, tables: Tables, whole: dict[str, xr.DataArray], options: ThermalOptions
    ) -> None:
        """`whole` has the series of the whole horizon, of which `tables` may have one window."""
        self._tables, self._scale, self._options = tables, options.cost_scale, options
        units = tables.units.frame
        self.lowest_mw = np.vstack([units["p_min_mw"], whole.get("p_min_mw", units["p_min_mw"])])
        self.lowest_mw = self.lowest_mw.min(axis=0)
        least_mw = np.vstack([units["p_max_mw"], whole.get("available_mw", units["p_max_mw"])])
        self.has_outage = (least_mw.min(axis=0) <= 0) & (least_mw[0] > 0)
        self._units = units
        self._starts = _by_unit(tables.startup_costs, units, ["off_h", "cost", "fuel"])
        points = _by_unit(tables.cost_curves, units, ["mw", "cost_per_h", "fuel_per_h"])
        self._curves = {row: (own[:, 0], own[:, 1]) for row, own in points.items()}
        self._fuel_curves = {row: own.T[[0, 2]] for row, own in points.items() if own[:, 2].any()}
        for row in np.flatnonzero(units["cost_per_mw2h"]).tolist():
            self._curves[row] = self._with_chords(row, self._curves.get(row))
        fixed_cost = np.zeros(len(units))
        for row, curve in self._curves.items():
            fixed_cost[row] += abs(np.interp(0.0, *curve))
        for row, own in self._starts.items():
            fixed_cost[row] += own[:, 1].max()
        self.always_on = fixed_cost * self._scale == 0
        for row, own in self._starts.items():
            self.always_on[row] &= not own[:, 2].any()
        for row, burnt in self._fuel_curves.items():
            self.always_on[row] &= np.interp(0.0, *burnt) == 0
        for name in NEED_COMMITMENT:
            given = np.vstack([units[name].to_numpy(float), whole.get(name, units[name])])
            given = given * (self._scale if name in MONEY else 1.0)
            is_default = np.isnan(given) | (given == Unit.model_fields[name].default)
            self.always_on &= is_default.all(axis=0)
        if "status" in whole:
            self.always_on &= (whole["status"].values == FREE).all(axis=0)

    def _column(self, name: str) -> np.ndarray:
        """By row, or by step and row if it has a series."""
        return self._tables.series.get(name, self._units[name]).values

    def _with_chords(
        self, row: int, tabled: tuple[np.ndarray, np.ndarray] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fewest equal chords within `quadratic_tolerance`, cut again at the tabled points."""
        unit = self._units.iloc[row]
        low, high, square = self.lowest_mw[row], unit["p_max_mw"], unit["cost_per_mw2h"]
        middle = (abs(low) + abs(high)) / 2
        cost_at_middle = middle * (abs(unit["cost_per_mwh"]) + square * middle)
        allowed = self._options.quadratic_tolerance * cost_at_middle
        longest = 2 * math.sqrt(allowed / square)
        chords = min(math.ceil((high - low) / longest), _MOST_CHORDS) if longest else 1
        mw = np.union1d(np.linspace(low, high, chords + 1), tabled[0] if tabled else [])
        return mw, square * mw**2 + (np.interp(mw, *tabled) if tabled else 0.0)

    def of_commitment(self, audit: Audit, status_h: np.ndarray, growth: np.ndarray) -> None:
        """Recompute the costs of being on, starting and stopping, which have grown by `growth`."""
        on, starts, scale = audit["on"], audit["starts"], self._scale * growth
        audit.cost("no_load", on * (self._column("no_load_cost_per_h") * scale * audit.hours))
        audit.cost("shutdown", audit["stops"] * (self._column("shutdown_cost") * scale))
        price = self._column("startup_cost") + self.by_time_off(audit, status_h)[0]
        audit.cost("startup", starts * (price * scale))

    def by_time_off(self, audit: Audit, status_h: np.ndarray) -> np.ndarray:
        """The cost and the fuel that `startup_costs` gives a start, each by step and row."""
        off_h = _time_off(audit["on"].values, status_h, audit.hours)
        found = np.zeros((2, *off_h.shape))
        for row, own in self._starts.items():
            colder = np.searchsorted(own[1:, 0], off_h[:, row] + 1e-6 * audit.hours, side="right")
            found[:, :, row] = own[colder, 1:].T
        return found

    def of_running(
        self,
        audit: Audit,
        rows: np.ndarray,
        status_h: np.ndarray,
        on: np.ndarray,
        starts: np.ndarray,
        output: np.ndarray,
    ) -> None:
        """Recompute fuel, emissions and running costs, from columns that belong to `rows`.

        `on` and `starts` count units of the nominal size. Those that are on share the output.
        """

        def column(name: str) -> np.ndarray:
            return self._column(name)[..., rows]

        def by_row(by_member: np.ndarray) -> xr.DataArray:
            first = np.searchsorted(rows, np.arange(len(self._units)))
            return audit["output"].copy(data=np.add.reduceat(by_member, first, axis=1))

        burning = output * column("heat_rate") + on * column("no_load_fuel_per_h")
        burning += _along(self._fuel_curves, rows, on, output)
        starting = column("startup_fuel")
        if self._tables.burns_fuel:
            starting = starting + self.by_time_off(audit, status_h)[1][:, rows]
        fuel = by_row(burning * audit.hours + starts * starting)
        emitting = output * column("emissions_t_per_mwh") + on * column("emissions_t_per_h")
        tonnes = by_row(emitting * audit.hours + starts * column("startup_emissions_t"))
        price, emits = self._of_fuels(audit)
        tonnes = tonnes + fuel * emits
        # Without integers, a worst case may overstate what a curve of fuel burns.
        compare = audit.at_least if audit.is_worst_case and self._fuel_curves else audit.equal
        if self._tables.burns_fuel:
            compare("fuel_burnt", audit["fuel_burnt"], fuel)
        if "emissions" in audit:
            compare("emissions", audit["emissions"], tonnes)
        if audit.is_worst_case:
            return
        own = by_row(_along(self._curves, rows, on, output))
        own = own + audit["output"] * audit.input("cost_per_mwh")
        audit.cost("fuel", (own * audit.hours + fuel * price) * self._scale)
        if (carbon := audit.input("carbon_price")).any() or self._tables.carbon_price.any():
            audit.cost("carbon", tonnes * carbon)

    def _of_fuels(self, audit: Audit) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The extra price of each row's fuel in each step, and the tonnes that a unit emits."""
        if self._tables.fuels is None:
            return 0.0, 0.0
        fuels, names = self._tables.fuels.frame.set_index("name"), self._units["fuel"]
        prices = audit.input("fuel_prices").transpose("time", "fuel").to_pandas()
        prices = prices - fuels["included_price"]
        emits = fuels["emissions_t"].reindex(names, fill_value=0.0)
        return prices.reindex(columns=names, fill_value=0.0).to_numpy(), emits.to_numpy()

    def compare_prices(self, audit: Audit, resource: Resource) -> None:
        """The prices at which reserve is offered. One that is not given is compared as infinite."""
        units, (spinning, *offline) = self._units, resource.offers
        paid_back = units["activation_down_price"].fillna(units["activation_up_price"])
        for offered, given in (
            (spinning.price["up"], units["reserve_up_price"]),
            (spinning.price["down"], units["reserve_down_price"]),
            (spinning.activation_price["up"], units["activation_up_price"]),
            (spinning.activation_price["down"], paid_back),
            *((each.price, units["reserve_up_price"]) for each in offline),
        ):
            audit.equal(
                "offers", offered.fillna(np.inf), (given * self._scale).fillna(np.inf).values
            )


def _along(
    curves: dict[int, Any], rows: np.ndarray, on: np.ndarray, output: np.ndarray
) -> np.ndarray:
    """Each column's curve for an hour, at an equal share of the output for each unit on."""
    height, each = np.zeros(output.shape), output / np.where(on > 1e-9, on, 1.0)
    for column, row in enumerate(rows):
        if row in curves:
            height[:, column] = on[:, column] * np.interp(each[:, column], *curves[row])
    return height


def _by_unit(table: Table | None, units: pd.DataFrame, columns: list[str]) -> dict[int, np.ndarray]:
    """For the position of each unit that has rows in `table`, their `columns`, in rising order."""
    if table is None:
        return {}
    frame = table.frame.sort_values(columns[0])
    values, row_of = frame[columns].to_numpy(), {name: at for at, name in enumerate(units["name"])}
    return {row_of[name]: values[own] for name, own in frame.groupby("name").indices.items()}


def _time_off(on: np.ndarray, status_h: np.ndarray, hours: float) -> np.ndarray:
    """How long a unit has been off when each step begins. A time that is not known is long."""
    ends_h = np.arange(1, len(on) + 1)[:, None] * hours
    stopped_h = np.where(np.isnan(status_h), -np.inf, np.minimum(status_h, 0.0))
    last_on_h = np.maximum.accumulate(np.vstack([stopped_h, np.where(on > 0.5, ends_h, -np.inf)]))
    return ends_h - hours - last_on_h[:-1]
