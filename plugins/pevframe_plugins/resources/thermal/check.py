"""The audit of thermal units: their rules as an operator would state them, from the raw tables.

The arithmetic is on plain arrays of (step, member). Where the model has split a cluster, its claim
of what each unit does is checked as single units, and must add up to the cluster's tables.
"""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Audit, Product, Resource, Sizing
from pevframe_plugins.resources.thermal.check_costs import CostCheck
from pevframe_plugins.resources.thermal.data import FREE, History, Tables
from pevframe_plugins.resources.thermal.options import ThermalOptions

_Awards = list[tuple[Product, np.ndarray]]
_GROW = (
    *("p_min_mw", "p_max_mw", "available_mw", "startup_mw", "shutdown_mw", "quick_start_mw"),
    *("ramp_up_mw_per_h", "ramp_down_mw_per_h", "reserve_rate_mw_per_h"),
)


class RuleCheck:
    """The audit of one stage. `split` says which rows the model claims unit by unit."""

    units: SimpleNamespace
    """Every column of the table, as an array by member, or by step and member if it has a series.
    `count` is the member's units. Its MW are those of the size that was chosen."""

    def __init__(
        self,
        audit: Audit,
        tables: Tables,
        split: np.ndarray,
        options: ThermalOptions,
        costs: CostCheck,
    ) -> None:
        table = tables.units.frame
        self.audit, self._has_members, self._costs = audit, split.any(), costs
        self._row = row = np.repeat(np.arange(len(table)), np.where(split, table["count"], 1))
        self._first_member = np.searchsorted(row, np.arange(len(table)))
        self._counts, self._status = table["count"].to_numpy(), tables.series.get("status")
        columns = {name: each.to_numpy() for name, each in table.items()}
        columns["available_mw"] = columns["p_max_mw"]
        columns |= {name: each.values for name, each in tables.series.items()}
        self.units = SimpleNamespace(**{name: each[..., row] for name, each in columns.items()})
        self.units.count = np.where(split[row], 1, self.units.count)
        self._is_out = self._has_too_little(self.units.available_mw, self.units.p_min_mw)
        self.units.must_run = self.units.must_run | costs.always_on[row]
        self.on, self.starts, self.stops, self.output = (
            self._by_member(name) for name in ("on", "starts", "stops", "output")
        )
        self.past = audit.case.carried or self._initial_state(ignored=not options.initial_state)
        self._minimum_mw, self._trips = self.units.p_min_mw, np.zeros(self.on.shape, dtype=bool)
        self._left_mw = self.units.available_mw
        if not audit.is_schedule:
            self._left_mw, self._minimum_mw = (
                audit.input(name).transpose("time", "unit").values[:, row]
                for name in ("available_mw", "p_min_mw")
            )
        if audit.scenario is not None:
            self._trips = self._has_too_little(self._left_mw, self._minimum_mw) & ~self._is_out
        self.lost = self._by_member("lost") if "lost" in audit else np.zeros(self.on.shape)
        self._grow(audit.case.sizings.get("thermal.size"))

    def _has_too_little(self, available: np.ndarray, minimum: np.ndarray) -> np.ndarray:
        """Whether a unit cannot run: it has less than its minimum, or has lost all."""
        has_none = (available <= 0) & (self.units.p_max_mw > 0) & (minimum >= 0)
        return (available < minimum - 1e-6) | has_none

    def _grow(self, sizing: Sizing | None) -> None:
        """A single unit's MW grow with its size. A cluster's size is a number of units."""
        self.scale, self.built = np.ones(len(self._row)), self._counts.astype(float)
        if sizing is None:
            return
        factor = self.audit.scaled(sizing, xr.ones_like(sizing.nominal)).values
        is_cluster = self._counts != 1
        self.built = np.where(is_cluster & sizing.is_sized.values, factor, self.built)
        self.scale = scale = np.where(is_cluster, 1.0, factor)[self._row]

        def grown(mw: np.ndarray) -> np.ndarray:
            return np.where(np.isinf(mw), mw, np.where(np.isinf(mw), 0.0, mw) * scale)

        for name in _GROW:
            setattr(self.units, name, grown(getattr(self.units, name).astype(float)))
        self._left_mw, self._minimum_mw = grown(self._left_mw), grown(self._minimum_mw)
        past = {name: grown(getattr(self.past, name)) for name in ("was_mw", "promised_mw")}
        self.past = replace(self.past, **past)

    def check_all(self, resource: Resource) -> None:
        """Every rule and cost. What is decided once is checked only in the schedule."""
        audit, costs = self.audit, self._costs
        held = [self._award(name) for name in audit.awards(resource, "reserve").by_product]
        status_h = self.past.status_h[self._first_member]
        self.check_dispatch(held)
        if audit.is_schedule:
            self.check_commitment((costs.always_on & ~costs.has_outage)[self._row])
            self.check_reserve_rate(held)
            costs.compare_prices(audit, resource)
            self.check_quick_start(resource)
            growth = np.where(self.units.fixed_costs_scale, self.scale, 1.0)[self._first_member]
            costs.of_commitment(audit, status_h, growth)
        else:
            self.check_losses()
            if self._has_members:
                self.check_deployment(held)
        # A worst case is charged fuel and emissions for what the units were told to give.
        output = self.output + self.lost if audit.is_worst_case else self.output
        on, starts = (each * self.scale * ~self._trips for each in (self.on, self.starts))
        costs.of_running(audit, self._row, status_h, on, starts, output)

    def check_commitment(self, never_stops: np.ndarray) -> None:
        """Status, starts and stops agree, and keep to the minimum times."""
        audit, units, on, starts, stops = self.audit, self.units, self.on, self.starts, self.stops
        for each in (on, starts, stops):
            audit.equal("whole_units", self._labelled(each), each.round().clip(0, units.count))
        self.at_most("outage", on * self._is_out, 0.0)
        must_run = units.must_run & ~self._is_out
        if self._status is not None:
            is_free = self._status == FREE
            audit.equal("fixed_status", audit["on"], self._status.where(~is_free, audit["on"]))
            must_run = must_run & is_free.values[:, self._row]
        self.at_most("must_run", units.count * must_run - on, 0.0)
        was_on = np.where(np.isnan(self.past.was_on) | never_stops, on[0], self.past.was_on)
        audit.equal("starts_and_stops", self._labelled(starts - stops), on - _shifted(on, was_on))
        running = _recent(starts, units.min_up_h, audit.hours) + self._padded(self.past.held_on)
        # A must-run unit stops only for an outage, and comes back as soon as that ends.
        self.at_most("min_up", running * ~units.must_run, on)
        resting = _recent(stops, units.min_down_h, audit.hours) + self._padded(self.past.held_off)
        resting = resting * ~units.must_run
        self.at_most("min_down", resting, units.count - on)
        if "size" in audit:
            audit.equal("whole_units", self.built, self.built.round().clip(0, self._counts))
            held_off = self._by_row(self._padded(self.past.held_off))
            in_use = np.where(held_off < self._counts, self._by_row(on + resting), 0.0)
            audit.at_most("built_units", audit["on"].copy(data=in_use), self.built)

    def check_dispatch(self, held: _Awards) -> None:
        """Capacity, start-up and shut-down limits, and ramps, each with the reserve held."""
        units, starts, stops, hours = self.units, self.starts, self.stops, self.audit.hours
        output, high, running = self.output + self.lost, units.p_max_mw, self.on - starts
        first, last = np.minimum(units.startup_mw, high), np.minimum(units.shutdown_mw, high)
        in_ramp = [(product, mw) for product, mw in held if product.within_ramp]
        least = np.where(self._trips, -np.inf, self.on * self._minimum_mw)
        self.at_most("minimum", least, output - _total(held, "down"))
        promised = output + _total(held, "up")
        self.at_most("capacity", promised, self.on * units.available_mw)
        self.at_most("startup_limit", promised, running * high + starts * first)
        capped = np.where(units.shutdown_caps_reserve, promised, output)
        before = _where_known(_shifted(capped, self.past.promised_mw))
        self.at_most("shutdown_limit", before, running * high + stops * last)
        # The lowest minimum of all steps holds for a unit that has just stopped, too.
        low = self._costs.lowest_mw[self._row] * self.scale
        change = output - _shifted(output, self.past.was_mw)
        rise = np.minimum(units.ramp_up_mw_per_h * hours, high - low)
        up = _where_known(change + _total(in_ramp, "up"))
        self.at_most("ramp_up", up, running * rise + starts * first - stops * low)
        fall = np.minimum(units.ramp_down_mw_per_h * hours, high - low)
        down = _where_known(_total(in_ramp, "down") - change)
        self.at_most("ramp_down", down, running * fall + stops * last - starts * low)

    def check_losses(self) -> None:
        """In a later stage a unit gives what is left of it, and loses output for no other cause."""
        audit, output, lost = self.audit, self.output, self.lost
        left = self.on * self._left_mw * ~self._trips
        self.at_most("available", output, left)
        if "lost" not in audit:
            return
        audit.equal("lost", audit["output.free"], -audit["lost"])
        if audit.is_worst_case:
            is_derated = self._left_mw < self.units.p_max_mw
            self.at_most("lost", np.where(is_derated, np.minimum(-output, lost), abs(lost)), 0.0)
            return
        self.at_most("lost", np.where(self._trips, abs(output), -lost), 0.0)
        self.at_most("lost", np.minimum(lost, left - output), 0.0)
        scheduled = audit.results[f"thermal.{'members.' if self._has_members else ''}output"].values
        is_priced = self._trips & ~np.isnan(self.units.activation_up_price.astype(float))
        self.at_most("lost", abs(lost - scheduled) * is_priced, 0.0)

    def check_reserve_rate(self, held: _Awards) -> None:
        """The units that are on, and offer reserve, can deliver each award in time."""
        units = self.units
        given = units.reserve_rate_mw_per_h.astype(float)
        for product, mw in held:
            self.at_most("reserve_rate", -mw, 0.0)
            ramp = getattr(units, f"ramp_{product.direction}_mw_per_h")
            with np.errstate(invalid="ignore"):  # 0 times infinity, which sets no limit
                reach = np.where(np.isnan(given), ramp, given) * product.response_h
            reach = np.fmin(reach, (units.p_max_mw - units.p_min_mw).clip(min=0))
            reach = reach * units.offers_reserve
            sooner = [each for each in held if each[0].response_h <= product.response_h]
            self.at_most("reserve_rate", _total(sooner, product.direction), self.on * reach)

    def check_quick_start(self, resource: Resource) -> None:
        """Offline reserve is from units past their minimum down time, and arrives in time."""
        audit, units = self.audit, self.units
        if not units.quick_start_mw.any():
            return
        resting = _recent(self.stops, units.min_down_h, audit.hours) * (units.min_down_h > 0)
        busy = self._by_row(self.on + resting + self._padded(self.past.held_off))
        each_mw = np.minimum(units.quick_start_mw, units.available_mw) * ~self._is_out
        each_mw = (each_mw * units.offers_reserve)[..., self._first_member]
        offline = audit.awards(resource, "quick_start")
        audit.at_most("quick_start", offline.up, (self.built - busy).clip(min=0) * each_mw)
        for name, award in offline.by_product.items():
            product = audit.case.products[name]
            in_time = units.quick_start_h[self._first_member] <= product.response_h + 1e-9
            may_serve = in_time & (product.direction == "up" and not product.online_only)
            audit.at_most("quick_start", award, np.where(may_serve, np.inf, 0.0))

    def check_deployment(self, held: _Awards) -> None:
        """In a later stage each unit moves within its share of the awards that are not `held`."""
        audit, still_held = self.audit, {product.name for product, _ in held}
        moved = self.output + self.lost - audit.results["thermal.members.output"].values
        awarded = (name for name in audit.case.products if f"thermal.reserve.{name}" in audit)
        deployable = [self._award(name) for name in awarded if name not in still_held]
        self.at_most("output_deployment", moved, _total(deployable, "up"))
        self.at_most("output_deployment", -moved, _total(deployable, "down"))
        if "reserve.deployed_up" in audit:
            raised = self._by_row(moved.clip(min=0))
            audit.at_least("output_deployment", audit["reserve.deployed_up"], raised)

    def at_most(self, name: str, value: np.ndarray | float, limit: np.ndarray | float) -> None:
        """Check an array of (step, member). A failure names the rule, the time and the member."""
        self.audit.at_most(name, self._labelled(np.broadcast_to(value, self.on.shape)), limit)

    def _labelled(self, values: np.ndarray) -> Any:
        return self.audit["members.on" if self._has_members else "on"].copy(deep=False, data=values)

    def _by_row(self, by_member: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_member, self._first_member, axis=1)

    def _by_member(self, name: str) -> np.ndarray:
        if not self._has_members:
            return self.audit[name].values
        claim = self.audit[f"members.{name}"].values
        self.audit.equal("cluster_sum", self.audit[name], self._by_row(claim))
        return claim

    def _award(self, product: str) -> tuple[Product, np.ndarray]:
        return self.audit.case.products[product], self._by_member(f"reserve.{product}")

    def _padded(self, by_step: np.ndarray) -> np.ndarray:
        return np.vstack([by_step, np.zeros_like(self.on)])[: len(self.on)]

    def _initial_state(self, ignored: bool) -> History:
        units, audit = self.units, self.audit
        status_h, mw = units.initial_status_h.astype(float), units.initial_mw.astype(float)
        if ignored:
            status_h = mw = np.full(len(mw), np.nan)
        is_implied = np.isnan(status_h) & ~np.isnan(mw)
        status_h = np.where(is_implied, np.where(mw == 0, -np.inf, np.inf), status_h)
        # A step that begins within the minimum time is still held.
        lasted_h = np.abs(status_h) + (np.arange(len(audit.time))[:, None] + 1e-6) * audit.hours
        is_stopped = np.broadcast_to(self._is_out, self.on.shape)
        most_on = np.where(is_stopped, 0, units.count)
        if self._status is not None:
            fixed = self._status.values[:, self._row]
            most_on = np.where(fixed == FREE, most_on, np.minimum(fixed, most_on))
        # An output from which the first step's series cannot be reached sets no limit.
        rise, fall, low, high = (
            np.atleast_2d(getattr(units, name))[0]
            for name in ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "p_min_mw", "available_mw")
        )
        is_far = (mw - fall * audit.hours > high + 1e-6) | (mw + rise * audit.hours < low - 1e-6)
        mw = np.where(is_far | (most_on[0] < units.count.clip(max=1)), np.nan, mw)
        output = np.where(status_h < 0, 0.0, mw) * units.count
        return History(
            was_on=np.where(np.isnan(status_h), np.nan, (status_h > 0) * units.count),
            status_h=status_h,
            was_mw=output,
            promised_mw=output,
            held_on=((status_h > 0) & (lasted_h < units.min_up_h)) * np.minimum.accumulate(most_on),
            held_off=((status_h < 0) & (lasted_h < units.min_down_h)) * units.count,
        )


def _total(held: _Awards, direction: str) -> Any:
    return sum((mw for product, mw in held if product.direction == direction), 0.0)


def _shifted(table: np.ndarray, before: np.ndarray) -> np.ndarray:
    return np.vstack([before, table[:-1]])


def _where_known(table: np.ndarray) -> np.ndarray:
    """A first step whose past is not known breaks no limit."""
    return np.vstack([np.where(np.isnan(table[0]), -np.inf, table[0]), table[1:]])


def _recent(switches: np.ndarray, minimum_h: np.ndarray, hours: float) -> np.ndarray:
    """The switches of this step, and of those that began less than `minimum_h` before it."""
    total = np.vstack([np.zeros(switches.shape[1]), np.cumsum(switches, axis=0)])
    now = np.arange(len(switches))[:, None]
    earliest = np.minimum(np.floor(now - minimum_h / hours + 1e-6) + 1, now).clip(min=0)
    return total[1:] - np.take_along_axis(total, earliest.astype(int), axis=0)
