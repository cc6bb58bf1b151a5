"""Unit commitment of thermal units, and of clusters of like units.

To add a column, declare it in `options.Unit`, write its rule in `commitment` or `dispatch` and call
that from `plugin` or `operation`, and check it in `check`. CONTRIBUTING.md has an example.

    options, data       the columns and options; the tables and series as both sides read them
    units, curves       those validated, and converted to limits per step and to curves
    history             the state before the first step, from the table or the window before
    members             which clusters are modelled unit by unit
    commitment, costs   rules and costs of being on, starting and stopping, which are decided once
    sizes               units whose size the study decides
    operation           one stage, which calls the next three
    dispatch            rules on output and reserve
    availability        limits that change over time, and trips and deratings in later stages
    production          running costs, fuel and emissions
    quadratic           after the solve: the error of taking quadratic costs in straight pieces
    disaggregation      after the solve: whether a pooled cluster's units can follow its schedule
    check, check_costs  the audit, which shares only `options` and `data` with the model
    figures             the report
    plugin              the hooks, which call all of these
"""

from pevframe_plugins.resources.thermal.plugin import Thermal

__all__ = ["Thermal"]
