"""A study as its user wrote it."""

import copy
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pevframe.bundled_cases import STUDY_FILE
from pevframe.errors import InputError, suggest
from pevframe.registry import installed
from pevframe.study.changes import assign, children_of, locate, plain, switch, unfold
from pevframe.study.layout import FORMAT, StudyFile
from pevframe.study.origins import Key, Origins
from pevframe.study.setup import Setup
from pevframe.study.sources import read_source
from pevframe.study.validation import unknown_key, validate
from pevframe.study.written import Written
from pevframe.study.yaml_text import MAX_DEPTH


class Study:
    """A time axis, plugins and their options. It never changes: methods return a new study.

    `mapping` has the shape of a study file, and may hold DataFrames where a file would name
    tables. Relative paths start from `folder`, by default the working directory.
    """

    path: Path | None = None
    """The file or folder that the study was loaded from."""
    variant_name: str | None = None
    """The variant that has been applied, if any."""

    def __init__(self, mapping: Mapping[str, Any], *, folder: str | Path | None = None) -> None:
        self._written = _outlined(Written(plain(mapping), Origins(), Path(folder or "").absolute()))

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
            study._written = _outlined(Written(data, origins, folder))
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
        if self._written.data.get("name"):
            return str(self._written.data["name"])
        if self.path is None:
            return "study"
        if self.path.name == STUDY_FILE or self.path == self.folder:
            return self.folder.resolve().name or "study"
        return self.path.stem

    @property
    def description(self) -> str:
        """What the study says about itself."""
        return str(self._written.data.get("description", "")).strip()

    @property
    def folder(self) -> Path:
        """Where the study's relative paths start."""
        return self._written.folder

    @property
    def variants(self) -> list[str]:
        """The names of the study's variants."""
        return list(self._written.data.get("variants", {}))

    @property
    def sweeps(self) -> list[str]:
        """The names of the study's sweeps."""
        return list(self._written.data.get("sweeps", {}))

    def variant(self, name: str) -> "Study":
        """This study with the changes of the variant called `name`."""
        written = self._written
        if name not in self.variants:
            problem = f"there is no variant '{name}'. {suggest(name, self.variants)}"
            raise written.origins.error(("variants",), problem)
        changes = written.data["variants"][name] or {}
        for parts, value in unfold(changes):
            places = self._written.origins.under(("variants", name, *parts))
            written = _change(written, ".".join(parts), value, places)
        study = self._with(written)
        study.variant_name = name
        return study

    def changed(self, changes: Mapping[str, Any]) -> "Study":
        """This study with new values at dotted keys, such as {"plugins.fleet.charging": "v2g"}.

        A value replaces what was there. `None` removes the key, which restores its default.
        A number in a key is a position in a list. `{"plugins.fleet": False}` switches a plugin off.
        """
        written = self._written
        for dotted, value in changes.items():
            written = _change(written, dotted, value, {(): Written.CHANGED})
        return self._with(written)

    def setup(self) -> Setup:
        """Load the plugins, read any formats, and validate every option."""
        return Setup(self)

    def __repr__(self) -> str:
        plugins = self._written.data.get("plugins", {})
        active = ", ".join(name for name, options in plugins.items() if options is not False)
        variant = f", variant {self.variant_name!r}" if self.variant_name else ""
        return f"<Study {self.name!r}{variant}: {active}>"

    def _with(self, written: Written) -> "Study":
        study = copy.copy(self)
        study._written = _outlined(written)
        return study


def _change(written: Written, dotted: str, value: Any, places: dict[Key, str]) -> Written:
    parts = str(dotted).split(".")
    if not all(parts) or len(parts) > MAX_DEPTH:
        problem = f"a dotted key is 1 to {MAX_DEPTH} names with a dot between each two."
        raise Origins(places).error((str(dotted),), problem)
    key = locate(written.data, str(dotted))
    origins = written.origins.replaced(key, places)
    if key[0] not in StudyFile.model_fields:
        raise origins.error(key[:1], _unknown_at_top(key[0], written.data))
    try:
        data = assign(written.data, key, value)
    except LookupError as error:
        raise origins.error(key, str(error)) from None
    removed = (*written.removed, key) if value is None else written.removed
    return Written(data, origins, written.folder, removed)


def _unknown_at_top(name: str, data: dict[str, Any]) -> str:
    if name in installed() or name in children_of(data.get("plugins")):
        return f"unknown key. A plugin goes under `plugins`, as plugins.{name}."
    return unknown_key(name, list(StudyFile.model_fields))


def _outlined(written: Written) -> Written:
    """Check all that can be checked without loading a plugin, and settle on one spelling."""
    data, origins = written.data, written.origins
    if not isinstance(data, dict):
        held = "is empty" if data is None else "is not a mapping of keys to values"
        raise origins.error((), f"the study {held}. `pevframe init` writes an example.")
    version: Any = data.get("format")
    if type(version) in (int, float) and version > FORMAT:
        raise origins.error(
            ("format",),
            f"the study is format {version}, and this pevframe reads format {FORMAT}. "
            "Upgrade pevframe to open it.",
        )
    for name in data:
        if name not in StudyFile.model_fields:
            raise origins.error((str(name),), _unknown_at_top(str(name), data))
    data = {name: value for name, value in data.items() if value is not None}
    if version == str(FORMAT):
        data["format"] = FORMAT
    outline = ("format", "name", "description", "plugins", "variants", "sweeps")
    validate(StudyFile, {name: data[name] for name in outline if name in data}, (), written)
    data["plugins"] = {str(name): switch(each) for name, each in data.get("plugins", {}).items()}
    for section in ("variants", "sweeps"):
        data[section] = {str(name): each for name, each in data.get(section, {}).items()}
    return Written(data, origins, written.folder, written.removed)
