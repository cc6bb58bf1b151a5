"""The RTS-GMLC test system, from its source folder."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from pevframe import FilePath, Options, Plugin, Table, TimeAxis, hook
from pevframe_plugins.formats.rts_gmlc import rows, units
from pevframe_plugins.formats.rts_gmlc.folder import DataFolder, find_tables

__all__ = ["RtsGmlc"]


class RtsGmlcOptions(Options):
    """A copy of RTS-GMLC."""

    folder: FilePath
    """The data set's folder, or its RTS_Data or SourceData."""


class RtsGmlc(Plugin):
    """Reads RTS-GMLC: its network, units, day-ahead series, and reserve and ramp products."""

    name = "rts_gmlc"
    options: RtsGmlcOptions

    @classmethod
    def recognise(cls, path: Path) -> dict[str, Any] | None:
        return {"folder": path} if path.is_dir() and find_tables(path) else None

    @hook
    def read_format(self, time: TimeAxis | None) -> dict[str, Any]:
        source = DataFolder(self.options.folder, time)
        buses = source.table("bus.csv", rows.BusRow)
        generators = source.table("gen.csv", rows.GeneratorRow)
        gen, stores = generators.frame, source.table("storage.csv", rows.StorageRow).frame
        generators.refuse(~gen["bus"].isin(buses.frame["name"]), "bus", "is not in bus.csv")
        owners = dict(zip(stores["name"], stores["generator"], strict=True))
        inflow = source.series("Generator", "Natural_Inflow", owners)
        available = source.series("Generator", "PMax MW")
        # A plant that has only an inflow, as the solar-thermal one does, can produce that much.
        inflow = inflow[inflow.columns.intersection(gen["name"]).difference(available.columns)]
        capped = inflow.clip(upper=gen.set_index("name")["p_max_mw"][inflow.columns], axis=1)
        available = pd.concat([available, capped], axis=1) if len(inflow.columns) else available
        gen = gen[gen["p_max_mw"] > 0]
        is_renewable = gen["name"].isin(available)
        is_store = gen["category"].str.lower() == "storage"
        kinds = {
            "thermal": gen[~is_renewable & ~is_store],
            "renewables": gen[is_renewable],
            "storage": gen[is_store & ~is_renewable],
        }
        heads = stores[stores["position"] == "head"].drop_duplicates("generator")
        heads = heads.set_index("generator")
        demand = _demand(source, buses)
        plugins = {
            "thermal": units.thermal(kinds["thermal"]),
            "renewables": _renewables(source, kinds["renewables"], available),
            "storage": units.storage(kinds["storage"], heads),
        }
        plugins = {name: options for name, options in plugins.items() if len(kinds[name])}
        plugins |= {"grid": _grid(source, buses), "load": {"series": demand}}
        if products := _products(source, buses.frame, kinds):
            plugins["reserves"] = {"products": products}
        notes = ["RTS-GMLC gives no initial state, so each unit's first step is free."]
        first_day = {"start": f"{demand.index.min():%Y-%m-%d}", "step": "1h", "days": 1}
        warnings = _warn_of_stores(inflow, heads, time)
        return {"time": first_day, "plugins": plugins, "notes": notes, "warnings": warnings}


def _warn_of_stores(inflow: pd.DataFrame, heads: pd.DataFrame, time: TimeAxis | None) -> list[str]:
    """A plant's own store is left out, which matters if there is any inflow during the study."""
    if inflow.empty:
        return []
    hours = inflow.index if time is None else inflow.index.tz_localize(None)
    start = hours.min() if time is None else time.start.floor("h")
    end = start + pd.Timedelta(days=1) if time is None else time.end
    return [
        f"{name} uses its inflow of {mwh:,.6g} MWh as it comes: its store of "
        f"{1000 * heads['max_gwh'][name]:,.6g} MWh is left out, so the cost may be too high."
        for name, mwh in inflow[(hours >= start) & (hours < end)].sum().items()
        if mwh > 0 and heads["max_gwh"].get(name, 0) > 0
    ]


def _grid(source: DataFolder, buses: Table) -> dict[str, Any]:
    lines = source.table("branch.csv", rows.BranchRow)
    links = source.table("dc_branch.csv", rows.DcBranchRow)
    for table in (lines, links):
        for side in ("from_bus", "to_bus"):
            table.refuse(~table.frame[side].isin(buses.frame["name"]), side, "is not in bus.csv")
    return {
        "buses": buses.frame.drop(columns="load_mw").rename(columns={"area": "zone"}),
        "lines": lines.frame.assign(tap=lines.frame["tap"].replace(0, 1)),
        "links": links.frame,
    }


def _demand(source: DataFolder, buses: Table) -> pd.DataFrame:
    """Each area's load, shared among its buses as in bus.csv."""
    by_area, frame = source.series("Area", "MW Load"), buses.frame
    is_loaded = frame["load_mw"] > 0
    problem = "has no day-ahead load in timeseries_pointers.csv. Add it there"
    buses.refuse(is_loaded & ~frame["area"].isin(by_area.columns), "area", problem)
    frame = frame[is_loaded]
    share = frame["load_mw"] / frame.groupby("area")["load_mw"].transform("sum")
    return (by_area[frame["area"]] * share.to_numpy()).set_axis(list(frame["name"]), axis=1)


def _renewables(source: DataFolder, gen: pd.DataFrame, available: pd.DataFrame) -> dict[str, Any]:
    plants = gen[["name", "bus"]].assign(
        cost_per_mwh=gen["vom"], capacity_mw=gen["p_max_mw"], technology=gen["category"]
    )
    options = {"plants": plants, "series": available, "reserve": True}
    minimum = source.series("Generator", "PMin MW")
    minimum = minimum[minimum.columns.intersection(gen["name"])]
    return options | ({"minimum": minimum} if len(minimum.columns) else {})


def _products(
    source: DataFolder, buses: pd.DataFrame, kinds: dict[str, pd.DataFrame]
) -> dict[str, dict[str, Any]]:
    """Rows that differ only in their region, such as Spin_Up_R1, become zones of one product."""
    table = source.table("reserves.csv", rows.ReserveRow)
    needs = source.series("Reserve", "Requirement")
    frame = table.frame.assign(product=table.frame["name"].str.replace(r"_R\d+$", "", regex=True))
    terms = frame.groupby("product")[["seconds", "direction", "categories"]].transform("nunique")
    # Rows whose terms differ cannot be one product, and keep their own names.
    frame["product"] = frame["product"].where((terms == 1).all(axis=1), frame["name"]).str.lower()
    products: dict[str, dict[str, Any]] = {}
    for row in frame.itertuples():
        eligible, regions = _items(row.categories), _items(row.regions)
        inside = buses["area"].map(_plain).isin(regions)
        table.refuse((frame.index == row.Index) & ~inside.any(), "regions", "is no Area of bus.csv")
        elements = {
            plugin: list(gen["name"][gen["category"].map(_plain).isin(eligible)])
            for plugin, gen in kinds.items()
        }
        rules = {"direction": row.direction, "response_h": row.seconds / 3600, "elements": elements}
        product = products.setdefault(row.product, rules)
        need = {"requirement_mw": needs.get(row.name, row.requirement_mw)}
        if inside.all():
            product |= need
        else:
            zones = product.setdefault("zones", {})
            zones["-".join(regions)] = need | {"buses": list(buses["name"][inside])}
    return products


def _items(text: str) -> list[str]:
    """The members of a list such as (1,2,3)."""
    return [_plain(item) for item in re.split("[(),]", text) if item.strip()]


def _plain(text: str) -> str:
    return " ".join(text.lower().split())
