"""One study on its way from data to audited results, a step at a time or all at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import pandas as pd

from pevframe.audit import audit_results
from pevframe.axes.time import TimeAxis
from pevframe.case import Case
from pevframe.case.earlier_awards import carry_awards
from pevframe.case.sizing import EARLIER_SIZES
from pevframe.foundation.errors import AuditError, PevframeError, PluginError
from pevframe.foundation.jsonable import hash_of
from pevframe.foundation.progress import Clock, Deadline, Progress
from pevframe.inputs import reading
from pevframe.job import tables
from pevframe.job.additions import Additions
from pevframe.job.context import JobState, RunContext
from pevframe.job.failure import attach_warnings, audit_failure
from pevframe.job.hookspecs import Specs
from pevframe.job.input_tables import input_tables
from pevframe.job.mapping import map_jobs
from pevframe.job.reuse import Reuse
from pevframe.model import Model, Solution
from pevframe.plugin import Plugin
from pevframe.plugin.acting import acting
from pevframe.plugin.hooks import Hooks
from pevframe.report import Report, add_core_figures
from pevframe.results import Results, overview
from pevframe.results.checkpoints import Checkpoints
from pevframe.solve import Solver, export, open_session
from pevframe.study import Setup, SolverOptions, Study
from pevframe.workers import Workers

T = TypeVar("T")
R = TypeVar("R")


class _Built(BaseException):
    """Unwinds the drivers once the solver holds the model."""


class _Replaced(BaseException):
    """Unwinds the drivers, so that they start again on a sub-study's data."""


