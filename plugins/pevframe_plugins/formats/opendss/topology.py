"""Which elements, buses and nodes of a circuit are live, and how they hang together."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, TypeVar

from pevframe import InputError
from pevframe_plugins.formats.opendss.engine import (
    PHASES,
    Node,
    buses_of,
    each_enabled,
    number,
    numbers,
    word,
    words,
)
from pevframe_plugins.formats.opendss.reader import Reader

_Vertex = TypeVar("_Vertex", bound=Hashable)
_LINEAR_CLASSES = ("vsource", "line", "reactor", "transformer", "autotrans", "capacitor")


@dataclass(frozen=True)
class Winding:
    """A transformer's winding, by its nameplate."""

    kv: float
    kva: float
    is_delta: bool


@dataclass
class Element:
    """A linear element. A conductor's node is None if it is open or dead."""

    name: str
    phases: int
    buses: list[str]
    terminals: list[list[Node | None]]
    windings: list[Winding] = field(default_factory=list)

    @property
    def kind(self) -> str:
        """Its class."""
        return self.name.partition(".")[0]

    def nodes(self) -> list[Node]:
        """The nodes to which it is connected, without the ground."""
        return [node for terminal in self.terminals for node in terminal if node and node[1]]

    def ends(self) -> list[str]:
        """The buses to which it is connected."""
        return list(dict.fromkeys(bus for bus, _ in self.nodes()))

    def conductors(self) -> Iterator[tuple[Node, Node]]:
        """The pairs of nodes that it joins by metal, or by a capacitor in series."""
        is_shunt_capacitor = self.kind == "capacitor" and len(set(self.buses)) == 1
        if self.kind not in ("vsource", "transformer") and not is_shunt_capacitor:
            for one, other in zip(*self.terminals[:2], strict=True) if self.terminals[1:] else ():
                if one and other:
                    yield one, other

    def live_ends(self, winding: int, leg: int) -> list[Node | None]:
        """The ends of one of a transformer's coils, other than a neutral or the ground."""
        nodes = self.terminals[winding]
        if self.phases == 1:
            return [node for node in nodes if not node or node[1] in PHASES] or nodes[:1]
        is_open_delta = self.windings[winding].is_delta and self.phases == 2
        return nodes[leg : leg + 1 + is_open_delta]

    def line_kv(self, winding: int) -> float:
        """The voltage between the lines of a system that has this winding at its rated voltage."""
        is_to_neutral = self.phases == 1 and len(self.live_ends(winding, 0)) == 1
        return self.windings[winding].kv * (math.sqrt(3) if is_to_neutral else 1)

    def winding_kv(self, winding: int) -> float:
        """The rated voltage across one coil."""
        is_wye = self.phases > 1 and not self.windings[winding].is_delta
        return self.windings[winding].kv / (math.sqrt(3) if is_wye else 1)


class Topology:
    """The live part of a circuit. What is dead is switched off in the reader's commands."""

    def __init__(self, reader: Reader) -> None:
        engine = reader.engine
        found = [_element(engine, name) for name in _enabled(engine)]
        sources = [each for each in found if each.kind == "vsource" and each.ends()]
        if not sources:
            raise InputError(f"{reader.path}: no voltage source is enabled. Enable one.")
        self.source = sources[0]
        self.root = self.source.ends()[0]
        linked = _reached([self.root], _bus_pairs(found))
        seeds = [node for each in sources for node in each.nodes() if node[0] in linked]
        self.energised = _energised(found, seeds)
        """The nodes that a source's voltage reaches. Neutrals are live, and not energised."""
        buses = {bus for bus, _ in self.energised}
        neutrals = [n for each in found for n in each.nodes() if n[0] in buses and n[1] > 3]
        wires = (pair for each in found for pair in each.conductors() if pair[0][1] and pair[1][1])
        live = self.energised | set(_reached(neutrals, wires))
        self.elements = {each.name: each for each in found if _keep_live(reader, each, live)}
        self.dead = [each.name for each in found if each.name not in self.elements]
        self.parents = _depth_first(_reached([self.root], _bus_pairs(self.elements.values())))
        """The bus that feeds each bus. In a meshed circuit it is on a path of fewest branches."""
        if len(self.parents) == 1:
            raise InputError(
                f"{reader.path}: no closed line or transformer leaves the bus '{self.root}'."
            )
        position = {bus: at for at, bus in enumerate(self.parents)}
        nodes = {node for each in self.elements.values() for node in each.nodes()}
        ordered = sorted(nodes, key=lambda node: (position[node[0]], node[1]))
        self.rows = {node: at for at, node in enumerate(ordered)}
        """The row of each live node."""

    def row(self, node: Node | None) -> int:
        """A node's row, or -1 for the ground and for a conductor that carries nothing."""
        return self.rows[node] if node and node[1] else -1

    def grounded(self, engine: Any) -> set[str]:
        """The buses whose galvanic zone has a source, or a winding or neutral to the ground."""
        seeds: list[str] = []
        for each in self.elements.values():
            if each.kind == "vsource":
                seeds += each.ends()
            for pair in each.conductors():
                if min(pair[0][1], pair[1][1]) == 0 and not self.energised & set(pair):
                    seeds += [bus for bus, number in pair if number]
            for at in range(len(each.windings)):
                seeds += [each.buses[at]] * _is_grounded(engine, each, at)
        wires = (pair for each in self.elements.values() for pair in each.conductors())
        return set(_reached(seeds, ((one[0], other[0]) for one, other in wires)))


