"""Reserve products with a requirement, for the system or by zone."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from pevframe import (
    Audit,
    Case,
    InputError,
    Options,
    Plugin,
    Product,
    Report,
    Resource,
    Results,
    SeriesSource,
    Stage,
    hook,
)

__all__ = ["Reserves"]


class Need(Options):
    """How much reserve is required. The parts that are given add up."""

    requirement_mw: SeriesSource = 0.0
    """A number or a series, in MW."""
    share_of_load: float = Field(0.0, ge=0)
    """A share of the forecast demand."""
    largest_unit: float = Field(0.0, ge=0)
    """A multiple of the capacity of the largest unit that is on."""


class ZoneNeed(Need):
    """A requirement that providers inside one zone must meet."""

    buses: list[str] | None = None
    """The zone's buses, if the network has no zone of this name."""


class ProductOptions(Need):
    """One product, and its requirement for the whole system."""

    direction: Literal["up", "down"] = "up"
    """`up` is more injection or less consumption."""
    response_h: float | None = Field(None, gt=0)
    """How soon an award must be delivered in full, in hours. Without it, ramp rates set no cap."""
    duration_h: float = Field(0.0, ge=0)
    """How long an award must last, in hours. Stores and vehicles hold the energy for that."""
    zones: dict[str, ZoneNeed] = Field(default_factory=dict)
    """Further requirements, by zone."""
    shortfall_price: float | None = Field(None, ge=0)
    """The price of each MW missing, for each hour. Without it the requirement is firm."""
    also_counts: list[str] = Field(default_factory=list)
    """Better products whose awards count towards this requirement too."""
    online_only: bool = True
    """If false, quick-start units that are off may provide it."""
    within_ramp: bool = False
    """Whether an award and a unit's change of output in the step share its ramp limit."""
    deployable: bool = True
    """Whether scenarios and worst cases may use it. If false it stays held in all of them."""
    providers: list[str] | None = None
    """The plugins that may provide it. All by default."""
    elements: dict[str, list[str]] | None = None
    """For the plugins named here, the only elements that may provide it."""


class ReservesOptions(Options):
    """Reserve products."""

    products: dict[str, ProductOptions] = Field(min_length=1, max_length=200)
    """The products, by name."""


@dataclass(frozen=True, eq=False)
class _Requirement:
    product: str
    area: str
    buses: list[str] | None
    fixed_mw: xr.DataArray
    largest_unit: float

    @property
    def name(self) -> str:
        return f"{self.product}.{self.area}" if self.area else self.product


