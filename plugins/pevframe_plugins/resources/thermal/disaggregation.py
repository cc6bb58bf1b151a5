"""Whether the single units of a pooled cluster can follow the schedule of their sum.

The schedule is shared out by a rule of thumb. If that misses nothing, the units can follow it.
Otherwise a better sharing may exist, so what it misses is an upper estimate.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import xarray as xr

from pevframe import Case, Product, Resource, Results
from pevframe_plugins.resources.thermal.curves import Curves
from pevframe_plugins.resources.thermal.members import is_relaxed, reserve_rate

_NOISE_MW = 1e-3
_NOISE = 1e-6
"""As a share of the objective."""
_NAMES_SHOWN = 5
_BY_STEP = ("available_mw", "min_mw", "step_ramp_up_mw", "step_ramp_down_mw")


class _Shortfall(NamedTuple):
    """What a cluster's units miss in each step, and what they burn beyond equal shares."""

    output_mw: np.ndarray
    reserve_mw: np.ndarray
    cost_per_h: np.ndarray


def warn_of_pooling(
    results: Results, case: Case, resource: Resource, units: xr.Dataset, curves: Curves, stage: str
) -> None:
    """Warn if the units cannot follow the schedule, or the worst scenario of a later `stage`."""
    table = results.tables.get("thermal.output" + (stage and f"@{stage}"))
    if table is None or not is_relaxed(units).any():
        return
    if f"thermal.lost@{stage}" in results:  # the limits hold for what the units were told to give
        table = table + results[f"thermal.lost@{stage}"]
    held = [each for each in case.products.values() if not (stage and each.deployable)]
    found, steps = {}, np.zeros((len(results.time), 1))
    columns = {name: units[name] for name in _BY_STEP}
    columns |= {f"reserve_rate_{way}": reserve_rate(units, way) for way in ("up", "down")}
    by_step = {name: steps + each.transpose(..., "unit").values for name, each in columns.items()}
    for at in np.flatnonzero(is_relaxed(units)):
        unit = SimpleNamespace(**{k: x.values[at] for k, x in units.items() if x.ndim == 1})
        for name, column in by_step.items():
            setattr(unit, name, column[:, at])
        unit.curve = curves.mw[curves.unit == at], curves.cost[curves.unit == at]
        cluster = _Cluster(results, unit, held)
        scenarios = map(cluster.shortfall, np.atleast_2d(table.isel(unit=unit.row).values))
        worst = max(scenarios, key=lambda each: (each.output_mw.sum(), each.cost_per_h.sum()))
        found[resource.elements[unit.row]] = worst
    if found:
        _warn(results, found, case.gap, stage)


def _warn(results: Results, found: dict[str, _Shortfall], gap: float, stage: str) -> None:
    weight, objective = results.time.weight.values * results.time.hours, results.objective or 0.0
    gap_left = max(gap, _NOISE) * abs(objective)
    gap_left -= 0.0 if results.bound is None else objective - results.bound
    output, reserve, cost_per_h = np.sum(list(found.values()), axis=0)
    cost = cost_per_h @ weight
    is_dearer = cost > max(gap_left, _NOISE * abs(objective or 1.0))
    names = [
        f"'{name}'"
        for name, each in found.items()
        if max(each.output_mw.max(), each.reserve_mw.max()) > _NOISE_MW
        or (is_dearer and each.cost_per_h.max() > _NOISE)
    ]
    if not names:
        return
    sizes = []
    if output.max() > _NOISE_MW:
        energy = f"{output @ weight:,.6g} MWh in all"
        sizes.append(f"miss the output by up to {output.max():,.6g} MW ({energy})")
    if reserve.max() > _NOISE_MW:
        sizes.append(f"lack up to {reserve.max():,.6g} MW of their reserve")
    if is_dearer:
        sizes.append(f"cost {cost:,.6g} more in fuel")
    listed = ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
    results.warn(
        f"The ramp, start-up and shut-down limits of {listed} hold only for each cluster's sum. In "
        f"the best sharing found{stage and f' for {stage}'}, the single units "
        f"{', and '.join(sizes)}. The true cost may be higher. plugins.thermal.unit_by_unit: true "
        "is exact, and slower."
    )


