"""The tokens of a case file, with their line numbers."""

import re
from typing import NamedTuple, NoReturn

from pevframe import InputError

MAX_CHARACTERS = 100_000_000
MAX_WORDS = 300_000
"""Of tokens, which messages call words. Rows of plain numbers do not count."""

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_COMMENT = re.compile(rf"({_STRING})|[%#][^\n]*|(\.\.\.[^\n]*\n?)")
_BLOCK_MARK = re.compile(r"^[ \t]*+%([{}])[ \t]*+$", re.MULTILINE)
_CONTINUED = "\v"
"""Stands for a continued line's break: a space that still counts as a line."""
_TOKEN = re.compile(
    r"(?P<space>[^\S\n]*+)(?:"
    r"(?P<number>(?:[0-9]++(?:\.(?![*/^'])[0-9]*+)?|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?)"
    r"|(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)"
    rf"|(?P<string>{_STRING})"
    r"|(?P<symbol>\.[*/^']|.|\n|\Z))"
)
_PLAIN_ROW = re.compile(r"[\s;]*+([-+0-9.eE, \t\v]*+)(?=[;\n\]])")
_CELLS = re.compile(rf"(?:{_STRING}|[^{{}}'\"])*+\}}")
_BLANK = re.compile(r"[\s;]*+")


class Token(NamedTuple):
    """A number, a name, a string or a symbol. The end of the file is the symbol ""."""

    kind: str
    text: str
    start: int
    end: int
    after_space: bool


class Scanner:
    """Reads on from a position. `token` is the next token, which has not been taken yet."""

    def __init__(self, text: str, origin: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(
                f"{origin} has {len(text):,} characters, above the limit of {MAX_CHARACTERS:,}."
            )
        self._origin, self._count = origin, 0
        text = _without_block_comments(text.replace(_CONTINUED, " "))
        self._text = _COMMENT.sub(lambda found: found[1] or _CONTINUED * bool(found[2]), text)
        self._move_to(0)

    def take(self) -> Token:
        """Return the next token, and move past it."""
        token, self._count = self.token, self._count + 1
        if self._count > MAX_WORDS:
            self.refuse(f"the limit of {MAX_WORDS:,} words outside rows of plain numbers is passed")
        self._move_to(token.end)
        return token

    def accept(self, *symbols: str) -> str | None:
        """Take the next token if it is one of `symbols`."""
        return self.take().text if self.token.text in symbols else None

    def expect(self, symbol: str) -> None:
        """Take the next token, which must be `symbol`."""
        if self.accept(symbol) is None:
            self.refuse(f"'{symbol}' is missing before {self.shown()}")

    @property
    def space_follows(self) -> bool:
        """Whether a space comes after the next token."""
        return self._text[self.token.end : self.token.end + 1].isspace()

    def skip_blank(self) -> str:
        """Pass empty rows and statements. Returns the next token's text."""
        self._move_to(_BLANK.match(self._text, self.token.start).end())  # type: ignore[union-attr]
        return self.token.text

    def plain_rows(self, most: int) -> tuple[list[list[float]], list[int]]:
        """Take the rows that hold only numbers, at speed. Also gives where each starts."""
        rows: list[list[float]] = []
        starts, position = [], self.token.start
        while len(rows) <= most and (found := _PLAIN_ROW.match(self._text, position)) and found[1]:
            try:
                rows.append(list(map(float, found[1].replace(",", " ").split())))
            except ValueError:
                break
            starts.append(found.start(1))
            position = found.end()
        self._move_to(position)
        return rows, starts

    def cell_strings(self) -> list[str]:
        """Take a cell array, such as the units' fuels, from its opening brace. Gives its text."""
        found = _CELLS.match(self._text, self.token.end)
        if found is None:
            self.refuse("this { is never closed, or holds another")
        self._move_to(found.end())
        return [each[1:-1].replace("''", "'").strip() for each in re.findall(_STRING, found[0])]

    def shown(self) -> str:
        """The next token, for a message."""
        text = self.token.text
        return {"": "the end of the file", "\n": "the end of the line"}.get(text, repr(text[:40]))

    def refuse(self, problem: str, position: int | None = None) -> NoReturn:
        """Raise an InputError that names the line."""
        end = self.token.start if position is None else position
        line = 1 + sum(self._text.count(mark, 0, end) for mark in ("\n", _CONTINUED))
        raise InputError(
            f"{self._origin}, line {line}: {problem}. Only numbers, arithmetic and assignments "
            "are read, and nothing is run. Correct the line, or write the case out with "
            "MATPOWER's savecase."
        )

    def _move_to(self, position: int) -> None:
        found = _TOKEN.match(self._text, position)
        assert found is not None and found.lastgroup is not None
        kind = found.lastgroup
        self.token = Token(kind, found[kind], found.start(kind), found.end(), bool(found["space"]))


def _without_block_comments(text: str) -> str:
    """What lies between %{ and %}, each alone on its line, becomes empty lines."""
    parts, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text else ():
        part, position = text[position : mark.start()], mark.end()
        parts.append("\n" * part.count("\n") if depth else part)
        depth = max(0, depth + (1 if mark[1] == "{" else -1))
    return "".join(parts) + ("" if depth else text[position:])
