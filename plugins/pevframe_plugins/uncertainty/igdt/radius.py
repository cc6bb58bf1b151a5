"""The robustness and opportunity functions (Zhao 2017, eq. 5.29 and 5.37).

    robustness(target)    = max over schedules of (profit - target) / spread
    opportunity(windfall) = min over schedules of (windfall - profit) / spread

Each step of either search solves the study's own model with another objective.
"""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from pevframe import Expression, InfeasibleError, Job, LimitError, Solution
from pevframe_plugins.uncertainty.igdt.bids import Bid, profit_tolerance
from pevframe_plugins.uncertainty.igdt.options import IgdtOptions, Strategy

_MAX_SOLVES = 100
"""For one target and start. Each improves on the last, and a handful is usual."""
_PROGRESS = 1e-6
"""A radius that moves by less than this share has converged."""
_TRIAL_RADII = (1.0, 1e1, 1e2, 1e4)


class RadiusSearch:
    """Every schedule found so far. A radius is the best among them, so curves are monotone."""

    best_solution: Solution
    """The schedule of the best bid so far, for the strategy that the study bids with."""

    def __init__(self, job: Job, options: IgdtOptions, axes: np.ndarray) -> None:
        self._job, self._options, self._axes = job, options, axes
        self._model, self._stage = job.model, job.model.schedule
        self.bids: list[Bid] = []
        self.complete = True
        """False if a limit cut a solve short."""
        self._modelled_cost: dict[Bid, float] = {}
        # A plugin may restate a cost that its model only approximates. The first solve shows
        # whether any does. If none, later solves need not build results to know their profit.
        self._restated = True
        self.neutral = self._solve(None)
        gap = abs(self.neutral.profit + self._modelled_cost[self.neutral])
        self._restated = gap > profit_tolerance(self.neutral.profit)
        self.targets = self._targets_to_trace()

    def run(self, rng: np.random.Generator) -> None:
        """Find the radius of every target."""
        options = self._options
        if options.target is not None and self.neutral.robustness(options.target) < 0:
            raise out_of_reach(options.target, self.neutral.profit)
        # The bid that will be made comes first, in case time runs out.
        own = options.target if options.strategy == "robust" else None
        if own is not None and self.neutral.robustness(own) > 0:
            with self._job.part(f"target {own:,.6g}"):
                self._maximise_robustness(own)
        # Of the targets above the neutral profit, only the windfall and the highest get all
        # starts. The others start from the best schedule found for those.
        above = [each for each in self.targets if self.neutral.opportunity(each)]
        for windfall in (each for each in above if each in (options.windfall, above[-1])):
            with self._job.part(f"windfall {windfall:,.6g}"):
                self._multistart(windfall, list(self._starts(rng)))
        for target in self.targets[::-1]:
            with self._job.part(f"target {target:,.6g}"):
                if target in above:
                    self._alternate(target, self.opportunistic(target).worst_move, [])
                elif target != own and self.neutral.robustness(target) > 0:
                    self._maximise_robustness(target)

    @property
    def cost_error(self) -> float:
        """The most by which the model's cost of a bid is off, or 0 within the solver's gap."""
        off = max(abs(bid.profit + cost) for bid, cost in self._modelled_cost.items())
        gap = max(self._job.solver_options.gap, 1e-4)
        return off if off > gap * max(abs(self.neutral.profit), 1.0) else 0.0

    def robust(self, target: float) -> Bid:
        """The known schedule that keeps `target` at the largest radius."""
        return max(self.bids, key=lambda bid: (bid.robustness(target), bid.profit))

    def opportunistic(self, windfall: float) -> Bid:
        """The known schedule that can reach `windfall` at the smallest radius."""
        return min(self.bids, key=lambda bid: (bid.opportunity(windfall), -bid.profit))

    def set_objective(self, strategy: Strategy) -> None:
        """Leave the model with an objective whose every optimum is a best bid of `strategy`."""
        target, windfall = self._options.target, self._options.windfall
        bid, objective, extra = self.neutral, self._stage.expression(0.0), 0.0
        if strategy == "robust" and target is not None:
            bid = self.robust(target)
            radius = bid.robustness(target)
            if math.isinf(radius):
                self._stage.require("riskless", self._stage["spread"] <= 0)
            else:
                objective, extra = self._at_worst(radius), radius * bid.spread
        elif strategy == "opportunistic" and windfall is not None:
            bid = self.opportunistic(windfall)
            move = bid.move(-bid.opportunity(windfall))
            objective, extra = self._at_prices(move), float(move @ bid.exposure)
        if self._has_integers:
            # Within its gap, the last solve could otherwise settle for less than was found.
            reached = self._modelled_cost[bid] + extra
            total = self._model.total_cost + objective
            self._stage.require("as_found", total <= reached + profit_tolerance(reached))
        self._model.minimise(None if strategy == "neutral" else objective, plus_cost=True)

    def _targets_to_trace(self) -> list[float]:
        options, neutral = self._options, self.neutral.profit
        ends = [each for each in (options.target, options.windfall) if each is not None]
        between = options.curve_targets
        if between is None:
            between = [(neutral + each) / 2 for each in ends]
        return sorted({neutral, *ends, *between})

    def _maximise_robustness(self, target: float) -> None:
        """Dinkelbach's method: minimise cost + r * spread at the best ratio r, until r settles."""
        for _ in range(_MAX_SOLVES):
            radius = self.robust(target).robustness(target)
            if math.isinf(radius):
                return
            if self._solve(self._at_worst(radius)).robustness(target) <= radius * (1 + _PROGRESS):
                return
        self.complete = False

    def _starts(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Price moves at radius 1: the neutral bid's, the longest axes both ways, then drawn."""
        count, axes = self._options.starts, self._axes
        known = [self.neutral.worst_move] if self.neutral.spread else []
        known += [way * axis for axis in axes[: max(1, count // 3)] for way in (1, -1)]
        yield from known[:count]
        for _ in range(count - len(known) if len(axes) else 0):
            direction = rng.standard_normal(len(axes))
            yield direction @ axes / np.linalg.norm(direction)

    def _multistart(self, windfall: float, starts: list[np.ndarray]) -> None:
        """The opportunity function has local optima, so alternate from several starts."""
        # A portfolio that is idle at the forecast gives no radius to start from.
        for move in (start * -radius for radius in _TRIAL_RADII for start in starts):
            if math.isfinite(self.opportunistic(windfall).opportunity(windfall)):
                break
            self._solve(self._at_prices(move))
        if math.isinf(self.opportunistic(windfall).opportunity(windfall)):
            raise InfeasibleError(
                f"plugins.igdt: no prices bring a profit of {windfall:,.2f}, as no schedule was "
                "found that trades where prices are uncertain. A windfall can be anything up to "
                f"{_rounded_down(self.neutral.profit)}, the neutral profit."
            )
        visited: list[Bid] = []
        for start in starts:
            self._alternate(windfall, start, visited)

    def _alternate(self, windfall: float, worst_move: np.ndarray, visited: list[Bid]) -> None:
        """Alternate the best schedule for some prices, and the best prices for that schedule."""
        last: Bid | None = None
        for _ in range(_MAX_SOLVES):
            best = self.opportunistic(windfall)
            radius = best.opportunity(windfall)
            bid = self._solve(self._at_prices(worst_move * -radius))
            best_profit = bid.profit + radius * bid.spread
            if last and best_profit <= last.profit + radius * last.spread * (1 + _PROGRESS):
                return
            known = np.array([each.exposure for each in [best, *visited]])
            distance = np.abs(known - bid.exposure).max(axis=1).min()
            if not bid.spread or distance <= 1e-9 * np.abs(bid.exposure).max():
                return
            visited.append(bid)
            last, worst_move = bid, bid.worst_move

    def _at_worst(self, radius: float) -> Expression:
        return self._stage["spread"] * radius

    def _at_prices(self, move: np.ndarray) -> Expression:
        change = xr.DataArray(move, [self._stage.time.index])
        return (self._stage["trade"] * change).sum()

    def _solve(self, on_top: Expression | None) -> Bid:
        """The schedule that minimises the cost at the forecast, plus `on_top`."""
        self._model.minimise(on_top, plus_cost=True)
        solution = self._job.solve()
        if self.bids and not (solution.refine["converged"] or self._job.seconds_left):
            raise LimitError("Time ran out while the schedule still broke some rules.")
        self.complete &= solution.status == "optimal"
        self._has_integers = solution.matrix.size["integers"] > 0
        cost = solution.objective - (0.0 if on_top is None else float(solution.value(on_top)))
        profit = -sum(self._job.results(solution).costs.values()) if self._restated else -cost
        position = solution["market.position"].values[:, 0]
        bid = Bid(profit, solution["igdt.trade"].values, position, self._axes)
        self.bids.append(bid)
        self._modelled_cost[bid] = cost
        if bid is self._best_bid():
            self.best_solution = solution
        return bid

    def _best_bid(self) -> Bid:
        options = self._options
        if options.strategy == "robust" and options.target is not None:
            return self.robust(options.target)
        if options.strategy == "opportunistic" and options.windfall is not None:
            return self.opportunistic(options.windfall)
        return self.bids[0]


def out_of_reach(target: float, neutral: float) -> InfeasibleError:
    """The error for a target above the neutral profit."""
    return InfeasibleError(
        f"plugins.igdt.target is a profit of {target:,.2f}, and is missed by "
        f"{target - neutral:,.2f}: no schedule earns {target:,.2f}, even if the forecast comes "
        f"true. A target can be anything up to {_rounded_down(neutral)}, the neutral profit. For "
        "the chance of more than that, set `windfall`."
    )


def _rounded_down(profit: float) -> str:
    return f"{math.floor((profit + profit_tolerance(profit)) * 100) / 100:,.2f}"
