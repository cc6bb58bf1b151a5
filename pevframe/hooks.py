"""Every hook, in the order of a run, and the manager that calls them for one study.

A plugin implements a hook as a method of the same name, marked `@hook`. It may leave out any
argument that it does not need.
"""

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

from pevframe.errors import PevframeError, PluginError, suggest
from pevframe.plugin import Plugin

if TYPE_CHECKING:
    from pevframe.audit import Audit
    from pevframe.case import Case
    from pevframe.job import Job
    from pevframe.model import Model, Solution, Stage
    from pevframe.report import Report
    from pevframe.results import Results
    from pevframe.time import TimeAxis

spec = pluggy.HookspecMarker("pevframe")


class Specs:
    """The hooks."""

    @spec
    def read_format(self, time: "TimeAxis | None") -> Mapping[str, Any] | None:
        """Turn a foreign file into study settings, before any other plugin is loaded.

        Return any of `time`, `plugins`, `notes` and `warnings`. What the study itself sets takes
        precedence. `time` is the study's own axis, if it has one.
        """

    @spec
    def load_data(self, case: "Case") -> None:
        """Read and validate the plugin's data. Declare its buses, inputs and resources."""

    @spec
    def prepare(self, case: "Case") -> None:
        """Derive what depends on other plugins' data, and declare reserve products."""

    @spec
    def drive(self, job: "Job") -> "Results | None":
        """Run sub-studies before the main solve or around it.

        Drivers nest: `job.proceed()` runs the later drivers and the main solve, and returns the
        results. Return results, or None to let the job proceed.
        """

    @spec
    def add_decisions(self, stage: "Stage") -> None:
        """Add the here-and-now decisions, such as commitment. Called once, for the schedule."""

    @spec
    def add_operation(self, stage: "Stage") -> None:
        """Add operation, hold the reserve awards and inject power. Called for every stage."""

    @spec
    def close_ledgers(self, stage: "Stage") -> None:
        """Add what needs every injection or award: flows, requirements. Called for every stage."""

    @spec
    def add_stages(self, model: "Model") -> None:
        """Add later stages, or anything that needs the finished schedule. Called once."""

    @spec
    def refine(self, model: "Model", solution: "Solution") -> None:
        """Add the rows, columns or stages that a solution shows to be missing.

        The model is solved again until no plugin changes it. `solution.relaxed` is true while
        integers may still be fractional.
        """

    @spec
    def loosen(self, model: "Model", solution: "Solution") -> None:
        """Take back a margin of your own that may be why the model is infeasible.

        `solution` is the point that misses the model's limits by least. Its matrix has no costs,
        and its duals are those of the amount missed. If any plugin changes the model, it is solved
        again. Otherwise the study is infeasible.
        """

    @spec
    def add_results(self, results: "Results", solution: "Solution") -> None:
        """Add metrics, warnings, and the tables that are not plain expressions of the model."""

    @spec
    def check(self, audit: "Audit") -> None:
        """Recompute the plugin's rules and costs from the result tables and the inputs.

        Called for the schedule, and for each scenario of each later stage.
        """

    @spec
    def carry_state(self, results: "Results", step: int) -> Any:
        """Return the state at the start of `step`. The next window reads it as `case.carried`."""

    @spec
    def join_windows(self, results: "Results", windows: "Sequence[Results]") -> None:
        """Complete results that were joined from `windows`, each cut to the steps that were kept.

        Tables and costs are joined already, and an `add_results` that takes no `solution` has
        run again. Add what is left, such as a metric that came from the solution.
        """

    @spec
    def report(self, report: "Report") -> None:
        """Add figures to the report."""


NAMES = tuple(name for name in vars(Specs) if not name.startswith("_"))

_acting: ContextVar[str] = ContextVar("acting", default="user")


def acting() -> str:
    """The plugin whose hook is running, or "user" outside any hook."""
    return _acting.get()


