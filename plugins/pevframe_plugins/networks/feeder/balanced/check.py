"""The feeder's audit: the linear model's own equations, and its limits under a true AC flow."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.feeder import check_ledgers
from pevframe_plugins.networks.feeder.balanced.check_circuit import AuditCircuit, CircuitFlow
from pevframe_plugins.networks.feeder.check_ledgers import LEAST_BASE_MVA, TOLERANCE, by_step


def check_feeder(audit: Audit, circuit: AuditCircuit, upstream: str | None) -> None:
    """Every rule and cost of one stage. `upstream` is the bus from which the feeder hangs."""
    options, buses = circuit.options, circuit.buses
    mw = check_ledgers.active_injection(audit, buses, upstream)
    mvar = check_ledgers.reactive_injection(audit, options, circuit.tables.support, buses)
    capacitors = check_ledgers.switched_mvar(audit, options, circuit.tables.capacitors, buses)
    outflow = _check_distflow(audit, circuit, mvar + capacitors)
    if audit.is_worst_case:
        outflow = outflow + audit["losses"] * xr.DataArray(buses == buses[0], [buses])
    check_ledgers.enter_outflow_and_costs(audit, options, outflow, upstream)
    _check_ac(audit, circuit, mw, mvar, capacitors)


def _table(audit: Audit, values: np.ndarray, index: pd.Index) -> xr.DataArray:
    return xr.DataArray(values, [audit.time.index, index])


def _check_distflow(audit: Audit, circuit: AuditCircuit, mvar: xr.DataArray) -> xr.DataArray:
    """Check the three linear DistFlow equations. Returns the MW that leave each bus."""
    buses, lines, impedance = circuit.buses, circuit.lines, circuit.referred
    power = by_step(audit["flow"], lines) + 1j * by_step(audit["reactive_flow"], lines)
    current = np.zeros(power.shape)
    if not audit.is_worst_case:
        current = by_step(audit["current_squared"], lines)
        audit.equal("losses", audit["losses"], current @ impedance.real)
    squared = by_step(audit["voltage_squared"], buses)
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
    audit.equal("reactive_balance", reactive, by_step(mvar, buses[1:]))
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
    ac = circuit.flow(by_step(mw, buses) + 1j * by_step(mvar, buses), by_step(capacitors, buses))
    voltage, lowest = _table(audit, ac.voltage_pu, buses), circuit.voltage_limit("v_min_pu")
    highest = circuit.voltage_limit("v_max_pu")
    lowest = lowest - _paid_for(audit, circuit, "priced_undervoltage", buses)
    audit.at_least("ac_lowest_voltage", voltage, lowest, TOLERANCE)
    over = _paid_for(audit, circuit, "priced_overvoltage", buses)
    audit.at_most("ac_highest_voltage", voltage, highest + over, TOLERANCE)
    audit.equal("ac_tables", voltage, by_step(audit["ac_voltage"], buses), 1e-6)
    audit.equal("ac_tables", audit["ac_losses"], ac.losses_mw)
    rating = circuit.tables.lines["rating_mva"].to_numpy(float)
    if (rated := np.isfinite(rating)).any():
        # As shares of a base, so that one tolerance serves lines of every size.
        base = np.maximum(rating[rated], LEAST_BASE_MVA)
        loading = _table(audit, ac.apparent_mva[:, rated] / base, circuit.lines[rated])
        share = 1 + _paid_for(audit, circuit, "priced_overload", circuit.lines[rated])
        audit.at_most("ac_rating", loading, share * rating[rated] / base, TOLERANCE)
    if _is_soft(audit, circuit):
        _check_violations(audit, circuit, ac)
    taken = xr.DataArray(ac.import_mw, [audit.time.index])
    for power, limit in ((taken, options.import_limit_mw), (-taken, options.export_limit_mw)):
        if limit is not None:
            audit.at_most("ac_import", power, limit, TOLERANCE * max(limit, LEAST_BASE_MVA))
    if not audit.is_worst_case:
        # The model takes a line's voltage from the forecast, which may be the lowest allowed.
        squared = (lowest / circuit.no_load)[:, circuit.near] ** 2
        most = (ac.apparent_mva**2 / squared) @ circuit.referred.real
        slack = 0.01 * abs(by_step(mw, buses)).sum(axis=1)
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
    return by_step(priced.reindex({index.name: index}, fill_value=0.0), index)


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
        shown = _table(audit, by_step(audit[name], index), index)
        audit.equal("violation_tables", shown, values, TOLERANCE + 1e-6)
