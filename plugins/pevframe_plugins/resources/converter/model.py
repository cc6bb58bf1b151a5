"""The converters in one stage. The rules are textbook ones.

f[t] is a converter's flow, h is the step's length, and g is the efficiency of its main port, which
is -1 at `from_bus`. Every limit in MW grows with the size of a converter that is sized.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Awards, Expression, InputError, Offer, Resource, Stage
from pevframe_plugins.resources.converter.data import Converters
from pevframe_plugins.resources.converter.piecewise import along_curves


def efficiencies(converters: Converters, at_output: Any) -> xr.DataArray:
    """The efficiency of each port, if those at `to_bus` are `at_output`."""
    if not isinstance(at_output, xr.DataArray):
        raise InputError(
            "converter.efficiency multiplies a flow that each worst case decides, so it cannot be "
            "in an uncertainty set. Give its values as scenarios of `stochastic`."
        )
    ports = converters.ports
    return (
        at_output.sel(converter=ports.owner, drop=True)
        .drop_vars("converter")
        .where(ports.is_output, ports.efficiency)
    )


def can_hold_reserve(converters: Converters) -> xr.DataArray:
    """Whether a call would change just one electric injection, and in proportion to the flow."""
    ports = converters.ports
    curved = converters.count_ports(ports["port"].isin(list(converters.power_curves)))
    return (converters.count_ports(ports.is_electric) == 1) & (curved == 0)


def offer(converters: Converters) -> Offer:
    """Reserve in MW at the electric bus. The ramp rates limit how fast it is delivered."""
    units, gain = converters.units, converters.at_main_port(converters.ports.efficiency)
    rise, fall = units.ramp_up_mw_per_h, units.ramp_down_mw_per_h
    size = abs(gain).where(gain != 0, 1.0)
    return Offer(
        eligible=units.offers_reserve & can_hold_reserve(converters) & (gain != 0),
        rate_mw_per_h={
            "up": rise.where(gain > 0, fall) * size,
            "down": fall.where(gain > 0, rise) * size,
        },
        price={"up": units.reserve_up_price, "down": units.reserve_down_price},
    )


def per_mw_injected(gain: xr.DataArray) -> xr.DataArray:
    """The MW of flow for each MW at the main port: 1 / g, and 0 where g is."""
    return (1 / gain.where(gain != 0)).fillna(0.0)


def _as_flow(gain: xr.DataArray, up: Expression, down: Expression) -> tuple[Expression, Expression]:
    """How far a call of these awards raises the flow, and how far one lowers it."""
    per_mw = per_mw_injected(gain)
    along, against = per_mw.clip(min=0), (-per_mw).clip(min=0)
    return up * along + down * against, down * along + up * against


def add_flow(stage: Stage, converters: Converters, gain: xr.DataArray, held: Awards) -> Expression:
    """The flow keeps to its limits, also after a full call of the awards.

    min_mw + down / g <= f[t] <= max_mw - up / g       if g > 0, as for a generator
    min_mw + up / |g| <= f[t] <= max_mw - down / |g|   if g < 0, as for a load
    """
    units, sizing = converters.units, converters.sizing
    least, most = units.min_mw, stage.input("max_mw")
    is_data = isinstance(most, xr.DataArray)
    if is_data and not stage.is_worst_case and (more_mw := float((most - units.max_mw).max())) > 0:
        stage.case.warn(
            f"A scenario has converter.max_mw up to {more_mw:,.6g} MW above the schedule's. Awards "
            "keep to the schedule's, so that is never used. Give the study the highest value."
        )
    # A bound is cheaper than a row, and serves wherever the limit is a plain number.
    is_bound = ~sizing.is_sized
    flow = stage.variable(
        "flow",
        units.get_index("converter"),
        lower=least.where(is_bound | (least == 0), -np.inf),
        upper=most.where(is_bound, np.inf) if is_data else np.inf,
        unit="MW",
    )
    rise, fall = _as_flow(gain, held.up, held.down)
    needs_row = sizing.is_sized | bool(held.by_product)
    stage.require("max_flow", flow + rise <= stage.scaled(sizing, most), needs_row | (not is_data))
    needs_row = (sizing.is_sized & (least != 0)) | bool(held.by_product)
    stage.require("min_flow", flow - fall >= stage.scaled(sizing, least), needs_row)
    return flow


def limit_ramps(
    stage: Stage, converters: Converters, flow: Expression, gain: xr.DataArray, held: Awards
) -> None:
    """The flow changes no faster than its ramp rates, with the awards that share the ramp.

    f[t] - f[t-1] + rise[t] <= ramp_up_mw_per_h h
    f[t-1] - f[t] + fall[t] <= ramp_down_mw_per_h h
    """
    units, carried = converters.units, stage.case.carried
    before = units.initial_mw if carried is None else carried.fillna(units.initial_mw)
    is_known = xr.DataArray(np.arange(len(stage.time)) > 0, [stage.time.index]) | before.notnull()
    change = flow - stage.previous(flow, before.fillna(0.0))
    rise, fall = _as_flow(gain, held.up_in_ramp, held.down_in_ramp)
    for way, moved in (("up", change + rise), ("down", fall - change)):
        rate = units[f"ramp_{way}_mw_per_h"]
        if np.isfinite(rate).any():
            most = stage.scaled(converters.sizing, rate * stage.hours)
            stage.require(f"ramp_{way}", moved <= most, is_known & np.isfinite(rate))


def inject(
    stage: Stage,
    converters: Converters,
    flow: Expression,
    efficiency: xr.DataArray,
    resources: list[Resource],
) -> None:
    """Each port feeds its bus efficiency * f[t], or the value of its curve at f[t]."""
    ports, curves = converters.ports, converters.power_curves
    is_curved = ports["port"].isin(list(curves))
    power = flow.sel(converter=ports.owner) * efficiency.where(~is_curved, 0.0)
    if curves:
        flows = flow.sel(converter=ports.owner[is_curved.values])
        fed = along_curves(stage, "efficiency", flows, curves, "port", is_cost=False)
        power = power + fed.reindex(port=ports.get_index("port"))
    main, *others = resources
    stage.inject(main, power.sel(port=converters.main_port))
    for each in others:
        stage.inject(each, power.reindex(port=each.elements))


def add_costs(stage: Stage, converters: Converters, flow: Expression) -> None:
    """cost[t] = (cost_per_mwh f[t] + the cost curve at f[t]) h."""
    if stage.is_worst_case:
        return
    price, curves = stage.input("cost_per_mwh"), converters.cost_curves
    hourly = flow * price
    if curves:
        flows = flow.reindex(converter=pd.Index(list(curves), dtype=object, name="converter"))
        by_curve = along_curves(stage, "cost", flows, curves, "converter", is_cost=True)
        hourly = hourly + by_curve.reindex(converter=flow.axes["converter"])
    if curves or price.any() or converters.units.cost_per_mwh.any():
        stage.cost("energy", hourly * stage.hours)