@contextmanager
def acting_for(name: str) -> Iterator[None]:
    """Count what happens inside as the work of the plugin called `name`."""
    token = _acting.set(name)
    try:
        yield
    finally:
        _acting.reset(token)


def owned(name: str) -> str:
    """The full name of something that the acting plugin declares."""
    return f"{acting()}.{name}"


def look_up(name: str, *scopes: Mapping[str, Any], what: str) -> Any:
    """The acting plugin's own entry called `name`, or else the one with that full name."""
    for key in (owned(name), name):
        for scope in scopes:
            if key in scope:
                return scope[key]
    known = [key for scope in scopes for key in scope]
    raise KeyError(f"There is no {what} '{name}'. {suggest(owned(name), known)}")


class Hooks:
    """One study's plugins. Hooks run in the order given, subject to `tryfirst` and `trylast`."""

    def __init__(self, plugins: Sequence[Plugin]) -> None:
        self._manager = pluggy.PluginManager("pevframe")
        self._manager.add_hookspecs(Specs)
        self._rank = {plugin.name: at for at, plugin in enumerate(plugins)}
        for plugin in plugins:
            self._register(plugin)
        for name in NAMES:
            for each in getattr(self._manager.hook, name).get_hookimpls():
                each.function = _guarded(each.function, each.plugin_name, name)

    def call(self, name: str, **arguments: Any) -> list[Any]:
        """Call a hook in every plugin. Returns the answers that are not None."""
        answers = (function(**arguments) for function in self.each(name).values())
        return [answer for answer in answers if answer is not None]

    def each(self, name: str, *, without: str = "") -> dict[str, Callable[..., Any]]:
        """Each plugin's implementation of a hook, in order, to be called one by one.

        Those that take the argument `without` are left out.
        """

        def caller(each: pluggy.HookImpl) -> Callable[..., Any]:
            return lambda **given: each.function(*(given[key] for key in each.argnames))

        implementations = getattr(self._manager.hook, name).get_hookimpls()
        implementations = [each for each in implementations if without not in each.argnames]
        # pluggy would reverse those marked `trylast`, and so break `after` among them.
        implementations.sort(key=lambda e: (e.trylast - e.tryfirst, self._rank[e.plugin_name]))
        return {each.plugin_name: caller(each) for each in implementations}

    def _register(self, plugin: Plugin) -> None:
        for name in dir(type(plugin)):
            method = getattr(type(plugin), name)
            marks = getattr(method, "pevframe_impl", None)
            if marks is None and name in NAMES and callable(method):
                raise PluginError(f"Plugin '{plugin.name}': mark its method {name} with @hook.")
            if marks is not None and (marks["specname"] or name) not in NAMES:
                raise PluginError(
                    f"Plugin '{plugin.name}': there is no hook '{name}'. {suggest(name, NAMES)}"
                )
            if marks is not None and (marks["wrapper"] or marks["hookwrapper"]):
                raise PluginError(f"Plugin '{plugin.name}': {name} cannot be a hook wrapper.")
        try:
            self._manager.register(plugin, plugin.name)
        except pluggy.PluginValidationError as error:
            raise PluginError(" ".join(str(error).split())) from error


def _guarded(function: Callable[..., Any], plugin: str, hook: str) -> Callable[..., Any]:
    def guarded(*arguments: Any) -> Any:
        try:
            with acting_for(plugin):
                return function(*arguments)
        except (PevframeError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            text = error.args[0] if isinstance(error, KeyError) and error.args else error
            raise PluginError(
                f"Plugin '{plugin}' failed in {hook}{_line(error, function)}: "
                f"{type(error).__name__}: {text}"
            ) from error

    return guarded


def _line(error: BaseException, function: Callable[..., Any]) -> str:
    """The last line that ran in the plugin's own folder."""
    code = getattr(function, "__code__", None)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if code and Path(frame.filename).parent == Path(code.co_filename).parent
    ]
    return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
