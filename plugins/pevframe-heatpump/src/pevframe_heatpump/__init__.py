"""Heat pumps that use their buildings' mass as a store of heat."""

import numpy as np
import xarray as xr

from pevframe import Audit, Case, EnergyStore, Offer, Plugin, Report, Results, Stage, hook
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
        outdoor = case.read_profile(self.options.outdoor_c, "outdoor_c", unit="°C")
        too_warm = homes.max_c < outdoor.max()
        table.refuse(too_warm, "max_c", "is below outdoor_c, and the pumps cannot cool. Raise it")
        case.add_input("outdoor_c", outdoor.assign_attrs(unit="°C"))
        self.resource = case.add_resource(
            "power", bus=homes.bus, sign=-1, offers=[Offer(price=homes.reserve_price)], rows=table
        )
        # The store's level is the indoor temperature, and its efficiencies turn MWh into degrees.
        c_per_mwh = 1000 * homes.cop / (homes["count"] * homes.mass_kwh_per_c)
        self.store = EnergyStore(
            self.resource,
            min_level=homes.min_c,
            max_level=homes.max_c,
            charge_mw=homes.max_kw * homes["count"] / 1000,
            discharge_mw=0.0,
            charge_efficiency=c_per_mwh,
            discharge_efficiency=1 / c_per_mwh,
            kept=np.exp(-case.time.hours * homes.loss_kw_per_c / homes.mass_kwh_per_c),
            initial=homes.initial_c,
            carried=case.carried,
            table="indoor",
        )

    @hook
    def add_operation(self, stage: Stage) -> None:
        homes, store = self.homes, self.store
        power = stage.variable("draw", self.resource.elements, upper=store.charge_mw)
        # The exact solution over a step: indoor air decays towards where this power would hold it.
        c_per_mw = 1000 * homes.cop / (homes["count"] * homes.loss_kw_per_c)
        warming = (power * c_per_mw + stage.input("outdoor_c")) * ((1 - store.kept) / stage.hours)
        before, indoor = store.balance(stage, warming, "heat_balance", unit="°C")
        warm = stage.require("final_warmth", indoor.isel(time=-1) >= homes.initial_c)
        stage.cite(warm, "buildings.initial_c", homes.initial_c, "°C")
        stage.cite(indoor, "buildings.min_c", homes.min_c, "°C", side="lower")
        store.hold_power(stage, -power)
        for end, level in (("start", before), ("end", indoor)):  # a call may come at any time
            names = f"up_heat_at_{end}", f"down_heat_at_{end}"
            not_too_cold, _ = store.hold_energy(stage, level, names, always=True)
            stage.cite(not_too_cold, "buildings.min_c", homes.min_c, "°C")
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
        return self.store.carry_state(results, step)

    @hook
    def report(self, report: Report) -> None:
        report.stack("Heat pumps", report.results["heatpump.power"], unit="MW")
        report.lines("Indoor temperature", report.results["heatpump.indoor"], unit="°C")
