"""Primary, secondary and tertiary reserve with vehicles (Pavić, Capuder and Kuzle, 2015)."""

from pevframe_plugins.services.ev_reserve.plugin import EvReserve

__all__ = ["EvReserve"]
