"""The settings of `ev_reserve`."""

from pydantic import Field

from pevframe import Options


class Deviations(Options):
    """Standard deviations of the forecast errors, each as a share of its forecast."""

    demand: float = Field(default=0.01, ge=0, le=1)
    """Of demand without vehicles. The default is assumed."""
    wind_secondary: float = Field(default=0.04, ge=0, le=1)
    """Of available wind and sun, half an hour ahead. The default is assumed."""
    wind_tertiary: float = Field(default=0.15, ge=0, le=1)
    """Of available wind and sun, four hours ahead. The default is assumed."""
    charging_secondary: float = Field(default=0.05, ge=0, le=1)
    """Of uncontrolled charging, half an hour ahead. The default is assumed."""
    charging_tertiary: float = Field(default=0.1, ge=0, le=1)
    """Of uncontrolled charging, four hours ahead. The default is assumed."""


class Primary(Options):
    """What an award of primary reserve must be able to do."""

    response_h: float = Field(default=1 / 120, gt=0)
    """How soon it must be delivered in full, in hours. The default is 30 seconds."""
    duration_h: float = Field(default=0.0, ge=0)
    """How long it must last, in hours. Vehicles and reservoirs hold the energy for that."""
    within_ramp: bool = False
    """Whether it shares a unit's ramp limit with the step's change of output."""


class Secondary(Primary):
    """What an award of secondary reserve must be able to do."""

    response_h: float = Field(default=0.5, gt=0)
    """How soon it must be delivered in full, in hours."""


class Tertiary(Primary):
    """What an award of tertiary reserve must be able to do. Units that are off may give it."""

    response_h: float = Field(default=4.0, gt=0)
    """How soon it must be delivered in full, in hours."""
    providers: list[str] = Field(default=["thermal"], min_length=1)
    """The plugins that may provide it."""


class FastCharging(Options):
    """Uncontrolled charging by vehicles on the road, on top of the energy of their sessions."""

    vehicles: float = Field(ge=0, le=1e10)
    """The number of vehicles. Those that no plugin has parked are on the road."""
    stops_per_h: float = Field(default=0.1, ge=0, le=60)
    """Stops for each hour that a vehicle is on the road. The default is 5% in each half hour."""
    kw: float = Field(default=50.0, ge=0, le=1e5)
    """The charging power, in kW."""
    stop_h: float = Field(default=1 / 6, ge=0, le=24)
    """The length of a stop, in hours."""
    bus: str = ""
    """Its bus, if the study has a network."""


class EvReserveOptions(Options):
    """The five reserve products, and the vehicles' part in them."""

    primary_mw: float = Field(ge=0)
    """The primary reserve required in each direction, in MW."""
    vehicle_role: bool = True
    """Whether vehicles matter to reserve (YR) or not (NR). If they do, uncontrolled charging raises
    the requirements, and whatever vehicles offer may meet them."""
    largest_unit_mw: float | None = Field(None, ge=0)
    """The outage that upward reserve covers, in MW. By default, the largest unit in service."""
    deviations: Deviations = Deviations()
    """The forecast errors that secondary and tertiary reserve cover."""
    primary: Primary = Primary()
    """The terms of `primary_up` and `primary_down`."""
    secondary: Secondary = Secondary()
    """The terms of `secondary_up` and `secondary_down`."""
    tertiary: Tertiary = Tertiary()
    """The terms of `tertiary_up`."""
    shortfall_price: float | None = Field(None, ge=0)
    """The price of each MW missing, for each hour. Without it the requirements are firm."""
    fast_charging: FastCharging | None = None
    """Fast charging on the road. It raises the requirements in every mode."""
