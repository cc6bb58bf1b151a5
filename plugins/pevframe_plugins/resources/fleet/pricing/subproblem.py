"""The pricing step of column generation: each group's best answer to a solution's duals."""

from dataclasses import dataclass

import numpy as np

from pevframe_plugins.resources.fleet.charging.groups import Group, call_steps
from pevframe_plugins.resources.fleet.charging.profiles import Profile, ProfileFinder, profile_of
from pevframe_plugins.resources.fleet.pricing.interior_point import BandedPrograms
from pevframe_plugins.resources.fleet.pricing.mean_vehicles import Abilities, MeanVehicles
from pevframe_plugins.resources.fleet.pricing.vehicle_lp import VehicleLP

EXACT_ROWS = 200_000
"""A fleet whose LPs have no more rows than this is priced vehicle by vehicle from the start."""
MOST_ROWS = 20_000_000
"""A fleet whose LPs would have more is never priced finer than that."""
KEPT_ROWS = 2_000_000
"""Larger LPs are built afresh in each round, which saves their memory."""
_FIRST_MEANS, _FINER = 4, 4


@dataclass(frozen=True, eq=False)
class PricedColumn:
    """A group's answer to the costs of its quantities."""

    profile: Profile
    least: float
    """No schedule of the group's vehicles costs less. The profile may cost more."""


class PricingProblem:
    """Prices one group. `fleet_rows` is the sum of `rows_of` over all groups of its fleet."""

    def __init__(
        self, finder: ProfileFinder, group: Group, can: Abilities, fleet_rows: int
    ) -> None:
        self._finder, self.group, self.can = finder, group, can
        self._vehicles = vehicles = sum(len(chunk.rows) for chunk in group.chunks)
        self._finest = max(1, min(vehicles, vehicles * MOST_ROWS // fleet_rows))
        self._largest_kept = vehicles * KEPT_ROWS / fleet_rows
        self._means = self._finest if fleet_rows <= EXACT_ROWS else min(_FIRST_MEANS, self._finest)
        self._kept: tuple[VehicleLP, BandedPrograms | None] | None = None
        self._last: tuple[np.ndarray, float, PricedColumn] | None = None
        self.rows_solved = 0
        """The size of all LPs so far: a measure of work that does not depend on the machine."""

    def price(self, costs: np.ndarray, tolerance: float) -> PricedColumn:
        """The best profile found at `costs` of a MW, by quantity and step of the group."""
        if not costs[2:].any():  # reserve is worth nothing, so sorting the prices is exact
            sell = -costs[1] if self.can.discharges else None
            profile = self._finder.respond(self.group, costs[0], sell)
            return PricedColumn(profile, float(np.vdot(costs, profile.mw)))
        last = self._last
        if last is None or last[1] > 3 * tolerance or not np.allclose(last[0], costs, 1e-10, 0):
            self._last = last = costs, tolerance, self._solve(costs, tolerance)
        return last[2]

    def refine(self) -> bool:
        """Use more mean vehicles from now on. False if there can be no more."""
        if self._means >= self._finest or self._last is None:
            return False
        more = self._means * _FINER
        self._means = more if 2 * more <= self._finest else self._finest
        self._kept = self._last = None
        return True

    def _solve(self, costs: np.ndarray, tolerance: float) -> PricedColumn:
        if self._kept is None:
            lp = VehicleLP(MeanVehicles(self.group, self.can, self._means))
            solver = BandedPrograms(lp.terms, lp.limits, lp.program) if len(lp.program) else None
            if lp.means.count < self._means:  # those that are left together are alike
                self._finest = self._means
        else:
            lp, solver = self._kept
        self._kept = (lp, solver) if self._means <= max(self._largest_kept, 1) else None
        self.rows_solved += rows_of(self.group, self.can) * lp.means.count // self._vehicles
        cost, fixed = (costs.ravel() @ each for each in lp.totals)
        x, least = solver.solve(cost, tolerance) if solver else (np.empty(0), 0.0)
        profile = profile_of(self.group, lp.targets(x).power, self.can.calls)
        return PricedColumn(profile, least + float(fixed))


def rows_of(group: Group, can: Abilities) -> int:
    """About how many rows, bounds included, the LPs of all a group's vehicles have."""
    durations = [each for each in (can.calls.up_h, can.calls.down_h) if each is not None]
    in_calls = sum(len(call_steps(each, group.chunks[0].hours)) + 1 for each in durations)
    feeds = can.discharges or can.offers_v2g
    slots = sum(np.count_nonzero(chunk.parked) for chunk in group.chunks)
    return int(slots * (4 + 2 * in_calls) * (1.5 if feeds else 1))
