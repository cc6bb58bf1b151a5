"""An outer approximation of the vehicles' schedules, from which the study's bound is proven.

Profiles describe the vehicles from inside: they may miss schedules. This describes them from
outside, by the Lagrangian cuts that pricing has found, and by each group as one mean vehicle.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pevframe import Matrix
from pevframe_plugins.resources.fleet.pricing.vehicle_lp import VehicleLP


@dataclass(frozen=True, eq=False)
class LagrangianCut:
    """For each site: the sum of `costs` * MW over the quantities and steps is at least `least`."""

    position: int
    """The scenario's."""
    costs: np.ndarray
    least: np.ndarray


def with_cuts(
    matrix: Matrix, name: str, column_of: np.ndarray, cuts: Sequence[LagrangianCut]
) -> Matrix:
    """`column_of` has each total's column, or -1, as (scenario, quantity, step, site)."""
    blocks, least = [], []
    for cut in cuts:
        columns = column_of[cut.position]
        costs = np.where(columns >= 0, cut.costs, 0.0)
        size = np.maximum(np.abs(costs).max(axis=(0, 1)), 1e-300)
        at = np.nonzero(costs)
        parts = (costs / size)[at], (at[2], columns[at])
        blocks.append(sparse.csr_array(parts, (len(size), len(matrix.cost))))
        least.append(np.where(costs.any(axis=(0, 1)), cut.least / size, -np.inf))
    if not cuts:
        return matrix
    lower = np.concatenate(least)
    return matrix.extended(name, sparse.vstack(blocks, "csr"), lower, np.full(len(lower), np.inf))


def with_mean_vehicles(
    matrix: Matrix, name: str, column_of: np.ndarray, groups: Sequence[tuple[int, VehicleLP]]
) -> Matrix:
    """The totals are those of the groups' mean vehicles, each with its scenario's position."""
    cell = np.arange(column_of.size).reshape(column_of.shape)
    places = np.concatenate([means.group.among(cell[at]).ravel() for at, means in groups])
    into_cells = sparse.csr_array(
        (np.ones(len(places)), (places, np.arange(len(places)))), (cell.size, len(places))
    )[column_of.ravel() >= 0]
    mw = into_cells @ sparse.block_diag([means.totals[0] for _, means in groups])
    fixed_mw = into_cells @ np.concatenate([means.totals[1] for _, means in groups])
    totals = sparse.eye_array(len(matrix.cost), format="csr")[column_of[column_of >= 0]]
    rules = sparse.block_diag([means.terms for _, means in groups])
    limits = np.concatenate([means.limits for _, means in groups])
    return matrix.extended(
        name,
        sparse.block_array([[totals, -mw], [None, rules]], format="csr"),
        np.concatenate([fixed_mw, np.full(len(limits), -np.inf)]),
        np.concatenate([fixed_mw, limits]),
    )
