"""Constraint tightening: the linear model keeps a margin, or back-off, from each limit.

    linear value <= bound - margin        margin = AC value - linear value, at the last solution

That is for an upper limit, and the rule is our own. Margins rise wherever AC breaks a limit, and
fall, below zero too, where a limit has a price while AC has room. If they leave no solution, they
are set to the exact error at the point that is nearest to one.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pevframe import Expression, Model, Solution
from pevframe_plugins.networks.feeder.balanced.limits import OperatingLimit
from pevframe_plugins.networks.feeder.flow import AcFlow

_NEAR = 0.06
"""A margin is set where AC is within this share of its bound. Elsewhere the error says little."""
_LEAP = 0.04
"""A worst case's margin that would rise by more than this share of its bound goes half way."""
_AFTER_COLLAPSE = 0.03
"""Added to the margin on squared voltage in a step in which AC has no solution."""
_MAX_FALLS = 20
_MAX_REVERSALS = 3
"""How often a step's margins may rise again after a fall. They then fall no more."""
_MAX_LOOSENINGS = 25
_SHARED_LOOSENINGS = 4
"""After this many, no one margin suits all stages, and each gets its own."""
_FAR_OFF = 100
"""In the audit's tolerances, so 0.02 p.u. or 2% of a limit on power."""
_BINDS = 1e-7


@dataclass(frozen=True, eq=False)
class _Excess:
    """By how much a solution passes a limit, as arrays by stage, any scenario, time and element."""

    ac: np.ndarray
    """Under AC, with the clearance counted as part of the excess, and less what is paid for."""
    linear: np.ndarray
    margin: np.ndarray
    is_shared: bool
    """Whether all stages have the same margin."""

    def worst(self, values: np.ndarray) -> np.ndarray:
        """For each stage, the largest value among those that share its margin."""
        return np.broadcast_to(values.max(axis=0), values.shape) if self.is_shared else values

    @property
    def exact_margin(self) -> np.ndarray:
        """That at which the model's worst stage is as far from its limit as AC's worst."""
        return self.worst(self.ac) - self.worst(self.linear)


