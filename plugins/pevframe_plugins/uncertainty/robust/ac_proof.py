"""Carries a proof of safety over from the linear model to a feeder's AC power flow.

The method is our own. A step's state is its lossless flows and voltages, and under the decision
rules it is linear in u. The feeder then bounds each limit's excess under AC by a linear function,
whose worst point is known exactly. Where a bound is too wide, spatial branch and bound splits the
set. Where the AC flow itself breaks a limit, its tangent joins the subproblem's rows as a cut, and
the subproblem finds other decision rules or an unsafe vertex.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pevframe_plugins.uncertainty.robust.alternating import AlternatingHeuristic
from pevframe_plugins.uncertainty.robust.polytope import Polytope
from pevframe_plugins.uncertainty.robust.program import OutOfTime
from pevframe_plugins.uncertainty.robust.recourse import TOLERANCE
from pevframe_plugins.uncertainty.robust.subproblem import Subproblem

# An excess over a limit is counted in the tolerances of the feeder's audit, so 1 is still safe.
UNSAFE = 0.75
"""A point beyond this is cut off, which leaves the bounds some room for their own error."""
_CUT_AT = 0.6
"""Where a cut lies. The feeder raises its margins from 0.5, so a cut-off point makes it do so."""
_ROW_SCALE = 20 * TOLERANCE
"""Scales a cut so that the subproblem lets it be broken by a twentieth of the audit's tolerance."""
_MOST_ROUNDS = 40
_MOST_SPLITS = 16
_SHRUNK = 0.9
_MOST_CUTS = 12
_MOST_VERTICES = 4096
"""A part with more is proven by a decision rule or not at all."""
_LAST_SHARE = 0.1
"""The share of the time left in which such a part, if it has no rule, is solved exactly."""


@dataclass(frozen=True, eq=False)
class Cuts:
    """Rows `slopes @ state <= limit` on one step's state."""

    slopes: np.ndarray
    limit: np.ndarray
    excess: np.ndarray
    """Of every limit where the rows were taken, or zero if it holds there."""

    @classmethod
    def touching(
        cls, slopes: np.ndarray, states: np.ndarray, own: np.ndarray, excess: np.ndarray
    ) -> "Cuts":
        """From the `slopes` of some limits at a state or one for each, and their `own` excess."""
        limit = (slopes * states).sum(axis=1) + _CUT_AT - own
        return cls(slopes * _ROW_SCALE, limit * _ROW_SCALE, excess)


@dataclass(frozen=True, eq=False)
class _Node:
    """A node of branch and bound: a piece of one step's set, and the limits still open in it."""

    polytope: Polytope
    """Without the points at which the bounds show every limit to hold."""
    has_shrunk: bool
    """Whether that took so much away that new bounds on the rest will be much closer."""
    bound: np.ndarray
    """On each limit's excess. Minus infinity once it is proven."""
    worst_state: np.ndarray
    """The state at the point where the highest bound is reached."""


@dataclass(frozen=True, eq=False)
class StateMap:
    """One step's state under the decision rules, as a linear function of the cells that move it."""

    cells: np.ndarray
    """A mask over the cells of all sets."""
    polytope: Polytope
    """Their set."""
    terms: np.ndarray
    """Each row is a constant, then slopes on those cells."""

    def equals(self, other: "StateMap") -> bool:
        """Whether the two are the same function."""
        return np.array_equal(self.cells, other.cells) and np.array_equal(self.terms, other.terms)


