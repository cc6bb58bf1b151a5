"""Load shapes, temperature shapes and curves, as a script defines them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pevframe import InputError
from pevframe_plugins.formats.opendss.arrays import ArrayReader
from pevframe_plugins.formats.opendss.vocabulary import is_yes

_HOURS = {"interval": 1.0, "minterval": 1 / 60, "sinterval": 1 / 3600}
_SHORTEST_HOURS = 1e-7


@dataclass
class Shape:
    """A shape while it is read. Its arrays are replaced, and never changed in place."""

    place: str = ""
    """Where it was last edited."""
    points: int | None = None
    interval_h: float = 1.0
    """Zero if `hours` gives the time of each value."""
    p: np.ndarray | None = None
    q: np.ndarray | None = None
    hours: np.ndarray | None = None
    is_actual: bool = False
    """Whether the values are kW and kvar, rather than factors."""
    holds: bool = False
    """Whether a value holds until the next of `hours`, rather than moving towards it."""
    stated: dict[str, float] = field(default_factory=dict)
    """Those of `pbase`, `qbase`, `pmax` and `qmax` that the script gives."""
    problem: str | None = None
    """What is wrong with it. That matters only if a device follows it."""

    def set(self, key: str, text: str, read: ArrayReader) -> None:
        """Take in one property. Those that only describe the shape, or save it, are passed over."""
        self.place = read.place
        try:
            self._set(key, text, read)
        except InputError as error:
            self.problem = self.problem or str(error)

    def _set(self, key: str, text: str, read: ArrayReader) -> None:
        if key == "npts":
            self.points = max(0, round(read.number(text))) or None
        elif key in _HOURS:
            self.interval_h = read.number(text) * _HOURS[key]
        elif key in ("mult", "pmult", "temp"):
            self.p = read.array(text, self.points)
        elif key == "qmult":
            self.q = read.array(text, self.points)
        elif key == "hour":
            self.hours, self.interval_h = read.array(text, self.points), 0.0
        elif key in ("csvfile", "pqcsvfile", "sngfile", "dblfile"):
            self._read_file(key, text, read)
        elif key == "useactual":
            self.is_actual = is_yes(text)
        elif key == "interpolation":
            self.holds = text.lower().startswith("e")
        elif key in ("pbase", "qbase", "pmax", "qmax"):
            self.stated = self.stated | {key: read.number(text)}
        elif key == "action" and text.lower().startswith("n"):
            self.p = _normalised(self.p, self.stated.get("pbase", 0))
            self.q = _normalised(self.q, self.stated.get("qbase", 0))
            self.is_actual = False

    def _read_file(self, key: str, written: str, read: ArrayReader) -> None:
        names = ["hours"] * (self.interval_h == 0) + ["p"] + ["q"] * (key == "pqcsvfile")
        if key.endswith("csvfile"):
            table = read.table(written, list(range(len(names))), self.points)
        else:
            table = read.binary(key, written, len(names), self.points)
        for name, column in zip(names, table.T, strict=True):
            setattr(self, name, column)

    def peak(self) -> complex:
        """The value of the greatest size, with the reactive one of the same time."""
        if self.p is None or not len(self.p):
            return 0j
        at = int(np.argmax(abs(self.p)))
        q = self.q[at] if self.q is not None and at < len(self.q) else 0.0
        return complex(self.stated.get("pmax", self.p[at]), self.stated.get("qmax", q))

    def pieces(self, name: str) -> dict[str, Any]:
        """One period: the `edges` of its pieces in hours, and each one's `first` and `last` value.

        Level pieces have no `last`. The real part of a value is for active power, and the
        imaginary part for reactive power.
        """
        if self.problem is not None:
            raise InputError(self.problem)
        if self.p is None or not len(self.p):
            raise InputError(f"{self.place}: {name} has no values. Give it some.")
        p = self.p[: self.points]
        q = p * (not self.is_actual) if self.q is None else self.q[: len(p)]
        if self.interval_h:
            hours = self.interval_h * np.arange(1, len(p) + 1)
        else:
            hours = np.empty(0) if self.hours is None else self.hours[: len(p)]
        for what, other in (("qmult", q), ("hour", hours)):
            if len(other) < len(p):
                raise InputError(
                    f"{self.place}: {name} has {len(p)} values, and {len(other)} in `{what}`. "
                    "Give as many."
                )
        values = p + 1j * q
        if len(p) == 1:
            return {"edges": np.array([0.0, 24.0]), "first": values}
        edges = np.append(0.0, hours)
        if (np.diff(edges) < 0).any() or not _SHORTEST_HOURS < edges[-1] < 1e9:
            raise InputError(f"{self.place}: the hours of {name} must rise from 0. Correct them.")
        first = values if self.interval_h else np.append(values[0], values[:-1])
        lasts = np.diff(edges) > 0
        pieces = {"edges": edges[np.append(True, lasts)], "first": first[lasts]}
        return pieces if self.interval_h or self.holds else pieces | {"last": values[lasts]}


@dataclass
class Curve:
    """An XYCurve while it is read."""

    points: int | None = None
    x: tuple[float, ...] = ()
    y: tuple[float, ...] = ()

    def set(self, key: str, text: str, read: ArrayReader) -> None:
        """Take in one property. Inverters use neither the shifts nor the scales."""
        if key == "npts":
            self.points = max(0, round(read.number(text))) or None
        elif key in ("xarray", "yarray"):
            setattr(self, key[0], tuple(read.array(text, None).tolist()))
        elif key == "points":
            self._set_pairs(read.array(text, None))
        elif key == "csvfile":
            self._set_pairs(read.table(text, [0, 1], self.points))
        elif key in ("sngfile", "dblfile"):
            self._set_pairs(read.binary(key, text, 2, self.points))

    def _set_pairs(self, pairs: np.ndarray) -> None:
        values = tuple(pairs.ravel().tolist())
        self.x, self.y = values[::2], values[1::2]


def with_power_factor(pieces: dict[str, Any], kvar_per_kw: float) -> dict[str, Any]:
    """Where a shape of actual values gives no kvar, a load's power factor does."""
    ends = {key: pieces[key] for key in ("first", "last") if key in pieces}
    return pieces | {
        key: values + 1j * kvar_per_kw * values.real * (values.imag == 0)
        for key, values in ends.items()
    }


def _normalised(values: np.ndarray | None, base: float) -> np.ndarray | None:
    if values is None:
        return None
    return values / (base if base > 0 else abs(values).max(initial=0) or 1)
