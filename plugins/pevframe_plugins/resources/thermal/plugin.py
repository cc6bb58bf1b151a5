"""The hooks of `thermal`.

`rows` has the data by row of the table, which is how other plugins and the results see the units.
`units` has the data and the history by member (see `members`), and the rules are written for it.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from pevframe import Audit, Case, Offer, Plugin, Report, Results, Solution, Stage, hook
from pevframe_plugins.resources.thermal import commitment, costs, curves, dispatch, history
from pevframe_plugins.resources.thermal.check import RuleCheck
from pevframe_plugins.resources.thermal.check_costs import CostCheck
from pevframe_plugins.resources.thermal.data import History, Tables
from pevframe_plugins.resources.thermal.disaggregation import warn_of_pooling
from pevframe_plugins.resources.thermal.members import Members, to_split
from pevframe_plugins.resources.thermal.options import ThermalOptions
from pevframe_plugins.resources.thermal.quadratic import correct_bound, overstated_cost
from pevframe_plugins.resources.thermal.units import EMISSIONS, in_steps, read_units


class Thermal(Plugin):
    """Thermal units and clusters, with commitment, ramps, cost curves and reserve."""

    name = "thermal"
    options: ThermalOptions

    @hook
    def load_data(self, case: Case) -> None:
        self._case, options = case, self.options
        self._tables = tables = Tables(case, options)
        rows = in_steps(read_units(tables.units, options), case)
        fuel = curves.read_curves(tables.cost_curves, options, rows)
        self.startup_costs = starts = curves.read_startup_costs(tables.startup_costs, options, rows)
        # A cost of being on or starting may also come from the two other tables.
        committable = rows.committable.values | (fuel.cost[fuel.is_first] != 0)
        committable[starts.unit[starts.cost > 0]] = True
        rows = rows.assign(committable=("unit", committable))
        split = to_split(rows, len(case.horizon), options.unit_by_unit)
        self.members = members = Members(rows, split)
        self.curves = fuel.of(members.row)
        self.history = past = case.carried or history.from_table(
            tables.units, members.units, case, ignored=not options.initial_state
        )
        self.units = history.with_history(members.units, past, case)
        # Only single units have start-up costs by time off, and each is its row's one member.
        first_member = np.searchsorted(members.row, np.arange(len(split)))
        self.rows = rows.assign(status_h=("unit", past.status_h[first_member]))
        self._emits = any(rows[column].any() for column in EMISSIONS)
        self.resource = case.add_resource(
            "output",
            bus=rows.bus,
            offers=_offers(rows),
            status="on",
            capacity_mw=rows.p_max_mw,
            count=rows.number,
            mttf_h=rows.mttf_h,
            rows=tables.units,
            technology=rows.technology,
            quantities={"emissions": "emissions"},
        )

    @hook
    def add_decisions(self, stage: Stage) -> None:
        status = commitment.add_status(stage, self.units)
        commitment.require_minimum_times(stage, self.units, status)
        for name, count in zip(("on", "starts", "stops"), status, strict=True):
            stage.table(name, self.members.record(stage, name, count, "units"), unit="units")
        costs.charge_commitment(stage, self.rows, self.startup_costs)

    @hook
    def add_operation(self, stage: Stage) -> None:
        units, members = self.units, self.members
        most = units.range_mw * (units.number - units.held_off)
        above = stage.variable("above_minimum", units.get_index("unit"), upper=most, where=most > 0)
        status, awards = members.status(stage), members.awards(stage, self.resource)
        plan = dispatch.Dispatch(status, above, status.on * units.p_min_mw + above, awards)
        dispatch.limit_capacity(stage, units, plan)
        dispatch.limit_trajectories(stage, units, plan)
        dispatch.limit_down_reserve(stage, plan)
        dispatch.limit_ramps(stage, units, plan)
        if stage.is_schedule and units.quick_start_mw.any():
            ready = members.summed(dispatch.quick_start_mw(stage, units, status))
            offline = stage.awards(self.resource, "quick_start").up
            stage.require("quick_start", offline <= ready, self.rows.quick_start_mw > 0)
        stage.inject(self.resource, members.record(stage, "output", plan.output, "MW"))
        if self._emits:
            stage.table("emissions", costs.emissions_t(stage, self.rows), unit="t")
        elif stage.is_schedule:  # later stages see the schedule's table if they have none
            stage.table("emissions", stage["on"] * 0.0, unit="t")
        if stage.is_worst_case:
            return
        fuel = costs.fuel_per_hour(stage, units, plan, self.curves)
        stage.cost("fuel", members.summed(fuel) * stage.hours)
        if price := self.options.carbon_price:
            stage.cost("carbon", stage["emissions"] * price)

    @hook
    def close_ledgers(self, stage: Stage) -> None:
        is_redispatched = stage["output"] is not stage.model.schedule["output"]
        if is_redispatched and self.members.split.any():
            self.members.tie_to_schedule(stage, self.resource)

    @hook
    def add_results(self, results: Results, solution: Solution) -> None:
        correct_bound(results, self.units, self.curves, self._case.gap)
        self._add_metrics(results)
        # The schedule is disaggregated once its windows are joined. Later stages cannot be joined.
        for stage in ([] if self._case.is_window else [""]) + list(solution.model.stages):
            warn_of_pooling(results, self._case, self.resource, self.units, self.curves, stage)

    @hook
    def join_windows(self, results: Results) -> None:
        self._add_metrics(results)
        warn_of_pooling(results, self._case, self.resource, self.units, self.curves, "")

    def _add_metrics(self, results: Results) -> None:
        weight = results.time.weight
        results.metrics["starts"] = float((results["thermal.starts"] * weight).sum())
        if self._emits:
            tonnes = results.expected("thermal.emissions") * weight
            results.metrics["emissions_t"] = float(tonnes.sum())
        if self.rows.cost_per_mw2h.any():
            error = overstated_cost(results, self.units, self.curves, self.members.prefix)
            results.metrics["quadratic_cost_error"] = error
            self._case.note(
                "Quadratic costs are taken in straight pieces. The metric quadratic_cost_error is "
                "how much that overstates the schedule's cost."
            )

    @cached_property
    def _cost_check(self) -> CostCheck:
        return CostCheck(self._tables, self.options)

    @hook
    def check(self, audit: Audit) -> None:
        rules = RuleCheck(audit, self._tables.units.frame, self.members.split, self.options)
        rules.check_all(self.resource, self._cost_check)

    @hook
    def carry_state(self, results: Results, step: int) -> History:
        return history.advanced(self.history, self.units, results, step, self.members.prefix)

    @hook
    def report(self, report: Report) -> None:
        if (committable := self.rows.committable).any():
            on = report.results["thermal.on"].sel(unit=committable)
            report.heatmap("Commitment", on, unit="units on")


def _offers(units: xr.Dataset) -> list[Offer]:
    rate = units.reserve_rate_mw_per_h
    spinning = Offer(
        eligible=units.offers_reserve & (units.range_mw > 0),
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