class AcProof:
    """For one subproblem. `limits` is what the feeder's `ac_limits` gives."""

    def __init__(self, subproblem: Subproblem, limits: Any, deadline: float) -> None:
        self._subproblem, self._limits, self._deadline = subproblem, limits, deadline
        self._proven: dict[int, StateMap] = {}
        self.clearances: dict[int, np.ndarray] = {}
        self.excess_at_cuts: dict[int, np.ndarray] = {}
        """By step, what AC had at the last cuts, if the step has had no proof since."""

    def run(self) -> dict[int, np.ndarray]:
        """Leave in the subproblem the steps that have no proof under AC, and any unsafe vertices.

        Returns by step how far inside each limit the schedule should stay, if the proof fails.
        """
        subproblem, steps = self._subproblem, range(len(self._subproblem.recourse.steps))
        subproblem.steps_unproven_under_ac = set(steps)
        subproblem.prove(self._deadline, _MOST_VERTICES)
        for _ in range(_MOST_ROUNDS):
            if subproblem.unsafe:
                break
            controls, found = subproblem.controls_under_rules(), {}
            for step in sorted(set(steps) - subproblem.unproven_steps):
                with suppress(OutOfTime):
                    found[step] = self._examine(step, *controls)
            if not (cuts := {step: x for step, x in found.items() if isinstance(x, Cuts)}):
                subproblem.steps_unproven_under_ac -= {step for step in found if found[step]}
                break
            self._add_cuts(cuts)
            subproblem.prove(self._deadline, _MOST_VERTICES)
            self.excess_at_cuts = {x: cuts[x].excess for x in subproblem.unproven_steps & {*cuts}}
            # Where neither a new rule nor an unsafe vertex is found, make room for the old rule.
            for step in () if subproblem.unsafe else subproblem.unproven_steps & cuts.keys():
                self.clearances[step] = np.maximum(self.clearances.get(step, 0), cuts[step].excess)
        now = time.monotonic()
        subproblem.prove(now + _LAST_SHARE * (self._deadline - now))
        return self.clearances

    def _add_cuts(self, cuts: dict[int, Cuts]) -> None:
        self._subproblem.add_rows({step: (each.slopes, each.limit) for step, each in cuts.items()})

    def _examine(self, step: int, base: np.ndarray, slopes: sparse.csr_array) -> Cuts | bool:
        """True is a proof of the step, and False leaves it open."""
        terms, constant = self._subproblem.recourse.tracked[step]
        response, exposure = terms[:, : len(base)], terms[:, len(base) :]
        on_cells = exposure + response @ slopes
        state = self._state_map(step, constant + response @ base, on_cells)
        # New rules for one step may change another's state, if the two are linked.
        if step in self._proven and state.equals(self._proven[step]):
            return True
        if time.monotonic() > self._deadline or (limits := self._limits.at(step)) is None:
            return False
        if not np.isnan(state.terms).any():
            if (found := self._by_rule(step, limits, state)) is True:
                self._proven[step] = state
            return found
        # The step has no decision rule, so take the best controls at each vertex.
        part = next((each for each in self._subproblem.parts if step in each.steps), None)
        if part is None or not np.isin(on_cells.nonzero()[1], part.cells).all():
            return False
        if (vertices := part.polytope.vertices(_MOST_VERTICES)) is None:
            return False
        solver = AlternatingHeuristic(part, self._deadline)
        controls = np.tile(base, (len(vertices), 1))
        controls[:, part.controls] = [solver.controls(each) for each in vertices]
        moves = (vertices - part.polytope.centre) @ on_cells[:, part.cells].toarray().T
        return self._by_vertices(step, limits, constant + controls @ response.T + moves)

    def _state_map(self, step: int, at_centre: np.ndarray, on_cells: sparse.csr_array) -> StateMap:
        """From a step's state at the centre of all sets, and its slopes on all their cells."""
        whole = self._subproblem.recourse.polytope
        matters = np.isin(whole.group, whole.group[on_cells.nonzero()[1]]) | (whole.step == step)
        polytope, slopes = whole.take(np.flatnonzero(matters)), on_cells[:, matters].toarray()
        constant = at_centre - slopes @ whole.centre[matters]
        return StateMap(matters, polytope, np.column_stack([constant, slopes]))

    def _by_rule(self, step: int, limits: Any, mapped: StateMap) -> Cuts | bool:
        """Branch and bound over one step's set."""
        polytope, state = mapped.polytope, mapped.terms
        slopes = state[:, 1:]
        influence = np.linalg.norm(slopes, axis=0)
        nodes = [_bounded(limits, state, polytope.effective(), None)]
        clearance = self.clearances.get(step, np.zeros(len(nodes[0].bound)))
        # For each limit, the largest excess that was seen under AC, and the state that had it.
        reached = np.full(len(clearance), -np.inf)
        where = np.zeros((len(clearance), len(state)))
        for splits in range(_MOST_SPLITS + 1):
            nodes.sort(key=lambda each: each.bound.max())
            if (node := nodes[-1]).bound.max() == -np.inf:
                return True
            if (excess := limits.excess(node.worst_state)) is None:
                return False
            where[excess > reached], reached = node.worst_state, np.maximum(reached, excess)
            if (unsafe := (excess + clearance > UNSAFE) & (node.bound > 1)).any():
                return _tangents(limits, node.worst_state, excess + clearance, unsafe)
            if splits < _MOST_SPLITS:
                parts = [node.polytope] if node.has_shrunk else node.polytope.halves(influence)
                nodes[-1:] = [_bounded(limits, state, each, node) for each in parts]
        if (vertices := polytope.vertices(_MOST_VERTICES)) is not None:
            return self._by_vertices(step, limits, state[:, 0] + vertices @ slopes.T)
        # The bounds will not close, so the schedule must leave room for their error.
        bound = np.max([each.bound for each in nodes], axis=0)
        if bound.max() == np.inf:
            return False
        error = bound - np.where(bound > 1, reached, 0)
        self.clearances[step] = clearance = np.maximum(clearance, error)
        worst = bound.argmax()
        return _tangents(limits, where[worst], reached + clearance, np.arange(len(bound)) == worst)

    def _by_vertices(self, step: int, limits: Any, states: np.ndarray) -> Cuts | bool:
        """Try the state at every vertex, and bound the limits between them."""
        if np.isnan(states).any():
            return False
        excesses = [limits.excess(each) for each in states]
        if any(each is None for each in excesses):
            return False
        worst = int(np.max(excesses, axis=1).argmax())
        if (unsafe := excesses[worst] > UNSAFE).any():
            return _tangents(limits, states[worst], excesses[worst], unsafe)
        if ((bound := limits.bound_between(states)) <= 1).all():
            return True
        needed = np.where(bound > 1, bound, 0.0)
        self.clearances[step] = np.maximum(self.clearances.get(step, 0), needed)
        return False


