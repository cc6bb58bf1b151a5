"""A task is a function and one item. This is how both travel, and what comes back."""

import pickle
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pevframe.foundation.errors import InputError, PevframeError

POLL_S = 0.2
"""The longest that the caller waits for workers before it can look at the clock again."""


@dataclass(frozen=True)
class Answer:
    """What a task returned, or what it raised."""

    value: Any = None
    error: Exception | None = None

    def result(self) -> Any:
        """The value. An error is raised here as it was on the worker."""
        if self.error is not None:
            raise self.error
        return self.value


Answers = Generator[dict[int, Answer], None, None]
"""The tasks that have ended since the last look, by the item's position. There may be none."""


class SentFunction:
    """A function on a worker, which unpickles it once for all its items.

    So data that all items share belongs in the function, as with `functools.partial`.
    """

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return SentFunction, (self._pickled,)

    @cached_property
    def _function(self) -> Callable[[Any], Any]:
        return pickle.loads(self._pickled)

    def answer(self, pickled_item: bytes) -> Answer:
        """Call the function on an item."""
        try:
            with sending():
                function, item = self._function, pickle.loads(pickled_item)
            return Answer(function(item))
        except Exception as error:
            return Answer(error=portable(error))


def portable(error: Exception) -> Exception:
    """An error that can be unpickled. A bug keeps its traceback as a note."""
    if not isinstance(error, PevframeError):
        error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


@contextmanager
def sending() -> Iterator[None]:
    """Explain a failure to pickle or unpickle."""
    try:
        yield
    except (AttributeError, ImportError, TypeError, pickle.PickleError) as error:
        raise InputError(
            f"The study cannot be sent to another process: {error}. Put its plugins in a .py file "
            "and name that in local_plugins, or run it with workers=0."
        ) from error
