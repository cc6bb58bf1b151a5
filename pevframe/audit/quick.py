"""Tables whose arithmetic skips xarray's alignment where there is nothing to align.

A check does hundreds of operations on small tables, and alignment is most of the cost of each.
"""

import operator
from typing import Any

import xarray as xr


def _method(name: str, *, reflected: bool = False) -> Any:
    function = getattr(operator, name)
    aligning = f"__r{name}__" if reflected else f"__{name}__"

    def method(self: xr.DataArray, other: Any) -> Any:
        if not isinstance(other, xr.DataArray):
            return getattr(xr.DataArray, aligning)(self, other)
        left, right = (other, self) if reflected else (self, other)
        if _has_labels_of(left, right):
            result = function(left, right.variable)
        elif _has_labels_of(right, left):
            result = function(left.variable, right)
        else:
            return quick(getattr(xr.DataArray, f"__{name}__")(left, right))
        result.name = left.name if left.name == right.name else None
        return quick(result)

    return method


def _has_labels_of(table: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether `other` has labels along its dimensions and no more, and `table` has the same."""
    coords = table.coords
    return set(other.coords) == set(other.dims) and all(
        dim in table.dims and dim in coords and table.get_index(dim).equals(other.get_index(dim))
        for dim in other.dims
    )


class _Table(xr.DataArray):
    """A DataArray in all but speed. Operands whose labels differ are left to xarray."""

    __slots__ = ()

    __add__, __radd__ = _method("add"), _method("add", reflected=True)
    __sub__, __rsub__ = _method("sub"), _method("sub", reflected=True)
    __mul__, __rmul__ = _method("mul"), _method("mul", reflected=True)
    __truediv__, __rtruediv__ = _method("truediv"), _method("truediv", reflected=True)


def quick(table: xr.DataArray) -> xr.DataArray:
    """A view of `table`. What is calculated from it is quick too."""
    if type(table) is not xr.DataArray:
        return table
    coords, indexes = dict(table.coords.variables), dict(table.xindexes)
    return _Table(table.variable, coords, name=table.name, indexes=indexes, fastpath=True)
