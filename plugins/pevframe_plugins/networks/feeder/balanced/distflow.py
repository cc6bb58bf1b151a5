"""The DistFlow rows of one stage. The package's docstring has the equations and their symbols.

Each flow is split into the lossless flow P0 and the losses beyond it, so that every stage has both
the LinDistFlow solution and, unless it is a worst case, the one with losses. A worst case has no
loss variables: its margins stand in for them. No row here links two steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Stage
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData
from pevframe_plugins.networks.feeder.balanced.losses import Losses
from pevframe_plugins.networks.feeder.balanced.soft import add_priced_violations

_POLYGON_SIDES = 16


class BranchFlows(NamedTuple):
    """P and Q by line, and v by bus."""

    mw: Expression
    mvar: Expression
    voltage_squared: Expression


class DistFlow:
    """Writes one stage's rows, once every resource has injected its power."""

    def __init__(self, stage: Stage, data: FeederData, capacitor_steps: Expression) -> None:
        network, banks, options = data.network, data.network.capacitors, data.options
        self.stage, self._data, self._network = stage, data, network
        self.violations = add_priced_violations(stage, data)
        """By the name of a soft limit, how far it is passed."""
        self.bounded: dict[str, Expression] = {}
        """By the name of a limit, the variable that has it as a bound."""
        self.mvar = self._reactive_injection()
        """q by bus, without capacitors and shunts."""
        by_capacitors = (capacitor_steps * banks.step_mvar).sum_by(banks.bus, network.bus_index)
        q = self.mvar + by_capacitors
        self._flows = self._lossless = lossless = self._add_lossless_flows()
        self.losses = None
        if not stage.is_worst_case:
            p = stage.injection_by_bus().reindex(bus=network.bus_index)
            self.losses = Losses(stage, network, lossless[:2], (p, q), options)
            self._flows = self._add_flows_with_losses(self.losses.current_squared)
            if options.loss_price:
                stage.cost("losses", stage["losses"] * (options.loss_price * stage.hours))
        self._balance_reactive_power(q)
        self.mw = stage.table("injection", self._balance_active_power(), unit="MW")
        """p by bus, without shunts and the substation's import."""
        stage.table("reactive_injection", self.mvar, unit="MVAr")
        stage.table("flow", self._flows.mw, unit="MW")
        stage.table("reactive_flow", self._flows.mvar, unit="MVAr")
        stage.table("voltage_squared", self._flows.voltage_squared, unit="p.u.")
        self.bounded.setdefault("lowest_voltage", self.bounded["highest_voltage"])
        self.bounded |= dict.fromkeys(("lowest_import", "highest_import"), self._limited_import())
        self.limited = dict(self.bounded)
        """What each limit is on: that variable, or for a rating the polygon's sides below it."""
        if len(network.rated):
            self.bounded["rating"], self.limited["rating"] = self._limit_apparent_power()

    def _reactive_injection(self) -> Expression:
        """q = `support` - `load_mvar` + each resource's p * tan(acos(its power factor))."""
        stage, sources, buses = self.stage, self._network.support, self._network.bus_index
        load = stage.expression(stage.input("load_mvar")).reindex(bus=buses)
        return self._data.placement.reactive_injection(stage, sources, buses) - load

    def _add_lossless_flows(self) -> BranchFlows:
        """LinDistFlow. Its voltage is never below the true one, so it carries the upper limit.

        Were that limit on the voltage with losses, the solver could meet it by inventing losses.
        """
        stage, lines, buses = self.stage, self._network.line_index, self._network.buses
        lower = buses.v_min_pu**2 if stage.is_worst_case else -math.inf
        flows = BranchFlows(
            stage.variable("lossless_flow", lines, lower=-math.inf),
            stage.variable("lossless_reactive_flow", lines, lower=-math.inf),
            self._add_voltages("highest_voltage", lower=lower, upper=buses.v_max_pu**2),
        )
        self._require_voltage_drop("lossless_voltage_drop", flows, current_squared=0.0)
        return flows

    def _add_flows_with_losses(self, current_squared: Expression) -> BranchFlows:
        """A line also carries all losses in and beyond it (the l terms of Zhao, eq. 2.9 and 2.10).

            L - (L of the lines that it feeds) = r l        P = P0 + L

        L is `active_losses_beyond`. With x for r, the same gives Q.
        """
        stage, network, lines = self.stage, self._network, self._network.line_index
        lost = []
        for name, impedance in (("active", network.lines.r), ("reactive", network.lines.x)):
            beyond = stage.variable(f"{name}_losses_beyond", lines, lower=-math.inf)
            own = beyond.transform(network.tree.less_onward, "line", lines)
            stage.require(f"{name}_losses", own == current_squared * impedance)
            lost.append(beyond)
        voltage = self._add_voltages("lowest_voltage", lower=network.buses.v_min_pu**2)
        flows = BranchFlows(self._lossless.mw + lost[0], self._lossless.mvar + lost[1], voltage)
        self._require_voltage_drop("voltage_drop", flows, current_squared)
        stage.table("losses", self._leaving(lost[0]).isel(bus=0), unit="MW")
        return flows

    def _add_voltages(self, name: str, *, lower: Any, upper: Any = math.inf) -> Expression:
        """Squared voltages, of which the substation's is a constant (Zhao, eq. 2.15).

        The variable is the part within the limit `name`, to which any violation is added.
        """
        buses, at_root = self._network.bus_index, self._network.is_root
        free = self.stage.variable(name, buses, lower=lower, upper=upper, where=~at_root)
        self.bounded[name] = free.reindex(bus=buses[1:])
        if name in self.violations:
            free = free + self._beyond(name).reindex(bus=buses)
        return free + at_root * self._network.substation_pu**2

    def _beyond(self, name: str) -> Expression:
        """What a soft limit's violation adds to the quantity that it limits."""
        limit = self._data.limits[name]
        return self.violations[name] * (limit.slope * limit.sign)

    def _require_voltage_drop(self, name: str, flows: BranchFlows, current_squared: Any) -> None:
        """Voltage falls along a line with its flow (Zhao, eq. 2.11, with our taps).

            v[i] / n[i]² - v[j] / n[j]² = 2 (r P + x Q) - (r² + x²) l

        n is a bus's `ratio`, the product of the taps between it and the substation.
        """
        network, lines = self._network, self._network.lines
        referred = flows.voltage_squared / network.buses.ratio**2
        drop = referred.transform(network.tree.incidence, "bus", network.line_index)
        by_flow = flows.mw * (2 * lines.r) + flows.mvar * (2 * lines.x)
        self.stage.require(name, drop == by_flow - current_squared * (lines.r**2 + lines.x**2))

    def _balance_reactive_power(self, q: Expression) -> None:
        """Kirchhoff's current law, except at the substation (Zhao, eq. 2.13, less its losses).

            (Q0 that leaves) - (Q0 that arrives) = q + shunt_mvar * v

        q counts switched capacitors at 1 p.u., because their steps times v is not linear.
        """
        supplied = q + self._flows.voltage_squared * self._network.buses.shunt_mvar
        rule = self._leaving(self._lossless.mvar) == supplied
        self.stage.require("reactive_power", rule, ~self._network.is_root)

    def _balance_active_power(self) -> Expression:
        """Enter the right side of the core's balance (Zhao, eq. 2.12), and return p.

            p = (P0 that leaves) - (P0 that arrives) + shunt_mw * v

        The substation's bus also supplies all losses, which in a worst case are the schedule's,
        and receives the import. That is a resource if the feeder stands alone, and else an outflow
        of the upstream bus.
        """
        stage, network, upstream = self.stage, self._network, self._data.placement.upstream
        shunts = self._flows.voltage_squared * network.buses.shunt_mw
        outflow = self._leaving(self._lossless.mw) + shunts + stage["losses"] * network.is_root
        exchange = stage["import"].sum("substation")
        injection = outflow - exchange * network.is_root
        if upstream is None:
            stage.outflow(outflow)
        else:
            stage.outflow(injection)
            stage.outflow(exchange * xr.DataArray([1.0], {"bus": [upstream]}))
        return injection.reindex(bus=network.bus_index)

    def _limited_import(self) -> Expression:
        """The import. In a worst case it is import - losses, as those are only the schedule's."""
        stage, (least, most) = self.stage, self._data.import_limits
        if not stage.is_worst_case:
            return stage["import"]
        rest = stage.variable("lossless_import", self._network.substation, lower=least, upper=most)
        stage.require("lossless_import", rest == stage["import"] - stage["losses"])
        return rest

    def _limit_apparent_power(self) -> tuple[Expression, Expression]:
        """A polygon inside the circle of Zhao, eq. 2.18. Returns S, and the left sides.

            (P cos a + Q sin a) / cos(pi / N) <= S <= rating_mva

        S is `apparent_power`, and a the direction of each of the N sides. Where the cosine or sine
        is negative the flow is the lossless one, or invented losses could hide a reverse overload.
        """
        rating = self._data.limits["rating"].bound
        rated, sides = rating.get_index("line"), pd.RangeIndex(_POLYGON_SIDES, name="side")
        # The corners lie on the axes, so that active power alone may reach the rating.
        angle = xr.DataArray((sides.to_numpy() + 0.5) * 2 * math.pi / _POLYGON_SIDES, [sides])
        projection = self.stage.expression(0.0)
        for share, outward, back in (
            (np.cos(angle), self._flows.mw, self._lossless.mw),
            (np.sin(angle), self._flows.mvar, self._lossless.mvar),
        ):
            share = share / math.cos(math.pi / _POLYGON_SIDES)
            projection = projection + outward.reindex(line=rated) * share.clip(min=0)
            projection = projection + back.reindex(line=rated) * share.clip(max=0)
        if "rating" in self.violations:
            projection = projection - self._beyond("rating")
        apparent = self.stage.variable("apparent_power", rated, upper=rating)
        self.stage.require("rating", projection <= apparent)
        return apparent, projection

    def _leaving(self, flow: Expression) -> Expression:
        """By bus, what the lines take away less what they bring."""
        return flow.transform(self._network.tree.incidence.T, "line", self._network.bus_index)
