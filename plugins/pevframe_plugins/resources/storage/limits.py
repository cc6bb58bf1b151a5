"""The stores' limits in a stage: at the size that is decided, and while returning from outside."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pevframe import EnergyStore, Resource, Sizing, Stage, TimeAxis
from pevframe_plugins.resources.storage.data import in_step


@dataclass(frozen=True, eq=False)
class Sizes:
    """Power follows `power`. So does energy, except in the stores that `energy` sizes."""

    power: Sizing
    energy: Sizing

    @cached_property
    def is_sized(self) -> xr.DataArray:
        """Whether the study decides a store's power, its energy or both."""
        return self.power.is_sized | self.energy.is_sized

    def scaled_mwh(self, stage: Stage, limit: xr.DataArray) -> Any:
        """A limit on the level, at the size that is decided."""
        if not len(self.energy.rows):
            return stage.scaled(self.power, limit)
        apart = self.energy.is_sized
        with_power = stage.scaled(self.power, limit.where(~apart, 0.0))
        return stage.scaled(self.energy, limit.where(apart, 0.0)) + with_power

    def range_mwh(self, limit: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """The lowest and the highest that a limit on the level can be, over all allowed sizes."""
        if not self.is_sized.any():
            return limit, limit
        apart = self.energy.is_sized
        of_power, of_energy = (
            (each.min_size / each.nominal).where(each.is_sized, 1.0)
            for each in (self.power, self.energy)
        )
        smallest = (limit * xr.where(apart, of_energy, of_power)).fillna(limit)
        largest = xr.where(apart, self.energy.largest(limit), self.power.largest(limit))
        return np.minimum(smallest, largest), np.maximum(smallest, largest)


@dataclass(frozen=True, eq=False)
class Limits:
    """One stage's limits, as three views of the same stores."""

    at_end: EnergyStore
    """The limits on each step's power, and on the level at its end."""
    at_start: EnergyStore
    """The same, with the limits on the level at its start."""
    lowest_mwh: xr.DataArray
    """No allowed size lets the level at the end of a step be lower than this."""
    highest_mwh: xr.DataArray
    """Nor higher than this."""
    is_outside: xr.DataArray
    """Where a store that started outside its limits is not back by the end of the step."""


def as_built(stage: Stage, stores: xr.Dataset, sizes: Sizes, resource: Resource) -> Limits:
    """The limits in this stage.

    A worst case must be back inside them when the schedule is. Until then it keeps the schedule's
    full power, and its level follows its own inflow.
    """
    inflow = stores.inflow_mw
    if stage.weights is not None:
        varied = stage.input("inflow_mw")
        inflow = varied if isinstance(varied, xr.DataArray) else inflow
    nominal = returning(stage.time, stores, sizes, resource, inflow)
    too_low, too_high = nominal.min_level < stores.min_mwh, nominal.max_level > stores.energy_mwh
    if stage.is_worst_case and (too_low | too_high).any():
        nominal = replace(
            nominal,
            min_level=nominal.min_level.where(~too_low, stores.start_mwh.clip(max=0)),
            max_level=nominal.max_level.where(~too_high, stores.start_mwh),
        )
    at_end = replace(
        nominal,
        min_level=sizes.scaled_mwh(stage, nominal.min_level),
        max_level=sizes.scaled_mwh(stage, nominal.max_level),
        charge_mw=stage.scaled(sizes.power, stores.charge_mw),
        discharge_mw=stage.scaled(sizes.power, stores.power_mw),
    )
    differs_at_start = stage.awards(resource).by_product and (
        sizes.is_sized.any() or "time" in (*nominal.min_level.dims, *nominal.max_level.dims)
    )
    return Limits(
        at_end,
        _at_start(stage, stores, sizes, nominal, at_end) if differs_at_start else at_end,
        sizes.range_mwh(nominal.min_level)[0],
        sizes.range_mwh(nominal.max_level)[1],
        too_low | too_high,
    )


def returning(
    time: TimeAxis, stores: xr.Dataset, sizes: Sizes, resource: Resource, inflow: xr.DataArray
) -> EnergyStore:
    """The nominal limits, eased for a store that starts outside them. A sized one is not eased."""
    store = EnergyStore(
        resource,
        min_level=stores.min_mwh,
        max_level=stores.energy_mwh,
        charge_mw=stores.charge_mw,
        discharge_mw=stores.power_mw,
        charge_efficiency=stores.charge_efficiency,
        discharge_efficiency=stores.discharge_efficiency,
        kept=stores.kept,
        initial=stores.start_mwh.where(~sizes.is_sized),
    )
    return store.recovering(
        time,
        inflow_mw=inflow,
        spill_mw=inflow.clip(min=0) * stores.spills,
        limits_at_start=(stores.min_before_mwh, stores.max_before_mwh),
    )


def _at_start(
    stage: Stage, stores: xr.Dataset, sizes: Sizes, nominal: EnergyStore, at_end: EnergyStore
) -> EnergyStore:
    """A step starts within the limits of the one before.

    A given first level may lie outside them. It then is its own limit, and backs no reserve in
    that direction. That is also the safe choice where the size decides whether it lies outside.
    """
    start, awards = stores.start_mwh, stage.awards(nominal.resource)
    lowest_min, highest_min = sizes.range_mwh(stores.min_before_mwh)
    lowest_max, highest_max = sizes.range_mwh(stores.max_before_mwh)
    # A sized store that must end with its first level is large enough to start with it.
    must_fit = (stores.end_mwh >= start) & (in_step(stores.energy_mwh, -1) <= stores.max_before_mwh)
    below, above = start < highest_min, (start > lowest_max) & ~(must_fit & sizes.is_sized)
    for mwh, cautious in (
        (awards.up_mwh, below & (start > lowest_min)),
        (awards.down_mwh, above & (start < highest_max)),
    ):
        if (cautious & stores.offers_reserve).any() and not mwh.is_constant:
            stage.model.restrict(
                "no lasting reserve in the first step towards a limit that a sized store's "
                "initial_mwh may lie beyond"
            )
    is_first = xr.DataArray(np.arange(len(stage.time)) == 0, [stage.time.index])

    def shifted(limit: xr.DataArray, before: xr.DataArray, outside: xr.DataArray) -> Any:
        earlier = limit.shift(time=1) if "time" in limit.dims else limit
        scaled = sizes.scaled_mwh(stage, xr.where(is_first, before, earlier))
        return scaled.where(~(is_first & outside), start.fillna(0.0))

    return replace(
        at_end,
        min_level=shifted(nominal.min_level, stores.min_before_mwh, below),
        max_level=shifted(nominal.max_level, stores.max_before_mwh, above),
    )


def changing(store: EnergyStore, stores: xr.Dataset) -> EnergyStore:
    """Only the limits that change over the study. A call that outlasts its step must fit those."""
    varies = stores.varies
    return replace(
        store,
        min_level=store.min_level.where(varies.sel(limit="min_mwh", drop=True), -np.inf),
        max_level=store.max_level.where(varies.sel(limit="energy_mwh", drop=True), np.inf),
        charge_mw=store.charge_mw.where(varies.sel(limit="charge_mw", drop=True), np.inf),
        discharge_mw=store.discharge_mw.where(varies.sel(limit="power_mw", drop=True), np.inf),
    )
