"""Siting, sizing and operation. Equation numbers are those of Zhao's chapter 3."""

from typing import Any

import numpy as np
import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.uncertainty.robust_dg.options import RobustDgOptions
from pevframe_plugins.uncertainty.robust_dg.sites import HOURS_A_YEAR, Sites


def add_sizes(stage: Stage, sites: Sites, built: xr.DataArray | None) -> Expression:
    """Whole units at a limited number of sites (3.28). `built` is what an earlier window chose."""
    columns = sites.columns
    lower, upper = (0, columns.max_units) if built is None else (built, built)
    units = stage.variable(
        "units", sites.index, lower=lower, upper=upper, integer=True, time=False, unit="units"
    )
    candidates = columns.technology_name.to_series().value_counts()
    scarce = sites.max_sites < candidates.reindex(sites.max_sites.technology.values).to_numpy()
    chosen = stage.variable(
        "chosen", sites.index, upper=1, integer=True, time=False, where=sites.by_candidate(scarce)
    )
    stage.require("site", units <= chosen * columns.max_units, sites.by_candidate(scarce))
    count = chosen.sum_by(columns.technology_name, sites.max_sites.get_index("technology"))
    stage.require("max_sites", count <= sites.max_sites)
    return stage.table("size", units * columns.unit_mw, unit="MW")


def charge_investment(stage: Stage, sites: Sites, size: Expression, rate: float) -> None:
    """Each step pays its hours' share of the yearly annuity (3.17, 3.19)."""
    years = sites.columns.lifetime_years
    recovery = rate / -np.expm1(-years * np.log1p(rate)) if rate else 1 / years
    share_of_year = xr.full_like(stage.time.weight, stage.hours / HOURS_A_YEAR)
    stage.cost("investment", size * (sites.columns.investment_per_mw * recovery * share_of_year))


def add_boundary(stage: Stage, sites: Sites, size: Expression, price: float | None) -> Expression:
    """The highest output that is admitted: all that can occur, or less at a price (3.74-3.76)."""
    highest = size * sites.highest
    if price is None:
        return highest
    boundary = stage.variable(
        "boundary", sites.index, upper=highest, where=sites.highest > 0, unit="MW"
    )
    stage.cost("curtailment", (highest - boundary) * (price * stage.hours))
    return boundary


def operate(stage: Stage, sites: Sites, options: RobustDgOptions) -> Expression:
    """Each site's output (3.25-3.27), and its costs (3.18, 3.77)."""
    columns, size = sites.columns, stage["size"]
    largest = columns.max_units * columns.unit_mw
    dispatched = ~columns.follows_weather
    output = stage.variable("dispatch", sites.index, upper=largest, where=dispatched)
    stage.require("dispatch", output <= size, dispatched)
    if stage.is_worst_case:
        return output + stage.input("extreme_output_mw")
    share: Any = sites.by_candidate(stage.input("availability"))
    weather = size * share
    if options.curtailment_price is not None:
        available = weather
        weather = stage.variable("admitted", sites.index, upper=largest * share, where=share > 0)
        stage.require("available", weather <= available)
        stage.require("admissible", weather <= stage["boundary"])
    output = output + weather
    stage.cost("energy", output * (columns.cost_per_mwh * stage.hours))
    if options.carbon_credit:
        stage.cost("carbon_credit", weather * (-options.carbon_credit * stage.hours))
    return output
