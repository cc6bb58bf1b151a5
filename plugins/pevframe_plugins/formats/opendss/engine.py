"""The OpenDSS engine: a context of its own, and what its active element says of itself."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pevframe import InputError

Node = tuple[str, int]
"""A bus, and the number of a connection there. 0 is the ground."""
PHASES = (1, 2, 3)


@contextmanager
def new_engine(path: Path) -> Iterator[Any]:
    """An empty engine, whose errors are reported as those of the master script at `path`."""
    import opendssdirect

    engine = opendssdirect.dss.NewContext()
    try:
        yield engine
    except opendssdirect.DSSException as error:
        raise InputError(f"{path}: OpenDSS cannot build this circuit: {reason(error)}") from None
    finally:
        engine.Basic.ClearAll()


def reason(error: Exception) -> str:
    """The engine's message, on one line."""
    return " ".join(str(error.args[-1]).split())[:500]


def each_enabled(engine: Any, kind: str) -> Iterator[str]:
    """Make each enabled element of a class the active one in turn, and give its full name."""
    engine.Basic.SetActiveClass(kind)
    for name in engine.ActiveClass.AllNames() if engine.ActiveClass.Count() else []:
        engine.Circuit.SetActiveElement(f"{kind}.{name}")
        if engine.CktElement.Enabled():
            yield f"{kind}.{name.lower()}"


def buses_of(engine: Any) -> list[str]:
    """The bus at each terminal."""
    return [name.lower().partition(".")[0] for name in engine.CktElement.BusNames()]


def admittance_of(engine: Any) -> np.ndarray:
    """The primitive admittance matrix, which the engine stores by columns."""
    values = complex_array(engine.CktElement.YPrim())
    return values.reshape(math.isqrt(len(values)), -1).T.copy()


def complex_array(pairs: Any) -> np.ndarray:
    """The engine's real and imaginary parts, as complex numbers."""
    return np.asarray(pairs, float).view(complex)


def number(engine: Any, key: str) -> float:
    """A property that is one number."""
    return float(engine.Properties.Value(key))


def numbers(engine: Any, key: str) -> list[float]:
    """A property that is an array of numbers."""
    return [float(each) for each in words(engine, key)]


def words(engine: Any, key: str) -> list[str]:
    """A property that is an array of words."""
    return str(engine.Properties.Value(key)).lower().strip("[]").replace(",", " ").split()


def word(engine: Any, key: str) -> str:
    """A property that is one word or name."""
    return str(engine.Properties.Value(key)).lower()
