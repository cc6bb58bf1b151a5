"""Products of a decision and an uncertain value, such as a plant's size and its worst wind.

The value is an expression, but in each solve the bounds of its variables hold it at one point v.
So the product w of a decision x is the linear row

    w = v x

whose coefficient is written again whenever the point moves. A search for another point holds x at
its solution x* instead, and reads the same row as w = x* u. Both are exact. This is how
column-and-constraint generation treats a technology matrix that depends on the uncertain data.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from pevframe.axes import align
from pevframe.foundation.errors import InputError
from pevframe.model.expression import Expression, bounds_by_label
from pevframe.model.matrix import Matrix
from pevframe.model.point import Point
from pevframe.model.program import Program, Rows
from pevframe.model.scope import Scope
from pevframe.plugin.acting import acting


@dataclass(eq=False)
class _Bilinear:
    """The rows w - `point` * `decision` = 0. `value` is zero in the cells that have no row."""

    plugin: str
    rows: Rows
    decision: Expression
    value: Expression
    point: xr.DataArray


class BilinearTerms:
    """All such products of one model."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._terms: list[_Bilinear] = []

    def multiply(self, stage: Scope, decision: Expression, value: Expression) -> Expression:
        """The product in each cell. Only where both have variables does it need one of its own."""
        axes = align.joined(decision.axes, value.axes)
        decision, value = decision.spread_over(axes), value.spread_over(axes)
        is_decided, varies = _has_variables(decision), _has_variables(value)
        both = is_decided & varies
        linear = decision.where(~varies) * _constant(value).where(~varies, 0.0)
        linear += value.where(varies & ~both) * _constant(decision).where(~is_decided, 0.0)
        if not both.any():
            return linear
        indexes = [index for dim, index in axes.items() if dim not in stage.leading_axes(time=True)]
        product = stage.variable(
            "bilinear", *indexes, lower=-math.inf, where=both, time="time" in axes
        )
        rows = stage.require("bilinear", product == 0, both)
        decision, value = (each.where(both).spread_over(product.axes) for each in (decision, value))
        point = align.labelled(np.zeros(align.size_of(product.axes)), product.axes)
        self._terms.append(_Bilinear(acting(), rows, decision, value, point))
        return linear + product

    def follow_points(self, *, is_final: bool) -> None:
        """Write the rows at the points where the values are held. If `is_final`, all must be."""
        if not self._terms:
            return
        lower, upper = bounds_by_label(self._program.linopy)
        held = np.where(lower == upper, lower, np.nan)
        for each in self._terms:
            terms, constant = each.value.sparse_form()
            point = align.labelled(terms @ held + constant, each.value.axes)
            if is_final and point.isnull().any():
                raise InputError(
                    f"plugins.{each.plugin}: one of its inputs is decided by another plugin, or "
                    "lies in a set that decisions shape, and it is multiplied by a size or a "
                    "status. That is not linear. Fix the size, or give the input fixed bounds."
                )
            if point.notnull().all() and (point != each.point).any():
                # In two steps, so that the old coefficients cancel without any rounding.
                self._program.extend(each.rows, each.decision * each.point)
                self._program.extend(each.rows, each.decision * -point)
                each.point = point

    def at_decisions(self, matrix: Matrix, x: np.ndarray) -> Matrix:
        """`matrix` with each row as w = v x + x* (u - v), for the solution x* and its point v."""
        solved = Point(matrix, x)
        for each in (each for each in self._terms if each.rows.name in matrix.rows):
            block = matrix.rows[each.rows.name]
            slopes = (each.value * -solved.value(each.decision)).spread_over(block.indexes)
            own = slopes.sparse_form()[0][block.cells][:, matrix.labels].tocoo()
            entries = own.data, (own.row + block.start, own.col)
            added = sparse.csr_array(entries, matrix.coefficients.shape)
            matrix = replace(
                matrix,
                coefficients=matrix.coefficients + added,
                row_lower=matrix.row_lower + added @ x,
                row_upper=matrix.row_upper + added @ x,
            )
        return matrix


def _has_variables(expression: Expression) -> xr.DataArray:
    return align.labelled(abs(expression.sparse_form()[0]).sum(axis=1) > 0, expression.axes)


def _constant(expression: Expression) -> xr.DataArray:
    return align.labelled(expression.sparse_form()[1], expression.axes)
