"""Lazy constraints: a line's limit joins the model only once a solution breaks it.

The flow that is limited is that of the intact network, that after an outage (see
`DcNetwork.worst_after_outages`), or that with reserve deployed (see deployment). The search for
each gives a table of candidate rows, with the columns:

    scenario, step   by position
    line, limit      the positions of the line, and of the `FlowLimit` among all
    state            "", or words for the outage or the products that tell this row from others
    excess           by how much the solution passes the limit, in MW
    severity         the same as a share of the limit
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, Solution
from pevframe_plugins.networks.grid.deployment import Deployment
from pevframe_plugins.networks.grid.flows import StageFlows
from pevframe_plugins.networks.grid.ratings import FlowLimit

_TOLERANCE_MW = 1e-5
_NEAR = 0.05
"""A line within this share of its limit comes in with the broken ones, which saves rounds."""
_LINES_PER_ROUND = 60
"""In each step. A few limits relieve most of the lines that an unconstrained dispatch breaks."""
_BLOCK_CELLS = 2_000_000
_IDENTITY = ["scenario", "step", "line", "limit", "state"]

_Candidates = Iterator[pd.DataFrame]


class LazyLimits:
    """Finds and adds one stage's missing limits."""

    def __init__(
        self, flows: StageFlows, outages: np.ndarray, deployment: Deployment | None
    ) -> None:
        self._flows, self._outages, self._deployment = flows, outages, deployment
        self._lines = flows.network.data.lines
        self._limits = sorted(flows.most, key=lambda limit: limit.side)
        self._added: set[tuple[object, ...]] = set()

    def refine(self, solution: Solution) -> None:
        """Add the limits that a solution breaks most, of every kind at once."""
        flows = self._flows
        if not (flows.is_lazy or len(self._outages) or self._deployment):
            return
        flow = flows.network.flows(_by_scenario(solution.value(flows.export)))
        paid = 0.0 if flows.overload is None else _by_scenario(solution.value(flows.overload))
        if flows.is_lazy:
            self._add("limit", self._intact(flow, paid, solution))
        if len(self._outages):
            self._add("limit_after_outage", self._after_outages(flow, paid, solution))
        if self._deployment is not None:
            self._add("limit_on_deployment", self._on_deployment(flow, paid, solution))

    def _intact(self, flow: np.ndarray, paid: Any, solution: Solution) -> _Candidates:
        for limit in self._flows.ratings.normal:
            yield self._near(limit, limit.side * flow - paid, solution)[0].assign(state="")

    def _after_outages(self, flow: np.ndarray, paid: Any, solution: Solution) -> _Candidates:
        """For each line and step only the worst outage, which mostly covers the others."""
        names, limits = self._lines.index, self._flows.ratings.emergency
        near = (1 - _NEAR) * self._mw(limits[0], solution) + paid
        worst, lost, lodf = self._flows.network.worst_after_outages(flow, self._outages, near)
        for limit in limits:
            found, at = self._near(limit, limit.side * worst - paid, solution)
            yield found.assign(state=" without " + names[lost[at]], lost=lost[at], lodf=lodf[at])

    def _on_deployment(self, flow: np.ndarray, paid: Any, solution: Solution) -> _Candidates:
        """Products may be called apart, so the worst call is of those that load the line."""
        assert self._deployment is not None
        for products in self._deployment.products.values():
            changes = np.stack([self._deployment.change(solution, each) for each in products], -1)
            for limit in self._flows.ratings.normal:
                side = limit.side
                loading = (side * changes).clip(min=0).sum(axis=-1)
                found, (_, step, line) = self._near(limit, side * flow + loading - paid, solution)
                # A product that has no award yet is included, or the next round would turn to it.
                called = side * changes[step, line] >= 0
                names = [tuple(np.compress(row, products).tolist()) for row in called]
                states = [f" with {' + '.join(each)}" for each in names]
                yield found.assign(state=states, products=names)[called.any(axis=1)]

    def _near(
        self, limit: FlowLimit, loading: np.ndarray, solution: Solution
    ) -> tuple[pd.DataFrame, tuple[np.ndarray, ...]]:
        """The cells of `loading` that are near or above a limit, as a table and as positions."""
        mw = self._mw(limit, solution)
        margin = _NEAR * np.abs(np.nan_to_num(mw, posinf=0.0))
        scenario, step, line = at = np.nonzero(loading > mw - margin)
        mw = np.broadcast_to(mw, loading.shape)[at]
        excess = loading[at] - mw
        found = pd.DataFrame({"scenario": scenario, "step": step, "line": line})
        found["limit"] = self._limits.index(limit)
        return found.assign(excess=excess, severity=excess / abs(mw).clip(min=1.0)), at

    def _mw(self, limit: FlowLimit, solution: Solution) -> np.ndarray:
        """A sized line's limit is that at the solution's size, so that it cannot carry unpaid."""
        most = self._flows.most[limit]
        most = solution.value(most) if isinstance(most, Expression) else most
        return most.transpose(..., "line").values

    def _add(self, rule: str, candidates: _Candidates) -> bool:
        """Add the most severe candidates that are new, if any of them is broken."""
        found = pd.concat(candidates, ignore_index=True)
        broken = found[found["excess"] > _TOLERANCE_MW]
        if self._added.issuperset(_keys(broken)):
            return False
        found = found[[key not in self._added for key in _keys(found)]]
        found = found.sort_values("severity", ascending=False, kind="stable")
        most = max(_LINES_PER_ROUND, len(self._lines) // 100)
        found = self._in_every_scenario(found.groupby(["scenario", "step"]).head(most))
        self._added.update(_keys(found))
        for limit, rows in found.groupby("limit"):
            # The rows are dense in the buses, so they are built a few steps at a time.
            monitored = len(rows.drop_duplicates(["line", "state"]))
            cells = monitored * len(self._flows.network.island) * (rows["scenario"].max() + 1)
            for _, block in rows.groupby(rows["step"] // max(1, _BLOCK_CELLS // cells)):
                self._require(rule, self._limits[limit], block)
        return True

    def _in_every_scenario(self, found: pd.DataFrame) -> pd.DataFrame:
        """What one scenario breaks is soon broken by another. And a mean of several scenarios,
        which the search works on, has only the limits that they all have."""
        weights = self._flows.stage.weights
        scenarios = pd.DataFrame({"scenario": range(1 if weights is None else weights.size)})
        once = found.drop(columns="scenario").drop_duplicates(_IDENTITY[1:])
        return once.merge(scenarios, how="cross")

    def _require(self, rule: str, limit: FlowLimit, rows: pd.DataFrame) -> None:
        """Write candidates as one family by step and monitored flow, masked to their own cells."""
        names = self._lines.index[rows["line"]] + rows["state"].to_numpy(object)
        columns, names = names.factorize()
        labels = pd.Index(names, dtype=object, name="line")
        monitored = rows.drop_duplicates(["line", "state"])
        lines, steps = monitored["line"].to_numpy(), np.unique(rows["step"])
        every = sparse.eye_array(len(self._lines), format="csr")
        weights = every[lines]
        if "lost" in monitored:
            lodf = sparse.diags_array(monitored["lodf"].to_numpy())
            weights = weights + lodf @ every[monitored["lost"].to_numpy()]
        flow = self._flows.weighted_sums(weights, steps, labels)
        if self._deployment is not None and "products" in monitored:
            for product in sorted(set().union(*monitored["products"])):
                called = np.array([product in each for each in monitored["products"]])
                change = self._deployment.expression(product, lines[called], steps, labels[called])
                flow = flow + change.reindex(line=labels)
        axes = flow.axes
        where = np.zeros((len(axes.get("scenario", [0])), len(steps), len(labels)), dtype=bool)
        where[rows["scenario"], np.searchsorted(steps, rows["step"]), columns] = True
        kept = xr.DataArray(where if "scenario" in axes else where[0], list(axes.values()))
        self._flows.limit(rule, limit, flow, pd.Series(lines, labels), kept)


def _keys(rows: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    return rows[_IDENTITY].itertuples(index=False, name=None)


def _by_scenario(values: xr.DataArray) -> np.ndarray:
    """As (scenario, time, element), with one scenario for the schedule."""
    return values.values.reshape(-1, *values.shape[-2:])
