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

    def context(self, key: Key) -> dict[str, Path]:
        """Where the paths under `key` start. Changed ones may start at the working directory."""
        if self.CHANGED in self.origins.under(key).values():
            return {"folder": self.folder, "fallback_folder": Path.cwd()}
        return {"folder": self.folder}
