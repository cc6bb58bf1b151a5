"""What generators, links and processes have in common: limits, ramps and costs of one flow."""

import numpy as np
import pandas as pd

from pevframe_plugins.formats.pypsa.capacity import Capacity
from pevframe_plugins.formats.pypsa.components import Components, Curves, cumulated, varies

_OF_COMMITMENT = (
    *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),
    *("up_time_before", "down_time_before"),
)
_OF_MAINTENANCE = ("maintenance_duration", "maintenance_pu", "maintenance_events")


class Dispatch:
    """In PyPSA's units, at the nominal size. Frames are (step, component).

    `curved` names the piecewise attributes that count, besides the marginal cost. A curve also
    limits the flow to the span of its breakpoints.
    """

    def __init__(self, components: Components, capacity: Capacity, curved: list[str]) -> None:
        self.components, self.capacity, names = components, capacity, components.names
        self.low, self.high = (
            capacity.times(components.series(f"p_{end}_pu")) for end in ("min", "max")
        )
        self.curves: dict[str, Curves] = {}
        """By attribute, with the flow as x."""
        for attribute in ("marginal_cost", *curved):
            found = components.curves(attribute, names[~capacity.is_sized])
            self.curves[attribute] = {
                n: (x * capacity.nominal[n], y) for n, (x, y) in found.items()
            }
            for name, (x, _) in self.curves[attribute].items():
                self.low[name] = self.low[name].clip(lower=x[0])
                self.high[name] = self.high[name].clip(upper=x[-1])
        self.cost_curves = {
            n: (x, cumulated(x, y)) for n, (x, y) in self.curves["marginal_cost"].items()
        }
        self.has_cost_curve = pd.Series(names.isin(list(self.cost_curves)), names)
        self.fuel_curves = (
            self.curves.get("efficiency", {}) if components.kind == "Generator" else {}
        )
        """The piecewise efficiencies of generators, which bear only on primary energy."""
        self.burns_by_curve = pd.Series(names.isin(list(self.fuel_curves)), names)
        self.cost = components.series("marginal_cost") * ~self.has_cost_curve
        self.is_quadratic = (components.peek("marginal_cost_quadratic") != 0).any()
        self.set_points = components.series("p_set")
        self.has_varying_limits = varies(self.low) | varies(self.high)

        committable = components.value("committable").astype(bool)
        self.commits = committable & (self.low.min() >= 0) & np.isfinite(self.high.max())
        components.leave_out(committable & ~self.commits, "commitment with a limit below 0 or none")
        components.ignore(names[~self.commits], *_OF_COMMITMENT)
        maintained = components.peek("maintainable").any()
        components.ignore(names[~maintained], *_OF_MAINTENANCE)

        self.ramp_up, self.startup = self._ramp("up", "start_up")
        self.ramp_down, self.shutdown = self._ramp("down", "shut_down")
        self.is_ramped = np.isfinite(self.ramp_up).any() | np.isfinite(self.ramp_down).any()
        self.initial = components.value("p_init").where(self.is_ramped)

    def in_every_step(self, value: "pd.Series[float] | float") -> pd.DataFrame:
        """One value, or one for each component, as a frame."""
        return pd.DataFrame(0.0, self.low.index, self.low.columns) + value

    def _ramp(self, way: str, switch: str) -> tuple[pd.DataFrame, "pd.Series[float]"]:
        """The most change in a step, and at a switch. If one is given, the other defaults to 1."""
        running = self.components.series(f"ramp_limit_{way}")
        switching = self.components.value(f"ramp_limit_{switch}")
        is_limited = running.notna() | switching.notna()
        most = self.capacity.times(running.fillna(1.0)).where(is_limited, np.inf)
        at_switch = self.capacity.nominal * switching.fillna(1.0)
        return most, at_switch.where(is_limited.any(), np.inf)
