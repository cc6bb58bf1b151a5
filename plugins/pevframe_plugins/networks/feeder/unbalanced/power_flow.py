"""The three-phase AC power flow, and its derivatives, for many operating points at once.

Each source z of `nodal` follows from one meter y: a port's current from its voltage, and a tap's
two sources from its conductor's voltage and current. The flow is the fixed point of

    y = y0 + H z        z = F(y)

which is the Z-bus method. The derivatives come from the adjoint of the same iteration.
"""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from pevframe_plugins.networks.feeder.circuit import Circuit
from pevframe_plugins.networks.feeder.unbalanced.controls import (
    CapacitorControls,
    Regulators,
    capacitor_ports,
)
from pevframe_plugins.networks.feeder.unbalanced.load_models import CONSTANT_IMPEDANCE, LoadModels
from pevframe_plugins.networks.feeder.unbalanced.nodal import NodalNetwork, Transfer

Mode = Literal["held", "stepped", "low", "centre", "high"]
"""Regulators are `held` at given ratios, are `stepped` by their controls, or keep their relays
at the `low` edge, the `centre` or the `high` edge of the band without steps. Capacitors always
follow their controls."""

_EDGES = {"low": -1.0, "centre": 0.0, "high": 1.0}
_ITERATIONS = 150
_WITHOUT_JUMPS = 5
"""The first iterations. See `LoadModels.factors`."""
_SETTLED_PU, _SETTLED_NEAR_PU = 1e-6, 1e-5
"""The second is for points near a solved one, of which there are many and only limits matter."""
_CONTROL_ROUNDS = 60
_NUDGE = 1e-5
_STEEPEST = 10.0


