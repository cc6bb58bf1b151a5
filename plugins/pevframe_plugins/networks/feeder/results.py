"""The AC power flow of an answer, as tables, metrics and warnings."""

import numpy as np
import xarray as xr

from pevframe import Case, Results
from pevframe_plugins.networks.feeder.ac import ac_flow
from pevframe_plugins.networks.feeder.network import Network
from pevframe_plugins.networks.feeder.placement import FeederData

_COST_SHARE = 0.005
"""An error in the losses is warned of once it is worth this share of the cost terms' sizes."""
_UNSEEN_MW = 1e-3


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


def warn_of_losses(data: FeederData, case: Case, results: Results) -> None:
    """Say where the model's losses are not the true ones, if a cost or the grid above feels it."""
    losses = results["feeder.losses"]
    price = data.options.loss_price
    if data.upstream is None:
        price = price + results.tables.get("feeder.price.decided", case.inputs["feeder.price"])
    elif "balance.price" in results:
        price = price + results["balance.price"].sel(bus=data.upstream, drop=True)
    hours = results.time.weight * results.time.hours
    error = float(((results["feeder.ac_losses"] - losses) * price * hours).sum())
    size = sum(abs(each) for each in results.costs.values())
    if abs(error) > _COST_SHARE * size > 0:
        results.warn(
            "The feeder's losses are approximated. Those of the AC power flow cost "
            f"{abs(error):,.4g} {'more' if error > 0 else 'less'}, which is "
            f"{abs(error) / size:.1%} of the costs. Take the losses from feeder.ac_losses."
        )
    worst_cases = [s for s in suffixes(results) if s and not results[f"costs.weight{s}"].ndim]
    if data.upstream is None or not worst_cases or _supplied_freely(case, data.upstream):
        return
    unseen = max(float((results[f"feeder.ac_losses{s}"] - losses).max()) for s in worst_cases)
    if unseen > _UNSEEN_MW:
        results.warn(
            f"In a worst case the feeder loses up to {unseen:.3g} MW more than in the schedule. "
            f"Its own limits allow for that, but the supply at bus '{data.upstream}' is not shown "
            "to cover it. Hold that much more reserve there."
        )


def _supplied_freely(case: Case, bus: str) -> bool:
    """Whether a connection at `bus` gives any amount in any stage."""
    return any(
        (each.at([bus]) & np.isinf(np.inf if each.supply_mw is None else each.supply_mw)).any()
        for each in case.resources.values()
        if each.kind == "connection" and each.tie == "free"
    )
