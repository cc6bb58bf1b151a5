"""The worst cases in the model: stages whose points can be moved.

The sets are a product over the steps, so one stage holds a point for every step, and a new point
takes a free step of a stage that exists. A point is a vertex, held by the limits that meet in it.
Where those are decisions, the point follows them.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pevframe import Expression, Model, Solution, Stage
from pevframe_plugins.uncertainty.robust.polytope import Polytope
from pevframe_plugins.uncertainty.robust.sets import UncertaintySet

_OUTSIDE = 1e-6


class Cells:
    """The cells of all sets in one row: by set, then by step, then by element."""

    def __init__(self, sets: list[UncertaintySet]) -> None:
        self.sets = sets
        self._shapes = [tuple(map(len, each.lower.axes.values())) for each in sets]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes])
        self.step = self._joined([np.arange(shape[0]) for shape in self._shapes])
        self.group = self._joined([n * s[0] + np.arange(s[0]) for n, s in enumerate(self._shapes)])
        self.is_decided = self._joined([np.full(1, each.is_decided) for each in sets])
        self._is_box = np.zeros(len(self.step), dtype=bool)

    def drop_decided_totals(self, schedule: Stage) -> None:
        """Widen the sets that decisions shape to their boxes, and say so in their tables."""
        self._is_box = self.is_decided
        for each in (each for each in self.sets if each.is_decided):
            for limit, bound in (("total_min", each.lower), ("total_max", each.upper)):
                if f"robust.{each.name}.{limit}" in schedule:
                    schedule.table(f"{each.name}.{limit}", bound.sum(each.dims), unit=each.unit)

    def polytope(self, solution: Solution | None) -> Polytope:
        """The sets at a solution. Without one, decisions count as zero."""

        def values(name: str) -> np.ndarray:
            limits = [getattr(each, name) for each in self.sets]
            known = [_constants(x) if solution is None else solution.value(x) for x in limits]
            return self._joined([each.values for each in known])

        lower, upper, least, most = map(values, ("lower", "upper", "total_min", "total_max"))
        least, most = np.where(self._is_box, -np.inf, least), np.where(self._is_box, np.inf, most)
        return Polytope(lower, upper, self.group, self.step, least, most)

    def by_set(self, values: np.ndarray) -> list[xr.DataArray]:
        """A value for each cell, on the grid of each set."""
        parts = zip(np.split(values, self._ends[:-1]), self._shapes, self.sets, strict=True)
        return [
            xr.DataArray(x.reshape(s), each.lower.axes, [*each.lower.axes]) for x, s, each in parts
        ]

    def _joined(self, arrays: list[np.ndarray]) -> np.ndarray:
        """Arrays by step, or by step and element, as one value for each cell."""
        pairs = zip(arrays, self._shapes, strict=True)
        return np.concatenate([np.broadcast_to(x.T, shape[::-1]).T.ravel() for x, shape in pairs])


@dataclass(frozen=True, eq=False)
class _Point:
    """One set's variables in one stage. A gap that is held at zero puts it on that limit."""

    value: Expression
    gaps: dict[str, Expression]


