"""`Job.map`. Each worker sets up a copy of the job from the study and its files."""

import io
import os
import pickle
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pevframe.foundation.errors import InputError, PevframeError
from pevframe.foundation.progress import Deadline
from pevframe.inputs import reading
from pevframe.inputs.files import shown
from pevframe.job.context import JobState, RunContext
from pevframe.plugin.acting import acting, acting_for
from pevframe.study import Setup
from pevframe.study.raw import RawStudy
from pevframe.workers.bundle import InputBundle, UnpackedBundle
from pevframe.workers.cluster import scratch_folder
from pevframe.workers.tasks import Answer, sending

JobFunction = Callable[[Any, Any], Any]
MakeJob = Callable[[RunContext, JobState], Any]


def map_jobs(
    function: JobFunction,
    items: Sequence[Any],
    context: RunContext,
    state: JobState,
    substudy: Callable[[], Any],
    make_job: MakeJob,
) -> list[Any]:
    """As `Workers.map`. The function's job is from `substudy` here, and `make_job` on a worker."""
    answers = {}
    if context.workers.are_used_for(items, state.deadline):
        answers = _ask_workers(function, items, context, state, make_job)
    values = []
    for at, item in enumerate(items):
        with context.clock.within(f"{at + 1:,} of {len(items):,}"):
            values.append(answers[at].result() if at in answers else function(substudy(), item))
    return values


def _ask_workers(
    function: JobFunction,
    items: Sequence[Any],
    context: RunContext,
    state: JobState,
    make_job: MakeJob,
) -> dict[int, Answer]:
    raw, deadline = state.setup.raw, state.deadline
    modules = _local_modules(raw)
    bundle = None if context.workers.share_disk else InputBundle.of(context.read)
    shared = _Message.of((function, state.time, state.carried), modules)
    task = _OnWorker(make_job, raw, shared, deadline, acting(), bundle)
    answers = context.workers.gather(task, [_Message.of(x, modules) for x in items], deadline)
    for at, answer in sorted(answers.items()):
        if answer.error is None:
            message, hashes = answer.value
            _record(hashes, context.read.hashes)
            answers[at] = Answer(message.opened(modules))
    return answers


def _record(hashes: Mapping[str, str], known: dict[str, str]) -> None:
    """A worker reads the files anew, and must find what this process found."""
    spelling = {os.path.normpath(path): path for path in known}
    for path, digest in hashes.items():
        if known.setdefault(spelling.get(os.path.normpath(path), path), digest) != digest:
            raise InputError(f"{shown(Path(path))} changed during the run. Run the study again.")


@dataclass(eq=False)
class _OnWorker:
    """The function that a worker calls. It sets the study up once, and parses each file once."""

    make_job: MakeJob
    raw: RawStudy
    shared: "_Message"
    deadline: Deadline
    plugin: str
    bundle: InputBundle | None
    parsed: dict[Hashable, Any] = field(default_factory=dict)

    def __call__(self, item: "_Message") -> tuple["_Message", dict[str, str]]:
        context = RunContext(self.deadline.clock)
        with self._reading(), context.working(None), acting_for(self.plugin):
            function, state, modules = self._set_up
            job = self.make_job(context, state).substudy()
            answer = _Message.of(function(job, item.opened(modules)), modules)
        return answer, self._copy.restored(context.read.hashes)

    @cached_property
    def _set_up(self) -> tuple[JobFunction, JobState, list[str]]:
        modules = _local_modules(self.raw)
        function, time, carried = self.shared.opened(modules)
        return function, JobState(Setup(self.raw), time, carried, self.deadline), modules

    @cached_property
    def _copy(self) -> UnpackedBundle:
        return UnpackedBundle() if self.bundle is None else self.bundle.unpack(scratch_folder())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self._copy.in_place_of_originals(), reading() as record:
            record.parsed = self.parsed
            try:
                yield
            except PevframeError as error:
                error.args = tuple(self._copy.restored(list(error.args)))
                error.warnings = tuple(self._copy.restored(list(error.warnings)))
                raise
            finally:
                record.parsed = {}  # or the end of the reading would empty ours


def _local_modules(raw: RawStudy) -> list[str]:
    """Runs the files of the study's own plugins, and gives the names of their modules."""
    return [plugin.__module__ for plugin in raw.local_plugins()]


@dataclass(frozen=True)
class _Message:
    """A pickle that may refer to the modules of local plugins.

    Such a module is named after its file's path, which is another one on a cluster.
    """

    pickled: bytes
    modules: list[str]

    @classmethod
    def of(cls, value: Any, modules: list[str]) -> "_Message":
        with sending():
            return cls(pickle.dumps(value), modules)

    def opened(self, modules: list[str]) -> Any:
        renamed = dict(zip(self.modules, modules, strict=True))

        class Unpickler(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                return super().find_class(renamed.get(module, module), name)

        with sending():
            return Unpickler(io.BytesIO(self.pickled)).load()
