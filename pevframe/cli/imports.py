"""Loads the libraries for a run without dask.array and polars, which a run seldom needs.

xarray imports all of dask.array, and linopy all of polars, to ask whether a value is one of their
arrays. Each is handed a stand-in that can answer that, and that imports the real module for
anything else. Whoever imports these modules afterwards gets the real ones.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

_CLASSES = {"dask.array": "Array", "polars": "Series", "polars.datatypes": "DataTypeClass"}
"""The one class that is taken from each module before any of its arrays is seen."""


@contextmanager
def importing() -> Iterator[None]:
    """Libraries live to the end, so the garbage collector need never look through them."""
    gc.disable()
    try:
        if "xarray" not in sys.modules:  # else the command was called from another program
            _load_libraries()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _load_libraries() -> None:
    import xarray

    for module, name in _CLASSES.items():
        sys.modules.setdefault(module, _Module(module, name))
    try:
        import linopy  # noqa: F401

        xarray.Variable((), 0)  # xarray looks up dask's class for its first array, and keeps it
    finally:
        _withdraw()


def _withdraw() -> None:
    for module in _CLASSES:
        if isinstance(sys.modules.get(module), _Module):
            del sys.modules[module]


def _real(module: str, name: str) -> Any:
    _withdraw()
    return getattr(import_module(module), name)


class _Module(ModuleType):
    def __init__(self, module: str, name: str) -> None:
        super().__init__(module)
        setattr(self, name, _Class(name, (), {"__module__": module}))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return _real(self.__name__, name)


class _Class(type):
    def __instancecheck__(cls, value: Any) -> bool:
        # Nothing can be an instance of a class whose module has not been imported.
        real = getattr(sys.modules.get(cls.__module__), cls.__name__, cls)
        return real is not cls and isinstance(value, real)

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        return _real(cls.__module__, cls.__name__)(*args, **kwargs)
