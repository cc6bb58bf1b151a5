"""Heat pumps that use their buildings' mass as a store of heat."""

import numpy as np
import xarray as xr

from pevframe import Audit, Case, Offer, Plugin, Report, Results, Stage, hook
from pevframe_heatpump.check import check_buildings
from pevframe_heatpump.options import Building, HeatPumpOptions

__all__ = ["HeatPump"]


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
        warm = stage.require("final_warmth", indoor.isel(time=-1) >= homes.initial_c)
        stage.cite(warm, "buildings.initial_c", homes.initial_c, "°C")
        stage.cite(indoor, "buildings.min_c", homes.min_c, "°C", side="lower")

        awards, c_per_mwh = stage.awards(self.resource), heat_kw_per_mw / homes.mass_kwh_per_c
        stage.require("up_room", awards.up <= power)
        stage.require("down_room", power + awards.down <= most_mw)
        for end, level in (("start", before), ("end", indoor)):  # a call may come at any time
            coldest = level - awards.up_mwh * c_per_mwh
            rows = stage.require(f"up_heat_at_{end}", coldest >= homes.min_c)
            stage.cite(rows, "buildings.min_c", homes.min_c, "°C")
            stage.require(f"down_heat_at_{end}", level + awards.down_mwh * c_per_mwh <= homes.max_c)
        stage.inject(self.resource, power)

    @hook
    def add_results(self, results: Results) -> None:
        energy = results.expected("heatpump.power") * results.time.weight * results.time.hours
        results.metrics["heatpump_mwh"] = float(energy.sum())

    @hook
    def check(self, audit: Audit) -> None:
        check_buildings(audit, self.homes)

    @hook
    def carry_state(self, results: Results, step: int) -> xr.DataArray:
        return results["heatpump.indoor"].isel(time=step - 1, drop=True) if step else self.start_c

    @hook
    def report(self, report: Report) -> None:
        report.stack("Heat pumps", report.results["heatpump.power"], unit="MW")
        report.lines("Indoor temperature", report.results["heatpump.indoor"], unit="°C")
