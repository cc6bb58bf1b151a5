"""The stores as the study gives them, at their nominal size."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pevframe import Case, Sizing, Table
from pevframe_plugins.resources.storage.options import StorageOptions, Store

_FREE = -1
_EFFICIENCIES = ("charge_efficiency", "discharge_efficiency")


@dataclass(frozen=True, eq=False)
class GivenStores:
    """What the model and the audit both start from."""

    stores: xr.Dataset
    """Each column along `store`, and along `time` if it varies. A free `level_mwh` is NaN."""
    power_sizing: Sizing
    energy_sizing: Sizing


def read_stores(case: Case, options: StorageOptions, table: Table) -> GivenStores:
    """The table with its series, for the steps of this case, and the sizes that are asked for."""
    nominal = table.to_xarray("store")
    values = {
        column: case.read_varying(table, column, dim="store", series=getattr(options, column))
        for column in Store.varying
        if column not in _EFFICIENCIES
    }
    values |= _read_efficiencies(case, options, table)
    values["charge_mw"] = values["charge_mw"].fillna(values["power_mw"])
    values["level_mwh"] = values["level_mwh"].where(values["level_mwh"] != _FREE)
    case.refuse_steps(~values["simultaneous"].isin([0, 1]), "simultaneous", "must be 0 or 1")
    values["simultaneous"] = values["simultaneous"] == 1
    about = {"bus": nominal.bus, "technology": nominal.technology}
    rated_mw = nominal.power_mw.where(nominal.power_mw > 0, nominal.charge_mw.fillna(0.0))
    given = GivenStores(
        nominal.assign(values),
        case.add_sizing("size", options.sizing, nominal=rated_mw, unit="MW", key="sizing", **about),
        case.add_sizing(
            "energy_size",
            options.energy_sizing,
            nominal=nominal.energy_mwh,
            unit="MWh",
            key="energy_sizing",
            **about,
        ),
    )
    _refuse_levels(case, options, table, given)
    _refuse_least_rates(table, given)
    return given


def in_step(column: xr.DataArray, step: int) -> xr.DataArray:
    """A column's value in one step, whether it varies or not."""
    return column.isel(time=step, drop=True) if "time" in column.dims else column


def _read_efficiencies(
    case: Case, options: StorageOptions, table: Table
) -> dict[str, xr.DataArray]:
    """A series may pass 1 where the round trip does not, as for a step that stands for more."""
    values, names = {}, table.frame["name"]
    for column in _EFFICIENCIES:
        values[column] = case.read_varying(table, column, dim="store")
        if (series := getattr(options, column)) is not None:
            given = case.read_series(
                series, column, dim="store", labels=names, minimum=0, unit="share", default=np.nan
            )
            values[column] = given.fillna(values[column])
    into, out_of = values.values()
    case.refuse_steps(out_of == 0, "discharge_efficiency", "must be above 0")
    for column, efficiency in values.items():
        gains = (efficiency > 1) & (into * out_of > 1 + 1e-9)
        case.refuse_steps(gains, column, "makes the round trip gain energy. Write 0.9 for 90%")
    return values


def _ever(is_true: xr.DataArray) -> xr.DataArray:
    return is_true.any("time") if "time" in is_true.dims else is_true


def _refuse_levels(case: Case, options: StorageOptions, table: Table, given: GivenStores) -> None:
    stores = given.stores
    is_built = ~(given.power_sizing.is_sized | given.energy_sizing.is_sized)

    def refuse(bad: xr.DataArray, column: str, message: str) -> None:
        if "time" not in bad.dims:
            table.refuse(bad, column, message)
        else:
            key = column if getattr(options, column) is not None else f"units.{column}"
            case.refuse_steps(bad, key, message)

    least, most, level = stores.min_mwh, stores.energy_mwh, stores.level_mwh
    refuse(least > most, "min_mwh", "is above energy_mwh. Lower it")
    refuse(least == np.inf, "min_mwh", "can never be reached. Lower it")
    refuse((level > most) & is_built, "level_mwh", "is above energy_mwh. Lower it")
    refuse((level < least) & is_built, "level_mwh", "is below min_mwh. Raise it, or give -1")
    final, max_final = stores.final_mwh, stores.max_final_mwh
    refuse(final == np.inf, "final_mwh", "can never be reached. Lower it")
    refuse(final > max_final, "final_mwh", "is above max_final_mwh. Lower it")
    if case.time.start == case.horizon.start:
        in_debt = (stores.initial_mwh < 0) & ~_ever(least < 0)
        refuse(in_debt, "initial_mwh", "is below 0. Raise it, or give a negative min_mwh")
    if case.time.end == case.horizon.end:
        refuse((final > in_step(most, -1)) & is_built, "final_mwh", "is above energy_mwh. Lower it")
        too_low = (max_final < in_step(least, -1)) & is_built
        refuse(too_low, "max_final_mwh", "is below min_mwh. Raise it")


def _refuse_least_rates(table: Table, given: GivenStores) -> None:
    """A least rate needs a binary for each way, and so a bound on each."""
    stores = given.stores
    has_least = (stores.min_discharge_mw > 0) | (stores.min_charge_mw > 0)
    if not has_least.any():
        return
    for least, most in (("min_discharge_mw", "power_mw"), ("min_charge_mw", "charge_mw")):
        if "time" not in (above := stores[least] > stores[most]).dims:
            table.refuse(above, least, f"is above {most}. Lower it")
        endless = _ever(has_least & np.isinf(stores[most]))
        table.refuse(endless, most, "must be finite in a store that has a least rate")
    given.power_sizing.refuse(
        _ever(has_least) & np.isinf(given.power_sizing.max_size),
        "name",
        "has a min_charge_mw or min_discharge_mw. Give it a max_size",
    )
