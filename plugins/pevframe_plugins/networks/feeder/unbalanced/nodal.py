"""The circuit's linear part, as a nodal admittance matrix that is factorised once.

    Y V = source currents - B z

All that is not linear, or that can change, enters as a source in z: the current that each port
draws, and two for each conductor of a tapped winding. A ratio n times that in Y is the same as

    e = (1 - n) (V + e)  in series        j = (1 - n) I  in shunt

where V and I are the conductor's voltage and current. This is the compensation method.

A meter is any linear function of the voltages and those sources. It is written as a sparse row on
(V, e, j, 1). Everything is per unit, on 1 MVA and each node's nominal voltage to ground.
"""

import math

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from pevframe import InputError
from pevframe_plugins.networks.feeder.circuit import Circuit

BASE_VA = 1e6
_MOST_DENSE_SOURCES = 500
_MOST_DENSE_ENTRIES = 4_000_000


class NodalNetwork:
    """`factors` upgrade each element, and `source_scale` multiplies the sources' voltages."""

    def __init__(self, circuit: Circuit, factors: np.ndarray, source_scale: float) -> None:
        elements = circuit.elements
        kv = circuit.buses["kv"].loc[circuit.nodes["bus"]].to_numpy()
        self.base_volts = kv * 1000 / math.sqrt(3)
        self.conductors = _conductors(elements, factors)
        """Each one's `element`, `kind`, `terminal`, `node`, and rating in `amps`."""
        node, count = self.conductors["node"].to_numpy(), len(self.base_volts)
        self._volts = np.where(node >= 0, self.base_volts[node], 1.0)
        self._first = self.conductors.groupby(["element", "terminal"], sort=False).indices
        self.tapped, self.tapped_by = self._tapped_conductors(circuit.regulators)
        """The conductors of the tapped windings, and the regulator of each."""
        self.width = count + 2 * len(self.tapped) + 1

        scale = sparse.diags_array(self._volts)
        blocks = map(_upgraded, elements.index, elements["admittance"], factors)
        admittance = scale @ sparse.block_diag([*blocks], format="csr") @ scale / BASE_VA
        series, shunt = (self._on_tapped(count + k * len(self.tapped)) for k in (0, 1))
        injected = np.concatenate(elements["injection"].tolist()) * self._volts / BASE_VA
        constant = self._unit(np.full(len(node), self.width - 1), -injected * source_scale)
        self.behind_taps = self._unit(node) + series
        """Meters of each conductor's voltage, V + e."""
        self.currents = sparse.csr_array(admittance @ self.behind_taps + shunt + constant)
        """Meters of the current that each conductor takes into its element."""
        self.balance = sparse.csc_array(self._unit(node)[:, :count].T @ self.currents)
        """Kirchhoff's current law at each node, without the ports."""
        try:
            # A feeder's factors are too sparse to gain from supernodes.
            self.factors = splu(self.balance[:, :count], "MMD_AT_PLUS_A", relax=1, panel_size=1)
        except RuntimeError:
            raise InputError(
                f"{circuit.name}: a part of the circuit has no voltage of its own. Look for a "
                "winding that has no path to ground and ppm=0."
            ) from None

    def terminal(self, element: str, terminal: int) -> np.ndarray:
        """The conductors of one terminal of an element."""
        return self._first[element, terminal]

    def across(self, nodes: np.ndarray, references: np.ndarray | None = None) -> sparse.csr_array:
        """Meters of the voltage from each node to its reference, or to the ground."""
        return self._unit(nodes) - (0 if references is None else self._unit(references))

    def amps_per_unit(self, conductors: np.ndarray) -> np.ndarray:
        """The base current of some conductors."""
        return BASE_VA / self._volts[conductors]

    def _unit(self, columns: np.ndarray, values: np.ndarray | float = 1.0) -> sparse.csr_array:
        """A row for each of `columns`, which is empty where that is -1."""
        columns = np.asarray(columns, int)
        rows = np.flatnonzero(columns >= 0)
        data = np.broadcast_to(values, columns.shape)[rows].astype(complex)
        return sparse.csr_array((data, (rows, columns[rows])), (len(columns), self.width))

    def _on_tapped(self, first_column: int) -> sparse.csr_array:
        columns = np.full(len(self.conductors), -1)
        columns[self.tapped] = first_column + np.arange(len(self.tapped))
        return self._unit(columns)

    def _tapped_conductors(self, regulators: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        windings = zip(regulators["element"], regulators["tap_terminal"], strict=True)
        pairs = [
            (conductor, regulator)
            for regulator, winding in enumerate(windings)
            for conductor in self.terminal(*winding)
            if self.conductors["node"].iat[conductor] >= 0
        ]
        conductors, owners = np.array(pairs, int).reshape(-1, 2).T
        return conductors, owners


class Transfer:
    """What some meters read, as a linear function of z: e, j, and the currents through `pairs`.

    `pairs` are meters of the ports' voltages. With few of them the function is a dense matrix,
    which is Kron's reduction. Otherwise each use takes a solve with the factors of Y.
    """

    def __init__(
        self, network: NodalNetwork, pairs: sparse.csr_array, meters: sparse.csr_array
    ) -> None:
        count, self._solve = len(network.base_volts), network.factors.solve
        meters = sparse.csr_array(meters)
        self._from_sources = -sparse.hstack(
            [network.balance[:, count:-1], pairs[:, :count].T], format="csr"
        )
        self._on_nodes = meters[:, :count]
        no_terms = sparse.csr_array((meters.shape[0], pairs.shape[0]))
        self._direct = sparse.hstack([meters[:, count:-1], no_terms], format="csr")
        no_load = self._solve(-network.balance[:, [-1]].toarray())
        self._base = (self._on_nodes @ no_load + meters[:, [-1]].toarray()).T
        self._dense: np.ndarray | None = None
        rows, sources = self._direct.shape
        if sources <= _MOST_DENSE_SOURCES and rows * sources <= _MOST_DENSE_ENTRIES:
            self._dense = self._change(np.eye(sources, dtype=complex))

    def read(self, sources: np.ndarray) -> np.ndarray:
        """By point and meter, for z by point."""
        change = self._change(sources) if self._dense is None else sources @ self._dense
        return change + self._base

    def transposed(self, weights: np.ndarray | sparse.csr_array) -> np.ndarray:
        """The derivative by z of each row's weighted sum of the meters."""
        if self._dense is not None:
            return weights @ self._dense.T
        on_nodes = weights @ self._on_nodes
        on_nodes = on_nodes.toarray() if sparse.issparse(on_nodes) else on_nodes
        return (self._from_sources.T @ self._solve(on_nodes.T, "T")).T + weights @ self._direct

    def _change(self, sources: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(sources.T)
        voltages = self._solve(self._from_sources @ columns)
        return (self._on_nodes @ voltages + self._direct @ columns).T


def _conductors(elements: pd.DataFrame, factors: np.ndarray) -> pd.DataFrame:
    sizes = elements["nodes"].map(len).to_numpy()
    within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    columns = {
        "element": elements.index.repeat(sizes),
        "kind": elements["kind"].to_numpy().repeat(sizes),
        "terminal": within // np.repeat(sizes // elements["terminals"].to_numpy(), sizes),
        "node": np.concatenate(elements["nodes"].tolist()).astype(int),
        "amps": np.concatenate(elements["amps"].tolist()) * factors.repeat(sizes),
    }
    return pd.DataFrame(columns)


def _upgraded(name: str, admittance: np.ndarray, factor: float) -> np.ndarray:
    """A transformer grows as a whole. A line becomes like a shorter one, with less charging."""
    if factor == 1 or not name.startswith("line."):
        return admittance * factor
    half = len(admittance) // 2
    series = np.kron([[1, -1], [-1, 1]], -admittance[:half, half:])
    return series * factor + (admittance - series) / factor
