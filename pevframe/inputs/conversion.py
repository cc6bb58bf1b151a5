"""From the unit that a column has to the one that its option expects."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs import units
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column
from pevframe.inputs.files import note, warn
from pevframe.inputs.header import fold, words_of
from pevframe.inputs.units import NamedUnit, Unit, parse_unit, unit_in, without_unit

_COMPASS = {"n", "e", "s", "o", "c", "nw", "ne", "sw", "se"}
_SIZE_IN_NAME = re.compile(r"(?i)\d [kmg]?wh?p?\b")
_THOUSANDS = {
    units.POWER: ("W", "kW", "MW", "GW"),
    units.ENERGY: ("Wh", "kWh", "MWh", "GWh"),
    units.ENERGY_PRICE: ("per kWh", "per MWh"),
    units.DISTANCE: ("m", "km"),
}
_MOST_SAMPLED = 10_000


@dataclass(frozen=True)
class Conversion:
    """What to do with a column's numbers."""

    factor: float = 1.0
    """The change of unit, times the file's `scale`."""
    unit: str = ""
    """The unit that the column has, if that is known."""
    is_per_row: bool = False
    """Whether the values are energies, which their rows' hours turn into power."""
    is_stated: bool = False
    """Whether the study or a layout gave the unit or a scale, which settles all doubt."""
    changes_unit: bool = False
    told: str = ""
    """What to tell the user, after the column's header."""
    is_doubtful: bool = False
    """Whether that is a warning."""

    def applied_to(self, values: np.ndarray) -> np.ndarray:
        """The converted values. Dividing keeps 7400 W at 7.4 kW, where 0.001 would not."""
        divisor = round(1 / self.factor)
        return values / divisor if math.isclose(divisor * self.factor, 1) else values * self.factor


def convert(
    cells: Cells,
    name: str,
    expected: Unit | None,
    *,
    is_series: bool,
    scaled_by: float = 1.0,
    trust_header: bool = True,
) -> Conversion:
    """How the column gets the `expected` unit. A unit of another kind is an InputError.

    `scaled_by` is a factor that the plugin will apply. A study may use that, or the file's
    `scale`, to convert the unit itself, and the header's unit must not be applied on top.
    """
    scale = _given(cells, cells.options.scale, name)
    if scale is None and cells.layout:
        scale = _given(cells, cells.layout.options.scale, name)
    stated = _given(cells, cells.options.unit, name)
    unit = parse_unit(stated) if stated else None
    if not stated and (trust_header or cells.layout):
        unit = unit_of(cells, name, expected, is_series=is_series)
    plain = Conversion(scale or 1.0, is_stated=bool(stated or scale))
    header = brief(cells.heading(name))
    if expected is None and stated:
        raise InputError(
            f"{cells.origin}: '{header}' is read without a unit, so `unit` cannot convert it. "
            "Set `scale` in its place."
        )
    below = cells.subheads.get(name, "").strip("()[]-")
    if unit is None and expected and trust_header and below and not unit_in(f"({below})"):
        told = (
            f"has no unit that is known here, and is read as {expected.text}. Say which with "
            f"`{_option(name, expected.text, is_series)}` beside `file`."
        )
        return replace(plain, told=told, is_doubtful=True) if scale is None else plain
    if unit is None or expected is None:
        return plain
    whole = plain.factor * scaled_by
    change = factor_between(unit, expected, is_series=is_series)
    as_is, own = (_option(name, each.text, is_series) for each in (expected, unit))
    if change is None:
        if expected.kind == units.SHARE and is_series:
            return plain  # any series can serve as a shape
        if stated or whole == 1:
            raise _wrong_kind(cells, name, unit, expected, is_series=is_series, stated=bool(stated))
        if scale is not None or (unit.kind, unit.size) == (units.SHARE, 1):
            return plain
        told = (
            f"is in {unit.text}, and the study multiplies it by {whole:g} to get {expected.text}. "
            f"If that is right, set `{as_is}` beside `file`."
        )
        return replace(plain, told=told, is_doubtful=True)
    is_per_row = unit.kind == units.ENERGY and expected.kind == units.POWER
    plain = replace(plain, unit=unit.text, is_per_row=is_per_row)
    if change == 1 and not is_per_row:
        return plain
    if not stated and change != 1 and math.isclose(whole, change):
        return replace(plain, told=f"is in {unit.text}, which the study's own scale converts.")
    told = f"is read in {unit.text} and converted to {expected.text}"
    told += ", as the mean over each row's interval." if is_per_row else "."
    doubt = ""
    if not stated and change != 1 and not 0.5 <= abs(whole) <= 2:
        doubt = f"The study also multiplies it by {whole:g}. If that converts it already"
    elif not stated and change != 1 and _SIZE_IN_NAME.search(header):
        doubt = "If that is a size, and part of its name"
    if doubt:
        told += f" {doubt}, set `{as_is}` beside `file`. If not, set `{own}`."
    factor = plain.factor * change
    return replace(
        plain, factor=factor, changes_unit=change != 1, told=told, is_doubtful=bool(doubt)
    )


