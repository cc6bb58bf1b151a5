"""The settings and tables of `frp`."""

from itertools import pairwise
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from pevframe import Options, Row, SeriesSource, TableSource


class Node(Row):
    """A place to plug in. Chances are for one vehicle in one `interval_h` of the chain."""

    name: str
    """A unique name."""
    bus: str = ""
    """Its bus, if the study has a network."""
    zone: str = ""
    """The zone whose roads lead to it."""
    park: float = Field(0.0, ge=0, le=1)
    """The chance that a vehicle travelling in the zone plugs in here, part-charged."""
    leave_part: float = Field(0.0, ge=0, le=1)
    """The chance that a part-charged vehicle drives off."""
    leave_full: float = Field(0.0, ge=0, le=1)
    """The chance that a full one drives off."""
    fill: float = Field(0.0, ge=0, le=1)
    """The chance that a part-charged vehicle becomes full."""
    drain: float = Field(0.0, ge=0, le=1)
    """The chance that a full one becomes part-charged."""
    initial_part: float | None = Field(None, ge=0, le=1)
    """The share of all vehicles that start here part-charged. With no shares, the chain starts in
    its steady state. What the shares leave over is travelling, equally in each zone."""
    initial_full: float | None = Field(None, ge=0, le=1)
    """The share of all vehicles that start here full."""


class Move(Row):
    """Travel from one zone to another."""

    key: ClassVar[str | None] = None
    from_zone: str
    """The zone that the vehicle leaves."""
    to_zone: str
    """The zone in which it travels on."""
    chance: float = Field(ge=0, le=1)
    """The chance of that in one `interval_h`, for a vehicle that is travelling."""


class GivenLimits(Options):
    """A fleet's limits in MW, with a column for each node."""

    capacity_mw: SeriesSource
    """The most net discharging, with upward reserve on top."""
    discharge_mw: SeriesSource
    """The most discharging that may be scheduled."""
    charge_mw: SeriesSource
    """The most charging, with downward reserve on top."""


class ChainFleet(Options):
    """Vehicles that travel, stand part-charged or stand full, by a Markov chain."""

    nodes: TableSource
    """A table of nodes."""
    moves: TableSource | None = None
    """A table of travel between zones."""
    vehicles: int = Field(0, ge=0, le=1_000_000_000)
    """How many vehicles there are in all."""
    interval_h: float = Field(1 / 12, ge=1 / 3600)
    """The interval for which the chances hold, in hours."""
    confidence: float = Field(0.95, ge=0.01, le=0.999999)
    """The probability with which a node has at least the capacity that is counted."""
    battery_kwh: float = Field(75.0, gt=0, le=1e6)
    """Battery capacity, in kWh."""
    max_kw: float = Field(10.0, ge=0, le=1e6)
    """Charging power, in kW. The default is assumed."""
    v2g_kw: float = Field(10.0, ge=0, le=1e6)
    """Discharging power, in kW. The default is assumed."""
    part_soc: float = Field(0.6, ge=0, le=1)
    """The mean charge of a part-charged battery, as a share of capacity. The default is assumed."""
    part_soc_deviation: float = Field(0.15, ge=0, le=0.5)
    """Its standard deviation. The default is assumed."""
    min_soc: float = Field(0.2, ge=0, le=1)
    """The depletion limit, as a share of capacity. The default is assumed."""
    travel_kwh: float = Field(0.0, ge=0)
    """Kept on top of that for one interval's travel, in kWh."""
    recharge: float = Field(0.0, ge=0, le=1)
    """What plugged-in batteries must gain over the study, as a share of their capacity."""
    efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy drawn that reaches the battery."""
    discharge_efficiency: float = Field(1.0, gt=0, le=1)
    """The share of the energy discharged that reaches the grid."""
    degradation_cost: float = Field(0.0, ge=0)
    """Battery wear, for each MWh fed to the grid."""
    offers: list[Literal["up", "down"]] = ["up", "down"]  # noqa: RUF012 (pydantic copies it)
    """The directions in which the fleet offers reserve, to every product."""
    capacity_price: float = Field(0.0, ge=0)
    """Paid for each MW awarded, for each hour."""
    limits: GivenLimits | None = None
    """Limits to use in place of the chain's. The batteries then set none."""

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.limits is None and "vehicles" not in self.model_fields_set:
            raise ValueError("give `vehicles` for the chain, or `limits` in its place")
        if self.limits is not None and self.recharge:
            raise ValueError("`recharge` needs the chain's parked vehicles. Remove it, or `limits`")
        return self


class Need(Options):
    """What a requirement adds to the forecast change of net load."""

    uncertainty_mw: SeriesSource = 0.0
    """Added in both directions, in MW: a number or a series. Columns `up` and `down` tell the
    directions apart."""
    errors: SeriesSource | None = None
    """Past errors of the net-load forecast (outcome less forecast), in MW. Their quantiles at
    `confidence` are added too."""
    net_load_after_mw: list[float] = Field([], max_length=100_000)
    """Net load in the steps after the study's last, in MW. Beyond them it stays level."""


class ZoneNeed(Need):
    """A requirement from one zone's own net load, which providers inside it must meet."""

    buses: list[str] | None = None
    """The zone's buses, if the network has no zone of this name."""


class CurveStep(Options):
    """One step of a demand curve."""

    mw: float = Field(gt=0)
    """How much of the requirement may be missing at this price, in MW."""
    price: float = Field(ge=0)
    """The price of each MW missing, for each hour."""


class FrpOptions(Need):
    """The ramping products `fru` (up) and `frd` (down)."""

    response_h: float = Field(1 / 6, ge=1 / 3600, le=168)
    """How far ahead the requirement looks, and so how soon an award is delivered, in hours."""
    duration_h: float | None = Field(None, ge=0)
    """How long stores and vehicles must sustain an award, in hours. `response_h` unless told."""
    confidence: float = Field(0.95, ge=0.5, le=1)
    """The share of past `errors` that each direction covers."""
    errors_by_hour: bool = False
    """Take the quantiles for each hour of the day apart."""
    zones: dict[str, ZoneNeed] = Field({}, max_length=1000)
    """Further requirements, by zone."""
    demand_curve: list[CurveStep] = Field([], max_length=100)
    """Prices at which parts of a requirement may go unmet, cheapest first."""
    shortfall_price: float | None = Field(None, ge=0)
    """The price of each MW missing beyond `demand_curve`, for each hour. Without it, none may."""
    providers: list[str] | None = None
    """The plugins that may provide the products. All by default."""
    fleet: ChainFleet | None = None
    """A Markov-chain fleet."""

    @model_validator(mode="after")
    def _prices_rise(self) -> Self:
        if any(before > after for before, after in pairwise(step[1] for step in self.shortfalls)):
            raise ValueError("the prices of demand_curve, and then shortfall_price, must not fall")
        return self

    @property
    def shortfalls(self) -> list[tuple[float, float]]:
        """The MW and the price of each step in which a requirement may go unmet."""
        last = [] if self.shortfall_price is None else [(float("inf"), self.shortfall_price)]
        return [(step.mw, step.price) for step in self.demand_curve] + last
