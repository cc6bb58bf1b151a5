"""The AC power flow of an answer, as tables and metrics."""

import numpy as np
import xarray as xr

from pevframe import Results
from pevframe_plugins.networks.feeder.ac import ac_flow
from pevframe_plugins.networks.feeder.network import Network


def suffixes(results: Results) -> list[str]:
    """ "" for the schedule, and "@name" for each later stage."""
    table = "feeder.voltage_squared"
    return [name.removeprefix(table) for name in results if name.partition("@")[0] == table]


def capacitor_mvar(network: Network, results: Results) -> xr.DataArray:
    """By bus, what the capacitors that are switched in supply at 1 p.u."""
    banks = network.capacitors
    if not banks.steps.size:
        return xr.zeros_like(network.buses.ratio)
    return network.by_bus(results["feeder.capacitor_steps"] * banks.step_mvar, banks)


def add_ac_tables(network: Network, results: Results) -> None:
    """Voltages, losses and loadings under AC, for every stage."""
    capacitors = capacitor_mvar(network, results)
    rated = np.isfinite(network.lines.rating_mva.values)
    for suffix in suffixes(results):
        mw, mvar = (results[f"feeder.{n}{suffix}"] for n in ("injection", "reactive_injection"))
        ac = ac_flow(network, mw, mvar, capacitors)
        squared = results[f"feeder.voltage_squared{suffix}"]
        tables = {
            "voltage": (np.sqrt(squared.clip(min=0)), "p.u."),
            "ac_voltage": (ac.voltage_pu, "p.u."),
            "ac_losses": (ac.losses_mw, "MW"),
        }
        if rated.any():
            tables["ac_loading"] = ac.loading.isel(line=rated), "share of rating"
        for name, (table, unit) in tables.items():
            table = table.round(9).drop_attrs().assign_attrs(unit=unit)
            results.tables[f"feeder.{name}{suffix}"] = table


def add_metrics(results: Results) -> None:
    """The schedule's losses and extremes, and the linear model's error."""
    hours = results.time.weight * results.time.hours
    ac, linear = results["feeder.ac_voltage"], results["feeder.voltage"]
    losses, ac_losses = results["feeder.losses"], results["feeder.ac_losses"]
    metrics = {
        "losses_mwh": (losses * hours).sum(),
        "ac_losses_mwh": (ac_losses * hours).sum(),
        "lowest_voltage_pu": ac.min(),
        "highest_voltage_pu": ac.max(),
        "voltage_error_pu": abs(linear - ac).max(),
        "loss_error_mw": abs(losses - ac_losses).max(),
    }
    if "feeder.ac_loading" in results:
        metrics["highest_loading"] = results["feeder.ac_loading"].max()
    if later := [results[f"feeder.ac_voltage{each}"] for each in suffixes(results) if each]:
        metrics["later_lowest_voltage_pu"] = min(each.min() for each in later)
        metrics["later_highest_voltage_pu"] = max(each.max() for each in later)
    results.metrics |= {f"feeder_{name}": float(value) for name, value in metrics.items()}
