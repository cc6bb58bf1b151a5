"""The shares in which a fleet is spread over a network's buses."""

import pandas as pd

from pevframe import Case, InputError


def shares_of_demand(case: Case, key: str) -> dict[str, float]:
    """The forecast demand over the whole horizon at each bus of the network that has any."""
    if case.is_window:
        return shares_of_demand(case.during(case.horizon), key)
    shares: dict[str, float] = {}
    for each in case.resources.values():
        if each.forecast and each.sign < 0 and each.kind != "vehicles":
            mw = (case.inputs[each.forecast].mean("time") * each.electric_at()).values
            for bus, own in zip(case.balanced_at(each).values, mw.tolist(), strict=True):
                shares[bus] = shares.get(bus, 0.0) + own
    shares = {bus: mw for bus, mw in shares.items() if mw > 0}
    if not shares or len(case.buses) < 2:
        raise InputError(
            f"plugins.fleet.{key}spread_by_load needs a network with demand at its buses. Add "
            "those, or remove it."
        )
    parts = case.customers[case.customers.index != case.customers["bus"]]
    split = (parts["share"] * parts["bus"].map(shares).astype(float)).dropna()
    whole = pd.Series(shares).drop(parts["bus"], errors="ignore").to_dict()
    return whole | {part: mw + whole.get(part, 0.0) for part, mw in split[split > 0].items()}


def shares_of_customers(case: Case, key: str) -> dict[str, float]:
    """The number of customers at each bus, or part of a bus, that has any."""
    counts = case.customers["customers"]
    if not (counts > 0).any():
        raise InputError(
            f"plugins.fleet.{key}spread_by_customers needs a feeder with customers at its buses. "
            "Add those, or remove it."
        )
    return counts[counts > 0].astype(float).to_dict()
