"""The audit's own reading of the sizes that a study has decided, and of their cost."""

from typing import Any

import numpy as np
import xarray as xr

from pevframe.case import Resource, Sizing
from pevframe.results import Results


def at_chosen_size(results: Results, of: Sizing | Resource, limit: Any) -> Any:
    """A limit of the elements, in proportion to the sizes in `results`."""
    sizing = of if isinstance(of, Sizing) else of.sizing
    if sizing is None or not len(sizing.rows):
        return limit
    chosen = results[sizing.name].reindex_like(sizing.nominal)
    is_listed = chosen[sizing.dim].isin(list(sizing.rows.frame["name"]))
    share = xr.where(is_listed, chosen / sizing.nominal, 1.0)
    if isinstance(of, Resource) and of.status:  # a cluster gains units, not larger ones
        share = xr.where(of.count > 1, 1.0, share)
    return xr.where(np.isinf(limit), limit, limit * share)


def yearly_cost(rows: xr.Dataset) -> xr.DataArray:
    """For each unit of size: `annual_cost`, and the payment that repays `investment` in time."""
    rate, years = rows.interest_rate, rows.lifetime_years
    # What a payment of 1 at the end of each year is worth today.
    present_value = xr.where(rate > 0, (1 - (1 + rate) ** -years) / rate.where(rate > 0), years)
    return rows.annual_cost + (rows.investment / present_value).where(rows.investment != 0, 0.0)
