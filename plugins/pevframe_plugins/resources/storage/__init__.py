"""Stationary batteries and other stores of energy."""

from pevframe_plugins.resources.storage.plugin import Storage

__all__ = ["Storage"]
