"""Margins on the linear model's limits, set to its error against the AC power flow."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from pevframe import Expression, Model, Solution

TOLERANCE_PU = 2e-4
"""How far AC may pass a limit: in p.u. of voltage, or as a share of a limit on power."""
_NEAR = 0.06
"""A margin is set where AC is within this share of its bound. Elsewhere the error says little."""
_AFTER_COLLAPSE = 0.03
"""Added to the margin on squared voltage in a step in which AC has no solution."""
_MAX_FALLS = 3


@dataclass(eq=False)
class Limit:
    """A bound, and the margin that keeps some variables inside it."""

    side: str
    """`lower` or `upper`."""
    bound: xr.DataArray
    eager: bool
    """Whether to set margins before AC breaks the bound, as a search for worst cases needs."""
    variables: list[Expression] = field(default_factory=list)
    margin: xr.DataArray = field(default_factory=lambda: xr.DataArray(0.0))
    falls: int = 0

    def hold(self, model: Model, variable: Expression) -> None:
        """Keep one more variable to this bound."""
        self.variables.append(variable)
        if self.margin.any():
            self._apply(model, [variable])

    def adjust(self, solution: Solution, linear: xr.DataArray, true: xr.DataArray) -> None:
        """Set the margin from the model's values and AC's. Both have a dimension `stage`."""
        xr.align(true, linear, self.bound, self.margin, join="exact", copy=False)
        sizes = dict(true.sizes) | dict(linear.sizes)
        ac, model, bound, margin, tolerance = (
            each.variable.set_dims(sizes).values
            for each in (true, linear, self.bound, self.margin, self.tolerance)
        )
        stage, *own = (list(sizes).index(dim) for dim in ("stage", *self.bound.dims))
        excess, error = (ac - bound) * self._way, (ac - model) * self._way
        wanted = np.where(excess > -_NEAR * abs(bound) - tolerance, error.clip(min=0), 0.0)
        if self.side == "lower" and "bus" in true.dims:
            wanted = np.where(np.isnan(ac), margin + _AFTER_COLLAPSE, wanted)
        wanted = np.fmax.reduce(wanted, stage, keepdims=True)
        rise = wanted > margin + tolerance
        if not self.eager:
            rise &= ~(excess <= tolerance).all(stage, keepdims=True)
        # A margin from an earlier, heavier flow may now bind for no reason.
        binds = (model - bound) * self._way + margin > -1e-7
        if rise.any():
            in_step = rise.any(tuple(own), keepdims=True)
            wanted = np.maximum(np.where(in_step, wanted, 0.0), margin)
        elif self._may_fall(solution) and (binds & (wanted < margin - tolerance)).any():
            self.falls += 1
        else:
            return
        indexes = [(true if dim in true.dims else linear).get_index(dim) for dim in sizes]
        del indexes[stage]
        self.margin = xr.DataArray(wanted.take(0, stage), indexes)
        self._apply(solution.model, self.variables)
        solution.model.restrict("margins that keep the feeder's AC power flow within its limits")

    def _may_fall(self, solution: Solution) -> bool:
        """Once integers are chosen margins only rise, so that the search's bound stays true."""
        return self.falls < _MAX_FALLS and (solution.relaxed or not solution.matrix.integer.any())

    @cached_property
    def tolerance(self) -> xr.DataArray:
        """A little under the audit's. Squaring a voltage doubles a difference."""
        is_voltage = "bus" in self.bound.dims
        return 0.75 * (
            2 * TOLERANCE_PU * self.bound**0.5 if is_voltage else power_tolerance(self.bound)
        )

    @property
    def _way(self) -> int:
        return 1 if self.side == "upper" else -1

    def _apply(self, model: Model, variables: list[Expression]) -> None:
        for variable in variables:
            model.set_bounds(variable, **{self.side: self.bound - self.margin * self._way})


def power_tolerance(limit: xr.DataArray) -> xr.DataArray:
    """How far AC may pass a limit on power, in MW or MVA."""
    return TOLERANCE_PU * abs(limit).where(np.isfinite(limit), 0.0).clip(min=0.5)
