"""The three-phase power flow of an answer, as tables, metrics and warnings."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import InfeasibleError, Results
from pevframe_plugins.networks.feeder.summary import add_tables, stage_suffixes
from pevframe_plugins.networks.feeder.unbalanced.network import PhaseNetwork
from pevframe_plugins.networks.feeder.unbalanced.readings import Readings
from pevframe_plugins.networks.feeder.unbalanced.state import StateFlow
from pevframe_plugins.networks.feeder.violations import add_violations

_ROUNDING_MW = 1e-8


def stage_states(
    network: PhaseNetwork, results: Results, suffix: str = "", buses: Iterable[str] = ()
) -> tuple[StateFlow, np.ndarray]:
    """A stage's states by point, read from its tables, and their flow, which has `buses` too."""

    def table(name: str) -> xr.DataArray:
        return results.tables.get(f"feeder.{name}{suffix}", results.tables.get(f"feeder.{name}"))

    net, inputs = table("injection"), network.inputs
    given = {"load_mw": table("load"), "load_mvar": table("reactive_load")}
    given["mw"] = net + given["load_mw"].reindex(bus=net.bus, fill_value=0.0)
    given["mvar"] = table("reactive_injection") + given["load_mvar"].reindex_like(net, fill_value=0)
    if len(inputs.generators):
        given["generation"] = table("generation")
        by_bus = given["generation"].groupby(network.generator_bus.rename("bus")).sum()
        given["mw"] = given["mw"] - by_bus.reindex(bus=net.bus, fill_value=0.0)
    if len(inputs.capacitors):
        given["capacitor_steps"] = results["feeder.capacitor_steps"]
    if inputs.options.regulators == "decided" and len(inputs.circuit.regulators):
        given["taps"] = results["feeder.taps"]
    sizes = (abs(given["mw"]) + abs(given["mvar"])).max(net.dims[:-1])
    flow = network.flow([*net.get_index("bus")[sizes.values > _ROUNDING_MW], *buses])
    leading = net.isel(bus=0, drop=True)
    blocks = {"taps": flow.tap_steps(flow.flow.regulators.start)}
    for name, values in given.items():
        dim = str(flow.blocks[name].name)
        values = values.sel({dim: flow.blocks[name]}).broadcast_like(leading)
        blocks[name] = values.transpose(*leading.dims, dim).values.reshape(leading.size, -1)
    return flow, flow.joined(blocks, leading.size)


def add_ac_tables(network: PhaseNetwork, results: Results) -> None:
    """Voltages, flows, losses and the controls' positions, for every stage."""
    for suffix in stage_suffixes(results):
        net = results[f"feeder.injection{suffix}"]
        flow, states = stage_states(network, results, suffix)
        steps = np.arange(len(states)) % len(results.time)
        points = flow.solve(states, steps, flow.own_mode)
        if points.solved.has_collapsed.any():
            when = results.time.label(results.time.index[steps[points.solved.has_collapsed][0]])
            raise InfeasibleError(f"The feeder's voltage collapses at {when}. Lower its load.")
        readings = Readings(network, flow, points, [net.get_index(dim) for dim in net.dims[:-1]])
        tables = _released_tables(readings) | _phase_tables(readings, flow)
        extra = results.tables.get(f"feeder.extra_import{suffix}")
        if extra is not None and f"feeder.losses{suffix}" not in results:
            true = readings.labelled(points.import_mw + states @ flow.net_mw)
            tables["losses"] = readings.ac.losses_mw + extra - true, "MW"
        add_tables(results, tables, suffix)
        if not suffix:
            _warn_of_controls(flow, readings, results)


