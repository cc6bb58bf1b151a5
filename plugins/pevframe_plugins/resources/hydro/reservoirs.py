"""The water of a row's units as one reservoir, and the levels at which it starts and ends."""

import numpy as np
import xarray as xr

from pevframe import Case, Results


def pooled(plants: xr.Dataset) -> xr.Dataset:
    """Water is totalled over a cluster. Power stays that of one unit."""
    water = ("storage_mwh", "min_mwh", "initial_mwh", "final_mwh", "inflow_mw", "min_release_mw")
    plants = plants.assign({column: plants[column] * plants.number for column in water})
    switched = (plants.p_min_mw > 0) | (plants.no_load_cost_per_h > 0) | (plants.pump_mw > 0)
    return plants.assign(committed=switched, stores=plants.storage_mwh > 0)


def with_ends(case: Case, plants: xr.Dataset, inflow: xr.DataArray) -> xr.Dataset:
    """Add the levels of this case's steps, each NaN where it is the free level at the start.

    `start_mwh` is the level before the first step, and `end_mwh` the least after the last.
    A rolling window cannot see what water is worth later, so it aims for the straight line from
    the study's first level to its last, or as near as it can get.
    """
    start = first = plants.initial_mwh
    if case.carried is not None:
        first = case.carried["first_mwh"]
        start = case.carried["level_mwh"].clip(plants.min_mwh, plants.storage_mwh)
    end = plants.final_mwh.fillna(first)
    if case.time.end < case.horizon.end:
        elapsed = (case.time.end - case.horizon.start) / (case.horizon.end - case.horizon.start)
        line = (first + (end - first) * elapsed).fillna(plants.final_mwh)
        pumped = plants.pump_mw * plants.pump_efficiency * plants.number
        gained = ((inflow + pumped - plants.min_release_mw) * case.time.hours).cumsum("time")
        # What would have overflowed on the way is lost.
        highest = np.minimum(start.fillna(np.inf), plants.storage_mwh - gained.max("time"))
        end = np.minimum(line, highest + gained.isel(time=-1, drop=True))
    return plants.assign(start_mwh=start, first_mwh=first, end_mwh=end)


def starting_level(results: Results, plants: xr.Dataset, inflow: xr.DataArray) -> xr.DataArray:
    """The level before the first step. A free one follows from the first step's flows."""
    level, output, spilled, drawn = (
        results[f"hydro.{name}"].isel(time=0, drop=True)
        for name in ("level", "generation", "spilled", "pumping")
    )
    gain = inflow.isel(time=0, drop=True) + drawn * plants.pump_efficiency - output - spilled
    return plants.start_mwh.fillna(level - gain * results.time.hours)