class Job:
    """A study being worked on. `case` and `model` are made when first used.

    `study` is anything that `Study.load` takes. `workers` and `scheduler` are as for `run`.
    """

    setup: Setup
    time: TimeAxis
    """The steps of this job's model."""
    build_only: bool = False
    """Whether the job will stop at the first solve of its own model."""
    checkpoints: Checkpoints | None = None
    """Where `remember` keeps finished parts."""
    baseline_name: str = ""
    """The name under which `baseline` made this job, if it did."""
    _parent: "Job | None" = None
    _is_proceeding = False

    def __init__(
        self,
        study: "Study | str | PathLike[str] | Mapping[str, Any]",
        *,
        variant: str | None = None,
        changes: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], None] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        self._context = RunContext(Clock(progress), Workers(workers, scheduler))
        with self._working("read"):
            setup = Study.load(study, variant=variant, changes=changes).setup()
        deadline = Deadline(self._context.clock, setup.solver.time_limit)
        self._start(self._context, JobState(setup, setup.time, None, deadline))

    @classmethod
    def _made(cls, context: RunContext, state: JobState, extra: Sequence[Plugin] = ()) -> "Job":
        job = cls.__new__(cls)
        job._start(context, state, extra)
        return job

    def _start(self, context: RunContext, state: JobState, extra: Sequence[Plugin] = ()) -> None:
        open_session(state.setup.solver)  # so that a bad solver or option is refused at once
        self.setup, self.time, self._carried, self._deadline = state
        self._context, self.input_hashes = context, context.read.hashes
        self._as_written = self.setup
        self._plugins = [*self.setup.instantiate(), *extra]
        self._hooks = Hooks(self._plugins, Specs)
        self._drivers = list(self._hooks.each("drive").values())
        self._proceeded: Results | None = None
        self._additions = Additions()
        self._substudy_solved = False
        self._reuse = Reuse()

    def __repr__(self) -> str:
        return f"<Job on {self.setup.raw.name!r}>"

    @property
    def solver_options(self) -> SolverOptions:
        """The study's `solver` section, such as its `gap` and `time_limit`."""
        return self.setup.solver

    @property
    def seconds_left(self) -> float:
        """What remains of the time limit, for a driver that solves many sub-studies."""
        return self._deadline.left

    @property
    def is_substudy(self) -> bool:
        """Whether another job made this one, with `substudy`."""
        return self._parent is not None

    @property
    def additions(self) -> dict[str, list[str]]:
        """The `rules`, `variables`, `costs` and `edits` given to `model` from Python.

        Sub-studies lack them.
        """
        return dict(self._additions.names)

    @cached_property
    def case(self) -> Case:
        """The study's data, read and validated."""
        return self._read_case(may_have_windows=bool(self._hooks.each("drive")))

    def _read_case(self, *, may_have_windows: bool) -> Case:
        """Without windows, a study too large for one model is refused while it is read."""
        with self._working("read"):
            whole = self._whole_job()
            is_part = whole is not self and whole.setup.time == self.setup.time
            series = whole._reuse.series if is_part else None
            is_one = not (self.is_substudy or may_have_windows)
            carried, horizon = self._carried or {}, self.setup.time
            case = Case(self.time, horizon, self._plugins, carried, series, is_one_model=is_one)
            case.is_window = self._carried is not None or self.time != horizon
            case.during = self._case_during
            case.gap = self.setup.solver.gap
            for text in self.setup.warnings:
                case.warn(text)
            case.load(self._hooks)
        read = self._context.read
        case.notes[:] = dict.fromkeys([*self.setup.notes, *read.notes, *case.notes])
        case.warnings[:] = dict.fromkeys([*case.warnings, *read.warnings])
        return case

    def tables(self) -> dict[str, pd.DataFrame]:
        """The study's tables and series by dotted key, as validated after changes and imports.

        A table has every declared column, in the declared units, and is indexed by its rows' names.
        A series has a row for each step. Times are local. They are copies, read afresh.
        """
        with reading() as record:
            outer, record.kept = record.kept, []
            try:
                self.substudy().case  # noqa: B018 (reading it fills the record)
                return input_tables(record.kept, self.setup.options, self.time.zone)
            finally:
                record.kept = outer

    def _whole_job(self) -> "Job":
        """The job of which this is a window, or else this one."""
        job = self
        while job._carried is not None and job._parent is not None:
            job = job._parent
        return job

    def _case_during(self, time: TimeAxis) -> Case:
        """The windows of a job share one reading of its whole horizon."""
        if time != self.setup.time:
            return self.substudy(time=time).case
        return self._whole_job()._reuse.whole_case(self.setup, self._read_whole_case)

    def _read_whole_case(self) -> Case:
        whole = self.substudy(time=self.setup.time)
        whole._carried = None
        return whole.case

    @cached_property
    def model(self) -> Model:
        """The study's model. What is added to it before `run` or `solve` takes part."""
        if "case" not in vars(self):
            self.case = self._read_case(may_have_windows=False)
        with self._working("build"):
            model = Model(self.case, self._hooks, self._deadline)
        self._additions.accept(model)
        return model

    def _record_additions(self) -> None:
        """Whatever has changed in the model since the last solve, outside any hook."""
        if "model" in vars(self) and acting() == "user":
            self._additions.record(self.model)

    def run(self) -> Results:
        """Run the drivers and the solve, audit the answer, and draw the report's figures."""
        with self._working(None):
            self._drivers = list(self._hooks.each("drive").values())
            self._record_additions()
            results = self.proceed()
            if not results.audit:
                self.audit(results)
            self._warn_of_lost_additions(results)
            for text in (*self.case.warnings, *overview.doubts(results)):
                results.warn(text)
            if not results.audit["passed"]:
                raise self.audit_failure(results)
            with self._working("audit"):
                results.figures = []
                report = Report(results, self.case)
                add_core_figures(report)
                self._hooks.call("report", report=report)
            for text in self.case.warnings:  # a plugin may have earned one in `report`
                results.warn(text)
            return self.stamped(results)

    def _warn_of_lost_additions(self, results: Results) -> None:
        if "model" not in vars(self):
            return
        self._additions.accept(self.model)
        unused = "_solver" not in vars(self)
        warning = self._additions.warning(
            model_unused=unused, substudy_solved=self._substudy_solved
        )
        if warning:
            results.warn(warning)

    def build(self) -> Results:
        """Run until the solver holds the model. The results have the status `built`."""
        self.build_only = True
        try:
            with self._working(None):
                results = self.proceed()
        except _Built as built:
            results = Results("built", self.time, size=built.args[0])
            self._pass_on_remarks(results)
        finally:
            self.build_only = False
        return self.stamped(results)

    def proceed(self) -> Results:
        """For a driver: run the drivers that are left, then solve and audit. Draws no figures."""
        if self._is_proceeding:
            return self._run_drivers()
        self._is_proceeding = True
        try:
            while True:
                try:
                    return self._run_drivers()
                except _Replaced as replaced:
                    self._take_over(replaced.args[0])
        finally:
            self._is_proceeding = False

    def restart_as(self, substudy: "Job") -> NoReturn:
        """For a driver that has chosen other options: make an unsolved sub-study this job's own.

        Every driver starts again, also those that ran before the caller, with the sub-study's
        plugins. The solve, the audit, the report and later sub-studies all see its data.
        """
        raise _Replaced(substudy)

    def _take_over(self, other: "Job") -> None:
        case = other.case
        if "model" in vars(self):
            case.warn(str(self._additions.warning(model_unused=True, substudy_solved=True)))
        for name in ("model", "_solver", "fingerprint"):
            vars(self).pop(name, None)
        self.setup, self.time, self.case = other.setup, other.time, case
        self._plugins, self._hooks, self._deadline = other._plugins, other._hooks, other._deadline
        self._drivers, self._additions, self._reuse = list(other._drivers), Additions(), Reuse()

    def _run_drivers(self) -> Results:
        self._proceeded = None
        if not self._drivers:
            results = self.results(self.solve())
            self.audit(results)
        else:
            self._record_additions()
            returned = self._drivers.pop(0)(job=self)
            if "model" in vars(self):  # a driver's edits are not the user's
                self._additions.accept(self.model)
            if returned is None:
                returned = self.proceed() if self._proceeded is None else self._proceeded
            results = returned
        self._proceeded = results
        return results

    def substudy(
        self,
        changes: Mapping[str, Any] | None = None,
        *,
        time: TimeAxis | None = None,
        carried: Mapping[str, Any] | None = None,
        plugins: Sequence[Plugin] = (),
    ) -> "Job":
        """A job with fresh plugins, on this study with `changes` at dotted keys.

        `time` is a window of the study's axis, `carried` is from `carry_state`, and `plugins` are
        further instances. It shares this job's time limit, unless `changes` sets its own.
        """
        with self._working("read"):
            setup = self._reuse.changed_setup(self.setup, changes) if changes else self.setup
        deadline = self._deadline
        if "solver.time_limit" in (changes or {}):
            deadline = Deadline(deadline.clock, setup.solver.time_limit)
        inherited = self.time if setup.time == self.setup.time else setup.time
        carried = self._carried if carried is None else carried
        time = inherited if time is None else time
        job = Job._made(self._context, JobState(setup, time, carried, deadline), plugins)
        job._parent = self
        return job

    def map(self, function: "Callable[[Job, T], R]", items: Iterable[T]) -> list[R]:
        """`[function(job.substudy(), item) for item in items]`, on the run's workers if it has any.

        `function` is defined at the top of a module, or is a `functools.partial` of such a one. It,
        the items and the answers must be picklable, and it changes nothing that is not its own.
        """
        self._note_substudy_solved()
        state = JobState(self.setup, self.time, self._carried, self._deadline)
        with self._working(None):
            return map_jobs(function, list(items), self._context, state, self.substudy, Job._made)

    def _note_substudy_solved(self) -> None:
        self._substudy_solved = True
        if self._parent is not None:
            self._parent._note_substudy_solved()

    def baseline(
        self, results: Results, name: str, changes: Mapping[str, Any]
    ) -> Results | PevframeError:
        """Solve and audit the study with `changes`, for comparison with this job's `results`.

        The plugins see it in `add_baseline`. If it is refused, infeasible or stopped by a limit,
        that error is returned. A failed audit or a plugin's fault is raised.
        """
        try:
            with self.part(name):
                job = self.substudy(changes)
                job.baseline_name = name
                baseline = job.proceed()
            if not baseline.audit["passed"]:
                raise self.audit_failure(baseline)
        except (AuditError, PluginError):
            raise
        except PevframeError as error:
            return error
        with self._working("audit"), tables.roles_kept(results):
            self._hooks.call("add_baseline", results=results, baseline=baseline, name=name)
        return baseline

    def solve(self, gap: float | None = None, *, relaxed: bool = False) -> Solution:
        """Solve the model as it stands, with the refine loop, and without drivers or audit.

        A later call starts warm. `relaxed` stops at the LP relaxation.
        """
        solver = self._solver
        self._record_additions()
        if self._parent is not None:
            self._parent._note_substudy_solved()
        if self.build_only:
            with self._working("build"):
                raise _Built(solver.hand_over().size)
        gap = self.setup.solver.gap if gap is None else gap
        self.model.program.linopy.forget()
        with self._working("solve"):
            try:
                solution = solver.solve(gap, relaxed=relaxed)
            finally:
                self._additions.accept(self.model)
        self.model.program.linopy.keep(solution)
        return solution

    def results(self, solution: Solution) -> Results:
        """A solution of this job's model as tables, costs and metrics, not yet audited."""
        results = Results(solution.status, self.time, solution.bound, refine=solution.refine)
        results.size = solution.matrix.size
        self._pass_on_remarks(results)
        if self.additions:
            note = f"Added to the model from Python, and not audited: {self._additions}."
            results.notes.append(note)
        for text in solution.warnings:
            results.warn(text)
        with self._working("audit"):
            tables.fill(results, solution, prices=self.setup.solver.prices)
            with tables.roles_kept(results):
                self._hooks.call("add_results", results=results, solution=solution)
            tables.add_power_by_technology(results)
        self._pass_on_remarks(results)
        if self.model.declared.objective is not None:
            results.bound = None  # it bounds another objective than the cost
        return results

    def _pass_on_remarks(self, results: Results) -> None:
        results.notes += [note for note in self.case.notes if note not in results.notes]
        for text in self.case.warnings:
            results.warn(text)

    def audit(self, results: Results, *, later_stages: bool = True) -> bool:
        """Check `results` against this job's data. Fills in `results.audit`; true if it passed.

        Without `later_stages` only the schedule is checked, and the costs must be its alone.
        """
        case = self.case
        with self._working("audit"):
            audit_results(case, self._hooks, results, later_stages=later_stages)
        return bool(results.audit["passed"])

    @staticmethod
    def audit_failure(results: Results) -> PevframeError:
        """The error to raise for results whose audit failed."""
        return audit_failure(results)

    def carry_state(self, results: Results, step: int) -> dict[str, Any]:
        """Each plugin's state at the start of `step`, for the next window's `substudy`."""
        carriers = self._hooks.each("carry_state").items()
        state = {name: carry(results=results, step=step) for name, carry in carriers}
        if self.case.sizings:
            state[EARLIER_SIZES] = {name: results[name] for name in self.case.sizings}
        return state | carry_awards(self.case, results.tables, step)

    def join_windows(self, results: Results, windows: Sequence[Results]) -> None:
        """Have the plugins add their metrics and notes to results joined from `windows`."""
        self.case  # noqa: B018 (the hooks need the plugins' data)
        with self._working("audit"), tables.roles_kept(results):
            for add in self._hooks.each("add_results", without="solution").values():
                add(results=results)
            self._hooks.call("join_windows", results=results, windows=windows)
        self._pass_on_remarks(results)

    @contextmanager
    def part(self, label: str) -> Iterator[None]:
        """Name the work inside, such as "window 3 of 52", in the progress that is shown."""
        with self._context.clock.within(label):
            yield

    @property
    def interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C, after which no search gets any time."""
        return self._context.clock.interrupted

    def remember(self, name: str, results: Results) -> None:
        """Keep a finished part until the run's results are saved, if they have a folder."""
        if self.checkpoints is not None:
            self.checkpoints.put(self.fingerprint, name, results)

    def recall(self, name: str) -> Results | None:
        """What an unfinished run with the same options, inputs and folder gave to `remember`."""
        return None if self.checkpoints is None else self.checkpoints.get(self.fingerprint, name)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that can change the answer."""
        self.case  # noqa: B018 (reading it records the inputs' hashes)
        return hash_of([self.setup.for_hashing(), self.input_hashes, self.setup.versions()])

    def export(self, path: "str | PathLike[str]") -> None:
        """Write the model as it stands to an .lp or .mps file."""
        matrix = self.model.matrix()
        matrix.verify(self.time)
        export(matrix, self.time, Path(path))

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.model, self._hooks, self.setup.solver, self._deadline)

    @contextmanager
    def _working(self, account: str | None) -> Iterator[None]:
        try:
            with self._context.working(account):
                yield
        except PevframeError as error:
            known = vars(self).get("case") or vars(self).get("setup")
            attach_warnings(error, known.warnings if known else (), self._context.read.warnings)
            raise

    def stamped(self, results: Results) -> Results:
        """The results, with the time spent and what is needed to repeat the run."""
        study, seconds = self.setup.raw, self._context.clock.seconds
        results.seconds = {name: round(spent, 4) for name, spent in seconds.items()}
        results.provenance = {
            "study": {"name": study.name, "variant": study.variant_name},
            "options": self._as_written.resolved(),
            "seeds": dict(self.case.seeds),
            "inputs": dict(self.input_hashes),
            "versions": self.setup.versions(),
            **({"additions": self.additions} if self.additions else {}),
        }
        return results
