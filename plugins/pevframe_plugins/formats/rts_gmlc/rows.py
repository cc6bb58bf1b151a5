"""The columns that are read of each table of RTS-GMLC, with their headers there."""

from typing import Literal

from pydantic import Field

from pevframe import Row


class BusRow(Row):
    """A row of bus.csv."""

    name: str = Field(alias="Bus ID")
    load_mw: float = Field(alias="MW Load", ge=0)
    shunt_mw: float = Field(alias="MW Shunt G")
    area: str


class BranchRow(Row):
    """A row of branch.csv."""

    name: str = Field(alias="UID")
    from_bus: str
    to_bus: str
    x_pu: float = Field(alias="X")
    limit_mw: float = Field(alias="Cont Rating", gt=0)
    emergency_mw: float = Field(alias="STE Rating", gt=0)
    tap: float = Field(alias="Tr Ratio", ge=0)


class DcBranchRow(Row):
    """A row of dc_branch.csv."""

    name: str = Field(alias="UID")
    from_bus: str
    to_bus: str
    max_mw: float = Field(alias="MW Load", ge=0)


class GeneratorRow(Row):
    """A row of gen.csv. Heat is in MMBTU, and heat rates in BTU/kWh."""

    name: str = Field(alias="GEN UID")
    bus: str = Field(alias="Bus ID")
    category: str
    fuel: str = ""
    p_max_mw: float = Field(alias="PMax MW", ge=0)
    p_min_mw: float = Field(alias="PMin MW", ge=0)
    min_down_h: float = Field(alias="Min Down Time Hr", ge=0)
    min_up_h: float = Field(alias="Min Up Time Hr", ge=0)
    ramp_mw_per_min: float = Field(alias="Ramp Rate MW/Min", ge=0)
    cold_h: float = Field(alias="Start Time Cold Hr", ge=0)
    warm_h: float = Field(alias="Start Time Warm Hr", ge=0)
    hot_h: float = Field(alias="Start Time Hot Hr", ge=0)
    cold_heat: float = Field(alias="Start Heat Cold MBTU", ge=0)
    warm_heat: float = Field(alias="Start Heat Warm MBTU", ge=0)
    hot_heat: float = Field(alias="Start Heat Hot MBTU", ge=0)
    startup_cost: float = Field(alias="Non Fuel Start Cost $", ge=0)
    shutdown_cost: float = Field(alias="Non Fuel Shutdown Cost $", ge=0)
    mttf_h: float = Field(alias="MTTF Hr", ge=0)
    fuel_price: float = Field(alias="Fuel Price $/MMBTU", ge=0)
    output_pct_0: float
    output_pct_1: float | None
    output_pct_2: float | None
    output_pct_3: float | None
    output_pct_4: float | None
    hr_avg_0: float
    hr_incr_1: float | None
    hr_incr_2: float | None
    hr_incr_3: float | None
    hr_incr_4: float | None
    vom: float
    co2_lb: float = Field(alias="Emissions CO2 Lbs/MMBTU", ge=0)
    pump_mw: float = Field(alias="Pump Load MW", ge=0)
    round_trip_pct: float = Field(alias="Storage Roundtrip Efficiency", ge=0, le=100)


class StorageRow(Row):
    """A row of storage.csv."""

    name: str = Field(alias="Storage")
    generator: str = Field(alias="GEN UID")
    max_gwh: float = Field(alias="Max Volume GWh", ge=0)
    initial_gwh: float = Field(alias="Initial Volume GWh", ge=0)
    position: Literal["head", "tail"]


class ReserveRow(Row):
    """A row of reserves.csv."""

    name: str = Field(alias="Reserve Product")
    seconds: float = Field(alias="Timeframe (sec)", gt=0)
    requirement_mw: float = Field(alias="Requirement (MW)", ge=0)
    regions: str = Field(alias="Eligible Regions")
    categories: str = Field(alias="Eligible Device SubCategories")
    direction: Literal["up", "down"]


class PointerRow(Row):
    """A row of timeseries_pointers.csv. Its scaling factor is in the series already."""

    simulation: str
    category: str
    object: str
    parameter: str
    data_file: str
