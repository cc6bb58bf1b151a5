"""The feeder's tables as a tree, in per unit on 1 MVA."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import InputError
from pevframe_plugins.networks.feeder.data import FeederTables
from pevframe_plugins.networks.feeder.options import FeederOptions
from pevframe_plugins.networks.feeder.tree import Tree, walk


@dataclass(frozen=True, eq=False)
class RadialNetwork:
    """A feeder. Taps are taken out by referring every impedance to the substation's side."""

    tree: Tree
    buses: xr.Dataset
    """The table's columns, and `ratio`: the bus's voltage over the substation's, at no load."""
    lines: xr.Dataset
    """`r`, `x` and `rating_mva`."""
    capacitors: xr.Dataset
    support: xr.Dataset
    substation_pu: float

    @property
    def bus_index(self) -> pd.Index:
        """The buses' names, the substation first."""
        return self.buses.get_index("bus")

    @property
    def line_index(self) -> pd.Index:
        """The lines' names."""
        return self.lines.get_index("line")

    @property
    def substation(self) -> pd.Index:
        """The substation's bus, as the one element of the table `import`."""
        return self.bus_index[:1].rename("substation")

    @property
    def is_root(self) -> xr.DataArray:
        """Whether each bus is the substation."""
        return self.buses.bus == self.bus_index[0]

    @property
    def rated(self) -> np.ndarray:
        """The positions of the lines that have a rating."""
        return np.flatnonzero(np.isfinite(self.lines.rating_mva.values))

    def capacitor_mvar(self, steps: xr.DataArray | float) -> xr.DataArray:
        """By bus, what the capacitors supply at 1 p.u. with this many steps switched in."""
        banks = self.capacitors
        mvar = (steps * banks.step_mvar).reindex_like(banks).transpose(..., "capacitor")
        total = np.zeros((*mvar.shape[:-1], len(self.bus_index)))
        np.add.at(total.T, self.bus_index.get_indexer(banks.bus.values), mvar.values.T)
        return along(total, mvar, self.bus_index)


def along(values: np.ndarray, like: xr.DataArray, last: pd.Index) -> xr.DataArray:
    """`values`, shaped and labelled as `like` is, except that its last dimension is `last`."""
    indexes = [*(like.get_index(dim) for dim in like.dims[:-1]), last]
    return xr.DataArray(values.reshape(*like.shape[:-1], len(last)), indexes)


def build_network(tables: FeederTables) -> RadialNetwork:
    """Order the buses from the substation outward, and convert the impedances."""
    options, prefix = tables.options, tables.options.prefix
    tree, names, rows = walk(tables.lines, tables.substation, [*tables.buses.index], tables.origin)
    buses, lines = _with_limits(tables.buses.loc[names], options), tables.lines.iloc[rows]
    # A tap divides the voltage on the way to `to_bus`. Summing logarithms multiplies the taps.
    is_outward = (lines["to_bus"] == names[1:]).to_numpy()
    log_taps = np.log(lines["tap"].to_numpy()) * np.where(is_outward, -1, 1)
    buses["ratio"] = np.exp(np.append(0.0, tree.upstream(log_taps)))
    base_ohm = ((buses["kv"] * buses["ratio"]) ** 2).loc[lines["to_bus"]].to_numpy()
    lines = lines.assign(r=lines["r_ohm"] / base_ohm, x=lines["x_ohm"] / base_ohm)
    capacitors, support = (
        each.assign(bus=prefix + each["bus"]).set_index("name").sort_index()
        for each in (tables.capacitors, tables.support)
    )
    return RadialNetwork(
        tree,
        _dataset(buses.add_prefix(prefix, axis=0), "bus"),
        _dataset(lines.set_index("name")[["r", "x", "rating_mva"]], "line"),
        _dataset(capacitors, "capacitor"),
        _dataset(support, "compensator"),
        options.substation_pu,
    )


def _with_limits(buses: pd.DataFrame, options: FeederOptions) -> pd.DataFrame:
    """The buses, of which the first is the substation, with the voltage limits that count."""
    buses = buses.copy()
    for key in ("v_min_pu", "v_max_pu"):
        if (limit := getattr(options, key)) is not None:
            buses[key] = limit
    buses.loc[buses.index[0], ["v_min_pu", "v_max_pu"]] = options.substation_pu
    if (crossed := buses["v_min_pu"] > buses["v_max_pu"]).any():
        bus = buses.loc[crossed.idxmax()]
        raise InputError(
            f"plugins.feeder: at bus '{bus.name}' v_min_pu ({bus['v_min_pu']:g}) is above "
            f"v_max_pu ({bus['v_max_pu']:g}). Change one."
        )
    return buses


def _dataset(frame: pd.DataFrame, dim: str) -> xr.Dataset:
    columns = {name: (dim, values.to_numpy()) for name, values in frame.items()}
    return xr.Dataset(columns, {dim: pd.Index(frame.index, dtype=object, name=dim)})
