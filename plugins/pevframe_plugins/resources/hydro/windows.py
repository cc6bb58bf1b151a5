"""The levels at which a rolling window must leave the reservoirs (our own rule).

A window cannot see what water is worth later, so it aims for the straight line from the study's
first level to its last. It keeps more where a later limit needs that, and is asked for no more than
it can reach. Arrays here are by step and plant, in MWh.
"""

import numpy as np
import xarray as xr

from pevframe import Case
from pevframe_plugins.resources.hydro.cascade import Cascade
from pevframe_plugins.resources.hydro.data import greatest, varies


def window_ends(
    case: Case, plants: xr.Dataset, whole: xr.Dataset, cascade: Cascade
) -> dict[str, xr.DataArray]:
    """`end_mwh` and `max_end_mwh`. So far, `plants.end_mwh` is the level for the study's end."""
    elapsed = (case.time.end - case.horizon.start) / (case.horizon.end - case.horizon.start)
    first, final = plants.first_mwh, plants.end_mwh
    aim = (first + (final - first) * elapsed).fillna(plants.final_mwh)
    most = xr.full_like(aim, np.inf)
    is_timed = (
        varies(whole.min_mwh) | varies(whole.storage_mwh) | greatest(whole.level_mwh.notnull())
    )
    if is_timed.any():
        later = whole.isel(time=whole.get_index("time") >= case.time.end)
        lowest, highest = _for_later_steps(later, cascade, case.time.hours)
        turbined = _by_step(plants, plants.p_max_mw * plants.number).sum(axis=0) * case.time.hours
        highest = np.fmax(highest, plants.start_mwh.values - turbined)
        most = most.where(~(is_timed & plants.pumps), highest)
        aim = aim.where(~is_timed, np.fmin(np.fmax(aim.values, lowest), most.values))
    end = _within_reach(plants, cascade, aim.values, case.time.hours)
    return {"end_mwh": aim.copy(data=end), "max_end_mwh": most}


def _by_step(plants: xr.Dataset, column: xr.DataArray) -> np.ndarray:
    return np.broadcast_to(column.transpose(..., "hydro").values, plants.inflow_mw.shape)


def _limits(plants: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    floor, ceiling = (plants.level_mwh.fillna(plants[side]) for side in ("min_mwh", "storage_mwh"))
    return _by_step(plants, floor), _by_step(plants, ceiling)


def _for_later_steps(
    later: xr.Dataset, cascade: Cascade, hours: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least level from which the later floors are in reach, and the most for the ceilings.

    The plants above count as passing on their inflow. Only a plant with a pump needs the second,
    since it may not spill what it has stored.
    """
    own = inflow = later.inflow_mw.values
    for _ in range(cascade.length):
        inflow = own + cascade.gathered(inflow)
    pumped = later.pump_mw * later.pump_efficiency * later.number
    gained = (inflow + _by_step(later, pumped - later.min_release_mw)).cumsum(axis=0) * hours
    turbined = _by_step(later, later.p_max_mw * later.number).cumsum(axis=0) * hours
    floor, ceiling = _limits(later)
    return (floor - gained).max(axis=0), (ceiling + turbined).min(axis=0)


def _within_reach(
    plants: xr.Dataset, cascade: Cascade, aim: np.ndarray, hours: float
) -> np.ndarray:
    """`aim`, or the highest level that the window can reach while those above pursue theirs."""
    start, inflow = plants.start_mwh.values, plants.inflow_mw.values
    floor, ceiling = _limits(plants)
    least, pumped = _least_release(plants, cascade), _most_pumped(plants, cascade, hours)
    along = np.arange(1, len(inflow) + 1)[:, None] / len(inflow)
    entering = inflow
    for _ in range(cascade.length + 1):  # each pass settles the plants one further down the river
        gained = ((entering + pumped - least) * hours).cumsum(axis=0)
        # What would have overflowed on the way is lost.
        end = np.minimum(aim, np.fmin(start, (ceiling - gained).min(axis=0)) + gained[-1])
        wanted = np.fmax(start + (end - start) * along, floor)
        needed = np.maximum.accumulate((wanted - gained)[::-1])[::-1]
        kept = np.minimum.accumulate(np.minimum(needed, ceiling - gained))
        level = gained + np.minimum(start, kept)
        leaving = entering - np.nan_to_num(np.diff(level, axis=0, prepend=[start])) / hours
        lifted = np.clip(least - leaving, 0.0, pumped)
        entering = inflow + cascade.gathered(cascade.delayed(leaving + lifted) - lifted)
    return end


def _least_release(plants: xr.Dataset, cascade: Cascade) -> np.ndarray:
    """A plant's own least release, or what run-of-river below it lacks for its own."""
    own = least = _by_step(plants, plants.min_release_mw)
    for _ in range(cascade.length):
        lacking = np.where(plants.stores, 0.0, least - plants.inflow_mw.values)[:, cascade.below]
        least = np.maximum(own, lacking * cascade.feeds.values / plants.downstream_ratio.values)
    return least


def _most_pumped(plants: xr.Dataset, cascade: Cascade, hours: float) -> np.ndarray:
    """The MW of water that the pumps can lift. In a cascade, that must lie in the plant below."""
    pumped = _by_step(plants, plants.pump_mw * plants.pump_efficiency * plants.number)
    usable = (plants.start_mwh - greatest(plants.min_mwh)).clip(min=0).fillna(0.0).values
    below_mw = usable[cascade.below] / plants.downstream_ratio.values / (len(pumped) * hours)
    return np.where(cascade.feeds, np.minimum(pumped, below_mw), pumped)
