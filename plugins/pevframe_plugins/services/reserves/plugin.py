"""The hooks of `reserves`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pevframe import (
    Audit,
    Case,
    InputError,
    Plugin,
    Product,
    Report,
    Resource,
    Results,
    Rows,
    Stage,
    hook,
)
from pevframe_plugins.services.reserves.check import check_product
from pevframe_plugins.services.reserves.options import (
    Need,
    ProductOptions,
    ReservesOptions,
    ZoneNeed,
)


@dataclass(frozen=True, eq=False)
class _Requirement:
    product: str
    area: str
    options: Need
    buses: list[str] | None
    fixed_mw: xr.DataArray
    units: list[Resource]
    """Those among which `largest_unit` looks."""

    @property
    def name(self) -> str:
        return f"{self.product}.{self.area}" if self.area else self.product


class Reserves(Plugin):
    """Up and down reserve products, each with a requirement for the system or by zone."""

    name = "reserves"
    options: ReservesOptions

    @hook(trylast=True)
    def prepare(self, case: Case) -> None:
        self.case = case
        self._given_mw: dict[str, dict[str, xr.DataArray]] = {}
        self._areas: list[tuple[str, str, Need, list[str] | None]] = []
        for name, product in sorted(self.options.products.items()):
            _refuse_unknown_providers(case, name, product)
            shared = {"duration_h", "within_ramp", "online_only", "deployable", "providers"}
            terms = product.model_dump(include=shared | {"direction", "elements"})
            case.add_product(Product(name, response_h=product.response_h or math.inf, **terms))
            for area, need in product.needs.items():
                key, buses = _key(name, area), None
                if isinstance(need, ZoneNeed):
                    buses = case.zone_buses(area, need.buses, key)
                given = case.read_profile(need.requirement_mw, f"{key}.requirement_mw", minimum=0)
                self._given_mw.setdefault(name, {})[area] = given
                self._areas.append((name, area, need, buses))

    @cached_property
    def requirements(self) -> list[_Requirement]:
        """Not made in `prepare`, after which elements that name no bus get the default one."""
        return [self._requirement(*each) for each in self._areas]

    def _requirement(
        self, product: str, area: str, need: Need, buses: list[str] | None
    ) -> _Requirement:
        case, key = self.case, _key(product, area)
        units = _units(case, case.products[product], buses) if need.largest_unit else []
        if need.largest_unit and not units:
            case.warn(
                f"plugins.reserves.{key}.largest_unit adds nothing, as no plugin commits a unit "
                f"{'in that zone' if area else 'in this study'}. Give the MW as `requirement_mw`."
            )
        fixed = self._given_mw[product][area] + need.share_of_load * case.demand(buses)
        return _Requirement(product, area, need, buses, fixed, units)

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
            if need.units:
                required = required + need.options.largest_unit * _largest_online(stage, need)
            rows = stage.require(need.name, provided >= required, keep_empty=True)
            stage.price(f"{need.name}.price", rows)
            if options.shortfall_price is None:
                self._cite(stage, rows, need)

    def _cite(self, stage: Stage, rows: Rows, need: _Requirement) -> None:
        """Name each option that the requirement is made of, and quote their sum."""
        share, multiple = need.options.share_of_load, need.options.largest_unit
        parts = {
            "requirement_mw": self._given_mw[need.product][need.area].any(),
            f"share_of_load ({share:g} of demand)": share,
            f"largest_unit ({multiple:g} times the largest unit, if that is on)": need.units,
        }
        if option := " plus ".join(words for words, is_set in parts.items() if is_set):
            sizes = (float((each.capacity_mw * each.at(need.buses)).max()) for each in need.units)
            mw = need.fixed_mw + multiple * max(sizes, default=0.0)
            stage.cite(rows, f"{_key(need.product, need.area)}.{option}", mw, "MW")

    @hook
    def add_results(self, results: Results) -> None:
        missing = 0.0
        for need in self.requirements:
            required = _required(need, results).assign_attrs(unit="MW")
            results.tables[f"reserves.{need.name}.requirement"] = required
            if (name := f"reserves.{need.name}.shortfall") in results:
                missing += float((results[name] * results.time.weight).sum())
                results.metrics["reserve_shortfall_mwh"] = missing * results.time.hours

    @hook
    def check(self, audit: Audit) -> None:
        for name, product in self.options.products.items() if audit.is_schedule else ():
            check_product(audit, name, product, self._given_mw[name])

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


def _key(product: str, area: str) -> str:
    return f"products.{product}.zones.{area}" if area else f"products.{product}"


def _required(need: _Requirement, results: Results) -> xr.DataArray:
    largest = xr.zeros_like(need.fixed_mw)
    for each in need.units:
        online = (results[str(each.status)] > 0.5) & each.at(need.buses)
        largest = np.maximum(largest, (online * each.capacity_mw).max(each.dim))
    return need.fixed_mw + need.options.largest_unit * largest


def _units(case: Case, product: Product, buses: list[str] | None) -> list[Resource]:
    """The committed resources at `buses`. The loss of a consumer needs no upward reserve."""
    return [
        each
        for each in case.resources.values()
        if each.status and each.capacity_mw is not None and each.at(buses).any()
        if each.sign > 0 or product.direction == "down"
    ]


def _largest_online(stage: Stage, need: _Requirement) -> Any:
    largest = stage.variable(f"{need.name}.largest_unit")
    for each in need.units:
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
