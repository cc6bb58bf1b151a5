"""A fleet's power as weighted averages of profiles, which its vehicles can always follow.

This is the Dantzig-Wolfe form of the model in `formulations.by_vehicle`. The stays are divided
into groups. A profile k of a group gives each of its vehicles v one schedule x[k, v] that the
vehicle can follow, such as its cheapest response to some prices. The model sees only their sum,
and chooses a weight w[k] >= 0 for each profile:

    P[k] = sum over v of count[v] * x[k, v]        `Profile.mw`
    the group's MW = sum over k of w[k] * P[k]     `totals`, where the group's w add up to 1
    v's schedule = sum over k of w[k] * x[k, v]    `split`

A vehicle's limits are linear, so an average of schedules that it can follow is one too. P also
has the reserve that the vehicles can sustain beside x. That is concave in x, so the averaged
schedules sustain at least the averaged reserve.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd

import numpy as np

from pevframe_plugins.resources.fleet.charging.capability import ReserveCapability
from pevframe_plugins.resources.fleet.charging.groups import (
    QUANTITIES,
    CallHours,
    Group,
    partition,
    timing_of,
)
from pevframe_plugins.resources.fleet.charging.schedule import Schedule, Slots
from pevframe_plugins.resources.fleet.data.sessions import KW_PER_MW, Frame, Sessions

GROUPS_PER_DAY = 24
_RESPONSES_KEPT = 12
"""For each group: those that were last asked for."""
_TRACE = 3e-7
_NEVER = -1e12
"""A selling price at which no vehicle discharges unless it must."""


@dataclass(frozen=True, eq=False)
class Profile:
    """A schedule for each vehicle of a group. `mw` is their sum, as (quantity, step)."""

    group: Group
    power: Callable[[int], np.ndarray]
    """Recomputes x for the group's nth chunk, as (2, step, vehicle). It is too large to keep."""
    mw: np.ndarray

    def cost(self, costs: np.ndarray) -> float:
        """What the profile costs, given the `costs` of a MW as (quantity, step, site)."""
        return float(np.vdot(self.group.among(costs), self.mw))


Mix = Sequence[tuple[float, Profile]]
"""Profiles with their weights, which add up to one in each group."""


class ProfileFinder:
    """Divides stays into about `per_day` groups for each day, and finds profiles for them."""

    def __init__(
        self, sessions: Sessions, frame: Frame, calls: CallHours, per_day: int = GROUPS_PER_DAY
    ) -> None:
        self.frame, self.calls = frame, calls
        self.groups: list[Group] = []
        self._recent: dict[Group, OrderedDict[bytes, Profile]] = {}
        days, timing = max(1, round(frame.hours * frame.steps / 24)), timing_of(sessions)
        for site in np.unique(sessions.site):
            here = np.flatnonzero(sessions.site == site)
            count = days * max(2, round(per_day * len(here) / len(sessions)))
            members = partition(timing[:, here], count)
            self.groups += [Group(sessions, here[each], frame) for each in members]

    def respond(self, group: Group, buy: np.ndarray, sell: np.ndarray | None = None) -> Profile:
        """A group's profile for prices over its own steps. Without `sell` it only charges."""
        sell = sell if group.can_feed else None
        # A response depends only on the prices' order, which often survives from round to round.
        recent = self._recent.setdefault(group, OrderedDict())
        key = group.chunks[0].rank(buy, sell).tobytes()
        if key not in recent:
            recent[key] = profile_of(
                group, lambda n: group.chunks[n].respond(buy, sell), self.calls
            )
        recent.move_to_end(key)
        if len(recent) > _RESPONSES_KEPT:
            recent.popitem(last=False)
        return recent[key]

    def first(self, discharges: np.ndarray, shuffles: int = 2) -> list[Profile]:
        """The initial columns: charging at the earliest, at the latest, and in random orders."""
        rng = np.random.default_rng(0)
        found: list[Profile] = []
        for group in self.groups:
            count = len(group.steps)
            orders = [np.arange(count), *(rng.permutation(count) for _ in range(shuffles))]
            # A vehicle that is carried over from an earlier window may hold too much.
            must_sell = any(chunk.energy.min() < 0 for chunk in group.chunks)
            sell = np.full(count, _NEVER) if must_sell and discharges[group.site] else None
            # Opposite orders in pairs put the even schedule well inside the averages.
            prices = (2 + way * order / count for order in orders for way in (1, -1))
            fresh = (self.respond(group, buy, sell) for buy in prices)
            found += {profile.mw.tobytes(): profile for profile in fresh}.values()  # no duplicates
        return found


