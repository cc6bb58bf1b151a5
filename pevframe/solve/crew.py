"""Sessions, and solves side by side. HiGHS lets go of the interpreter, so threads are enough."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from pevframe.solve.outcome import Session, open_session

if TYPE_CHECKING:
    from pevframe.study.layout import SolverOptions

Result = TypeVar("Result")


@dataclass(frozen=True)
class Crew:
    """The study's solver, and the threads that it allows."""

    options: "SolverOptions"

    @property
    def threads(self) -> int:
        """How many solves may run at once."""
        return self.options.threads if self.options.name.lower() == "highs" else 1

    def session(self) -> Session:
        """A new session."""
        return open_session(self.options)

    def single_session(self) -> Session:
        """A new session of one thread, to run beside others."""
        return open_session(self.options.model_copy(update={"threads": 1}))

    def side_by_side(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """What each task returns. Tasks must share no session."""
        if self.threads == 1 or len(tasks) == 1:
            return [task() for task in tasks]
        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(lambda task: task(), tasks))
