"""The three-phase feeder in all stages of a model, and its refinement against AC power flow."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Resource, Solution, Stage
from pevframe_plugins.networks.feeder.placement import Placement
from pevframe_plugins.networks.feeder.unbalanced import estimates
from pevframe_plugins.networks.feeder.unbalanced.estimates import Estimate, Truth
from pevframe_plugins.networks.feeder.unbalanced.firm_limits import FirmLimits
from pevframe_plugins.networks.feeder.unbalanced.network import PhaseNetwork
from pevframe_plugins.networks.feeder.unbalanced.power_flow import Mode
from pevframe_plugins.networks.feeder.unbalanced.stage_state import StageFlow, StageState
from pevframe_plugins.networks.feeder.unbalanced.state import StateFlow
from pevframe_plugins.networks.feeder.unbalanced.tangents import Tangents

_MOST_LOOSENINGS = 12
_SAME_MISS = 0.02

_Function = Callable[[StateFlow, StageFlow], Truth]


class StageModel:
    """The feeder's rows in one stage. A worst case has only its limits."""

    def __init__(self, state: StageState) -> None:
        self.state, stage, flow = state, state.stage, state.flow
        options, modes = flow.inputs.options, [flow.own_mode]
        if stage.is_worst_case:
            modes += flow.edge_modes
        self._modes = tuple(dict.fromkeys(modes))
        self._flows: dict[tuple[Mode, ...], StageFlow] = {}
        self._estimates: list[tuple[Estimate, _Function, tuple[Mode, ...]]] = []
        is_soft = options.violation_price is not None and not stage.is_worst_case
        rest = self.ac(state.rest) if len(state.moving) else None
        self.limits = FirmLimits(state, rest, all_kinds=not is_soft)
        if not stage.is_worst_case:
            # The steps of a regulator would make these jump, which misleads their tangents.
            smooth = (flow.smooth_mode,) if len(state.moving) else self._modes
            self._estimate("extra_import", estimates.extra_import, smooth, "MW")
            if options.loss_price:
                lost = self._estimate("losses", estimates.losses, smooth, "MW")
                stage.cost("losses", lost * (options.loss_price * stage.hours))
        if is_soft:
            passed = self._estimate("violation", estimates.violations, self._modes, "%")
            stage.cost("violations", passed * options.violation_price * stage.hours)
        state.balance(stage["extra_import"])

    def ac(self, x: np.ndarray, modes: tuple[Mode, ...] | None = None) -> StageFlow:
        """The flow with these moving entries, by default in the modes that the limits hold for."""
        modes = modes or self._modes
        if modes not in self._flows or not np.array_equal(self._flows[modes].x, x):
            self._flows[modes] = self.state.ac(x, modes)
        return self._flows[modes]

    def cut(self, solution: Solution) -> bool:
        """Add the tangents that a solution needs. True if it needed any."""
        changed = [each.cut(solution, truth) for each, truth in self._truths(solution)]
        return self.limits.refine(solution, self.ac(self.state.value(solution))) or any(changed)

    def correct(self, solution: Solution) -> bool:
        """Shift the estimates to the flow with the regulators' true steps. True if any moved."""
        flow, ac = self.state.flow, self.ac(self.state.value(solution))
        moved = [x.correct(solution, function(flow, ac)) for x, function, _ in self._estimates]
        return any(moved)

    def cost(self, solution: Solution) -> float:
        """To first order, what exact functions in place of the tangents could save."""
        by_limits = self.limits.cost(solution, self.ac(self.state.value(solution)))
        return by_limits + sum(x.cost(solution, truth) for x, truth in self._truths(solution))

    def tangents(self) -> list[Tangents]:
        """All of the stage's."""
        sides = (side for each, *_ in self._estimates for side in (each.below, each.above))
        return [*self.limits.tangents.values(), *sides]

    def _truths(self, solution: Solution) -> Iterator[tuple[Estimate, Truth]]:
        x = self.state.value(solution)
        for estimate, function, modes in self._estimates:
            yield estimate, function(self.state.flow, self.ac(x, modes))

    def _estimate(self, name: str, function: _Function, modes: tuple[Mode, ...], unit: str) -> Any:
        truth = function(self.state.flow, self.ac(self.state.rest, modes))
        estimate = Estimate(self.state, name, truth.values.shape[1], unit)
        estimate.begin(truth)
        self._estimates.append((estimate, function, modes))
        return estimate.total


