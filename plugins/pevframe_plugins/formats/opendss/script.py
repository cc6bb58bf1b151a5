"""The text of OpenDSS scripts, as statements."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pevframe import InputError, read_text

MAX_FILES = 5_000
MAX_DEPTH = 20
MAX_CHARACTERS = 100_000_000
MAX_LINE = 1_000_000

_TOKEN = re.compile(
    r"""(?P<comment>!|//) | (?P<equals>=)
    | "(?P<double>[^"]*)"? | '(?P<single>[^']*)'?
    | \((?P<round>[^)]*)\)? | \[(?P<square>[^\]]*)\]? | \{(?P<curly>[^}]*)\}?
    | (?P<plain>(?:[^\s,=!/]|/(?!/))+)""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Word:
    """A value, with its name if it was written as name=value."""

    name: str
    value: str
    quoted: bool = False


@dataclass(frozen=True)
class Statement:
    """One line of a script."""

    path: Path
    line: int
    words: list[Word]

    @property
    def place(self) -> str:
        """The file and the line."""
        return f"{self.path}, line {self.line}"

    def error(self, problem: str) -> InputError:
        """An error that names this line."""
        return InputError(f"{self.place}: {problem}")


class Scripts:
    """Reads a script and those that it names, within limits on their number and size."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._open: list[Path] = []
        self._files = self._characters = 0
        self.paths: set[str] = set()
        """The files that have been read."""

    def statements(self, path: Path) -> Iterator[Statement]:
        """The file's lines that say something."""
        if path.resolve() in self._open:
            raise InputError(f"{path} redirects to itself, directly or not. Remove that Redirect.")
        text = read_text(path, encoding=self._encoding)
        self._files, self._characters = self._files + 1, self._characters + len(text)
        for count, limit, what in (
            (len(self._open), MAX_DEPTH, "levels of Redirect"),
            (self._files, MAX_FILES, "files"),
            (self._characters, MAX_CHARACTERS, "characters"),
        ):
            if count > limit:
                raise InputError(
                    f"{path}: the circuit has more than the limit of {limit:,} {what}."
                )
        self.paths.add(str(path))
        self._open.append(path.resolve())
        in_comment = False
        for number, line in enumerate(text.split("\n"), start=1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
            elif len(line) > MAX_LINE:
                raise InputError(f"{path}, line {number} is above {MAX_LINE:,} characters.")
            elif words := _words(line):
                yield Statement(path, number, words)
        self._open.pop()


def _words(line: str) -> list[Word]:
    words: list[Word] = []
    name = ""
    for token in _TOKEN.finditer(re.sub(r"^\s*~", "~ ", line)):
        if token.lastgroup == "comment":
            break
        if token.lastgroup == "equals":
            name = words.pop().value.lower() if words and not name else name
        else:
            text = token[token.lastgroup or 0].strip()
            words.append(Word(name, text, token.lastgroup != "plain"))
            name = ""
    return [*words, Word(name, "")] if name else words


def locate(folder: Path, written: str) -> Path | None:
    """The file or folder that a script names. Scripts come from Windows, where case is free."""
    spelling = Path(written.replace("\\", "/"))
    path = Path(spelling.anchor) if spelling.anchor else folder
    try:
        for part in spelling.parts[bool(spelling.anchor) :]:
            if not (path / part).exists():
                twins = (each.name for each in path.iterdir() if each.name.lower() == part.lower())
                part = min(twins)
            path = path / part
    except (OSError, ValueError):
        return None
    return path
