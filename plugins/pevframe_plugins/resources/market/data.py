"""The market's limits, fees and reserve prices, read from its options."""

import math
from dataclasses import dataclass
from typing import Any

import xarray as xr

from pevframe import Case
from pevframe_plugins.resources.market.options import MarketOptions


@dataclass(frozen=True, eq=False)
class Terms:
    """Series by step. A limit that is not given is infinite."""

    buy_limit: Any
    sell_limit: Any
    buy_fee: xr.DataArray
    sell_fee: xr.DataArray
    reserve_price: dict[str, xr.DataArray]
    reserve_limit: dict[str, Any]


def read_terms(case: Case, options: MarketOptions) -> Terms:
    """Every series but the price of energy."""

    def limit(source: Any, key: str) -> Any:
        return math.inf if source is None else case.read_profile(source, key, minimum=0)

    sales = sorted(options.reserve.items())
    return Terms(
        limit(options.buy_limit_mw, "buy_limit_mw"),
        limit(options.sell_limit_mw, "sell_limit_mw"),
        case.read_profile(options.buy_fee, "buy_fee", minimum=0),
        case.read_profile(options.sell_fee, "sell_fee", minimum=0),
        {name: case.read_profile(sale.price, f"reserve.{name}.price") for name, sale in sales},
        {name: limit(sale.limit_mw, f"reserve.{name}.limit_mw") for name, sale in sales},
    )
