"""Where the buses are, for the report's map."""

import math
import re
from pathlib import Path

from pevframe import InputError
from pevframe_plugins.formats.opendss.script import Scripts

Places = dict[str, tuple[float, float]]


def read_coordinates(scripts: Scripts, path: Path) -> Places:
    """A file of bus, x and y."""
    places: Places = {}
    for place, statement in scripts.statements(path):
        cells = [item.value for item in statement]
        if not places and not re.search(r"\d", "".join(cells)):
            continue  # a header
        try:
            bus, x, y = cells[0], float(cells[1]), float(cells[2])
        except (ValueError, IndexError):
            x = y = math.nan
        if not math.isfinite(x + y):
            raise InputError(f"{place}: give a bus, its x and its y, parted by commas or spaces.")
        places[bus.lower()] = x, y
    return places


def completed(given: Places, parents: dict[str, str | None]) -> Places:
    """A bus without coordinates, such as a regulator's far side, takes a neighbour's."""
    places = {bus: place for bus, place in given.items() if bus in parents}
    outward = [(parent, bus) for bus, parent in parents.items() if parent is not None]
    inward = [(bus, parent) for parent, bus in reversed(outward)]
    for known, other in (*outward, *inward, *outward):
        if known in places:
            places.setdefault(other, places[known])
    return places
