"""One step's limits under AC power flow, as other plugins ask for them."""

from functools import cached_property

import numpy as np

from pevframe import Results
from pevframe_plugins.networks.feeder.unbalanced.model import PhaseModel
from pevframe_plugins.networks.feeder.unbalanced.network import PhaseNetwork
from pevframe_plugins.networks.feeder.unbalanced.power_flow import Mode
from pevframe_plugins.networks.feeder.unbalanced.results import stage_states
from pevframe_plugins.networks.feeder.unbalanced.state import Points, StateFlow
from pevframe_plugins.networks.feeder.unbalanced.tangents import PREFIX


class StepLimits:
    """As a function of some `entries` of the state. An excess is in the audit's tolerances."""

    def __init__(
        self,
        flow: StateFlow,
        step: int,
        state: np.ndarray,
        entries: np.ndarray,
        modes: tuple[Mode, ...],
    ) -> None:
        self._flow, self._step, self._state, self._entries = flow, step, state, entries
        self._modes = modes

    def excess(self, values: np.ndarray) -> np.ndarray:
        """By point and limit, for the entries' values by point. NaN where the voltage collapses."""
        worst = np.max([each.excess for each in self._solve(values)], axis=0)
        return worst / self._flow.limits.tolerance

    def slopes(self, values: np.ndarray, points: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """The derivatives by the entries of each of the `limits`, at its one of the `points`."""
        weights = self._flow.weights(len(limits), limits)
        slopes = self._flow.slopes(self._solve(values), points, weights)
        return slopes[:, self._entries] / self._flow.limits.tolerance[limits, None]

    def worst_of_groups(self, excess: np.ndarray) -> np.ndarray:
        """By point, the limit with the greatest excess in each group of neighbours."""
        return self._flow.limits.worst_in("group", excess)

    def _solve(self, values: np.ndarray) -> list[Points]:
        states = np.tile(self._state, (len(values), 1))
        states[:, self._entries] = values
        steps = np.full(len(states), self._step)
        return [self._flow.solve(states, steps, mode) for mode in self._modes]


class WorstCaseLimits:
    """What `robust` gets, to search a worst case's sets for unsafe points."""

    variables = ("feeder.state",)
    """Those of a worst case that make up each step's state."""
    local_rows = (f"feeder.{PREFIX}",)
    """The rows whose names begin so are true only near their own stage's point."""
    has_bounds = False
    """Whether a step's limits can be bounded over a whole set, which a proof needs."""

    def __init__(self, model: PhaseModel, stage: str) -> None:
        self._state = model.stages[stage].state
        self.is_settled = model.is_settled

    def at(self, step: int) -> StepLimits:
        """One step's limits, whatever position the regulators have within their band."""
        state, flow = self._state, self._state.flow
        return StepLimits(flow, step, state.constant[step], state.moving, flow.edge_modes)


class PhaseHeadroom:
    """The `Headroom` of a three-phase feeder, with the regulators at either edge of their band."""

    def __init__(self, network: PhaseNetwork, results: Results, step: int) -> None:
        self._network, self._results, self._step = network, results, step
        self.limits = network.limits.table[["kind", "element", "group"]]
        self._known: dict[StateFlow, tuple[np.ndarray, np.ndarray, list[Points]]] = {}

    def excess(self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray) -> np.ndarray:
        flow, modes = self._solve(buses, mw, mvar)
        return np.max([each.excess for each in modes], axis=0) / flow.limits.tolerance

    def slopes(
        self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        flow, modes = self._solve(buses, np.atleast_2d(mw), np.atleast_2d(mvar))
        slopes = flow.slopes(modes, np.zeros(len(limits), int), flow.weights(len(limits), limits))
        slopes /= -flow.limits.tolerance[limits, None]
        at = self._known[flow][0][np.ravel(buses)]
        return slopes[:, flow.span["mw"]][:, at], slopes[:, flow.span["mvar"]][:, at]

    @cached_property
    def _names(self) -> np.ndarray:
        return self._network.buses.to_numpy()

    def _solve(
        self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray
    ) -> tuple[StateFlow, list[Points]]:
        names = self._names[np.unique(buses)]
        if (flow := self._network.flow(names)) not in self._known:
            # The schedule's own resources may need the flow that has every bus.
            own, states = stage_states(self._network, self._results, buses=names)
            state, steps = states[[self._step]], np.array([self._step])
            scheduled = [own.solve(state, steps, mode) for mode in own.edge_modes]
            self._known[flow] = own.blocks["mw"].get_indexer(self._names), state, scheduled
            assert own is flow, "the usual flow has the buses of all resources"
        position, state, scheduled = self._known[flow]
        states, points = np.tile(state, (len(mw), 1)), np.arange(len(mw))[:, None]
        for name, drawn in (("mw", mw), ("mvar", mvar)):
            np.subtract.at(states, (points, flow.span[name].start + position[buses]), drawn)
        steps = np.full(len(states), self._step)
        return flow, [flow.solve(states, steps, each.mode, each) for each in scheduled]