def profile_of(group: Group, power: Callable[[int], np.ndarray], calls: CallHours) -> Profile:
    """Sum any schedules that the group's vehicles can follow, and the reserve beside them."""
    total = np.zeros((len(QUANTITIES), len(group.steps)))
    for number, chunk in enumerate(group.chunks):
        for at, kw in ReserveCapability(chunk, calls).quantities(power(number)):
            total[at, : len(kw)] += kw @ chunk.stays.count
    # An interior point leaves traces where a vertex has zeros, and they would upset the simplex.
    total[total < _TRACE * total.max()] = 0.0
    return Profile(group, power, total / KW_PER_MW)


def blend(mix: Mix, calls: CallHours) -> Profile:
    """One group's averaged schedules as a profile, with all the reserve that they sustain."""
    return profile_of(mix[0][1].group, partial(_averaged, mix), calls)


def least_costs(known: Sequence[Profile], cost: np.ndarray) -> dict[Group, float]:
    """What each group's best profile costs. `cost` is of a MW, as (quantity, step, site)."""
    return {
        group: float(np.einsum("pqs,qs->p", [each.mw for _, each in own], group.among(cost)).min())
        for group, own in by_group([(1.0, each) for each in known]).items()
    }


def entries(profiles: Sequence[Profile]) -> tuple[np.ndarray, ...]:
    """The non-zero values of `profiles`: quantity, step, site, which profile, and MW."""
    lengths = [len(profile.group.steps) for profile in profiles]
    mw = np.concatenate([profile.mw for profile in profiles], axis=1)
    quantity, at = np.nonzero(mw > 1e-12)
    step = np.concatenate([profile.group.steps for profile in profiles])[at]
    site = np.repeat([profile.group.site for profile in profiles], lengths)[at]
    which = np.repeat(np.arange(len(profiles)), lengths)[at]
    return quantity, step, site, which, mw[quantity, at]


def totals(mix: Mix, frame: Frame) -> np.ndarray:
    """The weighted sum of profiles in MW, as (quantity, step, site)."""
    total = np.zeros((len(QUANTITIES), frame.steps + 1, frame.sites))
    if mix:
        quantity, step, site, which, mw = entries([profile for _, profile in mix])
        np.add.at(total, (quantity, step, site), mw * np.array([w for w, _ in mix])[which])
    return total[:, :-1]


def by_group(mix: Mix) -> dict[Group, list[tuple[float, Profile]]]:
    """Each group's part of a mix."""
    parts: dict[Group, list[tuple[float, Profile]]] = {}
    for weight, profile in mix:
        parts.setdefault(profile.group, []).append((weight, profile))
    return parts


def _averaged(mix: Mix, chunk: int) -> np.ndarray:
    whole = sum(weight for weight, _ in mix)
    parts = (weight / whole * profile.power(chunk) for weight, profile in mix)
    return reduce(iadd, parts)


def split(mix: Mix, frame: Frame) -> Iterator[Schedule]:
    """Each vehicle's schedule, as the weighted average of its own. One chunk at a time."""
    for group, used in by_group(mix).items():
        for number, chunk in enumerate(group.chunks):
            charge, discharge = _averaged(used, number)
            slots = Slots(chunk.stays, frame.hours, frame.steps)
            at = (slots.unwrapped_step - group.unwrapped_steps[0]) * len(chunk.rows)
            at += slots.spread(np.arange(len(chunk.rows)))
            yield Schedule(chunk.rows, slots, charge.take(at), discharge.take(at))
