"""The feeder's place in a study: its buses, its load, and what supplies it."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from pevframe import Case, InputError, Resource
from pevframe_plugins.networks.feeder.data import FeederTables
from pevframe_plugins.networks.feeder.limits import OperatingLimit, operating_limits
from pevframe_plugins.networks.feeder.network import RadialNetwork, build_network
from pevframe_plugins.networks.feeder.options import FeederOptions

_SYSTEM = "system"


@dataclass(frozen=True, eq=False)
class FeederData:
    """What the model is built from."""

    options: FeederOptions
    network: RadialNetwork
    limits: dict[str, OperatingLimit]
    load: Resource
    supply: Resource | None
    """The substation's import, if the feeder stands alone."""
    upstream: str | None
    """The bus from which it hangs otherwise."""

    @property
    def import_limits(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The least and the most that the substation takes in, in MW."""
        return self.limits["lowest_import"].bound, self.limits["highest_import"].bound

    def mvar_per_mw(self, resource: Resource) -> float:
        """The reactive power that goes with each MW of another plugin's resource."""
        factor = self.options.power_factors.get(resource.plugin, 1.0)
        return math.sqrt(1 - factor**2) / factor


def place_feeder(case: Case, tables: FeederTables) -> FeederData:
    """Read the series, and declare the buses, the inputs and the resources."""
    options, network = tables.options, build_network(tables)
    for plugin in options.power_factors:
        if plugin == "feeder" or not case.uses(plugin):
            raise InputError(
                f"plugins.feeder.power_factors: '{plugin}' is not another plugin of this study. "
                "Correct its name, or remove it."
            )
    upstream = _add_buses(case, options, network)
    load, supply = _add_load(case, options, network), None
    if upstream is None:
        root = xr.DataArray(network.substation.to_numpy(), [network.substation])
        supply = case.add_resource("import", bus=root, tie="free", kind="connection")
        price = case.read_profile(options.price, "price", unit="per MWh")
        case.add_input("price", price.assign_attrs(unit="per MWh"))
    return FeederData(options, network, operating_limits(network, options), load, supply, upstream)


def _add_buses(case: Case, options: FeederOptions, network: RadialNetwork) -> str | None:
    """Declare the feeder's buses. Returns the bus from which it hangs, if it does."""
    others = [] if list(case.buses) == [_SYSTEM] else list(case.buses)
    upstream = options.upstream_bus
    if upstream is None and options.price is None:
        if others:
            raise InputError(
                "plugins.feeder: nothing supplies the feeder. Set upstream_bus to the bus of the "
                "grid from which it hangs, or give it a price."
            )
        upstream = _SYSTEM
    if upstream is not None and others and upstream not in others:
        raise InputError(
            f"plugins.feeder.upstream_bus: the grid has no bus '{upstream}'. Its buses include "
            f"{', '.join(others[:10])}."
        )
    if len(shared := network.bus_index.intersection([*others, upstream])):
        raise InputError(
            f"plugins.feeder: the feeder and the rest of the study both have a bus '{shared[0]}'. "
            "Set plugins.feeder.prefix, for example to 'f'."
        )
    if upstream is not None and not others:
        case.add_buses([upstream], default=upstream, priority=-1)
    case.add_buses(network.bus_index, default=network.bus_index[0], priority=-2, parent=upstream)
    return upstream


def _add_load(case: Case, options: FeederOptions, network: RadialNetwork) -> Resource:
    buses = network.buses
    loaded = ((buses.load_mw != 0) | (buses.load_mvar != 0)).values
    buses = buses.isel(bus=np.flatnonzero(loaded) if loaded.any() else [0])
    names = [name.removeprefix(options.prefix) for name in buses.bus.values]
    source, scale = options.load_profile, options.load_scale
    read = partial(case.read_series, source, "load_profile", dim="bus", minimum=0, unit="share")
    profile = read(scaled_by=scale)
    if profile.sizes["bus"] == 1:
        profile = profile.isel(bus=0, drop=True)
    else:
        profile = read(labels=names, scaled_by=scale)
        profile = profile.assign_coords(bus=buses.get_index("bus"))
    for name, unit in (("load_mw", "MW"), ("load_mvar", "MVAr")):
        case.add_input(name, (profile * buses[name] * options.load_scale).assign_attrs(unit=unit))
    return case.add_resource("load", bus=buses.bus, sign=-1, tie="free", forecast="load_mw")