def in_unit(cells: Cells, expected: Unit | None) -> Cells:
    """The cells with every column converted that needs it. Such a one's name drops its old unit."""
    check_names(cells)
    conversions = {name: convert(cells, name, expected, is_series=False) for name in cells.names}
    tell(cells, conversions)
    names, columns = list(cells.names), list(cells.columns)
    for at, name in enumerate(cells.names):
        if (each := conversions[name]).factor != 1:
            columns[at] = Column(numbers=each.applied_to(cells.numbers(name)))
            names[at] = without_unit(name) if each.changes_unit else name
    return replace(cells, names=names, columns=columns)


def tell(cells: Cells, conversions: Mapping[str, Conversion]) -> None:
    """Give a note or warning for each change of unit, once for all the columns that share it."""
    alike: dict[tuple[str, bool], list[str]] = {}
    for name, each in conversions.items():
        if each.told:
            alike.setdefault((each.told, each.is_doubtful), []).append(name)
    for (told, is_doubtful), names in alike.items():
        more = f", like {len(names) - 1:,} more of its columns," if len(names) > 1 else ""
        text = f"{cells.origin}: '{brief(cells.heading(names[0]))}'{more} {told}"
        (warn if is_doubtful else note)(text)


def factor_between(unit: Unit, expected: Unit, *, is_series: bool) -> float | None:
    """What turns a value in one unit into the other, or None if they are of different kinds."""
    kinds = unit.kind, expected.kind
    is_alike = unit.kind == expected.kind or kinds == (units.ENERGY_PRICE, units.CAPACITY_PRICE)
    if is_alike or (is_series and kinds == (units.ENERGY, units.POWER)):
        return float(f"{unit.size / expected.size:.15g}")
    return None


def unit_of(cells: Cells, name: str, expected: Unit | None, *, is_series: bool) -> Unit | None:
    """The unit that a layout or the file gives a column: by header, units row, column or title."""
    if cells.layout and (known := _given(cells, cells.layout.options.unit, name)):
        return parse_unit(known)
    header = cells.written.get(name, name)
    named = unit_in(header)
    if named and is_series and not (named.in_brackets or cells.file):
        named = None  # data in memory has names that the user chose, and not a publisher's headers
    own = _meant(cells, named, expected, is_series) if named else None
    below = cells.subheads.get(name, "")
    under = unit_in(f"({below})") if below else None
    is_currency = own and under and under.unit.kind == units.MONEY  # the header says more
    if under and not is_currency and (row := _meant(cells, under, expected, is_series)):
        if own and (own.size, own.kind) != (row.size, row.kind):
            raise InputError(
                f"{cells.origin}: the header '{brief(header)}' says {own.text}, and the row under "
                f"it says {row.text}. Set `{_option(name, row.text, is_series)}` beside `file` to "
                "say which."
            )
        return row
    if own or not is_series or expected is None:
        return own
    return cells.memoised(
        ("unit", expected), lambda: _unit_in_cells(cells) or _unit_in_title(cells, expected)
    )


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


