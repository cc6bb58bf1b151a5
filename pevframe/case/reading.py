"""How a case reads its plugins' tables and series, and matches columns with elements."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs import Row, Table, limits, read_table
from pevframe.inputs.series import Wanted, load_series, span_of
from pevframe.inputs.table import unused_columns
from pevframe.inputs.units import expected_unit, spellings_of
from pevframe.plugin.acting import owned


class CaseReading(ABC):
    """The reading methods of `Case`."""

    time: TimeAxis
    horizon: TimeAxis

    @abstractmethod
    def warn(self, text: str) -> None: ...

    def read_table(
        self, source: Any, row: type[Row], key: str, *, keep_bad_times: bool = False
    ) -> Table:
        """Read and validate a table that `row` declares."""
        what, zone = f"plugins.{owned(key)}", self.time.zone
        table = read_table(source, row, zone=zone, what=what, keep_bad_times=keep_bad_times)
        if table.key == "name":  # elements, which have values in every step; not trips or curves
            values = len(table) * len(self.time)
            limits.check(table.origin, values, limits.CELLS, "values (rows times steps)")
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
    ) -> xr.DataArray:
        """Read a series as (time, `dim`), with one label for each of its columns.

        With `labels`, columns are matched to them by name, and a number or a list serves all. A
        label without a column gets the `default`, if there is one. `unit` is as in `read_series`.
        `scaled_by` is an option's factor that the plugin will apply, or one for each label: a study
        that converts the unit by it is not converted twice.
        """
        names = None if labels is None else tuple(labels)
        wanted = Wanted(f"plugins.{owned(key)}", expected_unit(key, unit), labels=names)
        if names is not None and np.ndim(scaled_by):
            scaled_by = dict(zip(names, np.asarray(scaled_by).tolist(), strict=True))
        frame = self._window(source, wanted, minimum, maximum, scaled_by)
        if names is not None:
            limits.check(wanted.what, len(frame) * len(names), limits.CELLS, "values to fill")
            origin = str(getattr(source, "file", wanted.what))
            frame, spare = _by_label(frame, list(names), dim, origin, default)
            if spare:
                self.warn(unused_columns(origin, spare, source))
        index = pd.Index(list(frame.columns if names is None else names), dtype=object, name=dim)
        return xr.DataArray(frame.to_numpy(copy=True), coords=[self.time.index, index])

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

    def _window(
        self, source: Any, wanted: Wanted, least: float | None, most: float | None, scaled_by: Any
    ) -> pd.DataFrame:
        """A series is read for the whole horizon, of which this model takes its own steps."""
        frame = load_series(
            source, self.horizon, wanted, minimum=least, maximum=most, scaled_by=scaled_by
        )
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
    known = {each.casefold(): name for name in given for each in spellings_of(name)[1:]}
    known |= {name.casefold(): name for name in given}
    exact = set(given)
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
