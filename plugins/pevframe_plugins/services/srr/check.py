"""The audit of `srr`: every single and double outage listed, and each one's deficit served.

It finds the units that can fail, and the terms of fast reserve, from the resources themselves.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pevframe import Audit, Offer, Resource
from pevframe_plugins.services.srr.options import SrrOptions

_TOLERANCE = 1e-7


def check_srr(audit: Audit, options: SrrOptions) -> None:
    """The reserve meets its requirement, and the risk tables and both costs follow from it."""
    resources = [each for each in audit.case.resources.values() if len(each.elements)]
    committed = [
        each
        for each in resources
        if each.capacity_mw is not None and (each.status or each.mttf_h is not None)
    ]
    committing = {each.plugin for each in committed}
    others = [each for each in resources if each.plugin not in committing]
    demand_mw = sum(
        _by_step(audit, each, audit.case.inputs[each.forecast] * each.electric_at()).sum(axis=1)
        for each in resources
        if each.forecast and each.sign < 0
    )
    following_mw = options.load_following * np.maximum(demand_mw, 0.0)
    units, tiers = _failing_units(audit, committed), list(_tiers(audit, others, options))
    _check_products(audit, options, committing, tiers)
    _check_requirement(audit, options.method, units, following_mw)
    _check_risk(audit, options, units, tiers, audit.provided("srr").values - following_mw)


def _by_step(audit: Audit, resource: Resource, value: Any) -> np.ndarray:
    """A number or a DataArray as (step, element)."""
    zeros = xr.DataArray(0.0, [audit.time.index, resource.elements])
    return (zeros + value).transpose("time", resource.dim).values


def _failing_units(audit: Audit, committed: list[Resource]) -> dict[str, np.ndarray]:
    """Each fact as (step, element), for the elements that have a time to failure."""
    facts = [np.empty((4, len(audit.time), 0))]
    for each in (each for each in committed if each.mttf_h is not None):
        on = audit[each.status].fillna(0.0).clip(0, each.count) if each.status else each.count
        lost_mw = audit[each.name] * each.sign + audit.awards(each).by_product.get("srr", 0.0)
        capacity_mw = audit.scaled(each, each.capacity_mw)
        own = [_by_step(audit, each, x) for x in (each.mttf_h, capacity_mw, on, lost_mw)]
        fails = np.isfinite(own[0].min(axis=0)) & each.electric_at().values
        facts.append(np.stack(own)[:, :, fails])
    mttf_h, capacity_mw, on, lost_mw = np.concatenate(facts, axis=2)
    return {
        "rate_per_h": np.broadcast_to(1 / mttf_h.min(axis=0), mttf_h.shape),
        "capacity_mw": capacity_mw,
        "on": on.round().astype(int),
        "lost_mw": lost_mw,
    }


class _Tier(NamedTuple):
    """The elements of one offer that have the same delay and prices. Arrays are by step."""

    source: str
    delay_h: float
    price: np.ndarray
    answering_mw: np.ndarray


def _tiers(audit: Audit, resources: list[Resource], options: SrrOptions) -> Iterator[_Tier]:
    for resource in sorted(resources, key=lambda each: each.name):
        for offer in sorted(resource.offers, key=lambda each: each.name):
            if offer.online and np.any(_upward(offer.eligible, False, "srr_fast")):
                yield from _tiers_of(audit, resource, offer, options)


def _tiers_of(
    audit: Audit, resource: Resource, offer: Offer, options: SrrOptions
) -> Iterator[_Tier]:
    award = audit.awards(resource, offer.name).by_product.get("srr_fast", 0.0)
    delay_h, price, mw = (
        _by_step(audit, resource, each)
        for each in (_upward(offer.delay_h, 0.0), _upward(offer.activation_price, 0.0), award)
    )
    price, terms = np.nan_to_num(price), options.vehicles
    if resource.kind == "vehicles" or offer.name in ("interruption", "v2g"):
        mw = mw * terms.availability
        price = price if terms.compensation is None else price * 0 + terms.compensation
        if (wear := terms.battery_wear) and (offer.discharges or offer.name == "v2g"):
            price = price + wear.cost_per_kwh * 1000 / (wear.cycles * wear.depth)
    alike: dict[tuple[float, ...], list[int]] = {}
    for element, key in enumerate(zip(delay_h.max(axis=0), *price.clip(min=0), strict=True)):
        alike.setdefault(key, []).append(element)
    for (delay, *prices), elements in sorted(alike.items()):
        name = f"{resource.plugin}.{offer.name}"
        yield _Tier(name, delay, np.array(prices), mw[:, elements].sum(axis=1))


def _upward(term: Any, default: Any, product: str = "up") -> Any:
    """An offer's term, which may be a dict by product or direction."""
    return term.get(product, term.get("up", default)) if isinstance(term, Mapping) else term


