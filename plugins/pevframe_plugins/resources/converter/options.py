"""What a study says about its converters."""

import math
from statistics import fmean
from typing import ClassVar

from pydantic import Field

from pevframe import Options, Row, SeriesSource, TableSource


class Unit(Row):
    """One converter. Its flow is the power that it takes from `from_bus`."""

    varying: ClassVar = {
        "max_mw": max,
        "min_mw": min,
        "efficiency": fmean,
        "cost_per_mwh": fmean,
        "ramp_up_mw_per_h": max,
        "ramp_down_mw_per_h": max,
    }

    name: str
    """A unique name."""
    from_bus: str = ""
    """The bus that it draws from. Without one, its input comes from outside the study."""
    to_bus: str = ""
    """The bus that it feeds. Without one, its output leaves the study."""
    max_mw: float = Field(allow_inf_nan=True)
    """The greatest flow, in MW. It is also the nominal size."""
    efficiency: float = 1.0
    """The MW fed to `to_bus` for each MW of flow. It may exceed 1, or be negative."""
    min_mw: float = Field(0.0, allow_inf_nan=True)
    """The least flow, in MW. Below 0 it may run in reverse, with the same ratios between ports."""
    cost_per_mwh: float = 0.0
    """The cost of each MWh of flow. A negative one is an income."""
    ramp_up_mw_per_h: float = Field(math.inf, ge=0)
    """How fast the flow can rise, in MW per hour."""
    ramp_down_mw_per_h: float = Field(math.inf, ge=0)
    """How fast the flow can fall, in MW per hour."""
    initial_mw: float | None = None
    """The flow before the first step, in MW. Without it, no ramp limits the first step."""
    emissions_t_per_mwh: float = 0.0
    """Tonnes emitted for each MWh of flow."""
    technology: str = ""
    """The name under which results and policies group it."""
    offers_reserve: bool = True
    """Whether it offers reserve at its electric bus."""
    reserve_up_price: float = Field(0.0, ge=0)
    """The price of each MW of upward reserve, for each hour."""
    reserve_down_price: float = Field(0.0, ge=0)
    """The price of each MW of downward reserve, for each hour."""


class Port(Row):
    """A further output of a converter, or a further input."""

    varying: ClassVar = {"efficiency": fmean}

    name: str
    """A unique name, which no converter has."""
    converter: str
    """The converter."""
    bus: str
    """The bus that it feeds or draws from."""
    efficiency: float = 1.0
    """The MW fed to the bus for each MW of the converter's flow. An input has a negative one."""


class EfficiencyPoint(Row):
    """One point of a curve that replaces an efficiency. The power is linear between points."""

    key = None
    name: str
    """The converter, for its `to_bus`, or one of `ports`."""
    mw: float
    """The flow, in MW. The points must reach from `min_mw` to `max_mw`."""
    efficiency: float
    """The efficiency at that flow."""


class CostPoint(Row):
    """One point of a cost curve, which adds to `cost_per_mwh`. It need not be convex."""

    key = None
    name: str
    """The converter."""
    mw: float
    """The flow, in MW. The points must reach from `min_mw` to `max_mw`."""
    cost_per_h: float
    """The cost of an hour at that flow."""


class ConverterOptions(Options):
    """Converters. A series has a column for each element whose value it replaces."""

    units: TableSource
    """A table of converters."""
    buses: list[str] = Field(default_factory=list)
    """The buses that are not electric, such as heat or hydrogen. Those that the network lacks are
    added, each with a balance of its own. No reserve is counted at them."""
    buffered: list[str] = Field(default_factory=list)
    """Those of `buses` that ride through a call of reserve by themselves, as a gas grid or a warm
    building does. At the others, the resources there must stand ready to make up for it."""
    ports: TableSource | None = None
    """A table of further outputs and inputs."""
    efficiency_curves: TableSource | None = None
    """A table of points of efficiencies that depend on the flow."""
    cost_curves: TableSource | None = None
    """A table of points of piecewise-linear cost curves."""
    sizing: TableSource | None = None
    """A table of the converters whose `max_mw` the study decides."""
    max_mw: SeriesSource | None = None
    """The greatest flow in each step, in MW."""
    min_mw: SeriesSource | None = None
    """The least flow in each step, in MW."""
    efficiency: SeriesSource | None = None
    """The efficiency in each step, such as a heat pump's coefficient of performance."""
    port_efficiency: SeriesSource | None = None
    """The efficiency of `ports` in each step."""
    cost_per_mwh: SeriesSource | None = None
    """The cost of each MWh of flow in each step."""
    ramp_up_mw_per_h: SeriesSource | None = None
    """How fast the flow can rise into each step, in MW per hour."""
    ramp_down_mw_per_h: SeriesSource | None = None
    """How fast the flow can fall into each step, in MW per hour."""
