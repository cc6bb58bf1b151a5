"""Charging sessions as arrays: the one representation of vehicles."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

KW_PER_MW = 1000.0
INSTANT_H = 1e-9
"""Times closer than this are equal."""


@dataclass(frozen=True, eq=False)
class Sessions:
    """Stays at a charger. Every field is an array with one entry for each stay.

    Times are hours from the start of the time axis. A departure beyond the axis's end belongs
    to a wrapped stay, which goes on from the axis's start. Energy is measured in the battery,
    and power at the grid.
    """

    id: np.ndarray
    site: np.ndarray
    """Position in `Fleet.sites`: one fleet at one bus."""
    arrival_h: np.ndarray
    departure_h: np.ndarray
    energy_kwh: np.ndarray
    """What the battery must have gained when the vehicle leaves."""
    max_kw: np.ndarray
    v2g_kw: np.ndarray
    battery_kwh: np.ndarray
    arrival_kwh: np.ndarray
    floor_kwh: np.ndarray
    """The battery is never discharged below this."""
    efficiency: np.ndarray
    discharge_efficiency: np.ndarray
    follows_price: np.ndarray
    """Whether the owner charges when a tariff is lowest, whatever the rest of the fleet does."""

    def __len__(self) -> int:
        return len(self.id)

    def take(self, which: np.ndarray | slice) -> "Sessions":
        """The stays at these positions, or where this mask is true."""
        return Sessions(**{each.name: getattr(self, each.name)[which] for each in fields(self)})

    def changed(self, **arrays: Any) -> "Sessions":
        """A copy with some fields replaced, each by an array or by one value for all."""
        shaped = {name: np.broadcast_to(value, len(self)) for name, value in arrays.items()}
        return replace(self, **shaped)

    @classmethod
    def join(cls, parts: Sequence["Sessions"]) -> "Sessions":
        """All the stays of `parts`, in order."""
        if len(parts) == 1:
            return parts[0]
        names = [each.name for each in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    @property
    def stay_h(self) -> np.ndarray:
        """How long each vehicle is parked."""
        return self.departure_h - self.arrival_h

    @property
    def most_kwh(self) -> np.ndarray:
        """What each battery would gain by charging at full power for the whole stay."""
        return self.max_kw * self.efficiency * self.stay_h

    def span(self, hours: float) -> tuple[np.ndarray, np.ndarray]:
        """The first step of each stay and the step after its last, for steps of `hours`."""
        first = np.floor((self.arrival_h + INSTANT_H) / hours).astype(np.int64)
        stop = np.ceil((self.departure_h - INSTANT_H) / hours).astype(np.int64)
        return first, np.maximum(stop, first + 1)

    def clipped(self, start_h: float, end_h: float) -> "Sessions":
        """The parts of the stays between two times, with times counted from the first.

        A stay that is cut keeps the share of its energy that it spends of its time inside.
        """
        inside = self.take(
            (self.departure_h > start_h + INSTANT_H) & (self.arrival_h < end_h - INSTANT_H)
        )
        arrival = np.maximum(inside.arrival_h, start_h)
        departure = np.minimum(inside.departure_h, end_h)
        before = (arrival - inside.arrival_h) / inside.stay_h
        return inside.changed(
            arrival_h=arrival - start_h,
            departure_h=departure - start_h,
            arrival_kwh=inside.arrival_kwh + before * inside.energy_kwh,
            energy_kwh=inside.energy_kwh * (departure - arrival) / inside.stay_h,
        )


def parked_share(
    arrival_h: np.ndarray, departure_h: np.ndarray, step: np.ndarray, hours: float
) -> np.ndarray:
    """The share of each step for which a vehicle is parked. The arguments broadcast."""
    overlap = np.minimum(departure_h / hours, step + 1) - np.maximum(arrival_h / hours, step)
    return np.maximum(overlap, 0.0)
