"""The buses and the linear elements of the live circuit, from an engine that has solved it idle."""

import math
from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np

from pevframe import InputError
from pevframe_plugins.formats.opendss.coordinates import Places
from pevframe_plugins.formats.opendss.engine import (
    PHASES,
    Node,
    admittance_of,
    complex_array,
    number,
    word,
)
from pevframe_plugins.formats.opendss.reader import Reader
from pevframe_plugins.formats.opendss.topology import Element, Topology

_BASE_TOLERANCE = 0.15
_REGULATOR_RANGE = 0.1
"""A transformer whose ratio is within this of 1 stays at one level of voltage."""


def refuse_unusable(reader: Reader, topology: Topology) -> None:
    """Refuse an element whose data give it no admittance."""
    engine = reader.engine
    for name, element in topology.elements.items():
        engine.Circuit.SetActiveElement(name)
        plates = [value for each in element.windings for value in (each.kv, each.kva)]
        if np.isfinite(admittance_of(engine)).all() and min(plates, default=1) > 0:
            continue
        if element.windings:
            raise InputError(f"{reader.path}: {name} needs kV, kVA, taps and a reactance above 0.")
        if len(element.ends()) == 1 and element.kind != "vsource":
            shunt = name.partition(".")[2]
            raise InputError(f"{reader.path}: the shunt '{shunt}' needs a kV above 0.")
        raise InputError(f"{reader.path}: {name} has no usable impedance.")


def node_volts(engine: Any) -> dict[Node, complex]:
    """The voltage of each node in the engine's last solution."""
    names = (name.lower().rpartition(".") for name in engine.Circuit.AllNodeNames())
    volts = complex_array(engine.Circuit.AllBusVolts()).tolist()
    return {(bus, int(at)): each for (bus, _, at), each in zip(names, volts, strict=True)}


def phase_volts(engine: Any, topology: Topology) -> dict[str, list[complex]]:
    """The voltages of each bus's energised phases in the engine's last solution."""
    volts, by_bus = node_volts(engine), defaultdict(list)
    for node in topology.rows:
        if node in topology.energised and node[1] in PHASES:
            by_bus[node[0]].append(volts[node])
    return by_bus


def bus_rows(reader: Reader, idle: Any, topology: Topology, places: Places) -> list[dict[str, Any]]:
    """The rows of `Circuit.buses`."""
    settings, grounded = reader.engine.Settings, topology.grounded(idle)
    has_bases = "voltagebases" in reader.definitions.settings
    bases = [float(each) for each in settings.VoltageBases() if each > 0 and has_bases]
    volts, nominal = phase_volts(idle, topology), _nameplate_kv(idle, topology)
    if not np.isfinite([each for bus in volts.values() for each in bus]).all():
        raise InputError(f"{reader.path}: OpenDSS finds no voltages, even without load.")
    if not any(volts[topology.root]):
        raise InputError(
            f"{reader.path}: {topology.source.name} has no voltage. Give it a basekv and a pu "
            "above 0, and the circuit's frequency."
        )
    position = {bus: at for at, bus in enumerate(topology.parents)}
    limits = {"v_min_pu": settings.EmergVminpu(), "v_max_pu": settings.EmergVmaxpu()}
    rows = []
    for bus, parent in topology.parents.items():
        kv = _line_volts(volts[bus], bus in grounded) / 1000
        miss, base = min(((abs(1 - kv / each), each) for each in bases), default=(1.0, 0.0))
        x, y = places.get(bus, (math.nan, math.nan))
        row = {"name": bus, "parent": -1 if parent is None else position[parent]}
        row["kv"] = base if miss <= _BASE_TOLERANCE else nominal[bus]
        rows.append(row | limits | {"x": x, "y": y, "grounded": bus in grounded})
    return rows


