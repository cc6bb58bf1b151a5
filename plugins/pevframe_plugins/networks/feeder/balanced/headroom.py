"""A solved step's limits under AC power flow, if more power were drawn. See `Headroom`."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Results
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData
from pevframe_plugins.networks.feeder.flow import TOLERANCE, AcFlow, neighbour_groups

_SWEEPS = 200
_SETTLED = 1e-9


class BalancedHeadroom:
    """The `Headroom` of a balanced feeder."""

    def __init__(self, data: FeederData, results: Results, step: int) -> None:
        self._network = data.network
        self._limits = {k: x for k, x in data.limits.items() if np.isfinite(x.bound).any()}
        mw, mvar = (
            results[f"feeder.{name}"].isel(time=step).sel(bus=data.network.bus_index).values
            for name in ("injection", "reactive_injection")
        )
        self._scheduled = mw + 1j * mvar
        banks = results.tables.get("feeder.capacitor_steps")
        self._capacitor_steps = 0.0 if banks is None else banks.isel(time=step, drop=True)
        rows = [(kind, name) for kind, each in self._limits.items() for name in each.elements]
        self.limits = pd.DataFrame(rows, columns=["kind", "element"])
        self.limits["group"] = neighbour_groups(self.limits["kind"])
        self._places = self.limits.groupby("kind").cumcount().to_numpy()

    def excess(self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray) -> np.ndarray:
        ac = self._flow(self._injection(buses, mw + 1j * mvar))
        parts = []
        for kind, limit in self._limits.items():
            value, bound = limit.under_ac(ac).transpose("point", ...).values, limit.bound.values
            if kind.endswith("voltage"):  # the model's limit is on its square
                parts.append(limit.sign * (np.sqrt(value) - np.sqrt(bound)) / TOLERANCE)
            else:
                parts.append(limit.sign * (value - bound) / limit.tolerance)
        return np.hstack(parts)

    def slopes(
        self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By the adjoint of the sweep, so the work does not grow with the number of `buses`.

        A bus draws the current I = conj(S / V) + Y V, and V = V(substation) - Z I, where Z is
        symmetric. A limit's change is Re(g dI), with g its direct weights on the buses' currents
        plus what comes back through the voltages.
        """
        network, tree = self._network, self._network.tree
        injection = self._injection(buses, (mw + 1j * mvar)[None])
        impedance = network.lines.r.values + 1j * network.lines.x.values
        voltage, current = self._phasors(self._flow(injection), impedance)
        on_voltage, on_current, on_root = self._weights(limits, voltage, current)
        columns, banks = network.buses, network.capacitor_mvar(self._capacitor_steps).values
        shunt = columns.shunt_mw.values + 1j * (columns.shunt_mvar.values + banks)
        admittance, voltage = (shunt * columns.ratio.values**2)[1:], voltage[1:]
        weights = np.zeros_like(on_current)
        for _ in range(_SWEEPS):
            fed_back = weights.conj() * injection[0, 1:] / voltage**2 + weights * admittance
            drops = impedance * tree.downstream(on_voltage[:, 1:] + fed_back)
            before, weights = weights, tree.upstream(on_current - drops)
            if (abs(weights - before).max(axis=1) <= _SETTLED * abs(weights).max(axis=1)).all():
                break
        by_power = np.column_stack([on_root, weights / voltage.conj()])[:, buses]
        return by_power.real, by_power.imag

    def _injection(self, buses: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """The net MW + j MVAr, by point and bus of the feeder."""
        net = np.tile(self._scheduled, (len(drawn), 1))
        np.subtract.at(net, (np.arange(len(drawn))[:, None], buses), drawn)
        return net

    def _flow(self, injection: np.ndarray) -> AcFlow:
        axes = [pd.RangeIndex(len(injection), name="point"), self._network.bus_index]
        mw, mvar = (xr.DataArray(part, axes) for part in (injection.real, injection.imag))
        return ac_flow(self._network, mw, mvar, self._capacitor_steps)

    def _phasors(self, ac: AcFlow, impedance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One point's voltages by bus and currents by line, referred to the substation's side."""
        tree, size = self._network.tree, ac.voltage_pu.values[0] / self._network.buses.ratio.values
        sent = ac.flow_mw.values[0] + 1j * ac.flow_mvar.values[0]
        angle = tree.upstream(np.angle(size[tree.parent] ** 2 - impedance * sent.conj()))
        voltage = size * np.exp(1j * np.append(0.0, angle))
        return voltage, (sent / voltage[tree.parent]).conj()

    def _weights(
        self, limits: np.ndarray, voltage: np.ndarray, current: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each limit's a, b and c in Re(a dV + b d(line current)) + c d(substation's MW)."""
        network, parent = self._network, self._network.tree.parent
        on_voltage = np.zeros((len(limits), len(voltage)), complex)
        on_current, on_root = np.zeros_like(on_voltage[:, 1:]), np.zeros(len(limits))
        kinds, places = (each[limits] for each in (self.limits["kind"].to_numpy(), self._places))
        for row, (kind, place) in enumerate(zip(kinds, places, strict=True)):
            scale = self._limits[kind].sign / self._limits[kind].tolerance[place]
            if kind == "rating":  # |V| |I| at the end with the higher voltage
                line = network.rated[place]
                end = max(parent[line], line + 1, key=lambda bus: abs(voltage[bus]))
                both = voltage[end], current[line]
                on_voltage[row, end] = scale * abs(both[1]) * np.exp(-1j * np.angle(both[0]))
                on_current[row, line] = scale * abs(both[0]) * np.exp(-1j * np.angle(both[1]))
            elif kind.endswith("voltage"):
                scale = np.sign(scale) * network.buses.ratio.values[place + 1] / TOLERANCE
                on_voltage[row, place + 1] = scale * np.exp(-1j * np.angle(voltage[place + 1]))
            else:
                on_current[row, parent == 0], on_root[row] = scale * voltage[0].real, scale
        return on_voltage, on_current, on_root
