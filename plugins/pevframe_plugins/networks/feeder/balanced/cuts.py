"""Outer-approximation cuts, which take the place of a worst case's margins as a last resort.

    g(s0) + g'(s0) (s - s0) <= 0

g is a limit's excess under AC, s a step's state (see envelope), and s0 that of the solution. Unlike
a margin, such a tangent tells the solver how to lose less, as by reactive support.
"""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from pevframe import Solution, Stage
from pevframe_plugins.networks.feeder.balanced.envelope import STATE, StepLimits
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData

CONVEX_LIMITS = ("lowest_voltage", "highest_import", "rating")
"""Those that losses work against. Losses are convex, so their tangents cut off no safe point."""
_PASSED = 0.5
"""A limit gets a cut once AC passes it by this share of the audit's tolerance."""


def add_cuts(
    stage: Stage,
    data: FeederData,
    solution: Solution,
    bank_steps: xr.DataArray,
    details: Mapping[str, Callable[[], str]],
) -> bool:
    """In each step, cut off the worst element of some limits. True if any cut was needed.

    `details` has the limits' names, each with what a message of infeasibility adds.
    """
    p, q, v, imported = (stage[name] for name in STATE)
    variables, added = [p, q, v.reindex(bus=data.network.bus_index[1:]), imported], False
    values = [solution.value(each).transpose("time", ...) for each in variables]
    ends = np.cumsum([each.shape[1] for each in values])[:-1]
    for step, state in enumerate(np.hstack(values)):
        limits = StepLimits(data, bank_steps.isel(time=step))
        if (excess := limits.excess(state)) is None:
            continue
        for name, detail in details.items():
            places, limit = limits.places[name], data.limits[name]
            end, element = np.unravel_index(excess[places].argmax(), places.shape)
            if excess[place := places[end, element]] <= _PASSED:
                continue
            slopes = limits.slopes(state, np.array([place]))[0]
            tangent = stage.expression(excess[place] - slopes @ state)
            for variable, value, own in zip(variables, values, np.split(slopes, ends), strict=True):
                weights = value[step].drop_vars("time").copy(data=own)
                tangent = tangent + (variable.isel(time=step) * weights).sum()
            # In the limit's unit and at its element, for the message of an infeasible study.
            cell = [stage.time.index[[step]], limit.elements[[element]]]
            row = tangent * xr.DataArray([[limit.tolerance[element]]], cell) <= 0
            limit.cite(stage, stage.require(f"ac_{name}", row), detail=detail)
            added = True
    return added
