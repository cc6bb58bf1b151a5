"""Gathers from the scenarios the data of the rules that `ucjl` writes itself."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case
from pevframe_plugins.formats.ucjl.data import FlexRamp, UnitRules
from pevframe_plugins.formats.ucjl.scenario import Scenario
from pevframe_plugins.formats.ucjl.units import barred_stops, curve_varies, slopes


def gather(scenarios: Sequence[Scenario], case: Case) -> UnitRules:
    """The rules' data over the steps of `case`."""
    first = scenarios[0]
    originals = {x.prefix + name: first.prefix + name for x in scenarios[1:] for name in x.thermal}
    return UnitRules(
        originals=xr.DataArray(np.array([*originals.values()], dtype=object), [_units(originals)]),
        kinks=_kinks(scenarios, case),
        barred={name: _by_step(steps, case) > 0 for name, steps in _barred(scenarios).items()},
        flex_ramps=[
            _flex_ramp(scenario, name, case)
            for scenario in scenarios
            for name in scenario.products
            if scenario.reserves[name].kind == "flexiramp"
        ],
    )


def _kinks(scenarios: Sequence[Scenario], case: Case) -> xr.Dataset:
    mw, rise = {}, {}
    for scenario in scenarios:
        for name, unit in scenario.thermal.items():
            if len(unit.curve_mw) > 2 and curve_varies(unit):
                steeper = np.diff(slopes(scenario, name), axis=0).clip(min=0)
                mw[scenario.prefix + name] = np.array(unit.curve_mw[1:-1])
                rise[scenario.prefix + name] = scenario.hourly(steeper)
    most = max(map(len, mw.values()), default=0)

    def padded(arrays: dict[str, np.ndarray]) -> xr.DataArray:
        whole = np.zeros((len(case.horizon), len(arrays), most))
        for position, each in enumerate(arrays.values()):
            whole[:, position, : len(each)] = each.T
        axes = [case.horizon.index, _units(arrays), pd.RangeIndex(1, most + 1, name="kink")]
        return xr.DataArray(whole, axes).sel(time=case.time.index)

    return xr.Dataset({"mw": padded(mw), "rise": padded(rise)})


def _barred(scenarios: Sequence[Scenario]) -> dict[str, dict[str, np.ndarray]]:
    """By table of `thermal` and by unit, the steps in which the table must be 0."""
    barred: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for scenario in scenarios:
        for name, unit in scenario.thermal.items():
            if (steps := barred_stops(scenario, unit)).any():
                barred["stops"][scenario.prefix + name] = steps
        for reserve, product in scenario.products.items():
            for name, is_eligible in scenario.eligible[reserve].items():
                if not is_eligible.all():
                    barred[f"reserve.{product}"][scenario.prefix + name] = ~is_eligible
    return barred


def _flex_ramp(scenario: Scenario, name: str, case: Case) -> FlexRamp:
    reserve, units = scenario.reserves[name], {}
    for each in scenario.eligible[name]:
        units[scenario.prefix + each] = unit = scenario.thermal[each]
        if set(unit.reserves) != {name}:
            raise scenario.error(
                f"Generators.{each}.Reserve eligibility",
                "a unit that provides a flexiramp reserve can provide no other. Remove one",
            )
    limits = {
        "p_min_mw": _by_step({each: unit.curve_mw[0] for each, unit in units.items()}, case),
        "p_max_mw": _by_step({each: unit.curve_mw[-1] for each, unit in units.items()}, case),
    }
    for key in ("ramp_up_mw", "ramp_down_mw", "startup_mw", "shutdown_mw"):
        values = [min(getattr(unit, key), unit.curve_mw[-1].max()) for unit in units.values()]
        limits[key] = xr.DataArray(np.array(values, dtype=float), [_units(units)])
    amount_mw, price = (
        xr.DataArray(np.array(values), [case.horizon.index]).sel(time=case.time.index)
        for values in (reserve.amount_mw, scenario.hourly(reserve.penalty))
    )
    return FlexRamp(scenario.products[name], amount_mw, price, xr.Dataset(limits))


def _units(by_name: Mapping[str, Any]) -> pd.Index:
    return pd.Index(list(by_name), dtype=object, name="unit")


def _by_step(by_name: Mapping[str, np.ndarray], case: Case) -> xr.DataArray:
    values = np.array([*by_name.values()], dtype=float).reshape(len(by_name), len(case.horizon))
    return xr.DataArray(values.T, [case.horizon.index, _units(by_name)]).sel(time=case.time.index)
