"""The sets that the plan must withstand. Equation numbers are those of Zhao 2017, chapter 3."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, Expression, InputError, Resource, Stage
from pevframe_plugins.resources.fleet import Fleet
from pevframe_plugins.uncertainty.robust_dg.data import SampledDays, set_name
from pevframe_plugins.uncertainty.robust_dg.options import RobustDgOptions


@dataclass(frozen=True, eq=False)
class PlanningSet:
    """What `Robust.add_set` takes, and the set's surplus and deficit points (eq. 3.49, 3.50)."""

    lower: Any
    upper: Any
    inputs: Callable[[Any], dict[str, Any]]
    surplus: Any
    deficit: Any
    total_min: Any = None
    total_max: Any = None
    unit: str = "MW"


def weather(highest: Expression, follows_weather: xr.DataArray) -> dict[str, PlanningSet]:
    """Each site gives from 0 to its `highest` output, whatever the others give (eq. 3.2)."""
    if not follows_weather.any():
        return {}
    candidates = follows_weather.get_index("candidate")
    highest = highest.reindex(candidate=candidates[follows_weather.values])

    def inputs(point: Expression) -> dict[str, Any]:
        return {"robust_dg.extreme_output_mw": point.reindex(candidate=candidates)}

    return {"dg_output": PlanningSet(0.0, highest, inputs, highest, highest * 0.0)}


def load_growth(case: Case, options: RobustDgOptions, buses: pd.Index) -> dict[str, PlanningSet]:
    """The feeder's demand, other than vehicles', is its forecast times one factor (eq. 3.37)."""
    low, high = options.load_growth
    if low == high == 1:
        return {}
    grows = {"feeder.load_mvar": case.inputs["feeder.load_mvar"]}
    for each in case.resources.values():
        is_load = each.sign < 0 and not each.kind  # neither vehicles nor a connection
        if is_load and each.forecast and each.at(buses).any():
            grows[each.forecast] = case.inputs[each.forecast] * each.at(buses)

    def inputs(factor: Any) -> dict[str, Any]:
        return {name: (factor - 1) * part + case.inputs[name] for name, part in grows.items()}

    return {"load_growth": PlanningSet(low, high, inputs, low, high, unit="factor")}


def charging(
    stage: Stage, options: RobustDgOptions, buses: pd.Index, samples: SampledDays
) -> dict[str, PlanningSet]:
    """A set for each resource of vehicles on the feeder whose charging follows a forecast."""
    case, sets = stage.case, {}
    vehicles = [each for each in case.resources.values() if each.kind == "vehicles"]
    _refuse_idle_ranges(case, options, vehicles)
    varies = options.ev_growth != (1, 1) or options.price_response is not None
    on_feeder = [each for each in vehicles if each.at(buses).any()]
    for each in on_feeder:
        if f"{each.forecast}.decided" in stage:
            reason = "caps bound that charging, and they are set for the vehicles of today"
        elif each.forecast and (found := _sampled_charging(case, options, each, buses, samples)):
            sets[set_name(each)] = found
            continue
        else:
            reason = "the study schedules all of that charging, for the vehicles of today"
        text = f"The worst cases of 'robust_dg' sample no charging of '{each.plugin}': {reason}."
        if varies:
            case.warn(
                f"{text} So ev_growth and price_response do not apply to it. Give that plugin more "
                "vehicles instead."
            )
        else:
            case.note(text)
    if varies and not on_feeder:
        case.warn(
            "plugins.robust_dg: ev_growth and price_response change nothing, because no vehicles "
            "are at the feeder's buses. Name their bus."
        )
    return sets


def _refuse_idle_ranges(case: Case, options: RobustDgOptions, vehicles: list[Resource]) -> None:
    has_fleet = case.uses("fleet")  # only that plugin has the tariff of `price_response`
    nothing_grows = options.ev_growth != (1, 1) and not vehicles
    if (nothing_grows or options.price_response) and not has_fleet:
        raise InputError(
            "plugins.robust_dg: ev_growth and price_response need the plugin 'fleet', or for "
            "ev_growth other vehicles. Add it, or remove them."
        )
    if options.price_response and not case.uses("chargeable_region"):
        fleets = case.plugin(Fleet).options.by_name.values()
        if not any(each.price_following for each in fleets):
            raise InputError(
                "plugins.robust_dg.price_response needs a tariff. "
                "Set plugins.fleet.price_following."
            )


def _sampled_charging(
    case: Case, options: RobustDgOptions, vehicles: Resource, buses: pd.Index, samples: SampledDays
) -> PlanningSet | None:
    """Charging p lies between quantiles of the sampled days (eq. 3.10 to 3.13, 3.34, 3.35).

        g_low * Q(1 - confidence) <= p <= g_high * Q(confidence)

    This holds for each site, and for their sum. g is `ev_growth`. None if nothing charges.
    """
    name, dim, here = str(vehicles.forecast), vehicles.dim, vehicles.at(buses)
    levels, forecast = [1 - options.confidence, options.confidence], case.inputs[name]
    by_site, totals = [], []
    for days in samples.of(vehicles):
        by_site.append(np.quantile(days[..., here.values], levels, axis=0))
        totals.append(np.quantile(days[..., here.values].sum(axis=2), levels, axis=0))
    indexes = [case.time.index, vehicles.elements[here.values]]
    lower, upper = (xr.DataArray(each, indexes) for each in _widest(by_site, options))
    if not (lower.any() or upper.any()):
        return None
    least, most = (
        xr.DataArray(each, indexes[:1]).clip(lower.sum(dim), upper.sum(dim))
        for each in _widest(totals, options)
    )

    def inputs(point: Any) -> dict[str, Any]:
        fill = {"fill_value": 0.0} if isinstance(point, xr.DataArray) else {}
        return {name: point.reindex({dim: vehicles.elements}, **fill) + forecast.where(~here, 0.0)}

    def spread(total: xr.DataArray) -> xr.DataArray:
        """A total, shared among the sites in proportion to their ranges."""
        room = upper - lower
        return lower + room * ((total - lower.sum(dim)) / room.sum(dim)).fillna(0.0)

    # Where the forecast counts injection, its highest value is the surplus.
    surplus, deficit = (least, most) if vehicles.sign < 0 else (most, least)
    return PlanningSet(lower, upper, inputs, spread(surplus), spread(deficit), least, most)


def _widest(quantiles: list[np.ndarray], options: RobustDgOptions) -> list[np.ndarray]:
    """The lowest and the highest value over all responses and all growth."""
    grown = np.concatenate([each * growth for each in quantiles for growth in options.ev_growth])
    return [grown.min(axis=0), grown.max(axis=0)]
