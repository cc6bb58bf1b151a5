"""The ways a run can fail. Each message is complete without a traceback."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any


class PevframeError(Exception):
    """Base of every error that pevframe reports in the user's terms."""

    exit_code = 1
    """What the command line exits with."""
    warnings: tuple[str, ...] = ()
    """The warnings that the run had raised by then. They may explain the error."""


class InputError(PevframeError):
    """Bad input. The message names the file, row, column or key, and what to do."""

    exit_code = 2
    remedy: dict[str, Any]
    """The file options that would most likely mend it, which `pevframe check` tries."""
    option: str | None = None
    """The study key of the file that they are for."""

    def __init__(self, *args: object, remedy: Mapping[str, Any] | None = None) -> None:
        super().__init__(*args)
        self.remedy = dict(remedy or {})


class PluginError(InputError):
    """A plugin could not be loaded, broke the hook contract, or raised."""


class InfeasibleError(PevframeError):
    """The study is infeasible or unbounded. The message names the rules at fault."""

    exit_code = 3


class LimitError(PevframeError):
    """A limit or an interrupt stopped the search before it had a solution."""

    exit_code = 4


class AuditError(PevframeError):
    """The answer failed its audit."""

    exit_code = 5
    results: Any
    """The `Results` that failed, for inspection only."""

    def __init__(self, message: str, results: Any = None) -> None:
        super().__init__(message)
        self.results = results


def refuse_warnings(warnings: Sequence[str]) -> None:
    """For a strict run: raise InputError if there is any warning."""
    if warnings:
        lines = "".join(f"\n  - {text}" for text in warnings)
        raise InputError(f"A strict run allows no warning, and this one has:{lines}")


def some_of(first: Sequence[str], count: int, separator: str = ", ") -> str:
    """The `first` of `count` items, and how many more there are."""
    more = f" and {count - len(first):,} more" if count > len(first) else ""
    return separator.join(first) + more


def suggest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid name nearest to `name`, or lists some."""
    by_folded = {str(each).casefold(): str(each) for each in valid}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    names = list(by_folded.values())
    if not names:
        return "There are none."
    return f"Valid names: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
