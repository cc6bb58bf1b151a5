"""The second stage at a fixed schedule, read from the model's matrix and presolved.

A point u is safe if some controls y meet (compare Zhao 2017, eq. 2.48)

    G y + H (u - centre) <= h,    lower <= y <= upper

The controls are the stage's continuous variables. G, the recourse matrix, is `response`. H is
`exposure`. h is `room`, and includes what the schedule's own variables add to each row.
"""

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
class Recourse:
    """The rows of a whole stage, or of one of its `parts`. Controls without a step have step -1."""

    response: sparse.csr_array
    exposure: sparse.csr_array
    room: np.ndarray
    reach: np.ndarray
    """The largest H (u - centre) of each row, over the set."""
    step: np.ndarray
    """The last step that each row touches."""
    family: np.ndarray
    """A number for the family of constraints or bounds of each row. It is odd for lower limits."""
    lower: np.ndarray
    upper: np.ndarray
    control_step: np.ndarray
    polytope: Polytope
    cells: np.ndarray
    """The place of each of the polytope's cells among those of all sets."""
    controls: np.ndarray
    """The place of each control among those of the whole stage."""
    solved: np.ndarray
    """The values of the whole stage's controls in the solution."""
    tracked: Sequence[tuple[sparse.csr_array, np.ndarray]] = ()
    """By step, the variables that the AC proof reads, as terms on (y, u - centre) and constants."""

    @cached_property
    def excess(self) -> np.ndarray:
        """By how much the set can break each row, if the controls serve that row alone."""
        return self.reach - _most(-self.response, self.lower, self.upper) - self.room

    @cached_property
    def steps(self) -> np.ndarray:
        """The steps of the polytope's cells."""
        return np.unique(self.polytope.step)

    def parts(self) -> list["Recourse"]:
        """The rows that can ever be broken, split into sets of steps that no row links."""
        worst = self.reach + _most(self.response, self.lower, self.upper)
        risky = np.flatnonzero(worst - self.room > NOISE)
        # Steps are shifted by one here, so that the controls of step -1 have a column too.
        one_hot = sparse.eye_array(self.steps[-1] + 2, format="csr")
        touched = abs(self.response[risky]) @ one_hot[self.control_step + 1]
        touched += abs(self.exposure[risky]) @ one_hot[self.polytope.step + 1]
        labels = connected_components(touched.T @ touched, directed=False)[1]
        exposed = risky[np.diff(self.exposure.indptr)[risky] > 0]
        return [
            self._part(risky, np.flatnonzero(labels == label) - 1)
            for label in np.unique(labels[self.step[exposed] + 1])
        ]

    def slacks(self, step: np.ndarray) -> sparse.csr_array:
        """Columns that relax rows in these steps. All rows of one step share one slack."""
        return -sparse.eye_array(len(self.steps), format="csr")[np.searchsorted(self.steps, step)]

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
            family=np.append(self.family, np.zeros(len(room), dtype=int)),
        )

    def _part(self, rows: np.ndarray, steps: np.ndarray) -> "Recourse":
        """Those of `rows` that are in `steps`, with only their own controls and cells."""
        rows = rows[np.isin(self.step[rows], steps)]
        controls = np.unique((response := self.response[rows]).indices)
        cells = np.flatnonzero(np.isin(self.polytope.step, steps))
        return replace(
            self,
            response=response[:, controls],
            exposure=self.exposure[rows][:, cells],
            polytope=self.polytope.take(cells),
            cells=cells,
            controls=controls,
            **{name: getattr(self, name)[rows] for name in ("room", "reach", "step", "family")},
            **{name: getattr(self, name)[controls] for name in ("lower", "upper", "control_step")},
        )