class WorstCase:
    """One stage, with a vertex in each step."""

    def __init__(self, model: Model, cells: Cells, name: str) -> None:
        self.name, self._model, self._cells = name, model, cells
        self.direction = np.ones(len(cells.step))
        self.needed = np.zeros(len(model.case.time), dtype=bool)
        """The steps whose point once was unsafe, and therefore stays."""
        self._side, self._total = (np.zeros(len(cells.step), dtype=int) for _ in range(2))
        self._fixed = np.zeros(len(cells.step))
        self._points = [self._add_point(each) for each in cells.sets]
        inputs: dict[str, Any] = {}
        for each, point in zip(cells.sets, self._points, strict=True):
            for key, value in each.inputs(point.value).items():
                if key in inputs:
                    value = inputs[key] + (value - model.schedule.input(key))
                inputs[key] = value
        stage = model.add_stage(name, inputs)
        for each, point in zip(cells.sets, self._points, strict=True):
            stage.table(each.name, each.shown(point.value), unit=each.unit)

    def columns(self, solution: Solution) -> np.ndarray:
        """The column of each cell in a solution's matrix."""
        blocks = [solution.matrix.columns[f"robust.{x.name}.{self.name}"] for x in self._cells.sets]
        return np.concatenate([np.arange(each.span.start, each.span.stop) for each in blocks])

    def aim(self, polytope: Polytope, cells: Any, direction: np.ndarray, *, totals: bool) -> None:
        """Move some groups to the vertex in a direction. `place` then tells the model.

        Without `totals`, a set that decisions shape goes to the corner of its box. That asks too
        much, but the decisions can always shrink the box, while a total that is put on the few
        worst cells at an unsafe schedule might leave them no way out.
        """
        self.direction[cells] = direction
        part = polytope.take(cells)
        self._fixed[cells] = part.vertex(direction)
        self._side[cells], self._total[cells] = part.corner(direction, totals=totals)

    def follow(self, polytope: Polytope, solution: Solution) -> bool:
        """Aim again where the decisions have taken a point out of its set. True if any has moved.

        A vertex that is carried beyond its set overstates the worst case, so the schedule stays
        safe and can only gain. This is the convex-concave procedure, and ends at a local optimum.
        """
        strays = polytope.strays(solution.x[self.columns(solution)], _OUTSIDE)
        if not len(cells := np.flatnonzero(strays & self._cells.is_decided)):
            return False
        before = np.stack([self._side, self._total])
        self.aim(polytope, cells, self.direction[cells], totals=True)
        return bool((before != [self._side, self._total]).any())

    def leave_totals(self, polytope: Polytope) -> bool:
        """Go to the box's corner where a decided set's point is on a total. True if any was."""
        if len(cells := np.flatnonzero((self._total != 0) & self._cells.is_decided)):
            self.aim(polytope, cells, self.direction[cells], totals=False)
        return bool(len(cells))

    def place(self) -> None:
        """Put the points into the model. Only bounds change, so the next solve starts warm."""
        states = map(self._cells.by_set, (self._fixed, self._side, self._total))
        for point, fixed, side, total in zip(self._points, *states, strict=True):
            if not point.gaps:
                self._model.set_bounds(point.value, lower=fixed, upper=fixed)
                continue
            total = total[:, 0].drop_vars(total.dims[1]) if total.ndim > 1 else total
            closed = side < 0, side > 0, total < 0, total > 0
            for gap, is_closed in zip(point.gaps.values(), closed, strict=True):
                free = xr.where(is_closed, 0.0, math.inf)
                self._model.set_bounds(gap, lower=-free, upper=free)

    def _add_point(self, each: UncertaintySet) -> _Point:
        schedule, name = self._model.schedule, f"{each.name}.{self.name}"
        elements = [each.lower.axes[dim] for dim in each.dims]
        lower, upper = -math.inf, math.inf
        if not each.is_decided:
            # Until the point is placed, its bounds tell the plugins how far their inputs can go.
            upper = _constants(each.upper)
            lower = np.minimum(_constants(each.lower), upper)
        value = schedule.variable(name, *elements, lower=lower, upper=upper)
        gaps = {}
        for limit in ("lower", "upper", "total_min", "total_max") if each.is_decided else ():
            is_total = limit.startswith("total")
            indexes = [] if is_total else elements
            gaps[limit] = gap = schedule.variable(f"{name}.{limit}", *indexes, lower=-math.inf)
            left, right = value.sum(each.dims) if is_total else value, getattr(each, limit)
            finite = np.isfinite(_constants(right))
            schedule.require(f"{name}.{limit}", left + gap == right, finite)
        return _Point(value, gaps)


def _constants(limit: Expression) -> xr.DataArray:
    # Of a copy, since linopy makes an expression dense to read them.
    return (limit + 0.0).const.transpose(*limit.axes)