class Margins:
    """One limit's margins in one stage, or in all worst cases.

    Methods take the AC power flow of a solution along `stage`, for the stages that it holds.
    """

    def __init__(self, limit: OperatingLimit, *, of_worst_cases: bool) -> None:
        self.limit, self._of_worst_cases = limit, of_worst_cases
        self._bounded: list[Expression] = []
        self._limited: list[Expression] = []
        self._violation: Expression | None = None
        """Of a soft limit, which has only one stage."""
        self._margins: list[np.ndarray] = []
        """One for each stage. Negative where the model is stricter than AC."""
        self._clearance = np.zeros(1)
        """How far AC must stay inside the bound, so that a proof of safety succeeds."""
        self._takes_clearance = True
        # Under the audit's tolerance, and more so where a proof needs the rest.
        self._tolerance = (0.5 if of_worst_cases else 0.75) * limit.tolerance
        self._falls = self._loosenings = 0
        self._has_fallen, self._reversals = np.zeros(1, dtype=bool), np.zeros(1, dtype=int)
        """By step: whether its last move was a fall, and how often a rise has followed one."""
        self.has_cuts = False
        """Whether cuts keep AC within the bound, so that no margin is above zero."""

    def add_stage(
        self, model: Model, bounded: Expression, limited: Expression, violation: Expression | None
    ) -> None:
        """Take in what a `DistFlow` has under these names. It starts with the first's margins."""
        self._violation = violation
        self._bounded.append(bounded)
        self._limited.append(limited)
        shape = [len(index) for index in bounded.axes.values()]
        self._margins.append(self._margins[0] if self._margins else np.zeros(shape))
        if self._margins[-1].any():
            self._apply(model, bounded, self._margins[-1])

    def keep_clear(self, clearance: np.ndarray) -> None:
        """From the next `adjust` on, keep AC this far inside the bound, by step and element."""
        if self._takes_clearance:
            # Under a negative margin the worst point may lie between the worst cases, and what
            # the proof finds there is what the clearance so far has left.
            more = np.maximum(self._clearance, clearance)
            self._clearance = np.where(self._margins[0] < 0, self._clearance + clearance, more)

    def adjust(self, solution: Solution, ac: AcFlow) -> bool:
        """Raise the margins that AC needs, and lower needless ones. True if any has changed."""
        if self.has_cuts:
            return False
        excess = self._excess(solution, ac)
        binds = excess.worst(excess.linear + excess.margin) > -_BINDS
        wanted, rises = self._least(excess, binds) if self._loosenings else self._ample(excess)
        step_rises = _in_step(rises)
        # Once integers are chosen margins only rise, so that the search's bound stays true.
        is_continuous = solution.relaxed or not solution.matrix.integer.any()
        may_fall = ~step_rises & (self._reversals < _MAX_REVERSALS)
        may_fall &= is_continuous and self._falls < _MAX_FALLS
        is_needless = may_fall & (wanted < excess.margin - self._tolerance)
        # A step that is not at its limit yet falls with those that are, as it may be the next.
        falls = _in_step(is_needless) & self._costs_something(solution, ac, is_needless & binds)
        if not (rises.any() or falls.any()):
            return False
        self._falls += bool(falls.any())
        # If the relaxation undid what integers have needed, the search would find those again.
        reversals = self._has_fallen if is_continuous else _MAX_REVERSALS
        self._reversals = self._reversals + step_rises * reversals
        self._has_fallen = falls | (self._has_fallen & ~step_rises)
        raised = np.where(rises, np.maximum(wanted, excess.margin), excess.margin)
        self._set(solution.model, np.where(falls, wanted, raised))
        return True

    def loosen(self, nearest: Solution, ac: AcFlow) -> bool:
        """Make the margins exact that block an infeasible model's nearest point. True if any does.

        That point then meets the limit if it does so under AC, and else misses it by as much.
        """
        excess = self._excess(nearest, ac)
        blocks = excess.worst(self._shadow_prices(nearest, ac)) > _BINDS
        missed = excess.worst(excess.linear + excess.margin).clip(min=0)
        # A point that AC only just refuses may use the tolerance, as any solution may.
        is_close = excess.worst(excess.ac) < 5 * self._tolerance
        wanted = excess.exact_margin - np.where(is_close, 0.9 * self._tolerance, 0.0)
        wanted = wanted.clip(max=0) if self.has_cuts else wanted
        wrong = blocks & (abs(wanted - excess.margin) > 0.01 * (missed + self._tolerance))
        if not wrong.any() or self._loosenings >= _MAX_LOOSENINGS:
            return False
        self._loosenings += 1
        self._set(nearest.model, np.where(wrong, wanted, excess.margin))
        return True

    def is_far_off(self, nearest: Solution, ac: AcFlow) -> bool:
        """Whether both AC and the model without margins pass the limit by far."""
        excess = self._excess(nearest, ac)
        return bool((np.fmin(excess.ac, excess.linear) > _FAR_OFF * self.limit.tolerance).any())

    def drop_clearance(self) -> bool:
        """Do without a proof, because its clearance leaves no solution. True if there was any."""
        if had := bool(self._clearance.any()):
            self._clearance, self._takes_clearance = np.zeros(1), False
        return had

    def leave_to_cuts(self, nearest: Solution, ac: AcFlow) -> bool:
        """Drop the margins if one of them still blocks the nearest point. True if one does."""
        margin = self._excess(nearest, ac).margin
        if not ((self._shadow_prices(nearest, ac) > _BINDS) & (margin > 0)).any():
            return False
        self.has_cuts, self._takes_clearance = True, False
        self._set(nearest.model, margin.clip(max=0))
        return True

    def cost(self, solution: Solution, ac: AcFlow) -> float:
        """To first order, what it would save to use the room that AC leaves."""
        room = (self._clearance - self._excess(solution, ac).ac - self._tolerance).clip(min=0)
        return float(np.nansum(self._shadow_prices(solution, ac) * room))

    def _excess(self, solution: Solution, ac: AcFlow) -> _Excess:
        limit, bound, dims = self.limit, self.limit.bound.values, list(self._bounded[0].axes)
        true = limit.under_ac(ac).transpose("stage", *dims).values
        values = [solution.value(each).transpose(*dims, ...) for each in self._limited[: len(true)]]
        # A rating has one more dimension, the sides of its polygon, of which the highest counts.
        linear = np.reshape(values, (*true.shape, -1)).max(axis=-1)
        paid_for = limit.passed_by(self._priced(solution))
        return _Excess(
            ac=(true - bound) * limit.sign + self._clearance - paid_for,
            linear=(linear - bound) * limit.sign,
            margin=np.stack(self._margins[: len(true)]),
            is_shared=self._loosenings <= _SHARED_LOOSENINGS,
        )

    def _priced(self, solution: Solution) -> np.ndarray:
        """The violation that a solution pays for."""
        if self._violation is None:
            return np.zeros(1)
        return solution.value(self._violation).transpose(*self._bounded[0].axes).values

    def _shadow_prices(self, solution: Solution, ac: AcFlow) -> np.ndarray:
        """What each unit of room at the bound is worth, from the variables' reduced costs."""
        matrix, solved = solution.matrix, self._bounded[: ac.losses_mw.sizes["stage"]]
        reduced = replace(solution, x=matrix.cost - solution.row_duals @ matrix.coefficients)
        return (np.stack([reduced.value(each) for each in solved]) * -self.limit.sign).clip(min=0)

    def _costs_something(self, solution: Solution, ac: AcFlow, where: np.ndarray) -> bool:
        """Whether the limit has a price at any of these places, or a violation is paid for."""
        if not where.any() or solution.row_duals is None:
            return False
        worth = np.maximum(self._shadow_prices(solution, ac), self._priced(solution))
        return bool((where & (worth > _BINDS)).any())

    def _ample(self, excess: _Excess) -> tuple[np.ndarray, np.ndarray]:
        """The largest error of any stage that is near the bound, and where to rise to it.

        Where the model is stricter than AC it is the exact margin instead, which is negative.
        All of a step's elements rise together, which saves rounds. Worst cases get their margins
        even before AC breaks the bound, because the search for further ones relies on them.
        """
        is_near = excess.ac > -_NEAR * abs(self.limit.bound.values) - self._tolerance
        is_near |= (excess.linear + excess.margin > -_BINDS) & ~np.isnan(excess.ac)
        wanted = excess.worst(np.where(is_near, (excess.ac - excess.linear).clip(min=0), 0.0))
        if self._of_worst_cases or self.limit.quantity:  # else it is the import, which is billed
            is_stricter = excess.worst(is_near) & (excess.exact_margin < 0)
            wanted = np.where(is_stricter, excess.exact_margin, wanted)
        wanted = np.where(self._collapses(excess), excess.margin + _AFTER_COLLAPSE, wanted)
        rises = wanted > excess.margin + self._tolerance
        if self._of_worst_cases:
            # Losses are far higher beyond the limit than at it, and their whole error overshoots.
            rise = wanted - excess.margin
            is_leap = rise > _LEAP * abs(self.limit.bound.values).clip(min=0.5)
            wanted = wanted - np.where(is_leap, rise / 2, 0.0)
        else:
            rises &= (excess.ac > self._tolerance) | np.isnan(excess.ac)
        return wanted, rises.any(axis=-1, keepdims=True)

    def _least(self, excess: _Excess, binds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same once room has proved scarce: only what AC needs, and only where it does."""
        collapses, exact = self._collapses(excess), excess.exact_margin
        rises = collapses | excess.worst(excess.ac > self._tolerance)
        wanted = np.where((rises | binds) & ~np.isnan(exact), exact, excess.margin)
        return np.where(collapses, excess.margin + _AFTER_COLLAPSE, wanted), rises

    def _collapses(self, excess: _Excess) -> np.ndarray:
        """Where AC has no solution. Only a margin on the lowest voltage can mend that."""
        is_lowest_voltage = self.limit.sign < 0 and "bus" in self.limit.bound.dims
        return excess.worst(np.isnan(excess.ac)) & is_lowest_voltage

    def _set(self, model: Model, margins: np.ndarray) -> None:
        # A stage that was added since the solution follows the first.
        self._margins = [*margins] + [margins[0]] * (len(self._bounded) - len(margins))
        for variable, margin in zip(self._bounded, self._margins, strict=True):
            self._apply(model, variable, margin)

    def _apply(self, model: Model, variable: Expression, margin: np.ndarray) -> None:
        bound = self.limit.bound.values - margin * self.limit.sign
        labelled = xr.DataArray(bound, list(variable.axes.values()))
        model.set_bounds(variable, **{self.limit.side: labelled})


def _in_step(chosen: np.ndarray) -> np.ndarray:
    """Whether any stage or element is chosen, by any scenario and step."""
    return np.asarray(chosen.any(axis=(0, -1), keepdims=True))
