"""The figures of `hosting`. The answer and its map open the report."""

import pandas as pd
import xarray as xr

from pevframe import Report
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.networks.hosting.options import HostingOptions

_WHAT = {"": "load", "_generation": "generation"}
_KW_BELOW_MW = 1.0


def add_figures(report: Report, options: HostingOptions) -> None:
    """Headlines and a map, and then each direction over time."""
    results = report.results
    is_small = min(results[f"hosting.alone{x}"].median() for x in options.signs) < _KW_BELOW_MW
    unit, factor = ("kW", 1000.0) if is_small else ("MW", 1.0)
    _headlines(report, options, unit, factor)
    with report.opening():
        for ending in options.signs:
            report.case.plugin(Feeder).draw(
                report,
                f"Further {_WHAT[ending]} that each bus can take alone",
                results[f"hosting.alone{ending}"].min("time") * factor,
                unit=unit,
                caption="In its tightest step, on top of the schedule, by AC power flow.",
            )
        _vehicles(report)
    for ending in options.signs:
        alone = results[f"hosting.alone{ending}"] * factor
        title = f"Further {_WHAT[ending]}"
        if len(results.time) > 1:
            buses = {"weakest bus": alone.min("bus"), "median bus": alone.median("bus")}
            report.lines(f"{title} at one bus alone", buses, unit=unit)
        caption = "Each bus in its tightest step, the weakest first."
        table = _tightest(report, ending, unit, factor)
        report.table(f"{title}: the limits that bind", table, caption=caption)
    if options.allocation != "none":
        totals = {
            _WHAT[ending]: results[f"hosting.together{ending}"].sum("bus") * factor * sign
            for ending, sign in options.signs.items()
        }
        caption = "The sum of the allocations. Each bus may be anywhere between zero and its own."
        report.lines("What all buses can take together", totals, unit=unit, caption=caption)


def _headlines(report: Report, options: HostingOptions, unit: str, factor: float) -> None:
    results, metrics = report.results, report.results.metrics
    if "hosting.vehicles" in results:
        for way, (fits, fails) in results["hosting.vehicles"].to_pandas().iterrows():
            detail = "or more" if pd.isna(fails) else f"{fails:,.10g} do not fit"
            report.headline(f"Vehicles hosted, {way}", f"{fits:,.10g}", detail)
    else:
        name = "alone" if options.allocation == "none" else "together"
        where = "at the weakest bus" if name == "alone" else "at all buses together"
        for ending in options.signs:
            value = f"{metrics[f'hosting_{name}{ending}_mw'] * factor:,.5g} {unit}"
            report.headline(f"Room for {_WHAT[ending]}", value, f"{where}, in the tightest step")
    lowest = metrics["feeder_lowest_voltage_pu"]
    report.headline("Lowest voltage", f"{lowest:.3f} p.u.", "in the study's own schedule")
    if "feeder_highest_loading" in metrics:
        loading = metrics["feeder_highest_loading"]
        report.headline("Highest loading", f"{loading:.0%}", "of a rating, in that schedule")


def _vehicles(report: Report) -> None:
    if "hosting.vehicles" in report.results:
        table = pd.DataFrame(report.results["hosting.vehicles"].to_pandas())
        table["why"] = report.results["hosting.vehicles_limit"].values
        caption = "Each count that fits was solved with firm limits, and audited."
        report.table("What stops more vehicles", table, caption=caption)


def _tightest(report: Report, ending: str, unit: str, factor: float) -> pd.DataFrame:
    results = report.results
    mw = results[f"hosting.alone{ending}"]
    steps = xr.DataArray(mw.values.argmin(axis=0), [mw.get_index("bus")])
    columns = {"time": results.time.index[steps.values]}
    for name in ("alone", "together"):
        if (table := f"hosting.{name}{ending}") in results:
            columns[f"{name} ({unit})"] = results[table].isel(time=steps).values * factor
            columns[f"limit {name}"] = results[f"{table}_limit"].isel(time=steps).values
    return pd.DataFrame(columns, mw.get_index("bus")).sort_values(f"alone ({unit})").head(20)
