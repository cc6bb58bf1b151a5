"""A radial distribution feeder: DistFlow in the model, and a true AC power flow in the audit."""

from pevframe_plugins.networks.feeder.ac import AcFlow
from pevframe_plugins.networks.feeder.plugin import Feeder

__all__ = ["AcFlow", "Feeder"]
