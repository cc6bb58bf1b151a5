"""Where to build generation on a feeder, and how much, so that it stays safe (Zhao, ch. 3)."""

from pevframe_plugins.uncertainty.robust_dg.plugin import RobustDg

__all__ = ["RobustDg"]
