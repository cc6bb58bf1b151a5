"""The settings of `robust` in a study file."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from pevframe import Options, SeriesSource


class Shares(Options):
    """Shares of a forecast, below and above it. One number stands for both."""

    down: float | None = Field(None, ge=0, le=1000)
    """The share below the forecast."""
    up: float | None = Field(None, ge=0, le=1000)
    """The share above the forecast."""


def _both_ways(value: Any) -> Any:
    return {"down": value, "up": value} if isinstance(value, int | float | str) else value


Spread = Annotated[Shares, BeforeValidator(_both_ways)]


class SetOptions(Options):
    """The values that one input may take."""

    input: str
    """The input's full name, such as `load.demand_mw`, or a plugin that has only one."""
    deviation: Spread | None = None
    """How far each value may lie from its forecast. A side that is left out is 0."""
    lower: SeriesSource | None = None
    """The least values, in the input's unit, in place of a deviation down."""
    upper: SeriesSource | None = None
    """The greatest values, in the input's unit, in place of a deviation up."""
    elements: list[str] | None = Field(None, min_length=1)
    """The elements that are uncertain. All by default."""
    budget: float | None = Field(None, ge=0)
    """In each step, the deviations as shares of their greatest add up to no more than this."""
    total: Spread | None = None
    """How far the sum over the elements may lie from its forecast in each step."""
    daily: Spread | None = None
    """How far each element's sum over a local day may lie from its forecast."""

    @model_validator(mode="after")
    def _describes_one_set(self) -> Self:
        if self.deviation is None and self.lower is None and self.upper is None:
            raise ValueError("give `deviation`, or `lower` and `upper`")
        if self.budget is not None and (self.total or self.daily):
            raise ValueError("`budget` cannot be joined with `total` or `daily`. Remove one")
        return self


class RobustOptions(Options):
    """Uncertainty sets, over which the schedule must stay feasible."""

    sets: dict[Annotated[str, StringConstraints(pattern=r"^[\w-]+$")], SetOptions] = Field(
        {}, max_length=100
    )
    """The sets by name. All vary at once. Other plugins may add their own."""
    redispatch: bool = True
    """Declare the reserve products `robust_up` and `robust_down`, so that resources can be awarded
    the room to move in a worst case. If false, only other products' awards can be used."""
    proof_time_limit: float = Field(60.0, ge=0)
    """The most that is spent on proving one schedule safe, in seconds. With 0 none is sought."""
