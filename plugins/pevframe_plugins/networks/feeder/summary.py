"""What both models write of an answer: tables, metrics, and warnings about the losses."""

import numpy as np
import xarray as xr

from pevframe import Case, Results
from pevframe_plugins.networks.feeder.placement import Placement

_COST_SHARE = 0.005
"""An error in the losses is warned of once it is worth this share of the cost terms' sizes."""
_UNSEEN_MW = 1e-3


def stage_suffixes(results: Results) -> list[str]:
    """What ends the names of each stage's tables: nothing in the schedule, and else `@stage`."""
    table = "feeder.injection"
    return [name.removeprefix(table) for name in results if name.partition("@")[0] == table]


def add_tables(results: Results, tables: dict[str, tuple[xr.DataArray, str]], suffix: str) -> None:
    """Write one stage's tables, each given by its name with its unit."""
    for name, (table, unit) in tables.items():
        rounded = table.round(9).drop_attrs()
        results.tables[f"feeder.{name}{suffix}"] = rounded.assign_attrs(unit=unit)


def add_metrics(results: Results) -> None:
    """The schedule's losses and extremes, and the linear model's error."""
    hours = results.time.weight * results.time.hours
    voltage = "feeder.phase_voltage" if "feeder.phase_voltage" in results else "feeder.ac_voltage"
    losses, ac_losses = results["feeder.losses"], results["feeder.ac_losses"]
    metrics = {
        "losses_mwh": (losses * hours).sum(),
        "ac_losses_mwh": (ac_losses * hours).sum(),
        "lowest_voltage_pu": results[voltage].min(),
        "highest_voltage_pu": results[voltage].max(),
        "voltage_error_pu": abs(results["feeder.voltage"] - results["feeder.ac_voltage"]).max(),
        "loss_error_mw": abs(losses - ac_losses).max(),
    }
    if "feeder.ac_loading" in results:
        metrics["highest_loading"] = results["feeder.ac_loading"].max()
    if later := [results[voltage + each] for each in stage_suffixes(results) if each]:
        metrics["later_lowest_voltage_pu"] = min(each.min() for each in later)
        metrics["later_highest_voltage_pu"] = max(each.max() for each in later)
    results.metrics |= {f"feeder_{name}": float(value) for name, value in metrics.items()}


def warn_of_losses(placement: Placement, case: Case, results: Results) -> None:
    """Say where the model's losses are not the true ones, if a cost or the grid above feels it."""
    losses = results["feeder.losses"]
    price, upstream = placement.options.loss_price, placement.upstream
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
    worst_cases = [s for s in stage_suffixes(results) if s and not results[f"costs.weight{s}"].ndim]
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
