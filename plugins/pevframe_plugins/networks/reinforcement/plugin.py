"""The plugin's hooks. Its driver searches, and then restarts the job on the upgraded feeder."""

from contextlib import suppress
from functools import partial
from typing import Any

import xarray as xr

from pevframe import (
    Audit,
    Case,
    InfeasibleError,
    Job,
    LimitError,
    Plugin,
    Report,
    Results,
    hook,
)
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.networks.reinforcement.check import check_upgrades
from pevframe_plugins.networks.reinforcement.data import Plan, declare_sizes, read_candidates
from pevframe_plugins.networks.reinforcement.options import ReinforcementOptions
from pevframe_plugins.networks.reinforcement.report import add_figures
from pevframe_plugins.networks.reinforcement.search import PlanSearch
from pevframe_plugins.networks.reinforcement.trials import trial_of, try_plans
from pevframe_plugins.networks.reinforcement.verdict import add_verdict


class Reinforcement(Plugin):
    """Chooses which of a feeder's lines and transformers to upgrade, at the least total cost."""

    name = "reinforcement"
    requires = ("feeder",)
    options: ReinforcementOptions
    _search: PlanSearch | None = None
    """The search that led to this job's plan."""
    _outcome: Results | InfeasibleError
    """What came of that plan in the search."""

    @hook
    def load_data(self, case: Case) -> None:
        self._case, self._feeder = case, case.plugin(Feeder)
        self._candidates = read_candidates(
            case, self.options, self._feeder.lines.index, self._feeder.options.upgraded
        )
        self._sizing = declare_sizes(case, self._candidates, self.options.built or ())

    @hook(tryfirst=True)
    def drive(self, job: Job) -> Results | None:
        """It runs outside `rolling` and `replay`, so that a plan is judged on all their windows."""
        job.case  # noqa: B018 (bad data is refused before any solve)
        if self._search is not None:
            return self._finish(job, self._search)
        if self.options.built is not None:
            wanted = self._candidates.upgraded(self.options.built)
            if wanted.items() <= self._feeder.options.upgraded.items():
                return None
            job.restart_as(self._study_of(job, tuple(self.options.built)))
        search = PlanSearch(
            self._candidates, self._costs().values, job.case.gap, exhaustive=self.options.exhaustive
        )
        if job.build_only:
            job.restart_as(self._study_of(job, search.next_plan() or ()))
        plan, outcome = try_plans(job, search, partial(self._study_of, job), self.options.max_plans)
        # Drivers leave some work out of a sub-study, so the job solves the plan again as its own.
        final = self._study_of(job, plan, {"solver.time_limit": job.solver_options.time_limit})
        twin = final.case.plugin(Reinforcement)
        twin._search, twin._outcome = search, outcome  # noqa: SLF001
        job.restart_as(final)

    def _study_of(self, job: Job, plan: Plan, changes: dict[str, Any] | None = None) -> Job:
        """The sub-study that builds a plan."""
        upgraded = self._feeder.options.upgraded | self._candidates.upgraded(plan)
        settings = {"plugins.feeder.upgraded": upgraded, "plugins.reinforcement.built": list(plan)}
        return job.substudy(settings | (changes or {}))

    def _finish(self, job: Job, search: PlanSearch) -> Results:
        """Solve the chosen plan. If a limit gives a worse answer than its trial did, keep that."""
        if isinstance(self._outcome, InfeasibleError):
            raise self._outcome  # only now, so that a driver that catches it has the largest plan
        plan = tuple(self.options.built or ())
        results = trial = self._outcome
        with suppress(LimitError):
            again = trial if job.interrupted else job.proceed()
            if not again.audit["passed"]:
                raise job.audit_failure(again)
            if again.status == "optimal" or trial_of(again).cost <= trial_of(trial).cost:
                results = again
        if results is trial:
            results.warn(
                "Reinforcement: a limit stopped the last solve of the chosen plan, so these are "
                "the results of its trial. What other plugins add after a solve may be missing."
            )
        if results.bound is None and results.status == "optimal" and not job.case.uses("rolling"):
            results.warn(
                "Reinforcement: the study has another objective than its cost, but the plans are "
                "compared by cost alone. Run each with plugins.reinforcement.built to compare them."
            )
        search.trials[plan] = trial_of(results)
        add_verdict(results, search, plan)
        return results

    def _costs(self) -> xr.DataArray:
        """What each candidate costs over the study's weighted hours."""
        time = self._case.horizon
        return self._sizing.cost_per_h * time.hours * float(time.weight.sum())

    @hook
    def add_results(self, results: Results) -> None:
        results.tables["reinforcement.cost"] = self._costs().assign_attrs(unit="cost")
        results.metrics["reinforcement_upgrades"] = float(results["reinforcement.built"].sum())

    @hook
    def check(self, audit: Audit) -> None:
        if audit.is_schedule:
            check_upgrades(audit, self._candidates, self._feeder.options.upgraded)

    @hook
    def report(self, report: Report) -> None:
        if self._search is not None and isinstance(self._outcome, InfeasibleError):
            report.case.warn(
                "Reinforcement: no plan makes the study feasible as it is written. These results "
                "have the largest plan built, and a smaller one may serve them at less cost."
            )
        add_figures(report, self._candidates, self._feeder)
