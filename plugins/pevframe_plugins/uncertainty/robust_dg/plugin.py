"""The hooks of generation planning."""

import xarray as xr

from pevframe import Audit, Case, Model, Plugin, Report, Results, Stage, hook
from pevframe_plugins.uncertainty.robust_dg import check, uncertainty
from pevframe_plugins.uncertainty.robust_dg.model import (
    add_boundary,
    add_sizes,
    charge_investment,
    operate,
)
from pevframe_plugins.uncertainty.robust_dg.options import RobustDgOptions
from pevframe_plugins.uncertainty.robust_dg.report import add_figures, add_metrics
from pevframe_plugins.uncertainty.robust_dg.sites import read_sites


class RobustDg(Plugin):
    """Sites and sizes wind, PV and dispatchable units on a feeder, safe in the worst case."""

    name = "robust_dg"
    requires = ("feeder",)
    after = ("fleet", "robust")
    options: RobustDgOptions

    @hook
    def load_data(self, case: Case) -> None:
        self._feeder = case.plugin("feeder")
        self._sites = sites = read_sites(case, self.options, self._feeder.buses.get_index("bus"))
        case.add_input("extreme_output_mw", xr.zeros_like(sites.highest).assign_attrs(unit="MW"))
        self._resource = case.add_resource("output", bus=sites.columns.bus, tie="free")
        if not case.uses("robust"):
            case.note(
                "Without the plugin 'robust', the plan of 'robust_dg' is safe only at the forecast."
            )

    @hook
    def add_decisions(self, stage: Stage) -> None:
        case, sites, options = stage.case, self._sites, self.options
        built = None if case.carried is None else xr.DataArray(case.carried, [sites.index])
        size = add_sizes(stage, sites, built)
        charge_investment(stage, sites, size, options.interest_rate)
        highest = add_boundary(stage, sites, size, options.curtailment_price)
        self._sets: dict[str, uncertainty.Uncertain] = {}
        if case.uses("robust"):
            buses = self._feeder.buses.get_index("bus")
            self._sets |= uncertainty.weather(highest, sites.columns.follows_weather)
            self._sets |= uncertainty.load_growth(case, options, buses)
            self._sets |= uncertainty.charging(case, options, buses)
        for name, each in self._sets.items():
            case.plugin("robust").add_set(
                name,
                lower=each.lower,
                upper=each.upper,
                inputs=each.inputs,
                total_min=each.total_min,
                total_max=each.total_max,
                unit=each.unit,
            )

    @hook
    def add_operation(self, stage: Stage) -> None:
        stage.inject(self._resource, operate(stage, self._sites, self.options))

    @hook
    def add_stages(self, model: Model) -> None:
        # These two corners shape most of the plan. `robust` finds what else is unsafe.
        for corner in ("surplus", "deficit") if self._sets else ():
            inputs = (each.inputs(getattr(each, corner)) for each in self._sets.values())
            model.add_stage(corner, {name: x for each in inputs for name, x in each.items()})

    @hook
    def add_results(self, results: Results) -> None:
        add_metrics(self._sites, results)

    @hook
    def check(self, audit: Audit) -> None:
        if audit.is_schedule:
            check.check_plan(audit, self._sites, self.options)
        check.check_output(audit, self._sites, self.options)

    @hook
    def carry_state(self, results: Results) -> list[float]:
        units = results["robust_dg.units"].sel(candidate=self._sites.index)
        return list(units.round().values.tolist())

    @hook
    def report(self, report: Report) -> None:
        add_figures(report, self._sites, self._feeder)
