"""The AC power flow as a function of one vector, the state, which has all that a study can vary.

mw, mvar             what other plugins' resources inject at each bus, at constant power
load_mw, load_mvar   the circuit's loads at each loaded bus, at their nominal voltage
generation           the MW of each of the circuit's generators
capacitor_steps      of the study's own banks
taps                 each regulator's steps from a ratio of 1. Its control begins there
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe_plugins.networks.feeder.unbalanced.connections import Connections
from pevframe_plugins.networks.feeder.unbalanced.data import PHASES, CircuitInputs
from pevframe_plugins.networks.feeder.unbalanced.limits import Limits
from pevframe_plugins.networks.feeder.unbalanced.load_models import CONSTANT_IMPEDANCE
from pevframe_plugins.networks.feeder.unbalanced.nodal import NodalNetwork
from pevframe_plugins.networks.feeder.unbalanced.power_flow import Mode, PowerFlow, Solved

_CELLS_AT_ONCE = 200_000
_TOTALS = ("imported", "consumed", "injected")
"""MW: from the sources, by all ports at their true voltages, and by all at their nominal ones."""

Weights: TypeAlias = sparse.csr_array
"""A row for each weighted sum, of the limits' excess and then the `_TOTALS`."""


@dataclass(frozen=True, eq=False)
class Points:
    """Solved states in one mode of the regulators, along the first axis."""

    mode: Mode
    states: np.ndarray
    steps: np.ndarray
    solved: Solved
    read: np.ndarray
    """The limits' meters."""
    import_mw: np.ndarray
    excess: np.ndarray
    """By point and limit."""


