"""Regulator and capacitor controls: their rows, and the commands that give the audit the same."""

import math
from typing import Any

import numpy as np

from pevframe import InputError
from pevframe_plugins.formats.opendss.engine import (
    complex_array,
    each_enabled,
    number,
    numbers,
    word,
)
from pevframe_plugins.formats.opendss.reader import Reader
from pevframe_plugins.formats.opendss.remarks import Omissions
from pevframe_plugins.formats.opendss.topology import Topology

_REGULATOR_SETTINGS = {
    "set_volts": "vreg",
    "band_volts": "band",
    "pt_ratio": "ptratio",
    "ct_amps": "ctprim",
    "r_volts": "r",
    "x_volts": "x",
    "delay_s": "delay",
}
_CAPACITOR_SETTINGS = {
    "on": "onsetting",
    "off": "offsetting",
    "pt_ratio": "ptratio",
    "ct_ratio": "ctratio",
    "on_delay_s": "delay",
    "off_delay_s": "delayoff",
}
_REGULATOR_FEATURES = ("reversible", "cogen", "bus", "vlimit", "ldc_z", "inversetime")
_MODES = ("current", "voltage", "kvar", "time")


class Controls:
    """The controls that act. Each gets a command of its own, with only the settings in its row."""

    def __init__(self, reader: Reader, omissions: Omissions) -> None:
        self._reader, self._engine, self._omissions = reader, reader.engine, omissions
        self.regulators: list[dict[str, Any]] = []
        self.capacitors: list[dict[str, Any]] = []
        self.commands: list[str] = []
        """What adds the controls to a circuit, and puts their capacitors in their first state."""
        self._switched: dict[str, tuple[str, int, int]] = {}

    def switch_capacitors_on(self) -> None:
        """Remember each controlled capacitor's state, and turn all of its steps on."""
        engine = self._engine
        for name in each_enabled(engine, "capcontrol") if self._act else ():
            capacitor = f"capacitor.{word(engine, 'capacitor')}"
            if capacitor in self._switched:
                self._omissions.add("a capacitor's second control is left out", name)
            elif word(engine, "type") not in _MODES or self._has(name, "usermodel"):
                mode = "user" if self._has(name, "usermodel") else word(engine, "type")
                self._omissions.add(f"a control of the type '{mode}' is left out", name)
            else:
                self._switch_on(capacitor, name)

    def _switch_on(self, capacitor: str, control: str) -> None:
        engine = self._engine
        engine.Circuit.SetActiveElement(capacitor)
        states, kvar = numbers(engine, "states"), numbers(engine, "kvar")
        start = 0 if engine.CktElement.IsOpen(1, 0) else sum(map(bool, states))
        engine.CktElement.Close(1, 0)
        if len(states) > 1 and word(engine, "conn") == "delta":
            # The engine counts a delta's first step once more for each further step that is on.
            self._omissions.add("the steps of a capacitor in delta switch as one", capacitor)
            states, start = [1], min(start, 1)
            self._reader.amend(f'edit "{capacitor}" numsteps=1 kvar=[{sum(kvar)!r}]')
        elif max(kvar) > min(kvar):
            self._omissions.add("a capacitor's unequal steps are made equal", capacitor)
            self._reader.amend(f'edit "{capacitor}" kvar={[sum(kvar) / len(kvar)] * len(kvar)}')
        self._switched[capacitor] = control, len(states), start
        self._reader.amend(f'edit "{capacitor}" states={[1] * len(states)}')

    def read(self, topology: Topology) -> None:
        """Take in the controls of live elements, and give the audit the taps that they set."""
        engine = self._engine
        for name in each_enabled(engine, "regcontrol"):
            self._add_regulator(name, topology)
        for capacitor, (name, steps, start) in self._switched.items():
            if capacitor in topology.elements:
                self._add_capacitor(name, capacitor, steps, start, topology)

    def find_references(self, idle: Any) -> None:
        """Find where each measured winding ends. For a delta, the other windings decide that."""
        for row in self.regulators:
            idle.Transformers.Name(row["element"].partition(".")[2])
            idle.Transformers.Wdg(row["terminal"] + 1)
            size, phase = idle.CktElement.NumConductors(), row["phase"]
            across = complex_array(idle.Transformers.WdgVoltages())[phase]
            volts = complex_array(idle.CktElement.Voltages())[row["terminal"] * size :][:size]
            is_wye = size == 2 or not idle.Transformers.IsDelta()
            nearest = int(np.argmin(abs(volts[phase] - volts - across)))
            row["reference"] = size - 1 if is_wye else nearest

    @property
    def _act(self) -> bool:
        return self._reader.definitions.controls_act

    def _has(self, control: str, key: str) -> bool:
        """Whether the script turns on a feature that was withheld from the engine."""
        value = self._reader.definitions.withheld[control].get(key, "")
        is_name = key in ("bus", "vbus", "usermodel")
        return bool(value if is_name else value.strip("0.") and value[0] not in "nf")

    def _add_regulator(self, name: str, topology: Topology) -> None:
        engine, unit = self._engine, self._engine.Transformers
        short = word(engine, "transformer")
        element = topology.elements.get(f"transformer.{short}")
        if element is None:
            if f"autotrans.{short}" in topology.elements and self._act:
                self._omissions.add("the control of an autotransformer is left out", name)
            return
        terminal, tapped = (int(number(engine, key)) for key in ("winding", "tapwinding"))
        most = int(number(engine, "maxtapchange"))
        settings = {column: number(engine, key) for column, key in _REGULATOR_SETTINGS.items()}
        if not (0 < min(terminal, tapped) <= max(terminal, tapped) <= len(element.windings)):
            raise InputError(f"{self._reader.path}: {name} names a winding that {short} lacks.")
        phase = self._phase(name, "ptphase", element.phases)
        unit.Name(short)
        unit.Wdg(tapped)
        # TapNum is a property of the control, and moves the transformer.
        self._reader.commands.append(f'edit "{element.name}" wdg={tapped} tap={unit.Tap()!r}')
        step = (unit.MaxTap() - unit.MinTap()) / unit.NumTaps() if unit.NumTaps() > 0 else 0
        if not self._act or most <= 0 or step <= 0:
            return
        if min(settings["pt_ratio"], settings["ct_amps"]) <= 0:
            raise InputError(f"{self._reader.path}: {name} needs a PTratio and CTprim above 0.")
        for key in _REGULATOR_FEATURES:
            if self._has(name, key):
                self._omissions.add(f"a regulator's setting '{key}' is left out", name)
        row = {"name": name.partition(".")[2], "element": element.name, "terminal": terminal - 1}
        row |= {"phase": phase, "tap_terminal": tapped - 1, "tap": unit.Tap(), "step": step}
        row |= {"most_steps": most, "min_tap": unit.MinTap(), "max_tap": unit.MaxTap()}
        volts = 1000 * element.winding_kv(terminal - 1)
        self.regulators.append(row | settings | {"winding_volts": volts})
        self.commands.append(
            f'new "{name}" transformer=[{short}] winding={terminal} tapwinding={tapped} '
            f"ptphase={phase + 1} maxtapchange={most} {_written(settings, _REGULATOR_SETTINGS)}"
        )

    def _add_capacitor(
        self, name: str, capacitor: str, steps: int, start: int, topology: Topology
    ) -> None:
        engine = self._engine
        engine.Circuit.SetActiveElement(capacitor)
        is_delta = word(engine, "conn") == "delta"
        engine.Circuit.SetActiveElement(name)
        mode, terminal = word(engine, "type"), int(number(engine, "terminal"))
        watched = topology.elements.get(word(engine, "element"))
        if mode == "time":  # OpenDSS then watches the capacitor itself
            watched, terminal = topology.elements[capacitor], 1
        states = f'edit "{capacitor}" states={[int(at < start) for at in range(steps)]}'
        if watched is None or not 0 < terminal <= len(watched.terminals):
            self._omissions.add("a control that watches no live branch is left out", name)
            self._reader.commands.append(states)
            return
        overrides = word(engine, "voltoverride") == "yes" and mode != "voltage"
        if overrides and self._has(name, "vbus"):
            self._omissions.add("a capacitor control's setting 'vbus' is left out", name)
        if mode == "current" and not overrides:  # OpenDSS takes the current at the first terminal
            terminal = 1
        settings = {column: number(engine, key) for column, key in _CAPACITOR_SETTINGS.items()}
        if min(settings["pt_ratio"], settings["ct_ratio"]) <= 0:
            raise InputError(f"{self._reader.path}: {name} needs a PTratio and CTratio above 0.")
        phases = topology.elements[capacitor].phases
        pt = self._phase(name, "ptphase", watched.phases) if overrides or mode == "voltage" else 0
        ct = self._phase(name, "ctphase", watched.phases) if mode == "current" else 0
        low, high = number(engine, "vmin"), number(engine, "vmax")
        row = {"name": capacitor, "steps": steps, "start": start, "element": watched.name}
        row |= {"terminal": terminal - 1, "mode": mode, "pt_phase": pt, "ct_phase": ct}
        row["pt_reference"] = (pt + 1 if pt + 1 < phases else 0) if is_delta else -1
        row["min_volts"], row["max_volts"] = (low, high) if overrides else (-math.inf, math.inf)
        self.capacitors.append(row | settings)
        self.commands += [
            states,
            f'new "{name}" capacitor=[{capacitor.partition(".")[2]}] element=[{watched.name}] '
            f"terminal={terminal} type={mode} ptphase={pt + 1} ctphase={ct + 1} "
            f"voltoverride={'yes' if overrides else 'no'} vmin={low!r} vmax={high!r} "
            + _written(settings, _CAPACITOR_SETTINGS),
        ]
        self.commands += [f'open "{capacitor}" 1'] * (start == 0)

    def _phase(self, control: str, key: str, phases: int) -> int:
        """The phase, from 0, that the active control measures."""
        value = word(self._engine, key)
        if value.isdigit():
            return int(value) - 1 if 0 < int(value) <= phases else 0
        if phases > 1 and self._act:
            self._omissions.add(f"'{key}={value}' is replaced by the first phase", control)
        return 0


def _written(settings: dict[str, float], keys: dict[str, str]) -> str:
    return " ".join(f"{keys[column]}={value!r}" for column, value in settings.items())
