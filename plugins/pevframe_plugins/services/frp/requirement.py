"""How much ramping is needed: the change of net load, and its uncertainty (eq. 1-4)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError
from pevframe_plugins.services.frp.options import FrpOptions, Need, ZoneNeed

PRODUCTS: dict[str, Any] = {"fru": "up", "frd": "down"}


@dataclass(frozen=True, eq=False)
class Requirement:
    """One product in one area. The whole system is the area without a name."""

    product: str
    area: str
    buses: list[str] | None
    mw: xr.DataArray

    @property
    def name(self) -> str:
        """The stem of its rules' and tables' names."""
        return f"{self.product}.{self.area}" if self.area else self.product


class Requirements:
    """Reads the uncertainty at once. Net load waits until every plugin has declared its own."""

    def __init__(self, case: Case, options: FrpOptions) -> None:
        self._case, self._options = case, options
        self._needs: dict[str, Need] = {"": options, **dict(sorted(options.zones.items()))}
        self._uncertainty = {
            area: _uncertainty(case, options, need, f"zones.{area}." if area else "")
            for area, need in self._needs.items()
        }
        self._buses = {area: _buses(case, area, need) for area, need in options.zones.items()}

    @cached_property
    def all(self) -> list[Requirement]:
        """Every product in every area."""
        case, found = self._case, []
        ahead = round(self._options.response_h / case.time.hours, 6)
        first = (case.time.start - case.horizon.start) // case.time.step
        time = case.horizon.window(first, first + len(case.time) + math.ceil(ahead))
        seen = case if len(time) == len(case.time) else case.during(time)
        for area, need in self._needs.items():
            buses = self._buses.get(area)
            net_mw = np.append(seen.net_load(buses).values, need.net_load_after_mw)
            steps = np.arange(len(case.time))
            change_mw = np.interp(steps + ahead, np.arange(len(net_mw)), net_mw) - net_mw[steps]
            for product, way in zip(PRODUCTS, (1, -1), strict=True):
                mw = np.maximum(way * change_mw + self._uncertainty[area][product], 0.0)
                found.append(Requirement(product, area, buses, xr.DataArray(mw, [case.time.index])))
        return found

    def surplus_mw(self, product: str) -> xr.DataArray:
        """How far the zones' own requirements can force the total above the system's."""
        system, *zones = (each.mw for each in self.all if each.product == product)
        return (sum(zones) - system).clip(min=0)


def _uncertainty(case: Case, options: FrpOptions, need: Need, key: str) -> dict[str, np.ndarray]:
    given = case.read_series(need.uncertainty_mw, f"{key}uncertainty_mw", dim="way", minimum=0)
    columns = [str(name).casefold() for name in given["way"].values]
    if sorted(columns) != ["down", "up"] and (len(columns) != 1 or columns[0] in ("up", "down")):
        raise InputError(
            f"plugins.frp.{key}uncertainty_mw has the columns {', '.join(columns[:8])}. Give one "
            "column for both directions, or the two columns `up` and `down`."
        )
    mw = {
        product: given.values[:, columns.index(way) if way in columns else 0]
        for product, way in PRODUCTS.items()
    }
    if need.errors is not None:
        errors = _errors(case, options, need, f"{key}errors")
        for product, way in zip(PRODUCTS, (1, -1), strict=True):
            mw[product] = mw[product] + _quantile(case, options, errors * way, f"{key}errors")
    return mw


def _errors(case: Case, options: FrpOptions, need: Need, key: str) -> pd.Series:
    # Averaging them over steps longer than the product's would hide the errors that it is for.
    history = case.read_history(need.errors, key, step_h=min(options.response_h, case.time.hours))
    if history.shape[1] != 1:
        raise InputError(
            f"{getattr(need.errors, 'file', f'plugins.frp.{key}')} has the columns "
            f"{', '.join(map(str, history.columns[:8]))}, and plugins.frp.{key} takes one: the "
            "error of net load. Choose it with `column` beside `file`."
        )
    return history.iloc[:, 0]


def _quantile(case: Case, options: FrpOptions, errors: pd.Series, key: str) -> Any:
    """The smallest past error that `confidence` of them do not exceed."""

    def covering(values: pd.Series) -> float:
        return float(np.quantile(values, options.confidence, method="inverted_cdf"))

    if not options.errors_by_hour:
        return covering(errors)
    hour = pd.DatetimeIndex(errors.index).tz_localize("UTC").tz_convert(case.time.zone).hour
    by_hour = errors.groupby(hour).agg(covering).reindex(case.time.local.hour)
    if by_hour.isna().any():
        raise InputError(
            f"plugins.frp.{key} has no error from the hour at {by_hour.isna().idxmax():02}:00. "
            "Give a longer history with its times, or switch errors_by_hour off."
        )
    return by_hour.to_numpy()


def _buses(case: Case, zone: str, need: ZoneNeed) -> list[str]:
    if not zone.strip():
        raise InputError("plugins.frp.zones: give each zone a name.")
    return case.zone_buses(zone, need.buses, f"zones.{zone}")
