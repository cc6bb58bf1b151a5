"""The storage plugin's hooks."""

import math

import xarray as xr

from pevframe import Audit, Case, Offer, Plugin, Report, Results, Solution, Stage, hook
from pevframe_plugins.resources.storage import limits, model
from pevframe_plugins.resources.storage.check import check_stores
from pevframe_plugins.resources.storage.data import GivenStores, read_stores
from pevframe_plugins.resources.storage.ends import with_ends
from pevframe_plugins.resources.storage.modes import Complementarity
from pevframe_plugins.resources.storage.notices import tell_of_starts
from pevframe_plugins.resources.storage.options import StorageOptions, Store
from pevframe_plugins.resources.storage.worst_case import WorstCaseMargin, withstand


class Storage(Plugin):
    """Batteries and other stores, with losses, inflow, sizing and reserve that they can sustain."""

    name = "storage"
    options: StorageOptions
    given: GivenStores

    @hook
    def load_data(self, case: Case) -> None:
        table = case.read_table(self.options.units, Store, "units")
        self.given = whole = given = read_stores(case, self.options, table)
        is_timed = "time" in given.stores.dims
        if is_timed and len(case.time) < len(case.horizon):
            whole = case.during(case.horizon).plugin(type(self)).given
        self._whole = whole.stores
        self._sizes = limits.Sizes(given.power_sizing, given.energy_sizing)
        self.stores = stores = with_ends(case, given.stores, self._whole, self._sizes)
        self._margins: list[WorstCaseMargin] = []
        self._stages: list[Complementarity] = []
        inflow = xr.zeros_like(case.time.weight) + stores.inflow_mw
        least_mw = xr.where(stores.spills, 0.0, -math.inf)
        case.add_input("inflow_mw", inflow.assign_attrs(unit="MW"), lower=least_mw)
        price = {"up": stores.reserve_up_price, "down": stores.reserve_down_price}
        supply_mw = stores.power_mw
        quantities = ["drawdown", "emissions"] if stores.emissions_t_per_mwh.any() else ["drawdown"]
        self.resource = case.add_resource(
            "power",
            bus=stores.bus,
            offers=[Offer(eligible=stores.offers_reserve, price=price)],
            rows=table,
            supply_mw=supply_mw.max("time") if "time" in supply_mw.dims else supply_mw,
            technology=stores.technology,
            quantities={name: name for name in quantities},
            sizing=given.power_sizing,
        )
        if case.time.start == case.horizon.start and not case.is_window:
            tell_of_starts(case, stores, self._sizes, self.resource)

    @hook
    def add_operation(self, stage: Stage) -> None:
        stores, sizes = self.stores, self._sizes
        built = limits.as_built(stage, stores, sizes, self.resource)
        if not stage.is_worst_case:
            self._stages.append(model.operate(stage, stores, sizes, built))
            return
        self._margins.append(withstand(stage, stores, sizes, built))
        if (stores.charge_efficiency * stores.discharge_efficiency < 1).any():
            stage.model.restrict(
                "each store's less favourable efficiency in worst cases",
                cost=lambda solution: sum(each.cost(solution) for each in self._margins),
            )

    @hook
    def refine(self, solution: Solution) -> None:
        for each in self._stages:
            if each.stage.model is solution.model:
                each.forbid_burning(solution)

    @hook
    def add_results(self, results: Results) -> None:
        hours = results.time.weight * results.time.hours
        drawn = results.expected("storage.power", lambda mw: (-mw).clip(min=0))
        fed = results.expected("storage.power", lambda mw: mw.clip(min=0))
        if (both_ways := self.stores.simultaneous).any():
            drawn = results.expected("storage.charge").where(both_ways, drawn)
            fed = results.expected("storage.discharge").where(both_ways, fed)
        results.metrics["storage_charged_mwh"] = float((drawn * hours).sum())
        results.metrics["storage_discharged_mwh"] = float((fed * hours).sum())
        if "storage.spilled" in results:
            spilled = results.expected("storage.spilled") * hours
            results.metrics["storage_spilled_mwh"] = float(spilled.sum())

    @hook
    def check(self, audit: Audit) -> None:
        check_stores(audit, self.given, self._whole, self.resource)

    @hook
    def carry_state(self, results: Results, step: int) -> dict[str, xr.DataArray]:
        # A level that was free at the start is the one with which the schedule closed its cycle.
        levels = results["storage.energy"]
        first = self.stores.first_mwh.fillna(levels.isel(time=-1, drop=True))
        level = levels.isel(time=step - 1, drop=True) if step else self.stores.start_mwh
        return {"level_mwh": level.fillna(first), "first_mwh": first}

    @hook
    def report(self, report: Report) -> None:
        results, caption = report.results, "Discharging is positive."
        report.stack("Storage power", results["storage.power"], unit="MW", caption=caption)
        report.lines("Stored energy", results["storage.energy"], unit="MWh")
