"""The linear algebra of the DC power flow. Arrays have the bus or the line as their last axis.

With the angles eliminated, the flows follow from the exports through power transfer distribution
factors (MATPOWER User's Manual, eq. 4.34 and 4.35):

    f = PTDF e + f_shift        PTDF = diag(b) A (A' diag(b) A)⁻¹

A is `incidence` without the reference buses, and f_shift is `circulating`. The PTDF is dense, so it
is never formed whole: each product with it is a solve with one sparse factorisation.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree
from scipy.sparse.linalg import splu

from pevframe import InputError
from pevframe_plugins.networks.grid.data import GridData

_NOISE = 1e-11
"""A smaller sensitivity is rounding error."""
_NEGLIGIBLE_MW = 1e-7
_BLOCK_CELLS = 500_000
_STIFF_MW_PER_DEGREE = 1e4
"""Across a stiffer line, the solver's tolerance on an angle is worth a noticeable flow."""


def with_susceptance(data: GridData, base_mva: float) -> GridData:
    """Add the lines' b as `mw_per_rad`."""
    with np.errstate(all="ignore"):
        susceptance = base_mva / (data.lines["x_pu"] * data.lines["tap"])
    return replace(data, lines=data.lines.assign(mw_per_rad=susceptance))


def incidence(ends: pd.DataFrame, buses: int) -> sparse.csr_array:
    """As (line or link, bus): 1 at its start, and -1 at its end."""
    at_bus = sparse.eye_array(buses, format="csr")
    return at_bus[ends["start"].to_numpy()] - at_bus[ends["end"].to_numpy()]


