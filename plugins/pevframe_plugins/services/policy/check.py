"""The audit of `policy`: each total again, from the resources' result tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit
from pevframe_plugins.services.policy.data import Terms
from pevframe_plugins.services.policy.options import Cap


def check_caps(audit: Audit, caps: Mapping[str, Cap], terms: list[Terms]) -> None:
    """A rolling window keeps to its share. The joined result keeps to the whole cap."""
    case, index = audit.case, pd.Index(list(caps), dtype=object, name="cap")
    size = xr.DataArray(np.zeros(len(index)), [index])
    amount = audit.time.weight * size
    for each in terms:
        values = audit[each.table].sel(each.elements) * each.factor
        if each.kind == "power":
            values = values * each.sign * audit.hours
        total = size if each.kind == "size" else amount
        values = values if each.kind == "size" else values * audit.time.weight
        at = index.get_indexer(each.cap.values)
        np.add.at(total.values.T, at, values.transpose("term", ...).values)
    spent = amount.sum("time", skipna=False)
    account = "schedule" if audit.scenario is None else "expected"
    settled = size + (0.0 if case.carried is None else case.carried[account])
    audit.equal("amount", audit["amount"], amount)
    audit.equal("use", audit["use"], settled + spent)

    def option(name: str, default: float) -> xr.DataArray:
        given = [getattr(cap, name) for cap in caps.values()]
        return size.copy(data=[default if each is None else each for each in given])

    price, excess = option("excess_price", 0.0), xr.zeros_like(size)
    if audit.is_worst_case:
        excess = excess.where((price == 0) & option("in_worst_cases", True), np.inf)
    elif price.any():
        excess = audit["excess"].where(price > 0, 0.0)
        audit.at_least("excess", excess, 0.0)
        audit.cost("excess", excess * price)
    weights = case.horizon.weight.values
    share = audit.time.weight.values.sum() / weights[case.horizon.index >= audit.time.start].sum()
    audit.at_most("max", spent - excess, share * (option("max", np.inf) - settled))
    audit.at_least("min", spent + excess, share * (option("min", -np.inf) - settled))
