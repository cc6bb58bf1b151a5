"""The table of stores."""

from typing import ClassVar

import xarray as xr
from pydantic import Field

from pevframe import Options, Row, Table, TableSource


class Store(Row):
    """One store."""

    plausible: ClassVar = {"power_mw": (0, 50_000)}

    name: str
    """A unique name."""
    power_mw: float = Field(ge=0)
    """The most that it feeds to the grid, in MW."""
    energy_mwh: float = Field(ge=0)
    """The most that it holds, in MWh."""
    bus: str = ""
    """Its bus, if the study has a network."""
    charge_mw: float | None = Field(None, ge=0)
    """The most that it draws from the grid, in MW, if that is not `power_mw`."""
    min_mwh: float = Field(0.0, ge=0)
    """The least that it holds, in MWh."""
    charge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy drawn that is stored."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy taken out that reaches the grid."""
    loss_per_h: float = Field(0.0, ge=0, lt=1)
    """The share of its content that it loses in an hour."""
    initial_mwh: float | None = Field(None, ge=0)
    """Its level at the start, in MWh. Without it the level is free, and the same at the end."""
    final_mwh: float | None = Field(None, ge=0)
    """Its least level at the end, in MWh, if that is not `initial_mwh`."""
    cost_per_mwh: float = Field(0.0, ge=0)
    """Wear, for each MWh fed to the grid."""
    offers_reserve: bool = True
    """Whether it may be awarded reserve."""
    reserve_up_price: float = Field(0.0, ge=0)
    """The price of each MW of upward reserve, for each hour."""
    reserve_down_price: float = Field(0.0, ge=0)
    """The price of each MW of downward reserve, for each hour."""


class StorageOptions(Options):
    """Stores of energy."""

    units: TableSource
    """A table of stores."""


def read_stores(table: Table) -> xr.Dataset:
    """The table along `store`."""
    stores = table.to_xarray("store")
    for column in ("min_mwh", "initial_mwh", "final_mwh"):
        table.refuse(stores[column] > stores.energy_mwh, column, "is above energy_mwh. Lower it")
    table.refuse(stores.initial_mwh < stores.min_mwh, "initial_mwh", "is below min_mwh. Raise it")
    return stores.assign(charge_mw=stores.charge_mw.fillna(stores.power_mw))
