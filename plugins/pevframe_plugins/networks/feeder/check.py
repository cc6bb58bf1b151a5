"""The feeder's audit: the linear model's own equations, and its limits under a true AC flow."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.feeder.ac import ac_flow
from pevframe_plugins.networks.feeder.data import FeederData
from pevframe_plugins.networks.feeder.network import Network
from pevframe_plugins.networks.feeder.results import capacitor_mvar
from pevframe_plugins.networks.feeder.tightening import TOLERANCE_PU, power_tolerance


def check_feeder(audit: Audit, data: FeederData) -> None:
    """Every rule and cost of one stage."""
    network, options = data.network, data.options
    audit.equal("load", audit["load"], audit.input("load_mw"))
    exchange = audit["import"].sum("substation", skipna=False)
    at_root = network.buses.bus == network.root
    mw = audit.injection_by_bus()
    if "balance.disturbance" in audit:
        mw = mw + audit["balance.disturbance"].reindex(bus=audit.case.buses, fill_value=0.0)
    mw = mw.sel(bus=network.bus_index) - (exchange * at_root if data.upstream is None else 0.0)
    mvar = _reactive_injection(audit, data)
    audit.equal("injection", audit["injection"], mw)
    audit.equal("injection", audit["reactive_injection"], mvar)
    if audit.is_schedule and (banks := network.capacitors).steps.size:
        steps = audit["capacitor_steps"]
        audit.equal("capacitor_steps", steps, steps.round().clip(0, banks.steps))
    capacitors = capacitor_mvar(network, audit.results)
    outflow = _check_distflow(audit, network, mvar + capacitors)
    if audit.is_worst_case:
        outflow = outflow + audit["losses"] * at_root
    if data.upstream is None:
        audit.outflow(outflow)
        audit.cost("energy", exchange * audit.input("price") * audit.hours)
    else:
        audit.outflow(outflow - exchange * at_root)
        audit.outflow(exchange * xr.DataArray([1.0], {"bus": [data.upstream]}))
    if options.loss_price:
        audit.cost("losses", audit["losses"] * options.loss_price * audit.hours)
    _check_ac(audit, data, mw, mvar, capacitors)


def _reactive_injection(audit: Audit, data: FeederData) -> xr.DataArray:
    network, sources = data.network, data.network.support
    total = -audit.input("load_mvar").reindex(bus=network.bus_index, fill_value=0.0)
    if sources.bus.size:
        audit.at_least("support", audit["support"], sources.min_mvar)
        audit.at_most("support", audit["support"], sources.max_mvar)
        total = total + network.by_bus(audit["support"], sources)
    for resource in audit.case.resources.values():
        here = resource.at(network.bus_index).values
        if (ratio := data.mvar_per_mw(resource)) and here.any():
            places = xr.Dataset({"at": resource.bus[here].rename({resource.dim: "element"})})
            power = audit[resource.name].rename({resource.dim: "element"}) * resource.sign
            total = total + network.by_bus(power * ratio, places.rename(at="bus"))
    return total


def _check_distflow(audit: Audit, network: Network, mvar: xr.DataArray) -> xr.DataArray:
    """Check Kirchhoff's laws as the model has them. Returns the MW that leave each bus."""
    buses, lines, parent = network.buses, network.lines, network.tree.parent

    def by_line(name: str) -> xr.DataArray:
        return audit[name].sel(line=network.line_index).transpose("time", "line")

    p, q = by_line("flow"), by_line("reactive_flow")
    current = 0.0 * p if audit.is_worst_case else by_line("current_squared")
    squared = audit["voltage_squared"].sel(bus=network.bus_index).transpose("time", "bus")
    referred = (squared / buses.ratio**2).values
    drop = 2 * (p * lines.r + q * lines.x) - current * (lines.r**2 + lines.x**2)
    audit.equal("voltage_drop", drop, referred[:, parent] - referred[:, 1:], 1e-5)
    audit.equal("voltage_drop", squared.isel(bus=0, drop=True), network.substation_pu**2, 1e-5)

    def leaving(sent: xr.DataArray, lost: xr.DataArray) -> xr.DataArray:
        net = np.zeros(squared.shape)
        np.add.at(net.T, parent, sent.values.T)
        net[:, 1:] -= (sent - lost).values
        return squared.copy(data=net)

    reactive = leaving(q, current * lines.x) - squared * buses.shunt_mvar
    beyond = {"bus": slice(1, None)}
    audit.equal("reactive_balance", reactive.isel(beyond), mvar.isel(beyond))
    if not audit.is_worst_case:
        audit.equal("losses", audit["losses"], (current * lines.r).sum("line", skipna=False))
    return leaving(p, current * lines.r) + squared * buses.shunt_mw


def _check_ac(
    audit: Audit, data: FeederData, mw: xr.DataArray, mvar: xr.DataArray, capacitors: xr.DataArray
) -> None:
    network, buses, lines = data.network, data.network.buses, data.network.lines
    ac = ac_flow(network, mw, mvar, capacitors)
    audit.at_least("ac_lowest_voltage", ac.voltage_pu, buses.v_min_pu, TOLERANCE_PU)
    audit.at_most("ac_highest_voltage", ac.voltage_pu, buses.v_max_pu, TOLERANCE_PU)
    if np.isfinite(rating := lines.rating_mva).any():
        # In shares of the tolerance's base, so that one figure serves lines of every size.
        scale = power_tolerance(rating) / TOLERANCE_PU
        audit.at_most("ac_rating", ac.apparent_mva / scale, rating / scale, TOLERANCE_PU)
    least, most = map(xr.DataArray, data.exchange_limits)
    for check, limit in ((audit.at_least, least), (audit.at_most, most)):
        if np.isfinite(limit):
            check("ac_import", ac.import_mw, limit, float(power_tolerance(limit)))
    if not audit.is_worst_case:
        # The model takes a line's voltage from the forecast, which may be the lowest allowed.
        lowest = ((buses.v_min_pu / buses.ratio).values[network.tree.parent]) ** 2
        most = ((ac.flow_mw**2 + ac.flow_mvar**2) * (lines.r / lowest)).sum("line", skipna=False)
        slack = 0.01 * abs(mw).sum("bus")
        audit.at_most("no_invented_losses", audit["losses"], 1.25 * most + slack, 1e-3)
