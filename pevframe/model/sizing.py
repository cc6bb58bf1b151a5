"""Sizes as here-and-now decisions, their cost, and the limits that grow with them (textbook)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.case import Sizing
from pevframe.model.costs import CostLedger
from pevframe.model.expression import LINEAR, Expression
from pevframe.model.scope import Scope

HOURS_A_YEAR = 8760


def add_sizes(schedule: Scope, costs: CostLedger, sizing: Sizing) -> None:
    """Each sized element's size S is within its limits, and each step pays its share of a year.

        min_size <= S <= max_size,    S = module_size * n,  for a whole n
        cost[t] = (annual_cost + investment * i / (1 - (1 + i)^-L)) * (S - existing_size) * h / 8760

    i is `interest_rate`, L is `lifetime_years` and h is the step's length.
    """
    name, rows = sizing.name.partition(".")[2], sizing.rows.to_xarray(sizing.dim)
    index = rows.get_index(sizing.dim)
    lower, upper = (each.sel({sizing.dim: index}) for each in (sizing.min_size, sizing.max_size))
    size = schedule.variable(name, index, lower=lower, upper=upper, time=False, unit=sizing.unit)
    if (is_modular := rows.module_size.notnull()).any() and sizing.carried is None:
        module = rows.module_size.fillna(1.0)
        most = np.floor(upper / module + 1e-9)
        modules = schedule.variable(
            f"{name}_modules", index, upper=most, integer=True, time=False, where=is_modular
        )
        schedule.require(f"{name}_in_modules", size == modules * module, is_modular)
    yearly = rows.annual_cost + (rows.investment * _recovery_factor(rows)).fillna(0.0)
    share_of_year = xr.full_like(schedule.time.weight, schedule.hours / HOURS_A_YEAR)
    costs.add(schedule, "investment", (size - rows.existing_size) * (yearly * share_of_year))


def _recovery_factor(rows: xr.Dataset) -> xr.DataArray:
    """The share of an investment that is paid in each year."""
    rate, years = rows.interest_rate.where(rows.interest_rate > 0), rows.lifetime_years
    return (rate / -np.expm1(-years * np.log1p(rate))).fillna(1 / years)


def scaled(stage: Scope, sizing: Sizing, limit: Any) -> Any:
    """limit * S / nominal for the sized elements, as `Stage.scaled` describes."""
    if not len(sizing.rows):
        return limit
    is_sized, elements = sizing.is_sized, sizing.nominal.get_index(sizing.dim)
    size = stage[sizing.name].reindex({sizing.dim: pd.Index(elements)})
    scale: Expression = size / sizing.nominal.where(is_sized, 1.0)
    if isinstance(limit, LINEAR):
        limit = stage.expression(limit)
        return limit.where(is_sized) * scale + limit.where(~is_sized)
    grows = is_sized & np.isfinite(limit)
    return scale * xr.where(grows, limit, 0.0) + xr.where(grows, 0.0, limit)
