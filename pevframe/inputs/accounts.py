"""Telling how a file was read, as the subjects and lines that `pevframe check` prints."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import some_of
from pevframe.inputs import units
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.conversion import Conversion
from pevframe.inputs.units import Unit

Account = list[tuple[str, str]]
_LISTED = 8


def series_account(
    cells: Cells,
    times: Account,
    conversions: Mapping[str, Conversion],
    unit: Unit | None,
    used: int,
    frame: pd.DataFrame,
    time: TimeAxis,
) -> Account:
    """`frame` holds the values on the steps of `time`, which come from `used` rows."""
    taken = [
        f"'{brief(cells.heading(name))}'{_in_unit(each, unit)}"
        for name, each in conversions.items()
    ]
    if spread := cells.options.spread:
        taken[0] += f", a column for each {spread}: {_some(list(map(brief, frame.columns)))}"
    values = frame.to_numpy()
    total = _range_of(values, unit)
    if unit is not None and unit.kind == units.POWER and np.isfinite(values).all():
        total = f"{_figure(values.sum() * time.hours)} {unit.text}h in all; {total}"
    return [
        *_layout(cells),
        *times,
        ("values", _some(taken)),
        ("rows", f"{used:,} of {cells.rows_in_file:,} are used{_chosen(cells)}"),
        ("totals", total),
    ]


def table_account(
    cells: Cells,
    frame: pd.DataFrame,
    headers: Mapping[str, str],
    conversions: Mapping[str, tuple[Conversion, Unit | None]],
    clocks: Mapping[str, str],
    zone: str,
) -> Account:
    """A line for each declared column that the file has. `clocks` tells the zones of its times."""
    lines = [*_layout(cells), ("rows", f"{len(cells):,} of {cells.rows_in_file:,}{_chosen(cells)}")]
    for name, header in headers.items():
        text, values = f"'{brief(cells.heading(header))}'", frame[name].dropna()
        if name in clocks:
            text += f", in {clocks[name]}"
            if len(values):
                axis = TimeAxis(values.min(), pd.Timedelta(hours=1), 1, zone)
                text += f": {axis.label(values.min())} to {axis.label(values.max())} ({zone})"
        elif name in conversions:
            conversion, unit = conversions[name]
            numbers = values.to_numpy(dtype=float)
            text += f"{_in_unit(conversion, unit)}: "
            adds_up = unit and unit.kind in (units.POWER, units.ENERGY, units.DISTANCE)
            if unit and adds_up and np.isfinite(numbers).all():
                text += f"{_figure(numbers.sum())} {unit.text} in all; "
            text += _range_of(numbers, unit)
        lines.append((name, text))
    if others := [f"'{brief(x)}'" for x in cells.names if x and x not in headers.values()]:
        lines.append(("not used", _some(others)))
    return lines


def _layout(cells: Cells) -> Account:
    return [("layout", cells.layout.name)] if cells.layout else []


def _chosen(cells: Cells) -> str:
    return f", where {conditions(cells)}" if cells.options.where else ""


def conditions(cells: Cells) -> str:
    """The conditions by which the rows were chosen, in words."""
    return " and ".join(
        f"{brief(name)} is {wanted if isinstance(wanted, str) else ' or '.join(wanted)}"
        for name, wanted in cells.options.where.items()
    )


def _in_unit(conversion: Conversion, unit: Unit | None) -> str:
    text = f", in {conversion.unit}" if conversion.unit else f", as {unit.text}" if unit else ""
    text += f", times {conversion.factor:g}" if conversion.factor != 1 else ""
    return text + (", over each row's hours" if conversion.is_per_row else "")


def _range_of(values: np.ndarray, unit: Unit | None) -> str:
    if not values.size:
        return "no values"
    suffix = f" {unit.text}" if unit and unit.kind != units.SHARE else ""
    mean = f", mean {_figure(values.mean())}" if np.isfinite(values).all() else ""
    return f"from {_figure(values.min())} to {_figure(values.max())}{suffix}{mean}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def _some(items: list[str]) -> str:
    return some_of(items[:_LISTED], len(items), "; ")
