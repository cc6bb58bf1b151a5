"""Reading a table against its declaration."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from pevframe.foundation.errors import some_of
from pevframe.inputs import units
from pevframe.inputs.accounts import table_account
from pevframe.inputs.cell_lists import Lists, lift_lists
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.changed_cells import ChangedCells
from pevframe.inputs.column import CellError, as_names, choose, truths
from pevframe.inputs.column_units import check_names
from pevframe.inputs.conversion import (
    Conversion,
    convert,
    likelier_unit,
    tell,
    warn_of_size,
)
from pevframe.inputs.files import account, keep, met_changes, once, read_for
from pevframe.inputs.header import fold
from pevframe.inputs.loading import read_cells
from pevframe.inputs.matching import check_headers, match_headers
from pevframe.inputs.numbers import parse_durations
from pevframe.inputs.row import Row, Rule, rules_of
from pevframe.inputs.sources import DataFile, as_source, without_cells
from pevframe.inputs.zones import zone_in

_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt"}
_NEEDS_VALUE = "needs a value. Fill it in, or remove the row"


@dataclass(frozen=True, eq=False)
class Table:
    """A validated table."""

    frame: pd.DataFrame
    """Every declared column, with defaults filled in and times in naive UTC."""
    given: set[str]
    """The declared columns that the source had."""
    ignored: list[str]
    """The source's other columns."""
    key: str | None
    """The column that names each row."""
    bad_times: pd.DataFrame
    """With `keep_bad_times`: by row, the `column` and `problem` of a time that cannot be."""
    _what: str = field(repr=False)
    _cells: Cells = field(repr=False)
    _headers: dict[str, str] = field(repr=False)
    declaration: type[Row] = field(default=Row, repr=False)
    """The `Row` that it was validated against."""
    lists: Lists = field(default_factory=dict, repr=False)
    """By column and by the row's position, the cells that held a value for each step."""
    changed: Mapping[str, Mapping[int, Any]] = field(default_factory=dict, repr=False)
    """By column and by the row's position, the values that the study put in place of its own."""

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.frame)

    @property
    def origin(self) -> str:
        """The file, or the name of in-memory data, for messages."""
        return self._cells.origin

    def refuse(
        self, bad: Any, column: str | None, message: str, remedy: Mapping[str, Any] | None = None
    ) -> None:
        """Raise an InputError if any row is `bad`, naming the file, row, element and value.

        `message` follows the value, as in "is above p_max_mw. Lower it". `remedy` holds file
        options that would most likely mend it, for `pevframe check` to try.
        """
        with read_for(self._what):
            self._cells.refuse(bad, column and self._headers.get(column, column), message, remedy)

    def to_xarray(self, dim: str) -> xr.Dataset:
        """One variable a column along `dim`, labelled by the key column or else by position."""
        columns = {name: values.to_numpy(copy=True) for name, values in self.frame.items()}
        labels = columns.pop(self.key) if self.key else np.arange(len(self))
        if dim in columns:
            raise ValueError(f"the dimension '{dim}' has the name of a column that is not the key")
        # Through an Index of objects, because xarray would otherwise infer pandas' string type.
        index = pd.Index(labels, dtype=labels.dtype, name=dim)
        dataset = xr.Dataset({name: (dim, each) for name, each in columns.items()}, {dim: index})
        for name, each in columns.items():  # xarray has turned any None among text into NaN
            dataset.variables[name].values[:] = each
        return dataset


def read_table(
    source: Any,
    model: type[Row],
    *,
    zone: str = "UTC",
    what: str | None = None,
    keep_bad_times: bool = False,
) -> Table:
    """Read and validate a table. Times without an offset are local to `zone`.

    `what` is the study key, which names in-memory data in messages. With `keep_bad_times`, a time
    that cannot be is left empty and listed in `Table.bad_times`, unless most of its column is so.
    """
    name = what or f"the {model.__name__} table"
    changed = as_source(source, name, series=False)
    written, changes = without_cells(changed)
    if changes:
        met_changes(name, applied=True)

    def read(cells: Any, lists: Lists) -> Table:
        return _Reader(cells, changes, model, zone, name, keep_bad_times).table(lists)

    if isinstance(changed, DataFile):
        with read_for(name):
            key = ("table", changed.identity, model, zone, keep_bad_times)
            table = once(key, lambda: read(written, {}))
        frame, given = table.frame.copy(deep=False), set(table.given)
        table = replace(table, frame=frame, given=given, _what=name)
    else:
        table = read(*lift_lists(written, model, name))
    keep(name, source, table)
    return table


def unused_columns(origin: str, columns: Sequence[str], source: Any) -> str:
    """The warning for columns of `source` that nothing reads."""
    names = some_of([f"'{brief(str(name))}'" for name in columns[:10]], len(columns))
    is_file = isinstance(source, DataFile | str | PathLike)
    way_out = ", or list it under `ignore` beside `file`" if is_file else ""
    return (
        f"{origin}: the {'column' if len(columns) == 1 else 'columns'} {names} took no part in the "
        f"study. Correct a name that is misspelt. Remove what is not needed{way_out}."
    )


