"""Plants that feed one another, and the water that is under way between them (textbook).

Water that a plant releases, through its turbines or past them, reaches the plant `downstream`
after `delay_h`. With r the release, and a delay of k whole steps and a share f of one more:

    arriving[t] = sum of downstream_ratio * ((1 - f) * r[t-k] + f * r[t-k-1]) over the plants above
"""

from typing import Any

import numpy as np
import xarray as xr

from pevframe import Case, Expression, Stage
from pevframe_plugins.resources.hydro.data import greatest


class Cascade:
    """The rivers of a study. Arrays have the plants as their last dimension."""

    def __init__(self, case: Case, plants: xr.Dataset) -> None:
        self._names = names = plants.get_index("hydro")
        self.feeds = plants.downstream != ""
        """Whether a plant has one below it."""
        self.is_fed = xr.DataArray(names.isin(plants.downstream.values), [names])
        """Whether a plant has any above it."""
        self.ratio = plants.downstream_ratio.values * self.feeds.values
        """`downstream_ratio`, or 0 at the end of a river."""
        below = names.get_indexer(plants.downstream.values)
        self.below = np.where(self.feeds, below, np.arange(len(names)))
        """The position of the plant below, or its own at the end of a river."""
        delay = np.minimum(plants.delay_h.values / case.time.hours, len(case.horizon)).round(9)
        self._steps, self._share = delay.astype(int), delay % 1
        before = np.tile(plants.initial_release_mw.values, (self._steps.max() + 1, 1))
        self.earlier_mw = case.carried["released_mw"] if case.carried else before
        """The releases in the steps just before this model's, the oldest first."""

    @property
    def length(self) -> int:
        """The most plants that any water passes after its first."""
        length, reached = 0, np.flatnonzero(self.feeds)
        while len(reached):
            below = np.unique(self.below[reached])
            length, reached = length + 1, below[self.feeds.values[below]]
        return length

    def arriving(self, stage: Stage, released: Expression) -> Expression:
        """The MW that reach each plant from those above, in its own measure of water."""
        if not self.feeds.any():
            return stage.expression(0.0)
        steps, share = (xr.DataArray(each, [self._names]) for each in (self._steps, self._share))
        sooner, later = (stage.window_sum(released, 1, skip=steps + more) for more in (0, 1))
        under_way = self.delayed(np.zeros((len(stage.time), len(self._names))))
        earlier = xr.DataArray(under_way, [stage.time.index, self._names])
        return self.passed_down(sooner * (1 - share) + later * share + earlier)

    def passed_down(self, amount: Expression) -> Expression:
        """For each plant, the sum of an amount of water over the plants just above it."""
        ratio = xr.DataArray(self.ratio, [self._names])
        return (amount * ratio).sum_by(ratio.copy(data=self._names[self.below]), self._names)

    def delayed(self, released: np.ndarray) -> np.ndarray:
        """Known releases by step and plant, at the steps in which they arrive below."""
        whole, plants = np.vstack([self.earlier_mw, released]), np.arange(len(self._names))
        sent = np.arange(len(self.earlier_mw), len(whole))[:, None] - self._steps
        return (1 - self._share) * whole[sent, plants] + self._share * whole[sent - 1, plants]

    def gathered(self, amount: np.ndarray) -> np.ndarray:
        """`passed_down`, for known amounts."""
        total = np.zeros(amount.shape)
        np.add.at(total.T, self.below, (amount * self.ratio).T)
        return total

    def most_arriving(self, plants: xr.Dataset, inflow: Any, hours: float) -> xr.DataArray:
        """A bound on `arriving`: all plants above let go of all their water in one step."""
        stored = np.fmax(
            np.maximum(greatest(plants.storage_mwh), plants.max_before_mwh), plants.start_mwh
        )
        flowing = inflow.clip(min=0).max([dim for dim in inflow.dims if dim != "hydro"])
        own = (stored / hours + flowing + greatest(plants.pump_mw) * plants.number).values
        most = np.zeros(len(own))
        for _ in range(self.length):
            most = self.gathered(np.maximum(own + most, self.earlier_mw.max(axis=0)))
        return xr.DataArray(most, [self._names])

    def advanced(self, released: np.ndarray) -> np.ndarray:
        """`earlier_mw` for the model that follows these steps."""
        return np.vstack([self.earlier_mw, released])[-len(self.earlier_mw) :]