class Reserves(Plugin):
    """Up and down reserve products, each with a requirement for the system or by zone."""

    name = "reserves"
    options: ReservesOptions
    after = ("fleet", "parking_lot")

    @hook(trylast=True)
    def prepare(self, case: Case) -> None:
        self.case = case
        self.requirements: list[_Requirement] = []
        for name, product in sorted(self.options.products.items()):
            _refuse_unknown_providers(case, name, product)
            shared = {"duration_h", "within_ramp", "online_only", "deployable", "providers"}
            terms = product.model_dump(include=shared | {"direction", "elements"})
            case.add_product(Product(name, response_h=product.response_h or math.inf, **terms))
            for area, need in {"": product, **dict(sorted(product.zones.items()))}.items():
                key = f"products.{name}.zones.{area}" if area else f"products.{name}"
                buses = None
                if isinstance(need, ZoneNeed):
                    buses = case.zone_buses(area, need.buses, key)
                fixed = case.read_profile(need.requirement_mw, f"{key}.requirement_mw", minimum=0)
                fixed = fixed + need.share_of_load * case.demand(buses)
                self.requirements.append(_Requirement(name, area, buses, fixed, need.largest_unit))

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        if not stage.is_schedule:
            return
        for need in self.requirements:
            options = self.options.products[need.product]
            counted = self._counted(need.product)
            provided = sum(stage.provided(each, buses=need.buses) for each in counted)
            if options.shortfall_price is not None:
                shortfall = stage.variable(f"{need.name}.shortfall", unit="MW")
                stage.cost("shortfall", shortfall * (options.shortfall_price * stage.hours))
                provided = provided + shortfall
            required = need.fixed_mw
            if need.largest_unit:
                required = required + need.largest_unit * _largest_online(stage, need)
            rows = stage.require(need.name, provided >= required, keep_empty=True)
            stage.price(f"{need.name}.price", rows)

    @hook
    def add_results(self, results: Results) -> None:
        missing = 0.0
        for need in self.requirements:
            required = self._required(need, results).assign_attrs(unit="MW")
            results.tables[f"reserves.{need.name}.requirement"] = required
            if (name := f"reserves.{need.name}.shortfall") in results:
                missing += float((results[name] * results.time.weight).sum())
                results.metrics["reserve_shortfall_mwh"] = missing * results.time.hours

    @hook
    def check(self, audit: Audit) -> None:
        if not audit.is_schedule:
            return
        for need in self.requirements:
            counted = self._counted(need.product)
            provided = sum(audit.provided(each, buses=need.buses) for each in counted)
            if (price := self.options.products[need.product].shortfall_price) is not None:
                shortfall = audit[f"{need.name}.shortfall"]
                audit.at_least(need.name, shortfall, 0.0)
                audit.cost("shortfall", shortfall * price * audit.hours)
                provided = provided + shortfall
            audit.at_least(need.name, provided, self._required(need, audit.results))

    @hook
    def report(self, report: Report) -> None:
        names = (need.name for need in self.requirements)
        tables = {name: report.results[f"reserves.{name}.requirement"] for name in names}
        needed = {name: table for name, table in tables.items() if table.any()}
        report.lines("Reserve requirements", needed, unit="MW")

    def _counted(self, product: str) -> list[str]:
        own = self.case.products[product]
        for other in self.options.products[product].also_counts:
            if getattr(self.case.products.get(other), "direction", None) != own.direction:
                raise InputError(
                    f"plugins.reserves.products.{product}.also_counts: the study has no "
                    f"{own.direction}ward product '{other}'. "
                    f"It has {', '.join(self.case.products)}."
                )
        return list(dict.fromkeys([product, *self.options.products[product].also_counts]))

    def _required(self, need: _Requirement, results: Results) -> xr.DataArray:
        largest = xr.zeros_like(need.fixed_mw)
        for each in _committed(self.case) if need.largest_unit else ():
            online = (results[str(each.status)] > 0.5) & each.at(need.buses)
            largest = np.maximum(largest, (online * each.capacity_mw).max(each.dim))
        return need.fixed_mw + need.largest_unit * largest


def _committed(case: Case) -> list[Resource]:
    resources = case.resources.values()
    return [r for r in resources if r.status and r.capacity_mw is not None and len(r.elements)]


def _largest_online(stage: Stage, need: _Requirement) -> Any:
    largest = stage.variable(f"{need.name}.largest_unit")
    for each in _committed(stage.case):
        on, inside = stage[str(each.status)], each.at(need.buses)
        cluster = inside & (each.count > 1)
        name = f"{need.name}.any_{each.dim}_on"
        any_on = stage.variable(name, each.elements, upper=1, integer=True, where=cluster)
        stage.require(name, on <= any_on * each.count, cluster)
        capacity = (on.where(~cluster) + any_on) * each.capacity_mw
        stage.require(f"{need.name}.largest_unit", largest >= capacity, inside)
    return largest


def _refuse_unknown_providers(case: Case, name: str, product: ProductOptions) -> None:
    key = f"plugins.reserves.products.{name}"
    offering = {each.plugin for each in case.resources.values()}
    if product.providers is not None and not offering & set(product.providers):
        raise InputError(
            f"{key}.providers: none of these is a resource of the study. "
            f"It has {', '.join(sorted(offering))}."
        )
    for plugin, elements in (product.elements or {}).items():
        own = [each.elements for each in case.resources.values() if each.plugin == plugin]
        if own and (strays := set(elements).difference(*own)):
            raise InputError(f"{key}.elements: '{plugin}' has no element '{min(strays)}'.")
