"""Heat pumps that use their buildings' mass as a store of heat."""

import numpy as np
import xarray as xr
from pydantic import Field

from pevframe import (
    Audit,
    Case,
    Offer,
    Options,
    Plugin,
    Report,
    Results,
    Row,
    SeriesSource,
    Stage,
    TableSource,
    hook,
)

__all__ = ["HeatPump"]


class Building(Row):
    """A group of like buildings. Every figure is that of one building."""

    name: str
    """A unique name."""
    max_kw: float = Field(ge=0)
    """The most that the heat pump draws, in kW."""
    loss_kw_per_c: float = Field(gt=0)
    """The heat lost for each degree between indoors and outdoors, in kW."""
    mass_kwh_per_c: float = Field(gt=0)
    """The heat that warms the building by one degree, in kWh."""
    count: int = Field(1, ge=1)
    """The number of buildings."""
    bus: str = ""
    """Their bus, if the study has a network."""
    cop: float = Field(3.0, gt=0)
    """The heat delivered for each unit of electricity. The default is assumed."""
    min_c: float = 19.0
    """The lowest indoor temperature, in degrees Celsius."""
    max_c: float = 23.0
    """The highest indoor temperature, in degrees Celsius."""
    initial_c: float = 21.0
    """The indoor temperature at the start, and the least at the end, in degrees Celsius."""
    reserve_price: float = Field(0.0, ge=0)
    """The price of each MW of reserve in either direction, for each hour."""


class HeatPumpOptions(Options):
    """Heated buildings."""

    buildings: TableSource
    """A table of buildings."""
    outdoor_c: SeriesSource
    """The outdoor temperature, in degrees Celsius."""


class HeatPump(Plugin):
    """Heat pumps that shift load and hold reserve within a band of indoor temperature."""

    name = "heatpump"
    api = 1
    options: HeatPumpOptions

    @hook
    def load_data(self, case: Case) -> None:
        table = case.read_table(self.options.buildings, Building, "buildings")
        self.homes = homes = table.to_xarray("building")
        outside_band = (homes.initial_c < homes.min_c) | (homes.initial_c > homes.max_c)
        table.refuse(outside_band, "initial_c", "is not between min_c and max_c. Move it there")
        outdoor = case.read_profile(self.options.outdoor_c, "outdoor_c")
        too_warm = homes.max_c < outdoor.max()
        table.refuse(too_warm, "max_c", "is below outdoor_c, and the pumps cannot cool. Raise it")
        case.add_input("outdoor_c", outdoor.assign_attrs(unit="°C"))
        self.start_c = homes.initial_c if case.carried is None else case.carried
        self.resource = case.add_resource(
            "power", bus=homes.bus, sign=-1, offers=[Offer(price=homes.reserve_price)], rows=table
        )

    @hook
    def add_operation(self, stage: Stage) -> None:
        homes, index = self.homes, self.resource.elements
        most_mw = homes.max_kw * homes["count"] / 1000
        heat_kw_per_mw = 1000 * homes.cop / homes["count"]
        power = stage.variable("draw", index, upper=most_mw)
        indoor = stage.variable("indoor", index, lower=homes.min_c, upper=homes.max_c, unit="°C")
        before = stage.previous(indoor, initial=self.start_c)
        # The exact solution over a step: indoor air decays towards where this power would hold it.
        kept = np.exp(-stage.hours * homes.loss_kw_per_c / homes.mass_kwh_per_c)
        steady = power * (heat_kw_per_mw / homes.loss_kw_per_c) + stage.input("outdoor_c")
        stage.require("heat_balance", indoor == before * kept + steady * (1 - kept))
        stage.require("final_warmth", indoor.isel(time=-1) >= homes.initial_c)

        awards, c_per_mwh = stage.awards(self.resource), heat_kw_per_mw / homes.mass_kwh_per_c
        stage.require("up_room", awards.up <= power)
        stage.require("down_room", power + awards.down <= most_mw)
        for end, level in (("start", before), ("end", indoor)):  # a call may come at any time
            stage.require(f"up_heat_at_{end}", level - awards.up_mwh * c_per_mwh >= homes.min_c)
            stage.require(f"down_heat_at_{end}", level + awards.down_mwh * c_per_mwh <= homes.max_c)
        stage.inject(self.resource, power)

    @hook
    def add_results(self, results: Results) -> None:
        energy = results.expected("heatpump.power") * results.time.weight * results.time.hours
        results.metrics["heatpump_mwh"] = float(energy.sum())

    @hook
    def check(self, audit: Audit) -> None:
        homes, awards, indoor = self.homes, audit.awards(self.resource), audit["indoor"]
        each_kw = 1000 / homes["count"]
        audit.at_least("up_room", audit["power"], awards.up)
        audit.at_most("down_room", audit["power"] + awards.down, homes.max_kw / each_kw)
        before = indoor.shift(time=1).where(indoor.time > indoor.time[0], self.start_c)
        lost_kw = homes.loss_kw_per_c * (before - audit.input("outdoor_c"))
        net_kw = audit["power"] * each_kw * homes.cop - lost_kw
        settled = -np.expm1(-audit.hours * homes.loss_kw_per_c / homes.mass_kwh_per_c)
        audit.equal("heat_balance", indoor - before, net_kw * settled / homes.loss_kw_per_c)
        audit.at_least("final_warmth", indoor.isel(time=-1, drop=True), homes.initial_c)
        warming = each_kw * homes.cop / homes.mass_kwh_per_c
        for level in (before, indoor):
            audit.at_least("too_cold", level - awards.up_mwh * warming, homes.min_c)
            audit.at_most("too_warm", level + awards.down_mwh * warming, homes.max_c)

    @hook
    def carry_state(self, results: Results, step: int) -> xr.DataArray:
        return results["heatpump.indoor"].isel(time=step - 1, drop=True) if step else self.start_c

    @hook
    def report(self, report: Report) -> None:
        report.stack("Heat pumps", report.results["heatpump.power"], unit="MW")
        report.lines("Indoor temperature", report.results["heatpump.indoor"], unit="°C")
