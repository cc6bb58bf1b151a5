"""The caps' prices, metrics, warnings and figures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Report, Results, Solution
from pevframe_plugins.services.policy.model import Limits

_PRICE = {"unit": "per unit of its cap"}
_NOISE = 1e-6
_CAPS_DRAWN = 4


def add_prices(results: Results, solution: Solution, caps: xr.Dataset, limits: Limits) -> None:
    """What it would save to raise a cap's limits by one unit: above 0 at a max, below at a min.

    A limit moves in every stage at once, so the duals add up. A scenario's has its probability
    in it already.
    """
    price = xr.zeros_like(caps["max"], float)
    for rows, side in limits:
        dual = solution.dual(rows)
        price = price - side * (dual.sum("scenario") if "scenario" in dual.dims else dual)
    results.tables["policy.price"] = (price.round(9) + 0.0).rename(None).assign_attrs(_PRICE)


def join_prices(results: Results, windows: Sequence[Results], caps: xr.Dataset) -> None:
    """Each window's prices, and their mean. The first window alone decides on sizes."""
    if not all("policy.price" in each for each in windows):
        results.tables.pop("policy.price", None)
        return
    starts = pd.DatetimeIndex([each.time.start for each in windows], name="window")
    prices = xr.concat([each["policy.price"] for each in windows], starts)
    weights = xr.DataArray([float(each.time.weight.sum()) for each in windows], [starts])
    mean = prices.weighted(weights).mean("window")
    price = mean.where(caps["accumulates"], windows[0]["policy.price"])
    results.tables["policy.price"] = price.assign_attrs(_PRICE)
    results.tables["policy.price_by_window"] = prices


def add_metrics(results: Results, caps: xr.Dataset) -> None:
    """Each cap's use, price and excess. With scenarios, the use and the excess are expected."""
    figures = {"use": _expected_use(results)}
    if "policy.price" in results:
        figures["price"] = results["policy.price"]
    if "policy.excess" in results:
        figures["excess"] = results.expected("policy.excess")[np.isfinite(caps["excess_price"])]
    for figure, values in figures.items():
        for cap, value in values.to_series().items():
            results.metrics[f"policy_{cap}_{figure}"] = float(value)


def warn_of_shares(results: Results, caps: xr.Dataset) -> None:
    """A budget is best spent where it is worth most, and windows cannot know where that is."""
    budgets = caps["cap"][caps["accumulates"]].values
    if len(budgets):
        results.notes.append(
            "Each window got a share of what was left of each cap, in proportion to its steps."
        )
    for cap in budgets:
        evidence = "Without prices, it is not known whether it did."
        if "policy.price_by_window" in results:
            prices = results["policy.price_by_window"].sel(cap=cap).values
            if np.ptp(prices) <= _NOISE * (1 + np.abs(prices).max()):
                continue
            evidence = f"Its price ran from {prices.min():,.6g} to {prices.max():,.6g} among them."
        results.warn(
            f"The cap '{cap}' was shared among the windows by their length, which may cost more "
            f"than its best use. {evidence} One solve, or a longer plugins.rolling.look_ahead_h, "
            "moves the budget to where it saves most."
        )


def draw(report: Report, caps: xr.Dataset) -> None:
    """A table of the caps, and how the dearest of them are used up."""
    results = report.results
    frame = caps[["min", "max"]].where(np.isfinite).to_dataframe().dropna(axis=1, how="all")
    frame["use"] = results["policy.use"].round(3).values
    if not np.allclose(expected := _expected_use(results), results["policy.use"]):
        frame["expected use"] = expected.round(3).values
    frame["unit"] = caps["unit"].values
    for name in ("excess", "price"):
        if f"policy.{name}" in results:
            frame[name] = results.expected(f"policy.{name}").round(4).values
    caption = "A price is what one more unit of the limit would save. That of a min is negative."
    if "price" in frame:
        frame = frame.sort_values("price", key=abs, ascending=False, kind="stable")
    report.table("Caps", frame, caption=caption * ("price" in frame))
    accumulating = [cap for cap in frame.index if caps["accumulates"].sel(cap=cap)]
    for cap in accumulating[:_CAPS_DRAWN] if len(results.time) > 1 else ():
        amount, row = results["policy.amount"].sel(cap=cap, drop=True), frame.loc[cap]
        total = results["policy.use"].sel(cap=cap).item() - amount.sum() + amount.cumsum("time")
        limits = row.filter(["min", "max"]).dropna()
        lines = {"used so far": total} | {k: xr.full_like(total, v) for k, v in limits.items()}
        report.lines(
            f"Cap: {cap}", lines, unit=row["unit"], caption="The schedule's running total."
        )


def _expected_use(results: Results) -> xr.DataArray:
    """By step, since each rolling window has scenarios of its own."""
    more = results.expected("policy.amount") - results["policy.amount"]
    return results["policy.use"] + more.sum("time")
