"""The feeder's state in one stage of the model, and the AC power flow of a solution.

A point is one step of one scenario. Only the entries of the state that decisions can move are
variables, so the model grows with those, and not with the circuit.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, Solution, Stage
from pevframe_plugins.networks.feeder.placement import Placement
from pevframe_plugins.networks.feeder.unbalanced.network import PhaseNetwork
from pevframe_plugins.networks.feeder.unbalanced.power_flow import Mode
from pevframe_plugins.networks.feeder.unbalanced.state import Points

_BISECTIONS = 6


@dataclass(frozen=True, eq=False)
class StageFlow:
    """The AC power flow at every point of a stage."""

    x: np.ndarray
    """The moving entries, by point."""
    modes: list[Points]
    """Where the voltage collapses, these are at the largest share of the power at which it does
    not, so that there is still a tangent to lead the solver back."""
    has_collapsed: np.ndarray
    excess: np.ndarray
    """By point and limit, the greatest in any mode."""


class StageState:
    """Writes the state and the power balance of one stage, once all resources have injected."""

    def __init__(
        self, stage: Stage, network: PhaseNetwork, placement: Placement, decided: dict[str, Any]
    ) -> None:
        """`decided` has the blocks of the state that are set ahead."""
        self.stage, self._placement, self.buses = stage, placement, network.buses
        self.axes = stage.leading_axes(time=True)
        self.points = math.prod(map(len, self.axes.values()))
        self.steps = np.arange(self.points) % len(stage.time)
        own, others = self._injections()
        mvar = placement.reactive_injection(stage, _compensators(network), self.buses)
        load_mvar = stage.table("reactive_load", stage.input("load_mvar"), unit="MVAr")
        net_mvar = self._spread(mvar - load_mvar.reindex(bus=self.buses), self.buses)
        stage.table("reactive_injection", net_mvar, unit="MVAr")
        self._net = stage.table("injection", own + others, unit="MW")
        is_used = np.any([self._by_point(each, self.buses) for each in (others, mvar)], (0, 1, 2))
        self.flow = flow = network.flow(self.buses[is_used])

        given: dict[str, Any] = {
            "mw": others,
            "mvar": mvar,
            "load_mw": stage["load"],
            "load_mvar": load_mvar,
        }
        given["generation"] = stage["generation"] if len(flow.blocks["generation"]) else 0.0
        blocks = {
            name: self._spread((given | decided)[name], index)
            for name, index in flow.blocks.items()
            if len(index)
        }
        forms = {name: self._by_point(each, flow.blocks[name]) for name, each in blocks.items()}
        moves = flow.joined({name: form[0].any(axis=0) for name, form in forms.items()}, 1)[0]
        self.moving = np.flatnonzero(moves)
        self.constant = flow.joined({name: form[1] for name, form in forms.items()}, self.points)
        """The state by point, with zero in the moving entries."""
        self.constant[:, self.moving] = 0.0
        at_rest = {name: x.span()[1].values.reshape(self.points, -1) for name, x in blocks.items()}
        self.rest = flow.joined(at_rest, self.points)[:, self.moving]
        """The moving entries, with every decision as near to zero as it may be."""
        self._add_variable(blocks)

    def balance(self, extra: Expression) -> None:
        """Each bus sends its injection into the feeder. The substation supplies their sum, and the
        `extra` MW that the losses and the loads' response to voltage add to it."""
        stage, upstream = self.stage, self._placement.upstream
        sent = (self._net + self._from_balance).reindex(bus=self.buses[1:])
        at_root = extra - sent.sum("bus")
        if upstream is not None:
            exchange = stage["import"].sum("substation")
            at_root = at_root - exchange
            stage.outflow(exchange * xr.DataArray([1.0], {"bus": [upstream]}))
        stage.outflow(sent)
        stage.outflow(at_root * xr.DataArray([1.0], [self.buses[:1]]))

    @property
    def moving_buses(self) -> pd.Index:
        """Those whose balance has a variable, and so a dual."""
        at = self.moving[self.moving < self.flow.span["mw"].stop]
        return self.flow.blocks["mw"][at].union(self.buses[:1])

    def value(self, solution: Solution) -> np.ndarray:
        """The moving entries in a solution, by point."""
        return solution.value(self.variable).values.reshape(self.points, -1)

    def ac(self, x: np.ndarray, modes: tuple[Mode, ...]) -> StageFlow:
        """The flow with these moving entries."""
        states = self.constant.copy()
        states[:, self.moving] = x
        solved = [self.flow.solve(states, self.steps, mode) for mode in modes]
        collapsed = np.any([each.solved.has_collapsed for each in solved], axis=0)
        if collapsed.any():
            states[collapsed] = self._short_of_collapse(states, collapsed, modes)
            solved = [self.flow.solve(states, self.steps, mode) for mode in modes]
        return StageFlow(x, solved, collapsed, np.max([each.excess for each in solved], axis=0))

    def _short_of_collapse(
        self, states: np.ndarray, collapsed: np.ndarray, modes: tuple[Mode, ...]
    ) -> np.ndarray:
        """Bisect the logarithm of a share of the power."""
        states, steps = states[collapsed], self.steps[collapsed]
        is_power = np.arange(self.flow.size) < self.flow.span["capacitor_steps"].start
        low, high = np.full(len(states), -12.0), np.zeros(len(states))
        for _ in range(_BISECTIONS + 2):
            middle = (low + high) / 2
            scaled = states * np.exp(np.outer(middle, is_power))
            solved = (self.flow.solve(scaled, steps, mode).solved for mode in modes)
            fails = np.any([each.has_collapsed for each in solved], axis=0)
            low, high = np.where(fails, low, middle), np.where(fails, middle, high)
        return states * np.exp(np.outer(low - 0.05, is_power))

    def _injections(self) -> tuple[Expression, Expression]:
        """By bus, those of the circuit's own devices, and those of all other resources."""
        stage, own, others = self.stage, self.stage.expression(0.0), self.stage.expression(0.0)
        for name, power in stage.injections.items():
            resource = stage.case.resources[name]
            at_buses = power.sum_by(resource.bus, stage.case.buses)
            if resource.plugin != self._placement.load.plugin:
                others = others + at_buses
            elif resource is not self._placement.supply:
                own = own + at_buses
        if "balance.disturbance" in stage:
            others = others + stage["balance.disturbance"].reindex(bus=stage.case.buses)
        return self._spread(own, self.buses), self._spread(others, self.buses)

    def _add_variable(self, blocks: dict[str, Expression]) -> None:
        """state = its expression. For active power that row is the bus's balance, so that its dual
        is the price there."""
        stage, flow = self.stage, self.flow
        names = [f"{name} of {each}" for name, index in flow.blocks.items() for each in index]
        index = pd.Index(np.array(names, object)[self.moving], dtype=object, name="state")
        self.variable = stage.variable("state", index, lower=-math.inf)
        self._from_balance = stage.expression(0.0)
        if not len(index):
            return
        picks, defined = sparse.eye_array(flow.size, format="csr")[self.moving], self.variable
        for name, block in blocks.items():
            dim = str(flow.blocks[name].name)
            defined = defined - block.transform(picks[:, flow.span[name]], dim, index)
        is_balanced = (self.moving > 0) & (self.moving < flow.span["mw"].stop)
        stage.require("state", defined == 0, xr.DataArray(~is_balanced, [index]))
        by_bus = defined.transform(picks[:, flow.span["mw"]].T, "state", flow.blocks["mw"])
        self._from_balance = by_bus.reindex(bus=self.buses)

    def _spread(self, value: Any, index: pd.Index) -> Expression:
        expression = self.stage.expression(value)
        if index.name in expression.axes:
            expression = expression.reindex({str(index.name): index})
        return expression.spread_over(self.axes | {str(index.name): index})

    def _by_point(self, value: Any, index: pd.Index) -> np.ndarray:
        """The number of variables in each cell, and its constant."""
        terms, constant = self._spread(value, index).sparse_form()
        return np.reshape([np.diff(terms.indptr), constant], (2, self.points, -1))


def _compensators(network: PhaseNetwork) -> xr.Dataset:
    table = network.inputs.support
    names = pd.Index(table["name"], dtype=object, name="compensator")
    columns = {key: table[key].to_numpy(float) for key in ("min_mvar", "max_mvar")}
    columns["bus"] = (network.inputs.options.prefix + table["bus"]).to_numpy(object)
    return xr.Dataset({key: xr.DataArray(each, [names]) for key, each in columns.items()})
