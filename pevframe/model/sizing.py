"""Sizes as here-and-now decisions, their cost, and the limits that grow with them (textbook)."""

from collections.abc import Callable
from operator import mul
from typing import Any

import numpy as np
import xarray as xr

from pevframe.axes import align
from pevframe.case import Resource, Sizing
from pevframe.model.expression import LINEAR, Expression
from pevframe.model.scope import Scope


def add_sizes(schedule: Scope, sizing: Sizing) -> Expression:
    """Each sized element's size S is within its limits, and each step pays its share of a year.

        min_size <= S <= max_size,    S = module_size * n,  for a whole n
        cost[t] = cost_per_h * (S - existing_size) * h

    h is the step's length. Returns the cost.
    """
    name, rows = sizing.name.partition(".")[2], sizing.rows.to_xarray(sizing.dim)
    index = rows.get_index(sizing.dim)
    lower, upper = (each.sel({sizing.dim: index}) for each in (sizing.min_size, sizing.max_size))
    is_modular = rows.module_size.notnull() & (sizing.carried is None)
    size = schedule.variable(name, index, lower=lower, upper=upper, time=False, where=~is_modular)
    if is_modular.any():
        module = rows.module_size.fillna(1.0)
        modules = schedule.variable(
            f"{name}_modules",
            index,
            lower=np.ceil(lower / module - 1e-9),
            upper=np.floor(upper / module + 1e-9),
            integer=True,
            time=False,
            where=is_modular,
        )
        size = size + modules * module
    schedule.table(name, size, unit=sizing.unit)
    hours = xr.full_like(schedule.time.weight, schedule.hours)
    return (size - rows.existing_size) * (sizing.cost_per_h * hours)


def scaled(
    stage: Scope, of: Sizing | Resource, limit: Any, multiply: Callable[..., Any] = mul
) -> Any:
    """limit * S / nominal for the elements that grow. An uncertain limit needs `Stage.multiply`."""
    sizing = of if isinstance(of, Sizing) else of.sizing
    if sizing is None or not len(sizing.rows):
        return limit
    grows = of.is_sized if isinstance(of, Sizing) else of.grows
    size = stage[sizing.name].reindex({sizing.dim: sizing.nominal.get_index(sizing.dim)})
    scale = size / sizing.nominal.where(grows, 1.0)
    if isinstance(limit, LINEAR):
        limit = stage.expression(limit)
        grows = grows & np.isfinite(align.labelled(limit.sparse_form()[1], limit.axes))
        return multiply(scale, limit.where(grows)) + limit.where(~grows)
    grows = grows & np.isfinite(limit)
    return scale * xr.where(grows, limit, 0.0) + xr.where(grows, 0.0, limit)
