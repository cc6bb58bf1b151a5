"""Heat pumps, electrolysers, CHP plants and all else that moves power from one bus to others.

options, data   the tables, read and checked
model           the flow, its limits and costs, and the power at each port
piecewise       efficiencies and costs that are curves in the flow
backing         what a call of reserve asks of the buses that are not electric
check           the audit
"""

from pevframe_plugins.resources.converter.piecewise import along_curves
from pevframe_plugins.resources.converter.plugin import Converter

__all__ = ["Converter", "along_curves"]
