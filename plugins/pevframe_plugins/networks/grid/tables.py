"""A solution's flows and shadow prices as tables, and the metrics and warnings that follow."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Results, Solution
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.deployment import Deployment
from pevframe_plugins.networks.grid.flows import StageFlows
from pevframe_plugins.networks.grid.network import DcNetwork
from pevframe_plugins.networks.grid.options import GridOptions
from pevframe_plugins.networks.grid.ratings import Ratings

AT_LIMIT_MW = 1e-3
_OVERLOAD_NOTE = "With reserve deployed in full, line "


def add_flow_tables(results: Results, network: DcNetwork, outages: np.ndarray) -> None:
    """Every stage's flows, and the schedule's after the worst outage."""
    for name in [name for name in results if name.partition("@")[0] == "grid.export"]:
        export = results[name]
        leading = [export.get_index(dim) for dim in export.dims[:-1]]
        flow = as_table(network.flows(export.values), [*leading, network.data.lines.index], "MW")
        results.tables[name.replace("export", "flow", 1)] = flow
    if len(outages):
        flow = results["grid.flow"]
        worst = network.worst_after_outages(flow.values, outages)[0]
        results.tables["grid.outage_flow"] = flow.copy(data=worst)


def add_deployed_flows(results: Results, solution: Solution, deployment: Deployment) -> None:
    """The true flows with each direction's awards deployed in full, whatever the model assumed."""
    flow = results["grid.flow"]
    for direction, products in deployment.products.items():
        change = sum(deployment.change(solution, each, exact=True) for each in products)
        results.tables[f"grid.deployed_{direction}_flow"] = flow.copy(data=flow.values + change)


def add_shadow_prices(results: Results, solution: Solution, flows: StageFlows) -> None:
    """What one more MW of each line's limits would save in the schedule, for each hour."""
    time, data = results.time, flows.network.data
    saving = np.zeros((len(data.lines), len(time)))
    for rows, lines in flows.limits:
        dual = solution.dual(rows)
        if dual.ndim:
            steps = time.index.get_indexer(dual.get_index("time"))
            at = np.ix_(lines[dual.get_index("line")].to_numpy(), steps)
            np.subtract.at(saving, at, dual.transpose("line", "time").values)
    price = saving.T / (time.weight.values[:, None] * time.hours)
    axes = [time.index, data.lines.index]
    results.tables["grid.shadow_price"] = as_table(price, axes, "per MW per hour")


def add_technologies(results: Results, data: GridData) -> None:
    """Each line's and link's technology, if any names one, for `Results.by_technology`."""
    for sizing in (data.sizing, data.link_sizing):
        if (sizing.technology != sizing.plugin).any():
            table = sizing.technology.assign_attrs(unit="name")
            results.tables[f"grid.{sizing.dim}_technology"] = table


def add_metrics(results: Results, data: GridData, ratings: Ratings, options: GridOptions) -> None:
    """Loadings and overloads. They come from the tables alone, so joined windows get them too."""
    if not len(data.lines):
        return
    metrics, flow = results.metrics, results["grid.flow"]
    metrics["max_line_loading"] = float(ratings.loading(results, flow, data.limit_mw).max())
    at_limit = ratings.excess(results, flow) > -AT_LIMIT_MW
    metrics["congested_lines"] = int(at_limit.any("time").sum())
    if "grid.overload" in results:
        # As in the cost, a scenario does not undo what the schedule has paid for.
        paid = results.expected(
            "grid.overload", lambda mw: np.maximum(mw, results["grid.overload"])
        )
        overload = paid * results.time.weight * results.time.hours
        metrics["line_overload_mwh"] = float(overload.sum())
    if "grid.outage_flow" in results:
        loading = ratings.loading(results, results["grid.outage_flow"], data.emergency_mw)
        metrics["max_outage_loading"] = float(loading.max())
    deployed = [name for way in ("up", "down") if (name := f"grid.deployed_{way}_flow") in results]
    if deployed:
        excesses = [ratings.excess(results, results[name]) for name in deployed]
        over = xr.concat(excesses, "way").max("way")
        metrics["deployed_overload_mw"] = most = max(0.0, round(float(over.max()), 6))
        # One remark on the whole study replaces those that rolling windows have left.
        for remarks in (results.notes, results.warnings):
            remarks[:] = [text for text in remarks if _OVERLOAD_NOTE not in text]
        if most > AT_LIMIT_MW:
            worst = over.isel(over.argmax(...))
            text = (
                f"{_OVERLOAD_NOTE}'{worst['line'].item()}' would be {most:.4g} MW over its limit "
                f"at {results.time.label(worst['time'].values)}. With firm limits, "
                "plugins.grid.deliverability: nodal prevents that."
            )
            unpaid = (over - results.tables.get("grid.overload", 0.0)).max() > AT_LIMIT_MW
            (results.warn if options.deliverability and unpaid else results.notes.append)(text)


