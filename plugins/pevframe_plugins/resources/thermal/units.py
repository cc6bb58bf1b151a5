"""The units' table, checked and put in terms of one step."""

import numpy as np
import xarray as xr

from pevframe import Case, Table
from pevframe_plugins.resources.thermal.options import ThermalOptions

SLACK_MW = 1e-6
EMISSIONS = ("emissions_t_per_mwh", "emissions_t_per_h", "startup_emissions_t")
_MONEY = (
    "cost_per_mwh",
    "no_load_cost_per_h",
    "cost_per_mw2h",
    "startup_cost",
    "shutdown_cost",
    "reserve_up_price",
    "reserve_down_price",
    "activation_up_price",
    "activation_down_price",
)


def read_units(table: Table, options: ThermalOptions) -> xr.Dataset:
    """The table's columns along `unit`, with `cost_scale` applied."""
    _refuse_contradictions(table)
    units = table.to_xarray("unit").rename_vars({"count": "number"})
    money = {name: table.frame[name].to_numpy() * options.cost_scale for name in _MONEY}
    up, down = money["activation_up_price"], money["activation_down_price"]
    money["activation_down_price"] = np.where(np.isnan(down), up, down)
    return units.assign({name: ("unit", values) for name, values in money.items()})


def in_steps(units: xr.Dataset, case: Case) -> xr.Dataset:
    """With the limits that the model uses: MW above the minimum, and counts of steps."""
    time, low, longest = case.time, units.p_min_mw.values, len(case.horizon) + 1
    span = units.p_max_mw.values - low
    limits = {
        "span": span,
        "rise": np.minimum(units.ramp_up_mw_per_h.values * time.hours, span),
        "fall": np.minimum(units.ramp_down_mw_per_h.values * time.hours, span),
        "first_step_mw": (units.startup_mw.values - low).clip(0, span),
        "last_step_mw": (units.shutdown_mw.values - low).clip(0, span),
        "up_steps": time.steps_in(units.min_up_h.values).clip(1, longest),
        "down_steps": time.steps_in(units.min_down_h.values).clip(1, longest),
    }
    return units.assign({name: ("unit", values) for name, values in limits.items()})


def refuse_unknown_units(table: Table, units: xr.Dataset) -> np.ndarray:
    """For each row of a table about units, the position of its unit."""
    positions = units.get_index("unit").get_indexer(table.frame["name"])
    table.refuse(positions < 0, "name", "is not in the table of units. Check its spelling")
    return positions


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
    for column in (*_MONEY, *EMISSIONS):
        refuse(np.isinf(rows[column]), column, "is not a finite number")
