"""The tables of `converter`, read and checked against each other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Row, Sizing, Table
from pevframe_plugins.resources.converter.options import (
    ConverterOptions,
    CostPoint,
    EfficiencyPoint,
    Port,
    Unit,
)

_SLACK_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Converters:
    """What the study gives. A curve is the flows at its points, and its values there."""

    table: Table
    units: xr.Dataset
    """The columns along `converter`, and along time where they vary."""
    ports: xr.Dataset
    """Along `port`, every connection to a bus, `from_bus` and `to_bus` included: its `owner`,
    `bus` and `efficiency`, and whether it `is_output` (the `to_bus`), `is_electric` and `is_main`.
    A converter's main port is its first electric one, or else its first."""
    power_curves: dict[str, tuple[np.ndarray, np.ndarray]]
    """By port, the MW fed to its bus."""
    cost_curves: dict[str, tuple[np.ndarray, np.ndarray]]
    """By converter, the cost of an hour."""
    sizing: Sizing

    @property
    def main_port(self) -> xr.DataArray:
        """The name of each converter's main port."""
        main = self.ports.owner[self.ports.is_main.values]
        names = pd.Series(main["port"].values, main.values)[self.units.get_index("converter")]
        return self.units.from_bus.copy(data=names.to_numpy(dtype=object))

    @property
    def other_ports(self) -> xr.Dataset:
        """All ports but the main ones."""
        return self.ports.isel(port=~self.ports.is_main.values)

    def at_main_port(self, values: xr.DataArray) -> xr.DataArray:
        """Values by port, as values by converter."""
        return values.sel(port=self.main_port).drop_vars("port")

    def count_ports(self, which: xr.DataArray) -> xr.DataArray:
        """For each converter, how many of its ports are among `which`."""
        owners = self.units.get_index("converter").get_indexer(self.ports.owner.values)
        return self.units.from_bus.copy(data=np.bincount(owners, which.values))


def read_converters(case: Case, options: ConverterOptions) -> Converters:
    """Read every table and series, and declare the sizes."""

    def read(key: str, row: type[Row]) -> Table:
        source = getattr(options, key)
        return case.read_table([] if source is None else source, row, key)

    table, further = read("units", Unit), read("ports", Port)
    if not len(table):
        raise InputError("plugins.converter.units: the table has no row. Add a converter.")
    units = table.to_xarray("converter")
    nominal = units.max_mw
    for column in Unit.varying:
        series = getattr(options, column)
        units[column] = case.read_varying(table, column, dim="converter", series=series)
    _refuse_crossed_limits(case, table, units)
    ports = _ports(case, options, table, units, further)
    electric_first = ports.bus.to_series()[ports.is_main.values]
    bus = electric_first.set_axis(ports.owner.values[ports.is_main.values])[nominal["converter"]]
    sizing = case.add_sizing(
        "size",
        options.sizing,
        nominal=nominal,
        bus=nominal.copy(data=bus.to_numpy(dtype=object)),
        technology=units.technology,
    )
    names, outputs = table.frame["name"], ports.owner[ports.is_output.values].to_series()
    port_called = {name: name for name in further.frame["name"]}
    port_called |= dict(zip(outputs, outputs.index, strict=True))
    owner = {name: str(ports.owner.loc[port].item()) for name, port in port_called.items()}
    efficiencies = _curves(
        read("efficiency_curves", EfficiencyPoint), "efficiency", owner, units, sizing
    )
    power_curves = {
        port_called[name]: (mw, mw * ratio) for name, (mw, ratio) in efficiencies.items()
    }
    itself = dict(zip(names, names, strict=True))
    cost_curves = _curves(read("cost_curves", CostPoint), "cost_per_h", itself, units, sizing)
    return Converters(table, units, ports, power_curves, cost_curves, sizing)


