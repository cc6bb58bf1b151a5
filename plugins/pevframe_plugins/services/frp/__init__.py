"""A flexible ramping product, by zone, with a Markov-chain fleet among its providers."""

from pevframe_plugins.services.frp.plugin import Frp

__all__ = ["Frp"]
