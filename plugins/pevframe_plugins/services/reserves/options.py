"""The settings of `reserves`."""

from typing import Any, Literal

from pydantic import Field, field_validator

from pevframe import Options, SeriesSource


class Need(Options):
    """How much reserve is required. The parts that are given add up."""

    requirement_mw: SeriesSource = 0.0
    """A number or a series, in MW."""
    share_of_load: float = Field(0.0, ge=0)
    """A share of the forecast demand."""
    largest_unit: float = Field(0.0, ge=0)
    """A multiple of the capacity of the largest unit that is on."""


class ZoneNeed(Need):
    """A requirement that providers inside one zone must meet."""

    buses: list[str] | None = None
    """The zone's buses, if the network has no zone of this name."""


class ProductOptions(Need):
    """One product, and its requirement for the whole system."""

    direction: Literal["up", "down"] = "up"
    """`up` is more injection or less consumption."""
    response_h: float | None = Field(None, gt=0)
    """How soon an award must be delivered in full, in hours. Without it, ramp rates set no cap."""
    duration_h: float = Field(0.0, ge=0)
    """How long an award must last, in hours. Stores and vehicles hold the energy for that."""
    zones: dict[str, ZoneNeed] = Field(default_factory=dict)
    """Further requirements, by zone."""
    shortfall_price: SeriesSource | None = None
    """The price of each MW missing, for each hour: a number or a series. Without it the
    requirement is firm, as it is in the steps where a series is negative."""
    also_counts: list[str] = Field(default_factory=list)
    """Better products whose awards count towards this requirement too."""
    online_only: bool = True
    """If false, quick-start units that are off may provide it."""
    within_ramp: bool = False
    """Whether an award and a unit's change of output in the step share its ramp limit."""
    deployable: bool = True
    """Whether scenarios and worst cases may use it. If false it stays held in all of them."""
    providers: list[str] | None = None
    """The plugins that may provide it. All by default."""
    elements: dict[str, list[str]] | None = None
    """For the plugins named here, the only elements that may provide it."""

    @field_validator("shortfall_price")
    @classmethod
    def _is_not_negative(cls, price: Any) -> Any:
        if isinstance(price, float) and price < 0:
            raise ValueError("must be at least 0. Leave it out for a firm requirement")
        return price

    @property
    def needs(self) -> dict[str, Need]:
        """The requirements by zone. That of the whole system has the empty name."""
        return {"": self, **dict(sorted(self.zones.items()))}


class ReservesOptions(Options):
    """Reserve products."""

    products: dict[str, ProductOptions] = Field(min_length=1, max_length=200)
    """The products, by name."""
