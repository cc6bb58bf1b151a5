"""The converter plugin's hooks."""

from typing import Any

import numpy as np
import xarray as xr

from pevframe import Audit, Case, InputError, Plugin, PluginError, Report, Results, Stage, hook
from pevframe_plugins.resources.converter import backing, model
from pevframe_plugins.resources.converter.check import check_converters
from pevframe_plugins.resources.converter.data import read_converters
from pevframe_plugins.resources.converter.options import ConverterOptions

_NAMES_SHOWN = 5


class Converter(Plugin):
    """Heat pumps, electrolysers and CHP plants: power from one bus to others, and reserve."""

    name = "converter"
    # These declare their products as late as this plugin declares those that back them.
    after = ("ev_reserve", "frp", "reserves", "robust", "srr", "stochastic")
    options: ConverterOptions

    @hook(trylast=True)  # after the networks, which may have some of `buses` already
    def load_data(self, case: Case) -> None:
        self.converters = converters = read_converters(case, self.options)
        units, others = converters.units, converters.other_ports
        steps = xr.zeros_like(case.time.weight)
        case.add_input("max_mw", (steps + units.max_mw).assign_attrs(unit="MW"), lower=units.min_mw)
        case.add_input("efficiency", (steps + units.efficiency).assign_attrs(unit="MW per MW"))
        case.add_input("cost_per_mwh", (steps + units.cost_per_mwh).assign_attrs(unit="per MWh"))
        self._emits = bool(units.emissions_t_per_mwh.any())
        self.resource = case.add_resource(
            "power",
            bus=converters.at_main_port(converters.ports.bus),
            offers=[model.offer(converters)],
            rows=converters.table,
            supply_mw=self._supply_mw(),
            technology=units.technology,
            quantities={"emissions": "emissions"} if self._emits else None,
            sizing=converters.sizing,
        )
        self._resources = [self.resource]
        if others.sizes["port"]:
            technology = units.technology.sel(converter=others.owner).drop_vars("converter")
            self._resources.append(
                case.add_resource("other_power", bus=others.bus, tie="free", technology=technology)
            )
        self._add_buses(case)
        if len(names := self._those((units.min_mw < 0) & (units.efficiency != 1))):
            case.note(
                f"In reverse a converter keeps its ratios, so a loss forwards is a gain: {names}. "
                "For a loss each way, use two converters or a link of `grid`."
            )

    def _supply_mw(self) -> xr.DataArray:
        """The most that each converter feeds to its main bus, at its nominal size."""
        converters = self.converters
        units, gain = converters.units, converters.at_main_port(converters.ports.efficiency)
        flow = units.max_mw.where(gain > 0, units.min_mw)
        fed = (flow.where(gain != 0, 0.0) * gain).clip(min=0)
        fed = fed.max("time") if "time" in fed.dims else fed
        for name, port in converters.main_port.to_series().items():
            if port in converters.power_curves:
                fed.loc[name] = max(0.0, converters.power_curves[port][1].max())
        return fed

    def _add_buses(self, case: Case) -> None:
        options, ports = self.options, self.converters.ports
        if strays := [bus for bus in options.buffered if bus not in options.buses]:
            raise InputError(
                f"plugins.converter.buffered: '{strays[0]}' is not among `buses`. Add it there."
            )
        has_network = all((case.balanced_at(each) == each.bus).all() for each in self._resources)
        if not has_network and (len(self._resources) > 1 or options.buses):
            electric = next(iter(ports.bus.values[ports.is_electric.values]), "town")
            raise InputError(
                "plugins.converter: the study has no network, so all its buses are one, and a "
                "converter would feed the bus that it draws from. Add a network, at its simplest "
                f"`grid: {{buses: [{{name: {electric}}}]}}`, and list the buses that are not "
                "electric, as in `buses: [heat]` under `converter`."
            )
        if not has_network:
            return
        case.non_electric.update(options.buses)
        case.add_buses([bus for bus in dict.fromkeys(options.buses) if bus not in case.buses])
        problem = (
            "is no bus of the network. Correct it, or list it in `buses` if it is not electric"
        )
        table = self.converters.table
        for column in ("from_bus", "to_bus"):
            case.use_buses(table.frame[column])
            table.refuse(~table.frame[column].isin([*case.buses, ""]), column, problem)

    @hook(trylast=True)  # after the services have declared their products
    def prepare(self, case: Case) -> None:
        converters, self._products = self.converters, list(case.products)
        self._needs = backing.needs(converters, self.options, self.resource)
        backing.declare_products(case, self.options, list(self._needs))
        self._known = set(case.products)
        is_electric = converters.count_ports(converters.ports.is_electric) > 0
        unable = converters.units.offers_reserve & is_electric & ~model.can_hold_reserve(converters)
        if self._products and (names := self._those(unable)):
            case.warn(
                f"No reserve is taken from the converters {names}: each has several electric "
                "buses, or an efficiency curve. List heat and hydrogen buses in "
                "plugins.converter.buses, or set offers_reserve to false."
            )

    def _those(self, which: xr.DataArray) -> str:
        """The converters for which `which` is true in any step, for a message."""
        which = which.any("time") if "time" in which.dims else which
        names = [f"'{name}'" for name in which["converter"].values[which.values]]
        more = len(names) - _NAMES_SHOWN
        return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")

    @hook
    def add_operation(self, stage: Stage) -> None:
        converters, held = self.converters, stage.awards(self.resource)
        efficiency = model.efficiencies(converters, stage.input("efficiency"))
        gain = converters.at_main_port(efficiency)
        flow = model.add_flow(stage, converters, gain, held)
        model.limit_ramps(stage, converters, flow, gain, held)
        model.inject(stage, converters, flow, efficiency, self._resources)
        model.add_costs(stage, converters, flow)
        if self._emits:
            tonnes = flow * (converters.units.emissions_t_per_mwh * stage.hours)
            stage.table("emissions", tonnes, unit="t")
        if stage.is_schedule:
            self._refuse_late_products(stage.case)
            backing.require_backing(stage, converters, self.resource, self._needs)
            backing.keep_reserve_electric(stage, self.options, self._products)

    def _refuse_late_products(self, case: Case) -> None:
        if self.options.buses and (late := sorted(set(case.products) - self._known)):
            raise PluginError(
                f"The product '{late[0]}' was declared too late for 'converter' to keep it off the "
                "buses that are not electric. Declare it in a `prepare` that is not `trylast`."
            )

    @hook
    def add_results(self, results: Results) -> None:
        time = results.time
        flow = results.expected("converter.flow", np.abs)
        results.metrics["converted_mwh"] = float((flow * time.weight).sum() * time.hours)
        if self._emits:
            tonnes = results.expected("converter.emissions") * time.weight
            results.metrics["converter_emissions_t"] = float(tonnes.sum())

    @hook
    def check(self, audit: Audit) -> None:
        check_converters(audit, self.converters, self.options, self._products)

    @hook
    def carry_state(self, results: Results, step: int) -> Any:
        if not step:
            return self.converters.units.initial_mw
        return results["converter.flow"].isel(time=step - 1, drop=True)

    @hook
    def report(self, report: Report) -> None:
        results = report.results
        caption = "The power that each converter takes in."
        report.stack("Converter flow", results["converter.flow"], unit="MW", caption=caption)
        by_bus: dict[str, Any] = {}
        for each in self._resources:
            for bus in dict.fromkeys(each.bus.values):
                fed = results[each.name].where(each.at([bus]), 0.0).sum(each.dim)
                by_bus[bus] = by_bus.get(bus, 0.0) + fed
        caption = "The net power that converters feed to each bus. What they draw is negative."
        report.stack("Converters by bus", by_bus, unit="MW", caption=caption)
