"""Who is paid what for the schedule, at nodal prices. Amounts are receipts, weighted by step."""

from importlib.metadata import distribution

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, Resource, Results, Solution
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.tables import as_table

ACCOUNTS = ("energy_revenue", "reserve_revenue", "cost")
RENT, SHUNTS, OTHERS, UPLIFT = "congestion rent", "shunts", "other networks", "uplift"
_NETWORK_COSTS = ("links", "overload", "investment")
SCHEDULE_ONLY = (
    "The grid's settlement covers the schedule alone, and pays reserve only for meeting "
    "requirements. Awards that are held just for scenarios or worst cases have a cost there, and "
    "no revenue."
)


def parties(case: Case, resource: Resource) -> list[str]:
    """The names under which a resource's elements are settled, such as `thermal/G1`."""
    is_alone = sum(each.plugin == resource.plugin for each in case.resources.values()) == 1
    prefix = resource.plugin if is_alone else resource.name
    return [f"{prefix}/{each}" for each in resource.elements]


def add_accounts(results: Results, solution: Solution, case: Case, data: GridData) -> None:
    """Each party's revenues and cost in each step, and the congestion rent of each branch."""
    time = results.time
    price = results["balance.price"] * time.weight * time.hours
    names, energy, reserve, cost = [], [], [], []
    for resource in case.resources.values():
        local = price.sel(bus=resource.bus.values).values
        names += parties(case, resource)
        energy.append(results[resource.name].transpose("time", ...).values * resource.sign * local)
        reserve.append(_reserve_revenue(results, solution, case, resource))
        cost.append(solution.cost_of(resource).values)
    axes = [time.index, pd.Index(names, dtype=object, name="party")]
    for name, amounts in zip(ACCOUNTS, (energy, reserve, cost), strict=True):
        results.tables[f"grid.{name}"] = as_table(np.hstack(amounts), axes, "cost")
    if data.bus_factors is None:
        spread = _at(price, data.by_line("to_bus")) - _at(price, data.by_line("from_bus"))
        rent = results["grid.flow"] * spread
        results.tables["grid.congestion_rent"] = (rent + 0.0).assign_attrs(unit="cost")


def warn_of_unattributed_costs(results: Results, solution: Solution) -> None:
    """Warn of a user's cost that falls on no element. A built-in plugin's is the system's."""
    built_in = distribution("pevframe").entry_points.select(group="pevframe").names
    for term, amount in solution.unattributed_costs().items():
        is_noise = abs(amount) <= 1e-6 + 1e-9 * abs(solution.objective)
        if not (is_noise or term.partition(".")[0] in built_in):
            results.warn(
                f"grid.settlement leaves out {amount:,.6g} of the cost '{term}', which cannot be "
                "traced to any element, so profits and make-whole payments may be off by that "
                "much. Enter the cost by element, without summing it."
            )


def _reserve_revenue(
    results: Results, solution: Solution, case: Case, resource: Resource
) -> np.ndarray:
    """An award is paid what it is worth in other plugins' rows: requirements, and line limits.

    So the price is right for any product, nested, zonal or congested, without knowing its rules.
    """
    matrix, shape = solution.matrix, (len(case.time), len(resource.elements))
    revenue = np.zeros(shape).ravel()
    names = [f"{resource.plugin}.{o.name}.{p}" for o in resource.offers for p in case.products]
    if awards := [matrix.columns[name] for name in names if name in matrix.columns]:
        duals = np.array(solution.row_duals)
        for name, block in matrix.rows.items():
            # A plugin may both require a product and provide it. Its requirements have prices.
            if name.partition(".")[0] == resource.plugin and f"{name}.price" not in results:
                duals[block.span] = 0.0
        worth = (duals @ matrix.coefficients) * solution.x
        for block in awards:
            revenue[block.cells] += worth[block.span]
    return revenue.reshape(shape)


def add_statement(results: Results, case: Case, data: GridData) -> None:
    """Totals by party. They come from the tables alone, so joined windows get them too."""
    frame = xr.Dataset({name: results[f"grid.{name}"] for name in ACCOUNTS}).sum("time").to_pandas()
    committed = [p for r in case.resources.values() if r.status for p in parties(case, r)]
    loss = frame["cost"] - frame["energy_revenue"] - frame["reserve_revenue"]
    frame["make_whole"] = loss.round(6).clip(lower=0).where(frame.index.isin(committed), 0.0)
    results.metrics["reserve_payments"] = reserve = float(frame["reserve_revenue"].sum())
    results.metrics["make_whole_payments"] = make_whole = float(frame["make_whole"].sum())
    shared = _network_receipts(results, case, data)
    results.metrics["congestion_rent"] = shared[RENT]
    rows = {name: {"energy_revenue": amount} for name, amount in shared.items()}
    rows[RENT]["cost"] = sum(results.costs.get(f"grid.{term}", 0.0) for term in _NETWORK_COSTS)
    rows[UPLIFT] = {"reserve_revenue": -reserve, "make_whole": -make_whole}
    frame = pd.concat([frame, pd.DataFrame.from_dict(rows, orient="index")]).fillna(0.0)
    frame["profit"] = frame.drop(columns="cost").sum(axis=1) - frame["cost"]
    axes = [frame.index.astype(object).rename("party"), frame.columns.astype(object).rename("item")]
    statement = xr.DataArray(frame.to_numpy() + 0.0, axes, attrs={"unit": "cost"})
    results.tables["grid.settlement"] = statement


def _network_receipts(results: Results, case: Case, data: GridData) -> dict[str, float]:
    """The congestion rent, what shunts pay, and what other networks keep."""
    time = results.time
    price = results["balance.price"] * time.weight * time.hours
    if "grid.congestion_rent" in results:
        rent = float(results["grid.congestion_rent"].sum())
    else:
        rent = -float((results["grid.export"] * price).sum())
    if len(data.links):
        flow, kept = results["grid.link_flow"], 1 - data.by_link("loss_share")
        at_start = (-flow).clip(min=0) * kept - flow.clip(min=0)
        at_end = flow.clip(min=0) * kept - (-flow).clip(min=0) - data.by_link("loss_mw")
        rent += float((at_start * _at(price, data.by_link("from_bus"))).sum())
        rent += float((at_end * _at(price, data.by_link("to_bus"))).sum())
    receipts = {RENT: rent}
    if data.shunt_mw.any():
        receipts[SHUNTS] = -float((data.shunt_mw * price).sum())
    if len(case.buses) > len(data.buses):
        # Their losses and congestion are not known here, only that they keep what is left.
        receipts[OTHERS] = -float(results["grid.energy_revenue"].sum()) - sum(receipts.values())
    return receipts


def _at(price: xr.DataArray, buses: xr.DataArray) -> xr.DataArray:
    return price.sel(bus=buses).drop_vars("bus")
