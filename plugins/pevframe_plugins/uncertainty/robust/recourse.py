"""What a fixed schedule leaves to do in a worst case, read from the model's matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pevframe import Matrix, Solution
from pevframe_plugins.uncertainty.robust.elimination import Eliminator, pruned
from pevframe_plugins.uncertainty.robust.polytope import NOISE, Polytope

TOLERANCE = 1e-5
"""By how much a rule may be broken, in its own unit, at a point that counts as safe."""


@dataclass(frozen=True, eq=False)
class Watched:
    """Some of a stage's variables, as `terms (y, u - centre) + constant`, step after step."""

    terms: sparse.csr_array
    constant: np.ndarray


@dataclass(frozen=True, eq=False)
class Recourse:
    """A point u is safe if some controls y within their bounds meet every row of

        response y + exposure (u - centre) <= room.

    Controls that belong to no step have the step -1.
    """

    response: sparse.csr_array
    exposure: sparse.csr_array
    room: np.ndarray
    reach: np.ndarray
    """The most that the set adds to each row."""
    step: np.ndarray
    """The last step that each row touches."""
    rule: np.ndarray
    """A number for each row's family of limits. It is odd for lower limits."""
    lower: np.ndarray
    upper: np.ndarray
    control_step: np.ndarray
    polytope: Polytope
    cells: np.ndarray
    """The place of each of the polytope's cells among those of all sets."""
    controls: np.ndarray | None = None
    """Of a part: the place of each control among those of the whole."""
    setting: np.ndarray | None = None
    """Of the whole: the controls' values in the stage as solved."""
    watched: Watched | None = None

    @cached_property
    def excess(self) -> np.ndarray:
        """By how much the set can break each row, if the controls serve that row alone."""
        return self.reach - _most(-self.response, self.lower, self.upper) - self.room

    def parts(self) -> list["Recourse"]:
        """The rows that can ever be broken, split into runs of steps that no row links."""
        risky = self.reach + _most(self.response, self.lower, self.upper) - self.room > NOISE
        whole = self._rows(np.flatnonzero(risky))
        by_control = _incidence(whole.control_step + 1, self._steps + 1)
        by_cell = _incidence(whole.polytope.step + 1, self._steps + 1)
        touched = abs(whole.response) @ by_control + abs(whole.exposure) @ by_cell
        labels = connected_components(touched.T @ touched, directed=False)[1]
        exposed = np.diff(whole.exposure.indptr) > 0
        return [
            whole._within(np.flatnonzero(labels == label) - 1)
            for label in np.unique(labels[whole.step[exposed] + 1])
        ]

    @cached_property
    def steps(self) -> np.ndarray:
        """The steps of the polytope's cells."""
        return np.unique(self.polytope.step)

    @property
    def _steps(self) -> int:
        return int(self.polytope.step.max()) + 1

    def with_rows(self, terms: sparse.csr_array, room: np.ndarray) -> "Recourse":
        """With further rows `terms (y, u - centre) <= room`, none of which is empty."""
        count, steps = len(self.lower), np.concatenate([self.control_step, self.polytope.step])
        return replace(
            self,
            response=sparse.vstack([self.response, terms[:, :count]], format="csr"),
            exposure=sparse.vstack([self.exposure, terms[:, count:]], format="csr"),
            room=np.append(self.room, room),
            reach=np.append(self.reach, self.polytope.reach(terms[:, count:])),
            step=np.append(self.step, _step_range(terms, steps)[1]),
            rule=np.append(self.rule, np.zeros(len(room), dtype=int)),
        )

    def _rows(self, rows: np.ndarray) -> "Recourse":
        names = "response", "exposure", "room", "reach", "step", "rule"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def _within(self, steps: np.ndarray) -> "Recourse":
        part = self._rows(np.flatnonzero(np.isin(self.step, steps)))
        controls = np.unique(part.response.indices)
        cells = np.flatnonzero(np.isin(self.polytope.step, steps))
        return replace(
            part,
            response=part.response[:, controls],
            exposure=part.exposure[:, cells],
            lower=self.lower[controls],
            upper=self.upper[controls],
            control_step=self.control_step[controls],
            polytope=self.polytope.take(cells),
            cells=self.cells[cells],
            controls=controls,
        )


