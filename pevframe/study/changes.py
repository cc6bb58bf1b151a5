"""Changing a study's data by dotted keys, and laying one set of data over another.

Nothing here alters its arguments. Results share the branches that did not change.
"""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import InputError
from pevframe.foundation.options import Options
from pevframe.inputs import DataFile
from pevframe.inputs.sources import ChangedTable
from pevframe.study.origins import Key
from pevframe.study.yaml_text import MAX_DEPTH, parse_yaml

SPANS = ("steps", "end", "days")
"""The ways to give a time axis its length. Setting one drops the others."""

_SWITCHES = {"on": True, "yes": True, "off": False, "no": False}


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split `dotted.key=value` into the key and the value, which is read as YAML."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: write it as dotted.key=value, such as solver.gap=0.01.")
    if value.startswith("#"):
        return key, value  # As a YAML comment it would silently remove the key.
    return key, parse_yaml(value, f"--set {key}")[0]


def plain(value: Any, depth: int = 0) -> Any:
    """A copy of the mappings and lists in `value`. Tables and other leaves are shared."""
    if depth > MAX_DEPTH:
        raise InputError(f"The study is nested more than {MAX_DEPTH} levels deep, the limit.")
    if isinstance(value, Mapping):
        return {name: plain(item, depth + 1) for name, item in value.items()}
    if isinstance(value, list):
        return [plain(item, depth + 1) for item in value]
    return value


def switch(value: Any) -> Any:
    """A plugin's entry in one spelling: `False` if it is off, else its options."""
    if isinstance(value, str):
        value = _SWITCHES.get(value.lower(), value)
    return {} if value is None or value is True else opened(value)


def locate(data: Any, dotted: str) -> Key:
    """The parts of a dotted key. A name with dots of its own is kept whole if `data` has it."""
    parts = dotted.split(".")
    key: list[str] = []
    while parts:
        children = children_of(data)
        lengths = range(1, len(parts) + 1)
        length = next((n for n in lengths if ".".join(parts[:n]) in children), 1)
        key.append(".".join(parts[:length]))
        data, parts = children.get(key[-1]), parts[length:]
    return tuple(key)


def children_of(data: Any) -> dict[str, Any]:
    """What a mapping or a list holds, by the names that a dotted key would use."""
    data = opened(data)
    if isinstance(data, Mapping):
        return {str(name): item for name, item in data.items()}
    if isinstance(data, list | tuple):
        return {str(index): item for index, item in enumerate(data)}
    return {}


def assign(data: dict[str, Any], key: Key, value: Any) -> dict[str, Any]:
    """A study's `data` with `value` at `key`. `None` removes the key.

    Raises `LookupError`, with a message for the user, if the key leads nowhere.
    """
    if key[0] == "plugins" and len(key) == 2 and value is not None:
        if value is True and isinstance(children_of(data.get("plugins")).get(key[1]), dict):
            return data
        value = switch(value)
    if key[0] == "time" and key[-1] in SPANS and value is not None:
        for span in SPANS:
            data = assign_within(data, ("time", span), None)
    return assign_within(data, key, plain(value))


def unfold(changes: Mapping[str, Any]) -> Iterator[tuple[Key, Any]]:
    """A variant's changes, each with the keys under which it is written.

    A variant may be nested like the study itself. It then sets the options that it names.
    """
    for name, value in changes.items():
        if "." in name or not isinstance(value, Mapping):
            yield (name,), value
            continue
        for inner, item in value.items():
            if name == "plugins" and isinstance(item, Mapping) and item:
                yield from (((name, inner, option), each) for option, each in item.items())
            elif name == "plugins" and item in (None, {}):
                yield (name, inner), True
            else:
                yield (name, inner), item


def overlay(under: Any, over: Any) -> Any:
    """The options `over`, with what they leave unsaid taken from `under`."""
    under = opened(under)
    if not (isinstance(under, Mapping) and isinstance(over, dict)):
        return over
    return {**under, **{name: _overlay_value(under.get(name), item) for name, item in over.items()}}


