"""Searches the sets for points that are unsafe under an AC power flow that cannot be bounded.

On three phases, load on one can raise another's voltage, so each limit has a worst point of its
own. The search is successive linearisation: it takes a limit's slopes at a point, moves to the
vertex that lies furthest along them, and solves the AC power flow there, until no limit gains. That
finds local maxima, and so it is no proof. What it finds goes to the subproblem as in `ac_proof`.
"""

from typing import Any

import numpy as np

from pevframe_plugins.uncertainty.robust.ac_proof import UNSAFE, AcProof, Cuts, StateMap
from pevframe_plugins.uncertainty.robust.polytope import NOISE, Polytope
from pevframe_plugins.uncertainty.robust.subproblem import Subproblem

_MOST_PROBES = 128
_MOST_MOVES = 6
_CURVATURE = 0.3
"""A limit is followed if its tangent would break it, were its rise this share greater."""
_GAIN = 0.02
"""The least for which a limit moves to another vertex, in the audit's tolerances."""
_MOST_VERTICES = 4
"""Of one step in one round."""
_COVERED = 0.6
"""A vertex stands for the limits that it breaks by this share of their own worst."""


class AcSearch(AcProof):
    """For one subproblem. The steps in which it finds nothing become `searched_steps`."""

    def __init__(
        self, subproblem: Subproblem, limits: Any, deadline: float, safe: dict[int, np.ndarray]
    ) -> None:
        """`safe` outlasts it. By step, it has the state and the set last found safe."""
        super().__init__(subproblem, limits, deadline)
        self._safe = safe
        self._directions: dict[int, np.ndarray] = {}
        """By step, those of the unsafe vertices that the subproblem has yet to try."""

    def run(self) -> dict[int, np.ndarray]:
        super().run()
        subproblem = self._subproblem
        steps = set(range(len(subproblem.recourse.steps)))
        subproblem.searched_steps = steps - subproblem.steps_unproven_under_ac
        subproblem.steps_unproven_under_ac = steps
        self.excess_at_cuts = {}  # such a feeder takes no margins
        return {}

    def _add_cuts(self, cuts: dict[int, Cuts]) -> None:
        """The subproblem tries the very vertices, as a tangent may be worst at one that is safe."""
        super()._add_cuts(cuts)
        while self._directions:
            self._subproblem.try_vertices(*self._directions.popitem(), self._deadline)

    def _by_rule(self, step: int, limits: Any, mapped: StateMap) -> Cuts | bool:
        cells, polytope, state = mapped.cells, mapped.polytope, mapped.terms
        parts = state, polytope.floor, polytope.upper, polytope.allowance
        question = np.concatenate([each.ravel() for each in parts]).round(9)
        if np.array_equal(question, self._safe.get(step, ())):
            return True
        search = _VertexSearch(limits, polytope, state)
        if not search.run():
            return False
        points, cuts = _worst_points(limits, search.states(search.points), search.excess)
        if cuts is None:
            self._safe[step] = question
        else:
            self._directions[step] = np.zeros((len(points), len(cells)))
            self._directions[step][:, cells] = search.directions[points]
        return cuts or True

    def _by_vertices(self, step: int, limits: Any, states: np.ndarray) -> Cuts | bool:
        if np.isnan(states).any() or np.isnan(excess := limits.excess(states)).any():
            return False
        return _worst_points(limits, states, excess)[1] or True


