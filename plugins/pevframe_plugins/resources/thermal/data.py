"""What the model and the audit both start from: the tables, the series, and the window before."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pevframe import Case, InputError, Row, Table, TableSource
from pevframe_plugins.resources.thermal.options import (
    CurvePoint,
    Fuel,
    StartupCost,
    ThermalOptions,
    Unit,
)

FREE = -1
"""In the series `status`: the solver decides."""
_SLACK_MW = 1e-6
_LARGE_MW = 5


class Tables:
    """The tables as the study gives them. One that it leaves out is None."""

    series: dict[str, xr.DataArray]
    """As (time, unit): each column of `units` that varies, and `status` if it is given. The series
    of `p_max_mw` is called `available_mw`."""
    carbon_price: xr.DataArray
    """By step."""
    fuel_prices: xr.DataArray | None
    """As (time, fuel)."""

    def __init__(self, case: Case, options: ThermalOptions) -> None:
        def optional(source: TableSource | None, row: type[Row], key: str) -> Table | None:
            return None if source is None else case.read_table(source, row, key)

        self.units = case.read_table(options.units, Unit, "units")
        if not len(self.units):
            raise InputError(f"{self.units.origin} has no units. Add one, or switch `thermal` off.")
        self.cost_curves = optional(options.cost_curves, CurvePoint, "cost_curves")
        self.startup_costs = optional(options.startup_costs, StartupCost, "startup_costs")
        self.fuels = optional(options.fuels, Fuel, "fuels")
        self.series = _read_series(case, options, self.units)
        if self.series:
            _refuse_contradictions(case, self.units.to_xarray("unit"), self.series)
        if "available_mw" in self.series and not case.is_window:
            _warn_of_shares(case, self.units, self.series["available_mw"])
        self.carbon_price = case.read_profile(
            options.carbon_price, "carbon_price", minimum=0, unit=""
        )
        self.fuel_prices = _read_fuel_prices(case, options, self.fuels)
        self._match_fuels(case)

    def _match_fuels(self, case: Case) -> None:
        """A unit that burns fuel names one of `fuels`, and one that names a fuel burns some."""
        units = self.units.frame
        burns = (units[["heat_rate", "no_load_fuel_per_h", "startup_fuel"]] != 0).any(axis=1)
        for table, column in ((self.cost_curves, "fuel_per_h"), (self.startup_costs, "fuel")):
            if table is not None:
                burns |= units["name"].isin(table.frame["name"][table.frame[column] != 0])
        self.burns_fuel = bool(burns.any())
        is_listed = units["fuel"].isin([] if self.fuels is None else self.fuels.frame["name"])
        if self.fuels is not None:
            unknown = burns & ~is_listed & (units["fuel"] != "")
            self.units.refuse(unknown, "fuel", "is not in `fuels`. Add it there, or correct it")
        for unmatched, problem in (
            (burns & ~is_listed, "burns fuel, which costs and emits nothing. Name one of `fuels`"),
            (~burns & is_listed, "burns none of its fuel, whatever its price. Give a heat_rate"),
        ):
            if count := int(unmatched.sum()):
                more = f" Likewise {count - 1:,} more." if count > 1 else ""
                case.warn(f"plugins.thermal: '{units['name'][unmatched].iloc[0]}' {problem}.{more}")


def _read_series(case: Case, options: ThermalOptions, units: Table) -> dict[str, xr.DataArray]:
    series = {}
    for column in Unit.varying:
        key = "available_mw" if column == "p_max_mw" else column
        if (source := getattr(options, key)) is not None or column in units.lists:
            series[key] = case.read_varying(units, column, dim="unit", series=source, key=key)
    if options.status is not None:
        series["status"] = case.read_series(
            options.status,
            "status",
            dim="unit",
            labels=units.frame["name"],
            minimum=FREE,
            unit="",
            default=FREE,
            free=FREE,
        )
    return series


def _refuse_contradictions(case: Case, units: xr.Dataset, series: dict[str, xr.DataArray]) -> None:
    refuse = case.refuse_steps
    available = series.get("available_mw", units.p_max_mw)
    minimum = series.get("p_min_mw", units.p_min_mw)
    too_high = "is above the unit's p_max_mw. Lower it, or raise that"
    refuse(available > units.p_max_mw + _SLACK_MW, "available_mw", too_high)
    if "p_min_mw" in series:
        refuse(minimum > units.p_max_mw + _SLACK_MW, "p_min_mw", too_high)
        refuse((minimum < 0) & ~units.must_run, "p_min_mw", "is negative, and it is not must_run")
    if (status := series.get("status")) is not None:
        is_count = (status == status.round()) & (status <= units["count"])
        refuse(~is_count, "status", "must be a whole number of its units, or -1 for free")
        is_out = (available < minimum - _SLACK_MW) | ((available == 0) & (units.p_max_mw > 0))
        refuse((status > 0) & is_out, "status", "is on, but available_mw has it out. Change one")


def _warn_of_shares(case: Case, units: Table, available: xr.DataArray) -> None:
    """A large unit whose availability peaks at exactly 1 MW was most likely given as a share."""
    rows = units.frame
    suspects = rows[(available.max("time").values == 1) & (rows["p_max_mw"] >= _LARGE_MW)]
    if len(suspects):
        name, mw = suspects.iloc[0][["name", "p_max_mw"]]
        case.warn(
            f"plugins.thermal.available_mw is in MW, and gives '{name}' at most 1 of its {mw:,.6g} "
            "MW. If these are shares, or 1 for available, multiply them by p_max_mw."
        )


def _read_fuel_prices(
    case: Case, options: ThermalOptions, fuels: Table | None
) -> xr.DataArray | None:
    if fuels is None:
        if options.fuel_prices is not None:
            raise InputError("plugins.thermal.fuel_prices: list the fuels in `fuels` too.")
        return None
    prices = case.read_varying(
        fuels, "price", dim="fuel", series=options.fuel_prices, key="fuel_prices"
    )
    fuels.refuse(
        np.isnan(np.atleast_2d(prices)).any(axis=0),
        "price",
        "needs a value, or a column in fuel_prices",
    )
    return xr.zeros_like(case.time.weight) + prices


@dataclass(frozen=True, eq=False)
class History:
    """The state before the first step, by member. NaN stands for not known.

    The model finds each field among the units' columns, as in `units.was_on`. The MW of a unit that
    is sized are those of its nominal size.
    """

    was_on: np.ndarray
    """How many units were on."""
    status_h: np.ndarray
    """How many hours they had been on (+) or off (-)."""
    was_mw: np.ndarray
    promised_mw: np.ndarray
    """Output and upward reserve together, which decide whether a unit may stop at once."""
    held_on: np.ndarray
    """As (step, member): how many must stay on for their minimum time. Zero after its last step."""
    held_off: np.ndarray
