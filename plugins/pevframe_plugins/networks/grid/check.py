"""The audit of `grid`: a power flow of its own, from the result tables and the input tables."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.grid.check_deployment import AuditDeployment
from pevframe_plugins.networks.grid.check_flow import AuditPowerFlow
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.options import GridOptions

_MW = 1e-3
_NEGLIGIBLE_MW = 1e-7
_OUTAGES_AT_ONCE = 128


class GridCheck:
    """Checks one stage at a time."""

    def __init__(self, data: GridData, options: GridOptions) -> None:
        self._data, self._options = data, options
        self._power_flow = AuditPowerFlow(data, options.base_mva)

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
        self._check_limits(audit, "line_limit", flow + overload, flow - overload)
        if len(data.links):
            self._check_links(audit)
        if audit.is_schedule:
            self._check_outages(audit, flow, overload)
            self._check_deployment(audit, flow, overload)

    def _labelled(self, audit: Audit, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values.T, [audit.time.index, self._data.lines.index])

    def _check_overload(self, audit: Audit) -> xr.DataArray:
        is_firm = np.isinf(price := self._data.overload_price)
        if is_firm.all():
            return xr.DataArray(0.0)
        overload = audit["overload"]
        audit.at_least("overload", overload, 0.0)
        audit.at_most("overload", overload, xr.where(is_firm, 0.0, np.inf))
        if audit.is_worst_case:
            audit.at_most("overload", overload, audit.results["grid.overload"])
        audit.cost("overload", overload * price.where(~is_firm, 0.0) * audit.hours, refund=False)
        return overload

    def _check_limits(
        self, audit: Audit, name: str, lowest: xr.DataArray, highest: xr.DataArray
    ) -> None:
        """The ratings and angle limits, for the range of each flow less its paid overload."""
        line, rating = self._data.by_line, audit.scaled(self._data.sizing, self._data.limit_mw)
        audit.at_most(name, highest, rating, _MW)
        audit.at_least(name, lowest, -rating, _MW)
        if self._data.bus_factors is None:
            per_mw = np.degrees(line("x_pu") * line("tap") / self._options.base_mva)
            ends = [(each - way * _MW) * per_mw for each, way in ((lowest, -1), (highest, 1))]
            # A negative reactance turns the highest flow into the least angle.
            least, most = (xr.where(per_mw > 0, *pair) for pair in (ends, ends[::-1]))
            audit.at_least("angle_limit", least + line("shift_deg"), line("min_angle_deg"))
            audit.at_most("angle_limit", most + line("shift_deg"), line("max_angle_deg"))

    def _check_links(self, audit: Audit) -> None:
        data = self._data
        link, flow = data.by_link, audit["link_flow"].sel(link=data.links.index)
        audit.at_most("link_limit", flow, audit.scaled(data.link_sizing, data.link_max_mw))
        audit.at_least("link_limit", flow, audit.scaled(data.link_sizing, data.link_min_mw))
        lost = abs(flow) * link("loss_share")
        drawn = {
            "from_bus": flow + lost.where(flow < 0, 0.0),
            "to_bus": -flow + lost.where(flow > 0, 0.0) + link("loss_mw"),
        }
        for side, power in drawn.items():
            audit.outflow(power.groupby(link(side).rename("bus")).sum(skipna=False))
        if link("cost_per_mwh").any():
            audit.cost("links", abs(flow) * link("cost_per_mwh") * audit.hours)

    def _check_outages(self, audit: Audit, flow: xr.DataArray, overload: xr.DataArray) -> None:
        """An outage is a transfer between the line's buses that the line itself carries whole."""
        if not (asked := self._options.outages):
            return
        names = self._data.lines.index
        outages = np.flatnonzero(names.isin(names if asked is True else asked))
        power_flow, before = self._power_flow, np.ascontiguousarray(flow.values.T)
        # An outage can matter only to a line that it may lift above that line's largest so far.
        largest, margin = np.zeros_like(before), -np.abs(before).max(axis=1)
        for first in range(0, len(outages), _OUTAGES_AT_ONCE):
            lost = outages[first : first + _OUTAGES_AT_ONCE]
            transfers = power_flow.across[lost].T.toarray()
            for line, carried in zip(lost, power_flow.change(transfers).T, strict=True):
                if abs(1 - carried[line]) < 1e-4 and power_flow.splits(line):
                    continue
                transfer = before[line] / (1 - carried[line])
                at = ~(np.abs(carried) * np.abs(transfer).max() <= margin + _NEGLIGIBLE_MW)
                at[line] = False
                after = before[at] + np.outer(carried[at], transfer)
                largest[at] = np.maximum(largest[at], np.abs(after))
                margin[at] = (largest[at] - np.abs(before[at])).min(axis=1)
        worst = self._labelled(audit, largest)
        rating = audit.scaled(self._data.sizing, self._data.emergency_mw)
        audit.at_most("outage_limit", worst - overload, rating, _MW)
        if "outage_flow" in audit:
            audit.equal("outage_flow", abs(audit["outage_flow"]), worst, _MW)

    def _check_deployment(self, audit: Audit, flow: xr.DataArray, overload: xr.DataArray) -> None:
        chosen, method = self._options.deliverable_products, self._options.deliverability
        products = [p for p in audit.case.products.values() if chosen is None or p.name in chosen]
        if not products:
            return
        deployment = AuditDeployment(audit.case, self._data, self._options, self._power_flow)
        for direction, way in (("up", 1.0), ("down", -1.0)):
            names = [each.name for each in products if each.direction == direction]
            deployed = lowest = highest = flow
            for name in names:
                awards = way * deployment.at_grid_buses(audit.provided(name, by_bus=True))
                change = self._labelled(audit, deployment.change(awards))
                deployed = deployed + change
                if method == "zonal":
                    change = self._labelled(audit, deployment.zonal_change(awards))
                lowest, highest = lowest + change.clip(max=0), highest + change.clip(min=0)
            if f"deployed_{direction}_flow" in audit:
                audit.equal("deployed_flow", audit[f"deployed_{direction}_flow"], deployed, _MW)
            if names and method is not None:
                self._check_limits(audit, "deliverability", lowest + overload, highest - overload)
