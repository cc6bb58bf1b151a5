"""For other plugins' audits: one step's limits under the audit's AC flow, with more power drawn."""

import math

import numpy as np
import pandas as pd

from pevframe import Audit
from pevframe_plugins.networks.feeder.balanced.check_circuit import AuditCircuit
from pevframe_plugins.networks.feeder.check_ledgers import LEAST_BASE_MVA, TOLERANCE


def excess_with(audit: Audit, circuit: AuditCircuit, step: int, extra: pd.Series) -> pd.Series:
    """See `Feeder.audited_excess`."""
    options, buses, banks = circuit.options, circuit.buses, circuit.tables.capacitors
    net = audit["feeder.injection"] + 1j * audit["feeder.reactive_injection"]
    net = net.isel(time=step).to_series()[buses] - extra.reindex(buses, fill_value=0.0)
    switched = pd.Series(0.0, buses)
    for name, bus, mvar in banks[["name", "bus", "step_mvar"]].itertuples(index=False):
        steps = audit["feeder.capacitor_steps"].isel(time=step).sel(capacitor=name)
        switched[options.prefix + bus] += mvar * float(steps)
    ac = circuit.flow(net.to_numpy()[None], switched.to_numpy()[None])
    voltage, rating = pd.Series(ac.voltage_pu[0], buses), circuit.tables.lines["rating_mva"]
    overload = (ac.apparent_mva[0] - rating) / rating.clip(lower=LEAST_BASE_MVA)
    parts = {
        "lowest_voltage": (circuit.voltage_limit("v_min_pu") - voltage).iloc[1:],
        "highest_voltage": (voltage - circuit.voltage_limit("v_max_pu")).iloc[1:],
        "rating": overload.set_axis(circuit.lines)[np.isfinite(rating.to_numpy())],
    }
    for kind, way, limit in (
        ("lowest_import", -1, options.export_limit_mw),
        ("highest_import", 1, options.import_limit_mw),
    ):
        if limit is not None and math.isfinite(limit):
            over = (way * ac.import_mw[0] - limit) / max(limit, LEAST_BASE_MVA)
            parts[kind] = pd.Series(over, buses[:1])
    return pd.concat(parts, names=["kind", "element"]) / TOLERANCE
