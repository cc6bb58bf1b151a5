"""Shows how a run is going: one live line on a terminal, occasional plain lines elsewhere."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pevframe.cli.terminal import printable, say

if TYPE_CHECKING:
    from pevframe.foundation.progress import Progress

PLAIN_INTERVAL_S = 10.0


@contextmanager
def show_progress() -> Iterator[Callable[["Progress"], None]]:
    """Yields the callback to hand to a run. Everything goes to standard error."""
    if sys.stderr is None or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        lines = PlainLines()
        with _every_second(lines.repeat):
            yield lines
        return

    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Display(
        *columns,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
    ) as display:
        task = display.add_task("starting", total=None)
        yield lambda progress: display.update(task, description=printable(describe(progress)))


@contextmanager
def _every_second(call: Callable[[], None]) -> Iterator[None]:
    """From another thread, which runs while a solver or NumPy is at work. Rich has its own."""
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(1.0):
            call()

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


class PlainLines:
    """For a log: a line when a phase first starts, and otherwise one every ten seconds."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._phases: set[str] = set()
        self._due = 0.0
        self._heard: tuple[Progress, float] | None = None
        self._lock = threading.Lock()

    def __call__(self, progress: "Progress") -> None:
        with self._lock:
            self._heard = progress, self._clock()
            self._write_if_due(progress, progress.seconds)

    def repeat(self) -> None:
        """Write the last progress again, with the time as it is now, if a line is due."""
        with self._lock:
            if self._heard is not None:
                last, then = self._heard
                self._write_if_due(last, last.seconds + self._clock() - then)

    def _write_if_due(self, progress: "Progress", seconds: float) -> None:
        if progress.phase in self._phases and self._clock() < self._due:
            return
        self._phases.add(progress.phase)
        self._due = self._clock() + PLAIN_INTERVAL_S
        say(f"{seconds:6.1f} s  {describe(progress)}", error=True)


def describe(progress: "Progress") -> str:
    """The phase, and whichever figures the solver has so far."""
    figures = (
        ("gap {:.2%}", progress.gap),
        ("best {:,.2f}", progress.objective),
        ("bound {:,.2f}", progress.bound),
    )
    parts = [progress.phase, *([f"round {progress.round}"] if progress.round > 1 else [])]
    parts += [form.format(x) for form, x in figures if x is not None and math.isfinite(x)]
    return "  ".join(filter(None, [progress.part, *parts]))
