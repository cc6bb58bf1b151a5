"""One solve's values and duals."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pevframe import grid
from pevframe.model.attribution import Attribution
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
        return grid.labelled(terms @ self._values(terms.shape[1]) + const, linear.axes)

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
        """The schedule's costs that fall on each element of a resource, as (time, element).

        Those are what its plugin entered by element, and any other cost on the element's
        variables. Steps are weighted, and a cost that belongs to no step is spread over them.
        """
        axes = {"time": self.model.case.time.index, resource.dim: resource.elements}
        own = self.model._costs.entered_for(resource)
        parts = [Attribution(self).by_label(resource, amount) for amount in own]
        parts += [by[resource.name] for _, by, _ in self._traced_costs if resource.name in by]
        return grid.labelled(sum(parts, np.zeros(grid.size_of(axes))), axes)

    def unattributed_costs(self) -> dict[str, float]:
        """By term, what the schedule pays that is in the `cost_of` no resource."""
        left: dict[str, float] = {}
        for term, _, amount in self._traced_costs:
            left[term] = left.get(term, 0.0) + amount
        return left

    @cached_property
    def _traced_costs(self) -> list[tuple[str, dict[str, np.ndarray], float]]:
        attribution = Attribution(self)
        return [
            (term, *attribution.shares(amount))
            for term, amount in self.model._costs.entered_otherwise()
        ]

    def _values(self, width: int) -> np.ndarray:
        """By label, for a model that has `width` labels."""
        known = self._by_label
        return np.pad(known, (0, width - len(known))) if len(known) < width else known

    @cached_property
    def _by_label(self) -> np.ndarray:
        values = np.zeros(self.matrix.labels.max(initial=0) + 1)
        values[self.matrix.labels] = self.x
        return values
