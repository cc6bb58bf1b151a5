"""The error of taking quadratic costs in straight pieces, in the schedule's cost and the bound."""

import numpy as np
import xarray as xr

from pevframe import Results
from pevframe_plugins.resources.thermal.curves import Curves

_LEAST_GAP = 1e-6
_PIECES = "quadratic costs in straight pieces"


def overstated_cost(
    results: Results, units: xr.Dataset, curves: Curves, prefix: str, scale: np.ndarray
) -> float:
    """What the chords add to the cost: a (p - left) (right - p) between two breakpoints."""
    on, name = results[prefix + "on"].values * scale, prefix + "output"

    def per_hour(output: xr.DataArray) -> xr.DataArray:
        error = np.zeros(output.shape)
        for at in np.flatnonzero(units.cost_per_mw2h.values):
            points = curves.mw[curves.unit == at]
            each = output.values[..., at] / np.where(on[:, at] > 1e-9, on[:, at], 1.0)
            each = each.clip(points[0], points[-1])  # a unit that has tripped has no error
            excess = (np.interp(each, points, points**2) - each**2).clip(min=0)
            error[..., at] = units.cost_per_mw2h.values[at] * excess * on[:, at]
        return output.copy(data=error)

    # A unit that has an activation price pays its own costs for the schedule alone.
    at_cost = units.activation_up_price.isnull().values
    error = results.expected(name, per_hour) * at_cost + per_hour(results[name]) * ~at_cost
    return float((error * results.time.weight).sum()) * results.time.hours


def correct_bound(results: Results, units: xr.Dataset, curves: Curves, gap: float) -> None:
    """Lower the solver's bound, which is for the chords, by the most that they can overstate."""
    objective = results.objective
    if objective is None or results.bound is None or not units.cost_per_mw2h.any():
        return
    longest = np.zeros(units.sizes["unit"])
    np.maximum.at(
        longest, curves.unit, np.where(curves.is_first, 0.0, np.diff(curves.mw, prepend=0))
    )
    most_units = (units.number * units.most_scale).where(units.cost_per_mw2h > 0, 0.0)
    per_hour = float((units.cost_per_mw2h * most_units * longest**2 / 4).sum())
    most = per_hour * results.time.hours * float(results.time.weight.sum())
    scale = max(abs(objective), 1.0)
    allowed = max(gap, _LEAST_GAP) * scale
    if most > allowed:
        results.warn(
            f"Quadratic costs are taken in straight pieces, which may hide a schedule that is up "
            f"to {most:,.6g} ({most / scale:.3%}) cheaper. That is more than solver.gap, and the "
            "bound allows for it. Lower plugins.thermal.quadratic_tolerance. A unit gets at most "
            "64 pieces, so lower a p_max_mw that is far above its output too."
        )
    if most > allowed or objective - results.bound + most <= allowed:
        results.bound -= most
        return
    # The search has used up the gap. Searching on for so small an error would take far longer.
    holds_for = results.refine["bound_holds_for"]
    holds_for = "the model with" if holds_for == "the whole model" else f"{holds_for};"
    results.refine = results.refine | {"bound_holds_for": f"{holds_for} {_PIECES}"}
    results.notes.append(
        f"The bound is that of {_PIECES}. For the exact costs it is at most {most:,.6g} "
        f"({most / scale:.3%}) lower."
    )
