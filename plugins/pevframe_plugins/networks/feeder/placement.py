"""The feeder's place in a study: its buses, its load, and what supplies it."""

import math
from dataclasses import dataclass
from functools import partial

import pandas as pd
import xarray as xr

from pevframe import Case, Expression, InputError, Resource, Stage
from pevframe_plugins.networks.feeder.options import FeederOptions

_SYSTEM = "system"


@dataclass(frozen=True, eq=False)
class Placement:
    """The feeder's entries in the power ledger."""

    options: FeederOptions
    substation: pd.Index
    """Its bus, as the one element of the table `import`."""
    load: Resource
    supply: Resource | None
    """The substation's import, if the feeder stands alone."""
    upstream: str | None
    """The bus from which it hangs otherwise."""

    def mvar_per_mw(self, resource: Resource) -> float:
        """The reactive power that goes with each MW of another plugin's resource."""
        factor = self.options.power_factors.get(resource.plugin, 1.0)
        return math.sqrt(1 - factor**2) / factor

    def add_operation(self, stage: Stage, least: float = -math.inf, most: float = math.inf) -> None:
        """Inject the load, and the substation's import between `least` and `most` MW."""
        stage.inject(self.load, stage.input("load_mw"))
        exchange = stage.variable("import", self.substation, lower=least, upper=most, unit="MW")
        if self.supply is not None:
            stage.inject(self.supply, exchange)
            if not stage.is_worst_case:
                stage.cost("energy", exchange * stage.input("price") * stage.hours)

    def reactive_injection(self, stage: Stage, sources: xr.Dataset, buses: pd.Index) -> Expression:
        """By bus, the `support` of `sources`, and each resource's p * tan(acos(power factor))."""
        support = stage.variable(
            "support",
            sources.get_index("compensator"),
            lower=sources.min_mvar,
            upper=sources.max_mvar,
            unit="MVAr" if sources.bus.size else None,
        )
        total = support.sum_by(sources.bus, buses)
        for name, power in stage.injections.items():
            resource = stage.case.resources[name]
            if ratio := self.mvar_per_mw(resource):
                at_buses = power.sum_by(resource.bus, stage.case.buses)
                total = total + at_buses.reindex(bus=buses) * ratio
        return total


def place_feeder(
    case: Case, options: FeederOptions, buses: pd.Index, load: xr.DataArray
) -> Placement:
    """Declare the buses, of which the first is the substation, the inputs and the resources.

    `load` is MW + j MVAr, by time and loaded bus.
    """
    for plugin in options.power_factors:
        if plugin == "feeder" or not case.uses(plugin):
            raise InputError(
                f"plugins.feeder.power_factors: '{plugin}' is not another plugin of this study. "
                "Correct its name, or remove it."
            )
    upstream, substation = _add_buses(case, options, buses), buses[:1].rename("substation")
    case.add_input("load_mw", load.real.assign_attrs(unit="MW"))
    case.add_input("load_mvar", load.imag.assign_attrs(unit="MVAr"))
    own = case.add_resource("load", bus=load.bus, sign=-1, tie="free", forecast="load_mw")
    supply = None
    if upstream is None:
        root = xr.DataArray(substation.to_numpy(), [substation])
        supply = case.add_resource("import", bus=root, tie="free", kind="connection")
        price = case.read_profile(options.price, "price", unit="per MWh")
        case.add_input("price", price.assign_attrs(unit="per MWh"))
    return Placement(options, substation, own, supply, upstream)


def read_load_factor(case: Case, options: FeederOptions, loaded: pd.Index) -> xr.DataArray:
    """`load_profile` times `load_scale`, by time, and by bus if the `loaded` ones differ."""
    source = 1.0 if options.load_profile is None else options.load_profile
    read = partial(case.read_series, source, "load_profile", dim="bus", minimum=0, unit="share")
    profile = read(scaled_by=options.load_scale)
    if profile.sizes["bus"] == 1:
        return profile.isel(bus=0, drop=True) * options.load_scale
    names = [name.removeprefix(options.prefix) for name in loaded]
    profile = read(labels=names, scaled_by=options.load_scale)
    return profile.assign_coords(bus=loaded) * options.load_scale


def _add_buses(case: Case, options: FeederOptions, buses: pd.Index) -> str | None:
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
    if len(shared := buses.intersection([*others, upstream])):
        raise InputError(
            f"plugins.feeder: the feeder and the rest of the study both have a bus '{shared[0]}'. "
            "Set plugins.feeder.prefix, for example to 'f'."
        )
    if upstream is not None and not others:
        case.add_buses([upstream], default=upstream, priority=-1)
    case.add_buses(buses, default=buses[0], priority=-2, parent=upstream)
    return upstream
