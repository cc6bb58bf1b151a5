"""A long study solved as a chain of short windows."""

from pevframe_plugins.horizons.rolling.plugin import Rolling

__all__ = ["Rolling"]
