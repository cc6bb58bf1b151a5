"""The audit of the five requirements and of fast charging."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.services.ev_reserve.options import EvReserveOptions
from pevframe_plugins.services.ev_reserve.requirements import Forecasts


def check_requirements(audit: Audit, forecasts: Forecasts, options: EvReserveOptions) -> None:
    """The published requirements are the formulas', and awards and shortfalls cover them."""
    sd, outage = options.deviations, forecasts.largest_unit
    sizes = np.stack([forecasts.demand.values, forecasts.wind.values, forecasts.charging.values], 1)
    soon, later = (
        forecasts.demand.copy(data=np.linalg.norm(sizes * shares * [3, 3.5, 3.5], axis=1))
        for shares in (
            [sd.demand, sd.wind_secondary, sd.charging_secondary],
            [sd.demand, sd.wind_tertiary, sd.charging_tertiary],
        )
    )
    for product, needed in (
        ("primary_up", options.primary_mw),
        ("primary_down", options.primary_mw),
        ("secondary_up", soon + outage),
        ("secondary_down", soon),
        ("tertiary_up", later + outage),
    ):
        covered: xr.DataArray = audit.provided(product)
        if options.shortfall_price is not None:
            shortfall = audit[f"{product}.shortfall"]
            audit.at_least(product, shortfall, 0.0)
            audit.cost("shortfall", shortfall * options.shortfall_price * audit.hours)
            covered = covered + shortfall
        audit.at_least(product, covered, needed)
        audit.equal("requirements", audit[f"{product}.requirement"], needed)
