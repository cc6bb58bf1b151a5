"""A study's data on shared sets, and the resources and products that its plugins declare."""

from pevframe.case.case import Case
from pevframe.case.reserve import Awards, Offer, Product
from pevframe.case.resource import Resource
from pevframe.case.sizing import Size, Sizing

__all__ = ["Awards", "Case", "Offer", "Product", "Resource", "Size", "Sizing"]
