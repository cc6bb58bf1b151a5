"""The values that a case file assigns.

A case file is a MATLAB function. The part of the language that is understood has no branch, loop
or access to anything outside the file: matrices, arithmetic, indexing and assignment. Any other
statement is refused, because skipping it could leave the data in the wrong units.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pevframe_plugins.formats.matpower.columns import CONSTANTS, INDEX_FUNCTIONS
from pevframe_plugins.formats.matpower.scanner import Scanner

MAX_DEPTH = 40
MAX_ROWS = 1_000_000
MAX_NUMBERS = 50_000_000
"""Read or computed, over the whole file."""

_NAMED = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS = {
    name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")
}
_FILLS = {"ones": 1.0, "zeros": 0.0}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ENDS = (";", ",", "\n", "")


def parse(text: str, origin: str) -> dict[str, np.ndarray | list[str]]:
    """The fields of the case by name: matrices, and lists for those that hold text."""
    with np.errstate(all="ignore"):
        return _Parser(Scanner(text, origin)).fields()


class _Parser:
    """Recursive descent, in which every value is a matrix.

    From the loosest binding to the tightest, the rules are `_range`, `_sum`, `_product`, `_signed`,
    `_power` and `_atom`.
    """

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._values: dict[str, np.ndarray | list[str]] = {}
        self._prefix = "mpc."
        self._numbers = self._depth = 0
        self._in_matrix = False
        self._end: int | None = None
        """What `end` stands for in the index that is being read."""

    def fields(self) -> dict[str, np.ndarray | list[str]]:
        scanner = self._scanner
        scanner.skip_blank()
        if scanner.accept("function"):
            # Version 1 of the format returns its matrices one by one.
            self._prefix = "" if scanner.token.text == "[" else f"{scanner.token.text}."
            while scanner.token.text not in ("\n", ";", ""):
                scanner.take()
        while scanner.skip_blank() and not scanner.accept("return"):
            self._statement()
            if scanner.accept(*_ENDS) is None:
                scanner.refuse(f"{scanner.shown()} is not understood here")
        own = {name: each for name, each in self._values.items() if name.startswith(self._prefix)}
        return {name.removeprefix(self._prefix): each for name, each in own.items()}

    def _statement(self) -> None:
        scanner = self._scanner
        if scanner.accept("["):
            self._name_columns()
        elif scanner.accept("define_constants"):
            self._values |= {name: _scalar(at) for name, at in CONSTANTS.items()}
        elif not scanner.accept("end", "endfunction"):
            shown, target = scanner.shown(), scanner.take()
            is_matrix = isinstance(self._values.get(target.text), np.ndarray)
            is_part = scanner.token.text == "(" and is_matrix
            if target.kind != "name" or not (is_part or scanner.token.text == "="):
                scanner.refuse(f"the statement that starts with {shown} is not read", target.start)
            self._assign_part(target.text) if is_part else self._assign(target.text)

    def _name_columns(self) -> None:
        """[PQ, PV, ...] = idx_bus"""
        scanner, names = self._scanner, []
        while scanner.token.kind == "name" or scanner.token.text == "~":
            names.append(scanner.take().text)
            scanner.accept(",")
        scanner.expect("]")
        scanner.expect("=")
        columns = INDEX_FUNCTIONS.get(scanner.token.text, [])
        if not 0 < len(names) <= len(columns):
            scanner.refuse(f"{scanner.shown()} is not known to give these {len(names)} values")
        scanner.take()
        if scanner.accept("("):
            scanner.expect(")")
        self._values |= {name: _scalar(at) for name, at in zip(names, columns, strict=False)}

    def _assign(self, name: str) -> None:
        scanner = self._scanner
        scanner.expect("=")
        if f"{name}." == self._prefix:
            scanner.refuse(f"'{name}' is given a value as a whole, and not field by field")
        if scanner.token.kind == "string":
            self._values[name] = [scanner.take().text[1:-1]]
        elif scanner.token.text == "{":
            self._values[name] = scanner.cell_strings()
        else:
            self._values[name] = self._range()

    def _assign_part(self, name: str) -> None:
        whole = self._variable(name)
        self._count_numbers(whole.size)
        whole, cells = whole.copy(), self._cells(whole)
        self._scanner.expect("=")
        value = self._range()
        shape = cells[0].size, cells[1].size
        if value.size != 1 and value.squeeze().shape != np.empty(shape, bool).squeeze().shape:
            self._scanner.refuse(f"{_size(value.shape)} values do not fit {_size(shape)} cells")
        whole[cells] = value if value.size == 1 else value.reshape(shape)
        self._values[name] = whole

    def _range(self) -> np.ndarray:
        parts = [self._sum()]
        while len(parts) < 3 and self._scanner.accept(":"):
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        first, *step, last = (self._whole_number(part) for part in parts)
        by = step[0] if step else 1
        count = max(0, (last - first) // by + 1) if by else 0
        self._count_numbers(count)
        return first + by * np.arange(count, dtype=float)[None]

    def _sum(self) -> np.ndarray:
        scanner, value = self._scanner, self._product()
        while scanner.token.text in ("+", "-"):
            if self._in_matrix and scanner.token.after_space and not scanner.space_follows:
                break  # [1 -2] is two numbers, and [1 - 2] is one
            value = self._apply(scanner.take().text, value, self._product())
        return value

    def _product(self) -> np.ndarray:
        value = self._signed(self._power)
        while operator := self._scanner.accept("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], np.ndarray]) -> np.ndarray:
        is_negative = False
        while operator := self._scanner.accept("+", "-"):
            is_negative ^= operator == "-"
        return self._apply("*", _scalar(-1), operand()) if is_negative else operand()

    def _power(self) -> np.ndarray:
        value = self._atom()
        while operator := self._scanner.accept("^", ".^", "'", ".'"):
            if "'" in operator:
                value = value.T
            else:
                value = self._apply(operator, value, self._signed(self._atom))
        return value

    def _apply(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        problem = f"'{operator}' is not read for sizes {_size(left.shape)} and {_size(right.shape)}"
        if operator == "*" and left.size != 1 and right.size != 1:
            if left.shape[1] != right.shape[0]:
                self._scanner.refuse(problem)
            self._count_numbers(len(left) * max(1, len(right)) * right.shape[1])
            return left @ right
        # MATLAB would solve a system or take a matrix power here, which no case file needs.
        by_matrix = {"/": right.size != 1, "^": left.size != 1 or right.size != 1}.get(operator)
        sizes = zip(left.shape, right.shape, strict=True)
        if by_matrix or any(a != b and 1 not in (a, b) for a, b in sizes):
            self._scanner.refuse(problem)
        self._count_numbers(math.prod(np.broadcast_shapes(left.shape, right.shape)))
        return _OPERATIONS[operator[-1]](left, right)

    def _atom(self) -> np.ndarray:
        scanner = self._scanner
        if scanner.token.kind == "number":
            value = _scalar(float(scanner.take().text.lower().replace("d", "e")))
            if scanner.token.kind in ("name", "number") and not scanner.token.after_space:
                scanner.refuse(f"a number runs into {scanner.shown()}")
            return value
        if scanner.accept("("):
            return self._nested(self._range, ")")
        if scanner.accept("["):
            return self._nested(self._matrix, "]")
        if scanner.token.kind != "name":
            scanner.refuse(f"a number is missing before {scanner.shown()}")
        if scanner.token.text == "end" and self._end is not None:
            scanner.take()
            return _scalar(self._end)
        return self._named()

    def _named(self) -> np.ndarray:
        scanner = self._scanner
        name = scanner.take().text
        is_next_cell = self._in_matrix and scanner.token.after_space  # [a (1)] is two numbers
        is_called = scanner.token.text == "(" and not is_next_cell
        if name in self._values or not is_called:
            value = self._variable(name)
            return value[self._cells(value)] if is_called else value
        if name not in _FUNCTIONS and name not in _FILLS:
            scanner.refuse(f"'{name[:40]}' is neither defined above nor a function that is read")
        scanner.expect("(")
        if name in _FUNCTIONS:
            value = self._nested(self._range, ")")
            self._count_numbers(value.size)
            return _FUNCTIONS[name](value)
        rows = self._nested(self._range, ",")
        sizes = rows, self._nested(self._range, ")")
        shape = [max(0, self._whole_number(each)) for each in sizes]
        self._count_numbers(max(math.prod(shape), *shape))
        return np.full(shape, _FILLS[name])

    def _variable(self, name: str) -> np.ndarray:
        value = self._values.get(name, _scalar(_NAMED[name]) if name in _NAMED else None)
        if not isinstance(value, np.ndarray):
            self._scanner.refuse(f"'{name[:40]}' has not been given a number above")
        return value

    def _cells(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        """Read an index such as (2, 1:3), as numpy's positions of rows and columns."""
        scanner, outer, chosen = self._scanner, self._end, []
        scanner.expect("(")
        for size, closing in zip(matrix.shape, ",)", strict=True):
            self._end = size
            if scanner.accept(":"):
                scanner.expect(closing)
                at = np.arange(1.0, size + 1)
            else:
                at = self._nested(self._range, closing).ravel("F")
            self._count_numbers(len(at))
            if not ((at >= 1) & (at <= size) & (at == np.floor(at))).all():
                scanner.refuse(f"an index is outside a matrix of size {_size(matrix.shape)}")
            chosen.append(at.astype(int) - 1)
        self._end = outer
        self._count_numbers(len(chosen[0]) * len(chosen[1]))
        return np.ix_(*chosen)

    def _nested(self, read: Callable[[], np.ndarray], closing: str) -> np.ndarray:
        outer, self._in_matrix = self._in_matrix, closing == "]"
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self._scanner.refuse(f"brackets are nested more than {MAX_DEPTH} deep")
        value = read()
        self._scanner.expect(closing)
        self._in_matrix, self._depth = outer, self._depth - 1
        return value

    def _matrix(self) -> np.ndarray:
        scanner = self._scanner
        rows: list[Any] = []
        starts: list[int] = []
        while True:
            plain, at = scanner.plain_rows(MAX_ROWS - len(rows))
            self._count_numbers(sum(map(len, plain)) + 10 * len(plain))
            rows += [[row] for row in plain]
            starts += at
            if len(rows) > MAX_ROWS:
                scanner.refuse(f"a matrix has more than {MAX_ROWS:,} rows")
            if scanner.skip_blank() in ("]", ""):
                break
            start, block = scanner.token.start, self._row()
            if block.size:
                rows.append(block)
                starts.append(start)
        widths = np.array([len(row[0]) for row in rows], dtype=int)
        if len(set(widths)) > 1:
            usual = np.bincount(widths).argmax()
            odd = int((widths != usual).argmax())
            scanner.refuse(f"this row has {widths[odd]} values, and others {usual}", starts[odd])
        return np.concatenate(rows) if rows else np.empty((0, 0))

    def _row(self) -> np.ndarray:
        scanner, parts = self._scanner, []
        while scanner.token.text not in (";", "\n", "]", ""):
            parts.append(self._range())
            scanner.accept(",")
        parts = [part for part in parts if part.size]
        if len({len(part) for part in parts}) > 1:
            scanner.refuse("matrices of different heights stand side by side")
        self._count_numbers(sum(part.size for part in parts))
        return np.hstack(parts) if parts else np.empty((0, 0))

    def _whole_number(self, value: np.ndarray) -> int:
        if value.size != 1 or not abs(value.item()) < 1e15 or value.item() % 1:
            self._scanner.refuse("a size or the end of a range must be one whole number")
        return int(value.item())

    def _count_numbers(self, count: int) -> None:
        """Called before numbers are made, so that a short file cannot fill the memory."""
        self._numbers += count
        if self._numbers > MAX_NUMBERS:
            self._scanner.refuse(f"the limit of {MAX_NUMBERS:,} numbers is passed")


def _scalar(value: float) -> np.ndarray:
    return np.array([[value]], dtype=float)


def _size(shape: tuple[int, ...]) -> str:
    return " by ".join(map(str, shape))
