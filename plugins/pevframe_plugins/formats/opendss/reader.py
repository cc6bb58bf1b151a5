"""Builds a circuit in the OpenDSS engine from the parts of a script that only describe it.

OpenDSS can run programs, load libraries and write files. So the engine never sees a script. It
gets commands that are written here, for listed classes and properties, with plain values.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pevframe import InputError
from pevframe_plugins.formats.opendss import vocabulary
from pevframe_plugins.formats.opendss.coordinates import read_coordinates
from pevframe_plugins.formats.opendss.definitions import Definitions
from pevframe_plugins.formats.opendss.engine import reason
from pevframe_plugins.formats.opendss.script import Parameter, Scripts
from pevframe_plugins.formats.opendss.vocabulary import (
    ENGINE_CLASSES,
    NETWORK_CLASSES,
    SHAPE_CLASSES,
    full_name,
)
from pevframe_plugins.formats.paths import locate

_MAX_EDITS = 2_000_000


class Reader:
    """Reads a script into an engine, and keeps the parts of it that the engine never gets."""

    def __init__(
        self, engine: Any, path: Path, scripts: Scripts, watch: Callable[[str], Any]
    ) -> None:
        self.engine, self.path, self._scripts, self._watch = engine, path, scripts, watch
        executive = engine.Executive
        self._verbs = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._known = {"circuit", "windgen", *map(str.lower, engine.Basic.Classes())}
        self._variables: dict[str, Parameter] = {}
        self._edits = 0
        self._place = ""
        """The file and line that are being read."""
        self._folder = path.parent
        """Where the files that this line names are."""
        self.skipped: set[str] = set()
        """The commands that were not run."""
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.commands: list[str] = []
        """What the engine was told about the network and its loads, except for open switches."""
        self._clear()

    def _clear(self) -> None:
        self.engine.Text.Command("clear")
        self._active = "", ""
        self._names: dict[str, set[str]] = defaultdict(set)
        # The default frequency is the one setting that outlasts a circuit.
        self.commands = [each for each in self.commands if each.startswith("set default")]
        self.definitions = Definitions(self._scripts)

    def build(self) -> None:
        """Take in the master script, and have the engine work out its buses and admittances."""
        self.read(self.path)
        if not self.engine.Basic.NumCircuits():
            raise InputError(f"{self.path} has no 'New Circuit'. Name the master script.")
        self._watch(str(self.path))
        self.engine.Text.Command("makebuslist")
        self.engine.Solution.BuildYMatrix(2, True)

    def amend(self, command: str) -> None:
        """Change the circuit, here and for the audit."""
        self.engine.Text.Command(command)
        self.commands.append(command)

    def read(self, path: Path) -> None:
        """Take in a script, and those that it redirects to."""
        folder = path.parent
        for place, statement in self._scripts.statements(path):
            self._place, self._folder = place, folder
            first, *given = (w if w.name else self._substituted(w) for w in statement)
            if first.name:  # Line.L1.length=2, or length=2 for the active element
                element, _, name = first.name.rpartition(".")
                if element:
                    self._select(element)
                self._edit([Parameter(name, first.value, first.quoted), *given])
                continue
            command = full_name(first.value, self._verbs)
            if command is None:
                raise self._error(f"'{statement[0].value[:60]}' is not an OpenDSS command.")
            if command in ("redirect", "compile", "buscoords", "latlongcoords", "cd"):
                folder = self._read_named_file(command, given, folder)
            else:
                self._run_command(command, given)

    def _read_named_file(self, command: str, given: list[Parameter], folder: Path) -> Path:
        """Read the file that a command names. Returns the folder for the names that follow."""
        written = given[0].value if given else ""
        path = locate(folder, written) or locate(folder, f"{written}.dss")
        if command in ("buscoords", "latlongcoords"):
            if written and path is not None:
                self.coordinates |= read_coordinates(self._scripts, path)
            else:
                self.skipped.add(command)
        elif not written or path is None:
            raise self._error(f"there is no '{written}' in {folder}. Correct the path.")
        elif command == "cd":
            return path
        else:
            self.read(path)
        return path.parent if path is not None and command == "compile" else folder

    def _run_command(self, command: str, given: list[Parameter]) -> None:
        if command in ("new", "edit", "select", "batchedit", "open", "close", "enable", "disable"):
            if not given:
                raise self._error(f"'{command}' needs an element, such as Line.L1.")
            self._run_on_element(command, given[0].value, given[1:])
        elif command in ("more", "m", "~"):
            self._edit(given)
        elif command in ("clear", "clearall"):
            self._clear()
        elif command == "var":
            self._variables |= {w.name: Parameter("", w.value, w.quoted) for w in given if w.name}
        elif command in ("set", "solve"):
            self._set(given)
            self.skipped |= {command} - {"set"}
        elif command in vocabulary.RESHAPING_COMMANDS:
            raise self._error(
                f"'{command}' changes the circuit, and is not run here. Run the script in OpenDSS, "
                "use 'Save Circuit', and name the master script that it writes."
            )
        elif command != "calcvoltagebases":
            self.skipped.add(command)

    def _set(self, given: list[Parameter]) -> None:
        for item in given:
            name = full_name(item.name, self._options)
            if name == "controlmode":
                self.definitions.controls_act = not item.value.lower().startswith("o")
            elif name in vocabulary.ENGINE_SETTINGS | vocabulary.READ_SETTINGS:
                self._send(f"set {name}={self._value(item)}", name in vocabulary.ENGINE_SETTINGS)
                self.definitions.settings.add(name)

    def _run_on_element(self, command: str, element: str, given: list[Parameter]) -> None:
        kind, name = self._select(element)
        if command == "new" and kind in vocabulary.CONVERTER_CLASSES:
            raise self._error(f"a {kind} has no model here. Replace it.")
        if command == "new" and kind == "circuit":
            self._send(f'new "circuit.{name}"', is_kept=True)
            self._names["vsource"].add("source")
        elif command == "new":
            self._names[kind].add(name)
            self.definitions.add(kind, name)
        if command in ("new", "edit"):
            self._edit(given, "edit" if kind == "circuit" else command)
        elif command == "batchedit":
            if not re.fullmatch(r"\^?(\.\*)?[\w.\-]*(\.\*)?\$?", name):
                raise self._error(f"the pattern '{name}' is more than a name with .* at its ends.")
            matches = re.compile(name.removeprefix("^.*").removeprefix(".*")).search
            for each in sorted(self._names[kind]):
                self._active = kind, each
                self._edit(given if matches(each) else [])
        elif command != "select" and kind in ENGINE_CLASSES:
            values = " ".join(self._value(each) for each in given)
            is_kept = kind in NETWORK_CLASSES and command in ("enable", "disable")
            self._send(f'{command} "{kind}.{name}" {values}', is_kept)

    def _select(self, element: str) -> tuple[str, str]:
        kind, dot, name = element.lower().partition(".")
        if not dot:
            kind, name = self._active[0], kind
        if kind not in self._known:
            raise self._error(f"'{element[:60]}' names no class of OpenDSS, as Line.L1 does.")
        is_plain = name and vocabulary.PLAIN.fullmatch(name.replace(" ", ""))
        if kind in (*ENGINE_CLASSES, "circuit") and not is_plain:
            raise self._error(f"'{element[:60]}' needs a name of letters, digits and . _ -")
        self._active = kind, name
        return self._active

    def _edit(self, given: list[Parameter], command: str = "edit") -> None:
        kind, name = ("vsource", "source") if self._active[0] == "circuit" else self._active
        self._edits += 1
        if self._edits > _MAX_EDITS:
            raise self._error(f"the circuit takes more than the limit of {_MAX_EDITS:,} edits.")
        if not kind:
            raise self._error("this continues an element, and none has been named.")
        if kind in vocabulary.PROTECTION_CLASSES:
            self.definitions.edit_protection(f"{kind}.{name}", given)
        if kind not in ENGINE_CLASSES | SHAPE_CLASSES or not (given or command == "new"):
            return
        if name not in self._names[kind] and (kind, name) != ("loadshape", "default"):
            raise self._error(f"there is no {kind} '{name}' yet. Define it with New first.")
        settings = []
        for item in self.definitions.edit(
            kind, name, self._named(kind, given), self._place, self._folder
        ):
            value, most = self._value(item), vocabulary.MAX_COUNTS.get(item.name)
            if most and not vocabulary.is_count(value, most):
                raise self._error(f"{item.name} must be a whole number from 1 to {most:,}.")
            settings.append(f"{item.name}={value}")
        if kind in ENGINE_CLASSES and (settings or command == "new"):
            self._send(f'{command} "{kind}.{name}" {" ".join(settings)}', kind in NETWORK_CLASSES)

    def _named(self, kind: str, given: list[Parameter]) -> Iterator[Parameter]:
        """Each value under its property's full name, with variables replaced."""
        known, position = vocabulary.properties()[kind], -1
        for item in given:
            # A value without a name sets the property after the one that was set last.
            key = full_name(item.name, known) if item.name else [*known, None][position + 1]
            if key is None:
                raise self._error(f"a {kind} has no property '{item.name or item.value[:60]}'.")
            position, value = known.index(key), self._substituted(item)
            yield Parameter(key, value.value, value.quoted)

    def _substituted(self, item: Parameter) -> Parameter:
        return self._variables.get(item.value.lower(), item)

    def _value(self, item: Parameter) -> str:
        """A value that can be nothing but numbers and names to the engine."""
        item = self._substituted(item)
        if not (vocabulary.LIST if item.quoted else vocabulary.PLAIN).fullmatch(item.value):
            raise self._error(
                f"'{item.value[:60]}' is more than numbers and names. Write the values in place."
            )
        return f"[{' '.join(item.value.split())}]" if item.quoted or not item.value else item.value

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._place}: {problem}")

    def _send(self, command: str, is_kept: bool) -> None:
        from opendssdirect import DSSException

        self._watch(self._place)
        try:
            self.engine.Text.Command(command)
        except DSSException as error:
            raise self._error(f"OpenDSS refuses this: {reason(error)}") from None
        if is_kept:
            self.commands.append(command)
