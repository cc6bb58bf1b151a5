"""The audit of the converters. The power at every port is recomputed from the flow."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.resources.converter.data import Converters, backing_product
from pevframe_plugins.resources.converter.options import ConverterOptions


def check_converters(
    audit: Audit, converters: Converters, options: ConverterOptions, products: list[str]
) -> None:
    """Check the ports, the limits, the reserve and the costs. `products` are the electric ones."""
    ports, flow = converters.ports, audit["flow"]
    at_output = _by_port(audit.input("efficiency"), ports)
    efficiency = xr.where(ports.is_output, at_output, ports.efficiency).transpose("time", "port")
    _check_ports(audit, converters, efficiency)
    gain = converters.at_main_port(efficiency)
    _check_limits(audit, converters, gain)
    if audit.is_schedule:
        _check_response(audit, converters, gain)
        _check_backing(audit, converters, options, efficiency)
        for name in products if options.buses else ():
            audit.at_most("reserve_is_electric", audit.provided(name, buses=options.buses), 0.0)
    if "emissions" in audit:
        tonnes = flow * converters.units.emissions_t_per_mwh * audit.hours
        audit.equal("emissions", audit["emissions"], tonnes)
    hourly = flow * audit.input("cost_per_mwh")
    for name, (mw, cost) in converters.cost_curves.items():
        hourly.loc[{"converter": name}] += np.interp(flow.sel(converter=name), mw, cost)
    if "converter.energy" in audit.results.costs or hourly.any():
        audit.cost("energy", hourly * audit.hours)


def _by_port(values: xr.DataArray, ports: xr.Dataset) -> xr.DataArray:
    return values.sel(converter=ports.owner).drop_vars("converter")


def _check_ports(audit: Audit, converters: Converters, efficiency: xr.DataArray) -> None:
    flow = _by_port(audit["flow"], converters.ports)
    power = flow * efficiency
    for port, (mw, fed) in converters.power_curves.items():
        power.loc[{"port": port}] = np.interp(flow.sel(port=port), mw, fed)
    audit.equal("conversion", audit["power"], converters.at_main_port(power))
    if len(others := converters.other_ports.get_index("port")):
        audit.equal("conversion", audit["other_power"], power.sel(port=others))


def _check_limits(audit: Audit, converters: Converters, gain: xr.DataArray) -> None:
    units, sizing, flow = converters.units, converters.sizing, audit["flow"]
    awards = audit.awards(audit.case.resources["converter.power"])
    divisor = gain.where(gain != 0, np.inf)
    for called in (flow + awards.up / divisor, flow - awards.down / divisor):
        audit.at_most("max_flow", called, audit.scaled(sizing, audit.input("max_mw")))
        audit.at_least("min_flow", called, audit.scaled(sizing, units.min_mw))
    start = units.initial_mw
    if audit.case.carried is not None:
        start = audit.case.carried.fillna(start)
    change = flow - flow.shift(time=1).where(flow.time > flow.time[0], start)
    for called in (change + awards.up_in_ramp / divisor, change - awards.down_in_ramp / divisor):
        for way, moved in (("up", called), ("down", -called)):
            most = audit.scaled(sizing, units[f"ramp_{way}_mw_per_h"]) * audit.hours
            audit.at_most(f"ramp_{way}", moved.fillna(0.0), most)


def _check_response(audit: Audit, converters: Converters, gain: xr.DataArray) -> None:
    awards = audit.awards(audit.case.resources["converter.power"]).by_product
    products, units = audit.case.products, converters.units
    for product in (products[name] for name in awards if np.isfinite(products[name].response_h)):
        due = sum(
            mw
            for name, mw in awards.items()
            if products[name].direction == product.direction
            and products[name].response_h <= product.response_h
        )
        rises = (gain > 0) == (product.direction == "up")
        rate = xr.where(rises, units.ramp_up_mw_per_h, units.ramp_down_mw_per_h)
        reach = (audit.scaled(converters.sizing, rate) * product.response_h).fillna(np.inf)
        audit.at_most("response", due / abs(gain).where(gain != 0, np.inf), reach)


def _check_backing(
    audit: Audit, converters: Converters, options: ConverterOptions, efficiency: xr.DataArray
) -> None:
    ports, products = converters.ports, audit.case.products
    gain = _by_port(converters.at_main_port(efficiency), ports)
    awards = audit.awards(audit.case.resources["converter.power"]).by_product
    for name, award in awards.items():
        if products[name].redispatch:
            continue
        called = _by_port(award, ports) * (1 if products[name].direction == "up" else -1)
        surplus = called / gain.where(gain != 0, np.inf) * efficiency
        for bus in sorted(set(options.buses) - set(options.buffered)):
            for way, lacking in (("up", -surplus), ("down", surplus)):
                needed = lacking.clip(min=0).where(ports.bus == bus, 0.0).sum("port")
                backing = audit.provided(backing_product(name, way), buses=[bus])
                audit.at_most("backing", needed, backing)
