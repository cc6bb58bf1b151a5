"""Which option of the study a limit of the model comes from, for explanations of infeasibility."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from pevframe.case import Resource
from pevframe.model.expression import Expression
from pevframe.model.program import Rows

Side = Literal["lower", "upper"]
Conversion = float | Callable[[float, float], float]


@dataclass(frozen=True, eq=False)
class Citation:
    """What `Stage.cite` was given."""

    plugin: str
    stage: str
    limit: Rows | Expression | Resource
    option: Any
    value: Any
    unit: str
    side: Side
    convert: Conversion
    remark: Callable[[float, float], str] | None = None

    def words(self, place: dict[str, Any], missed: float) -> tuple[str, str, str]:
        """The option's key, its value, and the amount by which it is missed, at one cell.

        `place` has the cell's label along each dimension, and `missed` is in the model's unit.
        """
        amount, value = self._in_unit(place, missed)
        option = str(_at(self.option, place))
        key = option if option.startswith("plugins.") else f"plugins.{self.plugin}.{option}"
        return key, f"{value:.6g} {self.unit}".rstrip(), f"{amount:.6g} {self.unit}".rstrip()

    def ending(self, place: dict[str, Any], missed: float) -> str:
        """What closes the sentence that gives the amount missed."""
        if self.remark is not None:
            return f": {self.remark(*self._in_unit(place, missed))}"
        return "" if self.unit.endswith(".") else "."

    def _in_unit(self, place: dict[str, Any], missed: float) -> tuple[float, float]:
        value = float(_at(self.value, place))
        amount = self.convert(missed, value) if callable(self.convert) else missed * self.convert
        return amount, value


def _at(values: Any, place: dict[str, Any]) -> Any:
    if isinstance(values, xr.DataArray):
        values = values.sel({dim: place[dim] for dim in values.dims if dim in place}).values
    return np.ravel(values)[0]