class _Reader:
    """Reads one table, and remembers the units and clocks that it met."""

    def __init__(
        self,
        source: Any,
        changes: Mapping[str, Mapping[str, Any]],
        model: type[Row],
        zone: str,
        what: str,
        keep_bad_times: bool,
    ) -> None:
        self.model, self.zone, self.what, self.keep_bad_times = model, zone, what, keep_bad_times
        self.rules = rules = rules_of(model)
        cells = read_cells(source, expect=[x for rule in rules for x in rule.headers], what=what)
        self.key = model.key if model.key in model.model_fields else None
        headers = match_headers(cells, rules, self.key)
        self.ignored = [name for name in cells.names if name and name not in headers.values()]
        if cells.names:
            check_headers(cells, rules, headers, self.ignored)
        self.changes = ChangedCells(changes, cells, headers, model, what)
        cells, headers = self.changes.widened(_by_declared_names(cells, headers), headers)
        self.changes.tell(cells, headers)
        words = {x.name: headers[x.name] for x in rules if x.kind is str and x.name in headers}
        cells = replace(cells, labels=list(words.values()), key=headers.get(self.key or ""))
        self.cells, self.headers = self.changes.written_into(cells, words), headers
        self.quoted = self.changes.written_into(cells, headers, " (changed)")
        """The cells as a message quotes them."""
        self.conversions: dict[str, tuple[Conversion, units.Unit | None]] = {}
        self.clocks: dict[str, str] = {}
        self.bad_times: dict[int, tuple[str, str]] = {}

    def table(self, lists: Lists) -> Table:
        cells, headers, key = self.cells, self.headers, self.key
        check_names(cells)
        _refuse_totals(cells)
        columns = {rule.name: self._values(rule) for rule in self.rules}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(cells)), copy=False)
        if key in headers:
            _check_unique(self.quoted, frame[key], headers[key])
        tell(cells, {headers[name]: each for name, (each, _) in self.conversions.items()})
        if cells.file:
            facts = cells, frame, headers, self.conversions, self.clocks, self.zone
            account(cells.origin, self.what, lambda: table_account(*facts))
        bad = pd.DataFrame(self.bad_times.values(), list(self.bad_times), ["column", "problem"])
        sources = self.what, self.quoted, headers, self.model, self.changes.lists(lists)
        return Table(frame, set(headers), self.ignored, key, bad, *sources, self.changes.values)

    def _values(self, rule: Rule) -> Any:
        cells, header = self.cells, self.headers.get(rule.name)
        if rule.kind is str:
            return pd.array(_strings(cells, header, rule), dtype="str")
        if header is None:
            values = np.full(
                len(cells), np.datetime64("NaT", "ns") if rule.kind is datetime else np.nan
            )
        else:
            values = self._with_changes(self._parsed(header, rule), rule)
            if rule.kind in (int, float):
                _check_numbers(self.quoted, header, rule, values)
        blank = pd.isna(values)
        if rule.default is not None:
            values[blank] = rule.default
        elif rule.required and not rule.nullable:
            blank[list(self.bad_times)] &= rule.kind is not datetime
            self.quoted.refuse(blank, header, _NEEDS_VALUE)
        keeps_gaps = rule.nullable or (rule.default is None and not rule.required)
        return values.astype(rule.kind) if rule.kind in (int, bool) and not keeps_gaps else values

    def _parsed(self, header: str, rule: Rule) -> np.ndarray:
        if rule.kind is datetime:
            return self._times(header, rule)
        if rule.kind is bool:
            with self.cells.blaming(header):
                return truths(self.cells.column(header))
        return self._numbers(header, rule)

    def _with_changes(self, values: np.ndarray, rule: Rule) -> np.ndarray:
        """The study's values are parsed apart, since a file's units and clocks are not theirs."""
        positions = list(self.changes.values.get(rule.name, ()))
        if not positions:
            return values
        apart = copy.copy(self)
        apart.cells, apart.headers = self.changes.alone(rule.name, self.cells), {}
        apart.conversions, apart.clocks, apart.keep_bad_times = {}, {}, False
        values = values.copy()
        values[positions] = apart._parsed(rule.name, rule)  # noqa: SLF001 (a reader too)
        for row in positions:
            if self.bad_times.get(row, ("", ""))[0] == rule.name:
                del self.bad_times[row]
        return values

    def _times(self, header: str, rule: Rule) -> np.ndarray:
        clock, zones = (self.headers.get(f"{rule.name}_{part}") for part in ("clock", "zone"))
        column = self.cells.time_column(header, self._home(header), clock=clock, zones=zones)
        bad, filled = np.zeros(len(self.cells), dtype=bool), (~column.cells.empty).sum()
        with self.cells.blaming(header, column.cells):
            while True:
                try:
                    times, self.clocks[rule.name] = column.utc(ordered=rule.name == self.key)
                    return times.copy()
                except CellError as error:
                    bad |= error.bad
                    if not (self.keep_bad_times and error.is_impossible) or 2 * bad.sum() > filled:
                        raise
                    for row in np.flatnonzero(error.bad).tolist():
                        self.bad_times.setdefault(row, (rule.name, str(error)))
                    column = replace(column, cells=column.cells.emptied(error.bad))

    def _home(self, header: str) -> str:
        """For a column that names no zone: the one in another time's header, or the study's."""
        times = [self.headers.get(rule.name) for rule in self.rules if rule.kind is datetime]
        named = [zone_in(self.cells.heading(name), self.zone) for name in times if name]
        zones = {each.zone for each in named if each and each.zone}
        heading = self.cells.heading(header)
        is_open = not zone_in(heading, self.zone) and not re.search("(?i)lo[ck]al", heading)
        return zones.pop() if is_open and len(zones) == 1 else self.zone

    def _numbers(self, header: str, rule: Rule) -> np.ndarray:
        cells, unit = self.cells, rule.unit
        hours = parse_durations(cells.column(header)) if unit and unit.kind == units.TIME else None
        if hours is not None and re.search(r"(?i)[(\[]mm:ss", cells.heading(header)):
            hours = hours / 60
        values = cells.numbers(header) if hours is None else hours / (unit.size if unit else 1)
        # A header that the declaration lists means the declared unit, whatever else it looks like.
        is_declared = fold(cells.heading(header)) in map(fold, rule.headers) and "%" not in header
        conversion = Conversion()
        if hours is None:
            conversion = convert(cells, header, unit, is_series=False, is_declared=is_declared)
        self.conversions[rule.name] = conversion, unit
        if conversion.factor != 1:
            values = conversion.applied_to(values)
        usual = self.model.plausible.get(rule.name)
        is_open = cells.file and not (conversion.is_stated or conversion.unit)
        if usual and unit and is_open and (likelier := likelier_unit(values, unit, *usual)):
            warn_of_size(cells, header, unit, likelier, is_series=False)
        return values