class PhaseModel:
    """The feeder's part of one model."""

    def __init__(
        self,
        network: PhaseNetwork,
        placement: Placement,
        generation: Resource | None,
        schedule: Stage,
    ) -> None:
        self._network, self._placement, self._generation = network, placement, generation
        self.stages: dict[str, StageModel] = {}
        self._missed: list[float] = []
        self.is_settled = False
        """Whether the last solution left nothing to refine."""
        banks = network.inputs.capacitors
        names = pd.Index(banks["name"], dtype=object, name="capacitor")
        most, unit = xr.DataArray(banks["steps"].to_numpy(float), [names]), "steps"
        steps = schedule.variable(
            "capacitor_steps", names, upper=most, integer=True, unit=unit if len(names) else None
        )
        self._decided = {"capacitor_steps": steps, "taps": self._taps(schedule)}

    def add_operation(self, stage: Stage) -> None:
        """Inject the circuit's own devices, and the substation's import."""
        self._placement.add_operation(stage)
        if self._generation is not None:
            stage.inject(self._generation, stage.input("generation_mw"))

    def add_power_flow(self, stage: Stage) -> None:
        """Carry every injection to the substation, within the limits."""
        state = StageState(stage, self._network, self._placement, self._decided)
        self.stages[stage.name] = StageModel(state)

    def refine(self, solution: Solution) -> None:
        """Add tangents, and once none is needed correct the estimates."""
        solved = self.solved(solution)
        changed = [each.cut(solution) for each in solved]
        if not any(changed):
            changed = [each.correct(solution) for each in solved]
        self.is_settled = not any(changed)
        if self.is_settled and self._cost(solution) > 0:
            note = "tangents in place of the feeder's AC power flow"
            solution.model.restrict(note, cost=self._cost)
        if self.is_settled and self._cost_of_a_tap(solution) > 0:
            note = "stepless regulators in worst cases, which ask for up to one tap more room"
            solution.model.restrict(note, cost=self._cost_of_a_tap)

    def loosen(self, nearest: Solution) -> None:
        """If infeasible, take the tangents anew at the point that misses them by least.

        That ends once it no longer changes the amount missed.
        """
        is_same = np.isclose(self._missed, nearest.objective, rtol=_SAME_MISS, atol=0).any()
        if is_same or len(self._missed) >= _MOST_LOOSENINGS:
            return
        self._missed.append(nearest.objective)
        for each in self.solved(nearest):
            each.limits.loosen(nearest, each.ac(each.state.value(nearest)))

    def solved(self, solution: Solution) -> list[StageModel]:
        """A stage that another plugin has just added is not in the solution yet."""
        names = {block.stage for block in solution.matrix.columns.values()}
        return [each for name, each in self.stages.items() if name in names]

    def _cost(self, solution: Solution) -> float:
        return sum(each.cost(solution) for each in self.solved(solution))

    def _cost_of_a_tap(self, solution: Solution) -> float:
        """What one more step of voltage would save in the worst cases, if regulators act."""
        flow = self._network.flow(())
        if flow.own_mode != "stepped":
            return 0.0
        prices = (
            tangents.shadow_prices(solution).sum()
            for each in self.solved(solution)
            for kind, tangents in each.limits.tangents.items()
            if each.state.stage.is_worst_case and kind.endswith("voltage")
        )
        return float(sum(prices) * flow.flow.regulators.step.max())

    def _taps(self, schedule: Stage) -> Any:
        """Whole steps that the study decides, or else the circuit's."""
        flow = self._network.flow(())
        regulators = flow.flow.regulators
        start, lowest, highest = (
            xr.DataArray(flow.tap_steps(each), [regulators.names])
            for each in (regulators.start, regulators.lowest, regulators.highest)
        )
        if self._network.inputs.options.regulators != "decided" or not start.size:
            return start
        lowest, highest = np.ceil(lowest - 1e-6), np.floor(highest + 1e-6)
        return schedule.variable(
            "taps", regulators.names, lower=lowest, upper=highest, integer=True, unit="steps"
        )
