"""The costs of being on, starting and stopping. The symbols and "KOW" are those of `dispatch`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Stage
from pevframe_plugins.resources.thermal.commitment import Status


def charge_commitment(
    stage: Stage, units: xr.Dataset, status: Status, scale: Any, startup_costs: pd.DataFrame
) -> None:
    """For each row of the table. Where its costs grow with it, `status` has the factor `scale`."""
    if units.no_load_cost_per_h.any():
        stage.cost("no_load", status.on * (units.no_load_cost_per_h * stage.hours))
    if units.shutdown_cost.any():
        stage.cost("shutdown", status.stops * units.shutdown_cost)
    if units.startup_cost.any() or startup_costs.cost.any():
        coldest = np.zeros(units.sizes["unit"])
        np.maximum.at(coldest, startup_costs.unit, startup_costs.cost)
        stage.cost(
            "startup", status.starts * (units.startup_cost + units.number.copy(data=coldest))
        )
    steps = startup_costs.assign(saving=startup_costs.groupby("unit").cost.diff())
    if (steps.saving > 0).any():
        _refund_warm_starts(stage, units, status, scale, steps[steps.saving > 0])


def _refund_warm_starts(
    stage: Stage, units: xr.Dataset, status: Status, scale: Any, steps: pd.DataFrame
) -> None:
    """Every start is charged as cold, and one that is matched to a recent stop gets a refund.

        f[t] + sum over n of x[n, t] <= v[t]        (KOW, eq. 59)
        sum over n of x[n, t + n] <= w[t]           (eq. 60)

    x[n, t] is `restart`, a start after n steps off, and its refund is the cold cost less its own
    (eq. 61). f is `first_start`, which is matched, at most once, to the stop before the first step.
    """
    index, elapsed = units.get_index("unit"), np.arange(len(stage.time))

    def saving(off_h: np.ndarray) -> np.ndarray:
        """The refund of a start after `off_h` hours off. The second axis of both is the unit."""
        total, unit = np.zeros(off_h.shape[::-1]), steps.unit.to_numpy()
        spared = off_h[:, unit] < steps.off_h.to_numpy() - 1e-6 * stage.hours
        np.add.at(total, unit, (spared * steps.saving.to_numpy()).T)
        return total.T

    off_at_first_h = -units.status_h.where(units.status_h < 0, -np.inf).values
    first_off_h = elapsed[:, None] * stage.hours + off_at_first_h
    first_saving = xr.DataArray(saving(first_off_h), [stage.time.index, index])
    first = stage.variable("first_start", index, where=first_saving > 0)
    stage.require("one_first_start", first.sum("time") <= scale)
    stage.cost("startup", first * -first_saving)

    savings = saving(np.repeat(elapsed[:, None] * stage.hours, len(index), axis=1))
    lags, positions = np.nonzero((savings > 0) & (elapsed[:, None] >= units.min_down_steps.values))
    names = index[positions]
    labels = [f"{name} after {lag} steps off" for name, lag in zip(names, lags, strict=True)]
    pauses = pd.Index(labels, dtype=object, name="pause")
    lag, unit = xr.DataArray(lags, [pauses]), xr.DataArray(names.to_numpy(), [pauses])
    fits = xr.DataArray(elapsed, [stage.time.index]) >= lag
    restart = stage.variable("restart", pauses, where=fits)
    refund = restart * lag.copy(data=savings[lags, positions])
    stage.cost("startup", -refund.sum_by(unit, index))
    restarts = restart.sum_by(unit, index)
    ended = stage.window_sum(restart, 1, -lag).sum_by(unit, index)
    pausing = units.number.copy(data=index.isin(names))
    warm = pausing | (first_saving > 0)
    stage.require("warm_start", first + restarts <= status.starts, warm)
    stage.require("warm_start_after_stop", ended <= status.stops, pausing)
