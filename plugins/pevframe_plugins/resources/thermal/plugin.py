"""The hooks of `thermal`."""

from typing import Any

import numpy as np
import xarray as xr

from pevframe import Audit, Case, InputError, Offer, Plugin, Report, Results, Stage, hook
from pevframe_plugins.resources.thermal import (
    check,
    commitment,
    curves,
    dispatch,
    fixed_costs,
    history,
)
from pevframe_plugins.resources.thermal.options import ThermalOptions
from pevframe_plugins.resources.thermal.units import in_steps, read_units


class Thermal(Plugin):
    """Thermal units and clusters, with commitment, ramps, cost curves and reserve."""

    name = "thermal"
    options: ThermalOptions

    @hook
    def load_data(self, case: Case) -> None:
        options = self.options
        table, units = read_units(case, options)
        if not len(table):
            raise InputError(f"{table.origin} has no units. Add one, or switch `thermal` off.")
        self.curves = curves.read_curves(case, options, units)
        self.startup_costs = curves.read_startup_costs(case, options, units)
        units = in_steps(units, case)
        self.history = past = case.carried or history.from_table(
            table, units, case, ignored=not options.initial_state
        )
        held_on, held_off = past.held(case, units)
        self.units = units.assign(
            committed=self._needs_commitment(units),
            was_on=("unit", past.on),
            status_h=("unit", past.status_h),
            was_mw=("unit", past.output_mw),
            promised_mw=("unit", past.promised_mw),
            held_on=held_on,
            held_off=held_off,
        )
        self.resource = case.add_resource(
            "output",
            bus=units.bus,
            offers=_offers(units),
            status="on",
            capacity_mw=units.p_max_mw,
            count=units.number,
            mttf_h=units.mttf_h,
            rows=table,
        )

    def _needs_commitment(self, units: xr.Dataset) -> xr.DataArray:
        """A unit for which being on at no output is free, and forbids nothing, is always on."""
        at_minimum = self.curves.cost[self.curves.opens]
        tabled = np.bincount(self.startup_costs.unit, self.startup_costs.cost, len(at_minimum))
        needs = (at_minimum != 0) | (tabled > 0)
        needs |= np.isfinite(np.minimum(units.startup_mw.values, units.shutdown_mw.values))
        for column in (
            "p_min_mw",
            "no_load_cost_per_h",
            "startup_cost",
            "shutdown_cost",
            "min_down_h",
            "quick_start_mw",
            "emissions_t_per_h",
            "startup_emissions_t",
        ):
            needs |= units[column].values != 0
        return units.span.copy(data=needs)

    @hook
    def add_decisions(self, stage: Stage) -> None:
        commitment.commit(stage, self.units)
        fixed_costs.charge(stage, self.units, self.startup_costs)

    @hook
    def add_operation(self, stage: Stage) -> None:
        units = self.units
        most = units.span * (units.number - units.held_off)
        above = stage.variable("above_minimum", self.resource.elements, upper=most, where=most > 0)
        awards = stage.awards(self.resource, "reserve")
        dispatch.limit_output(stage, units, above, awards)
        dispatch.limit_ramps(stage, units, above, awards)
        if stage.is_schedule and units.quick_start_mw.any():
            dispatch.limit_quick_start(stage, units, stage.awards(self.resource, "quick_start"))
        stage.inject(self.resource, stage["on"] * units.p_min_mw + above)
        if stage.is_worst_case:
            return
        stage.cost("fuel", dispatch.fuel_cost(stage, units, self.curves, above) * stage.hours)
        if price := self.options.carbon_price:
            per_hour = stage["output"] * units.emissions_t_per_mwh
            per_hour += stage["on"] * units.emissions_t_per_h
            tonnes = per_hour * stage.hours + stage["starts"] * units.startup_emissions_t
            stage.cost("carbon", tonnes * price)

    @hook
    def add_results(self, results: Results) -> None:
        units, weight = self.units, results.time.weight
        on, starts, output = (results[f"thermal.{name}"] for name in ("on", "starts", "output"))
        results.metrics["starts"] = float((starts * weight).sum())
        emitting = ["emissions_t_per_mwh", "emissions_t_per_h", "startup_emissions_t"]
        if any(units[column].any() for column in emitting):
            tonnes = self._tonnes(on, starts, output, results.time.hours)
            results.tables["thermal.emissions"] = tonnes.assign_attrs(unit="t")
            results.metrics["emissions_t"] = float((tonnes * weight).sum())
        if units.cost_per_mw2h.any():
            corners = self.curves
            parabola = units.cost_per_mw2h.values[corners.unit] * corners.mw**2
            chords = check.fuel_per_hour(
                curves.Curves(corners.unit, corners.mw, parabola), on, output
            )
            error = chords - units.cost_per_mw2h * output**2 / on.clip(min=1)
            total = float((error * weight).sum()) * results.time.hours
            results.metrics["quadratic_cost_error"] = total
            results.notes.append(
                "Quadratic costs are taken in straight pieces. The metric quadratic_cost_error is "
                "how much that overstates the schedule's cost."
            )

    @hook
    def check(self, audit: Audit) -> None:
        checks = check.Checks(audit, self.units)
        if audit.is_schedule:
            checks.commitment(self.startup_costs)
            if checks.units.quick_start_mw.any():
                checks.quick_start(audit.awards(self.resource, "quick_start"))
        checks.limits(audit.awards(self.resource, "reserve"))
        on, output = audit["on"], audit["output"]
        audit.cost("fuel", check.fuel_per_hour(self.curves, on, output) * audit.hours)
        if price := self.options.carbon_price:
            audit.cost("carbon", self._tonnes(on, audit["starts"], output, audit.hours) * price)

    @hook
    def carry_state(self, results: Results, step: int) -> history.History:
        return history.advanced(self.history, self.units, results, step)

    @hook
    def report(self, report: Report) -> None:
        if (committed := self.units.committed).any():
            on = report.results["thermal.on"].sel(unit=committed)
            report.heatmap("Commitment", on, unit="units on")

    def _tonnes(self, on: Any, starts: Any, output: Any, hours: float) -> xr.DataArray:
        units = self.units
        running = output * units.emissions_t_per_mwh + on * units.emissions_t_per_h
        return running * hours + starts * units.startup_emissions_t


def _offers(units: xr.Dataset) -> list[Offer]:
    rate = units.reserve_rate_mw_per_h
    spinning = Offer(
        eligible=units.offers_reserve & (units.span > 0),
        rate_mw_per_h={
            "up": rate.fillna(units.ramp_up_mw_per_h),
            "down": rate.fillna(units.ramp_down_mw_per_h),
        },
        price={"up": units.reserve_up_price, "down": units.reserve_down_price},
        activation_price={"up": units.activation_up_price, "down": units.activation_down_price},
    )
    offline = Offer(
        "quick_start",
        eligible={"up": units.offers_reserve & (units.quick_start_mw > 0)},
        delay_h=units.quick_start_h,
        price=units.reserve_up_price,
        online=False,
        deployable=False,
    )
    return [spinning, offline] if units.quick_start_mw.any() else [spinning]
