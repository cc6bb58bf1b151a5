"""The true AC power flow of a radial feeder, by backward and forward sweeps."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pevframe_plugins.networks.feeder.network import Network, along

_SWEEPS = 200
_SETTLED_PU = 1e-10
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class AcFlow:
    """The power flow at each operating point. A point at which the voltage collapses is NaN."""

    voltage_pu: xr.DataArray
    """By bus."""
    flow_mw: xr.DataArray
    """By line, away from the substation, at the end nearer to it."""
    flow_mvar: xr.DataArray
    """The same for reactive power."""
    apparent_mva: xr.DataArray
    """By line, at the end where it is greater."""
    loading: xr.DataArray
    """`apparent_mva` as a share of the line's rating."""
    losses_mw: xr.DataArray
    """In all lines."""
    import_mw: xr.DataArray
    """What the substation takes in."""


def ac_flow(
    network: Network, mw: xr.DataArray, mvar: xr.DataArray, capacitor_mvar: xr.DataArray
) -> AcFlow:
    """The flow for constant net injections by bus, and for capacitors' MVAr at 1 p.u."""
    buses, tree = network.buses, network.tree
    given = (each.reindex(bus=network.bus_index, fill_value=0.0) for each in (mw, mvar))
    mw, mvar, capacitor_mvar = (
        each.transpose(..., "bus") for each in xr.broadcast(*given, capacitor_mvar)
    )
    demand = -(mw.values + 1j * mvar.values)
    admittance = buses.shunt_mw.values + 1j * (buses.shunt_mvar.values + capacitor_mvar.values)
    admittance = admittance * buses.ratio.values**2
    voltage, current = np.empty_like(demand), np.empty_like(demand[..., 1:], order="C")
    voltage = np.ascontiguousarray(voltage)
    flat = [each.reshape(-1, each.shape[-1]) for each in (demand, admittance, voltage, current)]
    size = max(1, _CELLS_AT_ONCE // demand.shape[-1])
    for first in range(0, len(flat[0]), size):
        part = slice(first, first + size)
        flat[2][part], flat[3][part] = _sweep(network, flat[0][part], flat[1][part])
    sent = voltage[..., tree.parent] * current.conj()
    received = voltage[..., 1:] * current.conj()
    at_root = demand[..., 0].real + admittance[..., 0].real * network.substation_pu**2
    lines = network.line_index
    apparent = along(np.maximum(abs(sent), abs(received)), mw, lines)
    flow = along(sent.real, mw, lines)
    return AcFlow(
        voltage_pu=along(abs(voltage) * buses.ratio.values, mw, network.bus_index),
        flow_mw=flow,
        flow_mvar=along(sent.imag, mw, lines),
        apparent_mva=apparent,
        loading=apparent / network.lines.rating_mva,
        losses_mw=along((sent - received).real, mw, lines).sum("line", skipna=False),
        import_mw=flow.isel(line=tree.parent == 0).sum("line", skipna=False) + at_root,
    )


def _sweep(
    network: Network, demand: np.ndarray, admittance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Complex voltages by bus and currents by line, for each row of `demand`."""
    tree, source = network.tree, network.substation_pu
    impedance = network.lines.r.values + 1j * network.lines.x.values
    voltage = np.full(demand.shape, source, dtype=complex)
    current = np.zeros_like(voltage[:, 1:])
    moving = np.arange(len(demand))
    with np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            old = voltage[moving, 1:]
            drawn = (demand[moving, 1:] / old).conj() + admittance[moving, 1:] * old
            current[moving] = tree.downstream(drawn)
            voltage[moving, 1:] = new = source - tree.upstream(impedance * current[moving])
            moving = moving[~(abs(new - old).max(axis=1) < _SETTLED_PU)]
            if not len(moving):
                break
    voltage[moving], current[moving] = np.nan, np.nan
    return voltage, current
