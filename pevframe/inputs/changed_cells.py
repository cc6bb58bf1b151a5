"""The cells that a study changes in a table: finding them, and telling the user of them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pevframe.foundation.errors import InputError, some_of, suggest
from pevframe.inputs.cell_lists import Lists
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column, as_names, spell
from pevframe.inputs.files import note
from pevframe.inputs.row import Row, rules_of

_MOST_NOTES = 10


class ChangedCells:
    """`changes`, which are by row and column as the user named them, placed among `cells`.

    The table is still read as it is written, and the new values are laid over the result. So they
    are in the declared units and the study's zone, and have no say in how other cells are read.
    """

    values: dict[str, dict[int, Any]]
    """By declared column, and by the position of the row."""

    def __init__(
        self,
        changes: Mapping[str, Mapping[str, Any]],
        cells: Cells,
        headers: Mapping[str, str],
        model: type[Row],
        what: str,
    ) -> None:
        self.values, self._what, self._lists = {}, what, Lists()
        self._naming = headers.get(model.key or "name")
        is_named = changes and self._naming is not None
        names = as_names(cells.column(self._naming or "").text).to_pylist() if is_named else []
        for row, columns in changes.items():
            position = _position(row, names, cells, f"{what}.{brief(row)}")
            for column, value in columns.items():
                self._add(position, column, value, model, f"{what}.{brief(row)}.{brief(column)}")

    def _add(self, position: int, column: str, value: Any, model: type[Row], key: str) -> None:
        declared = [rule.name for rule in rules_of(model)]
        if column not in declared:
            raise InputError(f"{key}: the table has no such column. {suggest(column, declared)}")
        self._lists.get(column, {}).pop(position, None)
        if isinstance(value, list) and column in model.varying:
            steps = [float(each) if each in ("inf", "-inf") else each for each in value]
            if not steps or not all(isinstance(each, Real) for each in steps):
                raise InputError(f"{key}: a list needs a number for each step.")
            self._lists.setdefault(column, {})[position] = steps
            value = model.varying[column](steps)
        elif isinstance(value, list | dict):
            raise InputError(f"{key}: give a single value.")
        self.values.setdefault(column, {})[position] = value

    def lists(self, earlier: Lists) -> Lists:
        """The cells that hold a value for each step, of which the table itself had `earlier`."""
        merged = dict(earlier)
        for column, values in self.values.items():
            kept = {at: each for at, each in earlier.get(column, {}).items() if at not in values}
            merged[column] = kept | self._lists.get(column, {})
        return {column: each for column, each in merged.items() if each}

    def widened(self, cells: Cells, headers: Mapping[str, str]) -> tuple[Cells, dict[str, str]]:
        """The cells and their headers, with an empty column for each changed one that they lack."""
        absent = [name for name in self.values if name not in headers]
        if absent:
            empty = [Column.of([""] * len(cells))] * len(absent)
            cells = replace(cells, names=[*cells.names, *absent], columns=[*cells.columns, *empty])
        return cells, {**headers, **{name: name for name in absent}}

    def alone(self, column: str, cells: Cells) -> Cells:
        """One column's new values as a table of their own, in the order of `values`."""
        positions = np.array(list(self.values[column]))
        names, columns = [column], [Column.of(list(self.values[column].values()))]
        origin, rows = f"{self._what} as changed", cells.rows[positions]
        if self._naming is None:
            return Cells(origin, names, rows, columns, cells.counted_in)
        names, columns = [*names, "row"], [*columns, cells.column(self._naming).take(positions)]
        return Cells(origin, names, rows, columns, cells.counted_in, key="row", labels=["row"])

    def written_into(self, cells: Cells, headers: Mapping[str, str], mark: str = "") -> Cells:
        """The cells with the new values as text, followed by `mark`, under these `headers`."""
        columns = list(cells.columns)
        for name in self.values.keys() & headers.keys():
            at = cells.names.index(headers[name])
            text = columns[at].text.to_pylist()
            for position, value in self.values[name].items():
                text[position] = spell(value) + mark
            columns[at] = Column.of(text)
        return replace(cells, columns=columns) if self.values else cells

    def tell(self, cells: Cells, headers: Mapping[str, str]) -> None:
        """Note what each change replaces, so that the user sees which row it has reached."""
        named = replace(cells, key=self._naming)
        changes = [(name, at) for name, values in self.values.items() for at in values]
        for name, at in changes[:_MOST_NOTES]:
            is_list = at in self._lists.get(name, {})
            new = "a list" if is_list else brief(spell(self.values[name][at])) or "its default"
            old, header = brief(cells.column(headers[name]).cell(at)), cells.heading(headers[name])
            was = f", in place of {old}" + f" under '{brief(header)}'" * (header != name)
            note(f"{named.where(at)}: the study sets {name} to {new}{was if old else ''}.")
        if len(changes) > _MOST_NOTES:
            note(f"{cells.origin}: the study sets {len(changes) - _MOST_NOTES:,} more cells.")


def _position(row: str, names: list[str], cells: Cells, key: str) -> int:
    """A row goes by its name, or by #N. A bare N is a position too, unless names are numbers."""
    is_quoted = len(row) > 2 and row[0] == row[-1] == '"' and row not in names
    name = spell(row[1:-1] if is_quoted else row).strip()
    found = [at for at, each in enumerate(names) if each == name]
    if len(found) == 1:
        return found[0]
    if found:
        positions = some_of([f"#{at}" for at in found[:10]], len(found))
        raise InputError(
            f"{key}: {len(found)} rows have this name. In its place, give the position of one: "
            f"{positions}."
        )
    may_count = name.startswith("#") or not any(each.isdecimal() for each in names)
    number = name.removeprefix("#")
    if may_count and not is_quoted and number.isdecimal() and len(number) < 10:
        if int(number) < len(cells):
            return int(number)
        raise InputError(f"{key}: the table has {len(cells):,} rows, which are counted from 0.")
    table = cells.origin if cells.file else "the table"
    if not any(names):
        raise InputError(f"{key}: {table} names no rows. Give the row's position, counted from 0.")
    raise InputError(
        f"{key}: {table} has no row of this name. {suggest(name, filter(None, names))}"
    )
