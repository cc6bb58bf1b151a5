"""The AC power flow of an answer, as tables."""

import numpy as np

from pevframe import Results
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork
from pevframe_plugins.networks.feeder.summary import add_tables, stage_suffixes
from pevframe_plugins.networks.feeder.violations import add_violations


def add_ac_tables(network: RadialNetwork, results: Results) -> None:
    """Voltages, losses and loadings under AC, for every stage."""
    steps = results.tables.get("feeder.capacitor_steps", 0.0)
    for suffix in stage_suffixes(results):
        mw, mvar = (results[f"feeder.{n}{suffix}"] for n in ("injection", "reactive_injection"))
        ac = ac_flow(network, mw, mvar, steps)
        squared = results[f"feeder.voltage_squared{suffix}"]
        tables = {
            "voltage": (np.sqrt(squared.clip(min=0)), "p.u."),
            "ac_voltage": (ac.voltage_pu, "p.u."),
            "ac_losses": (ac.losses_mw, "MW"),
        }
        if len(network.rated):
            tables["ac_loading"] = ac.loading.isel(line=network.rated), "share of rating"
        add_tables(results, tables, suffix)


def add_ac_violations(network: RadialNetwork, results: Results) -> None:
    """Where AC passes a soft limit: in the schedule and in scenarios, as worst cases have none."""
    limits = network.buses.v_min_pu, network.buses.v_max_pu
    for suffix in stage_suffixes(results):
        voltage = results[f"feeder.ac_voltage{suffix}"]
        if not suffix or "scenario" in voltage.dims:
            loading = results.tables.get(f"feeder.ac_loading{suffix}")
            add_violations(results, voltage, *limits, loading, suffix)
