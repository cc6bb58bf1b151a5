"""The audit of the rules that `pypsa` adds itself."""

import numpy as np
import xarray as xr

from pevframe import Audit
from pevframe_plugins.formats.pypsa.data import OwnRules


def check_rules(audit: Audit, rules: OwnRules) -> None:
    """Check the set points and the ramps, and recompute the piecewise costs."""
    for table, values in rules.set_points.items() if audit.is_schedule else ():
        found = _by_element(audit[table]).sel(element=values["element"])
        audit.equal("set_point", found, values.fillna(found))
    for table, curves in () if audit.is_worst_case else rules.cost_curves.items():
        _check_curves(audit, _by_element(audit[table]), curves)
    if rules.ramped is not None:
        _check_ramps(audit, rules.ramped)


def _by_element(table: xr.DataArray) -> xr.DataArray:
    return table.rename({dim: "element" for dim in table.dims if dim != "time"})


def _check_curves(
    audit: Audit, values: xr.DataArray, curves: dict[str, tuple[np.ndarray, np.ndarray]]
) -> None:
    term = "operation" if "time" in values.dims else "investment"
    for element, (points, costs) in curves.items():
        value = values.sel(element=element, drop=True)
        audit.equal("on_curve", value, value.clip(points[0], points[-1]))
        if audit.is_schedule or term == "operation":
            hourly = value.copy(data=np.interp(value, points, costs))
            audit.cost(term, hourly * xr.full_like(audit.time.weight, audit.hours))


def _check_ramps(audit: Audit, units: xr.Dataset) -> None:
    output = audit["thermal.output"].sel(unit=units["unit"])
    on, is_later = audit["thermal.on"].sel(unit=units["unit"]) > 0.5, output.time > output.time[0]
    before = output.shift(time=1).where(is_later, units.initial_mw)
    was_on = on.shift(time=1, fill_value=False).where(is_later, units.was_on > 0.5)
    for name, change, steady, switch, running, switched in (
        ("ramp_up", output - before, units.up_mw, units.startup_mw, was_on, on),
        ("ramp_down", before - output, units.down_mw, units.shutdown_mw, on, was_on),
    ):
        most = xr.where(running, xr.where(switched, steady, steady - switch), switch * switched)
        applies = np.isfinite(steady) & before.notnull()
        audit.at_most(name, change.fillna(0.0), most.where(applies, np.inf))
