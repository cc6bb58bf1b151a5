"""A distribution feeder, in one of two linear models that are refined against AC power flow.

options, data, circuit    the inputs: tables, or a three-phase circuit from a format
choice                    picks the model
placement                 connects the feeder to the rest of the study
balanced                  one phase stands for all three, on a radial `tree`
unbalanced                every phase by itself
flow                      what both give to other plugins
summary, violations       what both tell the user, with `report`
check_ledgers             the part of the audit that they share
"""

from pevframe_plugins.networks.feeder.circuit import Circuit
from pevframe_plugins.networks.feeder.flow import AcFlow
from pevframe_plugins.networks.feeder.plugin import Feeder

__all__ = ["AcFlow", "Circuit", "Feeder"]
