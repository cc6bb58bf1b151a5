"""From the unit that a column has to the one that its option expects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pevframe.foundation.errors import InputError
from pevframe.inputs import units
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column
from pevframe.inputs.column_units import FoundUnit, check_names, find_unit, option_for, unit_option
from pevframe.inputs.files import note, warn
from pevframe.inputs.units import Unit, factor_between, parse_unit, without_unit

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
    is_declared: bool = False,
) -> Conversion:
    """How the column gets the `expected` unit. A unit of another kind is an InputError.

    `scaled_by` is a factor that the plugin will apply. If the header `is_declared`, as a table's
    column or an element's name, no doubt about it is raised.
    """
    scale = option_for(cells, cells.options.scale, name)
    if scale is None and cells.layout:
        scale = option_for(cells, cells.layout.options.scale, name)
    stated = option_for(cells, cells.options.unit, name)
    plain = Conversion(scale or 1.0, is_stated=bool(stated or scale))
    if expected is None:
        if stated:
            raise InputError(
                f"{cells.origin}: '{brief(cells.heading(name))}' is read without a unit, so `unit` "
                "cannot convert it. Set `scale` in its place."
            )
        return plain
    found = FoundUnit(parse_unit(stated)) if stated else None
    if found is None and is_declared and not is_series and not cells.layout:
        return plain
    found = found or find_unit(cells, name, expected, is_series=is_series)
    doubt = None if stated else _doubt(cells, name, found, expected, is_series)
    if doubt is None and found.unit is not None:
        change = _Change(cells, name, found.unit, expected, is_series, bool(stated))
        plain = change.conversion(plain, plain.factor * scaled_by)
    if plain.is_stated or plain.is_doubtful or is_declared:
        return plain
    doubt = doubt or _unread_size(cells, name, found.unit, expected, is_series)
    return replace(plain, told=doubt, is_doubtful=True) if doubt else plain


def as_it_stands(cells: Cells, name: str, plain: Conversion) -> Conversion:
    """For an element's series that has no unit to convert to, such as the price of a fuel.

    A header's cents, kWh or percent would then put it off by a power of ten, so they are warned of.
    """
    named = units.unit_in(cells.heading(name))
    if plain.is_stated or not (named and named.in_brackets and named.is_certain):
        return plain
    if (power := round(math.log10(named.unit.size), 9)) == 0 or power % 1:
        return plain
    told = (
        f"is read as it stands, without its unit ({named.unit.text}). Set `scale` beside `file` to "
        "convert it, or `scale: 1` if that is right."
    )
    return replace(plain, told=told, is_doubtful=True)


def _unread_size(
    cells: Cells, name: str, unit: Unit | None, expected: Unit, is_series: bool
) -> str:
    """The warning for a file's header that says more of its unit than was read, or ""."""
    unread = cells.file and units.unread_size(cells.heading(name), unit)
    if not unread:
        return ""
    read_in = (unit or expected).text
    return (
        f"is read in {read_in}, without its '{unread}'. If that is right, set "
        f"`{unit_option(name, read_in, is_series)}` beside `file`. If not, set its own `unit` or a "
        "`scale`."
    )


def _doubt(
    cells: Cells, name: str, found: FoundUnit, expected: Unit, is_series: bool
) -> str | None:
    """If the values must be taken as they are, the warning that goes with that or ""."""
    unit, as_is = found.unit, unit_option(name, expected.text, is_series)
    if unit is None:
        if not found.unknown or (is_series and expected.kind == units.SHARE):
            return None
        return (
            f"has no unit that is known here, and is read as {expected.text}. Set `{as_is}` beside "
            "`file` if that is right, or else its `unit` or `scale`."
        )
    if not found.is_sure:
        cause = f"the {unit.text} may be part of its name"
    elif unit.text == "%" and not (np.abs(cells.numbers(name)) > 1).any():
        cause = "no value is above 1, as where a spreadsheet shows 0.95 as 95%"
    else:
        return None
    if factor_between(unit, expected, is_series=is_series) in (None, 1):
        return ""
    own = unit_option(name, unit.text, is_series)
    return f"is not converted, since {cause}. Set `{own}` or `{as_is}` beside `file`."


