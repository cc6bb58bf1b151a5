"""One study's circuit: its buses, and its power flow for resources at any of them."""

from collections.abc import Iterable
from functools import cached_property

import pandas as pd
import xarray as xr

from pevframe import Case
from pevframe_plugins.networks.feeder.unbalanced.connections import Connections
from pevframe_plugins.networks.feeder.unbalanced.data import CircuitInputs
from pevframe_plugins.networks.feeder.unbalanced.limits import Limits
from pevframe_plugins.networks.feeder.unbalanced.nodal import NodalNetwork
from pevframe_plugins.networks.feeder.unbalanced.state import StateFlow


class PhaseNetwork:
    """Bus names here have the prefix. The matrices are made when first used."""

    def __init__(self, case: Case, inputs: CircuitInputs) -> None:
        self._case, self.inputs, self._prefix = case, inputs, inputs.options.prefix
        self.connections = Connections(inputs)
        self.whole_buses = pd.Index(self._prefix + inputs.buses.index, dtype=object, name="bus")
        self.parts = {self._prefix + x: self._prefix + bus for x, bus in inputs.parts().items()}

    @property
    def buses(self) -> pd.Index:
        """The circuit's, and then the parts of them that the study has named so far."""
        named = [name for name in self._case.buses if name in self.parts]
        return pd.Index([*self.whole_buses, *named], dtype=object, name="bus")

    @property
    def generator_bus(self) -> xr.DataArray:
        """The bus of each of the circuit's devices that is not a load."""
        bus = self._prefix + self.inputs.generators["bus"]
        return xr.DataArray(bus.to_numpy(), [pd.Index(bus.index, dtype=object, name="generator")])

    @cached_property
    def nodal(self) -> NodalNetwork:
        """The admittance matrix."""
        return NodalNetwork(self.inputs.circuit, self.inputs.factors, self.inputs.source_scale)

    @cached_property
    def limits(self) -> Limits:
        """On voltages, currents and the import."""
        return Limits(self.inputs, self.nodal)

    def flow(self, buses: Iterable[str]) -> StateFlow:
        """A power flow whose state has these buses. One with fewer is much faster."""
        return self._usual if set(buses) <= set(self._usual.blocks["mw"]) else self._everywhere

    @cached_property
    def _usual(self) -> StateFlow:
        """For the buses that have a load or any resource."""
        wanted = {self.whole_buses[0], *(self._prefix + self.inputs.support["bus"])}
        wanted = wanted.union(*(each.bus.values for each in self._case.resources.values()))
        return self._flow_for(self.buses[self.buses.isin(wanted)])

    @cached_property
    def _everywhere(self) -> StateFlow:
        return self._flow_for(self.buses)

    def _flow_for(self, buses: pd.Index) -> StateFlow:
        plain = buses.map(lambda name: name.removeprefix(self._prefix))
        return StateFlow(self.inputs, self.nodal, self.connections, self.limits, plain)
