"""The hosting capacities of a solved schedule, step by step, as tables, metrics and a warning."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Results, suggest
from pevframe_plugins.networks.feeder import Feeder
from pevframe_plugins.networks.hosting.allocation import greatest_total, max_min_fair
from pevframe_plugins.networks.hosting.alone import each_alone
from pevframe_plugins.networks.hosting.limits import StepLimits
from pevframe_plugins.networks.hosting.options import (
    CONTROLS,
    PERCENT_PER_TOLERANCE,
    HostingOptions,
)
from pevframe_plugins.networks.hosting.together import allocate

_SHARES = {"fair": max_min_fair, "total": greatest_total}


def refuse_unknown(options: HostingOptions, known: pd.Index) -> None:
    """Every bus that the study lists must be among the `known`."""
    for bus in options.buses if isinstance(options.buses, list) else ():
        if bus not in known:
            raise InputError(
                f"plugins.hosting.buses: the feeder has no bus '{bus}'. {suggest(bus, known)}"
            )


def choose_buses(case: Case, options: HostingOptions) -> pd.Index:
    """The buses that the tables have. On a feeder without load, `loaded` stands for `all`."""
    every = case.plugin(Feeder).buses.get_index("bus")
    refuse_unknown(options, every)
    if isinstance(options.buses, list):
        return pd.Index(options.buses, dtype=object, name="bus")
    loaded: set[str] = set()
    for each in case.resources.values():
        if each.forecast and each.sign < 0 and each.kind != "vehicles":
            draws = (case.inputs[each.forecast] > 0).any("time")
            loaded.update(each.bus.values[draws.reindex_like(each.bus, fill_value=False).values])
    chosen = every[1:][every[1:].isin(loaded)]
    return chosen if options.buses == "loaded" and len(chosen) else every[1:]


def add_capacities(results: Results, case: Case, options: HostingOptions) -> None:
    """The tables and their metrics."""
    feeder, buses = case.plugin(Feeder), choose_buses(case, options)
    positions = feeder.buses.get_index("bus").get_indexer(buses)
    kv = feeder.buses["kv"].values[positions]
    by_step: dict[str, list[np.ndarray]] = defaultdict(list)
    passed, has_controls = [], CONTROLS in results
    for step in range(len(results.time)):
        headroom = feeder.headroom(results, step)
        limits = StepLimits(headroom, options.mvar_per_mw, has_controls=has_controls)
        if np.isnan(limits.scheduled).any():
            return  # the schedule has no power flow, for which the feeder's audit fails it
        for name, row in _one_step(limits, positions, kv, options).items():
            by_step[name].append(row)
        is_passed = limits.scheduled > 0
        passed.append(pd.Series(limits.scheduled[is_passed], limits.names[is_passed]))
    for name, rows in by_step.items():
        unit = "name" if name.endswith("_limit") else "MW"
        table = xr.DataArray(np.array(rows), [results.time.index, buses], attrs={"unit": unit})
        results.tables[f"hosting.{name}"] = table
    metrics = {}
    for ending in options.signs:
        least = results[f"hosting.alone{ending}"].min()
        metrics[f"hosting_alone{ending}_mw"] = float(least)
        if options.allocation != "none":
            least = results[f"hosting.together{ending}"].sum("bus").min()
            metrics[f"hosting_together{ending}_mw"] = float(least)
    results.metrics = metrics | results.metrics | metrics  # at the head of the summary
    _add_passed(results, pd.DataFrame(passed).fillna(0.0))


def _one_step(
    limits: StepLimits, buses: np.ndarray, kv: np.ndarray, options: HostingOptions
) -> dict[str, Any]:
    """Each table's row."""
    rows: dict[str, Any] = {}
    alone = np.zeros((2, len(buses)))
    for ending, sign in options.signs.items():
        mw, names = each_alone(limits, buses, kv, sign, options.max_mw)
        rows[f"alone{ending}"], rows[f"alone{ending}_limit"] = mw, names
        alone[int(sign < 0)] = mw
    if options.allocation == "none":
        return rows
    found = allocate(limits, buses, alone, _SHARES[options.allocation])
    for ending, sign in options.signs.items():
        names, own = found.limit[int(sign < 0)], rows[f"alone{ending}_limit"]
        rows[f"together{ending}"] = found.mw[int(sign < 0)]
        rows[f"together{ending}_limit"] = np.where(names == "", own, names)
    return rows | {"worst_point": found.worst_mw}


def _add_passed(results: Results, excess: pd.DataFrame) -> None:
    """The limits that the schedule passes by itself. `excess` is by step and limit."""
    if not excess.shape[1]:
        return
    names = pd.Index(excess.columns, dtype=object, name="limit")
    percent = excess.to_numpy() * PERCENT_PER_TOLERANCE
    results.tables["hosting.passed"] = xr.DataArray(
        percent, [results.time.index, names], attrs={"unit": "%"}
    )
    if (beyond := percent > PERCENT_PER_TOLERANCE).any():
        step, limit = np.unravel_index(percent.argmax(), percent.shape)
        results.warn(
            f"Hosting: with nothing added, {beyond.any(axis=0).sum():,} of the feeder's limits are "
            f"passed, in {beyond.any(axis=1).sum():,} of {len(percent):,} steps. The worst is "
            f"{names[limit]}, by {percent.max():.3g}% at "
            f"{results.time.label(results.time.index[step])}. The capacities do not mend those, "
            f"and make none worse by more than {PERCENT_PER_TOLERANCE}%. The table hosting.passed "
            "lists them."
        )