def _bounded(limits: Any, state: np.ndarray, polytope: Polytope, parent: _Node | None) -> _Node:
    """Bound the limits over a polytope. Each row of `state` is a constant, then slopes on u."""

    def highest(rows: np.ndarray) -> np.ndarray:
        return rows[:, 0] + polytope.highest(rows[:, 1:])

    bounds = limits.upper_bounds(state, highest, parent and parent.worst_state)
    if bounds is None:
        bound = np.full(len(limits.tolerance), np.inf)
        return _Node(polytope, False, bound, state @ np.append(1.0, polytope.centre))
    own = highest(bounds)
    bound = own if parent is None else np.minimum(own, parent.bound)
    worst_state = state @ np.append(1.0, polytope.vertex(bounds[bound.argmax(), 1:]))
    rest, is_open = polytope, bound > 1
    if is_open.any():
        rest = polytope.within(bounds[is_open, 1:], own[is_open] - 1)
    influence = np.linalg.norm(state[:, 1:], axis=0)
    has_shrunk = rest.width @ influence < _SHRUNK * polytope.width @ influence
    return _Node(rest, has_shrunk, np.where(is_open, bound, -np.inf), worst_state)


def _tangents(limits: Any, state: np.ndarray, excess: np.ndarray, unsafe: np.ndarray) -> Cuts:
    """Cuts for the `unsafe` limits that are passed furthest, linearised at `state`."""
    chosen = np.flatnonzero(unsafe)
    chosen = chosen[np.argsort(-excess[chosen], kind="stable")[:_MOST_CUTS]]
    slopes = limits.slopes(state, chosen)
    return Cuts.touching(slopes, state, excess[chosen], np.where(unsafe, excess, 0.0))
