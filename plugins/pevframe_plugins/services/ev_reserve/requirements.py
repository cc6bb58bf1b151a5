"""The paper's requirements, (7) to (10), and its fast charging, (17)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pevframe import Case, InputError, Resource
from pevframe_plugins.services.ev_reserve.options import EvReserveOptions, FastCharging

_DEMAND_SIGMAS, _OTHER_SIGMAS = 3.0, 3.5


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What the requirements depend on, in MW."""

    demand: xr.DataArray
    wind: xr.DataArray
    charging: xr.DataArray
    """The uncontrolled charging that counts in this mode."""
    largest_unit: float


def vehicles_of(case: Case) -> list[Resource]:
    """The resources that are vehicles."""
    return [each for each in case.resources.values() if each.kind == "vehicles"]


def read_forecasts(case: Case, options: EvReserveOptions, fast: Resource | None) -> Forecasts:
    """From the resources that the study's plugins have declared. `fast` is the fast charging."""
    totals = dict.fromkeys(("demand", "wind", "charging"), xr.zeros_like(case.time.weight))
    for each in case.resources.values():
        is_vehicles = each.kind == "vehicles"
        if each.forecast is None or (is_vehicles and not options.vehicle_role):
            continue
        kind = "wind" if each.sign > 0 else "demand"
        kind = "charging" if is_vehicles or each is fast else kind
        totals[kind] = totals[kind] + case.inputs[each.forecast].sum(each.dim)
    largest = options.largest_unit_mw
    return Forecasts(**totals, largest_unit=_largest_unit(case) if largest is None else largest)


def _largest_unit(case: Case) -> float:
    units = (r for r in case.resources.values() if r.status and r.capacity_mw is not None)
    sizes = [np.max((r.capacity_mw * (r.count > 0)).values, initial=0) for r in units if r.sign > 0]
    if not sizes:
        case.warn(
            "ev_reserve's upward reserve covers no outage, as no plugin commits a unit in this "
            "study. Give the outage as plugins.ev_reserve.largest_unit_mw."
        )
    return float(max(sizes, default=0.0))


def requirements(forecasts: Forecasts, options: EvReserveOptions) -> dict[str, xr.DataArray]:
    """By product. The three errors are independent, so they add as squares."""
    sd = options.deviations

    def error(wind: float, charging: float) -> xr.DataArray:
        return np.sqrt(
            (_DEMAND_SIGMAS * sd.demand * forecasts.demand) ** 2
            + (_OTHER_SIGMAS * wind * forecasts.wind) ** 2
            + (_OTHER_SIGMAS * charging * forecasts.charging) ** 2  # (7)
        )

    primary = xr.full_like(forecasts.demand, options.primary_mw)
    soon = error(sd.wind_secondary, sd.charging_secondary)
    later = error(sd.wind_tertiary, sd.charging_tertiary)
    return {
        "primary_up": primary,
        "primary_down": primary,
        "secondary_up": soon + forecasts.largest_unit,  # (8)
        "secondary_down": soon,  # (9)
        "tertiary_up": later + forecasts.largest_unit,  # (10)
    }


def fast_charging_mw(case: Case, fast: FastCharging) -> xr.DataArray:
    """(17), for any length of step."""
    parked = xr.zeros_like(case.time.weight)
    for each in vehicles_of(case):
        if each.parked is None:
            case.warn(
                f"{each.name} does not say how many of its vehicles are parked, so "
                "plugins.ev_reserve.fast_charging has them all on the road. Leave the parked ones "
                "out of its `vehicles`."
            )
        else:
            parked = parked + case.inputs[each.parked].sum(each.dim)
    if (most := float(parked.max())) > fast.vehicles * (1 + 1e-6) + 1e-6:
        raise InputError(
            f"plugins.ev_reserve.fast_charging.vehicles: the study has up to {most:,.0f} vehicles "
            f"parked, which is more than {fast.vehicles:,.0f}. Give the number of all vehicles."
        )
    on_road = (fast.vehicles - parked).clip(min=0)
    return on_road * (fast.stops_per_h * fast.stop_h * fast.kw / 1000)
