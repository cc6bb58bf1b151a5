"""The members, which the model commits and dispatches: whole rows, or a cluster's single units.

Ramp, start-up and shut-down limits on a cluster's sum are a relaxation: they let a unit that is
at its capacity lend its ramp to one that has just started. So such a cluster is split into single
units where that is practical, and its tables are their sums.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Awards, Expression, InputError, Resource, Stage

_MOST_UNITS = 24
_MOST_UNIT_STEPS = 1200
"""A short study has room for more units."""
_MOST_UNITS_ON_REQUEST = 5000


def is_relaxed(rows: xr.Dataset) -> np.ndarray:
    """The clusters for which limits on the sum are a relaxation. Those always on are exact."""
    is_limited = rows.tightest_mw.values < rows.range_mw.values
    switches = rows.committable.values & (~rows.must_run.values | rows.is_interrupted.values)
    return is_limited & (rows.number.values > 1) & switches


def reserve_rate(units: xr.Dataset, way: str) -> xr.DataArray:
    """How fast one unit delivers reserve, `up` or `down`, in MW per hour."""
    given = units.reserve_rate_mw_per_h
    return units[f"ramp_{way}_mw_per_h"].where(given.isnull(), given)


def to_split(
    rows: xr.Dataset, steps: int, unit_by_unit: bool | None, has_falling_slope: np.ndarray
) -> np.ndarray:
    """The rows to model unit by unit.

    Units whose curve is not convex do not share their output equally, so they are never pooled.
    """
    unequal = has_falling_slope & (rows.number.values > 1)
    if (count := rows.number.values[unequal].sum()) > _MOST_UNITS_ON_REQUEST:
        raise InputError(
            f"plugins.thermal.cost_curves: the clusters whose curves are not convex have {count:,} "
            f"units, above the limit of {_MOST_UNITS_ON_REQUEST:,}. Make the curves convex."
        )
    return unequal | _limited_to_split(rows, steps, unit_by_unit)


def _limited_to_split(rows: xr.Dataset, steps: int, unit_by_unit: bool | None) -> np.ndarray:
    """Of the clusters that are relaxed: unless told, the smallest that fit."""
    relaxed = is_relaxed(rows)
    sizes = rows.number.values * relaxed
    if unit_by_unit and sizes.sum() > _MOST_UNITS_ON_REQUEST:
        raise InputError(
            f"plugins.thermal.unit_by_unit: the clusters have {sizes.sum():,} units, above the "
            f"limit of {_MOST_UNITS_ON_REQUEST:,}. Leave the option out."
        )
    if unit_by_unit is not None:
        return relaxed & unit_by_unit
    order = np.argsort(sizes, kind="stable")
    fits = np.cumsum(sizes[order]) <= max(_MOST_UNITS, _MOST_UNIT_STEPS // steps)
    return relaxed & fits[np.argsort(order)]


class Members:
    """The model's elements, along `unit`. They are the table's rows unless some are `split`."""

    units: xr.Dataset
    """Each member's data. Its `row` is its position in the table, and `number` its units."""
    prefix: str
    """What the names of the result tables by member begin with."""

    def __init__(self, rows: xr.Dataset, split: np.ndarray) -> None:
        self.split, self._names = split, rows.get_index("unit")
        self.row = np.repeat(np.arange(len(split)), np.where(split, rows.number.values, 1))
        rows = rows.assign(row=("unit", np.arange(len(split))))
        self.units, self.prefix = rows, "thermal."
        if split.any():
            labels = self._labels()
            self._is_split = xr.DataArray(split[self.row], [labels])
            self._row_name = xr.DataArray(self._names.to_numpy()[self.row], [labels])
            units = rows.isel(unit=self.row).assign_coords(unit=labels)
            # A single unit is held on or off only if all of its cluster is. See `keep_status`.
            number = units.number
            single = {
                "number": 1,
                "least_on": units.least_on == number,
                "most_on": units.most_on > 0,
            }
            self.units = units.assign(
                {name: units[name].where(~self._is_split, one) for name, one in single.items()}
            )
            self.prefix = "thermal.members."

    def _labels(self) -> pd.Index:
        """`coal#1`, `coal#2`..., with more marks if the table has such a name itself."""
        numbers = np.arange(len(self.row)) - np.searchsorted(self.row, self.row) + 1
        mark = "#" * (1 + max(name.count("#") for name in self._names))
        suffixes = np.where(self.split[self.row], [f"{mark}{each}" for each in numbers], "")
        return pd.Index(self._names[self.row] + suffixes.astype(object), dtype=object, name="unit")

    def spread(self, by_row: Any) -> Any:
        """Data or an expression by row, for each member."""
        if not self.split.any():
            return by_row
        if isinstance(by_row, Expression):
            return by_row.sel(unit=self._row_name)
        return by_row.isel(unit=self.row).assign_coords(unit=self._row_name.get_index("unit"))

    def keep_status(self, stage: Stage, rows: xr.Dataset) -> None:
        """Where `status` has some of a split cluster's units on, any of them may be those."""
        is_fixed = (rows.least_on == rows.most_on) & rows.number.copy(data=self.split)
        stage.require("fixed_status", stage["on"] == rows.least_on, is_fixed)

    def summed(self, by_member: Expression) -> Expression:
        """The sum over the members of each row."""
        return by_member.sum_by(self._row_name, self._names) if self.split.any() else by_member

    def record(self, stage: Stage, name: str, by_member: Expression, unit: str) -> Expression:
        """Keep the members' values, for the audit and the next window. Returns them by row."""
        if self.split.any():
            stage.table(f"members.{name}", by_member.rename(unit="member"), unit=unit)
        return self.summed(by_member)

    def recorded(self, stage: Stage, name: str) -> Expression:
        """What `record` was given."""
        table = stage[self.prefix + name]
        return table.rename(member="unit") if self.split.any() else table

    def awards(self, stage: Stage, resource: Resource, on: Expression) -> Awards:
        """The spinning reserve that each member must hold in a stage."""
        awards = stage.awards(resource, "reserve")
        if not self.split.any():
            return awards
        if stage.is_schedule:
            self._share_awards(stage, awards, on)
        shares = {name: self.recorded(stage, f"reserve.{name}") for name in awards.by_product}
        return Awards(shares, stage.case.products, on * 0.0)

    def _share_awards(self, stage: Stage, awards: Awards, on: Expression) -> None:
        """A row's award R is shared among its units, as each can deliver in time (our own rule).

            sum of r over the row's units = R
            sum of r over the products due by T <= min(S, rate * T) u

        r is a unit's `share` and T a product's `response_h`. S and u are as in `dispatch`.
        """
        index, shares = self.units.get_index("unit"), {}
        for name, award in awards.by_product.items():
            share = stage.variable(f"share.{name}", index, where=self._is_split)
            shares[name] = share = share + self.spread(award).where(~self._is_split)
            total = self.record(stage, f"reserve.{name}", share, "MW")
            stage.require("shared_reserve", total == award)
        products = [stage.case.products[name] for name in shares]
        for way, due in sorted({(each.direction, each.response_h) for each in products}):
            if math.isfinite(due):
                rate = reserve_rate(self.units, way)
                reach = np.minimum(self.units.range_mw, rate * due if due else 0.0)
                sooner = (p for p in products if p.direction == way and p.response_h <= due)
                needed = sum(shares[each.name] for each in sooner)
                stage.require("unit_reserve_rate", needed <= on * reach, self._is_split)

    def tie_to_schedule(self, stage: Stage, resource: Resource) -> None:
        """In a later stage each unit's output moves by no more than its share of the awards."""
        held = stage.awards(resource, "reserve").by_product
        awarded = stage.model.schedule.awards(resource, "reserve").by_product
        moved = self.recorded(stage, "output") - self.recorded(stage.model.schedule, "output")
        if "thermal.lost" in stage:
            moved += self.recorded(stage, "lost")
        deployable = [stage.case.products[name] for name in awarded if name not in held]
        for direction, way in (("up", 1), ("down", -1)):
            names = [each.name for each in deployable if each.direction == direction]
            room = sum(self.recorded(stage, f"reserve.{name}") for name in names)
            stage.require(f"unit_within_{direction}_awards", moved * way <= room, self._is_split)
        if "thermal.reserve.deployed_up" in stage:
            # One unit's rise is paid its activation price, even if another falls by as much.
            raised = stage.variable("raised", self.units.get_index("unit"), where=self._is_split)
            stage.require("raised", raised >= moved, self._is_split)
            stage.require("deployed", self.summed(raised) <= stage["reserve.deployed_up"])
