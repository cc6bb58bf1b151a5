"""The requirements in the model. They are data, unless they follow sizes that the study decides."""

from typing import Any

import xarray as xr

from pevframe import Expression, Resource, Solution, Stage
from pevframe_plugins.services.ev_reserve.requirements import largest_unit, total_error

_CUT_MW = 2e-5
"""By how much the model may understate an error. The audit allows five times as much."""


class ForecastError:
    """The error E = sqrt(sum of e^2) of some terms e, of which sized plants make expressions.

    It is convex in the sizes, so its tangents at the solutions e* hold for all (our own rule):

        E >= sum of e * e* / E*
    """

    def __init__(self, stage: Stage, level: str, terms: list[Any]) -> None:
        self._stage, self._name, self._terms = stage, f"{level}_error", terms
        self._is_decided = any(isinstance(each, Expression) for each in terms)
        self.mw: Any = stage.variable(self._name) if self._is_decided else total_error(terms)
        for each in terms if self._is_decided else ():
            stage.require(self._name, self.mw >= each)

    def refine(self, solution: Solution) -> None:
        """Add a tangent in each step whose error `solution` understates."""
        if not self._is_decided:
            return
        values = [solution.value(each) for each in self._terms]
        error = total_error(values)
        if (short := error - solution.value(self.mw) > _CUT_MW).any():
            slopes = (each / error.where(short, 1.0) for each in values)
            parts = zip(self._terms, slopes, strict=True)
            tangent = sum(self._stage.expression(term) * slope for term, slope in parts)
            self._stage.require(self._name, self.mw >= tangent, short)


def add_largest_unit(stage: Stage, units: list[Resource]) -> Any:
    """G >= each unit's capacity at its size. A sized cluster gets a binary for whether it is built.

    size <= count * nominal * built,    G >= capacity * built
    """
    if not any(each.sizing for each in units):
        return largest_unit(units, {})
    largest = stage.variable("largest_unit")
    for each in units:
        one_unit = each.capacity_mw * (each.electric_at() & (each.count > 0))
        capacity = stage.scaled(each, one_unit)
        if (sizing := each.sizing) and (whole := sizing.is_sized & ~each.grows).any():
            name = f"any_{each.dim}_built"
            built = stage.variable(
                name, each.elements, upper=1, integer=True, time=False, where=whole
            )
            size = stage.scaled(sizing, xr.ones_like(sizing.nominal))
            stage.require(name, size <= built * each.count, whole)
            capacity = capacity.where(~whole) + built * one_unit
        stage.require("largest_unit", largest >= capacity)
    return largest
