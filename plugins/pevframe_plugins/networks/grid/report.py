"""The figures of `grid`."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Report
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.tables import AT_LIMIT_MW, excess

_LINES_SHOWN = 20
_BUSES_SHOWN = 80


def draw(report: Report, data: GridData) -> None:
    """Congestion, nodal prices, links and the settlement."""
    results = report.results
    if len(data.lines):
        _congestion(report, data)
    if "balance.price" in results:
        _prices(report, results["balance.price"])
    if len(data.links):
        report.lines("HVDC flows", results["grid.link_flow"], unit="MW")
    if "grid.settlement" in results:
        statement = results["grid.settlement"].to_pandas()
        groups = statement.groupby(lambda party: party.partition("/")[0], sort=False).sum()
        caption = (
            "Receipts for the schedule at nodal prices. Energy, reserve and make-whole payments "
            "each add up to zero. The table grid.settlement has every element."
        )
        report.table("Settlement", groups.round(2).rename_axis("party") + 0.0, caption=caption)


def _congestion(report: Report, data: GridData) -> None:
    results, limit = report.results, data.by_line("limit_mw")
    flow = results["grid.flow"]
    loading = 100 * abs(flow) / limit
    columns = {"limit, MW": limit, "peak loading, %": loading.max("time")}
    for name, words, rating in (
        ("outage_flow", "after an outage", data.by_line("emergency_mw")),
        ("deployed_up_flow", "up reserve deployed", limit),
        ("deployed_down_flow", "down reserve deployed", limit),
    ):
        if f"grid.{name}" in results:
            columns[f"{words}, %"] = (100 * abs(results[f"grid.{name}"]) / rating).max("time")
    at_limit = excess(flow, data) > -AT_LIMIT_MW
    columns["hours at limit"] = at_limit.sum("time") * results.time.hours
    if "grid.shadow_price" in results:
        columns["highest shadow price"] = results["grid.shadow_price"].max("time")
    frame = pd.DataFrame({name: column.to_pandas() for name, column in columns.items()})
    frame = frame[np.isfinite(frame["limit, MW"])]
    busiest = frame.filter(like="%").max(axis=1).nlargest(_LINES_SHOWN).index
    caption = f"The {len(busiest)} most loaded of {len(data.lines):,} lines."
    caption = caption if len(busiest) < len(data.lines) else ""
    if len(results.time) > 1:
        report.heatmap("Line loading", loading.sel(line=busiest), unit="%", caption=caption)
    report.table("Congestion", frame.loc[busiest].round(2), caption=caption)


def _prices(report: Report, price: xr.DataArray) -> None:
    if float((price.max("bus") - price.min("bus")).max()) < 1e-6:
        return
    ranked = np.argsort(price.mean("time").values, kind="stable")
    count = min(len(ranked), _BUSES_SHOWN)
    shown = ranked[np.linspace(len(ranked) - 1, 0, count).round().astype(int)]
    caption = "Buses from the dearest to the cheapest."
    if count < len(ranked):
        caption += f" {count} of {len(ranked):,} are shown, evenly spaced in that order."
    report.heatmap("Nodal prices", price.isel(bus=shown), unit="price per MWh", caption=caption)
