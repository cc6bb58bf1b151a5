"""The audit of the load."""

import numpy as np

from pevframe import Audit


def check_load(audit: Audit, voll: float | None) -> None:
    """What is served and what is shed add up to the demand."""
    demand = audit.input("demand_mw")
    shed = 0.0 if voll is None else audit["shed"]
    audit.equal("served", audit["power"] + shed, demand)
    if voll is not None:
        most = audit.results["load.shed"] if audit.is_worst_case else np.maximum(demand, 0)
        audit.at_least("shedding", shed, 0.0)
        audit.at_most("shedding", shed, most)
        audit.cost("shedding", shed * voll * audit.hours, refund=False)
