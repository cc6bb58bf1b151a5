"""Electric vehicles as charging sessions, with schedules that every vehicle can follow."""

from pevframe_plugins.resources.fleet.plugin import Fleet
from pevframe_plugins.resources.fleet.schedule import Slots
from pevframe_plugins.resources.fleet.sessions import Sessions

__all__ = ["Fleet", "Sessions", "Slots"]
