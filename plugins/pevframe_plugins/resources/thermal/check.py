"""The audit of thermal units: their rules as an operator would state them, from the raw tables.

The arithmetic is on plain arrays of (step, unit). Where the model has split a cluster, its claim
of what each unit does is checked as single units, and must add up to the cluster's tables.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Audit, Product, Resource
from pevframe_plugins.resources.thermal.check_costs import Costs
from pevframe_plugins.resources.thermal.data import History, Tables
from pevframe_plugins.resources.thermal.options import ThermalOptions

_Held = list[tuple[Product, np.ndarray]]


class ThermalCheck:
    """Checks one stage at a time. `split` says which rows the model claims unit by unit."""

    def __init__(
        self, tables: Tables, options: ThermalOptions, carried: History | None, split: np.ndarray
    ) -> None:
        frame = tables.units.frame
        self._options, self._carried, self._split = options, carried, split
        self._row = np.repeat(np.arange(len(frame)), np.where(split, frame["count"], 1))
        self._first = np.searchsorted(self._row, np.arange(len(frame)))
        self._units = units = SimpleNamespace(
            **{c: x.to_numpy()[self._row] for c, x in frame.items()}
        )
        units.count = np.where(split[self._row], 1, units.count)
        self._costs = Costs(tables, options)

    def check(self, audit: Audit, resource: Resource) -> None:
        """Every rule and cost."""
        on, starts, stops, output = (
            self._by_unit(audit, name) for name in ("on", "starts", "stops", "output")
        )
        past = self._carried or self._initial_state(audit)
        stage = _Stage(audit, self._units, past, self._like(audit), on, starts, stops, output)
        held = self._awards(audit, audit.awards(resource, "reserve").by_product)
        stage.limits(held)
        if audit.is_schedule:
            stage.commitment(self._costs.is_free_to_stay_on[self._row])
            stage.reserve_rate(held)
            self._check_offers(audit, resource, stage)
            self._costs.of_commitment(audit, past.status_h[self._first])
        elif self._split.any():
            self._check_deployment(audit, output, {each.name for each, _ in held})
        fuel = self._costs.fuel_per_hour(self._row, on, output)
        audit.cost("fuel", audit["output"].copy(data=self._by_row(fuel) * audit.hours))
        self._costs.of_emissions(audit)

    def _like(self, audit: Audit) -> xr.DataArray:
        return audit["members.on" if self._split.any() else "on"]

    def _by_row(self, by_unit: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_unit, self._first, axis=1)

    def _by_unit(self, audit: Audit, name: str) -> np.ndarray:
        if not self._split.any():
            return audit[name].values
        claim = audit[f"members.{name}"].values
        audit.equal("cluster_sum", audit[name], self._by_row(claim))
        return claim

    def _awards(self, audit: Audit, names: Iterable[str]) -> _Held:
        return [(audit.case.products[x], self._by_unit(audit, f"reserve.{x}")) for x in names]

    def _initial_state(self, audit: Audit) -> History:
        units = self._units
        status_h, mw = units.initial_status_h.astype(float), units.initial_mw.astype(float)
        if not self._options.initial_state:
            status_h = mw = np.full(len(mw), np.nan)
        is_implied = np.isnan(status_h) & ~np.isnan(mw)
        status_h = np.where(is_implied, np.where(mw == 0, -np.inf, np.inf), status_h)
        # A step that begins within the minimum time is still held.
        lasted_h = np.abs(status_h) + (np.arange(len(audit.time))[:, None] + 1e-6) * audit.hours
        output = np.where(status_h < 0, 0.0, mw) * units.count
        return History(
            on=np.where(np.isnan(status_h), np.nan, (status_h > 0) * units.count),
            status_h=status_h,
            output_mw=output,
            promised_mw=output,
            held_on=((status_h > 0) & (lasted_h < units.min_up_h)) * units.count,
            held_off=((status_h < 0) & (lasted_h < units.min_down_h)) * units.count,
        )

    def _check_offers(self, audit: Audit, resource: Resource, stage: "_Stage") -> None:
        """The core's audit takes offers as they are declared, so they must be the table's."""
        units, first = self._units, self._first
        self._costs.compare_prices(audit, resource)
        if not units.quick_start_mw.any():
            return
        offline = audit.awards(resource, "quick_start")
        ready_mw = stage.free_to_start() * units.quick_start_mw * units.offers_reserve
        audit.at_most("quick_start", offline.up, self._by_row(ready_mw))
        for name, award in offline.by_product.items():
            product = audit.case.products[name]
            in_time = units.quick_start_h[first] <= product.response_h + 1e-9
            may_serve = in_time & (product.direction == "up" and not product.online_only)
            audit.at_most("quick_start", award, np.where(may_serve, np.inf, 0.0))

    def _check_deployment(self, audit: Audit, output: np.ndarray, held: Collection[str]) -> None:
        """Each unit moves within its own share of the awards."""
        moved = output - audit.results["thermal.members.output"].values
        awarded = (name for name in audit.case.products if f"thermal.reserve.{name}" in audit)
        deployable = self._awards(audit, [name for name in awarded if name not in held])
        for direction, way in (("up", 1), ("down", -1)):
            room = _total(deployable, direction)
            audit.at_most("output_deployment", self._like(audit).copy(data=moved * way), room)
        if "reserve.deployed_up" in audit:
            raised = self._by_row(moved.clip(min=0))
            audit.at_least("output_deployment", audit["reserve.deployed_up"], raised)


@dataclass(frozen=True, eq=False)
class _Stage:
    """What the units do in one stage. `like` has the labels of the arrays."""

    audit: Audit
    units: SimpleNamespace
    past: History
    like: xr.DataArray
    on: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    output: np.ndarray

    def commitment(self, always_on: np.ndarray) -> None:
        """Status and minimum times."""
        audit, units, on, starts, stops = self.audit, self.units, self.on, self.starts, self.stops
        for each in (on, starts, stops):
            audit.equal("whole_units", self._named(each), each.round().clip(0, units.count))
        self._at_most("must_run", units.count * (units.must_run | always_on) - on, 0.0)
        was_on = np.where(np.isnan(self.past.on) | always_on, on[0], self.past.on)
        audit.equal("starts_and_stops", self._named(starts - stops), on - _shifted(on, was_on))
        running = _recent(starts, units.min_up_h, audit.hours) + self._held(self.past.held_on)
        self._at_most("min_up", running, on)
        resting = _recent(stops, units.min_down_h, audit.hours) + self._held(self.past.held_off)
        self._at_most("min_down", resting, units.count - on)

    def limits(self, held: _Held) -> None:
        """Capacity, start-up and shut-down limits, and ramps, each with the reserve held."""
        units, starts, stops, hours = self.units, self.starts, self.stops, self.audit.hours
        low, high, running = units.p_min_mw, units.p_max_mw, self.on - starts
        first, last = np.minimum(units.startup_mw, high), np.minimum(units.shutdown_mw, high)
        in_ramp = [(product, mw) for product, mw in held if product.within_ramp]
        self._at_most("minimum", self.on * low, self.output - _total(held, "down"))
        promised = self.output + _total(held, "up")
        self._at_most("capacity", promised, self.on * high)
        self._at_most("startup_limit", promised, running * high + starts * first)
        before = _where_known(_shifted(promised, self.past.promised_mw))
        self._at_most("shutdown_limit", before, running * high + stops * last)
        change = self.output - _shifted(self.output, self.past.output_mw)
        rise = np.minimum(units.ramp_up_mw_per_h * hours, high - low)
        up = _where_known(change + _total(in_ramp, "up"))
        self._at_most("ramp_up", up, running * rise + starts * first - stops * low)
        fall = np.minimum(units.ramp_down_mw_per_h * hours, high - low)
        down = _where_known(_total(in_ramp, "down") - change)
        self._at_most("ramp_down", down, running * fall + stops * last - starts * low)

    def reserve_rate(self, held: _Held) -> None:
        """The units that are on, and offer reserve, can deliver each award in time."""
        units = self.units
        given = units.reserve_rate_mw_per_h.astype(float)
        for product, mw in held:
            self._at_most("reserve_rate", -mw, 0.0)
            ramp = getattr(units, f"ramp_{product.direction}_mw_per_h")
            with np.errstate(invalid="ignore"):  # 0 times infinity, which sets no limit
                reach = np.where(np.isnan(given), ramp, given) * product.response_h
            reach = np.fmin(reach, units.p_max_mw - units.p_min_mw) * units.offers_reserve
            sooner = [each for each in held if each[0].response_h <= product.response_h]
            self._at_most("reserve_rate", _total(sooner, product.direction), self.on * reach)

    def free_to_start(self) -> np.ndarray:
        """How many units are off, and have been for their minimum time."""
        units = self.units
        resting = _recent(self.stops, units.min_down_h, self.audit.hours) * (units.min_down_h > 0)
        return units.count - self.on - resting - self._held(self.past.held_off)

    def _held(self, by_step: np.ndarray) -> np.ndarray:
        return np.vstack([by_step, np.zeros_like(self.on)])[: len(self.on)]

    def _at_most(self, name: str, value: np.ndarray, limit: np.ndarray | float) -> None:
        self.audit.at_most(name, self._named(value), limit)

    def _named(self, values: np.ndarray) -> xr.DataArray:
        return self.like.copy(deep=False, data=values)


def _total(held: _Held, direction: str) -> Any:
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
