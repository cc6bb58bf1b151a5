"""The options of `storage`, and the columns of its table."""

import math
from typing import ClassVar

from pydantic import Field

from pevframe import Options, Row, SeriesSource, TableSource


class Store(Row):
    """One store."""

    plausible: ClassVar = {"power_mw": (0, 50_000)}
    varying: ClassVar = {
        "power_mw": max,
        "charge_mw": max,
        "min_discharge_mw": min,
        "min_charge_mw": min,
        "simultaneous": min,
        "energy_mwh": max,
        "min_mwh": min,
        "level_mwh": max,
        "inflow_mw": max,
        "charge_efficiency": max,
        "discharge_efficiency": max,
        "loss_per_h": max,
        "cost_per_mwh": max,
        "charge_cost_per_mwh": max,
        "holding_cost": max,
        "spillage_cost": max,
    }

    name: str
    """A unique name."""
    power_mw: float = Field(ge=0, allow_inf_nan=True)
    """The most that it feeds to the grid, in MW."""
    energy_mwh: float = Field(ge=0, allow_inf_nan=True)
    """The most that it holds, in MWh."""
    bus: str = ""
    """Its bus, if the study has a network."""
    technology: str = ""
    """The group in which results and policies count it."""
    charge_mw: float | None = Field(None, ge=0, allow_inf_nan=True)
    """The most that it draws from the grid, in MW, if that is not `power_mw`."""
    min_discharge_mw: float = Field(0.0, ge=0)
    """The least that it feeds while it discharges, in MW."""
    min_charge_mw: float = Field(0.0, ge=0)
    """The least that it draws while it charges, in MW."""
    simultaneous: bool = False
    """Whether it may charge and discharge in the same step, and so burn energy."""
    min_mwh: float = Field(0.0, allow_inf_nan=True)
    """The least that it holds, in MWh. Below 0 it may run a debt."""
    charge_efficiency: float = Field(1.0, ge=0, le=1)
    """The share of the energy drawn that is stored."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy taken out that reaches the grid."""
    loss_per_h: float = Field(0.0, ge=0, lt=1)
    """The share of its content that it loses in an hour."""
    inflow_mw: float = 0.0
    """What reaches it from elsewhere than the grid, in MW. Negative is a demand."""
    spills: bool = False
    """Whether it may let its inflow pass."""
    initial_mwh: float | None = None
    """Its level at the start, in MWh. Without it the level is free, and the same at the end."""
    level_mwh: float = -1.0
    """The level that it must have at the end of a step, in MWh. -1 leaves it free."""
    final_mwh: float | None = Field(None, allow_inf_nan=True)
    """Its least level at the end, in MWh, if that is not `initial_mwh`."""
    max_final_mwh: float = math.inf
    """Its greatest level at the end, in MWh."""
    cost_per_mwh: float = 0.0
    """Wear, for each MWh fed to the grid."""
    charge_cost_per_mwh: float = 0.0
    """The cost of each MWh drawn from the grid, beyond the energy's own price."""
    holding_cost: float = 0.0
    """The cost of holding each MWh for an hour."""
    spillage_cost: float = 0.0
    """The cost of each MWh of inflow that it spills."""
    emissions_t_per_mwh: float = 0.0
    """The tonnes emitted for each MWh by which its level falls. A rise takes them back."""
    offers_reserve: bool = True
    """Whether it may be awarded reserve."""
    reserve_up_price: float = Field(0.0, ge=0)
    """The price of each MW of upward reserve, for each hour."""
    reserve_down_price: float = Field(0.0, ge=0)
    """The price of each MW of downward reserve, for each hour."""


class StorageOptions(Options):
    """Stores of energy. A series has a column for each store whose value in `units` it replaces."""

    units: TableSource
    """A table of stores."""
    sizing: TableSource | None = None
    """The stores whose power the study decides, in MW. Their energy grows with it."""
    energy_sizing: TableSource | None = None
    """The stores whose energy the study decides by itself, in MWh."""
    power_mw: SeriesSource | None = None
    """The most that a store feeds in each step, in MW."""
    charge_mw: SeriesSource | None = None
    """The most that a store draws in each step, in MW."""
    min_discharge_mw: SeriesSource | None = None
    """The least that a store feeds while it discharges, in MW."""
    min_charge_mw: SeriesSource | None = None
    """The least that a store draws while it charges, in MW."""
    simultaneous: SeriesSource | None = None
    """1 in the steps in which a store may charge and discharge at once, and else 0."""
    energy_mwh: SeriesSource | None = None
    """The most that a store holds at the end of each step, in MWh."""
    min_mwh: SeriesSource | None = None
    """The least that a store holds at the end of each step, in MWh."""
    level_mwh: SeriesSource | None = None
    """A store's level at the end of each step, in MWh, or -1 where it is free."""
    inflow_mw: SeriesSource | None = None
    """What reaches a store from elsewhere than the grid, in MW. Negative is a demand."""
    charge_efficiency: SeriesSource | None = None
    """The share of the energy drawn that is stored. The round trip must be at most 1."""
    discharge_efficiency: SeriesSource | None = None
    """The share of the energy taken out that reaches the grid."""
    loss_per_h: SeriesSource | None = None
    """The share of its content that a store loses in an hour."""
    cost_per_mwh: SeriesSource | None = None
    """The cost of each MWh fed to the grid."""
    charge_cost_per_mwh: SeriesSource | None = None
    """The cost of each MWh drawn from the grid."""
    holding_cost: SeriesSource | None = None
    """The cost of holding each MWh for an hour."""
    spillage_cost: SeriesSource | None = None
    """The cost of each MWh spilled."""
