"""The settings of `igdt` in a study file."""

from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from pevframe import Options, SeriesSource, TableSource

MAX_DAYS = 3660
Profit = Annotated[float, Field(ge=-1e13, le=1e13)]
Strategy = Literal["robust", "neutral", "opportunistic"]


def _named_columns(value: Any) -> Any:
    """A matrix that is written as a list of lists, as a table."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
        return value
    if any(len(row) != len(rows) for row in rows):
        raise ValueError(f"give a square matrix: each of its {len(rows)} rows needs as many values")
    return {f"step {at}": list(column) for at, column in enumerate(zip(*rows, strict=True), 1)}


class Backtest(Options):
    """Past days on which to repeat the study, each from the study's time of day."""

    first: date
    """The local date on which the first bid starts."""
    last: date
    """The date on which the last bid starts."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 0 <= (self.last - self.first).days < MAX_DAYS:
            raise ValueError(f"`last` must be on or after `first`, and within {MAX_DAYS:,} days")
        return self


class IgdtOptions(Options):
    """Price risk on the market position. Without `radius`, `target` or `windfall` it is neutral."""

    contract_price: SeriesSource = 0.0
    """What customers pay for each MWh that they take, net of what they feed back."""
    customers: list[str] | None = None
    """The plugins whose consumption earns it. Unless told, that of all vehicles does."""

    radius: float | None = Field(None, ge=0, le=1e4)
    """Minimise the cost at the worst prices within this many standard deviations."""
    target: Profit | None = None
    """Find the largest radius at which the profit is still at least this."""
    windfall: Profit | None = None
    """Find the smallest radius at which this profit is possible."""
    bid: Strategy | None = None
    """Whose schedule the results hold. Unless told, that of `target`, else that of `windfall`."""
    curve_targets: list[Profit] | None = Field(None, max_length=200)
    """The profits at which to trace the radius. Unless told, the midpoints between the neutral
    profit and `target` and `windfall`. Those three are always traced."""
    starts: int = Field(12, ge=1, le=10_000)
    """From how many price curves the search for the windfall starts."""
    seed: int = Field(0, ge=0)
    """Seed of the starts that are drawn."""

    history: SeriesSource | None = None
    """Past prices, in any form that `market` reads. The market's own `prices` unless told."""
    history_days: int = Field(28, ge=2, le=MAX_DAYS)
    """How many of the days just before the bid are used."""
    shrinkage: float | None = Field(None, ge=0, le=1)
    """The share by which correlations are shrunk towards 0. Estimated unless told."""
    sd: SeriesSource | None = None
    """In place of a history, the standard deviation of each step's price, for each MWh."""
    correlation: float = Field(0.0, ge=0, le=1)
    """With `sd`, the correlation of prices an hour apart. It is squared at two hours, and so on."""
    covariance: Annotated[TableSource, BeforeValidator(_named_columns)] | None = None
    """In place of a history, a matrix with a row and a column for each step, in order of time."""
    forecast: Literal["history", "market"] | None = None
    """`history` is the mean of those days, and `market` is the market's `prices`. Unless told,
    `market` with `sd` or `covariance`, and otherwise `history`."""
    backtest: Backtest | None = None
    """Also bid on each of these days, and settle at the prices that came true."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.radius is not None and (self.searches or self.bid):
            raise ValueError(
                "`radius` is given, so there is none to search for. Remove it, or remove "
                "`target`, `windfall`, `bid` and `curve_targets`"
            )
        for strategy, key in (("robust", "target"), ("opportunistic", "windfall")):
            if self.bid == strategy and getattr(self, key) is None:
                raise ValueError(f"`bid: {strategy}` needs a `{key}`")
        if self.sd is not None and self.covariance is not None:
            raise ValueError("give `sd` or `covariance`, not both")
        if self.correlation and self.sd is None:
            raise ValueError("`correlation` needs `sd`")
        if self.shrinkage is not None and not self.estimates_covariance:
            raise ValueError("`shrinkage` is for a history. Remove it, or `sd` and `covariance`")
        if self.backtest and not self.estimates_forecast and self.history is None:
            raise ValueError(
                "the market's prices are the forecast here, so a `backtest` needs the prices that "
                "came true. Give them as `history`"
            )
        return self

    @property
    def searches(self) -> bool:
        """Whether any radius is to be found."""
        return self.target is not None or self.windfall is not None or bool(self.curve_targets)

    @property
    def strategy(self) -> Strategy:
        """The attitude behind the schedule in the results."""
        if self.bid is not None:
            return self.bid
        if self.target is not None or self.radius:
            return "robust"
        return "neutral" if self.windfall is None else "opportunistic"

    @property
    def estimates_covariance(self) -> bool:
        """Whether the covariance comes from the history."""
        return self.sd is None and self.covariance is None

    @property
    def estimates_forecast(self) -> bool:
        """Whether the forecast comes from the history."""
        return self.forecast == "history" if self.forecast else self.estimates_covariance
