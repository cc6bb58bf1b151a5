"""The feeder's audit: the linear model's own equations, and its limits under a true AC flow."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.feeder.balanced.check_circuit import AuditCircuit, CircuitFlow

_TOLERANCE = 2e-4
"""How far AC may pass a limit: in p.u. of voltage, or as a share of a limit on power."""
_LEAST_BASE_MVA = 0.5
"""A smaller limit on power has the tolerance of this one."""


def check_feeder(audit: Audit, circuit: AuditCircuit, upstream: str | None) -> None:
    """Every rule and cost of one stage. `upstream` is the bus from which the feeder hangs."""
    options, buses = circuit.options, circuit.buses
    audit.equal("load", audit["load"], audit.input("load_mw"))
    exchange = audit["import"].sum("substation", skipna=False)
    at_root = xr.DataArray(buses == buses[0], [buses])
    mw = audit.injection_by_bus()
    if "balance.disturbance" in audit:
        mw = mw + audit["balance.disturbance"].reindex(bus=audit.case.buses, fill_value=0.0)
    mw = mw.sel(bus=buses) - (exchange * at_root if upstream is None else 0.0)
    mvar, capacitors = _reactive_injection(audit, circuit), _capacitors(audit, circuit)
    audit.equal("injection", audit["injection"].sel(bus=buses), mw)
    audit.equal("injection", audit["reactive_injection"].sel(bus=buses), mvar)
    outflow = _check_distflow(audit, circuit, mvar + capacitors)
    if audit.is_worst_case:
        outflow = outflow + audit["losses"] * at_root
    if upstream is None:
        audit.outflow(outflow)
        audit.cost("energy", exchange * audit.input("price") * audit.hours)
    else:
        audit.outflow(outflow - exchange * at_root)
        audit.outflow(exchange * xr.DataArray([1.0], {"bus": [upstream]}))
    if options.loss_price:
        audit.cost("losses", audit["losses"] * options.loss_price * audit.hours)
    _check_ac(audit, circuit, mw, mvar, capacitors)


def _table(audit: Audit, values: np.ndarray, index: pd.Index) -> xr.DataArray:
    return xr.DataArray(values, [audit.time.index, index])


def _along(table: xr.DataArray, index: pd.Index) -> np.ndarray:
    """A table's values by step, in the order of `index`."""
    return table.sel({index.name: index}).transpose("time", index.name).values


def _by_bus(
    audit: Audit, circuit: AuditCircuit, values: np.ndarray, buses: pd.Series
) -> xr.DataArray:
    """Values by step and element, added up by the elements' buses. Those elsewhere are left out."""
    places = circuit.buses.get_indexer(buses)
    total = np.zeros((len(circuit.buses), len(audit.time)))
    np.add.at(total, places[places >= 0], values.T[places >= 0])
    return _table(audit, total.T, circuit.buses)


def _capacitors(audit: Audit, circuit: AuditCircuit) -> xr.DataArray:
    """Check the steps. Returns the MVAr that they supply at 1 p.u., by bus."""
    banks, steps = circuit.tables.capacitors, np.zeros((len(audit.time), 0))
    if len(banks):
        names = pd.Index(banks["name"], dtype=object, name="capacitor")
        steps = _along(audit["capacitor_steps"], names)
        whole = steps.round().clip(0, banks["steps"].to_numpy())
        audit.equal("capacitor_steps", _table(audit, steps, names), whole)
    mvar = steps * banks["step_mvar"].to_numpy()
    return _by_bus(audit, circuit, mvar, circuit.options.prefix + banks["bus"])


def _reactive_injection(audit: Audit, circuit: AuditCircuit) -> xr.DataArray:
    """Check the reactive support. Returns the MVAr by bus, without capacitors and shunts."""
    options, sources = circuit.options, circuit.tables.support
    total = -audit.input("load_mvar").reindex(bus=circuit.buses, fill_value=0.0)
    if len(sources):
        names = pd.Index(sources["name"], dtype=object, name="compensator")
        support = _along(audit["support"], names)
        audit.at_least("support", _table(audit, support, names), sources["min_mvar"].to_numpy())
        audit.at_most("support", _table(audit, support, names), sources["max_mvar"].to_numpy())
        total = total + _by_bus(audit, circuit, support, options.prefix + sources["bus"])
    for resource in audit.case.resources.values():
        if resource.plugin in options.power_factors:
            tangent = math.tan(math.acos(options.power_factors[resource.plugin]))
            mvar = _along(audit[resource.name], resource.elements) * resource.sign * tangent
            total = total + _by_bus(audit, circuit, mvar, resource.bus.to_series())
    return total


