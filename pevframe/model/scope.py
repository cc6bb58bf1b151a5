"""The variables, rules, tables and power balance of one stage, under its plugins' names."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd
import xarray as xr

from pevframe.axes import align
from pevframe.axes.time import TimeAxis
from pevframe.case import Case, Resource
from pevframe.case.limits import check_element_steps
from pevframe.model import timing
from pevframe.model.expression import LINEAR, Expression
from pevframe.model.program import Program, Rows
from pevframe.plugin.acting import acting, look_up, owned


@dataclass
class StageRecord:
    """What has been written into a stage. Every key is a full name, such as `thermal.on`."""

    inputs: dict[str, Any]
    """The inputs that have other values here than in the case."""
    inputs_read: set[tuple[str, str]] = field(default_factory=set)
    """Pairs of a plugin and an input that it has read."""
    named: dict[str, Expression] = field(default_factory=dict)
    """The variables and tables."""
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The attributes of those that go into the results."""
    prices: dict[str, tuple[Rows, dict[str, Any]]] = field(default_factory=dict)
    """The rows whose duals go into the results, each with its table's attributes."""
    tied: dict[str, Expression] = field(default_factory=dict)
    """The part of each resource's injection that a later stage ties to the schedule."""
    outflows: list[Expression] = field(default_factory=list)
    """What each network takes away from its buses."""
    priorities: dict[str, int] = field(default_factory=dict)
    """For the heuristics, like `capacities`. The schedule's record has those of all stages."""
    capacities: list[Rows] = field(default_factory=list)


