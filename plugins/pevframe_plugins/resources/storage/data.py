"""The table of stores, and the levels at which they start and end."""

import numpy as np
import xarray as xr
from pydantic import Field

from pevframe import Case, Options, Row, Table, TableSource


class Store(Row):
    """One store."""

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


def read_stores(case: Case, table: Table) -> xr.Dataset:
    """The table along `store`, with what follows from it for this case's steps.

    `start_mwh` is NaN where the level is free. `end_mwh` is the least level after the last step,
    or the exact one of a `cyclic` store whose start an earlier window has settled.
    """
    stores = table.to_xarray("store")
    for column in ("min_mwh", "initial_mwh", "final_mwh"):
        table.refuse(stores[column] > stores.energy_mwh, column, "is above energy_mwh. Lower it")
    table.refuse(stores.initial_mwh < stores.min_mwh, "initial_mwh", "is below min_mwh. Raise it")
    stores["charge_mw"] = stores.charge_mw.fillna(stores.power_mw)
    stores["kept"] = (1 - stores.loss_per_h) ** case.time.hours
    stores["cyclic"] = stores.initial_mwh.isnull()
    stores["start_mwh"] = first = stores.initial_mwh
    if case.carried is not None:
        first = case.carried["first_mwh"]
        stores["start_mwh"] = case.carried["level_mwh"].clip(stores.min_mwh, stores.energy_mwh)
    stores["first_mwh"] = first
    final = stores.final_mwh.fillna(stores.initial_mwh).fillna(0.0)
    steps_left = (case.horizon.end - case.time.end) // case.time.step
    if steps_left:
        # A window must not empty the store just because it cannot see further.
        in_reach = _level_that_reaches(final, stores, steps_left, case.time.hours)
        final = np.maximum(np.fmin(final, first), in_reach.where(~stores.cyclic, 0.0))
    stores["end_mwh"] = first.fillna(final).where(stores.cyclic, final)
    return stores


def _level_that_reaches(
    final: xr.DataArray, stores: xr.Dataset, steps: int, hours: float
) -> xr.DataArray:
    """The least level from which `steps` steps of full charging end at `final`."""
    lost, kept = 1 - stores.kept, stores.kept**steps
    charging_steps = ((1 - kept) / lost.where(lost > 0)).fillna(steps)
    gain = stores.charge_mw * stores.charge_efficiency * hours * charging_steps
    return np.minimum((final - gain).clip(min=0) / kept.clip(min=1e-12), stores.energy_mwh)
