"""The audit of `grid`: a power flow of its own, from the result tables and the input tables."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pevframe import Audit
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.deployment import Deployment
from pevframe_plugins.networks.grid.options import GridOptions

_MW = 1e-3
_OUTAGES_AT_ONCE = 128


class _PowerFlow:
    """Solves for the angles. Arrays are (bus or line, column)."""

    def __init__(self, data: GridData, base_mva: float) -> None:
        lines, count = data.lines, len(data.buses)
        self.given = data.bus_factors
        self.start, self.end = (
            data.buses.index.get_indexer(lines[side]) for side in ("from_bus", "to_bus")
        )
        self.island = np.zeros(count, dtype=int)
        if self.given is not None:
            return
        self.b = (base_mva / lines["x_pu"] / lines["tap"]).to_numpy()[:, None]
        self.shift = np.radians(lines["shift_deg"].to_numpy())[:, None]
        ends, shape = (self.start, self.end), (count, count)
        self.island = connected_components(sparse.coo_array((np.ones(len(lines)), ends), shape))[1]
        mutual = sparse.coo_array((self.b[:, 0], ends), shape)
        mutual = mutual + mutual.T
        grounded = np.zeros(count)
        grounded[np.unique(self.island, return_index=True)[1]] = base_mva
        self.lu = splu(sparse.csc_array(sparse.diags_array(mutual.sum(axis=1) + grounded) - mutual))

    def change(self, injection: np.ndarray) -> np.ndarray:
        if self.given is not None:
            return self.given @ injection
        angle = self.lu.solve(injection)
        return self.b * (angle[self.start] - angle[self.end])

    def flows(self, injection: np.ndarray) -> np.ndarray:
        if self.given is not None:
            return self.change(injection)
        held_back, injection = self.b * self.shift, injection.copy()
        np.add.at(injection, self.start, held_back)
        np.subtract.at(injection, self.end, held_back)
        return self.change(injection) - held_back

    def island_totals(self, injection: np.ndarray) -> np.ndarray:
        totals = np.zeros((self.island.max() + 1, injection.shape[1]))
        np.add.at(totals, self.island, injection)
        return totals


class GridCheck:
    """Checks one stage at a time."""

    def __init__(
        self, data: GridData, options: GridOptions, outages: Iterable[int], deployment: Deployment
    ) -> None:
        self._data, self._options, self._deployment = data, options, deployment
        self._outages = np.array(list(outages), dtype=int)
        self._power_flow = _PowerFlow(data, options.base_mva)

    def check(self, audit: Audit) -> None:
        """Kirchhoff's laws and every limit."""
        data, power_flow = self._data, self._power_flow
        export = audit["export"].sel(bus=data.buses.index)
        injection = export.transpose("bus", "time").values
        audit.outflow(export + data.shunt_mw)
        audit.equal("island_balance", power_flow.island_totals(injection), 0.0, _MW)
        flow = self._labelled(audit, power_flow.flows(injection))
        audit.equal("power_flow", audit["flow"], flow, _MW)
        overload = self._check_overload(audit)
        self._check_limits(audit, "line_limit", flow, flow, overload)
        if len(data.links):
            self._check_links(audit)
        if audit.is_schedule:
            self._check_outages(audit, flow, overload)
            self._check_deployment(audit, flow, overload)

    def _labelled(self, audit: Audit, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values.T, [audit.time.index, self._data.lines.index])

    def _check_overload(self, audit: Audit) -> xr.DataArray | float:
        if (price := self._options.overload_price) is None:
            return 0.0
        overload = audit["overload"]
        audit.at_least("overload", overload, 0.0)
        if audit.is_worst_case:
            audit.at_most("overload", overload, audit.results["grid.overload"])
        audit.cost("overload", overload * price * audit.hours, refund=False)
        return overload

    def _check_limits(
        self,
        audit: Audit,
        name: str,
        lowest: xr.DataArray,
        highest: xr.DataArray,
        overload: xr.DataArray | float,
    ) -> None:
        line = self._data.by_line
        lowest, highest = lowest + overload, highest - overload
        audit.at_most(name, highest, line("limit_mw"), _MW)
        audit.at_least(name, lowest, -line("limit_mw"), _MW)
        if self._data.bus_factors is None:
            per_mw = np.degrees(line("x_pu") * line("tap") / self._options.base_mva)
            ends = [(each - way * _MW) * per_mw for each, way in ((lowest, -1), (highest, 1))]
            least, most = (xr.where(per_mw > 0, *pair) for pair in (ends, ends[::-1]))
            audit.at_least("angle_limit", least + line("shift_deg"), line("min_angle_deg"))
            audit.at_most("angle_limit", most + line("shift_deg"), line("max_angle_deg"))

    def _check_links(self, audit: Audit) -> None:
        link, flow = self._data.by_link, audit["link_flow"].sel(link=self._data.links.index)
        audit.at_most("link_limit", flow, link("max_mw"))
        audit.at_least("link_limit", flow, link("min_mw"))
        lost = abs(flow) * link("loss_share")
        drawn = {
            "from_bus": flow + lost.where(flow < 0, 0.0),
            "to_bus": -flow + lost.where(flow > 0, 0.0) + link("loss_mw"),
        }
        for side, power in drawn.items():
            audit.outflow(power.groupby(link(side).rename("bus")).sum(skipna=False))
        if link("cost_per_mwh").any():
            audit.cost("links", abs(flow) * link("cost_per_mwh") * audit.hours)

    def _check_outages(
        self, audit: Audit, flow: xr.DataArray, overload: xr.DataArray | float
    ) -> None:
        """An outage is a transfer between the line's buses that the line itself carries whole."""
        if not len(self._outages):
            return
        power_flow, before = self._power_flow, flow.values.T
        largest = np.zeros_like(before)
        for first in range(0, len(self._outages), _OUTAGES_AT_ONCE):
            lost = self._outages[first : first + _OUTAGES_AT_ONCE]
            transfers = np.zeros((len(self._data.buses), len(lost)))
            transfers[power_flow.start[lost], np.arange(len(lost))] = 1.0
            transfers[power_flow.end[lost], np.arange(len(lost))] = -1.0
            for line, carried in zip(lost, power_flow.change(transfers).T, strict=True):
                after = before + np.outer(carried, before[line] / (1 - carried[line]))
                after[line] = 0.0
                largest = np.maximum(largest, np.abs(after))
        worst = self._labelled(audit, largest)
        audit.at_most("outage_limit", worst - overload, self._data.by_line("emergency_mw"), _MW)
        audit.equal("outage_flow", abs(audit["outage_flow"]), worst, _MW)

    def _check_deployment(
        self, audit: Audit, flow: xr.DataArray, overload: xr.DataArray | float
    ) -> None:
        deployment, method = self._deployment, self._options.deliverability
        for direction, products in deployment.products.items():
            way = 1.0 if direction == "up" else -1.0
            deployed = lowest = highest = flow
            for product in products:
                awards = way * (deployment.gather @ audit.provided(product, by_bus=True).values.T)
                change = self._labelled(audit, self._change(awards))
                deployed = deployed + change
                if method == "zonal":
                    change = self._labelled(audit, self._zonal_change(awards))
                lowest, highest = lowest + change.clip(max=0), highest + change.clip(min=0)
            audit.equal("deployed_flow", audit[f"deployed_{direction}_flow"], deployed, _MW)
            if method is not None:
                self._check_limits(audit, "deliverability", lowest, highest, overload)

    def _change(self, awards: np.ndarray) -> np.ndarray:
        power_flow = self._power_flow
        needed = power_flow.island_totals(awards)[power_flow.island] * self._deployment.sink.T
        return power_flow.change(awards - needed)

    def _zonal_change(self, awards: np.ndarray) -> np.ndarray:
        deployment, data, island = self._deployment, self._data, self._power_flow.island
        by_zone = np.zeros((deployment.zone.max() + 1, awards.shape[1]))
        np.add.at(by_zone, deployment.zone, awards)
        change = self._change(by_zone[deployment.zone] * deployment.weight[:, None])
        for name, factors in data.zone_factors.iterrows():
            line = data.lines.index.get_loc(name)
            connected = island == island[self._power_flow.start[line]]
            change[line] = (factors[data.buses["zone"]].to_numpy() * connected) @ awards
        return change
