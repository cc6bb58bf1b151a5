"""An electrolyser with a tank, a minimum load and a daily order, with faults on request."""

import pandas as pd
import xarray as xr

from pevframe import Offer, Options, Plugin, hook

MAX_MW, MIN_MW, KG_PER_MWH = 10, 2, 20
TANK_KG, INITIAL_KG, DAILY_KG, DISPENSER_KG_PER_H = 800, 400, 2400, 150


class ElectrolyserOptions(Options):
    ignores: list[str] = []  # noqa: RUF012 (pydantic copies it)
    """Any of `up_energy`, `down_energy` and `minimum`."""


class Electrolyser(Plugin):
    """Its awards keep to its power and its tank, except for what it `ignores`."""

    name = "h2"
    options: ElectrolyserOptions

    @hook
    def load_data(self, case):
        bus = xr.DataArray([""], [pd.Index(["plant"], name="h2")])
        offers = [Offer(rate_mw_per_h=60)]
        self.resource = case.add_resource("power", bus=bus, sign=-1, offers=offers)

    @hook
    def add_decisions(self, stage):
        on = stage.variable("on", self.resource.elements, upper=1, integer=True)
        start = stage.variable("start", self.resource.elements)
        stage.require("start", start >= on - stage.previous(on, 0.0))
        stage.cost("startup", start * 50)

    @hook
    def add_operation(self, stage):
        index, on, awards = self.resource.elements, stage["on"], stage.awards(self.resource)
        power = stage.variable("draw", index, lower=on * MIN_MW)
        level = stage.variable("level", index, upper=TANK_KG)
        sold = stage.variable("delivery", index, upper=DISPENSER_KG_PER_H)
        made = (power * KG_PER_MWH - sold) * stage.hours
        stage.require("tank", level == stage.previous(level, INITIAL_KG) + made)
        stage.require("daily", sold.sum() * stage.hours >= DAILY_KG)
        stage.require("end", level.isel(time=-1) >= INITIAL_KG)
        stage.require("up_room", awards.up <= power)
        stage.require("down_room", power + awards.down <= on * MAX_MW)
        for name, rule in {
            "minimum": power - awards.up >= on * MIN_MW,
            "up_energy": awards.up_mwh * KG_PER_MWH <= level,
            "down_energy": level + awards.down_mwh * KG_PER_MWH <= TANK_KG,
        }.items():
            if name not in self.options.ignores:
                stage.require(name, rule)
        stage.inject(self.resource, power)
