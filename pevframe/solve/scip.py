"""SCIP, by direct hand-over. Each solve starts cold.

linopy's interface to it prints a line for each model, fails at a time limit without a solution,
gives no bound, and holds the interpreter, so that neither progress nor Ctrl-C would get through.
"""

import copy
import math
import threading
from concurrent.futures import Future, wait
from typing import Any

import numpy as np

from pevframe.foundation.errors import InputError, LimitError, suggest
from pevframe.foundation.progress import Deadline
from pevframe.model import Matrix
from pevframe.solve.session import Goal, Outcome, without_columns
from pevframe.study import SolverOptions

_POLL_S = 0.2
_FOR_DUALS = {"presolving/maxrounds": 0, "propagating/maxrounds": 0, "propagating/maxroundsroot": 0}
"""SCIP's duals are wrong after its own reductions."""
_NO_DUAL_REDUCTIONS = {"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False}
_PRESETS = ("setEmphasis", "setHeuristics", "setPresolve")
"""Options that name one of SCIP's groups of settings, as they do in linopy."""


class ScipSession:
    """A `Session` that makes a SCIP model of each matrix."""

    stays_warm = False

    def __init__(self, options: SolverOptions) -> None:
        self._options = options
        if options.options:
            self._configured({})  # so that a bad one is refused at once

    def load(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def copy(self) -> "ScipSession":
        return copy.copy(self)

    def solve(self, deadline: Deadline, goal: Goal | None = None) -> Outcome:
        matrix = self._matrix
        if not len(matrix.cost):
            return without_columns(matrix)
        is_mip = bool(matrix.integer.any())
        settings: dict[str, Any] = {"limits/gap": (goal or Goal()).gap} if is_mip else _FOR_DUALS
        for more in ({}, _NO_DUAL_REDUCTIONS):  # which cannot tell infeasible from unbounded
            if not deadline.left:
                return Outcome("stopped")
            scip = self._configured(settings | more)
            columns, rows = _hand_over(scip, matrix)
            if (status := _optimise(scip, deadline)) != "inforunbd":
                break
        if status in ("infeasible", "unbounded", "inforunbd"):
            return Outcome("infeasible" if status == "infeasible" else "unbounded")
        optimal, bound = status in ("optimal", "gaplimit"), scip.getDualbound()
        bound = bound if (is_mip or optimal) and abs(bound) < scip.infinity() else -math.inf
        if not (optimal or (is_mip and scip.getNSols())):
            return Outcome("stopped", bound=bound)
        best = scip.getBestSol()
        x = np.array([scip.getSolVal(best, each) for each in columns])
        duals = None if is_mip else np.array([scip.getDualsolLinear(each) for each in rows])
        cost = float(matrix.cost @ x + matrix.offset)
        return Outcome("optimal" if optimal else "stopped", x, cost, min(bound, cost), duals)

    def _configured(self, settings: dict[str, Any]) -> Any:
        """An empty model with `settings`, and over those the user's."""
        import pyscipopt

        scip, own = pyscipopt.Model(), self._options.options
        scip.hideOutput("display/verblevel" not in own)
        threads = min(self._options.threads, 64)  # the most that SCIP accepts
        scip.setParams({"lp/threads": threads, "parallel/maxnthreads": threads})
        scip.setParams({"misc/catchctrlc": False, **settings})
        known = [*scip.getParams(), *_PRESETS] if own else []
        for key, value in own.items():
            if key not in known:
                advice = suggest(key, known)
                raise InputError(f"solver.options.{key}: SCIP has no such option. {advice}")
            try:
                if key in _PRESETS:
                    is_emphasis = key == "setEmphasis"
                    kind = (
                        pyscipopt.SCIP_PARAMEMPHASIS if is_emphasis else pyscipopt.SCIP_PARAMSETTING
                    )
                    getattr(scip, key)(getattr(kind, str(value).upper()))
                else:
                    scip.setParam(key, value)
            except (AttributeError, TypeError, ValueError):
                raise InputError(f"solver.options.{key}: SCIP refuses {value!r}.") from None
        return scip


def _hand_over(scip: Any, matrix: Matrix) -> tuple[list[Any], list[Any]]:
    """Returns SCIP's variable for each column, and its constraint for each row."""
    from pyscipopt import Expr, ExprCons

    def within(*sides: np.ndarray) -> list[list[float]]:
        return [each.clip(-scip.infinity(), scip.infinity()).tolist() for each in sides]

    columns = [
        scip.addVar(vtype="I" if is_whole else "C", lb=lower, ub=upper, obj=cost)
        for is_whole, cost, lower, upper in zip(
            matrix.integer, *within(matrix.cost, matrix.lower, matrix.upper), strict=True
        )
    ]
    scip.addObjoffset(matrix.offset)
    # SCIP makes a bound of a row with one term, and then has no dual for it.
    zero = scip.addVar(lb=0.0, ub=0.0)
    terms, rows = matrix.coefficients, []
    starts, places, values = terms.indptr.tolist(), terms.indices.tolist(), terms.data.tolist()
    for row, sides in enumerate(zip(*within(matrix.row_lower, matrix.row_upper), strict=True)):
        rows.append(constraint := scip.addCons(ExprCons(Expr(), *sides)))
        for at in range(starts[row], starts[row + 1]):
            scip.addCoefLinear(constraint, columns[places[at]], values[at])
        if starts[row + 1] - starts[row] == 1:
            scip.addCoefLinear(constraint, zero, 1.0)
    return columns, rows


def _optimise(scip: Any, deadline: Deadline) -> str:
    """SCIP's status. It works in another thread, while this one looks out for Ctrl-C."""
    scip.setParam("limits/time", min(deadline.left, scip.getParam("limits/time")))
    ended: Future[None] = Future()

    def work() -> None:
        try:
            ended.set_result(scip.optimizeNogil())
        except Exception as error:
            ended.set_exception(error)

    # A daemon, or else a second Ctrl-C would have to wait for it.
    threading.Thread(target=work, daemon=True).start()
    try:
        while wait([ended], _POLL_S).not_done:
            if not deadline.left:
                scip.interruptSolve()
    finally:
        if not ended.done():
            scip.interruptSolve()
    if error := ended.exception():
        raise LimitError(f"The solver scip failed: {error!r}") from error
    return str(scip.getStatus())
