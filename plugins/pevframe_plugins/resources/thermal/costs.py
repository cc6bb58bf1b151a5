"""The costs of being on, starting and stopping. The symbols and "KOW" are those of `dispatch`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.resources.thermal.commitment import Status


def charge_commitment(
    stage: Stage, units: xr.Dataset, status: Status, scale: Any, startup_costs: pd.DataFrame
) -> Expression | None:
    """For each row of the table. Where its costs grow with it, `status` has the factor `scale`.

    Returns the fuel that warm starts save on cold ones, if they save any.
    """
    if units.no_load_cost_per_h.any():
        stage.cost("no_load", status.on * (units.no_load_cost_per_h * stage.hours))
    if units.shutdown_cost.any():
        stage.cost("shutdown", status.stops * units.shutdown_cost)
    if units.startup_cost.any() or startup_costs.cost.any():
        cold = units.startup_cost + coldest(units, startup_costs, "cost")
        stage.cost("startup", status.starts * cold)
    savings = startup_costs.groupby("unit")[["cost", "fuel"]].diff()
    if not (is_colder := (savings > 0).any(axis=1)).any():
        return None
    steps = startup_costs.assign(**savings)[is_colder]
    return _refund_warm_starts(stage, units, status, scale, steps)


def coldest(units: xr.Dataset, startup_costs: pd.DataFrame, column: str) -> xr.DataArray:
    """The `cost` or the `fuel` of each row's coldest start."""
    most = np.zeros(units.sizes["unit"])
    np.maximum.at(most, startup_costs.unit, startup_costs[column])
    return units.number.copy(data=most)


def _refund_warm_starts(
    stage: Stage, units: xr.Dataset, status: Status, scale: Any, steps: pd.DataFrame
) -> Expression | None:
    """Every start is charged as cold, and one that is matched to a recent stop gets a refund.

        f[t] + sum over n of x[n, t] <= v[t]        (KOW, eq. 59)
        sum over n of x[n, t + n] <= w[t]           (eq. 60)

    x[n, t] is `restart`, a start after n steps off, and its refund is the cold cost less its own
    (eq. 61). f is `first_start`, which is matched, at most once, to the stop before the first step.
    `steps` has the cost and the fuel that each time off adds. Returns the fuel saved, if any.
    """
    index, elapsed = units.get_index("unit"), np.arange(len(stage.time))

    def saving(off_h: np.ndarray, column: str) -> np.ndarray:
        """What a start after `off_h` hours off saves. The second axis of both is the unit."""
        total, unit = np.zeros(off_h.shape[::-1]), steps.unit.to_numpy()
        spared = off_h[:, unit] < steps.off_h.to_numpy() - 1e-6 * stage.hours
        np.add.at(total, unit, (spared * steps[column].to_numpy()).T)
        return total.T

    off_at_first_h = -units.status_h.where(units.status_h < 0, -np.inf).values
    first_off_h = elapsed[:, None] * stage.hours + off_at_first_h
    first_saving, first_fuel = (
        xr.DataArray(saving(first_off_h, column), [stage.time.index, index])
        for column in ("cost", "fuel")
    )
    may_be_first = first_saving + first_fuel > 0
    first = stage.variable("first_start", index, where=may_be_first)
    stage.require("one_first_start", first.sum("time") <= scale)
    stage.cost("startup", first * -first_saving)

    off_h = np.repeat(elapsed[:, None] * stage.hours, len(index), axis=1)
    savings, fuel = saving(off_h, "cost"), saving(off_h, "fuel")
    is_warm = (savings + fuel > 0) & (elapsed[:, None] >= units.min_down_steps.values)
    lags, positions = np.nonzero(is_warm)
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
    warm = pausing | may_be_first
    stage.require("warm_start", first + restarts <= status.starts, warm)
    stage.require("warm_start_after_stop", ended <= status.stops, pausing)
    if not steps.fuel.any():
        return None
    return first * first_fuel + (restart * lag.copy(data=fuel[lags, positions])).sum_by(unit, index)
