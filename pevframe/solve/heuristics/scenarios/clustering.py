"""The model of mean scenarios as it stands, and how it learns from a trial that it misjudged."""

import numpy as np

from pevframe.solve.heuristics.scenarios.layout import Layout
from pevframe.solve.heuristics.scenarios.means import MeanModel, has_common_prices
from pevframe.solve.heuristics.scenarios.partition import Partition
from pevframe.solve.heuristics.scenarios.sensitivities import Sensitivities
from pevframe.solve.heuristics.scenarios.trials import Trial
from pevframe.solve.pool import SolverPool

LEAST_SCENARIOS, LEAST_ROWS = 5, 50_000
"""With fewer scenarios, or fewer rows in all of them together, the whole model is searched."""
MOST_KEPT = 0.7
"""Mean scenarios with a larger share of the rows save less than the trials cost."""
_AIM = 0.7
"""Splitting goes on to this share of the loss that is allowed, so that the next trial passes."""
_EXPLAINED = 0.25
"""If the estimate is a smaller share of the measured loss, the cause lies in other rows."""
_FIRST_CLUSTERS, _GROWTH = 6, 2
"""One trial may bring this many clusters a step, or multiply them by this. A tight gap thus gets a
schedule from a small model first."""


def suits(layout: Layout) -> bool:
    """Whether mean scenarios can stand in for these, and are likely to save time."""
    return (
        len(layout.probabilities) >= LEAST_SCENARIOS
        and (layout.rows.scenario >= 0).sum() >= LEAST_ROWS
        and not layout.matrix.integer[layout.columns.scenario >= 0].any()
        and has_common_prices(layout)
    )


class Clustering:
    """A layout, the clusters of its scenarios, and the model of their means."""

    def __init__(self, layout: Layout, earlier: "Clustering | None") -> None:
        self.layout = layout
        self.partition = Partition(layout)
        if earlier is not None and np.array_equal(earlier.layout.stage, layout.stage):
            self.partition = earlier.partition
        self.means = MeanModel.of(layout, self.partition.clusters)

    @property
    def pays(self) -> bool:
        """Whether the model of the means is still much the smaller."""
        return len(self.means.matrix.row_lower) <= MOST_KEPT * len(self.layout.matrix.row_lower)

    def learn(self, trial: Trial, loss: float, allowed: float, pool: SolverPool) -> bool:
        """Split until the means understate the trial's optimum by less than `allowed`.

        They now do so by `loss`. Returns whether any cluster could be split.
        """
        partition, at, aim = self.partition, Sensitivities.of(trial), _AIM * allowed
        first = partition.count
        most = max(_GROWTH * first, _FIRST_CLUSTERS * len(partition.clusters))
        while loss > aim and (count := partition.count) < most:
            if (estimate := partition.loss(at)) > _EXPLAINED * loss:
                partition.split_by_loss(at, estimate * (1 - _AIM * aim / loss), allowed, most)
            if partition.count == count:
                partition.split_by_duals(at)
            if partition.count == count:
                break
            finer = MeanModel.of(trial.layout, partition.clusters).matrix
            loss = trial.outcome.objective - pool.solve(finer).objective
        self.means = MeanModel.of(self.layout, partition.clusters)
        return partition.count > first
