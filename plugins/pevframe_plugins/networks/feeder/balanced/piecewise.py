"""The square of a change in flow, d², in the textbook incremental piecewise-linear form.

    d = sum of piece[k]        d² = sum of slope[k] * piece[k]        lower <= piece[k] <= upper

Where Zhao (eq. 2.16 and 2.17) has a row for each tangent, this has only a bounded variable.
Piece 0 is flat around d = 0. Pieces 1, 2... lie outward of it, and pieces -1, -2... back.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Solution, Stage
from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork

_FICTITIOUS_MVA = 1e-5
_ZERO_DUAL = 1e-7
_MAX_FIXINGS = 8
"""How often one step may be held to a piece."""
_LAST_END = 20.0
"""The outermost piece ends at this many times the change that is expected."""


class PiecewiseSquare:
    """dP² or dQ². `ranges` is how far each line's flow is likely to move back, and outward.

    A bus is `flexible` if its injection can change. Lines with the same such buses beyond them
    carry the same change, and form a group with one set of pieces. A line with none needs none.
    """

    def __init__(
        self,
        stage: Stage,
        network: RadialNetwork,
        name: str,
        change: Expression,
        flexible: np.ndarray,
        ranges: list[xr.DataArray],
        segments: int,
    ) -> None:
        lines = network.line_index
        group_of, outermost = _groups(network, flexible)
        groups = pd.Index(lines[outermost], name="group")
        chosen = xr.DataArray(outermost, [groups])
        back, out = (each.isel(line=chosen, drop=True).drop_vars("line") for each in ranges)
        slope, start, lower, upper = _pieces(back, out, segments)
        axes, exists = (groups, slope.get_index("piece")), upper > lower
        pieces = stage.variable(f"{name}_pieces", *axes, lower=lower, upper=upper, where=exists)
        self._change, self._pieces = change.isel(line=chosen), pieces
        self._geometry = slope, start, lower, upper
        stage.require(f"{name}_pieces", pieces.sum("piece") == self._change)
        squared = stage.variable(f"{name}_change_squared", groups, lower=-math.inf)
        rule = squared == (pieces * slope).sum("piece")
        self._definition = stage.require(f"{name}_change_squared", rule)
        moves, size = group_of >= 0, np.hypot(network.lines.r.values, network.lines.x.values)
        self._impedance = xr.DataArray(np.bincount(group_of[moves], size[moves]), [groups])
        self._fixings = xr.zeros_like(back.isel(group=0, drop=True), dtype=int)
        by_line = squared.isel(group=xr.DataArray(np.maximum(group_of, 0), [lines]))
        self.by_line = by_line.where(xr.DataArray(moves, [lines]))

    def enforce_order(self, solution: Solution) -> bool:
        """Hold each step whose pieces fill out of order to the tangent at its flow. True if any do.

        Pieces fill in order only while losses cost something. At a negative price, or with power
        that has nowhere to go, the solver would burn energy in losses that cannot occur.
        """
        slope, start, lower, upper = self._geometry
        change, filled = solution.value(self._change), solution.value(self._pieces)
        in_order = (change - start).clip(lower, upper)
        excess_mva = ((filled - in_order) * slope).sum("piece") * self._impedance
        # A step that is already held shows a shortfall here once its flow has moved on.
        wrong = (abs(excess_mva).sum("group") > _FICTITIOUS_MVA) & (self._fixings < _MAX_FIXINGS)
        if not wrong.any():
            return False
        # The piece in which the flow lies loses its bounds, and all others are fixed.
        distance = abs(change - start - in_order).where(upper > lower, np.inf)
        is_active = slope.piece == distance.idxmin("piece")
        low, _, high = self._pieces.span()
        solution.model.set_bounds(
            self._pieces,
            lower=low.where(~wrong, in_order.where(~is_active, -np.inf)),
            upper=high.where(~wrong, in_order.where(~is_active, np.inf)),
        )
        # Losses that are free of charge are filled in any order, and holding them costs nothing.
        if (wrong & (abs(solution.dual(self._definition)) > _ZERO_DUAL)).any():
            note = "the feeder's losses held to a tangent where more of them would pay"
            solution.model.restrict(note)
        self._fixings = self._fixings + wrong
        return True


def _groups(network: RadialNetwork, flexible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each line's group, or -1 if its flow cannot move, and each group's outermost line.

    In depth-first order the flexible buses beyond a line are consecutive among all flexible buses,
    so the first of them and their number identify them.
    """
    first = np.cumsum(flexible) - flexible
    beyond = np.rint(network.tree.downstream(flexible)).astype(np.int64)
    moving = np.flatnonzero(beyond)[::-1]
    keys = np.column_stack([first, beyond])[moving]
    _, outermost, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    group_of = np.full(len(flexible), -1)
    group_of[moving] = group.ravel()
    return group_of, moving[outermost]


def _pieces(back: xr.DataArray, out: xr.DataArray, count: int) -> tuple[xr.DataArray, ...]:
    """Each piece's slope, the change at which it begins to fill, and its lower and upper bound.

    The pieces are tangents at zero and at `count` points on each side, in a geometric series that
    ends at `back` or `out`. So the relative error is the same for small and for large changes.
    """
    numbers = pd.RangeIndex(-count, count + 1, name="piece")
    ratio = (count**2 / 1.5) ** (1 / (count - 1))
    points = np.append(0.0, ratio ** np.arange(1.0 - count, 1))
    ends = np.append((points[:-1] + points[1:]) / 2, _LAST_END)
    starts = np.append(0.0, ends[:-1])
    # Tangents lie below the square by this share on average. Lifting them removes the bias.
    lift = 1 + 2 / 3 * ((ratio - 1) / (ratio + 1)) ** 2
    point, start, end = (xr.DataArray(x[abs(numbers)], [numbers]) for x in (points, starts, ends))
    side = xr.DataArray(np.sign(numbers), [numbers])
    scale = xr.where(side < 0, -back, out).transpose(..., "piece")
    lower = (-back * (end - start)).where(side <= 0, 0.0)
    upper = (out * (end - start)).where(side >= 0, 0.0)
    # On a side with no pieces, the middle one takes whatever small change the shunts make.
    lower = lower.where((side != 0) | (back > 0), -np.inf)
    upper = upper.where((side != 0) | (out > 0), np.inf)
    return scale * point * (2 * lift), scale * start, lower, upper