class DcNetwork:
    """Flows as a linear function of the MW that each bus exports into the AC lines."""

    def __init__(self, data: GridData) -> None:
        self.data, self._given_ptdf = data, data.bus_factors
        self.incidence = incidence(data.lines, len(data.buses))
        self.island = np.zeros(len(data.buses), dtype=int)
        """Each bus's island, numbered from 0."""
        if self._given_ptdf is None:
            ties = abs(self.incidence).T @ abs(self.incidence)
            self.island = connected_components(ties, directed=False)[1]
        self.is_reference = ~pd.Index(self.island).duplicated()
        """Whether each bus is the first of its island, which has the angle 0."""
        self.membership = sparse.eye_array(self.island.max() + 1, format="csr")[:, self.island]
        """As (island, bus): 1 where the bus is in the island."""
        self.line_island = self.island[data.lines["start"].to_numpy()]
        self.circulating = np.zeros(len(data.lines))
        """What phase shifters drive through each line when no bus exports."""
        if self._given_ptdf is None:
            susceptance = data.lines["mw_per_rad"].to_numpy()
            self._free = self.incidence[:, ~self.is_reference]
            self._by_angle = sparse.csr_array(sparse.diags_array(susceptance) @ self._free)
            self._solve = _factorised(self._free.T @ self._by_angle)
            shifted = -susceptance * np.radians(data.lines["shift_deg"].to_numpy())
            self.circulating = shifted - self.response(shifted @ self.incidence)

    def flows(self, export: np.ndarray) -> np.ndarray:
        """The flow on every line."""
        return self.response(export) + self.circulating

    def response(self, injection: np.ndarray) -> np.ndarray:
        """The change of every flow. An island's reference bus takes up what does not add up."""
        if self._given_ptdf is not None:
            return injection @ self._given_ptdf.T
        columns = injection.reshape(-1, injection.shape[-1]).T[~self.is_reference]
        change = self._by_angle @ self._solve(columns)
        return change.T.reshape(*injection.shape[:-1], len(change))

    def ptdf(self, weights: sparse.csr_array) -> np.ndarray:
        """The factors, as (sum, bus), of weighted sums of flows that are given as (sum, line)."""
        if self._given_ptdf is not None:
            return weights @ self._given_ptdf
        factors = np.zeros((weights.shape[0], len(self.island)))
        factors[:, ~self.is_reference] = self._solve((weights @ self._by_angle).toarray().T).T
        return np.where(np.abs(factors) < _NOISE, 0.0, factors)

    @cached_property
    def angle_basis(self) -> sparse.csr_array:
        """As (bus, variable): the angles in degrees, from one well-scaled variable for each bus.

        A bus's variable is its angle, except in a group that stiff lines join. There, that holds
        only for the first bus. Each other one has the MW on the line that reaches it in the group's
        stiffest spanning tree. With plain angles HiGHS can cut off the best commitment.
        """
        lines, count = self.data.lines, len(self.island)
        mw_per_degree = np.radians(lines["mw_per_rad"].abs())
        stiff = mw_per_degree > _STIFF_MW_PER_DEGREE
        # The spanning tree of scipy 1.15 takes only 32-bit positions.
        ends = np.sort(lines.loc[stiff, ["start", "end"]].to_numpy(np.int32), axis=1).T
        joined = sparse.csr_array((mw_per_degree[stiff], tuple(ends)), shape=(count, count))
        joined.data = 1 / joined.data
        tree = minimum_spanning_tree(joined)
        degrees_per_mw = (tree + tree.T).todok()
        groups = pd.Index(connected_components(tree, directed=False)[1])
        terms = [{bus: 1.0} for bus in range(count)]
        for first in np.flatnonzero(~groups.duplicated() & groups.duplicated(keep=False)):
            order, before = breadth_first_order(tree, first, directed=False)
            for bus in order[1:]:
                terms[bus] = terms[before[bus]] | {bus: degrees_per_mw[before[bus], bus]}
        cells = [(bus, *term) for bus, own in enumerate(terms) for term in own.items()]
        buses, variables, weights = zip(*cells, strict=True)
        return sparse.csr_array((weights, (buses, variables)), shape=(count, count))

    @cached_property
    def is_bridge(self) -> np.ndarray:
        """Whether a line is the only path between its buses.

        Such a line lies on no loop, so it is 0 in the circulating part of any flow. With unit
        reactances, every other line carries some of that of a random flow.
        """
        trial = np.random.default_rng(0).normal(size=(len(self.line_island), 8))
        angles = _factorised(self._free.T @ self._free)(self._free.T @ trial)
        return np.abs(trial - self._free @ angles).max(axis=1) < 1e-6

    def worst_after_outages(
        self, flow: np.ndarray, outages: np.ndarray, above: Any = -1.0
    ) -> tuple[np.ndarray, ...]:
        """Each line's largest flow after any one outage, the line then lost, and its LODF.

            f[m] after the loss of k = f[m] + LODF[m, k] f[k]        LODF = h[m] / (1 - h[k])

        These are the textbook line outage distribution factors. h is the flow that one MW causes,
        if it is sent from one end of line k to the other. A flow that stays within `above` MW is
        given as 0. Most outages move most lines very little, so a pair of them is worked out only
        if the lost line's peak flow could lift the other beyond its largest so far.
        """
        before = flow.reshape(-1, flow.shape[-1]).T.copy()  # as (line, step)
        size = np.broadcast_to(above, flow.shape).reshape(before.shape[::-1]).T.astype(float)
        worst, lodf, lost = np.zeros_like(before), np.zeros_like(before), np.zeros(size.shape, int)
        peak = np.abs(before).max(axis=1)
        room = (size - np.abs(before)).min(axis=1)
        for block in np.array_split(outages, 1 + len(outages) * len(before) // _BLOCK_CELLS):
            for line, h in zip(block, self.response(self.incidence[block].toarray()), strict=True):
                factors = h / (1 - h[line])
                factors[line] = -1.0
                moved = np.flatnonzero(np.abs(factors) * peak[line] > room + _NEGLIGIBLE_MW)
                after = before[moved] + factors[moved, None] * before[line]
                row, step = np.nonzero(np.abs(after) > size[moved])
                at = moved[row], step
                worst[at], lost[at], lodf[at] = after[row, step], line, factors[moved[row]]
                size[at], grown = np.abs(worst[at]), np.unique(at[0])
                room[grown] = (size[grown] - np.abs(before[grown])).min(axis=1)
        return tuple(each.T.reshape(flow.shape) for each in (worst, lost, lodf))


def _factorised(matrix: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    if not matrix.shape[0]:
        return np.asarray
    try:
        return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A").solve
    except RuntimeError:
        raise InputError(
            "plugins.grid.lines: positive and negative reactances cancel, so that no flow follows "
            "from the injections. Check the lines whose x_pu is below 0."
        ) from None
