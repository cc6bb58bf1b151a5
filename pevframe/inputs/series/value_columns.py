"""Choosing the columns that hold a series' values."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pevframe.foundation.errors import InputError
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column, matches
from pevframe.inputs.column_units import unit_of
from pevframe.inputs.files import note
from pevframe.inputs.header import fold, words_of
from pevframe.inputs.numbers import are_numbers
from pevframe.inputs.units import Unit, factor_between, without_unit

_REMARKS = re.compile(r"(?i)notes?|remarks?|comments?|bemerkung(en)?|kommentar|commentaires?")
_ROW_NUMBERS = re.compile(r"(?i)index|unnamed: ?0|_?id|row|nr\.?|no\.?|#")
_STATUS = re.compile(r"(?i)status|quality|quality.?(flag|code)|flag")
_IDENTIFIER_WORDS = {"id", "code", "number", "nr", "nummer", "ean", "mpan", "mprn", "nmi"}
_LONG_NUMBER = re.compile(
    r"[1-9](?:\d{9,}(?:[.,]0+)?|\d{0,2}(?:[ ,.]\d{3}){4,}|[.,]\d*[1-9]\d*[eE]\+?1\d)"
)
"""More digits than a constant in W has, also as a spreadsheet shows them."""
_NUMBER_WITH_SYMBOL = r"#.*|[$€£<>~ +-]*[\d.,]*\d[^\d]{0,10}"


@dataclass(frozen=True)
class Wanted:
    """What an option asks of its series."""

    what: str
    """Its study key."""
    unit: Unit | None = None
    one_column: bool = False
    labels: tuple[str, ...] | None = None
    """The elements that the columns are for. Other columns are read, but not converted."""
    free: float | None = None
    """A value that means "not fixed", and so is neither converted nor averaged with others."""

    @cached_property
    def folded_labels(self) -> dict[str, str]:
        """The labels, by their spelling in lower case."""
        return {label.casefold(): label for label in self.labels or ()}


def value_columns(cells: Cells, times: Collection[str], wanted: Wanted) -> list[str]:
    """The headers of the columns to read. `times` holds those that are about time."""
    options = cells.options
    if options.column is not None:
        return [_completed(cells, options.column)]
    sorting = {cells.find(name) for name in [*options.where, options.spread or ""]}
    labels = set(wanted.labels or ())
    named = [name for name in cells.names if name and name not in times and name not in sorting]
    remarks = [x for x in named if x not in labels and _holds_no_values(x, cells.column(x))]
    identifiers = [x for x in named if x not in labels and _is_identifier(x, cells.column(x))]
    if len({*remarks, *identifiers}) < len(named):  # the only column of numbers is the values
        remarks = list(dict.fromkeys(remarks + identifiers))
    left_out = set(remarks)
    names = [name for name in named if name not in left_out]
    if len(names) > 1 and labels.isdisjoint(names):
        chosen = _preferred(cells, names, wanted)
        if chosen is None and (wanted.one_column or options.spread):
            chosen = _only_one(cells, names, wanted)
        if chosen is not None:
            return [chosen]
    if remarks and cells.layout is None:
        listed = ", ".join(f"'{brief(name)}'" for name in remarks[:10])
        note(f"{cells.origin}: left out {listed}, which holds no values.")
    if not names and (cells.file or wanted.one_column):
        found = ", ".join(f"'{brief(name)}'" for name in cells.names[:10])
        raise InputError(
            f"{cells.origin} has only the {'columns' if named else 'column'} {found}. A series "
            "needs a column of times, then one of numbers for each element."
        )
    return names


def numbers_of(cells: Cells, names: list[str]) -> np.ndarray:
    """The columns' values, by row and column."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{cells.origin} has {count} columns named '{brief(name)}'. Keep one.")
    values = np.empty((len(cells), len(names)), order="F")
    for position, name in enumerate(names):
        try:
            values[:, position] = cells.numbers(name)
        except InputError as error:
            is_mostly_text = are_numbers(cells.column(name).sample()).mean() <= 0.5
            if cells.file is None or len(names) == 1 or error.remedy or not is_mostly_text:
                raise
            way_out = f"If the column holds notes, set `ignore: [{brief(name)}]` beside `file`."
            raise InputError(f"{error} {way_out}", remedy={"ignore": [name]}) from None
    return values


