"""What the plan must withstand: the weather, the growth of load, and charging (3.2, 3.34-3.37)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, Expression, InputError
from pevframe_plugins.uncertainty.robust_dg.options import RobustDgOptions

_MAX_SAMPLED_CELLS = 200_000_000


@dataclass(frozen=True, eq=False)
class Uncertain:
    """One set for `robust`, and its points in the surplus and the deficit case (3.49, 3.50)."""

    lower: Any
    upper: Any
    inputs: Callable[[Any], dict[str, Any]]
    surplus: Any
    deficit: Any
    total_min: Any = None
    total_max: Any = None
    unit: str = "MW"


def weather(highest: Expression, follows_weather: xr.DataArray) -> dict[str, Uncertain]:
    """Each site gives anything from nothing to its highest output, whatever the others do."""
    if not follows_weather.any():
        return {}
    candidates = follows_weather.get_index("candidate")
    highest = highest.reindex(candidate=candidates[follows_weather.values])

    def inputs(point: Expression) -> dict[str, Any]:
        return {"robust_dg.extreme_output_mw": point.reindex(candidate=candidates)}

    return {"dg_output": Uncertain(0.0, highest, inputs, highest, highest * 0.0)}


def load_growth(case: Case, options: RobustDgOptions, buses: pd.Index) -> dict[str, Uncertain]:
    """One factor on every load of the feeder."""
    low, high = options.load_growth
    if low == high == 1:
        return {}
    grows = {name: case.inputs[name] for name in ("feeder.load_mw", "feeder.load_mvar")}
    if (other := case.resources.get("load.power")) is not None:
        grows["load.demand_mw"] = case.inputs["load.demand_mw"] * other.at(buses)

    def inputs(factor: Any) -> dict[str, Any]:
        return {name: (factor - 1) * part + case.inputs[name] for name, part in grows.items()}

    return {"load_growth": Uncertain(low, high, inputs, low, high, unit="factor")}


def charging(case: Case, options: RobustDgOptions, buses: pd.Index) -> dict[str, Uncertain]:
    """Quantiles of sampled charging, by site and in total, widened by growth (3.10-3.13)."""
    if not case.uses("fleet"):
        if options.ev_growth != (1, 1) or options.price_response:
            raise InputError(
                "plugins.robust_dg: ev_growth and price_response need the plugin 'fleet'. "
                "Add it, or remove them."
            )
        return {}
    if case.uses("chargeable_region"):
        case.note(
            "The caps of 'chargeable_region' bound charging, so 'robust_dg' does not use its own "
            "ev_growth and price_response."
        )
        return {}
    fleet, forecast = case.plugin("fleet"), case.inputs["fleet.uncontrolled_mw"]
    if options.samples * forecast.size > _MAX_SAMPLED_CELLS:
        raise InputError(
            f"plugins.robust_dg.samples: samples x steps x sites is above the limit of "
            f"{_MAX_SAMPLED_CELLS:,}. Take fewer samples."
        )
    here = fleet.resource.at(buses)
    shares: list[float | None] = [None]
    if options.price_response:
        if not any(each.price_following for each in fleet.options.by_name.values()):
            raise InputError(
                "plugins.robust_dg.price_response needs a tariff. "
                "Set plugins.fleet.price_following."
            )
        shares = list(np.unique(np.linspace(*options.price_response, 3)))
    levels = [1 - options.confidence, options.confidence]
    by_site, totals = [], []
    for share in shares:
        # The same seed for each share, so that only the response differs.
        days = fleet.sample(options.samples, case.seed(options.seed), following=share)
        days = days.isel(site=here.values)
        by_site.append(days.quantile(levels, "sample", skipna=False))
        totals.append(days.sum("site").quantile(levels, "sample", skipna=False))
    (lower, upper), (least, most) = (_widest(each, options) for each in (by_site, totals))
    if not (upper > 0).any():
        return {}
    least, most = (each.clip(lower.sum("site"), upper.sum("site")) for each in (least, most))

    def inputs(point: Any) -> dict[str, Any]:
        return {"fleet.uncontrolled_mw": _on_all(point, forecast) + forecast.where(~here, 0.0)}

    def spread(total: xr.DataArray) -> xr.DataArray:
        room = upper - lower
        return lower + room * ((total - lower.sum("site")) / room.sum("site")).fillna(0.0)

    return {"charging": Uncertain(lower, upper, inputs, spread(least), spread(most), least, most)}


def _widest(quantiles: list[xr.DataArray], options: RobustDgOptions) -> list[xr.DataArray]:
    """The lowest and the highest value over all responses and all growth."""
    every = xr.concat(quantiles, "share")
    low, high = (every.isel(quantile=side, drop=True) for side in (0, 1))
    return [low.min("share") * options.ev_growth[0], high.max("share") * options.ev_growth[1]]


def _on_all(point: Any, forecast: xr.DataArray) -> Any:
    sites = forecast.get_index("site")
    if isinstance(point, xr.DataArray):
        return point.reindex(site=sites, fill_value=0.0)
    return point.reindex(site=sites)
