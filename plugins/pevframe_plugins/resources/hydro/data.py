"""The table of plants and their inflow, as the study gives them: for one unit."""

from difflib import get_close_matches
from functools import partial

import numpy as np
import xarray as xr

from pevframe import Case, InputError, Table
from pevframe_plugins.resources.hydro.options import HydroOptions, Plant

_FREE = -1


def read_plants(case: Case, options: HydroOptions, table: Table) -> xr.Dataset:
    """Each column along `hydro`, and along `time` if it varies. A free `level_mwh` is NaN."""
    if not len(table):
        raise InputError(f"{table.origin} has no plants. Add one, or switch `hydro` off.")
    values = {
        column: case.read_varying(table, column, dim="hydro", series=getattr(options, column, None))
        for column in Plant.varying
    }
    values["level_mwh"] = values["level_mwh"].where(values["level_mwh"] != _FREE)
    plants = table.to_xarray("hydro").rename({"count": "number"}).assign(values)
    _refuse_contradictions(case, options, table, plants)
    _refuse_broken_rivers(table)
    return plants


def in_step(column: xr.DataArray, step: int) -> xr.DataArray:
    """A column's value in one step, whether it varies or not."""
    return column.isel(time=step, drop=True) if "time" in column.dims else column


def greatest(column: xr.DataArray) -> xr.DataArray:
    """A column's greatest value over time, whether it varies or not."""
    return column.max("time") if "time" in column.dims else column


def varies(column: xr.DataArray) -> xr.DataArray:
    """Whether a plant's value changes over time."""
    return greatest(column != in_step(column, 0))


def _refuse_contradictions(
    case: Case, options: HydroOptions, table: Table, plants: xr.Dataset
) -> None:
    """A turbine or pump may be derated below its minimum in some steps, and then rests."""

    def refuse(bad: xr.DataArray, column: str, message: str) -> None:
        if "time" not in bad.dims:
            table.refuse(bad, column, message)
        else:
            key = column if getattr(options, column) is not None else f"plants.{column}"
            case.refuse_steps(bad, key, message)

    rows, most, level = table.frame, plants.storage_mwh, plants.level_mwh
    table.refuse(rows.p_min_mw > rows.p_max_mw, "p_min_mw", "is above p_max_mw. Lower it")
    table.refuse(rows.pump_min_mw > rows.pump_mw, "pump_min_mw", "is above pump_mw. Lower it")
    if len(case.time) == len(case.horizon):
        has_none = greatest(most) == 0
        refuse((plants.pump_mw > 0) & has_none, "pump_mw", "needs a storage_mwh to fill")
        refuse((plants.initial_mwh > 0) & has_none, "initial_mwh", "needs a storage_mwh to hold it")
        refuse(plants.final_mwh > in_step(most, -1), "final_mwh", "is above storage_mwh. Lower it")
    refuse(plants.min_mwh > most, "min_mwh", "is above storage_mwh. Lower it")
    refuse(level > most, "level_mwh", "is above storage_mwh. Lower it")
    refuse(level < plants.min_mwh, "level_mwh", "is below min_mwh. Raise it, or give -1")


def _refuse_broken_rivers(table: Table) -> None:
    """Each river names plants that exist, and comes to an end."""
    rows = table.frame
    names, feeds = list(rows["name"]), rows.downstream != ""
    if (unknown := feeds & ~rows.downstream.isin(names)).any():
        near = get_close_matches(rows.downstream[unknown].iloc[0], names, n=1)
        hint = f"Write '{near[0]}' if you mean that" if near else "Add it, or leave the cell empty"
        table.refuse(unknown, "downstream", f"is no plant of this table. {hint}")
    for column, default in (("delay_h", 0), ("downstream_ratio", 1), ("initial_release_mw", 0)):
        stray = ~feeds & (rows[column] != default)
        table.refuse(stray, column, "needs a plant in the column downstream")
    below = dict(zip(names, rows.downstream, strict=True))
    reaching_the_sea = {""}
    for name in names:
        river: dict[str, None] = {}
        while name not in reaching_the_sea and name not in river:
            river[name], name = None, below[name]
        if name in river:
            loop = list(river)[list(river).index(name) :]
            route = " -> ".join([*loop[:10], name])
            message = f"makes water flow in a circle: {route}. To lift water, give a pump_mw"
            table.refuse(np.array(names, dtype=object) == loop[-1], "downstream", message)
        reaching_the_sea.update(river)


def read_inflow(case: Case, options: HydroOptions, plants: xr.Dataset) -> xr.DataArray:
    """The inflow to one unit of each row, in MW, as (time, hydro)."""
    own = xr.zeros_like(case.time.weight) + plants.inflow_mw
    if options.inflow is None:
        return own
    names = plants.get_index("hydro")
    read = partial(case.read_series, options.inflow, "inflow", dim="plant", minimum=0, unit="MW")
    if len(names) == 1 and (given := read()).sizes["plant"] == 1:
        return own + given.isel(plant=0, drop=True)
    return own + read(labels=names, default=0.0).rename(plant="hydro")
