"""A set of elements that inject power, and the reserve that each may be awarded."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from pevframe.case.reserve import Offer, Product
from pevframe.case.sizing import Sizing
from pevframe.inputs import Table

Tie = Literal["fixed", "awards", "free"]
Kind = Literal["", "vehicles", "connection"]


@dataclass(eq=False)
class Resource:
    """One entry of the power ledger. `Case.add_resource` makes it."""

    name: str
    """The full name of its table of power, such as `thermal.output`."""
    bus: xr.DataArray
    """Each element's bus."""
    sign: int
    """1 if its power is injection, -1 if it is consumption."""
    tie: Tie
    """In a later stage its power is `fixed`, moves within its `awards`, or is `free`."""
    offers: tuple[Offer, ...]
    """The reserve that it offers."""
    forecast: str | None
    """The input that its power follows if nobody intervenes."""
    status: str | None
    """The table of how many of each element's units are on, if it is committed."""
    capacity_mw: xr.DataArray | None
    """One unit's capacity. It has the dimension `time` too, if it varies."""
    count: Any
    """How many like units each element stands for."""
    mttf_h: xr.DataArray | None
    """One unit's mean time to failure."""
    rows: Table | None
    """The table that its elements came from, for messages."""
    kind: Kind = ""
    """`vehicles`, a `connection` to a system outside the study, or "" for anything else."""
    parked: str | None = None
    """The input that counts its parked vehicles, by time and element."""
    supply_mw: Any = None
    """The most that each element can ever inject, if it has declared that."""
    technology: xr.DataArray | None = None
    """Each element's technology. One that names none has its plugin's name."""
    quantities: Mapping[str, str] = field(default_factory=dict)
    """For what it accounts for, such as `emissions`, the table of the amount in each step."""
    sizing: Sizing | None = None
    """If the study sizes any of its elements. Its forecast, `capacity_mw` and `supply_mw`, and the
    rates and limits of its offers, are then those of the nominal size."""
    non_electric: Collection[str] = field(default=(), repr=False)
    """The case's buses of other carriers."""

    @property
    def plugin(self) -> str:
        """The plugin that injects it."""
        return self.name.partition(".")[0]

    @property
    def dim(self) -> str:
        """The name of its set of elements."""
        return str(self.bus.dims[0])

    @property
    def elements(self) -> pd.Index:
        """The elements' names."""
        return self.bus.get_index(self.dim)

    def at(self, buses: Iterable[str] | None) -> xr.DataArray:
        """Whether each element is at one of `buses`. None means anywhere."""
        if buses is None:
            return self.bus.copy(deep=False, data=np.ones(self.bus.shape, dtype=bool))
        there = pd.Index(self.bus.values, dtype=object).isin(list(buses))
        return self.bus.copy(deep=False, data=there)

    def electric_at(self, buses: Iterable[str] | None = None) -> xr.DataArray:
        """As `at`, without the elements at a bus of another carrier, such as heat."""
        return self.at(buses) & ~self.at(self.non_electric) if self.non_electric else self.at(buses)

    @property
    def grows(self) -> xr.DataArray:
        """Whether each element's units grow with its size.

        A committed cluster is built in whole units instead, whose figures stay as they are.
        """
        if self.sizing is None:
            return ~self.at(None)
        return self.sizing.is_sized & ((self.count <= 1) | (self.status is None))

    def scaled(self, limit: Any, sizes: Mapping[str, xr.DataArray]) -> Any:
        """A figure of one unit of each element, at the sizes in `Results.tables`."""
        return limit if self.sizing is None else self._at(limit, sizes[self.sizing.name])

    def smallest(self, limit: Any) -> Any:
        """A figure of one unit of each element, at the least size that this model allows."""
        return limit if self.sizing is None else self._at(limit, self.sizing.min_size)

    def largest(self, limit: Any) -> Any:
        """The same at the greatest size, which may make it infinite."""
        return limit if self.sizing is None else self._at(limit, self.sizing.max_size)

    def _at(self, limit: Any, size: xr.DataArray) -> xr.DataArray:
        assert self.sizing is not None
        nominal = self.sizing.nominal
        scale = size.reindex_like(nominal) / nominal.where(self.grows)
        return limit * scale.where(self.grows & (limit != 0) & np.isfinite(limit), 1.0)


@dataclass(frozen=True, eq=False)
class Pairing:
    """An offer and a product that it can serve."""

    resource: Resource
    offer: Offer
    product: Product
    eligible: xr.DataArray

    @property
    def table(self) -> str:
        """The name of its awards' table."""
        return f"{self.resource.plugin}.{self.offer.name}.{self.product.name}"

    @property
    def deployable(self) -> bool:
        """Whether later stages may use its awards."""
        return self.offer.deployable and self.product.deployable and self.resource.tie == "awards"

    def term(self, field: str) -> Any:
        """The offer's value of `field` for this product."""
        return self.offer.term(field, self.product.name, self.product.direction)


def pair(resource: Resource, offer: Offer, product: Product) -> Pairing | None:
    """The pairing, if any element of the resource is eligible."""
    if product.providers is not None and resource.plugin not in product.providers:
        return None
    if product.online_only and not offer.online:
        return None
    eligible = resource.at(None) & offer.term("eligible", product.name, product.direction)
    eligible = eligible & (offer.term("delay_h", product.direction) <= product.response_h + 1e-9)
    if product.elements and resource.plugin in product.elements:
        named = resource.elements.isin(list(product.elements[resource.plugin]))
        eligible = eligible & resource.bus.copy(data=named)
    return Pairing(resource, offer, product, eligible) if eligible.any() else None


def activation_priced(resource: Resource) -> xr.DataArray | None:
    """The elements that later stages settle by an activation price, or None if there are none."""
    priced = ~resource.at(None)
    for offer in resource.offers:
        for direction in ("up", "down"):
            priced = priced | ~np.isnan(offer.term("activation_price", direction))
    return priced if resource.tie == "awards" and priced.any() else None
