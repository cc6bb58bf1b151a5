"""The figures that group a study's elements by technology, and those of the sizes it decided."""

import pandas as pd
import xarray as xr

from pevframe.report.figures import Report
from pevframe.results.record import scheduled_tables
from pevframe.results.technologies import by_technology, summed

_NOISE = 1e-6


def supply_by_technology(report: Report, sign: int = 1) -> pd.DataFrame:
    """The MW that the elements of each technology inject, or with `sign` -1 withdraw."""
    results = report.results
    parts = [
        by_technology(results, name, (table * table.attrs["sign"] * sign).clip(min=0))
        for name, table in scheduled_tables(results, "sign").items()
        if table.size
    ]
    frame = summed(parts).to_pandas().rename_axis(columns=None)
    return frame.loc[:, (frame > _NOISE).any()]


def in_one_order(report: Report, frame: pd.DataFrame) -> pd.DataFrame:
    """With a column for every technology, so that each has the same colour in all figures."""
    order = report.results["technology.power"].get_index("technology")
    return frame.reindex(columns=order.rename(None), fill_value=0.0)


def add_totals(report: Report) -> None:
    """A table of each technology's energy, its share of the supply, its peak and its emissions."""
    results, time = report.results, report.results.time
    supply, withdrawal = supply_by_technology(report), supply_by_technology(report, -1)
    hours = time.weight.values * time.hours
    supplied = hours @ supply
    columns = {
        "supplied (MWh)": supplied,
        "share (%)": 100 * supplied / supplied.sum(),
        "peak (MW)": supply.max(),
        "withdrawn (MWh)": hours @ withdrawal,
    }
    resources = report.case.resources.values() if report.case else ()
    tables = [each.quantities["emissions"] for each in resources if "emissions" in each.quantities]
    if tables := [name for name in tables if name in results and results[name].any()]:
        tonnes = summed([by_technology(results, name) for name in tables]) * time.weight
        columns["emissions (t)"] = tonnes.sum("time").to_series().loc[lambda each: each != 0]
    totals = pd.DataFrame(columns).fillna(0.0).sort_values("supplied (MWh)", ascending=False)
    caption = "The schedule's totals, with each step counted by its weight."
    report.table("Energy by technology", totals.round(1).rename_axis("technology"), caption=caption)


def add_sizes(report: Report) -> None:
    """A table of the sizes that the study has decided, the largest first."""
    rows = []
    for sizing in report.case.sizings.values() if report.case else ():
        size = report.results[sizing.name]
        given = sizing.rows.to_xarray(sizing.dim)
        is_free = given.min_size != given.max_size
        columns = {
            "plugin": sizing.plugin,
            "technology": sizing.technology.sel({sizing.dim: size[sizing.dim]}),
            "size": size.round(3),
            "unit": sizing.unit,
            "existing": given.existing_size,
            "at its most": xr.where(is_free & (size >= given.max_size - _NOISE), "yes", ""),
        }
        rows.append(xr.Dataset(columns).to_dataframe().rename_axis("element"))
    if rows:
        caption = "The capacities that the study has decided."
        report.table("Sizes", pd.concat(rows).sort_values("size", ascending=False), caption=caption)
