"""The audit's own account of what a call of reserve does to the flows."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case
from pevframe_plugins.networks.grid.check_flow import AuditPowerFlow
from pevframe_plugins.networks.grid.data import GridData
from pevframe_plugins.networks.grid.options import GridOptions


class AuditDeployment:
    """Arrays are (bus or line, step)."""

    def __init__(
        self, case: Case, data: GridData, options: GridOptions, power_flow: AuditPowerFlow
    ) -> None:
        self._case, self._data, self._power_flow = case, data, power_flow
        need = np.zeros((len(data.buses), len(case.time)))
        if (shares := options.deployment_shares) is not None:
            need += np.array([[shares.get(bus, 0.0)] for bus in data.buses.index])
        for load in case.resources.values() if shares is None else ():
            if load.forecast and load.sign < 0:
                mw = case.inputs[load.forecast].sel({load.dim: load.elements})
                need += self._gathered(load.bus.values, mw.transpose(load.dim, "time").values)
        self._sink = _parts_of_group(need.clip(min=0), [power_flow.island])

    def at_grid_buses(self, by_bus: xr.DataArray) -> np.ndarray:
        """What is at a feeder's buses enters where the feeder hangs."""
        return self._gathered(by_bus["bus"].values, by_bus.transpose("bus", "time").values)

    def change(self, awards: np.ndarray) -> np.ndarray:
        """The change of each flow, if the awards meet a need within their own island."""
        power_flow = self._power_flow
        needed = power_flow.island_totals(awards)[power_flow.island] * self._sink
        return power_flow.change(awards - needed)

    def zonal_change(self, awards: np.ndarray) -> np.ndarray:
        """The same, if each zone's awards were spread like its capacity that offers reserve."""
        data, island = self._data, self._power_flow.island
        capacity = np.zeros((len(data.buses), 1))
        case = self._case
        for each in (case.during(case.horizon) if case.is_window else case).resources.values():
            if each.offers and each.capacity_mw is not None:
                by_step = xr.ones_like(each.bus, float) * each.capacity_mw * each.count
                mw = by_step.values.reshape(len(each.elements), -1).max(axis=1)
                if (sizing := each.sizing) is not None:
                    size = np.median([sizing.min_size, sizing.nominal, sizing.max_size], axis=0)
                    is_sized = sizing.is_sized.values
                    mw[is_sized] *= size[is_sized] / sizing.nominal.values[is_sized]
                mw = np.where(np.isfinite(mw), mw, 0.0)
                capacity += self._gathered(each.bus.values, mw[:, None])
        zones = [data.buses["zone"].to_numpy(), island]
        in_zone = pd.DataFrame(awards).groupby(zones).transform("sum").to_numpy()
        change = self.change(in_zone * _parts_of_group(capacity, zones))
        for name, factors in data.zone_factors.iterrows():
            line = data.lines.index.get_loc(name)
            connected = island == island[self._power_flow.start[line]]
            change[line] = (factors[data.buses["zone"]].to_numpy() * connected) @ awards
        return change

    def _gathered(self, buses: np.ndarray, values: np.ndarray) -> np.ndarray:
        at = self._data.buses.index.get_indexer([self._case.parents.get(bus, bus) for bus in buses])
        total = np.zeros((len(self._data.buses), values.shape[1]))
        np.add.at(total, at[at >= 0], values[at >= 0])
        return total


def _parts_of_group(sizes: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Each bus's part of its group's total. Where that is 0, all its buses have the same."""
    frame = pd.DataFrame(sizes)
    frame = frame.where(frame.groupby(groups).transform("sum") > 0, 1.0)
    return (frame / frame.groupby(groups).transform("sum")).to_numpy()
