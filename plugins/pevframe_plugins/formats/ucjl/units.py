"""A scenario's thermal units, as the options of `thermal`."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from pevframe_plugins.formats.json_instance import listed
from pevframe_plugins.formats.ucjl.layout import Thermal
from pevframe_plugins.formats.ucjl.scenario import Scenario
from pevframe_plugins.formats.ucjl.values import FREE, plain, varies

_SLACK_MW = 1e-6
_SLACK_SLOPE = 1e-5
_STAYS_ON_MW = 1e-9
"""In place of a capacity of 0, at which `thermal` would switch the unit off."""


def barred_stops(scenario: Scenario, unit: Thermal) -> np.ndarray:
    """The steps in which the unit may not stop, where `thermal` would let it.

    There, a status of 0 ends the initial run whatever its output and length, and an initial output
    outside the limits is not known at all. The shut-down limit and minimum uptime hold even so.
    """
    steps = np.arange(scenario.steps.kept)
    status_h, low = unit.initial_status_h or 0.0, unit.curve_mw[0]
    if status_h <= 0 or not (_starts_outside_limits(unit) or (unit.status == 0).any()):
        return np.zeros(len(steps), dtype=bool)
    is_too_high = np.append(unit.initial_mw or 0.0, low[:-1]) > unit.shutdown_mw + _SLACK_MW
    return is_too_high | (status_h + (steps + 1e-6) * scenario.hours < unit.min_up_h)


def _starts_outside_limits(unit: Thermal) -> bool:
    if unit.initial_mw is None or (unit.initial_status_h or 0) <= 0:
        return False
    return (
        not unit.curve_mw[0][0] - _SLACK_MW <= unit.initial_mw <= unit.curve_mw[-1][0] + _SLACK_MW
    )


def curve_varies(unit: Thermal) -> bool:
    """Whether any point of the unit's cost curve moves."""
    return varies(np.array([*unit.curve_mw, *unit.curve_cost]))


def slopes(scenario: Scenario, name: str) -> np.ndarray:
    """The cost of a MW for a step, by segment and step.

    A segment of no width has the slope of the one before it, or else of the first that has one.
    """
    unit = scenario.thermal[name]
    width, rise = np.diff(unit.curve_mw, axis=0), np.diff(unit.curve_cost, axis=0)
    is_wide = width > 0
    if not is_wide.any():
        return np.zeros((max(len(width), 1), scenario.steps.kept))
    is_below_capacity = np.array(unit.curve_mw[1:]) < unit.curve_mw[-1]
    if (~is_wide & (rise != 0) & is_below_capacity).any():
        problem = "its cost curve has two costs for one output. Remove one of the points"
        raise scenario.error(f"Generators.{name}", problem)
    own = np.divide(rise, width, out=np.zeros(width.shape), where=is_wide)
    position = np.where(is_wide, np.arange(len(width))[:, None], is_wide.argmax(axis=0))
    return np.take_along_axis(own, np.maximum.accumulate(position), axis=0)


def thermal_options(scenario: Scenario) -> dict[str, Any]:
    """The three tables, and a series for each unit that needs one."""
    rows, points, starts = [], [], []
    series: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, unit in scenario.thermal.items():
        label = scenario.prefix + name
        row, own = _row(scenario, name), _limits_by_step(scenario, name)
        rows.append({"name": label, "bus": scenario.prefix + unit.bus, **row})
        slope = slopes(scenario, name)
        if curve_varies(unit):
            if _is_non_convex(slope):
                problem = "a cost curve that varies over time must be convex. Correct its costs"
                raise scenario.error(f"Generators.{name}", problem)
            # The line through its first segment. `rules.charge_steeper_segments` adds the rest.
            own["cost_per_mwh"] = scenario.hourly(slope[0])
            at_zero = unit.curve_cost[0] - slope[0] * unit.curve_mw[0]
            own["no_load_cost_per_h"] = scenario.hourly(at_zero)
        else:
            curve: dict[float, float] = {}
            for mw, cost in zip(unit.curve_mw, unit.curve_cost, strict=True):
                curve.setdefault(mw[0], scenario.hourly(cost[0]))
            points += [{"name": label, "mw": mw, "cost_per_h": x} for mw, x in curve.items()]
        starts += [
            {"name": label, "off_h": off_h, "cost": cost * scenario.probability}
            for off_h, cost in zip(unit.startup_delays_h, unit.startup_costs, strict=True)
        ]
        for option, values in own.items():
            series[option][label] = plain(values)
    _tell_of_departures(scenario)
    tables = {"units": rows, "cost_curves": points, "startup_costs": starts}
    return {key: each for key, each in tables.items() if each} | series


