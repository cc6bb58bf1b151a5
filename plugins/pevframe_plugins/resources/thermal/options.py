"""What a study says about its thermal units."""

import math
from typing import ClassVar

from pydantic import Field

from pevframe import Options, Row, SeriesSource, TableSource


class Unit(Row):
    """One unit, or a cluster of like units. Every figure is that of a single unit."""

    plausible: ClassVar = {"p_max_mw": (0, 50_000), "cost_per_mwh": (1, math.inf)}
    varying: ClassVar = {
        **dict.fromkeys(("p_max_mw", "ramp_up_mw_per_h", "ramp_down_mw_per_h"), max),
        **dict.fromkeys(("p_min_mw", "cost_per_mwh", "emissions_t_per_mwh"), min),
        **dict.fromkeys(("no_load_cost_per_h", "startup_cost", "shutdown_cost"), min),
    }

    name: str
    """A unique name."""
    p_max_mw: float = Field(ge=0, lt=1e9)
    """The most output, in MW."""
    cost_per_mwh: float
    """The cost of each MWh produced, beside that of its `fuel`."""
    bus: str = ""
    """Its bus, if the study has a network."""
    technology: str = ""
    """What results and policies group it under, such as "CCGT". By default, its fuel."""
    count: int = Field(1, ge=0, le=100_000)
    """The number of like units. 0 leaves the row out of service."""
    p_min_mw: float = Field(0.0, gt=-1e9)
    """The least output while on, in MW. Only a must-run unit may have a negative one."""
    no_load_cost_per_h: float = 0.0
    """The cost of each hour on."""
    cost_per_mw2h: float = Field(0.0, ge=0)
    """The quadratic cost: this times the output squared, for each hour."""
    startup_cost: float = Field(0.0, ge=0)
    """The cost of each start."""
    shutdown_cost: float = Field(0.0, ge=0)
    """The cost of each stop."""
    min_up_h: float = Field(0.0, ge=0)
    """How long it must stay on after a start, in hours."""
    min_down_h: float = Field(0.0, ge=0)
    """How long it must stay off after a stop, in hours."""
    ramp_up_mw_per_h: float = Field(math.inf, ge=0)
    """How fast output can rise while on, in MW per hour."""
    ramp_down_mw_per_h: float = Field(math.inf, ge=0)
    """How fast output can fall while on, in MW per hour."""
    startup_mw: float = Field(math.inf, ge=0)
    """The most output in the first step after a start, in MW."""
    shutdown_mw: float = Field(math.inf, ge=0)
    """The most output in the last step before a stop, in MW."""
    shutdown_caps_reserve: bool = True
    """Whether upward reserve counts against `shutdown_mw` too."""
    must_run: bool = False
    """Whether it is on in every step."""
    initial_status_h: float | None = None
    """Hours on (+) or off (-) before the first step. Without it, the first step is free."""
    initial_mw: float | None = None
    """Its output before the first step, in MW. Without it, no ramp limits the first step."""
    mttf_h: float = Field(math.inf, gt=0)
    """The mean time to failure, in hours."""
    emissions_t_per_mwh: float = 0.0
    """Tonnes emitted for each MWh."""
    emissions_t_per_h: float = 0.0
    """Tonnes emitted for each hour on."""
    startup_emissions_t: float = Field(0.0, ge=0)
    """Tonnes emitted at each start."""
    fuel: str = ""
    """The row of `fuels` that it burns."""
    heat_rate: float = Field(0.0, ge=0)
    """The fuel burnt for each MWh, in the unit that the fuel's price is for."""
    no_load_fuel_per_h: float = 0.0
    """The fuel burnt for each hour on."""
    startup_fuel: float = Field(0.0, ge=0)
    """The fuel burnt at each start."""
    offers_reserve: bool = True
    """Whether it offers reserve."""
    reserve_rate_mw_per_h: float | None = Field(None, ge=0, allow_inf_nan=True)
    """How fast it delivers reserve, in MW per hour, if that is not its ramp rate."""
    reserve_up_price: float = 0.0
    """The price of each MW of upward reserve, for each hour."""
    reserve_down_price: float = 0.0
    """The price of each MW of downward reserve, for each hour."""
    activation_up_price: float | None = None
    """What a scenario pays for each MWh deployed upward, in place of the unit's own costs."""
    activation_down_price: float | None = None
    """What a scenario gets back for each MWh deployed downward. By default, the upward price."""
    quick_start_mw: float = Field(0.0, ge=0)
    """The reserve that it can give while off, in MW."""
    quick_start_h: float = Field(0.0, ge=0)
    """How long it takes to give that reserve, in hours."""
    fixed_costs_scale: bool = True
    """If it is sized: whether its costs of being on, starting and stopping grow with it."""