def warn_of_islanding(results: Results, bridges: pd.Index) -> None:
    """The loss of a line that splits the network does harm only if it was carrying power."""
    carried = abs(results["grid.flow"].sel(line=bridges)).max("time").to_series()
    if loaded := int((carried > AT_LIMIT_MW).sum()):
        more = f", nor of {loaded - 1:,} more such lines" if loaded > 1 else ""
        results.warn(
            f"The schedule is not secure against the loss of line '{carried.idxmax()}'{more}. That "
            f"would split the network and cut off up to {carried.max():,.6g} MW. To accept that, "
            "list the other lines in plugins.grid.outages."
        )


def note_closed_loops(results: Results, network: DcNetwork, ratings: Ratings) -> None:
    """A line on a loop still carries its share of any flow, so a rating of 0 is not an outage."""
    data = network.data
    is_zero = np.atleast_2d(ratings.as_built(results, data.limit_mw) < AT_LIMIT_MW).any(axis=0)
    if data.bus_factors is not None or not is_zero.any():
        return
    if len(names := data.lines.index[is_zero & ~network.is_bridge]):
        more = f" (and {len(names) - 1:,} more)" if len(names) > 1 else ""
        results.notes.append(
            f"Line '{names[0]}'{more} has a rating or a size of 0 and is on a loop. It stays in "
            "service, so it holds the angles of its two buses together, which limits the flow on "
            "other lines too. To take a line out, set its in_service to false. For no limit, "
            "leave limit_mw empty."
        )


def warn_of_later_stages(
    results: Results, network: DcNetwork, ratings: Ratings, outages: np.ndarray
) -> None:
    """Scenarios and worst cases keep only the limits of the intact network, and not N-1."""
    lines, overloads = network.data.lines, []
    for name in results if len(outages) else ():
        if name.startswith("grid.flow@"):
            after = np.abs(network.worst_after_outages(results[name].values, outages)[0])
            paid = np.asarray(results.tables.get(name.replace("flow", "overload", 1), 0.0))
            most = ratings.as_built(results, network.data.emergency_mw).values
            over = pd.Series((after - paid - most).reshape(-1, len(lines)).max(axis=0), lines.index)
            overloads.append((over.max(), over.idxmax(), name.partition("@")[2]))
    mw, line, stage = max(overloads, default=(0.0, "", ""))
    if mw > AT_LIMIT_MW:
        results.warn(
            f"N-1 security holds for the schedule alone. In {stage}, an outage would put line "
            f"'{line}' up to {mw:,.6g} MW over its emergency limit. A lower limit_mw "
            "holds in every stage."
        )


def as_table(values: np.ndarray, axes: list[object], unit: str) -> xr.DataArray:
    """A result table, without rounding noise or negative zeros."""
    return xr.DataArray(np.round(values, 9) + 0.0, axes, attrs={"unit": unit})
