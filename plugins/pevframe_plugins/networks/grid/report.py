"""The figures of `grid`."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Report
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.ratings import Ratings
from pevframe_plugins.networks.grid.tables import AT_LIMIT_MW

_LINES_SHOWN = 20
_BUSES_SHOWN = 80


def draw(report: Report, data: GridData, ratings: Ratings) -> None:
    """Congestion, nodal prices, links and the settlement."""
    results = report.results
    if len(data.lines):
        _congestion(report, data, ratings)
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


def _congestion(report: Report, data: GridData, ratings: Ratings) -> None:
    results = report.results
    flow, limit = results["grid.flow"], ratings.as_built(results, data.limit_mw)
    loading = 100 * ratings.loading(results, flow, data.limit_mw)
    columns = {"limit, MW": limit}
    if "time" in limit.dims:
        columns = {"limit, MW": limit.max("time"), "lowest limit, MW": limit.min("time")}
    columns["peak loading, %"] = loading.max("time")
    for name, words, rating in (
        ("outage_flow", "after an outage", data.emergency_mw),
        ("deployed_up_flow", "up reserve deployed", data.limit_mw),
        ("deployed_down_flow", "down reserve deployed", data.limit_mw),
    ):
        if f"grid.{name}" in results:
            share = ratings.loading(results, results[f"grid.{name}"], rating)
            columns[f"{words}, %"] = 100 * share.max("time")
    at_limit = ratings.excess(results, flow) > -AT_LIMIT_MW
    columns["hours at limit"] = at_limit.sum("time") * results.time.hours
    if "grid.shadow_price" in results:
        columns["highest shadow price"] = results["grid.shadow_price"].max("time")
    frame = pd.DataFrame({name: column.to_pandas() for name, column in columns.items()})
    frame = frame[np.isfinite(frame.filter(like="limit, MW")).any(axis=1)]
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
