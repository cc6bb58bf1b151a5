"""Checks that each worst case lies in its sets. The other plugins check that it is feasible."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.uncertainty.robust.sets import StudySet


def check_study_set(audit: Audit, declared: StudySet) -> None:
    """A point is within the bounds, the budget and the totals that the study gave."""
    name, options, forecast = declared.name, declared.options, declared.forecast
    point, elements = audit[name], forecast.dims[1:]
    audit.at_least(name, point, declared.lower)
    audit.at_most(name, point, declared.upper)
    deviation = point - forecast
    if options.budget is not None:
        most = xr.where(deviation > 0, declared.upper - forecast, forecast - declared.lower)
        used = (abs(deviation) / most.where(most > 1e-6, np.inf)).sum(elements)
        audit.at_most(name, used, options.budget, tolerance=1e-3)
    size = abs(forecast).sum(elements)
    if options.total and options.total.up is not None:
        audit.at_most(name, deviation.sum(elements), options.total.up * size)
    if options.total and options.total.down is not None:
        audit.at_most(name, -deviation.sum(elements), options.total.down * size)


def check_inputs(audit: Audit, declared: list[StudySet], added: list[str]) -> None:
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