def _check_distflow(audit: Audit, circuit: AuditCircuit, mvar: xr.DataArray) -> xr.DataArray:
    """Check the three linear DistFlow equations. Returns the MW that leave each bus."""
    buses, lines, impedance = circuit.buses, circuit.lines, circuit.referred
    power = _along(audit["flow"], lines) + 1j * _along(audit["reactive_flow"], lines)
    current = np.zeros(power.shape)
    if not audit.is_worst_case:
        current = _along(audit["current_squared"], lines)
        audit.equal("losses", audit["losses"], current @ impedance.real)
    squared = _along(audit["voltage_squared"], buses)
    referred = squared / circuit.no_load**2
    drop = 2 * (power * impedance.conj()).real - current * abs(impedance) ** 2
    fall = referred[:, circuit.near] - referred[:, circuit.far]
    audit.equal("voltage_drop", _table(audit, drop, lines), fall, 1e-5)
    audit.equal("voltage_drop", squared[:, 0], circuit.options.substation_pu**2, 1e-5)
    shunts = circuit.columns["shunt_mw"].to_numpy() - 1j * circuit.columns["shunt_mvar"].to_numpy()
    leaving = squared * shunts
    np.add.at(leaving.T, circuit.near, power.T)
    leaving[:, circuit.far] -= power - current * impedance
    reactive = _table(audit, leaving.imag[:, 1:], buses[1:])
    audit.equal("reactive_balance", reactive, _along(mvar, buses[1:]))
    return _table(audit, leaving.real, buses)


def _check_ac(
    audit: Audit,
    circuit: AuditCircuit,
    mw: xr.DataArray,
    mvar: xr.DataArray,
    capacitors: xr.DataArray,
) -> None:
    """Check every limit under AC, and that the model's losses are of the true size."""
    options, buses = circuit.options, circuit.buses
    ac = circuit.flow(_along(mw, buses) + 1j * _along(mvar, buses), _along(capacitors, buses))
    voltage, lowest = _table(audit, ac.voltage_pu, buses), circuit.voltage_limit("v_min_pu")
    highest = circuit.voltage_limit("v_max_pu")
    lowest = lowest - _paid_for(audit, circuit, "priced_undervoltage", buses)
    audit.at_least("ac_lowest_voltage", voltage, lowest, _TOLERANCE)
    over = _paid_for(audit, circuit, "priced_overvoltage", buses)
    audit.at_most("ac_highest_voltage", voltage, highest + over, _TOLERANCE)
    audit.equal("ac_tables", voltage, _along(audit["ac_voltage"], buses), 1e-6)
    audit.equal("ac_tables", audit["ac_losses"], ac.losses_mw)
    rating = circuit.tables.lines["rating_mva"].to_numpy(float)
    if (rated := np.isfinite(rating)).any():
        # As shares of a base, so that one tolerance serves lines of every size.
        base = np.maximum(rating[rated], _LEAST_BASE_MVA)
        loading = _table(audit, ac.apparent_mva[:, rated] / base, circuit.lines[rated])
        share = 1 + _paid_for(audit, circuit, "priced_overload", circuit.lines[rated])
        audit.at_most("ac_rating", loading, share * rating[rated] / base, _TOLERANCE)
    if _is_soft(audit, circuit):
        _check_violations(audit, circuit, ac)
    taken = xr.DataArray(ac.import_mw, [audit.time.index])
    for power, limit in ((taken, options.import_limit_mw), (-taken, options.export_limit_mw)):
        if limit is not None:
            audit.at_most("ac_import", power, limit, _TOLERANCE * max(limit, _LEAST_BASE_MVA))
    if not audit.is_worst_case:
        # The model takes a line's voltage from the forecast, which may be the lowest allowed.
        squared = (lowest / circuit.no_load)[:, circuit.near] ** 2
        most = (ac.apparent_mva**2 / squared) @ circuit.referred.real
        slack = 0.01 * abs(_along(mw, buses)).sum(axis=1)
        audit.at_most("no_invented_losses", audit["losses"], 1.25 * most + slack, 1e-3)
        least = ac.losses_mw - 0.5 * ac.losses_mw.max()
        audit.at_least("no_hidden_losses", audit["losses"], least, 1e-3)


def _is_soft(audit: Audit, circuit: AuditCircuit) -> bool:
    return circuit.options.violation_price is not None and not audit.is_worst_case


def _paid_for(audit: Audit, circuit: AuditCircuit, table: str, index: pd.Index) -> np.ndarray:
    """Enter the cost of one kind of violation. Returns it by step and element, or 0 if firm."""
    if not _is_soft(audit, circuit):
        return np.zeros((len(audit.time), len(index)))
    priced = audit[table]
    audit.at_least("violations", priced, 0.0, 1e-6)
    audit.cost("violations", priced * 100 * circuit.options.violation_price * audit.hours)
    return _along(priced.reindex({index.name: index}, fill_value=0.0), index)


def _check_violations(audit: Audit, circuit: AuditCircuit, ac: CircuitFlow) -> None:
    """The tables of violations are those of the AC flow, in which less than the tolerance is 0."""
    lowest, highest = (circuit.voltage_limit(key) for key in ("v_min_pu", "v_max_pu"))
    true = {
        "voltage_violation": (ac.voltage_pu - ac.voltage_pu.clip(lowest, highest), circuit.buses)
    }
    rating = circuit.tables.lines["rating_mva"].to_numpy(float)
    if (rated := np.isfinite(rating)).any():
        overload = (ac.apparent_mva[:, rated] / rating[rated] - 1).clip(min=0)
        true["overload"] = overload, circuit.lines[rated]
    for name, (values, index) in true.items():
        shown = _table(audit, _along(audit[name], index), index)
        audit.equal("violation_tables", shown, values, _TOLERANCE + 1e-6)
