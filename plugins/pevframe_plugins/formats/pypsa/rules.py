"""The rules of PyPSA for which no plugin has a column."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, InputError, Stage
from pevframe_plugins.formats.pypsa.data import OwnRules
from pevframe_plugins.resources.converter import along_curves


def hold_set_points(stage: Stage, rules: OwnRules) -> None:
    """The schedule keeps to each set point: value[t] = set[t], wherever one is given."""
    for table, values in rules.set_points.items():
        value = _of(stage, table, values.get_index("element"), "element")
        name = f"{table.replace('.', '_')}_set"
        stage.require(name, value == values.fillna(0.0), values.notnull())


def add_curve_costs(stage: Stage, rules: OwnRules) -> None:
    """Each step costs h f(value), for the curve f of a store's power or of a size."""
    hours = xr.full_like(stage.time.weight, stage.hours)
    for table, curves in rules.cost_curves.items():
        value = _of(stage, table, curves, "element")
        if stage.is_schedule or "time" in value.axes:
            name = table.replace(".", "_")
            hourly = along_curves(stage, name, value, curves, "element", is_cost=True)
            stage.cost("operation" if "time" in value.axes else "investment", hourly * hours)


def limit_ramps(stage: Stage, units: xr.Dataset) -> None:
    """PyPSA's ramp limits of a committable unit, with output p and status u.

        p[t] - p[t-1] <= up_mw u[t-1] + startup_mw (u[t] - u[t-1])
        p[t-1] - p[t] <= down_mw u[t] + shutdown_mw (u[t-1] - u[t])

    Beyond the rules of `thermal`, the first asks for at least startup_mw - up_mw before a stop,
    and the second for at least shutdown_mw - down_mw after a start.
    """
    names = units.get_index("unit")
    output, on = (_of(stage, f"thermal.{each}", names, "unit") for each in ("output", "on"))
    rise = output - stage.previous(output, units.initial_mw.fillna(0.0))
    was_on = stage.previous(on, units.was_on.astype(float))
    is_known = xr.DataArray(np.arange(len(stage.time)) > 0, [stage.time.index])
    is_known = is_known | units.initial_mw.notnull()
    for name, change, running, limit, switching in (
        ("ramp_up", rise, was_on, units.up_mw, (on - was_on) * units.startup_mw),
        ("ramp_down", -rise, on, units.down_mw, (was_on - on) * units.shutdown_mw),
    ):
        binds = np.isfinite(limit)
        most = running * limit.where(binds, 0.0) + switching
        stage.require(name, change <= most, binds & is_known)


def _of(stage: Stage, table: str, elements: Iterable[str], dim: str) -> Expression:
    """Some elements of another plugin's table, along `dim`."""
    names = pd.Index(list(elements), dtype=object, name=dim)
    axes = stage[table].axes if table in set(stage) else {}
    own = next((each for each in axes if each not in ("scenario", "time")), "")
    if len(lost := names.difference(axes.get(own, []))):
        raise InputError(
            f"plugins.pypsa: the network has a rule for '{lost[0]}' in {table}, and the study has "
            "replaced that element. Keep it, or change the network in PyPSA."
        )
    return stage[table].sel({own: xr.DataArray(names.to_numpy(), [names])})
