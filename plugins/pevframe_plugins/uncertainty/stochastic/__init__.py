"""Two-stage stochastic scheduling, for any study."""

from pevframe_plugins.uncertainty.stochastic.plugin import Stochastic

__all__ = ["Stochastic"]
