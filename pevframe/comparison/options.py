"""What two runs were given that differs: options, cells, the content of files, and versions."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pevframe.results import Results

NOT_SET = "(not set)"
AS_IN_TABLE = "(as in the table)"

_NO_EFFECT = ("name", "description")


@dataclass(frozen=True)
class _File:
    """Two files are the same if their content is, wherever they lie."""

    sha256: str
    path: str = field(compare=False)


class _Given:
    """One run's record, flat, by dotted key."""

    def __init__(self, results: Results) -> None:
        record = results.provenance
        self.hashes: Mapping[str, str] = record.get("inputs") or {}
        self.values: dict[str, Any] = {}
        self.cells: set[str] = set()
        options = {k: v for k, v in (record.get("options") or {}).items() if k not in _NO_EFFECT}
        self.plugins = set(options.get("plugins", ()))
        for key, value in options.items():
            self._add(key, value)
        for section in ("versions", "additions"):
            self._add(section, record.get(section))

    def _add(self, key: str, value: Any) -> None:
        if isinstance(value, Mapping) and "in_memory" in value:
            self.values[key] = _File(value["sha256"], f"{value['in_memory']} in memory")
        elif isinstance(value, Mapping):
            self._add_mapping(key, value)
        elif isinstance(value, list) and value and all(isinstance(x, Mapping) for x in value):
            names = _row_names([row.get("name", row.get("id")) for row in value])
            for name, row in zip(names, value, strict=True):
                self._add_row(f"{key}.{name}", row)
        elif isinstance(value, str) and value in self.hashes:
            self.values[key] = _File(self.hashes[value], value)
        elif value is not None:
            self.values[key] = value

    def _add_mapping(self, key: str, mapping: Mapping[str, Any]) -> None:
        """A table's changed cells stand at the keys by which they were set."""
        cells = mapping.get("cells")
        if isinstance(cells, Mapping) and ("file" in mapping or "rows" in mapping):
            others = {name: each for name, each in mapping.items() if name not in ("cells", "rows")}
            self._add(key, mapping.get("rows", others))
            for row, columns in cells.items():
                changed = {f"{key}.{row}.{column}": each for column, each in columns.items()}
                self.values |= {at: "(empty)" if x is None else x for at, x in changed.items()}
                self.cells.update(changed)
        elif isinstance(names := mapping.get("name"), list) and all(
            not isinstance(column, list) or len(column) == len(names) for column in mapping.values()
        ):
            for at, name in enumerate(_row_names(names)):
                row = {k: v[at] if isinstance(v, list) else v for k, v in mapping.items()}
                self._add_row(f"{key}.{name}", row)
        else:
            for name, each in mapping.items():
                is_path = name == "file" and key.count(".") > 1  # as if it were written bare
                self._add(key if is_path else f"{key}.{name}", each)

    def _add_row(self, key: str, row: Mapping[str, Any]) -> None:
        for column, cell in row.items():
            self._add(f"{key}.{column}", cell)


def differing_options(a: Results, b: Results) -> pd.DataFrame:
    """By dotted key, the values `a` and `b` that differ."""
    one, other = _Given(a), _Given(b)
    rows: dict[str, tuple[Any, Any]] = {
        f"plugins.{name}": ("on", "off") if name in one.plugins else ("off", "on")
        for name in sorted(one.plugins ^ other.plugins)
    }
    lone = tuple(f"{key}." for key in rows)
    for key in dict.fromkeys([*one.values, *other.values]):
        absent = AS_IN_TABLE if key in one.cells or key in other.cells else NOT_SET
        first, second = one.values.get(key, absent), other.values.get(key, absent)
        if first != second and not key.startswith(lone):
            rows[key] = _told_apart(first, second)
    # A format reads files that no option names, such as those in its folder.
    named = {each.path for each in one.values.values() if isinstance(each, _File)}
    for path, digest in one.hashes.items():
        if path not in named and other.hashes.get(path, digest) != digest:
            rows[f"inputs.{path}"] = f"SHA-256 {digest[:8]}", f"SHA-256 {other.hashes[path][:8]}"
    index = pd.Index(list(rows), dtype=object, name="option")
    return pd.DataFrame(list(rows.values()), index, ["a", "b"], dtype=object)


def shown(value: Any, other: Any, longest: int = 70) -> str:
    """A value on one line. A long one shows the part in which it differs from the `other`."""
    if isinstance(value, list) and isinstance(other, list) and len(value) == len(other) > 6:
        unlike = [
            at for at, pair in enumerate(zip(value, other, strict=True)) if pair[0] != pair[1]
        ]
        more = f", and {len(unlike) - 1:,} more differ" if len(unlike) > 1 else ""
        return f"{_text(value[unlike[0]])[:30]} at position {unlike[0]}{more}"
    text = _text(value)
    if len(text) <= longest:
        return text
    # A path differs at its end.
    return f"...{text[3 - longest :]}" if isinstance(value, str) else f"{text[: longest - 3]}..."


def _text(value: Any) -> str:
    return " ".join(value.splitlines()) if isinstance(value, str) else json.dumps(value)


def _told_apart(first: Any, second: Any) -> tuple[Any, Any]:
    if isinstance(first, _File) and isinstance(second, _File) and first.path == second.path:
        first, second = (f"{each.path} (SHA-256 {each.sha256[:8]})" for each in (first, second))
    first, second = (each.path if isinstance(each, _File) else each for each in (first, second))
    return first, second


def _row_names(names: list[Any]) -> list[str]:
    """The rows' own names if each has one to itself, and else their positions."""
    texts = [str(name) for name in names]
    is_unique = None not in names and len(set(texts)) == len(texts)
    return texts if is_unique else [str(position) for position in range(len(names))]
