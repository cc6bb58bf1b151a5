"""The tables of the rules that `pypsa` adds itself, as read for one model."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case
from pevframe_plugins.formats.pypsa.options import CurvePoint, PypsaOptions, RampedUnit, SetPoint


@dataclass(frozen=True, eq=False)
class OwnRules:
    """Each is empty for most networks."""

    set_points: dict[str, xr.DataArray]
    """By table, values as (time, `element`). NaN where there is none."""
    cost_curves: dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]
    """By table and element, the values at the points and the cost of an hour there."""
    ramped: xr.Dataset | None
    """Along `unit`: the columns of `RampedUnit`, `up_mw` and `down_mw`."""


def read_rules(case: Case, options: PypsaOptions) -> OwnRules:
    """Read what the import has filled in. A plugin that the study has turned off is passed over."""
    return OwnRules(_set_points(case, options), _curves(case, options), _ramped(case, options))


def _by_table(case: Case, frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
    groups = ((str(table), rows) for table, rows in frame.groupby("table"))
    return {table: rows for table, rows in groups if case.uses(table.partition(".")[0])}


def _set_points(case: Case, options: PypsaOptions) -> dict[str, xr.DataArray]:
    if options.set_points is None:
        return {}
    frame = case.read_table(options.set_points, SetPoint, "set_points").frame
    values, steps = (
        case.read_series(getattr(options, key), key, dim="element", labels=frame["name"], unit="")
        for key in ("set_values", "set_steps")
    )
    return {
        table: values.where(steps == 1)
        .sel(element=list(rows["name"]))
        .assign_coords(element=pd.Index(rows["element"], dtype=object, name="element"))
        for table, rows in _by_table(case, frame).items()
    }


def _curves(
    case: Case, options: PypsaOptions
) -> dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]:
    if options.cost_curves is None:
        return {}
    points = case.read_table(options.cost_curves, CurvePoint, "cost_curves")
    twice = points.frame.duplicated(["table", "element", "value"])
    points.refuse(twice, "value", "is in this curve twice. Remove one of the breakpoints")
    return {
        table: {
            str(element): (each["value"].to_numpy(), each["cost_per_h"].to_numpy())
            for element, each in rows.sort_values("value").groupby("element")
        }
        for table, rows in _by_table(case, points.frame).items()
    }


def _ramped(case: Case, options: PypsaOptions) -> xr.Dataset | None:
    if options.ramped_units is None or not case.uses("thermal"):
        return None
    units = case.read_table(options.ramped_units, RampedUnit, "ramped_units").to_xarray("unit")
    for way in ("up", "down"):
        key, names = f"ramp_{way}_mw", units.get_index("unit")
        units[f"{way}_mw"] = case.read_series(
            getattr(options, key), key, dim="unit", labels=names, maximum=math.inf
        )
    return units if case.carried is None else units.assign(case.carried)
