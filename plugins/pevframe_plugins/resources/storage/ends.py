"""The levels at which the stores start and end, in a whole study or in one of its windows."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case
from pevframe_plugins.resources.storage.data import in_step
from pevframe_plugins.resources.storage.limits import Sizes

_LIMITS = ("power_mw", "charge_mw", "min_mwh", "energy_mwh")
_ROUNDING_MWH = 1e-5


def with_ends(case: Case, stores: xr.Dataset, whole: xr.Dataset, sizes: Sizes) -> xr.Dataset:
    """Add the columns that depend on this model's steps. `whole` has those of the whole study.

    | column | meaning |
    |---|---|
    | kept | the share of the level that survives a step |
    | start_mwh, first_mwh | the level before this model, and before the study; NaN if free |
    | min_before_mwh, max_before_mwh | the nominal limits on `start_mwh` |
    | end_mwh | the least last level, or the exact one of a `cyclic` store whose start is settled |
    | max_end_mwh | the greatest last level |
    | least_scale | before the last window, the share of the nominal energy that later levels need |
    | varies | for each `limit`, whether it changes over the study |
    """
    steps_done = (case.time.start - case.horizon.start) // case.time.step
    cyclic = stores.initial_mwh.isnull()
    least, most = (
        in_step(limit, steps_done - 1).where(cyclic | (steps_done > 0), in_step(limit, 0))
        for limit in (whole.min_mwh, whole.energy_mwh)
    )
    start = first = stores.initial_mwh
    if case.carried is not None:
        start, first = case.carried["level_mwh"], case.carried["first_mwh"]
        inside = start.clip(least, most)
        start = inside.where((abs(inside - start) < _ROUNDING_MWH) & ~sizes.is_sized, start)
    elif case.time.end < case.horizon.end:  # a cycle starts where the study is told to end
        start = first = first.fillna(in_step(whole.level_mwh, -1))
    stores = stores.assign(
        kept=(1 - stores.loss_per_h) ** case.time.hours,
        cyclic=cyclic,
        start_mwh=start,
        first_mwh=first,
        min_before_mwh=least,
        max_before_mwh=most,
        end_mwh=first.where(cyclic).fillna(_final_level(whole, sizes)),
        max_end_mwh=stores.max_final_mwh,
        varies=_varies(whole),
    )
    if case.time.end == case.horizon.end:
        return stores
    stores["least_scale"] = _scale_for_levels(whole, stores.end_mwh).where(sizes.is_sized, 0.0)
    rest = _Reach.of(whole, sizes, len(case.horizon), case.time.hours)
    return _aimed(stores, sizes, rest, slice(steps_done, steps_done + len(case.time)))


def _final_level(whole: xr.Dataset, sizes: Sizes) -> xr.DataArray:
    """`final_mwh`, or else as much of the first level as the study's last step leaves room for."""
    room = np.minimum(sizes.range_mwh(in_step(whole.energy_mwh, -1))[1], whole.max_final_mwh)
    restored = np.minimum(whole.initial_mwh, room).where(in_step(whole.level_mwh, -1).isnull())
    return whole.final_mwh.fillna(restored).fillna(-np.inf)


def _scale_for_levels(whole: xr.Dataset, final: xr.DataArray) -> xr.DataArray:
    room = whole.energy_mwh.where(whole.energy_mwh > 0)
    fixed = (whole.level_mwh / room).fillna(0.0)
    return np.fmax(fixed.max("time") if "time" in fixed.dims else fixed, final / in_step(room, -1))


def _varies(whole: xr.Dataset) -> xr.DataArray:
    stores = whole.get_index("store")
    by_step = (np.atleast_2d(whole[name].transpose(..., "store").values) for name in _LIMITS)
    varies = [(each != each[0]).any(axis=0) for each in by_step]
    return xr.DataArray(varies, [pd.Index(_LIMITS, dtype=object, name="limit"), stores])


@dataclass(frozen=True)
class _Reach:
    """By step and store, the loosest limits that any allowed size gives, in MWh."""

    floor: np.ndarray
    ceiling: np.ndarray
    most_gain: np.ndarray
    least_gain: np.ndarray
    kept: np.ndarray

    @classmethod
    def of(cls, stores: xr.Dataset, sizes: Sizes, steps: int, hours: float) -> "_Reach":
        charge, discharge = (sizes.power.largest(stores[c]) for c in ("charge_mw", "power_mw"))
        unspilled = stores.inflow_mw - stores.inflow_mw.clip(min=0) * stores.spills
        columns = (
            stores.level_mwh.fillna(sizes.range_mwh(stores.min_mwh)[0]),
            stores.level_mwh.fillna(sizes.range_mwh(stores.energy_mwh)[1]),
            (stores.inflow_mw + (charge * stores.charge_efficiency).fillna(0.0)) * hours,
            (unspilled - discharge / stores.discharge_efficiency) * hours,
            (1 - stores.loss_per_h) ** hours,
        )
        shape = steps, stores.sizes["store"]
        return cls(*(np.broadcast_to(c.transpose(..., "store").values, shape) for c in columns))

    def during(self, steps: slice) -> "_Reach":
        return _Reach(*(getattr(self, each.name)[steps] for each in fields(self)))

    def forward(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The range of last levels that a first level between `low` and `high` can reach."""
        for step, kept in enumerate(self.kept):  # each range follows from the one before
            low, high = low * kept + self.least_gain[step], high * kept + self.most_gain[step]
            low, high = np.clip([self.floor[step], self.ceiling[step]], low, high)
        return low, high

    def backward(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The range of first levels that can keep every limit and end between these two."""
        left = self.kept.cumprod(axis=0).clip(min=1e-12)
        most, least = ((gain / left).cumsum(axis=0) for gain in (self.most_gain, self.least_gain))
        lowest = np.maximum((self.floor / left - most).max(axis=0), low / left[-1] - most[-1])
        highest = np.minimum((self.ceiling / left - least).min(axis=0), high / left[-1] - least[-1])
        return lowest, highest


def _aimed(stores: xr.Dataset, sizes: Sizes, study: _Reach, window: slice) -> xr.Dataset:
    """A window must not empty a store, or strand a later limit, just because it sees no further.

    It aims for the lesser of the study's first and final levels. It departs from that as far as
    the later steps need, and is never asked for a level that it cannot reach.
    """
    final, first = stores.end_mwh.values, stores.first_mwh.values
    is_settled = stores.cyclic.values & ~np.isnan(first)
    later = study.during(slice(window.stop, None))
    lowest, highest = later.backward(final, np.where(is_settled, first, stores.max_end_mwh.values))
    reachable = study.during(window).forward(
        stores.start_mwh.fillna(sizes.range_mwh(stores.min_before_mwh)[0]).values,
        stores.start_mwh.fillna(sizes.range_mwh(stores.max_before_mwh)[1]).values,
    )
    if (is_open := np.isnan(first)).any():  # this window's last level is to be the study's too
        least_last, most_last = later.forward(*reachable)
        lowest = np.where(is_open, np.maximum(lowest, least_last), lowest)
        most_last = np.minimum(most_last, stores.max_end_mwh.values)
        highest = np.where(is_open, np.minimum(highest, most_last), highest)
    aim = np.maximum(np.minimum(np.fmin(final, first), highest), lowest)
    end = np.where(is_settled, np.clip(aim, *reachable), np.minimum(aim, reachable[1]))
    most = np.maximum(np.maximum(highest, reachable[0]), end)
    most = np.where(most < reachable[1], most, np.inf)
    return stores.assign(end_mwh=("store", end), max_end_mwh=("store", most))
