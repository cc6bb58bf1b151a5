"""Bidding under price uncertainty by information gap decision theory (J. Zhao, 2017, ch. 5)."""

from pevframe_plugins.uncertainty.igdt.plugin import Igdt

__all__ = ["Igdt"]