def close_out_switch_controls(reader: Reader) -> None:
    """Open the switches that their controls would open as soon as the circuit is solved."""
    engine = reader.engine
    for _ in each_enabled(engine, "swtcontrol"):
        if word(engine, "action") == "open" and word(engine, "lock") == "no":
            switch, terminal = word(engine, "switchedobj"), int(number(engine, "switchedterm"))
            if reader.definitions.controls_act and engine.Circuit.SetActiveElement(switch) >= 0:
                engine.CktElement.Open(terminal, 0)


def _enabled(engine: Any) -> Iterator[str]:
    for kind in _LINEAR_CLASSES:
        yield from each_enabled(engine, kind)


def _element(engine: Any, name: str) -> Element:
    active, buses = engine.CktElement, buses_of(engine)
    size, order = active.NumConductors(), active.NodeOrder()
    element = Element(name, active.NumPhases(), buses, [])
    for at, bus in enumerate(buses):
        nodes: list[Node | None] = [(bus, int(each)) for each in order[at * size :][:size]]
        if active.IsOpen(at + 1, 0):
            nodes = [None if active.IsOpen(at + 1, i + 1) else n for i, n in enumerate(nodes)]
        element.terminals.append(nodes)
    if element.kind in ("transformer", "autotrans"):
        plates = numbers(engine, "kvs"), numbers(engine, "kvas"), words(engine, "conns")
        element.windings = [
            Winding(kv, kva, conn == "delta") for kv, kva, conn in zip(*plates, strict=True)
        ]
    if element.kind == "autotrans":  # its series winding ends on the second terminal's nodes
        element.terminals[0][element.phases :] = [(buses[0], 0)] * (size - element.phases)
    return element


def _energised(elements: list[Element], seeds: list[Node]) -> set[Node]:
    """Voltage spreads along conductors, and from a coil to the others on its leg of the core."""
    touching: dict[Node, list[Element]] = defaultdict(list)
    for each in elements:
        for node in each.nodes():
            touching[node].append(each)
    energised, waiting = set(seeds), list(seeds)
    for node in waiting:
        for each in touching[node]:
            found = [n for pair in each.conductors() if node in pair for n in pair]
            if len(set(each.buses)) == 1 and each.kind == "reactor":
                found = []  # a shunt's far end is a neutral
            for other in (*found, *_induced(each, energised)):
                if other and other[1] and other not in energised:
                    energised.add(other)
                    waiting.append(other)
    return energised


def _induced(element: Element, energised: set[Node]) -> Iterator[Node | None]:
    windings = range(len(element.windings))
    legs = [[element.live_ends(at, leg) for at in windings] for leg in range(element.phases)]
    excited = [any(energised.issuperset(coil) for coil in coils) for coils in legs]
    # A delta ties the legs together, so that one which has lost its supply is fed by the others.
    is_tied = any(excited) and any(each.is_delta for each in element.windings)
    for coils, is_excited in zip(legs, excited, strict=True):
        if is_excited or is_tied:
            yield from (node for coil in coils for node in coil)


def _keep_live(reader: Reader, element: Element, live: set[Node]) -> bool:
    """Open an element's dead conductors, or disable it if it has no use. Whether it stays."""
    element.terminals = [
        [node if node and (node in live or not node[1]) else None for node in terminal]
        for terminal in element.terminals
    ]
    closed = {node[0] for terminal in element.terminals for node in terminal if node}
    has_open = any(None in terminal for terminal in element.terminals)
    if not element.ends() or (has_open and len(element.ends()) == 1 and _is_cut(element, closed)):
        reader.commands.append(f'disable "{element.name}"')
        return False
    for end, terminal in enumerate(element.terminals, start=1):
        opened = [at for at, node in enumerate(terminal, start=1) if node is None]
        reader.commands += [f'open "{element.name}" {end} {at}' for at in opened]
    return True


def _is_cut(element: Element, closed: set[str]) -> bool:
    """Whether an element with open conductors, and one live bus, has no path for a current."""
    if element.windings:
        return True
    return len(set(element.buses)) > 1 and not (len(closed) > 1 and any(element.conductors()))


def _is_grounded(engine: Any, element: Element, winding: int) -> bool:
    nodes = element.terminals[winding]
    if element.phases > 1 and element.windings[winding].is_delta:
        return any(node and not node[1] for node in nodes[:3])
    if any(node and not node[1] for node in nodes):
        return True
    if element.kind != "transformer" or element.windings[winding].is_delta:
        return False
    engine.Transformers.Name(element.name.partition(".")[2])
    engine.Transformers.Wdg(winding + 1)
    return bool(engine.Transformers.Rneut() >= 0)


def _bus_pairs(elements: Iterable[Element]) -> Iterator[tuple[str, str]]:
    for each in elements:
        yield from combinations(each.ends(), 2)


def _reached(
    starts: list[_Vertex], pairs: Iterable[tuple[_Vertex, _Vertex]]
) -> dict[_Vertex, _Vertex | None]:
    """Breadth-first search. Gives each vertex that is reached, and the one before it."""
    neighbours = defaultdict(list)
    for one, other in pairs:
        neighbours[one].append(other)
        neighbours[other].append(one)
    before: dict[_Vertex, _Vertex | None] = dict.fromkeys(starts)
    waiting = list(before)
    for vertex in waiting:
        for other in neighbours[vertex]:
            if other not in before:
                before[other] = vertex
                waiting.append(other)
    return before


def _depth_first(parents: dict[str, str | None]) -> dict[str, str | None]:
    children: dict[str | None, list[str]] = defaultdict(list)
    for bus, parent in parents.items():
        children[parent].append(bus)
    ordered, stack = {}, children[None]
    while stack:
        bus = stack.pop()
        ordered[bus] = parents[bus]
        stack += reversed(children[bus])
    return ordered