class StateFlow:
    """For resources at `buses`, which are named without the prefix."""

    def __init__(
        self,
        inputs: CircuitInputs,
        network: NodalNetwork,
        connections: Connections,
        limits: Limits,
        buses: pd.Index,
    ) -> None:
        self.inputs, self.limits, prefix = inputs, limits, inputs.options.prefix
        devices, at_buses = connections.device_ports, connections.ports(buses)
        banks = connections.ports(inputs.capacitors["bus"], like_load=False)
        volts = network.base_volts[banks["node"]] * np.where(_is_delta(banks, inputs), 3**0.5, 1)
        ports = [devices, banks.assign(volts=volts, **CONSTANT_IMPEDANCE), at_buses]
        every = pd.concat(ports, ignore_index=True)
        self.flow = PowerFlow(inputs.circuit, network, every, len(devices) + len(banks))
        self._meters = self.flow.transfer(limits.meters)

        at_bus, loaded = (pd.Index(prefix + x, object, name="bus") for x in (buses, inputs.loaded))
        self.blocks = {
            "mw": at_bus,
            "mvar": at_bus,
            "load_mw": loaded,
            "load_mvar": loaded,
            "generation": pd.Index(inputs.generators.index, object, name="generator"),
            "capacitor_steps": pd.Index(inputs.capacitors["name"], object, name="capacitor"),
            "taps": self.flow.regulators.names,
        }
        """The elements of each block of the state."""
        ends = np.cumsum([len(each) for each in self.blocks.values()])
        self.size = int(ends[-1])
        self.span = dict(zip(self.blocks, map(slice, [0, *ends[:-1]], ends), strict=True))
        self._map_to_ports(devices, banks, at_buses)

    @cached_property
    def net_mw(self) -> np.ndarray:
        """What each entry of the state adds to the sum of all net injections."""
        return self.joined({"mw": 1.0, "load_mw": -1.0, "generation": 1.0}, 1)[0]

    @property
    def own_mode(self) -> Mode:
        """How the regulators behave in a schedule."""
        is_controlled = self.inputs.options.regulators == "controlled"
        return "stepped" if is_controlled and len(self.blocks["taps"]) else "held"

    @property
    def edge_modes(self) -> tuple[Mode, ...]:
        """Those between which the regulators stay, whatever came before."""
        return ("low", "high") if self.own_mode == "stepped" else ("held",)

    @property
    def smooth_mode(self) -> Mode:
        """The `own_mode` without its steps."""
        return "centre" if self.own_mode == "stepped" else "held"

    def joined(self, blocks: Mapping[str, np.ndarray | float], points: int) -> np.ndarray:
        """States with these blocks, and zeros in the others."""
        states = np.zeros((points, self.size))
        for name, values in blocks.items():
            states[:, self.span[name]] = values
        return states

    def tap_steps(self, ratios: np.ndarray) -> np.ndarray:
        """The regulators' ratios, as steps from 1."""
        return (ratios - 1) / self.flow.regulators.step

    def solve(
        self, states: np.ndarray, steps: np.ndarray, mode: Mode, near: Points | None = None
    ) -> Points:
        """The flow at each state, in its step. `near` is one point, from which all are sought."""
        parts, start = [], None if near is None else near.solved
        for rows in self._batches(len(states)):
            own, step = states[rows], steps[rows]
            demand = self._fixed[step] + self._shares[step].real * (own @ self._active)
            demand = demand + 1j * self._shares[step].imag * (own @ self._reactive)
            taps = 1 + own[:, self.span["taps"]] * self.flow.regulators.step
            parts.append(self.flow.solve(demand, taps, self.inputs.hour[step], mode, start))
        solved = Solved(
            *(np.concatenate([getattr(x, f.name) for x in parts]) for f in fields(Solved))
        )
        read = np.concatenate([self._meters.read(each.sources) for each in parts])
        imported = self.flow.import_mw(solved)
        excess = self.limits.excess(read, imported)
        return Points(mode, states, steps, solved, read, imported, excess)

    def weights(self, count: int, limits: np.ndarray | None = None, **totals: float) -> Weights:
        """Rows that pick one of the `limits` each, and have these weights on the `_TOTALS`."""
        first = len(self.limits.table)
        on_totals = sparse.csr_array(np.tile([totals.get(x, 0.0) for x in _TOTALS], (count, 1)))
        on_limits = sparse.csr_array((count, first))
        if limits is not None:
            on_limits = sparse.eye_array(first, format="csr")[limits]
        return sparse.hstack([on_limits, on_totals], format="csr")

    def slopes(self, modes: Sequence[Points], rows: np.ndarray, weights: Weights) -> np.ndarray:
        """The derivative by the state of a weighted sum, at each of the points in `rows`.

        Each is taken in the one of the `modes` in which its limits' excess is greatest.
        """
        on_limits = weights[:, : -len(_TOTALS)].tocoo()
        cells = rows[on_limits.row], on_limits.col
        sums = [
            np.bincount(on_limits.row, on_limits.data * each.excess[cells], len(rows))
            for each in modes
        ]
        slopes, worst = np.empty((len(rows), self.size)), np.argmax(sums, axis=0)
        for number, points in enumerate(modes):
            own = np.flatnonzero(worst == number)
            for part in (own[each] for each in self._batches(len(own))):
                slopes[part] = self._slopes(points, rows[part], weights[part])
        return slopes

    def _slopes(self, points: Points, rows: np.ndarray, weights: Weights) -> np.ndarray:
        of_import, of_consumed, of_net = weights[:, -len(_TOTALS) :].toarray().T
        on_quantities = weights[:, : -len(_TOTALS)] @ self.limits.by_quantity
        of_import = of_import + on_quantities[:, [-1]].toarray()[:, 0]
        on_sizes = on_quantities[:, :-1].tocoo()
        read = points.read[rows[on_sizes.row], on_sizes.col]
        turned = on_sizes.data * np.exp(-1j * np.angle(read))  # d|y| = Re(dy conj(y) / |y|)
        by_source = self._meters.transposed(
            sparse.csr_array((turned, on_sizes.coords), on_sizes.shape)
        )
        by_power, by_tap = self.flow.derivatives(
            points.solved.take(rows), by_source, of_import, of_consumed, points.mode
        )
        shares = self._shares[points.steps[rows]]
        slopes = (by_power.real * shares.real) @ self._active.T + np.outer(of_net, self.net_mw)
        slopes += (by_power.imag * shares.imag) @ self._reactive.T
        if points.mode == "held":
            slopes[:, self.span["taps"]] = by_tap * self.flow.regulators.step
        return slopes

    def _batches(self, count: int) -> list[slice]:
        size = max(_CELLS_AT_ONCE // (self._active.shape[1] + 1), 1)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _map_to_ports(
        self, devices: pd.DataFrame, banks: pd.DataFrame, at_buses: pd.DataFrame
    ) -> None:
        """The ports draw  fixed + shares * (state @ map),  in active and in reactive power."""
        inputs, first = self.inputs, {name: span.start for name, span in self.span.items()}
        device, share = devices["device"].to_numpy(int), devices["share"].to_numpy(float)
        bus, mva = inputs.load_bus, inputs.device_mva
        is_load, total = bus >= 0, inputs.by_loaded_bus(mva)[:, bus]
        active, reactive = inputs.load_shares(mva.real), inputs.load_shares(mva.imag)
        fixed = mva - active * total.real - 1j * reactive * total.imag
        fixed = np.where(is_load, fixed, 1j * mva.imag)
        shares = np.where(is_load, active + 1j * reactive, -1.0)
        bank_mvar = inputs.capacitors["step_mvar"].to_numpy(float)[banks["owner"]] * banks["share"]
        others = np.concatenate([-1j * bank_mvar, -(1 + 1j) * at_buses["share"]])
        others = np.broadcast_to(others, (len(mva), len(others)))
        self._fixed = np.hstack([fixed[:, device] * share, 0 * others])
        self._shares = np.hstack([shares[:, device] * share, others])
        generator = first["generation"] + np.cumsum(~is_load) - 1
        self._active, self._reactive = (
            sparse.eye_array(self.size, format="csr")[np.concatenate(entries)].T.tocsr()
            for entries in (
                [
                    np.where(is_load, first[f"load_{unit}"] + bus, generator)[device],
                    first["capacitor_steps"] + banks["owner"],
                    first[unit] + at_buses["owner"],
                ]
                for unit in ("mw", "mvar")
            )
        )


def _is_delta(ports: pd.DataFrame, inputs: CircuitInputs) -> np.ndarray:
    numbers = np.append(inputs.circuit.nodes["number"].to_numpy(), 0)
    return np.isin(numbers[ports["reference"]], PHASES)
