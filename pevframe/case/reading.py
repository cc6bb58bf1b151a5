"""How a case reads its plugins' tables and series, and matches columns with elements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.axes.time import TimeAxis
from pevframe.case.limits import check_element_steps
from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs import Row, Table, limits, read_table
from pevframe.inputs.row import Rule, rules_of
from pevframe.inputs.series import Wanted, load_series, span_of
from pevframe.inputs.table import unused_columns
from pevframe.inputs.units import expected_unit, spellings_of
from pevframe.plugin.acting import acting, owned

_FREE = -1.0


class CaseReading(ABC):
    """The reading methods of `Case`."""

    time: TimeAxis
    horizon: TimeAxis
    _series_read: dict[Hashable, tuple[Any, pd.DataFrame]] | None
    """The sources and values of the series that the job's windows have read, if this is one."""
    _is_one_model: bool
    """Whether one model is sure to hold all the steps, since no driver makes windows."""

    @abstractmethod
    def warn(self, text: str) -> None: ...

    def read_table(
        self, source: Any, row: type[Row], key: str, *, keep_bad_times: bool = False
    ) -> Table:
        """Read and validate a table that `row` declares."""
        what, zone = f"plugins.{owned(key)}", self.time.zone
        table = read_table(source, row, zone=zone, what=what, keep_bad_times=keep_bad_times)
        if table.key == "name":  # elements, which have values in every step; not trips or curves
            self._check_size(len(table), f"rows in {what}")
        if table.ignored:
            self.warn(unused_columns(table.origin, table.ignored, source))
        return table

    def read_series(
        self,
        source: Any,
        key: str,
        *,
        dim: str,
        labels: Iterable[str] | None = None,
        minimum: float | None = None,
        maximum: float | None = None,
        unit: str | None = None,
        default: float | None = None,
        scaled_by: Any = 1.0,
        free: float | None = None,
    ) -> xr.DataArray:
        """Read a series as (time, `dim`), with one label for each of its columns.

        With `labels`, columns are matched to them by name, and a number or a list serves all. A
        label without a column gets the `default`, if there is one. `unit` is as in `read_series`.
        `scaled_by` is an option's factor that the plugin will apply, or one for each label: a study
        that converts the unit by it is not converted twice. `free` is a value that stands for "not
        fixed": it is never converted, and a step that mixes it with others is refused.
        """
        names = None if labels is None else tuple(labels)
        wanted = Wanted(f"plugins.{owned(key)}", expected_unit(key, unit), labels=names, free=free)
        if names is not None and np.ndim(scaled_by):
            scaled_by = dict(zip(names, np.asarray(scaled_by).tolist(), strict=True))
        frame = self._window(source, wanted, minimum, maximum, scaled_by)
        if names is not None:
            self._check_size(len(names), f"elements for {wanted.what}")
            origin = str(getattr(source, "file", wanted.what))
            frame, spare = _by_label(frame, list(names), dim, origin, default)
            if spare:
                self.warn(unused_columns(origin, spare, source))
        index = pd.Index(list(frame.columns if names is None else names), dtype=object, name=dim)
        return xr.DataArray(frame.to_numpy(copy=True), coords=[self.time.index, index])

    def read_varying(
        self,
        table: Table,
        column: str,
        *,
        dim: str,
        series: Any = None,
        key: str | None = None,
        default: xr.DataArray | None = None,
        labels: Iterable[str] | None = None,
    ) -> xr.DataArray:
        """A column of a table of elements, along `dim`, or as (time, `dim`) if any of it varies.

        An element takes its column of `series`, which is the option `key` (by default named like
        the column), or else the list in its cell. The rest keep the table's value, or `default`.
        The column's unit and bounds hold for every value. `labels` names the rows of a table that
        has no key. In a column whose default is -1, that is `free` as in `read_series`.
        """
        labels = table.frame[str(table.key)] if labels is None else labels
        names = pd.Index(list(labels), dtype=object, name=dim)
        steady = table.frame[column] if default is None else default.sel({dim: names})
        values = xr.DataArray(np.array(steady, dtype=float), [names])
        listed = {names[row]: each for row, each in table.lists.get(column, {}).items()}
        rule = next(each for each in rules_of(table.declaration) if each.name == column)
        in_cells = table.origin.removeprefix(f"plugins.{acting()}.") + f".{column}"
        if listed:
            values = self._read_within(listed, in_cells, names, rule).fillna(values)
        if series is None:
            return values
        given = self._read_within(series, key or column, names, rule)
        for row in table.changed.get(column, ()):
            if given.isel({dim: row}).notnull().all():
                self.warn(
                    f"{table.origin}: the study changes {column} of '{names[row]}', but the series "
                    f"plugins.{owned(key or column)} stands in for it in every step. Change that."
                )
        return given.fillna(values)

    def _read_within(self, source: Any, key: str, names: pd.Index, rule: Rule) -> xr.DataArray:
        """A series by element that keeps to a column's rule. NaN where an element has none."""
        bounds = {words: bound for _, words, bound in rule.bounds}
        unlimited = math.inf if rule.may_be_infinite or rule.default == math.inf else None
        values = self.read_series(
            source,
            key,
            dim=str(names.name),
            labels=names,
            minimum=bounds.get("at least", bounds.get("above")),
            maximum=bounds.get("at most", bounds.get("below", unlimited)),
            unit=rule.unit.text if rule.unit else "",
            default=math.nan,
            free=_FREE if rule.default == _FREE else None,
        )
        for fails, words, bound in rule.bounds:
            self.refuse_steps(fails(values, bound), key, f"must be {words} {bound:g}")
        return values

    def refuse_steps(self, bad: xr.DataArray, key: str, message: str) -> None:
        """Raise an InputError at the first step and element of the option `key` that is `bad`.

        `message` follows the element and the time, as in "is above p_max_mw. Lower it".
        """
        if bad.any():
            cell = bad.isel(bad.argmax(...))
            names = [f"'{cell[dim].item()}'" for dim in bad.dims if dim != "time"]
            if "time" in bad.dims:
                names.append(f"at {self.time.label(cell['time'].values)}")
            raise InputError(f"plugins.{owned(key)}: {' '.join(names)} {message}.")

    def read_profile(
        self,
        source: Any,
        key: str,
        *,
        minimum: float | None = None,
        maximum: float | None = None,
        unit: str | None = None,
        scaled_by: float = 1.0,
    ) -> xr.DataArray:
        """Read a series that has one column, as (time)."""
        wanted = Wanted(f"plugins.{owned(key)}", expected_unit(key, unit), one_column=True)
        frame = self._window(source, wanted, minimum, maximum, scaled_by)
        return xr.DataArray(frame.to_numpy(copy=True)[:, 0], coords=[self.time.index])

    def read_history(
        self,
        source: Any,
        key: str,
        *,
        step_h: float | None = None,
        minimum: float | None = None,
        unit: str | None = None,
    ) -> pd.DataFrame:
        """Read all of a series, whatever its dates, in steps of `step_h` or else the study's."""
        wanted = Wanted(f"plugins.{owned(key)}", expected_unit(key, unit))
        step = self.time.step if step_h is None else pd.Timedelta(hours=step_h).round("s")
        time = span_of(source, TimeAxis(self.time.start, step, 1, self.time.zone), wanted)
        return load_series(source, time, wanted, minimum=minimum)

    def _check_size(self, count: int, kind: str) -> None:
        """Before a plugin makes arrays with a value for each of `count` elements in each step."""
        steps = len(self.time)
        if count * steps > limits.CELLS:
            raise InputError(
                f"The study is too large: {count:,} {kind} have {count * steps:,} values in "
                f"{steps:,} steps, and the limit is {limits.CELLS:,}. Use fewer of them, or fewer "
                "steps (time.steps, time.days or time.end), or longer ones (time.step)."
            )
        if self._is_one_model:
            check_element_steps({kind: count}, steps)

    def _window(
        self, source: Any, wanted: Wanted, least: float | None, most: float | None, scaled_by: Any
    ) -> pd.DataFrame:
        """A series is read for the whole horizon, of which this model takes its own steps."""
        kept = {} if self._series_read is None else self._series_read
        key = wanted, least, most, str(scaled_by)
        if key not in kept or kept[key][0] is not source:
            frame = load_series(
                source, self.horizon, wanted, minimum=least, maximum=most, scaled_by=scaled_by
            )
            kept[key] = source, frame
        frame = kept[key][1]
        first = (self.time.start - self.horizon.start) // self.time.step
        return frame.iloc[first : first + len(self.time)]


