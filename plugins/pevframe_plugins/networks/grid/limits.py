"""The limits that come in once a solution breaks them: intact, after an outage, on deployment.

Each search gives a table of candidate rows, with the columns:

    case, step   the scenario and step, by position
    line, side   the line's position, and 1 for its forward limit or -1 for its reverse one
    state        "", or words for the outage or the products that tell this row from others
    limit        the most that `side` times the flow may be
    excess       by how much the solution passes that
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, Solution
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.deployment import WAYS, Deployment
from pevframe_plugins.networks.grid.flows import Flows
from pevframe_plugins.networks.grid.network import Network
from pevframe_plugins.networks.grid.ratings import cite_limits

_TOLERANCE_MW = 1e-5
_NEAR = 0.05
"""A line within this share of its limit comes in with the broken ones, which saves rounds."""
_LINES_PER_ROUND = 60
"""In each step. A few limits relieve most of the lines that an unconstrained dispatch breaks."""
_BLOCK_CELLS = 2_000_000
_SIDES = {1: "forward", -1: "reverse"}
_IDENTITY = ["case", "step", "line", "side", "state"]


class LazyLimits:
    """Finds and adds one stage's missing limits."""

    def __init__(
        self, flows: Flows, data: GridData, outages: np.ndarray, deployment: Deployment | None
    ) -> None:
        self._flows, self._data = flows, data
        self._outages, self._deployment = outages, deployment
        self._added: set[tuple[object, ...]] = set()
        self._awards: dict[str, Expression] = {}
        lines = data.lines
        self._normal = {1: lines["upper_mw"].to_numpy(), -1: -lines["lower_mw"].to_numpy()}

    def refine(self, solution: Solution) -> None:
        """Add the limits that a solution breaks most."""
        flows = self._flows
        if flows.flow is not None and not len(self._outages) and self._deployment is None:
            return
        flow = flows.network.flows(_by_case(solution.value(flows.export)))
        allowed = 0.0 if flows.overload is None else _by_case(solution.value(flows.overload))
        if flows.flow is None and self._add("limit", self._intact(flow, allowed)):
            return
        if len(self._outages):
            self._add("limit_after_outage", self._after_outages(flow, allowed))
        if self._deployment is not None:
            self._add("limit_on_deployment", self._on_deployment(flow, allowed, solution))

    def _intact(self, flow: np.ndarray, allowed: np.ndarray | float) -> Iterator[pd.DataFrame]:
        for side, limit in self._normal.items():
            yield _candidates(side, side * flow - allowed, limit)[0].assign(state="")

    def _after_outages(
        self, flow: np.ndarray, allowed: np.ndarray | float
    ) -> Iterator[pd.DataFrame]:
        """For each line and step only the worst outage, which mostly covers the others."""
        worst, lost, share = worst_after_outages(self._flows.network, flow, self._outages)
        names, limit = self._data.lines.index, self._data.lines["emergency_mw"].to_numpy()
        for side in _SIDES:
            found, at = _candidates(side, side * worst - allowed, limit)
            yield found.assign(state=" without " + names[lost[at]], lost=lost[at], share=share[at])

    def _on_deployment(
        self, flow: np.ndarray, allowed: np.ndarray | float, solution: Solution
    ) -> Iterator[pd.DataFrame]:
        """Products may be called apart, so the worst call is of those that load the line."""
        assert self._deployment is not None
        for direction, products in self._deployment.products.items():
            awards = [solution.value(self._award(name)).values for name in products]
            changes = WAYS[direction] * np.stack([self._deployment.change(a) for a in awards], -1)
            for side, limit in self._normal.items():
                loading = (side * changes).clip(min=0).sum(axis=-1)
                found, (_, step, line) = _candidates(side, side * flow + loading - allowed, limit)
                # A product that has no award yet is included, or the next round would turn to it.
                called = side * changes[step, line] >= 0
                names = [tuple(np.compress(row, products).tolist()) for row in called]
                states = [f" with {' + '.join(each)}" for each in names]
                yield found.assign(state=states, products=names)[called.any(axis=1)]

    def _award(self, product: str) -> Expression:
        if product not in self._awards:
            self._awards[product] = self._flows.stage.provided(product, by_bus=True)
        return self._awards[product]

    def _add(self, rule: str, candidates: Iterator[pd.DataFrame]) -> bool:
        found = pd.concat(candidates, ignore_index=True)
        if not (found["excess"] > _TOLERANCE_MW).any():
            return False
        found = found[[key not in self._added for key in _keys(found)]]
        if not (found["excess"] > _TOLERANCE_MW).any():
            return False
        severity = found["excess"] / found["limit"].abs().clip(lower=1.0)
        found = found.loc[severity.sort_values(ascending=False, kind="stable").index]
        most = max(_LINES_PER_ROUND, len(self._data.lines) // 100)
        found = found.groupby(["case", "step"]).head(most)
        self._added.update(_keys(found))
        for side, rows in found.groupby("side"):
            watched = len(rows.drop_duplicates(["line", "state"]))
            cells = watched * len(self._data.buses) * (rows["case"].max() + 1)
            for _, block in rows.groupby(rows["step"] // max(1, _BLOCK_CELLS // cells)):
                self._require(f"{_SIDES[side]}_{rule}", side, block)
        return True

    def _require(self, name: str, side: int, rows: pd.DataFrame) -> None:
        flows, stage = self._flows, self._flows.stage
        watched = rows.drop_duplicates(["line", "state"])
        lines, steps = watched["line"].to_numpy(), np.unique(rows["step"])
        labels = self._labels(watched)
        every = sparse.eye_array(len(self._data.lines), format="csr")
        weights = every[lines]
        if "lost" in watched:
            moved = sparse.diags_array(watched["share"].to_numpy())
            weights = weights + moved @ every[watched["lost"].to_numpy()]
        flow = flows.combined(weights, steps, labels)
        if "products" in watched:
            flow = flow + self._deployed(watched, steps, labels)
        loading = flow * side
        if flows.overload is not None:
            loading -= flows.overload.isel(time=steps).transform(every[lines], "line", labels)
        axes = {dim: index for dim, index in loading.axes.items() if dim != "line"}
        shape = len(axes.get("scenario", [0])), len(steps), len(labels)
        where = np.zeros(shape, dtype=bool)
        columns = labels.get_indexer(self._labels(rows))
        where[rows["case"], np.searchsorted(steps, rows["step"]), columns] = True
        kept = xr.DataArray(where if "scenario" in axes else where[0], [*axes.values(), labels])
        rule = loading <= xr.DataArray(watched["limit"].to_numpy(), [labels])
        added, positions = stage.require(name, rule, kept), pd.Series(lines, labels)
        cite_limits(stage, self._data, added, positions, side, after_outage="lost" in watched)
        flows.limits.append((added, positions))

    def _labels(self, rows: pd.DataFrame) -> pd.Index:
        names = self._data.lines.index[rows["line"]] + rows["state"].to_numpy(object)
        return pd.Index(names, dtype=object, name="line")

    def _deployed(self, watched: pd.DataFrame, steps: np.ndarray, labels: pd.Index) -> Expression:
        assert self._deployment is not None
        total = self._flows.stage.expression(0.0)
        for direction, products in self._deployment.products.items():
            for name in products:
                called = np.array([name in each for each in watched["products"]])
                if called.any():
                    lines = watched["line"].to_numpy()[called]
                    awards = self._award(name) * WAYS[direction]
                    change = self._deployment.expression(awards, lines, steps, labels[called])
                    total = total + change.reindex(line=labels)
        return total


def worst_after_outages(
    network: Network, flow: np.ndarray, outages: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each line's largest flow after any outage, the line lost, and its share that moved here."""
    worst, size, share = (np.zeros_like(flow) for _ in range(3))
    lost = np.zeros(flow.shape, dtype=int)
    for line, factors in network.outage_factors(outages):
        after = flow + flow[..., [line]] * factors
        at = np.nonzero(np.abs(after) > size)
        worst[at], lost[at], share[at] = after[at], line, factors[at[-1]]
        size[at] = np.abs(worst[at])
    return worst, lost, share


def _candidates(
    side: int, loading: np.ndarray, limit: np.ndarray
) -> tuple[pd.DataFrame, tuple[np.ndarray, ...]]:
    margin = _NEAR * np.abs(np.nan_to_num(limit, posinf=0.0))
    case, step, line = at = np.nonzero(loading > limit - margin)
    columns = {"case": case, "step": step, "line": line, "side": side, "limit": limit[line]}
    return pd.DataFrame(columns).assign(excess=loading[at] - limit[line]), at


def _keys(rows: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    return rows[_IDENTITY].itertuples(index=False, name=None)


def _by_case(values: xr.DataArray) -> np.ndarray:
    """As (scenario, time, element), with one scenario for the schedule."""
    return values.values.reshape(-1, *values.shape[-2:])
