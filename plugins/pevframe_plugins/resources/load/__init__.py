"""Demand that is firm, or that can be shed at a price."""

import numpy as np
import xarray as xr
from pydantic import Field, NonNegativeFloat

from pevframe import (
    Audit,
    Case,
    InputError,
    Options,
    Plugin,
    Report,
    Results,
    SeriesSource,
    Stage,
    hook,
)
from pevframe_plugins.resources.load.check import check_load

__all__ = ["Load"]


class LoadOptions(Options):
    """Demand."""

    series: SeriesSource
    """Demand in MW, with one column for each bus. Without a network the names are free."""
    scale: SeriesSource = 1.0
    """A factor on every column: a number, or a profile over time."""
    shares: dict[str, NonNegativeFloat] | None = None
    """Spread the sum of the columns over these buses, in these proportions."""
    voll: float | None = Field(None, ge=0)
    """The value of lost load, for each MWh shed. Without it the load is firm."""
    technology: str = ""
    """What results and policies group it under, if that is not the plugin's name."""


class Load(Plugin):
    """Demand, firm or sheddable at a value of lost load."""

    name = "load"
    options: LoadOptions

    @hook
    def load_data(self, case: Case) -> None:
        scale = case.read_profile(self.options.scale, "scale", minimum=0, unit="share")
        factor = self.options.scale if isinstance(self.options.scale, float) else 1.0
        source = self.options.series
        demand = case.read_series(source, "series", dim="load", unit="MW", scaled_by=factor)
        if (shares := self.options.shares) is not None:
            if not sum(shares.values()):
                raise InputError("plugins.load.shares: give at least one bus a share above 0.")
            ones = case.read_series(1.0, "shares", dim="load", labels=shares)
            weights = ones * np.array(list(shares.values()))
            demand = demand.sum("load") * weights / sum(shares.values())
        case.add_input("demand_mw", (demand * scale).assign_attrs(unit="MW"))
        # A number or a list has no header, and so names no bus.
        bus = demand["load"].where(demand["load"] != "value", "")
        self.resource = case.add_resource(
            "power",
            bus=bus,
            sign=-1,
            tie="free",
            forecast="demand_mw",
            technology=self.options.technology,
        )

    @hook
    def add_operation(self, stage: Stage) -> None:
        """Served power = demand - shed, with 0 <= shed <= demand if there is a `voll`."""
        served = demand = stage.input("demand_mw")
        if (voll := self.options.voll) is not None:
            most = demand.clip(min=0) if isinstance(demand, xr.DataArray) else demand
            # Costs do not count in a worst case, so it may shed only what the schedule paid for.
            most = stage["shed"] if stage.is_worst_case else most
            shed = stage.variable("shed", self.resource.elements, upper=most, unit="MW")
            served = demand - shed
            stage.cost("shedding", shed * (voll * stage.hours), refund=False)
        stage.inject(self.resource, served)
        stage.cite(self.resource, "series", demand, "MW")

    @hook
    def add_results(self, results: Results) -> None:
        if "load.shed" in results:
            # As in the cost, a scenario does not undo what the schedule has shed.
            shed = results.expected("load.shed", lambda mw: np.maximum(mw, results["load.shed"]))
            shed = shed * results.time.weight * results.time.hours
            results.metrics["load_shed_mwh"] = float(shed.sum())

    @hook
    def check(self, audit: Audit) -> None:
        check_load(audit, self.options.voll)

    @hook
    def report(self, report: Report) -> None:
        if report.results.metrics.get("load_shed_mwh", 0) > 1e-6:
            report.stack("Load shed", report.results.expected("load.shed"), unit="MW")
