"""The hooks of `policy`."""

from collections.abc import Sequence

import xarray as xr

from pevframe import Audit, Case, Plugin, Report, Results, Solution, Stage, hook
from pevframe_plugins.services.policy import model, outcome
from pevframe_plugins.services.policy.check import check_caps
from pevframe_plugins.services.policy.data import read_caps
from pevframe_plugins.services.policy.options import PolicyOptions


class Policy(Plugin):
    """Caps and floors on emissions, energy or sizes over the horizon, with their prices."""

    name = "policy"
    options: PolicyOptions

    @hook(trylast=True)
    def prepare(self, case: Case) -> None:
        self._case = case
        self._caps, self._terms = read_caps(case, self.options.caps)
        self._limits: model.Limits = []

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        self._limits += model.limit_totals(stage, self._caps, self._terms)

    @hook
    def add_results(self, results: Results, solution: Solution) -> None:
        if "balance.price" in results:  # the study asks for prices, and the solver gave them
            outcome.add_prices(results, solution, self._caps, self._limits)
        outcome.add_metrics(results, self._caps)

    @hook
    def check(self, audit: Audit) -> None:
        check_caps(audit, self.options.caps, self._terms)

    @hook
    def carry_state(self, results: Results, step: int) -> dict[str, xr.DataArray]:
        return model.carry_use(self._case, results, step)

    @hook
    def join_windows(self, results: Results, windows: Sequence[Results]) -> None:
        outcome.join_prices(results, windows, self._caps)
        outcome.add_metrics(results, self._caps)
        if len(windows) > 1:
            outcome.warn_of_shares(results, self._caps)

    @hook
    def report(self, report: Report) -> None:
        outcome.draw(report, self._caps)
