"""Writes variables and constraints into the linopy model, and reads them out as a matrix."""

from dataclasses import dataclass
from itertools import count
from typing import Any

import linopy
import numpy as np
import xarray as xr
from scipy import sparse

from pevframe.axes import align
from pevframe.axes.align import Indexes
from pevframe.case import limits
from pevframe.foundation.errors import InputError
from pevframe.model.expression import Expression, aligned, from_arrays, from_labels
from pevframe.model.linopy_internals import SparseRows, add_variable
from pevframe.model.listing import Caller, callers
from pevframe.model.matrix import Block, Matrix
from pevframe.model.point import SolvedModel

_EMPTY_ROW_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Rows:
    """A family of constraints, for `Solution.dual` and `Model.extend`."""

    name: str
    """Its key in `Matrix.rows`."""


class Program:
    """The linopy model, which is the one record of all variables and constraints."""

    def __init__(self) -> None:
        self.linopy = SolvedModel()
        self.made_by: dict[tuple[str, str], list[Caller]] = {}
        """By "variable" or "rule", and its name."""
        self.nonzeros = 0
        """Those of the rows as they were added."""
        self._variables = self._integers = self._edits = 0
        self._objective = self.linopy.objective.expression

    @property
    def version(self) -> tuple[int, ...]:
        """Changes whenever the model does."""
        return len(self.linopy.variables), len(self.linopy.constraints), self._edits

    def touch(self) -> None:
        """Record a change that added no variable or constraint."""
        self._edits += 1

    def expression(self, value: Any) -> Expression:
        """Anything linear, as an expression of this model."""
        return Expression.of(value, self.linopy)

    def add_variables(
        self, name: str, indexes: Indexes, lower: Any, upper: Any, *, integer: bool, where: Any
    ) -> Expression:
        """A variable in each cell that `where` keeps."""
        model, kept = self.linopy, align.on(where, indexes).astype(bool)
        self._count_variables(name, int(kept.sum()), integer=integer)
        labels = np.where(kept, model.shape[1] + np.arange(len(kept)), -1)
        if kept.any():
            arrays = {
                "lower": np.where(kept, align.on(lower, indexes), 0.0),
                "upper": np.where(kept, align.on(upper, indexes), 0.0),
                "labels": labels,
                "scaling": np.ones(len(kept)),
            }
            dims, shape = list(indexes), align.shape_of(indexes)
            data = xr.Dataset({key: (dims, v.reshape(shape)) for key, v in arrays.items()}, indexes)
            name = _unused(name, model.variables)
            add_variable(model, name, data, integer=integer)
            self.made_by["variable", name] = callers()
        return from_labels(labels, indexes, model)

    def _count_variables(self, name: str, count: int, *, integer: bool) -> None:
        variables, integers = self._variables + count, self._integers + count * integer
        limits.check_size(integers, limits.INTEGERS, f"integer variables with {name}")
        limits.check_size(variables, limits.VARIABLES, f"variables with {name}")
        self._variables, self._integers = variables, integers

    def add_constraints(self, name: str, given: Any, where: Any, *, keep_empty: bool) -> Rows:
        """The rows of `given` that `where` keeps and that can bind."""
        left, sign = self._left_side(given)
        left, kept = aligned(left, where)
        terms, const = left.sparse_form()
        slack = {"<=": -const, ">=": const, "=": -np.abs(const)}[sign]
        idle = slack == np.inf
        if not keep_empty:
            idle |= (np.diff(terms.indptr) == 0) & (slack >= -_EMPTY_ROW_TOLERANCE)
        cells = np.flatnonzero(kept.astype(bool) & ~idle)
        if not len(cells):
            return Rows("")
        model, form = self.linopy, (terms[cells], const[cells], left.axes)
        limits.check_size(self.nonzeros + form[0].nnz, limits.NONZEROS, f"non-zeros with {name}")
        self.nonzeros += form[0].nnz
        name = _unused(name, model.constraints)
        SparseRows.of(form, sign, cells, model, name, model.shape[0]).add_to_model()
        self.made_by["rule", name] = callers()
        return Rows(name)

    def _left_side(self, given: Any) -> tuple[Expression, str]:
        """An expression, and how it must compare with zero."""
        if isinstance(given, SparseRows) and given.source and not given.is_assigned:
            left, signs = from_arrays(*given.source[0], given.model), {given.source[1]}
        elif isinstance(given, linopy.ConstraintBase):
            is_absent = given.rhs.isnull() & ~given.lhs.has_terms
            left = self.expression(given.lhs) - given.rhs.where(~is_absent, 0.0)
            signs = set(np.unique(given.sign)) - {""}
        else:
            raise TypeError(
                "a constraint compares expressions with <=, >= or ==. Where no side has a "
                "variable, wrap one in stage.expression()"
            )
        if len(signs) != 1 or given.model is not self.linopy:
            raise ValueError("a constraint needs one sign, and variables of this model")
        return left, str(signs.pop())

    def extend(self, rows: Rows, addition: Any) -> None:
        """Add to the left side of existing rows."""
        model, old = self.linopy, self.linopy.constraints[rows.name]
        if not getattr(old, "source", None) or old.slack:
            raise ValueError(f"'{rows.name}' was changed through linopy, and cannot be extended")
        ((terms, const, axes), sign), cells = old.source, old.active_positions
        more, offset = self.expression(addition).spread_over(axes).sparse_form()
        if more[cells].nnz != more.nnz:
            raise ValueError(f"'{rows.name}' lacks some of these rows. Make it with keep_empty")
        wider = sparse.csr_array((terms.data, terms.indices, terms.indptr), more[cells].shape)
        form = wider + more[cells], const + offset[cells], axes
        SparseRows.of(form, sign, cells, model, rows.name, old.range[0]).add_to_model()
        self.touch()

    def set_bounds(self, variables: Expression, lower: Any, upper: Any) -> None:
        """New bounds for an expression that has at most one variable in each cell."""
        terms, const = variables.sparse_form()
        counts = np.diff(terms.indptr)
        if counts.max(initial=0) > 1 or (terms.data <= 0).any():
            raise ValueError("only a variable has bounds. Use a constraint for anything else")
        cells, labels = np.flatnonzero(counts), terms.indices
        for side, value in (("lower", lower), ("upper", upper)):
            if value is None:
                continue
            bounds = (align.on(value, variables.axes) - const)[cells] / terms.data
            for _, variable in self.linopy.variables.items():
                start, stop = variable.range
                here = (labels >= start) & (labels < stop)
                if here.any():
                    values = variable.data[side].values.copy()
                    values.flat[labels[here] - start] = bounds[here]
                    variable.data[side].values = values
        self.touch()

    def set_objective(self, objective: Expression) -> None:
        """Give the linopy model an objective, less the constant that it cannot hold."""
        self._refuse_edited_objective()
        if not objective.is_constant:
            # linopy takes an objective for linear only if it is of linopy's own class.
            terms = (objective - objective.sparse_form()[1][0]).data
            self.linopy.add_objective(linopy.LinearExpression(terms, self.linopy), overwrite=True)
            self._objective = self.linopy.objective.expression

    def _refuse_edited_objective(self) -> None:
        """Refuse it once. It would lack the costs that plugins add while refining."""
        model = self.linopy
        if model.objective.expression is not self._objective or model.sense != "min":
            self._objective, model.sense = model.objective.expression, "min"
            raise InputError(
                "An objective given to the linopy model is not used. Add a cost with "
                "job.model.schedule.cost, or replace the objective with job.model.minimise."
            )

    def matrix(self, objective: Expression) -> Matrix:
        """The model as arrays, with whatever a user has added through linopy."""
        self._refuse_edited_objective()
        columns, lower, upper, integer, start = {}, [], [], [], 0
        for name, variable in self.linopy.variables.items():
            if variable.attrs.get("semi_continuous") or "sos_type" in variable.attrs:
                raise ValueError(f"'{name}' is semi-continuous or in an SOS. Use binaries instead")
            data = variable.data.variables
            cells = np.flatnonzero(data["labels"].values >= 0)
            indexes = {str(dim): variable.data.get_index(dim) for dim in data["labels"].dims}
            columns[name] = Block(name, indexes, cells, start)
            start += len(cells)
            lower.append(data["lower"].transpose(*indexes).values.ravel()[cells])
            upper.append(data["upper"].transpose(*indexes).values.ravel()[cells])
            is_integer = variable.attrs["integer"] or variable.attrs["binary"]
            integer.append(np.full(len(cells), bool(is_integer)))
        costs, offset = objective.sparse_form()
        labels = self.linopy.variables.label_index.vlabels
        rows, coefficients, row_lower, row_upper = self._rows()
        return Matrix(
            coefficients=coefficients,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=_joined(lower, float),
            upper=_joined(upper, float),
            integer=_joined(integer, bool),
            cost=costs.toarray()[0][labels],
            offset=float(offset[0]),
            labels=labels,
            columns=columns,
            rows=rows,
        )

    def _rows(self) -> tuple[dict[str, Block], Any, np.ndarray, np.ndarray]:
        columns = self.linopy.variables.label_index
        blocks, lower, upper, start = {}, [], [], 0
        terms = [sparse.csr_array((0, columns.n_active_vars))]
        for name, constraint in self.linopy.constraints.items():
            if constraint.is_indicator:
                raise ValueError(f"'{name}' is an indicator constraint. Use a big M instead")
            rows = constraint.freeze()
            coefficients, _, right, signs = rows.to_matrix_with_rhs(columns)
            source = getattr(rows, "source", None)
            axes = source[0][2] if source else align.split(rows.rhs)[1]
            blocks[name] = Block(name, axes, rows.active_positions, start)
            start += len(right)
            terms.append(coefficients)
            lower.append(np.where(signs == "<", -np.inf, right))
            upper.append(np.where(signs == ">", np.inf, right))
        stacked = sparse.vstack(terms, format="csr")
        stacked.eliminate_zeros()  # linopy's sums keep the terms that cancel
        return blocks, stacked, _joined(lower, float), _joined(upper, float)


def _joined(parts: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype), *parts]).astype(dtype, copy=False)


def _unused(name: str, taken: Any) -> str:
    if name not in taken.data:
        return name
    return next(each for n in count(2) if (each := f"{name}#{n}") not in taken.data)
