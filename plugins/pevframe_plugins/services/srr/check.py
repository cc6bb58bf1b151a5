"""The audit of `srr`: every single and double outage listed, and each one's deficit served."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.services.srr.exposure import FAST, SPINNING, Exposure

_TOLERANCE = 1e-7


def check_reserve(audit: Audit, exposure: Exposure, method: str) -> None:
    """The awards meet the requirement, and the requirement is what the method says."""
    spinning, required = audit.provided(SPINNING), audit["requirement"]
    audit.equal("spinning", audit["spinning"], spinning)
    audit.at_least("load_following", spinning, exposure.following_mw)
    shortfall = 0.0 if method == "cooptimize" else audit["shortfall"]
    audit.at_least("requirement", spinning + shortfall, required)
    if method == "largest_unit":
        running = _units_on(audit, exposure) > 0
        largest = (running * exposure.capacity_mw).max(axis=1, initial=0.0)
        audit.equal("largest_unit", required, largest + exposure.following_mw)


def check_risk(audit: Audit, exposure: Exposure) -> None:
    """The risk tables and both costs follow from the schedule."""
    on, sources = _units_on(audit, exposure), exposure.sources
    lost = exposure.gather(
        lambda each: audit[each.name] * each.sign + audit.awards(each).by_product.get(SPINNING, 0)
    )
    margin = audit.provided(SPINNING).values - exposure.following_mw
    offered = np.zeros(exposure.price.shape)
    for each in sources:
        award = audit.awards(each.resource, each.offer).by_product.get(FAST, 0.0)
        by_tier = each.tier[:, None] == np.arange(len(exposure.tiers))
        offered += each.availability * exposure.spread(each.resource, award) @ by_tier
    rows = [
        _enumerated(exposure, step, on[step], lost[step], margin[step], offered[step])
        for step in range(len(audit.time))  # the pairs of all steps would not fit in memory
    ]
    eens, lolp, supplied = (np.array(each) for each in zip(*rows, strict=True))
    eens, supplied = eens * audit.hours, supplied * audit.hours
    audit.equal("eens", audit["eens"], eens, _TOLERANCE)
    audit.equal("lolp", audit["lolp"], lolp, _TOLERANCE)
    for each in sources:
        own = supplied[:, exposure.owner == each.name].sum(axis=1)
        audit.equal("supplied", audit["supplied"].sel(source=each.name), own, _TOLERANCE)
    paid = (supplied * exposure.price).sum(axis=1)
    audit.cost("lost_load", xr.DataArray(eens * exposure.voll, [audit.time.index]))
    audit.cost("fast_reserve", xr.DataArray(paid, [audit.time.index]))


def _units_on(audit: Audit, exposure: Exposure) -> np.ndarray:
    on = exposure.gather(lambda each: audit[each.status] if each.status else each.count)
    return np.nan_to_num(on).clip(0, exposure.count).round().astype(int)


def _enumerated(
    exposure: Exposure,
    step: int,
    on: np.ndarray,
    lost_mw: np.ndarray,
    margin_mw: float,
    offered_mw: np.ndarray,
) -> tuple[float, float, np.ndarray]:
    """The EENS, the LOLP and each tier's energy, for an hour of one step."""
    # The last element never fails and carries nothing: a pair with it is a single outage.
    size, rate = np.append((lost_mw / np.maximum(on, 1))[on > 0], 0.0), exposure.rate_per_h[on > 0]
    units = np.append(on[on > 0], 1)
    first, second = np.nonzero(np.triu(size[:, None] > margin_mw - size))
    ways = units[first] * np.where(first == second, (units[first] - 1) / 2, units[second])

    def probability(hours: float) -> np.ndarray:
        swap = np.append(rate * hours / (1 - rate * hours), 1.0)
        return np.prod((1 - rate * hours) ** units[:-1]) * ways * swap[first] * swap[second]

    eens = lolp = start = 0.0
    supplied, price = np.zeros(len(offered_mw)), exposure.price[step]
    for end in sorted({*exposure.delay_h[exposure.delay_h < exposure.outage_h], exposure.outage_h}):
        by_end, by_start = probability(end), probability(start)
        hours = by_end * end - by_start * start
        deficit = size[first] + size[second] - margin_mw
        for tier in np.argsort(price, kind="stable"):
            if exposure.delay_h[tier] <= start and price[tier] < exposure.voll:
                given = np.minimum(deficit, offered_mw[tier])
                supplied[tier] += hours @ given
                deficit -= given
        eens += hours @ deficit
        lolp += (by_end - by_start) @ (deficit > 1e-6)
        start = end
    return eens, lolp, supplied