def _row(scenario: Scenario, name: str) -> dict[str, Any]:
    unit, hours = scenario.thermal[name], scenario.hours
    low, high = unit.curve_mw[0].min(), unit.curve_mw[-1].max()
    was_on, is_outside = (unit.initial_status_h or 0) > 0, _starts_outside_limits(unit)
    # A unit that can never start, or stop, gets a minimum time that outlasts the horizon.
    forever_h = (scenario.steps.kept + 1) * hours + abs(unit.initial_status_h or 0)
    never_starts = unit.startup_mw < low - _SLACK_MW
    never_stops = unit.shutdown_mw < low - _SLACK_MW
    # From below its minimum it may still stop at once, and then never again.
    stops_once = is_outside and (unit.initial_mw or 0) <= unit.shutdown_mw
    return {
        "p_min_mw": low,
        "p_max_mw": high,
        "cost_per_mwh": 0.0,
        "min_up_h": forever_h if never_stops and not stops_once else unit.min_up_h,
        "min_down_h": forever_h if never_starts else max(unit.min_down_h, hours),
        "ramp_up_mw_per_h": unit.ramp_up_mw / hours,
        "ramp_down_mw_per_h": unit.ramp_down_mw / hours,
        "startup_mw": math.inf if never_starts else unit.startup_mw,
        "shutdown_mw": math.inf if never_stops else unit.shutdown_mw,
        "shutdown_caps_reserve": False,
        "must_run": bool(_status(unit).min() == 1),
        "initial_status_h": unit.initial_status_h,
        "initial_mw": unit.initial_mw if was_on and not is_outside else None,
    }


def _status(unit: Thermal) -> np.ndarray:
    return np.where(unit.must_run, 1.0, unit.status)


def _limits_by_step(scenario: Scenario, name: str) -> dict[str, np.ndarray]:
    """By option of `thermal`, the series that say more than the unit's row."""
    unit = scenario.thermal[name]
    low, high, status = np.array(unit.curve_mw[0]), np.array(unit.curve_mw[-1]), _status(unit)
    if unit.initial_mw is not None and _starts_outside_limits(unit):
        # `thermal` takes no such output, so the ramps from it become limits of the first step.
        least = max(low[0], unit.initial_mw - unit.ramp_down_mw)
        most = min(high[0], unit.initial_mw + unit.ramp_up_mw)
        if least <= most + _SLACK_MW:
            low[0], high[0] = min(least, most), most
        elif status[0] == 1:
            problem = "must be on, and cannot ramp from its initial power to its limits in one step"
            raise scenario.error(f"Generators.{name}", f"{problem}. Correct that power")
        else:
            status[0] = 0
    series = {}
    if (low != unit.curve_mw[0].min()).any():
        series["p_min_mw"] = low
    if (high != unit.curve_mw[-1].max()).any():
        series["available_mw"] = high.clip(min=_STAYS_ON_MW)
    if (status != FREE).any() and (status != 1).any():
        series["status"] = status
    return series


def _is_non_convex(slope: np.ndarray) -> bool:
    return bool((np.diff(slope, axis=0) < -_SLACK_SLOPE).any())


def _tell_of_departures(scenario: Scenario) -> None:
    """Where a file says too little, or where the package would not keep to what it says."""
    units = scenario.thermal.items()
    if names := [name for name, unit in units if unit.initial_status_h is None]:
        scenario.warn(
            "these units have no initial status and power, so in the first step they are on or "
            f"off at no cost: {listed(names)}. Give both for each."
        )
    if names := [name for name, unit in units if _has_unpriced_starts(unit, scenario.hours)]:
        scenario.warn(
            "these units may start before their first start-up delay, at no stated cost: "
            f"{listed(names)}. They pay their first cost, where UnitCommitment.jl charges the "
            "last. Make the first delay the minimum downtime."
        )
    if names := [name for name, x in units if x.startup_mw < x.curve_mw[0].max() - _SLACK_MW]:
        scenario.note(
            f"these units cannot start while their start-up limit is below their minimum output: "
            f"{listed(names)}. UnitCommitment.jl would raise the limit."
        )
    if names := [name for name, _ in units if _is_non_convex(slopes(scenario, name))]:
        scenario.note(
            f"these units' cost curves are not convex, and are kept so: {listed(names)}. "
            "UnitCommitment.jl would raise their costs until they are."
        )
    if count := sum(_outruns_its_ramps(unit) for _, unit in units):
        scenario.note(
            f"for {count:,} of the units, the ramp limits are tighter than the start-up or "
            "shut-down limit. They do not hold at a start or stop, as in the validator of "
            "UnitCommitment.jl. Its default formulation holds them there too, and may cost more."
        )


def _outruns_its_ramps(unit: Thermal) -> bool:
    """Whether a start or a stop may move it further from its minimum than a ramp would."""
    low, high = unit.curve_mw[0][0], unit.curve_mw[-1][0]
    pairs = (unit.startup_mw, unit.ramp_up_mw), (unit.shutdown_mw, unit.ramp_down_mw)
    return any(min(limit, high) > low + ramp + _SLACK_MW for limit, ramp in pairs)


def _has_unpriced_starts(unit: Thermal, hours: float) -> bool:
    is_graded = len(set(unit.startup_costs)) > 1
    return is_graded and unit.startup_delays_h[0] > max(unit.min_down_h, hours)
