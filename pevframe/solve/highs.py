"""HiGHS, by direct hand-over. A changed matrix is passed as its difference, which stays warm."""

import math
import time
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from pevframe.foundation.errors import InputError, LimitError, suggest
from pevframe.foundation.progress import Deadline
from pevframe.model import Matrix
from pevframe.solve.session import Goal, Outcome, without_columns
from pevframe.study import SolverOptions

_OWN_KEYS = {"mip_rel_gap": "gap", "time_limit": "time_limit", "threads": "threads"}
_STOPPED = (
    Status.kTimeLimit,
    Status.kIterationLimit,
    Status.kSolutionLimit,
    Status.kInterrupt,
    Status.kHighsInterrupt,
    Status.kObjectiveTarget,
    Status.kMemoryLimit,
)
_DECIDED = (Status.kOptimal, Status.kInfeasible, Status.kUnbounded, *_STOPPED)
_ROW_WISE, _MINIMISE, _FEASIBLE = 2, 1, 2
_BY_BASIS, _DUAL = 0, 1
"""Values of `simplex_strategy`: let HiGHS choose by the basis that it has, or the dual simplex."""
_BRIEF_TERMS = 150_000
"""A smaller LP is soon done. Watching it for Ctrl-C would take the interpreter at every pivot."""
_OVERDUE_S_PER_TERM = 3e-5
"""An LP that takes more CPU time than this for its size is suspected of being infeasible."""
# The analytic centre can take a minute, in which HiGHS heeds neither a time limit nor Ctrl-C.
_IN_ALL = {"mip_find_analytic_centre": False}
_WITH_START = {"mip_heuristic_run_feasibility_jump": False}
# In a short search, restarts and strong branching cost more than they find.
_IN_SHORT = _IN_ALL | _WITH_START | {"mip_allow_restart": False}
_IN_NEIGHBOURHOOD = _IN_SHORT | {"mip_pscost_minreliable": 0}
_BRANCH_ONLY = _IN_SHORT | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")
}


