"""The option types through which a study names its data.

A validated source is a `DataFile` or the in-memory data itself, so validating it again
changes nothing.
"""

import hashlib
import json
import math
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    field_validator,
)

from pevframe.foundation.errors import InputError, suggest
from pevframe.foundation.options import Options
from pevframe.inputs import limits
from pevframe.inputs.files import located, moved
from pevframe.inputs.options import FOR_SERIES, ContentOptions, Layout

_NUMBER = r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*"
"""A number in quotes, which any option that takes a number accepts."""
_INLINE_CELLS = 2000  # larger in-memory data is summarised by a hash
_VERBATIM = "pevframe.verbatim"


def _locate(value: Any, context: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("give the path of a file")
    text = os.fspath(value)
    if "://" in text:
        raise ValueError(f"'{text}' is a URL. Download the file and give its path")
    context = context if isinstance(context, Mapping) else {}
    if copy := moved(context.get("folder"), text):
        return copy
    folders = [context.get("folder") or Path.cwd(), context.get("fallback_folder")]
    tried = [
        Path(folder, os.path.expanduser(spelling)).absolute()
        for folder in filter(None, folders)
        for spelling in (text, text.replace("\\", "/"), unicodedata.normalize("NFD", text))
    ]
    for path in tried:
        if os.path.exists(path):
            return located(context.get("folder"), text, path)
    try:
        beside = os.listdir(tried[0].parent)[:1000]
    except (OSError, ValueError):
        beside = []
    hint = suggest(tried[0].name, beside)
    raise ValueError(f"there is no file {tried[0]}. {hint if 'Did you' in hint else ''}".strip())


FilePath = Annotated[
    Path,
    PlainValidator(lambda value, info: _locate(value, info.context)),
    PlainSerializer(lambda value: _to_json(value), when_used="json"),
    WithJsonSchema({"type": "string", "format": "path", "title": "path"}),
]
"""The type of an option that names a file or folder, relative to the study."""


class DataFile(ContentOptions):
    """A data file, and how to read it where the file itself leaves doubt."""

    file: FilePath
    """Path of a CSV, Excel, Parquet or JSON file, relative to the study file."""
    sheet: str | None = None
    """Name of the workbook's sheet, if several hold data."""
    encoding: str | None = None
    """Text encoding, such as cp1252."""
    separator: str | None = None
    """The character between cells, or `tab` or `space`."""
    header: list[str] | None = Field(None, min_length=1)
    """Names for the columns of a file that has no header."""
    footer: int = Field(0, ge=0, le=limits.ROWS_ABOVE_HEADER)
    """How many rows at the end are not data, not counting empty ones."""
    cells: dict[str, dict[str, Any]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Values in place of a table's own, as `row's name: {column: value}`, in our columns' units."""

    _layouts: Mapping[str, Layout] = PrivateAttr(default_factory=dict)

    def model_post_init(self, context: Any, /) -> None:
        self._layouts = context.get("layouts", {}) if isinstance(context, Mapping) else {}

    @property
    def layouts(self) -> Mapping[str, Layout]:
        """The layouts that the study describes, by name."""
        return self._layouts

    @property
    def identity(self) -> str:
        """The same for two sources that read alike."""
        return repr((self, self._layouts))

    @field_validator("cells", mode="before")
    @classmethod
    def _are_plain(cls, cells: Any) -> Any:
        return _plain_cells(cells)

    @field_validator("encoding")
    @classmethod
    def _is_text_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not an encoding. Try utf-8 or cp1252") from None
        return name

    @field_validator("separator")
    @classmethod
    def _is_one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
        if len(text) != 1 or text in '"\r\n\0' or text.isalnum():
            raise ValueError("give one punctuation character, or `tab` or `space`")
        return text


@dataclass(frozen=True, eq=False)
class ChangedTable:
    """A table in memory, with `cells` as a `DataFile` has them."""

    rows: Any
    cells: dict[str, dict[str, Any]]


def mark_verbatim(supplied: Any, given: Any) -> None:
    """Mark the DataFrames that a format has written, so that their headers and cells stay names.

    One that the user has `given` to the format, and that it only passes on, is read as usual.
    """
    passed_on = {id(frame) for frame in _frames_in(given)}
    for frame in _frames_in(supplied):
        if id(frame) not in passed_on:
            frame.attrs[_VERBATIM] = True


def _frames_in(options: Any) -> list[pd.DataFrame]:
    if isinstance(options, dict | Options):
        return [frame for each in dict(options).values() for frame in _frames_in(each)]
    return [options] if isinstance(options, pd.DataFrame) else []


def is_verbatim(source: Any) -> bool:
    """Whether `mark_verbatim` has marked a source."""
    return isinstance(source, pd.DataFrame) and _VERBATIM in source.attrs


def without_cells(source: Any) -> tuple[Any, dict[str, dict[str, Any]]]:
    """A validated source as it is without its changed cells, and those."""
    if isinstance(source, ChangedTable):
        return source.rows, source.cells
    if isinstance(source, DataFile) and source.cells:
        return source.model_copy(update={"cells": {}}), source.cells
    return source, {}


def _plain_cells(cells: Any) -> dict[str, dict[str, Any]]:
    """As JSON data, so that the results record just what is applied."""
    if not isinstance(cells, Mapping) or not all(isinstance(x, Mapping) for x in cells.values()):
        raise ValueError("give `cells` by row and column, as in {coal: {p_max_mw: 80}}")
    return {str(row): _plain(columns) for row, columns in cells.items()}


def _source(value: Any, context: Any, *, series: bool) -> Any:
    if isinstance(value, Mapping) and not series and set(value) == {"rows", "cells"}:
        rows, earlier = without_cells(_source(value["rows"], context, series=False))
        if isinstance(rows, DataFile) or earlier:
            raise ValueError("`rows` holds a table's rows. Give a file as `file`, beside `cells`")
        value = ChangedTable(rows, _plain_cells(value["cells"]))
    if isinstance(value, ChangedTable) and not series:
        return value
    if isinstance(value, str | os.PathLike):
        try:
            value = {"file": _locate(value, context)}
        except ValueError:
            if not (series and re.fullmatch(_NUMBER, str(value))):
                raise
            value = float(str(value))
    if isinstance(value, Mapping) and isinstance(value.get("file"), str | os.PathLike):
        for key in value:
            if key not in DataFile.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(key, DataFile.model_fields)}")
        value = DataFile.model_validate(dict(value), context=context)
    if isinstance(value, DataFile):
        if series and value.cells:
            raise ValueError("`cells` is for a table, and this is a series")
        for key in () if series else FOR_SERIES:
            if getattr(value, key):
                raise ValueError(f"`{key}` is for a series, and this is a table")
        for key in () if series else ("unit", "scale"):
            if isinstance(given := getattr(value, key), str | float):
                raise ValueError(f"name the column in a table, as in `{key}: {{COLUMN: {given}}}`")
        return value
    if isinstance(value, pd.DataFrame) or (series and isinstance(value, pd.Series)):
        return value.copy(deep=False)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple) and all(isinstance(row, Mapping) for row in value):
        return list(value)
    if not series:
        raise ValueError("give a file, a list of rows, a mapping of columns or a DataFrame")
    if hasattr(value, "to_pandas") and getattr(value, "ndim", 0) in (1, 2):
        return value.to_pandas()
    if isinstance(value, np.ndarray) and value.ndim <= 1:
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return list(value)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number:
        if not abs(value) <= 1e300:
            raise ValueError("give a finite number")
        return float(value)
    raise ValueError("give a file, a number, a list with one value a step, or a mapping of those")


def as_source(value: Any, what: str, *, series: bool) -> Any:
    """Validate a source that may not have come through an options model."""
    try:
        return _source(value, None, series=series)
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except ValueError as error:
        problem = str(error)
    raise InputError(f"{what}: {problem.replace('Value error, ', '')}")


def _plain(value: Any, depth: int = 0) -> Any:
    if isinstance(value, Options):
        return value.model_dump(mode="json")
    if isinstance(value, pd.Series):
        value = value.to_frame("value" if value.name is None else value.name)
    if isinstance(value, pd.DataFrame):
        columns = {str(name): column.tolist() for name, column in value.items()}
        if isinstance(value.index, pd.DatetimeIndex) or value.index.name:
            columns = {str(value.index.name or "time"): value.index.tolist(), **columns}
        value = columns
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(str).tolist() if value.dtype.kind == "M" else value.tolist()
    if isinstance(value, Mapping | list | tuple | range | pd.Index):
        if depth > 3:
            return "..."
        if isinstance(value, Mapping):
            return {str(key): _plain(each, depth + 1) for key, each in value.items()}
        return [_plain(each, depth + 1) for each in value]
    if value is None or value is pd.NaT or value is pd.NA or value != value:
        return None
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return value.isoformat() if isinstance(value, date) else str(value)


def _to_json(value: Any) -> Any:
    if isinstance(value, ChangedTable):
        return {"rows": _to_json(value.rows), "cells": value.cells}
    if isinstance(value, DataFile):
        options = value.model_dump(mode="json", exclude_defaults=True)
        return {"file": options["file"], **options} if len(options) > 1 else options["file"]
    if isinstance(value, pd.DataFrame | pd.Series) and value.size > _INLINE_CELLS:
        frame = pd.DataFrame(value)
        try:
            hashed = pd.util.hash_pandas_object(frame)
        except TypeError:
            hashed = pd.util.hash_pandas_object(frame.astype(str))
        content = hashed.to_numpy().tobytes() + repr(list(frame.columns)).encode()
        return _digest(f"{len(frame)} rows of {frame.shape[1]} columns", content)
    plain = _plain(value)
    text = json.dumps(plain)
    if text.count(",") > 2 * _INLINE_CELLS:
        return _digest(f"{len(plain)} entries", text.encode())
    return plain


def _digest(description: str, content: bytes) -> dict[str, str]:
    return {"in_memory": description, "sha256": hashlib.sha256(content).hexdigest()}


_TABLE_FORMS = [
    {"type": "string", "format": "path"},
    DataFile.model_json_schema(),
    {"type": "array", "items": {"type": "object"}},
    {"type": "object", "additionalProperties": {"type": ["array", "number"]}},
]
_SERIES_FORMS = [*_TABLE_FORMS, {"type": "number"}, {"type": "array", "items": {"type": "number"}}]

_CHANGED_FORM = {
    "type": "object",
    "required": ["cells"],
    "properties": {"cells": {"type": "object"}},
}

TableSource = Annotated[
    Any,
    PlainValidator(lambda value, info: _source(value, info.context, series=False)),
    PlainSerializer(_to_json, when_used="json"),
    WithJsonSchema({"title": "table", "anyOf": [*_TABLE_FORMS, _CHANGED_FORM]}),
]
"""The type of an option that takes a table: a file, inline rows or a DataFrame."""
SeriesSource = Annotated[
    Any,
    PlainValidator(lambda value, info: _source(value, info.context, series=True)),
    PlainSerializer(_to_json, when_used="json"),
    WithJsonSchema({"title": "series", "anyOf": _SERIES_FORMS}),
]
"""The type of an option that takes a series: a file, inline values or pandas data."""
