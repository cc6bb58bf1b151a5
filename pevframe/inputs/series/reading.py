"""Laying a series' rows over the study's steps, in the unit that its option expects."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import InputError
from pevframe.inputs import limits, units
from pevframe.inputs.accounts import Account, series_account
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column, as_names, spell
from pevframe.inputs.conversion import (
    Conversion,
    as_it_stands,
    convert,
    likelier_unit,
    tell,
    warn_of_size,
)
from pevframe.inputs.dates import CLOCK
from pevframe.inputs.files import account, keep, once, read_for, warn
from pevframe.inputs.header import fold
from pevframe.inputs.loading import SEQUENCES
from pevframe.inputs.series.patterns import holds_weekdays
from pevframe.inputs.series.resample import average, first_hole
from pevframe.inputs.series.rows import Rows, Spans
from pevframe.inputs.series.time_parts import TIME_NAMES
from pevframe.inputs.series.timed_rows import timed_rows
from pevframe.inputs.series.value_columns import Wanted, numbers_of, refuse_several
from pevframe.inputs.sources import DataFile, as_source, is_verbatim
from pevframe.inputs.units import expected_unit, without_unit

_LEAST_PRICE = 1.0  # for each MWh. Half the rows below it suggest prices for each kWh.
_ROWS_OF_A_METER = 6
_OTHER_ORDER: dict[str | None, str] = {"dmy": "mdy", "mdy": "dmy"}


def read_series(
    source: Any,
    time: TimeAxis,
    *,
    what: str,
    minimum: float | None = None,
    maximum: float | None = None,
    unit: str | None = None,
    one_column: bool = False,
) -> pd.DataFrame:
    """Floats on the study's steps, one column an element ("value" for a number or a list).

    Finer data is averaged and coarser data is held. `what` is the study key, which names
    in-memory data in messages. Values are converted to `unit`, such as "MW", "per MWh" or
    "share"; by default to the one that `what` ends in. They may be infinite if `maximum` is.
    """
    wanted = Wanted(what, expected_unit(what, unit), one_column)
    return load_series(source, time, wanted, minimum=minimum, maximum=maximum)


def load_series(
    source: Any,
    time: TimeAxis,
    wanted: Wanted,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    scaled_by: Mapping[str, float] | float = 1.0,
) -> pd.DataFrame:
    """As `read_series`. `scaled_by` is what the plugin multiplies all by, or each of its labels."""
    with read_for(wanted.what):
        sets = _rows_of(source, time, wanted)
        cells, names = sets[0].cells, [name for rows in sets for name in rows.names]
        if wanted.one_column and len(names) != 1:
            if cells.options.spread:
                raise InputError(f"{wanted.what} takes one column. Use `where`, and not `spread`.")
            raise refuse_several(cells.origin, names, wanted.what, next(iter(names), ""))
        limits.check(cells.origin, len(time) * len(names), limits.CELLS, "values to fill")
        conversions = [_conversions(rows, wanted, scaled_by) for rows in sets]
        spans = [rows.spans(time) for rows in sets]
        parts = [
            _on_steps(rows, own, time, each, (minimum, maximum), wanted.free)
            for rows, own, each in zip(sets, spans, conversions, strict=True)
        ]
    values = parts[0][0] if len(parts) == 1 else np.hstack([each for each, _ in parts])
    names = _element_names(names, [each for own in conversions for each in own], wanted)
    names = as_names(pa.array(names, pa.large_string())).to_pylist()
    frame = pd.DataFrame(values, index=time.index, columns=pd.Index(names, dtype=object))
    if cells.file:
        _warn_of_low_prices(sets[0], wanted, conversions[0])

        def lines() -> Account:
            used = sum(count for _, count in parts)
            by_header = dict(zip(sets[0].headers, conversions[0], strict=True))
            times = [("times", sets[0].clock), ("covers", _extent(sets[0], spans[0], time))]
            return series_account(cells, times, by_header, wanted.unit, used, frame, time)

        account(cells.origin, wanted.what, lines)
    keep(wanted.what, source, frame)
    return frame


def span_of(source: Any, like: TimeAxis, wanted: Wanted) -> TimeAxis:
    """The steps that a series covers in full, on the grid of `like` extended both ways.

    Data without times has one value for each step, from the start of `like`.
    """
    source = _as_table(source, wanted.what)
    if not isinstance(source, DataFile) and not _has_times(source):
        columns = source.values() if isinstance(source, Mapping) else [source]
        lengths = [len(each) for each in columns if hasattr(each, "__len__")]
        return replace(like, steps=max([1, *lengths]))
    with read_for(wanted.what):
        sets = _rows_of(source, like, wanted)
    cells, spans = sets[0].cells, [rows.spans(like) for rows in sets]
    if sets[0].period is not None:
        raise InputError(f"{cells.origin} repeats, and {wanted.what} takes a history with dates.")
    origin, step = like.start.value, like.step.value
    first = -((origin - max(int(each.starts[0]) for each in spans)) // step)
    stop = (min(int(each.ends[-1]) for each in spans) - origin) // step
    if stop <= first:
        raise InputError(f"{cells.origin} covers no whole step of {like.hours:g} h. Extend it.")
    limits.check(cells.origin, stop - first, limits.ROWS, f"steps of {like.hours:g} h")
    return replace(like, start=pd.Timestamp(origin + first * step), steps=stop - first)


def _as_table(source: Any, what: str) -> Any:
    source = as_source(source, what, series=True)
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, Mapping) and source:
        keys = [spell(key) for key in source]
        has_clock = all(re.search(f"(?:^| )(?:{CLOCK})$", key) and ":" in key for key in keys)
        if has_clock and (keys[0][0].isdigit() or holds_weekdays(Column.of(keys))):
            return {"time": keys, "value": list(source.values())}
    return source


def _rows_of(source: Any, time: TimeAxis, wanted: Wanted) -> list[Rows]:
    source = _as_table(source, wanted.what)
    if isinstance(source, DataFile):
        key = ("series", source.identity, time.zone, wanted)
        return once(key, lambda: timed_rows(source, time.zone, wanted))
    if _has_times(source):
        return timed_rows(source, time.zone, wanted)
    return [_one_row_a_step(source, time, wanted.what)]


def _has_times(data: Any) -> bool:
    if isinstance(data, pd.DataFrame):
        if data.index.dtype.kind not in "iu" or any(each.kind == "M" for each in data.dtypes):
            return True
        if is_verbatim(data) and all(each.kind == "f" for each in data.dtypes):
            return False
    elif not isinstance(data, Mapping):
        data = data[0] if isinstance(data, list) and data and isinstance(data[0], Mapping) else ()
    return any(fold(spell(name)) in (*TIME_NAMES, "settlementdate") for name in data)


def _one_row_a_step(data: Any, time: TimeAxis, what: str) -> Rows:
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        data = {key: [row.get(key) for row in data] for key in {k: 0 for r in data for k in r}}
    named = list(data.items()) if isinstance(data, Mapping | pd.DataFrame) else [("value", data)]
    limits.check_shape(what, len(time), len(named))
    columns = []
    for name, values in named:
        cells: Any = values if isinstance(values, SEQUENCES) else [values]
        if getattr(cells, "ndim", 1) != 1 or (
            isinstance(cells, list | tuple) and any(isinstance(c, dict | list) for c in cells)
        ):
            raise InputError(f"{what}: give '{name}' a number, or a list with one number a step.")
        if isinstance(getattr(values, "index", None), pd.DatetimeIndex):
            cells = load_series(values, time, Wanted(f"{what}.{name}")).to_numpy()[:, 0]
        elif cells is not values:
            cells = np.full(len(time), values) if type(values) is float else cells * len(time)
        if len(cells) != len(time):
            raise InputError(
                f"{what}: '{name}' has {len(cells)} values and the study has {len(time)} steps. "
                "Give one value for each step, one number for all, or a series with times."
            )
        columns.append(Column.of(cells))
    names = [spell(name).strip() for name, _ in named]
    table = Cells(what, names, 1 + np.arange(len(time)), columns, "step")
    table = replace(table, is_verbatim=is_verbatim(data))
    steps = np.arange(len(time)), time.index.asi8
    return Rows(table, names, names, numbers_of(table, names), *steps, length=time.step.value)


def _conversions(
    rows: Rows, wanted: Wanted, scaled_by: Mapping[str, float] | float
) -> list[Conversion]:
    """For each header. A column that is for none of the option's labels needs no unit."""
    cells, conversions = rows.cells, []
    if cells.is_verbatim:
        return [Conversion()] * len(rows.headers)
    if cells.options.spread and wanted.unit:  # then each element's rows may name their own unit
        first = rows.order[:1]
        cells = replace(
            cells,
            rows=cells.rows[first],
            columns=[column.take(first) for column in cells.columns],
            options=cells.options.model_copy(update={"spread": None}),
        )
    is_by_label = wanted.labels is not None and rows.names != ["value"]
    labels = wanted.folded_labels
    for header, name in zip(rows.headers, rows.names, strict=True):
        spellings = units.spellings_of(name) if is_by_label else ()
        label = next((labels[x.casefold()] for x in spellings if x.casefold() in labels), None)
        if is_by_label and label is None:
            conversions.append(Conversion())
            continue
        factor = scaled_by
        if isinstance(factor, Mapping):
            factor = factor[label] if label else next(iter(factor.values()), 1.0)
        is_name = header.casefold() in labels
        conversion = convert(
            cells, header, wanted.unit, is_series=True, scaled_by=factor, is_declared=is_name
        )
        if wanted.unit is None and is_by_label and not is_name and factor == 1:
            conversion = as_it_stands(cells, header, conversion)
        conversions.append(conversion)
    tell(cells, dict(zip(rows.headers, conversions, strict=True)))
    return conversions


