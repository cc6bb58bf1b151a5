"""What `robust` gets from the feeder, to prove a schedule safe under AC power flow."""

import numpy as np

from pevframe import Solution
from pevframe_plugins.networks.feeder.balanced.envelope import MOST_LINES, STATE, StepLimits
from pevframe_plugins.networks.feeder.balanced.model import FeederModel


class AcLimits:
    """The limits of all steps, with the capacitors as one solution has them."""

    variables = STATE
    """Those of a worst case that make up each step's state."""
    local_rows: tuple[str, ...] = ()
    has_bounds = True

    def __init__(self, model: FeederModel, solution: Solution) -> None:
        self._model, self._solution = model, solution
        self._capacitor_steps = solution.value(model.capacitor_steps)
        self._last: tuple[np.ndarray, StepLimits] | None = None
        """Limits differ only by the capacitors' steps, which the next step often shares."""
        self.is_settled = model.is_settled
        """False if the feeder has just changed the model, so that a proof would be wasted."""

    def at(self, step: int) -> StepLimits | None:
        """One step's limits, unless the feeder is too large."""
        if len(self._model.data.network.line_index) > MOST_LINES:
            return None
        banks = self._capacitor_steps.isel(time=step)
        if self._last is None or not np.array_equal(banks, self._last[0]):
            self._last = banks.values, StepLimits(self._model.data, banks)
        return self._last[1]

    def keep_clear(self, clearances: dict[int, np.ndarray]) -> None:
        """Have the worst cases stay inside the limits by this many tolerances, by step."""
        limits = self.at(0)
        assert limits is not None
        tolerances = np.zeros((self._capacitor_steps.sizes["time"], len(limits.tolerance)))
        tolerances[list(clearances)] = list(clearances.values())
        by_name = {
            name: tolerances[:, limits.places[name]].max(axis=1) * limit.tolerance
            for name, limit in self._model.data.limits.items()
        }
        self._model.keep_clear(self._solution, by_name)
