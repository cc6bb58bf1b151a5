"""The vehicles that charge on arrival or by a tariff, each in its turn behind the limits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Case, Resource
from pevframe_plugins.resources.fleet.charging import profiles, rules
from pevframe_plugins.resources.fleet.charging.groups import QUANTITIES, CallHours, Group
from pevframe_plugins.resources.fleet.charging.queueing import Queue, QueueLimits, all_fit
from pevframe_plugins.resources.fleet.charging.schedule import Schedule, Slots
from pevframe_plugins.resources.fleet.charging.tracked_rules import TrackedRules
from pevframe_plugins.resources.fleet.data.sessions import KW_PER_MW, Sessions
from pevframe_plugins.resources.fleet.data.sites import DrawnStays, FleetSites, RuleBasedStays

SHORT_KWH = 1e-4
"""A vehicle that misses more than this leaves short."""
_BATCH_CELLS = 500_000
"""Samples are drawn together until their stays, times the steps, are this many."""


@dataclass(frozen=True, eq=False)
class RuleBasedCharging:
    """How some rule-based stays charge: by their rule alone, or in a queue."""

    by_rule: RuleBasedStays
    queued_kw: np.ndarray | None = None
    """The kW of each of their slots, if any vehicle has to wait."""

    @cached_property
    def slots(self) -> Slots:
        """Every pair of one of the stays and a step."""
        return Slots(self.by_rule.stays, self.by_rule.frame.hours, self.by_rule.frame.steps)

    def mw(self) -> np.ndarray:
        """The power as (step, site)."""
        by_rule = self.by_rule
        if self.queued_kw is not None:
            return self.slots.total(self.queued_kw, by_rule.frame) / KW_PER_MW
        if by_rule.tariff is None:
            return rules.immediate_mw(by_rule.stays, by_rule.frame)
        return self.totals(CallHours())[0]

    def totals(self, calls: CallHours) -> np.ndarray:
        """The power and the reserve that it can sustain, as (quantity, step, site)."""
        return profiles.totals(self._mix(calls), self.by_rule.frame)

    def schedules(self) -> Iterator[Schedule]:
        """Each vehicle's power in each of its slots."""
        return profiles.split(self._mix(CallHours()), self.by_rule.frame)

    def short_kwh(self) -> np.ndarray:
        """What each vehicle's battery lacks when it leaves."""
        stays, slots = self.by_rule.stays, self.slots
        if self.queued_kw is None or not len(stays):
            return np.zeros(len(stays))
        gained = np.add.reduceat(self.queued_kw, slots.start) * slots.hours * stays.efficiency
        return np.where(stays.energy_kwh - gained > SHORT_KWH, stays.energy_kwh - gained, 0.0)

    def _mix(self, calls: CallHours) -> profiles.Mix:
        by_rule = self.by_rule
        stays = by_rule.stays.without_low_feeders()
        if self.queued_kw is None:
            return rules.follow(stays, by_rule.frame, calls, by_rule.tariff)
        groups = profiles.ProfileFinder(stays, by_rule.frame, calls, per_day=4).groups
        return [(1.0, profiles.profile_of(g, partial(self._queued, g), calls)) for g in groups]

    def _queued(self, group: Group, number: int) -> np.ndarray:
        assert self.queued_kw is not None
        chunk, slots = group.chunks[number], self.slots
        place = group.unwrapped_steps[:, None] - slots.first_step[chunk.rows]
        there = (place >= 0) & (place < slots.count[chunk.rows])
        kw = self.queued_kw.take(slots.start[chunk.rows] + place, mode="clip") * there
        return np.stack([kw, np.zeros_like(kw)])


