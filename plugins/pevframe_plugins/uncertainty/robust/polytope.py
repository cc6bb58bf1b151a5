"""The uncertainty sets at one schedule, as numbers: a box, and limits on sums of its cells."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

NOISE = 1e-9
"""A sensitivity or a width below this is zero."""


@dataclass(frozen=True, eq=False)
class Polytope:
    """Cells between bounds. A group is the consecutive cells of one set in one step.

    A linear function is largest where a group's allowance is filled in the order of the
    coefficients, so no search here needs a solver.
    """

    lower: np.ndarray
    upper: np.ndarray
    """Where it is below `lower`, it is the cell's only value."""
    group: np.ndarray
    step: np.ndarray
    total_min: np.ndarray
    """For each cell, the limits on the sum of its group."""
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
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(self.group)], strict=True)]

    def allowance(self, cells: slice) -> tuple[float, float]:
        """The least and the most by which a group's sum rises above that of its floors."""
        floor, room = self.floor[cells].sum(), self.width[cells].sum()
        least, most = (
            min(max(limits[cells.start] - floor, 0.0), room)
            for limits in (self.total_min, self.total_max)
        )
        return min(least, most), most

    @cached_property
    def centre(self) -> np.ndarray:
        """A point well inside."""
        point = self.floor.copy()
        for cells in self.groups:
            room = max(self.width[cells].sum(), NOISE)
            point[cells] += self.width[cells] * np.mean(self.allowance(cells)) / room
        return point

    def vertex(self, direction: np.ndarray) -> np.ndarray:
        """The point that lies furthest in a direction."""
        parts = [self._filled(direction[None, cells], cells)[0] for cells in self.groups]
        return self.floor + np.concatenate(parts)

    def vertices(self, most: int) -> np.ndarray | None:
        """Every vertex as a row, or None if there are more than `most`."""
        rises = np.zeros((1, 0))
        for cells in self.groups:
            own = _rises(self.width[cells], *self.allowance(cells), most // len(rises))
            if own is None:
                return None
            rises = np.hstack([rises.repeat(len(own), axis=0), np.tile(own, (len(rises), 1))])
        return self.floor + rises

    def moves(self, directions: sparse.csr_array) -> sparse.csr_array:
        """For each row, the move from the centre that takes it furthest."""
        entries = []
        for cells, rows, slopes in self._blocks(directions):
            moves = self._filled(slopes, cells) + (self.floor[cells] - self.centre[cells])
            columns = np.arange(cells.start, cells.stop)
            entries.append((moves.ravel(), rows.repeat(len(columns)), np.tile(columns, len(rows))))
        data, row, column = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, (row, column)), directions.shape)

    def reach(self, directions: sparse.csr_array) -> np.ndarray:
        """How far each row can rise above its value at the centre."""
        reach = directions @ (self.floor - self.centre)
        for cells, rows, slopes in self._blocks(directions):
            reach[rows] += self._gain(slopes, cells)
        return reach

    def highest(self, directions: np.ndarray) -> np.ndarray:
        """The largest value of each row of a dense matrix."""
        gains = (self._gain(directions[:, cells], cells) for cells in self.groups)
        return directions @ self.floor + sum(gains)

    def effective(self) -> "Polytope":
        """The same points, with limits that do not cross."""
        least, most = np.zeros((2, len(self.group)))
        for cells in self.groups:
            least[cells], most[cells] = np.add(self.allowance(cells), self.floor[cells].sum())
        return replace(self, lower=self.floor, total_min=least, total_max=most)

    def within(self, directions: np.ndarray, shortfalls: np.ndarray) -> "Polytope":
        """An effective polytope, cut to a box around where any row is this close to its highest.

        That is reduced-cost fixing: a cell cannot move further from the row's vertex than the
        shortfall over its slope, less the price of its group's total.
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
        return replace(
            self, lower=lower, upper=np.minimum(self.upper, (points + reach).max(axis=0))
        )

    def halves(self, influence: np.ndarray) -> list["Polytope"]:
        """An effective polytope, split across the cell that matters most. None is empty."""
        cell = (self.width * influence).argmax()
        group, lower, upper = self.group == self.group[cell], self.lower.copy(), self.upper.copy()
        # The totals may keep the cell from its own bounds.
        least = max(lower[cell], self.total_min[cell] - upper[group].sum() + upper[cell])
        most = min(upper[cell], self.total_max[cell] - lower[group].sum() + lower[cell])
        halves = []
        for ends in ((least, (least + most) / 2), ((least + most) / 2, most)):
            lower[cell], upper[cell] = ends
            halves.append(replace(self, lower=lower.copy(), upper=upper.copy()))
        return halves

    def _gain(self, slopes: np.ndarray, cells: slice) -> np.ndarray:
        """How far each row of slopes over one group can rise above its value at the floor."""
        # Only the rows whose corner of the box breaks the group's total need sorting.
        least, most = self.allowance(cells)
        rise = (slopes > 0) * self.width[cells]
        total = rise.sum(axis=1)
        limited = (total < least) | (total > most)
        rise[limited] = self._filled(slopes[limited], cells)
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

    def strays(self, point: np.ndarray, tolerance: float) -> np.ndarray:
        """For each cell, whether its group's part of `point` is outside the set."""
        rise = point - self.floor
        outside = (rise < -tolerance) | (rise > self.width + tolerance)
        for cells in self.groups:
            least, most = self.allowance(cells)
            within = least - tolerance <= rise[cells].sum() <= most + tolerance
            outside[cells] = outside[cells].any() or not within
        return outside

    def corner(self, direction: np.ndarray, *, totals: bool) -> tuple[np.ndarray, np.ndarray]:
        """Which limits meet at `vertex`, or without `totals` at the corner of the box.

        For each cell, +1 at its upper bound, -1 at its lower bound, and 0 if it takes what is
        left of its group's total. For each cell again, which total that is: +1, -1 or 0 for none.
        """
        side = np.where(direction > 0, 1, -1)
        total = np.zeros_like(side)
        for cells in self.groups if totals else ():
            least, most = self.allowance(cells)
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

    def _filled(self, directions: np.ndarray, cells: slice) -> np.ndarray:
        """For each row of directions over one group, each cell's rise at the best vertex."""
        least, most = self.allowance(cells)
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


def _rises(width: np.ndarray, least: float, most: float, limit: int) -> np.ndarray | None:
    """The vertices of a box from zero to `width` whose sum is between two totals."""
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
