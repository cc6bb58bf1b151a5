"""Checks that the model had the study's sets, and that each worst case lies in them.

The other plugins check that it is feasible.
"""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.uncertainty.robust.data import GivenSet


def check_study_set(audit: Audit, given: GivenSet) -> None:
    """The limits that the proof used are the study's, and a worst case's point is within them."""
    name, options, forecast = given.name, given.options, given.forecast
    lower, upper = _bounds(audit, given)
    audit.equal(name, audit[f"{name}.lower"], lower)
    audit.equal(name, audit[f"{name}.upper"], upper)
    point, elements = audit[name], forecast.dims[1:]
    audit.at_least(name, point, lower)
    audit.at_most(name, point, upper)
    if options.budget is not None:
        most = xr.where(point > forecast, upper - forecast, forecast - lower)
        used = (abs(point - forecast) / most.where(most > 1e-6, np.inf)).sum(elements)
        audit.equal(name, audit[f"{name}.budget"], options.budget)
        audit.at_most(name, used, options.budget, tolerance=1e-3)
    for side, way, limit in (("up", 1, "total_max"), ("down", -1, "total_min")):
        if (share := getattr(options.total, side, None)) is not None:
            total = (forecast + way * share * abs(forecast)).sum(elements)
            audit.equal(name, audit[f"{name}.{limit}"], total)
            audit.at_most(name, way * point.sum(elements), way * total)


def _bounds(audit: Audit, given: GivenSet) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the greatest value that each element can take in each step."""
    options, forecast = given.options, given.forecast.values
    fall, rise = (
        abs(forecast) * (getattr(options.deviation, side, None) or 0.0) for side in ("down", "up")
    )
    fall = np.where(forecast >= 0, np.minimum(fall, forecast), fall)
    for resource in audit.case.resources.values():
        if resource.forecast == given.input and resource.capacity_mw is not None:
            headroom = -(given.forecast - resource.capacity_mw).transpose(*given.forecast.dims)
            rise = np.fmin(rise, headroom.values.clip(min=0))
    fall = np.minimum(fall, forecast - given.least.values)
    rise = np.minimum(rise, given.most.values - forecast)
    fall = fall if given.lower is None else forecast - given.lower.values
    rise = rise if given.upper is None else given.upper.values - forecast
    moves, dates = {"down": fall.copy(), "up": rise.copy()}, audit.time.local.date
    for date in set(dates) if options.daily else ():
        day = dates == date
        # A step may use the day's whole allowance, and all that the other steps move against it.
        for side, against in (("down", rise[day]), ("up", fall[day])):
            if (share := getattr(options.daily, side)) is not None:
                allowed = share * abs(forecast[day]).sum(axis=0) + against.sum(axis=0) - against
                moves[side][day] = np.minimum(moves[side][day], allowed)
    return given.forecast - moves["down"], given.forecast + moves["up"]


def check_inputs(audit: Audit, declared: list[GivenSet], added: list[str]) -> None:
    """The inputs that only the study's sets move are the sum of their deviations."""
    shared = " ".join(audit.results[f"robust.{name}.upper"].attrs["inputs"] for name in added)
    for key in sorted({each.input for each in declared} - set(shared.split())):
        expected = audit.results.tables.get(f"{key}.decided", audit.case.inputs[key])
        for each in (each for each in declared if each.input == key):
            deviation = audit[each.name] - each.forecast
            expected = expected + deviation.reindex_like(expected, fill_value=0.0)
        audit.equal("inputs", audit.input(key), expected)


def check_added_set(audit: Audit, name: str) -> None:
    """A point is within the limits that a plugin's set had at the schedule."""
    point, upper = audit[name], audit[f"{name}.upper"]
    lower = np.minimum(audit[f"{name}.lower"], upper)
    audit.at_least(name, point, lower)
    audit.at_most(name, point, upper)
    elements = [dim for dim in point.dims if dim != "time"]
    total, least, most = point.sum(elements), lower.sum(elements), upper.sum(elements)
    if f"{name}.total_max" in audit:
        audit.at_most(name, total, np.maximum(audit[f"{name}.total_max"], least))
    if f"{name}.total_min" in audit:
        audit.at_least(name, total, np.minimum(audit[f"{name}.total_min"], most))
