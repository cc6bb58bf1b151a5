"""The core's own checks: the power balance, the awards, the sizes and later stages' ties."""

import math

import numpy as np
import xarray as xr

from pevframe.audit.audit import Audit
from pevframe.audit.awards import AwardTable, offered
from pevframe.audit.sizes import yearly_cost
from pevframe.case import Offer, Resource, Sizing
from pevframe.plugin.acting import acting_for


def check_ledgers(audit: Audit) -> None:
    """Run after the plugins' checks, which enter the networks' outflows."""
    for resource in audit.case.resources.values():
        tables = [each for each in audit.record.awarded if each.resource is resource]
        with acting_for(resource.plugin):
            if audit.is_schedule:
                for offer in resource.offers:
                    _check_awards(audit, offer, [each for each in tables if each.offer is offer])
            elif resource.tie != "free" and resource.name in audit.record.tables:
                _check_tie(audit, resource, [each for each in tables if each.deployable])
    for sizing in audit.case.sizings.values() if audit.is_schedule else ():
        with acting_for(sizing.plugin):
            _check_sizes(audit, sizing)
    with acting_for("balance"):
        injected = audit.injection_by_bus()
        if "balance.disturbance" in audit.record.tables:
            disturbance = audit.record.tables["balance.disturbance"]
            injected = injected + disturbance.reindex(bus=audit.case.buses, fill_value=0.0)
        audit.equal("power", injected, sum(audit.record.outflows), tolerance=1e-3)


def _check_sizes(audit: Audit, sizing: Sizing) -> None:
    name, rows = sizing.name.partition(".")[2], sizing.rows.to_xarray(sizing.dim)
    size = audit.results[sizing.name]
    audit.at_least(name, size, rows.min_size.fillna(rows.existing_size))
    audit.at_most(name, size, rows.max_size)
    audit.equal(name, size, ((size / rows.module_size).round() * rows.module_size).fillna(size))
    if sizing.carried is not None:
        audit.equal(name, size, sizing.carried)
    years = xr.full_like(audit.time.weight, audit.hours / (365 * 24))
    audit.cost("investment", years * (size - rows.existing_size) * yearly_cost(rows))


def _check_awards(audit: Audit, offer: Offer, tables: list[AwardTable]) -> None:
    name = f"{offer.name}_awards"
    for table in tables:
        resource, product = table.resource, table.product
        award = audit.results[table.name]
        audit.at_least(name, award, 0.0)
        limit = audit.scaled(resource, offered(offer, "limit_mw", math.inf, product.name))
        audit.at_most(name, award, xr.where(table.allowed(), limit, 0.0))
        if np.any(price := offered(offer, "price", 0.0, product.name, product.direction)):
            audit.cost("reserve_capacity", award * price * audit.hours)
        rivals = [each for each in tables if each.product.direction == product.direction]
        total = sum(audit.results[each.name] for each in rivals)
        limit = audit.scaled(resource, offered(offer, "limit_mw", math.inf, product.direction))
        audit.at_most(name, total, limit)
        if math.isfinite(product.response_h):
            sooner = [each for each in rivals if each.product.response_h <= product.response_h]
            rate = xr.DataArray(offered(offer, "rate_mw_per_h", math.inf, product.direction))
            delay_h = offered(offer, "delay_h", 0.0, product.direction)
            moving_h = np.maximum(product.response_h - delay_h, 0)
            committed = resource.status and offer.online
            units = audit.results[str(resource.status)] if committed else resource.count
            reach = audit.scaled(resource, rate.where(np.isfinite(rate), 0.0)) * moving_h * units
            due = sum(audit.results[each.name] for each in sooner)
            audit.at_most(name, due, reach.where(np.isfinite(rate), np.inf))


def _check_tie(audit: Audit, resource: Resource, tables: list[AwardTable]) -> None:
    name, free = f"{resource.name.partition('.')[2]}_deployment", f"{resource.name}.free"
    moved = audit[resource.name] - audit.results[resource.name]
    moved = moved - audit.record.tables.get(free, 0.0) + audit.results.tables.get(free, 0.0)
    moved = moved * resource.sign
    metered = []
    for direction, way in (("up", 1), ("down", -1)):
        same_way = [each for each in tables if each.product.direction == direction]
        audit.at_most(name, moved * way, sum(audit.results[each.name] for each in same_way))
        for offer in resource.offers:
            used = audit.record.tables.get(f"{resource.plugin}.{offer.name}.deployed_{direction}")
            if used is not None:
                awards = (audit.results[each.name] for each in same_way if each.offer is offer)
                audit.at_least(name, used, 0.0)
                audit.at_most(name, used, sum(awards))
                price = xr.DataArray(offered(offer, "activation_price", 0.0, direction)).fillna(0.0)
                audit.cost("reserve_activation", used * price * way * audit.hours)
                metered.append(used * way)
    if metered:
        audit.equal(name, moved, sum(metered))