@dataclass(frozen=True)
class _Change:
    """A column whose unit is known."""

    cells: Cells
    name: str
    unit: Unit
    expected: Unit
    is_series: bool
    is_stated: bool

    def conversion(self, plain: Conversion, scale: float) -> Conversion:
        """A study may convert the unit by its own `scale`, and must not get it converted twice."""
        unit, expected = self.unit, self.expected
        change = factor_between(unit, expected, is_series=self.is_series)
        if change is None:
            return self._of_other_kind(plain, scale)
        is_per_row = unit.kind == units.ENERGY and expected.kind == units.POWER
        plain = replace(plain, unit=unit.text, is_per_row=is_per_row)
        if change == 1 and not is_per_row:
            return plain
        is_open = not self.is_stated and change != 1
        if is_open and math.isclose(scale, change):
            return replace(plain, told=f"is in {unit.text}, which the study's own scale converts.")
        told = f"is read in {unit.text} and converted to {expected.text}"
        told += ", as the mean over each row's interval." if is_per_row else "."
        if is_doubtful := is_open and not 0.5 <= abs(scale) <= 2:
            told += (
                f" The study also multiplies it by {scale:g}. If that converts it already, set "
                f"`{self._option(expected)}` beside `file`. If not, set `{self._option(unit)}`."
            )
        plain = replace(plain, factor=plain.factor * change, changes_unit=change != 1)
        return replace(plain, told=told, is_doubtful=is_doubtful)

    def _of_other_kind(self, plain: Conversion, scale: float) -> Conversion:
        """Any series can serve as a shape, and a share or a scaled series as any other."""
        unit, expected = self.unit, self.expected
        is_share = (unit.kind, unit.size) == (units.SHARE, 1)
        if self.is_series and (expected.kind == units.SHARE or is_share):
            return plain
        if self.is_stated or scale == 1:
            raise self._refusal()
        told = (
            f"is in {unit.text}, and the study multiplies its numbers by {scale:g} to get "
            f"{expected.text}. If that is right, set `{self._option(expected)}` beside `file`. If "
            "not, set a `scale` there."
        )
        return plain if plain.is_stated else replace(plain, told=told, is_doubtful=True)

    def _option(self, unit: Unit) -> str:
        return unit_option(self.name, unit.text, self.is_series)

    def _refusal(self) -> InputError:
        cells, unit, expected = self.cells, self.unit, self.expected
        place = f"{cells.origin}, column '{brief(cells.heading(self.name))}'"
        if (unit.kind, expected.kind) == (units.MONEY, units.ENERGY_PRICE):
            likeliest = f"{unit.text}/kWh"
            return InputError(
                f"{place}: its unit is {unit.text}, which does not say for how much energy. Set it "
                f"beside `file`, as in `{unit_option(self.name, likeliest, self.is_series)}`.",
                remedy={"unit": likeliest if self.is_series else {self.name: likeliest}},
            )
        other = "`column` or `ignore`" if self.is_series else "`columns`"
        advice = (
            f"Choose another column with {other}, or if the file is mistaken, set "
            f"`{self._option(expected)}` beside `file`"
        )
        wanted = "the series" if self.is_series else f"'{self.name}'"
        may_ignore = self.is_series and not self.is_stated and not cells.options.column
        return InputError(
            f"{place}: its unit is {unit.text}, which is {unit.measures}, and {wanted} takes "
            f"{expected.measures} ({expected.text}). "
            f"{'Correct `unit`' if self.is_stated else advice}.",
            remedy={"ignore": [cells.written.get(self.name, self.name)]} if may_ignore else None,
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
    as_is, other = (unit_option(name, each, is_series) for each in (expected.text, likelier))
    warn(
        f"{cells.origin}: the values under '{brief(cells.heading(name))}' are read as "
        f"{expected.text}, and their size suggests {likelier}. Set `{other}` beside `file`, or "
        f"`{as_is}` if they are right."
    )
