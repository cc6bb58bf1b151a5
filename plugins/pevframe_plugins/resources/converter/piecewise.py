"""Piecewise-linear functions of an expression."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Stage

_SAME_SLOPE = 1e-10


def along_curves(
    stage: Stage,
    name: str,
    x: Expression,
    curves: Mapping[str, tuple[np.ndarray, np.ndarray]],
    dim: str,
    *,
    is_cost: bool,
) -> Expression:
    """The value of each curve at `x`, by the textbook incremental formulation.

        x = x[0] + sum of fill[k],    y = y[0] + sum of slope[k] fill[k]
        0 <= fill[k] <= width[k]
        fill[k] >= width[k] full[k],    fill[k+1] <= width[k+1] full[k],    full[k] binary

    `curves` has the rising x and the y of the points, for each label of `x` along `dim`. The
    binaries make the pieces fill in order. A convex curve that `is_cost` does so without them.
    """
    labels = x.axes[dim]
    pieces = pd.RangeIndex(max(len(curves[each][0]) for each in labels) - 1, name="piece")
    width, slope = (xr.DataArray(0.0, [labels, pieces]) for _ in range(2))
    first_x, first_y = (
        xr.DataArray([curves[each][i][0] for each in labels], [labels]) for i in (0, 1)
    )
    ordered = xr.zeros_like(width, dtype=bool)
    for row, label in enumerate(labels):
        across, rise = (np.diff(each) for each in curves[label])
        bends = np.diff(rise / across)
        width[row, : len(across)], slope[row, : len(across)] = across, rise / across
        ordered[row, : len(bends)] = ((-bends if is_cost else abs(bends)) > _SAME_SLOPE).any()
    time = "time" in x.axes
    fill = stage.variable(f"{name}_fill", labels, pieces, upper=width, where=width > 0, time=time)
    stage.require(f"{name}_pieces", x == fill.sum("piece") + first_x)
    if ordered.any():
        full = stage.variable(
            f"{name}_full", labels, pieces, upper=1, integer=True, where=ordered, time=time
        )
        following = fill.transform(np.eye(len(pieces), k=1), "piece", pieces)
        room = width.shift(piece=-1, fill_value=0.0)
        stage.require(f"{name}_piece_full", fill >= full * width, ordered)
        stage.require(f"{name}_piece_next", following <= full * room, ordered)
    return (fill * slope).sum("piece") + first_y
