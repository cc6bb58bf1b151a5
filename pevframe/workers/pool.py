"""A run's workers, and the ordered `map` over them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from pevframe.foundation.errors import InputError
from pevframe.foundation.progress import Deadline
from pevframe.workers.cluster import Cluster
from pevframe.workers.processes import LocalProcesses
from pevframe.workers.tasks import Answer

MAX_WORKERS = 1024

T = TypeVar("T")
R = TypeVar("R")


def check_choice(workers: int | None, scheduler: str | None) -> None:
    """Refuse a number of workers, or a mix with a scheduler, that cannot be meant."""
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers or --scheduler, not both: a cluster has its own workers.")
    if workers is not None and not 0 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers must be from 0 to {MAX_WORKERS}, not {workers}.")


class Workers:
    """Where a run's independent tasks go: to `count` processes, a `scheduler`, or neither.

    One worker is this process itself.
    """

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        check_choice(count, scheduler)
        self._count, self._scheduler = count or 1, scheduler
        self._started: LocalProcesses | Cluster | None = None
        self._open_blocks = 0
        if scheduler is not None:
            Cluster(scheduler).close()  # so that a wrong address is refused before any solve

    @property
    def share_disk(self) -> bool:
        """Whether the workers are sure to see this machine's files."""
        return self._scheduler is None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Their processes, once started, last until the outermost such block ends."""
        self._open_blocks += 1
        try:
            yield
        finally:
            self._open_blocks -= 1
            if not self._open_blocks and self._started is not None:
                started, self._started = self._started, None
                started.close()

    def map(self, function: Callable[[T], R], items: Iterable[T], deadline: Deadline) -> list[R]:
        """`[function(item) for item in items]`, down to which error is raised.

        The function, the items and the answers must be picklable, and the function is sent to each
        worker once. It must keep to the `deadline` itself: a `Deadline` can be pickled with it.
        Whatever the workers have not answered at Ctrl-C, or shortly after the deadline, is called
        here, where it finds no time left and ends as it would have without workers.
        """
        items = list(items)
        answers = (
            self.gather(function, items, deadline) if self.are_used_for(items, deadline) else {}
        )
        return [
            answers[at].result() if at in answers else function(item)
            for at, item in enumerate(items)
        ]

    def are_used_for(self, items: Sequence[Any], deadline: Deadline) -> bool:
        """Whether these items go to other processes."""
        has_others = self._count > 1 or self._scheduler is not None
        return (
            has_others and len(items) > 1 and not deadline.clock.interrupted and deadline.left > 0
        )

    def gather(
        self, function: Callable[[Any], Any], items: Sequence[Any], deadline: Deadline
    ) -> dict[int, Answer]:
        """The answers by position, until the first error in that order, Ctrl-C or the deadline."""
        answers: dict[int, Answer] = {}
        clock, settled, grace = deadline.clock, 0, None
        with (
            self.in_use(),
            clock.catching_interrupts(),
            closing(self._start().answers(function, items)) as arriving,
        ):
            for ended in arriving:
                answers |= ended
                while settled in answers and answers[settled].error is None:
                    settled += 1
                if grace is None and not deadline.left:
                    grace = deadline.with_grace()
                if settled in answers or clock.interrupted or (grace and not grace.left):
                    break
                with clock.within(f"{len(answers):,} of {len(items):,} done"):
                    clock.tell("workers")
        return answers

    def _start(self) -> LocalProcesses | Cluster:
        if self._started is None:
            address = self._scheduler
            self._started = LocalProcesses(self._count) if address is None else Cluster(address)
        return self._started
