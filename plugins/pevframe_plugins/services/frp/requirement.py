"""How much ramping is needed: the change of net load, and its uncertainty (eq. 1-4)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError
from pevframe_plugins.services.frp.data import Area
from pevframe_plugins.services.frp.options import FrpOptions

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
    """The uncertainty is known at once. Net load waits until every element has its bus."""

    def __init__(self, case: Case, options: FrpOptions, areas: dict[str, Area]) -> None:
        self._case, self._areas = case, areas
        self._ahead = round(options.response_h / case.time.hours, 6)
        self._uncertainty = {
            name: _uncertainty(case, options, area, f"zones.{name}." if name else "")
            for name, area in areas.items()
        }

    @cached_property
    def in_sight(self) -> Case:
        """The study's data for this model's steps, and for those that they look ahead to."""
        case = self._case
        first = (case.time.start - case.horizon.start) // case.time.step
        time = case.horizon.window(first, first + len(case.time) + math.ceil(self._ahead))
        return case if len(time) == len(case.time) else case.during(time)

    @cached_property
    def all(self) -> list[Requirement]:
        """Every product in every area."""
        case, ahead, found = self._case, self._ahead, []
        for area, given in self._areas.items():
            buses = given.buses
            net_mw = np.append(self.in_sight.net_load(buses).values, given.net_load_after_mw)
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


def _uncertainty(case: Case, options: FrpOptions, area: Area, key: str) -> dict[str, np.ndarray]:
    mw = {product: area.uncertainty_mw[way] for product, way in PRODUCTS.items()}
    if (errors := area.errors_mw) is not None:
        for product, way in zip(PRODUCTS, (1, -1), strict=True):
            mw[product] = mw[product] + _quantile(case, options, errors * way, f"{key}errors")
    return mw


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
