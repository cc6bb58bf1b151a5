"""Validates options against their model, with one plain message for each mistake."""

import inspect
import re
import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from pevframe.foundation.errors import InputError, suggest
from pevframe.study.changes import children_of
from pevframe.study.origins import Key, Origins

Model = TypeVar("Model", bound=BaseModel)

MAX_MESSAGES = 10

_EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "list": "a list, such as [a, b]",
    "tuple": "a list, such as [a, b]",
    "dict": "a mapping, such as {key: value}",
    "model": "a mapping, such as {key: value}",
}
_MISSING = "this key is required."
_UNKNOWN = re.compile(r"unknown key '(.*?)'\.")


def validate(
    model: type[Model], data: Any, key: Key, origins: Origins, folder: Path, layouts: Any = None
) -> Model:
    """`data`, which stands at `key` in the study, as a `model`. Its files may have `layouts`."""
    context: dict[str, Any] = {"folder": folder, "layouts": layouts or {}}
    options, problems = _attempt(model, data, context)
    unchanged = {at: text for at, text in problems.items() if not origins.is_changed(key + at)}
    if unchanged != problems:
        # A changed path may start at the working directory. One in the file never does.
        options, problems = _attempt(model, data, {**context, "fallback_folder": Path.cwd()})
        problems |= unchanged
    if options is not None and not problems:
        return options
    messages = [origins.message(key + inner, text) for inner, text in problems.items()]
    if len(messages) > MAX_MESSAGES:
        messages[MAX_MESSAGES:] = [f"... and {len(messages) - MAX_MESSAGES} more."]
    raise InputError("\n".join(messages))


def unknown_key(name: str, valid: list[str]) -> str:
    """The message for a key that is not one of `valid`."""
    if name.isdecimal():
        return "unknown key. If this is the end of a number, write it with a point: 0.5, not 0,5."
    if ":" in name:
        return "unknown key. Put a space after the colon."
    if "." in name and name.partition(".")[0] in valid:
        return "unknown key. Dotted keys work in variants and --set; here, nest the keys."
    return f"unknown key. {suggest(name, valid)}"


def keys_at(model: type[BaseModel], key: Key) -> list[str] | None:
    """The keys that are valid inside `key`. `None` if no model describes that place."""
    return [*_fields_at(model, key)] or None


def alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, with unions and `Annotated` taken apart."""
    annotation = getattr(annotation, "__value__", annotation)
    if hasattr(annotation, "__metadata__"):
        return alternatives(annotation.__origin__)
    if getattr(get_origin(annotation), "__name__", "") in ("Union", "UnionType"):
        return [each for argument in get_args(annotation) for each in alternatives(argument)]
    return [annotation]


def is_model(annotation: Any) -> bool:
    """Whether an annotation is a pydantic model."""
    return (
        get_origin(annotation) is None
        and inspect.isclass(annotation)
        and issubclass(annotation, BaseModel)
    )


def _attempt(
    model: type[Model], data: Any, context: dict[str, Any]
) -> tuple[Model | None, dict[Key, str]]:
    try:
        options = model.model_validate(data, context=context)
    except ValidationError as error:
        return None, _problems(model, data, error)
    except InputError as error:
        return None, {(): str(error)}
    flags = _flags_as_numbers(data, options)
    return options, dict.fromkeys(flags, "must be a number, not true or false.")


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _fields_at(model: type[BaseModel], key: Key) -> dict[str, Any]:
    types: list[Any] = [model]
    for name in key:
        inner: list[Any] = []
        for each in types:
            if not is_model(each):
                inner += get_args(each)
            elif name in _fields(each):
                inner.append(_fields(each)[name].annotation)
        types = [each for annotation in inner for each in alternatives(annotation)]
    return {
        name: field for each in types if is_model(each) for name, field in _fields(each).items()
    }


def _problems(model: type[BaseModel], data: Any, error: ValidationError) -> dict[Key, str]:
    by_key: dict[Key, list[Any]] = {}
    for detail in error.errors(include_url=False)[: 20 * MAX_MESSAGES]:
        by_key.setdefault(_key_of(detail, data), []).append(detail)
    # A union fails once for each of its types. The one that got furthest is the one meant.
    parents = {key[:length] for key in by_key for length in range(len(key))}
    problems = {
        key: _explain(model, key, details) for key, details in by_key.items() if key not in parents
    }
    # A misspelt key is one mistake, although it also leaves the right key missing.
    return {
        key: text
        for key, text in problems.items()
        if not text.startswith(_MISSING)
        or not any(
            other[:-1] == key[:-1] and said.endswith(f"Did you mean '{key[-1]}'?")
            for other, said in problems.items()
        )
    }


def _key_of(detail: Mapping[str, Any], data: Any) -> Key:
    """pydantic's location, without the labels that it adds for the members of a union."""
    key: list[str] = []
    for position, part in enumerate(map(str, detail["loc"]), start=1):
        children = children_of(data)
        names_key = detail["type"] in ("missing", "extra_forbidden")
        if part in children or (names_key and position == len(detail["loc"])):
            key.append(part)
            data = children.get(part)
    # A validator of a whole mapping, such as a data file's, may name the key at fault itself.
    named = _UNKNOWN.search(detail["msg"])
    return (*key, named[1]) if named and named[1] in children_of(data) else tuple(key)


def _explain(model: type[BaseModel], key: Key, details: list[Any]) -> str:
    kinds = {detail["type"]: detail for detail in details}
    if "extra_forbidden" in kinds:
        return unknown_key(key[-1], keys_at(model, key[:-1]) or [])
    if "missing" in kinds:
        field = _fields_at(model, key[:-1]).get(key[-1])
        return " ".join([_MISSING, *((field and field.description) or "").split()])
    for kind in ("value_error", "assertion_error"):
        if kind in kinds:
            text = str(kinds[kind].get("ctx", {}).get("error", kinds[kind]["msg"]))
            return _sentence(
                text.replace(f"unknown key '{key[-1]}'", "unknown key") if key else text
            )
    value = details[0]["input"]
    for detail in details:
        if not detail["msg"].startswith("Input should be "):
            return _sentence(detail["msg"].replace(" after validation", ""))
    expected = " or ".join(dict.fromkeys(map(_expected, details)))
    text = f"must be {expected}, not {_shown(value)}."
    if isinstance(value, str) and "literal_error" in kinds:
        nearest = suggest(value, re.findall(r"'([^']*)'", kinds["literal_error"]["msg"]))
        text += f" {nearest}" if nearest.startswith("Did") else ""
    if isinstance(value, str) and "number" in expected and re.match(r"[-+$€£]?\s*\d", value):
        text += " Write digits and a decimal point only, with no unit, comma or % sign."
    return text


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def _expected(detail: Mapping[str, Any]) -> str:
    stated = detail["msg"].removeprefix("Input should be ")
    return _EXPECTED.get(detail["type"].partition("_")[0], stated)


def _shown(value: Any) -> str:
    if value is None:
        return "empty"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str | int | float | list | dict):
        return reprlib.repr(value)
    return f"a {type(value).__name__}"


def _flags_as_numbers(data: Any, options: Any) -> Iterator[Key]:
    """Where pydantic read true or false as 1 or 0: `voll: true` is not a price of 1."""
    if isinstance(data, bool) and type(options) in (int, float):
        yield ()
    elif isinstance(data, dict | list):
        validated = children_of(options)
        for name, item in children_of(data).items():
            if name in validated:
                yield from ((name, *key) for key in _flags_as_numbers(item, validated[name]))
