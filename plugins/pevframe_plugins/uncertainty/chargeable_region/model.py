"""The caps, the queue behind them, and the set of draws that they allow (Zhao 2017, chapter 2).

At each node and step, D is the random demand of the vehicles that nobody steers, in MW. r is
`room`, the part of the `cap` that steered vehicles leave. q is `delayed`, the expected MWh that
wait at the step's end, so q[t-1] is `waiting`. h is the step's length.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Rows, Solution, Stage
from pevframe_plugins.uncertainty.chargeable_region.data import UNCONTROLLED
from pevframe_plugins.uncertainty.chargeable_region.demand import NodeDemand
from pevframe_plugins.uncertainty.chargeable_region.options import TIE_BREAK, RegionOptions
from pevframe_plugins.uncertainty.robust import Robust

_TANGENTS = 16
_BINDS = 1e-7


class RegionModel:
    """The plugin's variables and rows in one model."""

    def __init__(
        self, stage: Stage, demand: NodeDemand, options: RegionOptions, queue: Any, budgeted: bool
    ) -> None:
        """`queue` is the MWh that wait at the start, or None if the day wraps."""
        self._stage, self._demand = stage, demand
        self._tie_price = TIE_BREAK * options.compensation * stage.hours
        nodes = demand.nodes
        self._cap = stage.variable("cap", nodes, upper=demand.ceiling, unit="MW")
        self._room = stage.variable("room", nodes, unit="MW")
        self._delayed = stage.variable("delayed", nodes, where=demand.mean.any("time"), unit="MWh")
        waiting = stage.previous(self._delayed, "cyclic" if queue is None else queue)
        self._level = self._room - waiting / stage.hours
        self._held_back = xr.zeros_like(demand.mean, dtype=bool)
        self._limits: list[tuple[Rows, Expression]] = []
        """The rows that bound q from above, each with the slack that can release it."""
        self._keeps_room, self._least_cost = False, math.inf
        self._serve_queue(waiting)
        self._bound_delay()
        self._declare_set(waiting, budgeted)
        stage.cost("compensation", self._delayed * (options.compensation * stage.hours))
        stage.cost("tie_break", (demand.ceiling - self._cap) * self._tie_price)
        stage.table("ceiling", demand.ceiling.broadcast_like(demand.mean), unit="MW")
        stage.table("held_back", self._held_back, unit="flag")

    def _serve_queue(self, waiting: Expression) -> None:
        """The fleet draws its demand and the queue, less what goes on waiting (eq. 2.7).

        served[t] = E[D[t]] + (q[t-1] - q[t]) / h
        """
        stage, demand = self._stage, self._demand
        # `shift` is served - E[D]. Its bounds tell a network how far its flows can move.
        shift = stage.variable(
            "shift", demand.nodes, lower=-demand.mean, upper=demand.ceiling - demand.mean
        )
        stage.require("queue", shift * stage.hours == waiting - self._delayed)
        served = stage.table("served", shift + demand.mean, unit="MW")
        stage.decide(UNCONTROLLED, demand.by_site(served))

    def _bound_delay(self) -> None:
        """Demand above the level x = r[t] - q[t-1] / h has to wait (eq. 2.4 to 2.6).

            q[t] / h >= E[max(0, D[t] - a)] + P(D[t] > a) * (a - x)

        The expected excess is convex in x, and this is its tangent at a. `refine` adds more.
        """
        samples = self._demand.samples
        low, high = (each("sample", skipna=False) for each in (samples.min, samples.max))
        levels = [low - 1e-6 + (high - low) * share for share in np.arange(_TANGENTS) / _TANGENTS]
        index = pd.RangeIndex(_TANGENTS, name="tangent")
        excess, chance = zip(*map(self._demand.excess, levels), strict=True)
        level, excess, chance = (xr.concat(list(x), index) for x in (levels, excess, chance))
        is_new = chance.diff("tangent").reindex_like(chance) != 0  # equal slopes give the same row
        self._add_tangents(level, excess, chance, is_new)

    def _add_tangents(self, level: Any, excess: Any, chance: Any, where: Any) -> None:
        tangent = (level - self._level) * chance + excess
        self._stage.require("delay", self._delayed >= tangent * self._stage.hours, where)

    def _declare_set(self, waiting: Expression, budgeted: bool) -> None:
        """Each node draws up to its cap, and all together up to any budget (eq. 2.22 to 2.24).

            0 <= u[t] <= r[t],    sum of u[t] <= quantile of (sum of D[t]) + sum of q[t-1] / h

        The thesis gives each node a least draw too. But what a node leaves of that, others may
        take within the budget, so the caps would not be safe under the budget alone.
        """
        demand, budget = self._demand, None
        if budgeted:
            usual = demand.quantile(demand.confidence, total=True)
            budget = waiting.sum("node") / self._stage.hours + usual
            self._stage.table("budget", budget, unit="MW")
        self._stage.case.plugin(Robust).add_set(
            "charging",
            lower=0.0,
            upper=self._room,
            total_max=budget,
            inputs=lambda draw: {UNCONTROLLED: demand.by_site(draw)},
        )

    def cap_steered(self, stage: Stage) -> None:
        """Steered vehicles keep to the caps, also when their downward reserve is called.

            steered[t] + r[t] = cap[t],    downward awards[t] <= r[t]

        These rows are our own. In a scenario only steered[t] <= cap[t] holds.
        """
        demand = self._demand

        def by_node(power: Any) -> Expression:
            return stage.expression(power).sum_by(demand.node, demand.nodes)

        steered = by_node(stage[demand.fleet.name] - stage.input(UNCONTROLLED))
        if stage.is_schedule or stage.is_worst_case:
            # A cap is a promise, so a worst case may not call on the vehicles behind it.
            stage.require("cap", steered + self._room == self._cap)
        else:
            stage.require("cap", steered <= self._cap)
        if stage.is_schedule:
            down = by_node(stage.awards(demand.fleet).down)
            stage.require("cap_with_reserve", down <= self._room)

    def refine(self, solution: Solution) -> None:
        """Add tangents where q is below the expected excess, and lower the caps where above."""
        stage, demand = self._stage, self._demand
        level = solution.value(self._level)
        excess, chance = demand.excess(level)
        surplus = solution.value(self._delayed) / stage.hours - excess
        if (short := surplus < -demand.accuracy_mw).any():
            self._add_tangents(level, excess, chance, short | (surplus < -demand.accuracy_mw / 4))
        # Delay can pay, as before a fall in price, but only a lower cap can make it happen. So
        # there the tie-break is reversed: it prices the cap, instead of ceiling - cap.
        has_surplus = surplus > demand.accuracy_mw
        if (held := has_surplus & ~self._held_back).any():
            self._held_back |= held
            stage.table("held_back", self._held_back, unit="flag")
            stage.cost("tie_break", (self._cap * 2 - demand.ceiling).where(held) * self._tie_price)
        elif has_surplus.any() and not solution.relaxed:
            self._limit_delay(solution, has_surplus)

    def _limit_delay(self, solution: Solution, where: xr.DataArray) -> None:
        """Hold q to one tangent from above too, where the tie-break leaves it a surplus.

            q[t] / h <= E[max(0, D[t] - a)] + P(D[t] > a) * (a - x)

        That is where room pays as well as delay, as for downward reserve, or the objective is not
        the cost. Vehicles cannot wait while there is room, so one must give way. a is the level
        that makes the solution's delay, or once that has proved infeasible the solution's own.
        """
        stage, demand, level = self._stage, self._demand, solution.value(self._level)
        if not self._keeps_room:
            level = demand.level_with(solution.value(self._delayed) / stage.hours, level)
        excess, chance = demand.excess(level)
        tangent = (level - self._level) * chance + excess
        slack = stage.variable("delay_slack", demand.nodes, upper=0.0, where=where)
        rows = stage.require("no_idle_room", self._delayed <= tangent * stage.hours + slack, where)
        self._limits.append((rows, slack))
        self._least_cost = min(self._least_cost, solution.objective)
        stage.model.restrict(
            "the choice fixed between delayed charging and room under a cap, where both would pay",
            cost=lambda found: max(found.objective - self._least_cost, 0.0),
        )

    def loosen(self, nearest: Solution) -> None:
        """If the room that was given up for delay is needed, let the delay give way instead."""
        blocks = any((abs(nearest.dual(rows)) > _BINDS).any() for rows, _ in self._limits)
        if blocks and not self._keeps_room:
            self._keeps_room = True
            for _, slack in self._limits:
                nearest.model.set_bounds(slack, upper=math.inf)
