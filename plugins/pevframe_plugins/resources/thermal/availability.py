"""Capacity and minimum output that change over time, and capacity that a later stage takes away.

A is `available_mw`, P is `min_mw`, and q is the output. The other symbols are those of `dispatch`,
whose rules hold for the widest range that a unit ever has. The rules here are our own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Expression, InputError, Solution, Stage
from pevframe_plugins.resources.thermal.dispatch import Dispatch
from pevframe_plugins.resources.thermal.units import SLACK_MW


def limit_to_available(stage: Stage, units: xr.Dataset, plan: Dispatch) -> None:
    """Output and reserve fit what the schedule has available: q[t] + r[t] <= A[t] u[t]."""
    if (is_derated := (units.available_mw < units.p_max_mw) & ~units.is_out).any():
        fits = plan.output + plan.awards.up <= plan.status.on * units.available_mw
        rows = stage.require("available", fits, is_derated, capacity=True)
        stage.cite(rows, "available_mw", units.available_mw, "MW")


def keep_minimum(stage: Stage, units: xr.Dataset, plan: Dispatch, minimum: Any, where: Any) -> None:
    """Output less downward reserve keeps to the stage's minimum: q[t] - d[t] >= P[t] u[t]."""
    highest = minimum.span()[2] if isinstance(minimum, Expression) else minimum
    if (is_raised := (highest > units.p_min_mw) & where).any():
        least = stage.multiply(plan.status.on, minimum)
        stage.require("minimum", plan.output - plan.awards.down >= least, is_raised)


def tripped(units: xr.Dataset, available: xr.DataArray, minimum: xr.DataArray) -> xr.DataArray:
    """Where a scenario leaves a unit less than its minimum, or nothing, so that it gives none."""
    has_none = (available <= 0) & (units.p_max_mw > 0) & (minimum >= 0)
    return ((available < minimum - SLACK_MW) | has_none) & ~units.is_out


def warn_of_wider_range(
    stage: Stage, units: xr.Dataset, available: xr.DataArray, minimum: xr.DataArray
) -> None:
    """A scenario moves a unit within its awards, and those fit the schedule's own range."""
    for name, wider_mw, way, widest in (
        ("available_mw", available - units.available_mw, "above", "highest"),
        ("p_min_mw", units.min_mw - minimum, "below", "lowest"),
    ):
        if (is_wider := wider_mw > SLACK_MW).any():
            stage.case.warn(
                f"A scenario has thermal.{name} of '{_first(is_wider)}' {way} the schedule's, by "
                f"up to {float(wider_mw.max()):,.6g} MW among all units. Commitment and awards "
                f"keep to the schedule's, so that is never used. Give the study the {widest} value."
            )


@dataclass(eq=False)
class Derating:
    """The MW that a scenario's deratings cut off the output that each unit is told to give.

        0 <= cut[t] <= (A[t] - A'[t]) u[t],    q[t] - cut[t] <= A'[t] u[t]

    A' is what the scenario has available. A cut needs no award of downward reserve.
    """

    stage: Stage
    cut: Expression
    spare: Expression
    """A' u - (q - cut): the capacity that is left unused."""
    most_mw: xr.DataArray
    guarded: Any = False

    @classmethod
    def add(
        cls, stage: Stage, units: xr.Dataset, plan: Dispatch, available: Any, where: xr.DataArray
    ) -> "Derating":
        """Write the rules for the cells in `where`."""
        on, index = plan.status.on, units.get_index("unit")
        lost_mw = (units.available_mw - available).clip(min=0)
        cut = stage.variable("cut", index, upper=on * lost_mw, where=where)
        spare = on * available - (plan.output - cut)
        stage.require("derated", spare >= 0, where)
        return cls(stage, cut, spare, units.range_mw * units.number * units.most_scale)

    def forbid_needless_cuts(self, solution: Solution) -> None:
        """A unit is cut only down to what is left of it. Where one goes lower, add a binary b.

        cut <= M b,    spare <= M (1 - b),    where M is the unit's range
        """
        cut, spare = solution.value(self.cut), solution.value(self.spare)
        needless = (np.minimum(cut, spare) > SLACK_MW) & np.logical_not(self.guarded)
        if not needless.any():
            return
        if (is_unbounded := needless & np.isinf(self.most_mw)).any():
            raise InputError(
                f"plugins.thermal.sizing: '{_first(is_unbounded)}' is derated in a scenario, and "
                "so needs a max_size. Give one."
            )
        stage, most = self.stage, self.most_mw.where(needless, 0.0)
        index = most.get_index("unit")
        is_cut = stage.variable("is_cut", index, upper=1, integer=True, where=needless)
        stage.require("cut_to_what_is_left", self.cut <= is_cut * most, needless)
        stage.require("cut_to_what_is_left", self.spare <= (1 - is_cut) * most, needless)
        self.guarded = needless | self.guarded


def lose_in_worst_case(
    stage: Stage, units: xr.Dataset, plan: Dispatch, scheduled: Expression, available: Any
) -> Expression | None:
    """The MW that a worst case takes. It has no integers, so a derating takes its share.

        lost[t] = scheduled output[t] * (1 - A'[t] / A[t]),    0 <= q[t] - lost[t] <= A'[t] u[t]

    That is exact for a unit that trips, and for one at full output. A is here the most that is
    ever available in that step. Returns None if nothing can be lost.
    """
    available = stage.expression(available)
    lowest, _, highest = available.span()
    highest = np.maximum(np.minimum(highest, units.p_max_mw), units.available_mw)
    may_fall = (lowest < units.available_mw - SLACK_MW) & ~units.is_out
    if not may_fall.any():
        return None
    if (consumes := may_fall & (units.p_min_mw < 0)).any():
        raise InputError(
            f"plugins.thermal: '{_first(consumes)}' can consume, so a worst case cannot derate it. "
            "Leave it out of the uncertain elements."
        )
    if (may_fall & ((lowest > SLACK_MW) | (highest > units.available_mw))).any():
        stage.model.restrict("deratings that take their share of a unit's output in worst cases")
    if (would_trip := may_fall & (lowest > SLACK_MW) & (lowest < units.min_mw - SLACK_MW)).any():
        short_mw = float(lowest.where(would_trip).max())
        stage.case.warn(
            f"A worst case can derate '{_first(would_trip)}' below its minimum, where it would "
            f"trip. The model lets it give up to {short_mw:,.6g} MW there. Let it fall to 0."
        )
    share = (1 - available / highest.where(may_fall, 1.0)).where(may_fall)
    lost = stage.multiply(scheduled, share)
    left = stage.multiply(plan.status.on, available.where(may_fall))
    stage.require("derated", plan.output - lost <= left, may_fall)
    stage.require("not_below_zero", plan.output - lost >= 0, may_fall)
    return lost


def _first(cells: xr.DataArray) -> str:
    """The first unit that has a true cell."""
    by_unit = cells.any([dim for dim in cells.dims if dim != "unit"])
    return str(by_unit.idxmax().item())
