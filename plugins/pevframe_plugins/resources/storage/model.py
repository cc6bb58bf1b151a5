"""A store's power and energy in the schedule or in scenarios, by the rules of `EnergyStore`.

e[t] is the level at the end of step t, c and d are the charging and discharging, and s is the
spillage. h is the step's length. eta_c and eta_d are the two efficiencies.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pevframe import EnergyStore, Expression, Stage
from pevframe_plugins.resources.storage import modes
from pevframe_plugins.resources.storage.data import in_step
from pevframe_plugins.resources.storage.limits import Limits, Sizes, changing


def operate(
    stage: Stage, stores: xr.Dataset, sizes: Sizes, limits: Limits
) -> modes.Complementarity:
    """Charging, discharging and the level.

    e[t] = kept * e[t-1] + (eta_c * c - d / eta_d + inflow - s) * h
    """
    if stage.is_schedule:
        _add_start(stage, stores, sizes)
        _size_for_later_windows(stage, stores, sizes)
    store = replace(limits.at_end, initial=stage["start"])
    inflow, could_burn = stage.input("inflow_mw"), modes.could_burn(stores)
    greatest_mw = modes.greatest_rates(stage, stores, sizes, limits, inflow)
    charge, discharge = _add_power(stage, stores, store, greatest_mw, could_burn)
    modes.keep_least_rates(stage, stores, sizes.power)
    spilled = spill(stage, stores, inflow)
    before, level = store.balance(stage, store.net_mw(charge, discharge) + inflow - spilled)
    _fix_levels(stage, stores, level)
    _end_at_level(stage, stores, limits, level.isel(time=-1))
    if stage.awards(store.resource).by_product:
        modes.within_modes(stage, stores, sizes.power, store).hold_power(stage, discharge - charge)
        # A call may come at any time in a step, so both of its ends hold the energy for it.
        limits.at_start.hold_energy(stage, before, ("up_energy_at_start", "down_energy_at_start"))
        store.hold_energy(stage, level)
        if stores.varies.any():
            changing(store, stores).hold_long_calls(stage, discharge - charge, level)
    stage.inject(store.resource, discharge - charge)
    drawdown = stage.table("drawdown", before - level, unit="MWh")
    if stores.emissions_t_per_mwh.any():
        stage.table("emissions", drawdown * stores.emissions_t_per_mwh, unit="t")
    for term, amount, price in (
        ("wear", discharge, stores.cost_per_mwh),
        ("charging", charge, stores.charge_cost_per_mwh),
        ("holding", level, stores.holding_cost),
        ("spillage", spilled, stores.spillage_cost),
    ):
        if price.any() and isinstance(amount, Expression):
            stage.cost(term, amount * (price * stage.hours))
    return modes.Complementarity(stage, could_burn, greatest_mw, charge, discharge)


def spill(stage: Stage, stores: xr.Dataset, inflow: Any) -> Any:
    """A store that `spills` may let its inflow pass, and nothing that it has stored.

        0 <= s <= max(inflow, 0)

    That is not linear in a worst case's inflow. Where the forecast is above 0 it is s <= inflow,
    and elsewhere nothing is spilled.
    """
    if not stores.spills.any():
        return 0.0
    if isinstance(inflow, Expression):
        lowest, _, highest = inflow.span()
        flows_in = (stores.inflow_mw > 0) | (lowest >= 0)
        if (stores.spills & ~flows_in & (highest > 0)).any():
            stage.model.restrict("no spillage where a store's inflow may turn into a demand")
        where, most = stores.spills & flows_in, inflow
    else:
        where, most = stores.spills & (inflow > 0), inflow.clip(min=0)
    return stage.variable("spilled", stores.get_index("store"), upper=most, where=where, unit="MW")


def _add_start(stage: Stage, stores: xr.Dataset, sizes: Sizes) -> None:
    """The level before the first step is given, or free within the limits of the study's last."""
    is_free, given = stores.start_mwh.isnull(), stores.start_mwh.fillna(0.0)
    lower, upper = (
        sizes.scaled_mwh(stage, limit).where(is_free, given)
        for limit in (stores.min_before_mwh, stores.max_before_mwh)
    )
    stage.variable("start", stores.get_index("store"), lower=lower, upper=upper, time=False)


def _size_for_later_windows(stage: Stage, stores: xr.Dataset, sizes: Sizes) -> None:
    """The first window fixes the sizes, so it builds room for the levels of later ones."""
    if "least_scale" in stores and stage.case.carried is None and sizes.is_sized.any():
        scale = sizes.scaled_mwh(stage, xr.ones_like(stores.least_scale))
        stage.require("room_for_later_levels", scale >= stores.least_scale, stores.least_scale > 0)


def _add_power(
    stage: Stage,
    stores: xr.Dataset,
    store: EnergyStore,
    greatest_mw: dict[str, xr.DataArray],
    could_burn: xr.DataArray,
) -> list[Expression]:
    """Charging and discharging. They are results if `power` alone does not tell them."""
    unit, variables = "MW" if stores.simultaneous.any() else None, []
    for way, most, nominal in (
        ("charge", store.charge_mw, stores.charge_mw),
        ("discharge", store.discharge_mw, stores.power_mw),
    ):
        # Without a bound, burning would make the model unbounded before any binary could stop it.
        if (needs_bound := could_burn & np.isinf(nominal)).any():
            most = most.where(~needs_bound, greatest_mw[way])
        variables.append(stage.variable(way, store.resource.elements, upper=most, unit=unit))
    return variables


def _fix_levels(stage: Stage, stores: xr.Dataset, level: Expression) -> None:
    """The level is `level_mwh` wherever that is given."""
    if (is_fixed := stores.level_mwh.notnull()).any():
        rows = stage.require("fixed_level", level == stores.level_mwh.fillna(0.0), is_fixed)
        stage.cite(rows, "level_mwh", stores.level_mwh, "MWh")
    if "time" in stores.min_mwh.dims:
        stage.cite(level, "min_mwh", stores.min_mwh, "MWh", side="lower")


def _end_at_level(stage: Stage, stores: xr.Dataset, limits: Limits, last: Expression) -> None:
    """The `last` level is between `end_mwh` and `max_end_mwh`, and a cyclic store's is its first.

    The schedule closes the cycle exactly. A scenario may leave more in the store.
    """
    binds = stores.end_mwh > in_step(limits.lowest_mwh, -1)
    least = stage.require("final_level", last >= stores.end_mwh, binds)
    most = stage.require("max_final_level", last <= stores.max_end_mwh)
    if stage.time.end == stage.case.horizon.end:  # an earlier window's level is no user's option
        option = xr.where(stores.final_mwh.notnull(), "units.final_mwh", "units.initial_mwh")
        stage.cite(least, option, stores.end_mwh, "MWh")
        stage.cite(most, "units.max_final_mwh", stores.max_end_mwh, "MWh")
    free = stores.start_mwh.isnull()
    surplus = last - stage["start"].where(free) - stores.end_mwh.where(stores.cyclic & ~free, 0.0)
    stage.require("cyclic", surplus == 0 if stage.is_schedule else surplus >= 0, stores.cyclic)
