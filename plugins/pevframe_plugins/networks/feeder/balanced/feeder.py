"""What the plugin's hooks do for a balanced feeder."""

import pandas as pd
import xarray as xr

from pevframe import Case, Results, Solution, Stage
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.headroom import BalancedHeadroom
from pevframe_plugins.networks.feeder.balanced.inputs import declare_inputs
from pevframe_plugins.networks.feeder.balanced.model import FeederModel
from pevframe_plugins.networks.feeder.balanced.proof import AcLimits
from pevframe_plugins.networks.feeder.balanced.results import (
    add_ac_tables,
    add_ac_violations,
)
from pevframe_plugins.networks.feeder.data import FeederTables
from pevframe_plugins.networks.feeder.flow import AcFlow
from pevframe_plugins.networks.feeder.report import Layout


class BalancedFeeder:
    """One study's balanced feeder. `Feeder` says what each method is for."""

    model: FeederModel

    def __init__(self, case: Case, tables: FeederTables) -> None:
        self.tables = tables
        self.data = declare_inputs(case, tables)
        self.placement = self.data.placement
        self.layout = Layout(self.data.network.buses, self.data.network.tree)
        self.lines = pd.Series(self.data.network.bus_index[1:], self.data.network.line_index)

    def ac_flow(self, mw: xr.DataArray, mvar: xr.DataArray, steps: xr.DataArray | None) -> AcFlow:
        return ac_flow(self.data.network, mw, mvar, 0.0 if steps is None else steps)

    def ac_limits(self, solution: Solution) -> AcLimits:
        return AcLimits(self.model, solution)

    def headroom(self, results: Results, step: int) -> BalancedHeadroom:
        return BalancedHeadroom(self.data, results, step)

    def add_decisions(self, stage: Stage) -> None:
        self.model = FeederModel(self.data, stage)

    def add_results(self, results: Results) -> None:
        add_ac_tables(self.data.network, results)
        if self.data.options.violation_price is not None:
            add_ac_violations(self.data.network, results)