class Uncontrolled:
    """The rule-based charging at all sites, behind their limits and the study's `supply_mw`.

    A rolling window behind a limit is given `whole`, the same for the whole horizon.
    """

    def __init__(
        self, sites: FleetSites, supply_mw: np.ndarray, whole: "Uncontrolled | None" = None
    ) -> None:
        self.sites, self._whole, self._supply_mw = sites, whole, supply_mw
        self._limits = QueueLimits(
            sites.limit_mw.values * KW_PER_MW, supply_mw * KW_PER_MW, sites.wraps
        )
        self.is_limited = bool(np.isfinite([*sites.limit_mw.values, *supply_mw]).any())
        self.by_departure = False
        """Whether the study's own vehicles had to be served in the order in which they leave."""

    @cached_property
    def base(self) -> list[RuleBasedCharging]:
        """How the study's own stays charge."""
        if self._whole is not None:
            return list(map(self._part_of, self.sites.base.by_rule, self._whole.base))
        chargings, self.by_departure = self._queued(self.sites.base.by_rule)
        return chargings

    @cached_property
    def baseline(self) -> list[RuleBasedCharging]:
        """How they would charge if every vehicle did so on arrival."""
        if self._whole is not None:
            return list(map(self._part_of, self.sites.all_on_arrival, self._whole.baseline))
        if self.sites.is_uncontrolled:
            return self.base
        return self._queued(self.sites.all_on_arrival)[0]

    @cached_property
    def tracked(self) -> TrackedRules:
        """The tracked fleets that follow a rule. They get what supply the others leave."""
        if self._whole is not None:
            return TrackedRules(self.sites, self._supply_mw, self._whole.tracked)
        taken = self.mw(self.base).sum(axis=1) if self.sites.is_tracked.any() else 0.0
        return TrackedRules(self.sites, np.maximum(self._supply_mw - taken, 0.0))

    def of(self, stays: DrawnStays) -> list[RuleBasedCharging]:
        """How the stays of any draw charge."""
        return self.base if stays is self.sites.base else self._queued(stays.by_rule)[0]

    def mw(self, chargings: list[RuleBasedCharging]) -> np.ndarray:
        """Their power as (step, site)."""
        frame = self.sites.frame
        return sum((each.mw() for each in chargings), np.zeros((frame.steps, frame.sites)))

    def totals(self, calls: CallHours) -> np.ndarray:
        """The power and reserve of the study's own stays, as (quantity, step, site)."""
        frame = self.sites.frame
        nothing = np.zeros((len(QUANTITIES), frame.steps, frame.sites))
        if calls == CallHours():
            return nothing
        return sum((each.totals(calls) for each in [*self.base, *self._tracked_reserve()]), nothing)

    def _tracked_reserve(self) -> list[RuleBasedCharging]:
        """Of the tracked vehicles that follow a rule, those at ideal chargers give reserve."""
        done = self.tracked.plan.schedule()
        stays, tracked = done.slots.sessions, self.tracked.plan.stays
        gives = np.isinf(self.sites.chargers.values)[stays.site]
        gives &= (tracked.min_kw == 0) & (tracked.taper_kw_per_kwh == 0)
        by_rule = RuleBasedStays(stays.take(gives), None, self.sites.frame)
        return [RuleBasedCharging(by_rule, done.charge_kw[done.slots.spread(gives)])] * bool(
            gives.any()
        )

    def sample(self, count: int, rng: np.random.Generator, following: float | None) -> np.ndarray:
        """The MW of fresh draws, as (sample, step, site)."""
        sites, frame = self.sites, self.sites.frame
        batch = max(1, _BATCH_CELLS // (max(sites.stays_drawn, frame.sites) * max(frame.steps, 24)))
        # Who follows is then drawn from `rng` too, between the number of one draw and the next.
        batch = batch if following is None and not self.is_limited else 1
        samples = np.empty((count, frame.steps, frame.sites))
        for start in range(0, count, batch):
            draws = rng.integers(1, 2**31, min(batch, count - start)).tolist()
            parts = sites.rule_based_in(draws, None if following is None else (following, rng))
            if self.is_limited:
                samples[start] = self.mw(self._queued(parts)[0])
                continue
            total = np.zeros((frame.steps, frame.sites * len(draws)))
            for each in parts:
                if each.tariff is None:
                    total += rules.immediate_mw(each.stays, each.frame)
                else:
                    total += rules.following_mw(each.stays, each.frame, each.tariff)
            by_draw = total.reshape(frame.steps, -1, len(draws))
            samples[start : start + batch] = np.moveaxis(by_draw, -1, 0)
        return samples

    def _queued(self, parts: list[RuleBasedStays]) -> tuple[list[RuleBasedCharging], bool]:
        """First come, first served, unless fewer kWh are missed if the first to leave is.

        Also tells whether the second order was taken.
        """
        free = [RuleBasedCharging(each) for each in parts]
        if not self.is_limited or not any(len(each.stays) for each in parts):
            return free, False
        stays, frame = Sessions.join([each.stays for each in parts]), self.sites.frame
        if all(each.tariff is None for each in parts) and all_fit(stays, frame, self._limits):
            return free, False
        due_kwh = np.concatenate([_due_kwh(each) for each in free])
        queue = Queue(Slots(stays, frame.hours, frame.steps), due_kwh, self._limits)
        ends = np.cumsum([len(each.slots) for each in free])[:-1]

        def served(*keys: np.ndarray) -> tuple[list[RuleBasedCharging], float]:
            kw = queue.serve(np.lexsort(keys[::-1]).argsort())
            found = free if kw is None else list(map(RuleBasedCharging, parts, np.split(kw, ends)))
            return found, sum(each.short_kwh() @ each.by_rule.stays.count for each in found)

        # These break ties, so that the order of the table's rows cannot matter.
        rest = -stays.energy_kwh / stays.max_kw, stays.max_kw
        chargings, short = served(stays.arrival_h, stays.departure_h, *rest)
        if short:
            others, less = served(stays.departure_h, stays.arrival_h, *rest)
            if less < short - SHORT_KWH:
                return others, True
        return chargings, False

    @staticmethod
    def _part_of(by_rule: RuleBasedStays, whole: RuleBasedCharging) -> RuleBasedCharging:
        """A window's stays charge as they do in the queue of the whole horizon."""
        charging = RuleBasedCharging(by_rule)
        if whole.queued_kw is None:
            return charging
        own = charging.slots
        at = np.arange(len(own)) + own.spread(whole.slots.start[by_rule.rows_in_whole] - own.start)
        return replace(charging, queued_kw=whole.queued_kw[at])


def _due_kwh(charging: RuleBasedCharging) -> np.ndarray:
    """What each vehicle would have drawn by the end of each slot, if it never waited."""
    stays, slots = charging.by_rule.stays, charging.slots
    if charging.by_rule.tariff is None:
        return slots.spread(stays.energy_kwh / stays.efficiency)
    kw = np.zeros(len(slots))
    for each in charging.schedules():
        at = each.slots.spread(slots.start[each.rows] - each.slots.start)
        kw[at + np.arange(len(at))] = each.charge_kw
    return slots.running_sum(kw) * slots.hours


def supply_mw(case: Case, *, with_stores: bool, size: str = "max_size") -> np.ndarray:
    """By step, what a study behind a limited connection has left for its vehicles.

    It is infinite without such a connection. Stores count with their full power, or not at all.
    A sized element counts at its `size`, which is `min_size` or `max_size`.
    """
    resources = [each for each in case.resources.values() if each.electric_at().any()]
    total = -case.demand() if any(each.kind == "connection" for each in resources) else np.inf
    for each in resources:
        # A store declares a most that it can supply, which it may be unable to keep up.
        is_store = each.supply_mw is not None and each.kind != "connection"
        if with_stores or not is_store:
            mw = xr.where(each.electric_at(), _at_size(each, _most_mw(case, each), size), 0.0)
            total = total + mw.sum(each.dim)
    return np.maximum(np.broadcast_to(total, len(case.time)), 0.0)


def _at_size(resource: Resource, mw: Any, size: str) -> Any:
    if (sizing := resource.sizing) is None:
        return mw
    built = getattr(sizing, size)
    share_of_units = np.fmin(built / (sizing.nominal * resource.count), 1.0)
    in_units = sizing.is_sized & ~resource.grows
    return resource.scaled(mw, {sizing.name: built}) * share_of_units.where(in_units, 1.0)


def _most_mw(case: Case, resource: Resource) -> Any:
    if resource.supply_mw is not None:
        return resource.supply_mw
    if resource.sign < 0 or resource.kind == "vehicles":
        return 0.0
    if resource.forecast:
        return case.inputs[resource.forecast]
    return np.inf if resource.capacity_mw is None else resource.capacity_mw * resource.count