class _Cluster:
    """A cluster's commitment as runs, each from a start to a stop.

    Like units that start and stop together make one run. `unit` has one unit's columns and its
    cost `curve`. `held` are the products whose awards the stage must hold.
    """

    def __init__(self, results: Results, unit: SimpleNamespace, held: list[Product]) -> None:
        self.unit = unit
        self.on, starts, self.stops = (
            results[f"thermal.{name}"].values[:, unit.row] for name in ("on", "starts", "stops")
        )
        self.awards = [
            (product, results[table].values[:, unit.row])
            for product in held
            if (table := f"thermal.reserve.{product.name}") in results
        ]
        self.start, stop, self.size = _runs(self.on, starts, self.stops, unit.min_up_steps).T
        # A cell is one step of one run. Only those in which the run is on are kept.
        steps = len(self.on)
        lengths = stop.clip(max=steps) - self.start.clip(min=0)
        self.run = run = np.repeat(np.arange(len(stop)), lengths)
        self.step = np.arange(len(run)) - np.searchsorted(run, run) + self.start.clip(min=0)[run]
        steps_left = np.where(stop > steps, np.inf, stop)[run] - self.step - 1
        most = np.where(self.step == self.start[run], unit.startup_range_mw, unit.range_mw)
        is_capped = (steps_left == 0) & bool(unit.shutdown_caps_reserve)
        self.capacity = np.where(is_capped, np.minimum(most, unit.shutdown_range_mw), most)
        self.capacity = np.minimum(self.capacity, unit.available_mw[self.step] - unit.p_min_mw)
        self.lowest = unit.min_mw[self.step] - unit.p_min_mw
        self.rise, self.fall = unit.step_ramp_up_mw[self.step], unit.step_ramp_down_mw[self.step]
        # A unit must also stay low enough to ramp down in time for its stop.
        descent = unit.shutdown_range_mw + unit.ramp_down_mw * steps_left.clip(max=steps)
        self.highest = np.minimum(self.capacity, np.where(np.isinf(steps_left), np.inf, descent))

    def shortfall(self, output: np.ndarray) -> _Shortfall:
        """What the units miss if they share `output` as equally as their limits allow."""
        unit, total = self.unit, self._total
        wanted = output - self.on * unit.p_min_mw
        was_above = unit.was_mw / unit.was_on - unit.p_min_mw if unit.was_on > 0 else np.nan
        before, above = self._dispatch(wanted, was_above)
        floor = np.fmax(before - self.fall, self.lowest)
        top = np.fmin(before + self.rise, self.capacity)
        missed = np.abs(total(above) - wanted) + total((floor - above).clip(min=0))
        missed[0] += self.stops[0] * np.fmax(was_above - unit.shutdown_range_mw, 0.0)
        lacking = np.zeros(len(output))
        for direction, in_ramp, room in (
            ("up", False, self.capacity - above),
            ("up", True, top - above),
            ("down", False, (above - self.lowest).clip(min=0)),
            ("down", True, (above - floor).clip(min=0)),
        ):
            rate = getattr(unit, f"reserve_rate_{direction}")[self.step]
            awards = [
                (product.response_h, mw)
                for product, mw in self.awards
                if product.direction == direction and (product.within_ramp or not in_ramp)
            ]
            for due in {response_h for response_h, _ in awards}:
                with np.errstate(invalid="ignore"):  # 0 times infinity, which sets no limit
                    reach = rate * due
                needed = sum(mw for response_h, mw in awards if response_h <= due)
                lacking = np.maximum(lacking, needed - total(np.fmin(room, reach)))
        equal = total(above) / self.on.clip(min=1)
        burnt, planned = (np.interp(each + unit.p_min_mw, *unit.curve) for each in (above, equal))
        return _Shortfall(missed, lacking, total(burnt) - self.on * planned)

    def _total(self, by_cell: np.ndarray) -> np.ndarray:
        return np.bincount(self.step, by_cell * self.size[self.run], len(self.on))

    def _dispatch(self, wanted: np.ndarray, was_above: float) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's output above the minimum in the step before (NaN if it was off), and its own.

        All units aim at one level, and each comes as near to it as it can.
        """
        before, above = np.empty((2, len(self.run)))
        latest = np.where(self.start < 0, was_above, np.nan)
        order = np.argsort(self.step, kind="stable")
        cells_by_step = np.split(order, np.searchsorted(self.step[order], range(1, len(wanted))))
        for cells, mw in zip(cells_by_step, wanted, strict=True):
            if not len(cells):
                continue
            runs = self.run[cells]
            before[cells] = was = latest[runs]
            high = np.fmin(was + self.rise[cells], self.highest[cells])
            low = np.minimum(np.fmax(was - self.fall[cells], self.lowest[cells]), high)
            levels = np.unique([low, high])
            level = np.interp(mw, levels[:, None].clip(low, high) @ self.size[runs], levels)
            above[cells] = latest[runs] = level.clip(low, high)
        return before, above


def _runs(on: np.ndarray, starts: np.ndarray, stops: np.ndarray, min_up_steps: int) -> np.ndarray:
    """Rows of a run's first step, the step after its last, and the number of units that make it.

    A run from before the study starts at -1, and one that outlasts it stops beyond its end. The
    youngest units that may stop do so, since they have the least way to come down.
    """
    starts, stops = np.round([starts, stops]).astype(int)
    running, runs = [[-1, round(on[0]) - starts[0] + stops[0]]], []
    for step in np.flatnonzero(starts + stops):
        to_stop = stops[step]
        for group in reversed(running):
            started, size = group
            if to_stop and (started < 0 or started + min_up_steps <= step):
                runs.append([started, step, stopped := min(size, to_stop)])
                group[1], to_stop = size - stopped, to_stop - stopped
        running = [group for group in (*running, [step, starts[step]]) if group[1]]
    runs += [[started, len(starts) + 1, size] for started, size in running]
    return np.array(runs, dtype=int).reshape(-1, 3)
