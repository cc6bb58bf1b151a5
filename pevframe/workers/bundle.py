"""A study's input files, packed for workers that cannot see this machine's disk."""

import os
import shutil
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from pevframe.foundation.errors import InputError
from pevframe.inputs import Reading, reading
from pevframe.inputs.files import read_bytes

MAX_BYTES = 2_000_000_000


@dataclass(frozen=True, eq=False)
class InputBundle:
    """Files by their path here, and the path that each spelling in the study stands for."""

    files: dict[str, bytes]
    located: dict[tuple[str, str], Path]

    @classmethod
    def of(cls, read: Reading) -> "InputBundle":
        """All files that were named or read. A folder from which none was read goes whole."""
        paths = {Path(each) for each in read.hashes}
        for named in set(read.located.values()):
            if not named.is_dir():
                paths.add(named)
            elif not any(Path(each).is_relative_to(named) for each in read.hashes):
                paths.update(each for each in named.rglob("*") if each.is_file())
        if (size := sum(each.stat().st_size for each in paths)) > MAX_BYTES:
            raise InputError(
                f"The study's input files hold {size:,} bytes, and at most {MAX_BYTES:,} are sent "
                "to a cluster. Cut them to the study's period, or use --workers."
            )
        return cls({str(each): read_bytes(each) for each in paths}, dict(read.located))

    def unpack(self, inside: str | None = None) -> "UnpackedBundle":
        """Write temporary copies of the files, laid out as they were."""
        root = Path(mkdtemp(prefix="pevframe-", dir=inside))

        def copy_of(path: Path) -> Path:
            return root.joinpath(*Path(os.path.normpath(path)).parts[1:])

        copy = UnpackedBundle(root, {key: copy_of(path) for key, path in self.located.items()})
        for name, content in self.files.items():
            path = copy_of(Path(name))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        return copy


class UnpackedBundle:
    """A bundle's copies, which last as long as this object. Without a `root`, there are none."""

    def __init__(
        self, root: Path | None = None, moved: dict[tuple[str, str], Path] | None = None
    ) -> None:
        self._root, self._moved = str(root or ""), moved or {}
        if root is not None:
            weakref.finalize(self, shutil.rmtree, root, ignore_errors=True)

    @contextmanager
    def in_place_of_originals(self) -> Iterator[None]:
        """Within the block, the study's paths lead to the copies."""
        with reading() as read:
            read.moved = self._moved
            yield

    def restored(self, value: Any) -> Any:
        """Text or JSON data that names the originals again."""
        if isinstance(value, str):
            return value.replace(self._root, "")
        if isinstance(value, dict):
            return {self.restored(key): self.restored(each) for key, each in value.items()}
        return [self.restored(each) for each in value] if isinstance(value, list) else value
