"""Reserve is electric, and a call also moves a converter's other ports (our own rules).

So the resources at a heat or hydrogen bus serve none of the study's products. They serve backing
products instead, with the same response time and duration, which stand behind the converters'.
"""

from dataclasses import replace

import xarray as xr

from pevframe import Case, Resource, Stage
from pevframe_plugins.resources.converter.data import Converters, backing_product
from pevframe_plugins.resources.converter.model import per_mw_injected
from pevframe_plugins.resources.converter.options import ConverterOptions


def needs(
    converters: Converters, options: ConverterOptions, main: Resource
) -> dict[bool, xr.DataArray]:
    """By port, the MW of backing for each MW awarded: True for backing in the same direction.

    A heat pump that draws 1 MW less gives 3 MW less heat, so the heat bus needs 3 MW upward too.
    A CHP plant that feeds more gives more heat, so the heat bus needs backing downward.
    """
    ports = converters.ports
    per_mw = per_mw_injected(converters.at_main_port(ports.efficiency)) * main.offers[0].eligible
    moved = ports.efficiency * per_mw.sel(converter=ports.owner).drop_vars("converter")
    moved = moved.where(~ports.is_electric & ~ports.bus.isin(options.buffered), 0.0)
    by_side = {True: (-moved).clip(min=0), False: moved.clip(min=0)}
    return {same: ratio for same, ratio in by_side.items() if ratio.any()}


def declare_products(case: Case, options: ConverterOptions, sides: list[bool]) -> None:
    """For each of the study's products, those that back it at the buses that are not electric."""
    there: dict[str, list[str]] = {}
    for each in case.resources.values():
        if each.offers and len(names := each.elements[each.at(options.buses).values]):
            there.setdefault(each.plugin, []).extend(names)
    for product in list(case.products.values()):
        # Backing in the same direction also lets those resources move in later stages.
        for same in sorted({*sides, True}) if options.buses else ():
            goes_up = (product.direction == "up") == same
            backing = replace(
                product,
                name=backing_product(product.name, "up" if goes_up else "down"),
                direction="up" if goes_up else "down",
                providers=list(there),
                elements=there,
            )
            case.add_product(backing)


def require_backing(
    stage: Stage, converters: Converters, main: Resource, ratios: dict[bool, xr.DataArray]
) -> None:
    """At each bus that is neither electric nor buffered, backing covers the converters' calls.

        sum over the ports at the bus of |efficiency / g| award <= the backing awarded there

    g is the efficiency of the converter's electric port. Room for redispatch needs no backing,
    since each later stage balances the bus itself.
    """
    ports, case = converters.ports, stage.case
    for name, award in stage.awards(main).by_product.items():
        if case.products[name].redispatch:
            continue
        for same, ratio in ratios.items():
            way = "up" if (case.products[name].direction == "up") == same else "down"
            needed = (award.sel(converter=ports.owner) * ratio).sum_by(ports.bus, case.buses)
            backing = backing_product(name, way)
            is_needed = xr.DataArray(case.buses, [case.buses]).isin(ports.bus[_ever(ratio)].values)
            stage.require(backing, needed <= stage.provided(backing, by_bus=True), is_needed)


def keep_reserve_electric(stage: Stage, options: ConverterOptions, products: list[str]) -> None:
    """None of the study's own `products` is awarded at a bus that is not electric."""
    for name in products if options.buses else ():
        stage.require(f"{name}_is_electric", stage.provided(name, buses=options.buses) <= 0)


def _ever(ratio: xr.DataArray) -> xr.DataArray:
    return (ratio > 0).any([dim for dim in ratio.dims if dim != "port"]).values
