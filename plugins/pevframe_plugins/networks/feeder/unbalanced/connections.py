"""How power at a bus is shared among its phases."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from pevframe_plugins.networks.feeder.unbalanced.data import NEUTRAL, CircuitInputs

_Port = tuple[int, int, float]
"""A node, its reference, and its share of the power."""


class Connections:
    """A bus is connected like its loads, or else to all its phases. A part names its phases."""

    def __init__(self, inputs: CircuitInputs) -> None:
        self._inputs, circuit = inputs, inputs.circuit
        devices = circuit.devices.reset_index(drop=True)
        self.device_ports = circuit.ports.join(devices, on="device")
        """The circuit's ports, with their devices' columns, and their `share` of the device."""
        count = self.device_ports.groupby("device")["node"].transform("size")
        self.device_ports["share"] = 1 / count

    def ports(self, names: Iterable[str], *, like_load: bool = True) -> pd.DataFrame:
        """For buses or parts: each port's `owner` among them, `node`, `reference` and `share`."""
        own = self._of_loads if like_load else {}
        rows = [
            (owner, *port)
            for owner, name in enumerate(names)
            for port in own.get(name) or self._on_phases(name)
        ]
        ports = pd.DataFrame(rows, columns=["owner", "node", "reference", "share"])
        return ports.astype({"owner": int, "node": int, "reference": int, "share": float})

    def customers(self) -> pd.DataFrame:
        """As `Case.customers` has it. A bus whose loads are all connected alike is not split."""
        inputs, loads = self._inputs, self._inputs.load_bus >= 0
        phase = np.append(inputs.circuit.nodes["number"].to_numpy(), NEUTRAL)
        numbers: dict[int, set[int]] = {}
        for device, *ends in self.device_ports[["device", "node", "reference"]].to_numpy():
            numbers.setdefault(device, set()).update(each for each in phase[ends] if each < NEUTRAL)
        table = inputs.circuit.devices[["bus", "customers"]].assign(
            share=inputs.load_shares(inputs.device_mva.real.mean(axis=0)),
            phases=["".join(f".{n}" for n in sorted(numbers[at])) for at in range(len(loads))],
        )[loads]
        is_split = table.groupby("bus")["phases"].transform("nunique") > 1
        parts = table.groupby((table["bus"] + table["phases"].where(is_split, "")).to_numpy())
        return parts.agg({"bus": "first", "customers": "sum", "share": "sum"})

    @cached_property
    def _of_loads(self) -> dict[str, list[_Port]]:
        """Shared as the loads' nominal power is."""
        ports = self.device_ports[self.device_ports["is_load"].astype(bool)]
        size = (ports["kw"].abs() + 1e-12) * ports["share"]
        shares = size / size.groupby(ports["bus"]).transform("sum")
        by_bus: dict[str, list[_Port]] = {}
        for bus, *port in zip(ports["bus"], ports["node"], ports["reference"], shares, strict=True):
            by_bus.setdefault(bus, []).append((port[0], port[1], port[2]))
        return by_bus

    def _on_phases(self, name: str) -> list[_Port]:
        """Two phases that are named, or any without a neutral, are connected between the lines."""
        inputs, (bus, *named) = self._inputs, name.split(".")
        nodes = [inputs.node_of[bus, int(each)] for each in named or inputs.phases(bus)]
        neutral = inputs.node_of.get((bus, NEUTRAL), -1)
        is_delta = len(named) == 2 or not (neutral >= 0 or inputs.buses.at[bus, "grounded"])
        if is_delta and len(nodes) > 1:
            ends = list(zip(nodes, np.roll(nodes, -1), strict=True))[: 3 if len(nodes) == 3 else 1]
        else:
            ends = [(node, neutral) for node in nodes]
        return [(node, reference, 1 / len(ends)) for node, reference in ends]
