"""All awards and all prices of a run, each as one table with a row for each value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.results.record import ResultRecord, scheduled_tables

_PER_UNIT = "per unit of"
"""How the unit of a price without time begins, such as that of a cap over the horizon."""

_AWARDS = ("time", "product", "direction", "provider", "offer", "element", "mw")
_PRICES = ("time", "product", "location", "stage", "scenario", "price", "unit", "table")


def all_awards(results: ResultRecord) -> pd.DataFrame:
    """As `Results.awards`."""
    parts = []
    for name, table in sorted(scheduled_tables(results, "provider").items()):
        about = {key: table.attrs[key] for key in ("product", "direction", "provider")}
        offer = name.removeprefix(f"{about['provider']}.").removesuffix(f".{about['product']}")
        parts.append(_long(table, "element", "mw").assign(offer=offer, **about))
    return _joined(parts, _AWARDS, "mw", results.time.zone)


def all_prices(results: ResultRecord) -> pd.DataFrame:
    """As `Results.prices`."""
    parts = []
    for name, table in sorted(results.tables.items()):
        is_timeless = set(table.dims).isdisjoint({"time", "window"})
        is_of_cap = is_timeless and str(table.attrs.get("unit")).startswith(_PER_UNIT)
        if "price_of" not in table.attrs and not is_of_cap:
            continue
        own, _, stage = name.partition("@")
        product, zone = _product_and_zone(own, table.attrs)
        rows = _long(table, "location", "price")
        if zone:
            rows["location"] = (zone + " " + rows["location"]).str.rstrip()
        parts.append(
            rows.assign(product=product, stage=stage, unit=table.attrs["unit"], table=name)
        )
    return _joined(parts, _PRICES, "price", results.time.zone)


def _product_and_zone(name: str, attrs: Mapping[str, Any]) -> tuple[str, str]:
    """A requirement's price is `plugin.PRODUCT.price`, or `plugin.PRODUCT.ZONE.price`."""
    if name == "balance.price":
        return "energy", ""
    plugin, _, stem = name.removesuffix(".price").partition(".")
    if attrs.get("price_of") != "reserve":
        return stem or plugin, ""
    product, _, zone = stem.partition(".")
    return product or plugin, zone


def _long(table: xr.DataArray, element: str, value: str) -> pd.DataFrame:
    """A row for each cell, with the labels other than time and scenario in the column `element`."""
    positions = np.indices(table.shape).reshape(table.ndim, table.size)
    columns: dict[str, Any] = {value: table.values.ravel().astype(float)}
    columns["time"] = np.full(table.size, np.datetime64("NaT", "ns"))
    names = None
    for dim, at in zip(table.dims, positions, strict=True):
        index = table.get_index(dim)
        if dim == "time":
            columns["time"] = index.to_numpy("datetime64[ns]")[at]
            continue
        labels = np.array([str(label) for label in index], dtype=object)[at]
        if dim == "scenario":
            columns["scenario"] = labels
        else:
            names = labels if names is None else names + " " + labels
    return pd.DataFrame({"scenario": "", element: "" if names is None else names} | columns)


def _joined(
    parts: Sequence[pd.DataFrame], columns: Sequence[str], value: str, zone: str
) -> pd.DataFrame:
    kinds = dict.fromkeys(columns, "str") | {"time": "datetime64[ns]", value: "float"}
    frame = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(columns))
    frame = frame[list(columns)].astype(kinds)
    return frame.assign(time=frame["time"].dt.tz_localize("UTC").dt.tz_convert(zone))
