"""The AC power flow of an answer, as tables, metrics and warnings."""

import numpy as np
import xarray as xr

from pevframe import Case, Results
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData
from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork
from pevframe_plugins.networks.feeder.violations import add_violations

_COST_SHARE = 0.005
"""An error in the losses is warned of once it is worth this share of the cost terms' sizes."""
_UNSEEN_MW = 1e-3


def later_voltages(results: Results) -> list[xr.DataArray]:
    """The AC voltages of each later stage."""
    return [results[name] for name in results if name.startswith("feeder.ac_voltage@")]


def _suffixes(results: Results) -> list[str]:
    """What ends the names of each stage's tables: nothing in the schedule, and else `@stage`."""
    table = "feeder.voltage_squared"
    return [name.removeprefix(table) for name in results if name.partition("@")[0] == table]


def add_ac_tables(network: RadialNetwork, results: Results) -> None:
    """Voltages, losses and loadings under AC, for every stage."""
    steps = results.tables.get("feeder.capacitor_steps", 0.0)
    for suffix in _suffixes(results):
        mw, mvar = (results[f"feeder.{n}{suffix}"] for n in ("injection", "reactive_injection"))
        ac = ac_flow(network, mw, mvar, steps)
        squared = results[f"feeder.voltage_squared{suffix}"]
        tables = {
            "voltage": (np.sqrt(squared.clip(min=0)), "p.u."),
            "ac_voltage": (ac.voltage_pu, "p.u."),
            "ac_losses": (ac.losses_mw, "MW"),
        }
        if len(network.rated):
            tables["ac_loading"] = ac.loading.isel(line=network.rated), "share of rating"
        for name, (table, unit) in tables.items():
            table = table.round(9).drop_attrs().assign_attrs(unit=unit)
            results.tables[f"feeder.{name}{suffix}"] = table


def add_ac_violations(network: RadialNetwork, results: Results) -> None:
    """Where AC passes a soft limit: in the schedule and in scenarios, as worst cases have none."""
    limits = network.buses.v_min_pu, network.buses.v_max_pu
    for suffix in _suffixes(results):
        voltage = results[f"feeder.ac_voltage{suffix}"]
        if not suffix or "scenario" in voltage.dims:
            loading = results.tables.get(f"feeder.ac_loading{suffix}")
            add_violations(results, voltage, *limits, loading, suffix)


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
    if later := later_voltages(results):
        metrics["later_lowest_voltage_pu"] = min(each.min() for each in later)
        metrics["later_highest_voltage_pu"] = max(each.max() for each in later)
    results.metrics |= {f"feeder_{name}": float(value) for name, value in metrics.items()}


def warn_of_losses(data: FeederData, case: Case, results: Results) -> None:
    """Say where the model's losses are not the true ones, if a cost or the grid above feels it."""
    losses = results["feeder.losses"]
    price, upstream = data.options.loss_price, data.placement.upstream
    if upstream is None:
        price = price + results.tables.get("feeder.price.decided", case.inputs["feeder.price"])
    elif "balance.price" in results:
        price = price + results["balance.price"].sel(bus=upstream, drop=True)
    hours = results.time.weight * results.time.hours
    error = float(((results["feeder.ac_losses"] - losses) * price * hours).sum())
    size = sum(abs(each) for each in results.costs.values())
    if abs(error) > _COST_SHARE * size > 0:
        results.warn(
            "The feeder's losses are approximated. Those of the AC power flow cost "
            f"{abs(error):,.4g} {'more' if error > 0 else 'less'}, which is "
            f"{abs(error) / size:.1%} of the costs. Take the losses from feeder.ac_losses."
        )
    # Unlike a set of scenarios, a worst case has one weight.
    worst_cases = [s for s in _suffixes(results) if s and not results[f"costs.weight{s}"].ndim]
    if upstream is None or not worst_cases or _supplied_freely(case, upstream):
        return
    unseen = max(float((results[f"feeder.ac_losses{s}"] - losses).max()) for s in worst_cases)
    if unseen > _UNSEEN_MW:
        results.warn(
            f"In a worst case the feeder loses up to {unseen:.3g} MW more than in the schedule. "
            f"Its own limits allow for that, but the supply at bus '{upstream}' is not shown "
            "to cover it. Hold that much more reserve there."
        )


def _supplied_freely(case: Case, bus: str) -> bool:
    """Whether a connection at `bus` gives any amount in any stage."""
    return any(
        (each.at([bus]) & np.isinf(np.inf if each.supply_mw is None else each.supply_mw)).any()
        for each in case.resources.values()
        if each.kind == "connection" and each.tie == "free"
    )
