"""The hooks of `ev_reserve`."""

import pandas as pd
import xarray as xr

from pevframe import Audit, Case, InputError, Plugin, Product, Report, Results, Stage, hook
from pevframe_plugins.services.ev_reserve.check import check_requirements
from pevframe_plugins.services.ev_reserve.options import EvReserveOptions, FastCharging
from pevframe_plugins.services.ev_reserve.requirements import (
    VEHICLE_PLUGINS,
    fast_charging_mw,
    read_forecasts,
    requirements,
)


class EvReserve(Plugin):
    """Primary, secondary and tertiary reserve, which vehicles make necessary or help to provide."""

    name = "ev_reserve"
    options: EvReserveOptions
    after = VEHICLE_PLUGINS

    @hook
    def prepare(self, case: Case) -> None:
        if self.options.fast_charging is not None:
            self._add_fast_charging(case, self.options.fast_charging)
        self.forecasts = read_forecasts(case, self.options)
        self.required = requirements(self.forecasts, self.options)
        self._add_products(case)

    def _add_fast_charging(self, case: Case, fast: FastCharging) -> None:
        bus = xr.DataArray([fast.bus], [pd.Index(["fast charging"], dtype=object, name="charger")])
        power = fast_charging_mw(case, fast) * xr.ones_like(bus, dtype=float)
        case.add_input("fast_charging_mw", power.assign_attrs(unit="MW"))
        self.fast = case.add_resource(
            "fast_charging", bus=bus, sign=-1, tie="free", forecast="fast_charging_mw"
        )

    def _add_products(self, case: Case) -> None:
        options, plugins = self.options, {each.plugin for each in case.resources.values()}
        barred = set() if options.vehicle_role else set(VEHICLE_PLUGINS)
        if not plugins & set(options.tertiary.providers):
            raise InputError(
                "plugins.ev_reserve.tertiary.providers: none of these is a resource of the study. "
                f"It has {', '.join(sorted(plugins)) or 'none'}."
            )
        for name in self.required:
            level, _, direction = name.partition("_")
            terms = getattr(options, level).model_dump()
            terms["providers"] = sorted(set(terms.get("providers", plugins)) - barred)
            # Primary reserve answers faults within seconds, so no forecast error may use it up.
            terms |= {"online_only": level != "tertiary", "deployable": level != "primary"}
            case.add_product(Product(name, "up" if direction == "up" else "down", **terms))

    @hook
    def add_operation(self, stage: Stage) -> None:
        if self.options.fast_charging is not None:
            stage.inject(self.fast, stage.input("fast_charging_mw"))

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        """(2) to (6)."""
        for product, required in self.required.items() if stage.is_schedule else ():
            provided = stage.provided(product)
            if (price := self.options.shortfall_price) is not None:
                shortfall = stage.variable(f"{product}.shortfall", unit="MW")
                stage.cost("shortfall", shortfall * (price * stage.hours))
                provided = provided + shortfall
            # An equality: awards are free, and any surplus would blur who provides the reserve.
            rows = stage.require(product, provided == required, keep_empty=True)
            stage.price(f"{product}.price", rows)
            stage.table(f"{product}.requirement", required, unit="MW")

    @hook
    def add_results(self, results: Results) -> None:
        def energy(table: xr.DataArray) -> float:
            return float((table * results.time.weight).sum()) * results.time.hours

        spinning = [name for name in self.required if name != "tertiary_up"]
        from_vehicles = sum(
            energy(table)
            for table in results.tables.values()
            if table.attrs.get("provider") in VEHICLE_PLUGINS
            and table.attrs.get("product") in spinning
        )
        needed = sum(energy(self.required[name]) for name in spinning)
        results.metrics["vehicle_reserve_share"] = from_vehicles / needed if needed else 0.0
        if self.options.shortfall_price is not None:
            missing = (energy(results[f"ev_reserve.{name}.shortfall"]) for name in self.required)
            results.metrics["ev_reserve_shortfall_mwh"] = sum(missing)
        if self.options.fast_charging is not None:
            results.metrics["fast_charging_mwh"] = energy(results["ev_reserve.fast_charging"])

    @hook
    def check(self, audit: Audit) -> None:
        if audit.is_schedule:
            check_requirements(audit, self.forecasts, self.options)
        if self.options.fast_charging is not None:
            audit.equal("fast_charging", audit["fast_charging"], audit.input("fast_charging_mw"))

    @hook
    def report(self, report: Report) -> None:
        caption = "Upward secondary and tertiary reserve also cover the loss of the largest unit."
        report.lines("Reserve required", self.required, unit="MW", caption=caption)
