"""The audit's power flow: the OpenDSS engine, on the circuit that the user gave.

The engine gets the commands that the format wrote, and never the script. Power at a bus is drawn by
loads of constant power that are added for the purpose.
"""

import math
import weakref
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pevframe_plugins.networks.feeder.unbalanced.data import NEUTRAL, PHASES, CircuitInputs

_BAND_MARGIN = 1.01
"""Keeps a regulator whose relay is at the very edge of its band from moving on a rounding error."""

_Ends = tuple[int, int]
"""The numbers of two nodes of a bus, of which the second may be 0 for the ground."""


@dataclass(frozen=True, eq=False)
class Setting:
    """One operating point. Names have no prefix, and power is the MW + j MVAr that is drawn."""

    hour: float
    devices: np.ndarray
    at_buses: Mapping[str, complex]
    capacitor_mvar: Mapping[str, float]
    """By bus, what the study's own banks supply at 1 p.u."""
    taps: np.ndarray
    """Each regulator's ratio."""
    steps: np.ndarray
    """Of each bank that has a control."""


@dataclass(frozen=True, eq=False)
class EngineFlow:
    """All NaN if the engine finds no solution."""

    voltage: np.ndarray
    """In p.u., along `Engine.nodes`."""
    loading: np.ndarray
    """Along `Engine.conductors`."""
    import_mw: float
    losses_mw: float
    controls_moved: bool


