"""The audit's own circuit and AC power flow, from the study's tables.

The model refers every impedance to the substation's side of the taps. Here each line keeps its
direction, its ideal transformer and the per-unit base of its own `to_bus`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from pevframe_plugins.networks.feeder.data import FeederTables

_ITERATIONS = 500
_SETTLED_PU = 1e-10


@dataclass(frozen=True, eq=False)
class CircuitFlow:
    """By step, and then by bus or line. A step in which the voltage collapses is NaN."""

    voltage_pu: np.ndarray
    apparent_mva: np.ndarray
    """At the end where it is greater."""
    losses_mw: np.ndarray
    import_mw: np.ndarray


class AuditCircuit:
    """Arrays are along `buses`, of which the first is the substation, or along `lines`."""

    def __init__(self, tables: FeederTables) -> None:
        self.tables, self.options = tables, tables.options
        lines, others = tables.lines, tables.buses.index.drop(tables.substation)
        self.columns = tables.buses.loc[[tables.substation, *others]]
        self.buses = pd.Index(self.options.prefix + self.columns.index, dtype=object, name="bus")
        self.lines = pd.Index(lines["name"], dtype=object, name="line")
        self._from, self._to = (
            self.columns.index.get_indexer(lines[end]) for end in ("from_bus", "to_bus")
        )
        self._tap, size = lines["tap"].to_numpy(), len(self.buses)
        ohms = lines["r_ohm"].to_numpy() + 1j * lines["x_ohm"].to_numpy()
        self._impedance = ohms / self.columns["kv"].to_numpy()[self._to] ** 2
        # Each line's row says: V(from) / tap - V(to) = impedance x current.
        unit = sparse.eye_array(size, format="csr")
        rows = sparse.diags_array(1 / self._tap) @ unit[self._from] - unit[self._to]
        self._at_substation = rows[:, [0]].toarray()
        self._factors = splu(sparse.csc_array(rows[:, 1:], dtype=complex))
        self.no_load = np.append(1.0, self._factors.solve(-self._at_substation + 0j).real)
        """Each bus's voltage over the substation's, when no current flows."""
        self.referred = self._impedance / self.no_load[self._to] ** 2
        """Each line's impedance as the substation sees it."""
        links = sparse.csr_array((np.ones(len(lines)), (self._from, self._to)), (size, size))
        outward = breadth_first_order(links, 0, directed=False)[1][self._to] == self._from
        self.near = np.where(outward, self._from, self._to)
        """The end of each line that is nearer to the substation."""
        self.far = np.where(outward, self._to, self._from)

    def voltage_limit(self, key: str) -> np.ndarray:
        """`v_min_pu` or `v_max_pu` of each bus. The substation's voltage is given."""
        everywhere = getattr(self.options, key)
        limit = self.columns[key].to_numpy() if everywhere is None else everywhere
        return np.where(np.arange(len(self.buses)) == 0, self.options.substation_pu, limit)

    def flow(self, injection: np.ndarray, capacitor_mvar: np.ndarray) -> CircuitFlow:
        """The flow for complex injections and capacitors' MVAr at 1 p.u., by step and bus."""
        source, power = self.options.substation_pu, injection.T
        fixed = self.columns["shunt_mw"].to_numpy() + 1j * self.columns["shunt_mvar"].to_numpy()
        shunt = (fixed + 1j * capacitor_mvar).T
        voltage = np.outer(self.no_load * source, np.ones(len(injection), dtype=complex))
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                injected = (power / voltage).conj() - shunt * voltage
                current = self._factors.solve(injected[1:], "T")
                drop = self._impedance[:, None] * current - self._at_substation * source
                before, voltage[1:] = voltage[1:].copy(), self._factors.solve(drop)
                if (settled := abs(voltage[1:] - before).max(axis=0) < _SETTLED_PU).all():
                    break
        voltage[:, ~settled] = current[:, ~settled] = np.nan
        sent = voltage[self._from] / self._tap[:, None] * current.conj()
        received = voltage[self._to] * current.conj()
        losses = (sent - received).real.sum(axis=0)
        used = (shunt.real * abs(voltage) ** 2 - power.real).sum(axis=0)
        apparent = np.maximum(abs(sent), abs(received))
        return CircuitFlow(abs(voltage).T, apparent.T, losses, used + losses)
