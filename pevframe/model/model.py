"""A study's model and its stages, as plugins see them. The two refer to each other."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pevframe.axes import align
from pevframe.case import Awards, Case, Resource, Sizing, limits
from pevframe.foundation.errors import InputError, PluginError, suggest
from pevframe.foundation.progress import Deadline
from pevframe.model.bilinear import BilinearTerms
from pevframe.model.citation import Citation, Conversion, Side
from pevframe.model.costs import CostLedger
from pevframe.model.declarations import Approximation, Declarations, Restriction
from pevframe.model.expression import LINEAR, Expression
from pevframe.model.listing import listing
from pevframe.model.matrix import Matrix
from pevframe.model.program import Program, Rows
from pevframe.model.reserve import ReserveLedger
from pevframe.model.scope import Scope
from pevframe.model.sizing import add_sizes, scaled
from pevframe.plugin.acting import acting, acting_for
from pevframe.plugin.hooks import Hooks


class Stage(Scope):
    """The schedule, or a later stage: a set of scenarios, or one worst case.

    Names are the acting plugin's own: in `thermal`, "on" means `thermal.on`. A scenario
    dimension is added and broadcast by the stage, so a plugin need not know of it.
    """

    model: "Model"
    """The model that the stage is part of."""

    def __init__(
        self, model: "Model", name: str, inputs: Mapping[str, Any], weights: xr.DataArray | None
    ) -> None:
        schedule = model.schedule if name else None
        super().__init__(model.case, model.program, schedule, name, inputs, weights)
        self.model, self._first_label = model, model.program.linopy.shape[1]

    def multiply(self, decision: Any, value: Any) -> Any:
        """A decision of the schedule, such as a status or a size, times an input.

        This is `decision * value`, and also serves in a worst case, where the input is an
        expression. The `span` of such a product has no bounds, so ask for that of the input.
        """
        if not (isinstance(decision, LINEAR) and isinstance(value, LINEAR)):
            return value * decision if isinstance(value, LINEAR) else decision * value
        decision, value = self.expression(decision), self.expression(value)
        is_own = not self.is_schedule and decision.sparse_form()[0][:, self._first_label :].nnz
        if is_own and not value.is_constant:
            raise TypeError("only a decision of the schedule can multiply an uncertain input")
        return self.model.bilinear.multiply(self, decision, value)

    def awards(self, resource: Resource, offer: str | None = None) -> Awards:
        """The reserve that a resource must hold here, from one of its offers or from all.

        A later stage holds only what it cannot deploy.
        """
        return self.model.reserve.held(self, resource, offer)

    def calls(self, resource: Resource, direction: str) -> list[tuple[Any, Any]]:
        """What a full call of `awards` asks in its first step, in its second, and so on.

        Entry k has, for each step, the MW still asked by the awards of k steps before, and the MWh
        that they have taken by its end. In the schedule, those of earlier rolling windows count.
        """
        return self.model.reserve.calls(self, resource, direction)

    def provided(
        self, product: str, *, buses: Iterable[str] | None = None, by_bus: bool = False
    ) -> Expression:
        """The MW of a product that are awarded in each step, at `buses` or everywhere."""
        return self.model.reserve.provided(product, buses, by_bus)

    def scaled(self, sizing: Sizing | Resource, limit: Any) -> Any:
        """A limit of some elements, given at their nominal size, at the size that is decided.

        It is an expression, or `limit` itself if nothing is sized. An infinite limit stays so.
        `limit` is data or an input, and may be uncertain as in `multiply`. For a resource, it is
        a figure of one unit, and changes only where the resource `grows`.
        """
        return scaled(self, sizing, limit, self.multiply)

    def cost(self, name: str, amount: Any, *, refund: bool = True) -> None:
        """Add money to a named cost term. The step's weight is applied here, but not its length.

        A later stage pays the difference from the schedule's term of that name. Without
        `refund` it pays for an increase, and gets nothing back for a decrease.
        """
        self.model.costs.add(self, name, amount, refund=refund)

    @property
    def total_cost(self) -> Expression:
        """The cost so far if this stage comes true: the schedule's and the stage's difference."""
        return self.model.costs.total_in(self)

    def cite(
        self,
        limit: Rows | Expression | Resource,
        option: Any,
        value: Any,
        unit: str,
        *,
        side: Side = "upper",
        convert: Conversion = 1.0,
        remark: Callable[[float, float], str] | None = None,
    ) -> None:
        """Name the plugin's option behind a limit, for the message of an infeasible study.

        `limit` is rows, a variable's bound on one `side`, or a resource whose demand the option
        sets. `option` and its `value` in `unit` may differ by element. `convert` turns the amount
        by which the model misses the limit into `unit`: a factor, or a function of that amount
        and the value. Another plugin's option is written in full, from `plugins.`. `remark` ends
        the sentence, after a colon. It is given the amount in `unit`, and the value.
        """
        if isinstance(value, LINEAR):
            return  # a decision, or a worst case's input: there is no one value to quote
        citation = Citation(acting(), self.name, limit, option, value, unit, side, convert, remark)
        self.model.declared.citations.append(citation)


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
    program: Program
    """The variables and constraints."""
    costs: CostLedger
    reserve: ReserveLedger
    bilinear: BilinearTerms
    declared: Declarations
    """What the plugins have asked of the solve."""

    def __init__(self, case: Case, hooks: Hooks, deadline: Deadline | None = None) -> None:
        self.case, self.stages, self._deadline = case, {}, deadline
        self._hooks, self.program, self.declared = hooks, Program(), Declarations()
        self._nonzeros_of: dict[str, int] = {}
        """What each plugin's operation took in the schedule."""
        self.schedule = Stage(self, "", {}, None)
        self.costs, self.bilinear = CostLedger(self.program), BilinearTerms(self.program)
        self.reserve = ReserveLedger(self.schedule, self.costs)
        for sizing in case.sizings.values():
            with acting_for(sizing.plugin):
                self.schedule.cost("investment", add_sizes(self.schedule, sizing))
        hooks.call("add_decisions", stage=self.schedule)
        self.reserve.add_awards()
        self.costs.close_decisions()
        self._operate(self.schedule)
        self.reserve.refuse_unheld()
        self._close(self.schedule)
        hooks.call("add_stages", model=self)

    @property
    def linopy(self) -> linopy.Model:
        """The linopy model. Variables and constraints that you add to it join the next solve.

        Its objective is a copy without the constants: change it by `schedule.cost` or `minimise`.
        """
        self.bilinear.follow_points(is_final=False)
        self.program.set_objective(self.objective)
        return self.program.linopy

    @property
    def total_cost(self) -> Expression:
        """The expected sum of all cost terms."""
        amounts = (each for term in self.costs.terms().values() for each in term)
        return sum((each.sum() for each in amounts), self.program.expression(0.0))

    @property
    def objective(self) -> Expression:
        """What is minimised: `total_cost`, unless `minimise` has replaced it."""
        other = self.declared.objective
        if other is None:
            return self.total_cost
        return other + self.total_cost if self.declared.plus_cost else other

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
            if resource.name not in stage.record.tied:
                stage.injections[resource.name] = self.schedule.injections[resource.name]
            elif resource.tie != "free":
                with acting_for(resource.plugin):
                    self.reserve.tie_to_schedule(stage, resource)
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
        self.program.set_bounds(variable, lower, upper)

    def extend(self, rows: Rows, addition: Any) -> None:
        """Add new variables or a constant to the left side of rows that exist."""
        self.program.extend(rows, addition)

    def minimise(self, objective: Any | None, *, plus_cost: bool = False) -> None:
        """Minimise something else than the cost, or with None the cost again.

        `plus_cost` adds the cost, with whatever plugins enter in it later while refining.
        """
        self.declared.plus_cost = plus_cost
        self.declared.objective = (
            None if objective is None else self.program.expression(objective).sum()
        )
        self.program.touch()

    def break_ties(self, objective: Any) -> None:
        """Among the cheapest solutions with the same integers, take one that minimises this.

        If several plugins call it, their objectives are added up.
        """
        self.declared.tie_breakers[acting()] = self.program.expression(objective).sum()

    def restrict(
        self,
        note: str,
        *,
        relaxation: bool = True,
        cost: Callable[[Any], float] | None = None,
    ) -> None:
        """Say that the model leaves out feasible answers, so that its bound holds only for it.

        `note` completes "the model with ...". Set `relaxation` to false if the refined LP
        relaxation still bounds the true problem, as after exact column generation.

        The run warns of it. `cost` gives what the restriction may add to a `Solution`'s objective:
        the warning then has that size, and is left out if the gap asked for has room for it.
        """
        self.declared.restrictions[note] = Restriction(note, relaxation, cost)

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
        self.declared.approximations.append(
            Approximation(acting(), note, tuple(rows), outer, artificial)
        )

    def matrix(self) -> Matrix:
        """The model as it stands, as arrays."""
        self.bilinear.follow_points(is_final=True)
        return self.program.matrix(self.objective)

    def describe(self) -> pd.DataFrame:
        """The variables and rules as they stand, with a row for each family in each stage.

        It has their `size`, `integers` and `nonzeros`. `meaning` and `details` are the docstring of
        the function that made the family, which `source` names.
        """
        units = {name: attrs.get("unit", "") for name, attrs in self.schedule.record.tables.items()}
        return listing(self.matrix(), self.program.made_by, units)

    def _operate(self, stage: Stage) -> None:
        resting = set() if stage.is_schedule else self._resting(stage)
        if stage.weights is not None:
            self._check_size_in(stage.weights.size, resting)
        for plugin, add_operation in self._hooks.each("add_operation").items():
            if plugin not in resting:
                before = self.program.nonzeros
                add_operation(stage=stage)
                self._nonzeros_of.setdefault(plugin, self.program.nonzeros - before)
        for resource in self.case.resources.values():
            if resource.plugin not in resting and resource.name not in stage.injections:
                raise PluginError(
                    f"Plugin '{resource.plugin}' declares '{resource.name}' and never injects "
                    "it. Call stage.inject in add_operation, for every stage."
                )

    def _check_size_in(self, scenarios: int, resting: set[str]) -> None:
        """Each scenario takes about as much as the schedule, of the plugins that operate again."""
        again = {name: count for name, count in self._nonzeros_of.items() if name not in resting}
        most = max(again, key=again.__getitem__, default=acting())
        limits.check_size(
            self.program.nonzeros + scenarios * sum(again.values()),
            limits.NONZEROS,
            f"non-zeros or so in {scenarios:,} scenarios",
            f"{limits.fewer_scenarios()}, or fewer elements in plugins.{most}",
        )

    def _resting(self, stage: Stage) -> set[str]:
        """The plugins that would only repeat their schedule in this stage."""
        resources = self.case.resources.values()
        moving = {each.plugin for each in resources if self.reserve.can_move(each)}
        read = self.schedule.record.inputs_read
        affected = {plugin for plugin, name in read if name in stage.record.inputs}
        return {each.plugin for each in resources} - moving - affected

    def _close(self, stage: Stage) -> None:
        """At each bus, what the resources inject is what the networks take away.

            sum of injections - sum of outflows = 0

        Its dual is the price of energy.
        """
        self._hooks.call("close_ledgers", stage=stage)
        surplus = stage.injection_by_bus() - sum(stage.record.outflows)
        # A large network has many buses at which nothing can ever be injected. They need no row.
        terms, constant = surplus.sparse_form()
        is_needed = align.labelled((np.diff(terms.indptr) > 0) | (constant != 0), surplus.axes)
        used = [self.case.balanced_at(each).values for each in self.case.resources.values()]
        buses = self.case.buses
        is_needed |= xr.DataArray(buses.isin(np.concatenate([buses[:1], *used])), [buses])
        with acting_for("balance"):
            stage.balance = stage.require("power", surplus == 0, is_needed, keep_empty=True)
            stage.price("price", stage.balance, of="energy")
