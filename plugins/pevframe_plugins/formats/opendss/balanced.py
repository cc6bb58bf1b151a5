"""A three-phase circuit's balanced equivalent, as the tables of `feeder`.

Each branch gets the impedance that gives the same losses and the same mean drop when its load is
shared equally among the n phases that it has. With z its phase impedance matrix, our rule is

    Z = 3 / n² * (sum of z's diagonal - sum of its other entries / 2)

For three phases that is the positive sequence, and for one it is three times the phase's own.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pevframe import InputError
from pevframe_plugins.formats.opendss.coordinates import Places
from pevframe_plugins.formats.opendss.engine import admittance_of, buses_of, each_enabled, word
from pevframe_plugins.formats.opendss.reader import Reader

_PHASORS = {1: 1.0, 2: np.exp(-2j * math.pi / 3), 3: np.exp(2j * math.pi / 3)}


@dataclass(frozen=True)
class _Branch:
    """A line, or a transformer if it has `kvs`."""

    name: str
    ends: tuple[str, str]
    phases: int
    impedance: complex
    """In ohms; for a transformer in p.u. on 1 MVA."""
    rating: float
    """In MVA for each kV; for a transformer in MVA."""
    charging: float = 0.0
    """In MVAr for each kV squared."""
    kvs: tuple[float, float] | None = None
    taps: tuple[float, float] = (1.0, 1.0)

    def starting_at(self, bus: str) -> "_Branch":
        """The same branch, turned so that it starts at `bus`."""
        if self.ends[0] == bus:
            return self
        kvs = self.kvs and self.kvs[::-1]
        return replace(self, ends=self.ends[::-1], kvs=kvs, taps=self.taps[::-1])


def reduce_circuit(reader: Reader, root: str, places: Places) -> tuple[dict[str, Any], list[str]]:
    """The tables of `feeder`, and the buses that they leave out. The source must be active."""
    engine = reader.engine
    root_kv = engine.Vsources.BasekV()
    for name in each_enabled(engine, "autotrans"):
        raise InputError(f"{reader.path}: {name} is an autotransformer.")
    for _ in _each(engine, engine.Capacitors):
        if len(set(buses_of(engine))) > 1:
            raise InputError(f"{reader.path}: capacitor.{engine.Capacitors.Name()} is in series.")
    kv, lumped_at, lines = _trace(reader, root, root_kv)
    limits = {"v_min_pu": engine.Settings.EmergVminpu(), "v_max_pu": engine.Settings.EmergVmaxpu()}
    unloaded = {"load_mw": 0.0, "load_mvar": 0.0, "shunt_mvar": 0.0, "customers": 0} | limits
    buses: dict[str, Any] = {bus: {"name": bus, "kv": kv[bus]} | unloaded for bus in kv}
    for line in lines:
        charging = line.pop("charging")
        for end in ("from_bus", "to_bus"):
            buses[line[end]]["shunt_mvar"] += charging / 2
    _add_loads(reader, buses, lumped_at)
    capacitors = _add_shunts(reader, buses, lumped_at)
    for bus in buses.keys() & places.keys():
        buses[bus] |= dict(zip("xy", places[bus], strict=True))
    tables = {"lines": lines, "buses": list(buses.values())}
    tables |= {"capacitors": capacitors} if capacitors else {}
    counts = {
        "buses without load that no closed line reaches": engine.Circuit.NumBuses()
        - len(lumped_at),
        "buses behind single-phase service transformers (their load is at the primary)": (
            len(lumped_at) - len(kv)
        ),
    }
    return tables, [f"{count} {what}" for what, count in counts.items() if count > 0]


def _trace(
    reader: Reader, root: str, root_kv: float
) -> tuple[dict[str, float], dict[str, str], list[dict[str, Any]]]:
    """Search outward. Returns each bus's kV, the bus at which its load counts, and the lines.

    A bus behind a single-phase service transformer has no kV, and its load counts at the primary.
    """
    between: dict[str, dict[str, list[_Branch]]] = defaultdict(lambda: defaultdict(list))
    for branch in (*_lines(reader), *_transformers(reader)):
        for one, other in (branch.ends, branch.ends[::-1]):
            between[one][other].append(branch.starting_at(one))
    kv, lumped_at, lines = {root: root_kv}, {root: root}, []
    waiting, done = [root], set()
    for bus in waiting:
        done.add(bus)
        for other, parallel in between[bus].items():
            if other in done:
                continue
            first = parallel[0]
            # A regulator is a transformer too, but stays at one level of voltage.
            changes_kv = first.kvs is not None and abs(first.kvs[1] / first.kvs[0] - 1) > 0.1
            is_service = changes_kv and sum(each.phases for each in parallel) == 1
            if other not in lumped_at:
                waiting.append(other)
                lumped_at[other] = lumped_at[bus] if is_service or bus not in kv else other
                if lumped_at[other] == other:
                    kv[other] = first.kvs[1] if first.kvs and changes_kv else kv[bus]
            elif bus in kv and other in kv:
                raise InputError(f"{reader.path}: {first.name} closes a loop.")
            if bus in kv and other in kv:
                lines.append(_merged(parallel, kv[bus], kv[other]))
    if not lines:
        raise InputError(f"{reader.path}: no closed line or transformer leaves the bus '{root}'.")
    return kv, lumped_at, lines


def _merged(parallel: list[_Branch], from_kv: float, to_kv: float) -> dict[str, Any]:
    """One line for all branches between two buses, such as a regulator's three phases."""
    ohms, taps, rating = [], [], 0.0
    for each in parallel:
        if each.kvs is None:
            ohms.append(each.impedance)
            taps.append(1.0)
            rating += each.rating * to_kv
        else:
            primary, secondary = np.multiply(each.kvs, each.taps)
            ohms.append(each.impedance * secondary**2)
            taps.append(primary / from_kv * to_kv / secondary)
            rating += each.rating
    impedance = 0j if 0 in ohms else 1 / sum(1 / each for each in ohms)
    return {
        "name": "+".join(sorted(each.name for each in parallel)),
        "from_bus": parallel[0].ends[0],
        "to_bus": parallel[0].ends[1],
        # A rounding error may leave a switch's reactance a hair below zero.
        "r_ohm": round(impedance.real, 12) + 0.0,
        "x_ohm": round(impedance.imag, 12) + 0.0,
        "tap": float(np.mean(taps)),
        "rating_mva": rating if math.isfinite(rating) else None,
        "charging": sum(each.charging for each in parallel) * to_kv**2,
    }


