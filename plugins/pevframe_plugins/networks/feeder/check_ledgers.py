"""The part of the audit that both models share: its tolerances, the injections and their costs."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Audit
from pevframe_plugins.networks.feeder.options import FeederOptions

TOLERANCE = 2e-4
"""How far AC may pass a limit: in p.u. of voltage, or as a share of a limit on power."""
LEAST_BASE_MVA = 0.5
"""A smaller limit on power has the tolerance of this one."""


def active_injection(audit: Audit, buses: pd.Index, upstream: str | None) -> xr.DataArray:
    """Check the load and `injection`, and return that: net MW by bus, without the import."""
    audit.equal("load", audit["feeder.load"], audit.input("feeder.load_mw"))
    mw = audit.injection_by_bus()
    if "balance.disturbance" in audit:
        mw = mw + audit["balance.disturbance"].reindex(bus=audit.case.buses, fill_value=0.0)
    mw = mw.sel(bus=buses) - (_import_by_bus(audit, buses) if upstream is None else 0.0)
    audit.equal("injection", audit["injection"].sel(bus=buses), mw)
    return mw


def reactive_injection(
    audit: Audit, options: FeederOptions, sources: pd.DataFrame, buses: pd.Index
) -> xr.DataArray:
    """The same for the `sources` of support and for MVAr, without capacitors and shunts."""
    total = -audit.input("load_mvar").reindex(bus=buses, fill_value=0.0)
    if len(sources):
        table = sources.set_index(pd.Index(sources["name"], dtype=object, name="compensator"))
        audit.at_least("support", audit["support"], xr.DataArray(table["min_mvar"]))
        audit.at_most("support", audit["support"], xr.DataArray(table["max_mvar"]))
        total = total + by_bus(audit["support"], options.prefix + table["bus"], buses)
    for resource in audit.case.resources.values():
        if resource.plugin in options.power_factors:
            tangent = math.tan(math.acos(options.power_factors[resource.plugin]))
            mvar = audit[resource.name] * resource.sign * tangent
            total = total + by_bus(mvar, resource.bus.to_series(), buses)
    audit.equal("injection", audit["reactive_injection"].sel(bus=buses), total)
    return total


def switched_mvar(
    audit: Audit, options: FeederOptions, banks: pd.DataFrame, buses: pd.Index
) -> xr.DataArray:
    """Check the steps of the `banks`. Returns the MVAr that they supply at 1 p.u., by bus."""
    if not len(banks):
        return xr.DataArray(0.0, [audit.time.index, buses])
    table = banks.set_index(pd.Index(banks["name"], dtype=object, name="capacitor"))
    steps = audit["feeder.capacitor_steps"].sel(capacitor=table.index)
    audit.equal("capacitor_steps", steps, steps.round().clip(0, xr.DataArray(table["steps"])))
    return by_bus(steps * xr.DataArray(table["step_mvar"]), options.prefix + table["bus"], buses)


def enter_outflow_and_costs(
    audit: Audit, options: FeederOptions, outflow: xr.DataArray, upstream: str | None
) -> None:
    """`outflow` is the MW that the lines take from each bus. The first is the substation."""
    exchange = audit["import"].sum("substation", skipna=False)
    if upstream is None:
        audit.outflow(outflow)
        audit.cost("energy", exchange * audit.input("price") * audit.hours)
    else:
        audit.outflow(outflow - _import_by_bus(audit, outflow.get_index("bus")))
        audit.outflow(exchange * xr.DataArray([1.0], {"bus": [upstream]}))
    if options.loss_price:
        audit.cost("losses", audit["losses"] * options.loss_price * audit.hours)


def by_bus(values: xr.DataArray, bus: pd.Series, buses: pd.Index) -> xr.DataArray:
    """Values by step and element, added up by each one's `bus`. Those elsewhere are left out."""
    frame = values.transpose(bus.index.name, "time").to_pandas().loc[bus.index]
    total = frame.groupby(bus.to_numpy()).sum(skipna=False).reindex(buses, fill_value=0.0)
    return xr.DataArray(total.to_numpy().T, [values.get_index("time"), buses])


def by_step(table: xr.DataArray, index: pd.Index) -> np.ndarray:
    """A table's values by step, in the order of `index`."""
    return table.sel({index.name: index}).transpose("time", index.name).values


def _import_by_bus(audit: Audit, buses: pd.Index) -> xr.DataArray:
    return audit["import"].sum("substation", skipna=False) * xr.DataArray(
        buses == buses[0], [buses]
    )
