"""Capacities that the study decides: the table that asks for it, and what a plugin keeps of it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs import Row, Table
from pevframe.inputs.header import fold

EARLIER_SIZES = "earlier sizes"
"""The core's entry in a window's state for the sizes that the first window chose."""
HOURS_A_YEAR = 8760


class Size(Row):
    """An element whose size the study decides. Sizes are in MW, or in MWh for an energy.

    The element's own row describes it at its nominal size, and its limits grow in proportion.
    """

    name: str
    """The element."""
    annual_cost: float = 0.0
    """The cost of each MW or MWh of size, for each year."""
    investment: float = 0.0
    """The cost of building each MW or MWh. Its annuity adds to `annual_cost`."""
    lifetime_years: float | None = Field(None, gt=0)
    """The years over which `investment` is paid off."""
    interest_rate: float = Field(0.0, ge=0, le=1)
    """The yearly interest on `investment`, as a share."""
    existing_size: float = Field(0.0, ge=0)
    """What is built already. Only the difference from it is paid for."""
    min_size: float | None = Field(None, ge=0)
    """The least size, if that is not `existing_size`. A smaller one saves its yearly cost."""
    max_size: float = Field(math.inf, ge=0)
    """The greatest size."""
    module_size: float | None = Field(None, gt=0)
    """If given, the size is a whole multiple of it, with `existing_size` included."""


@dataclass(frozen=True, eq=False)
class Sizing:
    """One capacity of a set of elements. `Case.add_sizing` makes it.

    Its arrays have every element. One that is not sized stays at its nominal size.
    """

    name: str
    """The full name of the table of sizes, such as `storage.size`. It has the sized elements."""
    unit: str
    """The unit of a size."""
    nominal: xr.DataArray
    """The size at which the plugin's own table describes each element."""
    bus: xr.DataArray
    """Each element's bus: the network's default, or else "", if it names none."""
    technology: xr.DataArray
    """Each element's technology."""
    rows: Table
    """The table of `Size` rows, as it was given."""
    carried: xr.DataArray | None
    """The sizes that an earlier rolling window has chosen, or None."""

    @property
    def plugin(self) -> str:
        """The plugin that declared it."""
        return self.name.partition(".")[0]

    @property
    def dim(self) -> str:
        """The name of its set of elements."""
        return str(self.nominal.dims[0])

    @cached_property
    def is_sized(self) -> xr.DataArray:
        """Whether the study decides each element's size."""
        elements = self.nominal.get_index(self.dim)
        return xr.DataArray(elements.isin(self.rows.frame["name"]), [elements])

    @cached_property
    def min_size(self) -> xr.DataArray:
        """The least size that each element can have in this model."""
        frame = self.rows.frame
        return self._limit(frame["min_size"].fillna(frame["existing_size"]))

    @cached_property
    def max_size(self) -> xr.DataArray:
        """The greatest size that each element can have in this model. It may be infinite."""
        return self._limit(self.rows.frame["max_size"])

    @cached_property
    def cost_per_h(self) -> xr.DataArray:
        """What one unit of size costs for each hour, along the sized elements.

        It is (annual_cost + investment * i / (1 - (1 + i)^-L)) / 8760, where i is `interest_rate`
        and L is `lifetime_years`.
        """
        rows = self.rows.to_xarray(self.dim)
        rate, years = rows.interest_rate.where(rows.interest_rate > 0), rows.lifetime_years
        recovery_factor = (rate / -np.expm1(-years * np.log1p(rate))).fillna(1 / years)
        return (rows.annual_cost + (rows.investment * recovery_factor).fillna(0.0)) / HOURS_A_YEAR

    def largest(self, limit: Any) -> Any:
        """A limit of the elements, as it is at `max_size`. It is `limit` if nothing is sized."""
        if not len(self.rows):
            return limit
        scale = (self.max_size / self.nominal.where(self.is_sized)).where(self.is_sized, 1.0)
        return xr.where(np.isinf(limit), limit, limit * scale.where(limit != 0, 0.0))

    def refuse(self, bad: xr.DataArray, column: str | None, message: str) -> None:
        """As `Table.refuse`, at the row of a sized element for which `bad` is true."""
        self.rows.refuse(bad.sel({self.dim: list(self.rows.frame["name"])}).values, column, message)

    def _limit(self, given: pd.Series) -> xr.DataArray:
        elements, names = self.nominal.get_index(self.dim), list(self.rows.frame["name"])
        limit = self.nominal.values.astype(float)
        chosen = given if self.carried is None else self.carried.sel({self.dim: names})
        limit[elements.get_indexer(names)] = chosen
        return xr.DataArray(limit, [elements])


def refuse_contradictions(sizing: Sizing) -> None:
    """Raise an InputError at the first row of sizes that cannot hold."""
    table, frame = sizing.rows, sizing.rows.frame
    for header in table.ignored:  # such as `annual_cost (EUR/kW)`, which would leave it free
        for column in Size.model_fields:
            if column not in table.given and fold(header).startswith(fold(column)):
                raise InputError(
                    f"{table.origin}: unknown column '{header}'. Did you mean '{column}'? Rename "
                    f"it. Sizes are in {sizing.unit}, and costs for each {sizing.unit}."
                )
    elements = sizing.nominal.get_index(sizing.dim)
    unknown = ~frame["name"].isin(elements)
    if unknown.any():
        hint = suggest(frame["name"][unknown].iloc[0], elements).removesuffix(".")
        table.refuse(unknown, "name", f"is no {sizing.dim} of '{sizing.plugin}'. {hint}")
    sizing.refuse(
        ~((sizing.nominal > 0) & np.isfinite(sizing.nominal)),
        "name",
        f"has no nominal size to grow from. Give it one in its own table, such as 1 {sizing.unit}",
    )
    unpaid = (frame["investment"] != 0) & frame["lifetime_years"].isna()
    table.refuse(unpaid, "investment", "needs lifetime_years beside it")
    least, most = frame["min_size"].fillna(frame["existing_size"]), frame["max_size"]
    table.refuse(least > most, "max_size", "is below min_size or existing_size. Raise it")
    fewest = np.ceil(least / frame["module_size"] - 1e-9) * frame["module_size"]
    table.refuse(fewest > most * (1 + 1e-9), "module_size", "has no multiple within the limits")


def forced_builds(sizing: Sizing) -> list[str]:
    """A warning for each element that cannot stay as it is, since that is no whole module."""
    frame = sizing.rows.frame
    existing, module = frame["existing_size"], frame["module_size"]
    more = np.ceil(existing / module - 1e-9) * module - existing
    is_forced = frame["min_size"].isna() & (more > 1e-9 * module)
    return [
        f"{sizing.rows.origin}: the existing_size of '{name}' is no multiple of its module_size, "
        f"so at least {mw:,.6g} {sizing.unit} are built. To add whole modules to what exists, give "
        "that an element of its own."
        for name, mw in zip(frame["name"][is_forced], more[is_forced], strict=True)
    ]
