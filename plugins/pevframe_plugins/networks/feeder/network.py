"""The feeder's tables as a tree, in per unit on 1 MVA."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import InputError
from pevframe_plugins.networks.feeder.data import Tables
from pevframe_plugins.networks.feeder.options import FeederOptions
from pevframe_plugins.networks.feeder.tree import Tree, walk


@dataclass(frozen=True, eq=False)
class Network:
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
    def root(self) -> str:
        """The substation's bus."""
        return str(self.bus_index[0])

    def by_bus(self, values: xr.DataArray, devices: xr.Dataset) -> xr.DataArray:
        """Values of capacitors or of reactive support, added up by bus."""
        (dim,) = devices["bus"].dims
        values = values.reindex({dim: devices[dim]}).transpose(..., dim)
        total = np.zeros((*values.shape[:-1], len(self.bus_index)))
        np.add.at(total.T, self.bus_index.get_indexer(devices["bus"].values), values.values.T)
        return along(total, values, self.bus_index)


def along(values: np.ndarray, like: xr.DataArray, last: pd.Index) -> xr.DataArray:
    """`values`, labelled as `like` is, except that its last dimension is `last`."""
    return xr.DataArray(values, [*(like.get_index(dim) for dim in like.dims[:-1]), last])


def build_network(tables: Tables) -> Network:
    """Order the buses from the substation outward, and convert the impedances."""
    options = tables.options
    tree, names, rows = walk(
        tables.lines, tables.substation, list(tables.buses.index), tables.origin
    )
    buses, lines = _with_limits(tables.buses.loc[names], options), tables.lines.iloc[rows]
    outward = (lines["to_bus"] == names[1:]).to_numpy()
    steps = np.log(lines["tap"].to_numpy()) * np.where(outward, -1, 1)
    buses["ratio"] = np.exp(np.append(0.0, tree.upstream(steps)))
    base_ohm = ((buses["kv"] * buses["ratio"]) ** 2).loc[lines["to_bus"]].to_numpy()
    per_unit = {
        "r": lines["r_ohm"].to_numpy() / base_ohm,
        "x": lines["x_ohm"].to_numpy() / base_ohm,
        "rating_mva": lines["rating_mva"].to_numpy(),
    }
    support = _devices(tables.support, "compensator", options.prefix)
    return Network(
        tree,
        _dataset(dict(buses.items()), "bus", [options.prefix + name for name in names]),
        _dataset(per_unit, "line", list(lines["name"])),
        _devices(tables.capacitors, "capacitor", options.prefix),
        support.assign(min_mvar=support.min_mvar.fillna(-support.max_mvar)),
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


def _devices(frame: pd.DataFrame, dim: str, prefix: str) -> xr.Dataset:
    frame = frame.assign(bus=prefix + frame["bus"]).sort_values("name")
    return _dataset(dict(frame.drop(columns="name").items()), dim, list(frame["name"]))


def _dataset(columns: dict[Any, Any], dim: str, labels: list[str]) -> xr.Dataset:
    variables = {
        name: xr.Variable(dim, np.asarray(values), fastpath=True)
        for name, values in columns.items()
    }
    return xr.Dataset(variables, {dim: pd.Index(labels, dtype=object, name=dim)})