def _by_declared_names(cells: Cells, headers: Mapping[str, str]) -> Cells:
    """The cells, with `unit` and `scale` under the file's headers where they name our columns."""
    moved = {
        option: {headers.get(name, name): value for name, value in given.items()}
        for option in ("unit", "scale")
        if isinstance(given := getattr(cells.options, option), Mapping)
    }
    return replace(cells, options=cells.options.model_copy(update=moved)) if moved else cells


def _refuse_totals(cells: Cells) -> None:
    """A spreadsheet's last row of sums would pass for one more element, as large as all others."""
    if len(cells) > 2 and cells.file and fold(cells.columns[0].cell(len(cells) - 1)) in _TOTALS:
        is_last = np.arange(len(cells)) == len(cells) - 1
        cells.refuse(is_last, None, "looks like a row of totals. Remove it, or rename the element")


def _check_unique(cells: Cells, names: pd.Series, header: str) -> None:
    if not names.is_unique:
        repeats = names.duplicated().to_numpy()
        first = cells.rows[(names == names.iloc[repeats.argmax()]).to_numpy().argmax()]
        cells.refuse(repeats, header, f"is already in {cells.counted_in} {first}. Make it unique")


def _check_numbers(cells: Cells, header: str, rule: Rule, values: np.ndarray) -> None:
    endless = np.isinf(values)
    if endless.any() and not rule.may_be_infinite:
        allowed = np.nan if rule.default is None else rule.default
        cells.refuse(endless & (values != allowed), header, "must be a finite number")
    if rule.kind is int:
        broken = (np.floor(values) < values) | (np.abs(values) > 2**53)
        cells.refuse(broken, header, "must be a whole number of at most 15 digits")
    if rule.choices:
        other = ~np.isin(values, rule.choices) & ~np.isnan(values)
        cells.refuse(other, header, f"must be one of {', '.join(map(str, rule.choices))}")
    for fails, words, bound in rule.bounds:
        cells.refuse(fails(values, bound), header, f"must be {words} {bound:g}")


def _strings(cells: Cells, header: str | None, rule: Rule) -> pa.Array:
    default = pa.scalar(rule.default or "", pa.large_string())
    if header is None:
        return pa.repeat(default, len(cells))
    text, blank = as_names(cells.column(header).text), cells.column(header).empty
    if rule.choices:
        positions = {choice.casefold(): at for at, choice in enumerate(rule.choices)}
        positions |= {choice: at for at, choice in enumerate(rule.choices)}
        with cells.blaming(header):
            problem = f"must be one of {', '.join(rule.choices)}"
            chosen = choose(cells.column(header), positions, problem)
        blank = np.isnan(chosen)
        text = pa.array(rule.choices, pa.large_string()).take(np.nan_to_num(chosen).astype(int))
    if rule.required and not rule.nullable:
        cells.refuse(blank, header, _NEEDS_VALUE)
    return pc.if_else(pa.array(blank), default, text) if blank.any() else text
