"""The series and tables of `frp`, as they are read."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Table
from pevframe_plugins.services.frp.options import ChainFleet, FrpOptions, Move, Need, Node


@dataclass(frozen=True, eq=False)
class Area:
    """What the study gives for the whole system, or for one zone."""

    buses: list[str] | None
    uncertainty_mw: dict[str, np.ndarray]
    """By direction."""
    errors_mw: pd.Series | None
    net_load_after_mw: list[float]


class FleetData:
    """The Markov-chain fleet's nodes, with the moves between their zones or else given limits."""

    def __init__(self, case: Case, options: ChainFleet) -> None:
        self.options = options
        self.nodes = case.read_table(options.nodes, Node, "fleet.nodes")
        self.moves: Table | None = None
        self.limits: xr.Dataset | None = None
        """By time and node, if they take the place of the chain."""
        if options.limits is not None:
            read = partial(case.read_series, dim="node", labels=self.nodes.frame["name"], minimum=0)
            limits = {name: read(source, f"fleet.limits.{name}") for name, source in options.limits}
            self.limits = xr.Dataset(limits)
        elif options.moves is not None:
            self.moves = case.read_table(options.moves, Move, "fleet.moves")


def read_areas(case: Case, options: FrpOptions) -> dict[str, Area]:
    """The data of each zone. The whole system comes first, and has the empty name."""
    areas = {"": _read_area(case, options, options, None, "")}
    for zone, need in sorted(options.zones.items()):
        if not zone.strip():
            raise InputError("plugins.frp.zones: give each zone a name.")
        buses = case.zone_buses(zone, need.buses, f"zones.{zone}")
        areas[zone] = _read_area(case, options, need, buses, f"zones.{zone}.")
    return areas


def _read_area(
    case: Case, options: FrpOptions, need: Need, buses: list[str] | None, key: str
) -> Area:
    given = case.read_series(need.uncertainty_mw, f"{key}uncertainty_mw", dim="way", minimum=0)
    columns = [str(name).casefold() for name in given["way"].values]
    if sorted(columns) != ["down", "up"] and (len(columns) != 1 or columns[0] in ("up", "down")):
        raise InputError(
            f"plugins.frp.{key}uncertainty_mw has the columns {', '.join(columns[:8])}. Give one "
            "column for both directions, or the two columns `up` and `down`."
        )
    mw = {
        way: given.values[:, columns.index(way) if way in columns else 0] for way in ("up", "down")
    }
    errors = None if need.errors is None else _errors(case, options, need, f"{key}errors")
    return Area(buses, mw, errors, need.net_load_after_mw)


def _errors(case: Case, options: FrpOptions, need: Need, key: str) -> pd.Series:
    # Averaging them over steps longer than the product's would hide the errors that it is for.
    step_h = min(options.response_h, case.time.hours)
    history = case.read_history(need.errors, key, step_h=step_h, unit="MW")
    if history.shape[1] != 1:
        raise InputError(
            f"{getattr(need.errors, 'file', f'plugins.frp.{key}')} has the columns "
            f"{', '.join(map(str, history.columns[:8]))}, and plugins.frp.{key} takes one: the "
            "error of net load. Choose it with `column` beside `file`."
        )
    return history.iloc[:, 0]
