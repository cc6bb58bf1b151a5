"""The audit of the five requirements and of fast charging."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.services.ev_reserve.options import EvReserveOptions, FastCharging


def check_requirements(audit: Audit, options: EvReserveOptions) -> None:
    """The published requirements are the formulas', and awards and shortfalls cover them."""
    sd, outage = options.deviations, options.largest_unit_mw
    outage = _largest_unit_mw(audit) if outage is None else outage
    sizes = _forecasts_mw(audit, options.vehicle_role)
    soon, later = (
        xr.DataArray(np.linalg.norm(sizes * shares * [3, 3.5, 3.5], axis=1), [audit.time.index])
        for shares in (
            [sd.demand, sd.wind_secondary, sd.charging_secondary],
            [sd.demand, sd.wind_tertiary, sd.charging_tertiary],
        )
    )
    for product, needed in (
        ("primary_up", options.primary_mw),
        ("primary_down", options.primary_mw),
        ("secondary_up", soon + outage),
        ("secondary_down", soon),
        ("tertiary_up", later + outage),
    ):
        covered: xr.DataArray = audit.provided(product)
        if options.shortfall_price is not None:
            shortfall = audit[f"{product}.shortfall"]
            audit.at_least(product, shortfall, 0.0)
            audit.cost("shortfall", shortfall * options.shortfall_price * audit.hours)
            covered = covered + shortfall
        audit.at_least(product, covered, needed)
        audit.equal("requirements", audit[f"{product}.requirement"], needed)
        _check_terms(audit, product, options)


def check_fast_charging(audit: Audit, fast: FastCharging) -> None:
    """Each vehicle that is not parked spends its share of the time at a fast charger."""
    audit.equal("fast_charging", audit["fast_charging"], audit.input("fast_charging_mw"))
    if audit.is_schedule:
        inputs, on_road = audit.case.inputs, fast.vehicles
        for each in audit.case.resources.values():
            if each.kind == "vehicles" and each.parked:
                on_road = on_road - inputs[each.parked].sum(each.dim)
        charging = np.maximum(on_road, 0) * fast.stops_per_h * fast.stop_h
        audit.equal(
            "fast_charging", inputs["ev_reserve.fast_charging_mw"], charging * fast.kw / 1e3
        )


def _check_terms(audit: Audit, product: str, options: EvReserveOptions) -> None:
    """A product has its level's terms, and only those who may provide it do."""
    level = product.partition("_")[0]
    declared, terms = audit.case.products[product], getattr(options, level)
    for term in ("response_h", "duration_h", "within_ramp"):
        audit.equal("terms", getattr(declared, term), getattr(terms, term))
    audit.equal("terms", declared.online_only, level != "tertiary")
    audit.equal("terms", declared.deployable, level != "primary")
    for each in audit.case.resources.values():
        unlisted = level == "tertiary" and each.plugin not in terms.providers
        if unlisted or (each.kind == "vehicles" and not options.vehicle_role):
            audit.at_most("providers", audit.awards(each).by_product.get(product, 0.0), 0.0)


def _forecasts_mw(audit: Audit, vehicle_role: bool) -> np.ndarray:
    """For each step: the demand, the wind and sun, and the uncontrolled charging that counts."""
    demand, wind, charging = np.zeros((3, len(audit.time)))
    for each in audit.case.resources.values():
        if not each.forecast:
            continue
        forecast = audit.scaled(each, audit.case.inputs[each.forecast]) * each.electric_at()
        mw = (forecast.sum(each.dim) + 0 * audit.time.weight).values
        if each.name == "ev_reserve.fast_charging":
            charging += mw
        elif each.kind == "vehicles":
            charging += mw * vehicle_role
        elif each.sign > 0:
            wind += mw
        else:
            demand += mw
    return np.column_stack([demand, wind, charging])


def _largest_unit_mw(audit: Audit) -> xr.DataArray:
    largest = xr.zeros_like(audit.time.weight)
    for each in audit.case.resources.values():
        if each.status and each.capacity_mw is not None and each.sign > 0 and len(each.elements):
            built = each.count * (audit.scaled(each.sizing, 1.0) if each.sizing else 1.0)
            counts = each.electric_at() & (built > 1e-9)
            in_service = xr.where(counts, audit.scaled(each, each.capacity_mw), 0.0)
            largest = np.maximum(largest, in_service.max(each.dim))
    return largest
