"""What a schedule earns when prices move within the ellipsoid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_NOISE = 1e-7
"""A spread below this, or below this share of its terms, is the solver's rounding."""


def slack(profit: float) -> float:
    """How far two profits of this size may differ and still count as equal."""
    return 1e-7 + 1e-9 * abs(profit)


@dataclass(frozen=True, eq=False)
class Bid:
    """A schedule, reduced to what its profit at any prices depends on."""

    profit: float
    """At the forecast."""
    exposure: np.ndarray
    """The MWh bought in each step: what each unit of a rise in its price costs."""
    position: np.ndarray
    """The MW bought in each step of the schedule."""
    axes: np.ndarray
    """The ellipsoid's half-axes."""

    @cached_property
    def spread(self) -> float:
        """The profit that each unit of radius can take or add: the root in equation (5.27)."""
        spread = float(np.linalg.norm(self.axes @ self.exposure))
        terms = float(np.linalg.norm(self.axes * self.exposure))
        return spread if spread > _NOISE * max(1.0, terms) else 0.0

    @cached_property
    def harm(self) -> np.ndarray:
        """The change of prices at radius 1 that hurts most, equation (5.26)."""
        return self.axes.T @ (self.axes @ self.exposure) / (self.spread or math.inf)

    def robustness(self, target: float) -> float:
        """The largest radius at which `target` holds, (5.29). Negative if it never does."""
        margin = self.profit - target
        if abs(margin) <= slack(target):
            margin = 0.0
        if not self.spread:
            return math.inf if margin >= 0 else -math.inf
        return margin / self.spread

    def opportunity(self, windfall: float) -> float:
        """The smallest radius at which `windfall` is possible, (5.37)."""
        if windfall - self.profit <= slack(windfall):
            return 0.0
        return (windfall - self.profit) / self.spread if self.spread else math.inf

    def move(self, radius: float) -> np.ndarray:
        """The worst change of prices at `radius`, or the best at its negative."""
        return self.harm * radius if math.isfinite(radius) else np.zeros_like(self.harm)

    def earns(self, move: np.ndarray) -> float:
        """The profit if prices are `move` above the forecast."""
        return self.profit - float(move @ self.exposure)
