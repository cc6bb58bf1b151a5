"""The tables of `grid`, read, checked against each other, and put in the order of their names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Sizing, Table
from pevframe_plugins.networks.grid.options import Bus, GridOptions, Line, Link, Sensitivity

_REACTANCES_PU = 1e-9, 1e9
_SERIES = "limit_mw", "emergency_mw", "link_max_mw", "link_min_mw"


@dataclass(frozen=True, eq=False)
class GridData:
    """What is in service. `start` and `end` are the positions of a line's or link's buses.

    The limits and the price are along the lines or links, with `time` too if any of them varies.
    Limits are those at the nominal size.
    """

    buses: pd.DataFrame
    lines: pd.DataFrame
    """`row` is the position of each in `line_table`."""
    line_table: Table
    links: pd.DataFrame
    bus_factors: np.ndarray | None
    """Given sensitivities as (line, bus), for a network without reactances."""
    zone_factors: pd.DataFrame
    """Given sensitivities as (line, zone), for the lines that have any."""
    limit_mw: xr.DataArray
    emergency_mw: xr.DataArray
    overload_price: xr.DataArray
    """Infinite where a line's limits are firm."""
    link_max_mw: xr.DataArray
    link_min_mw: xr.DataArray
    sizing: Sizing
    link_sizing: Sizing
    series_options: set[str]
    """The series options that the study gives."""

    def by_line(self, column: str) -> xr.DataArray:
        """A column of `lines`."""
        return xr.DataArray(self.lines[column].to_numpy(), [self.lines.index])

    def by_link(self, column: str) -> xr.DataArray:
        """A column of `links`."""
        return xr.DataArray(self.links[column].to_numpy(), [self.links.index])

    @property
    def shunt_mw(self) -> xr.DataArray:
        """What each bus consumes in its shunt."""
        return xr.DataArray(self.buses["shunt_mw"].to_numpy(), [self.buses.index])


def read_grid(case: Case, options: GridOptions) -> GridData:
    """Read every table that the options name."""

    def table(key: str, row: Any) -> Table:
        source = getattr(options, key)
        return case.read_table([] if source is None else source, row, key)

    lines, links = table("lines", Line), table("links", Link)
    given = table("sensitivities", Sensitivity)
    if options.buses is None:
        ends = [each.frame[side] for each in (lines, links) for side in ("from_bus", "to_bus")]
        named = pd.concat([*ends, given.frame["bus"]]).unique()
        rows = case.read_table({"name": [name for name in named if name]}, Bus, "lines")
    else:
        rows = table("buses", Bus)
    if not len(rows):
        raise InputError("plugins.grid: the network has no bus. Give `lines`, or `buses`.")
    buses = _sorted_by_name(rows.frame, rows.frame["name"], "bus")
    names = _line_names(lines)
    _check_sensitivities(given, names, buses)
    by_bus = given.frame[given.frame["bus"] != ""]
    branches = _lines(lines, names, buses.index, needs_x=by_bus.empty)
    bus_factors = None
    if not by_bus.empty:
        unseen = ~names.isin(by_bus["line"]) & lines.frame["in_service"]
        lines.refuse(unseen, None, "has no factor by bus in `sensitivities`. Give each line some")
        factors = by_bus.pivot(index="line", columns="bus", values="factor")
        bus_factors = factors.reindex(branches.index, columns=buses.index).fillna(0.0).to_numpy()
    zone_factors = _zone_factors(given, branches.index, buses)
    hvdc = _links(links, buses.index)
    return GridData(
        buses,
        branches,
        lines,
        hvdc,
        bus_factors,
        zone_factors,
        *_line_limits(case, options, lines, names, branches.index),
        *_link_limits(case, options, links, hvdc.index),
        sizing=_sizing(case, options, "size", "sizing", branches, "limit_mw"),
        link_sizing=_sizing(case, options, "link_size", "link_sizing", hvdc, "max_mw"),
        series_options={key for key in _SERIES if getattr(options, key) is not None},
    )


