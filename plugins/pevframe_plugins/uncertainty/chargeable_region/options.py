"""The settings of `chargeable_region` in a study file."""

from pydantic import Field

from pevframe import Options


class RegionOptions(Options):
    """Caps on charging, by node and step."""

    compensation: float = Field(100.0, gt=0)
    """Paid for each MWh of charging that waits, for each hour that it waits."""
    confidence: float = Field(0.99, ge=0.5, le=1)
    """The caps are safe while all nodes together draw no more than this quantile of their demand,
    plus the expected queue. With 1 they are safe even if every node draws its cap at once, as is
    always required if some vehicles are steered."""
    samples: int = Field(4000, ge=1, le=100_000)
    """How many days of charging demand are drawn from the fleet."""
    seed: int = Field(0, ge=0)
    """Seed of those draws."""