class Scope:
    """The part of a `Stage` that the reserve and cost ledgers are built on."""

    name: str
    """Empty for the schedule."""
    weights: xr.DataArray | None
    """The scenarios' probabilities. None for the schedule and for a worst case."""
    injections: dict[str, Expression]
    """The MW that each resource injects, by its name. Consumption is negative."""
    balance: Rows
    """The power balance by bus, once the ledgers are closed."""
    case: Case
    """The study's data."""
    time: TimeAxis
    """The steps of this model."""
    hours: float
    """The length of a step."""

    schedule: "Scope"
    record: StageRecord

    def __init__(
        self,
        case: Case,
        program: Program,
        schedule: "Scope | None",
        name: str,
        inputs: Mapping[str, Any],
        weights: xr.DataArray | None,
    ) -> None:
        _check_size(case, 1 if weights is None else weights.size)
        self.case, self.name, self.weights = case, name, weights
        self.time, self.hours = case.time, case.time.hours
        self.schedule = self if schedule is None else schedule
        self.injections, self.record = {}, StageRecord(dict(inputs))
        self._program = program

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
        return look_up(
            name, self.record.named, self.schedule.record.named, what="variable or table"
        )

    def __iter__(self) -> Iterator[str]:
        """The full names of the variables and tables."""
        return iter(self.schedule.record.named | self.record.named)

    def __repr__(self) -> str:
        return f"<Stage {self.name or 'schedule'}: {', '.join(self)}>"

    def input(self, name: str) -> Any:
        """An input as this stage sees it: a DataArray, or an expression if it is a decision."""
        scopes = self.record.inputs, self.schedule.record.inputs, self.case.inputs
        value = look_up(name, *scopes, what="input")
        self.record.inputs_read.add(
            (acting(), owned(name) if owned(name) in self.case.inputs else name)
        )
        return value

    def decide(self, name: str, value: Any) -> None:
        """Replace another plugin's input by an expression of decisions. For `add_decisions`.

        It holds in every stage that does not vary the input, and is the table `name.decided`.
        """
        if name in self.record.inputs or any(name == read for _, read in self.record.inputs_read):
            raise ValueError(f"the input '{name}' has been read or decided already")
        forecast = self.case.inputs[name]
        self.record.inputs[name] = self.expression(value).spread_over(align.split(forecast)[1])
        self.record.named[f"{name}.decided"] = self.record.inputs[name]
        self.record.tables[f"{name}.decided"] = dict(forecast.attrs)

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
        priority: int | None = None,
    ) -> Expression:
        """A variable for each step and each label of `indexes`, and zero outside `where`.

        A bound may be an expression. With a `unit` it is also written as a result table. In a
        worst case an integer variable is the schedule's.

        The search rounds integers of a higher `priority` first, which affects only its speed. The
        default is 1 for a resource's `status`, and otherwise 0.
        """
        if priority is not None:
            self.schedule.record.priorities[owned(name)] = priority
        scheduled = self.schedule.record.named
        if integer and self.is_worst_case and owned(name) in scheduled:
            return scheduled[owned(name)]
        if any(index.name is None for index in indexes):
            raise ValueError(f"each index of '{name}' needs a name")
        axes = self.leading_axes(time=time) | {str(index.name): index for index in indexes}
        variable = self._program.add_variables(
            self._full(name),
            align.ordered(axes),
            -math.inf if isinstance(lower, LINEAR) else lower,
            math.inf if isinstance(upper, LINEAR) else upper,
            integer=integer,
            where=where,
        )
        if isinstance(lower, LINEAR):
            self.require(f"{name}_lower", variable >= lower, where)
        if isinstance(upper, LINEAR):
            self.require(f"{name}_upper", variable <= upper, where)
        self.record.named[owned(name)] = variable
        return variable if unit is None else self.table(name, variable, unit=unit)

    def require(
        self,
        name: str,
        constraint: Any,
        where: Any = True,
        *,
        keep_empty: bool = False,
        capacity: bool = False,
    ) -> Rows:
        """Add a family of constraints. Its name appears in explanations of infeasibility.

        A row with an infinite limit is left out. So is one that has no variable and holds,
        unless `keep_empty` saves it for `Model.extend`.

        `capacity` marks rows like `output + awards.up <= on * p_max_mw`, in which integers limit
        an injection. The search derives cuts from them, which affects only its speed.
        """
        full = self._full(name)
        rows = self._program.add_constraints(full, constraint, where, keep_empty=keep_empty)
        if capacity:
            self.schedule.record.capacities.append(rows)
        return rows

    def table(self, name: str, value: Any, *, unit: str, **attrs: Any) -> Expression:
        """Write an expression's value to the results, and make it known as `stage[name]`."""
        self.record.named[owned(name)] = expression = self.expression(value)
        self.record.tables[owned(name)] = {"unit": unit, **attrs}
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
        axes = self.leading_axes(time=True) | {resource.dim: resource.elements}
        power = self.expression(power).spread_over(axes)
        name = resource.name.partition(".")[2]
        self.table(name, power, unit="MW", sign=resource.sign)
        self.injections[resource.name] = power * resource.sign
        if isinstance(free, (*LINEAR, xr.DataArray)) or free:
            power = power - self.table(
                f"{name}.free", self.expression(free).spread_over(axes), unit="MW"
            )
        self.record.tied[resource.name] = power * resource.sign

    def injection_by_bus(self) -> Expression:
        """The net MW that all resources inject at each bus. For `close_ledgers`."""
        total = self.expression(0.0).spread_over(
            self.leading_axes(time=True) | {"bus": self.case.buses}
        )
        for name, power in self.injections.items():
            resource = self.case.resources[name]
            total = total + power.sum_by(self.case.balanced_at(resource), self.case.buses)
        return total

    def outflow(self, power: Any) -> None:
        """Enter the net MW that a network takes away from each of its buses."""
        self.record.outflows.append(self.expression(power).reindex(bus=self.case.buses))

    def price(self, name: str, rows: Rows, *, of: str = "reserve") -> None:
        """Write the duals of `rows`, for each MW and hour, as the table `name`.

        Rows without time, such as a cap over the horizon, get one price each: what it would save
        to loosen the row by one of its own units. The search takes rows that are priced as
        `reserve` for requirements, which the units that are on must cover.
        """
        unit = "per MWh" if of == "energy" else "per MW per hour"
        self.record.prices[owned(name)] = rows, {"unit": unit, "price_of": of}

    def leading_axes(self, *, time: bool) -> align.Indexes:
        """The scenarios, if the stage has any, and the steps if `time` is true."""
        axes = {} if self.weights is None else {"scenario": self.weights.get_index("scenario")}
        return axes | ({"time": self.time.index} if time else {})

    def _full(self, name: str) -> str:
        return owned(name) + (f"@{self.name}" if self.name else "")


def _check_size(case: Case, scenarios: int) -> None:
    elements = Counter(buses=len(case.buses))
    for resource in case.resources.values():
        elements[f"elements in plugins.{resource.plugin}"] += resource.bus.size
    check_element_steps(elements, len(case.time), scenarios)
