"""Numbers and arrays of a script that are read here and not by the engine, from files too."""

import math
import operator
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pevframe import InputError
from pevframe_plugins.formats.opendss.script import Scripts, parameters_in
from pevframe_plugins.formats.opendss.vocabulary import full_name, is_count, is_yes
from pevframe_plugins.formats.paths import locate

_BINARY_TYPES = {"sngfile": "<f4", "dblfile": "<f8"}
_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_UNARY: dict[str, Callable[[float], float]] = {
    "sqr": lambda value: value * value,
    "sqrt": math.sqrt,
    "inv": lambda value: 1 / value,
}
_CELL = re.compile(r"\"[^\"]*\"|[^\s,]+|(?:(?<=,)|^)(?=\s*,)")
_MAYBE_ONE_NUMBER = re.compile(r"\d,\d")
"""OpenDSS would read 0,5 as 0, and 1,200.5 as 1."""


class ArrayReader:
    """Reads the values on one line of a script, whose `place` starts each message."""

    def __init__(self, scripts: Scripts, place: str, folder: Path) -> None:
        self._scripts, self.place, self._folder = scripts, place, folder

    def number(self, text: str) -> float:
        """A number, or a sum in OpenDSS's reverse Polish notation, such as `1 60 /`."""
        stack: list[float] = []
        try:
            for token in text.lower().split():
                if token in _BINARY:
                    last = stack.pop()
                    stack.append(_BINARY[token](stack.pop(), last))
                else:
                    stack.append(_UNARY[token](stack.pop()) if token in _UNARY else float(token))
        except (ArithmeticError, IndexError, ValueError):
            stack = []
        if len(stack) != 1 or not math.isfinite(stack[0]):
            raise InputError(f"{self.place}: '{text[:60]}' is not a number.")
        return stack[0]

    def array(self, text: str, most: int | None) -> np.ndarray:
        """Numbers in place, or `file=`, `sngfile=` or `dblfile=`. Any after `most` are not read."""
        if "=" not in text:
            values = [_finite(cell, self.place) for cell in text.replace(",", " ").split()[:most]]
            if most is not None and len(values) < most:
                raise InputError(
                    f"{self.place}: npts is {most}, and {len(values)} values follow. Correct one."
                )
            return np.array(values)
        keys = ["file", "column", "header", *_BINARY_TYPES]
        given = {full_name(each.name, keys): each.value for each in parameters_in(text)}
        for key in _BINARY_TYPES:
            if key in given:
                return self.binary(key, given[key], 1, most)[:, 0]
        column = given.get("column")
        if "file" not in given or not is_count(column or "1", 100_000):
            raise InputError(
                f"{self.place}: write '{text[:60]}' like (file=shape.csv, col=2, header=yes)."
            )
        has_header = is_yes(given.get("header", ""))
        chosen = [int(float(column.strip("[]"))) - 1] if column else [0]
        return self.table(given["file"], chosen, most, has_header, column is not None)[:, 0]

    def table(
        self,
        written: str,
        columns: list[int],
        most: int | None,
        has_header: bool = False,
        is_chosen: bool = False,
    ) -> np.ndarray:
        """Columns of a text file, whose cells are parted by commas or blanks."""
        path = self._located(written)
        lines = self._scripts.text(path).rstrip("\n\t ,").split("\n")[has_header:][:most]
        rows, width = [], 0
        for number, line in enumerate(lines, start=1 + has_header):
            place, cells = f"{path}, line {number}", _CELL.findall(line.rstrip("\t ,"))
            hint = " If it is a header, use (file=..., header=yes)." * (number == 1)
            if ";" in line:
                hint = " Part the columns by commas, and not by semicolons."
            if len(cells) <= max(columns):
                hint = hint if cells else " Fill that line, or remove it."
                raise InputError(f"{place} has no number in column {max(columns) + 1}.{hint}")
            rows.append([_finite(cells[at].strip('"'), place, hint) for at in columns])
            width = width or len(cells)
            if _MAYBE_ONE_NUMBER.search(line):
                is_alone = len(cells) == 2 and len(columns) == 1 and not is_chosen
                if "\t" in line or (is_alone and "." not in cells[0]):
                    raise InputError(
                        f"{place}: the comma in '{line.strip()[:60]}' may be part of a number. "
                        "Write numbers like 1200.5, or name the column as in (file=..., col=1)."
                    )
                if len(cells) != width:
                    raise InputError(
                        f"{place} has {len(cells)} cells, and line {1 + has_header} has {width}. "
                        "Remove any blank or comma from inside a cell."
                    )
        return np.array(rows).reshape(-1, len(columns))

    def binary(self, key: str, written: str, width: int, most: int | None) -> np.ndarray:
        """The rows of a `sngfile` or `dblfile`, each of `width` numbers."""
        path, kind = self._located(written), np.dtype(_BINARY_TYPES[key])
        content = self._scripts.binary(path)
        if len(content) % (kind.itemsize * width) == 0:
            values = np.frombuffer(content, kind).reshape(-1, width)[:most]
            if np.isfinite(values).all():
                return values.astype(float)
        raise InputError(f"{path} is not a {key}: it must hold numbers of {kind.itemsize} bytes.")

    def _located(self, written: str) -> Path:
        path = locate(self._folder, written)
        if not written or path is None:
            raise InputError(
                f"{self.place}: there is no '{written}' in {self._folder}. Correct the path."
            )
        return path


def _finite(cell: str, place: str, hint: str = "") -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: '{cell[:60]}' is not a number like 1200.5.{hint}")
    return value