def _released_tables(readings: Readings) -> dict[str, tuple[xr.DataArray, str]]:
    """Those that a balanced feeder has too. The model's voltages and flows are those under AC."""
    ac = readings.ac
    near = ac.voltage_pu.values[..., readings.near_bus]
    tables = {
        "voltage": (ac.voltage_pu, "p.u."),
        "voltage_squared": (ac.voltage_pu**2, "p.u."),
        "flow": (ac.flow_mw, "MW"),
        "reactive_flow": (ac.flow_mvar, "MVAr"),
        "ac_voltage": (ac.voltage_pu, "p.u."),
        "ac_losses": (ac.losses_mw, "MW"),
        "current_squared": ((ac.flow_mw**2 + ac.flow_mvar**2) / near**2, "p.u."),
        "current_shift": (0 * ac.flow_mw, "p.u."),
    }
    if len(readings.rated_lines):
        tables["ac_loading"] = ac.loading.sel(line=readings.rated_lines), "share of rating"
    return tables


def _phase_tables(readings: Readings, flow: StateFlow) -> dict[str, tuple[xr.DataArray, str]]:
    solved, regulators, banks = readings.points.solved, flow.flow.regulators, flow.flow.capacitors
    tables = {"phase_voltage": (readings.phase_voltage, "p.u.")}
    if len(readings.rated_lines):
        tables["phase_loading"] = readings.phase_loading, "share of rating"
    if len(regulators.names):
        tables["taps"] = readings.labelled(flow.tap_steps(solved.taps), regulators.names), "steps"
    if len(banks.names):
        names = banks.names.map(lambda name: name.removeprefix("capacitor."))
        tables["capacitor_steps"] = readings.labelled(solved.capacitor_steps, names), "steps"
    if len(regulators.names) or len(banks.names):
        tables["controls_settled"] = readings.labelled(solved.is_settled * 1.0), "flag"
    return tables


def _warn_of_controls(flow: StateFlow, readings: Readings, results: Results) -> None:
    """Warn of controls that hunt, and of limits that hold only at some taps within the band."""
    points, limits, time = readings.points, flow.limits, results.time
    if not (settled := points.solved.is_settled).all():
        results.warn(
            f"The feeder's regulators or capacitors never stop switching in {(~settled).sum()} "
            f"steps, the first at {time.label(time.index[settled.argmin()])}. The results are for "
            "one of their positions. Widen the band of the controls."
        )
    if points.mode != "stepped":
        return
    edges = [flow.solve(points.states, points.steps, mode).excess for mode in flow.edge_modes]
    excess = np.where(points.excess > limits.tolerance, 0.0, np.nan_to_num(np.fmax(*edges)))
    step, at = np.unravel_index((excess / limits.tolerance).argmax(), excess.shape)
    if excess[step, at] > 5 * limits.tolerance[at]:
        kind, element = limits.table.loc[at, ["kind", "element"]]
        amount = f"{excess[step, at]:.3g} MW" if "import" in kind else f"{excess[step, at]:.2%}"
        results.warn(
            "The feeder's regulators begin each step at the circuit's taps. After another history "
            "they may rest elsewhere in their band, and at its edge a limit that holds here is "
            f"passed by up to {amount}: the {kind.replace('_', ' ')} of {element} at "
            f"{time.label(time.index[step])}. Leave that much room in the limits."
        )


def add_phase_metrics(network: PhaseNetwork, results: Results) -> None:
    """The schedule's imbalance, and any violations of soft limits."""
    voltage, nodes, inputs = results["feeder.phase_voltage"], network.limits.nodes, network.inputs
    by_bus = pd.DataFrame(voltage.values.T).groupby(nodes["bus"].to_numpy())
    spread = (by_bus.max() - by_bus.min()).to_numpy().max()
    results.metrics["feeder_phase_spread_pu"] = float(spread)
    buses = inputs.buses.loc[nodes["bus"]]
    lowest, highest = (
        xr.DataArray(buses[key].where(buses["parent"] >= 0, free).to_numpy(), [voltage.node])
        for key, free in (("v_min_pu", 0.0), ("v_max_pu", np.inf))
    )
    for each in (x for x in stage_suffixes(results) if f"feeder.violation{x}" in results):
        loading = results.tables.get(f"feeder.ac_loading{each}")
        own = results[f"feeder.phase_voltage{each}"]
        add_violations(results, own, lowest, highest, loading, each)
