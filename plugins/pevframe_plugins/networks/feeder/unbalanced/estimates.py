"""Functions of the AC power flow that have a cost: the losses, and the violations of soft limits.

    estimate = holder + shift        holder >= each tangent

This is Kelley's cutting-plane method. It converges slowly, so it stops once the error that is left
is worth less than a share of the gap. The shift then makes the estimate true at the solution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Solution
from pevframe_plugins.networks.feeder.flow import TOLERANCE
from pevframe_plugins.networks.feeder.unbalanced.stage_state import StageFlow, StageState
from pevframe_plugins.networks.feeder.unbalanced.state import StateFlow, Weights
from pevframe_plugins.networks.feeder.unbalanced.tangents import Planes, Tangents

PERCENT = 100.0
_MOST_MW = 1e3
"""Bounds the losses that the solver can invent, before it is stopped."""
_SHARE_OF_GAP = 0.2
_MOST_ROUNDS = 30
_MOST_SHIFTS = 8
_LOSS_ERROR = 0.002
_COARSE = 50.0
"""Once integers are chosen a shift costs another search, so this many times the error is let pass.
"""
_NOISE = 1e-7


@dataclass(frozen=True, eq=False)
class Truth:
    """A function under AC, by point and part."""

    ac: StageFlow
    values: np.ndarray
    tolerance: np.ndarray
    weights: Callable[[np.ndarray, np.ndarray], Weights]
    """Of its derivative at some points and parts."""


def extra_import(flow: StateFlow, ac: StageFlow) -> Truth:
    """What the substation gives beyond the nominal demand: losses, and the response to voltage."""
    points = ac.modes[0]
    values = points.import_mw + points.states @ flow.net_mw
    tolerance = losses(flow, ac).tolerance
    return Truth(
        ac, values[:, None], tolerance, lambda at, _: flow.weights(len(at), imported=1, injected=1)
    )


def losses(flow: StateFlow, ac: StageFlow) -> Truth:
    """What the substation gives, less what is consumed."""
    values = (ac.modes[0].import_mw - flow.flow.consumed_mw(ac.modes[0].solved))[:, None]
    tolerance = _LOSS_ERROR * abs(values) + 10 * _NOISE
    return Truth(
        ac, values, tolerance, lambda at, _: flow.weights(len(at), imported=1, consumed=-1)
    )


def violations(flow: StateFlow, ac: StageFlow) -> Truth:
    """By group of limits, the sum of what they are passed by, in percent."""
    limits = flow.limits
    member = sparse.eye_array(limits.table["group"].max() + 1, format="csr")[limits.table["group"]]
    is_passed = (ac.excess > 0) & limits.is_soft
    values = PERCENT * (ac.excess * is_passed) @ member

    def weights(points: np.ndarray, groups: np.ndarray) -> Weights:
        chosen = member.T.tocsr()[groups].tocoo()
        data = PERCENT * is_passed[points[chosen.row], chosen.col]
        return sparse.csr_array((data, chosen.coords), flow.weights(len(points)).shape)

    return Truth(ac, values, PERCENT * TOLERANCE / 2 + 0.002 * values, weights)


class Estimate:
    """One function in one stage. Its sum over its `parts` is the table `name`."""

    def __init__(self, state: StageState, name: str, parts: int, unit: str) -> None:
        self._state, self._name, stage = state, name, state.stage
        self._is_power = unit == "MW"
        self._floor, most = (-math.inf, _MOST_MW) if self._is_power else (0.0, math.inf)
        index = pd.RangeIndex(parts, name="part")
        self._holder = stage.variable(f"{name}_holder", index, lower=self._floor, upper=most)
        # A variable that its bounds fix, so that a correction changes no row.
        self._shift = stage.variable(f"{name}_shift", index, upper=0.0)
        self.total = stage.table(name, (self._holder + self._shift).sum("part"), unit=unit)
        self.below = Tangents(state, index, self._holder)
        self.above = Tangents(state, index, self._holder, sign=-1)
        self._is_held = np.zeros((state.points, parts), bool)
        """Where the holder equals its last tangent, because the solver would invent losses."""
        self._rounds = self._shifts = 0

    def begin(self, truth: Truth) -> None:
        """Add the first tangents."""
        self._touch(truth, truth.values > self._floor)

    def cut(self, solution: Solution, truth: Truth) -> bool:
        """Add tangents where the model is off, if that is worth a round. True if it was."""
        model, highest = solution.model, self._highest(truth.ac.x)
        is_invented = (self._value(solution, self._holder) > highest + 10 * _NOISE) & self._is_power
        is_invented &= ~self._is_held
        error = abs(truth.values - highest)
        if self._is_power:
            allowed = _SHARE_OF_GAP * model.gap * abs(solution.objective)
            is_off = (error > truth.tolerance / 4) & (self.cost(solution, truth) > allowed)
        else:
            is_off = error > truth.tolerance
        is_off &= self._rounds < _MOST_ROUNDS
        if (self.above.shadow_prices(solution) < -_NOISE).any():
            model.restrict("the feeder's losses held to a tangent where more of them would pay")
        if not (cells := is_off | is_invented).any():
            return False
        self._rounds += 1
        self._is_held |= is_invented
        for tangents in (self.below, self.above):
            own = tangents.planes.points, tangents.planes.elements
            is_above = tangents.planes.at(truth.ac.x) > (truth.values + truth.tolerance / 4)[own]
            tangents.drop(cells[own] & (self._is_held[own] | is_above))
        self._touch(truth, cells & (truth.values > self._floor))
        return True

    def correct(self, solution: Solution, truth: Truth) -> bool:
        """Shift the estimate to the truth. True if it was far enough off."""
        error = truth.values - self._value(solution, self._holder + self._shift)
        is_coarse = solution.matrix.integer.any() or self._shifts >= _MOST_SHIFTS
        is_off = abs(error) > truth.tolerance * (_COARSE if is_coarse and self._is_power else 1)
        if solution.relaxed or not is_off.any():
            return False
        self._shifts += 1
        shift = solution.value(self._shift)
        shift = shift + xr.DataArray((error * is_off).reshape(shift.shape), shift.coords)
        solution.model.set_bounds(self._shift, lower=shift, upper=shift)
        return True

    def cost(self, solution: Solution, truth: Truth) -> float:
        """What the tangents' error at the solution is worth, which bounds what more could save."""
        prices = np.zeros(truth.values.shape)
        for each in (self.below, self.above):
            cells = each.planes.points, each.planes.elements
            np.add.at(prices, cells, each.shadow_prices(solution))
        return float(abs(prices * (truth.values - self._highest(truth.ac.x))).sum())

    def _highest(self, x: np.ndarray) -> np.ndarray:
        planes, highest = self.below.planes, np.full(self._is_held.shape, self._floor)
        values = np.where(self.below.is_active, planes.at(x), -np.inf)
        np.maximum.at(highest, (planes.points, planes.elements), values)
        return highest

    def _value(self, solution: Solution, variable: object) -> np.ndarray:
        return solution.value(variable).values.reshape(self._is_held.shape)

    def _touch(self, truth: Truth, where: np.ndarray) -> None:
        points, parts = np.nonzero(where)
        if not len(points):
            return
        values, weights = truth.values[points, parts], truth.weights(points, parts)
        planes = Planes.touching(self._state, truth.ac, (points, parts), values, weights)
        self.below.add(self._name, planes)
        if (held := self._is_held[points, parts]).any():
            self.above.add(f"{self._name}_held", planes.take(held))