class StageRows:
    """A stage's rows, `low <= terms (y, u - centre) <= high`, which `presolved` reduces."""

    def __init__(
        self,
        solution: Solution,
        stage: str,
        u: np.ndarray,
        polytope: Polytope,
        tracked: Sequence[str],
        local_rows: Sequence[str] = (),
    ) -> None:
        """`u` has the cells' columns. `tracked` names variables to follow through presolve.

        Rows whose names begin with one of `local_rows` hold only near the stage's own vertex, as
        do those that keep u there, and are left out.
        """
        matrix, self.polytope = solution.linearised(), polytope
        in_stage, step, family = _columns(matrix, stage, solution.model.case.time.index)
        controls = np.flatnonzero(in_stage & ~matrix.integer)
        self.lower, self.upper = matrix.lower[controls], matrix.upper[controls]
        self.control_step, self.control_family = step[controls], family[controls]
        self.solved = solution.x[controls]

        moving = np.concatenate([controls, u])
        terms = matrix.coefficients[:, moving]
        rows, family = np.diff(terms.indptr) > 0, np.zeros(terms.shape[0], dtype=int)
        for number, block in enumerate(matrix.rows.values(), len(matrix.columns)):
            family[block.span] = number
            if block.name.startswith(("robust.", *local_rows)):
                rows[block.span] = False
        held = solution.x.copy()
        held[controls], held[u] = 0.0, polytope.centre
        given = matrix.coefficients[rows] @ held
        self.terms, self.family = pruned(terms[rows]), family[rows]
        self.low, self.high = matrix.row_lower[rows] - given, matrix.row_upper[rows] - given

        spans = [matrix.columns[f"{name}@{stage}"].span for name in tracked]
        columns = np.concatenate([np.empty(0, int), *(np.arange(x.start, x.stop) for x in spans)])
        columns = columns[np.argsort(step[columns], kind="stable")]
        self.tracked = sparse.eye_array(len(held), format="csr")[columns][:, moving]
        self.tracked_constant = np.zeros(len(columns))

    def presolved(self, eliminator: Eliminator) -> Recourse:
        """Remove the controls that are fixed or follow from others, and write all rows as <=."""
        self._tighten_bounds()
        # Each step's own equalities go first: they form small blocks, and every step has the same.
        for within_step in (True, False):
            self._eliminate(eliminator, within_step)
        self._keep_rows(np.diff(self.terms.indptr) > 0)
        above, below = np.isfinite(self.high), np.isfinite(self.low)
        terms = sparse.vstack([self.terms[above], -self.terms[below]], format="csr")
        count, polytope = len(self.lower), self.polytope
        by_step = np.arange(len(self.tracked_constant)).reshape(polytope.step.max() + 1, -1)
        return Recourse(
            response=terms[:, :count],
            exposure=(exposure := terms[:, count:]),
            room=np.concatenate([self.high[above], -self.low[below]]),
            reach=polytope.reach(exposure),
            step=_step_range(terms, np.concatenate([self.control_step, polytope.step]))[1],
            family=np.concatenate([2 * self.family[above], 2 * self.family[below] + 1]),
            lower=self.lower,
            upper=self.upper,
            control_step=self.control_step,
            polytope=polytope,
            cells=np.arange(len(polytope.step)),
            controls=np.arange(count),
            solved=self.solved,
            tracked=[(self.tracked[x], self.tracked_constant[x]) for x in by_step if len(x)],
        )

    def _tighten_bounds(self) -> None:
        """Turn rows of one control into bounds, and controls that cannot move into constants."""
        while True:
            terms, count = self.terms, len(self.lower)
            single = np.flatnonzero(np.diff(terms.indptr) == 1)
            single = single[terms.indices[terms.indptr[single]] < count]
            control, factor = terms.indices[terms.indptr[single]], terms.data[terms.indptr[single]]
            ends = np.sort([self.low[single] / factor, self.high[single] / factor], axis=0)
            np.maximum.at(self.lower, control, ends[0])
            np.minimum.at(self.upper, control, ends[1])
            self._keep_rows(~np.isin(np.arange(terms.shape[0]), single))
            fixed = self.upper - self.lower < NOISE
            if not fixed.any():
                return
            self._shift(np.pad(np.where(fixed, self.lower, 0.0), (0, terms.shape[1] - count)))
            self._keep_controls(~fixed)

    def _eliminate(self, eliminator: Eliminator, within_step: bool) -> None:
        """Solve the equalities for as many controls as they determine, whose bounds become rows."""
        own = self.terms[:, : len(self.lower)]
        equal = (self.low == self.high) & (np.diff(own.indptr) > 0)
        if within_step:
            equal[equal] = np.equal(*_step_range(own[equal], self.control_step))
        if not equal.any():
            return
        # Free variables such as flows go first, then states such as voltages. Set points stay.
        free = np.isinf(self.lower) & np.isinf(self.upper)
        is_state = np.bincount(own[equal].indices, minlength=len(free)) > 1
        found = eliminator.solve(self.terms[equal], np.select([free, is_state], [1e3, 30.0], 1.0))
        offset, bounded = found.offset(self.low[equal]), np.flatnonzero(found.removed & ~free)
        self._shift(offset)
        self.tracked = pruned(self.tracked @ found.matrix)
        self.terms = pruned(
            sparse.vstack([self.terms @ found.matrix, found.matrix[bounded]], "csr")
        )
        self.low = np.append(self.low, self.lower[bounded] - offset[bounded])
        self.high = np.append(self.high, self.upper[bounded] - offset[bounded])
        self.family = np.append(self.family, self.control_family[bounded])
        self._keep_controls(~found.removed)

    def _keep_rows(self, keep: np.ndarray) -> None:
        self.terms, self.family = self.terms[keep], self.family[keep]
        self.low, self.high = self.low[keep], self.high[keep]

    def _keep_controls(self, keep: np.ndarray) -> None:
        columns = np.append(keep, np.ones(len(self.polytope.step), dtype=bool))
        self.terms, self.tracked = self.terms[:, columns], self.tracked[:, columns]
        self.lower, self.upper, self.solved = self.lower[keep], self.upper[keep], self.solved[keep]
        self.control_step, self.control_family = self.control_step[keep], self.control_family[keep]

    def _shift(self, values: np.ndarray) -> None:
        """Move what the columns give at these values into the constants."""
        amount = self.terms @ values
        self.low, self.high = self.low - amount, self.high - amount
        self.tracked_constant += self.tracked @ values


def _columns(matrix: Matrix, stage: str, time: pd.Index) -> tuple[np.ndarray, ...]:
    """For each column: whether it is the stage's, its step, and a number for its variable."""
    in_stage = np.zeros(len(matrix.cost), dtype=bool)
    step, family = np.full(len(in_stage), -1), np.zeros(len(in_stage), dtype=int)
    for number, block in enumerate(matrix.columns.values()):
        if block.stage != stage:
            continue
        in_stage[block.span], family[block.span] = True, number
        if "time" in block.indexes:
            places = np.unravel_index(block.cells, [len(each) for each in block.indexes.values()])
            own = time.get_indexer(block.indexes["time"])
            step[block.span] = own[places[list(block.indexes).index("time")]]
    return in_stage, step, family


def _step_range(terms: sparse.csr_array, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and last step of each row, none of which is empty."""
    own, starts = steps[terms.indices], terms.indptr[:-1]
    return np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts)


def _most(terms: sparse.csr_array, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The largest value of each row within the bounds."""
    ends = np.where(terms.data > 0, upper[terms.indices], lower[terms.indices])
    return np.bincount(terms.tocoo().row, terms.data * ends, minlength=terms.shape[0])
