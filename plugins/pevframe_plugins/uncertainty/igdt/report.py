"""The figures of `igdt`."""

import pandas as pd

from pevframe import Report


def draw(report: Report) -> None:
    """The bid and its prices, then what the searches and the backtest found."""
    results = report.results
    compared = "igdt.after_the_fact" in results
    bids = results["igdt.bids"] if compared else {"bid": results["igdt.bid"]}
    report.lines("Bid", bids, unit="MW", caption="Buying is positive.")
    prices = results["igdt.trial_prices" if compared else "igdt.prices"]
    report.lines(
        "Worst and best prices",
        prices.drop_sel(curve=["half worst", "half best"], errors="ignore"),
        unit="per MWh",
        caption="The worst prices are high where the bid buys, and low where it sells.",
    )
    if compared:
        _draw_comparison(report)
    if "igdt.backtest" in results:
        days = results["igdt.backtest"].to_pandas()
        names = {"realised": "this bid", "neutral_realised": "neutral bid", "target": "target"}
        report.lines(
            "Backtest: profit by day", days[list(names)].rename(columns=names), unit="profit"
        )


def _draw_comparison(report: Report) -> None:
    results = report.results
    curves = {name: results[f"igdt.{name}"].to_pandas() for name in ("robustness", "opportunity")}
    for title, figure, unit in (
        ("Radius against profit target", "radius", "standard deviations"),
        ("Profit at the forecast against profit target", "profit", "profit"),
    ):
        lines = pd.DataFrame({name: curve[figure] for name, curve in curves.items()})
        report.lines(title, lines.sort_index(), unit=unit)
    report.table(
        "Profit after the fact",
        results["igdt.after_the_fact"],
        caption="The worst prices are those of the robust bid, and the best those of the "
        "opportunistic one.",
    )
