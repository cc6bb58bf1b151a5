"""The audit's own reading of the reserve ledger. The model's is in `pevframe.case`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pevframe.case import Awards, Case, Offer, Product, Resource


def offered(offer: Offer, field: str, default: Any, *keys: str) -> Any:
    """An offer's value of `field`. From a dict, that of the first of `keys` that it has."""
    value = getattr(offer, field)
    if not hasattr(value, "keys"):
        return value
    return [*(value[key] for key in keys if key in value), default][0]


@dataclass(frozen=True, eq=False)
class AwardTable:
    """A result table of awards, with the offer and the product that it is for."""

    name: str
    resource: Resource
    offer: Offer
    product: Product

    @property
    def deployable(self) -> bool:
        """Whether a later stage may use these awards."""
        return self.resource.tie == "awards" and self.product.deployable and self.offer.deployable

    def allowed(self) -> xr.DataArray:
        """Where the offer and the product let an element have an award."""
        resource, offer, product = self.resource, self.offer, self.product
        invited = product.providers is None or resource.plugin in product.providers
        invited = invited and (offer.online or not product.online_only)
        named = (product.elements or {}).get(resource.plugin, resource.elements)
        listed = resource.bus.copy(data=resource.elements.isin(list(named)) & invited)
        in_time = offered(offer, "delay_h", 0.0, product.direction) <= product.response_h + 1e-9
        return listed & in_time & offered(offer, "eligible", False, product.name, product.direction)


def award_tables(case: Case, names: Any) -> list[AwardTable]:
    """Each pair of an offer and a product that has a table among `names`, or should have one."""
    pairs = (
        AwardTable(f"{resource.plugin}.{offer.name}.{name}", resource, offer, product)
        for resource in case.resources.values()
        for offer in resource.offers
        for name, product in case.products.items()
    )
    return [each for each in pairs if each.name in names or each.allowed().any()]


def settled_by_activation(resource: Resource) -> Any:
    """For each element, whether a scenario pays it an activation price in place of its costs."""
    priced = resource.bus.copy(data=np.zeros(resource.bus.shape, dtype=bool))
    for offer in resource.offers if resource.tie == "awards" else ():
        for direction in ("up", "down"):
            price = xr.DataArray(offered(offer, "activation_price", np.nan, direction))
            priced = priced | price.notnull()
    return priced


def calls_of(
    awards: list[tuple[float, xr.DataArray | None, xr.DataArray]], hours: float, most_steps: int
) -> list[tuple[Any, Any]]:
    """From each product's duration, its awards in earlier windows if any, and those in this."""
    found: list[tuple[Any, Any]] = []
    for lag in range(most_steps):
        running = [not lag or duration_h > (lag + 1e-6) * hours for duration_h, _, _ in awards]
        if not any(running):
            break
        mw = mwh = 0.0
        for (duration_h, earlier, own), runs in zip(awards, running, strict=True):
            whole = own if earlier is None else xr.concat([earlier, own], "time", join="outer")
            begun = whole.shift(time=lag, fill_value=0.0).isel(time=slice(-own.sizes["time"], None))
            mw, mwh = mw + begun * runs, mwh + begun * min(duration_h, hours * (lag + 1))
        found.append((mw, mwh))
    return found


class AuditedAwards(Awards):
    """The same totals as the model's `Awards`, added up by other code."""

    @property
    def up(self) -> Any:
        return self._weighted("up", lambda product: 1.0)

    @property
    def down(self) -> Any:
        return self._weighted("down", lambda product: 1.0)

    @property
    def up_mwh(self) -> Any:
        return self._weighted("up", lambda product: product.duration_h)

    @property
    def down_mwh(self) -> Any:
        return self._weighted("down", lambda product: product.duration_h)

    @property
    def up_in_ramp(self) -> Any:
        return self._weighted("up", lambda product: float(product.within_ramp))

    @property
    def down_in_ramp(self) -> Any:
        return self._weighted("down", lambda product: float(product.within_ramp))

    def _weighted(self, direction: str, weight_of: Any) -> Any:
        total = self._zero
        for name, mw in self.by_product.items():
            product = self._products[name]
            if product.direction == direction and weight_of(product):
                total = total + mw * weight_of(product)
        return total