@dataclass(frozen=True, eq=False)
class Solved:
    """Operating points, along the first axis. One at which the voltage collapses has NaN."""

    demand: np.ndarray
    """The MW + j MVAr that each port draws at its nominal voltage."""
    taps: np.ndarray
    capacitor_steps: np.ndarray
    sources: np.ndarray
    read: np.ndarray
    """The meters of `PowerFlow.inner`."""
    is_settled: np.ndarray
    """False where the controls go on switching."""

    def take(self, points: np.ndarray) -> "Solved":
        """A copy with these points."""
        return Solved(*(getattr(self, each.name)[points] for each in fields(self)))

    @property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the regulators, and of the capacitors."""
        return self.taps, self.capacitor_steps

    @property
    def has_collapsed(self) -> np.ndarray:
        """By point."""
        return np.isnan(self.read[:, -1])


class PowerFlow:
    """For `ports` from a `node` to a `reference`, of which the first `modelled` are loads.

    Those have a nominal voltage in `volts`, and the columns that `LoadModels` reads. The others
    draw constant power.
    """

    def __init__(
        self, circuit: Circuit, network: NodalNetwork, ports: pd.DataFrame, modelled: int
    ) -> None:
        self.network, self._ports = network, len(ports)
        self.regulators = Regulators(circuit.regulators, network)
        self.capacitors = CapacitorControls(circuit.capacitor_controls, network)
        # Y has every bank switched in. Ports of negative power take out the steps that are off.
        banks = capacitor_ports(circuit.elements, self.capacitors.names, network.base_volts)
        self._bank, self._bank_mva = banks["bank"].to_numpy(), banks["mva"].to_numpy()
        banks = banks.assign(volts=network.base_volts[banks["node"]], **CONSTANT_IMPEDANCE)
        every = pd.concat([banks, ports], ignore_index=True)
        loads = every.iloc[: len(banks) + modelled]
        self._models, self._loads = LoadModels(loads), slice(len(loads))
        self._per_nominal = network.base_volts[loads["node"]] / loads["volts"].to_numpy(float)
        ends, self._pair = np.unique(
            every[["node", "reference"]].to_numpy(int), axis=0, return_inverse=True
        )
        self._by_pair = sparse.eye_array(len(ends), format="csr")[self._pair]
        self._pairs = network.across(*ends.T)

        feeds = np.flatnonzero(network.conductors["kind"] == "source")
        meters = [
            sparse.vstack([network.behind_taps[network.tapped], network.currents[network.tapped]]),
            self._pairs,
            self.regulators.meters,
            self.capacitors.meters,
            sparse.vstack([network.behind_taps[feeds], network.currents[feeds]]),
        ]
        edges = np.cumsum([0, *(each.shape[0] for each in meters)])
        self._taps, self._voltages, self._relays, self._watched, self._feeds = map(
            slice, edges[:-1], edges[1:]
        )
        self._tapped_by = np.tile(network.tapped_by, 2)
        self.inner = self.transfer(sparse.vstack(meters, format="csr"))
        self._tap_effect = self._no_load_tap_effect()

    def transfer(self, meters: sparse.csr_array) -> Transfer:
        """Reads these meters from the `sources` of solved points."""
        return Transfer(self.network, self._pairs, meters)

    def solve(
        self,
        demand: np.ndarray,
        taps: np.ndarray,
        hour: np.ndarray,
        mode: Mode,
        near: Solved | None = None,
    ) -> Solved:
        """The controls begin at `taps` and the circuit's states, or else go on from `near`.

        That is one solved point, at which the iteration begins too.
        """
        count = len(demand)
        read = self.inner.read(np.zeros((1, self._voltages.stop))) if near is None else near.read
        taps, steps = (taps, self.capacitors.start) if near is None else near.positions
        solved = Solved(
            demand,
            np.array(np.broadcast_to(taps, (count, len(self.regulators.names)))),
            np.tile(steps, (count, 1)),
            np.empty((count, self._voltages.stop), complex),
            np.array(np.broadcast_to(read, (count, read.shape[1]))),
            np.ones(count, bool),
        )
        moving = np.arange(count)
        earlier: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            while len(moving):
                self._iterate(solved, moving, mode, _SETTLED_NEAR_PU if near else _SETTLED_PU)
                # Controls that are back at a position which they have left will go round for ever.
                now = np.hstack([solved.taps * (mode == "stepped"), solved.capacitor_steps])
                hunts = np.full(len(moving), len(earlier) >= _CONTROL_ROUNDS)
                for each in earlier:
                    hunts |= np.isclose(each[moving], now[moving]).all(axis=1)
                solved.is_settled[moving[hunts]] = False
                earlier.append(now)
                moving = self._switch(solved, moving[~hunts], hour, mode)
        return solved

    def import_mw(self, solved: Solved) -> np.ndarray:
        """What the sources give, by point."""
        voltage, current = np.hsplit(solved.read[:, self._feeds], 2)
        return -(voltage * current.conj()).real.sum(axis=1)

    def consumed_mw(self, solved: Solved) -> np.ndarray:
        """What all ports draw at their true voltages, by point."""
        return self._power(self._nominal(solved), self._port_voltages(solved)).real.sum(axis=1)

    def derivatives(
        self,
        solved: Solved,
        by_source: np.ndarray,
        of_import: np.ndarray,
        of_consumed: np.ndarray,
        mode: Mode,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of one real function for each point: by the ports' MW + j MVAr, and by the taps.

        It changes by Re(`by_source` dz), plus the weights `of_import` and `of_consumed` times the
        changes of those. Unless the taps are held, they follow so as to keep their relays steady.
        """
        weights = np.zeros(solved.read.shape, complex)
        voltage, current = np.hsplit(solved.read[:, self._feeds], 2)
        weights[:, self._feeds] = -np.hstack([current, voltage]).conj() * of_import[:, None]
        by_power, by_tap = self._adjoint(solved, by_source, weights, of_consumed)
        if mode == "held" or not len(self.regulators.names):
            return by_power, by_tap
        # Many rows share a point, and so the relays' derivatives.
        _, first, point = np.unique(solved.read[:, self._relays], True, True, axis=0)
        for number, row in enumerate(first):
            if len(free := np.flatnonzero(self.regulators.can_follow(solved.taps[row]))):
                relay_by_power, relay_by_tap = self._relay_derivatives(solved, row, free)
                rows = point.ravel() == number
                shares = np.linalg.lstsq(relay_by_tap[:, free].T, by_tap[rows][:, free].T)[0].T
                by_power[rows] -= shares @ relay_by_power
        return by_power, by_tap

    def _iterate(self, solved: Solved, points: np.ndarray, mode: Mode, settled_pu: float) -> None:
        """Find the fixed point, in place."""
        regulators, nominal = self.regulators, self._nominal(solved, points)
        read, taps = solved.read[points], solved.taps[points]
        opening = _WITHOUT_JUMPS * self._models.has_jumps
        for iteration in range(_ITERATIONS):
            before = taps
            if mode in _EDGES and iteration:
                target = regulators.set_volts + _EDGES[mode] * regulators.half_band
                relay = abs(read[:, self._relays])
                taps = regulators.towards(target, relay, taps, self._tap_effect)
            voltages = read[:, self._voltages]
            at_ports = self._power(nominal, voltages[:, self._pair], iteration < opening)
            at_ports = at_ports @ self._by_pair
            at_taps = (1 - taps / regulators.start)[:, self._tapped_by] * read[:, self._taps]
            sources = np.hstack([at_taps, (at_ports / voltages).conj()])
            read = self.inner.read(sources)
            change = np.hstack([abs(read[:, self._voltages] - voltages), abs(taps - before)])
            done = ~(change.max(axis=1) >= settled_pu) & (iteration > opening)
            if done.any():
                ended = points[done]
                solved.read[ended], solved.sources[ended] = read[done], sources[done]
                solved.taps[ended] = taps[done]
                points, nominal, read, taps = (x[~done] for x in (points, nominal, read, taps))
            if not len(points):
                return
        solved.read[points] = solved.sources[points] = np.nan

    def _switch(
        self, solved: Solved, points: np.ndarray, hour: np.ndarray, mode: Mode
    ) -> np.ndarray:
        """Let the controls with the shortest delay act. Returns the points at which any did."""
        points = points[~solved.has_collapsed[points]]
        read, steps = solved.read[points], solved.capacitor_steps[points]
        taps = self.regulators.moves(abs(read[:, self._relays]), solved.taps[points])
        banks, bank_delay = self.capacitors.moves(read[:, self._watched], steps, hour[points])
        moves = np.hstack([taps * (mode == "stepped"), banks])
        delay = np.hstack([np.broadcast_to(self.regulators.delay_s, taps.shape), bank_delay])
        delay = np.where(moves != 0, delay, np.inf)
        moves = moves * (delay == delay.min(axis=1, keepdims=True, initial=np.inf))
        solved.taps[points] += moves[:, : taps.shape[1]]
        solved.capacitor_steps[points] += moves[:, taps.shape[1] :]
        return points[moves.any(axis=1)]

    def _nominal(self, solved: Solved, points: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The demand, after that of the banks' ports."""
        off = solved.capacitor_steps[points] / self.capacitors.steps - 1
        return np.hstack([off[:, self._bank] * self._bank_mva, solved.demand[points]])

    def _port_voltages(self, solved: Solved) -> np.ndarray:
        return solved.read[:, self._voltages][:, self._pair]

    def _power(
        self, nominal: np.ndarray, voltages: np.ndarray, without_jumps: bool = False
    ) -> np.ndarray:
        power, sizes = nominal.copy(), abs(voltages[:, self._loads]) * self._per_nominal
        active, reactive = self._models.factors(sizes, without_jumps=without_jumps)
        power.real[:, self._loads] *= active
        power.imag[:, self._loads] *= reactive
        return power

    def _adjoint(
        self, solved: Solved, by_source: np.ndarray, weights: np.ndarray, of_consumed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With dz = a dy + b conj(dy) + dF, solve  m = w + H' (a m + conj(b m)).

        The function then changes by Re(m dF), where dF is F's change at fixed y.
        """
        nominal, at_ports = self._nominal(solved), self._port_voltages(solved)
        y, power = solved.read[:, self._voltages], self._power(nominal, at_ports)
        by_size = (self._power(nominal, at_ports * (1 + _NUDGE)) - power) / _NUDGE
        by_size[abs(by_size) > _STEEPEST * abs(nominal)] = 0.0  # some load models have a jump
        power, by_size = power @ self._by_pair, by_size @ self._by_pair
        ratio = (1 - solved.taps / self.regulators.start)[:, self._tapped_by]
        a = np.hstack([ratio, by_size.conj() / (2 * abs(y) ** 2)])
        b = np.hstack([0 * ratio, ((by_size / 2 - power) / y**2).conj()])
        weights[:, self._voltages] += of_consumed[:, None] * by_size.real / y
        direct, own = weights.copy(), slice(self._voltages.stop)
        adjoint = by_source + self.inner.transposed(direct)
        for _ in range(_ITERATIONS):
            weights[:, own] = direct[:, own] + a * adjoint + (b * adjoint).conj()
            before, adjoint = adjoint, by_source + self.inner.transposed(weights)
            if (abs(adjoint - before).max(axis=1) <= 1e-4 * abs(adjoint).max(axis=1)).all():
                break
        by_power = (adjoint[:, self._voltages] / y.conj())[:, self._pair] + of_consumed[:, None]
        by_power = self._power(by_power, at_ports)[:, len(self._bank) :]
        by_ratio = -(adjoint[:, self._taps] * solved.read[:, self._taps]).real
        owners = np.eye(len(self.regulators.names))[self._tapped_by]
        return by_power, by_ratio @ owners / self.regulators.start

    def _relay_derivatives(
        self, solved: Solved, point: int, regulators: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        copies = solved.take(np.full(len(regulators), point))
        weights, cells = np.zeros(copies.read.shape, complex), np.arange(len(regulators))
        relay = copies.read[cells, self._relays.start + regulators]
        weights[cells, self._relays.start + regulators] = relay.conj() / abs(relay)
        return self._adjoint(copies, 0 * copies.sources, weights, np.zeros(len(regulators)))

    def _no_load_tap_effect(self) -> np.ndarray:
        """The change of each relay's volts with each tap's ratio, as (tap, relay)."""
        count = len(self.regulators.names)
        taps = self.regulators.start + self.regulators.step * np.eye(count + 1, count, -1)
        demand = np.zeros((count + 1, self._ports), complex)
        empty = self.solve(demand, taps, np.zeros(count + 1), "held")
        relay = abs(empty.read[:, self._relays])
        return (relay[1:] - relay[0]) / self.regulators.step[:, None]
