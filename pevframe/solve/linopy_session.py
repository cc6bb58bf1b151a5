"""Any other solver that linopy supports. Each solve starts cold."""

import copy
import locale
import logging
import math
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pevframe.foundation.errors import LimitError
from pevframe.foundation.progress import Deadline
from pevframe.model import Matrix
from pevframe.model.program import Program
from pevframe.solve.session import Goal, Outcome, without_columns
from pevframe.study import SolverOptions

# Each solver's names for the relative gap, the time limit and the number of threads.
SETTINGS = {
    "cbc": ("ratioGap", "sec", "threads"),
    "copt": ("RelGap", "TimeLimit", "Threads"),
    "cplex": ("mip.tolerances.mipgap", "timelimit", "threads"),
    "glpk": ("mipgap", "tmlim", None),
    "gurobi": ("MIPGap", "TimeLimit", "Threads"),
    "mosek": ("MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME", "MSK_IPAR_NUM_THREADS"),
    "xpress": ("miprelstop", "timelimit", "threads"),
}
# Gurobi prints its licence and each setting, unless its environment is quiet from the start.
_HAND_OVER = {"gurobi": {"io_api": "direct", "env": {"OutputFlag": 0}}}
_TELL_INFEASIBLE_FROM_UNBOUNDED = {"gurobi": {"DualReductions": 0}}


class LinopySession:
    """A `Session` that passes each matrix to linopy as a flat model."""

    stays_warm = False

    def __init__(self, options: SolverOptions) -> None:
        self._name, self._options = options.name.lower(), options

    def load(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def copy(self) -> "LinopySession":
        return copy.copy(self)

    def solve(self, deadline: Deadline, goal: Goal | None = None) -> Outcome:
        matrix, gap = self._matrix, goal.gap if goal else 0.0
        if not len(matrix.cost):
            return without_columns(matrix)
        if not deadline.left:
            return Outcome("stopped")
        model, is_mip = _flat_model(matrix), bool(matrix.integer.any())
        gap_key, time_key, threads_key = SETTINGS[self._name]
        options: dict[str, Any] = {gap_key: gap} if is_mip else {}
        if threads_key is not None:
            options[threads_key] = self._options.threads
        if math.isfinite(deadline.left):
            options[time_key] = max(1, math.ceil(deadline.left))
        condition = self._run(model, options, deadline)
        if condition == "infeasible_or_unbounded" and self._name in _TELL_INFEASIBLE_FROM_UNBOUNDED:
            options |= _TELL_INFEASIBLE_FROM_UNBOUNDED[self._name]
            condition = self._run(model, options, deadline)
        if condition == "user_interrupt":  # the solver has taken the Ctrl-C for itself
            deadline.clock.interrupted = True
        if condition in ("user_interrupt", "no_solution"):
            return Outcome("stopped")
        if "infeasible" in condition or condition == "unbounded":
            return Outcome("infeasible" if condition == "infeasible" else "unbounded")
        x = _gathered(model.variables, "solution", len(matrix.cost))
        optimal = condition == "optimal"
        if x is None or not (optimal or (is_mip and matrix.admits(x))):
            return Outcome("stopped")
        cost = float(matrix.cost @ x + matrix.offset)
        reported = getattr(getattr(model.solver, "report", None), "dual_bound", None)
        bound = cost - is_mip * gap * max(abs(cost), 1.0) if optimal else -math.inf
        if is_mip and reported is not None:
            bound = reported
        duals = None if is_mip else _gathered(model.constraints, "dual", len(matrix.row_lower))
        return Outcome("optimal" if optimal else "stopped", x, cost, bound, duals)

    def _run(self, model: linopy.Model, options: dict[str, Any], deadline: Deadline) -> str:
        options = _HAND_OVER.get(self._name, {}) | options | self._options.options
        logger = logging.getLogger("linopy")
        level = logger.level
        logger.setLevel(logging.ERROR)
        numbers = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")  # solvers read the model file in this locale
        try:
            return str(model.solve(self._name, progress=False, **options)[1])
        except Exception as error:
            if not deadline.left:  # linopy asks for the solution even if the limit left none
                return "no_solution"
            raise LimitError(f"The solver {self._name} failed: {error!r}") from error
        finally:
            logger.setLevel(level)
            locale.setlocale(locale.LC_NUMERIC, numbers)


def _flat_model(matrix: Matrix) -> linopy.Model:
    program = Program()
    columns = pd.RangeIndex(len(matrix.cost), name="column")
    rows = pd.RangeIndex(len(matrix.row_lower), name="row")

    def over(index: pd.Index, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, [index])

    bounds = over(columns, matrix.lower), over(columns, matrix.upper)
    continuous, whole = (
        program.add_variables(
            name, {"column": columns}, *bounds, integer=is_integer, where=over(columns, kept)
        )
        for name, is_integer, kept in (("x", False, ~matrix.integer), ("n", True, matrix.integer))
    )
    x = continuous + whole
    left = x.transform(matrix.coefficients, "column", rows)
    lower, upper = over(rows, matrix.row_lower), over(rows, matrix.row_upper)
    program.add_constraints("equal", left == lower, lower == upper, keep_empty=False)
    program.add_constraints("above", left >= lower, lower != upper, keep_empty=False)
    program.add_constraints("below", left <= upper, lower != upper, keep_empty=False)
    # An objective cannot hold a constant, and the solver's gap must see it.
    one = program.add_variables("one", {}, 1.0, 1.0, integer=False, where=True)
    program.set_objective((x * over(columns, matrix.cost)).sum() + one * (matrix.offset or 1e-12))
    return program.linopy


def _gathered(container: Any, field: str, length: int) -> np.ndarray | None:
    """The values or duals of `_flat_model`'s families, which each have NaN in the others' cells."""
    try:
        parts = [getattr(each, field).values for name, each in container.items() if name != "one"]
    except AttributeError:
        return None
    return sum((np.nan_to_num(part) for part in parts), np.zeros(length))
