"""Buying and selling at given prices."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit, Case, DataFile, Plugin, Product, Report, Results, Stage, hook
from pevframe_plugins.resources.market.exports import with_layout
from pevframe_plugins.resources.market.options import MarketOptions


class Market(Plugin):
    """Buy and sell energy at a price series, and sell reserve."""

    name = "market"
    options: MarketOptions

    forecast: xr.DataArray | None = None
    """Prices to use in place of `prices`. Another plugin may set them before `load_data`."""

    @hook
    def load_data(self, case: Case) -> None:
        options = self.options
        self.price = self._read_prices(case) if self.forecast is None else self.forecast
        case.add_input("price", self.price.assign_attrs(unit="per MWh"))
        self.buy_limit = _limit(case, options.buy_limit_mw, "buy_limit_mw")
        self.sell_limit = _limit(case, options.sell_limit_mw, "sell_limit_mw")
        self.buy_fee = case.read_profile(options.buy_fee, "buy_fee", minimum=0)
        self.sell_fee = case.read_profile(options.sell_fee, "sell_fee", minimum=0)
        self.has_fees = bool(self.buy_fee.any() or self.sell_fee.any())
        bus = xr.DataArray([options.bus], [pd.Index(["market"], dtype=object, name="market")])
        tie: Any = "fixed" if options.firm else "free"
        self.resource = case.add_resource(
            "position", bus=bus, tie=tie, kind="connection", supply_mw=self.buy_limit
        )

    def _read_prices(self, case: Case) -> xr.DataArray:
        given, source = self.options.prices, with_layout(self.options.prices)
        if isinstance(given, DataFile) and source.zone != given.zone:
            case.note(
                f"Prices are the column '{source.column}' of {given.file.name}, whose times are "
                f"read as {source.zone}."
            )
        return case.read_profile(source, "prices")

    @hook
    def prepare(self, case: Case) -> None:
        self.reserve_price, self.reserve_limit = {}, {}
        for name, sale in sorted(self.options.reserve.items()):
            # What is sold belongs to the buyer, so the study's own scenarios cannot call on it.
            response_h = sale.response_h or math.inf
            case.add_product(
                Product(name, sale.direction, response_h, sale.duration_h, deployable=False)
            )
            self.reserve_price[name] = case.read_profile(sale.price, f"reserve.{name}.price")
            self.reserve_limit[name] = _limit(case, sale.limit_mw, f"reserve.{name}.limit_mw")

    @hook
    def add_operation(self, stage: Stage) -> None:
        price = stage.input("price")
        position = stage.variable(
            "trade", self.resource.elements, lower=-self.sell_limit, upper=self.buy_limit
        )
        stage.inject(self.resource, position)
        self._leave_room_for_reserve(stage, position)
        if stage.is_worst_case:
            return
        stage.cost("energy", position * (price * stage.hours))
        if self.has_fees:
            sold = stage.variable("sold", self.resource.elements)
            stage.require("sold", sold >= -position)
            fees = (position + sold) * self.buy_fee + sold * self.sell_fee
            stage.cost("fees", fees * stage.hours)
        if self.options.imbalance_price and not stage.is_schedule:
            change = position - stage.model.schedule["position"]
            imbalance = stage.variable("imbalance", self.resource.elements)
            stage.require("bought_more", imbalance >= change)
            stage.require("bought_less", imbalance >= -change)
            stage.cost("imbalance", imbalance * (self.options.imbalance_price * stage.hours))

    def _leave_room_for_reserve(self, stage: Stage, position: Any) -> None:
        """Reserve that is sold must fit through the connection when it is called."""
        for direction, way, limit in (("up", -1, self.sell_limit), ("down", 1, self.buy_limit)):
            if sold := [stage.provided(name) for name in self._products(direction)]:
                stage.require(f"room_for_{direction}_reserve", position * way + sum(sold) <= limit)

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        for name in self.reserve_price if stage.is_schedule else ():
            sold = stage.table(f"{name}.sold", stage.provided(name), unit="MW")
            stage.require(f"{name}_limit", sold <= self.reserve_limit[name])
            stage.cost("reserve", sold * (-self.reserve_price[name] * stage.hours))

    @hook
    def add_results(self, results: Results) -> None:
        results.tables["market.price"] = self.price.assign_attrs(unit="per MWh")
        energy = results["market.position"] * results.time.weight * results.time.hours
        results.metrics["market_bought_mwh"] = float(energy.clip(min=0).sum())
        results.metrics["market_sold_mwh"] = float((-energy).clip(min=0).sum())

    @hook
    def check(self, audit: Audit) -> None:
        position = audit["position"]
        up, down = (sum(map(audit.provided, self._products(way))) for way in ("up", "down"))
        audit.at_most("buy_limit", position + down, self.buy_limit)
        audit.at_most("sell_limit", up - position, self.sell_limit)
        audit.cost("energy", position * audit.input("price") * audit.hours)
        if self.has_fees:
            fees = np.maximum(position, 0) * self.buy_fee - np.minimum(position, 0) * self.sell_fee
            audit.cost("fees", fees * audit.hours)
        if self.options.imbalance_price and not audit.is_schedule:
            change = abs(position - audit.results["market.position"])
            audit.cost("imbalance", change * self.options.imbalance_price * audit.hours)
        for name in self.reserve_price if audit.is_schedule else ():
            held = audit.provided(name)
            audit.equal("reserve_sold", audit[f"{name}.sold"], held)
            audit.at_most("reserve_limit", held, self.reserve_limit[name])
            audit.cost("reserve", -held * self.reserve_price[name] * audit.hours)

    @hook
    def report(self, report: Report) -> None:
        results = report.results
        position = results["market.position"].sum("market")
        trade = {"bought": position.clip(min=0), "sold": position.clip(max=0)}
        report.lines("Market price", {"price": results["market.price"]}, unit="per MWh")
        report.stack("Market position", trade, unit="MW")
        if sold := {name: results[f"market.{name}.sold"] for name in self.reserve_price}:
            report.lines("Reserve sold", sold, unit="MW")

    def _products(self, direction: str) -> list[str]:
        sales = sorted(self.options.reserve.items())
        return [name for name, sale in sales if sale.direction == direction]


def _limit(case: Case, source: Any, key: str) -> Any:
    return math.inf if source is None else case.read_profile(source, key, minimum=0)