def likelier_unit(values: np.ndarray, expected: Unit, low: float, high: float) -> str | None:
    """The unit, a thousand or a million times apart, in which implausible values would fit."""
    sample = np.abs(values[:: len(values) // _MOST_SAMPLED + 1])
    sample = sample[np.isfinite(sample) & (sample > 0)]
    if not len(sample) or low <= (middle := float(np.median(sample))) <= high:
        return None
    others = [(text, parse_unit(text)) for text in _THOUSANDS.get(expected.kind, ())]
    ratios = {text: unit.size / expected.size for text, unit in others if unit}
    fitting = [text for text, ratio in ratios.items() if low <= middle * ratio <= high]
    return min(fitting, key=lambda text: abs(math.log(ratios[text])), default=None)


def warn_of_size(
    cells: Cells, name: str, expected: Unit, likelier: str, *, is_series: bool
) -> None:
    """Say that a column's values look like those of another unit."""
    as_is, other = (_option(name, each, is_series) for each in (expected.text, likelier))
    warn(
        f"{cells.origin}: the values under '{brief(cells.heading(name))}' are read as "
        f"{expected.text}, and their size suggests {likelier}. Set `{other}` beside `file`, or "
        f"`{as_is}` if they are right."
    )


def _option(name: str, unit: str, is_series: bool) -> str:
    return f"unit: {unit}" if is_series else f"unit: {{{name}: {unit}}}"


def _spellings(cells: Cells, name: str) -> set[str]:
    """Our name for a column and the file's, with and without its unit."""
    header = cells.written.get(name, name)
    return {fold(each) for each in (name, header, without_unit(header))}


def _given(cells: Cells, option: Any, name: str) -> Any:
    """An option's value for one column, where it may be one for all or a mapping."""
    if not isinstance(option, Mapping) or not option:
        return option or None
    spellings = _spellings(cells, name)
    return next((value for key, value in option.items() if fold(key) in spellings), None)


def _meant(cells: Cells, named: NamedUnit, expected: Unit | None, is_series: bool) -> Unit | None:
    """The unit, unless its letters are more likely part of a name or it only gives a currency."""
    unit = named.unit
    if expected is None:
        return unit if named.is_certain else None
    if expected.is_price and expected.kind != units.MONEY:
        if unit.kind == units.MONEY and unit.size == 1:
            return None
        if named.names_price and unit.kind in (units.ENERGY, units.POWER):
            return Unit("", 1, units.MONEY).per(unit)
    if named.is_certain:
        return unit
    if unit.kind != expected.kind and not (named.in_brackets and unit.text == "W"):
        return None
    ends = cells.memoised("last words", lambda: {w for x in cells.names for w in words_of(x)[-1:]})
    return None if is_series and ends & _COMPASS else unit  # beside an east, W is west


def _unit_in_cells(cells: Cells) -> Unit | None:
    """The unit in a column of units, or in the value by which the rows were chosen."""
    column = cells.find("unit", "units", "einheit", "unité", "uom", "unit of measure")
    texts = [f"({each})" for each in set(cells.text(column)) if each] if column else []
    for name in cells.options.where:
        if (header := cells.find(name)) and len(cells):
            texts += re.findall(r"[(\[].*[)\]]", cells.column(header).cell(0)[:100])
    found = {named.unit for text in texts if (named := unit_in(text))}
    if len(found) > 1:
        listed = ", ".join(sorted(unit.text for unit in found))
        raise InputError(
            f"{cells.origin} has rows in several units: {listed}. Keep those of one with `where` "
            "beside `file`."
        )
    return next(iter(found), None)


def _unit_in_title(cells: Cells, expected: Unit) -> Unit | None:
    """The unit that the title gives all values, as in `Prices in øre/kWh`, if it is of use."""
    phrases = re.findall(
        r"(?i)(?:\bin |units?:|einheit:|[(\[]) ?([^\d\s][^()\[\],;\t\n]*)", cells.title
    )
    found = {named.unit for each in phrases if (named := unit_in(f"({each.strip()})"))}
    fitting = [x for x in found if factor_between(x, expected, is_series=True) is not None]
    return fitting[0] if len(fitting) == 1 else None


def _wrong_kind(
    cells: Cells, name: str, unit: Unit, expected: Unit, *, is_series: bool, stated: bool
) -> InputError:
    header = brief(cells.heading(name))
    other = "`column` or `ignore`" if is_series else "`columns`"
    advice = (
        "Correct `unit`"
        if stated
        else f"Choose another column with {other}, or if the file is mistaken, set "
        f"`{_option(name, expected.text, is_series)}` beside `file`"
    )
    wanted = "the series" if is_series else f"'{name}'"
    return InputError(
        f"{cells.origin}, column '{header}': its unit is {unit.text}, which is {unit.measures}, "
        f"and {wanted} takes {expected.measures} ({expected.text}). {advice}.",
        remedy={"ignore": [cells.written.get(name, name)]} if is_series and not stated else None,
    )
