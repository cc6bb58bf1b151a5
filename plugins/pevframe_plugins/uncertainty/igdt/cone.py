"""A Euclidean norm in linear rows, so that HiGHS can have it together with integers.

This is the polyhedron of Ben-Tal and Nemirovski. A tree of two-sided norms joins the
components. Each folds its point towards the first axis, halving the angle each time, until the
first coordinate is the length.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pevframe import Expression, Stage
from pevframe_plugins.uncertainty.igdt.ellipsoid import Ellipsoid

FOLDS = 12
"""A two-sided norm is then short by at most 1 - cos(pi / 2 ** (FOLDS + 1)), which is 7.4e-8."""


def bound_spread(
    stage: Stage, ellipsoid: Ellipsoid, exposure: Expression, limit: Expression
) -> None:
    """Require that `limit` is at least the root in equation (5.27)."""
    felt = exposure * xr.DataArray(ellipsoid.scale, [stage.time.index])
    if ellipsoid.carry:
        own, felt = felt, stage.variable("felt", lower=-np.inf)
        stage.require("felt", felt == own + stage.following(felt) * ellipsoid.carry)
    shocks = pd.RangeIndex(ellipsoid.root.shape[0], name="shock")
    _bound_norm(stage, "spread", felt.transform(ellipsoid.root, "time", shocks), limit)


def _bound_norm(stage: Stage, name: str, vector: Expression, limit: Expression) -> None:
    """Require that `limit` is at least the length of `vector`, which has one dimension."""
    ((dim, components),) = vector.axes.items()
    size = stage.variable(f"{name}_size", components, time=False)
    stage.require(f"{name}_plus", size >= vector)
    stage.require(f"{name}_minus", size >= -vector)
    count = len(components) - 1
    if not count:
        stage.require(name, limit >= size)
        return
    pairs, folds = pd.RangeIndex(count, name="pair"), pd.RangeIndex(1, FOLDS + 1, name="fold")
    along = stage.variable(f"{name}_along", pairs, folds, time=False)
    across = stage.variable(f"{name}_across", pairs, folds, time=False)
    length = along.sel(fold=FOLDS)
    # As in a heap, pair k joins the nodes 2k + 1 and 2k + 2, and the components come last.
    nodes = pd.RangeIndex(2 * count + 1, name="node")
    tree = length.transform(sparse.eye_array(len(nodes), count), "pair", nodes)
    tree = tree + size.transform(sparse.eye_array(len(nodes), count + 1, k=-count), dim, nodes)
    x, y = (
        _before(each, tree.isel(node=xr.DataArray(2 * pairs.to_numpy() + side, [pairs])))
        for each, side in ((along, 1), (across, 2))
    )
    angle = xr.DataArray(np.pi / 2.0 ** (folds.to_numpy() + 1), [folds])
    stage.require(f"{name}_turn", along == x * np.cos(angle) + y * np.sin(angle))
    turned = y * np.cos(angle) - x * np.sin(angle)
    stage.require(f"{name}_keep", across >= turned)
    stage.require(f"{name}_mirror", across >= -turned)
    stage.require(name, limit >= length.isel(pair=0))


def _before(coordinate: Expression, unfolded: Expression) -> Expression:
    """A coordinate before each fold."""
    folds = coordinate.axes["fold"]
    earlier = coordinate.transform(np.eye(FOLDS, k=-1), "fold", folds)
    return earlier + unfolded * xr.DataArray((folds == 1).astype(float), [folds])
