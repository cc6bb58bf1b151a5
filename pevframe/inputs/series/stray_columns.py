"""Columns of numbers that would pass for elements, where an option takes all of a file's."""

import re

import numpy as np

from pevframe.foundation.errors import InputError
from pevframe.inputs import units
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column_units import FoundUnit, find_unit, option_for
from pevframe.inputs.files import warn

_TOTALS = re.compile(r"(?i)(grand ?)?totals?|sum|summe|gesamt")
_ROUNDING = 1e-3
_FEWEST_ROWS, _ROWS_COMPARED = 6, 200


def check_columns(
    cells: Cells, names: list[str], values: np.ndarray, expected: units.Unit | None
) -> None:
    """Refuse, or warn of, the columns that seem to be no element of their own."""
    _refuse_total(cells, names, values)
    if len(names) < 2 or expected is None or expected.kind != units.POWER:
        return
    # A study that states a column's unit has said that it is an element.
    unstated = [name for name in names if not option_for(cells, cells.options.unit, name)]
    rows = values[:: len(values) // _ROWS_COMPARED + 1]
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]
    for at, sign in (
        (_sum_of_others(rows), "is the sum of the others"),
        (_vast_constant(rows), "holds one number far above all others, as a meter's number does"),
    ):
        if at is not None and names[at] in unstated:
            name = brief(names[at])
            warn(
                f"{cells.origin}: the column '{name}' {sign}, and is read as one more element. "
                f"Set `ignore: [{name}]` beside `file`, or if it is one, state its `unit`."
            )
    _warn_of_missing_units(cells, unstated, expected)


def _refuse_total(cells: Cells, names: list[str], values: np.ndarray) -> None:
    for at, name in enumerate(names if len(names) > 2 else ()):
        is_called_so = _TOTALS.fullmatch(units.without_unit(name))
        if is_called_so and np.allclose(
            2 * values[:, at], values.sum(1), _ROUNDING, equal_nan=True
        ):
            raise InputError(
                f"{cells.origin}: the column '{brief(name)}' is the sum of the others, and would "
                f"count them twice. Set `ignore: [{brief(name)}]` beside `file`, or take it alone "
                "with `column`.",
                remedy={"ignore": [name]},
            )


def _sum_of_others(rows: np.ndarray) -> int | None:
    """A total may have the system's name. But of shares of one profile, one may well be half."""
    if rows.shape[1] < 3 or len(rows) < _FEWEST_ROWS:
        return None
    is_sum = np.isclose(2 * rows, rows.sum(axis=1, keepdims=True), _ROUNDING).all(axis=0)
    shapes = rows / np.abs(rows).sum(axis=1, keepdims=True)
    is_one_profile = np.ptp(shapes, axis=0).max() <= _ROUNDING
    return int(is_sum.argmax()) if is_sum.sum() == 1 and not is_one_profile else None


def _vast_constant(rows: np.ndarray) -> int | None:
    """The column that never changes, and is over a thousand times any that does."""
    if len(rows) < 2:
        return None
    at, varying = int(rows[0].argmax()), np.abs(rows[:, np.ptp(rows, axis=0) > 0])
    is_vast = varying.size and rows[0, at] > 1000 * varying.max()
    return at if is_vast else None


def _warn_of_missing_units(cells: Cells, names: list[str], expected: units.Unit) -> None:
    """Where some headers name a unit, a column without one may be a temperature or a code."""
    found = {name: find_unit(cells, name, expected, is_series=True) for name in names}
    measured = [name for name, each in found.items() if each.unit and each.is_sure]
    bare = [name for name, each in found.items() if each == FoundUnit()]
    if measured and bare:
        listed = ", ".join(f"'{brief(name)}'" for name in bare[:10])
        warn(
            f"{cells.origin}: '{brief(measured[0])}' names its unit, and there is none for "
            f"{listed}. Each is read as one more element, in {expected.text}. Take one column with "
            "`column` beside `file`, list the others under `ignore`, or state their `unit`."
        )
