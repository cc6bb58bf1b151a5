"""The AC power flow of a feeder, as other plugins see it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

TOLERANCE = 2e-4
"""How far the audit lets AC pass a limit: in p.u. of voltage, or as a share of a limit on power."""
LEAST_BASE_MVA = 0.5
"""As in the audit, a smaller limit on power has the tolerance of this one."""
_GROUPS_IN_FAMILY = 20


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


class Headroom(Protocol):
    """The limits of one step of a solved schedule, under AC power flow, if more power were drawn.

    `buses` are positions among the feeder's. `mw` and `mvar` are drawn there on top of the
    schedule, and are negative for generation. An excess is counted in the audit's tolerances, of
    0.0002 p.u. or 0.02% of a limit on power, and is negative while there is room.
    """

    limits: pd.DataFrame
    """A row for each limit: its `kind` (`lowest_voltage`, `highest_voltage`, `rating`,
    `lowest_import` or `highest_import`), its `element`, and its `group`. Limits of one group are
    neighbours, so the worst of them tends to stand for the rest."""

    def excess(self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray) -> np.ndarray:
        """By point and limit, for powers by point and bus. NaN where the voltage collapses.

        `buses` is one row for all points, or has a row for each.
        """

    def slopes(
        self, buses: np.ndarray, mw: np.ndarray, mvar: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """At one point, the derivatives of some limits' excess by `mw` and `mvar`: (limit, bus)."""


def neighbour_groups(family: pd.Series) -> np.ndarray:
    """A group's number for each limit. Those of a family are given in depth-first order."""
    by_family = family.groupby(family.to_numpy(), sort=False)
    part = by_family.cumcount() * _GROUPS_IN_FAMILY // by_family.transform("size")
    return pd.factorize(by_family.ngroup() * _GROUPS_IN_FAMILY + part)[0]
