"""What a plugin's `check` hook works with: one stage's tables, and a record of violations."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pevframe.audit.awards import AuditedAwards, AwardTable, calls_of
from pevframe.audit.sizes import at_chosen_size
from pevframe.axes import align
from pevframe.axes.places import describe
from pevframe.axes.time import TimeAxis
from pevframe.case import Awards, Case, Resource, Sizing
from pevframe.plugin.acting import acting, look_up, owned
from pevframe.results import Results

TOLERANCE = 1e-4
_RELATIVE = 1e-8
"""Added to a tolerance for each unit of the limit's size, for the rounding of large numbers."""


@dataclass(frozen=True)
class Charge:
    """A recomputed cost."""

    term: str
    amount: xr.DataArray
    refund: bool


@dataclass
class AuditRecord:
    """What the audit of one stage reads, and what its checks enter."""

    tables: Mapping[str, xr.DataArray]
    """The stage's own result tables."""
    awarded: list[AwardTable]
    checks: dict[str, dict[str, Any]]
    """Each check's worst violation so far. All stages share it."""
    charges: list[Charge] = field(default_factory=list)
    outflows: list[xr.DataArray] = field(default_factory=list)


class Audit:
    """The schedule, or one scenario of a later stage. Tables here have no scenario dimension.

    The comparisons take numbers, arrays or DataArrays. A NaN fails: use infinity for no limit.
    """

    stage: str
    """The later stage's name, or "" for the schedule."""
    scenario: Any
    """The scenario's label, or None."""
    case: Case
    """The study's data."""
    results: Results
    """All that is being audited, with every stage and scenario."""
    time: TimeAxis
    """The steps of this model."""
    hours: float
    """The length of a step."""
    record: AuditRecord

    def __init__(
        self,
        case: Case,
        results: Results,
        record: AuditRecord,
        stage: str = "",
        scenario: Any = None,
    ) -> None:
        self.case, self.results, self.stage, self.scenario = case, results, stage, scenario
        self.time, self.hours = case.time, case.time.hours
        self.record = record

    @property
    def is_schedule(self) -> bool:
        """Whether this is the first stage."""
        return not self.stage

    @property
    def is_worst_case(self) -> bool:
        """Whether this stage must only be feasible. Its costs do not count."""
        return bool(self.stage) and self.scenario is None

    def __getitem__(self, name: str) -> xr.DataArray:
        """A result table of this stage, or else of the schedule."""
        return look_up(name, self.record.tables, self.results.tables, what="table")

    def __contains__(self, name: str) -> bool:
        """Whether this stage or the schedule has such a table."""
        scopes = self.record.tables, self.results.tables
        return any(key in scope for key in (owned(name), name) for scope in scopes)

    def input(self, name: str) -> xr.DataArray:
        """An input as this stage saw it."""
        varied = {} if self.is_schedule else self.record.tables
        tables = self.results.tables
        planned = {key: tables.get(f"{key}.decided", x) for key, x in self.case.inputs.items()}
        return look_up(name, varied, planned, what="input")

    def scaled(self, sizing: Sizing | Resource, limit: Any) -> Any:
        """A limit of some elements, given at their nominal size, at the size that was chosen."""
        return at_chosen_size(self.results, sizing, limit)

    def awards(self, resource: Resource, offer: str | None = None) -> Awards:
        """The reserve that a resource had to hold here, from one of its offers or from all."""
        by_product: dict[str, Any] = {}
        for each in self.record.awarded:
            mine = each.resource is resource and offer in (None, each.offer.name)
            if mine and (self.is_schedule or not each.deployable):
                name = each.product.name
                by_product[name] = by_product.get(name, 0) + self.results[each.name]
        power = self.results[resource.name]
        zero = power.copy(False, np.zeros(power.shape))
        return AuditedAwards(by_product, self.case.products, zero)

    def calls(self, resource: Resource, direction: str) -> list[tuple[Any, Any]]:
        """The MW and MWh of a full call of `awards`, by its step, as in `Stage.calls`."""
        earlier = self.case.earlier_awards if self.is_schedule else {}
        awards = [
            (product.duration_h, earlier.get((resource.name, name)), mw)
            for name, mw in self.awards(resource).by_product.items()
            if (product := self.case.products[name]).direction == direction
        ]
        return calls_of(awards, self.hours, len(self.case.horizon))

    def provided(
        self, product: str, *, buses: Iterable[str] | None = None, by_bus: bool = False
    ) -> xr.DataArray:
        """The MW of a product that were awarded in each step, at `buses` or everywhere."""
        buses = None if buses is None else list(buses)
        total = self._by_bus(
            (each.resource, self.results[each.name] * each.resource.at(buses))
            for each in self.record.awarded
            if each.product.name == product
        )
        return total if by_bus else total.sum("bus", skipna=False)

    def injection_by_bus(self) -> xr.DataArray:
        """The net MW that all resources injected at each bus."""
        resources = self.case.resources.values()
        return self._by_bus((each, self[each.name] * each.sign) for each in resources)

    def outflow(self, power: xr.DataArray) -> None:
        """Enter the net MW that a network took away from each of its buses."""
        self.record.outflows.append(power.reindex(bus=self.case.buses, fill_value=0.0))

    def at_most(self, name: str, value: Any, limit: Any, tolerance: float = TOLERANCE) -> None:
        """Check that `value` is no more than `limit`."""
        self._compare(name, value, limit, lambda a, b: a - b, tolerance)

    def at_least(self, name: str, value: Any, limit: Any, tolerance: float = TOLERANCE) -> None:
        """Check that `value` is no less than `limit`."""
        self._compare(name, value, limit, lambda a, b: b - a, tolerance)

    def equal(self, name: str, value: Any, expected: Any, tolerance: float = TOLERANCE) -> None:
        """Check that `value` is `expected`."""
        self._compare(name, value, expected, lambda a, b: np.abs(a - b), tolerance)

    def cost(self, name: str, amount: Any, *, refund: bool = True) -> None:
        """Enter a recomputed cost, in the same terms as `Stage.cost`."""
        if np.ndim(amount) and not isinstance(amount, xr.DataArray):
            raise TypeError("give a cost as a number or a DataArray, so that steps can be weighted")
        amount = amount if isinstance(amount, xr.DataArray) else xr.DataArray(amount)
        self.record.charges.append(Charge(owned(name), amount, refund))

    def _by_bus(self, parts: Iterable[tuple[Resource, xr.DataArray]]) -> xr.DataArray:
        buses, time = self.case.buses, self.time.index
        total = np.zeros((len(buses), len(time)))
        for resource, power in parts:
            values = align.on(power, {resource.dim: resource.elements, "time": time})
            at = align.positions(buses, self.case.balanced_at(resource).values)
            np.add.at(total, at, values.reshape(-1, len(time)))
        return align.labelled(total.T, {"time": time, "bus": buses})

    def _compare(self, name: str, value: Any, limit: Any, excess_of: Any, tolerance: float) -> None:
        sides = value, limit
        if all(isinstance(each, xr.DataArray) or np.ndim(each) == 0 for each in sides):
            indexes = align.joined(*(align.split(each)[1] for each in sides))
            value, limit = (align.on(each, indexes).astype(float) for each in sides)
        else:
            arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in sides))
            named = (e for e in sides if isinstance(e, xr.DataArray) and e.shape == arrays[0].shape)
            indexes = align.split(next(named, 0.0))[1]
            value, limit = (each.ravel() for each in arrays)
        with np.errstate(invalid="ignore"):
            excess = np.where(value == limit, 0.0, excess_of(value, limit))
        excess = np.append(np.nan_to_num(excess, nan=np.inf, posinf=np.inf, neginf=0.0), 0.0)
        allowed = tolerance + _RELATIVE * np.abs(
            np.nan_to_num(np.append(limit, 0), posinf=0, neginf=0)
        )
        failing = excess > allowed
        worst = int(np.argmax(np.where(failing, excess, -1.0) if failing.any() else excess))
        check = {
            "violation": float(excess[worst]),
            "tolerance": float(allowed[worst]),
            "passed": not failing.any(),
            "where": self._place(indexes, worst) if excess[worst] > 1e-9 else "",
        }
        key = f"{acting()}.{name}"
        both = self.record.checks.get(key, check), check
        self.record.checks[key] = max(
            both, key=lambda each: (not each["passed"], each["violation"])
        )

    def _place(self, indexes: align.Indexes, cell: int) -> str:
        scenario = "" if self.scenario is None else f" {self.scenario}"
        stage = f"in {self.stage}{scenario}" if self.stage else ""
        return " ".join(filter(None, [describe(indexes, cell, self.time), stage]))
