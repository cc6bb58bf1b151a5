"""The buses and zones that a case's networks declare."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
import xarray as xr

from pevframe.case.resource import Resource
from pevframe.foundation.errors import InputError, suggest
from pevframe.plugin.acting import acting, owned

SYSTEM = "system"
"""The one bus of a study without a network."""


class CaseBuses:
    """The methods of `Case` that concern buses."""

    resources: dict[str, Resource]
    parents: dict[str, str]
    customers: pd.DataFrame
    """By the bus or the part of a bus that serves any: that `bus`, the number of `customers`, and
    their `share` of its load. A network sets it in `load_data`."""

    def __init__(self) -> None:
        self.parents = {}
        self._zones: dict[str, str] = {}
        self._owners: dict[tuple[str, str], str] = {}
        self._default_buses: list[tuple[int, str]] = []
        self._unused_parts: dict[str, str] = {}
        self.customers = pd.DataFrame(columns=["bus", "customers", "share"])

    def add_buses(
        self,
        names: Iterable[str],
        *,
        zones: Iterable[str] | None = None,
        default: str | None = None,
        priority: int = 0,
        parent: str | None = None,
    ) -> None:
        """Declare a network's buses. Each then has a power balance of its own.

        Elements that name no bus go to the `default` that has the highest `priority`. A network
        that hangs from another's bus names it as `parent`, and by default shares its zone.
        """
        names = list(names)
        for name, zone in zip(names, [""] * len(names) if zones is None else zones, strict=True):
            self._claim("bus", name)
            self._zones[name] = zone
        if parent is not None:
            self.parents |= dict.fromkeys(names, parent)
        if default is not None:
            self._default_buses.append((priority, default))

    def add_bus_parts(self, parts: Mapping[str, str]) -> None:
        """Declare names for parts of buses, such as single phases, each with the bus that it is of.

        A part becomes a bus, in the same zone, once an element names it or `use_buses` does.
        """
        self._unused_parts |= parts

    def use_buses(self, names: Iterable[str]) -> None:
        """Turn those of `names` that are parts of buses into buses. For `load_data` or `prepare`.

        Call it before looking for a user's name among `buses`. Resources need no such call.
        """
        for name in sorted(self._unused_parts.keys() & set(names)):
            bus = self._unused_parts.pop(name)
            self._zones[name] = self._zones[bus]
            self._owners["bus", name] = self._owners["bus", bus]
            if bus in self.parents:
                self.parents[name] = self.parents[bus]

    @property
    def buses(self) -> pd.Index:
        """The buses that have a power balance: only "system" without a network."""
        return pd.Index(list(self._zones) or [SYSTEM], dtype=object, name="bus")

    @property
    def zones(self) -> dict[str, list[str]]:
        """The buses of each zone."""
        zones: dict[str, list[str]] = {}
        for bus, zone in self._zones.items():
            inherited = self._zones.get(self.parents.get(bus, bus), "")
            zones.setdefault(zone or inherited, []).append(bus)
        return {zone: buses for zone, buses in zones.items() if zone}

    def zone_buses(self, zone: str, listed: Sequence[str] | None, key: str) -> list[str]:
        """The buses that a study has `listed` for a zone, or with None those of the network's.

        Without a network, any bus that an element names will do.
        """
        if listed is None:
            if zone not in self.zones:
                raise InputError(
                    f"plugins.{owned(key)}: the network has no zone '{zone}' (it has "
                    f"{', '.join(self.zones) or 'none'}). List the zone's `buses` here."
                )
            return self.zones[zone]
        known = set(self.buses).union(*(each.bus.values for each in self.resources.values()))
        if strays := [bus for bus in listed if bus not in known]:
            raise InputError(
                f"plugins.{owned(key)}.buses: the study has no bus '{strays[0]}'. "
                f"{suggest(strays[0], sorted(known - {''}))}"
            )
        return list(listed)

    def balanced_at(self, resource: Resource) -> xr.DataArray:
        """For each element, the one of `buses` in whose balance it counts."""
        return resource.bus if self._zones else xr.full_like(resource.bus, SYSTEM)

    def _claim(self, kind: str, name: str) -> None:
        if (kind, name) in self._owners:
            raise InputError(
                f"Plugins '{self._owners[kind, name]}' and '{acting()}' both declare a {kind} "
                f"called '{name}'. Rename one."
            )
        self._owners[kind, name] = acting()
