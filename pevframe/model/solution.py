"""One solve's values and duals."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pevframe.axes import align
from pevframe.case import Resource
from pevframe.model.attribution import Attribution
from pevframe.model.matrix import Matrix
from pevframe.model.model import Model
from pevframe.model.point import Point
from pevframe.model.program import Rows


@dataclass(eq=False)
class Solution:
    """Values for the model as it was when solved. A variable added since then counts as zero."""

    model: Model = field(repr=False)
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
        return self._point.value(self.model.program.expression(expression))

    def dual(self, rows: Rows) -> xr.DataArray:
        """What the objective gains for each unit added to the right side of `rows`.

        With integers, this is for the LP in which they are relaxed or fixed.
        """
        if self.row_duals is None:
            raise ValueError("this solution has no duals")
        block = self.matrix.rows.get(rows.name)
        if block is None:
            return xr.DataArray(0.0)
        values = np.zeros(align.size_of(block.indexes))
        values[block.cells] = self.row_duals[block.span]
        return align.labelled(values, block.indexes)

    def linearised(self) -> Matrix:
        """`matrix`, in which each `Stage.multiply` follows its input at this solution's decision.

        It is exact wherever the decisions keep their values, as in a search for a worst case.
        """
        return self.model.bilinear.at_decisions(self.matrix, self.x)

    def cost_of(self, resource: Resource) -> xr.DataArray:
        """The schedule's costs that fall on each element of a resource, as (time, element).

        Those are what its plugin entered by element, and any other cost on the element's
        variables. Steps are weighted, and a cost that belongs to no step is spread over them.
        """
        axes = {"time": self.model.case.time.index, resource.dim: resource.elements}
        own = self.model.costs.entered_for(resource)
        parts = [self._attribution.by_label(resource, amount) for amount in own]
        parts += [by[resource.name] for _, by, _ in self._traced_costs if resource.name in by]
        return align.labelled(sum(parts, np.zeros(align.size_of(axes))), axes)

    def unattributed_costs(self) -> dict[str, float]:
        """By term, what the schedule pays that is in the `cost_of` no resource."""
        left: dict[str, float] = {}
        for term, _, amount in self._traced_costs:
            left[term] = left.get(term, 0.0) + amount
        return left

    @cached_property
    def _traced_costs(self) -> list[tuple[str, dict[str, np.ndarray], float]]:
        return [
            (term, *self._attribution.shares(amount))
            for term, amount in self.model.costs.entered_otherwise()
        ]

    @cached_property
    def _point(self) -> Point:
        return Point(self.matrix, self.x)

    @cached_property
    def _attribution(self) -> Attribution:
        return Attribution(self.model.schedule, self._point)
