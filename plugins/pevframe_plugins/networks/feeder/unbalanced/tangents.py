"""Cutting planes: tangents of the AC power flow, which can be taken back.

    g(x0) + g'(x0) (x - x0) <= holder

g is a weighted sum of the flow's quantities, x the moving entries of one point's state, and x0 a
solution's. `holder` is zero for a limit, and else the variable that stands for g. Most of these
functions are nearly convex, so their tangents cut off little that is feasible. One that proves to
lie above its function is dropped.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, Rows, Solution
from pevframe_plugins.networks.feeder.unbalanced.stage_state import StageFlow, StageState
from pevframe_plugins.networks.feeder.unbalanced.state import Weights

PREFIX = "ac_"
"""Begins the name of every family of tangents."""
_NEGLIGIBLE = 1e-5
"""A slope that is this share of its row's largest counts as zero."""


@dataclass(frozen=True, eq=False)
class Planes:
    """Linear functions  constant + slopes x,  each for one element at one point."""

    points: np.ndarray
    elements: np.ndarray
    weights: Weights
    constant: np.ndarray
    slopes: np.ndarray

    @classmethod
    def touching(
        cls,
        state: StageState,
        ac: StageFlow,
        cells: tuple[np.ndarray, np.ndarray],
        values: np.ndarray,
        weights: Weights,
    ) -> "Planes":
        """The tangents at `ac`, where the functions have these `values`."""
        points, elements = cells
        if not len(state.moving) and not ac.has_collapsed.any():
            return cls(points, elements, weights, values, np.zeros((len(points), 0)))
        whole = state.flow.slopes(ac.modes, points, weights)
        slopes = whole[:, state.moving]
        slopes[abs(slopes) < _NEGLIGIBLE * abs(slopes).max(axis=1, keepdims=True, initial=0)] = 0.0
        whole[:, state.moving] = slopes
        to_zero = (state.constant - ac.modes[0].states)[points]
        constant = values + np.einsum("ij,ij->i", whole, to_zero)
        return cls(points, elements, weights, constant, slopes)

    def at(self, x: np.ndarray) -> np.ndarray:
        """Their values, for x by point."""
        return self.constant + np.einsum("ij,ij->i", self.slopes, x[self.points])

    def take(self, rows: np.ndarray) -> "Planes":
        """Some of them."""
        return Planes(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: "Planes") -> "Planes":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        stack: Any = (sparse.vstack(x, "csr") if sparse.issparse(x[0]) else np.r_[x] for x in pairs)
        return Planes(*stack)


class Tangents:
    """The rows of one stage for some `elements`. With `sign` -1 they bound the holder above."""

    def __init__(
        self, state: StageState, elements: pd.Index, holder: Expression | None = None, sign: int = 1
    ) -> None:
        self._state, self._elements, self._holder, self._sign = state, elements, holder, sign
        self._batches: list[tuple[Rows, xr.DataArray]] = []
        """Each family of rows, with the position in `planes` of each of its cells, or -1."""
        none = np.zeros(0, int)
        slopes = np.zeros((0, len(state.moving)))
        self.planes = Planes(none, none, state.flow.weights(0), np.zeros(0), slopes)
        self.is_active = np.zeros(0, bool)

    def add(self, name: str, planes: Planes) -> Rows:
        """A row for each of the planes, of which no two are for the same point and element."""
        state, stage = self._state, self._state.stage
        used, column = np.unique(planes.elements, return_inverse=True)
        numbers = np.full((state.points, len(used)), -1)
        numbers[planes.points, column] = np.arange(len(column))
        indexes = [*state.axes.values(), self._elements[used]]
        grid = xr.DataArray(numbers.reshape([len(each) for each in indexes]), indexes)
        left = self._expression(planes).isel(plane=grid.clip(min=0))
        if self._holder is not None:
            left = left - self._holder.reindex({str(indexes[-1].name): indexes[-1]})
        rows = stage.require(PREFIX + name, left * self._sign <= 0, grid >= 0, keep_empty=True)
        self._batches.append((rows, grid.where(grid < 0, grid + len(self.is_active))))
        self.planes = self.planes + planes
        self.is_active = np.append(self.is_active, np.ones(len(column), bool))
        return rows

    def drop(self, chosen: np.ndarray) -> None:
        """Take back the rows that a mask chooses. Only their limits change, so solves stay warm.

        They move out of reach and no further, as a warm solve first follows a row that it is on.
        """
        reach = np.append(1 + abs(self.planes.constant), 0.0)
        chosen = np.append(chosen & self.is_active, False)
        self.is_active &= ~chosen[:-1]
        for rows, grid in self._batches:
            if (own := chosen[grid.values]).any():
                self._state.stage.model.extend(rows, grid.copy(data=-reach[grid.values] * own))

    def shadow_prices(self, solution: Solution) -> np.ndarray:
        """What the objective would gain if each row's function were one unit higher."""
        prices = np.zeros(len(self.is_active))
        for rows, grid in self._batches if solution.row_duals is not None else ():
            if (block := solution.matrix.rows.get(rows.name)) is not None:
                assert solution.row_duals is not None
                prices[grid.values.ravel()[block.cells]] = -solution.row_duals[block.span]
        return prices * self._sign

    def _expression(self, planes: Planes) -> Expression:
        state, index = self._state, pd.RangeIndex(len(planes.points), name="plane")
        constant = state.stage.expression(xr.DataArray(planes.constant, [index]))
        if not len(state.moving):
            return constant
        places = np.unravel_index(planes.points, [len(each) for each in state.axes.values()])
        at = {dim: xr.DataArray(x, [index]) for dim, x in zip(state.axes, places, strict=True)}
        slopes = xr.DataArray(planes.slopes, [index, state.variable.axes["state"]])
        return (state.variable.isel(at) * slopes).sum("state") + constant
