"""One stage's DC power flow: its variables, its balances, and the rows that limit a flow."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, Rows, Stage
from pevframe_plugins.networks.grid.links import add_links
from pevframe_plugins.networks.grid.network import DcNetwork
from pevframe_plugins.networks.grid.ratings import SIDES, FlowLimit, Ratings


class StageFlows:
    """Carries a stage's power over the lines and links. If `lazy`, no line has its limits yet."""

    def __init__(self, stage: Stage, network: DcNetwork, ratings: Ratings, *, lazy: bool) -> None:
        data, lines = network.data, network.data.lines.index
        self.stage, self.network, self.ratings, self.is_lazy = stage, network, ratings, lazy
        self._is_soft = np.isfinite(data.overload_price)
        self.overload = self._add_overload() if self._is_soft.any() else None
        self.most = {
            limit: stage.scaled(data.sizing, limit.mw) if limit.grows else limit.mw
            for limit in (*ratings.normal, *ratings.emergency)
        }
        """Each limit's F: data, or an expression if any line is sized."""
        self.limits: list[tuple[Rows, pd.Series]] = []
        """Each family of rows that `limit` has added, with its `positions`."""
        if lazy:
            export = self._add_exports()
        elif data.bus_factors is not None:
            export = self._add_exports()
            self._flow = export.transform(data.bus_factors, "bus", lines)
        else:
            self._flow = self._add_angles()
            export = self._flow.transform(network.incidence.T, "line", data.buses.index)
        self.export = stage.table("export", export, unit="MW")
        for limit in () if lazy else ratings.normal:
            self.limit("limit", limit, self._flow, pd.Series(np.arange(len(lines)), lines))
        stage.outflow(export + data.shunt_mw)
        if len(data.links):
            add_links(stage, data)

    def weighted_sums(self, weights: sparse.csr_array, steps: Any, into: pd.Index) -> Expression:
        """Sums of flows in some steps, with the weights given as (sum, line)."""
        if not self.is_lazy:
            return self._flow.isel(time=steps).transform(weights, "line", into)
        shifted = xr.DataArray(weights @ self.network.circulating, [into])
        ptdf = self.network.ptdf(weights)
        return self.export.isel(time=steps).transform(ptdf, "bus", into) + shifted

    def limit(
        self, rule: str, limit: FlowLimit, flow: Expression, positions: pd.Series, where: Any = True
    ) -> None:
        """Limit flows on one side, in the steps that `flow` has.

            side * f - overload <= F

        `positions` has the line behind each of the flow's labels. The row cites the option from
        which F comes.
        """
        times, labels, lines = flow.axes["time"], positions.index, positions.to_numpy()
        steps = self.stage.time.index.get_indexer(times)
        cells = {"time": xr.DataArray(steps, [times]), "line": xr.DataArray(lines, [labels])}
        loading = flow * limit.side
        if self.overload is not None:
            loading = loading - _pick(self.overload, cells)
        name = f"{SIDES[limit.side]}_{'' if limit.grows else 'angle_'}{rule}"
        rows = self.stage.require(name, loading <= _pick(self.most[limit], cells), where)
        option, mw = (
            xr.DataArray(each, [times, labels])
            if len(each) > 1
            else xr.DataArray(each[0], [labels])
            for each in self.ratings.source(limit, steps, lines)
        )
        self.stage.cite(rows, option, mw, "MW")
        self.limits.append((rows, positions))

    def _add_angles(self) -> Expression:
        """The B-theta form: angles are the variables. Returns f = b (angle difference - shift)."""
        data, network = self.network.data, self.network
        free = xr.DataArray(~network.is_reference, [data.buses.index])
        angles = self.stage.variable("angle", data.buses.index, lower=-np.inf, where=free)
        across = angles.transform(network.incidence @ network.angle_basis, "bus", data.lines.index)
        return (across - data.by_line("shift_deg")) * np.radians(data.by_line("mw_per_rad"))

    def _add_exports(self) -> Expression:
        """The PTDF form: exports are the variables, and in each island the sum of e is 0."""
        stage, data, network = self.stage, self.network.data, self.network
        most = np.full(len(data.buses), np.inf)
        if data.bus_factors is None:
            # Keeps the first rounds bounded. It is slack in the end, so that it takes no dual.
            # It has room for the whole demand, so that an infeasible study fails at a line's limit.
            is_soft = np.atleast_2d(self._is_soft.values).any(axis=0)
            largest = np.where(is_soft, np.inf, self.ratings.largest_mw)
            demand = abs(stage.case.demand().values).max()
            most = 2 * (largest @ abs(network.incidence)) + demand + 1
        bound = xr.DataArray(most, [data.buses.index])
        export = stage.variable("export", data.buses.index, lower=-bound, upper=bound)
        islands = data.buses.index[network.is_reference].rename("island")
        stage.require("island_balance", export.transform(network.membership, "bus", islands) == 0)
        return export

    def _add_overload(self) -> Expression:
        """The MW by which each line that has a price for it may pass its limits."""
        stage, data = self.stage, self.network.data
        # Costs do not count in a worst case, so it may overload only what the schedule paid for.
        most = stage["overload"] if stage.is_worst_case else np.inf
        overload = stage.variable(
            "overload", data.lines.index, upper=most, where=self._is_soft, unit="MW"
        )
        price = data.overload_price.where(self._is_soft, 0.0)
        stage.cost("overload", overload * (price * stage.hours), refund=False)
        return overload


def _pick(values: Any, cells: dict[str, xr.DataArray]) -> Any:
    """Data or an expression at some positions, under the labels that those positions have."""
    if isinstance(values, Expression):
        return values.isel({dim: at for dim, at in cells.items() if dim in values.axes})
    own = [cells[dim] for dim in values.dims]
    chosen = values.values[np.ix_(*(at.values for at in own))]
    return xr.DataArray(chosen, [at.get_index(at.dims[0]) for at in own])
