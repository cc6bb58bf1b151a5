"""The chargeable region: how much charging each node can take in each step (Zhao, ch. 2)."""

from functools import cached_property
from typing import Any

from pevframe import Audit, Case, InputError, Plugin, Report, Results, Solution, Stage, hook
from pevframe_plugins.uncertainty.chargeable_region.check import check_region
from pevframe_plugins.uncertainty.chargeable_region.demand import Demand, sample_demand
from pevframe_plugins.uncertainty.chargeable_region.model import Region
from pevframe_plugins.uncertainty.chargeable_region.options import RegionOptions
from pevframe_plugins.uncertainty.chargeable_region.report import add_figures, add_metrics

__all__ = ["ChargeableRegion"]


class ChargeableRegion(Plugin):
    """Caps on charging by node and step, under which the network is safe whatever is drawn."""

    name = "chargeable_region"
    requires = ("fleet", "robust")
    after = ("feeder",)
    options: RegionOptions

    @hook
    def prepare(self, case: Case) -> None:
        if "fleet.power" not in case.resources:
            raise InputError(
                "plugins.chargeable_region: plugin 'fleet' has no vehicles left to cap. "
                "Give it a fleet that no other plugin operates, such as 'parking_lot'."
            )
        self._case, self._rng = case, case.seed(self.options.seed)
        self._queue: Any = 0.0 if case.carried is None else case.carried

    @cached_property
    def _demand(self) -> Demand:
        # Not in `prepare`, after which sites that name no bus are given the default one.
        return sample_demand(self._case, self.options, self._rng)

    @hook
    def add_decisions(self, stage: Stage) -> None:
        self._region = Region(stage, self._demand, self.options, self._queue)

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        self._region.cap_steered(stage)

    @hook
    def refine(self, solution: Solution) -> None:
        self._region.refine(solution)

    @hook
    def add_results(self, results: Results) -> None:
        add_metrics(results, self._demand, self._queue)

    @hook
    def check(self, audit: Audit) -> None:
        check_region(audit, self._demand, self.options, self._queue)

    @hook
    def carry_state(self, results: Results, step: int) -> Any:
        if step == 0:
            return self._queue
        return results["chargeable_region.delayed"].isel(time=step - 1, drop=True)

    @hook
    def report(self, report: Report) -> None:
        add_figures(report, self._demand)
