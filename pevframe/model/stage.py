"""One stage of the model: what a plugin writes its variables, rules and costs into."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr

from pevframe import grid
from pevframe.case import Awards, Case, Resource
from pevframe.errors import InputError
from pevframe.hooks import acting, look_up, owned
from pevframe.model import reserve, timing
from pevframe.model.citation import Citation, Conversion, Side
from pevframe.model.expression import LINEAR, Expression
from pevframe.model.program import Rows
from pevframe.time import TimeAxis

if TYPE_CHECKING:
    from pevframe.model.model import Model

MAX_SIZE = 50_000_000
"""Of a stage: elements, times steps, times scenarios."""


class Stage:
    """The schedule, or a later stage: a set of scenarios, or one worst case.

    Names are the acting plugin's own: in `thermal`, "on" means `thermal.on`. A scenario
    dimension is added and broadcast by the stage, so a plugin need not know of it.
    """

    name: str
    """Empty for the schedule."""
    weights: xr.DataArray | None
    """The scenarios' probabilities. None for the schedule and for a worst case."""
    injections: dict[str, Expression]
    """The MW that each resource injects, by its name. Consumption is negative."""
    balance: Rows
    """The power balance by bus, once the ledgers are closed."""
    model: "Model"
    """The model that the stage is part of."""
    case: Case
    """The study's data."""
    time: TimeAxis
    """The steps of this model."""
    hours: float
    """The length of a step."""

    def __init__(
        self, model: "Model", name: str, inputs: Mapping[str, Any], weights: xr.DataArray | None
    ) -> None:
        _check_size(model.case, 1 if weights is None else weights.size)
        self.model, self.case, self.name, self.weights = model, model.case, name, weights
        self.time, self.hours = model.case.time, model.case.time.hours
        self.injections = {}
        self._program = model._program
        self._inputs = dict(inputs)
        self._read: set[tuple[str, str]] = set()
        self._named: dict[str, Expression] = {}
        self._tables: dict[str, dict[str, Any]] = {}
        self._prices: dict[str, tuple[Rows, dict[str, Any]]] = {}
        self._tied: dict[str, Expression] = {}
        self._outflows: list[Expression] = []
        self._held: set[tuple[str, str]] = set()

    @property
    def is_schedule(self) -> bool:
        """Whether this is the first stage."""
        return not self.name

    @property
    def is_worst_case(self) -> bool:
        """Whether this stage must only be feasible. Its costs do not count.

        Write every limit of such a stage at once. A proof of safety reads them from the matrix,
        and cannot know of one that `refine` would add later.
        """
        return bool(self.name) and self.weights is None

    def __getitem__(self, name: str) -> Expression:
        """A variable or table of this stage, or else of the schedule."""
        return look_up(name, self._named, self.model.schedule._named, what="variable or table")

    def __iter__(self) -> Iterator[str]:
        """The full names of the variables and tables."""
        return iter(self.model.schedule._named | self._named)

    def __repr__(self) -> str:
        return f"<Stage {self.name or 'schedule'}: {', '.join(self)}>"

    def input(self, name: str) -> Any:
        """An input as this stage sees it: a DataArray, or an expression if it is a decision."""
        scopes = self._inputs, self.model.schedule._inputs, self.case.inputs
        value = look_up(name, *scopes, what="input")
        self._read.add((acting(), owned(name) if owned(name) in self.case.inputs else name))
        return value

    def decide(self, name: str, value: Any) -> None:
        """Replace another plugin's input by an expression of decisions. For `add_decisions`.

        It holds in every stage that does not vary the input, and is the table `name.decided`.
        """
        if name in self._inputs or any(name == read for _, read in self._read):
            raise ValueError(f"the input '{name}' has been read or decided already")
        forecast = self.case.inputs[name]
        self._inputs[name] = self.expression(value)._on(grid.split(forecast)[1])
        self._named[f"{name}.decided"] = self._inputs[name]
        self._tables[f"{name}.decided"] = dict(forecast.attrs)

    def expression(self, value: Any) -> Expression:
        """A number or a DataArray, as an expression without variables."""
        return self._program.expression(value)

    def variable(
        self,
        name: str,
        *indexes: pd.Index,
        lower: Any = 0.0,
        upper: Any = math.inf,
        integer: bool = False,
        where: Any = True,
        time: bool = True,
        unit: str | None = None,
    ) -> Expression:
        """A variable for each step and each label of `indexes`, and zero outside `where`.

        A bound may be an expression. With a `unit` it is also written as a result table. In a
        worst case an integer variable is the schedule's.
        """
        scheduled = self.model.schedule._named
        if integer and self.is_worst_case and owned(name) in scheduled:
            return scheduled[owned(name)]
        if any(index.name is None for index in indexes):
            raise ValueError(f"each index of '{name}' needs a name")
        axes = self._axes(time) | {str(index.name): index for index in indexes}
        variable = self._program.add_variables(
            self._full(name),
            grid.ordered(axes),
            -math.inf if isinstance(lower, LINEAR) else lower,
            math.inf if isinstance(upper, LINEAR) else upper,
            integer=integer,
            where=where,
        )
        if isinstance(lower, LINEAR):
            self.require(f"{name}_lower", variable >= lower, where)
        if isinstance(upper, LINEAR):
            self.require(f"{name}_upper", variable <= upper, where)
        self._named[owned(name)] = variable
        return variable if unit is None else self.table(name, variable, unit=unit)

    def require(
        self, name: str, constraint: Any, where: Any = True, *, keep_empty: bool = False
    ) -> Rows:
        """Add a family of constraints. Its name appears in explanations of infeasibility.

        A row with an infinite limit is left out. So is one that has no variable and holds,
        unless `keep_empty` saves it for `Model.extend`.
        """
        full = self._full(name)
        return self._program.add_constraints(full, constraint, where, keep_empty=keep_empty)

    def cite(
        self,
        limit: Rows | Expression | Resource,
        option: Any,
        value: Any,
        unit: str,
        *,
        side: Side = "upper",
        convert: Conversion = 1.0,
    ) -> None:
        """Name the plugin's option behind a limit, for the message of an infeasible study.

        `limit` is rows, a variable's bound on one `side`, or a resource whose demand the option
        sets. `option` and its `value` in `unit` may differ by element. `convert` turns the amount
        by which the model misses the limit into `unit`: a factor, or a function of that amount
        and the value. Another plugin's option is written in full, from `plugins.`.
        """
        if isinstance(value, LINEAR):
            return  # a decision, or a worst case's input: there is no one value to quote
        citation = Citation(acting(), self.name, limit, option, value, unit, side, convert)
        self.model._citations.append(citation)

    def table(self, name: str, value: Any, *, unit: str, **attrs: Any) -> Expression:
        """Write an expression's value to the results, and make it known as `stage[name]`."""
        self._named[owned(name)] = expression = self.expression(value)
        self._tables[owned(name)] = {"unit": unit, **attrs}
        return expression

    def previous(self, x: Any, initial: Any | Literal["cyclic"]) -> Expression:
        """`x` in the step before. Before the first step it is `initial`, or the last step's."""
        return timing.shifted(self.expression(x), 1, initial)

    def following(self, x: Any, final: Any | Literal["cyclic"] = 0.0) -> Expression:
        """`x` in the step after. After the last step it is `final`, or the first step's."""
        return timing.shifted(self.expression(x), -1, final)

    def window_sum(self, x: Any, steps: Any, skip: Any = 0) -> Expression:
        """The sum of `x` over the `steps` steps that end `skip` steps ago, within the horizon.

        Both may differ by element. A negative `skip` looks ahead.
        """
        return timing.window_sum(self.expression(x), steps, skip)

    def inject(self, resource: Resource, power: Any, *, free: Any = 0.0) -> None:
        """Enter a resource's MW, in its own sign, in the power ledger and the results.

        `free` is a part of `power` that a later stage may change whatever the resource's tie.
        """
        if resource.name in self.injections or resource.plugin != acting():
            raise ValueError(f"only its plugin injects '{resource.name}', and once in a stage")
        axes = self._axes(True) | {resource.dim: resource.elements}
        power = self.expression(power)._on(axes)
        name = resource.name.partition(".")[2]
        self.table(name, power, unit="MW", sign=resource.sign)
        self.injections[resource.name] = power * resource.sign
        if isinstance(free, (*LINEAR, xr.DataArray)) or free:
            power = power - self.table(f"{name}.free", self.expression(free)._on(axes), unit="MW")
        self._tied[resource.name] = power * resource.sign

    def injection_by_bus(self) -> Expression:
        """The net MW that all resources inject at each bus. For `close_ledgers`."""
        total = self.expression(0.0)._on(self._axes(True) | {"bus": self.case.buses})
        for name, power in self.injections.items():
            resource = self.case.resources[name]
            total = total + power.sum_by(self.case.balanced_at(resource), self.case.buses)
        return total

    def outflow(self, power: Any) -> None:
        """Enter the net MW that a network takes away from each of its buses."""
        self._outflows.append(self.expression(power).reindex(bus=self.case.buses))

    def awards(self, resource: Resource, offer: str | None = None) -> Awards:
        """The reserve that a resource must hold here, from one of its offers or from all.

        A later stage holds only what it cannot deploy.
        """
        return reserve.held(self, resource, offer)

    def calls(self, resource: Resource, direction: str) -> list[tuple[Any, Any]]:
        """What a full call of `awards` asks in its first step, in its second, and so on.

        Entry k has, for each step, the MW still asked by the awards of k steps before, and the MWh
        that they have taken by its end. In the schedule, those of earlier rolling windows count.
        """
        return reserve.calls(self, resource, direction)

    def provided(
        self, product: str, *, buses: Iterable[str] | None = None, by_bus: bool = False
    ) -> Expression:
        """The MW of a product that are awarded in each step, at `buses` or everywhere."""
        return reserve.provided(self.model.schedule, product, buses, by_bus)

    def cost(self, name: str, amount: Any, *, refund: bool = True) -> None:
        """Add money to a named cost term. The step's weight is applied here, but not its length.

        A later stage pays the difference from the schedule's term of that name. Without
        `refund` it pays for an increase, and gets nothing back for a decrease.
        """
        if not self.is_worst_case:
            self.model._costs.add(self, name, self.expression(amount), refund)

    def price(self, name: str, rows: Rows, *, of: str = "reserve") -> None:
        """Write the duals of `rows`, for each MW and hour, as the table `name`.

        Rows without time, such as a cap over the horizon, get one price each: what it would save
        to loosen the row by one of its own units.
        """
        unit = "per MWh" if of == "energy" else "per MW per hour"
        self._prices[owned(name)] = rows, {"unit": unit, "price_of": of}

    @property
    def total_cost(self) -> Expression:
        """The cost so far if this stage comes true: the schedule's and the stage's difference."""
        return self.model._costs.total_in(self)

    def _axes(self, time: bool) -> grid.Indexes:
        axes = {} if self.weights is None else {"scenario": self.weights.get_index("scenario")}
        return axes | ({"time": self.time.index} if time else {})

    def _full(self, name: str) -> str:
        return owned(name) + (f"@{self.name}" if self.name else "")


def _check_size(case: Case, scenarios: int) -> None:
    elements = sum(resource.bus.size for resource in case.resources.values())
    if elements * len(case.time) * scenarios > MAX_SIZE:
        in_scenarios = f" in {scenarios:,} scenarios" if scenarios > 1 else ""
        raise InputError(
            f"The model has {elements:,} elements over {len(case.time):,} steps{in_scenarios}, "
            f"and their product is above the limit of {MAX_SIZE:,}. Use fewer of them, or solve "
            "the study in rolling windows."
        )
