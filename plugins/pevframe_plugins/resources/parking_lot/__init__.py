"""Parking lots that trade their visitors' batteries in the energy and reserve markets."""

from pevframe_plugins.resources.parking_lot.plugin import ParkingLot

__all__ = ["ParkingLot"]
