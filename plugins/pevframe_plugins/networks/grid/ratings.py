"""Each line's rating and angle limits, as one range of flow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Rows, Stage
from pevframe_plugins.networks.grid.data import GridData


def with_flow_limits(data: GridData, base_mva: float) -> GridData:
    """With the lines' `mw_per_rad`, `lower_mw` and `upper_mw`."""
    lines, table = data.lines, data.line_table
    with np.errstate(all="ignore"):
        stiffness = base_mva / (lines["x_pu"] * lines["tap"])
        at_limits = [
            stiffness * np.radians(lines[column] - lines["shift_deg"])
            for column in ("min_angle_deg", "max_angle_deg")
        ]
    lines = lines.assign(
        mw_per_rad=stiffness,
        lower_mw=np.fmax(-lines["limit_mw"], np.minimum(*at_limits)),
        upper_mw=np.fmin(lines["limit_mw"], np.maximum(*at_limits)),
    )
    crossed = np.isin(np.arange(len(table)), lines["row"][lines["lower_mw"] > lines["upper_mw"]])
    problem = "has no flow that keeps both limit_mw and its angle limits. Widen one"
    table.refuse(crossed, None, problem)
    return replace(data, lines=lines)


def cite_limits(
    stage: Stage,
    data: GridData,
    rows: Rows,
    positions: pd.Series,
    side: int,
    *,
    after_outage: bool = False,
) -> None:
    """Name the column behind rows that limit the lines at `positions`, forward (1) or back (-1).

    An angle limit is quoted as the flow that it allows.
    """
    lines = data.lines.iloc[positions.to_numpy()]
    if after_outage:
        mw = lines["emergency_mw"]
        column = np.where(mw == lines["limit_mw"], "limit_mw", "emergency_mw")
    else:
        mw = lines["upper_mw"] if side > 0 else -lines["lower_mw"]
        angle = np.where(side * lines["mw_per_rad"] > 0, "max_angle_deg", "min_angle_deg")
        column = np.where(mw == lines["limit_mw"], "limit_mw", np.char.add(angle, ", as a flow,"))
    option = xr.DataArray(np.char.add("lines.", column), [positions.index])
    stage.cite(rows, option, option.copy(data=mw.to_numpy()), "MW")
