"""The reserve in the commitment model, and the rules that set a requirement for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, InputError, Stage
from pevframe_plugins.services.srr.outages import FAST, SPINNING, OutageModel

_MOST_UNITS = 20_000
_FILL_REWARD = 1e-5
"""For each MW held for an hour. It decides only ties, so that awards fill all the room there is."""


@dataclass(frozen=True, eq=False)
class HeldReserve:
    """The reserve that can cover an outage, in MW."""

    margin: Expression
    """Spinning reserve, less what load following takes."""
    fast: Expression
    """Fast reserve, by tier."""


@dataclass(frozen=True, eq=False)
class FailingUnits:
    """Every single unit that can fail, those in clusters too."""

    element: np.ndarray
    """Its place among the failing elements of the `OutageModel`."""
    on: Expression
    loss: Expression
    """Its output and reserve in MW, or at most 0 if it is off."""
    capacity: Expression
    """Its capacity in each step, at its size."""


def add_reserve(stage: Stage, outages: OutageModel) -> HeldReserve:
    """Add up the awards that can cover an outage (eq. 6, 14 and 20).

        margin <= sum of r - omega * demand
        fast[tier] <= zeta * sum of the tier's awards

    r is a unit's spinning award, omega is `load_following`, and zeta is the offer's `availability`.
    """
    sizes = (outages.by_step(x, x.largest(x.capacity_mw) * x.count) for x in outages.committed)
    most_mw = sum(np.nan_to_num(each, posinf=0).sum(1).max() for each in sizes)
    margin = stage.variable("margin", upper=most_mw)
    following = xr.DataArray(outages.following_mw, [stage.time.index])
    rows = stage.require("spinning_reserve", stage.provided(SPINNING) - margin >= following)
    stage.price(f"{SPINNING}.price", rows)
    if following.any():
        stage.cite(rows, f"load_following ({outages.following:g} of demand)", following, "MW")

    # No outage is larger than all units, so the limit only keeps an endless offer finite.
    fast = stage.variable("fast", outages.tiers, upper=most_mw)
    awarded = fast * 0.0
    for source in outages.fast_offers:
        award = stage.awards(source.resource, source.offer).by_product.get(FAST)
        if award is not None:
            tier = source.resource.bus.copy(data=source.tier)
            awarded = awarded + award.sum_by(tier, outages.tiers) * source.availability
    stage.require("fast_reserve", fast <= awarded)
    # Tiers that share their room fill it in the order in which they are called.
    merit = outages.price.argsort(axis=1, kind="stable").argsort(axis=1)
    preference = xr.DataArray(1 + 1 / (1 + merit), [stage.time.index, outages.tiers])
    filled = margin + (fast * preference).sum("tier")
    stage.cost("lost_load", filled * (-_FILL_REWARD * stage.hours))
    return HeldReserve(margin, fast)


def add_units(stage: Stage, outages: OutageModel) -> FailingUnits:
    """The status and loss of each unit that can fail. A cluster gets a binary for each unit."""
    if outages.count.sum() > _MOST_UNITS:
        raise InputError(
            f"plugins.srr.method: {outages.count.sum():,} units can fail, and this method takes "
            f"{_MOST_UNITS:,}. Leave out the mttf_h of the smallest, or use 'search'."
        )
    elements = pd.RangeIndex(len(outages.count), name="element")
    running = carried = rated = stage.expression(xr.DataArray(0.0, [stage.time.index, elements]))
    first = 0
    for resource, at in outages.failing.items():
        entries = np.ones(len(at)), (first + np.arange(len(at)), at)
        pick = sparse.coo_array(entries, (len(elements), len(resource.elements)))
        first += len(at)
        lost = stage.injections[resource.name]
        lost = lost + stage.awards(resource).by_product.get(SPINNING, 0.0)
        status = lost * 0.0 + (stage[resource.status] if resource.status else resource.count)
        running = running + status.transform(pick, resource.dim, elements)
        carried = carried + lost.transform(pick, resource.dim, elements)
        capacity = stage.expression(stage.scaled(resource, resource.capacity_mw))
        rated = rated + capacity.transform(pick, resource.dim, elements)

    element = np.repeat(elements.to_numpy(), outages.count)
    units = pd.RangeIndex(len(element), name="failing_unit")
    of_unit = xr.DataArray(element, [units])
    on, loss = running.isel(element=of_unit), carried.isel(element=of_unit)
    clustered = of_unit.copy(data=outages.count[element] > 1)
    if clustered.any():
        capacity = xr.DataArray(outages.capacity_mw, [elements])
        switch, share = _split_clusters(stage, of_unit, clustered, capacity, running, carried)
        on, loss = on.where(~clustered) + switch, loss.where(~clustered) + share.where(clustered)
    return FailingUnits(element, on, loss, rated.isel(element=of_unit))


def _split_clusters(
    stage: Stage,
    of_unit: xr.DataArray,
    clustered: xr.DataArray,
    capacity: xr.DataArray,
    running: Expression,
    carried: Expression,
) -> tuple[Expression, Expression]:
    """Each unit's status z, and its equal share s of what its cluster carries (our own rules).

        sum of z = units on,   z[m] <= z[m-1]
        m * s >= carried - capacity * (z[m+1] + z[m+2] + ...)       for each rank m

    With n units on, the first m carry at least all that the other n - m cannot. At m = n that is
    the equal share, and for any other m it is less. z is `switch`, and the last sum is `others`.
    """
    units, elements = of_unit.get_index("failing_unit"), capacity.get_index("element")
    rank = of_unit.copy(data=np.arange(len(units)) - np.searchsorted(of_unit, of_unit) + 1)
    is_cluster = capacity.copy(data=np.bincount(of_unit, minlength=len(elements)) > 1)
    switch = stage.variable("unit_on", units, upper=1, integer=True, where=clustered)
    stage.require("units_on", switch.sum_by(of_unit, elements) == running, is_cluster)
    before = switch.isel(failing_unit=of_unit.copy(data=np.maximum(np.arange(len(units)) - 1, 0)))
    stage.require("units_in_order", switch <= before, clustered & (rank > 1))

    size = of_unit.copy(data=capacity.values[of_unit])
    others = stage.variable("later_units_on", units, where=clustered)
    following = (switch + others).isel(failing_unit=of_unit.copy(data=np.roll(units, -1)))
    has_next = of_unit.copy(data=np.roll(rank.values, -1) > 1)
    stage.require("later_units_on", others == following.where(has_next), clustered)
    share = stage.variable("unit_share", elements, upper=capacity, where=is_cluster)
    share = share.isel(element=of_unit)
    stage.require(
        "equal_shares", share * rank >= carried.isel(element=of_unit) - others * size, clustered
    )
    return switch, share - (1 - switch) * size


def _add_shortfall(stage: Stage, outages: OutageModel) -> Expression:
    """Reserve that cannot be found. Its price steers the model, and is not reported as a cost."""
    shortfall = stage.variable("shortfall", unit="MW")
    stage.cost("lost_load", shortfall * (outages.shortfall_price * stage.hours))
    return shortfall


def require_largest_unit(stage: Stage, outages: OutageModel, cover: HeldReserve) -> None:
    """The textbook N-1 rule, for each unit that can fail.

        margin + shortfall >= capacity - greatest capacity * (1 - on)

    The two capacities differ only for a unit that is sized. For the others this is capacity * on.
    """
    units = add_units(stage, outages)
    greatest = outages.of_failing(lambda each: each.largest(each.capacity_mw))[:, units.element]
    greatest = xr.DataArray(greatest, [stage.time.index, units.on.axes["failing_unit"]])
    held = cover.margin + _add_shortfall(stage, outages)
    stage.require("largest_unit", held >= units.capacity - (1 - units.on) * greatest)


def require_given(stage: Stage, outages: OutageModel, cover: HeldReserve) -> Expression:
    """Spinning reserve + shortfall >= requirement (eq. 6).

    The requirement is a variable whose bounds the search fixes. Until then it is the largest unit.
    """
    following: Any = xr.DataArray(outages.following_mw, [stage.time.index])
    at_first = following + outages.capacity_mw.max(initial=0.0)
    requirement = stage.variable("requirement", lower=at_first, upper=at_first, unit="MW")
    held = cover.margin + following + _add_shortfall(stage, outages)
    stage.require("requirement", held >= requirement)
    return requirement
