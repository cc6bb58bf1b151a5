"""The limits on voltage (Zhao, eq. 2.19), on apparent power (eq. 2.18) and on the import.

    v_min_pu² <= v <= v_max_pu²
    sqrt(P² + Q²) <= rating_mva
    -export_limit_mw <= import <= import_limit_mw

The margins, the cuts and the envelope all work from this one list.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Expression, Rows, Stage
from pevframe_plugins.networks.feeder.balanced.network import RadialNetwork
from pevframe_plugins.networks.feeder.flow import LEAST_BASE_MVA, TOLERANCE, AcFlow
from pevframe_plugins.networks.feeder.options import FeederBus, FeederOptions
from pevframe_plugins.networks.feeder.violations import reached

COLLAPSE_PU = 0.6
"""Even a soft limit keeps the voltage above this, near which a power flow has no solution."""


@dataclass(frozen=True, eq=False)
class OperatingLimit:
    """A bound on one quantity by bus, line or substation. Voltages are squared."""

    sign: int
    """1 for an upper limit, and -1 for a lower one."""
    bound: xr.DataArray
    tolerance: np.ndarray
    """How far the audit lets AC pass `bound`, in its unit."""
    under_ac: Callable[[AcFlow], xr.DataArray]
    """Picks the limited quantity out of an AC power flow."""
    citation: tuple[Any, Any, str]
    """The option that sets the limit, its value and its unit."""
    convert: Any = 1.0
    """Turns an amount by which `bound` is missed into the option's unit."""
    quantity: str = ""
    """What a limit that can be soft is on, in a message's words."""
    slope: Any = 0.0
    curvature: float = 0.0
    """A violation of d passes `bound` by `slope` * d + `curvature` * d²."""

    @property
    def side(self) -> Literal["lower", "upper"]:
        """Which of a variable's bounds this is."""
        return "upper" if self.sign > 0 else "lower"

    @property
    def elements(self) -> pd.Index:
        """The buses, the lines or the substation."""
        return self.bound.get_index(self.bound.dims[0])

    def passed_by(self, violation: np.ndarray) -> np.ndarray:
        """How far beyond `bound` a violation lies, in the unit of `bound`."""
        return np.asarray(self.slope) * violation + self.curvature * violation**2

    def cite(
        self,
        stage: Stage,
        holder: Expression | Rows,
        *,
        is_soft: bool = False,
        detail: Callable[[], str] = str,
    ) -> None:
        """Have an infeasible study name the option, if this variable or these rows are at fault."""
        convert = self.convert
        remark: Callable[[float, float], str] | None = None
        if is_soft:
            if self.sign > 0:
                return  # it may be passed by any amount
            convert, remark = _miss_at_collapse, _collapse_remark
        elif self.quantity:
            unit, can_be_soft = self.citation[2], not stage.is_worst_case
            remark = reached(self.sign, self.quantity, unit, is_soft=can_be_soft, detail=detail)
        stage.cite(holder, *self.citation, side=self.side, convert=convert, remark=remark)


def _miss_at_collapse(_: float, limit: float) -> float:
    return max(limit - COLLAPSE_PU, 0.0)


def _collapse_remark(*_: float) -> str:
    return (
        f"the voltage falls below {COLLAPSE_PU} p.u. or collapses, which violation_price does not "
        "allow. Check the loads, the impedances and kv."
    )


def operating_limits(network: RadialNetwork, options: FeederOptions) -> dict[str, OperatingLimit]:
    """All five by name. An import limit that the study does not set is infinite."""
    rating = network.lines.rating_mva[network.rated]
    return {
        "lowest_voltage": _voltage_limit(network, options, "v_min_pu", -1),
        "highest_voltage": _voltage_limit(network, options, "v_max_pu", 1),
        "lowest_import": _import_limit(network, options, "export_limit_mw", -1),
        "highest_import": _import_limit(network, options, "import_limit_mw", 1),
        "rating": OperatingLimit(
            sign=1,
            bound=rating,
            tolerance=_power_tolerance(rating.values),
            under_ac=lambda ac: ac.apparent_mva.isel(line=network.rated),
            citation=("lines.rating_mva", rating, "MVA"),
            quantity="flow",
            slope=rating,
        ),
    }


def _voltage_limit(
    network: RadialNetwork, options: FeederOptions, key: str, sign: int
) -> OperatingLimit:
    pu = network.buses[key][1:]  # the substation's voltage is given
    is_from_table = (pu != FeederBus.model_fields[key].default) & (getattr(options, key) is None)
    return OperatingLimit(
        sign=sign,
        bound=pu**2,
        tolerance=abs((pu.values + sign * TOLERANCE) ** 2 - pu.values**2),
        under_ac=lambda ac: ac.voltage_pu[..., 1:] ** 2,
        citation=(xr.where(is_from_table, f"buses.{key}", key), pu, "p.u."),
        convert=lambda missed, limit: abs(math.sqrt(max(limit**2 + sign * missed, 0)) - limit),
        quantity="voltage",
        slope=2 * pu,
        curvature=sign,
    )


def _import_limit(
    network: RadialNetwork, options: FeederOptions, key: str, sign: int
) -> OperatingLimit:
    mw = getattr(options, key)
    bound = xr.DataArray([sign * (math.inf if mw is None else mw)], [network.substation])
    return OperatingLimit(
        sign=sign,
        bound=bound,
        tolerance=_power_tolerance(np.array([mw or 0.0])),
        under_ac=lambda ac: ac.import_mw.expand_dims("substation"),
        citation=(key, mw, "MW"),
    )


def _power_tolerance(limit: np.ndarray) -> np.ndarray:
    return TOLERANCE * limit.clip(min=LEAST_BASE_MVA)
