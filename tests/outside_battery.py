"""A resource plugin as an outsider would write it, from public names only."""

from dataclasses import replace

import xarray as xr

from pevframe import EnergyStore, Offer, Options, Plugin, TableSource, hook


class BatteryOptions(Options):
    power_mw: float
    energy_mwh: float
    initial_mwh: float = 0.0
    bus: str = ""
    sizing: TableSource | None = None


class Battery(Plugin):
    """A lossless battery that sells energy and every reserve product."""

    name = "battery"
    options: BatteryOptions

    @hook
    def load_data(self, case):
        size = self.options
        bus = xr.DataArray([size.bus], {"battery": ["pack"]})
        sizing = case.add_sizing("size", size.sizing, nominal=bus.copy(data=[size.power_mw]))
        self.resource = case.add_resource("power", bus=bus, offers=[Offer()], sizing=sizing)
        mw, mwh = size.power_mw, size.energy_mwh
        self.limits = {"max_level": mwh, "charge_mw": mw, "discharge_mw": mw}
        start = {"initial": size.initial_mwh, "carried": case.carried}
        self.store = EnergyStore(self.resource, **self.limits, **start)

    @hook
    def add_operation(self, stage):
        at_size = {name: stage.scaled(self.resource, each) for name, each in self.limits.items()}
        replace(self.store, **at_size).operate(stage)

    @hook
    def carry_state(self, results, step):
        return self.store.carry_state(results, step)

    @hook
    def check(self, audit):
        size, power, awards = self.options, audit["power"], audit.awards(self.resource)
        start = size.initial_mwh if audit.case.carried is None else audit.case.carried
        level = start - power.cumsum("time") * audit.hours
        power_mw = audit.scaled(self.resource, size.power_mw)
        energy_mwh = audit.scaled(self.resource, size.energy_mwh)
        for mw, mwh in [(awards.up, awards.up_mwh), *audit.calls(self.resource, "up")]:
            audit.at_most("power", power + mw, power_mw)
            audit.at_least("energy", level, mwh)
        for mw, mwh in [(awards.down, awards.down_mwh), *audit.calls(self.resource, "down")]:
            audit.at_least("power", power - mw, -power_mw)
            audit.at_most("energy", level + mwh, energy_mwh)
