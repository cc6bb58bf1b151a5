"""Firm limits, as lazy constraints: each gets a tangent once the AC power flow passes it."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Rows, Solution
from pevframe_plugins.networks.feeder.unbalanced.back_off import BackOff
from pevframe_plugins.networks.feeder.unbalanced.limits import SOFT_KINDS
from pevframe_plugins.networks.feeder.unbalanced.stage_state import StageFlow, StageState
from pevframe_plugins.networks.feeder.unbalanced.tangents import Planes, Tangents
from pevframe_plugins.networks.feeder.violations import reached

_PASSED = 0.5
"""A limit gets a tangent once AC passes it by this share of the audit's tolerance."""
_FIRST_CUTS, _MOST_CUTS = 24, 768
"""At one point in one round. The number grows while a point stays unsafe."""
_PARALLEL = 0.998
"""Of two tangents whose directions have this cosine, only the deeper is added."""
_MOST_RELEASES = 4
"""How often one point's tangents are taken back, which could otherwise go on for ever."""
_BINDS = 1e-9
_ELEMENTS = {"lowest_voltage": "node", "highest_voltage": "node", "rating": "line"}


class FirmLimits:
    """Those of one stage. With `violation_price`, only a worst case has all of them."""

    def __init__(self, state: StageState, rest: StageFlow | None, *, all_kinds: bool) -> None:
        """`rest` is the flow at which the first tangents are taken, if the state can move."""
        self._state, self._limits = state, state.flow.limits
        table = self._limits.table
        self._is_firm = ~self._limits.is_soft | all_kinds
        self._kind, self._group = table["kind"].to_numpy(), table["group"].to_numpy()
        self.tangents = {
            kind: Tangents(state, pd.Index(table["element"], object, name=self._dim(kind)))
            for kind in dict.fromkeys(self._kind)
        }
        self._unsafe_rounds, self._releases = np.zeros((2, state.points), int)
        self._kind_number = pd.factorize(self._kind)[0]
        self._back_off = BackOff(state.points, len(self.tangents))
        if rest is not None:
            # One for each kind and phase keeps the first solution bounded.
            worst = self._limits.worst_in("family", rest.excess)
            points, columns = np.nonzero(self._is_firm[worst])
            self._add(self._planes(rest, points, worst[points, columns]))

    def refine(self, solution: Solution, ac: StageFlow) -> bool:
        """Cut off the unsafe points, and free those that a tangent holds back. True if any."""
        over = np.where(self._is_firm, ac.excess / self._limits.tolerance, -np.inf)
        is_unsafe = (over > _PASSED).any(axis=1)
        self._unsafe_rounds += is_unsafe
        self._back_off.record(self._passed_again(over))
        chosen = [self._most_passed(over, point) for point in np.flatnonzero(is_unsafe).tolist()]
        if chosen:
            points = np.flatnonzero(is_unsafe).repeat([len(each) for each in chosen])
            self._add(_without_twins(self._planes(ac, points, np.concatenate(chosen)), ac.x))
        if len(points := np.flatnonzero(ac.has_collapsed & ~is_unsafe)):
            # No firm limit is in the way, so hold the worst one to where the flow still solved.
            limits = np.where(self._limits.is_soft, ac.excess[points], -np.inf).argmax(axis=1)
            self._add(self._planes(ac, points, limits, np.zeros(len(points))))
        is_unsafe |= ac.has_collapsed
        # Once integers are chosen the model only tightens, so that the search's bound stays true.
        may_loosen = solution.relaxed or not solution.matrix.integer.any()
        is_free = ~is_unsafe & (self._releases < _MOST_RELEASES) & may_loosen
        released = self._release(solution, ac, is_free)
        self._releases += released
        return bool(is_unsafe.any() or released.any())

    def loosen(self, nearest: Solution, ac: StageFlow) -> None:
        """Take the tangents anew that block an infeasible model's nearest point, if any is off.

        The worst limits under AC join them, so that a message names those, with the true amounts.
        """
        blocking, is_off = {}, False
        for each in self.tangents.values():
            planes = each.planes
            blocking[each] = (each.shadow_prices(nearest) > _BINDS) & ~ac.has_collapsed[
                planes.points
            ]
            allowed = self._limits.tolerance[planes.elements] / 4 + 0.01 * abs(planes.at(ac.x))
            is_off |= (abs(self._error(planes, ac)) > allowed)[blocking[each]].any()
        if is_off:
            self._back_off.give_up()
            worst = self._limits.worst_in("family", ac.excess)
            is_passed = np.take_along_axis(ac.excess, worst, 1) > self._limits.tolerance[worst]
            points, columns = np.nonzero(is_passed & self._is_firm[worst])
            self._renew(ac, blocking, np.column_stack([points, worst[points, columns]]))

    def cost(self, solution: Solution, ac: StageFlow) -> float:
        """To first order, what it would save to use the room that AC leaves."""
        total = 0.0
        for each in self.tangents.values():
            room = self._error(each.planes, ac) - self._limits.tolerance[each.planes.elements]
            total += each.shadow_prices(solution) @ room.clip(min=0)
        return float(total)

    def _passed_again(self, over: np.ndarray) -> np.ndarray:
        """By point and kind, the worst excess among the limits that have a tangent there."""
        worst = np.zeros(self._back_off.margin.shape)
        for own, each in zip(worst.T, self.tangents.values(), strict=True):
            np.maximum.at(own, each.planes.points, over[each.planes.points, each.planes.elements])
        return np.where(worst > _PASSED, worst, 0.0)

    def _margin(self, points: np.ndarray, limits: np.ndarray) -> np.ndarray:
        margin = self._back_off.margin[points, self._kind_number[limits]]
        return margin * self._limits.tolerance[limits]

    def _most_passed(self, over: np.ndarray, point: int) -> np.ndarray:
        """The worst limit of each group first, then the second worst of each, and so on."""
        passed = np.flatnonzero(over[point] > _PASSED)
        passed = passed[np.argsort(-over[point, passed], kind="stable")]
        rank = pd.Series(passed).groupby(self._group[passed]).cumcount().to_numpy()
        most = min(_FIRST_CUTS << min(self._unsafe_rounds[point] // 2, 8), _MOST_CUTS)
        return passed[np.argsort(rank, kind="stable")[:most]]

    def _release(self, solution: Solution, ac: StageFlow, at: np.ndarray) -> np.ndarray:
        """Renew the tangents that bind `at` some points while AC has room. Returns where."""
        chosen = {}
        for each in self.tangents.values():
            points, limits = each.planes.points, each.planes.elements
            allowed = self._limits.tolerance[limits] + 2 * self._margin(points, limits)
            binds = (each.shadow_prices(solution) > _BINDS) & at[points]
            chosen[each] = binds & (self._error(each.planes, ac) > allowed)
        return np.bincount(self._renew(ac, chosen, np.zeros((0, 2), int)), minlength=len(at)) > 0

    def _renew(
        self, ac: StageFlow, chosen: dict[Tangents, np.ndarray], more: np.ndarray
    ) -> np.ndarray:
        """Replace the `chosen` rows by tangents at `ac`, and add `more` by point and limit."""
        cells = [more]
        for each, rows in chosen.items():
            each.drop(rows)
            cells.append(np.column_stack([each.planes.points, each.planes.elements])[rows])
        points, limits = np.unique(np.concatenate(cells), axis=0).T
        if len(points):
            self._add(self._planes(ac, points, limits))
        return points

    @staticmethod
    def _error(planes: Planes, ac: StageFlow) -> np.ndarray:
        return planes.at(ac.x) - ac.excess[planes.points, planes.elements]

    def _planes(
        self,
        ac: StageFlow,
        points: np.ndarray,
        limits: np.ndarray,
        values: np.ndarray | None = None,
    ) -> Planes:
        if values is None:
            values = ac.excess[points, limits] + self._margin(points, limits)
        weights = self._state.flow.weights(len(limits), limits)
        return Planes.touching(self._state, ac, (points, limits), values, weights)

    def _add(self, planes: Planes) -> None:
        for kind, tangents in self.tangents.items():
            if (own := self._kind[planes.elements] == kind).any():
                self._cite(kind, tangents.add(kind, planes.take(own)))

    def _cite(self, kind: str, rows: Rows) -> None:
        stage, options = self._state.stage, self._state.flow.inputs.options
        own = self._limits.table[self._kind == kind]
        sign, is_soft = int(own["sign"].iloc[0]), kind in SOFT_KINDS and not stage.is_worst_case
        if kind == "rating":
            scale = options.rating_scale
            remark = reached(sign, "current", "times the rating", is_soft=is_soft)
            stage.cite(rows, "rating_scale", scale, "", convert=scale, remark=remark)
        elif kind in SOFT_KINDS:
            names = pd.Index(own["element"], object, name=self._dim(kind))
            bound = xr.DataArray(own["bound"].to_numpy(float), [names])
            remark = reached(sign, "voltage", "p.u.", is_soft=is_soft)
            stage.cite(rows, "v_max_pu" if sign > 0 else "v_min_pu", bound, "p.u.", remark=remark)
        else:
            key = "import_limit_mw" if sign > 0 else "export_limit_mw"
            stage.cite(rows, key, getattr(options, key), "MW")

    @staticmethod
    def _dim(kind: str) -> str:
        return _ELEMENTS.get(kind, "substation")


def _without_twins(planes: Planes, x: np.ndarray) -> Planes:
    """Neighbouring nodes have nearly the same tangent, and one of them is enough for a round."""
    size = np.linalg.norm(planes.slopes, axis=1).clip(min=1e-12)
    directions, depth, kept = planes.slopes / size[:, None], planes.at(x) / size, []
    for rows in np.split(np.arange(len(size)), np.flatnonzero(np.diff(planes.points)) + 1):
        rows = rows[np.argsort(-depth[rows], kind="stable")]
        is_twin = directions[rows] @ directions[rows].T > _PARALLEL
        kept.append(rows[~np.tril(is_twin, -1).any(axis=1)])
    return planes.take(np.concatenate(kept))
