"""The water of one stage: its balance, its targets, and what the reserve needs of it.

e is the reservoir's `level`. The other symbols are those of model.py.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pevframe import Awards, EnergyStore, Expression, Stage
from pevframe_plugins.resources.hydro.cascade import Cascade


class Water(NamedTuple):
    """The level at one end of each step, and its limits there, in MWh."""

    level: Expression
    least: Any
    most: Any


def balance(
    stage: Stage, plants: xr.Dataset, reservoir: EnergyStore, gain: Expression
) -> dict[str, Water]:
    """The water at the `start` and at the `end` of each step (textbook).

        e[t] = e[t-1] + (inflow + from_upstream + eta * q - g - s) * h

    Run-of-river has no level, so there the same row passes the inflow straight on. A step starts
    within the limits of the one before. A first level that lies outside them is its own limit.
    """
    reservoir = replace(reservoir, initial=stage["start"])
    before, level = reservoir.balance(stage, gain, "water_balance", where=plants.stores)
    if "time" in plants.min_mwh.dims:
        stage.cite(level, "min_mwh", plants.min_mwh, "MWh", side="lower")
    end = Water(level, reservoir.min_level, reservoir.max_level)
    if "time" not in (*end.least.dims, *end.most.dims):
        return {"start": end._replace(level=before), "end": end}
    steps = xr.zeros_like(stage.time.weight)
    least = np.fmin(plants.min_before_mwh, plants.start_mwh)
    most = np.fmax(plants.max_before_mwh, plants.start_mwh)
    return {
        "start": Water(
            before,
            stage.previous(steps + reservoir.min_level, least),
            stage.previous(steps + reservoir.max_level, most),
        ),
        "end": end,
    }


def keep_what_has_arrived(
    stage: Stage, plants: xr.Dataset, cascade: Cascade, ends: dict[str, Water]
) -> None:
    """Below `min_mwh`, a reservoir that a plant above feeds is not drawn down (our own rule).

        e[t] >= min_mwh * b[t],    e[t] >= e[t-1] - M b[t]

    Its eased limit counts on no water from above, so it may be back long before that limit is. The
    binary b says that it is back, and M is the most that it holds.
    """
    start, end = ends["start"], ends["end"]
    is_eased = cascade.is_fed & (end.least < plants.min_mwh)
    if stage.is_worst_case or not is_eased.any():
        return
    index = plants.get_index("hydro")
    is_back = stage.variable("is_back", index, upper=1, integer=True, where=is_eased)
    stage.require("back_at_minimum", end.level >= is_back * plants.min_mwh, is_eased)
    stage.require("not_drawn_down", end.level >= start.level - is_back * start.most, is_eased)


def keep_targets(stage: Stage, plants: xr.Dataset, released: Expression, level: Expression) -> None:
    """The least release, and except in a worst case the fixed levels and that for the end.

    g + s >= min_release_mw,    e[t] = level_mwh,    e[last] >= final_mwh
    """
    # The rows are written for one unit, which is how a message must quote the table.
    units, stores = plants.number.clip(min=1), plants.stores
    least_mw, least_mwh = plants.min_release_mw / units, plants.end_mwh / units
    rows = stage.require("min_release", released / units >= least_mw, least_mw > 0)
    stage.cite(rows, "plants.min_release_mw", least_mw, "MW")
    if stage.is_worst_case:
        return
    if (is_fixed := plants.level_mwh.notnull()).any():
        fixed = plants.level_mwh.fillna(0.0) / units
        rows = stage.require("fixed_level", level / units == fixed, is_fixed)
        stage.cite(rows, "level_mwh", fixed, "MWh")
    last = level.isel(time=-1)
    rows = stage.require("final_level", last / units >= least_mwh, stores & least_mwh.notnull())
    if stage.time.end == stage.case.horizon.end:  # an earlier window's is no user's option
        option = xr.where(plants.final_mwh.notnull(), "plants.final_mwh", "plants.initial_mwh")
        stage.cite(rows, option, least_mwh, "MWh")
    else:
        stage.require("room_for_later_steps", last <= plants.max_end_mwh)
    stage.require("cyclic", last >= stage["start"], stores & plants.cyclic)


def hold_water(
    stage: Stage, plants: xr.Dataset, ends: dict[str, Water], spilled: Expression, awards: Awards
) -> None:
    """A call upward first takes what is being spilled, and then draws on the reservoir.

        e + s * T - called(T) >= min_mwh

    called(T) is the MWh that all awards take in T hours. The reservoir is lowest when a product
    ends, so T is each product's duration. e is taken at both ends of the step. No plant counts on
    the water that a call would release upstream.
    """
    if awards.up.is_constant:
        return
    stage.require("up_from_spillage", awards.up <= spilled, ~plants.stores)
    for until, called in _calls(stage, awards, "up").items():
        for end, water in ends.items():
            left = water.level + spilled * until - called
            stage.require(f"water_for_{until:g}_h_at_{end}", left >= water.least, plants.stores)


def hold_room(
    stage: Stage, plants: xr.Dataset, ends: dict[str, Water], output: Expression, awards: Awards
) -> None:
    """A call downward first lowers the turbines. What the pumps then add must fit the reservoir.

        e + eta * (called(T) - (g - n * p_min_mw) * T) <= storage_mwh

    T, called(T) and e are as in `hold_water`.
    """
    lowered = output - stage["on"] * plants.p_min_mw
    for until, called in _calls(stage, awards, "down").items():
        for end, water in ends.items():
            reached = water.level + (called - lowered * until) * plants.pump_efficiency
            stage.require(f"room_for_{until:g}_h_at_{end}", reached <= water.most, plants.pumps)


def hold_water_below(
    stage: Stage, plants: xr.Dataset, cascade: Cascade, ends: dict[str, Water], awards: Awards
) -> None:
    """A call downward takes water from the plant below a pump, which must hold it (our own rule).

        e - sum of downstream_ratio * down_mwh over the plants with a pump just above >= min_mwh

    Such a plant lifts the water, or holds it back. Any other spills what it no longer turbines.
    """
    taken = cascade.passed_down(awards.down_mwh.where(plants.pumps))
    if not taken.is_constant:
        for end, water in ends.items():
            left = water.level - taken
            stage.require(f"water_below_at_{end}", left >= water.least, cascade.is_fed)


def _calls(stage: Stage, awards: Awards, direction: str) -> dict[float, Any]:
    """For each time at which a product ends, the MWh that a call of all has taken by then."""
    products = (stage.case.products[name] for name in awards.by_product)
    lasting = {each.name: each.duration_h for each in products if each.direction == direction}
    return {
        until: sum(awards.by_product[name] * min(h, until) for name, h in lasting.items())
        for until in sorted(set(lasting.values()) - {0})
    }
