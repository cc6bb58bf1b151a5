"""The worst points of a box, in which each bus lies between an export and an import limit.

A box is an array of two rows, the most load and the most generation by bus. Where a limit is
monotone in each bus's power, its worst point is the vertex that the signs of its slopes give. On
three phases those differ from limit to limit, since load on one phase can raise another's voltage.
"""

from dataclasses import dataclass

import numpy as np

from pevframe_plugins.networks.hosting.limits import POINTS_AT_ONCE, StepLimits

_NEAR = 0.8
"""The worst limit of a group is followed to its own vertex if it uses this share of its room."""
_CLOSE, _MOST_CLOSE = 0.97, 60
"""So are, in a thorough survey, up to so many others that use this share."""
_CLIMBS = 4
_SLIGHT = 1e-3
"""A share of a limit's room that is not worth another vertex."""


@dataclass(frozen=True, eq=False)
class Survey:
    """What the AC power flow showed at the vertices of a box."""

    used: np.ndarray
    """By limit, the greatest share of its room that a vertex uses. Above 1 it is passed."""
    worst_mw: np.ndarray
    """By bus, what is drawn at the vertex that uses the greatest share of any."""
    tangents: dict[int, tuple[np.ndarray, float]]
    """For the limits that come near: `used` there as slopes by bus and a constant."""


class Vertices:
    """The vertices that have proved worst for some limit, as masks of the buses that import."""

    def __init__(self, limits: StepLimits, buses: np.ndarray) -> None:
        self._limits, self._buses = limits, buses
        leaders = self._leaders(-limits.room)
        slopes = limits.slopes(buses, np.zeros(len(buses)), leaders) / limits.room[leaders, None]
        self.at_zero = {int(k): (row, 0.0) for k, row in zip(leaders, slopes, strict=True)}
        """The tangents of each group's nearest limit, with nothing added."""
        corners = np.ones(len(buses), bool), np.zeros(len(buses), bool)
        self._known = {mask.tobytes(): mask for mask in (*corners, *(slopes > 0))}

    def survey(self, box: np.ndarray, *, thorough: bool = False) -> Survey | None:
        """Climb from the known vertices to each near limit's worst. None if a voltage collapses."""
        size = len(self._limits.room)
        used, worst_at = np.full(size, -np.inf), np.zeros(size, int)
        points: list[np.ndarray] = []
        tangents: dict[int, tuple[np.ndarray, float]] = {}
        masks = list(self._known.values())
        for _ in range(_CLIMBS):
            fresh = np.unique(np.where(masks, box[0], -box[1]) + 0.0, axis=0)
            before = used.copy()
            for at in range(0, len(fresh), POINTS_AT_ONCE):
                batch = fresh[at : at + POINTS_AT_ONCE]
                shares = 1 + self._limits.overshoot(self._buses, batch) / self._limits.room
                if np.isnan(shares).any():
                    return None
                is_worse = shares.max(axis=0) > used
                worst_at[is_worse] = len(points) + shares.argmax(axis=0)[is_worse]
                used = np.maximum(used, shares.max(axis=0))
                points += list(batch)
            near = self._near(used, thorough)
            near = near[(used[near] > before[near] + _SLIGHT) | ~np.isin(near, list(tangents))]
            masks = []
            for at in np.unique(worst_at[near]):
                own = near[worst_at[near] == at]
                slopes = self._limits.slopes(self._buses, points[at], own)
                for limit, row in zip(own, slopes / self._limits.room[own, None], strict=True):
                    tangents[int(limit)] = row, float(used[limit] - row @ points[at])
                    gain = row @ (np.where(row > 0, box[0], -box[1]) - points[at])
                    if gain > _SLIGHT and (key := (row > 0).tobytes()) not in self._known:
                        self._known[key] = row > 0
                        masks.append(row > 0)
            if not masks:
                break
        return Survey(used, points[worst_at[used.argmax()]], tangents)

    def _near(self, used: np.ndarray, thorough: bool) -> np.ndarray:
        leaders = self._leaders(used)
        near = leaders[used[leaders] >= _NEAR * min(used.max(), 1.0)]
        if thorough:
            closest = np.argsort(-used, kind="stable")[:_MOST_CLOSE]
            near = np.union1d(near, closest[used[closest] >= _CLOSE])
        return near

    def _leaders(self, values: np.ndarray) -> np.ndarray:
        """The limit with the greatest value in each group."""
        order = np.argsort(-values, kind="stable")
        return order[np.unique(self._limits.groups[order], return_index=True)[1]]
