"""The hooks of `thermal`.

`rows` has the data by row of the table, which is how other plugins and the results see the units.
`units` has the data and the history by member (see `members`), and the rules are written for it.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from pevframe import Audit, Case, Offer, Plugin, Report, Results, Solution, Stage, hook
from pevframe_plugins.resources.thermal import (
    commitment,
    costs,
    curves,
    dispatch,
    figures,
    history,
    sizes,
)
from pevframe_plugins.resources.thermal.availability import Derating
from pevframe_plugins.resources.thermal.check import RuleCheck
from pevframe_plugins.resources.thermal.check_costs import CostCheck
from pevframe_plugins.resources.thermal.commitment import Status
from pevframe_plugins.resources.thermal.data import History, Tables
from pevframe_plugins.resources.thermal.disaggregation import warn_of_pooling
from pevframe_plugins.resources.thermal.members import Members, reserve_rate, to_split
from pevframe_plugins.resources.thermal.operation import Operation, emit, plan_output
from pevframe_plugins.resources.thermal.options import ThermalOptions
from pevframe_plugins.resources.thermal.quadratic import correct_bound, overstated_cost
from pevframe_plugins.resources.thermal.units import (
    in_steps,
    read_units,
    stopping_for_outages,
    widened,
    with_series,
)


class Thermal(Plugin):
    """Thermal units and clusters, with commitment, ramps, cost curves, fuels and reserve."""

    name = "thermal"
    options: ThermalOptions

    @hook
    def load_data(self, case: Case) -> None:
        self._case, options = case, self.options
        self.tables = tables = Tables(case, options)
        # Every window must model a unit in the same way, so the whole horizon's series decide how.
        needs_whole = case.is_window and tables.series
        self._whole = whole = case.during(case.horizon).plugin(Thermal) if needs_whole else self
        rows = widened(read_units(tables, options), whole.tables.series, options.cost_scale)
        rows = in_steps(rows, case)
        fuel = curves.read_curves(tables.cost_curves, options, rows)
        self.startup_costs = starts = curves.read_startup_costs(tables, options, rows)
        # A cost of being on or starting may also come from the two other tables.
        committable = rows.committable.values | (fuel.cost[fuel.is_first] != 0)
        committable |= fuel.fuel[fuel.is_first] != 0
        committable[starts.unit[starts.cost + starts.fuel > 0]] = True
        cold_fuel = rows.startup_fuel + costs.coldest(rows, starts, "fuel")
        rows = rows.assign(committable=("unit", committable), startup_fuel=cold_fuel)
        rows = with_series(stopping_for_outages(rows), tables.series, case, options.cost_scale)
        self._sizing = sizing = case.add_sizing(
            "size", options.sizing, nominal=rows.p_max_mw, bus=rows.bus, technology=rows.technology
        )
        rows = sizes.with_scales(rows, sizing)
        if len(sizing.rows):
            sizes.refuse_unsuited(rows, sizing, fuel.falls)
        split = to_split(rows, len(case.horizon), options.unit_by_unit, fuel.falls)
        self.members = members = Members(rows, split)
        self._sizes, self.curves = sizes.Sizes(sizing, members), fuel.of(members.row)
        self.history = past = case.carried or self._initial_history()
        self.units = history.with_history(members.units, past, case)
        # Only single units have start-up costs by time off, and each is its row's one member.
        first_member = np.searchsorted(members.row, np.arange(len(split)))
        self.rows = rows.assign(status_h=("unit", past.status_h[first_member]))
        self._declare(case)

    def _initial_history(self) -> History:
        if self._whole is not self:
            return self._whole.history
        ignored = not self.options.initial_state
        return history.from_table(
            self.tables.units, self.members.units, self._case, ignored=ignored
        )

    def _declare(self, case: Case) -> None:
        rows, tables = self.rows, self.tables
        columns = tables.units.frame
        for name, column, unit, limits in (
            ("available_mw", "p_max_mw", "MW", {"lower": 0.0, "upper": rows.p_max_mw}),
            ("p_min_mw", "p_min_mw", "MW", {"lower": 0.0, "upper": rows.p_max_mw}),
            ("cost_per_mwh", "cost_per_mwh", "per MWh", {}),
        ):
            given = tables.series.get(name, columns[column].to_numpy())
            values = np.broadcast_to(given, (len(case.time), len(columns)))
            axes = [case.time.index, rows.get_index("unit")]
            case.add_input(name, xr.DataArray(values, axes, attrs={"unit": unit}), **limits)
        case.add_input("carbon_price", tables.carbon_price.assign_attrs(unit="per t"), lower=0.0)
        if tables.fuel_prices is not None:
            case.add_input("fuel_prices", tables.fuel_prices.assign_attrs(unit="per unit of fuel"))
        quantities = {"emissions": "emissions"}
        self.resource = case.add_resource(
            "output",
            bus=rows.bus,
            offers=_offers(rows),
            status="on",
            capacity_mw=rows.available_mw,
            count=rows.number,
            mttf_h=rows.mttf_h,
            rows=tables.units,
            technology=rows.technology,
            quantities=quantities | ({"fuel": "fuel_burnt"} if tables.burns_fuel else {}),
            sizing=self._sizing,
        )

    @hook
    def add_decisions(self, stage: Stage) -> None:
        units, members = self.units, self.members
        status = commitment.add_status(stage, units)
        commitment.require_minimum_times(stage, units, status)
        for name, count in zip(("on", "starts", "stops"), status, strict=True):
            stage.table(name, members.record(stage, name, count, "units"), unit="units")
        if members.split.any() and "status" in self.tables.series:
            members.keep_status(stage, self.rows)
        self._unbuilt = self._sizes.build_units(stage, self.rows, units, status)
        self._sized = grown, scale = self._sizes.grown(stage, status), self._sizes.scale(stage)
        self._deratings: list[Derating] = []
        if units.grows.any():
            scales = units.fixed_costs_scale
            status = Status(*(a.where(scales, b) for a, b in zip(grown, status, strict=True)))
            scale = members.summed(scale.where(scales, 1.0))
        by_row = Status(*map(members.summed, status))
        saved = costs.charge_commitment(stage, self.rows, by_row, scale, self.startup_costs)
        self._start_fuel = grown.starts * units.startup_fuel if self.tables.burns_fuel else None
        if saved is not None:
            self._start_fuel -= members.spread(saved)

    @hook
    def add_operation(self, stage: Stage) -> None:
        units, members, has_series = self.units, self.members, bool(self.tables.series)
        plan = plan_output(stage, units, members, self.resource, self._sized)
        operation = Operation(stage, units, members, plan)
        operation.limit(has_series=has_series)
        if stage.is_schedule and units.quick_start_mw.any():
            self._limit_quick_start(stage, plan)
        operation.inject(self.resource, has_series=has_series)
        operation.account(self.curves, self.options.cost_scale, self._start_fuel)
        if operation.derating is not None:
            self._deratings.append(operation.derating)

    def _limit_quick_start(self, stage: Stage, plan: dispatch.Dispatch) -> None:
        """Offline reserve is within what the ready units have available (our own rule)."""
        rows = self.rows
        ready = self.members.summed(dispatch.ready_to_start(stage, self.units, plan))
        each_mw = np.minimum(rows.quick_start_mw, rows.available_mw).where(~rows.is_out, 0.0)
        offline = stage.awards(self.resource, "quick_start").up
        fits = offline <= (ready - self._unbuilt) * each_mw
        stage.require("quick_start", fits, rows.quick_start_mw > 0)

    @hook
    def refine(self, solution: Solution) -> None:
        for each in self._deratings:
            each.forbid_needless_cuts(solution)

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
        if emit(self.rows):
            tonnes = results.expected("thermal.emissions") * weight
            results.metrics["emissions_t"] = float(tonnes.sum())
        if self.rows.cost_per_mw2h.any():
            error = overstated_cost(results, self.units, self.curves, *self._by_member(results))
            results.metrics["quadratic_cost_error"] = error
            self._case.note(
                "Quadratic costs are taken in straight pieces. The metric quadratic_cost_error is "
                "how much that overstates the schedule's cost."
            )

    def _by_member(self, results: Results) -> tuple[str, np.ndarray]:
        """What the members' tables begin with, and the factor by which each has grown."""
        return self.members.prefix, self._sizes.scale_in(results)

    @cached_property
    def _cost_check(self) -> CostCheck:
        return CostCheck(self.tables, self._whole.tables.series, self.options)

    @hook
    def check(self, audit: Audit) -> None:
        rules = RuleCheck(audit, self.tables, self.members.split, self.options, self._cost_check)
        rules.check_all(self.resource)

    @hook
    def carry_state(self, results: Results, step: int) -> History:
        return history.advanced(self.history, self.units, results, step, *self._by_member(results))

    @hook
    def report(self, report: Report) -> None:
        figures.draw_commitment(report, self.rows, self.resource)
        if "available_mw" in self.tables.series:
            figures.draw_outages(report, self.rows, self.resource)
        if self.tables.fuel_prices is not None:
            figures.draw_fuel_prices(report, self.tables.fuel_prices * self.options.cost_scale)


def _offers(units: xr.Dataset) -> list[Offer]:
    spinning = Offer(
        eligible=units.offers_reserve & (units.range_mw > 0),
        rate_mw_per_h={way: reserve_rate(units, way) for way in ("up", "down")},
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
