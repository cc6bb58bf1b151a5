"""The report's figures of thermal units. `rows` has the data by row of the table."""

import xarray as xr

from pevframe import Report, Resource

_MOST_ROWS_SHOWN = 80


def draw_commitment(report: Report, rows: xr.Dataset, resource: Resource) -> None:
    """The units that can stop, in the order of their technologies, or summed by them if many."""
    if not (committable := rows.committable).any():
        return
    on = report.results["thermal.on"].sel(unit=committable)
    if (rows.technology != "").any():
        many = on.sizes["unit"] > _MOST_ROWS_SHOWN
        on = _by_technology(on, resource) if many else on.sortby(rows.technology[committable])
    report.heatmap("Commitment", on, unit="units on")


def draw_outages(report: Report, rows: xr.Dataset, resource: Resource) -> None:
    """The capacity that is out, of the units whose size is given."""
    out = (rows.p_max_mw - rows.available_mw.where(~rows.is_out, 0.0)) * rows.number
    out = out.where(~(rows.grows | rows.built_in_units), 0.0).transpose("time", "unit")
    if not out.any():
        return
    if (rows.technology != "").any():
        order = report.results["technology.power"].get_index("technology")  # for their colours
        out = _by_technology(out, resource).reindex(technology=order, fill_value=0.0)
    report.stack("Thermal outages", out, unit="MW", caption="Capacity that is out or derated.")


def draw_fuel_prices(report: Report, prices: xr.DataArray) -> None:
    """The prices that change over time."""
    if (changes := prices.max("time") > prices.min("time")).any():
        report.lines("Fuel prices", prices.sel(fuel=changes), unit="per unit of fuel")


def _by_technology(table: xr.DataArray, resource: Resource) -> xr.DataArray:
    technology = xr.DataArray(resource.technology, name="technology").sel(unit=table["unit"])
    return table.groupby(technology).sum()