@dataclass(eq=False)
class _System:
    """Rows over the controls and then the uncertain cells, with `low <= terms v <= high`."""

    terms: sparse.csr_array
    low: np.ndarray
    high: np.ndarray
    rule: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    control_step: np.ndarray
    control_rule: np.ndarray
    setting: np.ndarray
    watched: Watched

    def keep_rows(self, keep: np.ndarray) -> None:
        self.terms, self.rule = self.terms[keep], self.rule[keep]
        self.low, self.high = self.low[keep], self.high[keep]

    def drop_controls(self, drop: np.ndarray) -> None:
        cells = np.ones(self.terms.shape[1] - len(drop), dtype=bool)
        kept = np.concatenate([~drop, cells])
        self.terms, self.setting = self.terms[:, kept], self.setting[~drop]
        self.watched = Watched(self.watched.terms[:, kept], self.watched.constant)
        self.lower, self.upper = self.lower[~drop], self.upper[~drop]
        self.control_step, self.control_rule = self.control_step[~drop], self.control_rule[~drop]

    def shift(self, values: np.ndarray) -> None:
        """Move what the columns give at these values into the constants."""
        amount, watched = self.terms @ values, self.watched
        self.low, self.high = self.low - amount, self.high - amount
        self.watched = Watched(watched.terms, watched.constant + watched.terms @ values)


def read_recourse(
    solution: Solution,
    stage: str,
    uncertain: np.ndarray,
    polytope: Polytope,
    solver: Eliminator,
    watched: Sequence[str] = (),
) -> Recourse:
    """The rules of a stage whose inputs are the columns `uncertain`, with all else as solved.

    `watched` names variables of the stage that are to be followed through the elimination.
    """
    system = _stage_system(solution, stage, uncertain, polytope, watched)
    _tighten_bounds(system)
    for within_step in (True, False):
        _eliminate(system, solver, within_step)
    count = len(system.lower)
    system.keep_rows(np.diff(system.terms.indptr) > 0)
    above, below = np.isfinite(system.high), np.isfinite(system.low)
    terms = system.terms[np.concatenate([np.flatnonzero(above), np.flatnonzero(below)])]
    terms.data[terms.indptr[above.sum()] :] *= -1
    steps = np.concatenate([system.control_step, polytope.step])
    exposure = terms[:, count:]
    return Recourse(
        response=terms[:, :count],
        exposure=exposure,
        room=np.concatenate([system.high[above], -system.low[below]]),
        reach=polytope.reach(exposure),
        step=_step_range(terms, steps)[1],
        rule=np.concatenate([2 * system.rule[above], 2 * system.rule[below] + 1]),
        lower=system.lower,
        upper=system.upper,
        control_step=system.control_step,
        polytope=polytope,
        cells=np.arange(len(uncertain)),
        setting=system.setting,
        watched=system.watched,
    )


def _stage_system(
    solution: Solution,
    stage: str,
    uncertain: np.ndarray,
    polytope: Polytope,
    watched: Sequence[str],
) -> _System:
    matrix = solution.matrix
    in_stage, step, column_rule = _columns(matrix, stage, solution.model.case.time.index)
    controls = np.flatnonzero(in_stage & ~matrix.integer)
    moving = np.concatenate([controls, uncertain])
    terms = matrix.coefficients[:, moving]
    chosen, rule = np.diff(terms.indptr) > 0, np.zeros(terms.shape[0], dtype=int)
    for number, block in enumerate(matrix.rows.values(), len(matrix.columns)):
        rule[block.span] = number
        if block.name.startswith("robust."):  # these place the stage's own point
            chosen[block.span] = False
    held = solution.x.copy()
    held[controls], held[uncertain] = 0.0, polytope.centre
    given = matrix.coefficients[chosen] @ held
    spans = [matrix.columns[f"{name}@{stage}"].span for name in watched]
    followed = np.concatenate([np.empty(0, int), *(np.arange(x.start, x.stop) for x in spans)])
    followed = followed[np.argsort(step[followed], kind="stable")]
    choice = sparse.eye_array(len(held), format="csr")[followed][:, moving]
    return _System(
        pruned(terms[chosen]),
        matrix.row_lower[chosen] - given,
        matrix.row_upper[chosen] - given,
        rule[chosen],
        matrix.lower[controls],
        matrix.upper[controls],
        step[controls],
        column_rule[controls],
        solution.x[controls],
        Watched(choice, np.zeros(len(followed))),
    )


