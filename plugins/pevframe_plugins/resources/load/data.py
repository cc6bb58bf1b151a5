"""The demand, its prices and the bids, as the study gives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Case, InputError, Table
from pevframe_plugins.resources.load.options import Bid, LoadOptions


@dataclass(frozen=True, eq=False)
class Bids:
    """The table of bids. A column that varies is by step and bid, and otherwise by bid."""

    table: Table
    demand_mw: xr.DataArray
    price_per_mwh: xr.DataArray


def read_demand(case: Case, options: LoadOptions) -> xr.DataArray:
    """MW by step and load, after `scale` and `shares`."""
    scale = case.read_profile(options.scale, "scale", minimum=0, unit="share")
    factor = options.scale if isinstance(options.scale, float) else 1.0
    demand = case.read_series(options.series, "series", dim="load", unit="MW", scaled_by=factor)
    if (shares := options.shares) is not None:
        if not sum(shares.values()):
            raise InputError("plugins.load.shares: give at least one bus a share above 0.")
        ones = case.read_series(1.0, "shares", dim="load", labels=shares)
        weights = ones * np.array(list(shares.values()))
        demand = demand.sum("load") * weights / sum(shares.values())
    return (demand * scale).assign_attrs(unit="MW")


def read_price(case: Case, source: Any, key: str, demand: xr.DataArray) -> Any:
    """A price for each MWh: None, one number, or one for each step and load."""
    if source is None or isinstance(source, float):
        return source
    given = case.read_series(source, key, dim="load", minimum=0, unit="per MWh")
    loads = demand.get_index("load")
    if given.sizes["load"] == 1 and given["load"].item() not in loads:
        return given.isel(load=0, drop=True)
    return case.read_series(source, key, dim="load", labels=loads, minimum=0, unit="per MWh")


def read_bids(case: Case, options: LoadOptions) -> Bids | None:
    """None if there is no bid."""
    series = {"demand_mw": options.bid_demand_mw, "price_per_mwh": options.bid_price_per_mwh}
    if options.bids is None:
        if given := [column for column, source in series.items() if source is not None]:
            raise InputError(f"plugins.load.bid_{given[0]}: there are no `bids`. List them.")
        return None
    table = case.read_table(options.bids, Bid, "bids")
    columns = {
        column: case.read_varying(table, column, dim="bid", series=source, key=f"bid_{column}")
        for column, source in series.items()
    }
    return Bids(table, **columns) if len(table) else None
