"""The table of plants and their inflow, as the study gives them: for one unit."""

import math
from functools import partial
from typing import ClassVar

import xarray as xr
from pydantic import Field

from pevframe import Case, InputError, Options, Row, SeriesSource, Table, TableSource

_HUGE = 1e12


class Plant(Row):
    """One unit with its reservoir, or a cluster of like units that pool their water.

    Every figure is that of a single unit. Water is counted as the energy that it would generate.
    """

    plausible: ClassVar = {"p_max_mw": (0, 50_000)}

    name: str
    """A unique name."""
    p_max_mw: float = Field(ge=0, lt=1e9)
    """The most output, in MW."""
    bus: str = ""
    """Its bus, if the study has a network."""
    count: int = Field(1, ge=0, le=100_000)
    """The number of like units. 0 leaves the row out of service."""
    p_min_mw: float = Field(0.0, ge=0)
    """The least output while generating, in MW."""
    storage_mwh: float = Field(0.0, ge=0, lt=_HUGE)
    """The most water that it holds, in MWh. 0 is pure run-of-river."""
    min_mwh: float = Field(0.0, ge=0)
    """The least water that it holds, in MWh."""
    initial_mwh: float | None = Field(None, ge=0)
    """Its level at the start, in MWh. Without it the level is free, and no lower at the end."""
    final_mwh: float | None = Field(None, ge=0)
    """Its least level at the end, in MWh, if that is not the level at the start."""
    inflow_mw: float = Field(0.0, ge=0, lt=_HUGE)
    """A steady inflow, in MW, which adds to the option `inflow`."""
    min_release_mw: float = Field(0.0, ge=0, lt=_HUGE)
    """The least water that must go downstream, through the turbine or past it, in MW."""
    pump_mw: float = Field(0.0, ge=0, lt=1e9)
    """The most that its pump draws, in MW."""
    pump_min_mw: float = Field(0.0, ge=0)
    """The least that its pump draws while running, in MW."""
    pump_efficiency: float = Field(1.0, gt=0, le=1)
    """The round trip: the MWh generated for each MWh that the pump draws."""
    cost_per_mwh: float = Field(0.0, gt=-_HUGE, lt=_HUGE)
    """The cost of each MWh generated."""
    no_load_cost_per_h: float = Field(0.0, ge=0, lt=_HUGE)
    """The cost of each hour of generating or pumping."""
    spillage_cost: float = Field(0.0, ge=0, lt=_HUGE)
    """The cost of each MWh of water spilled."""
    offers_reserve: bool = True
    """Whether it may be awarded reserve."""
    reserve_rate_mw_per_h: float = Field(math.inf, ge=0)
    """How fast it delivers reserve, in MW per hour."""
    reserve_up_price: float = Field(0.0, ge=0, lt=_HUGE)
    """The price of each MW of upward reserve, for each hour."""
    reserve_down_price: float = Field(0.0, ge=0, lt=_HUGE)
    """The price of each MW of downward reserve, for each hour."""


class HydroOptions(Options):
    """Hydro plants."""

    plants: TableSource
    """A table of plants."""
    inflow: SeriesSource | None = None
    """Inflow to one unit, in MW, with a column for each plant that has any."""


def read_plants(table: Table) -> xr.Dataset:
    """The table along `hydro`."""
    rows, refuse = table.frame, table.refuse
    if not len(table):
        raise InputError(f"{table.origin} has no plants. Add one, or switch `hydro` off.")
    refuse(rows.p_min_mw > rows.p_max_mw, "p_min_mw", "is above p_max_mw. Lower it")
    refuse(rows.pump_min_mw > rows.pump_mw, "pump_min_mw", "is above pump_mw. Lower it")
    refuse((rows.pump_mw > 0) & (rows.storage_mwh == 0), "pump_mw", "needs a storage_mwh to fill")
    for column in ("min_mwh", "initial_mwh", "final_mwh"):
        refuse(rows[column] > rows.storage_mwh, column, "is above storage_mwh. Lower it")
    refuse(rows.initial_mwh < rows.min_mwh, "initial_mwh", "is below min_mwh. Raise it")
    return table.to_xarray("hydro").rename({"count": "number"})


def read_inflow(case: Case, options: HydroOptions, plants: xr.Dataset) -> xr.DataArray:
    """The inflow to one unit of each row, in MW, as (time, hydro)."""
    steady = xr.zeros_like(case.time.weight) + plants.inflow_mw
    if options.inflow is None:
        return steady
    names = plants.get_index("hydro")
    read = partial(case.read_series, options.inflow, "inflow", dim="plant", minimum=0, unit="MW")
    if len(names) == 1 and (given := read()).sizes["plant"] == 1:
        return steady + given.isel(plant=0, drop=True)
    return steady + read(labels=names, default=0.0).rename(plant="hydro")
