"""Caps and floors over the horizon, on what resources declare: emissions, energy, sizes.

options    the caps as the user writes them
data       finds the elements that each cap counts
model      the rows
outcome    prices, metrics, warnings and figures
check      the audit
"""

from pevframe_plugins.services.policy.plugin import Policy

__all__ = ["Policy"]