def _element_names(names: list[str], conversions: list[Conversion], wanted: Wanted) -> list[str]:
    """A name drops a unit that its values no longer have, unless the option asks for that name."""
    asked = wanted.folded_labels
    plain = [
        without_unit(name) if each.changes_unit and name.casefold() not in asked else name
        for name, each in zip(names, conversions, strict=True)
    ]
    return plain if len(set(plain)) == len(plain) else names


def _on_steps(
    rows: Rows,
    spans: Spans,
    time: TimeAxis,
    conversions: list[Conversion],
    bounds: tuple[float | None, float | None],
    free: float | None,
) -> tuple[np.ndarray, int]:
    """The values by step and element, and how many rows they come from."""
    end, (minimum, maximum) = time.end.value, bounds
    _check_cover(rows, spans, time)
    first = np.searchsorted(spans.starts, time.start.value, side="right") - 1
    used = slice(first, np.searchsorted(spans.starts, end))
    starts, order = spans.starts[used], spans.rows[used]
    values = rows.values[order]
    is_free = None if free is None else values == free
    for at, each in enumerate(conversions):
        if each.is_per_row:
            _warn_of_meter_readings(rows, at, each)
            values[:, at] /= spans.hours[used]
        if each.factor != 1:
            values[:, at] = each.applied_to(values[:, at])
    if is_free is not None:
        values[is_free] = free
    endless = values == -np.inf if maximum == np.inf else np.isinf(values)
    checks = [
        (np.isnan(values), "gives no value for {}. Fill it in; write 0 if that is meant"),
        (endless, "for {} must be a finite number"),
    ]
    if minimum is not None:
        checks.append((values < minimum, f"for {{}} must be at least {minimum:g}"))
    if maximum is not None:
        checks.append((values > maximum, f"for {{}} must be at most {maximum:g}"))
    edges = np.append(time.index.asi8, end)
    if is_free is not None:
        share = average(starts, is_free.astype(float), edges)
        is_mixed = ((share > 0) & (share < 1))[
            (np.searchsorted(edges, starts, "right") - 1).clip(0)
        ]
        problem = f"for {{}} shares a step with {free:g}, which means free. Give one value a step"
        checks.append((is_mixed & ~is_free, problem))
        checks.append((is_mixed, problem))
    for bad, message in checks:
        if bad.any():
            column = int(bad.any(axis=0).argmax())
            flagged = np.zeros(len(rows.cells), dtype=bool)
            flagged[order[bad[:, column]]] = True
            moment = time.label(starts[order == flagged.argmax()][0])
            rows.cells.refuse(flagged, rows.headers[column], message.format(moment))
    if not np.array_equal(starts, time.index.asi8):
        values = average(starts, values, edges)
    return values, len(np.unique(order)) if rows.period else len(order)