class _VertexSearch:
    """In one step. Each row of `state` is a constant, then slopes on the polytope's cells."""

    def __init__(self, limits: Any, polytope: Polytope, state: np.ndarray) -> None:
        self._limits, self._polytope = limits, polytope
        self._constant, self._slopes = state[:, 0], state[:, 1:]
        self.points, self.directions = polytope.centre[None], np.zeros((1, len(polytope.upper)))
        """Those that have been tried, the centre first, and the direction in which each lies."""
        self.excess = limits.excess(self.states(self.points))
        """By point and limit."""

    def run(self) -> bool:
        """False if the voltage collapses even near the centre, so that nothing can be said."""
        polytope = self._polytope
        if np.isnan(self.excess).any() or not self._visit(self._probes()):
            return False
        limits = np.unique(self._limits.worst_of_groups(self.excess))
        starts = np.zeros(len(limits), int)
        for _ in range(_MOST_MOVES):
            slopes = self._slopes_at(starts, limits) @ self._slopes
            vertices = polytope.furthest(slopes)
            gain = np.einsum("ij,ij->i", slopes, vertices - self.points[starts])
            reached = self.excess[starts, limits] + gain
            rise = (reached - self.excess[0, limits]).clip(min=0)
            follows = reached + _CURVATURE * rise > 0
            if not (moves := follows & (gain > _GAIN)).any():
                break
            known = len(self.points)
            if not self._visit(slopes[moves]):
                return False
            # A neighbour may prove worse at the new vertex than the limit that led there.
            worst = self._limits.worst_of_groups(self.excess.max(axis=0, keepdims=True))[0]
            limits = np.union1d(limits[follows], worst)
            starts = self.excess[:, limits].argmax(axis=0)
            limits, starts = limits[starts >= known], starts[starts >= known]
        return True

    def _probes(self) -> np.ndarray:
        """Directions in which all cells rise, all fall, and each of the largest rises alone."""
        sizes = self._polytope.width * np.linalg.norm(self._slopes, axis=0)
        cells = np.argsort(-sizes, kind="stable")[:_MOST_PROBES]
        alone = np.where(np.arange(len(sizes)) == cells[sizes[cells] > NOISE, None], 1.0, -1.0)
        return np.vstack([np.ones(len(sizes)), -np.ones(len(sizes)), alone])

    def _visit(self, directions: np.ndarray) -> bool:
        """Solve the flow at the new vertices. Where it collapses, move towards the centre."""
        every = np.vstack([self.points, self._polytope.furthest(directions)])
        first = np.sort(np.unique(every.round(9), axis=0, return_index=True)[1])
        if not len(new := first[first >= len(self.points)]):
            return True
        points = every[new]
        self.directions = np.vstack([self.directions, directions[new - len(self.points)]])
        excess = self._limits.excess(self.states(points))
        for _ in range(_MOST_MOVES):
            if (collapsed := np.isnan(excess).any(axis=1)).any():
                points[collapsed] += (self._polytope.centre - points[collapsed]) / 4
                excess[collapsed] = self._limits.excess(self.states(points[collapsed]))
        self.points = np.vstack([self.points, points])
        self.excess = np.vstack([self.excess, excess])
        return not np.isnan(excess).any()

    def _slopes_at(self, starts: np.ndarray, limits: np.ndarray) -> np.ndarray:
        if not len(limits):
            return np.zeros((0, len(self._constant)))
        used, rows = np.unique(starts, return_inverse=True)
        return self._limits.slopes(self.states(self.points[used]), rows, limits)

    def states(self, points: np.ndarray) -> np.ndarray:
        """The state at each of some points of the set."""
        return self._constant + points @ self._slopes.T


def _worst_points(
    limits: Any, states: np.ndarray, excess: np.ndarray
) -> tuple[list[int], Cuts | None]:
    """A few of the states that together break most of the limits that any does, and their cuts."""
    worst = excess.max(axis=0)
    points: list[Any] = []
    chosen: list[Any] = []
    is_open = worst > UNSAFE
    while is_open.any() and len(chosen) < _MOST_VERTICES:
        chosen.append(np.where(is_open, worst, -np.inf).argmax())
        points.append(excess[:, chosen[-1]].argmax())
        is_open &= excess[points[-1]] < _COVERED * worst
    if not chosen:
        return [], None
    slopes = limits.slopes(states[points], np.arange(len(points)), np.array(chosen))
    return points, Cuts.touching(slopes, states[points], worst[chosen], worst.clip(min=0))
