"""The plan's audit."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.uncertainty.robust_dg.options import RobustDgOptions
from pevframe_plugins.uncertainty.robust_dg.sites import HOURS_A_YEAR, Sites


def check_plan(audit: Audit, sites: Sites, options: RobustDgOptions) -> None:
    """Sizes, sites and the admissible boundary, and what they cost."""
    columns, units, size = sites.columns, audit["units"], audit["size"]
    audit.equal("whole_units", units, units.round().clip(0, columns.max_units))
    audit.equal("size", size, units * columns.unit_mw)
    used = (units > 0.5).groupby(columns.technology_name.rename("technology")).sum()
    audit.at_most("max_sites", used, sites.max_sites)
    rate, years = options.interest_rate, columns.lifetime_years
    present_value = (1 - (1 + rate) ** -years) / rate if rate else years
    yearly = (size * columns.investment_per_mw / present_value).sum()
    audit.cost("investment", yearly * xr.ones_like(audit.time.weight) * audit.hours / HOURS_A_YEAR)
    if options.curtailment_price is not None:
        above = size * sites.highest - audit["boundary"]
        audit.at_least("boundary", np.minimum(above, audit["boundary"]), 0.0)
        audit.cost("curtailment", above * options.curtailment_price * audit.hours)


def check_output(audit: Audit, sites: Sites, options: RobustDgOptions) -> None:
    """One stage's output, and what it costs."""
    columns, size, output = sites.columns, audit["size"], audit["output"]
    weather, curtails = columns.follows_weather, options.curtailment_price is not None
    if audit.is_worst_case:
        least = most = audit.input("extreme_output_mw")
        admitted = audit["boundary"] if curtails else size * sites.highest
        audit.at_most("admissible", most, admitted)
    else:
        least = most = size * sites.by_candidate(audit.input("availability"))
        if curtails:
            least, most = 0 * most, np.minimum(most, audit["boundary"])
    audit.at_least("output", output, least.where(weather, 0.0))
    audit.at_most("output", output, most.where(weather, size))
    audit.cost("energy", output * columns.cost_per_mwh * audit.hours)
    if options.carbon_credit:
        audit.cost("carbon_credit", -output * weather * options.carbon_credit * audit.hours)