MONEY = (
    *("cost_per_mwh", "no_load_cost_per_h", "cost_per_mw2h", "startup_cost", "shutdown_cost"),
    *("reserve_up_price", "reserve_down_price", "activation_up_price", "activation_down_price"),
)
"""The columns that `cost_scale` multiplies."""
NEED_COMMITMENT = (
    *("p_min_mw", "min_down_h", "startup_mw", "shutdown_mw", "quick_start_mw"),
    *("no_load_cost_per_h", "startup_cost", "shutdown_cost"),
    *("emissions_t_per_h", "startup_emissions_t", "no_load_fuel_per_h", "startup_fuel"),
)
"""The columns that make it matter whether a unit is on. A unit that leaves them all at their
defaults, and has no such cost in the other tables, is always on and has no integer variables."""


class CurvePoint(Row):
    """One point of a unit's curves of cost and fuel, which add to the figures in `units`."""

    key = None
    name: str
    """The unit."""
    mw: float = Field(gt=-1e9, lt=1e9)
    """The output, in MW. The points must reach from `p_min_mw` to `p_max_mw`."""
    cost_per_h: float
    """The cost of an hour at that output, beside that of the fuel."""
    fuel_per_h: float = 0.0
    """The fuel burnt in an hour at that output."""


class Fuel(Row):
    """One fuel. It is counted in a unit of your choice, such as MMBtu, GJ or MWh of heat."""

    varying: ClassVar = {"price": max}

    name: str
    """A unique name."""
    price: float | None = None
    """The price of one unit. It is needed unless `fuel_prices` has a column for this fuel."""
    included_price: float = 0.0
    """The price at which the costs in the other tables include this fuel already. Only the
    difference from it is charged."""
    emissions_t: float = 0.0
    """The tonnes emitted by burning one unit."""


class StartupCost(Row):
    """The cost of a start after some time off, which adds to the unit's `startup_cost`."""

    key = None
    name: str
    """The unit."""
    off_h: float = Field(ge=0)
    """The cost applies from this many hours off. A unit's first row covers shorter times too."""
    cost: float = Field(ge=0)
    """The cost of the start. It may not fall as the time off grows."""
    fuel: float = Field(0.0, ge=0)
    """The fuel that the start burns. It may not fall either."""


class ThermalOptions(Options):
    """Thermal units."""

    units: TableSource
    """A table of units."""
    cost_curves: TableSource | None = None
    """A table of points of piecewise-linear cost curves."""
    startup_costs: TableSource | None = None
    """A table of start-up costs by time off."""
    fuels: TableSource | None = None
    """A table of fuels."""
    sizing: TableSource | None = None
    """A table of the units whose size the study decides, in MW."""
    available_mw: SeriesSource | None = None
    """Outages and deratings: the capacity of one unit, in MW. Like each series here, it has a
    column for each unit that departs from its table."""
    p_min_mw: SeriesSource | None = None
    """The least output of one unit while on, in MW."""
    status: SeriesSource | None = None
    """How many of a row's units are on, or -1 where the study decides."""
    cost_per_mwh: SeriesSource | None = None
    """The cost of each MWh produced."""
    no_load_cost_per_h: SeriesSource | None = None
    """The cost of each hour on."""
    startup_cost: SeriesSource | None = None
    """The cost of a start in that step."""
    shutdown_cost: SeriesSource | None = None
    """The cost of a stop, in the first step off."""
    emissions_t_per_mwh: SeriesSource | None = None
    """Tonnes emitted for each MWh."""
    ramp_up_mw_per_h: SeriesSource | None = None
    """How fast output can rise into that step, in MW per hour."""
    ramp_down_mw_per_h: SeriesSource | None = None
    """How fast output can fall into that step, in MW per hour."""
    fuel_prices: SeriesSource | None = None
    """The price of one unit of fuel, with a column for each fuel whose price changes."""
    cost_scale: float = Field(1.0, ge=0)
    """A factor on every cost and price in these tables and series, except those of `sizing`
    and `carbon_price`."""
    carbon_price: SeriesSource = 0.0
    """The cost of each tonne emitted: a number, or a profile over time."""
    initial_state: bool = True
    """If false, `initial_status_h` and `initial_mw` are ignored, and the first step is free."""
    quadratic_tolerance: float = Field(0.0005, gt=0, le=1)
    """How far straight pieces may overstate a quadratic cost, as a share of it at mid-range."""
    unit_by_unit: bool | None = None
    """Whether a cluster that has ramp, start-up or shut-down limits is modelled unit by unit, which
    is exact and slower. By default the smallest are: 24 units in all, or more in a short study."""
