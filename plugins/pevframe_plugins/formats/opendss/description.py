"""Everything that a study needs of a script, as plain data. This is the subprocess's work."""

import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pevframe import InputError
from pevframe_plugins.formats.opendss import network, remarks
from pevframe_plugins.formats.opendss.balanced import reduce_circuit
from pevframe_plugins.formats.opendss.controls import Controls
from pevframe_plugins.formats.opendss.coordinates import Places, completed, read_coordinates
from pevframe_plugins.formats.opendss.devices import Devices
from pevframe_plugins.formats.opendss.engine import new_engine, number
from pevframe_plugins.formats.opendss.reader import Reader
from pevframe_plugins.formats.opendss.script import Scripts
from pevframe_plugins.formats.opendss.topology import Topology, close_out_switch_controls


def describe(request: dict[str, Any], watch: Callable[[str], Any] = str) -> dict[str, Any]:
    """Read the `file`, with its `coordinates` and `encoding`. `watch` is told each line's place."""
    path, scripts = Path(request["file"]), Scripts(request["encoding"])
    with new_engine(path) as engine, new_engine(path) as replica:
        reader = Reader(engine, path, scripts, watch)
        reader.build()
        if request["coordinates"] is not None:
            reader.coordinates |= read_coordinates(scripts, Path(request["coordinates"]))
        described = _described(reader, replica)
    return described | {"files": sorted(scripts.paths), "binary": sorted(scripts.binary_paths)}


def _described(reader: Reader, replica: Any) -> dict[str, Any]:
    """The network's numbers come from the replica, which is built just as the audit's engine is."""
    engine, omissions = reader.engine, remarks.Omissions()
    controls = Controls(reader, omissions)
    close_out_switch_controls(reader)
    controls.switch_capacitors_on()
    engine.Solution.BuildYMatrix(2, True)
    topology = Topology(reader)
    network.refuse_unusable(reader, topology)
    for name in (*topology.elements, *topology.dead):
        if name.startswith("vsource.") and name in topology.dead:
            omissions.add("a source that is not linked to the first one is left out", name)
        elif name.startswith("vsource.") and reader.definitions.shape_of(name):
            omissions.add("a source's shape is left out", name)
    controls.read(topology)
    devices = Devices(reader, topology, omissions)

    for command in (*reader.commands, "calcvoltagebases"):  # which solves it without load
        replica.Text.Command(command)
    places = completed(reader.coordinates, topology.parents)
    buses = network.bus_rows(reader, replica, topology, places)
    elements = network.element_rows(reader, replica, topology)
    controls.find_references(replica)
    kv = {row["name"]: row["kv"] for row in buses}
    last = [*controls.commands, f"set voltagebases={sorted(set(kv.values()))}", "calcvoltagebases"]
    for command in last:
        replica.Text.Command(command)
    imbalance = remarks.imbalance_warnings(reader.path.name, _snapshot(replica, topology, kv))

    engine.Circuit.SetActiveElement(topology.source.name)
    return {
        "name": reader.path.name,
        "commands": [*reader.commands, *last],
        "source_pu": number(engine, "pu"),
        "buses": buses,
        "nodes": [{"bus": bus, "number": at} for bus, at in topology.rows],
        "elements": elements,
        "regulators": controls.regulators,
        "capacitor_controls": controls.capacitors,
        "devices": devices.rows,
        "ports": devices.ports,
        "shapes": devices.shapes,
        "rules": devices.rules,
        "notes": remarks.common_notes(reader),
        "remarks": remarks.three_phase_remarks(reader, omissions, len(topology.dead)),
        "equivalent": _equivalent(reader, topology, places, devices, controls, imbalance),
    }


def _snapshot(engine: Any, topology: Topology, kv: dict[str, float]) -> dict[str, Any] | None:
    """Each bus's phase voltages in p.u. at nominal load, or None if the engine finds none."""
    from opendssdirect import DSSException

    try:
        engine.Text.Command("set maxiterations=100 maxcontroliter=100")
        engine.Solution.Solve()
    except DSSException:
        return None
    volts = network.phase_volts(engine, topology)
    sizes = {bus: np.abs(each) * math.sqrt(3) / 1000 / kv[bus] for bus, each in volts.items()}
    return sizes if engine.Solution.Converged() else None


def _equivalent(
    reader: Reader,
    topology: Topology,
    places: Places,
    devices: Devices,
    controls: Controls,
    imbalance: list[str],
) -> dict[str, Any]:
    reader.engine.Vsources.Name(topology.source.name.partition(".")[2])
    try:
        tables, buses_left_out = reduce_circuit(reader, topology.root, places)
    except InputError as error:
        return {"error": f"{error} So there is no balanced equivalent. Use `phases: 3`."}
    counts = Counter(row["name"].partition(".")[0] for row in devices.rows if not row["is_load"])
    counts["regcontrol"] = len(controls.regulators)
    counts["vsource"] = sum(each.kind == "vsource" for each in topology.elements.values()) - 1
    has_shapes = any(devices.rows[rule["device"]]["is_load"] for rule in devices.rules)
    told = remarks.balanced_remarks(reader, counts, has_shapes, buses_left_out)
    return {"feeder": tables, "notes": told["notes"], "warnings": imbalance + told["warnings"]}
