"""The hooks of `hosting`."""

from pevframe import Audit, Case, InfeasibleError, Job, Plugin, Report, Results, hook
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.networks.hosting import capacity, vehicles
from pevframe_plugins.networks.hosting.check import check_hosting
from pevframe_plugins.networks.hosting.options import HostingOptions
from pevframe_plugins.networks.hosting.report import add_figures

_VIOLATION_PRICE = 1000.0


class Hosting(Plugin):
    """How much further load, generation or how many vehicles a feeder can take, under AC."""

    name = "hosting"
    requires = ("feeder",)
    after = ("fleet",)
    options: HostingOptions
    _is_wanted = False
    """Whether this job gives the user's answer. Baselines, windows and trials skip the tables."""

    @hook
    def load_data(self, case: Case) -> None:
        self._case = case
        case.seed(self.options.seed)
        if isinstance(self.options.buses, list):
            case.use_buses(self.options.buses)

    @hook(trylast=True)
    def prepare(self, case: Case) -> None:
        capacity.refuse_unknown(self.options, case.buses)
        if self.options.vehicles:
            vehicles.refuse_fixed_fleet(case)

    @hook(tryfirst=True)
    def drive(self, job: Job) -> Results | None:
        """Solve the study, and then search over its fleet's size. It is outside `rolling`."""
        if job.is_substudy:
            return None
        self._is_wanted = True
        capacity.choose_buses(job.case, self.options)  # a grid's bus is refused before any solve
        if not (search := self.options.vehicles) or job.build_only:
            return None
        try:
            results = job.proceed()
        except InfeasibleError as error:
            found = vehicles.FleetSearch(job, search).run()
            results = self._with_soft_limits(job, error, vehicles.as_text(found))
        else:
            if not results.audit.get("passed", True):
                return results
            found = vehicles.FleetSearch(job, search).run()
        vehicles.add_hosted(results, found, search)
        return results

    @staticmethod
    def _with_soft_limits(job: Job, error: InfeasibleError, answer: str) -> Results:
        """The results of a fleet that does not fit, or else its `error` with the `answer` added."""
        error.args = (f"{error}\n{answer}",)
        if job.case.plugin(Feeder).options.violation_price is not None:
            raise error
        limit = job.solver_options.time_limit
        study = job.substudy(
            {"plugins.feeder.violation_price": _VIOLATION_PRICE, "solver.time_limit": limit}
        )
        study.case.plugin(Hosting)._is_wanted = True  # noqa: SLF001 (a twin)
        try:
            results = study.proceed()
        except InfeasibleError:
            raise error from None
        results.warn(
            f"Hosting: the study as written does not fit. {answer} The schedule, its cost and the "
            f"tables are those with plugins.feeder.violation_price: {_VIOLATION_PRICE:g}."
        )
        return results

    @hook
    def add_results(self, results: Results) -> None:
        if self._is_wanted:
            capacity.add_capacities(results, self._case, self.options)

    def _has_tables(self, results: Results) -> bool:
        return any(f"hosting.alone{ending}" in results for ending in self.options.signs)

    @hook
    def check(self, audit: Audit) -> None:
        if audit.is_schedule and self._has_tables(audit.results):
            check_hosting(audit, self.options)

    @hook(tryfirst=True)
    def report(self, report: Report) -> None:
        if self._has_tables(report.results):
            add_figures(report, self.options)
        else:
            report.case.warn(
                "Hosting: there are no capacities, since another plugin took the schedule from a "
                "study with other options. Write those options into this study, and run it again."
            )
