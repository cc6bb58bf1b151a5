"""For `pevframe check`: trying the file options that errors suggest, until a study reads."""

import json
import re
from dataclasses import dataclass
from os import PathLike
from typing import Any

from pevframe.foundation.errors import InputError
from pevframe.job import Job
from pevframe.study import Study
from pevframe.study.changes import children_of, locate, value_at
from pevframe.study.yaml_text import parse_yaml

_MOST_TRIES = 10


@dataclass(frozen=True)
class Remedies:
    """The sources as they were last tried, by study key, and the error that remained, if any."""

    sources: dict[str, dict[str, Any]]
    error: InputError | None


def try_remedies(study: Study, error: InputError) -> Remedies:
    """Apply each error's remedy in turn. Nothing is written, and the study stays as it is."""
    sources: dict[str, dict[str, Any]] = {}
    for _ in range(_MOST_TRIES):
        key = error.option or ""
        source = _source_at(study, key) if error.remedy else None
        if source is None or (mended := _with(source, error.remedy)) == source:
            break
        changed = study.changed({key: mended})
        try:
            Job(changed).case  # noqa: B018 (reading the data is the trial)
        except InputError as following:
            # A setting is overturned only for one with which all is well.
            if any(isinstance(source.get(name), str) for name in error.remedy):
                break
            study, error, sources[key] = changed, following, mended
        else:
            return Remedies(sources | {key: mended}, None)
    return Remedies(sources, error)


def study_lines(study: Study, sources: dict[str, dict[str, Any]]) -> list[str]:
    """The sources as lines of a study file, under their keys."""
    lines: list[str] = []
    above: tuple[str, ...] = ()
    for dotted, source in sorted(sources.items()):
        key = locate(study.raw.data, dotted)
        for depth, name in enumerate(key):
            if key[: depth + 1] != above[: depth + 1]:
                lines.append(f"{'  ' * depth}{_yaml(name)}:")
        lines += [f"{'  ' * len(key)}{name}: {_yaml(value)}" for name, value in source.items()]
        above = key
    return lines


def _source_at(study: Study, dotted: str) -> dict[str, Any] | None:
    """The file and its options that the study itself gives at a key."""
    value = value_at(study.raw.data, locate(study.raw.data, dotted))
    if isinstance(value, str | PathLike):
        return {"file": str(value)}
    options = children_of(value)
    return options | {"file": str(options["file"])} if "file" in options else None


def _with(source: dict[str, Any], remedy: dict[str, Any]) -> dict[str, Any]:
    mended = dict(source)
    for name, value in remedy.items():
        given = source.get(name)
        if isinstance(given, dict) and isinstance(value, dict):
            value = given | value
        elif name == "ignore" and isinstance(given, list):
            value = list(dict.fromkeys([*given, *value]))
        mended[name] = value
    return mended


def _yaml(value: Any) -> str:
    """A value on one line. Text is quoted unless it reads back as it is."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    is_plain = isinstance(value, str) and re.fullmatch(r"\w[\w ()/.+-]*(?<! )", value)
    if is_plain and parse_yaml(value, "")[0] == value:
        return str(value)
    return json.dumps(value, ensure_ascii=False)
