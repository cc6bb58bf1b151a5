"""Reading a column of numbers whose decimal mark is not known beforehand."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.inputs.column import CellError, Column, mask, matches, no_value, require_none

_GAPS = " '\u2019\xa0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
_DURATION = r"(?:(?P<days>\d{1,4}) days?,? )?"
_DURATION += r"(?P<hours>\d{1,5}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?"
_EITHER_WAY = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


def _pattern(decimal: str) -> str:
    groups = f"[{_OTHER[decimal]}{_GAPS}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{groups}\d{{3}})+"
    if decimal == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"[+-]?(?:(?:{digits})(?:[eE][+-]?\d+)?|(?i:inf|infinity))"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def _written(column: Column) -> tuple[pa.Array, np.ndarray]:
    """The cells that hold a number as text, and which those are."""
    present = ~no_value(column.text)
    if column.numbers is not None:
        present &= np.isnan(column.numbers)
    text = column.text if present.all() else column.text.filter(pa.array(present))
    return text, present


def decimal_shown_by(column: Column) -> str | None:
    """The decimal mark, if this is a column of numbers that can be read only one way."""
    if column.strings is None:
        return None
    text = pc.replace_substring(_written(column)[0], "\u2212", "-")
    fitting = [mark for mark, pattern in _PATTERNS.items() if matches(text, pattern).all()]
    return fitting[0] if len(fitting) == 1 else None


def are_numbers(column: Column) -> np.ndarray:
    """Which cells hold a number, with either decimal mark."""
    if column.strings is None:
        return np.zeros(len(column), bool) if column.numbers is None else ~column.empty
    text = pc.replace_substring(column.strings, "\u2212", "-")
    return matches(text, "|".join(_PATTERNS.values()))


def parse_durations(column: Column) -> np.ndarray | None:
    """Hours, NaN for no value, if the cells are written as 26:30 or 26:30:00. Else None."""
    if column.strings is None or not matches(column.sample(1).text, _DURATION).any():
        return None
    parts = pc.extract_regex(column.strings, f"^{_DURATION}$")
    if (mask(parts.is_null()) & ~no_value(column.strings)).any():
        return None
    days, hours, minutes, seconds = (
        pc.utf8_lpad(parts.field(name).fill_null(""), 1, "0").cast(pa.float64()).to_numpy()
        for name in ("days", "hours", "minutes", "seconds")
    )
    return np.where(
        mask(parts.is_null()), np.nan, 24 * days + hours + minutes / 60 + seconds / 3600
    )


def parse_numbers(
    column: Column, decimal: str | None, settle: Callable[[str], str | None]
) -> np.ndarray:
    """Floats, NaN for no value.

    If every cell reads both ways, as 1.234 does, `settle` is given the mark in question and
    returns the decimal mark of the rest of the file, or None.
    """
    if column.strings is None and column.numbers is not None:
        return column.numbers.astype(float)
    text, present = _written(column)
    values = np.full(len(present), np.nan) if column.numbers is None else column.numbers.copy()
    try:
        values[present] = _parse(text, decimal, settle)
    except CellError as error:
        present[present] = error.bad
        raise CellError(present, str(error), remedy=error.remedy) from None
    return values


def _parse(text: pa.Array, decimal: str | None, settle: Callable[[str], str | None]) -> np.ndarray:
    if decimal != "," and (plain := _plain(text)) is not None:
        dotted = text.filter(pc.match_substring(text, "."))
        if decimal or not len(dotted) or not matches(dotted[:100], _EITHER_WAY).all():
            return plain
    text = pc.replace_substring(text, "\u2212", "-")
    decimal = decimal or _decimal_of(text, settle)
    require_none(
        ~matches(text, _PATTERNS[decimal]), f"is not a number with the decimal mark '{decimal}'"
    )
    digits = pc.replace_substring_regex(text, f"[{_OTHER[decimal]}{_GAPS}+]", "")
    return pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()


def _plain(text: pa.Array) -> np.ndarray | None:
    try:
        text[:100].cast(pa.float64())  # a cast that fails is slow on a long column
        values = text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return None if np.isnan(values).any() else values


def _decimal_of(text: pa.Array, settle: Callable[[str], str | None]) -> str:
    point, comma = (matches(text, _PATTERNS[mark]) for mark in ".,")
    require_none(~point & ~comma, "is not a number. Write digits only, with no unit or symbol")
    if point.all() != comma.all():
        return "." if point.all() else ","
    if not point.all():
        odd, usual = (~point, ~comma) if point.sum() >= comma.sum() else (~comma, ~point)
        example = text[int(usual.argmax())].as_py()
        raise CellError(odd, f"has another decimal mark than '{example}' in this column. Use one")
    doubtful = mask(pc.match_substring_regex(text, "[.,]"))
    if not doubtful.any():
        return "."
    example = text[int(doubtful.argmax())].as_py()
    mark = "." if "." in example else ","
    if decimal := settle(mark):
        return decimal
    raise CellError(
        doubtful,
        f"could be {example.replace(mark, '')} or have three decimals. "
        'Set `decimal: "."` or `decimal: ","` beside `file`',
        remedy={"decimal": mark},
    )
