"""Column generation: decides, round by round, whether the stages get more profiles."""

import math
from collections.abc import Sequence

import numpy as np

from pevframe import Model, Results, Solution
from pevframe_plugins.resources.fleet.charging.groups import CallHours
from pevframe_plugins.resources.fleet.formulations import admm_rounds, by_profile
from pevframe_plugins.resources.fleet.formulations.by_profile import ByProfile, PricingRound

STALL_ROUNDS, MOST_ROUNDS = 10, 150
MOST_WORK = 50_000_000
"""Once LPs of this many rows in all have been solved for pricing, no more rounds are begun."""
_COARSEST_RELAXATION = 4e-4
"""With fewer profiles than this share of the cost needs, the search finds poor commitments."""
_COARSE_PRICING, _COARSE_ROUNDS = 0.1, 5
"""Where the gap allows this share of the fleet's turnover, a few rounds on a few mean vehicles tend
to prove it sooner than ADMM. They get so many tries."""
_INSIDE = 0.98
"""ADMM aims a little inside the gap, so that rounding cannot leave it outside."""
_PRICE_NOISE = 1e-3
"""The error of ADMM's prices, as a share of the largest."""
_PRICE_DOUBT = 0.1
"""Duals that are further than this share from those prices get a warning."""


class ColumnGeneration:
    """Adds profiles until the Lagrangian bound shows that they could save next to nothing.

    That bound is the objective, less the most that each group could save at the current duals.
    """

    def __init__(self, tolerance: float = 5e-7) -> None:
        self.tolerance = tolerance
        self._objectives: list[float] = []
        self._bound = -math.inf
        self._seconds: float | None = None
        self._schedule_pays = False
        self._admm: admm_rounds.AdmmRounds | None = None
        self._admm_stalled = False

    def warn_of_prices(self, results: Results, solution: Solution) -> None:
        """ADMM closes the gap with few profiles, whose duals need not be near the true prices."""
        if self._admm is None or solution.row_duals is None or "balance.price" not in results:
            return
        part = self._admm.part
        found = self._admm.search.prices[part.used[0]]
        off = np.abs(part.costs(solution)[part.used] - found).max()
        if (share := off / max(np.abs(found).max(), 1e-9)) > _PRICE_DOUBT:
            results.warn(
                "Marginal prices that the fleet sets may be far off, though the cost and the gap "
                "hold. What they make its power or reserve worth differs from a second estimate "
                f"by up to {share:.0%} of the largest worth. For exact prices, model fewer "
                "vehicles with a larger plugins.fleet.scale, and set its aggregation to vehicles."
            )

    def free_memory(self) -> None:
        """After a solve. Any later one begins ADMM afresh."""
        self._admm, self._admm_stalled = None, False

    def refine(self, solution: Solution, parts: Sequence[ByProfile], gap: float) -> None:
        """Add the profiles that the duals ask for. `parts` begins with the schedule's."""
        # A stage that another plugin has added in this round has no duals yet.
        solved = [each for each in parts if each.links.name in solution.matrix.rows]
        unplaced = [each for each in solved if solution.value(each.unplaced).values.max() > 1e-9]
        if unplaced and self._charge_for_unplaced(solution, unplaced, parts):
            return
        if gap and len(parts) == 1 and self._by_admm(solution, parts[0], gap, bool(unplaced)):
            return
        worth = self._tolerance(solution, parts[0], gap) * max(abs(solution.objective), 1.0)
        if unplaced:
            # Either profiles take the place of what is unplaced, or the bound shows that none can.
            worth = sum(each.penalty(solution) for each in unplaced) / 2
        found = {each: each.price(solution, worth) for each in solved}
        if self._goes_on(solution, found, worth, patient=bool(unplaced)):
            self._share(found, parts)
            return
        self._objectives, self._bound = [], -math.inf
        if unplaced or [x for x in solved if x.bar_burning(solution, x.costs(solution))]:
            return
        if not solution.relaxed:
            for each in solved:
                each.keep_out_of_prices(solution)

    def _by_admm(self, solution: Solution, part: ByProfile, gap: float, unplaced: bool) -> bool:
        """Let ADMM have this round, if it can. False leaves the round to pricing at the duals."""
        if self._admm_stalled or not admm_rounds.suits(part, solution.matrix):
            return False
        objective, size = solution.objective, max(abs(solution.objective), 1.0)
        if self._admm is None:
            is_minor = part.turnover(solution) * _COARSE_PRICING < gap * size
            if is_minor and len(self._objectives) < _COARSE_ROUNDS:
                return False
            self._admm = admm_rounds.AdmmRounds(part)
        bound, search = self._admm.bound(solution), self._admm.search
        # That bound heeds the bars on discharging, so part of the gap is left for what they cost.
        share = 0.5 if part.barred.any() else _INSIDE
        if unplaced or objective - bound > share * gap * size:
            if not self._is_late(solution.model) and self._admm.add_profiles(solution, bound):
                return True
            if unplaced or search.is_exact:  # otherwise pricing has no finer mean vehicles either
                self._admm, self._admm_stalled, self._objectives = None, True, []
                self._bound = bound
                return False
        # The duals of so few profiles say little about where burning pays.
        free = _PRICE_NOISE * float(np.abs(search.prices).max())
        if not part.bar_burning(solution, search.prices[None], free):
            part.keep_out_of_prices(solution)
        return True

    def _is_late(self, model: Model) -> bool:
        """The search for integers and the last solve need their part of the time limit."""
        self._seconds = self._seconds or model.seconds_left
        return model.seconds_left < self._seconds / 3

    def _tolerance(self, solution: Solution, schedule: ByProfile, gap: float) -> float:
        """The share of the objective that further profiles may leave unsaved."""
        if solution.matrix.integer.any() and not solution.relaxed:
            return max(self.tolerance, gap / 5)
        # Without reserve the rounds are cheap, and end after a few.
        holds_reserve = schedule.task.calls != CallHours()
        share = min(gap / 5, _COARSEST_RELAXATION) if solution.relaxed else gap / 2
        return max(self.tolerance, holds_reserve * share)

    def _goes_on(
        self, solution: Solution, found: dict[ByProfile, PricingRound], worth: float, patient: bool
    ) -> bool:
        """Whether another round is due. A `patient` search heeds no limit on rounds or work."""
        model, objective = solution.model, solution.objective
        if self._objectives and objective > self._objectives[-1] + worth:
            self._objectives, self._bound = [], -math.inf  # another plugin has added rows
        self._objectives.append(objective)
        self._bound = max(self._bound, objective - sum(each.at_most for each in found.values()))
        if objective - self._bound <= worth or not any(each.fresh for each in found.values()):
            return False
        recent = self._objectives[-STALL_ROUNDS:]
        stalled = len(recent) == STALL_ROUNDS and np.ptp(recent) <= worth / 10
        late = self._is_late(model)
        spent = sum(each.rows_solved for each in found) > MOST_WORK
        return patient or not (stalled or late or spent or len(self._objectives) > MOST_ROUNDS)

    @staticmethod
    def _share(found: dict[ByProfile, PricingRound], parts: Sequence[ByProfile]) -> None:
        """A later stage gets its own profiles and the schedule's, so that it can repeat it."""
        schedule = parts[0]
        for part in parts:
            fresh = list(found[part].fresh) if part in found else []
            for position, finder in enumerate(part.finders):
                if part is not schedule and finder is schedule.finders[0]:
                    fresh += [(position, profile) for _, profile in found[schedule].fresh]
            part.add(fresh)

    def _charge_for_unplaced(
        self, solution: Solution, using: Sequence[ByProfile], parts: Sequence[ByProfile]
    ) -> bool:
        """Put a price on what is unplaced for free, as in a scenario that CVaR gives no weight.

        If the schedule's ledger does not help either, the model minimises something else.
        """
        model = solution.model
        for part in using:
            amounts = solution.value(part.unplaced).sum("way")
            in_use = part.layout.plain(amounts, *part.axes) > 1e-9
            if np.abs(part.costs(solution)[in_use]).min() < 1e-9:
                price = sum(each.unplaced.sum() for each in parts) * by_profile.UNPLACED_PRICE
                if self._schedule_pays:
                    model.minimise(model.objective + price)
                else:
                    model.schedule.cost(by_profile.UNPLACED_TERMS[0], price)
                self._schedule_pays = True
                return True
        return False
