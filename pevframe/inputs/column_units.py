"""Finding the unit that a file gives a column, and telling it from letters that are a name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow.compute as pc

from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs import units
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.header import fold, words_of
from pevframe.inputs.units import NamedUnit, Unit, factor_between, parse_unit, unit_in, without_unit

_COMPASS = {"n", "e", "s", "o", "c", "nw", "ne", "sw", "se"}
_LOOKS_LIKE_A_UNIT = re.compile(
    r"[(\[]([^()\[\]]{0,8}(?:[kM]W|[Вв]т|瓦)[^()\[\]]{0,8}|k?J|\w*BTU|therms?)[)\]]|(?i:kwh)"
)
_IN_TITLE = re.compile(r"(?i)(?:\bin |\b(?:units?|einheit):?[\t ]|[(\[]) ?([^\d\s][^()\[\],;\t]*)")
_MOST_VALUES = 20


@dataclass(frozen=True)
class FoundUnit:
    """What a file says of a column's unit."""

    unit: Unit | None = None
    is_sure: bool = True
    """False if the letters may be part of the column's name, as in `PV 10 kW`."""
    unknown: str = ""
    """Text that stands where a unit does, and is none that is known."""


def unit_of(cells: Cells, name: str, expected: Unit | None, *, is_series: bool) -> Unit | None:
    """The unit that a column has for sure."""
    found = find_unit(cells, name, expected, is_series=is_series)
    return found.unit if found.is_sure else None


def find_unit(cells: Cells, name: str, expected: Unit | None, *, is_series: bool) -> FoundUnit:
    """By the layout, the header or a row of units. For a series also by a column or the title."""
    if cells.layout and (known := option_for(cells, cells.layout.options.unit, name)):
        return FoundUnit(parse_unit(known))
    header, below = cells.written.get(name, name), cells.subheads.get(name, "").strip("-")
    named = unit_in(header)
    if named and is_series and not (named.in_brackets or cells.file):
        named = None  # data in memory has names that the user chose, and not a publisher's headers
    own = _meant(cells, header, named, expected, is_series) if named else FoundUnit()
    under = unit_in(f"({below})") if below else None
    if under and not (own.unit and under.unit.kind == units.MONEY):
        row = _as_expected(under, expected)
        if (
            row
            and own.unit
            and own.is_sure
            and (own.unit.size, own.unit.kind) != (row.size, row.kind)
        ):
            raise InputError(
                f"{cells.origin}: the header '{brief(header)}' says {own.unit.text}, and the row "
                f"under it says {row.text}. Set `{unit_option(name, row.text, is_series)}` beside "
                "`file` to say which."
            )
        return FoundUnit(row)
    if own.unit and own.is_sure:
        return own
    if is_series and expected is not None:
        shared = cells.memoised(
            ("unit", expected), lambda: _in_cells(cells, expected) or _in_title(cells, expected)
        )
        if shared:
            return FoundUnit(shared)
    if named or own.unit:
        return own
    # A header that the study has mapped is a publisher's, whose brackets hold a unit.
    pattern = r"[(\[]([^()\[\]]{1,12})[)\]]" if name in cells.written else _LOOKS_LIKE_A_UNIT
    odd = re.search(pattern, header) if not is_series or cells.file else None
    return FoundUnit(unknown=below.strip("()[]-") or (odd[0].strip("()[]-") if odd else ""))


def unit_in_value(value: str, expected: Unit) -> Unit | None:
    """The unit in a cell that says what its row holds: `kW`, `load_kw`, `Import (kW)`."""
    named = unit_in(value)
    if (unit := parse_unit(value)) and (len(value) > 1 or value == "W"):
        # A zone `MI` is no mile, and a tariff `Std` or `Day` is no duration.
        is_word = named is not None and not named.is_certain and value != "W"
        return (
            None if unit.kind == units.MONEY or (is_word and unit.kind != expected.kind) else unit
        )
    if named is None or named.follows_number or not named.is_certain:
        return None
    unit = _as_expected(named, expected)
    is_unit = named.in_brackets or named.names_quantity or (unit and unit.is_price)
    return unit if is_unit else None


def unit_option(name: str, unit: str, is_series: bool) -> str:
    """The option that states a column's unit, for a message."""
    return f"unit: {unit}" if is_series else f"unit: {{{name}: {unit}}}"


def option_for(cells: Cells, option: Any, name: str) -> Any:
    """An option's value for one column, where it may be one for all or a mapping."""
    if not isinstance(option, Mapping) or not option:
        return option or None
    spellings = _spellings(cells, name)
    return next((value for key, value in option.items() if fold(key) in spellings), None)


