"""Loads, generators, PV systems and storage: where they connect, and what sets their power."""

import math
from typing import Any

import numpy as np

from pevframe import InputError
from pevframe_plugins.formats.opendss import inverters
from pevframe_plugins.formats.opendss.engine import Node, buses_of, each_enabled, number, word
from pevframe_plugins.formats.opendss.reader import Reader
from pevframe_plugins.formats.opendss.remarks import Omissions
from pevframe_plugins.formats.opendss.shapes import Shape, with_power_factor
from pevframe_plugins.formats.opendss.topology import Topology

_CONSTANT_POWER = {
    "customers": 0,
    "model": 1,
    "v_low_pu": 0.0,
    "v_min_pu": 0.0,
    "v_max_pu": math.inf,
    "cvr_watts": 0.0,
    "cvr_vars": 0.0,
    "zipv": np.zeros(7),
}
_FIXED_KVAR_MODELS = (6, 7)
"""Neither a shape nor LoadMult changes the reactive power of these models of a load."""


class Devices:
    """The rows of `Circuit.devices` and `Circuit.ports`, and the rules of a `Schedule`."""

    def __init__(self, reader: Reader, topology: Topology, omissions: Omissions) -> None:
        self._reader, self._topology, self._omissions = reader, topology, omissions
        self._engine, self._definitions = reader.engine, reader.definitions
        self.rows: list[dict[str, Any]] = []
        self.ports: list[dict[str, Any]] = []
        self.rules: list[dict[str, Any]] = []
        self.shapes: dict[str, dict[str, Any]] = {}
        """The pieces of each shape that is followed, by its use and its name."""
        adders = {
            "load": self._add_load,
            "generator": self._add_generator,
            "pvsystem": self._add_pv,
            "storage": self._add_storage,
        }
        for kind, add in adders.items():
            for name in each_enabled(self._engine, kind):
                if self._connect(name):
                    add(name)
        used = {rule.get(key) for rule in self.rules for key in ("shape", "temperature_shape")}
        self.shapes = {key: pieces for key, pieces in self.shapes.items() if key in used}

    def _connect(self, name: str) -> bool:
        """Add the active device's ports, if it is switched on."""
        engine, active = self._engine, self._engine.CktElement
        is_load, bus, phases = name.startswith("load."), buses_of(engine)[0], active.NumPhases()
        if active.IsOpen(1, 0):
            if not all(active.IsOpen(1, at + 1) for at in range(phases)):
                self._omissions.add("a device with an open conductor is left out", name)
            self._reader.commands += [f'disable "{name}"'] * is_load
            return False
        nodes: list[Node] = [(bus, int(each)) for each in active.NodeOrder()]
        is_delta = word(engine, "conn") == "delta"
        dead = [node for node in nodes if node[1] and node not in self._topology.rows]
        if dead == nodes[-1:] and phases == 3 and not is_delta:
            self._omissions.add("a wye with a floating neutral is connected in delta", name)
            nodes, dead, is_delta = nodes[:3], [], True
            joined = ".".join(str(node[1]) for node in nodes)
            self._reader.commands += [f'edit "{name}" conn=delta bus1=[{bus}.{joined}]'] * is_load
        if dead and is_load:
            part = f"whose node {dead[0][1]}" if bus in self._topology.parents else "which"
            raise InputError(
                f"{self._reader.path}: {name} is at the bus '{bus}', {part} is cut off from the "
                "source. Close a switch, or disable the load."
            )
        if dead:
            self._omissions.add("a device that is cut off from the source is left out", name)
            return False
        volts = 1000 * number(engine, "kv") / (math.sqrt(3) if phases > 1 and not is_delta else 1)
        for at in range(phases):
            pair = nodes[at], nodes[(at + 1) % len(nodes) if is_delta else -1]
            node, reference = (self._topology.row(n) for n in (pair if pair[0][1] else pair[::-1]))
            if node == reference or not volts > 0:
                raise InputError(
                    f"{self._reader.path}: {name} needs a kV above 0, and two different nodes for "
                    "each of its phases."
                )
            port = {"node": node, "reference": reference, "volts": volts}
            self.ports.append({"device": len(self.rows)} | port)
        self.rows.append({"name": name, "bus": bus, "is_load": is_load} | _CONSTANT_POWER)
        return True

    def _add_load(self, name: str) -> None:
        engine, load = self._engine, self._engine.Loads
        load.Name(name.partition(".")[2])
        status, model = word(engine, "status"), int(load.Model())
        row = {"customers": load.NumCust(), "model": model, "v_low_pu": number(engine, "vlowpu")}
        row |= {"v_min_pu": load.Vminpu(), "v_max_pu": load.Vmaxpu(), "zipv": np.array(load.ZipV())}
        self.rows[-1] |= row | {"cvr_watts": load.CVRwatts(), "cvr_vars": load.CVRvars()}
        base, factor = complex(load.kW(), load.kvar()), engine.Solution.LoadMult()
        fixed = 1j * base.imag * (model in _FIXED_KVAR_MODELS)
        kva = self._set_power(fixed + (base - fixed) * (factor if status == "variable" else 1))
        if kva != base:
            self._reader.commands.append(f'edit "{name}" kw={kva.real!r} kvar={kva.imag!r}')
        if self._definitions.withheld[name].get("cvrcurve") and model == 4:
            self._omissions.add("a load's CVRcurve is left out", name)
        shape = None if status == "fixed" else self._shape(name)
        if shape is None:
            return
        # A load that is exempt from LoadMult is not so in a yearly simulation.
        scale = base * (factor if status == "variable" or shape.startswith("yearly") else 1)
        if self.shapes[shape]["is_actual"]:
            scale, pf = 1 + 1j, load.PF()
            if name in self._definitions.with_power_factor and 0 < abs(pf) < 1:
                pieces, shape = self.shapes[shape], f"{shape} at {pf}"
                ratio = math.copysign(math.sqrt(1 / pf**2 - 1), pf)
                self.shapes[shape] = with_power_factor(pieces, ratio)
        rule = {"device": len(self.rows) - 1, "kind": "scaled", "shape": shape}
        kvar = 0.0 if model in _FIXED_KVAR_MODELS else scale.imag
        self.rules.append(rule | {"kw": scale.real, "kvar": kvar, "fixed_kvar": fixed.imag})

    def _add_generator(self, name: str) -> None:
        engine, withheld = self._engine, self._definitions.withheld[name]
        self._check_model(name)
        is_dispatched = not withheld.get("dispmode", "d").startswith("d")
        if is_dispatched and withheld.get("dispvalue", "").strip("0."):
            self._omissions.add("a generator's DispMode is left out, so it is always on", name)
        is_fixed = word(engine, "status") == "fixed"
        base = -complex(number(engine, "kw"), number(engine, "kvar"))
        kva = self._set_power(base * (1 if is_fixed else engine.Solution.GenMult()))
        if not is_fixed and (shape := self._shape(name)):
            scale = -1 - 1j if self.shapes[shape]["is_actual"] else kva
            rule = {"device": len(self.rows) - 1, "kind": "scaled", "shape": shape}
            self.rules.append(rule | {"kw": scale.real, "kvar": scale.imag})

    def _add_pv(self, name: str) -> None:
        self._check_model(name)
        self._set_power(inverters.pv_kva(self._engine, name))
        shapes = {"shape": self._shape(name), "temperature_shape": self._shape(name, "t")}
        if any(shapes.values()):
            sun, heat = (self.shapes.get(each or "") for each in shapes.values())
            rule = inverters.pv_rule(self._engine, name, sun, heat)
            self.rules.append({"device": len(self.rows) - 1, "kind": "pv"} | shapes | rule)

    def _add_storage(self, name: str) -> None:
        withheld = self._definitions.withheld[name]
        self._check_model(name)
        self._set_power(inverters.storage_kva(self._engine))
        mode = withheld.get("dispmode", "default")
        triggers = (withheld.get(key, "") for key in ("chargetrigger", "dischargetrigger"))
        follows = mode.startswith("f")
        if not follows and (not mode.startswith("d") or any(t.strip("0.") for t in triggers)):
            self._omissions.add("storage stays in the script's state, without its dispatch", name)
        shape = self._shape(name) if follows else None
        rule = {"device": len(self.rows) - 1, "kind": "storage", "shape": shape}
        self.rules.append(rule | inverters.storage_rule(self._engine, name, shape is not None))

    def _set_power(self, kva: complex) -> complex:
        if not np.isfinite(kva):
            raise InputError(
                f"{self._reader.path}: {self.rows[-1]['name']} has no usable power. Check its kW "
                "and its power factor."
            )
        self.rows[-1] |= {"kw": kva.real + 0.0, "kvar": kva.imag + 0.0}
        return kva

    def _check_model(self, name: str) -> None:
        withheld = self._definitions.withheld[name]
        if (model := withheld.get("model", "1")) != "1":
            self._omissions.add(f"'model={model[:20]}' is replaced by constant power", name)
        if withheld.get("controlmode", "").startswith("gfm"):
            self._omissions.add("a grid-forming inverter is taken to follow the grid", name)
        if withheld.get("usefuel", "").startswith(("y", "t")):
            self._omissions.add("a generator's limit on fuel is left out", name)
        if withheld.get("dutystart", "").strip("0."):
            self._omissions.add("the setting 'dutystart' is left out", name)

    def _shape(self, device: str, prefix: str = "") -> str | None:
        """The key in `shapes` of the shape that a device follows."""
        found = self._definitions.shape_of(device, prefix)
        if found is None:
            return None
        use, name = found
        key = f"{use} {name}"
        if key not in self.shapes:
            shape = self._definitions.shapes.get(name)
            if shape is None and name == "loadshape.default":
                self._engine.LoadShape.Name("default")
                shape = Shape(p=np.array(self._engine.LoadShape.PMult()))
                self._engine.Circuit.SetActiveElement(device)
            if shape is None:
                raise InputError(
                    f"{self._definitions.places[device]}: {device} follows {name}, which the "
                    "script does not define. Define it, or correct the name."
                )
            uses = {"is_yearly": use == "yearly", "is_actual": shape.is_actual}
            self.shapes[key] = shape.pieces(name) | uses
        return key
