"""What a run says of stores that start outside their limits."""

import numpy as np
import xarray as xr

from pevframe import Case, Resource
from pevframe_plugins.resources.storage.data import in_step
from pevframe_plugins.resources.storage.limits import Sizes, returning

_NAMED = 5


def tell_of_starts(case: Case, stores: xr.Dataset, sizes: Sizes, resource: Resource) -> None:
    """A note if a store is back by the end of the first step. Any later is a warning."""
    start, hours = stores.start_mwh.where(~sizes.is_sized), case.time.hours
    eased = returning(case.time, stores, sizes, resource, stores.inflow_mw)
    for side, column, outside, limit in (
        ("below", "min_mwh", start < stores.min_before_mwh, eased.min_level),
        ("above", "energy_mwh", start > stores.max_before_mwh, eased.max_level),
    ):
        if not outside.any():
            continue
        late_steps = (limit != stores[column]).sum("time")
        if (at_once := outside & (late_steps == 0)).any():
            case.note(
                f"plugins.storage: {_named(at_once)} {side} {column}, and is back by the end of "
                "the first step."
            )
        if (late := late_steps > 0).any():
            case.warn(
                f"plugins.storage: {_named(late)} {side} {column}, and returns at full power. It "
                f"is still outside after {int(late_steps.max()) * hours:g} h. If initial_mwh is "
                "not a measured level, correct it."
            )
    if sizes.is_sized.any():
        _tell_of_sized(case, stores, sizes)


def _tell_of_sized(case: Case, stores: xr.Dataset, sizes: Sizes) -> None:
    """A sized store's minimum holds from the first step on, which can rule out the larger sizes."""
    gain = in_step(stores.charge_mw * stores.charge_efficiency, 0).fillna(0.0) * case.time.hours
    least, apart = in_step(stores.min_mwh, 0), sizes.energy.is_sized
    lacking = xr.where(
        apart,
        sizes.range_mwh(least)[1] - sizes.power.largest(gain),
        sizes.range_mwh(np.maximum(least - gain, 0.0))[1],
    )
    if (held_back := sizes.is_sized & (least > 0) & (lacking > stores.start_mwh)).any():
        case.warn(
            f"plugins.storage: {_named(held_back)} too low to reach min_mwh in one step at every "
            "size, so the larger sizes are ruled out. Leave initial_mwh empty, or raise it."
        )


def _named(chosen: xr.DataArray) -> str:
    names = [f"'{name}'" for name in chosen["store"].values[chosen.values]]
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f"{'store' if len(names) == 1 else 'each of'} {', '.join(names[:_NAMED])}{more} starts"
