"""What a script says that the engine is not told, or does not remember."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pevframe_plugins.formats.opendss.arrays import ArrayReader
from pevframe_plugins.formats.opendss.script import Parameter, Scripts
from pevframe_plugins.formats.opendss.shapes import Curve, Shape
from pevframe_plugins.formats.opendss.vocabulary import (
    ENGINE_CLASSES,
    SHAPE_CLASSES,
    is_allowed,
)

SHAPE_KEYS = ("yearly", "daily", "duty")
_DEFAULT_AMPS = 400.0


class Definitions:
    """Shapes, withheld properties and stated ratings, by the element's full name."""

    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts
        self.shapes: dict[str, Shape] = {}
        self._curves: dict[str, Curve] = defaultdict(Curve)
        self.withheld: dict[str, dict[str, str]] = defaultdict(dict)
        """The properties that the engine did not get."""
        self.places: dict[str, str] = {}
        """Where each element last had a property withheld."""
        self.left_out: Counter[str] = Counter()
        """How many elements the script has of each class that is not read."""
        self.rated: set[str] = set()
        """The lines, transformers and codes that state a rating."""
        self.with_power_factor: set[str] = set()
        """The loads whose reactive power is given by a power factor."""
        self.tripped: set[str] = set()
        """The fuses, reclosers and relays that the script opens."""
        self.settings: set[str] = set()
        """The options that the script sets."""
        self.controls_act = True

    def add(self, kind: str, name: str) -> None:
        """Take in a new element."""
        if kind in SHAPE_CLASSES:
            self.shapes.setdefault(f"{kind}.{name}", Shape())
        elif kind not in ENGINE_CLASSES:
            self.left_out[kind] += 1

    def edit(
        self, kind: str, name: str, given: Iterable[Parameter], place: str, folder: Path
    ) -> Iterator[Parameter]:
        """Take in an element's properties, and give those that are for the engine."""
        element, read = f"{kind}.{name}", ArrayReader(self._scripts, place, folder)
        if kind == "xycurve":
            yield from self._edit_curve(name, given, read)
            return
        for item in given:
            key = item.name
            if key == "like":
                self._copy(f"{kind}.{item.value.lower()}", element, place)
            if kind in SHAPE_CLASSES:
                self.shapes.setdefault(element, Shape()).set(key, item.value, read)
            elif is_allowed(kind, key):
                self._notice(element, key)
                yield item
            else:
                self.withheld[element][key], self.places[element] = item.value.lower(), place
                if key in SHAPE_KEYS and kind in ("load", "generator"):
                    yield from self._peak_power(element, item.value.lower())

    def edit_protection(self, element: str, given: list[Parameter]) -> None:
        """Notice whether a fuse, recloser or relay is left open."""
        for item in given:
            if item.name in ("action", "state"):
                states = item.value.lower().replace(",", " ").split()
                is_open = any(each.startswith(("o", "t")) for each in states)
                (self.tripped.add if is_open else self.tripped.discard)(element)

    def shape_of(self, element: str, prefix: str = "") -> tuple[str, str] | None:
        """Which of yearly, daily and duty an element follows, and that shape's full name."""
        for key in SHAPE_KEYS:
            name = self.withheld[element].get(prefix + key, "")
            if name not in ("", "none"):
                return key, f"{'tshape' if prefix else 'loadshape'}.{name}"
        return None

    def ampacity(self, engine: Any, line: str) -> float:
        """The rating of the engine's active line, or infinity if it is only the default."""
        amps = float(engine.CktElement.NormalAmps())
        stated = {line, f"linecode.{engine.Properties.Value('linecode').lower()}"} & self.rated
        return amps if (stated or amps != _DEFAULT_AMPS) and amps > 0 else math.inf

    def _edit_curve(
        self, name: str, given: Iterable[Parameter], read: ArrayReader
    ) -> Iterator[Parameter]:
        """The engine gets a curve whole, because it crashes on `points`, and without `npts`."""
        for item in given:
            if item.name == "like":
                self._curves[name] = replace(self._curves[item.value.lower()])
            self._curves[name].set(item.name, item.value, read)
        curve = self._curves[name]
        if size := min(len(curve.x), len(curve.y), curve.points or len(curve.x)):
            yield Parameter("npts", str(size))
            for key, values in (("xarray", curve.x), ("yarray", curve.y)):
                yield Parameter(key, " ".join(map(repr, values[:size])), quoted=True)

    def _notice(self, element: str, key: str) -> None:
        if key == ("normhkva" if element.startswith(("tran", "xfmr", "auto")) else "normamps"):
            self.rated.add(element)
        elif key == "pf":
            self.with_power_factor.add(element)
        elif key == "kvar":
            self.with_power_factor.discard(element)

    def _copy(self, original: str, element: str, place: str) -> None:
        if element in self.shapes:
            missing = Shape(problem=f"{place}: there is no {original} yet. Define it first.")
            self.shapes[element] = replace(self.shapes.get(original, missing))
        self.withheld[element], self.places[element] = dict(self.withheld[original]), place
        if original in self.rated:
            self.rated.add(element)

    def _peak_power(self, element: str, name: str) -> Iterator[Parameter]:
        """A shape of actual values makes its peak the nominal power, as in OpenDSS."""
        shape = self.shapes.get(f"loadshape.{name}")
        if shape is not None and shape.is_actual:
            yield Parameter("kw", repr(shape.peak().real))
            if element not in self.with_power_factor or element.startswith("generator."):
                yield Parameter("kvar", repr(shape.peak().imag))
