"""PyPSA's storage units and stores, as the units of `storage`.

A `sign` scales a component's power and its energy alike. Where a snapshot counts w hours for stores
and a step has h, what enters or leaves the level in it is stretched by w / h.
"""

from typing import Any

import numpy as np
import pandas as pd

from pevframe_plugins.formats.pypsa.capacity import Capacity
from pevframe_plugins.formats.pypsa.components import Components, cumulated
from pevframe_plugins.formats.pypsa.draft import Draft, Varying

_FREE = -1.0
_MOST_LOSS = 1 - 1e-12
_SAME_LENGTH = 1e-6


class Stores:
    """One of the two kinds. `hours` is the snapshots' weighting for stores."""

    def __init__(
        self,
        draft: Draft,
        components: Components,
        capacity: Capacity,
        labels: "pd.Series[str]",
        hours: np.ndarray,
    ) -> None:
        self._draft, self._stores = draft, components
        self._capacity, self._labels = capacity, labels
        stretch = hours / draft.time.hours
        self._is_stretched = bool(abs(stretch - 1).max() > _SAME_LENGTH)
        self._stretch = stretch if self._is_stretched else np.ones(len(stretch))
        self._sign = components.value("sign")
        self._scale = self._sign.abs().replace(0.0, 1.0)
        """The MW, or the MWh, for each of PyPSA's units."""

    def add_storage_units(self) -> None:
        """PyPSA's StorageUnit."""
        units, capacity, scale = self._stores, self._capacity, self._scale
        power, charge = (
            capacity.times(units.series(f"p_{end}_pu")) * scale for end in ("max", "min")
        )
        start = units.value("state_of_charge_initial").mask(units.value("cyclic_state_of_charge"))
        inflow = units.series("inflow").mul(self._stretch, axis=0) * scale
        stored, released = (units.series(f"efficiency_{way}") for way in ("store", "dispatch"))
        gains = stored * released > 1
        units.leave_out(gains.any(), "a round-trip efficiency above 1 (it is 1)")
        columns = {
            "power_mw": Varying(power.where(released > 0, 0.0), capacity.stated(self._scale)),
            "charge_mw": Varying(0.0 - charge),
            "energy_mwh": Varying(capacity.times(units.series("max_hours")) * self._scale),
            **self._efficiencies(
                stored.mask(gains, 1 / released),
                released.where(released > 0, 1 / stored.clip(lower=1)),
            ),
            "cost_per_mwh": Varying(self._cost("storage.discharge")),
            "inflow_mw": Varying(inflow),
            "spills": (inflow > 0).any(),
            "spillage_cost": Varying(units.series("spill_cost").div(self._stretch, axis=0) / scale),
            "final_mwh": pd.Series(0.0, units.names).where(start.notna()),
        }
        self._add(columns, start, "state_of_charge_set", "storage.size")
        for table, attribute in (("discharge", "p_dispatch_set"), ("charge", "p_store_set")):
            self._draft.add_set_points(
                f"storage.{table}", self._labels, units.series(attribute) * scale
            )

    def add_stores(self) -> None:
        """PyPSA's Store. It has no limit on power, and its marginal cost is for the net power."""
        stores, capacity, scale = self._stores, self._capacity, self._scale
        least, most = (
            capacity.times(stores.series(f"e_{end}_pu")) * scale for end in ("min", "max")
        )
        start = stores.value("e_initial").mask(stores.value("e_cyclic"))
        # No step can move more than this, so it limits reserve and binds nothing else.
        span = np.fmax(most.max(), start * scale).clip(lower=0)
        span -= np.fmin(least.min(), start * scale).clip(upper=0)
        shortest_h = self._draft.time.hours * self._stretch.min()
        power = (span / shortest_h).mask(capacity.is_sized, np.inf)
        lossless = pd.DataFrame(1.0, most.index, most.columns)
        cost = self._cost("storage.power")
        columns = {
            "power_mw": power,
            **self._efficiencies(lossless, lossless),
            "energy_mwh": Varying(most, capacity.stated(scale)),
            "min_mwh": Varying(least, least.min()),
            "cost_per_mwh": Varying(cost),
            "charge_cost_per_mwh": Varying(0.0 - cost),
            "offers_reserve": np.isfinite(power),
            "final_mwh": pd.Series(-np.inf, stores.names).where(start.notna() | (least.min() < 0)),
        }
        self._add(columns, start, "e_set", "storage.energy_size")

    def _efficiencies(self, stored: pd.DataFrame, released: pd.DataFrame) -> dict[str, Varying]:
        """Once stretched, one of the two may exceed 1, which only a series can say."""
        stored, released = stored.mul(self._stretch, axis=0), released.div(self._stretch, axis=0)
        return {
            "charge_efficiency": Varying(stored, stored.max().clip(upper=1)),
            "discharge_efficiency": Varying(released, released.max().clip(upper=1)),
        }

    def _cost(self, table: str) -> pd.DataFrame:
        """The cost of each MWh. A piecewise one takes its place, as a curve in `table`."""
        stores, capacity = self._stores, self._capacity
        curves = stores.curves("marginal_cost", stores.names[~capacity.is_sized])
        for name, (x, marginal) in curves.items():
            power = x * capacity.nominal[name]
            points = {"value": power * self._scale[name], "cost_per_h": cumulated(power, marginal)}
            points |= {"table": table, "element": self._labels[name]}
            self._draft.add_rows("pypsa", "cost_curves", pd.DataFrame(points))
        return stores.series("marginal_cost") / self._scale * ~stores.names.isin(list(curves))

    def _add(
        self, columns: dict[str, Any], start: "pd.Series[float]", set_level: str, sizes: str
    ) -> None:
        """Add the rows, with the columns that both kinds have. `start` is NaN in a cyclic store."""
        draft, stores, labels, scale = self._draft, self._stores, self._labels, self._scale
        level, loss = stores.series(set_level) * scale, stores.series("standing_loss")
        if self._is_stretched:
            loss = 1 - (1 - loss).pow(self._stretch, axis=0)
        # PyPSA spares the initial level its first snapshot's loss.
        loss.iloc[0] = loss.iloc[0].where(start.fillna(0.0) == 0, 0.0)
        shared = {
            "bus": self._connect(),
            "technology": stores.value("carrier"),
            "simultaneous": True,
            "loss_per_h": Varying(loss.clip(upper=_MOST_LOSS)),
            "initial_mwh": start * scale,
            "level_mwh": Varying(level.where(level >= 0, _FREE)),
            "holding_cost": Varying(stores.series("marginal_cost_storage") / scale),
        }
        draft.add("storage", "units", labels, columns | shared)
        self._capacity.add_sizing(draft, sizes, labels, scale)
        draft.add_set_points("storage.power", labels, stores.series("p_set") * self._scale)
        draft.add_set_points("storage.energy", labels, level.where(level < 0))
        draft.locate(stores.kind, "storage", labels[start.notna()], scale)

    def _connect(self) -> "pd.Series[str]":
        """Each store's bus. One whose sign is not positive stands behind a converter."""
        draft, stores, bus = self._draft, self._stores, self._stores.value("bus")
        names = stores.names[self._sign <= 0]
        own = draft.add_own_buses(stores.kind, names)
        columns = {
            "from_bus": own,
            "to_bus": bus,
            "min_mw": -np.inf,
            "max_mw": np.inf,
            "efficiency": np.sign(self._sign),
            "technology": stores.value("carrier"),
        }
        draft.add("converter", "units", draft.claim("converter", stores.kind, names), columns)
        return own.reindex(stores.names).fillna(bus)
