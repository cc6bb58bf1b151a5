"""Uncertainty sets: the general form, and those that a study declares."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, Expression, Stage
from pevframe_plugins.uncertainty.robust.data import GivenSet
from pevframe_plugins.uncertainty.robust.options import SetOptions, Shares


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """Cells over time and at most one more dimension, and the inputs that follow from them."""

    name: str
    lower: Expression
    upper: Expression
    total_min: Expression
    total_max: Expression
    inputs: Callable[[Expression], Mapping[str, Any]]
    shown: Callable[[Expression], Expression]
    """The point as the results show it."""
    unit: str

    @property
    def dims(self) -> list[str]:
        """The dimension beside time, if there is one."""
        return list(self.lower.axes)[1:]

    @property
    def is_decided(self) -> bool:
        """Whether decisions shape the set."""
        limits = self.lower, self.upper, self.total_min, self.total_max
        return not all(each.is_constant for each in limits)


def general_set(
    stage: Stage,
    name: str,
    limits: tuple[Any, Any, Any, Any],
    inputs: Callable[[Expression], Mapping[str, Any]],
    unit: str,
    shown: Callable[[Expression], Expression] = lambda point: point,
) -> UncertaintySet:
    """A set from its lower and upper bounds and its least and greatest totals, on one grid."""
    steps = stage.expression(xr.zeros_like(stage.time.weight))
    lower, upper = (steps + each for each in limits[:2])
    cells = lower.where(False) + upper.where(False)
    total_min = steps + (-math.inf if limits[2] is None else limits[2])
    total_max = steps + (math.inf if limits[3] is None else limits[3])
    if len(cells.axes) > 2 or len((total_min + total_max).axes) > 1:
        raise ValueError("a set has at most one dimension beside time, and its totals have none")
    bounds = cells + lower, cells + upper
    return UncertaintySet(name, *bounds, total_min, total_max, inputs, shown, unit)


@dataclass(frozen=True, eq=False)
class StudySet:
    """A set of the study file, over the uncertain elements of one input."""

    name: str
    options: SetOptions
    input: str
    forecast: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray
    narrowed_by_days: bool

    def general(self, stage: Stage) -> UncertaintySet:
        """The same set in the general form."""
        whole = stage.case.inputs[self.input]
        labels = {str(dim): whole.get_index(dim) for dim in whole.dims if dim != "time"}
        unit = str(whole.attrs.get("unit", ""))

        def inputs(values: Expression) -> dict[str, Any]:
            return {self.input: (values - self.forecast).reindex(labels) + stage.input(self.input)}

        if self.options.budget is None:
            total = self.forecast.sum(list(labels)), abs(self.forecast).sum(list(labels))
            limits = self.lower, self.upper, *_around(*total, self.options.total)
            return general_set(stage, self.name, limits, inputs, unit)
        # Bertsimas and Sim: each element has a share of its rise and a share of its fall.
        sizes = xr.concat([self.upper - self.forecast, self.lower - self.forecast], "side")
        sizes = sizes.transpose("time", "side", ...).values.reshape(len(stage.time), -1)
        moves = pd.RangeIndex(sizes.shape[1], name="move")
        size = xr.DataArray(sizes, [stage.time.index, moves])

        def values(shares: Expression) -> Expression:
            if not labels:
                return (shares * size).sum("move") + self.forecast
            elements = self.forecast.get_index(*labels)
            element = xr.DataArray(np.tile(elements.to_numpy(), 2), [moves])
            return (shares * size).sum_by(element, elements) + self.forecast

        limits = 0.0, (size != 0) * 1.0, None, self.options.budget
        return general_set(stage, self.name, limits, lambda u: inputs(values(u)), unit, values)


def study_set(case: Case, given: GivenSet) -> StudySet:
    """Work out the bounds of a study's set."""
    options, full, forecast = given.options, given.input, given.forecast
    deviation = options.deviation or Shares(down=0.0, up=0.0)
    lower = forecast - abs(forecast) * (deviation.down or 0.0)
    upper = forecast + abs(forecast) * (deviation.up or 0.0)
    lower = lower.where(forecast < 0, lower.clip(min=0.0))
    for resource in case.resources.values():
        # A capacity that is not given is NaN, and is no limit.
        if resource.forecast == full and resource.capacity_mw is not None:
            upper = np.fmin(upper, np.maximum(resource.capacity_mw, forecast))
    lower = lower if given.lower is None else given.lower
    upper = upper if given.upper is None else given.upper
    lower, upper = (each.transpose(*forecast.dims) for each in (lower, upper))
    least, most = _within_days(case, forecast, lower, upper, options.daily)
    narrowed = bool((least > lower + 1e-9).any() or (most < upper - 1e-9).any())
    return StudySet(given.name, options, full, forecast, least, most, narrowed)


def _around(total: xr.DataArray, size: xr.DataArray, shares: Shares | None) -> tuple[Any, Any]:
    down, up = (shares.down, shares.up) if shares else (None, None)
    return None if down is None else total - down * size, None if up is None else total + up * size


def _within_days(
    case: Case, forecast: xr.DataArray, lower: xr.DataArray, upper: xr.DataArray, daily: Any
) -> tuple[xr.DataArray, xr.DataArray]:
    """The bounds that daily budgets leave to one step, when the others make all room for it."""
    if daily is None:
        return lower, upper
    day = pd.factorize(case.time.local.date)[0]

    def over_day(values: xr.DataArray) -> xr.DataArray:
        sums = np.zeros((day.max() + 1, *values.shape[1:]))
        np.add.at(sums, day, values.values)
        return values.copy(data=sums[day])

    least, most = _around(over_day(forecast), over_day(abs(forecast)), daily)
    return (
        lower if least is None else np.maximum(lower, least - (over_day(upper) - upper)),
        upper if most is None else np.minimum(upper, most - (over_day(lower) - lower)),
    )
