"""The options and tables of `grid`."""

import math
from typing import ClassVar, Literal

from pydantic import Field, NonNegativeFloat

from pevframe import Options, Row, SeriesSource, TableSource


class Bus(Row):
    """One bus."""

    name: str
    """A unique name."""
    zone: str = ""
    """Its zone, for zonal requirements and zonal deliverability."""
    shunt_mw: float = 0.0
    """What its shunt conductance consumes at nominal voltage, in MW."""


class Line(Row):
    """One AC line or transformer. Flow is positive from `from_bus` to `to_bus`."""

    name: str = ""
    """A unique name. By default it is made from the two buses."""
    from_bus: str
    """The bus at its start, which is the side of the tap and the phase shift."""
    to_bus: str
    """The bus at its end."""
    x_pu: float | None = None
    """Series reactance, per unit on `base_mva`. Required, unless `sensitivities` stand in."""
    limit_mw: float = Field(math.inf, ge=0)
    """The most that it carries either way, in MW. A line with 0 is still in service."""
    emergency_mw: float | None = Field(None, ge=0, allow_inf_nan=True)
    """The most that it carries after another line's outage, in MW. By default, `limit_mw`."""
    overload_price: float | None = Field(None, gt=0, allow_inf_nan=True)
    """Its own price for each MW above its limits and hour. With `inf` they are firm."""
    tap: float = Field(1.0, gt=0)
    """The off-nominal turns ratio."""
    shift_deg: float = Field(0.0, ge=-360, le=360)
    """The phase shift, in degrees. A positive one holds the flow back."""
    min_angle_deg: float = -math.inf
    """The least angle of `from_bus` less that of `to_bus`, in degrees."""
    max_angle_deg: float = math.inf
    """The greatest such difference, in degrees."""
    in_service: bool = True
    """If false, the row is left out."""
    technology: str = ""
    """What kind of line it is, such as `cable`, for results and policies."""

    key: ClassVar[str | None] = None
    varying: ClassVar = {"limit_mw": max, "emergency_mw": max, "overload_price": max}


class Link(Row):
    """One HVDC link, whose flow is a decision. Its limits are at the sending end."""

    name: str
    """A unique name."""
    from_bus: str
    """The bus that sends when the flow is positive."""
    to_bus: str
    """The bus that then receives."""
    max_mw: float
    """The greatest flow, in MW."""
    min_mw: float | None = None
    """The least flow, in MW. By default, minus `max_mw`."""
    loss_share: float = Field(0.0, ge=0, lt=1)
    """The share of what is sent that is lost."""
    loss_mw: float = Field(0.0, ge=0)
    """A constant loss, drawn at `to_bus`, in MW."""
    cost_per_mwh: float = Field(0.0, ge=0)
    """The cost of each MWh sent, either way."""
    in_service: bool = True
    """If false, the row is left out."""
    technology: str = ""
    """What kind of link it is, for results and policies."""

    varying: ClassVar = {"max_mw": max, "min_mw": min}


class Sensitivity(Row):
    """The MW that a line carries for each MW injected at one bus, or deployed in one zone."""

    line: str
    """The line."""
    bus: str = ""
    """The bus. Factors by bus stand in for reactances; a bus that has none counts as 0."""
    zone: str = ""
    """Or the zone. Factors by zone replace the computed ones in zonal deliverability."""
    factor: float = Field(ge=-100, le=100)
    """MW for each MW."""


class GridOptions(Options):
    """A transmission network."""

    lines: TableSource | None = None
    """A table of AC lines and transformers."""
    buses: TableSource | None = None
    """A table of buses. Without it, the buses are those that lines and links name."""
    links: TableSource | None = None
    """A table of HVDC links."""
    limit_mw: SeriesSource | None = None
    """A series of ratings, with a column for each line whose `limit_mw` varies."""
    emergency_mw: SeriesSource | None = None
    """The same for `emergency_mw`."""
    link_max_mw: SeriesSource | None = None
    """A series with a column for each link whose `max_mw` varies."""
    link_min_mw: SeriesSource | None = None
    """The same for `min_mw`."""
    sizing: TableSource | None = None
    """A table of the lines whose `limit_mw` is a decision. Their reactances stay as given."""
    link_sizing: TableSource | None = None
    """A table of the links whose `max_mw` is a decision."""
    sensitivities: TableSource | None = None
    """A table of given sensitivities, by bus or by zone."""
    base_mva: float = Field(100.0, gt=0)
    """The power on which reactances are per unit, in MVA."""
    default_bus: str | None = None
    """The bus of elements that name none. Without it, each must name its bus."""
    lazy: bool | None = None
    """Whether a line's limit is added only once it is broken. By default, above 20 limits."""
    overload_price: float | None = Field(None, gt=0)
    """The price of each MW above a line's limit, for each hour, unless the line has its own.
    Without either, limits are firm."""
    outages: bool | list[str] = False
    """N-1 security: `true` for the outage of each line in turn, or a list of lines."""
    deliverability: Literal["nodal", "zonal"] | None = None
    """Keep lines within their limits when reserve is deployed, exactly or by zone."""
    deliverable_products: list[str] | None = None
    """The reserve products that are deployed for this. All by default."""
    deployment_shares: dict[str, NonNegativeFloat] | None = None
    """The buses whose need deployed reserve meets, with their shares. By default, the load's."""
