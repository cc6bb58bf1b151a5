"""The figures of every run, drawn from the tables' attributes and knowing no plugin."""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.report.figures import Report
from pevframe.report.series import Data, as_frame
from pevframe.report.technologies import add_sizes, add_totals, in_one_order, supply_by_technology
from pevframe.results import Results
from pevframe.results.record import scheduled_tables
from pevframe.results.technologies import by_technology, names_technologies

_MAX_PRICE_LINES = 8


def add_core_figures(report: Report) -> None:
    """Add dispatch, reserve by provider, prices and costs. The page itself shows the audit."""
    _dispatch(report)
    if names_technologies(report.results):
        add_totals(report)
    add_sizes(report)
    _reserve(report)
    _prices(report)
    terms = report.results.costs.items()
    costs = sorted((term for term in terms if abs(term[1]) > 1e-9), key=lambda term: -term[1])
    caption = "The terms add up to the total cost."
    if any(amount < 0 for _, amount in costs):
        caption += " A negative cost is an income."
    report.bars("Costs", dict(costs), unit="cost", caption=caption)


def _by_element(table: xr.DataArray) -> pd.DataFrame:
    """Time down and the last dimension across, summed over any others."""
    table = table.transpose("time", ...)
    return as_frame(table.sum(table.dims[1:-1]) if table.ndim > 2 else table)


def _supply_and_demand(results: Results) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """MW injected by each element of each resource, and MW withdrawn by each resource."""
    supply: dict[str, pd.DataFrame] = {}
    demand: dict[str, pd.DataFrame] = {}
    for name, table in scheduled_tables(results, "sign").items():
        resource = name.removesuffix(".power").removesuffix(".output")
        power = _by_element(table).fillna(0.0) * table.attrs["sign"]
        # A negative import would read as an import, on the side of demand.
        taker = resource if table.attrs["sign"] < 0 else f"{resource} (withdrawal)"
        for side, label, values in ((supply, resource, power), (demand, taker, -power)):
            if (values.to_numpy() > 1e-6).any():
                side[label] = values.clip(lower=0)
    totals = pd.DataFrame({resource: each.sum(axis=1) for resource, each in demand.items()})
    return supply, _largest_first(totals)


def _largest_first(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[:, np.argsort(-frame.sum().to_numpy(), kind="stable")]


def _dispatch(report: Report) -> None:
    supply, demand = _supply_and_demand(report.results)
    lines = {"demand": demand.sum(axis=1)} if demand.shape[1] else {}
    if demand.shape[1] > 1:
        lines[f"{demand.columns[0]} alone"] = demand.iloc[:, 0]
    stacked: Data = supply
    if grouped := names_technologies(report.results):
        stacked = in_one_order(report, supply_by_technology(report))
    elif len(supply) > 2:
        stacked = {name: each.sum(axis=1) for name, each in supply.items()}
    elif len(supply) == 1 and (only := next(iter(supply.values()))).shape[1] > 1:
        stacked = only  # the resource's name would head every entry of the legend
    caption = "Power injected in each step, under the demand that it meets."
    injected = sum(each.to_numpy().sum() for each in supply.values())
    if injected > 1.001 * demand.to_numpy().sum():
        caption += " The excess is lost in the network."
    report.stack(
        "Dispatch",
        stacked if grouped else _largest_first(as_frame(stacked)),
        unit="MW",
        lines=lines,
        caption=caption,
    )
    if grouped:
        demand = supply_by_technology(report, -1)
    if demand.shape[1] > 1:
        caption = f"Power withdrawn, by {'technology' if grouped else 'resource'}."
        shown = in_one_order(report, demand) if grouped else demand
        report.stack("Demand", shown, unit="MW", caption=caption)


def _reserve(report: Report) -> None:
    products: dict[tuple[str, str], dict[str, pd.Series]] = defaultdict(dict)
    grouped = names_technologies(report.results)
    for name, table in scheduled_tables(report.results, "provider").items():
        awards = products[table.attrs["product"], table.attrs["direction"]]
        held = {table.attrs["provider"]: _by_element(table).sum(axis=1)}
        if grouped:
            held = dict(_by_element(by_technology(report.results, name)).items())
        for provider, mw in held.items():
            awards[provider] = awards.get(provider, 0) + mw
    frames = {key: as_frame(awards) for key, awards in products.items()}
    totals = pd.DataFrame([frame.sum() for frame in frames.values()]).fillna(0.0)
    for (product, direction), frame in frames.items():
        if not (frame.to_numpy() > 1e-9).any():
            report.text(f"Reserve: {product}", "None is held in any step.")
            continue
        frame = frame.reindex(columns=_largest_first(totals).columns)  # one colour for a provider
        report.stack(
            f"Reserve: {product}",
            in_one_order(report, frame) if grouped else frame,
            unit="MW",
            caption=f"Capacity held {direction}ward, by {'technology' if grouped else 'provider'}.",
        )


def _prices(report: Report) -> None:
    energy = report.results.tables.get("balance.price")
    if energy is not None and energy.size:
        prices = _by_element(energy)
        unit = "price per MWh"
        if (prices.max(axis=1) - prices.min(axis=1)).max() < 1e-6:
            caption = "The cost of one more MWh" + (" at any bus." if prices.shape[1] > 1 else ".")
            report.lines("Energy price", prices.mean(axis=1), unit=unit, caption=caption)
        else:
            draw = report.lines if prices.shape[1] <= _MAX_PRICE_LINES else report.fan
            draw("Energy price", prices, unit=unit, caption="The cost of one more MWh, by bus.")
    reserve = {
        name.removesuffix(".price"): _by_element(table)
        for name, table in scheduled_tables(report.results, "price_of").items()
        if table.attrs["price_of"] == "reserve"
    }
    caption = "The cost of holding one more MW for an hour."
    report.lines("Reserve prices", reserve, unit="price per MW per hour", caption=caption)
