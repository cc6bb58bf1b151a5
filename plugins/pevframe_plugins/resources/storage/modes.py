"""The binaries that say whether a store charges or discharges, where it needs any.

c is the charging and d the discharging, in MW. C and P are `charge_mw` and `power_mw`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pevframe import EnergyStore, Expression, Sizing, Solution, Stage
from pevframe_plugins.resources.storage.limits import Limits, Sizes

_BURNT_MW = 1e-7
_PIECEMEAL_ROUNDS = 2
_HEADROOM = 10
"""A store without any bound is guarded up to this many times the most that it has moved."""
_WAYS = {
    "charge": ("min_charge_mw", "charge_mw"),
    "discharge": ("min_discharge_mw", "power_mw"),
}


def has_least_rate(stores: xr.Dataset) -> xr.DataArray:
    """Whether a store has a least rate in either way."""
    return (stores.min_charge_mw > 0) | (stores.min_discharge_mw > 0)


def keep_least_rates(stage: Stage, stores: xr.Dataset, sizing: Sizing) -> None:
    """A store with a least rate has a binary u for each way (textbook).

        u_c * min_charge_mw <= c <= u_c * C,    u_d * min_discharge_mw <= d <= u_d * P
        u_c + u_d <= 1,  unless it is `simultaneous`

    In a sized store, u in the first line is u * S / nominal, by McCormick's exact envelope.
    """
    needed, index = has_least_rate(stores), stores.get_index("store")
    if not needed.any():
        return
    for way, (least, most) in _WAYS.items():
        is_on = stage.variable(f"{way}_on", index, upper=1, integer=True, where=needed)
        if (sized := needed & sizing.is_sized).any():
            ones = xr.ones_like(sizing.nominal)
            scale, largest = stage.scaled(sizing, ones), sizing.largest(ones).where(sized, 0.0)
            running = stage.variable(f"{way}_scale", index, upper=scale, where=sized)
            stage.require(f"{way}_scale_if_off", running <= is_on * largest, sized)
            stage.require(f"{way}_scale_if_on", running >= scale - (1 - is_on) * largest, sized)
        running = _running(stage, way, stores, sizing)
        stage.require(f"least_{way}", stage[way] >= running * stores[least], needed)
        stage.require(f"most_{way}", stage[way] <= running * stores[most].where(needed, 0), needed)
    both = stage["charge_on"] + stage["discharge_on"]
    stage.require("one_way", both <= 1, needed & ~stores.simultaneous)


def within_modes(
    stage: Stage, stores: xr.Dataset, sizing: Sizing, store: EnergyStore
) -> EnergyStore:
    """Reserve and worst cases move a store that has least rates only within the range of its mode.

    u_d * min_discharge_mw - u_c * C <= d - c <= u_d * P - u_c * min_charge_mw
    """
    needed = has_least_rate(stores)
    if not needed.any():
        return store
    charging, discharging = (_running(stage, way, stores, sizing) for way in _WAYS)
    most_fed = discharging * stores.power_mw.where(needed, 0) - charging * stores.min_charge_mw
    most_drawn = charging * stores.charge_mw.where(needed, 0)
    most_drawn -= discharging * stores.min_discharge_mw
    return replace(
        store,
        discharge_mw=most_fed.where(needed, store.discharge_mw),
        charge_mw=most_drawn.where(needed, store.charge_mw),
    )


def _running(stage: Stage, way: str, stores: xr.Dataset, sizing: Sizing) -> Expression:
    """The share of its nominal size with which a store works in one way: 0 while it does not."""
    is_on = stage[f"{way}_on"]
    if (has_least_rate(stores) & sizing.is_sized).any():
        return is_on.where(~sizing.is_sized) + stage[f"{way}_scale"]
    return is_on


def could_burn(stores: xr.Dataset) -> xr.DataArray:
    """Where charging and discharging at once could pay, and is neither allowed nor ruled out."""
    is_lossy = stores.charge_efficiency * stores.discharge_efficiency < 1
    is_paid = stores.cost_per_mwh + stores.charge_cost_per_mwh < 0
    return (is_lossy | is_paid) & ~stores.simultaneous & ~has_least_rate(stores)


def greatest_rates(
    stage: Stage, stores: xr.Dataset, sizes: Sizes, limits: Limits, inflow: Any
) -> dict[str, xr.DataArray]:
    """For each way, a bound that cuts off no answer of a store that works one way at a time.

    That is its power at the largest size. Without one, no step can cross more than the level's
    whole range, with what the inflow adds or takes. It is infinite if that has no bound either.
    """
    rates = {way: sizes.power.largest(stores[most]) for way, (_, most) in _WAYS.items()}
    if all(np.isfinite(each).all() for each in rates.values()):
        return rates
    low, _, high = stage.expression(inflow).span()
    lowest = np.minimum(limits.lowest_mwh, sizes.range_mwh(stores.min_before_mwh)[0])
    highest = np.maximum(limits.highest_mwh, sizes.range_mwh(stores.max_before_mwh)[1])
    lowest, highest = np.fmin(lowest, stores.start_mwh), np.fmax(highest, stores.start_mwh)
    if "time" in lowest.dims or "time" in highest.dims:
        lowest, highest = xr.broadcast(lowest, highest)
        lowest, highest = lowest.min("time"), highest.max("time")
    across_mw = (highest - lowest.clip(max=0)) / stage.hours
    crossing = {
        "charge": ((across_mw - low.clip(max=0)) / stores.charge_efficiency).fillna(np.inf),
        "discharge": (across_mw + high.clip(min=0)) * stores.discharge_efficiency,
    }
    return {way: xr.where(np.isfinite(rate), rate, crossing[way]) for way, rate in rates.items()}


@dataclass(eq=False)
class Complementarity:
    """One stage's charging and discharging, and where a binary keeps them apart."""

    stage: Stage
    could_burn: xr.DataArray
    greatest_mw: dict[str, xr.DataArray]
    charge: Expression
    discharge: Expression
    guarded: np.ndarray | np.bool_ = np.False_
    rounds: int = 0

    def forbid_burning(self, solution: Solution) -> None:
        """Give a binary u to each step in which a store gains by working both ways at once.

            c <= u * C,    d <= (1 - u) * P,    with the bounds of `greatest_rates`

        Most studies never do, and stay linear. If the burning keeps moving to other steps, every
        step of that store gets one.
        """
        if not self.could_burn.any():
            return
        charge, discharge = solution.value(self.charge), solution.value(self.discharge)
        unguarded = self.could_burn.broadcast_like(charge).values & ~self.guarded
        burns = (np.minimum(charge.values, discharge.values) > _BURNT_MW) & unguarded
        if not burns.any():
            return
        if self.rounds >= _PIECEMEAL_ROUNDS:  # stores are the last dimension
            burns = burns.reshape(-1, burns.shape[-1]).any(axis=0) & unguarded
        stage, new = self.stage, charge.copy(data=burns)
        most_drawn, most_fed = self._bounds(new, np.maximum(charge, discharge))
        index = charge.get_index("store")
        charging = stage.variable("charging", index, upper=1, integer=True, where=new)
        stage.require("only_charging", self.charge <= charging * most_drawn, new)
        stage.require("only_discharging", self.discharge <= (1 - charging) * most_fed, new)
        self.guarded, self.rounds = burns | self.guarded, self.rounds + 1

    def _bounds(self, new: xr.DataArray, moved: xr.DataArray) -> list[xr.DataArray]:
        """The bound on each way. Where the study gives none, the run says that one was assumed."""
        bounds, steps = list(self.greatest_mw.values()), [d for d in new.dims if d != "store"]
        endless = (new & np.isinf(bounds[0] + bounds[1])).any(steps)
        for name in endless["store"].values[endless.values]:
            self.stage.model.restrict(
                f"store '{name}' held, where it would burn energy, to {_HEADROOM} times the most "
                "that it had moved, for want of a max_size or a finite power"
            )
        assumed = _HEADROOM * moved.max(steps)
        return [xr.where(np.isfinite(each), each, assumed) for each in bounds]
