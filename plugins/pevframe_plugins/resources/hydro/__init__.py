"""Run-of-river, reservoir and pumped-storage hydro."""

from pevframe_plugins.resources.hydro.plugin import Hydro

__all__ = ["Hydro"]
