"""Expressions that reach across steps."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from pevframe.axes import align
from pevframe.case import limits
from pevframe.model.expression import Expression, gathered, mapped


def window_sum(x: Expression, steps: Any, skip: Any) -> Expression:
    """For each step t, the sum of x over the `steps` steps that end at t - `skip`."""
    axes = align.joined(align.joined(x.axes, align.split(steps)[1]), align.split(skip)[1])
    x, length = x.spread_over(axes), len(axes["time"])
    now = align.spread(np.arange(length), {"time": axes["time"]}, axes)
    # In the flattened grid, an element's next step lies this many cells further on.
    stride = int(np.prod(align.shape_of(axes)[list(axes).index("time") + 1 :]))
    last = now - align.on(skip, axes).astype(np.int64)
    first = np.maximum(last - align.on(steps, axes).astype(np.int64) + 1, 0)
    counts = np.maximum(np.minimum(last, length - 1) - first + 1, 0)
    origins = np.arange(len(now)) + (first - now) * stride
    if counts.max(initial=0) <= 1:
        return gathered(x, np.where(counts, origins, -1), axes)
    what = f"non-zeros in sums over up to {counts.max():,} steps"
    limits.check_size(int(counts.sum()), limits.NONZEROS, what)
    starts = np.concatenate([[0], np.cumsum(counts)])
    within = np.arange(starts[-1]) - np.repeat(starts[:-1], counts)
    cells = np.repeat(origins, counts) + within * stride
    matrix = sparse.csr_array((np.ones(len(cells)), cells, starts), (len(now), len(now)))
    return mapped(x, matrix, axes)


def shifted(x: Expression, back: int, edge: Any) -> Expression:
    """x one step earlier (`back` 1) or later (-1), with `edge` beyond the horizon."""
    if isinstance(edge, str):
        if edge != "cyclic":
            raise ValueError(f"give a value for beyond the horizon, or 'cyclic', not {edge!r}")
        return x.roll(time=back)
    index = x.axes["time"]
    at_edge = xr.DataArray(index == index[0 if back > 0 else -1], [index])
    beyond = edge.where(at_edge) if isinstance(edge, Expression) else xr.where(at_edge, edge, 0.0)
    return window_sum(x, 1, back) + beyond
