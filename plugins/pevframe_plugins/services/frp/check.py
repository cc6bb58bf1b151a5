"""The audit of the ramping requirements, from the forecasts and the past errors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit, Case
from pevframe_plugins.services.frp.data import Area
from pevframe_plugins.services.frp.options import FrpOptions


def check_requirements(
    audit: Audit, options: FrpOptions, areas: dict[str, Area], in_sight: Case
) -> None:
    """Awards and priced shortfalls make up each requirement, and no more is bought than that.

    `in_sight` has the study's data from the audit's first step to beyond its last.
    """
    for product, direction in (("fru", "up"), ("frd", "down")):
        _check_terms(audit, options, product)
        needed, covered = {}, {}
        for zone, area in areas.items():
            name = f"{product}.{zone}" if zone else product
            needed[zone] = _required_mw(audit, options, area, in_sight, direction)
            covered[zone] = audit.provided(product, buses=area.buses)
            covered[zone] = covered[zone] + _shortfall_mw(audit, options, name)
            audit.equal(f"{name}.requirement", audit[f"{name}.requirement"], needed[zone])
            audit.at_least(name, covered[zone], needed[zone])
        system_mw = needed.pop("")
        audit.at_most(
            f"{product}.surplus", covered[""], np.maximum(system_mw, sum(needed.values()))
        )


def _check_terms(audit: Audit, options: FrpOptions, product: str) -> None:
    declared, given_h = audit.case.products[product], options.duration_h
    audit.equal("terms", declared.response_h, options.response_h)
    audit.equal("terms", declared.duration_h, options.response_h if given_h is None else given_h)
    audit.equal("terms", declared.providers == options.providers, True)


def _required_mw(
    audit: Audit, options: FrpOptions, area: Area, in_sight: Case, direction: str
) -> xr.DataArray:
    net_load = nominal = xr.DataArray(0.0, [in_sight.time.index])
    for each in in_sight.resources.values():
        if each.forecast:
            inside = in_sight.inputs[each.forecast] * each.electric_at(area.buses)
            nominal = nominal - each.sign * inside.sum(each.dim)
            net_load = net_load - each.sign * audit.scaled(each, inside).sum(each.dim)
    # What is built beyond the nominal sizes goes on as in the last step.
    after_mw = np.array(area.net_load_after_mw) + float((net_load - nominal)[-1])
    net_mw = np.array([*net_load.values, *after_mw])
    hours, now = np.arange(len(net_mw)) * audit.hours, slice(len(audit.time))
    ahead_h = round(options.response_h / audit.hours, 6) * audit.hours
    rise_mw = np.interp(hours[now] + ahead_h, hours, net_mw) - net_mw[now]
    way = 1 if direction == "up" else -1
    mw = way * rise_mw + area.uncertainty_mw[direction]
    if area.errors_mw is not None:
        mw = mw + _covering_mw(audit, options, way * area.errors_mw)
    return xr.DataArray(mw.clip(min=0), [audit.time.index])


def _covering_mw(audit: Audit, options: FrpOptions, errors: pd.Series) -> np.ndarray:
    """For each step, the least of the errors that is not below `confidence` of them."""
    past = errors.index.tz_localize("UTC").tz_convert(audit.time.zone).hour
    steps, covering = audit.time.local.hour, np.zeros(len(audit.time))
    for hour in set(steps):
        ranked = np.sort(errors[past == hour] if options.errors_by_hour else errors)
        covering[steps == hour] = ranked[int(np.ceil(len(ranked) * options.confidence - 1))]
    return covering


def _shortfall_mw(audit: Audit, options: FrpOptions, name: str) -> Any:
    """What is missing of a requirement. It is paid for along the demand curve."""
    if not options.demand_curve and options.shortfall_price is None:
        return 0.0
    left = shortfall = audit[f"{name}.shortfall"]
    audit.at_least(f"{name}.shortfall", shortfall, 0.0)
    for step in options.demand_curve:
        part = np.minimum(left, step.mw)
        audit.cost("shortfall", part * step.price * audit.hours)
        left = left - part
    if options.shortfall_price is None:
        audit.at_most(f"{name}.shortfall", left, 0.0)
    else:
        audit.cost("shortfall", left * options.shortfall_price * audit.hours)
    return shortfall