def check_names(cells: Cells) -> None:
    """Refuse a `unit` or `scale` for a column that the table lacks, which would do nothing."""
    for option in ("unit", "scale"):
        if not isinstance(given := getattr(cells.options, option), Mapping):
            continue
        known = {key for name in cells.names for key in _spellings(cells, name)}
        for name in given:
            if fold(name) not in known:
                raise InputError(
                    f"{cells.origin}: `{option}` names the column '{brief(name)}', which it lacks. "
                    f"{suggest(name, map(brief, cells.names))}"
                )


def _spellings(cells: Cells, name: str) -> set[str]:
    """Our name for a column and the file's, with and without its unit."""
    header = cells.written.get(name, name)
    return {fold(each) for each in (name, header, without_unit(header))}


def _as_expected(named: NamedUnit, expected: Unit | None) -> Unit | None:
    """The unit in the sense that suits the option. A currency alone says nothing of a price."""
    unit, money = named.unit, Unit("", 1, units.MONEY)
    if expected is None:
        return unit
    if not expected.is_price:  # physicists head a column Power/kW
        is_quotient = unit.text.startswith("per ") and not named.names_price
        return parse_unit(unit.text.removeprefix("per ")) if is_quotient else unit
    if unit.kind == units.MONEY and expected.kind != units.MONEY and unit.size == 1:
        return None
    if named.names_price and unit.kind in (units.ENERGY, units.POWER):
        return money.per(unit)
    return unit


def _meant(
    cells: Cells, header: str, named: NamedUnit, expected: Unit | None, is_series: bool
) -> FoundUnit:
    """A header's unit. Outside brackets, its letters may be part of an element's name."""
    unit = _as_expected(named, expected)
    if unit is None or (unit.is_price and named.is_certain):
        return FoundUnit(unit)
    is_watt = unit.text == "W"
    if not named.is_certain and not is_watt:
        return FoundUnit(unit if expected and unit.kind == expected.kind else None)
    if named.follows_number and (named.in_brackets or not named.names_quantity):
        return FoundUnit(unit, is_sure=False)
    if not is_series:
        return FoundUnit(unit, named.is_certain or named.in_brackets or named.stem != "")
    if is_watt and not named.is_certain and _has_lettered_sibling(cells, header):
        return FoundUnit()
    if named.in_brackets or named.names_quantity:
        return FoundUnit(unit)
    if not named.stem:  # KW may be a country or a power station
        codes = [name for name in cells.names if re.fullmatch("[A-Z]{2}", name)]
        return FoundUnit(unit, header not in codes or len(codes) == 1)
    if not named.is_certain:
        return FoundUnit(unit, header.endswith("_w"))
    is_last = not fold(header).endswith(named.stem)
    return FoundUnit(unit, is_last or (unit.text[0] == "k" and unit.text in header))


def _has_lettered_sibling(cells: Cells, header: str) -> bool:
    """Whether a W is west, or one of a row of letters: `PV (E)` beside `PV (W)`."""

    def stems() -> set[str]:
        parted = [words for name in cells.names if (words := words_of(name))]
        found = {" ".join(w[:-1]) for w in parted if re.fullmatch("[a-vx-z]", w[-1])}
        return found | ({"*"} if any(w[-1] in _COMPASS for w in parted) else set())

    return not cells.memoised("lettered", stems).isdisjoint(["*", " ".join(words_of(header)[:-1])])


def _in_cells(cells: Cells, expected: Unit) -> Unit | None:
    """The unit in a column of words, such as one of units or one by which rows were chosen."""
    found: set[Unit] = set()
    for name, column in zip(cells.names, cells.columns, strict=True):
        first = column.cell(0)[:100] if column.strings is not None and len(cells) else "0"
        if name == cells.options.spread or re.match(r"[+-]?[.,]?\d", first):
            continue
        values = [each for each in pc.unique(column.text)[: _MOST_VALUES + 1].to_pylist() if each]
        named = [unit_in_value(value[:100], expected) for value in values[:_MOST_VALUES]]
        if named and all(named):
            found |= {unit for unit in named if unit}
    if len({(unit.size, unit.kind) for unit in found}) > 1:
        listed = ", ".join(sorted(unit.text for unit in found))
        raise InputError(
            f"{cells.origin} has rows in several units: {listed}. Keep those of one with `where` "
            "beside `file`, or set `unit`."
        )
    return next(iter(found), None)


def _in_title(cells: Cells, expected: Unit) -> Unit | None:
    """The unit that the title gives all values, as in `Prices in øre/kWh`, if it is of use.

    A line that goes on to a number, such as a contract's capacity, gives the unit of that.
    """
    lines = [x for x in cells.title.split("\n") if not re.search(r"[\t:=] ?[\d.,]+\s*$", x)]
    phrases = [each.strip() for line in lines for each in _IN_TITLE.findall(line)]
    found = {named.unit for each in phrases if (named := unit_in(f"({each})"))}
    fitting = [x for x in found if factor_between(x, expected, is_series=True) is not None]
    return fitting[0] if len(fitting) == 1 else None
