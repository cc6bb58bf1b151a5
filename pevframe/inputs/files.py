"""Getting a file's bytes and text, and remembering for one run what was read."""

import hashlib
import stat
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pevframe.foundation.errors import InputError
from pevframe.inputs import limits
from pevframe.inputs.compression import unpacked
from pevframe.inputs.encoding import decode, one_spelling

T = TypeVar("T")


@dataclass
class Reading:
    """What one run has read."""

    hashes: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file, by path."""
    notes: list[str] = field(default_factory=list)
    """What the user should know about how the files were read."""
    warnings: list[str] = field(default_factory=list)
    """The notes that may change a conclusion."""
    accounts: dict[tuple[str, str], list[tuple[str, str]]] | None = None
    """If a dict: by file and study key, the subjects and lines that tell how it was read."""
    located: dict[tuple[str, str], Path] = field(default_factory=dict)
    """The file or folder that each path in a study stood for, by study folder and spelling."""
    moved: dict[tuple[str, str], Path] = field(default_factory=dict)
    """On another machine: where the copies of those are."""
    parsed: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    """What `once` has kept."""
    changes_applied: dict[str, bool] = field(default_factory=dict, repr=False)
    """For each table that has changed cells, by study key: whether a reader has applied them."""
    kept: list[tuple[str, Any, Any]] | None = field(default=None, repr=False)
    """If a list: each table and series that is read, as its study key, source and content."""

    def add_told(self, other: "Reading") -> None:
        """Take over another record's notes and warnings."""
        self.notes[:] = dict.fromkeys([*self.notes, *other.notes])
        self.warnings[:] = dict.fromkeys([*self.warnings, *other.warnings])


_current: ContextVar[Reading | None] = ContextVar("reading", default=None)


@contextmanager
def reading() -> Iterator[Reading]:
    """Parse each file once and record its hash. A nested block shares the outer one's record."""
    outer = _current.get()
    record = outer or Reading()
    token = _current.set(record)
    try:
        yield record
    finally:
        _current.reset(token)
        if outer is None:
            record.parsed.clear()


def once(key: Hashable, parse: Callable[[], T]) -> T:
    """The result of `parse`, kept under `key` while a `reading` block is open."""
    record = _current.get()
    if record is None:
        return parse()
    if key not in record.parsed:
        record.parsed[key] = parse()
    return record.parsed[key]


def located(folder: object, spelling: object, path: Path) -> Path:
    """Record that `spelling`, in a study in `folder`, stands for `path`. Returns `path`."""
    if (record := _current.get()) is not None:
        record.located[str(folder), str(spelling)] = path
    return path


def moved(folder: object, spelling: object) -> Path | None:
    """The copy of what `spelling` stood for, if the study was sent here with its files."""
    record = _current.get()
    return None if record is None else record.moved.get((str(folder), str(spelling)))


def keep(what: str, source: Any, content: Any) -> None:
    """Record a table or a series that has been read, if the run keeps them."""
    if (record := _current.get()) is not None and record.kept is not None:
        record.kept.append((what, source, content))


def met_changes(what: str, *, applied: bool) -> None:
    """Record that a table with changed cells was read. Only `read_table` can apply them."""
    record = _current.get() or Reading()
    record.changes_applied[what] = applied or record.changes_applied.get(what, False)
    if record is not _current.get():
        refuse_lost_changes(record)


def refuse_lost_changes(record: Reading) -> None:
    """Raise an InputError if a table with changed cells was only ever read without them."""
    for what, applied in record.changes_applied.items():
        if not applied:
            raise InputError(
                f"{what}: this table has no declared columns, so its cells cannot be changed one "
                "by one. Replace it as a whole."
            )


def note(text: str) -> None:
    """Tell the user of the current run, once."""
    record = _current.get()
    if record is not None and text not in record.notes:
        record.notes.append(text)


def warn(text: str) -> None:
    """Tell the user of the current run that a file may have been misread."""
    note(text)
    record = _current.get()
    if record is not None and text not in record.warnings:
        record.warnings.append(text)


def account(origin: str, what: str, lines: Callable[[], list[tuple[str, str]]]) -> None:
    """Record how a file was read for the study key `what`, if the run keeps such accounts."""
    record = _current.get()
    if record is not None and record.accounts is not None:
        record.accounts.setdefault((origin, what), lines())


@contextmanager
def read_for(what: str) -> Iterator[None]:
    """Mark an error with the study key of the file that was being read."""
    try:
        yield
    except InputError as error:
        error.option = error.option or what
        raise


def shown(path: Path) -> str:
    """A path for messages: relative if it lies under the working folder."""
    try:
        return str(path.relative_to(Path.cwd()))
    except (ValueError, OSError):
        return str(path)


def read_bytes(path: Path | str) -> bytes:
    """A file's bytes as they are, within the size limit. The results record their hash."""
    path = Path(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if path.is_dir() else "not a regular file"
            raise InputError(f"{shown(path)} is {kind}. Name a file.")
        limits.check(shown(path), status.st_size, limits.FILE_BYTES, "bytes")
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{shown(path)} cannot be read: {reason}.") from None
    if (record := _current.get()) is not None:
        record.hashes[str(path.absolute())] = hashlib.sha256(content).hexdigest()
    return content


def read_content(path: Path) -> bytes:
    """What a data file holds: its bytes, unpacked if it is gzipped."""
    return unpacked(read_bytes(path), shown(path))


def text_of(content: bytes, origin: str, encoding: str | None) -> str:
    """Decoded text in which every line ends in a line feed."""
    text, notes = decode(content, origin, encoding)
    for told in notes:
        note(told)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return one_spelling(text.lstrip("\ufeff").removesuffix("\x1a"))


def read_text(path: Path | str, *, encoding: str | None = None) -> str:
    """A text file's content, unpacked, size-limited and decoded like a CSV file."""
    path = Path(path)
    return text_of(read_content(path), shown(path), encoding)
