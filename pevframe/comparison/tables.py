"""How far two runs' tables differ, over the steps and elements that both have."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.axes.places import describe
from pevframe.axes.time import TimeAxis
from pevframe.foundation.errors import some_of
from pevframe.results import Results
from pevframe.results.wording import duration

TOLERANCE = 1e-6
"""Values closer than this, and this share of their size, differ only by a solver's noise."""

_COLUMNS = {
    "unit": "str",
    "share": "float",
    "largest": "float",
    "where": "str",
    "differing": "int",
    "compared": "int",
    "remark": "str",
}


class NotComparableError(ValueError):
    """Two tables have no cell in common. The message says why."""


def shared_cells(a: Results, b: Results, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Both runs' table, cut to the labels that they share, in the order of `a`."""
    if name not in a or name not in b:
        raise NotComparableError(f"only in {'A' if name in a else 'B'}")
    one, other = a[name], b[name]
    if set(one.dims) != set(other.dims):
        first, second = (", ".join(map(str, each.dims)) or "nothing" for each in (one, other))
        raise NotComparableError(f"by {first} in A, and by {second} in B")
    if (units := [each.attrs.get("unit") for each in (one, other)])[0] != units[1]:
        raise NotComparableError(f"in {units[0]} in A, and in {units[1]} in B")
    if "time" in one.dims and a.time.step != b.time.step:
        first, second = duration(a.time.hours), duration(b.time.hours)
        raise NotComparableError(f"steps of {first} in A, and of {second} in B")
    for dim in one.dims:
        ours, theirs = one.get_index(dim), other.get_index(dim)
        if ours.equals(theirs):
            continue
        if not (ours.is_unique and theirs.is_unique):
            raise NotComparableError(f"a {dim} comes twice, so the rows cannot be paired")
        partners = theirs.get_indexer(ours)
        if not (partners >= 0).any():
            raise NotComparableError(f"no {'step' if dim == 'time' else dim} is in both")
        one = one.isel({dim: np.flatnonzero(partners >= 0)})
        other = other.isel({dim: partners[partners >= 0]})
    return one, other.transpose(*one.dims)


def differing_tables(a: Results, b: Results) -> pd.DataFrame:
    """A row for each table of either run, with those that differ most at the top.

    Their differences are ranked against the largest table of their unit. By its own share, an award
    of a few kW would come before the output of all units. Later stages follow the schedule.
    """
    rows = {}
    for name in sorted({*a, *b}):
        row = {"unit": (a if name in a else b)[name].attrs.get("unit", ""), "where": ""}
        try:
            one, other = shared_cells(a, b, name)
        except NotComparableError as reason:
            rows[name] = row | {"differing": 0, "compared": 0, "remark": str(reason)}
        else:
            remark = "; ".join(_unshared(a[name], b[name]))
            rows[name] = row | _measured(one, other, a.time) | {"remark": remark}
    index = pd.Index(list(rows), dtype=object, name="table")
    frame = pd.DataFrame(list(rows.values()), index, [*_COLUMNS, "size"]).astype(_COLUMNS)
    size, is_scheduled = frame.pop("size").astype(float), ["@" not in name for name in index]
    weight = size / size.groupby([frame["unit"], is_scheduled]).transform("max")
    rank = (frame["share"] * weight.fillna(1.0)).fillna(-1.0)
    return frame.iloc[np.lexsort((-rank, ~np.array(is_scheduled, bool), rank <= 0))]


def _measured(one: xr.DataArray, other: xr.DataArray, time: TimeAxis) -> dict[str, Any]:
    """share = sum |b - a| / sum max(|a|, |b|, |b - a|), which is from 0 to 1.

    Where a value is text, a time, missing or infinite, it is the share of the cells that differ.
    """
    first, second = one.values.ravel(), other.values.ravel()
    are_numbers = first.dtype.kind in "biuf" and second.dtype.kind in "biuf"
    if are_numbers:
        first, second = first.astype(float), second.astype(float)
        differs = ~np.isclose(first, second, TOLERANCE, TOLERANCE, equal_nan=True)
    else:
        differs = (first.astype(str) != second.astype(str)) & ~(pd.isna(first) & pd.isna(second))
    is_finite = np.zeros_like(differs)
    if are_numbers:
        is_finite = np.isfinite(first) & np.isfinite(second)
    first, second = (np.where(is_finite, x if are_numbers else 0.0, 0.0) for x in (first, second))
    change = np.where(differs, second - first, 0.0)
    size = float(np.abs([first, second, change]).max(axis=0).sum())
    found: dict[str, Any] = {"differing": int(differs.sum()), "compared": first.size, "size": size}
    if not differs.any():
        return found | {"share": 0.0, "largest": 0.0}
    at = int(np.abs(change).argmax() if change.any() else differs.argmax())
    where = describe({dim: one.get_index(dim) for dim in one.dims}, at, time)
    found |= {"largest": change[at] or np.nan, "where": where}
    if is_finite[differs].all():
        return found | {"share": np.abs(change).sum() / size}
    return found | {"share": differs.mean(), "size": np.nan}


def _unshared(one: xr.DataArray, other: xr.DataArray) -> list[str]:
    """The elements that one run has and the other lacks."""
    remarks = []
    for dim in (dim for dim in one.dims if dim != "time"):
        ours, theirs = one.get_index(dim), other.get_index(dim)
        for side, lone in (("A", ours[~ours.isin(theirs)]), ("B", theirs[~theirs.isin(ours)])):
            if len(lone):
                names = some_of([str(label) for label in lone[:3]], len(lone))
                remarks.append(f"{dim} {names} only in {side}")
    return remarks
