"""The audit of the settlement."""

import numpy as np

from pevframe import Audit

_ACCOUNTS = ("energy_revenue", "reserve_revenue", "cost")


def check_settlement(audit: Audit) -> None:
    """Revenues follow from prices, no committed unit loses money, and all payments add up to 0."""
    case, statement = audit.case, audit["settlement"].transpose("party", "item")
    everyone, items = statement.get_index("party"), statement.get_index("item")
    column = dict(zip(items, statement.values.T, strict=True))
    energy, reserve, cost, make_whole = (column[name] for name in (*_ACCOUNTS, "make_whole"))
    money = 1e-3 + 1e-7 * float(np.nansum(abs(energy) + abs(cost)))
    price = audit["balance.price"].transpose("bus", "time")
    per_mw = price.values * audit.time.weight.values * audit.hours
    earned, owed = energy.copy(), make_whole.copy()
    loss = np.maximum(cost - energy - reserve, 0.0)
    plugins = [each.plugin for each in case.resources.values()]
    for resource in case.resources.values():
        prefix = resource.plugin if plugins.count(resource.plugin) == 1 else resource.name
        own = everyone.get_indexer([f"{prefix}/{each}" for each in resource.elements])
        power = audit[resource.name].sel({resource.dim: resource.elements}).transpose(..., "time")
        local = per_mw[price.get_index("bus").get_indexer(resource.bus.values)]
        earned[own] = (local * power.values).sum(axis=1) * resource.sign
        owed[own] = loss[own] if resource.status else 0.0

    def compare(name: str, stated: np.ndarray, expected: np.ndarray) -> None:
        audit.equal(name, statement["party"].copy(data=stated), expected, money)

    compare("energy_revenue", energy, earned)
    compare("make_whole", make_whole, owed)
    compare("statement", column["profit"], energy + reserve + make_whole - cost)
    for name in _ACCOUNTS:
        by_step, total = audit[name].transpose("party", "time"), column[name].copy()
        total[everyone.get_indexer(by_step.get_index("party"))] = by_step.values.sum(axis=1)
        compare("statement", column[name], total)
    audit.equal("settlement_balance", np.sum([energy, reserve, make_whole], axis=1), 0.0, money)
