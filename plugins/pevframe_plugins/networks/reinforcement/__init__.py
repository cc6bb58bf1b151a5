"""Upgrades of a feeder's lines and transformers, as a choice beside all that a study decides.

options, data    the candidates
search           branch and bound over the plans
trials           solves a plan as a sub-study
verdict          the status, the bound and the warnings of the whole choice
check, report    the audit and the figures
"""

from pevframe_plugins.networks.reinforcement.plugin import Reinforcement

__all__ = ["Reinforcement"]
