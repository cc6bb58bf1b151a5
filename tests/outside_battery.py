"""A resource plugin as an outsider would write it, from public names only."""

import pandas as pd
import xarray as xr

from pevframe import Offer, Options, Plugin, hook


class BatteryOptions(Options):
    power_mw: float
    energy_mwh: float
    initial_mwh: float = 0.0
    bus: str = ""


class Battery(Plugin):
    """A lossless battery that sells energy and every reserve product."""

    name = "battery"
    options: BatteryOptions

    @hook
    def load_data(self, case):
        bus = xr.DataArray([self.options.bus], [pd.Index(["pack"], name="battery")])
        self.resource = case.add_resource("power", bus=bus, offers=[Offer()])

    @hook
    def add_operation(self, stage):
        size, packs = self.options, self.resource.elements
        power = stage.variable("discharge", packs, lower=-size.power_mw, upper=size.power_mw)
        level = stage.variable("level", packs, upper=size.energy_mwh, unit="MWh")
        before = stage.previous(level, size.initial_mwh)
        stage.require("energy", level == before - power * stage.hours)
        awards = stage.awards(self.resource)
        stage.require("up", power + awards.up <= size.power_mw)
        stage.require("down", awards.down - power <= size.power_mw)
        stage.require("up_energy", awards.up_mwh <= level)
        stage.require("down_energy", awards.down_mwh <= size.energy_mwh - level)
        stage.inject(self.resource, power)

    @hook
    def check(self, audit):
        size, power, awards = self.options, audit["power"], audit.awards(self.resource)
        level = size.initial_mwh - power.cumsum("time") * audit.hours
        audit.at_most("power", power + awards.up, size.power_mw)
        audit.at_least("power", power - awards.down, -size.power_mw)
        audit.at_least("energy", level, awards.up_mwh)
        audit.at_most("energy", level + awards.down_mwh, size.energy_mwh)
