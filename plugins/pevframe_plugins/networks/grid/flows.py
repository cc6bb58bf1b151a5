"""One stage's power flow: on angles with every limit, or on exports with limits to come."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, Rows, Stage
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.network import Network, incidence
from pevframe_plugins.networks.grid.ratings import cite_limits


@dataclass(eq=False)
class Flows:
    """The grid's part of one stage."""

    stage: Stage
    network: Network
    export: Expression
    """The MW that each bus sends into the AC lines."""
    flow: Expression | None
    """The flow on every line, if every limit is in the model from the start."""
    overload: Expression | None
    """The MW by which each line may pass its limits, at a price."""
    limits: list[tuple[Rows, pd.Series]] = field(default_factory=list)
    """The rows that limit flows, each with the position of the line behind each of its labels."""

    def combined(self, weights: sparse.csr_array, steps: np.ndarray, into: pd.Index) -> Expression:
        """Weighted sums of flows, given as (sum, line), in some steps."""
        if self.flow is not None:
            return self.flow.isel(time=steps).transform(weights, "line", into)
        factors = self.network.sensitivities(weights)
        driven = xr.DataArray(weights @ self.network.circulating, [into])
        return self.export.isel(time=steps).transform(factors, "bus", into) + driven


def add_flows(
    stage: Stage, data: GridData, network: Network, *, lazy: bool, overload_price: float | None
) -> Flows:
    """Carry the stage's power over the lines and links."""
    overload = None if overload_price is None else _add_overload(stage, data, overload_price)
    if lazy or data.bus_factors is not None:
        export = _add_exports(stage, data, network, bounded=lazy and overload is None)
        flow = None
        if not lazy:
            flow = export.transform(data.bus_factors, "bus", data.lines.index)
    else:
        flow = _add_angles(stage, data, network)
        export = flow.transform(network.incidence.T, "line", data.buses.index)
    flows = Flows(stage, network, stage.table("export", export, unit="MW"), flow, overload)
    if flow is not None:
        _limit_every_line(flows, data, flow)
    stage.outflow(export + data.shunt_mw)
    if len(data.links):
        _add_links(stage, data)
    return flows


def _add_angles(stage: Stage, data: GridData, network: Network) -> Expression:
    """Flow is (angle difference - shift) / (reactance x tap), as in MATPOWER's DC model."""
    free = xr.DataArray(~network.is_reference, [data.buses.index])
    degrees = stage.variable("angle", data.buses.index, lower=-np.inf, where=free)
    across = degrees.transform(network.incidence, "bus", data.lines.index)
    return (across - data.by_line("shift_deg")) * np.radians(data.by_line("mw_per_rad"))


def _add_exports(stage: Stage, data: GridData, network: Network, *, bounded: bool) -> Expression:
    """Exports add up to 0 in each island."""
    most = np.full(len(data.buses), np.inf)
    if bounded and data.bus_factors is None:
        # Keeps the first rounds bounded. It is slack in the end, so that it takes no dual.
        # It has room for the whole demand, so that an infeasible study fails at a line's limit.
        reach = np.maximum(data.lines["upper_mw"], -data.lines["lower_mw"]).to_numpy()
        most = 2 * (reach @ abs(network.incidence)) + abs(stage.case.demand().values).max() + 1
    bound = xr.DataArray(most, [data.buses.index])
    export = stage.variable("export", data.buses.index, lower=-bound, upper=bound)
    islands = data.buses.index[network.is_reference].rename("island")
    stage.require("island_balance", export.transform(network.membership, "bus", islands) == 0)
    return export


def _limit_every_line(flows: Flows, data: GridData, flow: Expression) -> None:
    overload = 0.0 if flows.overload is None else flows.overload
    positions = pd.Series(np.arange(len(data.lines)), data.lines.index)
    for side, name, rule in (
        (1, "forward_limit", flow - overload <= data.by_line("upper_mw")),
        (-1, "reverse_limit", -flow - overload <= -data.by_line("lower_mw")),
    ):
        rows = flows.stage.require(name, rule)
        cite_limits(flows.stage, data, rows, positions, side)
        flows.limits.append((rows, positions))


def _add_overload(stage: Stage, data: GridData, price: float) -> Expression:
    # Costs do not count in a worst case, so it may overload only what the schedule paid for.
    most = stage["overload"] if stage.is_worst_case else np.inf
    overload = stage.variable("overload", data.lines.index, upper=most, unit="MW")
    stage.cost("overload", overload * (price * stage.hours), refund=False)
    return overload


def _add_links(stage: Stage, data: GridData) -> None:
    """A link sends one way at a time, and delivers what it sends less its losses."""
    links, buses = data.links.index, data.buses.index
    low, high, loss, cost = map(data.by_link, ("min_mw", "max_mw", "loss_share", "cost_per_mwh"))
    forward = stage.variable("link_forward", links, lower=low.clip(min=0), upper=high.clip(min=0))
    reverse = stage.variable(
        "link_reverse", links, lower=(-high).clip(min=0), upper=(-low).clip(min=0)
    )
    stage.cite(forward, "links.max_mw", high, "MW")
    stage.cite(
        reverse,
        xr.where(low == -high, "links.max_mw", "links.min_mw"),
        xr.where(low == -high, high, low),
        "MW",
    )
    # Without this choice a lossy link could send both ways at once, to burn a surplus.
    two_way = (loss > 0) & (low < 0) & (high > 0)
    ahead = stage.variable("link_direction", links, upper=1, integer=True, where=two_way)
    stage.require("link_direction", forward <= ahead * high, two_way)
    stage.require("link_direction", reverse <= (ahead - 1) * low, two_way)
    flow = stage.table("link_flow", forward - reverse, unit="MW")
    stage.outflow(flow.transform(incidence(data.links, len(buses)).T, "link", buses))
    lost_at_end = forward * loss + data.by_link("loss_mw")
    stage.outflow(lost_at_end.sum_by(data.by_link("to_bus"), buses))
    stage.outflow((reverse * loss).sum_by(data.by_link("from_bus"), buses))
    if cost.any():
        stage.cost("links", (forward + reverse) * cost * stage.hours)
