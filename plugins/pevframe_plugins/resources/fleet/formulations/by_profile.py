"""The model that does not grow with the fleet: the master problem of a column generation.

With the profiles P and weights w of `charging.profiles`, for each quantity, step and site:

    total = sum over k of w[k] * P[k] + more - less     the rows `profiles`
    sum over a group's k of w[k] = 1                    the rows `weights`

`more` and `less` are the artificial variables `unplaced`, which a high price drives out. The duals
of `profiles` are the prices to which the groups respond with new columns.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Matrix, Solution, Stage
from pevframe_plugins.resources.fleet.charging import profiles
from pevframe_plugins.resources.fleet.charging.groups import QUANTITIES, Group
from pevframe_plugins.resources.fleet.charging.profiles import Profile, ProfileFinder
from pevframe_plugins.resources.fleet.charging.schedule import Schedule
from pevframe_plugins.resources.fleet.data.sessions import KW_PER_MW
from pevframe_plugins.resources.fleet.formulations.by_vehicle import Disaggregation
from pevframe_plugins.resources.fleet.formulations.layout import Layout, SteeringTask
from pevframe_plugins.resources.fleet.pricing import outer
from pevframe_plugins.resources.fleet.pricing.mean_vehicles import Abilities, MeanVehicles
from pevframe_plugins.resources.fleet.pricing.subproblem import PricingProblem, rows_of
from pevframe_plugins.resources.fleet.pricing.vehicle_lp import VehicleLP

UNPLACED_PRICE = 1e5
"""For each MWh that no profile yet backs. It keeps the LP feasible while profiles are missing."""
UNPLACED_TERMS = ("unplaced", "unplaced_in_scenarios")
_CUTS_KEPT = 40
_WORTH_REFINING = 10
"""Pricing gets finer once it loses this many times what its profiles save."""
_QUANTITY = pd.Index(QUANTITIES, dtype=object, name="quantity")

Columns = list[tuple[int, Profile]]
"""Profiles, each with the position of the scenario that it is for."""


@dataclass(frozen=True)
class PricingRound:
    """What pricing has found at one solution."""

    at_most: float
    """No schedule of the vehicles could lower the objective by more."""
    fresh: Columns


class ByProfile:
    """One stage's weights. `totals` are MW by time and site, for each quantity.

    A later stage shares the profiles of the `schedule` wherever it has the same stays.
    """

    def __init__(
        self, stage: Stage, task: SteeringTask, schedule: "ByProfile | None" = None
    ) -> None:
        self.stage, self.task, self.layout = stage, task, Layout(stage, task.sites)
        layout, self.base = self.layout, task.sessions[0]
        self.finders: list[ProfileFinder] = [
            schedule.finders[0]
            if schedule and stays is schedule.base
            else ProfileFinder(stays, layout.frame, task.calls)
            for stays in task.sessions
        ]
        self.known: list[list[Profile]] = [[] for _ in self.finders]
        self._blocks: list[tuple[Columns, Expression]] = []
        self._numbers = {g: n for each in self.finders for n, g in enumerate(each.groups)}
        self._groups = pd.RangeIndex(max(len(each.groups) for each in self.finders), name="group")
        self.axes = (_QUANTITY, *layout.indexes)
        self.barred = np.zeros((layout.count, len(stage.time), len(task.sites)), dtype=bool)

        self.used = self._quantities_in_use()
        used = layout.labelled(self.used, *self.axes)
        total = stage.variable("total", _QUANTITY, task.sites, lower=-np.inf, where=used)
        self.totals = {name: total.sel(quantity=name) for name in QUANTITIES}
        self._pricings = [self._pricings_of(finder) for finder in self.finders]
        self._cuts = [deque[outer.LagrangianCut](maxlen=_CUTS_KEPT) for _ in self.finders]
        self._round_trip = np.ones(len(task.sites))
        for stays in task.sessions:
            self._round_trip[stays.site] = stays.efficiency * stays.discharge_efficiency
        self._withdrawn = xr.DataArray(False)
        self.unplaced = self._allow_unplaced(used)
        backed = total - self.unplaced.isel(way=0) + self.unplaced.isel(way=1)
        self.links = stage.require("profiles", backed == 0, used, keep_empty=True)
        counts = np.array([len(each.groups) for each in self.finders])
        there = layout.labelled(self._groups.values < counts[:, None], self._groups)
        nothing = stage.expression(there * 0.0)
        self._convexity = stage.require("weights", nothing == 1, there, keep_empty=True)
        stage.model.approximate(
            "the fleet's profiles",
            [self.links, self._convexity],
            self.outer_matrix,
            artificial=self.unplaced,
        )
        initial: Columns = []
        for position, finder in enumerate(self.finders):
            if schedule and finder is schedule.finders[0]:
                initial += [(position, each) for each in schedule.known[0]]
            else:
                initial += [(position, each) for each in finder.first(task.discharges)]
        self.add(initial)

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

    def penalty(self, solution: Solution) -> float:
        """What the MW that no profile backs add to a solution's objective."""
        mw = self.layout.plain(solution.value(self.unplaced).sum("way"), *self.axes)
        return float((mw * np.abs(self.costs(solution))).sum())

    def turnover(self, solution: Solution) -> float:
        """What all the totals are worth at a solution's duals, whether bought or sold."""
        mw = solution.x[self.column_of(solution.matrix)[self.used]]
        return float(np.abs(mw * self.costs(solution)[self.used]).sum())

    def keep_out_of_prices(self, solution: Solution) -> None:
        """A degenerate basis can take `UNPLACED_PRICE` as a dual. Withdraw it where it has."""
        stage = self.stage
        if stage.is_worst_case:
            return
        weight = stage.time.weight * (1 if stage.weights is None else stage.weights)
        leaks = abs(solution.dual(self.links)) > 0.999 * UNPLACED_PRICE * stage.hours * weight
        leaks = leaks & ~self._withdrawn
        if leaks.any():
            self._withdrawn = self._withdrawn | leaks
            stage.model.set_bounds(self.unplaced.where(leaks), upper=0.0)
            self._pay(-self.unplaced.where(leaks))

    def add(self, fresh: Columns) -> None:
        """Give the model a weight for each of these profiles."""
        if not fresh:
            return
        layout, model = self.layout, self.stage.model
        fresh = sorted(fresh, key=lambda each: each[0])
        scenario = np.array([position for position, _ in fresh])
        weight = layout.variable("weight", pd.RangeIndex(len(fresh), name="profile"), scenario)
        quantity, step, site, which, mw = profiles.entries([each for _, each in fresh])
        at = scenario[which], quantity, step, site
        model.extend(self.links, layout.collect(weight, at, which, -mw * self.used[at], *self.axes))
        group = np.array([self._numbers[each.group] for _, each in fresh])
        each = np.arange(len(fresh))
        model.extend(
            self._convexity, layout.collect(weight, (scenario, group), each, 1.0, self._groups)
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
        return self.layout.plain(solution.dual(self.links), *self.axes)

    def price(self, solution: Solution, worth: float) -> PricingRound:
        """Profiles that would lower the cost. Savings below `worth` need not be looked into."""
        costs, at_most = self.costs(solution), 0.0
        fresh: Columns = []
        for position in np.flatnonzero(costs.any(axis=(1, 2, 3))).tolist():
            own = self._price(position, costs[position], worth / len(costs))
            at_most, fresh = at_most + own.at_most, fresh + own.fresh
        return PricingRound(at_most, fresh)

    def _price(self, position: int, costs: np.ndarray, worth: float) -> PricingRound:
        pricings = self._pricings[position]
        known = profiles.least_costs(self.known[position], costs)
        best = np.array([known[each.group] for each in pricings])
        # No profile burns energy, so each answers a selling price at which that would not pay.
        seen = costs.copy()
        seen[1] = np.maximum(costs[1], -costs[0] / self._round_trip) * self.task.discharges
        latest = {each.group: each for each in self.known[position]}
        size = sum(each.cost(np.abs(costs)) for each in latest.values())
        tolerance = float(np.clip(worth / 20 / max(size, 1e-9), 1e-8, 1e-3))
        while True:
            answers = [each.price(each.group.among(seen), tolerance) for each in pricings]
            least = np.array([each.least for each in answers])
            cost = np.array([each.profile.cost(costs) for each in answers])
            # What is lost by pricing mean vehicles in place of the real ones.
            lost, saving = np.maximum(cost - least, 0.0), np.maximum(best - cost, 0.0)
            if (best - least).sum() <= worth or saving.sum() >= lost.sum() / _WORTH_REFINING:
                break
            coarse = [each for each, x in zip(pricings, lost, strict=True) if x >= lost.mean() / 4]
            if not [each for each in coarse if each.refine()]:
                break
        by_site = np.bincount([each.group.site for each in pricings], least, len(self.task.sites))
        self.add_cut(outer.LagrangianCut(position, seen, by_site))
        noise = [1e-9 * each.profile.cost(np.abs(costs)) + 1e-9 for each in answers]
        fresh = [(position, answers[at].profile) for at in np.flatnonzero(saving > noise)]
        return PricingRound(float((best - least).sum()), fresh)

    @property
    def rows_solved(self) -> int:
        """The size of all the LPs that pricing has solved."""
        return sum(each.rows_solved for own in self._pricings for each in own)

    def _pricings_of(self, finder: ProfileFinder) -> list[PricingProblem]:
        task = self.task
        can = [
            Abilities(bool(task.discharges[g.site]), bool(task.offers_v2g[g.site]), task.calls)
            for g in finder.groups
        ]
        rows = max(1, sum(map(rows_of, finder.groups, can))) * len(self.finders)
        return [
            PricingProblem(finder, *each, rows) for each in zip(finder.groups, can, strict=True)
        ]

    @property
    def abilities(self) -> list[tuple[Group, Abilities]]:
        """The groups of the first scenario, each with what its vehicles may do."""
        return [(each.group, each.can) for each in self._pricings[0]]

    def add_cut(self, cut: outer.LagrangianCut) -> None:
        """Keep a cut for the outer approximation."""
        self._cuts[cut.position].append(cut)

    def without_profiles(self, matrix: Matrix) -> Matrix:
        """The rest of the study, in which nothing holds the totals."""
        rows = np.ones(len(matrix.row_lower), dtype=bool)
        for each in (self.links, self._convexity):
            rows[matrix.rows[each.name].span] = False
        own = [self.unplaced, *(weight for _, weight in self._blocks)]
        columns = ~np.isin(matrix.labels, np.concatenate([x.sparse_form()[0].indices for x in own]))
        return matrix.part(rows, columns, np.zeros(len(columns)))

    def column_of(self, matrix: Matrix) -> np.ndarray:
        """Each total's column, or -1, as (scenario, quantity, step, site)."""
        block = matrix.columns[self.links.name.replace(".profiles", ".total")]
        column_of = np.full([len(each) for each in block.indexes.values()], -1)
        column_of.flat[block.cells] = np.arange(len(matrix.cost))[block.span]
        return self.layout.plain(xr.DataArray(column_of, block.indexes), *self.axes)

    def outer_matrix(self, matrix: Matrix) -> Matrix:
        """The matrix with what holds for the real vehicles, to stand in place of the profiles."""
        name, column_of = self.links.name, self.column_of(matrix)
        matrix = outer.with_cuts(matrix, name, column_of, [c for own in self._cuts for c in own])
        if matrix.integer.any():
            # Other integers mean other prices, of which the cuts say little.
            return outer.with_mean_vehicles(matrix, name, column_of, self._mean_vehicles)
        # No total can pass the swing from full charging to full discharging.
        swings = [
            self.layout.frame.mean(each, each.max_kw + each.v2g_kw / each.discharge_efficiency)
            for each in self.task.sessions
        ]
        most = np.broadcast_to(np.stack(swings)[:, None] / KW_PER_MW, self.used.shape)
        lower, upper = matrix.lower.copy(), matrix.upper.copy()
        lower[column_of[self.used]], upper[column_of[self.used]] = 0.0, most[self.used]
        return replace(matrix, lower=lower, upper=upper)

    @cached_property
    def _mean_vehicles(self) -> list[tuple[int, VehicleLP]]:
        made = cache(lambda group, can: VehicleLP(MeanVehicles(group, can, 1)))
        pricings = enumerate(self._pricings)
        return [(at, made(each.group, each.can)) for at, own in pricings for each in own]

    def bar_burning(self, solution: Solution, costs: np.ndarray, free: float = 1e-9) -> bool:
        """Bar discharging where a group burns energy and that costs at most `free`. True if new."""
        if not self.task.one_way or self.stage.is_worst_case or not self.used[:, 1].any():
            return False
        burns = np.zeros_like(self.barred)
        for position, mix in enumerate(self._mixes(solution)):
            for group, used in profiles.by_group(mix).items():
                mw = np.sum([weight * each.mw[:2] for weight, each in used], axis=0)
                round_trip = group.chunks[0].eta_in * group.chunks[0].eta_out
                buy, sell = costs[position][:2, group.steps, group.site]
                pays = (round_trip < 1) & (buy + sell * round_trip <= free)
                burns[position, group.steps[pays & (mw.min(axis=0) > 1e-9)], group.site] = True
        if not (burns & ~self.barred).any():
            return False
        new = self.layout.labelled(burns & ~self.barred)
        rows = self.stage.require("one_direction", self.totals["discharge"] <= 0, new)
        self.stage.model.approximate(
            "no vehicle discharging where burning energy would pay", [rows]
        )
        self.barred |= burns
        return True

    def split(self, solution: Solution) -> Disaggregation:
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
