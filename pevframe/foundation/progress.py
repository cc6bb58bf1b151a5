"""A run's clock: where its time goes, when it must stop, and how it is getting on."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

ACCOUNTS = ("read", "build", "solve", "audit")
_GRACE_S = 30.0
_REPEAT_S = 1.0


@dataclass(frozen=True)
class Progress:
    """How a run is getting on. The figures are None until the solver has them."""

    phase: str
    """What is being done, such as `read` or `build`."""
    seconds: float
    """Since the run began."""
    round: int = 0
    """The round of the refine loop."""
    objective: float | None = None
    """The best cost so far."""
    bound: float | None = None
    """The lowest cost that is still possible."""
    part: str = ""
    """The sub-study being worked on, such as "window 3 of 52"."""

    @property
    def gap(self) -> float | None:
        """How far above the bound the best cost is, as a share of that cost."""
        if self.objective is None or self.bound is None:
            return None
        return relative_gap(self.objective, self.bound)


def relative_gap(objective: float, bound: float) -> float:
    """The share of `objective` that is not proven necessary."""
    if not (math.isfinite(objective) and math.isfinite(bound)):
        return math.inf
    return max(0.0, objective - bound) / max(abs(objective), 1.0)


class Clock:
    """Shared by a run and its sub-studies."""

    def __init__(self, listener: Callable[[Progress], None] | None = None) -> None:
        self.seconds = dict.fromkeys(ACCOUNTS, 0.0)
        self.interrupted = False
        self.part = ""
        self._listener = listener
        self._started = self._since = time.monotonic()
        self._open: list[str] = []
        self._told: Progress | None = None
        self._telling_thread = 0
        self._listener_error: Exception | None = None

    @contextmanager
    def charging(self, account: str) -> Iterator[None]:
        """Charge the time inside to `account`, apart from what an inner block charges."""
        self._settle()
        self._open.append(account)
        try:
            yield
        finally:
            self._settle()
            self._open.pop()
            error, self._listener_error = self._listener_error, None
            if error is not None:
                raise error

    @contextmanager
    def within(self, label: str) -> Iterator[None]:
        """Add `label` to the `part` of the progress that is told inside."""
        outer, self.part = self.part, ", ".join(filter(None, [self.part, label]))
        try:
            yield
        finally:
            self.part = outer

    def tell(self, phase: str, **figures: Any) -> None:
        """Pass the run's progress to the listener."""
        if self._listener is not None:
            seconds = time.monotonic() - self._started
            self._told = Progress(phase, seconds, part=self.part, **figures)
            self._telling_thread = threading.get_ident()
            self._listener(self._told)

    def repeat(self) -> None:
        """After a second of silence, tell the last progress again with the time as it is now.

        Only the thread that told it does so, since a listener need not be safe for threads.
        """
        if self._listener and self._told and threading.get_ident() == self._telling_thread:
            seconds = time.monotonic() - self._started
            if seconds >= self._told.seconds + _REPEAT_S:
                self._told = replace(self._told, seconds=seconds)
                try:
                    self._listener(self._told)
                except Exception as error:
                    # HiGHS would swallow it. So the work stops, and `charging` raises it.
                    self._listener_error, self.interrupted = error, True

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """The first Ctrl-C only asks the search to stop. The second one aborts."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*_: Any) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _settle(self) -> None:
        now = time.monotonic()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now


class Deadline:
    """A time limit that starts to run when it is first consulted."""

    def __init__(self, clock: Clock, limit: float | None, *, heeds_interrupt: bool = True) -> None:
        self.clock = clock
        self.limit = math.inf if limit is None else limit
        self._heeds_interrupt = heeds_interrupt
        self._end: float | None = None

    @property
    def left(self) -> float:
        """The seconds that remain: none after an interrupt.

        Long work asks this again and again, as HiGHS does within an LP, so the listener hears here.
        """
        self.clock.repeat()
        if self._end is None:
            self._end = time.monotonic() + self.limit
        if self._heeds_interrupt and self.clock.interrupted:
            return 0.0
        return max(0.0, self._end - time.monotonic())

    def with_grace(self) -> "Deadline":
        """The same, but with a little time after a limit or Ctrl-C to finish what is in hand."""
        seconds = max(self.left, min(_GRACE_S, max(2.0, 0.1 * self.limit)))
        return Deadline(self.clock, seconds, heeds_interrupt=not self.clock.interrupted)

    def __reduce__(self) -> tuple[Any, ...]:
        # By the time of day, so that what a task waits for a worker counts too.
        return Deadline._ending_at, (time.time() + self.left, self.limit)

    @classmethod
    def _ending_at(cls, time_of_day: float, limit: float) -> "Deadline":
        deadline = cls(Clock(), limit)
        deadline._end = time.monotonic() + time_of_day - time.time()
        return deadline