def _line_limits(
    case: Case, options: GridOptions, table: Table, names: pd.Series, live: pd.Index
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The normal rating, the emergency rating and the price of an overload."""

    def read(column: str, series: Any = None) -> xr.DataArray:
        every = case.read_varying(table, column, dim="line", series=series, labels=names)
        return every.sel(line=live)

    _warn_of_zero_ratings(case, table, names)
    limit_mw = read("limit_mw", options.limit_mw)
    emergency_mw = _filled(read("emergency_mw", options.emergency_mw), limit_mw)
    return limit_mw, emergency_mw, read("overload_price").fillna(options.overload_price or np.inf)


def _warn_of_zero_ratings(case: Case, table: Table, names: pd.Series) -> None:
    """Tables that come from MATPOWER write 0 where a line has no limit."""
    for column in ("limit_mw", "emergency_mw"):
        is_plain = ~np.isin(np.arange(len(table)), list(table.lists.get(column, {})))
        if len(zero := names[(table.frame[column] == 0) & table.frame["in_service"] & is_plain]):
            more = f" (and {len(zero) - 1:,} more)" if len(zero) > 1 else ""
            case.warn(
                f"plugins.grid.lines: the {column} of line '{zero.iloc[0]}'{more} is 0, which lets "
                "nothing flow. If it stands for no limit, as in MATPOWER, write inf. If it is "
                f"meant, give it in the series plugins.grid.{column}."
            )


def _link_limits(
    case: Case, options: GridOptions, table: Table, live: pd.Index
) -> tuple[xr.DataArray, xr.DataArray]:
    """The greatest flow and the least."""

    def read(column: str) -> xr.DataArray:
        key = f"link_{column}"
        series = getattr(options, key)
        return case.read_varying(table, column, dim="link", series=series, key=key).sel(link=live)

    high = read("max_mw")
    low = _filled(read("min_mw"), -high)
    given = [key for key in ("link_max_mw", "link_min_mw") if getattr(options, key) is not None]
    problem = "has a max_mw below its min_mw, which by default is minus max_mw. Raise it"
    case.refuse_steps(low > high, [*given, "links"][0], problem)
    return high, low


def _filled(values: xr.DataArray, default: xr.DataArray) -> xr.DataArray:
    """`default` in place of NaN, with time as the first dimension if either has it."""
    return xr.where(values.isnull(), default, values).transpose(..., values.dims[-1])


def _sizing(
    case: Case, options: GridOptions, name: str, key: str, branches: pd.DataFrame, nominal: str
) -> Sizing:
    """For a policy by place, a line or link is at its `from_bus`."""
    mw, bus, technology = (
        xr.DataArray(branches[column].to_numpy(), [branches.index])
        for column in (nominal, "from_bus", "technology")
    )
    source = getattr(options, key)
    return case.add_sizing(name, source, nominal=mw, key=key, bus=bus, technology=technology)


def _sorted_by_name(frame: pd.DataFrame, names: pd.Series, dim: str) -> pd.DataFrame:
    """Sorted by name with 9 before 10, so that the order of rows cannot change the answer."""
    index = pd.Index(names, dtype=object, name=dim)
    keys = [(len(name), name) for name in index]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return frame.set_axis(index).iloc[order]


def _line_names(table: Table) -> pd.Series:
    frame = table.frame
    made = frame["from_bus"] + "-" + frame["to_bus"]
    # Parallel lines are numbered by their data, and not by their rows.
    alike = frame.assign(made=made).sort_values(list(frame.columns)).groupby(["name", "made"])
    circuit = (alike.cumcount() + 1).sort_index()
    made = made.where(circuit == 1, made + "#" + circuit.astype(str))
    names = frame["name"].where(frame["name"] != "", made)
    table.refuse(names.duplicated(), "name", "is the name of another line too. Make it unique")
    return names


def _with_ends(table: Table, buses: pd.Index) -> pd.DataFrame:
    frame = table.frame
    ends = {side: buses.get_indexer(frame[side]) for side in ("from_bus", "to_bus")}
    for side, positions in ends.items():
        table.refuse(positions < 0, side, "is not among `buses`. Add it there, or correct it")
    table.refuse(frame["from_bus"] == frame["to_bus"], "to_bus", "is its from_bus too. Change one")
    return frame.assign(start=ends["from_bus"], end=ends["to_bus"])


def _lines(table: Table, names: pd.Series, buses: pd.Index, *, needs_x: bool) -> pd.DataFrame:
    frame = _with_ends(table, buses)
    live, x = frame["in_service"], frame["x_pu"]
    if needs_x:
        table.refuse(live & x.isna(), "x_pu", "needs a value, unless `sensitivities` stand in")
        problem = "is 0 or out of range. Give a tie a small reactance, such as 0.00001"
        table.refuse(live & ~(x * frame["tap"]).abs().between(*_REACTANCES_PU), "x_pu", problem)
    else:
        for column, unset in (("x_pu", x.isna()), ("shift_deg", frame["shift_deg"] == 0)):
            table.refuse(~unset, column, "has no use beside `sensitivities` by bus. Give only one")
    crossed = frame["min_angle_deg"] > frame["max_angle_deg"]
    table.refuse(crossed, "min_angle_deg", "is above max_angle_deg. Lower it")
    emergency_mw = frame["emergency_mw"].fillna(frame["limit_mw"])
    frame = frame.assign(emergency_mw=emergency_mw, row=np.arange(len(frame)))
    return _sorted_by_name(frame[live], names[live], "line")


def _links(table: Table, buses: pd.Index) -> pd.DataFrame:
    frame = _with_ends(table, buses)
    frame["min_mw"] = frame["min_mw"].fillna(-frame["max_mw"])
    table.refuse(frame["min_mw"] > frame["max_mw"], "max_mw", "is below min_mw. Raise it")
    frame = frame[frame["in_service"]]
    return _sorted_by_name(frame, frame["name"], "link")


def _check_sensitivities(table: Table, lines: pd.Series, buses: pd.DataFrame) -> None:
    frame = table.frame
    table.refuse(~frame["line"].isin(lines), "line", "is not among `lines`. Correct it")
    by_bus, by_zone = frame["bus"] != "", frame["zone"] != ""
    table.refuse(by_bus == by_zone, None, "needs a bus or a zone, and not both")
    table.refuse(by_bus & ~frame["bus"].isin(buses.index), "bus", "is not among `buses`")
    table.refuse(by_zone & ~frame["zone"].isin(buses["zone"]), "zone", "is the zone of no bus")
    repeated = frame.duplicated(["line", "bus", "zone"])
    table.refuse(repeated, None, "repeats an earlier row's line and place. Remove one")


def _zone_factors(table: Table, lines: pd.Index, buses: pd.DataFrame) -> pd.DataFrame:
    frame = table.frame
    by_zone = (frame["zone"] != "") & frame["line"].isin(lines)
    factors = frame[by_zone].pivot(index="line", columns="zone", values="factor")
    factors = factors.reindex(columns=buses["zone"].unique())
    partial = by_zone & frame["line"].isin(factors.index[factors.isna().any(axis=1)])
    problem = "lacks a factor for some zone. Give one for every zone, and give every bus a zone"
    table.refuse(partial, "line", problem)
    return factors
