"""One solve's values and duals."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pevframe import grid
from pevframe.model.matrix import Matrix
from pevframe.model.program import Rows

if TYPE_CHECKING:
    from pevframe.case import Resource
    from pevframe.model.model import Model


@dataclass(eq=False)
class Solution:
    """Values for the model as it was when solved. A variable added since then counts as zero."""

    model: "Model" = field(repr=False)
    """The model that was solved."""
    matrix: Matrix = field(repr=False)
    """That model as arrays, as it was then."""
    x: np.ndarray = field(repr=False)
    """The value of each column of `matrix`."""
    row_duals: np.ndarray | None = field(repr=False)
    """The dual of each row of `matrix`, if the solve gave any."""
    objective: float
    """The value of what was minimised."""
    relaxed: bool = False
    """Whether integers were free to be fractional."""
    status: str = "feasible"
    """`optimal` once the gap is proven."""
    bound: float | None = None
    """The lowest objective that is still possible, if one was proven."""
    refine: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> xr.DataArray:
        """The value of a variable or table of the schedule."""
        return self.value(self.model.schedule[name])

    def value(self, expression: Any) -> xr.DataArray:
        """The value of any expression."""
        linear = self.model._program.expression(expression)
        terms, const = linear._parts()
        known = self._by_label
        if len(known) < terms.shape[1]:
            known = np.pad(known, (0, terms.shape[1] - len(known)))
        return grid.labelled(terms @ known + const, linear.axes)

    def dual(self, rows: Rows) -> xr.DataArray:
        """What the objective gains for each unit added to the right side of `rows`.

        With integers, this is for the LP in which they are relaxed or fixed.
        """
        if self.row_duals is None:
            raise ValueError("this solution has no duals")
        block = self.matrix.rows.get(rows.name)
        if block is None:
            return xr.DataArray(0.0)
        values = np.zeros(grid.size_of(block.indexes))
        values[block.cells] = self.row_duals[block.span]
        return grid.labelled(values, block.indexes)

    def cost_of(self, resource: "Resource") -> xr.DataArray:
        """The schedule's costs that are entered by element of a resource, as (time, element).

        Steps are weighted, and a cost that belongs to no step is spread evenly over them.
        """
        time = self.model.case.time
        axes = {"time": time.index, resource.dim: resource.elements}
        total = np.zeros(grid.size_of(axes))
        for amount in self.model._costs.entered_for(resource):
            value = self.value(amount.sum(dim for dim in amount.axes if dim not in axes))
            value = value * time.weight if "time" in value.dims else value / len(time)
            value = value.reindex({resource.dim: resource.elements}, fill_value=0.0)
            total += grid.on(value, axes)
        return grid.labelled(total, axes)

    @cached_property
    def _by_label(self) -> np.ndarray:
        values = np.zeros(self.matrix.labels.max(initial=0) + 1)
        values[self.matrix.labels] = self.x
        return values
