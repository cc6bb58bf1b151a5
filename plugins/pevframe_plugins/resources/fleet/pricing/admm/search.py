"""Runs ADMM on a fleet and the rest of its study, and turns iterates into profiles and bounds."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pevframe import Matrix
from pevframe_plugins.resources.fleet.charging.groups import Group
from pevframe_plugins.resources.fleet.charging.profiles import Profile, profile_of
from pevframe_plugins.resources.fleet.pricing.admm.master import MasterProblem
from pevframe_plugins.resources.fleet.pricing.admm.vehicles import VehicleBatch
from pevframe_plugins.resources.fleet.pricing.mean_vehicles import Abilities, MeanVehicles
from pevframe_plugins.resources.fleet.pricing.subproblem import rows_of

MOST_ROWS = 50_000_000
"""A fleet whose LPs would have more rows is taken as so many mean vehicles that they do not."""
_PERIOD = 10
"""So many iterations are averaged, and then the penalty and the master's weights are adapted."""
_MASTER_ITERATIONS = 2
"""For each iteration of the vehicles, which costs far more."""
_BALANCE = 0.8
"""The penalty tends to this times the duals' movement over that of the primal values."""
_FREE_PERIODS = 5
"""After these it moves ever less. It would drift once either side has settled."""
_SAMPLE = slice(None, None, 8)
"""The vehicles on which the movement is measured."""


class AdmmSearch:
    """`used` says which totals are columns of the master, by quantity, step and site."""

    _master: MasterProblem

    def __init__(self, groups: Sequence[tuple[Group, Abilities]], used: np.ndarray) -> None:
        self._used, self._penalty, self._periods = used, 0.0, 0
        self.prices = np.zeros(used.shape)
        """What a MW of each total cost in the last period, by quantity, step and site."""
        share = min(1.0, MOST_ROWS / sum(rows_of(*each) for each in groups))
        self.is_exact = share == 1
        """Whether only vehicles that are alike share a mean vehicle."""
        cells = np.arange(used.size).reshape(used.shape)
        self._batches: list[tuple[VehicleBatch, np.ndarray]] = []
        for group, can in groups:
            vehicles = sum(len(chunk.rows) for chunk in group.chunks)
            means = MeanVehicles(group, can, math.ceil(share * vehicles))
            for feeds in np.unique(means.all_feed):
                batch = VehicleBatch(means, np.flatnonzero(means.all_feed == feeds))
                self._batches.append((batch, group.among(cells).ravel()))

    def faces(self, matrix: Matrix) -> bool:
        """Whether that is the rest of the study, as the search knows it."""
        known = self._master.matrix if self._penalty else None
        return known is not None and known.tightens(matrix) and matrix.tightens(known)

    def face(self, matrix: Matrix, totals: np.ndarray, x: np.ndarray) -> None:
        """Take the arguments of a `MasterProblem` as the rest of the study."""
        fleet_mw = sum(each.mw.sum() for each, _ in self._batches)
        self._master = MasterProblem(matrix, totals, x, self._sensitivity(), fleet_mw)
        costs = np.abs(matrix.cost[matrix.cost != 0])
        self._penalty = self._penalty or float(np.quantile(costs, 0.05) if len(costs) else 1.0)
        # The master settles first, so that its early prices do not throw the vehicles off.
        unpriced = self._unpriced_totals()
        for _ in range(3):
            self._master.prices(unpriced, self._penalty, 2 * _PERIOD)
            self._master.reweigh()

    def advance(self, *, remember: bool) -> None:
        """A period of iterations. Its mean gives profiles and a bound if it is to `remember`."""
        batches = [each for each, _ in self._batches]
        before = [np.stack([each.z[:, _SAMPLE], each.y[:, _SAMPLE]]) for each in batches]
        scaled, self.prices = np.zeros((2, *self._used.shape))
        for number in range(_PERIOD):
            unpriced = self._unpriced_totals()
            scaled[self._used] = self._master.prices(unpriced, self._penalty, _MASTER_ITERATIONS)
            self.prices += scaled * (self._penalty / _PERIOD)
            for each, cells in self._batches:
                each.advance(scaled.ravel()[cells])
                if remember:
                    each.remember(self._penalty, afresh=not number)
        # The rule for the primal weight of PDLP (Applegate et al., 2021).
        moved = np.full(2, 1e-12)
        for each, then in zip(batches, before, strict=True):
            now = np.stack([each.z[:, _SAMPLE], each.y[:, _SAMPLE]])
            moved += ((now - then) ** 2).sum(axis=1) @ each.mw[_SAMPLE]
        primal, dual = moved
        self._periods += 1
        damping = min(1.0, _FREE_PERIODS / self._periods) ** 2 / 2
        factor = float(np.clip((_BALANCE * np.sqrt(dual / primal)) ** damping, 0.2, 5))
        self._penalty *= factor
        self._master.y /= factor
        self._master.reweigh()
        for each in batches:
            each.y /= factor

    def profiles(self, barred: np.ndarray) -> list[Profile]:
        """For each group, its vehicles following the remembered schedules as nearly as they can.

        They do not discharge where that is `barred`, by step and site.
        """
        schedules: dict[MeanVehicles, np.ndarray] = {}
        for each, _ in self._batches:
            empty = np.empty((2, *each.means.limit["low"].shape))
            schedules.setdefault(each.means, empty)[..., each.which] = each.schedules()
        profiles = []
        for means, (charge, discharge) in schedules.items():
            targets = means.targets(charge, discharge, means.group.among(barred))
            profiles.append(profile_of(means.group, targets.power, means.can.calls))
        return profiles

    def least_costs(self) -> np.ndarray:
        """By site: no schedules of its vehicles cost less at `prices`."""
        least = np.zeros(self._used.shape[-1])
        for each, cells in self._batches:
            least[each.means.group.site] += each.least_cost(self.prices.ravel()[cells])
        return least

    def _unpriced_totals(self) -> np.ndarray:
        totals = np.zeros(self._used.size)
        for each, cells in self._batches:
            np.add.at(totals, cells, each.unpriced_totals())
        return totals[self._used.ravel()]

    def _sensitivity(self) -> sparse.csr_array:
        """How the master's totals fall with their scaled prices. No vehicle links two sites."""
        site_of = np.nonzero(self._used)[-1]
        unit = sparse.eye_array(self._used.size, format="csr")[self._used.ravel()]
        blocks = {site: np.zeros((count, count)) for site, count in enumerate(np.bincount(site_of))}
        for each, cells in self._batches:
            sums = unit[site_of == (site := each.means.group.site)][:, cells]
            (own,) = np.nonzero(np.diff(sums.indptr))
            blocks[site][np.ix_(own, own)] += each.sensitivity(sums[own])
        place = np.argsort(site_of, kind="stable").argsort()
        whole = sparse.block_diag(list(map(sparse.csr_array, blocks.values())), format="csr")
        return whole[place][:, place]
