"""Reserve products with a requirement, for the system or by zone."""

from pevframe_plugins.services.reserves.plugin import Reserves

__all__ = ["Reserves"]