def _line_volts(phases: list[complex], is_grounded: bool) -> float:
    """Without a ground, only the voltages between phases mean anything."""
    if not is_grounded and len(phases) > 1:
        return max(abs(one - other) for one, other in combinations(phases, 2))
    return math.sqrt(3) * max(map(abs, phases), default=0.0)


def _nameplate_kv(engine: Any, topology: Topology) -> dict[str, float]:
    """Each bus's voltage between lines by the source, or by the last transformer on its path."""
    engine.Circuit.SetActiveElement(topology.source.name)
    source_kv = number(engine, "basekv") * (math.sqrt(3) if topology.source.phases == 1 else 1)
    stepped: dict[tuple[str, str], float] = {}
    for each in topology.elements.values():
        for one, other in combinations(range(len(each.windings)), 2):
            if abs(each.line_kv(one) / each.line_kv(other) - 1) > _REGULATOR_RANGE:
                stepped.setdefault((each.buses[one], each.buses[other]), each.line_kv(other))
                stepped.setdefault((each.buses[other], each.buses[one]), each.line_kv(one))
    kv: dict[str, float] = {}
    for bus, parent in topology.parents.items():
        kv[bus] = source_kv if parent is None else stepped.get((parent, bus), kv[parent])
    return kv


def element_rows(reader: Reader, idle: Any, topology: Topology) -> list[dict[str, Any]]:
    """The rows of `Circuit.elements`."""
    rows = []
    for name, element in topology.elements.items():
        idle.Circuit.SetActiveElement(name)
        admittance = admittance_of(idle)
        nodes = [node for terminal in element.terminals for node in terminal]
        injection = np.zeros(len(nodes), complex)
        if element.kind == "vsource":
            volts = complex_array(idle.CktElement.Voltages())
            injection = admittance @ volts - complex_array(idle.CktElement.Currents())
        if element.kind == "autotrans":
            _join_windings(admittance, element.phases)
        if None in nodes:
            is_open = np.array([node is None for node in nodes])
            admittance[is_open] = admittance[:, is_open] = injection[is_open] = 0
        kind = "branch" if len(element.ends()) > 1 else "shunt"
        rows.append(
            {
                "name": name,
                "kind": "source" if element.kind == "vsource" else kind,
                "terminals": len(element.terminals),
                "nodes": np.array([topology.row(node) for node in nodes]),
                "admittance": admittance,
                "amps": _ratings(reader, idle, element).ravel(),
                "injection": injection,
            }
        )
    return rows


def _join_windings(admittance: np.ndarray, phases: int) -> None:
    """Move the end of an autotransformer's series winding to the second terminal, where it is."""
    series, common = slice(phases, 2 * phases), slice(2 * phases, 3 * phases)
    for matrix in (admittance, admittance.T):
        matrix[common] += matrix[series]
        matrix[series] = 0


def _ratings(reader: Reader, engine: Any, element: Element) -> np.ndarray:
    """The amperes that each conductor of the active element may carry, by terminal."""
    numbers = np.array([[node[1] if node else 0 for node in each] for each in element.terminals])
    amps = np.full(numbers.shape, math.inf)
    if element.kind == "line":
        amps[0, np.isin(numbers[0], PHASES)] = reader.definitions.ampacity(engine, element.name)
    if not element.windings:
        return amps
    code = word(engine, "xfmrcode") if element.kind == "transformer" else ""
    scale = 1.0
    if {element.name, f"xfmrcode.{code}"} & reader.definitions.rated:
        scale = number(engine, "normhkva") / element.windings[0].kva
    for at, winding in enumerate(element.windings):
        coil_amps = scale * winding.kva / element.phases / element.winding_kv(at)
        is_closed_delta = winding.is_delta and element.phases > 2
        rated = np.flatnonzero(numbers[at, : max(element.phases, 2)])[: element.phases]
        if coil_amps > 0:
            amps[at, rated] = coil_amps * (math.sqrt(3) if is_closed_delta else 1)
    return amps
