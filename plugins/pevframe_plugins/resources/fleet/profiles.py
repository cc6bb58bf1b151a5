"""A fleet's power as weighted averages of profiles, which its vehicles can always follow.

A profile is the response of every vehicle in a group to one price vector. The weights that
average the group's profiles also average each vehicle's responses, which gives its schedule.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd

import numpy as np

from pevframe_plugins.resources.fleet.groups import QUANTITIES, Calls, Group, partition
from pevframe_plugins.resources.fleet.schedule import Schedule, Slots
from pevframe_plugins.resources.fleet.sessions import KW_PER_MW, Frame, Sessions
from pevframe_plugins.resources.fleet.sustain import Capability

GROUPS_PER_DAY = 24
_RESPONSES_KEPT = 12
"""For each group: those that were last asked for."""
_NEVER = -1e12
"""A selling price at which no vehicle discharges unless it must."""


@dataclass(frozen=True, eq=False)
class Profile:
    """A schedule for each vehicle of a group. `mw` is their sum, as (quantity, step)."""

    group: Group
    power: Callable[[int], np.ndarray]
    """Works out the kW of the chunk at a position, as (2, step, vehicle)."""
    mw: np.ndarray


Mix = Sequence[tuple[float, Profile]]
"""Profiles with their weights, which add up to one in each group."""


class Profiles:
    """Divides stays into groups, and finds profiles for them."""

    def __init__(
        self, sessions: Sessions, frame: Frame, calls: Calls, per_day: int = GROUPS_PER_DAY
    ) -> None:
        self.frame, self.calls = frame, calls
        self.groups: list[Group] = []
        self._recent: dict[Group, OrderedDict[tuple[Calls, bytes], Profile]] = {}
        days = max(1, round(frame.hours * frame.steps / 24))
        for site in np.unique(sessions.site):
            here = np.flatnonzero(sessions.site == site)
            count = days * max(2, round(per_day * len(here) / len(sessions)))
            members = partition(sessions, here, count, frame.hours)
            self.groups += [Group(sessions, rows, frame) for rows in members]

    def respond(self, group: Group, buy: np.ndarray, sell: np.ndarray | None = None) -> Profile:
        """A group's profile for prices over its own steps. Without `sell` it only charges."""
        sell = sell if group.can_feed else None
        # From round to round the prices often move without changing their order.
        recent = self._recent.setdefault(group, OrderedDict())
        key = self.calls, group.chunks[0].rank(buy, sell).tobytes()
        if key not in recent:
            recent[key] = self._profile(group, lambda chunk: group.chunks[chunk].respond(buy, sell))
        recent.move_to_end(key)
        if len(recent) > _RESPONSES_KEPT:
            recent.popitem(last=False)
        return recent[key]

    def blend(self, mix: Mix) -> Profile:
        """One group's mix as a profile. It sustains more reserve than the mean of its parts do."""
        return self._profile(mix[0][1].group, partial(_averaged, mix))

    def _profile(self, group: Group, power: Callable[[int], np.ndarray]) -> Profile:
        total = np.zeros((len(QUANTITIES), len(group.steps)))
        for number, chunk in enumerate(group.chunks):
            for at, kw in Capability(chunk, self.calls).quantities(power(number)):
                total[at, : len(kw)] += kw @ chunk.stays.count
        return Profile(group, power, total / KW_PER_MW)

    def first(self, discharges: np.ndarray, shuffles: int = 2) -> list[Profile]:
        """The earliest and the latest charging, and that in some random orders."""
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
            found += {profile.mw.tobytes(): profile for profile in fresh}.values()
        return found

    def better(
        self, cost: np.ndarray, known: Sequence[Profile], discharges: np.ndarray, mix: Mix = ()
    ) -> list[tuple[float, Profile]]:
        """Profiles that beat their group's best in `known`, each with what it would save.

        `cost` is what one MW of each quantity costs, as (quantity, step, site). If reserve is
        worth nothing, the savings add up to the most that any schedule of the vehicles can save.
        With the `mix` in use, blends of it are tried too. Those keep their arrays in memory.
        """
        own = {group: cost[:, group.steps, group.site] for group in self.groups}
        least = dict.fromkeys(self.groups, np.inf)
        for each in known:
            least[each.group] = min(least[each.group], np.vdot(own[each.group], each.mw))
        better, in_use = [], by_group(mix)
        for group, costs in own.items():
            tried = [
                self.respond(group, buy, sell if discharges[group.site] else None)
                for buy, sell in self._prices_to_try(group, costs)
            ]
            profile = tried[np.argmin([np.vdot(costs, each.mw) for each in tried])]
            if group in in_use and costs[2:].any():
                profile = self._best_blend(in_use[group], profile, costs)
            saving = least[group] - np.vdot(costs, profile.mw)
            if saving > 1e-9 * np.vdot(np.abs(costs), profile.mw) + 1e-9:
                better.append((float(saving), profile))
        return better

    def _best_blend(self, mix: Mix, other: Profile, costs: np.ndarray) -> Profile:
        """Let each vehicle move from `mix` towards `other`, as far as pays for it.

        It then tries to leave some charging to the last moment, which makes room for down
        reserve, and to do some at once, which leaves time to recharge after up reserve.
        """
        group, kept = other.group, []
        rising = np.arange(len(group.steps))
        for number, chunk in enumerate(group.chunks):
            best, capability = _averaged(mix, number), Capability(chunk, self.calls)
            least = capability.cost(best, costs)
            aims = [(other.power(number), [0.25, 0.5, 1.0])]
            if self.calls.down_h and chunk.energy.min() >= 0:
                aims.append((chunk.respond(-rising, None), [0.1, 0.3]))
            if self.calls.up_h and chunk.energy.min() >= 0:
                aims.append((chunk.respond(rising, None), [0.1, 0.3]))
            for aim, shares in aims:
                way, moved = aim - best, np.zeros(len(least))
                for share in shares:
                    cost = capability.cost(best + share * way, costs)
                    moved[cost < least], least = share, np.minimum(cost, least)
                best = best + moved * way
            kept.append(best)
        return self._profile(group, kept.__getitem__)

    def _prices_to_try(
        self, group: Group, costs: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Prices of buying and selling whose responses may cost least.

        A vehicle's reserve is limited by its power or by its energy. The first moves the price
        of the steps of a call, and the second the prices of all steps up to its end.
        """
        buy, sell = costs[0], -costs[1]
        if not costs[2:].any():
            yield buy, sell
            return
        chunk, hours = group.chunks[0], self.frame.hours
        up_h, down_h = self.calls.up_h or 0.0, self.calls.down_h or 0.0
        stop, feed = -costs[2] - costs[4] * chunk.into, -costs[3] - costs[4] / chunk.out_of
        stop, feed = _over_call(stop, up_h / hours), _over_call(feed, up_h / hours)
        down = _over_call(-costs[5], down_h / hours)
        up = np.maximum(stop, feed) if group.can_feed else stop
        for by_up, by_down in ((0, 0), (0.15, 0.15), (0.6, 0.2), (0.2, 0.6)):
            by_up, by_down = by_up * (up_h > 0), by_down * (down_h > 0)
            stored = by_up * up / max(up_h, hours) - by_down * down / max(down_h, hours)
            tilt = np.cumsum(stored[::-1])[::-1] * hours - (1 - by_down) * down
            yield buy - (1 - by_up) * stop - tilt, sell - (1 - by_up) * feed - tilt
            if not (up_h or down_h):
                return


def _over_call(value: np.ndarray, steps: float) -> np.ndarray:
    """The value of a call in each step, shared among the steps that the call lasts."""
    count = max(1, int(np.ceil(steps - 1e-9)))
    return np.convolve(value, np.full(min(count, len(value)), 1 / count))[: len(value)]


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
    """Each vehicle's weighted responses, a few vehicles at a time."""
    for group, used in by_group(mix).items():
        for number, chunk in enumerate(group.chunks):
            charge, discharge = _averaged(used, number)
            slots = Slots(chunk.stays, frame.hours, frame.steps)
            vehicle = slots.spread(np.arange(len(chunk.rows)))
            at = slots.unwrapped_step - group.unwrapped_steps[0], vehicle
            yield Schedule(chunk.rows, slots, charge[at], discharge[at])
