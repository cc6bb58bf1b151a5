"""The audit of `reserves`, from its options and the resources' forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.services.reserves.options import Need, ProductOptions, ZoneNeed


def check_product(
    audit: Audit,
    name: str,
    product: ProductOptions,
    given_mw: Mapping[str, xr.DataArray],
    shortfall_price: xr.DataArray | None,
) -> None:
    """Awards and shortfall cover each requirement. `given_mw` has each zone's `requirement_mw`."""
    declared = audit.case.products[name]
    audit.equal("terms", declared.response_h, product.response_h or np.inf)
    audit.equal("terms", declared.duration_h, product.duration_h)
    for term in ("direction", "within_ramp", "online_only", "deployable", "providers", "elements"):
        audit.equal("terms", getattr(declared, term) == getattr(product, term), True)
    for zone, need in product.needs.items():
        rule, buses = f"{name}.{zone}" if zone else name, None
        if isinstance(need, ZoneNeed):
            buses = audit.case.zones[zone] if need.buses is None else need.buses
        required = given_mw[zone] + _added_mw(audit, need, buses, product.direction)
        covered = sum(audit.provided(each, buses=buses) for each in {name, *product.also_counts})
        if shortfall_price is not None:
            shortfall = audit[f"{rule}.shortfall"]
            audit.at_least(rule, shortfall, 0.0)
            audit.at_most(rule, shortfall, xr.where(shortfall_price < 0, 0.0, np.inf))
            audit.cost("shortfall", shortfall * shortfall_price * audit.hours)
            covered = covered + shortfall
        audit.at_least(rule, covered, required)
        audit.equal("requirements", audit[f"{rule}.requirement"], required)


def _added_mw(audit: Audit, need: Need, buses: list[str] | None, direction: str) -> Any:
    """What the demand and the largest unit that is on add to a requirement."""
    demand = largest = 0.0
    for each in audit.case.resources.values():
        inside, consumes = each.electric_at(buses), each.sign < 0
        if consumes and each.forecast:
            mw = audit.scaled(each, audit.case.inputs[each.forecast])
            demand = demand + (mw * inside).sum(each.dim)
        is_unit = each.status and each.capacity_mw is not None and inside.any()
        if need.largest_unit and is_unit and not (consumes and direction == "up"):
            running = inside & (audit[str(each.status)] > 0.5)
            capacity = xr.where(running, audit.scaled(each, each.capacity_mw), 0.0)
            largest = np.maximum(largest, capacity.max(each.dim))
    return need.share_of_load * demand + need.largest_unit * largest
