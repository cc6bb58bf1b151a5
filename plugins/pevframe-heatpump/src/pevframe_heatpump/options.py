"""The settings of `heatpump`, and the columns of its table."""

from pydantic import Field

from pevframe import Options, Row, SeriesSource, TableSource


class Building(Row):
    """A group of like buildings. Every figure is that of one building."""

    name: str
    """A unique name."""
    max_kw: float = Field(ge=0)
    """The most that the heat pump draws, in kW."""
    loss_kw_per_c: float = Field(gt=0)
    """The heat lost for each degree between indoors and outdoors, in kW."""
    mass_kwh_per_c: float = Field(gt=0)
    """The heat that warms the building by one degree, in kWh."""
    count: int = Field(1, ge=1)
    """The number of buildings."""
    bus: str = ""
    """Their bus, if the study has a network."""
    cop: float = Field(3.0, gt=0)
    """The heat delivered for each unit of electricity. The default is assumed."""
    min_c: float = 19.0
    """The lowest indoor temperature, in degrees Celsius."""
    max_c: float = 23.0
    """The highest indoor temperature, in degrees Celsius."""
    initial_c: float = 21.0
    """The indoor temperature at the start, and the least at the end, in degrees Celsius."""
    reserve_price: float = Field(0.0, ge=0)
    """The price of each MW of reserve in either direction, for each hour."""


class HeatPumpOptions(Options):
    """Heated buildings."""

    buildings: TableSource
    """A table of buildings."""
    outdoor_c: SeriesSource
    """The outdoor temperature, in degrees Celsius."""
