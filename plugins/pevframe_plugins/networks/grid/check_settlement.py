"""The audit of the settlement."""

import numpy as np

from pevframe import Audit
from pevframe_plugins.networks.grid.settlement import ACCOUNTS, parties


def check_settlement(audit: Audit) -> None:
    """Revenues follow from prices, no committed unit loses money, and all payments add up to 0."""
    statement, case = audit["settlement"], audit.case
    energy, reserve, cost, make_whole, profit = (
        statement.sel(item=name, drop=True) for name in (*ACCOUNTS, "make_whole", "profit")
    )
    money = 1e-3 + 1e-7 * float(abs(energy).sum() + abs(cost).sum())
    price = audit["balance.price"] * audit.time.weight * audit.hours
    for resource in case.resources.values():
        own = {"party": parties(case, resource)}
        local = price.sel(bus=resource.bus).drop_vars("bus")
        earned = (local * audit[resource.name]).sum("time").values * resource.sign
        audit.equal("energy_revenue", energy.sel(own), earned, money)
        shortfall = np.maximum(cost - energy - reserve, 0.0).sel(own)
        audit.equal("make_whole", make_whole.sel(own), shortfall * bool(resource.status), money)
    for name in ACCOUNTS:
        by_step = audit[name]
        total = statement.sel(item=name, party=by_step["party"], drop=True)
        audit.equal("statement", total, by_step.sum("time", skipna=False), money)
    audit.equal("statement", profit, energy + reserve + make_whole - cost, money)
    for paid in (energy, reserve, make_whole):
        audit.equal("settlement_balance", paid.sum(skipna=False), 0.0, money)
