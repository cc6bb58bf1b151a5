"""What the balanced model is built from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pevframe import Case
from pevframe_plugins.networks.feeder.balanced.limits import OperatingLimit, operating_limits
from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork, build_network
from pevframe_plugins.networks.feeder.data import FeederTables
from pevframe_plugins.networks.feeder.options import FeederOptions
from pevframe_plugins.networks.feeder.placement import Placement, place_feeder, read_load_factor


@dataclass(frozen=True, eq=False)
class FeederData:
    """The network, its limits, and its place in the study."""

    options: FeederOptions
    network: RadialNetwork
    limits: dict[str, OperatingLimit]
    placement: Placement

    @property
    def import_limits(self) -> tuple[float, float]:
        """The least and the most that the substation takes in, in MW."""
        return self.limits["lowest_import"].bound.item(), self.limits["highest_import"].bound.item()


def declare_inputs(case: Case, tables: FeederTables) -> FeederData:
    """Read the series, and declare the buses, the inputs and the resources."""
    options, network = tables.options, build_network(tables)
    nominal = network.buses.load_mw + 1j * network.buses.load_mvar
    nominal = nominal[np.flatnonzero(nominal.values) if nominal.any() else [0]]
    load = read_load_factor(case, options, nominal.get_index("bus")) * nominal
    placement = place_feeder(case, options, network.bus_index, load)
    case.customers = _customers(network)
    return FeederData(options, network, operating_limits(network, options), placement)


def _customers(network: RadialNetwork) -> pd.DataFrame:
    """A bus that has load and gives no number has one."""
    counts = network.buses.customers.fillna(network.buses.load_mw > 0).to_series()
    counts = counts[counts > 0]
    return pd.DataFrame({"bus": counts.index, "customers": counts, "share": 1.0})
