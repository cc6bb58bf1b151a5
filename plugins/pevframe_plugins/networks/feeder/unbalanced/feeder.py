"""What the plugin's hooks do for a three-phase feeder."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, Resource, Results, Solution, Stage
from pevframe_plugins.networks.feeder.flow import AcFlow
from pevframe_plugins.networks.feeder.placement import place_feeder, read_load_factor
from pevframe_plugins.networks.feeder.report import Layout
from pevframe_plugins.networks.feeder.tree import Tree
from pevframe_plugins.networks.feeder.unbalanced.data import CircuitInputs, upgradable
from pevframe_plugins.networks.feeder.unbalanced.headroom import PhaseHeadroom, WorstCaseLimits
from pevframe_plugins.networks.feeder.unbalanced.model import PhaseModel
from pevframe_plugins.networks.feeder.unbalanced.network import PhaseNetwork
from pevframe_plugins.networks.feeder.unbalanced.prices import complete_prices
from pevframe_plugins.networks.feeder.unbalanced.readings import Readings
from pevframe_plugins.networks.feeder.unbalanced.results import add_ac_tables, add_phase_metrics


class UnbalancedFeeder:
    """One study's three-phase feeder. `Feeder` says what each method is for."""

    model: PhaseModel

    def __init__(self, case: Case, inputs: CircuitInputs) -> None:
        self._case, self.inputs, options = case, inputs, inputs.options
        self._network = network = PhaseNetwork(case, inputs)
        loaded = pd.Index(options.prefix + inputs.loaded, dtype=object, name="bus")
        load = xr.DataArray(inputs.by_loaded_bus(inputs.device_mva), [case.time.index, loaded])
        load = load * read_load_factor(case, options, loaded)
        self.placement = place_feeder(case, options, network.whole_buses, load)
        self._generation = self._add_generation()
        case.add_bus_parts(network.parts)
        customers = network.connections.customers().add_prefix(options.prefix, axis=0)
        case.customers = customers.assign(bus=options.prefix + customers["bus"])

    @property
    def layout(self) -> Layout:
        """A part of a bus has the bus's columns, and hangs from it."""
        inputs, buses, whole = self.inputs, self._network.buses, self._network.whole_buses
        devices = inputs.circuit.devices
        nominal = inputs.by_loaded_bus(devices[["kw", "kvar"]].to_numpy(float).T / 1000).T
        load = pd.DataFrame(nominal, inputs.loaded, ["load_mw", "load_mvar"])
        table = inputs.buses.join(load).fillna(dict.fromkeys(load, 0.0))
        of_part = whole.get_indexer([self._network.parts[name] for name in buses[len(whole) :]])
        parts = table.iloc[of_part].assign(parent=of_part, load_mw=0.0, load_mvar=0.0)
        table = pd.concat([table, parts])
        columns = {name: xr.DataArray(each.to_numpy(), [buses]) for name, each in table.items()}
        return Layout(xr.Dataset(columns), Tree(table["parent"].to_numpy(int)[1:]))

    @property
    def lines(self) -> pd.Series:
        circuit = self.inputs.circuit
        last = circuit.elements.loc[upgradable(circuit), "nodes"].map(max)  # the furthest node
        return self.inputs.options.prefix + circuit.nodes["bus"].iloc[last].set_axis(last.index)

    def ac_flow(self, mw: xr.DataArray, mvar: xr.DataArray, steps: xr.DataArray | None) -> AcFlow:
        flow = self._network.flow([*mw.get_index("bus"), *mvar.get_index("bus")])
        given = {"mw": mw, "mvar": mvar}
        if steps is not None and len(self.inputs.capacitors):
            given["capacitor_steps"] = steps
        arrays = xr.broadcast(*given.values(), exclude=["bus", "capacitor"])
        leading = [dim for dim in arrays[0].dims if dim != "bus"]
        blocks = {"taps": flow.tap_steps(flow.flow.regulators.start)}
        for name, values in zip(given, arrays, strict=True):
            index = flow.blocks[name]
            values = values.reindex({str(index.name): index}, fill_value=0.0)
            blocks[name] = values.transpose(*leading, ...).values.reshape(-1, len(index))
        states = flow.joined(blocks, len(blocks["mw"]))
        points = flow.solve(states, np.zeros(len(states), int), flow.own_mode)
        return Readings(self._network, flow, points, [*map(arrays[0].get_index, leading)]).ac

    def ac_limits(self, stage: str) -> WorstCaseLimits | None:
        moves = len(self.model.stages[stage].state.moving) > 0
        return WorstCaseLimits(self.model, stage) if moves else None

    def headroom(self, results: Results, step: int) -> PhaseHeadroom:
        return PhaseHeadroom(self._network, results, step)

    def add_decisions(self, stage: Stage) -> None:
        self.model = PhaseModel(self._network, self.placement, self._generation, stage)

    def read_solution(self, results: Results, solution: Solution) -> None:
        add_ac_tables(self._network, results)
        complete_prices(self._network, self.model, results, solution)

    def add_results(self, results: Results) -> None:
        add_phase_metrics(self._network, results)

    def _add_generation(self) -> Resource | None:
        """The circuit's generators, PV systems and storage, which the study does not dispatch."""
        case, inputs = self._case, self.inputs
        if not len(inputs.generators):
            return None
        bus = self._network.generator_bus
        axes = [case.time.index, bus.get_index("generator")]
        mw = -inputs.device_mva.real[:, inputs.load_bus < 0]
        case.add_input("generation_mw", xr.DataArray(mw, axes, attrs={"unit": "MW"}))
        return case.add_resource("generation", bus=bus, tie="free", forecast="generation_mw")