class HighsSession:
    """A `Session` of one HiGHS object."""

    stays_warm = True

    def __init__(self, options: SolverOptions) -> None:
        self.highs = highspy.Highs()
        self._held: Matrix | None = None
        self._options, self._own_options = options, set(options.options)
        self.highs.setOptionValue("output_flag", False)
        for key, value in options.options.items():
            self._set_user_option(key, value)
        self.highs.setOptionValue("threads", options.threads)

    def load(self, matrix: Matrix) -> None:
        held, self._held = self._held, matrix
        if held is None or held.integer.any() or matrix.integer.any() or not matrix.extends(held):
            self._pass_whole(matrix)
            simplex = _DUAL
        else:
            self._pass_difference(held, matrix)
            # New columns or costs leave the last basis feasible, which only the primal can use.
            simplex = _BY_BASIS if len(matrix.row_lower) == len(held.row_lower) else _DUAL
        if "simplex_strategy" not in self._own_options:
            self.highs.setOptionValue("simplex_strategy", simplex)

    def solve(self, deadline: Deadline, goal: Goal | None = None) -> Outcome:
        assert self._held is not None
        if not len(self._held.cost):
            return without_columns(self._held)
        highs, is_mip = self.highs, bool(self._held.integer.any())
        goal = goal or Goal()
        if is_mip:
            self._aim(goal)

        usual_s = _OVERDUE_S_PER_TERM * self._held.coefficients.nnz
        overdue_at, is_refuted = time.thread_time() + usual_s, False

        def watch(event: Any) -> None:
            nonlocal overdue_at, is_refuted
            if not is_mip and time.thread_time() > overdue_at:
                overdue_at, is_refuted = math.inf, self._refutes(min(usual_s, deadline.left))
            done = is_refuted or not deadline.left
            if is_mip:
                figures = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
                if goal.watch:
                    goal.watch(*figures)
                done = done or bool(goal.until and goal.until(*figures))
            event.interrupt(done)

        def run_cold_with(option: str, value: str) -> Status:
            highs.clearSolver()
            highs.setOptionValue(option, value)
            status = self._run(deadline, is_mip)
            highs.setOptionValue(option, "choose")
            return status

        if is_mip:
            highs.cbMipInterrupt.subscribe(watch)
        elif self._held.coefficients.nnz > _BRIEF_TERMS:
            highs.cbSimplexInterrupt.subscribe(watch)
            highs.cbIpmInterrupt.subscribe(watch)
        try:
            status = self._run(deadline, is_mip)
            if status not in _DECIDED:
                # Presolve cannot tell infeasible from unbounded, and a warm start can stall.
                status = run_cold_with("presolve", "off")
            if status == Status.kUnknown and not is_mip and "solver" not in self._own_options:
                # The simplex method can lose its way on an LP whose feasible set has no interior.
                status = run_cold_with("solver", "ipm")
        finally:
            highs.clearCallbacks()
        return self._outcome(Status.kInfeasible if is_refuted else status, is_mip)

    def _refutes(self, seconds: float) -> bool:
        """Whether the interior point method soon finds the LP infeasible, in a session of its own.

        The dual simplex can climb for minutes without proving that, as on a weak feeder.
        """
        assert self._held is not None
        other = HighsSession(self._options)
        other.load(self._held)
        for key, value in {"solver": "ipm", "run_crossover": "off", "time_limit": seconds}.items():
            other.highs.setOptionValue(key, value)
        other.highs.run()
        return bool(other.highs.getModelStatus() == Status.kInfeasible)

    def copy(self) -> "HighsSession":
        assert self._held is not None
        other = HighsSession(self._options)
        other.load(self._held)
        if (basis := self.highs.getBasis()).valid:
            other.highs.setBasis(basis)
        return other

    def _aim(self, goal: Goal) -> None:
        self.highs.setOptionValue("mip_rel_gap", goal.gap)
        self.highs.setOptionValue("objective_target", goal.target)
        tuning: dict[str, Any] = _BRANCH_ONLY if goal.branch_only else _IN_ALL
        if goal.nodes is not None:
            self.highs.setOptionValue("mip_max_nodes", goal.nodes)
            tuning = _IN_NEIGHBOURHOOD
        if goal.start is not None:
            tuning = tuning | _WITH_START
            known = np.flatnonzero(~np.isnan(goal.start)).astype(np.int32)
            self.highs.setSolution(len(known), known, goal.start[known])
        for key in tuning.keys() - self._own_options:
            self.highs.setOptionValue(key, tuning[key])

    def _run(self, deadline: Deadline, is_mip: bool) -> Status:
        # HiGHS counts an LP's limit from the object's first run, and a MIP's from this one.
        spent = 0.0 if is_mip else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", spent + max(deadline.left, 1e-3))
        # Its thread pool outlives the object, and refuses a size other than that of its first user.
        highspy.Highs.resetGlobalScheduler(True)
        self.highs.run()
        highspy.Highs.resetGlobalScheduler(True)
        return self.highs.getModelStatus()

    def _outcome(self, status: Status, is_mip: bool) -> Outcome:
        if status in (Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible):
            return Outcome("infeasible" if status == Status.kInfeasible else "unbounded")
        if status not in _DECIDED:
            raise LimitError(
                f"HiGHS gave up ({self.highs.modelStatusToString(status)}). This usually means "
                "numbers of very different sizes: look for huge prices or limits in the study."
            )
        info, optimal = self.highs.getInfo(), status == Status.kOptimal
        cost = info.objective_function_value
        bound = info.mip_dual_bound if is_mip else cost if optimal else -math.inf
        # After a limit HiGHS gives zeros where it has no solution.
        if not optimal and not (is_mip and info.primal_solution_status == _FEASIBLE):
            return Outcome("stopped", bound=bound)
        solution = self.highs.getSolution()
        duals = None if is_mip else np.array(solution.row_dual)
        x = np.array(solution.col_value)
        return Outcome("optimal" if optimal else "stopped", x, cost, bound, duals)

    def _pass_whole(self, matrix: Matrix) -> None:
        terms = matrix.coefficients
        status = self.highs.passModel(
            *(terms.shape[1], terms.shape[0], terms.nnz, _ROW_WISE, _MINIMISE, matrix.offset),
            *(matrix.cost, matrix.lower, matrix.upper, matrix.row_lower, matrix.row_upper),
            *_packed(terms),
            matrix.integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise InputError("HiGHS refused the model. Look for huge numbers in the study.")

    def _pass_difference(self, old: Matrix, new: Matrix) -> None:
        highs, (rows, columns) = self.highs, old.coefficients.shape
        if len(new.cost) > columns:
            terms = new.coefficients[:rows, columns:].tocsc()
            sides = (each[columns:] for each in (new.cost, new.lower, new.upper))
            highs.addCols(terms.shape[1], *sides, terms.nnz, *_packed(terms))
        if len(new.row_lower) > rows:
            terms = new.coefficients[rows:]
            sides = (each[rows:] for each in (new.row_lower, new.row_upper))
            highs.addRows(terms.shape[0], *sides, terms.nnz, *_packed(terms))
        for change, fields in (
            (highs.changeColsCost, ("cost",)),
            (highs.changeColsBounds, ("lower", "upper")),
            (highs.changeRowsBounds, ("row_lower", "row_upper")),
        ):
            pairs = [(getattr(old, field), getattr(new, field)) for field in fields]
            differs = np.any([was != now[: len(was)] for was, now in pairs], axis=0)
            if len(at := np.flatnonzero(differs).astype(np.int32)):
                change(len(at), at, *(now[at] for _, now in pairs))
        highs.changeObjectiveOffset(new.offset)

    def _set_user_option(self, key: str, value: Any) -> None:
        if key in _OWN_KEYS:
            raise InputError(f"solver.options.{key}: set solver.{_OWN_KEYS[key]} instead.")
        status, current = self.highs.getOptionValue(key)
        if status == highspy.HighsStatus.kError:
            known = [name for name in dir(self.highs.getOptions()) if not name.startswith("_")]
            raise InputError(
                f"solver.options.{key}: HiGHS has no such option. {suggest(key, known)}"
            )
        if isinstance(current, str) and isinstance(value, bool):
            value = "on" if value else "off"
        elif isinstance(current, float) and type(value) is int:
            value = float(value)
        try:
            refused = self.highs.setOptionValue(key, value) == highspy.HighsStatus.kError
        except TypeError:
            refused = True
        if refused:
            raise InputError(
                f"solver.options.{key}: HiGHS refuses {value!r}. Its default is {current!r}."
            )


def _packed(terms: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts, indices = (each.astype(np.int32, copy=False) for each in (terms.indptr, terms.indices))
    return starts[:-1], indices, terms.data