class Engine:
    """One circuit, which is solved at one setting after another."""

    def __init__(self, inputs: CircuitInputs) -> None:
        from opendssdirect import dss  # slow to import

        self._inputs, self._dss, circuit = inputs, dss.NewContext(), inputs.circuit
        weakref.finalize(self, self._dss.Basic.ClearAll)
        for command in circuit.commands:
            self._dss.Text.Command(command)
        self._apply_options()
        self._added: dict[tuple[str, _Ends, int], str] = {}
        self._drawn: dict[str, complex] = {}
        self._connections: dict[str, dict[_Ends, float]] = {}
        self._number = np.append(circuit.nodes["number"].to_numpy(), 0)
        self._ends: dict[int, list[_Ends]] = {}
        for device, *ends in circuit.ports[["device", "node", "reference"]].to_numpy():
            self._ends.setdefault(device, []).append(tuple(self._number[ends]))
        self._find_readings()

    def flow(self, setting: Setting, *, controls_act: bool) -> EngineFlow:
        """If the `controls_act`, they begin at the setting's positions."""
        from opendssdirect import DSSException

        dss = self._dss
        self._draw(setting)
        self._position(setting)
        before = self._positions()
        dss.Text.Command(f"set controlmode={'static' if controls_act else 'off'}")
        dss.Solution.DblHour(setting.hour)
        with suppress(DSSException):  # controls that hunt leave a solution too
            dss.Solution.SolveSnap()
        scale = 1.0 if dss.Solution.Converged() else math.nan
        volts = np.append(np.asarray(dss.Circuit.AllBusVolts(), float).view(complex), 0)
        amps = abs(np.asarray(dss.PDElements.AllCurrents(), float).view(complex))
        flow = EngineFlow(
            voltage=scale * abs(volts[self._phase] - volts[self._neutral]) / self._base_volts,
            loading=scale * amps[self._rated] / self._amps,
            import_mw=scale * -dss.Circuit.TotalPower()[0] / 1000,
            losses_mw=scale * np.sum(dss.PDElements.AllPowers()[::2]) / 1000,
            controls_moved=self._positions() != before,
        )
        if not dss.Solution.Converged():
            dss.Text.Command("init")  # or the next solve would begin at this one's voltages
        return flow

    def _apply_options(self) -> None:
        inputs, dss, circuit = self._inputs, self._dss, self._inputs.circuit
        dss.Text.Command("set loadmult=1 tolerance=1e-8 maxiterations=300 maxcontroliter=200")
        for name in dss.Vsources.AllNames():
            dss.Vsources.Name(name)
            dss.Text.Command(f'edit "vsource.{name}" pu={dss.Vsources.PU() * inputs.source_scale}')
        for name, band in circuit.regulators["band_volts"].items():
            acts = "yes" if inputs.options.regulators == "controlled" else "no"
            name = str(name).removeprefix("regcontrol.")
            dss.Text.Command(f'edit "regcontrol.{name}" band={band * _BAND_MARGIN} enabled={acts}')
        for element, factor in inputs.options.upgraded.items():
            dss.Text.Command(f'edit "{element}" {self._upgrade(element, factor)}')

    def _upgrade(self, element: str, factor: float) -> str:
        kind, _, name = element.partition(".")
        if kind == "line":
            self._dss.Lines.Name(name)
            return f"length={self._dss.Lines.Length() / factor}"
        unit, sizes = self._dss.Transformers, []
        unit.Name(name)
        for winding in range(1, unit.NumWindings() + 1):
            unit.Wdg(winding)
            sizes.append(str(unit.kVA() * factor))
        return f"kvas=[{' '.join(sizes)}]"

    def _find_readings(self) -> None:
        """Where each phase and each rated conductor is in the engine's arrays."""
        inputs, dss, nodes = self._inputs, self._dss, self._inputs.circuit.nodes
        dss.Solution.BuildYMatrix(2, True)
        known, label = pd.Index(dss.Circuit.AllNodeNames()), nodes["bus"] + "."
        is_phase = nodes["number"].isin(PHASES)
        self.nodes = nodes.assign(name=label + nodes["number"].astype(str))
        names, self.nodes = self.nodes["name"].to_numpy(), self.nodes[is_phase]
        self._phase = known.get_indexer(self.nodes["name"])
        self._neutral = known.get_indexer(label[is_phase] + str(NEUTRAL))
        self._base_volts = inputs.buses["kv"][self.nodes["bus"]].to_numpy() * 1000 / math.sqrt(3)
        every = dss.PDElements
        sizes = np.multiply(every.AllNumConductors(), every.AllNumTerminals())
        first = dict(zip(map(str.lower, every.AllNames()), np.cumsum(sizes) - sizes, strict=True))
        rows = [
            (each.Index, names[node], first[each.Index] + at, amps)
            for each in inputs.circuit.elements.itertuples()
            for at, (node, amps) in enumerate(zip(each.nodes, each.amps, strict=True))
            if node >= 0 and math.isfinite(amps)
        ]
        self.conductors = pd.DataFrame(rows, columns=["line", "node", "at", "amps"])
        factor = self.conductors["line"].map(inputs.options.upgraded).fillna(1.0)
        self._amps = (self.conductors["amps"] * factor).to_numpy(
            float
        ) * inputs.options.rating_scale
        self._rated = self.conductors["at"].to_numpy(int)

    def _draw(self, setting: Setting) -> None:
        devices, drawn = self._inputs.circuit.devices, dict.fromkeys(self._drawn, 0j)

        def add(bus: str, shares: Mapping[_Ends, float], mva: complex, model: int = 1) -> None:
            for ends, share in shares.items():
                name = self._load_between(bus, ends, model)
                drawn[name] = drawn.get(name, 0j) + mva * share

        columns = devices.index, devices["bus"], devices["is_load"], setting.devices
        for device, (name, bus, is_load, mva) in enumerate(zip(*columns, strict=True)):
            if is_load:
                drawn[name.removeprefix("load.")] = mva
            else:
                add(bus, _equal(self._ends[device]), mva)
        for name, mva in setting.at_buses.items():
            if name not in self._connections:
                self._connections[name] = self._like_load(name) or self._on_phases(name)
            add(name.partition(".")[0], self._connections[name], mva)
        for bus, mvar in setting.capacitor_mvar.items():
            add(bus, self._on_phases(bus), -1j * mvar, model=2)
        loads = self._dss.Loads
        for name, mva in drawn.items():
            if self._drawn.get(name) != mva:
                loads.Name(name)
                loads.kW(mva.real * 1000)
                loads.kvar(mva.imag * 1000)
        self._drawn = drawn

    def _like_load(self, bus: str) -> dict[_Ends, float]:
        devices = self._inputs.circuit.devices
        here = np.flatnonzero((devices["bus"] == bus) & devices["is_load"]).tolist()
        sizes = abs(devices["kw"].to_numpy()[here]) + 1e-12
        shares: dict[_Ends, float] = {}
        for device, size in zip(here, sizes / sizes.sum(), strict=True):
            for ends, share in _equal(self._ends[device]).items():
                shares[ends] = shares.get(ends, 0.0) + size * share
        return shares

    def _on_phases(self, name: str) -> dict[_Ends, float]:
        bus, *named = name.split(".")
        phases = [int(each) for each in named] or self._inputs.phases(bus)
        if len(named) != 2 and (bus, NEUTRAL) in self._inputs.node_of:
            return _equal([(phase, NEUTRAL) for phase in phases])
        if len(phases) == 1 or (len(named) != 2 and self._inputs.buses.at[bus, "grounded"]):
            return _equal([(phase, 0) for phase in phases])
        return _equal(list(combinations(phases, 2)))

    def _load_between(self, bus: str, ends: _Ends, model: int) -> str:
        if (key := (bus, ends, model)) not in self._added:
            self._added[key] = name = f"pevframe_added_{len(self._added)}"
            kv = self._inputs.buses.at[bus, "kv"] / (1 if ends[1] in PHASES else math.sqrt(3))
            self._dss.Text.Command(
                f'new load.{name} phases=1 bus1="{bus}.{ends[0]}.{ends[1]}" kv={kv} model={model} '
                "kw=0 kvar=0 vlowpu=0 vminpu=0.001 vmaxpu=1000"
            )
        return self._added[key]

    def _position(self, setting: Setting) -> None:
        dss, circuit = self._dss, self._inputs.circuit
        for each, ratio in zip(circuit.regulators.itertuples(), setting.taps, strict=True):
            if abs(self._select_winding(each.element, each.tap_terminal).Tap() - ratio) > 1e-9:
                dss.Transformers.Tap(ratio)
        banks = zip(circuit.capacitor_controls["steps"].items(), setting.steps, strict=True)
        for (name, steps), on in banks:
            if self._steps_on(name) != on:
                states = " ".join("1" if step < on else "0" for step in range(int(steps)))
                dss.Text.Command(f'edit "{name}" states=[{states}]')
                dss.Text.Command(f'{"close" if on else "open"} "{name}" 1')

    def _positions(self) -> list[float]:
        circuit = self._inputs.circuit
        windings = circuit.regulators[["element", "tap_terminal"]].to_numpy()
        taps = [round(self._select_winding(*each).Tap(), 8) for each in windings]
        return [*taps, *map(self._steps_on, circuit.capacitor_controls.index)]

    def _select_winding(self, element: str, terminal: int) -> Any:
        self._dss.Transformers.Name(element.removeprefix("transformer."))
        self._dss.Transformers.Wdg(int(terminal) + 1)
        return self._dss.Transformers

    def _steps_on(self, name: str) -> int:
        self._dss.Capacitors.Name(name.removeprefix("capacitor."))
        return 0 if self._dss.CktElement.IsOpen(1, 0) else int(sum(self._dss.Capacitors.States()))


def _equal(ports: list[_Ends]) -> dict[_Ends, float]:
    return dict.fromkeys(ports, 1 / len(ports))
