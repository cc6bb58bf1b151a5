"""What the units did before the first step, from their table or from the window before."""

import numpy as np
import xarray as xr

from pevframe import Case, Results, Table
from pevframe_plugins.resources.thermal.data import History
from pevframe_plugins.resources.thermal.units import SLACK_MW


def with_history(units: xr.Dataset, past: History, case: Case) -> xr.Dataset:
    """Add each field of the history to the units' columns, over the case's steps if it has any."""
    time = case.time.index
    columns = {
        name: (("time", "unit"), _steps(each, 0, len(time))) if each.ndim > 1 else ("unit", each)
        for name, each in vars(past).items()
    }
    return units.assign(columns).assign_coords(time=time)


def from_table(table: Table, units: xr.Dataset, case: Case, *, ignored: bool) -> History:
    """The history that `initial_status_h` and `initial_mw` give. A cluster's units begin alike."""

    def refuse(bad: np.ndarray, column: str, message: str) -> None:
        table.refuse(np.bincount(units.row, bad) > 0, column, message)

    unknown = np.full(units.sizes["unit"], np.nan)
    status = unknown if ignored else units.initial_status_h.values
    output = unknown if ignored else units.initial_mw.values
    number, low, high = units.number.values, units.p_min_mw.values, units.p_max_mw.values
    refuse(status == 0, "initial_status_h", "says neither on (+) nor off (-). Give a sign")
    # An output without a status means that the unit has been on, or off at 0, for a long time.
    implied = np.where(np.isnan(output), np.nan, np.where(output != 0, np.inf, -np.inf))
    status = np.where(np.isnan(status), implied, status)
    outside = (output < low - SLACK_MW) | (output > high + SLACK_MW)
    refuse((status > 0) & outside, "initial_mw", "is outside p_min_mw to p_max_mw")
    refuse((status < 0) & (abs(output) > 0), "initial_mw", "is not 0, but the unit is off")
    message = "is on, but the study decides how many of these units exist. Give them their own row"
    refuse((status > 0) & units.built_in_units.values, "initial_status_h", message)
    output = np.where(_is_out_of_reach(units, output), np.nan, output.clip(low, high))
    output = np.where(status < 0, 0.0, output) * number

    def held(was: np.ndarray, minimum_h: np.ndarray) -> np.ndarray:
        left_h = np.where(was & (abs(status) < minimum_h), minimum_h, 0.0)
        left_h = np.fmax(left_h - abs(status), 0.0)
        steps = case.time.steps_in(left_h).clip(max=len(case.horizon))
        return (np.arange(steps.max(initial=0))[:, None] < steps) * number

    held_on = held(status > 0, units.min_up_h.values)
    held_off = held(status < 0, units.min_down_h.values)
    least_on, most_on = (
        _by_step(units[name], len(case.horizon)) for name in ("least_on", "most_on")
    )
    # An outage or a fixed status ends the run that the unit began before the study.
    held_on = np.minimum(held_on, np.minimum.accumulate(most_on)[: len(held_on)])
    kept_off = (held_off * least_on[: len(held_off)]).any(axis=0)
    message = "cannot hold, because min_down_h keeps the unit off at first"
    refuse(kept_off & units.must_run.values, "must_run", message)
    refuse(kept_off, "min_down_h", "keeps the unit off at first, where `status` has it on")
    on = np.where(np.isnan(status), np.nan, (status > 0) * number)
    return History(on, status, output, output, held_on, held_off)


def _by_step(column: xr.DataArray, steps: int) -> np.ndarray:
    """A column of the units as (step, member), whether or not it varies."""
    values = column.transpose(..., "unit").values
    return np.broadcast_to(values, (steps, values.shape[-1]))


def _is_out_of_reach(units: xr.Dataset, output: np.ndarray) -> np.ndarray:
    """Whether a series leaves no way from `initial_mw` into the first step. It is then ignored."""
    if "time" not in units.dims:
        return np.zeros(len(output), dtype=bool)
    first = units.isel(time=0)
    too_high = output - first.step_ramp_down_mw > first.available_mw + SLACK_MW
    too_low = output + first.step_ramp_up_mw < first.min_mw - SLACK_MW
    return (too_high | too_low | (first.most_on == 0)).values


def advanced(
    before: History, units: xr.Dataset, results: Results, step: int, prefix: str, scale: np.ndarray
) -> History:
    """The history at the start of `step`, from the tables whose names begin with `prefix`.

    `scale` is the factor by which each member has grown.
    """
    if not step:
        return before
    on, starts, stops, output = (
        results[prefix + name].values[:step] for name in ("on", "starts", "stops", "output")
    )
    on, starts, stops = np.round(on), np.round(starts), np.round(stops)
    sign = np.where(on[-1] > 0, 1.0, -1.0)
    # The time in the last status goes back to the last switch, or else into the history before.
    same = (on > 0) == (on[-1] > 0)
    hours = np.cumprod(same[::-1], axis=0).sum(axis=0) * results.time.hours
    earlier = np.where(np.isnan(before.status_h), np.inf, (before.status_h * sign).clip(min=0))
    reserve = sum(
        results[prefix + name.removeprefix("thermal.")].values[step - 1]
        for name, table in results.tables.items()
        if name.startswith("thermal.reserve.") and table.attrs.get("direction") == "up"
    )
    is_built = scale > SLACK_MW
    was_mw, promised_mw = (
        np.where(is_built, mw / np.where(is_built, scale, 1.0), np.nan)
        for mw in (output[-1], output[-1] + reserve * units.shutdown_caps_reserve.values)
    )
    return History(
        was_on=on[-1],
        status_h=sign * (hours + np.where(same.all(axis=0), earlier, 0.0)),
        was_mw=was_mw,
        promised_mw=promised_mw,
        held_on=_still_held(before.held_on, starts, units.min_up_steps.values),
        held_off=_still_held(before.held_off, stops, units.min_down_steps.values),
    )


def _still_held(before: np.ndarray, switches: np.ndarray, minimum: np.ndarray) -> np.ndarray:
    """For each coming step, how many units switched less than `minimum` steps before it."""
    step, length = len(switches), int(minimum.max(initial=1))
    since = np.vstack([np.cumsum(switches[::-1], axis=0)[::-1], np.zeros(len(minimum))])
    earliest = (step + np.arange(length)[:, None] - minimum + 1).clip(0, step)
    return np.take_along_axis(since, earliest, axis=0) + _steps(before, step, length)


def _steps(held: np.ndarray, start: int, length: int) -> np.ndarray:
    """`length` steps of `held` from `start` on, with zeros after its last."""
    part = held[start : start + length]
    return np.pad(part, [(0, length - len(part)), (0, 0)]).astype(float)
