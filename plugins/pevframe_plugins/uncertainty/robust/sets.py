"""Uncertainty sets: the general form, and those that a study declares.

In each step a set allows (as in Zhao 2017, eq. 2.22 to 2.24)

    lower <= u <= upper,    total_min <= sum of u over the elements <= total_max
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, Expression, InputError, Stage
from pevframe_plugins.uncertainty.robust.data import GivenSet
from pevframe_plugins.uncertainty.robust.options import Shares

LIMITS = ("lower", "upper", "total_min", "total_max")


class UncertaintySet:
    """Cells over time and at most one more dimension, and the inputs that follow from them."""

    def __init__(
        self,
        stage: Stage,
        name: str,
        limits: tuple[Any, Any, Any, Any],
        inputs: Callable[[Expression], Mapping[str, Any]],
        unit: str,
        shown: Callable[[Expression], Expression] = lambda point: point,
    ) -> None:
        """`limits` are the `LIMITS`, with None for no total. `shown` gives a point's table."""
        self.name, self.inputs, self.unit, self.shown = name, inputs, unit, shown
        # Adding zeros broadcasts both bounds to the same cells, with time first.
        steps = stage.expression(xr.zeros_like(stage.time.weight))
        lower, upper = (steps + each for each in limits[:2])
        cells = lower.where(False) + upper.where(False)
        self.lower, self.upper = cells + lower, cells + upper
        self.total_min = steps + (-math.inf if limits[2] is None else limits[2])
        self.total_max = steps + (math.inf if limits[3] is None else limits[3])
        if len(cells.axes) > 2 or len((self.total_min + self.total_max).axes) > 1:
            raise ValueError(
                "a set has at most one dimension beside time, and its totals have none"
            )
        self.dims = list(self.lower.axes)[1:]
        """The dimension beside time, if there is one."""
        self.is_decided = not all(getattr(self, limit).is_constant for limit in LIMITS)
        """Whether decisions shape the set."""


@dataclass(frozen=True, eq=False)
class StudySet:
    """A set of the study file, with the bounds that its options leave to each value."""

    given: GivenSet
    lower: xr.DataArray
    upper: xr.DataArray
    narrowed_by_days: bool
    """Whether `daily` has made any bound tighter."""

    def general(self, stage: Stage) -> UncertaintySet:
        """The same set in the general form. A `budget` is Bertsimas and Sim's:

            value = forecast + (upper - forecast) up + (lower - forecast) down
            0 <= up, down <= 1,    sum of up + down over the elements <= budget

        The set's cells are then the shares up and down, along the dimension `move`.
        """
        given, forecast, options = self.given, self.given.forecast, self.given.options
        whole = stage.case.inputs[given.input]
        labels = {str(dim): whole.get_index(dim) for dim in whole.dims if dim != "time"}
        unit = str(whole.attrs.get("unit", ""))

        def inputs(values: Expression) -> dict[str, Any]:
            return {given.input: (values - forecast).reindex(labels) + stage.input(given.input)}

        if options.budget is None:
            total = forecast.sum(list(labels)), abs(forecast).sum(list(labels))
            limits = self.lower, self.upper, *_around(*total, options.total)
            return UncertaintySet(stage, given.name, limits, inputs, unit)
        sizes = np.column_stack([self.upper - forecast, self.lower - forecast])
        moves = pd.RangeIndex(sizes.shape[1], name="move")
        size = xr.DataArray(sizes, [stage.time.index, moves])

        def values(shares: Expression) -> Expression:
            if not labels:
                return (shares * size).sum("move") + forecast
            elements = forecast.get_index(*labels)
            element = xr.DataArray(np.tile(elements.to_numpy(), 2), [moves])
            return (shares * size).sum_by(element, elements) + forecast

        limits = 0.0, (size != 0) * 1.0, None, options.budget
        return UncertaintySet(stage, given.name, limits, lambda u: inputs(values(u)), unit, values)


def study_set(case: Case, given: GivenSet) -> StudySet:
    """Work out the bounds. A `deviation` stops at zero, at a capacity and at the input's limits."""
    forecast, deviation = given.forecast, given.options.deviation or Shares(down=0.0, up=0.0)
    lower = forecast - abs(forecast) * (deviation.down or 0.0)
    upper = forecast + abs(forecast) * (deviation.up or 0.0)
    lower = lower.where(forecast < 0, lower.clip(min=0.0))
    for resource in case.resources.values():
        # A capacity that is not given is NaN, and is no limit.
        if resource.forecast == given.input and resource.capacity_mw is not None:
            upper = np.fmin(upper, np.maximum(resource.capacity_mw, forecast))
    lower, upper = np.maximum(lower, given.least), np.minimum(upper, given.most)
    lower = lower if given.lower is None else given.lower
    upper = upper if given.upper is None else given.upper
    lower, upper = (each.transpose(*forecast.dims) for each in (lower, upper))
    least, most = _within_days(case, forecast, lower, upper, given.options.daily)
    narrowed = bool((least > lower + 1e-9).any() or (most < upper - 1e-9).any())
    return StudySet(given, least, most, narrowed)


def refuse_sums_beyond_limits(case: Case, declared: list[StudySet]) -> None:
    """The deviations of several sets add up, which must not take an input beyond its limits."""
    for name in sorted({each.given.input for each in declared}):
        own, whole = [each for each in declared if each.given.input == name], case.inputs[name]
        for side, way, limit in zip(
            ("lower", "upper"), (-1, 1), case.input_limits(name), strict=True
        ):
            moves = (getattr(each, side) - each.given.forecast for each in own)
            reach = whole + sum(each.reindex_like(whole, fill_value=0.0) for each in moves)
            if (way * (reach - limit) > 1e-9).any():
                raise InputError(
                    f"plugins.robust.sets: {' and '.join(repr(x.given.name) for x in own)} add up, "
                    f"and take '{name}' beyond its {side} limit. Join them in one set, or give "
                    "each its own `elements`."
                )


def _around(total: xr.DataArray, size: xr.DataArray, shares: Shares | None) -> tuple[Any, Any]:
    down, up = (shares.down, shares.up) if shares else (None, None)
    return None if down is None else total - down * size, None if up is None else total + up * size


def _within_days(
    case: Case, forecast: xr.DataArray, lower: xr.DataArray, upper: xr.DataArray, daily: Any
) -> tuple[xr.DataArray, xr.DataArray]:
    """Limits on a day's sum (Zhao 2017, eq. 2.25), projected onto each step.

    u[t] <= the day's greatest sum - sum of lower over its other steps,  and likewise from below
    """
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