def _refuse_crossed_limits(case: Case, table: Table, units: xr.Dataset) -> None:
    table.refuse(table.frame["max_mw"] == -np.inf, "max_mw", "leaves no flow. Raise it")
    table.refuse(table.frame["min_mw"] == np.inf, "min_mw", "leaves no flow. Lower it")
    crossed = units.min_mw > units.max_mw + _SLACK_MW
    if "time" not in crossed.dims:
        table.refuse(crossed, "max_mw", "is below min_mw, which is 0 by default. Raise it")
    case.refuse_steps(crossed, "max_mw", "is below min_mw. Raise it, or lower min_mw")


def _ports(
    case: Case, options: ConverterOptions, table: Table, units: xr.Dataset, further: Table
) -> xr.Dataset:
    rows, more = table.frame, further.frame
    names = rows["name"]
    further.refuse(~more["converter"].isin(names), "converter", "is not among `units`. Correct it")
    taken = pd.concat([names, names + " input", names + " output"])
    problem = "is the name of a converter, or of its input or output. Choose another"
    further.refuse(more["name"].isin(taken), "name", problem)
    unconnected = (rows["from_bus"] == "") & (rows["to_bus"] == "") & ~names.isin(more["converter"])
    table.refuse(unconnected, None, "is connected to nothing. Give it from_bus, to_bus or both")
    index = pd.Index(
        [*(names + " input"), *(names + " output"), *more["name"]], object, name="port"
    )
    efficiencies = [
        xr.full_like(units.from_bus, -1.0, dtype=float).rename(converter="port"),
        units.efficiency.rename(converter="port"),
        case.read_varying(
            further, "efficiency", dim="port", series=options.port_efficiency, key="port_efficiency"
        ),
    ]
    if any("time" in each.dims for each in efficiencies):
        efficiencies = [each + xr.zeros_like(case.time.weight) for each in efficiencies]
    frame = pd.DataFrame(
        {
            "owner": [*names, *names, *more["converter"]],
            "bus": [*rows["from_bus"], *rows["to_bus"], *more["bus"]],
            "is_output": np.repeat([False, True, False], [len(rows), len(rows), len(more)]),
        },
        index,
    )
    frame["is_electric"] = ~frame["bus"].isin([*options.buses, ""])
    connected = frame[frame["bus"] != ""].sort_values("is_electric", ascending=False, kind="stable")
    frame["is_main"] = index.isin(connected.drop_duplicates("owner").index)
    ports = xr.Dataset({name: ("port", each.to_numpy()) for name, each in frame.items()})
    ports["efficiency"] = xr.concat(efficiencies, "port").drop_vars("port").transpose(..., "port")
    return ports.assign_coords(port=index).isel(port=(frame["bus"] != "").to_numpy())


def _curves(
    points: Table, column: str, owner: dict[str, str], units: xr.Dataset, sizing: Sizing
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The curves by name. `owner` has the converter of each name that may have one."""
    frame = points.frame
    if frame.empty:
        return {}
    kinds = "a converter" if column == "cost_per_h" else "a converter with a to_bus, or a port"
    points.refuse(~frame["name"].isin(list(owner)), "name", f"is not {kinds}. Correct it")
    points.refuse(frame.duplicated(["name", "mw"]), "mw", "is in this curve twice. Remove one")
    flows, converters = frame.groupby("name")["mw"], list(frame["name"].map(owner))
    points.refuse(flows.transform("size") < 2, "name", "has only one point. Give it two or more")
    problem = "is in `sizing`, and a curve cannot grow with the size. Remove one of the two"
    points.refuse(sizing.is_sized.sel(converter=converters).values, "name", problem)
    for limit, end, way in (("min_mw", "min", -1), ("max_mw", "max", 1)):
        furthest = way * units[limit].sel(converter=converters).values
        furthest = np.atleast_2d(furthest).max(axis=0)
        is_short = (frame["mw"] == flows.transform(end)) & (
            way * frame["mw"] < furthest - _SLACK_MW
        )
        points.refuse(is_short, "mw", f"ends the curve short of {limit}. Add a point there")
    return {
        str(name): (rows["mw"].to_numpy(), rows[column].to_numpy())
        for name, rows in frame.sort_values("mw").groupby("name")
    }


def backing_product(product: str, direction: str) -> str:
    """The name of the product that backs the converters' awards of `product` at other buses."""
    return f"{product}_backing_{direction}"
