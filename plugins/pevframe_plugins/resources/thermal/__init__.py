"""Thermal units and clusters."""

from pevframe_plugins.resources.thermal.plugin import Thermal

__all__ = ["Thermal"]
