"""What `robust` gets from the feeder, to prove a schedule safe under AC power flow."""

from functools import cached_property

import numpy as np
import xarray as xr

from pevframe import Solution
from pevframe_plugins.networks.feeder.envelope import MOST_LINES, STATE, StepLimits
from pevframe_plugins.networks.feeder.model import FeederModel


class AcLimits:
    """The limits of all steps at one schedule."""

    variables = tuple(f"feeder.{name}" for name in STATE)
    """Those of a worst case that make up each step's state."""

    def __init__(self, model: FeederModel, solution: Solution) -> None:
        self._model, self._solution = model, solution
        self.is_settled = model.is_settled
        """False if the feeder has just changed the model, so that a proof would be wasted."""

    def at(self, step: int) -> StepLimits | None:
        """One step's limits, unless the feeder is too large."""
        if len(self._model.network.line_index) > MOST_LINES:
            return None
        return StepLimits(self._model.data, self._capacitors[step, 1:])

    def keep_clear(self, clearances: dict[int, np.ndarray]) -> None:
        """Have the worst cases stay inside the limits by this many tolerances, by step."""
        time, network, limits = (
            self._solution.model.case.time.index,
            self._model.network,
            self.at(0),
        )
        assert limits is not None
        amounts = np.zeros((len(time), len(limits.unit)))
        amounts[list(clearances)] = np.array(list(clearances.values())) * limits.unit
        rated = network.line_index[np.isfinite(network.lines.rating_mva.values)]
        by_name = {}
        for name, places in limits.places.items():
            own = amounts[:, places].max(axis=1)
            if name.endswith("voltage"):
                own = np.pad(own, ((0, 0), (1, 0)))
                by_name[name] = xr.DataArray(own, [time, network.bus_index])
            elif name == "rating":
                by_name[name] = xr.DataArray(own, [time, rated])
            else:
                by_name[name] = xr.DataArray(own[:, 0], [time])
        self._model.keep_clear(self._solution, by_name)

    @cached_property
    def _capacitors(self) -> np.ndarray:
        return self._model.capacitor_mvar(self._solution).transpose("time", "bus").values
