"""What the units did before the first step, from their table or from the window before."""

import numpy as np
import xarray as xr

from pevframe import Case, Results, Table
from pevframe_plugins.resources.thermal.data import History
from pevframe_plugins.resources.thermal.units import SLACK_MW


def held(past: History, case: Case, units: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """`held_on` and `held_off` over the case's steps."""
    coords = [case.time.index, units.get_index("unit")]
    on, off = (_steps(each, 0, len(case.time)) for each in (past.held_on, past.held_off))
    return xr.DataArray(on, coords), xr.DataArray(off, coords)


def from_table(table: Table, units: xr.Dataset, case: Case, *, ignored: bool) -> History:
    """The history that the columns `initial_status_h` and `initial_mw` give."""
    unknown = np.full(len(table), np.nan)
    status = unknown if ignored else units.initial_status_h.values
    output = unknown if ignored else units.initial_mw.values
    table.refuse(status == 0, "initial_status_h", "says neither on (+) nor off (-). Give a sign")
    implied = np.where(np.isnan(output), np.nan, np.where(output != 0, np.inf, -np.inf))
    status = np.where(np.isnan(status), implied, status)
    outside = (output < units.p_min_mw - SLACK_MW) | (output > units.p_max_mw + SLACK_MW)
    table.refuse((status > 0) & outside.values, "initial_mw", "is outside p_min_mw to p_max_mw")
    table.refuse((status < 0) & (abs(output) > 0), "initial_mw", "is not 0, but the unit is off")
    number = units.number.values
    output = np.where(status < 0, 0.0, output.clip(units.p_min_mw.values, units.p_max_mw.values))

    def still(was: np.ndarray, minimum_h: xr.DataArray) -> np.ndarray:
        left_h = np.where(was & np.isfinite(status), minimum_h.values, 0.0)
        left_h = left_h - np.abs(np.nan_to_num(status, posinf=0.0, neginf=0.0))
        steps = case.time.steps_in(left_h.clip(min=0)).clip(max=len(case.horizon))
        return (np.arange(steps.max(initial=0))[:, None] < steps) * number

    held_on, held_off = still(status > 0, units.min_up_h), still(status < 0, units.min_down_h)
    table.refuse(
        held_off.any(axis=0) & units.must_run.values,
        "must_run",
        "cannot hold, because min_down_h keeps the unit off at first",
    )
    on = np.where(np.isnan(status), np.nan, (status > 0) * number)
    return History(on, status, output * number, output * number, held_on, held_off)


def advanced(
    before: History, units: xr.Dataset, results: Results, step: int, prefix: str
) -> History:
    """The history at the start of `step`, from the tables whose names begin with `prefix`."""
    if not step:
        return before
    on, starts, stops, output = (
        results[prefix + name].values[:step] for name in ("on", "starts", "stops", "output")
    )
    on, starts, stops = np.round(on), np.round(starts), np.round(stops)
    sign = np.where(on[-1] > 0, 1.0, -1.0)
    same = (on > 0) == (on[-1] > 0)
    hours = np.cumprod(same[::-1], axis=0).sum(axis=0) * results.time.hours
    earlier = np.where(np.isnan(before.status_h), np.inf, (before.status_h * sign).clip(min=0))
    reserve = sum(
        results[prefix + name.removeprefix("thermal.")].values[step - 1]
        for name, table in results.tables.items()
        if name.startswith("thermal.reserve.") and table.attrs.get("direction") == "up"
    )
    return History(
        on=on[-1],
        status_h=sign * (hours + np.where(same.all(axis=0), earlier, 0.0)),
        output_mw=output[-1],
        promised_mw=output[-1] + reserve,
        held_on=_still_held(before.held_on, starts, units.up_steps.values),
        held_off=_still_held(before.held_off, stops, units.down_steps.values),
    )


def _still_held(before: np.ndarray, switches: np.ndarray, minimum: np.ndarray) -> np.ndarray:
    step, length = len(switches), int(minimum.max(initial=1))
    since = np.vstack([np.cumsum(switches[::-1], axis=0)[::-1], np.zeros(len(minimum))])
    earliest = (step + np.arange(length)[:, None] - minimum + 1).clip(0, step)
    return np.take_along_axis(since, earliest, axis=0) + _steps(before, step, length)


def _steps(held: np.ndarray, start: int, length: int) -> np.ndarray:
    part = held[start : start + length]
    return np.pad(part, [(0, length - len(part)), (0, 0)]).astype(float)