def refuse_several(origin: str, names: list[str], what: str, likeliest: str) -> InputError:
    """The error for a series of several columns where its option takes one."""
    return InputError(
        f"{origin} has the columns {', '.join(map(brief, names[:8]))}, and {what} takes one. "
        "Choose it with `column` beside `file`.",
        remedy={"column": likeliest},
    )


def _completed(cells: Cells, column: str) -> str:
    """The header that `column` stands for: "Frankreich" for "Frankreich [€/MWh] ..."."""
    meant = [name for name in cells.names if fold(without_unit(name)) == fold(column)]
    return meant[0] if len(meant) == 1 and not cells.find(column) else cells.header(column)


def _holds_no_values(name: str, column: Column) -> bool:
    """Whether a column holds remarks or a status, or only counts the rows."""
    if _STATUS.fullmatch(name):
        return True
    if _ROW_NUMBERS.fullmatch(name) and len(column) > 1:
        counts = column.take(np.arange(min(len(column), 50))).text.to_pylist()
        if all(each.isdecimal() and len(each) < 19 for each in counts):
            return bool((np.diff([int(each) for each in counts]) == 1).all())
    is_called_so = _REMARKS.fullmatch(name) is not None
    if column.strings is None:
        return is_called_so and bool(column.empty.all())
    if not is_called_so and re.fullmatch(r"[+-]?[\d.,]+", column.cell(0)):
        return False
    sample = column.sample()
    if is_called_so:
        return not (len(sample) and are_numbers(sample).all())
    if not len(sample) or are_numbers(sample).any():
        return False
    return not matches(sample.text, _NUMBER_WITH_SYMBOL).all()


def _is_identifier(name: str, column: Column) -> bool:
    """Whether every row has the same number, and its header or its length shows it a meter's."""
    first = column.cell(0)
    is_called_so = not _IDENTIFIER_WORDS.isdisjoint(words_of(name)[-1:]) and name != "ID"
    is_long = _LONG_NUMBER.fullmatch(first) and not re.fullmatch(r"10+|9+", first)  # or "no limit"
    return bool(is_called_so or is_long) and len(column.text.unique()) == 1


def _fits(cells: Cells, name: str, expected: Unit | None) -> bool | None:
    """Whether a column's unit suits the option, or None if either is unknown."""
    unit = unit_of(cells, name, expected, is_series=True)
    if unit is None or expected is None:
        return None
    return factor_between(unit, expected, is_series=True) is not None


def _preferred(cells: Cells, names: list[str], wanted: Wanted) -> str | None:
    layout = cells.layout
    if layout is None or (layout.is_cut_down and not wanted.one_column):
        return None
    for name in layout.prefer:
        if name in names and _fits(cells, name, wanted.unit) is not False:
            has_unit = unit_of(cells, name, None, is_series=True) is not None
            # An option that says nothing of what it takes gets all of a file's measured columns.
            return None if has_unit and not (wanted.unit or wanted.one_column) else name
    return None


def _only_one(cells: Cells, names: list[str], wanted: Wanted) -> str:
    """The one column that can be meant: the only one with values, called price, or in the unit."""
    filled = [name for name in names if len(cells.column(name).sample(1))] or names
    fits = {name: _fits(cells, name, wanted.unit) for name in filled}
    possible = [name for name in filled if fits[name] is not False] or filled
    is_price = wanted.unit is not None and wanted.unit.is_price
    called = [name for name in filled if is_price and fold(without_unit(name)) == "price"]
    fitting = [name for name in filled if fits[name]]
    # A column without a unit may be the one that is meant, unless it only numbers something.
    unknown = [x for x in possible if fits[x] is None and not re.search(r"(?i)id$|code$|^no\b", x)]
    for choice in (called, possible, [] if unknown else fitting):
        if len(choice) == 1:
            note(f"{cells.origin}: took the column '{brief(choice[0])}' for {wanted.what}.")
            return choice[0]
    words = "price|preis|prix|lmp|dollars" if is_price else "value|load|demand|usage"
    likely = [name for name in possible if re.search(words, name.lower())]
    what = "`spread`" if cells.options.spread and not wanted.one_column else wanted.what
    raise refuse_several(cells.origin, names, what, (fitting or likely or possible[::-1])[0])
