"""One step's limits, each measured from the ceiling that further power may take it to."""

from typing import Any

import numpy as np

POINTS_AT_ONCE = 48
_AT_LIMIT = -0.01
_LEEWAY = 0.5
"""In tolerances, how much worse a limit may get that the schedule has reached. With none, the
slightest influence on it would leave a bus nothing."""
_CONTROL_MARGIN = 5.0
"""What is kept in hand with regulators, or half of what is left if that is less. `Headroom` has
them all at one edge of their bands, and some at each edge can be a little worse."""


class StepLimits:
    """The feeder's `Headroom` at one power factor. All amounts are in the feeder's tolerances."""

    def __init__(self, headroom: Any, mvar_per_mw: float, *, has_controls: bool) -> None:
        self._headroom, self._mvar_per_mw = headroom, mvar_per_mw
        limits, nothing = headroom.limits, np.zeros((1, 1))
        self.names: np.ndarray = (limits["kind"] + " " + limits["element"]).to_numpy(object)
        self.groups: np.ndarray = limits["group"].to_numpy()
        self.scheduled: np.ndarray = headroom.excess(np.zeros(1, int), nothing, nothing)[0]
        """Each limit's excess with nothing added."""
        below = np.maximum(-_CONTROL_MARGIN * has_controls, self.scheduled / 2)
        self._ceiling = np.where(self.scheduled < _AT_LIMIT, below, self.scheduled + _LEEWAY)
        self.room: np.ndarray = self._ceiling - self.scheduled
        """What is left of each limit with nothing added. It is above zero."""

    def overshoot(self, buses: np.ndarray, mw: np.ndarray) -> np.ndarray:
        """By point and limit, how far the ceiling is passed. NaN where the voltage collapses."""
        return self._headroom.excess(buses, mw, mw * self._mvar_per_mw) - self._ceiling

    def slopes(self, buses: np.ndarray, mw: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """At one point, by limit and bus, what a further MW adds to the overshoot."""
        by_mw, by_mvar = self._headroom.slopes(buses, mw, mw * self._mvar_per_mw, limits)
        return by_mw + by_mvar * self._mvar_per_mw
