"""The true AC power flow of a radial feeder, by the backward/forward sweep method."""

from typing import Any

import numpy as np
import xarray as xr

from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork, along
from pevframe_plugins.networks.feeder.flow import AcFlow

_SWEEPS = 200
_SETTLED_PU = 1e-10
_CELLS_AT_ONCE = 200_000


def ac_flow(
    network: RadialNetwork, mw: xr.DataArray, mvar: xr.DataArray, capacitor_steps: Any = 0.0
) -> AcFlow:
    """The flow for constant net injections by bus. A bus that is left out injects nothing."""
    buses, parent = network.buses, network.tree.parent
    given = [each.reindex(bus=network.bus_index, fill_value=0.0) for each in (mw, mvar)]
    given = xr.broadcast(*given, network.capacitor_mvar(capacitor_steps))
    given = [each.transpose(..., "bus") for each in given]
    # From here on, an array has a row for each operating point.
    active, reactive, banks = (each.values.reshape(-1, len(parent) + 1) for each in given)
    demand = -(active + 1j * reactive)
    shunts = buses.shunt_mw.values + 1j * (buses.shunt_mvar.values + banks)
    admittance = shunts * buses.ratio.values**2
    voltage, current = np.empty_like(demand), np.empty_like(demand[:, 1:])
    for rows in np.array_split(np.arange(len(demand)), 1 + demand.size // _CELLS_AT_ONCE):
        voltage[rows], current[rows] = _sweep(network, demand[rows], admittance[rows])
    sent, received = voltage[:, parent] * current.conj(), voltage[:, 1:] * current.conj()
    at_root = demand[:, 0].real + admittance[:, 0].real * network.substation_pu**2
    imported = sent.real[:, parent == 0].sum(axis=1) + at_root
    flow_mw, flow_mvar, apparent, lost = (
        along(each, given[0], network.line_index)
        for each in (sent.real, sent.imag, np.maximum(abs(sent), abs(received)), sent - received)
    )
    losses = lost.real.sum("line", skipna=False)
    return AcFlow(
        voltage_pu=along(abs(voltage) * buses.ratio.values, given[0], network.bus_index),
        flow_mw=flow_mw,
        flow_mvar=flow_mvar,
        apparent_mva=apparent,
        loading=apparent / network.lines.rating_mva.variable,
        losses_mw=losses,
        import_mw=losses.copy(data=imported.reshape(losses.shape)),
    )


def _sweep(
    network: RadialNetwork, demand: np.ndarray, admittance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Complex voltages by bus and currents by line, for each row of `demand`.

    The backward sweep adds up the currents that the buses draw, and the forward sweep the drops.
    """
    tree, source = network.tree, network.substation_pu
    impedance = network.lines.r.values + 1j * network.lines.x.values
    voltage = np.full(demand.shape, source, dtype=complex)
    current = np.zeros_like(voltage[:, 1:])
    unsettled = np.arange(len(demand))
    with np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            old = voltage[unsettled, 1:]
            drawn = (demand[unsettled, 1:] / old).conj() + admittance[unsettled, 1:] * old
            current[unsettled] = tree.downstream(drawn)
            voltage[unsettled, 1:] = new = source - tree.upstream(impedance * current[unsettled])
            unsettled = unsettled[~(abs(new - old).max(axis=1) < _SETTLED_PU)]
            if not len(unsettled):
                break
    voltage[unsettled], current[unsettled] = np.nan, np.nan
    return voltage, current
