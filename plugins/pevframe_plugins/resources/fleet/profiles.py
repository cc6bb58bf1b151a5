"""A fleet's power as weighted averages of profiles, which its vehicles can always follow.

A profile is the response of every vehicle in a group to one price vector. The weights that
average the group's profiles also average each vehicle's responses, which gives its schedule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from pevframe_plugins.resources.fleet.groups import Group, partition
from pevframe_plugins.resources.fleet.schedule import Schedule
from pevframe_plugins.resources.fleet.sessions import Sessions

QUANTITIES = ("charge", "discharge", "interruption", "v2g", "down")
"""What a profile holds for each step, in MW. The last three are reserve that can be sustained."""
GROUPS_PER_DAY = 24


@dataclass(frozen=True, eq=False)
class Profile:
    """One group's response to `prices`: `mw` is (quantity, the group's step)."""

    group: int
    prices: np.ndarray
    mw: np.ndarray


class Profiles:
    """The groups of some stays, and the profiles found for them so far."""

    def __init__(
        self,
        sessions: Sessions,
        rows: np.ndarray,
        hours: float,
        steps: int,
        discharges: np.ndarray,
        duration_h: float | None = None,
    ) -> None:
        """`discharges` says by site whether vehicles may feed the grid."""
        self.hours, self.steps, self.sites = hours, steps, len(discharges)
        self.duration_h = duration_h
        self.found: list[Profile] = []
        self.groups: list[Group] = []
        days = max(1, round(hours * steps / 24))
        for site in np.unique(sessions.site[rows]):
            here = rows[sessions.site[rows] == site]
            count = days * max(2, round(GROUPS_PER_DAY * len(here) / len(rows)))
            for members in partition(sessions, here, count, hours):
                self.groups.append(Group(sessions, members, hours, steps, discharges[site]))

    def respond(self, group: int, buy: np.ndarray, sell: np.ndarray | None = None) -> Profile:
        """A group's profile for prices over its own steps. It sells at `buy` unless told."""
        prices = np.stack([buy, buy if sell is None else sell]).astype(float)
        return Profile(group, prices, self.groups[group].profile(prices, self.duration_h))

    def seed(self, random: int) -> None:
        """Start from the earliest and latest charging, and from answers to random prices."""
        rng = np.random.default_rng(0)
        for index, group in enumerate(self.groups):
            count = len(group.steps)
            rising, never = 1 + np.arange(count) / count, np.full(count, -1e9)
            fresh = [self.respond(index, rising, never), self.respond(index, rising[::-1], never)]
            for pair in range(random // 2):
                # Opposite orders in pairs put the even schedule well inside the averages.
                order = rng.permutation(count) / count
                spread = 1.0 if pair % 2 else 0.01
                fresh += [self.respond(index, 1 + spread * way) for way in (order, 1 - order)]
            self.found += {profile.mw.tobytes(): profile for profile in fresh}.values()

    def better(self, cost: np.ndarray, known: Sequence[Profile]) -> list[tuple[float, Profile]]:
        """Profiles that beat their group's best in `known`, each with what it would save.

        `cost` is what one MW of each quantity costs, as (quantity, step, site). If reserve is
        worth nothing, the savings add up to the most that any schedule of the vehicles can save.
        """
        own = [cost[:, group.steps, group.site] for group in self.groups]
        least = np.full(len(own), np.inf)
        for profile in known:
            least[profile.group] = min(
                least[profile.group], np.vdot(own[profile.group], profile.mw)
            )
        better = []
        for index, costs in enumerate(own):
            tried = (self.respond(index, *prices) for prices in self._prices_to_try(costs))
            savings = ((least[index] - np.vdot(costs, each.mw), each) for each in tried)
            saving, profile = max(savings, key=lambda pair: pair[0])
            if saving > 1e-9 * np.vdot(np.abs(costs), profile.mw):
                better.append((float(saving), profile))
        return better

    def _prices_to_try(self, costs: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Prices of buying and selling whose responses may cost least.

        A vehicle's reserve is limited by its power or by its energy. The first moves the price
        of that step, and the second the prices of all steps up to it.
        """
        buy, sell = costs[0], -costs[1]
        stop, feed, down = -costs[2:]
        if self.duration_h is None or not costs[2:].any():
            yield buy, sell
            return
        call_h = max(self.duration_h, self.hours)
        stored = np.cumsum((np.maximum(stop, feed) - down)[::-1])[::-1] * self.hours / call_h
        for by_energy in (0.0, 0.1, 0.3, 0.7):
            tilt, by_power = by_energy * stored, 1 - by_energy
            yield buy - by_power * (stop - down) - tilt, sell - by_power * (feed - down) - tilt

    def entries(self, profiles: Sequence[Profile]) -> tuple[np.ndarray, ...]:
        """The non-zero values of `profiles`: quantity, step, site, which profile, and MW."""
        groups = [self.groups[profile.group] for profile in profiles]
        lengths = [len(group.steps) for group in groups]
        mw = np.concatenate([profile.mw for profile in profiles], axis=1)
        quantity, at = np.nonzero(mw > 1e-9)
        step = np.concatenate([group.steps for group in groups])[at]
        site = np.repeat([group.site for group in groups], lengths)[at]
        which = np.repeat(np.arange(len(profiles)), lengths)[at]
        return quantity, step, site, which, mw[quantity, at]

    def totals(self, profiles: Sequence[Profile], weights: np.ndarray) -> np.ndarray:
        """The weighted sum of `profiles` in MW, as (quantity, step, site)."""
        total = np.zeros((len(QUANTITIES), self.steps, self.sites))
        if len(profiles):
            quantity, step, site, which, mw = self.entries(profiles)
            np.add.at(total, (quantity, step, site), mw * weights[which])
        return total

    def split(self, profiles: Sequence[Profile], weights: np.ndarray, into: Schedule) -> None:
        """Add each vehicle's weighted responses to a schedule."""
        used: list[list[tuple[float, Profile]]] = [[] for _ in self.groups]
        for weight, profile in zip(weights, profiles, strict=True):
            if weight > 1e-12:
                used[profile.group].append((weight, profile))
        slots = into.slots
        for group, mix in zip(self.groups, used, strict=True):
            whole = sum(weight for weight, _ in mix)
            for chunk in group.chunks:
                power = np.zeros((2, *chunk.parked.shape))
                for weight, profile in mix:
                    charge, discharge = chunk.power(group.gain(chunk, profile.prices))
                    power[0] += weight / whole * charge
                    power[1] += weight / whole * discharge
                offset = group.unwrapped_steps[:, None] - slots.first_step[chunk.rows]
                there = (offset >= 0) & (offset < slots.count[chunk.rows])
                at = (slots.start[chunk.rows] + offset)[there]
                into.charge_kw[at] += power[0][there]
                into.discharge_kw[at] += power[1][there]

    def follow(self, price: np.ndarray | None) -> np.ndarray:
        """Keep only the response to a price by step, or immediate charging. Gives the weights."""
        self.found = [
            self.respond(index, group.unwrapped_steps if price is None else price[group.steps])
            for index, group in enumerate(self.groups)
        ]
        return np.ones(len(self.found))

    def approach(self, target_mw: np.ndarray, rounds: int = 150) -> np.ndarray:
        """Keep the profiles whose sum over all sites is nearest a target. Gives their weights.

        Nearest is in the least-squares sense, by simplicial decomposition: the best weights
        for the profiles in hand, then new profiles for the prices that the misfit implies.
        """
        self.seed(random=0)
        for round_ in range(rounds):
            weights, net = self._nearest_weights(target_mw)
            self.found = [each for each, kept in zip(self.found, weights, strict=True) if kept]
            weights = weights[weights > 0]
            misfit = net - target_mw
            cost = np.zeros((len(QUANTITIES), self.steps, self.sites))
            cost[0], cost[1] = misfit[:, None], -misfit[:, None]
            better = self.better(cost, self.found)
            # Twice the saving bounds the squared distance from the true nearest point.
            if sum(saving for saving, _ in better) <= 1e-9 * np.vdot(net, net):
                break
            if round_ < rounds - 1:
                self.found += [profile for _, profile in better]
        return weights

    def _nearest_weights(self, target_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        quantity, step, _, which, mw = self.entries(self.found)
        net = np.zeros((self.steps, len(self.found)))
        np.add.at(net, (step, which), mw * np.array([1, -1, 0, 0, 0])[quantity])
        group = np.array([profile.group for profile in self.found])
        member = group == np.arange(len(self.groups))[:, None]
        # Measured from each group's mean, a weight that misses its sum gains nothing in the fit.
        mean = net @ member.T / member.sum(axis=1)
        wanted = target_mw - mean.sum(axis=1)
        heavy = 1e4 * max(np.abs(net).max(), np.abs(wanted).max(), 1e-9)
        weights, _ = nnls(
            np.vstack([heavy * member, net - mean[:, group]]),
            np.concatenate([np.full(len(member), heavy), wanted]),
            maxiter=30 * len(group),
        )
        weights /= (member @ weights)[group]
        return weights, net @ weights
