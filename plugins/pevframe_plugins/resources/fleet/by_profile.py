"""The model that does not grow with the fleet: weights on profiles, found by column generation."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Model, Solution, Stage
from pevframe_plugins.resources.fleet import profiles
from pevframe_plugins.resources.fleet.by_vehicle import Split
from pevframe_plugins.resources.fleet.groups import QUANTITIES, Calls, Group
from pevframe_plugins.resources.fleet.layout import Layout, Task
from pevframe_plugins.resources.fleet.profiles import Profile, Profiles
from pevframe_plugins.resources.fleet.schedule import Schedule

UNPLACED_PRICE = 1e5
"""For each MWh that no profile yet backs. It keeps the LP feasible while profiles are missing."""
UNPLACED_TERMS = ("unplaced", "unplaced_in_scenarios")
STALL_ROUNDS, MOST_ROUNDS = 6, 80
BLENDED_CELLS = 20_000_000
_QUANTITY = pd.Index(QUANTITIES, dtype=object, name="quantity")

Fresh = list[tuple[int, Profile]]
"""Profiles, each with the position of the scenario that it is for."""


class ByProfile:
    """One stage's weights. `totals` are MW by time and site, by quantity."""

    def __init__(self, stage: Stage, task: Task, schedule: "ByProfile | None" = None) -> None:
        self.stage, self.task, self.layout = stage, task, Layout(stage, task.sites)
        layout, self.base = self.layout, task.sessions[0]
        self.finders: list[Profiles] = [
            schedule.finders[0]
            if schedule and stays is schedule.base
            else Profiles(stays, layout.frame, task.calls)
            for stays in task.sessions
        ]
        self.known: list[list[Profile]] = [[] for _ in self.finders]
        self._blocks: list[tuple[Fresh, Expression]] = []
        self._numbers = {g: n for each in self.finders for n, g in enumerate(each.groups)}
        self._groups = pd.RangeIndex(max(len(each.groups) for each in self.finders), name="group")
        self._axes = (_QUANTITY, *layout.indexes)
        self.barred = np.zeros((layout.count, len(stage.time), len(task.sites)), dtype=bool)

        self._used = self._quantities_in_use()
        used = layout.labelled(self._used, *self._axes)
        total = stage.variable("total", _QUANTITY, task.sites, lower=-np.inf, where=used)
        self.totals = {name: total.sel(quantity=name) for name in QUANTITIES}
        self._blended = 0
        self._withdrawn = xr.DataArray(False)
        self.unplaced = self._allow_unplaced(used)
        backed = total - self.unplaced.isel(way=0) + self.unplaced.isel(way=1)
        self._links = stage.require("profiles", backed == 0, used, keep_empty=True)
        counts = np.array([len(each.groups) for each in self.finders])
        there = layout.labelled(self._groups.values < counts[:, None], self._groups)
        nothing = stage.expression(there * 0.0)
        self._whole = stage.require("weights", nothing == 1, there, keep_empty=True)
        self.add(
            [
                (position, profile)
                for position, finder in enumerate(self.finders)
                for profile in (
                    schedule.known[0]
                    if schedule and finder is schedule.finders[0]
                    else finder.first(task.discharges)
                )
            ]
        )

    def _quantities_in_use(self) -> np.ndarray:
        """Which totals can be other than zero, as (scenario, quantity, step, site)."""
        frame, calls = self.layout.frame, self.task.calls
        used = np.zeros((self.layout.count, len(QUANTITIES), frame.steps, frame.sites), dtype=bool)
        up, down = calls.up_h is not None, calls.down_h is not None
        for position, finder in enumerate(self.finders):
            for group in finder.groups:
                v2g = up and self.task.offers_v2g[group.site]
                own = [True, self.task.discharges[group.site], up, v2g, v2g, down]
                used[position][:, group.steps, group.site] = np.array(own)[:, None]
        return used

    def _allow_unplaced(self, used: xr.DataArray) -> Expression:
        stage = self.stage
        ways = pd.Index(["more", "less"], dtype=object, name="way")
        # A worst case has no costs, and it can always repeat the schedule.
        where = used & (not stage.is_worst_case)
        unplaced = stage.variable("unplaced", _QUANTITY, self.task.sites, ways, where=where)
        self._pay(unplaced)
        return unplaced

    def _pay(self, unplaced: Expression) -> None:
        amount = unplaced.sum(["quantity", "site", "way"]) * (UNPLACED_PRICE * self.stage.hours)
        self.stage.cost(UNPLACED_TERMS[not self.stage.is_schedule], amount)

    def keep_out_of_prices(self, solution: Solution) -> None:
        """A degenerate basis can take `UNPLACED_PRICE` as a dual. Withdraw it where it has."""
        stage = self.stage
        if stage.is_worst_case:
            return
        weight = stage.time.weight * (1 if stage.weights is None else stage.weights)
        leaks = abs(solution.dual(self._links)) > 0.999 * UNPLACED_PRICE * stage.hours * weight
        leaks = leaks & ~self._withdrawn
        if leaks.any():
            self._withdrawn = self._withdrawn | leaks
            stage.model.set_bounds(self.unplaced.where(leaks), upper=0.0)
            self._pay(-self.unplaced.where(leaks))

    def add(self, fresh: Fresh) -> None:
        """Give the model a weight for each of these profiles."""
        if not fresh:
            return
        layout, model = self.layout, self.stage.model
        fresh = sorted(fresh, key=lambda each: each[0])
        scenario = np.array([position for position, _ in fresh])
        weight = layout.variable("weight", pd.RangeIndex(len(fresh), name="profile"), scenario)
        quantity, step, site, which, mw = profiles.entries([each for _, each in fresh])
        at = scenario[which], quantity, step, site
        model.extend(
            self._links, layout.collect(weight, at, which, -mw * self._used[at], *self._axes)
        )
        group = np.array([self._numbers[each.group] for _, each in fresh])
        each = np.arange(len(fresh))
        model.extend(
            self._whole, layout.collect(weight, (scenario, group), each, 1.0, self._groups)
        )
        self._blocks.append((fresh, weight))
        for position, profile in fresh:
            self.known[position].append(profile)

    def add_responses(self, buy: np.ndarray, sell: np.ndarray) -> None:
        """Add each group's response to prices by step and site, in a stage without scenarios."""
        finder, fresh = self.finders[0], []
        for group in finder.groups:
            at, sells = (group.steps, group.site), self.task.discharges[group.site]
            fresh.append((0, finder.respond(group, buy[at], sell[at] if sells else None)))
        self.add(fresh)

    def costs(self, solution: Solution) -> np.ndarray:
        """What one more MW of each total would cost, as (scenario, quantity, step, site)."""
        return self.layout.plain(solution.dual(self._links), *self._axes)

    def better(self, solution: Solution) -> tuple[float, Fresh]:
        """Profiles that would lower the cost, and by how much at most."""
        costs, saving, fresh = self.costs(solution), 0.0, []
        mixes = self._mixes(solution) if self._may_blend() else [[] for _ in self.finders]
        for position, (finder, known) in enumerate(zip(self.finders, self.known, strict=True)):
            if costs[position].any():
                found = finder.better(costs[position], known, self.task.discharges, mixes[position])
                saving += sum(each for each, _ in found)
                fresh += [(position, profile) for _, profile in found]
        return saving, fresh

    def _may_blend(self) -> bool:
        """Blends pay only for reserve that must last, and each round of them takes memory."""
        calls = self.task.calls
        if not (self.stage.is_schedule and (calls.up_h or calls.down_h)):
            return False
        self._blended += sum(c.parked.size for g in self.finders[0].groups for c in g.chunks)
        return self._blended <= BLENDED_CELLS

    def bar_burning(self, solution: Solution) -> bool:
        """Bar discharging where burning energy costs nothing and a group does it. True if new."""
        if not self.task.one_way or self.stage.is_worst_case or not self._used[:, 1].any():
            return False
        costs, burns = self.costs(solution), np.zeros_like(self.barred)
        for position, mix in enumerate(self._mixes(solution)):
            power: dict[Group, np.ndarray] = {}
            for weight, each in mix:
                power[each.group] = power.get(each.group, 0.0) + weight * each.mw[:2]
            for group, mw in power.items():
                round_trip = group.chunks[0].into * group.chunks[0].out_of
                buy, sell = costs[position][:2, group.steps, group.site]
                pays = (round_trip < 1) & (buy + sell * round_trip <= 1e-9)
                burns[position, group.steps[pays & (mw.min(axis=0) > 1e-9)], group.site] = True
        if not (burns & ~self.barred).any():
            return False
        new = self.layout.labelled(burns & ~self.barred)
        self.stage.require("one_direction", self.totals["discharge"] <= 0, new)
        self.barred |= burns
        return True

    def split(self, solution: Solution) -> Split:
        """The vehicles' schedules in a solution. They are worked out when they are read."""
        mixes, frame = self._mixes(solution), self.layout.frame

        def schedules(position: int) -> Iterator[Schedule]:
            return profiles.split(mixes[position], frame)

        return schedules

    def _mixes(self, solution: Solution) -> list[list[tuple[float, Profile]]]:
        mixes: list[list[tuple[float, Profile]]] = [[] for _ in self.finders]
        for fresh, weight in self._blocks:
            values = solution.value(weight).values
            for at in np.flatnonzero(values > 1e-12):
                mixes[fresh[at][0]].append((float(values[at]), fresh[at][1]))
        return mixes


