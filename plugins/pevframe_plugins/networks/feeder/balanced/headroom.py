"""A solved step's limits under AC power flow, if more power were drawn. See `Headroom`."""

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Results
from pevframe_plugins.networks.feeder.balanced.ac import ac_flow
from pevframe_plugins.networks.feeder.balanced.inputs import FeederData
from pevframe_plugins.networks.feeder.flow import neighbour_groups

_NUDGE_MW = 1e-5


class BalancedHeadroom:
    """The `Headroom` of a balanced feeder."""

    def __init__(self, data: FeederData, results: Results, step: int) -> None:
        self._network = data.network
        self._limits = {k: x for k, x in data.limits.items() if np.isfinite(x.bound).any()}
        self._mw, self._mvar = (
            results[f"feeder.{name}"].isel(time=step).sel(bus=data.network.bus_index).values
            for name in ("injection", "reactive_injection")
        )
        banks = results.tables.get("feeder.capacitor_steps")
        self._capacitor_steps = 0.0 if banks is None else banks.isel(time=step, drop=True)
        rows = [(kind, name) for kind, each in self._limits.items() for name in each.elements]
        self.limits = pd.DataFrame(rows, columns=["kind", "element"])
        self.limits["group"] = neighbour_groups(self.limits["kind"])

    def excess(self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray) -> np.ndarray:
        points, net = pd.RangeIndex(len(mw), name="point"), []
        for scheduled, drawn in ((self._mw, mw), (self._mvar, mvar)):
            values = np.tile(scheduled, (len(points), 1))
            np.subtract.at(values, (points.to_numpy()[:, None], buses), drawn)
            net.append(xr.DataArray(values, [points, self._network.bus_index]))
        ac = ac_flow(self._network, net[0], net[1], self._capacitor_steps)
        parts = [
            (x.under_ac(ac).transpose("point", ...).values - x.bound.values) * x.sign / x.tolerance
            for x in self._limits.values()
        ]
        return np.hstack(parts)

    def slopes(
        self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By finite differences. The first point is the given one."""
        nudges = _NUDGE_MW * np.eye(2 * len(buses) + 1, 2 * len(buses), -1)
        by_mw, by_mvar = np.hsplit(nudges, 2)
        excess = self.excess(buses, mw + by_mw, mvar + by_mvar)[:, limits]
        by_mw, by_mvar = np.hsplit((excess[1:] - excess[0]).T / _NUDGE_MW, 2)
        return by_mw, by_mvar
