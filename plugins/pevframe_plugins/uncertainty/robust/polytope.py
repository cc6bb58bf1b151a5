"""The uncertainty sets as numbers, at one schedule: a box, with limits on sums of its cells.

    lower <= u <= upper
    total_min <= sum of u over a group <= total_max

A group is the cells of one set in one step. Maximising a linear function over a group is a
continuous knapsack problem: raise the cells from their least values in the order of their
coefficients, as far as the total allows. So nothing here needs a solver.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

NOISE = 1e-9
"""A sensitivity or a width below this is zero."""


@dataclass(frozen=True, eq=False)
class Polytope:
    """Each field has a value for each cell. The cells of a group are consecutive."""

    lower: np.ndarray
    upper: np.ndarray
    """Where a decision puts it below `lower`, it is the cell's only value, so no set is empty."""
    group: np.ndarray
    step: np.ndarray
    total_min: np.ndarray
    total_max: np.ndarray

    def take(self, cells: np.ndarray) -> "Polytope":
        """The part with these cells, which must be whole groups."""
        return Polytope(*(getattr(self, each.name)[cells] for each in fields(self)))

    @cached_property
    def floor(self) -> np.ndarray:
        """The least value of each cell."""
        return np.minimum(self.lower, self.upper)

    @cached_property
    def width(self) -> np.ndarray:
        """How far each cell can rise above its floor."""
        return self.upper - self.floor

    @cached_property
    def groups(self) -> list[slice]:
        """The cells of each group."""
        starts = np.flatnonzero(np.diff(self.group, prepend=-1)).tolist()
        return [slice(*ends) for ends in pairwise([*starts, len(self.group)])]

    @cached_property
    def allowance(self) -> np.ndarray:
        """For each cell, the least and the most by which its group's sum rises above the floors."""
        floor, room = self._group_sum(self.floor), self._group_sum(self.width)
        least, most = np.clip([self.total_min - floor, self.total_max - floor], 0.0, room)
        return np.column_stack([np.minimum(least, most), most])

    @cached_property
    def centre(self) -> np.ndarray:
        """A point well inside: each group's sum is in the middle of its allowance."""
        room = self._group_sum(self.width).clip(min=NOISE)
        return self.floor + self.width * self.allowance.mean(axis=1) / room

    def vertex(self, direction: np.ndarray) -> np.ndarray:
        """The point that lies furthest in a direction."""
        return self.furthest(direction[None])[0]

    def furthest(self, directions: np.ndarray) -> np.ndarray:
        """The `vertex` of each row of a dense matrix."""
        parts = [self._knapsack(directions[:, cells], cells) for cells in self.groups]
        return self.floor + np.hstack(parts)

    def vertices(self, most: int) -> np.ndarray | None:
        """Every vertex as a row, or None if there are more than `most`."""
        rises = np.zeros((1, 0))
        for cells in self.groups:
            totals, limit = self.allowance[cells.start], most // len(rises)
            if (own := _group_vertices(self.width[cells], totals, limit)) is None:
                return None
            rises = np.hstack([rises.repeat(len(own), axis=0), np.tile(own, (len(rises), 1))])
        return self.floor + rises

    def moves(self, directions: sparse.csr_array) -> sparse.csr_array:
        """For each row, the move from the centre to the vertex that maximises it."""
        entries = []
        for cells, rows, slopes in self._blocks(directions):
            moves = self._knapsack(slopes, cells) + (self.floor[cells] - self.centre[cells])
            columns = np.arange(cells.start, cells.stop)
            entries.append((moves.ravel(), rows.repeat(len(columns)), np.tile(columns, len(rows))))
        data, row, column = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, (row, column)), directions.shape)

    def reach(self, directions: sparse.csr_array) -> np.ndarray:
        """How far each row can rise above its value at the centre: the set's support function."""
        reach = directions @ (self.floor - self.centre)
        for cells, rows, slopes in self._blocks(directions):
            reach[rows] += self._gain(slopes, cells)
        return reach

    def highest(self, directions: np.ndarray) -> np.ndarray:
        """The largest value of each row of a dense matrix."""
        gains = (self._gain(directions[:, cells], cells) for cells in self.groups)
        return directions @ self.floor + sum(gains)

    def effective(self) -> "Polytope":
        """The same points, with limits that are finite and do not cross."""
        least, most = self.allowance.T + self._group_sum(self.floor)
        return replace(self, lower=self.floor, total_min=least, total_max=most)

    def within(self, directions: np.ndarray, shortfalls: np.ndarray) -> "Polytope":
        """Narrow the box to where any row of `directions` is within its shortfall of its highest.

        This is reduced-cost fixing, for an `effective` polytope. A cell's reduced cost is its slope
        less the dual of its group's total, and it can leave the best vertex by shortfall / that.
        """
        points = np.array([self.vertex(each) for each in directions])
        slopes = directions.copy()
        for cells in self.groups:
            own, at = directions[:, cells], points[:, cells]
            least = np.where(at < self.upper[cells] - NOISE, own, -np.inf).max(axis=1)
            most = np.where(at > self.lower[cells] + NOISE, own, np.inf).min(axis=1)
            slopes[:, cells] -= np.clip(0.0, least, most)[:, None]
        reach = shortfalls[:, None] / abs(slopes).clip(min=NOISE)
        lower = np.maximum(self.lower, (points - reach).min(axis=0))
        upper = np.minimum(self.upper, (points + reach).max(axis=0))
        return replace(self, lower=lower, upper=upper)

    def halves(self, influence: np.ndarray) -> list["Polytope"]:
        """Bisect an `effective` polytope in the cell of most influence. Neither half is empty."""
        cell = (self.width * influence).argmax()
        is_cut, lower, upper = np.arange(len(self.group)) == cell, self.lower, self.upper
        # The totals may keep the cell from its own bounds.
        least = np.maximum(lower, self.total_min - self._group_sum(upper) + upper)[cell]
        most = np.minimum(upper, self.total_max - self._group_sum(lower) + lower)[cell]
        return [
            replace(self, lower=np.where(is_cut, low, lower), upper=np.where(is_cut, high, upper))
            for low, high in pairwise([least, (least + most) / 2, most])
        ]

    def _group_sum(self, values: np.ndarray) -> np.ndarray:
        """For each cell, the sum of `values` over its group."""
        sizes = [cells.stop - cells.start for cells in self.groups]
        return np.repeat([values[cells].sum() for cells in self.groups], sizes)

    def _gain(self, slopes: np.ndarray, cells: slice) -> np.ndarray:
        """How far each row of slopes over one group can rise above its value at the floor."""
        # Only the rows whose corner of the box breaks the group's total need sorting.
        least, most = self.allowance[cells.start]
        rise = (slopes > 0) * self.width[cells]
        total = rise.sum(axis=1)
        limited = (total < least) | (total > most)
        rise[limited] = self._knapsack(slopes[limited], cells)
        return np.einsum("ij,ij->i", slopes, rise)

    def _blocks(self, matrix: sparse.csr_array) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each group: its cells, the rows that touch them, and those rows' coefficients."""
        matrix, place = matrix.tocsc(), np.empty(matrix.shape[0], dtype=int)
        for cells in self.groups:
            starts = matrix.indptr[cells.start : cells.stop + 1]
            entries = slice(starts[0], starts[-1])
            of_entry = matrix.indices[entries]
            # The distinct rows, without sorting: of a row's entries, only one keeps its place.
            place[of_entry] = numbers = np.arange(len(of_entry))
            rows = of_entry[place[of_entry] == numbers]
            place[rows] = np.arange(len(rows))
            block = np.zeros((len(rows), len(starts) - 1))
            columns = np.arange(block.shape[1]).repeat(np.diff(starts))
            block[place[of_entry], columns] = matrix.data[entries]
            yield cells, rows, block

    def is_outside(self, point: np.ndarray, tolerance: float) -> np.ndarray:
        """For each cell, whether its group's part of `point` is outside the set."""
        rise, (least, most) = point - self.floor, self.allowance.T
        total = self._group_sum(rise)
        beyond = np.max([-rise, rise - self.width, least - total, total - most], axis=0)
        return self._group_sum(beyond > tolerance) > 0

    def active_limits(self, direction: np.ndarray, *, totals: bool) -> tuple[np.ndarray, ...]:
        """The limits that are active at `vertex`, or without `totals` at the box's corner.

        For each cell, +1 at its upper bound, -1 at its lower bound, and 0 if it takes what is
        left of its group's total. For each cell again, which total that is: +1, -1 or 0 for none.
        """
        side = np.where(direction > 0, 1, -1)
        total = np.zeros_like(side)
        for cells in self.groups if totals else ():
            least, most = self.allowance[cells.start]
            width = self.width[cells]
            wanted = width[direction[cells] > 0].sum()
            if least - NOISE <= wanted <= most + NOISE:
                continue
            if most <= NOISE:
                side[cells] = -1
                continue
            order = np.argsort(-direction[cells], kind="stable")
            last = np.searchsorted(np.cumsum(width[order]), np.clip(wanted, least, most) - NOISE)
            side[cells.start + order] = np.sign(min(last, len(order) - 1) - np.arange(len(order)))
            total[cells] = 1 if wanted > most else -1
        return np.where((side < 0) & (self.upper < self.lower), 1, side), total

    def _knapsack(self, directions: np.ndarray, cells: slice) -> np.ndarray:
        """For each row of directions over one group, each cell's rise in the greedy knapsack."""
        least, most = self.allowance[cells.start]
        width = self.width[cells]
        if least <= 0 and most >= width.sum():
            return (directions > 0) * width
        order = np.argsort(-directions, axis=1, kind="stable")
        filled = np.clip((directions > 0) @ width, least, most)
        width = width[order]
        before = np.cumsum(width, axis=1) - width
        rise = np.empty(directions.shape)
        np.put_along_axis(rise, order, np.clip(filled[:, None] - before, 0.0, width), 1)
        return rise


def _group_vertices(width: np.ndarray, totals: np.ndarray, limit: int) -> np.ndarray | None:
    """The vertices of a box from zero to `width` whose sum is between two totals, up to `limit`."""
    least, most = totals
    corners = np.zeros((1, len(width)))
    for cell in np.flatnonzero(width > NOISE):
        raised = corners[corners.sum(axis=1) + width[cell] <= most + NOISE]
        raised[:, cell] = width[cell]
        if len(corners := np.vstack([corners, raised])) > limit:
            return None
    sums = corners.sum(axis=1)
    found = [corners[sums >= least - NOISE]]
    for total in {least, most}:
        # One more cell takes what is left of the total.
        left = (total - sums)[:, None]
        corner, last = np.nonzero((corners == 0) & (left > NOISE) & (left < width - NOISE))
        found.append(corners[corner] + left[corner] * np.eye(len(width))[last])
    return np.vstack(found) if sum(map(len, found)) <= limit else None
