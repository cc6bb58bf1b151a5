"""Soft limits: with `violation_price`, a voltage or a flow may pass its limit by d, at a cost.

    v >= (v_min_pu - d)²        v <= (v_max_pu + d)²        S <= rating_mva * (1 + d)
    cost = violation_price * 100 * d * hours

The rows have only the terms that are linear in d. The margins take up d², as they do the model's
other errors, so the d that is paid for comes close to the violation under AC power flow.
"""

import math

import numpy as np

from pevframe import Expression, Stage
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData
from pevframe_plugins.networks.feeder.balanced.limits import COLLAPSE_PU

_TABLES = {
    "lowest_voltage": ("priced_undervoltage", "p.u."),
    "highest_voltage": ("priced_overvoltage", "p.u."),
    "rating": ("priced_overload", "share of rating"),
}


def add_priced_violations(stage: Stage, data: FeederData) -> dict[str, Expression]:
    """The variables d and their cost, by the name of the limit. A worst case has none."""
    price, violations = data.options.violation_price, {}
    if price is None or stage.is_worst_case:
        return {}
    for name, (table, unit) in _TABLES.items():
        if not len((limit := data.limits[name]).elements):
            continue
        most = (np.sqrt(limit.bound) - COLLAPSE_PU).clip(min=0) if limit.sign < 0 else math.inf
        violations[name] = stage.variable(table, limit.elements, upper=most, unit=unit)
        stage.cost(
            "violations", violations[name].sum(limit.elements.name) * (100 * price * stage.hours)
        )
    return violations
