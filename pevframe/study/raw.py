"""A study's data before its plugins are loaded, and the changes that can be made to it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from pevframe.foundation.errors import InputError, PluginError
from pevframe.inputs.files import located, moved
from pevframe.plugin import Plugin
from pevframe.plugin.registry import Registry, installed, options_class, plugins_in_file
from pevframe.study.changes import assign, children_of, locate, switch, value_at
from pevframe.study.layout import FORMAT, StudyFile
from pevframe.study.origins import CHANGED, Key, Origins
from pevframe.study.table_changes import TableChange, is_by_row, is_whole, table_changes
from pevframe.study.validation import unknown_key, validate
from pevframe.study.yaml_text import MAX_DEPTH


@dataclass(frozen=True)
class RawStudy:
    """What `Study` holds and `Setup` validates."""

    data: Any
    """The study file's keys and values, as plain dicts and lists."""
    origins: Origins
    folder: Path
    """Where relative paths start."""
    default_name: str = "study"
    """That of its file or folder."""
    variant_name: str | None = None
    removed: tuple[Key, ...] = ()
    """Keys that a change removed, kept so that a misspelt one can still be refused."""
    waiting: tuple[TableChange, ...] = ()
    """Changes inside tables that a format may supply, which `Setup` makes once it has read them."""
    warnings: tuple[str, ...] = ()
    """Of changes that may not have gone where they were meant to."""

    @property
    def name(self) -> str:
        """The study's `name`, or else the default."""
        return str(self.data.get("name") or self.default_name)

    def changed(self, changes: Mapping[str, Any]) -> "RawStudy":
        """As `Study.changed`."""
        raw = self
        for dotted, value in changes.items():
            raw = raw.assigned(dotted, value, {(): CHANGED})
        return raw.normalised()

    def assigned(self, dotted: str, value: Any, places: dict[Key, str]) -> "RawStudy":
        """With one new value, which was written at `places`."""
        parts = str(dotted).split(".")
        key = locate(self.data, str(dotted)) if len(parts) <= MAX_DEPTH else ()
        if changes := self._in_table(key, str(dotted), value):
            raw = self
            for change in changes:
                raw = raw._with(change, places)
            return raw
        if not all(parts) or not key:
            problem = f"a dotted key is 1 to {MAX_DEPTH} names with a dot between each two."
            raise Origins(places).error((str(dotted),), problem)
        origins = self.origins.replaced(key, places)
        if key[0] not in StudyFile.model_fields:
            raise origins.error(key[:1], _unknown_at_top(key[0], self.data))
        try:
            data = assign(self.data, key, value)
        except LookupError as error:
            raise origins.error(key, str(error)) from None
        removed = (*self.removed, key) if value is None else self.removed
        waiting = tuple(x for x in self.waiting if value is True or x.table[: len(key)] != key)
        return replace(self, data=data, origins=origins, removed=removed, waiting=waiting)

    def _in_table(self, key: Key, dotted: str, value: Any) -> list[TableChange]:
        """Only the plugin knows which of its options are tables, so it is loaded here."""
        if key[:1] != ("plugins",) or not key[-1] or len(key) < (3 if is_by_row(value) else 4):
            return []
        # A study's own files are not run before its setup, unless there is no other way.
        classes = [each for each in self.local_entries() if isinstance(each, type)]
        try:
            registry = Registry(classes if key[1] in installed() else self.local_plugins())
            options = options_class(registry.load(key[1]))
        except InputError:
            return []  # the setup says what is wrong with the plugin
        return table_changes(options, key, dotted, value)

    def _with(self, change: TableChange, places: dict[Key, str]) -> "RawStudy":
        origins = self.origins.replaced(change.key, places)
        source = value_at(self.data, change.table)
        if not is_whole(source) or any(each.table == change.table for each in self.waiting):
            data = self.data
            if len(change.inner) == 1 and change.value is not None:  # such as `file`
                data = assign(data, change.table[:2], True)
            return replace(self, data=data, origins=origins, waiting=(*self.waiting, change))
        warnings = (*self.warnings, *filter(None, [change.doubt(source)]))
        data = change.made_in(self.data, origins)
        return replace(self, data=data, origins=origins, warnings=warnings)

    def local_entries(self) -> list[Any]:
        """What the study lists under `local_plugins`."""
        entries = self.data.get("local_plugins", [])
        return list(entries) if isinstance(entries, list | tuple) else [entries]

    def local_plugins(self) -> list[type[Plugin]]:
        """The plugins among those, for which their files are run."""
        plugins: list[type[Plugin]] = []
        for position, entry in enumerate(self.local_entries()):
            key = ("local_plugins", str(position))
            if isinstance(entry, type):
                plugins.append(entry)
                continue
            if not isinstance(entry, str | PathLike):
                raise self.origins.error(
                    key, "must be the path of a .py file or, in Python, a class."
                )
            relative = Path(str(entry).replace("\\", "/"))
            paths = [self.folder / relative]
            paths += [relative] if self.origins.is_changed(key) else []
            path = moved(self.folder, entry) or next(filter(os.path.isfile, paths), paths[0])
            try:
                plugins += plugins_in_file(located(self.folder, entry, path.absolute()))
            except PluginError as error:
                raise PluginError(self.origins.message(key, str(error))) from error
        return plugins

    def normalised(self) -> "RawStudy":
        """Check all that can be checked without loading a plugin, and settle on one spelling."""
        data, origins = self.data, self.origins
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
        validate(
            StudyFile,
            {name: data[name] for name in outline if name in data},
            (),
            origins,
            self.folder,
        )
        data["plugins"] = {
            str(name): switch(each) for name, each in data.get("plugins", {}).items()
        }
        for section in ("variants", "sweeps"):
            data[section] = {str(name): each for name, each in data.get(section, {}).items()}
        return replace(self, data=data)


def _unknown_at_top(name: str, data: dict[str, Any]) -> str:
    if name in installed() or name in children_of(data.get("plugins")):
        return f"unknown key. A plugin goes under `plugins`, as plugins.{name}."
    return unknown_key(name, list(StudyFile.model_fields))
