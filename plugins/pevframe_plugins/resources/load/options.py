"""What a study says about its demand."""

from typing import Any, ClassVar

from pydantic import Field, NonNegativeFloat, field_validator

from pevframe import Options, Row, SeriesSource, TableSource


class Bid(Row):
    """Price-sensitive demand: any part of it is served, as far as that pays."""

    varying: ClassVar = {"demand_mw": max, "price_per_mwh": max}

    name: str
    """A unique name."""
    demand_mw: float = Field(ge=0)
    """The most that it takes, in MW."""
    price_per_mwh: float
    """What it pays for each MWh served."""
    bus: str = ""
    """Its bus, if the study has a network."""
    technology: str = ""
    """What results and policies group it under, if that is not the plugin's `technology`."""


class LoadOptions(Options):
    """Demand."""

    series: SeriesSource
    """Demand in MW, with one column for each bus. Without a network the names are free."""
    scale: SeriesSource = 1.0
    """A factor on every column: a number, or a profile over time."""
    shares: dict[str, NonNegativeFloat] | None = None
    """Spread the sum of the columns over these buses, in these proportions."""
    voll: SeriesSource | None = None
    """The value of lost load, for each MWh shed: a number, a profile, or a column for each bus.
    Without it the load is firm."""
    surplus_price: SeriesSource | None = None
    """The cost of each MWh dumped at a load's bus, in the forms of `voll`. Without it none is."""
    bids: TableSource | None = None
    """A table of price-sensitive demand, which comes on top of `series`."""
    bid_demand_mw: SeriesSource | None = None
    """A series by bid, in place of its `demand_mw`."""
    bid_price_per_mwh: SeriesSource | None = None
    """A series by bid, in place of its `price_per_mwh`."""
    technology: str = ""
    """What results and policies group it under, if that is not the plugin's name."""

    @field_validator("voll", "surplus_price")
    @classmethod
    def _is_not_negative(cls, price: Any) -> Any:
        if isinstance(price, float) and price < 0:
            raise ValueError("must be at least 0")
        return price
