"""The feeder in all stages of a model, and its refinement against the AC power flow."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from pevframe import Model, Solution, Stage
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.circumstances import load_where_missed
from pevframe_plugins.networks.feeder.balanced.cuts import CONVEX_LIMITS, add_cuts
from pevframe_plugins.networks.feeder.balanced.distflow import DistFlow
from pevframe_plugins.networks.feeder.balanced.envelope import MOST_LINES
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData
from pevframe_plugins.networks.feeder.balanced.margins import Margins
from pevframe_plugins.networks.feeder.flow import AcFlow

_STALLED = 0.05
"""A loosening that changes the amount missed by less than this share has not helped."""


@dataclass(eq=False)
class _StageGroup:
    """Stages that share their margins: the schedule, one set of scenarios, or all worst cases."""

    stages: list[DistFlow] = field(default_factory=list)
    margins: dict[str, Margins] = field(default_factory=dict)
    """By the name of the limit."""

    def solved(self, solution: Solution) -> list[DistFlow]:
        """A stage that another plugin has just added is not in the solution yet."""
        names = {block.stage for block in solution.matrix.columns.values()}
        return [each for each in self.stages if each.stage.name in names]


class FeederModel:
    """The feeder's part of one model."""

    def __init__(self, data: FeederData, schedule: Stage) -> None:
        self.data, banks = data, data.network.capacitors
        self.capacitor_steps = schedule.variable(
            "capacitor_steps",
            banks.get_index("capacitor"),
            upper=banks.steps,
            integer=True,
            unit="steps" if banks.steps.size else None,
        )
        self._worst_cases = _StageGroup()
        self._groups: list[_StageGroup] = []
        self._relaxed_cost = 0.0
        self._nearest: Solution | None = None
        """While the model is infeasible, the last point that missed its limits by least."""
        self.is_settled = False
        """Whether the last solution left nothing to refine."""

    def add_operation(self, stage: Stage) -> None:
        """Inject the load, and the substation's import."""
        # `DistFlow` puts a worst case's import limits on another variable.
        limits = () if stage.is_worst_case else self.data.import_limits
        self.data.placement.add_operation(stage, *limits)

    def add_power_flow(self, stage: Stage) -> None:
        """Carry every injection over the lines, within the limits and their margins."""
        flow = DistFlow(stage, self.data, self.capacitor_steps)
        group = self._worst_cases if stage.is_worst_case else _StageGroup()
        if stage.weights is not None and flow.violations:
            # Scenarios pay in the schedule's place, which could then pass its limits for nothing.
            scheduled = self._groups[0].stages[0].violations.values()
            stage.model.break_ties(sum(each.sum() for each in scheduled))
        if not group.stages:
            self._groups.append(group)
        group.stages.append(flow)
        for name, limit in self.data.limits.items():
            if np.isfinite(limit.bound).any():
                group.margins.setdefault(name, Margins(limit, of_worst_cases=stage.is_worst_case))
                bounded, violation = flow.bounded[name], flow.violations.get(name)
                group.margins[name].add_stage(stage.model, bounded, flow.limited[name], violation)
                detail = partial(self._circumstances, flow, name)
                limit.cite(stage, bounded, is_soft=violation is not None, detail=detail)

    def refine(self, solution: Solution) -> None:
        """Mend the losses of a solution, and once those are right its margins and cuts."""
        self.is_settled, self._nearest = True, None
        flows = list(self._ac_flows(solution))
        for group, ac in flows:
            losses = group.stages[0].losses
            if losses and (losses.forbid_fictitious(solution) or losses.correct(solution, ac)):
                self.is_settled = False
                continue
            for margins in group.margins.values():
                if margins.adjust(solution, ac):
                    self.is_settled = False
                    self._declare_margins(solution.model)
        if self._add_cuts(solution):
            self.is_settled = False
        if self.is_settled:
            cost = _cost_of_margins(solution, flows)
            if solution.relaxed:
                self._relaxed_cost = cost
            if cost > 0:
                self._declare_margins(solution.model)

    def loosen(self, nearest: Solution) -> None:
        """If infeasible, make margins exact, or else drop clearances, or else turn to cuts."""
        flows = list(self._ac_flows(nearest))
        pairs = [(margins, ac) for group, ac in flows for margins in group.margins.values()]
        before, self._nearest = self._nearest, nearest
        is_stalled = before is not None and abs(nearest.objective / before.objective - 1) < _STALLED
        if is_stalled and any(margins.is_far_off(nearest, ac) for margins, ac in pairs):
            return
        changed = [margins.loosen(nearest, ac) for margins, ac in pairs]
        if not any(changed):
            changed = [each.drop_clearance() and each.loosen(nearest, ac) for each, ac in pairs]
        if any(changed) or len(self.data.network.line_index) > MOST_LINES:
            return
        convex = [self._worst_cases.margins.get(name) for name in CONVEX_LIMITS]
        changed = [margins.leave_to_cuts(nearest, ac) for margins, ac in pairs if margins in convex]
        if any(changed):
            self._add_cuts(nearest)

    def keep_clear(self, solution: Solution, clearances: dict[str, np.ndarray]) -> None:
        """Keep the worst cases further inside the limits than AC needs, by the limits' names."""
        for name, margins in self._worst_cases.margins.items():
            margins.keep_clear(clearances[name])
        self.refine(solution)

    def _circumstances(self, flow: DistFlow, name: str) -> str:
        """For the message of an infeasible study, if the limit `name` is what it misses."""
        if (nearest := self._nearest) is None:
            return ""
        text = load_where_missed(self.data, flow, name, nearest, self.capacitor_steps)
        if flow.stage.is_worst_case and self.data.options.violation_price is not None:
            return f"{text} In a worst case limits are firm, whatever violation_price is."
        return text

    def _add_cuts(self, solution: Solution) -> bool:
        """For the worst cases' limits that have dropped their margins. True if any was needed."""
        group, steps = self._worst_cases, solution.value(self.capacitor_steps)
        names = [name for name, margins in group.margins.items() if margins.has_cuts]
        added = []
        for flow in group.solved(solution) if names else []:
            details = {name: partial(self._circumstances, flow, name) for name in names}
            added.append(add_cuts(flow.stage, self.data, solution, steps, details))
        return any(added)

    def _ac_flows(self, solution: Solution) -> Iterator[tuple[_StageGroup, AcFlow]]:
        """Each group that the solution holds, with its AC power flow along `stage`."""
        steps = solution.value(self.capacitor_steps)
        for group in self._groups:
            if solved := group.solved(solution):
                mw = xr.concat([solution.value(each.mw) for each in solved], "stage")
                mvar = xr.concat([solution.value(each.mvar) for each in solved], "stage")
                yield group, ac_flow(self.data.network, mw, mvar, steps)

    def _declare_margins(self, model: Model) -> None:
        # With whole numbers fixed the duals may be zero, though one more unit would fit under AC.
        model.restrict(
            "margins that keep the feeder's AC power flow within its limits",
            cost=lambda found: max(
                _cost_of_margins(found, self._ac_flows(found)), self._relaxed_cost
            ),
        )


def _cost_of_margins(solution: Solution, flows: Iterable[tuple[_StageGroup, AcFlow]]) -> float:
    """To first order, the cost of the limits that bind in the model while AC has room."""
    if solution.row_duals is None:
        return 0.0
    return sum(x.cost(solution, ac) for group, ac in flows for x in group.margins.values())
