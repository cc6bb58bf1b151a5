"""A solution as result tables and cost terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.axes import align
from pevframe.case import Case, Resource, Sizing
from pevframe.model import Expression, Solution, Stage
from pevframe.results import Results
from pevframe.results.technologies import names_technologies, net_power, technology_table

_DECIMALS = 9
_ROLES = ("sign", "provider", "product", "direction", "price_of")
_Amounts = dict[str, list[xr.DataArray]]


@contextmanager
def roles_kept(results: Results) -> Iterator[None]:
    """Let no table that is added inside pass for power, an award or a price.

    xarray hands attributes on through arithmetic, so emissions would inherit the output's `sign`.
    """
    roles = {name: table.attrs.keys() & _ROLES for name, table in results.tables.items()}
    yield
    for name, table in results.tables.items():
        if inherited := (table.attrs.keys() & _ROLES) - roles.get(name, set()):
            results.tables[name] = plain = table.copy(deep=False)
            plain.attrs = {key: each for key, each in table.attrs.items() if key not in inherited}


def fill(results: Results, solution: Solution, *, prices: bool) -> None:
    """Write every stage's tables and prices, and the cost terms, into `results`."""
    model = solution.model
    for stage in (model.schedule, *model.stages.values()):
        tables = {
            name: _tidy(solution.value(stage.record.named[name]), attrs)
            for name, attrs in stage.record.tables.items()
        }
        if not stage.is_schedule:
            tables |= _about(stage, solution)
        if prices and solution.row_duals is not None and not stage.is_worst_case:
            tables |= _prices(stage, solution)
        suffix = f"@{stage.name}" if stage.name else ""
        results.tables |= {name + suffix: table for name, table in tables.items()}
    results.tables |= _technologies(model.case)
    amounts = _values(model.costs.terms(), solution)
    results.costs = {
        term: float(sum(each.values.sum() for each in parts)) for term, parts in amounts.items()
    }
    results.tables["costs.by_step"] = _by_step(amounts, model.schedule)


def add_power_by_technology(results: Results) -> None:
    """The table `technology.power`, in a study that names any technology."""
    if names_technologies(results):
        results.tables["technology.power"] = _tidy(net_power(results), {"unit": "MW"})


def _technologies(case: Case) -> dict[str, xr.DataArray]:
    """The technology of each element, for the sets in which any element names one."""
    sets: list[Resource | Sizing] = [*case.resources.values(), *case.sizings.values()]
    tables: dict[str, xr.DataArray] = {}
    for each in sets:
        if each.technology is not None and (each.technology != each.plugin).any():
            name = technology_table(each.plugin, each.dim)
            tables.setdefault(name, each.technology.assign_attrs(unit="name"))
    return tables


def _values(terms: dict[str, list[Expression]], solution: Solution) -> _Amounts:
    return {term: [solution.value(each) for each in terms[term]] for term in sorted(terms)}


def _by_step(amounts: _Amounts, stage: Stage) -> xr.DataArray:
    """The amounts that belong to a step, as (time, term) or else (scenario, time, term)."""
    axes = stage.leading_axes(time=True)
    table = np.zeros((align.size_of(axes), len(amounts)))
    for column, parts in enumerate(amounts.values()):
        for part in (each for each in parts if "time" in each.dims):
            # A cost may have been entered for some steps only.
            table[:, column] += align.on(part.reindex(time=stage.time.index, fill_value=0.0), axes)
    by_term = axes | {"term": pd.Index(list(amounts), dtype=object, name="term")}
    return align.labelled(table, by_term).assign_attrs(unit="cost")


def _about(stage: Stage, solution: Solution) -> dict[str, xr.DataArray]:
    """What an audit needs to know of a later stage: its inputs, and the weight of its costs."""
    tables = {
        name: _tidy(solution.value(value), stage.case.inputs[name].attrs, decimals=None)
        for name, value in stage.record.inputs.items()
    }
    weights = xr.DataArray(0.0) if stage.weights is None else stage.weights
    tables["costs.weight"] = _tidy(weights, {"unit": "probability"}, decimals=None)
    if stage.weights is not None:
        tables["costs.total"] = _tidy(solution.value(stage.total_cost), {"unit": "cost"})
        extra = _values(stage.model.costs.differences(stage), solution)
        tables["costs.extra_by_step"] = _by_step(extra, stage)
        if stage.case.is_window:  # the next window may have other scenarios, or other weights
            by_step = weights * xr.ones_like(stage.time.weight)
            tables["costs.weight_by_step"] = _tidy(by_step, {"unit": "probability"}, decimals=None)
    return tables


def _prices(stage: Stage, solution: Solution) -> dict[str, xr.DataArray]:
    tables = {}
    for name, (rows, attrs) in stage.record.prices.items():
        dual = solution.dual(rows)
        if stage.is_schedule and rows == stage.balance:
            # One more MW of load is one more in every stage.
            for later in stage.model.stages.values():
                also = solution.dual(later.balance)
                dual = dual + (also.sum("scenario") if "scenario" in also.dims else also)
        dual = dual / (1 if stage.weights is None else stage.weights)
        block = solution.matrix.rows.get(rows.name)
        if block is None or "time" in block.indexes:
            tables[name] = _tidy(dual / (stage.time.weight * stage.hours), attrs)
        else:
            is_cap = np.isinf(solution.matrix.row_lower[block.span]).all()
            tables[name] = _tidy(-dual if is_cap else dual, {"unit": "per unit of the rule"})
    return tables


def _tidy(table: xr.DataArray, attrs: dict[str, Any], decimals: int | None = _DECIMALS) -> Any:
    values = table.values if decimals is None else np.round(table.values, decimals) + 0.0
    table = table.copy(deep=False, data=values)
    table.attrs = dict(attrs)
    return table.transpose(*align.ordered(dict.fromkeys(table.dims)))
