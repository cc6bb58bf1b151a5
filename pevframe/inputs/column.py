"""One column of cells before its type is known, whatever it was read from."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.inputs.encoding import one_spelling

_NO_VALUE = pa.array(
    [
        *("", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "n/e", "#n/a", "#nv", "<na>"),
        *("nan", "nat", "null", "none", "nil", "\\n", "k.a.", "k. a."),
    ]
)
_PADDING = " \t\n\r\x0b\x0c\xa0\u2007\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"
_TRUTHS = {
    **dict.fromkeys("true t yes y on 1 1.0 1,0 wahr ja vrai oui verdadero sí si".split(), True),  # noqa: SIM905
    **dict.fromkeys("false f no n off 0 0.0 0,0 falsch nein faux non falso".split(), False),  # noqa: SIM905
}
_NUMBER_TYPES = (int, float, np.integer, np.floating, Decimal)


class CellError(Exception):
    """Some cells of a column cannot be read. `Cells` adds where they are."""

    def __init__(
        self,
        bad: np.ndarray,
        message: str,
        *,
        remedy: Mapping[str, Any] | None = None,
        is_impossible: bool = False,
    ) -> None:
        """`remedy` holds the file options that would most likely read them.

        `is_impossible` says that the cells themselves are wrong, and not merely in doubt.
        """
        super().__init__(message)
        self.bad, self.remedy, self.is_impossible = bad, remedy, is_impossible


def require_none(bad: np.ndarray, message: str, **details: Any) -> None:
    """Raise a CellError if any cell is `bad`."""
    if bad.any():
        raise CellError(bad, message, **details)


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans as numpy's."""
    return flags.to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match the whole pattern."""
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def no_value(text: pa.Array) -> np.ndarray:
    """Which cells spell "no value". Never asked of names, for which NA is a name."""
    return mask(pc.is_in(pc.ascii_lower(text), value_set=_NO_VALUE))


def truths(column: "Column") -> np.ndarray:
    """1 for a word that means true, 0 for false, and NaN for no value."""
    return choose(column, _TRUTHS, "is neither true nor false")


def choose(column: "Column", meanings: Mapping[str, Any], problem: str) -> np.ndarray:
    """The number that each cell's word stands for, in any letter case; NaN for no value."""
    coded = column.text.dictionary_encode()
    words, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
    known = [meanings.get(word, meanings.get(word.casefold(), np.nan)) for word in words]
    values = np.array(known, dtype=float)
    require_none((np.isnan(values) & ~no_value(coded.dictionary))[codes], problem)
    return values[codes]


def spell(value: Any) -> str:
    """A cell as text. A whole number has no decimals, so that bus 1.0 is bus "1"."""
    if isinstance(value, str):
        return one_spelling(value)
    if _is_null(value):
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value)) if -1e16 < value < 1e16 and value == int(value) else str(value)
    if isinstance(value, date | time):
        return value.isoformat().replace("T", " ")
    if isinstance(value, timedelta) and value >= timedelta(0):  # as a spreadsheet's [h]:mm:ss
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def as_names(text: pa.Array) -> pa.Array:
    """Names as they were meant: a script that held them as floats wrote bus 1 as 1.0."""
    if matches(text[:100], r"(\d+\.0)?").all() and matches(text, r"(\d+\.0)?").all():
        return pc.replace_substring(text, ".0", "")
    return text


def _is_null(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64):
        return bool(value != value)
    return value is None or value is pd.NaT or value is pd.NA


def _is_number(value: Any) -> bool:
    is_number = isinstance(value, _NUMBER_TYPES) and not isinstance(value, bool)
    return is_number and abs(value) < 1e308


@dataclass(frozen=True, eq=False)
class Column:
    """Cells as text, numbers or times. A spreadsheet's column can hold text and numbers."""

    strings: pa.Array | None = None
    numbers: np.ndarray | None = None
    times: pd.DatetimeIndex | None = None

    @classmethod
    def of_text(cls, text: pa.Array | pa.ChunkedArray) -> "Column":
        """A column of text cells, trimmed."""
        text = text.cast(pa.large_string())
        if isinstance(text, pa.ChunkedArray):
            text = text.combine_chunks()
        return cls(pc.utf8_trim(text.fill_null("") if text.null_count else text, _PADDING))

    @classmethod
    def of(cls, values: Any) -> "Column":
        """A column from a list, an array or a pandas column."""
        dtype = getattr(values, "dtype", None)
        if isinstance(dtype, pd.StringDtype):
            column = cls.of_text(pa.array(values))
            if mask(pc.string_is_ascii(column.text)).all():
                return column
        if dtype is not None and dtype.kind == "M":
            return cls(times=pd.DatetimeIndex(values))
        if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
            return cls(numbers=np.asarray(values))
        cells = list(values)
        if all(type(cell) is float for cell in cells):
            return cls(numbers=np.array(cells, dtype=float))
        text = cls.of_text(pa.array([spell(cell) for cell in cells], pa.large_string())).strings
        numbers = np.array([float(cell) if _is_number(cell) else np.nan for cell in cells])
        return cls(text, None if np.isnan(numbers).all() else numbers)

    def __len__(self) -> int:
        """The number of cells."""
        return next(len(x) for x in (self.strings, self.numbers, self.times) if x is not None)

    @cached_property
    def text(self) -> pa.Array:
        """Every cell as text, "" where it is empty."""
        if self.strings is not None:
            return self.strings
        if self.numbers is not None and self.numbers.dtype.kind in "iu":
            return pa.array(self.numbers).cast(pa.large_string())
        values: Any = self.times if self.numbers is None else self.numbers.tolist()
        return pa.array([spell(value) for value in values], pa.large_string())

    @cached_property
    def empty(self) -> np.ndarray:
        """Which cells hold nothing at all."""
        if self.strings is not None:
            return pc.binary_length(self.strings).to_numpy() == 0
        return np.asarray(pd.isna(self.times if self.numbers is None else self.numbers))

    def cell(self, position: int) -> str:
        """One cell as text."""
        if self.strings is not None:
            return self.strings[position].as_py()
        values: Any = self.times if self.numbers is None else self.numbers
        return spell(values[position])

    def sample(self, size: int = 50) -> "Column":
        """The first cells that hold a value, by which to tell what kind of column this is."""
        for head in (self.take(np.arange(min(len(self), 10 * size))), self):
            filled = ~(head.empty if head.strings is None else no_value(head.strings))
            if filled.any():
                break
        return head.take(np.flatnonzero(filled)[:size])

    def emptied(self, which: np.ndarray) -> "Column":
        """The column as text, with nothing in some of its cells."""
        return Column(pc.if_else(pa.array(which), pa.scalar("", pa.large_string()), self.text))

    def take(self, keep: np.ndarray) -> "Column":
        """The cells where `keep` is true, or those at its positions."""
        pick = pc.filter if keep.dtype == bool else pc.take
        return Column(
            None if self.strings is None else pick(self.strings, pa.array(keep)),
            None if self.numbers is None else self.numbers[keep],
            None if self.times is None else self.times[keep],
        )
