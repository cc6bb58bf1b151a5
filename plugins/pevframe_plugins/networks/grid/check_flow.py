"""The audit's own DC power flow."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pevframe_plugins.networks.grid.data import GridData


class PowerFlow:
    """Solves for the angles. Arrays are (bus or line, column)."""

    def __init__(self, data: GridData, base_mva: float) -> None:
        lines, count = data.lines, len(data.buses)
        self.given = data.bus_factors
        self.start, self.end = (
            data.buses.index.get_indexer(lines[side]) for side in ("from_bus", "to_bus")
        )
        self.island = np.zeros(count, dtype=int)
        if self.given is not None:
            return
        self.b = (base_mva / lines["x_pu"] / lines["tap"]).to_numpy()[:, None]
        self.shift = np.radians(lines["shift_deg"].to_numpy())[:, None]
        ends, shape = (self.start, self.end), (count, count)
        self.island = connected_components(sparse.coo_array((np.ones(len(lines)), ends), shape))[1]
        mutual = sparse.coo_array((self.b[:, 0], ends), shape)
        mutual = mutual + mutual.T
        grounded = np.zeros(count)
        grounded[np.unique(self.island, return_index=True)[1]] = base_mva
        self.lu = splu(sparse.csc_array(sparse.diags_array(mutual.sum(axis=1) + grounded) - mutual))

    def change(self, injection: np.ndarray) -> np.ndarray:
        if self.given is not None:
            return self.given @ injection
        angle = self.lu.solve(injection)
        return self.b * (angle[self.start] - angle[self.end])

    def flows(self, injection: np.ndarray) -> np.ndarray:
        if self.given is not None:
            return self.change(injection)
        held_back, injection = self.b * self.shift, injection.copy()
        np.add.at(injection, self.start, held_back)
        np.subtract.at(injection, self.end, held_back)
        return self.change(injection) - held_back

    def island_totals(self, injection: np.ndarray) -> np.ndarray:
        totals = np.zeros((self.island.max() + 1, injection.shape[1]))
        np.add.at(totals, self.island, injection)
        return totals

    def splits(self, line: int) -> bool:
        """Whether the loss of a line leaves its two buses unconnected."""
        ends = np.delete(self.start, line), np.delete(self.end, line)
        rest = sparse.coo_array((np.ones(len(ends[0])), ends), (len(self.island),) * 2)
        part = connected_components(rest, directed=False)[1]
        return bool(part[self.start[line]] != part[self.end[line]])
