"""The terms of the reserve ledger: products, offers and awards."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

Direction = Literal["up", "down"]
DIRECTIONS: tuple[Direction, Direction] = ("up", "down")


@dataclass(frozen=True)
class Product:
    """A kind of reserve. `up` is more injection or less consumption."""

    name: str
    """Unique in the study."""
    direction: Direction
    """`up` or `down`."""
    response_h: float = math.inf
    """How soon an award must be delivered in full."""
    duration_h: float = 0.0
    """How long it must then last."""
    within_ramp: bool = False
    """Whether an award and the step's own change of output share one ramp limit."""
    online_only: bool = True
    """Whether units that would first have to start are left out."""
    deployable: bool = True
    """Whether later stages may use the awards. If not, they are held in every stage."""
    providers: Collection[str] | None = None
    """The plugins that may provide it. All by default."""
    elements: Mapping[str, Collection[str]] | None = None
    """For the plugins named here, the only elements that may provide it."""
    redispatch: bool = False
    """Whether it only gives later stages room to move, so that nobody else can call it."""


@dataclass(frozen=True, eq=False)
class Offer:
    """Reserve that a resource offers to every product.

    A value is a number or a DataArray over the resource's elements and time, or a dict of those
    by direction or by product. What a dict leaves out takes the default, or is not `eligible`.
    """

    name: str = "reserve"
    """Tells a resource's tiers apart. Awards are the tables `plugin.name.product`."""
    eligible: Any = True
    """Whether an element may be awarded any."""
    rate_mw_per_h: Any = math.inf
    """How fast an element moves. Products that are due by the same time share this rate."""
    limit_mw: Any = math.inf
    """The most that is awarded in one direction, or of one product."""
    delay_h: Any = 0.0
    """How long an element takes to start moving."""
    price: Any = 0.0
    """For each MW awarded, for each hour."""
    activation_price: Any = math.nan
    """By direction: paid for each MWh deployed up, and paid back for each MWh deployed down.
    An element that has one is settled by it in later stages, and not by its own costs."""
    online: bool = True
    """False for reserve from units that are off."""
    deployable: bool = True
    """False if later stages cannot use it."""
    discharges: bool = False
    """Whether a call takes energy out of batteries, and so wears them."""

    def term(self, field: str, *keys: str) -> Any:
        """The value of `field` for the first of `keys` that it has: a product, a direction."""
        value = getattr(self, field)
        if not isinstance(value, Mapping):
            return value
        default = False if field == "eligible" else getattr(Offer, field)
        return next((value[key] for key in keys if key in value), default)


@dataclass(frozen=True, eq=False)
class Awards:
    """What a resource must hold, in MW: expressions in a stage, and DataArrays in an audit."""

    by_product: Mapping[str, Any]
    """The awards of each product that the resource can serve."""
    _products: Mapping[str, Product]
    _zero: Any

    @property
    def up(self) -> Any:
        """All upward awards."""
        return self._total("up", lambda product: 1.0)

    @property
    def down(self) -> Any:
        """All downward awards."""
        return self._total("down", lambda product: 1.0)

    @property
    def up_mwh(self) -> Any:
        """The energy that sustains each upward award for its product's duration."""
        return self._total("up", lambda product: product.duration_h)

    @property
    def down_mwh(self) -> Any:
        """The energy that sustains each downward award for its product's duration."""
        return self._total("down", lambda product: product.duration_h)

    @property
    def up_in_ramp(self) -> Any:
        """The upward awards that count against the step's ramp limit."""
        return self._total("up", lambda product: product.within_ramp)

    @property
    def down_in_ramp(self) -> Any:
        """The downward awards that count against the step's ramp limit."""
        return self._total("down", lambda product: product.within_ramp)

    def _total(self, direction: str, factor: Callable[[Product], float]) -> Any:
        products = (self._products[name] for name in self.by_product)
        counted = [each for each in products if each.direction == direction and factor(each)]
        return sum((self.by_product[p.name] * float(factor(p)) for p in counted), self._zero)
