"""What the readers of unit-commitment instances in JSON have in common."""

import json
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from pevframe import InputError, TimeAxis, read_text

START = "2020-01-01 00:00"
"""The first step of an instance, which has no dates of its own."""
_DEEPEST = 32
_MOST_LISTED = 20


class JsonObject(BaseModel):
    """An object of the format. It keeps the keys that it does not know, for a warning."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True, extra="allow")


Layout = TypeVar("Layout", bound=JsonObject)


def top_level_keys(path: Path, among: Collection[str]) -> set[str]:
    """Which of these keys a .json or .json.gz file has at its top level."""
    if not (path.name.lower().endswith((".json", ".json.gz")) and path.is_file()):
        return set()
    text = read_text(path)
    if not any(f'"{key}"' in text for key in among):
        return set()
    content = _parse(text, path)[0]
    return set(among).intersection(content) if isinstance(content, dict) else set()


def read_json(path: Path) -> tuple[Any, str]:
    """The file's first JSON value, with every number as a float, and any text that follows it."""
    return _parse(read_text(path), path)


def _parse(text: str, path: Path) -> tuple[Any, str]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """A parser would keep the last of two equal keys, and so lose a unit in silence."""
        if len(content := dict(pairs)) < len(pairs):
            name = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key '{name}' is given twice. Rename or remove one.")
        return content

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats, parse_int=float)
    try:
        content, end = decoder.raw_decode(text, len(text) - len(text.lstrip()))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not JSON ({error.msg}). "
            "Correct it, or download the file again."
        ) from None
    except RecursionError:
        raise _too_deep(path) from None
    level = [content] if isinstance(content, dict | list) else []
    for _ in range(_DEEPEST):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level = [x for values in inside for x in values if type(x) in (dict, list)]
    if level:
        raise _too_deep(path)
    return content, text[end:].strip()


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested deeper than the limit of {_DEEPEST}. Check the file.")


def validated(
    layout: type[Layout],
    content: Any,
    path: Path,
    advice: str,
    context: Any = None,
    under: tuple[str, ...] = (),
) -> Layout:
    """`content` in the format's layout, or an error that names the first key at fault.

    `under` are the keys that lead to `content` in the file.
    """
    try:
        return layout.model_validate(content, context=context)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        key = ".".join(map(str, under + first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] in ("model_type", "dict_type"):
            problem = "must be an object, in braces"
        raise InputError(f"{path}{f', key {key}' if key else ''}: {problem}. {advice}") from None


def steps_to_read(path: Path, steps: int, minutes: int, time: TimeAxis | None) -> int:
    """All of an instance's steps, or as many as the study's own `time` has."""
    if time is None:
        return steps
    if time.step.total_seconds() != 60 * minutes or len(time) > steps:
        raise InputError(
            f"{path} has {steps} steps of {minutes} minutes. Give the study steps of that length, "
            "and no more of them, or leave `time` out."
        )
    return len(time)


def listed(names: Collection[str]) -> str:
    """The first few names, for a message."""
    more = len(names) - _MOST_LISTED
    return ", ".join(list(names)[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