def _check_products(
    audit: Audit, options: SrrOptions, committing: set[str], tiers: list[_Tier]
) -> None:
    """Spinning reserve comes in time from committed units, and all lasts to the outage's end."""
    products = audit.case.products
    audit.equal("terms", products["srr"].response_h, options.response_h)
    audit.equal("terms", products["srr"].duration_h, options.outage_h)
    audit.equal("terms", set(products["srr"].providers or ()) == committing, True)
    if tiers:
        first_h = min(each.delay_h for each in tiers)
        audit.at_least("terms", products["srr_fast"].duration_h, options.outage_h - first_h)


def _check_requirement(
    audit: Audit, method: str, units: dict[str, np.ndarray], following_mw: np.ndarray
) -> None:
    spinning, required = audit.provided("srr"), audit["requirement"]
    audit.equal("spinning", audit["spinning"], spinning)
    audit.at_least("load_following", spinning, following_mw)
    shortfall = 0.0 if method == "cooptimize" else audit["shortfall"]
    audit.at_least("requirement", shortfall, 0.0)
    audit.at_least("requirement", spinning + shortfall, required)
    if method == "largest_unit":
        largest = ((units["on"] > 0) * units["capacity_mw"]).max(axis=1, initial=0.0)
        audit.equal("largest_unit", required, largest + following_mw)


def _check_risk(
    audit: Audit,
    options: SrrOptions,
    units: dict[str, np.ndarray],
    tiers: list[_Tier],
    margin_mw: np.ndarray,
) -> None:
    rows = [
        _enumerated(options, units, tiers, step, margin_mw[step])
        for step in range(len(audit.time))  # the pairs of all steps would not fit in memory
    ]
    eens, lolp, supplied = (np.array(each) for each in zip(*rows, strict=True))
    eens, supplied = eens * audit.hours, supplied * audit.hours
    audit.equal("eens", audit["eens"], eens, _TOLERANCE)
    audit.equal("lolp", audit["lolp"], lolp, _TOLERANCE)
    sources = np.array([each.source for each in tiers])
    for source in np.unique(sources):
        own = supplied[:, sources == source].sum(axis=1)
        claimed = audit["supplied"].reindex(source=[source]).squeeze("source", drop=True)
        audit.equal("supplied", claimed, own, _TOLERANCE)
    paid = sum((mwh * each.price for each, mwh in zip(tiers, supplied.T, strict=True)), 0 * eens)
    audit.cost("lost_load", xr.DataArray(eens * options.voll, [audit.time.index]))
    audit.cost("fast_reserve", xr.DataArray(paid, [audit.time.index]))


def _enumerated(
    options: SrrOptions,
    failing: dict[str, np.ndarray],
    tiers: list[_Tier],
    step: int,
    margin_mw: float,
) -> tuple[float, float, np.ndarray]:
    """The EENS, the LOLP and each tier's energy, for an hour of one step."""
    running = failing["on"][step] > 0
    on, lost_mw, rate = (failing[name][step, running] for name in ("on", "lost_mw", "rate_per_h"))
    # The last element never fails and carries nothing: a pair with it is a single outage.
    size, units = np.append(lost_mw / on, 0.0), np.append(on, 1)
    first, second = np.nonzero(np.triu(size[:, None] > margin_mw - size))
    # A cluster has n (n - 1) / 2 pairs of its own units.
    ways = units[first] * np.where(first == second, (units[first] - 1) / 2, units[second])

    def probability(hours: float) -> np.ndarray:
        odds = np.append(rate * hours / (1 - rate * hours), 1.0)
        return np.prod((1 - rate * hours) ** units[:-1]) * ways * odds[first] * odds[second]

    eens = lolp = start = 0.0
    supplied, price = np.zeros(len(tiers)), [each.price[step] for each in tiers]
    delays_h = (each.delay_h for each in tiers if each.delay_h < options.outage_h)
    for end in sorted({*delays_h, options.outage_h}):
        by_end, by_start = probability(end), probability(start)
        hours = by_end * end - by_start * start
        deficit = size[first] + size[second] - margin_mw
        for tier in np.argsort(price, kind="stable"):
            if tiers[tier].delay_h <= start and price[tier] < options.voll:
                given = np.minimum(deficit, tiers[tier].answering_mw[step])
                supplied[tier] += hours @ given
                deficit -= given
        eens += hours @ deficit
        lolp += (by_end - by_start) @ (deficit > 1e-6)
        start = end
    return eens, lolp, supplied
