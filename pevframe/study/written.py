"""A study's data before validation, with what is needed to interpret it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pevframe.study.origins import Key, Origins


@dataclass(frozen=True)
class Written:
    """What `Study` holds and `Setup` validates."""

    CHANGED: ClassVar[str] = "changed value"
    """The place of a value that came from --set or `changed`."""

    data: Any
    origins: Origins
    folder: Path
    removed: tuple[Key, ...] = ()
    """Keys that a change removed, kept so that a misspelt one can still be refused."""

    def is_changed(self, key: Key) -> bool:
        """Whether the value at `key` came from --set or `changed`."""
        return self.origins.place(key) == self.CHANGED
