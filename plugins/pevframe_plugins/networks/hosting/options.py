"""The settings of `hosting`."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from pevframe import Options

PERCENT_PER_TOLERANCE = 0.02
"""The feeder counts an excess in tolerances, each this percentage of a voltage or a rating."""
MAX_MW, COLLAPSE = "max_mw", "voltage_collapse"
"""What the tables name where none of the feeder's limits binds."""
CONTROLS = "feeder.controls_settled"
"""The table that a feeder has if regulators or capacitors can follow their own controls."""


class VehicleSearch(Options):
    """The search for the number of vehicles that fit."""

    precision: float = Field(0.02, ge=0, le=1)
    """It ends once a count that fails is within this share of one that fits, or is the next."""
    draws: int = Field(1, ge=1, le=100)
    """In how many draws of the fleet, with consecutive seeds, a count must fit."""
    max_vehicles: int = Field(100_000, ge=1, le=5_000_000)
    """The greatest value of the fleet's `vehicles` that is tried."""


def _true_is_defaults(value: Any) -> Any:
    return {} if value is True else None if value is False else value


def _one_is_a_list(value: Any) -> Any:
    is_one = isinstance(value, str | int | float) and value not in ("loaded", "all")
    return [value] if is_one else value


class HostingOptions(Options):
    """Where further power is drawn or fed in, and how it is shared."""

    buses: Annotated[list[str] | Literal["loaded", "all"], BeforeValidator(_one_is_a_list)] = (
        "loaded"
    )
    """A list of the feeder's buses, `loaded` for those with load, or `all` but the substation. On
    three phases a name may give its phases, as in `671.1`."""
    direction: Literal["load", "generation", "both"] = "load"
    """What is added. With `both`, the allocation is an operating envelope: every bus may be
    anywhere between its export and its import limit at once."""
    allocation: Literal["fair", "total", "none"] = "fair"
    """What the buses can take together. `fair` raises all by the same MW, each until a limit stops
    it. `total` gives the greatest sum. `none` leaves it out."""
    power_factor: float = Field(1.0, ge=-1, le=1)
    """Of what is added. Reactive power flows the way of active power, or against it if the factor
    is negative."""
    max_mw: float = Field(100.0, gt=0)
    """The most that one bus is given, in MW, also where no limit binds."""
    vehicles: Annotated[VehicleSearch | None, BeforeValidator(_true_is_defaults)] = None
    """`true` or its settings: also find how many vehicles of the study's `fleet` fit, uncontrolled
    and smart. Each count that is tried takes a solve."""
    seed: int = Field(0, ge=0)
    """Seed of the entries and the points that the audit samples."""

    @field_validator("buses")
    @classmethod
    def _names_each_once(cls, buses: Any) -> Any:
        if not buses:
            raise ValueError("name at least one bus, or leave it out for those with load")
        if isinstance(buses, list) and len(set(buses)) < len(buses):
            twice = next(bus for bus in buses if buses.count(bus) > 1)
            raise ValueError(f"bus '{twice}' is listed twice. Remove one")
        return buses

    @field_validator("power_factor")
    @classmethod
    def _is_usable(cls, factor: float) -> float:
        if abs(factor) < 0.1:
            raise ValueError("it must be at least 0.1 in size")
        return factor

    @property
    def mvar_per_mw(self) -> float:
        """The reactive power that goes with each MW."""
        return math.sqrt(1 - self.power_factor**2) / self.power_factor

    @property
    def signs(self) -> dict[str, int]:
        """By the ending of its tables' names, each direction's sign as power that is drawn."""
        load, generation = {"": 1}, {"_generation": -1}
        return {"load": load, "generation": generation, "both": load | generation}[self.direction]
