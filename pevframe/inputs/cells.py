"""The cells under a header, parsed a column at a time, with errors that say where."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs.column import CellError, Column
from pevframe.inputs.dates import order_shown_by
from pevframe.inputs.header import fold
from pevframe.inputs.numbers import decimal_shown_by, parse_numbers
from pevframe.inputs.options import ContentOptions
from pevframe.inputs.sources import DataFile
from pevframe.inputs.time_column import TimeColumn, joined


def brief(text: str) -> str:
    """A user's text, short and printable enough for a message."""
    text = "".join(each if each.isprintable() else " " for each in text[:61])
    return text if len(text) <= 60 else text[:57] + "..."


@dataclass(frozen=True)
class KnownLayout:
    """The layout that a table was found to have, with its patterns resolved to headers."""

    name: str
    prefer: list[str]
    is_cut_down: bool
    """Whether the study ignores some of the headers by which it is known."""
    options: ContentOptions


@dataclass(frozen=True, eq=False)
class Cells:
    """A table as it was written. Columns are named by header, in any case and spacing."""

    origin: str
    """The file, or the study key of in-memory data."""
    names: list[str]
    """The headers, in order."""
    rows: np.ndarray
    """The number of each row as the user counts it."""
    columns: list[Column] = field(repr=False)
    counted_in: str = "row"
    """What messages call a row: a text file has lines."""
    is_comma_separated: bool = True
    """If so, a point is the decimal mark unless the numbers show otherwise."""
    file: DataFile | None = None
    """The file, unless the data is in memory."""
    options: ContentOptions = field(default_factory=ContentOptions)
    """What the study and the layout say about the content."""
    layout: KnownLayout | None = None
    title: str = ""
    """The lines above the header, with tabs between their cells."""
    written: Mapping[str, str] = field(default_factory=dict)
    """The file's own header for each column that has been renamed."""
    subheads: Mapping[str, str] = field(default_factory=dict)
    """For each column, its cell in a row of units under the header."""
    rows_in_file: int = 0
    """How many rows there were before any were chosen."""
    key: str | None = None
    """The header of the column that names each row in messages."""
    labels: Collection[str] = ()
    """The headers of columns that hold names, and so say nothing of decimal marks or dates."""
    is_verbatim: bool = False
    """Whether a format has written it, so that no header or row is taken for a unit."""
    _memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.rows)

    def find(self, *names: str) -> str | None:
        """The header of the first of `names` that the table has."""
        for name in names:
            found = self.memoised("folded", self._by_fold).get(fold(name), [])
            exact = [each for each in found if each == name]
            if len(exact or found) > 1:
                raise InputError(
                    f"{self.origin} has {len(found)} columns named '{brief(name)}'. Keep one."
                )
            if found:
                return (exact or found)[0]
        return None

    def text(self, column: str) -> np.ndarray:
        """The cells as trimmed strings, "" where empty. "001" and "NA" stay as they are."""
        return self.column(column).text.to_numpy(zero_copy_only=False)

    def numbers(self, column: str) -> np.ndarray:
        """The cells as floats, NaN where there is no value."""
        with self.blaming(column):
            try:
                return parse_numbers(
                    self.column(column), self.options.decimal, self._settle_decimal
                )
            except CellError as error:
                if self.is_comma_separated and error.remedy == {"decimal": ","}:
                    error.remedy = {"decimal": "."}  # "1,200" is likelier to be thousands there
                raise

    def times(
        self,
        column: str,
        *,
        zone: str = "UTC",
        clock: str | None = None,
        ordered: bool = False,
        may_skip: Any = False,
    ) -> pd.DatetimeIndex:
        """The cells as naive UTC, NaT where there is no value. A range gives its start.

        A time without an offset is local to the source's `zone`, else to the header's, else to the
        one given here.
        `clock` names a second column with the time of day. `ordered` says that the rows follow
        one another in time, which settles a repeated hour. A time that the clocks skip is NaT
        in the rows where `may_skip` is true, and refused in the others.
        """
        times = self.time_column(column, zone, clock=clock)
        with self.blaming(column, times.cells):
            return pd.DatetimeIndex(times.utc(ordered=ordered, may_skip=may_skip)[0])

    def time_column(
        self, column: str, home: str, *, clock: str | None = None, zones: str | None = None
    ) -> TimeColumn:
        """A column of times, joined with those of their times of day and zones."""
        cells = self.column(column)
        parts = [self.header(column), *([self.header(clock)] if clock else [])]
        return TimeColumn(
            joined(cells, self.column(clock)) if clock else cells,
            " and ".join(brief(self.heading(name)) for name in parts if name),
            self.title,
            self.options,
            home,
            self.column(zones) if zones else None,
            self._settle_order,
            self.origin,
            self.where,
        )

    def heading(self, name: str) -> str:
        """What the file itself says above a column: its header, and its cell in a row of units."""
        header, below = self.written.get(name, name), self.subheads.get(name)
        return f"{header} ({below.strip('()[]')})" if below else header

    @contextmanager
    def blaming(self, column: str, cells: Column | None = None) -> Iterator[None]:
        """Give a CellError its place. `cells` stand for the column's if they were put together."""
        try:
            yield
        except CellError as error:
            raise self._error(error.bad, column, str(error), error.remedy, cells) from None

    def take(self, keep: Any) -> "Cells":
        """The rows where `keep` is true, which keep their numbers."""
        keep = np.asarray(keep, dtype=bool)
        columns = [column.take(keep) for column in self.columns]
        return replace(self, rows=self.rows[keep], columns=columns)

    def refuse(
        self, bad: Any, column: str | None, message: str, remedy: Mapping[str, Any] | None = None
    ) -> None:
        """Raise an InputError if any row is `bad`. `message` follows the cell's value."""
        bad = np.asarray(bad, dtype=bool)
        if bad.any():
            raise self._error(bad, column, message, remedy)

    def where(self, position: int) -> str:
        """The file and row at a position, for a message."""
        key = self.key and brief(self.column(self.key).cell(position))
        place = f"{self.origin}, {self.counted_in} {self.rows[position]}"
        return f"{place} ({key})" if key else place

    def _error(
        self,
        bad: np.ndarray,
        column: str | None,
        message: str,
        remedy: Mapping[str, Any] | None,
        cells: Column | None = None,
    ) -> InputError:
        position, more = int(bad.argmax()), int(bad.sum()) - 1
        place, value = self.where(position), ""
        if column is not None:
            header = self.find(column)
            place += f", column '{brief(self.written.get(header or column, header or column))}'"
            if header is None:
                place += " (not given)"
            else:
                cell = (cells or self.column(header)).cell(position)
                value = f"'{brief(cell)}' " if cell else "the empty cell "
        if value and not message[:1].islower():
            value = f"found {value.strip()}. "
        message = message if message.endswith((".", "?")) else message + "."
        others = f" The same goes for {more:,} more {'row' if more == 1 else 'rows'}."
        return InputError(f"{place}: {value}{message}{others if more else ''}", remedy=remedy)

    def memoised(self, key: Any, compute: Callable[[], Any]) -> Any:
        """The result of `compute`, kept under `key` for these cells."""
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def _by_fold(self) -> dict[str, list[str]]:
        headers: dict[str, list[str]] = {}
        for name in self.names:
            headers.setdefault(fold(name), []).append(name)
        return headers

    def header(self, name: str) -> str:
        """As `find`, also by the header that a renamed column had. If none, an InputError."""
        renamed = (ours for ours, theirs in self.written.items() if fold(theirs) == fold(name))
        header = self.find(name)
        header = next(renamed, None) if header is None else header
        if header is None:
            hint = suggest(name, map(brief, self.names))
            raise InputError(f"{self.origin} has no column '{brief(name)}'. {hint}")
        return header

    def column(self, name: str) -> Column:
        by_name = self.memoised("named", lambda: dict(zip(self.names, self.columns, strict=True)))
        return by_name[self.header(name)]

    def _shown(self, evidence: Callable[[Column], str | None]) -> set[str]:
        """What the columns prove about the file's conventions. Columns of names prove nothing."""
        columns = zip(self.names, self.columns, strict=True)
        found = (evidence(column) for name, column in columns if name not in self.labels)
        return set(self.memoised(evidence, lambda: set(filter(None, found))))

    def _settle_order(self) -> set[str]:
        return self._shown(order_shown_by)

    def _settle_decimal(self, mark: str) -> str | None:
        shown = self._shown(decimal_shown_by)
        if len(shown) == 1:
            return shown.pop()
        return "." if not shown and mark == "." and self.is_comma_separated else None
