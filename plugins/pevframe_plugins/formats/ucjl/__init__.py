"""Instances in the JSON format of UnitCommitment.jl, versions 0.2 to 0.4.

reading      values and layout declare the format, and scenario reads a file by them
importing    system and units turn the scenarios into other plugins' options
own rules    unit_rules gathers the data of what no option can say, rules models it, and check
             audits it
"""

from pevframe_plugins.formats.ucjl.plugin import Ucjl

__all__ = ["Ucjl"]
