"""The hooks of `srr`."""

import xarray as xr

from pevframe import Audit, Case, InputError, Job, Plugin, Report, Results, Solution, Stage, hook
from pevframe_plugins.services.srr import model, search
from pevframe_plugins.services.srr.check import check_reserve, check_risk
from pevframe_plugins.services.srr.cuts import OutageCost
from pevframe_plugins.services.srr.exposure import Exposure
from pevframe_plugins.services.srr.hourly import THERMAL, Hour, Hours, tables_of
from pevframe_plugins.services.srr.options import SrrOptions
from pevframe_plugins.services.srr.report import draw_curve, draw_day
from pevframe_plugins.services.srr.results import add_metrics, add_risk

_TWO_STEP = ("paper", "search")


class Srr(Plugin):
    """Spinning reserve sized by cost and outage risk, with vehicles as contingency reserve."""

    name = "srr"
    options: SrrOptions
    after = ("thermal", "fleet", "parking_lot")

    _job: Job | None = None
    _outage_cost: OutageCost | None = None

    @hook(trylast=True)
    def prepare(self, case: Case) -> None:
        options = self.options
        self.exposure = Exposure(case, options)
        for product in self.exposure.products:
            case.add_product(product)
        if not self.exposure.failing:
            case.note("srr finds no unit with an mttf_h, so nothing fails and the risk is zero.")
        if options.method in _TWO_STEP and THERMAL not in case.resources:
            raise InputError(
                f"plugins.srr.method: '{options.method}' commits the units of `thermal`, and the "
                "study has none. Add them, or use 'cooptimize'."
            )
        if (options.report_step or 0) >= len(case.horizon):
            raise InputError(
                f"plugins.srr.report_step: the study's steps are 0 to {len(case.horizon) - 1}. "
                "Choose one of those."
            )

    @hook(trylast=True)
    def drive(self, job: Job) -> None:
        self._job = job
        if self.options.method not in _TWO_STEP:
            return
        # The relaxation settles what the paper takes as given: the charging, and its reserve.
        tables = tables_of(job.solve(relaxed=True))
        hours = Hours(job, self.exposure, tables)
        found = [self._search(hours, step) for step in range(len(job.time))]
        required = xr.DataArray(found, [job.time.index])
        job.model.set_bounds(self._requirement, lower=required, upper=required)

    def _search(self, hours: Hours, step: int) -> float:
        costs, settings = Hour(hours, step).costs, self.options.search
        limits = (*hours.range_mw(step, settings), settings.tolerance_mw)
        if self.options.method == "paper":
            return search.three_point(costs, *limits)
        return search.bounded(costs, *limits, hours.job.solver_options.gap)

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        if not stage.is_schedule:
            return
        exposure, method = self.exposure, self.options.method
        cover = model.add_cover(stage, exposure)
        if method in _TWO_STEP:
            self._requirement = model.require_given(stage, exposure, cover)
        elif method == "largest_unit":
            model.require_largest_unit(stage, exposure, cover)
        elif exposure.count.any():
            self._outage_cost = OutageCost(stage, exposure, cover, model.add_units(stage, exposure))
        if method != "cooptimize":
            stage.model.restrict("srr's requirement and risk taken as given")

    @hook
    def refine(self, solution: Solution) -> None:
        if self._outage_cost:
            self._outage_cost.refine(solution)

    @hook(tryfirst=True)
    def add_results(self, results: Results) -> None:
        add_risk(results, self.exposure, self.options.method)
        add_metrics(results, self.exposure)

    @hook
    def check(self, audit: Audit) -> None:
        if audit.is_schedule:
            check_reserve(audit, self.exposure, self.options.method)
            check_risk(audit, self.exposure)

    @hook
    def report(self, report: Report) -> None:
        if self.exposure.failing:
            draw_day(report)
            draw_curve(report, self.exposure, self.options, self._job)
