"""The units' table and series, validated and converted to the limits that the rules use."""

import numpy as np
import xarray as xr

from pevframe import Case, Table
from pevframe_plugins.resources.thermal.data import FREE, Tables
from pevframe_plugins.resources.thermal.options import MONEY, NEED_COMMITMENT, ThermalOptions, Unit

SLACK_MW = 1e-6
EMISSIONS = ("emissions_t_per_mwh", "emissions_t_per_h", "startup_emissions_t")
STEP_LIMITS = ("ramp_up_mw", "ramp_down_mw", "startup_range_mw", "shutdown_range_mw")
_WAYS = ("up", "down")


def read_units(tables: Tables, options: ThermalOptions) -> xr.Dataset:
    """Every column along `unit`, with `cost_scale` applied. `count` is called `number`."""
    table = tables.units
    _refuse_contradictions(table)
    units = table.to_xarray("unit").rename_vars({"count": "number"})  # `count` is a method
    columns = {name: table.frame[name].to_numpy() * options.cost_scale for name in MONEY}
    up, down = columns["activation_up_price"], columns["activation_down_price"]
    columns["activation_down_price"] = np.where(np.isnan(down), up, down)
    fuel, technology = units.fuel.values, units.technology.values
    columns["technology"] = np.where(technology == "", fuel, technology)
    for name in ("emissions_t", "included_price"):
        columns[f"fuel_{name}"] = np.zeros(len(table))
        if tables.fuels is not None:
            by_fuel = tables.fuels.frame.set_index("name")[name]
            columns[f"fuel_{name}"] = by_fuel.reindex(fuel, fill_value=0.0).to_numpy()
    units = units.assign({name: ("unit", values) for name, values in columns.items()})
    # A unit is committable if any of these columns has a value, and that is not its default.
    given = ((units[name].values, Unit.model_fields[name].default) for name in NEED_COMMITMENT)
    is_set = [~np.isnan(values) & (values != default) for values, default in given]
    return units.assign(committable=("unit", np.any(is_set, axis=0)))


def widened(units: xr.Dataset, series: dict[str, xr.DataArray], cost_scale: float) -> xr.Dataset:
    """The columns as the widest limits that each unit has in the whole horizon's `series`.

    The tight rules of `dispatch` hold for those, and further rows narrow them step by step.
    `is_interrupted` says whether a unit is ever out or fixed off.
    """
    units = units.assign(is_interrupted=("unit", np.zeros(units.sizes["unit"], dtype=bool)))
    if not series:
        return units
    for name in (name for name in NEED_COMMITMENT if name in series):
        is_set = (series[name] * (cost_scale if name in MONEY else 1.0) != 0).any("time")
        units["committable"] = units.committable | is_set
    if (status := series.get("status")) is not None:
        units["committable"] = units.committable | (status != FREE).any("time")
        units["is_interrupted"] = ((status != FREE) & (status < units.number)).any("time")
    if "available_mw" in series or "p_min_mw" in series:
        units["is_interrupted"] = units.is_interrupted | _is_out(units, series).any("time")
    if "p_min_mw" in series:
        units["p_min_mw"] = np.minimum(units.p_min_mw, series["p_min_mw"].min("time"))
    for name in (name for way in _WAYS if (name := f"ramp_{way}_mw_per_h") in series):
        units[f"least_{name}"], units[name] = series[name].min("time"), series[name].max("time")
    # A must-run unit is on whenever it can be, however short the run or the pause.
    for name in ("min_up_h", "min_down_h"):
        units[name] = units[name].where(~(units.must_run & units.is_interrupted), 0.0)
    return units


def in_steps(units: xr.Dataset, case: Case) -> xr.Dataset:
    """Add the limits in the model's terms: MW above the minimum output, and numbers of steps."""
    time, low, longest = case.time, units.p_min_mw.values, len(case.horizon) + 1
    range_mw = units.p_max_mw.values - low
    limits = {
        "range_mw": range_mw,
        "ramp_up_mw": np.minimum(units.ramp_up_mw_per_h.values * time.hours, range_mw),
        "ramp_down_mw": np.minimum(units.ramp_down_mw_per_h.values * time.hours, range_mw),
        "startup_range_mw": (units.startup_mw.values - low).clip(0, range_mw),
        "shutdown_range_mw": (units.shutdown_mw.values - low).clip(0, range_mw),
        "min_up_steps": time.steps_in(units.min_up_h.values).clip(1, longest),
        "min_down_steps": time.steps_in(units.min_down_h.values).clip(1, longest),
    }
    slowest = [
        units[name].values * time.hours
        for way in _WAYS
        if (name := f"least_ramp_{way}_mw_per_h") in units
    ]
    limits["tightest_mw"] = np.min([*(limits[name] for name in STEP_LIMITS), *slowest], axis=0)
    return units.assign({name: ("unit", values) for name, values in limits.items()})


