"""Result tables summed by their elements' technologies."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.results.record import ResultRecord, scheduled_tables

_SUFFIX = "_technology"


def technology_table(plugin: str, dim: str) -> str:
    """The table that names each element's technology, such as `thermal.unit_technology`."""
    return f"{plugin}.{dim}{_SUFFIX}"


def names_technologies(results: ResultRecord) -> bool:
    """Whether any element of the study names a technology."""
    return any(
        table.ndim == 1 and name.endswith(f".{table.dims[0]}{_SUFFIX}")
        for name, table in results.tables.items()
    )


def by_technology(
    results: ResultRecord, name: str, table: xr.DataArray | None = None
) -> xr.DataArray:
    """The table `name`, or a `table` made from it, with `technology` in place of its elements."""
    table = results[name] if table is None else table
    plugin, dims = name.partition(".")[0], [d for d in table.dims if d not in ("time", "scenario")]
    if not dims:
        raise ValueError(f"the table '{name}' has no elements to group")
    dim = str(dims[-1])
    named = results.tables.get(technology_table(plugin, dim))
    labels = np.full(table.sizes[dim], plugin, dtype=object)
    if named is not None:
        labels = named.to_series().reindex(table.get_index(dim), fill_value=plugin).to_numpy(object)
    groups = xr.DataArray(labels, [table.get_index(dim)], name="technology")
    return table.groupby(groups).sum(skipna=False).transpose(..., "technology")


def summed(tables: list[xr.DataArray]) -> xr.DataArray:
    """The sum of tables by technology, which need not have the same ones."""
    return sum(xr.align(*tables, join="outer", fill_value=0.0))


def net_power(results: ResultRecord) -> xr.DataArray:
    """The MW that each technology injects in the schedule, less what it withdraws.

    The largest suppliers come first.
    """
    nothing = pd.Index([], dtype=object, name="technology")
    parts = [xr.DataArray(np.zeros((len(results.time), 0)), [results.time.index, nothing])]
    for name, table in scheduled_tables(results, "sign").items():
        parts += [by_technology(results, name) * table.attrs["sign"]] if table.size else []
    power = summed(parts)
    return power.sortby(-power.clip(min=0).sum("time")).assign_attrs(unit="MW")
