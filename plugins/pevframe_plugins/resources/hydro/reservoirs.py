"""The water of a row's units as one reservoir, its limits, and its levels at the start and end."""

import numpy as np
import xarray as xr

from pevframe import Case, EnergyStore, Resource, Results, Stage, TimeAxis
from pevframe_plugins.resources.hydro.cascade import Cascade
from pevframe_plugins.resources.hydro.data import greatest, in_step, varies
from pevframe_plugins.resources.hydro.windows import window_ends

_WATER = (
    *("storage_mwh", "min_mwh", "initial_mwh", "level_mwh", "final_mwh"),
    *("inflow_mw", "min_release_mw", "initial_release_mw"),
)
_ROUNDING_MWH = 1e-5
_NAMED = 5


def pooled(plants: xr.Dataset, inflow: xr.DataArray) -> xr.Dataset:
    """Water is totalled over a cluster, with all `inflow` to it. Power stays that of one unit."""
    plants = plants.assign(inflow_mw=inflow)
    return plants.assign({column: plants[column] * plants.number for column in _WATER})


def with_kinds(plants: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """Add what each plant is over the `whole` study, which no window may see otherwise."""
    pumps = greatest(whole.pump_mw) > 0
    return plants.assign(
        pumps=pumps,
        committed=(greatest(whole.p_min_mw) > 0) | (whole.no_load_cost_per_h > 0) | pumps,
        stores=greatest(whole.storage_mwh) > 0,
        changes_up=varies(whole.p_max_mw) | varies(whole.min_mwh),
        changes_down=varies(whole.p_min_mw) | varies(whole.pump_mw) | varies(whole.storage_mwh),
    )


def with_ends(case: Case, plants: xr.Dataset, whole: xr.Dataset, cascade: Cascade) -> xr.Dataset:
    """Add the levels of this case's steps, each NaN where it is the free level at the start.

    `start_mwh` is the level before the first step, where the limits are `min_before_mwh` and
    `max_before_mwh`. `first_mwh` is that before the whole study. `end_mwh` is the least level after
    the last step. A `cyclic` reservoir ends no lower than its free start, which is thus at most
    `max_start_mwh`.
    """
    steps_done = (case.time.start - case.horizon.start) // case.time.step
    follows_on = plants.initial_mwh.isnull() | (steps_done > 0)
    least, most = (
        in_step(limit, steps_done - 1).where(follows_on, in_step(limit, 0))
        for limit in (whole.min_mwh, whole.storage_mwh)
    )
    start = first = plants.initial_mwh
    if case.carried is not None:
        start, first = case.carried["level_mwh"], case.carried["first_mwh"]
        inside = start.clip(least, most)
        start = inside.where(abs(inside - start) < _ROUNDING_MWH, start)
    last_fixed = in_step(whole.level_mwh, -1).where(plants.initial_mwh.notnull())
    restored = last_fixed.fillna(np.minimum(first, in_step(whole.storage_mwh, -1)))
    end = plants.final_mwh.fillna(restored)
    plants = plants.assign(
        start_mwh=start,
        first_mwh=first,
        min_before_mwh=least,
        max_before_mwh=most,
        max_start_mwh=np.fmin(most, in_step(whole.level_mwh, -1).where(end.isnull())),
        end_mwh=end,
        cyclic=end.isnull(),
    )
    if case.time.end == case.horizon.end:
        return plants
    return plants.assign(window_ends(case, plants, whole, cascade))


def limits_in(
    stage: Stage, plants: xr.Dataset, cascade: Cascade, resource: Resource
) -> EnergyStore:
    """The reservoirs' limits in a stage. A worst case of the inflow is not held to refill any."""
    inflow, forecast = stage.input("inflow_mw"), stage.case.inputs["hydro.inflow_mw"]
    if inflow is not forecast and (stage.is_worst_case or not isinstance(inflow, xr.DataArray)):
        inflow = np.minimum(forecast, plants.min_release_mw) if stage.is_worst_case else forecast
    return _returning(stage.time, plants, cascade, resource, inflow)


def _returning(
    time: TimeAxis, plants: xr.Dataset, cascade: Cascade, resource: Resource, inflow: xr.DataArray
) -> EnergyStore:
    """The limits, eased for a reservoir that starts outside them (our own rule).

    One that is too low keeps all its own inflow beyond `min_release_mw`, and pumps unless that
    would take another's water. One that is too high spills at once, or with a pump generates.
    """
    spare = inflow - plants.min_release_mw
    spare = spare.clip(min=0).where(cascade.is_fed, spare)
    reservoir = EnergyStore(
        resource,
        min_level=plants.min_mwh,
        max_level=plants.storage_mwh,
        charge_mw=(plants.pump_mw * plants.number).where(~cascade.feeds, 0.0),
        discharge_mw=plants.p_max_mw * plants.number,
        charge_efficiency=plants.pump_efficiency,
        initial=plants.start_mwh,
        table="level",
    )
    return reservoir.recovering(
        time,
        inflow_mw=spare,
        spill_mw=spare.where(plants.pumps, np.inf),
        limits_at_start=(plants.min_before_mwh, plants.max_before_mwh),
    )


def tell_of_starts(case: Case, plants: xr.Dataset, cascade: Cascade, resource: Resource) -> None:
    """A note if a reservoir is back by the end of the first step. Any later is a warning."""
    eased = _returning(case.time, plants, cascade, resource, plants.inflow_mw)
    for side, column, outside, limit in (
        ("below", "min_mwh", plants.start_mwh < plants.min_before_mwh, eased.min_level),
        ("above", "storage_mwh", plants.start_mwh > plants.max_before_mwh, eased.max_level),
    ):
        if not outside.any():
            continue
        names = [f"'{name}'" for name in plants["hydro"].values[outside.values]]
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        text = (
            f"plugins.hydro: the level of {', '.join(names[:_NAMED])}{more} starts {side} {column}"
        )
        if late_steps := int((limit != plants[column]).sum("time").max()):
            case.warn(
                f"{text}, and returns as fast as the plant itself can bring it. It may still be "
                f"outside after {late_steps * case.time.hours:g} h. If initial_mwh is not a "
                "measured level, correct it."
            )
        else:
            case.note(f"{text}, and is back by the end of the first step.")


def starting_level(results: Results, plants: xr.Dataset) -> xr.DataArray:
    """The level before the first step. A free one follows from the first step's flows."""
    level, output, spilled, drawn = (
        in_step(results[f"hydro.{name}"], 0)
        for name in ("level", "generation", "spilled", "pumping")
    )
    gain = in_step(plants.inflow_mw, 0) + drawn * plants.pump_efficiency - output - spilled
    if "hydro.from_upstream" in results:
        gain = gain + in_step(results["hydro.from_upstream"], 0)
    return plants.start_mwh.fillna(level - gain * results.time.hours)
