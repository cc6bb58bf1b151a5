"""A study's model: the schedule, its later stages, and the changes that refine it."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import linopy
import xarray as xr

from pevframe.case import Case
from pevframe.errors import InputError, PluginError, suggest
from pevframe.hooks import Hooks, acting, acting_for
from pevframe.model import reserve
from pevframe.model.citation import Citation
from pevframe.model.costs import Costs
from pevframe.model.expression import Expression
from pevframe.model.matrix import Matrix
from pevframe.model.program import Program, Rows
from pevframe.model.restriction import Approximation, Restriction
from pevframe.model.stage import Stage
from pevframe.progress import Deadline

if TYPE_CHECKING:
    from pevframe.model.solution import Solution


class Model:
    """One linopy model, built by the study's plugins."""

    schedule: Stage
    """The first stage."""
    stages: dict[str, Stage]
    """The later stages, by name."""
    case: Case
    """The study's data."""
    gap: float = 0.0
    """The gap that the solve under way is to prove, for a `refine` that works to a tolerance."""

    def __init__(self, case: Case, hooks: Hooks, deadline: Deadline | None = None) -> None:
        self.case, self.stages, self._deadline = case, {}, deadline
        self._hooks, self._program, self._costs = hooks, Program(), Costs()
        self._objective: Expression | None = None
        self._tie_breaker: Expression | None = None
        self._plus_cost = False
        self._restrictions: dict[str, Restriction] = {}
        self._approximations: list[Approximation] = []
        self._citations: list[Citation] = []
        self.schedule = Stage(self, "", {}, None)
        hooks.call("add_decisions", stage=self.schedule)
        reserve.add_awards(self.schedule)
        self._costs.close_decisions()
        self._operate(self.schedule)
        reserve.refuse_unheld(self.schedule)
        self._close(self.schedule)
        hooks.call("add_stages", model=self)

    @property
    def linopy(self) -> linopy.Model:
        """The linopy model. Variables and constraints that you add to it join the next solve.

        Its objective is a copy without the constants: change costs through `schedule.cost`.
        """
        self._program.set_objective(self.objective)
        return self._program.linopy

    @property
    def total_cost(self) -> Expression:
        """The expected sum of all cost terms."""
        amounts = (each for term in self._costs.terms().values() for each in term)
        return reduce(add, (each.sum() for each in amounts), self._program.expression(0.0))

    @property
    def objective(self) -> Expression:
        """What is minimised: `total_cost`, unless `minimise` has replaced it."""
        if self._objective is None:
            return self.total_cost
        return self._objective + self.total_cost if self._plus_cost else self._objective

    @property
    def seconds_left(self) -> float:
        """What remains of the solver's time limit, for a `refine` that searches by itself."""
        return math.inf if self._deadline is None else self._deadline.left

    def add_stage(
        self,
        name: str,
        inputs: Mapping[str, Any],
        *,
        weights: xr.DataArray | None = None,
        disturbance: Any = None,
    ) -> Stage:
        """Have every plugin operate again with other `inputs`, tied to the schedule.

        With `weights`, the probabilities along `scenario`, the stage's costs count. Without, it
        is a worst case. `disturbance` is further MW injected, by time and bus.
        """
        if not re.fullmatch(r"[\w-]+", name) or name in self.stages:
            raise ValueError(f"a stage needs a new name of letters, digits, - and _, not '{name}'")
        for key in inputs:
            if key not in self.case.inputs:
                raise InputError(
                    f"plugins.{acting()}: no plugin of this study has an input '{key}'. "
                    f"{suggest(key, self.case.inputs)}"
                )
        if weights is not None and (weights.dims != ("scenario",) or not (weights > 0).all()):
            raise ValueError("weights need the one dimension 'scenario', and must be above 0")
        self.stages[name] = stage = Stage(self, name, inputs, weights)
        self._operate(stage)
        for resource in self.case.resources.values():
            if resource.name not in stage._tied:
                stage.injections[resource.name] = self.schedule.injections[resource.name]
            elif resource.tie != "free":
                with acting_for(resource.plugin):
                    reserve.tie_to_schedule(stage, resource)
        if disturbance is not None:
            with acting_for("balance"):
                stage.outflow(-stage.table("disturbance", disturbance, unit="MW"))
        self._close(stage)
        return stage

    def fix(self, expression: Expression, values: Any) -> None:
        """Hold an expression at `values`, wherever those are not NaN."""
        values = xr.DataArray(values)
        self.schedule.require("fixed", expression == values, values.notnull())

    def set_bounds(self, variable: Expression, *, lower: Any = None, upper: Any = None) -> None:
        """Replace a variable's bounds. The next solve starts warm."""
        self._program.set_bounds(variable, lower, upper)

    def extend(self, rows: Rows, addition: Any) -> None:
        """Add new variables or a constant to the left side of rows that exist."""
        self._program.extend(rows, addition)

    def minimise(self, objective: Any | None, *, plus_cost: bool = False) -> None:
        """Minimise something else than the cost, or with None the cost again.

        `plus_cost` adds the cost, with whatever plugins enter in it later while refining.
        """
        self._plus_cost = plus_cost
        self._objective = None if objective is None else self._program.expression(objective).sum()
        self._program.touch()

    def break_ties(self, objective: Any) -> None:
        """Among the cheapest solutions with the same integers, take one that minimises this."""
        self._tie_breaker = self._program.expression(objective).sum()

    def restrict(
        self,
        note: str,
        *,
        relaxation: bool = True,
        cost: "Callable[[Solution], float] | None" = None,
    ) -> None:
        """Say that the model leaves out feasible answers, so that its bound holds only for it.

        `note` completes "the model with ...". Set `relaxation` to false if the refined LP
        relaxation still bounds the true problem, as after exact column generation.

        The run warns of it. `cost` gives what the restriction may add to a solution's objective:
        the warning then has that size, and is left out if the gap asked for has room for it.
        """
        self._restrictions[note] = Restriction(note, relaxation, cost)

    def approximate(
        self,
        note: str,
        rows: Sequence[Rows],
        outer: Callable[[Matrix], Matrix] | None = None,
        *,
        artificial: Expression | None = None,
    ) -> None:
        """Say that `rows` may cut off feasible answers, as a column generation's master rows do.

        Schedules keep to them, and bounds are proven without them, so the gap is true for the
        study. `outer` is given the matrix without them, and adds what holds for every answer,
        with `Matrix.extended`. `artificial` is a dear variable that keeps an LP feasible while
        `refine` adds columns: no schedule may use it. `note` completes "the model with ...".
        """
        self._approximations.append(Approximation(acting(), note, tuple(rows), outer, artificial))

    def matrix(self) -> Matrix:
        """The model as it stands, as arrays."""
        return self._program.matrix(self.objective)

    def _operate(self, stage: Stage) -> None:
        resting = set() if stage.is_schedule else self._resting(stage)
        for plugin, add_operation in self._hooks.each("add_operation").items():
            if plugin not in resting:
                add_operation(stage=stage)
        for resource in self.case.resources.values():
            if resource.plugin not in resting and resource.name not in stage.injections:
                raise PluginError(
                    f"Plugin '{resource.plugin}' declares '{resource.name}' and never injects "
                    "it. Call stage.inject in add_operation, for every stage."
                )

    def _resting(self, stage: Stage) -> set[str]:
        """The plugins that would only repeat their schedule in this stage."""
        resources = self.case.resources.values()
        moving = {each.plugin for each in resources if reserve.can_move(stage, each)}
        affected = {plugin for plugin, name in self.schedule._read if name in stage._inputs}
        return {each.plugin for each in resources} - moving - affected

    def _close(self, stage: Stage) -> None:
        self._hooks.call("close_ledgers", stage=stage)
        surplus = stage.injection_by_bus() - sum(stage._outflows)
        with acting_for("balance"):
            stage.balance = stage.require("power", surplus == 0, keep_empty=True)
            stage.price("price", stage.balance, of="energy")
