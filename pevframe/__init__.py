"""Power-system studies with electric vehicles, composed from plugins and audited.

The names below are the whole public surface. They load on first use, so that
`pevframe --help` does not pay for importing linopy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pevframe.errors import InputError as InputError

_HOMES = {
    "errors": "AuditError InfeasibleError InputError LimitError PevframeError PluginError",
    "options": "Options",
    "plugin": "Plugin hook",
    "results": "Results",
    "study": "Study",
    "report": "Report",
    "time": "TimeAxis",
    "inputs": "FilePath Row SeriesSource Table TableSource read_series read_table read_text",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'pevframe' has no attribute {name!r}")
    return getattr(import_module(f"pevframe.{_HOME_OF[name]}"), name)
