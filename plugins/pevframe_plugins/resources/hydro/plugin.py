"""The hooks of `hydro`."""

from typing import Any

import xarray as xr

from pevframe import Audit, Case, Offer, Plugin, Report, Results, Stage, hook
from pevframe_plugins.resources.hydro import check, data, model, reservoirs
from pevframe_plugins.resources.hydro.cascade import Cascade
from pevframe_plugins.resources.hydro.check_water import check_water
from pevframe_plugins.resources.hydro.options import HydroOptions, Plant


class Hydro(Plugin):
    """Run-of-river, reservoir and pumped-storage plants, singly or in cascades, with reserve."""

    name = "hydro"
    options: HydroOptions
    given: xr.Dataset
    """The plants as the study gives them, with the figures of one unit."""
    plants: xr.Dataset
    """The same for the model, with each cluster's water pooled."""

    @hook
    def load_data(self, case: Case) -> None:
        table = case.read_table(self.options.plants, Plant, "plants")
        self.given = self._whole = data.read_plants(case, self.options, table)
        self._inflow_to_one = data.read_inflow(case, self.options, self.given)
        plants = whole = reservoirs.pooled(self.given, self._inflow_to_one)
        if "time" in self.given.dims and len(case.time) < len(case.horizon):
            of_horizon = case.during(case.horizon).plugin(type(self))
            self._whole, whole = of_horizon.given, of_horizon.plants
        self._cascade = Cascade(case, plants)
        plants = reservoirs.with_kinds(plants, whole)
        self.plants = reservoirs.with_ends(case, plants, whole, self._cascade)
        case.add_input("inflow_mw", plants.inflow_mw.rename(None).assign_attrs(unit="MW"))
        offer = Offer(
            eligible=plants.offers_reserve & (plants.number > 0),
            rate_mw_per_h=plants.reserve_rate_mw_per_h,
            price={"up": plants.reserve_up_price, "down": plants.reserve_down_price},
        )
        self.resource = case.add_resource(
            "power",
            bus=plants.bus,
            offers=[offer],
            count=plants.number,
            rows=table,
            supply_mw=data.greatest(plants.p_max_mw) * plants.number,
            technology=plants.technology,
        )
        if case.time.start == case.horizon.start and not case.is_window:
            reservoirs.tell_of_starts(case, self.plants, self._cascade, self.resource)
            if plants.delay_h.any():
                case.note(
                    "plugins.hydro: the water under way at the start is initial_release_mw, by "
                    "default none. What is still under way at the end reaches no plant."
                )

    @hook
    def add_decisions(self, stage: Stage) -> None:
        model.commit(stage, self.plants)

    @hook
    def add_operation(self, stage: Stage) -> None:
        model.operate(stage, self.plants, self._cascade, self.resource)

    @hook
    def add_results(self, results: Results) -> None:
        hours = results.time.weight * results.time.hours
        for metric, table in (("generated", "generation"), ("pumped", "pumping"), ("spilled",) * 2):
            energy = results.expected(f"hydro.{table}") * hours
            results.metrics[f"hydro_{metric}_mwh"] = float(energy.sum())

    @hook
    def check(self, audit: Audit) -> None:
        awards = audit.awards(self.resource)
        check.check_units(audit, self.given, awards)
        check_water(audit, self.given, self._whole, self._inflow_to_one, self.resource)

    @hook
    def carry_state(self, results: Results, step: int) -> dict[str, Any]:
        start = reservoirs.starting_level(results, self.plants)
        level = results["hydro.level"].isel(time=step - 1, drop=True) if step else start
        released = (results["hydro.generation"] + results["hydro.spilled"]).values[:step]
        return {
            "level_mwh": level,
            "first_mwh": self.plants.first_mwh.fillna(start),
            "released_mw": self._cascade.advanced(released),
        }

    @hook
    def report(self, report: Report) -> None:
        results = report.results
        report.stack(
            "Hydro power", results["hydro.power"], unit="MW", caption="Pumping is negative."
        )
        report.lines(
            "Water stored", results["hydro.level"].sel(hydro=self.plants.stores), unit="MWh"
        )
        if results.metrics["hydro_spilled_mwh"] > 1e-6:
            report.stack("Water spilled", results["hydro.spilled"], unit="MW")
