"""Calls awarded reserve, to see whether the resource's own model can deliver it."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from pevframe.case import Resource
from pevframe.job import Job
from pevframe.results import Results

_TOLERANCE_MW = 1e-4


def undelivered(awarded: Job, results: Results, plain: Job, name: str) -> Iterator[str]:
    """Describe each call of the resource's awards that `plain`, without reserve, cannot follow.

    A call keeps to the schedule up to its step, and then moves by the whole award. Only the first
    half of the study is called, which leaves time to meet a rule for its end.
    """
    resource, stage = plain.case.resources[name], plain.model.schedule
    index = resource.elements
    target = stage.variable("target", index, lower=-math.inf)
    over, under = stage.variable("over", index), stage.variable("under", index)
    stage.require("follows", stage.injections[name] - over + under == target)
    plain.model.minimise(over + under)
    scheduled = results[name].transpose("time", resource.dim) * resource.sign
    position = xr.DataArray(np.arange(len(plain.time)), [plain.time.index])
    for direction, way in (("up", 1), ("down", -1)):
        award = _award(awarded, results, resource, direction)
        for step in range(len(plain.time) // 2):
            called = award.where(position == step, 0.0)
            if called.sum() < _TOLERANCE_MW:
                continue
            path = (scheduled + way * called).where(position <= step)
            plain.model.set_bounds(
                target, lower=path.fillna(-math.inf), upper=path.fillna(math.inf)
            )
            missed = float(plain.solve().value(over + under).sum())
            if missed > _TOLERANCE_MW * (1 + float(called.sum())):
                yield (
                    f"{name} was awarded {float(called.sum()):.6g} MW {direction} at "
                    f"{plain.time.label(plain.time.index[step])}, and cannot deliver "
                    f"{missed:.6g} MW of it."
                )


def _award(job: Job, results: Results, resource: Resource, direction: str) -> xr.DataArray:
    tables = (
        results[each.table]
        for each in job.case._pairings
        if each.resource.name == resource.name
        and each.product.direction == direction
        and each.deployable
    )
    return sum(tables, xr.zeros_like(results[resource.name]))
