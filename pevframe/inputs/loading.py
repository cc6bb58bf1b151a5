"""From any source to `Cells`."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pevframe.foundation.errors import InputError
from pevframe.inputs import limits
from pevframe.inputs.cells import Cells, brief
from pevframe.inputs.column import Column, spell
from pevframe.inputs.conversion import in_unit
from pevframe.inputs.delimited import read_delimited
from pevframe.inputs.files import met_changes, once, read_content, read_for, shown, text_of
from pevframe.inputs.header import fold
from pevframe.inputs.html_table import is_html, table_as_text
from pevframe.inputs.json_records import read_records
from pevframe.inputs.options import Layout
from pevframe.inputs.shaping import shaped, tidied
from pevframe.inputs.sources import DataFile, as_source, is_verbatim, without_cells
from pevframe.inputs.units import parse_unit
from pevframe.inputs.workbook import read_workbook

SEQUENCES = (list, tuple, range, np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    b"%PDF": "is a PDF document. Save the table as CSV",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the data with `git lfs pull`",
}
_JSON = re.compile(r'\s*(\[\s*\{|\{\s*"[^"\n]*"\s*:)')


def read_cells(
    source: Any, *, expect: Iterable[str] = (), what: str = "the table", unit: str | None = None
) -> Cells:
    """The cells of a table source, under its header, without empty rows and columns.

    `expect` lists names that the header may have, which helps to find it below a title.
    `what` names in-memory data in messages. With a `unit`, or "" for none, each column that has
    a unit or a `scale` of its own is converted.
    """
    if not isinstance(source, DataFile):
        source = as_source(source, what, series=False)
    source, changes = without_cells(source)
    if changes:
        met_changes(what, applied=False)
    cells = load_cells(source, expect, what, {})
    return cells if unit is None else in_unit(cells, parse_unit(unit))


def load_cells(
    source: Any, expect: Iterable[str], what: str, layouts: Mapping[str, Layout]
) -> Cells:
    """As `read_cells`. The table may have one of `layouts`, if it has none of the study's."""
    if not isinstance(source, DataFile):
        source = as_source(source, what, series=False)
    if not isinstance(source, DataFile):
        return shaped(tidied(_from_memory(source, what)), layouts)
    layouts = {**source.layouts, **{k: v for k, v in layouts.items() if k not in source.layouts}}
    named = [*expect, *source.columns.values(), *source.where, source.column, source.spread]
    named += [name for each in source.layouts.values() for name in each.recognised_by]
    names = frozenset(fold(name) for name in named if name) - {""}
    saved_as = source.model_dump_json(exclude=set(Layout.model_fields))
    with read_for(what):
        cells = once(("written", saved_as, names), lambda: tidied(_from_file(source, names)))
        key = ("cells", source.identity, names, tuple(layouts))
        return once(key, lambda: shaped(replace(cells, file=source, options=source), layouts))


def _from_file(file: DataFile, expect: Collection[str]) -> Cells:
    origin, content = shown(file.file), read_content(file.file)
    for mark, problem in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"{origin} {problem}.")
    if content.startswith(_WORKBOOK_MARKS):
        return read_workbook(content, origin, file, expect)
    if file.sheet is not None:
        raise InputError(f"{origin} is not a workbook, so it has no sheets. Remove `sheet`.")
    is_parquet = content.startswith(b"PAR1") and b"\0" in content
    text = "" if is_parquet else text_of(content, origin, file.encoding)
    if is_html(text):
        text, file = table_as_text(text, origin), file.model_copy(update={"separator": "\t"})
    is_named_json = file.file.name.lower().endswith((".json", ".json.gz"))
    if not (is_parquet or is_named_json or _JSON.match(text[:1000])):
        return read_delimited(text, origin, file, expect)
    if file.header or file.footer:
        raise InputError(f"{origin} is not CSV or a workbook. Remove `header` and `footer`.")
    if is_parquet:
        return cells_of_frame(_read_parquet(content, origin), origin)
    records, title = read_records(text, origin)
    return replace(_from_memory(records, origin), title=title)


def _read_parquet(content: bytes, origin: str) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        facts = file.metadata
        limits.check_shape(origin, facts.num_rows, facts.num_columns)
        unpacked = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        limits.check(origin, unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
        limits.check(origin, _text_bytes(content, file), limits.UNPACKED_BYTES, "bytes of text")
        return file.read(use_threads=False).to_pandas()
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{origin} cannot be read as Parquet: {brief(str(error))}") from None


def _text_bytes(content: bytes, file: Any) -> int:
    """The size of a Parquet file's text once each row has its own copy of a repeated value."""
    if any(pa.types.is_nested(field.type) for field in file.schema_arrow):
        raise ValueError("a column holds lists or records")
    names = [each.path for each in file.schema if each.physical_type == "BYTE_ARRAY"]
    coded = type(file)(pa.BufferReader(content), read_dictionary=names)
    return sum(
        pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
        for column in coded.read(names, use_threads=False).columns
        for chunk in column.chunks
        if pa.types.is_dictionary(chunk.type)
    )


def cells_of_frame(frame: pd.DataFrame, origin: str) -> Cells:
    """A DataFrame's cells as they stand. An index that is more than a count is a column."""
    limits.check_shape(origin, *frame.shape)
    if frame.columns.nlevels > 1:
        raise InputError(f"{origin} has several levels of column names. Keep one.")
    named = [(spell(name).strip(), values) for name, values in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is None and index.dtype.kind not in "iu":
            named.insert(0, ("", index))
        elif index.name is not None and index.name not in frame.columns:
            named.insert(0, (spell(index.name), index))
    columns = [Column.of(values) for _, values in named]
    names, rows = [name for name, _ in named], 1 + np.arange(len(frame))
    return Cells(origin, names, rows, columns, is_verbatim=is_verbatim(frame))


def _from_memory(data: Any, what: str) -> Cells:
    if isinstance(data, pd.DataFrame):
        return cells_of_frame(data, what)
    if not isinstance(data, Mapping):
        keys = dict.fromkeys(key for row in data for key in row)
        limits.check_shape(what, len(data), len(keys))
        data = {key: [row.get(key) for row in data] for key in keys}
    lengths = {key: len(values) for key, values in data.items() if isinstance(values, SEQUENCES)}
    count = max(lengths.values(), default=min(len(data), 1))
    limits.check_shape(what, count, len(data))
    columns = []
    for key, values in data.items():
        if lengths.get(key, count) != count:
            raise InputError(
                f"{what}: '{key}' has {lengths[key]} values and another column has {count}. "
                "Give each column one value for each row."
            )
        values = values if key in lengths else [values] * count
        if getattr(values, "ndim", 1) > 1 or (
            isinstance(values, list | tuple)
            and any(isinstance(cell, dict | list | tuple) for cell in values)
        ):
            raise InputError(
                f"{what}: '{key}' has a list or mapping in a cell. Give single values."
            )
        columns.append(Column.of(values))
    return Cells(what, [spell(key).strip() for key in data], 1 + np.arange(count), columns)
