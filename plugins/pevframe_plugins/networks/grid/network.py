"""The linear algebra of the DC power flow. Arrays have the bus or the line as their last axis."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pevframe import InputError
from pevframe_plugins.networks.grid.data import GridData

_NOISE = 1e-11
"""A smaller sensitivity is rounding error."""
_BLOCK_CELLS = 2_000_000


def incidence(ends: pd.DataFrame, buses: int) -> sparse.csr_array:
    """As (line or link, bus): 1 at its start, and -1 at its end."""
    rows = np.tile(np.arange(len(ends)), 2)
    columns = np.concatenate([ends["start"], ends["end"]])
    signs = np.repeat([1.0, -1.0], len(ends))
    return sparse.csr_array((signs, (rows, columns)), (len(ends), buses))


class Network:
    """Flows as a linear function of the MW that each bus exports into the AC lines."""

    island: np.ndarray
    """Each bus's island, numbered from 0."""
    is_reference: np.ndarray
    """Whether each bus is the first of its island, which has the angle 0."""
    circulating: np.ndarray
    """What phase shifters drive through each line when no bus exports."""

    def __init__(self, data: GridData) -> None:
        self._given = data.bus_factors
        self.incidence = incidence(data.lines, len(data.buses))
        self.island = np.zeros(len(data.buses), dtype=int)
        if self._given is None:
            ties = abs(self.incidence).T @ abs(self.incidence)
            self.island = connected_components(ties, directed=False)[1]
        self.is_reference = ~pd.Index(self.island).duplicated()
        self.line_island = self.island[data.lines["start"].to_numpy()]
        self.circulating = np.zeros(len(data.lines))
        if self._given is None:
            stiffness = data.lines["mw_per_rad"].to_numpy()
            self._free = self.incidence[:, ~self.is_reference]
            self._by_angle = sparse.csr_array(sparse.diags_array(stiffness) @ self._free)
            self._solve = _factorised(self._free.T @ self._by_angle)
            shifted = -stiffness * np.radians(data.lines["shift_deg"].to_numpy())
            self.circulating = shifted - self.response(shifted @ self.incidence)

    @property
    def islands(self) -> int:
        """How many parts the AC lines leave unconnected."""
        return int(self.is_reference.sum())

    @cached_property
    def membership(self) -> sparse.csr_array:
        """As (island, bus): 1 where the bus is in the island."""
        buses = np.arange(len(self.island))
        return sparse.csr_array((np.ones(len(buses)), (self.island, buses)))

    def flows(self, export: np.ndarray) -> np.ndarray:
        """The flow on every line."""
        return self.response(export) + self.circulating

    def response(self, injection: np.ndarray) -> np.ndarray:
        """The change of every flow. An island's reference bus takes up what does not add up."""
        if self._given is not None:
            return injection @ self._given.T
        columns = injection.reshape(-1, injection.shape[-1]).T[~self.is_reference]
        change = self._by_angle @ self._solve(columns)
        return change.T.reshape(*injection.shape[:-1], len(change))

    def sensitivities(self, weights: sparse.csr_array) -> np.ndarray:
        """For weighted sums of flows, given as (sum, line), their change by (sum, bus)."""
        if self._given is not None:
            return weights @ self._given
        factors = np.zeros((weights.shape[0], len(self.island)))
        factors[:, ~self.is_reference] = self._solve((weights @ self._by_angle).toarray().T).T
        return np.where(np.abs(factors) < _NOISE, 0.0, factors)

    @cached_property
    def is_bridge(self) -> np.ndarray:
        """Whether a line is the only path between its buses.

        Such a line lies on no loop, so it is 0 in the circulating part of any flow. With unit
        reactances, every other line carries some of that of a random flow.
        """
        trial = np.random.default_rng(0).normal(size=(len(self.line_island), 8))
        angles = _factorised(self._free.T @ self._free)(self._free.T @ trial)
        return np.abs(trial - self._free @ angles).max(axis=1) < 1e-6

    def outage_factors(self, outages: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """For each lost line, the share of its flow that moves to every line (its LODF)."""
        size = max(1, _BLOCK_CELLS // max(1, len(self.line_island)))
        for first in range(0, len(outages), size):
            block = outages[first : first + size]
            transfer = self.response(self.incidence[block].toarray())
            own = np.arange(len(block)), block
            factors = transfer / (1 - transfer[own])[:, None]
            factors[own] = -1.0
            yield from zip(block, factors, strict=True)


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
