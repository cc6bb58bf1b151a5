"""Bidding on past days with what was known then, and settling at the prices that came true."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import InfeasibleError, InputError, Job, Plugin, Results, Stage, TimeAxis, hook
from pevframe_plugins.resources.market import read_prices
from pevframe_plugins.uncertainty.igdt.bids import profit_tolerance
from pevframe_plugins.uncertainty.igdt.options import IgdtOptions
from pevframe_plugins.uncertainty.igdt.tables import as_table

_ONE_BID: dict[str, Any] = {"backtest": None, "curve_targets": []}
_NEUTRAL = _ONE_BID | dict.fromkeys(["radius", "target", "windfall", "bid"])

Sizes = dict[str, xr.DataArray]


@dataclass(frozen=True, eq=False)
class _Day:
    date: str
    time: TimeAxis
    actual_prices: np.ndarray


class _BuiltSizes(Plugin):
    """Holds a past day's bid to the sizes that the study has chosen."""

    name = "igdt_backtest"

    def __init__(self, sizes: Sizes) -> None:
        self._sizes = sizes

    @hook
    def add_decisions(self, stage: Stage) -> None:
        for name in stage.case.sizings:
            stage.require("sizes", stage[name] == self._sizes[name])


def add_backtest(results: Results, job: Job, options: IgdtOptions, history: Any, key: str) -> None:
    """For each day, the target and what the study's bid and a neutral one earned. Then metrics."""
    assert options.backtest is not None
    dates = pd.date_range(options.backtest.first, options.backtest.last).date
    axes = {str(day): _moved(job.time, (day - job.time.local[0].date()).days) for day in dates}
    try:  # before the first solve, so that a gap in the last day's prices costs no time
        actual = {day: read_prices(history, time, key) for day, time in axes.items()}
    except InputError as error:
        raise InputError(f"plugins.igdt.backtest needs each day's real prices. {error}") from None
    past = [_Day(day, time, actual[day]) for day, time in axes.items()]
    sizes = {name: results[name] for name in job.case.sizings}
    with job.part("backtest"):
        days = pd.DataFrame(job.map(partial(_trade, options, sizes), past), index=list(axes))
    if cut_short := int(days.pop("cut_short").sum()):
        results.warn(
            f"On {cut_short} of the backtest's {len(days)} days a limit cut the search for a bid "
            "short, so a better one may exist. Raise solver.time_limit."
        )
    index = pd.Index(days.index, dtype=object, name="day")
    results.tables["igdt.backtest"] = as_table(dict(days.items()), index, "figure", "")
    results.metrics["backtest_days"] = len(days)
    for prefix in ("", "neutral_"):
        realised = days[f"{prefix}realised"]
        results.metrics |= {
            f"backtest_{prefix}mean_profit": float(realised.mean()),
            f"backtest_{prefix}worst_profit": float(realised.min()),
            f"backtest_{prefix}profit_sd": float(realised.std(ddof=0)),
            f"backtest_{prefix}held_share": float(days[f"{prefix}held"].mean()),
        }
    if missed := int(days["radius"].isna().sum()):
        results.warn(
            f"On {missed} of the backtest's {len(days)} days the target was above the neutral "
            "profit, and the neutral bid was made."
        )


def _moved(time: TimeAxis, days: int) -> TimeAxis:
    """The same span on the local clock, `days` later, so 23 or 25 hours where the clocks change."""

    def later(moment: pd.Timestamp) -> pd.Timestamp:
        clock: datetime = moment.tz_localize("UTC").tz_convert(time.zone).tz_localize(None)
        moved = pd.Timestamp(clock + timedelta(days=days))
        local = moved.tz_localize(time.zone, ambiguous=True, nonexistent="shift_forward")
        return local.tz_convert(None)

    start = later(time.start)
    steps = max(1, -((start - later(time.end)) // time.step))
    return TimeAxis(start, time.step, steps, time.zone, time.weights)


def _trade(options: IgdtOptions, sizes: Sizes, job: Job, day: _Day) -> dict[str, float]:
    """No day depends on another, so any worker can do this."""
    try:
        return _settle(partial(_bid, job, sizes, day.time), options, day.actual_prices)
    except (InputError, InfeasibleError) as error:
        raise type(error)(f"In the backtest, on {day.date}: {error}") from None


def _settle(
    bid: Callable[..., Results], options: IgdtOptions, actual: np.ndarray
) -> dict[str, float]:
    """One day's row of the table. The radius is NaN if the target was out of reach."""
    own = neutral = bid(_NEUTRAL)
    target = options.windfall if options.strategy == "opportunistic" else options.target
    other = "target" if options.strategy == "opportunistic" else "windfall"
    expected, radius = neutral.metrics["igdt_profit"], 0.0
    if (
        options.strategy == "robust"
        and target is not None
        and target > expected + profit_tolerance(target)
    ):
        radius = np.nan
    elif options.strategy != "neutral":
        own = bid(_ONE_BID | {other: None})
        radius = own.metrics["igdt_radius"]
    # A fixed radius promises the profit at its worst prices.
    target = own.metrics["igdt_worst_profit"] if target is None else target
    cut_short = any(each.status != "optimal" for each in (own, neutral))
    row = {"target": target, "radius": radius, "cut_short": float(cut_short)}
    for prefix, results in (("", own), ("neutral_", neutral)):
        surprise = actual - results["market.price"].values
        realised = results.metrics["igdt_profit"] - surprise @ results["igdt.exposure"].values
        row |= {
            f"{prefix}expected": results.metrics["igdt_profit"],
            f"{prefix}realised": realised,
            f"{prefix}held": float(realised >= target - profit_tolerance(target)),
        }
    return row


def _bid(job: Job, sizes: Sizes, time: TimeAxis, settings: dict[str, Any]) -> Results:
    changes = {f"plugins.igdt.{key}": value for key, value in settings.items()}
    changes |= {f"time.{key}": value for key, value in time.to_dict().items()}
    changes |= {"time.end": None, "time.days": None}
    results = job.substudy(changes, plugins=[_BuiltSizes(sizes)]).proceed()
    if not results.audit["passed"]:
        raise job.audit_failure(results)
    return results
