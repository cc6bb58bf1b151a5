"""What a job starts from: its own state, and the context that all jobs of a run share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import linopy

from pevframe.axes.time import TimeAxis
from pevframe.foundation.progress import Clock, Deadline
from pevframe.inputs import Reading, reading
from pevframe.inputs.files import refuse_lost_changes
from pevframe.study import Setup
from pevframe.workers import Workers


class JobState(NamedTuple):
    """Enough to make a job again, in any process."""

    setup: Setup
    time: TimeAxis
    carried: Mapping[str, Any] | None
    """What the window before it has handed on."""
    deadline: Deadline


@dataclass(frozen=True)
class RunContext:
    """One run's clock and workers, and its record of the files read."""

    clock: Clock
    workers: Workers = field(default_factory=Workers)
    read: Reading = field(default_factory=Reading)
    """The hashes, places, notes and warnings of all blocks of `working` that have ended."""

    @contextmanager
    def working(self, account: str | None) -> Iterator[None]:
        """Under linopy's strict semantics, which are global and so are restored afterwards."""
        if account in ("read", "build", "audit"):
            self.clock.tell(account)
        semantics, linopy.options["semantics"] = linopy.options["semantics"], "v1"
        try:
            with reading() as record, self.clock.charging(account or "solve"):
                try:
                    with self.workers.in_use():
                        yield
                finally:
                    self.read.add_told(record)
                refuse_lost_changes(record)
                self.read.hashes.update(record.hashes)
                self.read.located.update(record.located)
        finally:
            linopy.options["semantics"] = semantics
