"""Puts each element of a resource at a bus of the network, or says why it cannot."""

from collections.abc import Collection

import numpy as np

from pevframe.case.resource import Resource
from pevframe.foundation.errors import InputError, suggest
from pevframe.inputs.units import spellings_of


def place(resource: Resource, buses: Collection[str], default: str) -> str | None:
    """Give the `default` bus to the elements that name none. Returns a warning, if one is due."""
    unplaced = resource.elements[resource.bus.values == ""]
    named = np.where(resource.bus.values == "", default, resource.bus.values)
    # A series' header may add a unit to its bus.
    meant = {
        header: next((each for each in spellings_of(header) if each in buses), header)
        for header in set(named.tolist()).difference(buses)
    }
    placed = np.array([meant.get(each, each) for each in named.tolist()], dtype=object)
    resource.bus = resource.bus.copy(data=placed)
    _refuse_unknown_buses(resource, buses)
    if not len(unplaced) or len(buses) == 1 or resource.kind == "connection":
        return None
    more = f" and {len(unplaced) - 1:,} more" if len(unplaced) > 1 else ""
    return (
        f"plugins.{resource.plugin} gives no bus for '{unplaced[0]}'{more}. That power is put at "
        f"bus '{default}', where the network is fed, so its lines and voltages may never feel it. "
        "Name the bus, even if it is that one."
    )


def _refuse_unknown_buses(resource: Resource, buses: Collection[str]) -> None:
    unknown = ~resource.at(buses).values
    if not unknown.any():
        return
    element, bus = resource.elements[unknown.argmax()], resource.bus.values[unknown.argmax()]
    hint = suggest(bus, buses)
    if resource.rows is not None and "bus" in resource.rows.given:
        resource.rows.refuse(unknown, "bus", f"is not a bus of the network. {hint[:-1]}")
    problem = f"is at bus '{bus}', which the network lacks" if bus else "names no bus"
    raise InputError(f"plugins.{resource.plugin}: '{element}' {problem}. {hint}")