def _lines(reader: Reader) -> Iterator[_Branch]:
    engine = reader.engine
    element = engine.CktElement
    for kind in (engine.Lines, engine.Reactors):
        for _ in _each(engine, kind):
            ends, size = buses_of(engine), element.NumConductors()
            live = [at for at, node in enumerate(element.NodeOrder()[:size]) if node in _PHASORS]
            if len(ends) < 2 or ends[0] == ends[1] or not live:
                continue
            # Leaving a conductor out of the admittance matrix grounds it, as a neutral is.
            admittance, near = admittance_of(engine), np.array(live)
            series = -admittance[np.ix_(near, near + size)]
            shunt = admittance[np.ix_(near, near)] - series
            weights = np.where(np.eye(len(live)), 1.0, -0.5)
            try:
                impedance = 3 * (np.linalg.inv(series) * weights).sum() / len(live) ** 2
            except np.linalg.LinAlgError:
                impedance = math.nan
            if not np.isfinite(impedance):
                raise InputError(f"{reader.path}: {element.Name()} has no usable impedance.")
            name, amps = element.Name().lower(), math.inf
            if kind is engine.Lines:
                amps = reader.definitions.ampacity(engine, name)
            rating = len(live) * amps / 1000 / math.sqrt(3)
            charging = 2 * (shunt.imag * weights).sum() / 3
            yield _Branch(name, (ends[0], ends[1]), len(live), complex(impedance), rating, charging)


