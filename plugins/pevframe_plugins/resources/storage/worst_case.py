"""A store in a worst case, which has no integers to keep it from burning energy."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pevframe import Expression, Rows, Solution, Stage
from pevframe_plugins.resources.storage.limits import Limits, Sizes, changing
from pevframe_plugins.resources.storage.model import spill
from pevframe_plugins.resources.storage.modes import within_modes


@dataclass(frozen=True, eq=False)
class WorstCaseMargin:
    """The limits on a worst case's levels, and the most MWh by which they are too cautious."""

    limits: list[Rows]
    spread: Expression

    def cost(self, solution: Solution) -> float:
        """About what the caution adds to the objective, by the limits' duals."""
        if solution.row_duals is None:
            return 0.0
        spread = solution.value(self.spread)
        return sum(float((abs(solution.dual(rows)) * spread).sum()) for rows in self.limits)


def withstand(stage: Stage, stores: xr.Dataset, sizes: Sizes, limits: Limits) -> WorstCaseMargin:
    """The injection is the schedule's, plus `raised`, less `lowered`.

    Our own rule bounds what that does to the level from both sides. Both bounds must fit, so the
    true level does. w is what the inflow, less the spillage, has gained on the schedule's:

        lowest[t]  = kept * lowest[t-1]  + (lowered * eta_c - raised / eta_d + w) * h
        highest[t] = kept * highest[t-1] + (lowered / eta_d - raised * eta_c + w) * h
        e[t] + lowest[t] >= min_mwh,    e[t] + highest[t] <= energy_mwh

    Like the level at the end, a `level_mwh` is a target that a worst case need not meet.
    """
    store, schedule = limits.at_end, stage.model.schedule
    index = store.resource.elements
    raised, lowered = stage.variable("raised", index), stage.variable("lowered", index)
    power = schedule["power"] + raised - lowered
    if limits.is_outside.any():
        stage.require("full_power", raised + lowered == 0, limits.is_outside)
    planned = schedule.previous(schedule["energy"], initial=schedule["start"]), schedule["energy"]
    inflow = stage.input("inflow_mw")
    gained = stage.expression(inflow) - schedule.input("inflow_mw")
    if isinstance(spilled := spill(stage, stores, inflow), Expression):
        gained = gained - spilled + schedule["spilled"]
    across = limits.highest_mwh - limits.lowest_mwh.clip(max=0)

    def levels(name: str, rate: Expression) -> dict[str, Expression]:
        deviation = replace(store, table=name, initial=0.0, min_level=-across, max_level=across)
        before, after = deviation.balance(stage, rate + gained, f"{name}_level", unit=None)
        return {"start": planned[0] + before, "end": planned[1] + after}

    low = levels("lowest", store.net_mw(lowered, raised))
    high = levels("highest", -store.net_mw(raised, lowered))
    rows = [
        stage.require("not_empty", low["end"] >= store.min_level),
        stage.require("not_overfull", high["end"] <= store.max_level),
    ]
    within_modes(stage, stores, sizes.power, store).hold_power(stage, power)
    for end, bounds in (("start", limits.at_start), ("end", store)):
        rows += bounds.hold_energy(stage, low[end], (f"up_energy_at_{end}", None))
        rows += bounds.hold_energy(stage, high[end], (None, f"down_energy_at_{end}"))
    if stores.varies.any():
        ahead = changing(store, stores)
        replace(ahead, max_level=np.inf, charge_mw=np.inf).hold_long_calls(stage, power, low["end"])
        downward = replace(ahead, min_level=-np.inf, discharge_mw=np.inf)
        downward.hold_long_calls(stage, power, high["end"])
    stage.inject(store.resource, power)
    return WorstCaseMargin(rows, high["end"] - low["end"])
