"""The sizes of one kind of component: given, optimised earlier, or decided by the study."""

from typing import Any

import numpy as np
import pandas as pd

from pevframe_plugins.formats.pypsa.components import Components, cumulated
from pevframe_plugins.formats.pypsa.draft import Draft

NOMINAL = {
    **dict.fromkeys(("Generator", "Link", "Process", "StorageUnit"), "p_nom"),
    **dict.fromkeys(("Line", "Transformer"), "s_nom"),
    "Store": "e_nom",
}
"""By kind, the attribute that has the size."""
_HOURS_A_YEAR = 8760
_SLACK = 1e-4


class Capacity:
    """Series by component, in PyPSA's units. With `keeps_optimised`, nothing is sized."""

    def __init__(self, components: Components, *, keeps_optimised: bool) -> None:
        self._components, attribute = components, NOMINAL[components.kind]
        self.existing = components.value(attribute)
        self.is_extendable = components.value(f"{attribute}_extendable").astype(bool)
        self.is_sized = self.is_extendable & (not keeps_optimised)
        least, most, chosen, module = (
            components.value(f"{attribute}_{each}") for each in ("min", "max", "set", "mod")
        )
        self.least, self.most = np.fmax(least, chosen), np.fmin(most, chosen)
        # Rounding may leave the least size a hair above the greatest.
        self.least = self.least.mask(np.isclose(self.least, self.most, 1e-9, 1e-9), self.most)
        self.is_open = self.is_sized & np.isinf(self.most)
        """Whether it is sized without an upper limit."""
        self.module = module.where(module > 0)
        self.cost = components.periodized_cost()
        optimised = components.static[f"{attribute}_opt"].clip(lower=0).set_axis(components.names)
        is_outside = (optimised < self.least * (1 - _SLACK) - _SLACK) | (
            optimised > self.most * (1 + _SLACK) + _SLACK
        )
        self.is_stale = self.is_extendable & keeps_optimised & is_outside
        """Whether a size that is kept breaks its limits, and so is not from the network's solve."""
        size = optimised.where(self.is_extendable & keeps_optimised, self.existing)
        self.nominal = size.mask(self.is_sized & ~size.between(0, np.inf, "neither"), 1.0)
        """The size, or for a sized component the one at which its row describes it."""
        components.ignore(components.names[~self.is_sized], "capital_cost")

    def times(self, per_unit: pd.DataFrame) -> pd.DataFrame:
        """Per-unit values at the nominal size. An infinite size times 0 is 0, as in PyPSA."""
        return (per_unit * self.nominal[per_unit.columns]).mask(per_unit == 0, 0.0)

    def stated(self, scale: Any = 1.0) -> "pd.Series[float]":
        """The nominal sizes that a table must state, since sizes are measured against them."""
        return (self.nominal * scale).where(self.is_sized)

    def add_sizing(
        self,
        draft: Draft,
        table: str,
        labels: "pd.Series[str]",
        scale: Any = 1.0,
        **columns: "pd.Series[float]",
    ) -> None:
        """Size those in `labels` that are extendable. `table` is that of the sizes in the results.

        An element's size is `scale` times its component's. PyPSA's cost is for all snapshots, and
        counts from the existing size. `columns` replace the limits, in PyPSA's units.
        """
        labels = labels[self.is_sized[labels.index]]
        names, (plugin, _, size) = labels.index, table.partition(".")
        scale = pd.Series(scale, self.nominal.index)[names]
        hours = float(draft.time.weight.sum()) * draft.time.hours
        curves = self._components.curves("capital_cost", names)
        limits = {
            "existing_size": self.existing,
            "min_size": self.least,
            "max_size": self.most,
            "module_size": self.module,
        }
        rows = {column: each[names] * scale for column, each in (limits | columns).items()}
        cost = self.cost[names].mask(names.isin(list(curves)), 0.0)
        rows["annual_cost"] = cost / scale * (_HOURS_A_YEAR / hours)
        draft.add(plugin, size.replace("size", "sizing"), labels, rows)
        for name, (x, marginal) in curves.items():
            total = cumulated(x, marginal) - self.cost[name] * self.existing[name]
            points = {"value": x * scale[name], "cost_per_h": total / hours}
            points |= {"table": table, "element": labels[name]}
            draft.add_rows("pypsa", "cost_curves", pd.DataFrame(points))
        found = {"plugin": plugin, "table": table, "element": labels, "scale": scale}
        draft.sizes[self._components.kind].append(pd.DataFrame(found, names))