def split_from_cells(source: Any) -> tuple[Any, dict[str, Any]]:
    """A table's source without the cells that the study changes, and those by row and column."""
    source = opened(source)
    if not isinstance(source, Mapping) or not isinstance(source.get("cells"), Mapping):
        return source, {}
    rest = {name: each for name, each in source.items() if name != "cells"}
    cells = {str(row): columns for row, columns in source["cells"].items()}
    if not all(isinstance(columns, Mapping) for columns in cells.values()):
        return source, {}  # for validation to refuse
    return rest["rows"] if set(rest) == {"rows"} else rest or None, cells


def joined_with_cells(source: Any, cells: Mapping[Any, Any]) -> Any:
    """The inverse of `split_from_cells`."""
    source = opened(source)
    if not cells:
        return source
    if isinstance(source, str | PathLike):
        return {"file": source, "cells": dict(cells)}
    if source is None or (isinstance(source, Mapping) and "file" in source):
        return {**(source or {}), "cells": dict(cells)}
    return {"rows": source, "cells": dict(cells)}


def value_at(data: Any, key: Key) -> Any:
    """What `data` has at `key`, or None."""
    for name in key:
        data = children_of(data).get(name)
    return data


def _overlay_value(under: Any, over: Any) -> Any:
    if not isinstance(over, dict) or "file" in over:
        return over
    if isinstance(over.get("cells"), Mapping):
        own, cells = split_from_cells(over)
        if own is over or (own is None and under is None):
            return over
        return joined_with_cells(under if own is None else _overlay_value(under, own), cells)
    items = children_of(under)
    if isinstance(under, list | tuple) and over and set(over) <= set(items):
        return [
            _overlay_value(x, over[index]) if index in over else x for index, x in items.items()
        ]
    if "file" in items and not set(over) <= set(DataFile.model_fields):
        return over  # Inline data takes the place of a file.
    return overlay(under, over)


def assign_within(data: Any, key: Key, value: Any) -> Any:
    """As `assign`, for any part of a study."""
    if not key:
        return value
    data, name, removing = opened(data), key[0], value is None
    if isinstance(data, list | tuple):
        if not (name.isdecimal() and len(name) < 10 and int(name) <= len(data)):
            raise LookupError(
                f"'{name}' is not a position in this list of {len(data)}. Count from 0; "
                f"{len(data)} adds an item."
            )
        index = int(name)
        item = assign_within(data[index] if index < len(data) else None, key[1:], value)
        return [*data[:index], *([] if item is None else [item]), *data[index + 1 :]]
    if data is None or isinstance(data, bool):
        return data if removing else {name: assign_within(None, key[1:], value)}
    if isinstance(data, str | PathLike) and name in DataFile.model_fields:
        data = {"file": data}  # A bare path is short for this.
    if not isinstance(data, Mapping):
        held = repr(data) if isinstance(data, str | int | float) else f"a {type(data).__name__}"
        raise LookupError(f"'{name}' cannot be set inside {held}. Replace that value as a whole.")
    name = next((each for each in data if str(each) == name), name)
    if removing and (len(key) == 1 or name not in data):
        return {each: item for each, item in data.items() if each != name}
    return {**data, name: assign_within(data.get(name), key[1:], value)}


def opened(value: Any) -> Any:
    """Options or a time axis made in Python, as the mapping that would give them."""
    if isinstance(value, TimeAxis):
        return value.to_dict()
    if isinstance(value, pd.DatetimeIndex):
        return _time_section(value)
    if isinstance(value, ChangedTable):
        return {"rows": value.rows, "cells": value.cells}
    if isinstance(value, Options):
        fields = type(value).model_fields
        given = [name for name in fields if name in value.model_fields_set]
        return {fields[name].alias or name: getattr(value, name) for name in given}
    return value


def _time_section(starts: pd.DatetimeIndex) -> dict[str, Any]:
    steps = (starts[1:] - starts[:-1]).unique()
    if len(steps) != 1:
        raise InputError(
            "time: a DatetimeIndex needs two or more times, evenly spaced. "
            "Resample it, or give time as a mapping with start, step and steps."
        )
    zone = str(starts.tz or "UTC")
    return {"start": starts[0], "step": steps[0], "steps": len(starts), "zone": zone}
