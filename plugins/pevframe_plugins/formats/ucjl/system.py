"""The scenarios as the options of the plugins that model them.

Several scenarios become the deterministic equivalent: each is a copy of the system on an island of
its own, with its costs times its probability. `rules.share_commitment` ties the copies together.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pevframe_plugins.formats.json_instance import listed
from pevframe_plugins.formats.ucjl.layout import Store
from pevframe_plugins.formats.ucjl.scenario import Scenario
from pevframe_plugins.formats.ucjl.units import thermal_options
from pevframe_plugins.formats.ucjl.values import plain, varies

_LEAST_KEPT_IN_AN_HOUR = 1e-9


def plugin_options(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """By plugin, the tables and series of all scenarios."""
    plugins: dict[str, Any] = {}
    for scenario in scenarios:
        own = {
            "load": _load(scenario),
            "thermal": scenario.thermal and thermal_options(scenario),
            "renewables": scenario.profiled and _renewables(scenario),
            "storage": scenario.instance.stores and _storage(scenario),
            "grid": (scenario.instance.lines or scenario.prefix) and _grid(scenario),
            "reserves": _reserves(scenario),
        }
        _merge(plugins, {name: options for name, options in own.items() if options})
    prices = list(plugins["load"]["voll"].values())
    if all(each == prices[0] for each in prices):
        plugins["load"]["voll"] = prices[0]
    return plugins


def _merge(whole: dict[str, Any], part: dict[str, Any]) -> None:
    """Append the rows of tables, and add the columns of series."""
    for key, value in part.items():
        if key not in whole:
            whole[key] = value
        elif isinstance(value, dict):
            _merge(whole[key], value)
        elif isinstance(value, list):
            whole[key] += value


def _load(scenario: Scenario) -> dict[str, Any]:
    instance, prefix = scenario.instance, scenario.prefix
    loaded = [name for name, bus in instance.buses.items() if bus.load_mw.any()]
    series = {prefix + x: plain(instance.buses[x].load_mw) for x in loaded or instance.buses}
    voll = plain(scenario.hourly(instance.parameters.balance_penalty))
    bids = [
        {
            "name": prefix + name,
            "bus": prefix + load.bus,
            "demand_mw": plain(load.demand_mw),
            "price_per_mwh": plain(scenario.hourly(load.revenue)),
        }
        for name, load in instance.sensitive_loads.items()
    ]
    return {"series": series, "voll": dict.fromkeys(series, voll)} | _given(bids=bids)


def _renewables(scenario: Scenario) -> dict[str, Any]:
    plants = {scenario.prefix + name: plant for name, plant in scenario.profiled.items()}
    costs = {name: scenario.hourly(plant.cost) for name, plant in plants.items()}
    return _given(
        plants=[
            {"name": name, "bus": scenario.prefix + plant.bus, "cost_per_mwh": costs[name][0]}
            for name, plant in plants.items()
        ],
        series={name: plain(plant.max_mw) for name, plant in plants.items()},
        minimum={name: plain(plant.min_mw) for name, plant in plants.items() if plant.min_mw.any()},
        cost_per_mwh={name: cost.tolist() for name, cost in costs.items() if varies(cost)},
    )


def _storage(scenario: Scenario) -> dict[str, Any]:
    rows = [
        {
            "name": scenario.prefix + name,
            "bus": scenario.prefix + store.bus,
            "initial_mwh": store.initial_mwh,
            "final_mwh": store.min_final_mwh,
            "max_final_mwh": store.max_final_mwh,
            "offers_reserve": False,
            **{key: plain(x) for key, x in _store_series(scenario, name, store).items()},
        }
        for name, store in scenario.instance.stores.items()
    ]
    return {"units": rows}


def _store_series(scenario: Scenario, name: str, store: Store) -> dict[str, np.ndarray]:
    kept = (1 - store.loss) ** (1 / scenario.hours)
    if kept.min() < _LEAST_KEPT_IN_AN_HOUR:
        problem = "leaves nothing after an hour, which cannot be modelled. Lower it"
        raise scenario.error(f"Storage units.{name}.Loss factor", problem)
    charges = store.min_charge_mw <= store.max_charge_mw
    discharges = store.min_discharge_mw <= store.max_discharge_mw
    return {
        # A store cannot work in a way whose least rate is above its greatest.
        "power_mw": store.max_discharge_mw * discharges,
        "charge_mw": store.max_charge_mw * charges,
        "min_discharge_mw": store.min_discharge_mw * discharges,
        "min_charge_mw": store.min_charge_mw * charges,
        "energy_mwh": store.max_mwh,
        "min_mwh": store.min_mwh,
        "charge_efficiency": store.charge_efficiency,
        "discharge_efficiency": store.discharge_efficiency,
        "loss_per_h": 1 - kept,
        "cost_per_mwh": scenario.hourly(store.discharge_cost),
        "charge_cost_per_mwh": scenario.hourly(store.charge_cost),
        "simultaneous": store.simultaneous.astype(int),
    }


def _grid(scenario: Scenario) -> dict[str, Any]:
    instance, prefix = scenario.instance, scenario.prefix
    buses = [prefix + name for name in instance.buses]
    # Any other line carries nothing.
    carrying = {n: x for n, x in instance.lines.items() if x.susceptance and x.from_bus != x.to_bus}
    outages = [prefix + name for name in _outages(scenario) if name in carrying]
    lines: list[dict[str, Any]] = []
    for name, line in carrying.items():
        # Only the ratios of the reactances matter, and a limit that is free to pass is none.
        row: dict[str, Any] = {"from_bus": prefix + line.from_bus, "to_bus": prefix + line.to_bus}
        row |= {"name": prefix + name, "x_pu": 1 / line.susceptance}
        if {"limit_mw", "emergency_mw"} & line.model_fields_set:
            is_priced = line.penalty > 0
            row["limit_mw"] = plain(np.where(is_priced, line.limit_mw, math.inf))
            holds = is_priced & bool(outages)
            row["emergency_mw"] = plain(np.where(holds, line.emergency_mw, math.inf))
            row["overload_price"] = plain(np.where(is_priced, scenario.hourly(line.penalty), 1.0))
        lines.append(row)
    if not instance.lines:  # a copper plate, which must not reach the other scenarios
        lines = [{"name": x, "from_bus": buses[0], "to_bus": x, "x_pu": 1.0} for x in buses[1:]]
    return _given(buses=[{"name": name} for name in buses], lines=lines, outages=outages)


def _outages(scenario: Scenario) -> list[str]:
    """The lines whose loss is a contingency by itself."""
    lost = (set(each.lines) for each in scenario.instance.contingencies.values())
    return list(dict.fromkeys(min(lines) for lines in lost if len(lines) == 1))


def warn_of_contingencies(scenarios: Sequence[Scenario]) -> None:
    """Warn where N-1 in `grid` is not what the files ask for."""
    secured = [each for each in scenarios if _outages(each)]
    for each in secured if len(secured) > 1 else ():
        # After an outage on another scenario's island, this one's flows are the intact ones.
        lines = each.instance.lines.items()
        if names := [name for name, line in lines if (line.emergency_mw < line.limit_mw).any()]:
            each.warn(
                "with several scenarios an emergency limit below the normal one holds for the "
                f"intact network too, which may cost more: {listed(names)}. Lower the normal "
                "limit to it, if that is meant."
            )
    for each in scenarios:
        _warn_of_larger_losses(each)


def _warn_of_larger_losses(scenario: Scenario) -> None:
    """N-1 covers single lines, here as in UnitCommitment.jl."""
    cases = scenario.instance.contingencies.items()
    if names := [name for name, each in cases if len(set(each.lines)) > 1]:
        scenario.warn(
            f"these contingencies lose several lines at once, and are left out: {listed(names)}. "
            "Give each line a contingency of its own."
        )
    if names := [name for name, each in cases if each.generators or each.units]:
        scenario.warn(
            f"the loss of generators is left out of these contingencies: {listed(names)}. "
            "A spinning reserve can stand in for it."
        )


def _reserves(scenario: Scenario) -> dict[str, Any]:
    products: dict[str, dict[str, Any]] = {}
    for name, product in scenario.products.items():
        if (reserve := scenario.reserves[name]).kind == "spinning":
            units = [scenario.prefix + unit for unit in scenario.eligible[name]]
            terms = {"within_ramp": True, "elements": {"thermal": units}}
            products[product] = {"requirement_mw": plain(reserve.amount_mw), **terms}
            if (reserve.penalty >= 0).any():
                products[product]["shortfall_price"] = plain(scenario.hourly(reserve.penalty))
    return _given(products=products)


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value}
