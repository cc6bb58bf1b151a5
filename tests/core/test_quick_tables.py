"""The shortcuts around xarray give what xarray itself gives."""

import operator
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pevframe import grid
from pevframe.audit.quick import quick

WHOLE = xr.DataArray(
    np.arange(1.0, 7.0).reshape(2, 3), {"time": [5, 6], "unit": [*"abc"]}, name="power"
).assign_attrs(unit="MW")
OPERANDS = [
    WHOLE,
    WHOLE.T.rename("other"),
    WHOLE.sum("time"),
    WHOLE.sel(unit=[*"cab"]),
    WHOLE.sel(unit=[*"ab"]),
    WHOLE.assign_coords(unit=[*"abd"]),
    WHOLE.assign_coords(bus=("unit", [*"xxy"])),
    WHOLE.isel(time=0),
    WHOLE.rename(unit="line"),
    WHOLE.drop_vars("time"),
    xr.DataArray(2.0),
]


@pytest.mark.parametrize("function", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_matches_labels_as_xarray_does(function):
    for left, right in product(OPERANDS, repeat=2):
        expected = function(left, right)
        for sides in ((quick(left), right), (left, quick(right)), (quick(left), quick(right))):
            assert function(*sides).identical(expected)
    assert function(3.0, quick(WHOLE)).identical(function(3.0, WHOLE))
    assert function(quick(WHOLE), WHOLE.values).identical(function(WHOLE, WHOLE.values))


def test_renaming_the_labels_of_a_table_leaves_the_models_own_alone():
    units = pd.Index([*"abc"], dtype=object, name="unit")
    table = grid.labelled(np.arange(3.0), {"unit": units})
    assert table.identical(xr.DataArray(np.arange(3.0), [units]))
    table.to_pandas().index.name = "other"
    assert units.name == "unit"