def stopping_for_outages(units: xr.Dataset) -> xr.Dataset:
    """A unit that needs no commitment is must-run if it has an outage, so that it stops for that.

    Its status is then a constant, and its ramp rates hold only between two steps on.
    """
    stops = ~units.committable.values & units.is_interrupted.values
    if not stops.any():
        return units
    columns = {"committable": True, "must_run": True, "min_up_h": 0.0, "min_up_steps": 1}
    return units.assign({name: units[name].where(~stops, x) for name, x in columns.items()})


def with_series(
    units: xr.Dataset, series: dict[str, xr.DataArray], case: Case, cost_scale: float
) -> xr.Dataset:
    """Add what may differ by step. A column that has no series stays along `unit` alone.

    `available_mw` and `min_mw` are the step's range, and `step_ramp_up_mw` and `step_ramp_down_mw`
    its ramps. `least_on` and `most_on` are the numbers of units that outages, `must_run` and
    `status` allow. Costs, emissions and ramp rates replace their columns.
    """
    always_on = units.must_run.values | ~units.committable.values
    columns = {
        "available_mw": series.get("available_mw", units.p_max_mw).variable,
        "min_mw": series.get("p_min_mw", units.p_min_mw).variable,
        "is_out": ("unit", np.zeros(len(always_on), dtype=bool)),
        "least_on": ("unit", units.number.values * always_on),
        "most_on": units.number.variable,
        **{f"step_ramp_{way}_mw": units[f"ramp_{way}_mw"].variable for way in _WAYS},
    }
    units = units.assign(columns)
    if not series:
        return units
    units = units.assign_coords(time=case.time.index)
    for name in ("no_load_cost_per_h", "startup_cost", "shutdown_cost", "emissions_t_per_mwh"):
        if name in series:
            units[name] = series[name] * (cost_scale if name in MONEY else 1.0)
    for way in (way for way in _WAYS if f"ramp_{way}_mw_per_h" in series):
        units[f"ramp_{way}_mw_per_h"] = rate = series[f"ramp_{way}_mw_per_h"]
        units[f"step_ramp_{way}_mw"] = np.minimum(rate * case.time.hours, units.range_mw)
    units["is_out"] = _is_out(units, series)
    for name in ("least_on", "most_on"):
        units[name] = xr.where(units.is_out, 0, units[name])
        if "status" in series:
            units[name] = series["status"].where(series["status"] != FREE, units[name])
    return units


def fuel_price(units: xr.Dataset, prices: xr.DataArray) -> xr.DataArray:
    """What each unit pays for a unit of its fuel, beyond what its other costs include."""
    listed = prices.reindex(fuel=sorted(set(units.fuel.values)), fill_value=0.0)
    return listed.sel(fuel=units.fuel).drop_vars("fuel") - units.fuel_included_price


def _is_out(units: xr.Dataset, series: dict[str, xr.DataArray]) -> xr.DataArray:
    """Where a unit must be off: it has less available than its minimum, or nothing."""
    available = series.get("available_mw", units.p_max_mw)
    minimum = series.get("p_min_mw", units.p_min_mw)
    has_none = (available == 0) & (units.p_max_mw > 0) & (minimum >= 0)
    return (available < minimum - SLACK_MW) | has_none


def _refuse_contradictions(table: Table) -> None:
    rows, refuse = table.frame, table.refuse
    refuse(rows.p_min_mw > rows.p_max_mw, "p_min_mw", "is above p_max_mw. Lower it")
    refuse(
        (rows.p_min_mw < 0) & ~rows.must_run,
        "p_min_mw",
        "is negative. Make it 0, or set must_run for a unit that can also consume",
    )
    for column, never in (("startup_mw", "start"), ("shutdown_mw", "stop")):
        refuse(
            rows[column] < rows.p_min_mw - SLACK_MW,
            column,
            f"is below p_min_mw, so the unit could never {never}. Raise it, or leave it empty",
        )
    refuse(rows.quick_start_mw > rows.p_max_mw, "quick_start_mw", "is above p_max_mw. Lower it")
    refuse(
        rows.activation_down_price.notna() & rows.activation_up_price.isna(),
        "activation_down_price",
        "needs an activation_up_price beside it",
    )
    refuse(
        rows.activation_down_price > rows.activation_up_price,
        "activation_down_price",
        "is above activation_up_price, so deploying both ways at once would earn money. Lower it",
    )
    for column in (*MONEY, *EMISSIONS):
        refuse(np.isinf(rows[column]), column, "is not a finite number")
