"""Scenarios that the user lists: in one long table, or as a series each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pevframe import Cells, InputError, read_cells
from pevframe_plugins.uncertainty.stochastic.options import MAX_DRAWN
from pevframe_plugins.uncertainty.stochastic.uncertain_input import UncertainInput

_TIME = ("time", "timestamp", "datetime", "date", "snapshot")
_TIME_IN_A_ZONE = rf"(?i)({'|'.join(_TIME)})( ?[(\[]|[ _]utc$)"


@dataclass(frozen=True, eq=False)
class ListedScenarios:
    """One input's scenarios, by name."""

    origin: str
    values: dict[str, np.ndarray]
    """Each as (step, element)."""
    weights: dict[str, float] | None = None


def read_each(uncertain: UncertainInput, series: Mapping[str, Any]) -> ListedScenarios:
    """A series for each scenario. Elements that it leaves out keep their forecast."""
    case, values = uncertain.case, {}
    for name, source in series.items():
        key = f"{uncertain.key}.series.{name}"
        origin = str(getattr(source, "file", f"plugins.stochastic.{key}"))
        read = case.read_series(source, key, dim="column", unit=uncertain.unit)
        positions = uncertain.positions(list(read["column"].values), origin)
        _refuse_outside(uncertain, positions, read.values, origin)
        values[name] = uncertain.varied(read.values[None], positions)[0]
    return ListedScenarios(f"plugins.stochastic.{uncertain.key}.series", values)


def read_long(uncertain: UncertainInput) -> ListedScenarios:
    """A table with a row for each scenario and time. Without times, a row is a step."""
    case, key = uncertain.case, f"{uncertain.key}.table"
    expect = ["scenario", "probability", *_TIME]
    what = f"plugins.stochastic.{key}"
    cells = read_cells(uncertain.source.table, expect=expect, what=what, unit=uncertain.unit)
    label, time = cells.find("scenario"), cells.find(*_TIME)
    time = time or next((x for x in cells.names if re.match(_TIME_IN_A_ZONE, x)), None)
    weight = cells.find("probability")
    if label is None or not len(cells):
        raise InputError(
            f"{cells.origin} has no {'rows' if label else 'column `scenario`'}. It needs the "
            "columns scenario and time, and one for each uncertain element."
        )
    names = cells.text(label)
    cells.refuse(names == "", label, "needs the name of a scenario")
    rows_of = pd.Series(names).groupby(names, sort=False).indices
    if len(rows_of) > MAX_DRAWN:
        raise InputError(
            f"{cells.origin} has {len(rows_of):,} scenarios, above the limit of {MAX_DRAWN:,}. "
            "Keep fewer."
        )
    columns = [name for name in cells.names if name and name not in (label, time, weight)]
    positions = uncertain.positions(columns, cells.origin)
    numbers = np.column_stack([cells.numbers(name) for name in columns])
    for name, own, at in zip(columns, numbers.T, positions, strict=True):
        cells.refuse(~np.isfinite(own), name, "needs a finite number. Write 0 if that is meant")
        low, high = uncertain.floor[:, at].min(), uncertain.capacity[:, at].max()
        # A window does not know the limits of the other steps, whose rows are here too.
        outside = _is_outside(own, low, high) & (not case.is_window)
        cells.refuse(outside, name, _range_of(uncertain.elements[at], low, high))
    times = None if time is None else _times(cells, time, case.time.zone, rows_of)
    values = {}
    for name, rows in rows_of.items():
        frame = pd.DataFrame(numbers[rows], None if times is None else times[rows], columns)
        try:
            read = case.read_series(frame, key, dim="column")
        except InputError as error:
            problem = str(error).replace(what, f"scenario '{name}'")
            raise InputError(f"{cells.origin}: {problem}") from None
        _refuse_outside(uncertain, positions, read.values, f"{cells.origin}, scenario '{name}'")
        values[str(name)] = uncertain.varied(read.values[None], positions)[0]
    weights = None if weight is None else _weights(cells, weight, names)
    return ListedScenarios(cells.origin, values, weights)


def _refuse_outside(
    uncertain: UncertainInput, positions: np.ndarray, values: np.ndarray, origin: str
) -> None:
    """`values` are by step, for the elements at `positions`."""
    time, low, high = uncertain.case.time, uncertain.floor, uncertain.capacity
    if (outside := _is_outside(values, low[:, positions], high[:, positions])).any():
        step, column = np.argwhere(outside)[0]
        at = positions[column]
        problem = _range_of(uncertain.elements[at], low[step, at], high[step, at])
        raise InputError(
            f"{origin}, {time.label(time.index[step])}: {values[step, column]:g} {problem}."
        )


def _range_of(element: str, low: float, high: float) -> str:
    limits = [f"at least {low:g}"] * bool(np.isfinite(low))
    limits += [f"at most its capacity of {high:g}"] * bool(np.isfinite(high))
    return f"is out of range: '{element}' is {' and '.join(limits)}. Correct it"


def _is_outside(values: np.ndarray, low: Any, high: Any) -> np.ndarray:
    return (values < low) | (values > high + 1e-6)


def _times(cells: Cells, column: str, zone: str, rows_of: Mapping[Any, np.ndarray]) -> pd.Index:
    try:
        times = cells.times(column, zone=zone).to_numpy()
    except InputError:
        # Only the order of one scenario's rows can tell the two passes of a repeated hour apart.
        times = np.empty(len(cells), "datetime64[ns]")
        for rows in rows_of.values():
            own = cells.take(np.isin(np.arange(len(cells)), rows))
            times[rows] = own.times(column, zone=zone, ordered=True)
    cells.refuse(np.isnat(times), column, "needs a date and time")
    repeats = pd.DataFrame({"scenario": cells.text("scenario"), "time": times}).duplicated()
    cells.refuse(repeats, column, "comes twice in this scenario. Keep one row for each time")
    return pd.DatetimeIndex(times, name="time").tz_localize("UTC")


def _weights(cells: Cells, column: str, names: np.ndarray) -> dict[str, float]:
    """One probability for each scenario, written on any or all of its rows."""
    given = pd.Series(cells.numbers(column))
    first = given.groupby(names).transform("first")
    cells.refuse(first.isna(), column, "needs the probability of this scenario")
    cells.refuse((given <= 0) | np.isinf(given), column, "must be a finite number above 0")
    differs = (given - first).abs() > 1e-12
    cells.refuse(differs, column, "differs from an earlier row of this scenario. Give it one value")
    return {str(name): float(each) for name, each in first.groupby(names).first().items()}