def _check_cover(rows: Rows, spans: Spans, time: TimeAxis) -> None:
    cells, starts, ends = rows.cells, spans.starts, spans.ends
    if cells.options.hold:
        ends = np.append(ends[:-1], max(time.end.value, ends[-1]))
    hole = first_hole(starts, ends, time.start.value, time.end.value)
    if hole is None:
        return
    of = f" of '{brief(rows.names[0])}'" if cells.options.spread else ""
    if starts[0] <= hole < starts[-1]:
        before = spans.rows[np.searchsorted(starts, hole, side="right") - 1]
        is_uneven = (ends[:-1] < starts[1:]).mean() > 0.25
        hold = ", or set `hold: true` beside `file` if each value holds until the next row"
        raise InputError(
            f"{cells.where(before)}: after this there is no row{of} for {time.label(hole)} "
            f"({time.zone}). Add the missing rows{hold if cells.file else ''}.",
            # Holding a value over a row that is missing from a regular series would make data up.
            remedy={"hold": True} if is_uneven and rows.ends is None else None,
        )
    other_order = _OTHER_ORDER.get(cells.options.date_order)
    raise InputError(
        f"{cells.origin} has no value{of} for {time.label(hole)}. It covers "
        f"{time.label(starts[0])} to {time.label(ends[-1])}, and the study runs from "
        f"{time.label(time.start)} to {time.label(time.end)} ({time.zone}). "
        "Extend the series, or change the study's `time`.",
        remedy={"date_order": other_order} if other_order else None,
    )


