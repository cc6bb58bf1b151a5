"""Calls awarded reserve, to see whether the resource's own model can deliver it.

In each function `plain` is a fresh job of the same study without any reserve product.
"""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from pevframe.case import Resource
from pevframe.job import Job
from pevframe.model import Expression, Solution
from pevframe.testing.surroundings import Surroundings

_TOLERANCE_MW = 1e-4
_WAYS = {"up": 1, "down": -1}


def undelivered(sold: Solution, plain: Job, name: str) -> Iterator[str]:
    """Describe each call of the resource's awards, for one step, that `plain` cannot follow.

    A call keeps to the schedule up to its step, and then moves by the whole award. It comes too
    late to change what was decided for that step, such as being on. Only the first half of the
    study is called, which leaves time to meet a rule for its end.
    """
    resource, stage = plain.case.resources[name], plain.model.schedule
    over, under = (stage.variable(each, resource.elements) for each in ("over", "under"))
    power = _pin(plain, "power", stage.injections[name] - over + under)
    plain.model.minimise(over + under)
    decided = plain.case.plugin(Surroundings).decisions
    pins = {key: _pin(plain, key, stage[key]) for key in decided if key in set(sold.model.schedule)}
    scheduled = sold[name] * resource.sign
    position = xr.DataArray(np.arange(len(plain.time)), [plain.time.index])
    for direction, way in _WAYS.items():
        award = _award(sold, resource, direction)
        for step in range(len(plain.time) // 2):
            called = award.where(position == step, 0.0)
            if called.sum() < _TOLERANCE_MW:
                continue
            _hold(plain, power, scheduled + way * called, position <= step)
            for key, pin in pins.items():
                _hold(plain, pin, sold[key], position <= step)
            missed = float(plain.solve().value(over + under).sum())
            if missed > _TOLERANCE_MW * (1 + float(called.sum())):
                yield (
                    f"{name} was awarded {float(called.sum()):.6g} MW {direction} at "
                    f"{plain.time.label(plain.time.index[step])}, and cannot deliver "
                    f"{missed:.6g} MW of it for {plain.time.hours:g} h."
                )


def unsustained(brief: Solution, lasting: Solution, plain: Job, name: str, direction: str) -> str:
    """Describe the energy that `plain` lacks for awards that claim to need none.

    An element that sells as much `lasting` reserve, which must last far beyond the study, as
    `brief` reserve, has no limit on its energy. So it must be able to give that in every step.
    """
    resource, hours = lasting.model.case.resources[name], plain.time.hours
    sold_mw, brief_mw = (_award(each, resource, direction).sum("time") for each in (lasting, brief))
    endless = (sold_mw > _TOLERANCE_MW) & (sold_mw > 0.99 * brief_mw)
    if not endless.any():
        return ""
    stage = plain.model.schedule
    for size in plain.case.sizings:
        plain.model.fix(stage[size], lasting[size])
    moved = (stage.injections[name] - lasting[name] * resource.sign).sum("time") * _WAYS[direction]
    short = stage.variable("short", resource.elements, time=False)
    stage.require("sustains", moved + short >= sold_mw, endless)
    plain.model.minimise(short)
    promised, missed = float((sold_mw * endless).sum()), float(plain.solve().value(short).sum())
    if missed <= _TOLERANCE_MW * (1 + promised):
        return ""
    return (
        f"{name} sells as much reserve {direction} for a call without end as for one of a step. "
        f"Called all day, it cannot deliver {missed * hours:.6g} of {promised * hours:.6g} MWh."
    )


def _pin(job: Job, name: str, expression: Expression) -> Expression:
    """A free variable that equals `expression`, so that its bounds can hold that."""
    stage, axes = job.model.schedule, expression.axes
    indexes = [index for dim, index in axes.items() if dim != "time"]
    pin = stage.variable(f"pinned_{name}", *indexes, lower=-math.inf, time="time" in axes)
    stage.require(f"pinned_{name}", pin == expression)
    return pin


def _hold(job: Job, pin: Expression, values: xr.DataArray, steps: xr.DataArray) -> None:
    held = values.where(steps) if "time" in values.dims else values
    job.model.set_bounds(pin, lower=held.fillna(-math.inf), upper=held.fillna(math.inf))


def _award(sold: Solution, resource: Resource, direction: str) -> xr.DataArray:
    """The awards that the resource's own power can follow."""
    tables = (
        sold[each.table]
        for each in sold.model.case.pairings
        if each.resource.name == resource.name
        and each.product.direction == direction
        and each.offer.deployable
        and resource.tie != "fixed"
    )
    return sum(tables, xr.zeros_like(sold[resource.name]))
