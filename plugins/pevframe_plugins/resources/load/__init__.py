"""Demand that is firm, that can be shed at a price, or that bids for its energy."""

import math

import numpy as np
import xarray as xr

from pevframe import Audit, Case, Plugin, Report, Results, Stage, hook
from pevframe_plugins.resources.load.check import check_bids, check_load
from pevframe_plugins.resources.load.data import Bids, read_bids, read_demand, read_price
from pevframe_plugins.resources.load.options import LoadOptions

__all__ = ["Load"]


class Load(Plugin):
    """Demand: firm, sheddable at a value of lost load, or price-sensitive."""

    name = "load"
    options: LoadOptions

    @hook
    def load_data(self, case: Case) -> None:
        options = self.options
        demand = read_demand(case, options)
        case.add_input("demand_mw", demand)
        self._voll = read_price(case, options.voll, "voll", demand)
        self._surplus_price = read_price(case, options.surplus_price, "surplus_price", demand)
        # A number or a list has no header, and so names no bus.
        bus = demand["load"].where(demand["load"] != "value", "")
        self.resource = case.add_resource(
            "power",
            bus=bus,
            sign=-1,
            tie="free",
            forecast="demand_mw",
            technology=options.technology,
        )
        self._bids = bids = read_bids(case, options)
        if bids is not None:
            rows = bids.table.to_xarray("bid")
            self._bidders = case.add_resource(
                "bids",
                bus=rows.bus,
                sign=-1,
                tie="free",
                rows=bids.table,
                technology=rows.technology.where(rows.technology != "", options.technology),
            )

    @hook
    def add_operation(self, stage: Stage) -> None:
        """The load takes demand - shed + surplus (textbook).

            0 <= shed <= demand    with a `voll`
            0 <= surplus           with a `surplus_price`

        Costs do not count in a worst case, so it has only as much of each as the schedule paid for.
        """
        served = demand = stage.input("demand_mw")
        loads = self.resource.elements
        if self._voll is not None:
            most = demand.clip(min=0) if isinstance(demand, xr.DataArray) else demand
            most = stage["shed"] if stage.is_worst_case else most
            shed = stage.variable("shed", loads, upper=most, unit="MW")
            served = demand - shed
            stage.cost("shedding", shed * (self._voll * stage.hours), refund=False)
        if self._surplus_price is not None:
            most = stage["surplus"] if stage.is_worst_case else math.inf
            surplus = stage.variable("surplus", loads, upper=most, unit="MW")
            served = served + surplus
            stage.cost("surplus", surplus * (self._surplus_price * stage.hours), refund=False)
        stage.inject(self.resource, served)
        stage.cite(self.resource, "series", demand, "MW")
        if self._bids is not None:
            self._serve_bids(stage, self._bids)

    def _serve_bids(self, stage: Stage, bids: Bids) -> None:
        """0 <= served <= demand_mw, and each MWh served earns `price_per_mwh` (textbook).

        Costs do not count in a worst case, so it serves what the schedule has sold.
        """
        if stage.is_worst_case:
            stage.inject(self._bidders, stage["bids"])
            return
        served = stage.variable("bids", self._bidders.elements, upper=bids.demand_mw)
        stage.inject(self._bidders, served)
        stage.cost("bids", served * (-bids.price_per_mwh * stage.hours))

    @hook
    def add_results(self, results: Results) -> None:
        hours = results.time.weight * results.time.hours
        for name in ("shed", "surplus"):
            if f"load.{name}" in results:
                mw = _paid_for(results, f"load.{name}")
                results.metrics[f"load_{name}_mwh"] = float((mw * hours).sum())
        if self._bids is not None:
            served = results.expected("load.bids")
            results.metrics["bids_served_mwh"] = float((served * hours).sum())

    @hook
    def check(self, audit: Audit) -> None:
        check_load(audit, self._voll, self._surplus_price)
        if self._bids is not None:
            check_bids(audit, self._bids)

    @hook
    def report(self, report: Report) -> None:
        for name, title in (("shed", "Load shed"), ("surplus", "Surplus dumped")):
            if report.results.metrics.get(f"load_{name}_mwh", 0) > 1e-6:
                report.stack(title, report.results.expected(f"load.{name}"), unit="MW")


def _paid_for(results: Results, table: str) -> xr.DataArray:
    """The expected MW. As in the cost, a scenario does not undo what the schedule has done."""
    return results.expected(table, lambda mw: np.maximum(mw, results[table]))