def _columns(matrix: Matrix, stage: str, time: pd.Index) -> tuple[np.ndarray, ...]:
    """For each column: whether it is the stage's, its step, and the number of its block."""
    in_stage = np.zeros(len(matrix.cost), dtype=bool)
    step, rule = np.full(len(in_stage), -1), np.zeros(len(in_stage), dtype=int)
    for number, block in enumerate(matrix.columns.values()):
        if block.stage != stage:
            continue
        in_stage[block.span], rule[block.span] = True, number
        if "time" in block.indexes:
            places = np.unravel_index(block.cells, [len(each) for each in block.indexes.values()])
            own = time.get_indexer(block.indexes["time"])
            step[block.span] = own[places[list(block.indexes).index("time")]]
    return in_stage, step, rule


def _tighten_bounds(system: _System) -> None:
    """Turn rows of one control into bounds, and controls that cannot move into constants."""
    while True:
        terms, count = system.terms, len(system.lower)
        single = np.flatnonzero(np.diff(terms.indptr) == 1)
        single = single[terms.indices[terms.indptr[single]] < count]
        control, factor = terms.indices[terms.indptr[single]], terms.data[terms.indptr[single]]
        ends = np.sort([system.low[single] / factor, system.high[single] / factor], axis=0)
        np.maximum.at(system.lower, control, ends[0])
        np.minimum.at(system.upper, control, ends[1])
        system.keep_rows(~np.isin(np.arange(terms.shape[0]), single))
        fixed = system.upper - system.lower < NOISE
        if not fixed.any():
            return
        system.shift(np.pad(np.where(fixed, system.lower, 0.0), (0, terms.shape[1] - count)))
        system.drop_controls(fixed)


def _eliminate(system: _System, solver: Eliminator, within_step: bool) -> None:
    """Solve the equalities for as many controls as they determine, whose bounds become rows."""
    count = len(system.lower)
    own = system.terms[:, :count]
    equal = (system.low == system.high) & (np.diff(own.indptr) > 0)
    if within_step:
        equal[equal] = np.equal(*_step_range(own[equal], system.control_step))
    if not equal.any():
        return
    solved = solver.solve(system.terms[equal], _preference(system, own[equal]))
    offset = solved.offset(system.low[equal])
    bounded = np.isfinite(system.lower) | np.isfinite(system.upper)
    bounded = np.flatnonzero(solved.removed & bounded)
    system.shift(offset)
    system.watched = Watched(pruned(system.watched.terms @ solved.matrix), system.watched.constant)
    terms = sparse.vstack([system.terms @ solved.matrix, solved.matrix[bounded]], format="csr")
    system.terms = pruned(terms)
    system.low = np.concatenate([system.low, system.lower[bounded] - offset[bounded]])
    system.high = np.concatenate([system.high, system.upper[bounded] - offset[bounded]])
    system.rule = np.concatenate([system.rule, system.control_rule[bounded]])
    system.drop_controls(solved.removed)


def _preference(system: _System, equalities: sparse.csr_array) -> np.ndarray:
    """Flows, then states such as voltages, follow from the rest. Set points stay controls."""
    free = np.isinf(system.lower) & np.isinf(system.upper)
    is_state = np.bincount(equalities.indices, minlength=len(free)) > 1
    return np.where(free, 1000.0, np.where(is_state, 30.0, 1.0))


def _step_range(terms: sparse.csr_array, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last step of each row, none of which is empty."""
    own, starts = steps[terms.indices], terms.indptr[:-1]
    return np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)


def _incidence(labels: np.ndarray, count: int) -> sparse.csr_array:
    entries = np.ones(len(labels)), (np.arange(len(labels)), labels)
    return sparse.csr_array(entries, (len(labels), count))


def _most(terms: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The largest value of each row within the bounds."""
    ends = np.where(terms.data > 0, upper[terms.indices], lower[terms.indices])
    rows = np.repeat(np.arange(terms.shape[0]), np.diff(terms.indptr))
    return np.bincount(rows, terms.data * ends, minlength=terms.shape[0])
