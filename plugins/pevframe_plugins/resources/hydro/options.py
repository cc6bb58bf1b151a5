"""The options of `hydro`, and the columns of its table."""

import math
from typing import ClassVar

from pydantic import Field

from pevframe import Options, Row, SeriesSource, TableSource

_HUGE = 1e12


class Plant(Row):
    """One unit with its reservoir, or a cluster of like units that pool their water.

    Every figure is that of a single unit. Water is counted as the energy that it would generate.
    """

    plausible: ClassVar = {"p_max_mw": (0, 50_000)}
    varying: ClassVar = {
        "p_max_mw": max,
        "p_min_mw": min,
        "pump_mw": max,
        "storage_mwh": max,
        "min_mwh": min,
        "level_mwh": max,
        "inflow_mw": max,
        "min_release_mw": min,
        "cost_per_mwh": max,
    }

    name: str
    """A unique name."""
    p_max_mw: float = Field(ge=0, lt=1e9)
    """The most output, in MW."""
    bus: str = ""
    """Its bus, if the study has a network."""
    technology: str = ""
    """The group in which results and policies count it."""
    count: int = Field(1, ge=0, le=100_000)
    """The number of like units. 0 leaves the row out of service."""
    p_min_mw: float = Field(0.0, ge=0)
    """The least output while generating, in MW."""
    storage_mwh: float = Field(0.0, ge=0, lt=_HUGE)
    """The most water that it holds, in MWh. 0 is pure run-of-river."""
    min_mwh: float = Field(0.0, ge=0)
    """The least water that it holds, in MWh."""
    initial_mwh: float | None = Field(None, ge=0, lt=_HUGE)
    """Its level at the start, in MWh. Without it the level is free, and no lower at the end."""
    level_mwh: float = Field(-1.0, ge=-1, lt=_HUGE)
    """The level that it must have at the end of a step, in MWh. -1 leaves it free."""
    final_mwh: float | None = Field(None, ge=0)
    """Its least level at the end, in MWh, if that is not the level at the start."""
    inflow_mw: float = Field(0.0, ge=0, lt=_HUGE)
    """An inflow, in MW, which adds to the option `inflow`."""
    min_release_mw: float = Field(0.0, ge=0, lt=_HUGE)
    """The least water that must go downstream, through the turbine or past it, in MW."""
    downstream: str = ""
    """The plant that gets the water that it turbines or spills, and from which its pump lifts."""
    delay_h: float = Field(0.0, ge=0)
    """The hours that its water takes to get there."""
    downstream_ratio: float = Field(1.0, gt=0, lt=1e6)
    """The MWh that the plant downstream makes from the water that makes 1 MWh here."""
    initial_release_mw: float = Field(0.0, ge=0, lt=_HUGE)
    """What it turbined and spilled before the study, in MW. That arrives during `delay_h`."""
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
    """Hydro plants. A series is for one unit, and replaces the value in `plants` of that name."""

    plants: TableSource
    """A table of plants."""
    inflow: SeriesSource | None = None
    """Inflow to one unit, in MW, with a column for each plant that has any."""
    p_max_mw: SeriesSource | None = None
    """The most output in each step, in MW."""
    p_min_mw: SeriesSource | None = None
    """The least output while generating, in MW."""
    pump_mw: SeriesSource | None = None
    """The most that the pump draws in each step, in MW."""
    storage_mwh: SeriesSource | None = None
    """The most water at the end of each step, in MWh."""
    min_mwh: SeriesSource | None = None
    """The least water at the end of each step, in MWh."""
    level_mwh: SeriesSource | None = None
    """The level at the end of each step, in MWh, or -1 where it is free."""
    min_release_mw: SeriesSource | None = None
    """The least water that must go downstream in each step, in MW."""
    cost_per_mwh: SeriesSource | None = None
    """The cost of each MWh generated."""
