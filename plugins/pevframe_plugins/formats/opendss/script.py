"""The text of OpenDSS scripts, as statements."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pevframe import InputError, read_bytes, read_text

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
class Parameter:
    """A value, with its name if it was written as name=value."""

    name: str
    value: str
    quoted: bool = False


class Scripts:
    """Reads a script and those that it names, within limits on their number and size."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._open: list[Path] = []
        self._files = self._characters = 0
        self.paths: set[str] = set()
        """The text files that have been read."""
        self.binary_paths: set[str] = set()

    def text(self, path: Path) -> str:
        """A text file's content."""
        text = read_text(path, encoding=self._encoding)
        self._count(path, len(text))
        self.paths.add(str(path))
        return text

    def binary(self, path: Path) -> bytes:
        """A binary file's content. Each byte counts as a character."""
        content = read_bytes(path)
        self._count(path, len(content))
        self.binary_paths.add(str(path))
        return content

    def _count(self, path: Path, characters: int) -> None:
        self._files, self._characters = self._files + 1, self._characters + characters
        if self._files > MAX_FILES:
            raise _too_much(path, MAX_FILES, "files")
        if self._characters > MAX_CHARACTERS:
            raise _too_much(path, MAX_CHARACTERS, "characters")

    def statements(self, path: Path) -> Iterator[tuple[str, list[Parameter]]]:
        """Each line that says something: its place for a message, and its parameters."""
        if path.resolve() in self._open:
            raise InputError(f"{path} redirects to itself, directly or not. Remove that Redirect.")
        if len(self._open) > MAX_DEPTH:
            raise _too_much(path, MAX_DEPTH, "levels of Redirect")
        text = self.text(path)
        self._open.append(path.resolve())
        in_comment = False
        for number, line in enumerate(text.split("\n"), start=1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
            elif len(line) > MAX_LINE:
                raise InputError(f"{path}, line {number} is above {MAX_LINE:,} characters.")
            elif parameters := parameters_in(line):
                yield f"{path}, line {number}", parameters
        self._open.pop()


def _too_much(path: Path, limit: int, what: str) -> InputError:
    return InputError(f"{path}: the circuit has more than the limit of {limit:,} {what}.")


def parameters_in(line: str) -> list[Parameter]:
    """The values on a line, up to its comment."""
    parameters: list[Parameter] = []
    name = ""
    for token in _TOKEN.finditer(re.sub(r"^\s*~", "~ ", line)):
        if token.lastgroup == "comment":
            break
        if token.lastgroup == "equals":
            name = parameters.pop().value.lower() if parameters and not name else name
        else:
            text = token[token.lastgroup or 0].strip()
            parameters.append(Parameter(name, text, token.lastgroup != "plain"))
            name = ""
    return [*parameters, Parameter(name, "")] if name else parameters
