"""The region's metrics and figures."""

from typing import Any

import numpy as np
import xarray as xr

from pevframe import Report, Results
from pevframe_plugins.uncertainty.chargeable_region.demand import Demand

_MOST_NODES = 16
_NO_DEMAND_MW = 1e-9


def add_metrics(results: Results, demand: Demand, queue: Any) -> None:
    """Chargeability (Zhao, eq. 2.62), and the delay as expected and as the samples meet it."""
    cap, delayed = results["chargeable_region.cap"], results["chargeable_region.delayed"]
    results.tables["chargeable_region.demand"] = demand.mean.assign_attrs(unit="MW")
    if not (demand.mean > _NO_DEMAND_MW).any():
        return
    weight = results.time.weight
    drawn, waiting = _simulate(results, demand, queue)
    results.metrics |= {
        "chargeability": float((cap / demand.mean.where(demand.mean > _NO_DEMAND_MW)).min()),
        "delayed_mwh": float((delayed * weight).sum()),
        "simulated_delayed_mwh": float(waiting @ weight.values),
    }
    if demand.has_budget:
        within = drawn <= results["robust.charging.total_max"].values + 1e-9
        results.metrics["charging_within_budget"] = float(within.mean(axis=0).min())
    if not demand.wraps:
        results.metrics["still_waiting_mwh"] = float(delayed.isel(time=-1).sum())


def _simulate(results: Results, demand: Demand, start: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each sample behind the caps: its total MW by step, and the mean MWh that wait by step."""
    hours, samples = results.time.hours, demand.samples.values
    room = results["chargeable_region.room"].sel(node=demand.nodes).transpose("time", ...).values
    queue = np.zeros_like(samples[:, 0]) + np.asarray(start)
    drawn, waiting = np.zeros(samples.shape[:2]), np.zeros(len(room))
    # A day that wraps runs twice, so that the first leaves its queue to the second.
    for step in list(range(len(room))) * (1 + demand.wraps):
        wanted = samples[:, step] + queue / hours
        power = np.minimum(wanted, room[step])
        queue = (wanted - power) * hours
        drawn[:, step], waiting[step] = power.sum(axis=1), queue.sum(axis=1).mean()
    return drawn, waiting


def add_figures(report: Report, demand: Demand) -> None:
    """The caps on the feeder's map and by step, and each node's cap over its demand."""
    results = report.results
    cap, delayed = results["chargeable_region.cap"], results["chargeable_region.delayed"]
    if report.case.uses("feeder"):
        lowest = cap.min("time").rename(node="bus") * 1000
        caption = "Each charging node's lowest cap."
        report.case.plugin("feeder").draw(report, "Caps", lowest, unit="kW", caption=caption)
    report.heatmap("Charging caps", cap * 1000, unit="kW")
    if delayed.max() > 1e-9:
        report.stack("Expected delayed charging", delayed * 1000, unit="kWh")
    low, high = demand.quantile(0.01), demand.quantile(0.99)
    drawn = cap - results["chargeable_region.room"] + results["chargeable_region.served"]
    tightness = (cap - np.maximum(high, drawn)).min("time")
    for node in xr.DataArray(tightness).sortby(tightness)["node"].values[:_MOST_NODES]:
        curves = {"cap": cap, "expected draw": drawn, "mean demand": demand.mean}
        report.band(
            f"Chargeable region of node {node}",
            low.sel(node=node, drop=True) * 1000,
            high.sel(node=node, drop=True) * 1000,
            unit="kW",
            name="demand, 1% to 99%",
            lines={name: x.sel(node=node, drop=True) * 1000 for name, x in curves.items()},
        )
