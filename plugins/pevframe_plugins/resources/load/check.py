"""The audit of the load."""

from typing import Any

import numpy as np

from pevframe import Audit
from pevframe_plugins.resources.load.data import Bids


def check_load(audit: Audit, voll: Any, surplus_price: Any) -> None:
    """What is served and what is shed add up to the demand, and to any surplus."""
    demand = audit.input("demand_mw")
    shed = 0.0 if voll is None else audit["shed"]
    surplus = 0.0 if surplus_price is None else audit["surplus"]
    audit.equal("served", audit["power"] + shed - surplus, demand)
    if voll is not None:
        most = audit.results["load.shed"] if audit.is_worst_case else np.maximum(demand, 0)
        audit.at_least("shedding", shed, 0.0)
        audit.at_most("shedding", shed, most)
        audit.cost("shedding", shed * voll * audit.hours, refund=False)
    if surplus_price is not None:
        audit.at_least("surplus", surplus, 0.0)
        if audit.is_worst_case:
            audit.at_most("surplus", surplus, audit.results["load.surplus"])
        audit.cost("surplus", surplus * surplus_price * audit.hours, refund=False)


def check_bids(audit: Audit, bids: Bids) -> None:
    """A bid takes no more than its demand, and pays its price."""
    served = audit["bids"]
    audit.at_least("bids", served, 0.0)
    audit.at_most("bids", served, bids.demand_mw)
    if audit.is_worst_case:
        audit.equal("bids", served, audit.results["load.bids"])
    audit.cost("bids", -served * bids.price_per_mwh * audit.hours)
