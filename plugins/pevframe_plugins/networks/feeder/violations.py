"""Where, when and by how much the AC power flow passes a feeder's soft limits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Report, Results
from pevframe_plugins.networks.feeder.flow import TOLERANCE

_VOLTAGE, _OVERLOAD = "feeder.voltage_violation", "feeder.overload"
_KINDS = ("below the lower voltage limit", "above the upper voltage limit", "over the rating")
_MOST_ROWS = 20
"""Of each kind, in the report's table."""


def add_violations(
    results: Results,
    voltage: xr.DataArray,
    lowest: Any,
    highest: Any,
    loading: xr.DataArray | None,
    suffix: str = "",
) -> None:
    """Write one stage's violations as tables and a warning, and the schedule's as metrics too.

    `voltage` and `loading` are the AC power flow's, by any scenario, time and element. `lowest` and
    `highest` are along the voltage's elements. `suffix` is empty, or `@` and the stage's name.
    Less than the audit's tolerance is no violation.
    """
    tables = {_VOLTAGE: ((voltage - lowest).clip(max=0) + (voltage - highest).clip(min=0), "p.u.")}
    if loading is not None:
        tables[_OVERLOAD] = (loading - 1).clip(min=0), "share of rating"
    for name, (amount, unit) in tables.items():
        table = amount.where(~(abs(amount) <= TOLERANCE), 0.0).round(9)
        results.tables[name + suffix] = table.drop_attrs().assign_attrs(unit=unit)
    found = _by_kind(results, suffix)
    if not suffix:
        _add_metrics(results, found)
    stage = f"the stage '{suffix[1:]}'" if suffix else "the schedule"
    lead = f"The feeder passes its limits in {stage}."
    # Joined rolling windows come with each window's own warning, which this one replaces.
    for remarks in (results.notes, results.warnings):
        remarks[:] = [each for each in remarks if lead not in each]
    if found:
        parts = [_sentence(results, kind, amount, voltage) for kind, amount in found.items()]
        names = " and ".join(name + suffix for name in tables)
        results.warn(f"{lead} {' '.join(parts)} See {names}.")


def add_violation_figures(report: Report) -> None:
    """The schedule's worst violation in each step, and the elements that pass a limit furthest."""
    results = report.results
    if not (found := _by_kind(results, "")):
        return
    worst = {kind: 100 * amount.max(amount.dims[-1]) for kind, amount in found.items()}
    caption = "The worst of each step, by AC power flow."
    report.lines("Limits passed", worst, unit="% of nominal voltage or of rating", caption=caption)
    rows = pd.concat([_worst_elements(results, *each) for each in found.items()], ignore_index=True)
    caption = (
        f"Up to {_MOST_ROWS} of each kind, in % of the nominal voltage or of the rating. The "
        "tables feeder.voltage_violation and feeder.overload have all."
    )
    report.table("Where limits are passed", rows, caption=caption, decimals={"worst, %": 2})


def reached(
    sign: int, quantity: str, unit: str, *, is_soft: bool, detail: Callable[[], str] = str
) -> Callable[[float, float], str]:
    """The `remark` for `Stage.cite` of an upper (1) or lower (-1) limit on a quantity.

    `is_soft` says that `violation_price` would lift the limit, which it does not in a worst case.
    `detail` gives a further sentence, once the study has proved infeasible.
    """
    advice = "To solve it anyway, and see every violation, set plugins.feeder.violation_price."

    def remark(missed: float, limit: float) -> str:
        fact = f"the {quantity} reaches {limit + sign * missed:.5g} {unit}"
        return " ".join(filter(None, [f"{fact.removesuffix('.')}.", detail(), advice * is_soft]))

    return remark


def _by_kind(results: Results, suffix: str) -> dict[str, xr.DataArray]:
    """The size of each kind of violation that occurs, with the elements as the last dimension."""
    voltage, overload = (results.tables.get(name + suffix) for name in (_VOLTAGE, _OVERLOAD))
    if voltage is None:
        return {}
    amounts = zip(_KINDS, (-voltage, voltage, overload), strict=True)
    order = "scenario", "time", ...
    return {
        kind: amount.clip(min=0).fillna(0.0).transpose(*order, missing_dims="ignore")
        for kind, amount in amounts
        if amount is not None and (amount > 0).any()
    }


def _add_metrics(results: Results, found: dict[str, xr.DataArray]) -> None:
    below, above, over = (float(found[kind].max()) if kind in found else 0.0 for kind in _KINDS)
    is_violated = np.zeros(len(results.time), dtype=bool)
    for amount in found.values():
        is_violated |= amount.values.any(axis=-1)
    hours = results.time.weight * results.time.hours
    results.metrics["feeder_violation_hours"] = float((hours * is_violated).sum())
    results.metrics["feeder_worst_voltage_violation_pu"] = max(below, above)
    if _OVERLOAD in results:
        results.metrics["feeder_worst_overload"] = over


def _sentence(results: Results, kind: str, amount: xr.DataArray, voltage: xr.DataArray) -> str:
    """How many elements and steps pass one kind of limit, and the worst of them."""
    dim, cell = str(amount.dims[-1]), np.unravel_index(amount.values.argmax(), amount.shape)
    place = {name: amount.get_index(name)[at] for name, at in zip(amount.dims, cell, strict=True)}
    worst, passed = float(amount.values[cell]), amount > 0
    elements, steps = (
        int(passed.any([other for other in amount.dims if other != name]).sum())
        for name in (dim, "time")
    )
    if kind == _KINDS[2]:
        size = f"carries {1 + worst:.1%} of its rating"
    else:
        pu = float(voltage.sel(place))
        limit = pu + (worst if kind == _KINDS[0] else -worst)
        size = f"has {pu:.4f} p.u. against {limit:.4g}"
    plural = "" if elements == 1 else "es" if dim.endswith("s") else "s"
    scenario = f" in scenario {place['scenario']}" if "scenario" in place else ""
    return (
        f"{elements:,} {dim}{plural} {'is' if elements == 1 else 'are'} {kind}, in {steps:,} of "
        f"{len(results.time):,} steps: at worst, {dim} '{place[dim]}' {size} at "
        f"{results.time.label(place['time'])}{scenario}."
    )


def _worst_elements(results: Results, kind: str, amount: xr.DataArray) -> pd.DataFrame:
    by_step = amount.to_pandas()
    worst = by_step.max().nlargest(_MOST_ROWS)
    by_step = by_step[worst.index[worst > 0]]
    columns = {
        "where": [f"{amount.dims[-1]} {name}" for name in by_step],
        "is": kind,
        "worst, %": 100 * by_step.max().to_numpy(),
        "at": [results.time.label(each) for each in by_step.idxmax()],
        "steps": (by_step > 0).sum().to_numpy(),
    }
    return pd.DataFrame(columns)
