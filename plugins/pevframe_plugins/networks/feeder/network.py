"""The feeder's tables, read and put in per unit on 1 MVA."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Row, Table
from pevframe_plugins.networks.feeder.options import (
    Capacitor,
    FeederBus,
    FeederLine,
    FeederOptions,
    ReactiveSupport,
)
from pevframe_plugins.networks.feeder.tree import Tree, walk

MAX_LINES = 100_000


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


def read_network(case: Case, options: FeederOptions) -> Network:
    """Read and validate the tables."""
    table = case.read_table(options.lines, FeederLine, "lines")
    lines = _lines_in_service(table)
    listed = case.read_table(options.buses if options.buses is not None else [], FeederBus, "buses")
    ends = pd.concat([table.frame["from_bus"], table.frame["to_bus"]])
    root = _substation(options, lines, table.origin)
    # The far end of an open switch is no bus of the feeder, unless the user lists it.
    wanted = [*listed.frame["name"], *lines["from_bus"], *lines["to_bus"]]
    listed.refuse(
        ~listed.frame["name"].isin(ends), "name", "is cut off: no line ends there. Add a line"
    )
    tree, names, rows = walk(lines, root, list(dict.fromkeys(wanted)), table.origin)
    buses, lines = _buses(listed, names, options), lines.iloc[rows]
    outward = (lines["to_bus"] == names[1:]).to_numpy()
    steps = np.log(lines["tap"].to_numpy()) * np.where(outward, -1, 1)
    buses["ratio"] = np.exp(np.append(0.0, tree.upstream(steps)))
    base_ohm = ((buses["kv"] * buses["ratio"]) ** 2).loc[lines["to_bus"]].to_numpy()
    per_unit = {
        "r": lines["r_ohm"].to_numpy() / base_ohm,
        "x": lines["x_ohm"].to_numpy() / base_ohm,
        "rating_mva": lines["rating_mva"].to_numpy(),
    }
    support = _devices(case, options, "reactive_support", ReactiveSupport, names)
    return Network(
        tree,
        _dataset(dict(buses.items()), "bus", [options.prefix + name for name in names]),
        _dataset(per_unit, "line", list(lines["name"])),
        _devices(case, options, "capacitors", Capacitor, names).rename(device="capacitor"),
        support.assign(min_mvar=support.min_mvar.fillna(-support.max_mvar)).rename(
            device="compensator"
        ),
        options.substation_pu,
    )


def _lines_in_service(table: Table) -> pd.DataFrame:
    lines = table.frame.copy()
    if not 0 < lines["in_service"].sum() <= MAX_LINES:
        raise InputError(
            f"{table.origin} has {lines['in_service'].sum():,} lines in service. "
            f"A feeder has from 1 to {MAX_LINES:,}."
        )
    table.refuse(lines["from_bus"] == lines["to_bus"], "to_bus", "is also its from_bus. Change one")
    named = lines["name"] != ""
    table.refuse(lines["name"].duplicated() & named, "name", "is taken. Make it unique")
    lines["name"] = lines["name"].where(named, lines["from_bus"] + "-" + lines["to_bus"])
    live = lines["in_service"]
    twins = lines[["from_bus", "to_bus"]].where(live).duplicated()
    clash = lines["name"].where(live).duplicated() & live & ~twins
    table.refuse(clash, "to_bus", "gives this line the default name of another. Name it")
    return lines[live]


def _substation(options: FeederOptions, lines: pd.DataFrame, origin: str) -> str:
    starts, ends = set(lines["from_bus"]), set(lines["to_bus"])
    if options.substation is None:
        sources = sorted(starts - ends)
        if len(sources) > 1:
            raise InputError(
                f"{origin}: no line leads to the buses {', '.join(map(repr, sources[:10]))}. Only "
                "one can be the substation: name it in plugins.feeder.substation, and link any "
                "that is cut off."
            )
        return str(sources[0] if sources else lines["from_bus"].iloc[0])  # none: there is a loop
    if options.substation not in starts | ends:
        near = get_close_matches(options.substation, starts | ends, n=1, cutoff=0.5)
        raise InputError(
            f"plugins.feeder.substation: no line in service of {origin} ends at "
            f"'{options.substation}'. " + (f"Did you mean '{near[0]}'?" if near else "Name a bus.")
        )
    return options.substation


def _buses(table: Table, names: list[str], options: FeederOptions) -> pd.DataFrame:
    defaults = {name: field.default for name, field in FeederBus.model_fields.items()}
    buses = table.frame.set_index("name").reindex(names).astype(float)
    buses = buses.fillna({name: defaults[name] for name in buses if defaults[name] is not None})
    if options.kv is not None:
        buses["kv"] = buses["kv"].fillna(options.kv)
    if buses["kv"].isna().any():
        raise InputError(
            f"plugins.feeder: bus '{buses['kv'].isna().idxmax()}' has no nominal voltage. Set "
            "plugins.feeder.kv, or give the buses a column 'kv'."
        )
    for key in ("v_min_pu", "v_max_pu"):
        if (limit := getattr(options, key)) is not None:
            buses[key] = limit
    buses.loc[names[0], ["v_min_pu", "v_max_pu"]] = options.substation_pu
    if (crossed := buses["v_min_pu"] > buses["v_max_pu"]).any():
        bus = buses.loc[crossed.idxmax()]
        raise InputError(
            f"plugins.feeder: at bus '{bus.name}' v_min_pu ({bus['v_min_pu']:g}) is above "
            f"v_max_pu ({bus['v_max_pu']:g}). Change one."
        )
    return buses


def _devices(
    case: Case, options: FeederOptions, key: str, row: type[Row], buses: list[str]
) -> xr.Dataset:
    source = getattr(options, key)
    table = case.read_table([] if source is None else source, row, key)
    frame = table.frame
    table.refuse(~frame["bus"].isin(buses), "bus", "is not a bus of the feeder. Correct it")
    if row is ReactiveSupport:
        least = frame["min_mvar"].fillna(-frame["max_mvar"])
        table.refuse(least > frame["max_mvar"], "max_mvar", "is below min_mvar. Raise it")
    frame = frame.assign(bus=options.prefix + frame["bus"]).sort_values("name")
    return _dataset(dict(frame.drop(columns="name").items()), "device", list(frame["name"]))


def _dataset(columns: dict[Any, Any], dim: str, labels: list[str]) -> xr.Dataset:
    variables = {
        name: xr.Variable(dim, np.asarray(values), fastpath=True)
        for name, values in columns.items()
    }
    return xr.Dataset(variables, {dim: pd.Index(labels, dtype=object, name=dim)})