def _by_label(
    frame: pd.DataFrame, labels: list[str], dim: str, origin: str, default: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """A column for each label, and the columns that are left over. A number or a list serves all.

    A header may differ from its label in letter case, and may add a unit. With a `default`, a
    label needs no column, and so a column that is left over is taken for a misspelt one.
    """
    given = [str(column) for column in frame.columns]
    if given == ["value"]:
        return frame.iloc[:, [0] * len(labels)], []
    # Where a label needs no column, one that is another label's very name is not meant for it.
    exact, claimed = set(given), set() if default is None else set(labels)
    unclaimed = [name for name in given if name not in claimed]
    known = {each.casefold(): name for name in unclaimed for each in spellings_of(name)[1:]}
    known |= {name.casefold(): name for name in unclaimed}
    columns = [label if label in exact else known.get(label.casefold()) for label in labels]
    spare = sorted(exact.difference(columns))
    if default is None and None in columns:
        label = labels[columns.index(None)]
        raise InputError(f"{origin} has no column '{label}'. {suggest(label, given)}")
    if default is not None and spare:
        raise InputError(
            f"{origin}: the column '{spare[0]}' names no {dim} of its own. "
            f"{suggest(spare[0], labels)}"
        )
    return frame.reindex(columns=columns, fill_value=default), spare
