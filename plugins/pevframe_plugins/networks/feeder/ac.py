"""The true AC power flow of a radial feeder, by backward and forward sweeps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pevframe_plugins.networks.feeder.network import Network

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
    given = (_at_all_buses(network, each) for each in (mw, mvar))
    indexes, (active, reactive, banks) = _on_one_grid(*given, capacitor_mvar)
    demand = -(active + 1j * reactive)
    admittance = buses.shunt_mw.values + 1j * (buses.shunt_mvar.values + banks)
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
    apparent = np.maximum(abs(sent), abs(received))
    flow = xr.DataArray(sent.real, [*indexes, network.line_index])
    losses = flow.copy(deep=False, data=(sent - received).real).sum("line", skipna=False)
    fed = sent.real[..., tree.parent == 0].sum(axis=-1)
    return AcFlow(
        voltage_pu=xr.DataArray(abs(voltage) * buses.ratio.values, [*indexes, network.bus_index]),
        flow_mw=flow,
        flow_mvar=flow.copy(deep=False, data=sent.imag),
        apparent_mva=flow.copy(deep=False, data=apparent),
        loading=flow.copy(deep=False, data=apparent) / network.lines.rating_mva.variable,
        losses_mw=losses,
        import_mw=losses.copy(deep=False, data=fed + at_root),
    )


def _at_all_buses(network: Network, power: xr.DataArray) -> xr.DataArray:
    if "bus" in power.coords and power.get_index("bus").equals(network.bus_index):
        return power
    return power.reindex(bus=network.bus_index, fill_value=0.0)


def _on_one_grid(*tables: xr.DataArray) -> tuple[list[pd.Index], list[np.ndarray]]:
    """The labels of all dimensions but `bus`, and each table's values on those and then `bus`."""
    indexes = {dim: table.get_index(dim) for table in tables for dim in table.dims}
    if not all(t.get_index(dim).equals(indexes[dim]) for t in tables for dim in t.dims):
        tables = xr.broadcast(*tables)
        indexes = {dim: tables[0].get_index(dim) for dim in tables[0].dims}
    sizes = {dim: len(indexes[dim]) for dim in sorted(indexes, key=lambda dim: dim == "bus")}
    return [indexes[dim] for dim in sizes][:-1], [t.variable.set_dims(sizes).values for t in tables]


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
