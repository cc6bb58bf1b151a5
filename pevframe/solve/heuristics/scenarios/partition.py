"""The clusters, and where to split them.

A mean scenario looks too cheap where its members have both other limits and other duals. Half the
covariance of the two estimates that *loss*, and is exact if the cost is quadratic in the limits.
If all members have the same duals, there is no loss.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pevframe.solve.heuristics.scenarios.layout import Layout
from pevframe.solve.heuristics.scenarios.sensitivities import NOISE, Sensitivities

_Arrays = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class _Split:
    """A cluster in two parts. The split that gains most sorts first."""

    gain: float
    step: int
    apart: np.ndarray
    """The scenarios on the side of the one that adds most to the loss, the farthest first."""
    rest: np.ndarray

    def __lt__(self, other: "_Split") -> bool:
        return self.gain > other.gain


class Partition:
    """Clusters of scenarios, which are only ever split.

    Each step has its own, since a day with little wind in the morning may have much at night. Rows
    that join steps take the means of wider *groups*, and no cluster reaches beyond one group.
    """

    def __init__(self, layout: Layout) -> None:
        self._probabilities, self._horizon = layout.probabilities, layout.horizon
        self.clusters = np.tile(layout.stage, (layout.horizon + 1, 1))
        """The number of each scenario's cluster, by step. The last row has the groups."""

    @property
    def count(self) -> int:
        """The number of clusters in all steps."""
        return int((self.clusters.max(axis=1) + 1).sum())

    def loss(self, at: Sensitivities) -> float:
        """The estimate. It misses what is lost in rows whose limits are the same for all."""
        total = 0.0
        for step, members in self._members():
            weights = self._probabilities[members]
            limits, duals = (_centred(v[step][members], weights) for v in (at.limits, at.duals))
            total += weights @ (limits * duals).sum(axis=1) / 2
        return total

    def split_by_loss(self, at: Sensitivities, gain: float, huge: float, most: int) -> None:
        """Make the best splits, until the estimated loss is `gain` less or there are `most`.

        A split that gains a `huge` amount points at a shortage, which the next schedule will only
        just avoid. So the worst scenario, which that schedule must see, becomes a cluster too.
        """
        queue = self._best_splits(at.limits, at.duals)
        heapq.heapify(queue)
        while gain > 0 and queue[0].gain > 0 and self.count < most:
            split = heapq.heappop(queue)
            gain, parts = gain - split.gain, [split.apart, split.rest]
            if split.gain > huge and len(split.apart) > 1:
                parts = [split.apart[:1], split.apart[1:], split.rest]
            for members in parts:
                self._split_off(split.step, members)
                heapq.heappush(queue, self._best_split(split.step, members, at.limits, at.duals))

    def split_by_duals(self, at: Sensitivities) -> None:
        """Split the group whose members' duals differ most, or else each cluster where any do."""
        splits = [each for each in self._best_splits(at.row_duals, at.row_duals) if each.gain > 0]
        of_groups = sorted(each for each in splits if each.step == self._horizon)
        for split in of_groups[:1] or splits:
            self._split_off(split.step, split.apart)

    def _members(self) -> list[tuple[int, np.ndarray]]:
        """Each cluster's step and scenarios."""
        return [
            (step, np.flatnonzero(numbers == each))
            for step, numbers in enumerate(self.clusters)
            for each in range(numbers.max() + 1)
        ]

    def _best_splits(self, limits: _Arrays, duals: _Arrays) -> list[_Split]:
        return [self._best_split(step, members, limits, duals) for step, members in self._members()]

    def _best_split(
        self, step: int, members: np.ndarray, limits: _Arrays, duals: _Arrays
    ) -> _Split:
        """Order the members by their likeness to the worst one, and cut where that gains most."""
        if len(members) == 1:
            return _Split(0.0, step, members, members[:0])
        weights = self._probabilities[members]
        limit, dual = (_centred(each[step][members], weights) for each in (limits, duals))
        worst = (limit * dual).sum(axis=1).argmax()
        order = np.argsort(-(limit @ dual[worst] + dual @ limit[worst]), kind="stable")
        limit_sums, dual_sums = (
            (weights[:, None] * each)[order].cumsum(axis=0)[:-1] for each in (limit, dual)
        )
        before, after = weights[order].cumsum()[:-1], weights[order][::-1].cumsum()[-2::-1]
        gains = (limit_sums * dual_sums).sum(axis=1) * (1 / before + 1 / after) / 2
        apart, rest = np.split(members[order], [gains.argmax() + 1])
        return _Split(gains.max() if gains.max() > NOISE else 0.0, step, apart, rest)

    def _split_off(self, step: int, scenarios: np.ndarray) -> None:
        is_apart = np.isin(np.arange(len(self._probabilities)), scenarios)
        for each in range(self._horizon + 1) if step == self._horizon else [step]:
            self.clusters[each] = pd.factorize(2 * self.clusters[each] + is_apart)[0]


def _centred(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return values - weights @ values / weights.sum()