def _extent(rows: Rows, spans: Spans, time: TimeAxis) -> str:
    if rows.period is not None:
        first, last = (rows.period.label(int(each)) for each in rows.stamps[[0, -1]])
        return f"first at {first}, last at {last}"
    return f"{time.label(spans.starts[0])} to {time.label(spans.ends[-1])} ({time.zone})"


def _warn_of_low_prices(rows: Rows, wanted: Wanted, conversions: list[Conversion]) -> None:
    if wanted.unit is None or wanted.unit.kind != units.ENERGY_PRICE or len(conversions) > 1:
        return
    only = conversions[0]
    if not (only.is_stated or only.unit) and (
        likelier := likelier_unit(rows.values[:, 0], wanted.unit, _LEAST_PRICE, np.inf)
    ):
        warn_of_size(rows.cells, rows.headers[0], wanted.unit, likelier, is_series=True)


def _warn_of_meter_readings(rows: Rows, at: int, conversion: Conversion) -> None:
    steps = np.diff(rows.values[rows.order, at])
    is_rising = len(steps) >= _ROWS_OF_A_METER and (steps >= 0).all() and (steps > 0).mean() > 0.5
    if is_rising and not conversion.is_stated:
        warn(
            f"{rows.cells.origin}: the values under '{brief(rows.headers[at])}' only ever rise, as "
            "a meter's readings do. Each is read as the energy of its own interval. Give the "
            f"differences, or set `unit: {conversion.unit}` beside `file` if that is right."
        )
