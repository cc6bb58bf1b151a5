"""A study as its user wrote it."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pevframe.foundation.errors import InputError, suggest
from pevframe.study.changes import plain, unfold
from pevframe.study.origins import Origins
from pevframe.study.raw import RawStudy
from pevframe.study.setup import Setup
from pevframe.study.sources import STUDY_FILE, read_source


class Study:
    """A time axis, plugins and their options. It never changes: methods return a new study.

    `mapping` has the shape of a study file, and may hold DataFrames where a file would name
    tables. Relative paths start from `folder`, by default the working directory.
    """

    path: Path | None = None
    """The file or folder that the study was loaded from."""
    raw: RawStudy

    def __init__(self, mapping: Mapping[str, Any], *, folder: str | Path | None = None) -> None:
        self.raw = RawStudy(plain(mapping), Origins(), Path(folder or "").absolute()).normalised()

    @classmethod
    def load(
        cls,
        source: "str | PathLike[str] | Mapping[str, Any] | Study",
        *,
        variant: str | None = None,
        changes: Mapping[str, Any] | None = None,
    ) -> "Study":
        """Open a study file, a folder that holds one, a bundled case, or data in a known format.

        `variant` is applied first, then `changes`.
        """
        if isinstance(source, Study):
            study = source
        elif isinstance(source, Mapping):
            study = cls(source)
        elif isinstance(source, str | PathLike):
            path, data, origins = read_source(source if isinstance(source, str) else Path(source))
            study = cls({})
            study.path = path.absolute()
            folder = study.path if path.is_dir() else study.path.parent
            is_folders = path.name == STUDY_FILE or path.is_dir()
            name = (folder.resolve().name or "study") if is_folders else path.stem
            study.raw = RawStudy(data, origins, folder, name).normalised()
        else:
            raise InputError(
                f"A study is a path, a case's name or a mapping, not a {type(source).__name__}."
            )
        if variant is not None:
            study = study.variant(variant)
        return study.changed(changes) if changes else study

    @property
    def name(self) -> str:
        """The study's `name`, or else that of its file or folder."""
        return self.raw.name

    @property
    def description(self) -> str:
        """What the study says about itself."""
        return str(self.raw.data.get("description", "")).strip()

    @property
    def folder(self) -> Path:
        """Where the study's relative paths start."""
        return self.raw.folder

    @property
    def variants(self) -> list[str]:
        """The names of the study's variants."""
        return list(self.raw.data.get("variants", {}))

    @property
    def sweeps(self) -> list[str]:
        """The names of the study's sweeps."""
        return list(self.raw.data.get("sweeps", {}))

    def variant(self, name: str) -> "Study":
        """This study with the changes of the variant called `name`."""
        raw = self.raw
        if name not in self.variants:
            problem = f"there is no variant '{name}'. {suggest(name, self.variants)}"
            raise raw.origins.error(("variants",), problem)
        for parts, value in unfold(raw.data["variants"][name] or {}):
            places = self.raw.origins.under(("variants", name, *parts))
            raw = raw.assigned(".".join(parts), value, places)
        return self._with(replace(raw, variant_name=name).normalised())

    def changed(self, changes: Mapping[str, Any]) -> "Study":
        """This study with new values at dotted keys, such as {"plugins.fleet.charging": "v2g"}.

        A value replaces what was there. `None` removes the key, which restores its default.
        A number in a key is a position in a list. `{"plugins.fleet": False}` switches a plugin off.
        `plugins.thermal.units.coal.p_max_mw` is a table's cell, by the row's name and the column.
        """
        return self._with(self.raw.changed(changes))

    def options(self) -> dict[str, Any]:
        """Every option after changes and imports, with its default, as plain data like the file's.

        A large table in memory stands there as its hash. `Job.tables` gives the tables themselves.
        """
        return self.setup().resolved()

    def setup(self) -> Setup:
        """Load the plugins, read any formats, and validate every option."""
        return Setup(self.raw)

    def __repr__(self) -> str:
        plugins = self.raw.data.get("plugins", {})
        active = ", ".join(name for name, options in plugins.items() if options is not False)
        variant = f", variant {self.raw.variant_name!r}" if self.raw.variant_name else ""
        return f"<Study {self.name!r}{variant}: {active}>"

    def _with(self, raw: RawStudy) -> "Study":
        study = copy.copy(self)
        study.raw = raw
        return study
