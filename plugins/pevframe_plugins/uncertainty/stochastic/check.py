"""The audit of the scenarios' probabilities and inputs, and of the price of risk."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.uncertainty.stochastic.options import Risk


def check_scenarios(
    audit: Audit, risk: Risk, weights: xr.DataArray, inputs: Mapping[str, xr.DataArray]
) -> None:
    """`weights` and `inputs` are the scenarios as they were listed or drawn."""
    audit.equal("probability", audit["costs.weight"], weights.loc[audit.scenario], 1e-9)
    for name, values in inputs.items():
        audit.equal("inputs", audit.input(name), values.sel(scenario=audit.scenario, drop=True))
    used = audit.results[f"costs.weight@{audit.stage}"]
    if audit.scenario != used["scenario"].values[0]:
        return
    audit.equal("probability", len(used), len(weights))
    audit.equal("probability", used.sum(), 1.0, 1e-9)
    if risk.weight:
        costs, chances = audit.results[f"costs.total@{audit.stage}"].values, used.values
        # CVaR is the least of t + E[(cost - t)+] / (1 - confidence), attained at one of the costs.
        beyond = (costs - costs[:, None]).clip(min=0) @ chances
        due = risk.weight * (np.min(costs + beyond / (1 - risk.confidence)) - costs @ chances)
        paid = float((audit["risk_premium"] * audit.time.weight).sum())
        audit.equal("risk_premium", paid, due, 1e-3 + 1e-6 * np.abs(costs).max())
