"""Margins that end a run of tangents which has stalled.

With many chargers each solution is another corner, at which the curvature of the power flow passes
the same limit by a little again. New tangents then keep back from the limit by that much.
"""

import numpy as np

_PATIENCE = 3
"""Rounds without progress that a point gets before it has a margin."""
_PROGRESS = 0.4
"""An excess that falls to this share of the last is making progress."""
_SMALL = 150.0
"""A greater excess, in tolerances, is no matter of curvature."""
_AFTER_LOOSENING = 10
"""Further rounds of patience, once margins have left the model no solution."""


class BackOff:
    """By point and kind of limit. Amounts are in the audit's tolerances."""

    def __init__(self, points: int, kinds: int) -> None:
        self.margin = np.zeros((points, kinds))
        self._last, self._stalls = np.full_like(self.margin, np.inf), np.zeros_like(self.margin)

    def record(self, excess: np.ndarray) -> None:
        """Take in the worst excess of the limits that have tangents already, or zero."""
        has_stalled = (excess > _PROGRESS * self._last) & (excess < _SMALL)
        self._stalls += has_stalled
        self.margin += np.where(has_stalled & (self._stalls >= _PATIENCE), excess, 0.0)
        self._last = np.where(excess > 0, excess, np.inf)

    def give_up(self) -> None:
        """Drop the margins."""
        self.margin[:], self._stalls[:] = 0.0, -_AFTER_LOOSENING
