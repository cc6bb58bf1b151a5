"""What a solved power flow gives for the circuit's buses and lines."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe_plugins.networks.feeder.flow import AcFlow
from pevframe_plugins.networks.feeder.unbalanced.network import PhaseNetwork
from pevframe_plugins.networks.feeder.unbalanced.state import Points, StateFlow


class Readings:
    """For `points` that lie along the dimensions `leading`. A line is any branch."""

    def __init__(
        self, network: PhaseNetwork, flow: StateFlow, points: Points, leading: list[pd.Index]
    ) -> None:
        self._network, self._flow, self.points, self._leading = network, flow, points, leading
        self._limits = network.limits

    def labelled(self, values: np.ndarray, *last: pd.Index) -> xr.DataArray:
        """Values by point, with the leading dimensions."""
        indexes = [*self._leading, *last]
        return xr.DataArray(values.reshape([len(each) for each in indexes]), indexes)

    @cached_property
    def phase_voltage(self) -> xr.DataArray:
        """In p.u., by node."""
        names = pd.Index(self._limits.nodes["name"], dtype=object, name="node")
        return self.labelled(abs(self.points.read[:, : len(names)]), names)

    @cached_property
    def phase_loading(self) -> xr.DataArray:
        """As a share of the rating, by rated conductor."""
        names = pd.Index(self._limits.rated["name"], dtype=object, name="conductor")
        return self.labelled(abs(self.points.read[:, len(self._limits.nodes) :]), names)

    @cached_property
    def rated_lines(self) -> pd.Index:
        """Those with a rating on any conductor."""
        return self.lines[self.lines.isin(self._limits.rated["element"])]

    @cached_property
    def lines(self) -> pd.Index:
        """The branches' names."""
        elements = self._network.inputs.circuit.elements
        return pd.Index(elements.index[elements["kind"] == "branch"], dtype=object, name="line")

    @cached_property
    def near_bus(self) -> np.ndarray:
        """For each line, the position of its bus that is nearest to the substation."""
        return self._ends[self._ends["is_near"]].groupby("line")["bus"].first().to_numpy()

    @cached_property
    def ac(self) -> AcFlow:
        """A bus has the voltage of its lowest phase, and a line the loading of its highest."""
        network, ends, count = self._network, self._ends, len(self.points.states)
        bus = network.inputs.buses.index.get_indexer(self._limits.nodes["bus"])
        lowest = _reduced(np.minimum, self.phase_voltage, bus, len(network.whole_buses), np.inf)
        whole = network.whole_buses.get_indexer([network.parts.get(x, x) for x in network.buses])
        line = self.lines.get_indexer(self._limits.rated["element"])
        loading = _reduced(np.maximum, self.phase_loading, line, len(self.lines), 0.0)

        nodal, conductors = network.nodal, ends.index.to_numpy()
        meters = sparse.vstack([nodal.across(ends["node"].to_numpy()), nodal.currents[conductors]])
        read = self._flow.flow.transfer(meters.tocsr()).read(self.points.solved.sources)
        voltage, current = np.hsplit(read, 2)
        by_line = sparse.eye_array(len(self.lines), format="csr")[ends["line"]]
        sent, received = (
            (voltage * current.conj() * side.to_numpy()) @ by_line
            for side in (ends["is_near"], ~ends["is_near"])
        )
        consumed = self._flow.flow.consumed_mw(self.points.solved)
        return AcFlow(
            voltage_pu=self.labelled(lowest.reshape(count, -1)[:, whole], network.buses),
            flow_mw=self.labelled(sent.real, self.lines),
            flow_mvar=self.labelled(sent.imag, self.lines),
            apparent_mva=self.labelled(np.maximum(abs(sent), abs(received)), self.lines),
            loading=self.labelled(loading, self.lines),
            losses_mw=self.labelled(self.points.import_mw - consumed),
            import_mw=self.labelled(self.points.import_mw),
        )

    @cached_property
    def _ends(self) -> pd.DataFrame:
        """The branches' live conductors, with their `line` and `bus`, and if that `is_near`."""
        inputs = self._network.inputs
        ends = self._network.nodal.conductors.query("kind == 'branch' and node >= 0")
        bus = inputs.buses.index.get_indexer(inputs.circuit.nodes["bus"])[ends["node"]]
        ends = ends.assign(bus=bus, line=self.lines.get_indexer(ends["element"]))
        return ends.assign(is_near=ends["bus"] == ends.groupby("line")["bus"].transform("min"))


def _reduced(
    keep: np.ufunc, table: xr.DataArray, owner: np.ndarray, owners: int, start: float
) -> np.ndarray:
    """The least or the greatest value of each owner, along the last dimension."""
    values = np.full((*table.shape[:-1], owners), start)
    with np.errstate(invalid="ignore"):
        keep.at(values.T, owner, table.values.T)
    return values