class Generation:
    """Decides, round by round, whether the stages get more profiles."""

    def __init__(self, tolerance: float = 1e-6) -> None:
        self.tolerance = tolerance
        self._objectives: list[float] = []
        self._streak = 0

    def refine(
        self, model: Model, solution: Solution, parts: Sequence[ByProfile], gap: float
    ) -> None:
        """Add the profiles that the duals ask for. `parts` begins with the schedule's."""
        # A stage that another plugin has added in this round has no duals yet.
        solved = [each for each in parts if each._links.name in solution.matrix.rows]
        unplaced = [each for each in solved if solution.value(each.unplaced).values.max() > 1e-9]
        if unplaced and self._charge_for_unplaced(model, solution, unplaced, parts):
            return
        fixed = not solution.relaxed and solution.matrix.integer.any()
        # New columns void the bound of the search for integers, so they must be worth that.
        # With reserve the search for profiles is not exact, so its last digits prove nothing.
        inexact = parts[0].task.calls != Calls()
        tolerance = max(self.tolerance, gap / 2 if fixed else gap / 50 * inexact)
        worth = 0.0 if unplaced else tolerance * abs(solution.objective)
        found = {each: each.better(solution) for each in solved}
        if sum(saving for saving, _ in found.values()) > worth:
            if unplaced or not self._stalled(solution.objective, worth):
                self._streak += 1
                self._share(found, parts)
                return
            model.restrict("the fleet's profiles")
        self._streak = 0
        if unplaced:
            for each in parts:
                model.set_bounds(each.unplaced, upper=0.0)
        elif [each for each in solved if each.bar_burning(solution)]:
            model.restrict("no vehicle discharging where burning energy would pay")
        elif not solution.relaxed:
            for each in solved:
                each.keep_out_of_prices(solution)

    def _stalled(self, objective: float, worth: float) -> bool:
        self._objectives = [*self._objectives[-STALL_ROUNDS:], objective]
        still = len(self._objectives) > STALL_ROUNDS and np.ptp(self._objectives) <= 10 * worth
        return bool(still or self._streak >= MOST_ROUNDS)

    @staticmethod
    def _share(found: dict[ByProfile, tuple[float, Fresh]], parts: Sequence[ByProfile]) -> None:
        """A later stage gets its own profiles and the schedule's, so that it can repeat it."""
        schedule = parts[0]
        for part in parts:
            fresh = list(found.get(part, (0.0, []))[1])
            for position, finder in enumerate(part.finders):
                if part is not schedule and finder is schedule.finders[0]:
                    fresh += [(position, profile) for _, profile in found[schedule][1]]
            part.add(fresh)

    @staticmethod
    def _charge_for_unplaced(
        model: Model, solution: Solution, using: Sequence[ByProfile], parts: Sequence[ByProfile]
    ) -> bool:
        """If the model minimises something else than its cost, add the price to that too."""
        for part in using:
            amounts = solution.value(part.unplaced).sum("way")
            in_use = part.layout.plain(amounts, *part._axes) > 1e-9
            if np.abs(part.costs(solution)[in_use]).min() < 1e-9:
                price = sum(each.unplaced.sum() for each in parts) * UNPLACED_PRICE
                model.minimise(model.objective + price)
                return True
        return False
