"""A study once its plugins are loaded, its formats read and its options validated."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import InputError, PevframeError, PluginError, suggest
from pevframe.foundation.options import Options
from pevframe.inputs.sources import mark_verbatim
from pevframe.plugin import Plugin
from pevframe.plugin.hooks import call_alone
from pevframe.plugin.registry import Registry, hook_order, installed, options_class
from pevframe.study.changes import SPANS, children_of, opened, overlay, switch, value_at
from pevframe.study.layout import SolverOptions, StudyFile
from pevframe.study.origins import Key, Origins
from pevframe.study.raw import RawStudy
from pevframe.study.time_section import TimeSection
from pevframe.study.validation import keys_at, unknown_key, validate

_PACKAGES = ("pevframe", "linopy", "highspy", "numpy", "pandas", "scipy", "xarray")
_version = cache(version)


@dataclass(frozen=True)
class _FormatContent:
    """What a format plugin supplied, and the options with which it was read."""

    given: Any
    time: Any
    plugins: dict[str, Any]
    notes: list[str]
    warnings: list[str]


class Setup:
    """Everything that a run needs to start. Made by `Study.setup`."""

    raw: RawStudy
    time: TimeAxis
    solver: SolverOptions
    options: dict[str, Options]
    """Each active plugin's options, in hook order."""
    settings: StudyFile
    """The study's keys other than its plugins and variants."""
    notes: list[str]
    warnings: list[str]

    def __init__(self, raw: RawStudy, earlier: "Setup | None" = None) -> None:
        self.raw = raw
        self._registry = Registry(raw.local_plugins())
        self._formats: dict[str, _FormatContent] = dict(earlier._formats) if earlier else {}
        given = {"layouts": raw.data.get("layouts", {})}
        self._layouts = validate(StudyFile, given, (), raw.origins, raw.folder).layouts
        self._validated: dict[str, tuple[Any, Options]] = (
            dict(earlier._validated) if earlier and earlier._layouts == self._layouts else {}
        )
        self._refuse_unknown_names()
        self._read_formats()
        entries = self._entries()
        if not entries:
            raise self._error(("plugins",), "name at least one. `pevframe plugins` lists them.")
        self._classes = {name: self._load(name) for name in entries}
        self._refuse_missing_requirements()
        self._settle_settings()
        self.warnings = [text for each in self._formats.values() for text in each.warnings]
        self.warnings += raw.warnings
        self.options = self._validate_all(self._with_tables_changed(entries))
        self.notes = [note for each in self._formats.values() for note in each.notes]
        self.notes += self.warnings
        self.notes += [
            f"A local plugin stands in for the installed plugin '{name}'."
            for name in self.options
            if name in self._registry.local and name in installed()
        ]

    def changed(self, changes: Mapping[str, Any]) -> "Setup":
        """The setup of `study.changed(changes)`. Formats are reread only if they change."""
        return Setup(self.raw.changed(changes), self)

    def instantiate(self) -> list[Plugin]:
        """Fresh plugins, in the order in which their hooks run."""
        return [self._create(name, options) for name, options in self.options.items()]

    def resolved(self) -> dict[str, Any]:
        """Every option with its default filled in, as JSON data in the shape of a study file."""
        resolved = self.settings.model_dump(
            mode="json", by_alias=True, exclude={"variants", "sweeps"}
        )
        resolved["name"] = self.raw.name
        if not self._layouts:  # so that work saved without this key resumes
            del resolved["layouts"]
        resolved["time"] = self.time.to_dict()
        resolved["plugins"] = {
            name: options.model_dump(mode="json", by_alias=True)
            for name, options in self.options.items()
        }
        return resolved

    def for_hashing(self) -> dict[str, Any]:
        """`resolved`, without a default search, so that work saved without that key resumes."""
        resolved = self.resolved()
        if self.solver.search == "auto":
            del resolved["solver"]["search"]
        return resolved

    def versions(self) -> dict[str, str]:
        """The versions of Python, of the libraries, and of the packages of the study's plugins."""
        points = (point for name in self.options for point in installed().get(name, ()))
        packages = [*_PACKAGES, *(point.dist.name for point in points if point.dist)]
        return {"python": python_version()} | {each: _version(each) for each in packages}

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process must load local plugins for itself, so only the study travels.
        return Setup, (self.raw,)

    def _error(self, key: Key, problem: str) -> InputError:
        return self.raw.origins.error(key, problem)

    def _load(self, name: str) -> type[Plugin]:
        try:
            return self._registry.load(name)
        except InputError as error:
            raise type(error)(self._origins().message(("plugins", name), str(error))) from error

    def _create(self, name: str, options: Options) -> Plugin:
        try:
            return self._load(name)(options)
        except PevframeError:
            raise
        except (Exception, SystemExit) as error:
            raise PluginError(f"Plugin '{name}' failed to start: {error!r}") from error

    def _refuse_unknown_names(self) -> None:
        """Also for plugins that are off and removed keys, where a slip would be silent."""
        names = self._registry.names
        removed = self.raw.removed
        mentioned = [key[1] for key in removed if key[0] == "plugins" and len(key) > 1]
        for name in [*self.raw.data["plugins"], *mentioned]:
            if name not in names:
                raise self._error(("plugins", name), f"unknown plugin. {suggest(name, names)}")
        for key in removed:
            in_plugin = key[0] == "plugins" and len(key) > 2
            model = options_class(self._load(key[1])) if in_plugin else StudyFile
            start = 2 if in_plugin else 0
            for length in range(start, len(key)):
                valid = keys_at(model, key[start:length])
                if valid and key[length] not in valid:
                    raise self._error(key[: length + 1], unknown_key(key[length], valid))

    def _read_formats(self) -> None:
        done: set[str] = set()
        while waiting := sorted(set(entries := self._entries()) - done):
            name = waiting[0]
            done.add(name)
            if not hasattr(self._load(name), "read_format"):
                continue
            if name in self._formats and _same(self._formats[name].given, entries[name]):
                continue
            options = self._validate(name, entries[name])
            plugin = self._create(name, options)
            supplied = call_alone(plugin, "read_format", time=self._own_time())
            supplied = {} if supplied is None else supplied
            allowed = {"time", "plugins", "notes", "warnings"}
            if not isinstance(supplied, Mapping) or set(supplied) - allowed:
                raise PluginError(
                    f"Plugin '{name}': read_format may return only time, plugins, notes and "
                    "warnings."
                )
            self._formats[name] = _FormatContent(
                given=entries[name],
                time=opened(supplied.get("time")),
                plugins={
                    each: switch(value) for each, value in supplied.get("plugins", {}).items()
                },
                notes=list(supplied.get("notes", [])),
                warnings=list(supplied.get("warnings", [])),
            )
            mark_verbatim(self._formats[name].plugins, options)
        self._refuse_rival_formats()

    def _refuse_rival_formats(self) -> None:
        """Two formats that fill in one option would silently lose the data of one."""
        own = self.raw.data["plugins"]
        suppliers: dict[Key, tuple[str, Any]] = {}
        for name, content in self._formats.items():
            values: dict[Key, Any] = {
                ("plugins", plugin, option): value
                for plugin, options in content.plugins.items()
                for option, value in children_of(options).items()
                if own.get(plugin) is not False and option not in children_of(own.get(plugin))
            }
            if content.time is not None and self._own_time() is None:
                values[("time",)] = content.time
            for key, value in values.items():
                first, other = suppliers.setdefault(key, (name, value))
                if not _same(value, other):
                    raise self._error(
                        key,
                        f"both '{first}' and '{name}' supply this. Set it, or drop one of them.",
                    )

    def _entries(self) -> dict[str, Any]:
        """The unvalidated options of each active plugin: the user's over the formats'."""
        entries: dict[str, Any] = {}
        layers = [content.plugins for content in self._formats.values()]
        for layer in [*layers, self.raw.data["plugins"]]:
            entries |= {name: overlay(entries.get(name), each) for name, each in layer.items()}
        return {name: options for name, options in entries.items() if options is not False}

    def _with_tables_changed(self, entries: dict[str, Any]) -> dict[str, Any]:
        """With the changes inside tables that had to wait for the formats."""
        data = {"plugins": entries}
        for change in self.raw.waiting:
            if change.table[1] in self._formats and change.table[1] in entries:
                problem = "a format's own table is read before this change. Replace it as a whole."
                raise self._error(change.key, problem)
            if change.table[1] not in entries:
                if change.value is None:
                    continue
                problem = f"the study has no plugin '{change.table[1]}', or it is switched off."
                raise self._error(change.key, problem)
            source = value_at(data, change.table)
            self.warnings += filter(None, [change.doubt(source)])
            data = change.made_in(data, self.raw.origins)
        return data["plugins"]

    def _origins(self) -> Origins:
        origins = self.raw.origins
        supplied: dict[Key, str] = {
            ("plugins", plugin): f"{origins.place(('plugins', name))} (read by {name})".strip()
            for name, content in self._formats.items()
            for plugin in content.plugins
        }
        return Origins({**supplied, **origins.places})

    def _own_time(self) -> TimeAxis | None:
        """The user's time axis, if it is complete without any format's."""
        time = children_of(self.raw.data.get("time"))
        if "start" not in time or not set(time) & set(SPANS):
            return None
        return validate(TimeSection, time, ("time",), self.raw.origins, self.raw.folder).axis()

    def _merged_time(self) -> Any:
        own = opened(self.raw.data.get("time"))
        supplied = next((f.time for f in self._formats.values() if f.time is not None), None)
        if own is None or supplied is None:
            return supplied if own is None else own
        if set(children_of(own)) & set(SPANS):
            supplied = {key: value for key, value in supplied.items() if key not in SPANS}
        return overlay(supplied, own)

    def _settle_settings(self) -> None:
        data = {
            **self.raw.data,
            "time": self._merged_time(),
            "plugins": {},
            "variants": {},
            "sweeps": {},
            "local_plugins": [
                f"{entry.__module__}.{entry.__name__}" if isinstance(entry, type) else str(entry)
                for entry in self.raw.local_entries()
            ],
        }
        self.settings = validate(StudyFile, data, (), self.raw.origins, self.raw.folder)
        if self.settings.time is None:
            example = "{start: 2026-01-13 00:00, step: 1h, steps: 24}"
            raise self._error(("time",), f"this key is required. For example, time: {example}")
        self.solver = self.settings.solver
        self.time = self.settings.time.axis()

    def _refuse_missing_requirements(self) -> None:
        for name, plugin in sorted(self._classes.items()):
            for required in plugin.requires:
                if required not in self._classes:
                    raise self._error(
                        ("plugins", name),
                        f"plugin '{name}' requires plugin '{required}'. "
                        f"Add '{required}' to the study, or switch '{name}' off.",
                    )

    def _validate_all(self, entries: dict[str, Any]) -> dict[str, Options]:
        options, messages = {}, []
        for name in hook_order(self._classes):
            try:
                options[name] = self._validate(name, entries[name])
            except PluginError:
                raise
            except InputError as error:
                messages.append(str(error))
        if messages:
            raise InputError("\n".join(messages))
        return options

    def _validate(self, name: str, given: Any) -> Options:
        model, key = options_class(self._load(name)), ("plugins", name)
        earlier, options = self._validated.get(name, (None, None))
        if type(options) is model and _same(earlier, given):
            return options
        try:
            options = validate(model, given, key, self._origins(), self.raw.folder, self._layouts)
        except PevframeError:
            raise
        except Exception as error:
            problem = f"plugin '{name}' failed while checking its options: {error!r}"
            raise PluginError(self._origins().message(key, problem)) from error
        self._validated[name] = given, options
        return options


def _same(one: Any, other: Any) -> bool:
    """Equality that never compares two tables cell by cell."""
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, dict | list):
        ones, others = children_of(one), children_of(other)
        return list(ones) == list(others) and all(_same(ones[k], others[k]) for k in ones)
    return isinstance(one, str | int | float | date) and one == other
