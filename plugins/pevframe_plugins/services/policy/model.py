"""The rows of the caps. The rule for rolling windows is our own."""

import numpy as np
import xarray as xr

from pevframe import Case, Expression, Results, Rows, Stage
from pevframe_plugins.services.policy.data import Terms

Limits = list[tuple[Rows, int]]
"""Families of rows, each with 1 if it holds a max and -1 if a min."""
_IN_A_WINDOW = ", as this window's share of what is left,"


def count(stage: Stage, caps: xr.Dataset, terms: list[Terms]) -> tuple[Expression, Expression]:
    """What each step adds to each cap's total, and what the sizes add once.

        amount[t] = weight[t] * sum of factor * x[t]        size = sum of factor * S

    x is an element's declared quantity in the step, or its net injection times the step's hours.
    """
    index = caps.get_index("cap")
    size = stage.expression(xr.zeros_like(caps["max"], float))
    amount = size * stage.time.weight
    for each in terms:
        part = (stage[each.table].sel(each.elements) * each.factor).sum_by(each.cap, index)
        if each.kind == "size":
            size = size + part
        else:
            per_step = each.sign * stage.hours if each.kind == "power" else 1.0
            amount = amount + part * (per_step * stage.time.weight)
    return amount, size


def limit_totals(stage: Stage, caps: xr.Dataset, terms: list[Terms]) -> Limits:
    """Each total is within its limits, or the excess is paid for.

        sum of amount[t] - excess <= share * (max - used - size)
        sum of amount[t] + excess >= share * (min - used - size)

    In one solve, `share` is 1 and `used` is 0. A rolling window gets its share of what the windows
    before it have left.
    """
    share, used = share_of_the_rest(stage.case), _used(stage)
    amount, size = count(stage, caps, terms)
    spent = stage.table("amount", amount, unit="as its cap").sum("time")
    stage.table("use", spent + size + used, unit="as its cap")
    is_firm = np.isinf(caps["excess_price"])
    # Costs do not count in a worst case, so a limit that can be paid off cannot bind there.
    applies = is_firm & caps["in_worst_cases"] if stage.is_worst_case else True
    excess = 0.0 if is_firm.all() or stage.is_worst_case else _add_excess(stage, caps)
    words = "" if share == 1 and stage.case.carried is None else _IN_A_WINDOW
    families = []
    for name, side in (("max", 1), ("min", -1)):
        budget = share * (caps[name] - used)
        within = side * (spent + size * share) - excess <= side * budget
        option = budget.copy(data=[f"caps.{cap}.{name}{words}" for cap in caps["cap"].values])
        for unit in np.unique(caps["unit"]):  # a citation has one unit
            rows = stage.require(name, within, (caps["unit"] == unit) & applies)
            stage.cite(rows, option, budget, str(unit))
            families.append((rows, side))
    return families


def share_of_the_rest(case: Case) -> float:
    """This model's share of the weighted steps from its start to the horizon's end."""
    ahead = case.horizon.weight.sel(time=slice(case.time.start, None))
    return float(case.time.weight.sum() / ahead.sum())


def carry_use(case: Case, results: Results, step: int) -> dict[str, xr.DataArray]:
    """What the schedule has used of each cap before `step`, and what the scenarios expect to."""
    amounts = {"schedule": results["policy.amount"], "expected": results.expected("policy.amount")}
    before = case.carried or dict.fromkeys(amounts, 0.0)
    return {
        key: before[key] + each.isel(time=slice(step)).sum("time") for key, each in amounts.items()
    }


def _used(stage: Stage) -> xr.DataArray | float:
    """Scenarios bear the costs, and the schedule need not be like them, so each has an account."""
    carried = stage.case.carried
    return 0.0 if carried is None else carried["schedule" if stage.weights is None else "expected"]


def _add_excess(stage: Stage, caps: xr.Dataset) -> Expression:
    """The amount by which a total passes a limit that has a price."""
    time, is_soft = stage.time, np.isfinite(caps["excess_price"])
    excess = stage.variable(
        "excess", caps.get_index("cap"), where=is_soft, time=False, unit="as its cap"
    )
    price = caps["excess_price"].where(is_soft, 0.0)
    if time.end == stage.case.horizon.end:
        # The bill falls due in the last step. What earlier windows expect of it belongs to no
        # step, and so is left out when they are joined.
        price = price * (time.weight["time"] == time.index[-1]) / time.weight
    stage.cost("excess", excess * price)
    return excess
