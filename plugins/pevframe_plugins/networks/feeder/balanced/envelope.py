"""Convex envelopes: linear bounds on a worst case's AC limits, over a whole set of loads.

Every true flow and voltage y is linear in the lossless ones s, which we call the state, and in the
squared currents l:

    y = A s + B l + c        l = (P² + Q²) / v

A, B and c are `_by_state`, `_by_current` and `_constant`. l is convex, so a tangent lies below it
everywhere, and a secant above it over a range of flows. With both, each y lies between two linear
functions of the uncertain inputs. The method is our own.

Such a linear function is stored as a row: its constant, then one slope for each input.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from pevframe_plugins.networks.feeder.balanced.inputs import FeederData
from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork

STATE = tuple(
    f"feeder.{name}"
    for name in ("lossless_flow", "lossless_reactive_flow", "highest_voltage", "lossless_import")
)
"""A step's state is these variables of a worst case in turn, without the substation's voltage."""
MOST_LINES = 1000
"""The bounds take dense matrices of lines by lines."""
_SWEEPS = 200
_TIGHTENINGS = 4

Highest = Callable[[np.ndarray], np.ndarray]
"""The largest value of each linear function over a set."""


class StepLimits:
    """All of one step's limits as one vector. An excess is counted in the audit's tolerances.

    A rating is in it twice, for the near and the far end of its line, and is squared.
    """

    def __init__(self, data: FeederData, capacitor_steps: xr.DataArray) -> None:
        network, lines = data.network, len(data.network.line_index)
        self.places: dict[str, np.ndarray] = {}
        """Each limit's positions in the vector, by end of the line and by element."""
        self._limit = self.tolerance = np.empty(0)
        for name, limit in data.limits.items():
            bound, tolerance, ends = limit.sign * limit.bound.values, limit.tolerance, 1
            if name == "rating":
                bound, tolerance, ends = bound**2, 2 * bound * tolerance, 2
            positions = len(self._limit) + np.arange(ends * len(bound))
            self.places[name] = positions.reshape(ends, len(bound))
            self._limit = np.append(self._limit, [bound] * ends)
            self.tolerance = np.append(self.tolerance, [tolerance] * ends)
        # The parts of y, in the order in which `_linear_parts` lists them.
        edges = np.cumsum([0, lines, lines, lines, 2 * lines + 2, 2 * len(network.rated)])
        self._p, self._q, self._v, self._linear, self._rated_p = map(slice, edges[:-1], edges[1:])
        self._rated_q = slice(edges[-1], None)
        capacitors = network.capacitor_mvar(capacitor_steps).values[1:]
        self._by_state, self._by_current, self._constant = _linear_parts(network, capacitors)

    def excess(self, state: np.ndarray) -> np.ndarray | None:
        """By how much each limit is passed under AC. None if the voltage collapses."""
        if (y := self._solve(state)) is None:
            return None
        values = np.append(y[self._linear], y[self._rated_p] ** 2 + y[self._rated_q] ** 2)
        return (values - self._limit) / self.tolerance

    def slopes(self, state: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """The derivatives of some limits' `excess` by the state, with dy/ds = (I - B l')⁻¹ A."""
        y = self._solve(state)
        assert y is not None
        unit = sparse.eye_array(len(y), format="csr")
        squares = (unit[rows] * (2 * y[rows, None]) for rows in (self._rated_p, self._rated_q))
        direct = sparse.vstack([unit[self._linear], sum(squares)], format="csr")[limits]
        tangent = self._tangent(y)
        feedback = np.eye(tangent.shape[0]) - tangent @ self._by_current
        through_losses = np.linalg.solve(feedback.T, (direct @ self._by_current).T).T @ tangent
        return (direct.toarray() + through_losses) @ self._by_state / self.tolerance[limits, None]

    def upper_bounds(
        self, state: np.ndarray, highest: Highest, anchor: np.ndarray | None
    ) -> np.ndarray | None:
        """For each limit, a linear function of the inputs that its `excess` never passes.

        `state` is a linear function of the inputs too, and `highest` stands for their set. l is
        bounded below by its tangent at the state `anchor`, or else by zero. None if the voltage may
        collapse somewhere in the set.
        """
        lossless = self._by_state @ state
        lossless[:, 0] += self._constant
        own = lossless[: self._v.stop]
        if (ranges := self._ranges(-highest(-own), highest(own))) is None:
            return None
        secant, offset, most = self._secant(*ranges)
        y = None if anchor is None else self._solve(anchor)
        tangent = secant * 0.0 if y is None else self._tangent(y)
        below, above = np.zeros((2, len(most), state.shape[1]))
        above[:, 0] = most
        # Bounds on l give bounds on the flows, and those give closer bounds on l.
        for _ in range(_TIGHTENINGS):
            above = secant @ lossless + _upper_bound(secant @ self._by_current, below, above)
            above[:, 0] += offset
            if y is not None:
                below = tangent @ lossless - _upper_bound(-tangent @ self._by_current, below, above)

        def upper_bound_of(rows: slice, sign: int) -> np.ndarray:
            return sign * lossless[rows] + _upper_bound(sign * self._by_current[rows], below, above)

        # From low to high, the secant gives P² <= (low + high) P - low high. So it does for Q.
        squares = 0.0
        for rows in (self._rated_p, self._rated_q):
            upper, lower = upper_bound_of(rows, 1), -upper_bound_of(rows, -1)
            high, low = highest(upper), -highest(-lower)
            square = (low + high)[:, None] * np.where((low + high > 0)[:, None], upper, lower)
            square[:, 0] -= low * high
            squares = squares + square
        bounds = np.vstack([upper_bound_of(self._linear, 1), squares])
        bounds[:, 0] -= self._limit
        return bounds / self.tolerance[:, None]

    def bound_between(self, states: np.ndarray) -> np.ndarray:
        """A bound on each limit's `excess` between some states, at none of which voltage collapses.

        Where losses work against a limit its excess is convex, and greatest at one of the states.
        Where they relieve it, as at an upper voltage, the greatest may lie between. There l is
        replaced by zero or by a tangent, which makes the excess no smaller, and convex.
        """
        lossless = self._by_state @ states.T + self._constant[:, None]
        solved = [y for y in map(self._solve, states) if y is not None]
        true = np.column_stack([self._current(y) for y in solved])

        def excess_above(below: np.ndarray) -> np.ndarray:
            upper = lossless + _upper_bound(self._by_current, below, true)
            lower = lossless - _upper_bound(-self._by_current, below, true)
            squares = np.maximum(upper, -lower) ** 2
            values = [upper[self._linear], squares[self._rated_p] + squares[self._rated_q]]
            return (np.vstack(values) - self._limit[:, None]) / self.tolerance[:, None]

        bound, worst = excess_above(0 * true).max(axis=1), excess_above(true).argmax(axis=1)
        for anchor in np.unique(worst[bound > 1]):
            tangent = self._tangent(solved[anchor])
            feedback = np.eye(len(true)) - tangent @ self._by_current
            below = np.linalg.solve(feedback, tangent @ lossless)
            bound = np.minimum(bound, excess_above(below).max(axis=1))
        return bound

    def _solve(self, state: np.ndarray) -> np.ndarray | None:
        """y at one state, by fixed-point iteration. None if the voltage collapses."""
        y = lossless = self._by_state @ state + self._constant
        for _ in range(_SWEEPS):
            if y[self._v].min() <= 0:
                break
            before, y = y, lossless + self._by_current @ self._current(y)
            if abs(y - before).max() < 1e-10:
                return y
        return None

    def _current(self, y: np.ndarray) -> np.ndarray:
        return (y[self._p] ** 2 + y[self._q] ** 2) / y[self._v]

    def _tangent(self, y: np.ndarray) -> sparse.csr_array:
        """The squared current is homogeneous, so its tangent has no constant."""
        slopes = np.stack([2 * y[self._p], 2 * y[self._q], -self._current(y)]) / y[self._v]
        return self._by_line(*slopes)

    def _ranges(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The ranges of the true flows and voltages, from those of the lossless ones.

        They hold once the squared currents that they allow are no more than those assumed.
        """
        effect, assumed = self._by_current[: self._v.stop], np.zeros(self._p.stop)
        rising, falling = effect.clip(min=0), effect.clip(max=0)
        for _ in range(_SWEEPS):
            least, most = low + falling @ assumed, high + rising @ assumed
            if least[self._v].min() <= 0:
                break
            largest = np.maximum(-least, most)
            largest[self._v] = least[self._v]
            if ((allowed := self._current(largest)) <= assumed).all():
                return least, most
            assumed = allowed * 1.001 + 1e-12
        return None

    def _secant(
        self, low: np.ndarray, high: np.ndarray
    ) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Slopes and constants of a bound on each squared current, and its largest value.

        With s the secant of P² + Q², and S its largest value, McCormick's inequality gives
        s / v <= s / v_high + S (1 / v - 1 / v_high). The last term is bounded by its own secant.
        """
        (p_low, q_low, v_low), (p_high, q_high, v_high) = low.reshape(3, -1), high.reshape(3, -1)
        most = (np.maximum(-p_low, p_high) ** 2 + np.maximum(-q_low, q_high) ** 2) / v_low
        slopes = np.stack([p_low + p_high, q_low + q_high, -most]) / v_high
        return self._by_line(*slopes), most - (p_low * p_high + q_low * q_high) / v_high, most

    def _by_line(self, p: np.ndarray, q: np.ndarray, v: np.ndarray) -> sparse.csr_array:
        """A row for each line, with these slopes on its own flows and voltage."""
        columns = np.arange(self._v.stop)
        entries = np.concatenate([p, q, v]), (columns % len(p), columns)
        return sparse.csr_array(entries, (len(p), len(self._constant)))


def _upper_bound(weights: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """An upper bound on weighted sums of squared currents that lie between two bounds."""
    return weights.clip(min=0) @ above + weights.clip(max=0) @ below


def _linear_parts(
    network: RadialNetwork, capacitors: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """A, B and c, for the MVAr that the capacitors supply at 1 p.u., by bus.

    y is each line's P, Q and referred v at its start. Then come -v, v, -import and import, which
    have linear limits, then P and last Q at both ends of the rated lines.
    """
    rated, diagonal = network.rated, sparse.diags_array
    buses, tree, count = network.buses, network.tree, len(network.line_index)
    r, x, refer = network.lines.r.values, network.lines.x.values, buses.ratio.values**-2
    # How P, Q and the squared voltages differ from the lossless ones. Those count capacitors at
    # 1 p.u., so a capacitor's shortfall is a cause of its own beside the squared currents.
    balances = sparse.block_array(
        [
            [tree.less_onward, None, diagonal(-buses.shunt_mw.values[1:])],
            [None, tree.less_onward, diagonal(buses.shunt_mvar.values[1:] + capacitors)],
            [diagonal(2 * r), diagonal(2 * x), (-tree.incidence @ diagonal(refer))[:, 1:]],
        ],
        format="csc",
    )
    solve = splu(balances).solve
    by_current = solve(np.vstack([np.diag(r), np.diag(x), np.diag(r**2 + x**2)]))
    by_shortfall = solve(np.eye(3 * count, count, -count) * capacitors)
    change = np.zeros((3 * count, 4 * count + 2))  # by the state, the squared currents and 1
    state, currents = slice(3 * count + 1), slice(3 * count + 1, -1)
    change[:, 2 * count : 3 * count], change[:, currents] = -by_shortfall, by_current
    change[:, -1] = by_shortfall.sum(axis=1)
    p, q, squared = np.split(np.eye(*change.shape) + change, 3)
    at_root = np.zeros(change.shape[1])
    at_root[-1] = network.substation_pu**2
    start = (np.vstack([at_root, squared]) * refer[:, None])[tree.parent]
    imported = change[:count][tree.parent == 0].sum(axis=0)
    imported[3 * count] = 1.0
    current = np.eye(count, change.shape[1], currents.start)[rated]
    far_p, far_q = p[rated] - r[rated, None] * current, q[rated] - x[rated, None] * current
    ends = p[rated], far_p, q[rated], far_q
    rows = np.vstack([p, q, start, -squared, squared, -imported, imported, *ends])
    return sparse.csr_array(rows[:, state]), rows[:, currents].copy(), rows[:, -1].copy()
