"""One kind of PyPSA component, with a record of the attributes that were read.

Whatever differs from PyPSA's default and was not read is listed as left out, so an attribute
that a later PyPSA adds cannot be lost in silence.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

_OF_SEVERAL_PERIODS = ("build_year", "max_growth", "max_relative_growth")
_OF_POWER_FLOW = ("control", "q_set", "v_mag_pu_set", "v_mag_pu_min", "v_mag_pu_max", "b")
_LABELS = ("name", "type", "unit", "location", "color", "nice_name", "weight", "terrain_factor")
_IMPEDANCE = ("x", "r", "g", "num_parallel", "v_ang_min")
_HARMLESS = {
    "": (*_OF_SEVERAL_PERIODS, *_OF_POWER_FLOW, *_LABELS, "active", "length"),
    "Bus": ("x", "y", "v_nom"),
    "Carrier": ("co2_emissions",),
    "Line": _IMPEDANCE,
    "Transformer": (*_IMPEDANCE, "model", "tap_ratio", "tap_side", "tap_position"),
    "ShuntImpedance": ("bus", "sign"),
    "StorageUnit": ("state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    "Store": ("e_initial_per_period", "e_cyclic_per_period"),
}
"""By kind, or for all: these do not bear on PyPSA's optimisation of one period, or only through
what is derived from them."""
_NAMES_SHOWN = 5
_ROUNDING = 1e-8

Curves = dict[str, tuple[np.ndarray, np.ndarray]]
"""By component, the x and the y of its breakpoints."""


class Components:
    """The active components of one kind. `names` arguments choose some, and default to all."""

    def __init__(self, network: Any, kind: str, index: pd.DatetimeIndex) -> None:
        self.kind, self._index, self._all = kind, index, network.components[kind]
        static = self._all.static
        self.static = static[static["active"]] if "active" in static else static
        self.names = self.static.index.rename(None)
        self._read: dict[str, set[str]] = defaultdict(set)
        self._omissions: list[str] = []

    def series(self, attribute: str, names: pd.Index | None = None) -> pd.DataFrame:
        """An attribute in every step, which marks it as read. NaN if this PyPSA lacks it."""
        names = self.names if names is None else names
        self._read[attribute].update(names)
        values = self.peek(attribute)[names]
        if attribute == "p_max_pu":  # averaging or clustering leaves rounding errors below 0
            values = values.mask(values.gt(-_ROUNDING) & values.lt(0), 0.0)
        return values

    def peek(self, attribute: str) -> pd.DataFrame:
        """An attribute in every step, without marking it as read."""
        steady = self.static.get(attribute, pd.Series(np.nan, self.names)).to_numpy(float)
        values = np.repeat(steady[None], len(self._index), axis=0)
        if (given := self._all.dynamic.get(attribute)) is not None:
            known = given.columns.intersection(self.names)
            values[:, self.names.get_indexer(known)] = given[known].to_numpy(float)
        return pd.DataFrame(values, self._index, self.names)

    def value(self, attribute: str, names: pd.Index | None = None) -> "pd.Series[Any]":
        """An attribute as one value, which marks it as read. A series is replaced by its mean."""
        names = self.names if names is None else names
        if attribute in self._all.dynamic and not self._all.dynamic[attribute].empty:
            series = self.series(attribute, names)
            self.leave_out(
                varies(series), f"the change of {attribute} over time (its mean is used)"
            )
            return series.mean()
        self._read[attribute].update(names)
        return self.static.get(attribute, pd.Series(np.nan, self.names))[names].set_axis(names)

    def ignore(self, names: pd.Index, *attributes: str) -> None:
        """Mark attributes that PyPSA makes no use of either, for these components."""
        for attribute in attributes:
            self._read[attribute].update(names)
            self._read[f"the piecewise {attribute}"].update(names)

    def has_curve(self, attribute: str) -> "pd.Series[bool]":
        """Whether each component's attribute is piecewise."""
        frame = getattr(self._all, "piecewise", {}).get(attribute)
        if frame is None or frame.empty:
            return pd.Series(False, self.names)
        curved = frame.dropna(how="all", axis=1).columns.get_level_values("name")
        return pd.Series(self.names.isin(curved), self.names)

    def curves(self, attribute: str, names: pd.Index) -> Curves:
        """The breakpoints of those that have any, which marks them as read."""
        names = names[self.has_curve(attribute)[names]]
        self._read[f"the piecewise {attribute}"].update(names)
        points = {name: self._all.piecewise[attribute][name].dropna() for name in names}
        return {
            name: (
                each.drop(columns=attribute).to_numpy(float)[:, 0],
                each[attribute].to_numpy(float),
            )
            for name, each in points.items()
        }

    def periodized_cost(self, *, upkeep: bool = True) -> "pd.Series[float]":
        """The cost of each unit of size over all snapshots, with or without `fom_cost`."""
        self.ignore(self.names, "overnight_cost", "discount_rate", "lifetime", "fom_cost")
        cost = self.value("capital_cost")
        if "overnight_cost" not in self.static or not len(self.names):  # an older PyPSA
            return cost
        cost = self._all.periodized_cost.to_series() if upkeep else self._all.capital_cost
        return cost[self.names].set_axis(self.names)

    def leave_out(self, which: "pd.Series[bool]", what: str) -> None:
        """Record that `what` is left out for some components."""
        if len(names := which.index[which.astype(bool)]):
            self._omissions.append(f"{what} of {listed(self.kind, names)}")

    def left_out(self) -> list[str]:
        """What `leave_out` has recorded, and every attribute that was set and never read."""
        defaults, harmless = self._all.defaults, (*_HARMLESS[""], *_HARMLESS.get(self.kind, ()))
        inputs = defaults[defaults["status"].str.startswith("Input")]
        for attribute, default in inputs["default"].items():
            unread = ~self.names.isin(self._read[attribute])
            if attribute in harmless or attribute not in self.static or not unread.any():
                continue
            values = self.static[attribute]
            is_set = values.notna() & (values != default)
            if attribute in self._all.dynamic:
                series = self.peek(attribute)
                is_set = (series.notna() & (series != default)).any()
            self.leave_out(is_set & unread, attribute)
        for attribute in getattr(self._all, "piecewise", {}):
            what = f"the piecewise {attribute}"
            self.leave_out(self.has_curve(attribute) & ~self.names.isin(self._read[what]), what)
        return self._omissions

    def custom_columns(self) -> list[str]:
        """The attributes that are not in PyPSA's own list, and that were not read."""
        series = [name for name, frame in self._all.dynamic.items() if not frame.empty]
        known = {*self._all.defaults.index, *self._read, "v_nom"}
        return sorted({*self.static.columns, *series} - known) if len(self.names) else []


def varies(series: pd.DataFrame) -> "pd.Series[bool]":
    """Whether each column changes over time."""
    return (series.max() > series.min()) | (series.isna().any() & series.notna().any())


def cumulated(x: np.ndarray, marginal: np.ndarray) -> np.ndarray:
    """The cost at each breakpoint. PyPSA's marginal cost at one holds for the piece before it."""
    return np.append(0.0, np.cumsum(np.diff(x) * marginal[1:]))


def listed(kind: str, names: pd.Index) -> str:
    """Some components, for a warning."""
    more = len(names) - _NAMES_SHOWN
    shown = ", ".join(f"'{name}'" for name in names[:_NAMES_SHOWN])
    return f"{kind} {shown}" + (f" and {more:,} more" if more > 0 else "")