def _transformers(reader: Reader) -> Iterator[_Branch]:
    engine = reader.engine
    unit, element = engine.Transformers, engine.CktElement
    for _ in _each(engine, unit):
        ends, phases, name = buses_of(engine), element.NumPhases(), element.Name().lower()
        if len(set(ends)) != 2:
            raise InputError(f"{reader.path}: {name} links {len(set(ends))} buses, and not two.")
        kvs, taps, resistance = [], [], 0.0
        for winding in (1, next(at for at, bus in enumerate(ends) if bus != ends[0]) + 1):
            unit.Wdg(winding)
            nodes = element.NodeOrder()[(winding - 1) * element.NumConductors() :][:2]
            to_neutral = phases == 1 and not all(node in _PHASORS for node in nodes)
            kvs.append(unit.kV() * (math.sqrt(3) if to_neutral else 1.0))
            taps.append(unit.Tap())
            resistance += unit.R()
        unit.Wdg(1)
        if min(*kvs, *taps, mva := unit.kVA() / 1000) <= 0:
            raise InputError(f"{reader.path}: {name} needs kV, kVA and taps above 0.")
        impedance = complex(resistance, unit.Xhl()) / 100 / mva
        pair = ends[0], next(bus for bus in ends if bus != ends[0])
        yield _Branch(name, pair, phases, impedance, mva, 0.0, (kvs[0], kvs[1]), (taps[0], taps[1]))


def _add_loads(reader: Reader, buses: dict[str, Any], lumped_at: dict[str, str]) -> None:
    engine = reader.engine
    for _ in _each(engine, engine.Loads):
        bus = buses_of(engine)[0]
        if bus not in lumped_at:
            raise InputError(
                f"{reader.path}: load.{engine.Loads.Name()} is at the bus '{bus}', which is cut "
                "off from the source. Close a switch, or disable the load."
            )
        scale = 1.0 if int(engine.Loads.Status()) else engine.Solution.LoadMult()
        buses[lumped_at[bus]]["load_mw"] += engine.Loads.kW() * scale / 1000
        buses[lumped_at[bus]]["load_mvar"] += engine.Loads.kvar() * scale / 1000
        buses[lumped_at[bus]]["customers"] += engine.Loads.NumCust()


def _add_shunts(reader: Reader, buses: dict[str, Any], lumped_at: dict[str, str]) -> list[Any]:
    """Add fixed capacitors and reactors to their buses. Returns the switched capacitors."""
    engine, switched = reader.engine, []
    controlled = {word(engine, "capacitor") for _ in each_enabled(engine, "capcontrol")}
    for kind in (engine.Capacitors, engine.Reactors):
        for _ in _each(engine, kind):
            ends, name = buses_of(engine), kind.Name()
            if len(set(ends)) > 1 or ends[0] not in lumped_at:
                continue
            bus = buses[lumped_at[ends[0]]]
            if kind is engine.Capacitors and (name in controlled or kind.NumSteps() > 1):
                step = {"step_mvar": kind.kvar() / 1000 / kind.NumSteps(), "steps": kind.NumSteps()}
                switched.append({"name": name, "bus": bus["name"], **step})
            elif bus["name"] == ends[0]:
                nodes = engine.CktElement.NodeOrder()
                volts = np.array([_PHASORS.get(node, 0.0) for node in nodes]) * bus["kv"]
                bus["shunt_mvar"] += (volts.conj() @ admittance_of(engine) @ volts).imag / 3
    return switched


def _each(engine: Any, kind: Any) -> Iterator[None]:
    """Make each element of a class the active one in turn, if it is enabled and closed."""
    element, more = engine.CktElement, kind.First()
    while more:
        if not any(element.IsOpen(end + 1, 0) for end in range(element.NumTerminals())):
            yield
        more = kind.Next()
