"""The feeder in each stage of a model, and its refinement against the AC power flow."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pevframe import Expression, Solution, Stage
from pevframe_plugins.networks.feeder.ac import ac_flow
from pevframe_plugins.networks.feeder.data import FeederData
from pevframe_plugins.networks.feeder.flows import (
    Flows,
    add_voltages,
    leaving,
    limit_ratings,
    require_voltage_drop,
)
from pevframe_plugins.networks.feeder.losses import Losses, add_losses
from pevframe_plugins.networks.feeder.tightening import Limit


@dataclass(frozen=True, eq=False)
class _Point:
    """What the AC power flow needs of one stage, and the model's values to compare it with."""

    mw: Expression
    mvar: Expression
    limited: dict[str, Expression]
    losses: Losses | None


class FeederModel:
    """The feeder's part of one model. All worst cases share their margins."""

    def __init__(self, data: FeederData, schedule: Stage) -> None:
        self.data, self.network = data, data.network
        banks = self.network.capacitors
        self.steps = schedule.variable(
            "capacitor_steps", banks.get_index("capacitor"), upper=banks.steps, integer=True
        )
        if banks.steps.size:
            schedule.table("capacitor_steps", self.steps, unit="steps")
        self._limits: dict[str | None, dict[str, Limit]] = {}
        self._points: dict[str | None, list[_Point]] = {}

    def operate(self, stage: Stage) -> None:
        """Inject the load, and the substation's import."""
        data = self.data
        stage.inject(data.load, stage.input("load_mw"))
        least, most = data.exchange_limits
        exchange = stage.variable("import", data.substation, lower=least, upper=most, unit="MW")
        if data.supply is not None:
            stage.inject(data.supply, exchange)
            if not stage.is_worst_case:
                stage.cost("energy", exchange * stage.input("price") * stage.hours)

    def close(self, stage: Stage) -> None:
        """Carry every injection over the lines."""
        network, buses = self.network, self.network.buses
        mw, mvar = stage.injection_by_bus().reindex(bus=network.bus_index), self._reactive(stage)
        supplied = mvar + self._by_bus(self.steps * network.capacitors.step_mvar, "capacitors")
        lower = buses.v_min_pu**2 if stage.is_worst_case else -math.inf
        # The upper limit holds for the voltage without losses, which is never below the true one.
        flows = lossless = Flows(
            stage.variable("lossless_flow", network.line_index, lower=-math.inf),
            stage.variable("lossless_reactive_flow", network.line_index, lower=-math.inf),
            add_voltages(stage, network, "highest_voltage", lower=lower, upper=buses.v_max_pu**2),
        )
        require_voltage_drop(stage, network, "lossless_voltage_drop", lossless)
        losses, options = None, self.data.options
        if not stage.is_worst_case:
            losses = add_losses(stage, network, lossless, mw, supplied, options.loss_segments)
            flows = losses.flows
            if options.loss_price:
                stage.cost("losses", stage["losses"] * (options.loss_price * stage.hours))
        shunt = flows.voltage_squared
        stage.require(
            "reactive_power",
            leaving(network, lossless.mvar) == supplied + shunt * buses.shunt_mvar,
            buses.bus != network.root,
        )
        mw = self._balance(stage, leaving(network, lossless.mw) + shunt * buses.shunt_mw)
        stage.table("injection", mw, unit="MW")
        stage.table("reactive_injection", mvar, unit="MVAr")
        stage.table("flow", flows.mw, unit="MW")
        stage.table("reactive_flow", flows.mvar, unit="MVAr")
        stage.table("voltage_squared", flows.voltage_squared, unit="p.u.")
        limited = self._limit(stage, flows, lossless)
        self._points.setdefault(_key(stage), []).append(_Point(mw, mvar, limited, losses))

    def refine(self, solution: Solution) -> None:
        """Stop invented losses, and set the margins from the AC power flow."""
        network = self.network
        capacitors = network.by_bus(
            solution.value(self.steps) * network.capacitors.step_mvar, network.capacitors
        )
        for key, points in self._points.items():
            # A stage that another plugin has just added is not in this solution.
            points = [each for each in points if _is_solved(solution, each)]
            losses = points[0].losses if points else None
            if not points or (losses and losses.stop_invention(solution)):
                continue

            def values(expressions: list[Expression]) -> xr.DataArray:
                return xr.concat([solution.value(each) for each in expressions], "stage")

            mw, mvar = values([p.mw for p in points]), values([p.mvar for p in points])
            ac = ac_flow(network, mw, mvar, capacitors)
            if losses and losses.correct(network, solution, ac):
                continue
            true = {"voltage": ac.voltage_pu**2, "rating": ac.apparent_mva, "import": ac.import_mw}
            for name, limit in self._limits[key].items():
                linear = values([each.limited[name] for each in points])
                linear = linear.max([dim for dim in ("side", "substation") if dim in linear.dims])
                own = true[name.rpartition("_")[2]].sel(limit.bound.coords)
                limit.adjust(solution, linear, own)

    def _reactive(self, stage: Stage) -> Expression:
        """The MVAr injected at each bus, other than by capacitors."""
        data, sources, index = self.data, self.network.support, self.network.bus_index
        support = stage.variable(
            "support",
            sources.get_index("compensator"),
            lower=sources.min_mvar,
            upper=sources.max_mvar,
            unit="MVAr" if sources.bus.size else None,
        )
        total = self._by_bus(support, "support")
        total = total - stage.expression(stage.input("load_mvar")).reindex(bus=index)
        for name, power in stage.injections.items():
            resource = stage.case.resources[name]
            if ratio := data.mvar_per_mw(resource):
                at_buses = power.sum_by(resource.bus, stage.case.buses)
                total = total + at_buses.reindex(bus=index) * ratio
        return total

    def _by_bus(self, values: Expression, kind: str) -> Expression:
        return values.sum_by(getattr(self.network, kind).bus, self.network.bus_index)

    def _balance(self, stage: Stage, outflow: Expression) -> Expression:
        """Enter the outflows. Returns the net injections, without the substation's own import.

        The substation supplies all losses. In a worst case they are the schedule's.
        """
        data, index = self.data, self.network.bus_index
        exchange = stage["import"].sum("substation")
        at_root = self.network.buses.bus == self.network.root
        outflow = outflow + stage["losses"] * at_root
        injection = outflow - exchange * at_root
        if data.upstream is None:
            stage.outflow(outflow)
        else:
            stage.outflow(injection)
            stage.outflow(exchange * xr.DataArray([1.0], {"bus": [data.upstream]}))
        return injection.reindex(bus=index)

    def _limit(self, stage: Stage, flows: Flows, lossless: Flows) -> dict[str, Expression]:
        """Put the stage's limited variables under their margins. Returns what each one bounds."""
        buses, rating = self.network.buses, self.network.lines.rating_mva
        least, most = map(xr.DataArray, self.data.exchange_limits)
        exchange = stage["import"]
        wanted = {
            "lowest_voltage": ("lower", buses.v_min_pu**2, flows.voltage_squared),
            "highest_voltage": ("upper", buses.v_max_pu**2, lossless.voltage_squared),
            "lowest_import": ("lower", least, exchange),
            "highest_import": ("upper", most, exchange),
        }
        limited = {name: variable for name, (_, _, variable) in wanted.items()}
        if np.isfinite(rating).any():
            apparent, limited["rating"] = limit_ratings(stage, self.network, flows, lossless)
            wanted["rating"] = "upper", rating[np.isfinite(rating.values)], apparent
        limits = self._limits.setdefault(_key(stage), {})
        for name, (side, bound, variable) in wanted.items():
            if np.isfinite(bound).any():
                limit = limits.setdefault(name, Limit(side, bound, eager=stage.is_worst_case))
                limit.hold(stage.model, variable)
        return limited


def _key(stage: Stage) -> str | None:
    """Stages with the same key share their margins."""
    return None if stage.is_worst_case else stage.name


def _is_solved(solution: Solution, point: _Point) -> bool:
    return bool((solution.value(point.limited["highest_voltage"]) > 0).all())
