"""Changes at dotted keys that lead into a table, such as `plugins.thermal.units.coal.p_max_mw`.

A key may mean a part of the table's source: a file option, a position in a list of rows, or a
column of a mapping. Any other names a row and a column, and joins the source's `cells`, which the
reader applies. So no file is opened here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from pevframe.foundation.errors import suggest
from pevframe.inputs import DataFile, TableSource
from pevframe.study.changes import (
    assign_within,
    children_of,
    joined_with_cells,
    locate,
    plain,
    split_from_cells,
    value_at,
)
from pevframe.study.origins import Key, Origins
from pevframe.study.validation import alternatives, is_model

_TABLE_MARK = TableSource.__metadata__[0]
_BY_HEADER = ("columns", "where", "unit", "scale", "ignore", "header")
"""The file options that hold a mapping or a list."""


@dataclass(frozen=True)
class TableChange:
    """A new value inside the table at the key `table`."""

    table: Key
    inner: Key
    """The rest of the dotted key, split at every dot."""
    value: Any

    @property
    def key(self) -> Key:
        """The whole dotted key."""
        return self.table + self.inner

    def made_in(self, data: dict[str, Any], origins: Origins) -> dict[str, Any]:
        """A study's `data` with this change."""
        try:
            return assign_within(data, self.table, self._applied_to(value_at(data, self.table)))
        except LookupError as error:
            raise origins.error(self.key, str(error)) from None

    def _applied_to(self, source: Any) -> Any:
        base, cells = split_from_cells(source)
        inner = self.inner[1:] if self.inner[0] == "cells" and len(self.inner) > 2 else self.inner
        if inner == ("cells",) and (self.value is None or isinstance(self.value, Mapping)):
            return joined_with_cells(base, self.value or {})
        if _is_part_of(base, inner, self.value):
            cells = _without_cell_at(cells, base, inner)
            changed = assign_within(base, locate(base, ".".join(inner)), plain(self.value))
            return joined_with_cells(changed, cells)
        if base is None:
            raise LookupError(f"the study has no table {'.'.join(self.table)} to change.")
        if isinstance(self.value, Mapping):
            row, columns = ".".join(inner), dict(self.value)
        elif len(inner) > 1:
            row, columns = ".".join(inner[:-1]), {inner[-1]: self.value}
        else:
            raise LookupError(_not_a_cell(inner[0], base))
        # The row moves to the end, since a later change wins where two keys mean one cell.
        others = {name: each for name, each in cells.items() if name != row}
        return joined_with_cells(base, others | {row: {**cells.get(row, {}), **columns}})

    def doubt(self, source: Any) -> str | None:
        """A warning if the key's number is a position in a list, and another row's name."""
        rows, number = split_from_cells(source)[0], self.inner[0]
        if not isinstance(rows, list | tuple) or not number.isdecimal():
            return None
        names = [_name_of(row) for row in rows]
        if number not in names or int(number) >= len(names) or names[int(number)] == number:
            return None
        key = ".".join(self.table)
        return (
            f"{key}.{number} is the row at that position, '{names[int(number)]}', and not the row "
            f"named '{number}'. Write {key}.\"{number}\" for the name, or {key}.#{number} for the "
            "position."
        )


def table_changes(options: type[BaseModel], key: Key, dotted: str, value: Any) -> list[TableChange]:
    """What a change at `dotted` does inside a table, if it is in one. `key` is `dotted` located.

    `options` is the model of the plugin that the key names.
    """
    length = _length_to_table(options, key[2:])
    if length is None:
        return []
    table = key[: 2 + length]
    if len(key) > len(table):
        inner = dotted.removeprefix(".".join(table) + ".")
        return [TableChange(table, tuple(inner.split(".")), value)]
    if is_by_row(value):
        return [TableChange(table, (str(row),), columns) for row, columns in value.items()]
    return []


def is_by_row(value: Any) -> bool:
    """Whether a value is cells nested by row and column, as a variant may have them."""
    return (
        isinstance(value, Mapping)
        and all(isinstance(each, Mapping) for each in value.values())
        and not all(str(name).isdecimal() for name in value)
        and not value.keys() & DataFile.model_fields.keys()
    )


def is_whole(source: Any) -> bool:
    """False if a format may yet supply the table, or a part of it."""
    base = split_from_cells(source)[0]
    return _is_file(base) or not (base is None or isinstance(base, Mapping))


def _length_to_table(options: type[BaseModel], key: Key) -> int | None:
    """How many of the key's parts lead to an option that takes a table."""
    annotations: list[Any] = [options]
    for length, name in enumerate(key, start=1):
        inner: list[Any] = []
        for each in (each for annotation in annotations for each in alternatives(annotation)):
            fields = each.model_fields if is_model(each) else {}
            inner += [f.rebuild_annotation() for n, f in fields.items() if (f.alias or n) == name]
            inner += get_args(each)
        if any(map(_takes_table, inner)):
            return length
        annotations = inner
    return None


def _takes_table(annotation: Any) -> bool:
    annotation = getattr(annotation, "__value__", annotation)
    if hasattr(annotation, "__metadata__"):
        is_marked = any(mark is _TABLE_MARK for mark in annotation.__metadata__)
        return is_marked or _takes_table(annotation.__origin__)
    is_union = getattr(get_origin(annotation), "__name__", "") in ("Union", "UnionType")
    return is_union and any(map(_takes_table, get_args(annotation)))


def _is_file(source: Any) -> bool:
    return isinstance(source, str | PathLike) or (
        isinstance(source, Mapping) and isinstance(source.get("file"), str | PathLike)
    )


def _is_part_of(source: Any, inner: Key, value: Any) -> bool:
    """Whether a key means a part of the source as it is written, and not a cell by its names."""
    if source is None and len(inner) == 1 and isinstance(value, list):
        return True  # the first column of a mapping
    if source is None or _is_file(source):
        key = locate(source, ".".join(inner))
        if len(key) == 1:
            return key[0] in DataFile.model_fields
        is_listed = len(key) == 3 and key[0] == "where" and key[2].isdecimal()
        return is_listed or (len(key) == 2 and key[0] in _BY_HEADER)
    if isinstance(source, list | tuple):
        is_in_cell = len(inner) == 3 and inner[2].isdecimal()
        return inner[0].isdecimal() and (len(inner) <= 2 or is_in_cell)
    if isinstance(source, Mapping):
        is_column = len(inner) == 1 and not isinstance(value, Mapping)
        return is_column or (inner[0] in source and inner[-1].isdecimal())
    return False


def _without_cell_at(cells: dict[str, Any], rows: Any, inner: Key) -> dict[str, Any]:
    """A change by position replaces an earlier one of the same cell by name."""
    if not isinstance(rows, list | tuple) or len(inner) > 2 or inner[0] not in children_of(rows):
        return cells
    name = _name_of(rows[int(inner[0])])
    kept = {
        row: {c: x for c, x in columns.items() if row != name or inner[1:] not in ((), (c,))}
        for row, columns in cells.items()
    }
    return {row: columns for row, columns in kept.items() if columns}


def _name_of(row: Any) -> str:
    cells = children_of(row)
    return str(cells.get("name", cells.get("id", "")))


def _not_a_cell(name: str, source: Any) -> str:
    nearest = suggest(name, DataFile.model_fields) if _is_file(source) else ""
    return (
        f"unknown key. {nearest + ' ' if nearest.startswith('Did') else ''}To change a cell, "
        "follow the table's key with a row's name and a column, as in units.coal.p_max_mw."
    )
