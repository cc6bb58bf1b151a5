"""A site's limit at each moment of a step in which vehicles come or go.

A step's mean power can be within the limit although the vehicles are there only for a part of
it, and would overload the site in that part.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from pevframe_plugins.resources.fleet.charging.schedule import Slots
from pevframe_plugins.resources.fleet.data.sessions import KW_PER_MW, Frame

MOST_PARTS = 60
"""A step with more arrivals and departures than this is cut into so many equal parts."""
_MOST_VEHICLES = 3000
"""More than this in one step are measured as classes of like ones."""
_FLOW_UNITS = 1e9


class TimedSlots(NamedTuple):
    """Slots, each with the shares of its step at which the vehicle's presence `begins` and `ends`.

    MW are for all the vehicles that a slot stands for.
    """

    cell: np.ndarray
    """The step times the number of sites, plus the site."""
    begins: np.ndarray
    ends: np.ndarray
    most_mw: np.ndarray
    """Charging and discharging power, as (2, slot)."""
    mw: np.ndarray
    """The scheduled means of both over the step, as (2, slot)."""

    @classmethod
    def of(cls, slots: Slots, kw: np.ndarray, frame: Frame) -> "TimedSlots":
        """`kw` is charging and discharging, as (2, slot)."""
        stays, step = slots.sessions, slots.unwrapped_step
        to_mw = slots.spread(stays.count) / KW_PER_MW
        times = (slots.spread(each) / frame.hours for each in (stays.arrival_h, stays.departure_h))
        begins, ends = (np.clip(each - step, 0.0, 1.0).round(9) for each in times)
        most = np.stack([slots.spread(stays.max_kw), slots.spread(stays.v2g_kw)]) * to_mw
        cell = frame.position(step) * frame.sites + slots.spread(stays.site)
        return cls(cell, begins, ends, most, kw * to_mw)

    def take(self, which: np.ndarray) -> "TimedSlots":
        """Some of the slots."""
        return TimedSlots(*(each[..., which] for each in self))

    def in_classes(self) -> "TimedSlots":
        """One slot for all those of a cell that have about the same times and are as busy."""
        stay = np.maximum(self.ends - self.begins, 1e-9)
        charging, feeding = self.mw / np.maximum(self.most_mw * stay, 1e-12)
        key = self.cell
        for share in (self.begins, self.ends, np.clip(charging - feeding, -1, 1) / 2 + 0.5):
            key = key * (MOST_PARTS + 1) + np.rint(share * MOST_PARTS).astype(np.int64)
        member, keys = pd.factorize(key)

        def summed(*values: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(member, each) for each in values])

        most = summed(*self.most_mw)
        begins, ends = summed(self.begins * self.most_mw[0], self.ends * self.most_mw[0]) / most[0]
        return TimedSlots(keys // (MOST_PARTS + 1) ** 3, begins, ends, most, summed(*self.mw))

    def overlaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The lengths of the parts of one step, and each slot's time in them as (slot, part)."""
        edges = np.unique(np.concatenate([[0.0, 1.0], self.begins, self.ends]))
        edges = edges if len(edges) <= MOST_PARTS + 1 else np.linspace(0, 1, MOST_PARTS + 1)
        inside = np.minimum(self.ends[:, None], edges[1:])
        inside -= np.maximum(self.begins[:, None], edges[:-1])
        return np.diff(edges), np.maximum(inside, 0.0)


def overloads(
    timed: TimedSlots, frame: Frame, limit_mw: np.ndarray, ways: tuple[int, ...] = (0, 1)
) -> Iterator[tuple[np.ndarray, float]]:
    """The slots of each step and site that no timing fits under the limit, and the MW left over.

    The limit is on charging (way 0) and on discharging (1).
    """
    cells = (frame.steps + 1) * frame.sites
    limits = np.append(
        np.broadcast_to(limit_mw, (frame.steps, frame.sites)), np.full(frame.sites, np.inf)
    )
    stay = np.maximum(timed.ends - timed.begins, 1e-9)
    # All is well if nobody comes or goes, or if even everyone at once would fit.
    moves = np.bincount(timed.cell, stay < 1, cells) > 0
    together = np.max([np.bincount(timed.cell, mw / stay, cells) for mw in timed.mw], axis=0)
    order = np.argsort(timed.cell, kind="stable")
    starts = np.searchsorted(timed.cell[order], np.arange(cells + 1))
    for cell in np.flatnonzero(moves & (together > limits * (1 + 1e-7))):
        slots = order[starts[cell] : starts[cell + 1]]
        own = timed.take(slots)
        own = own.in_classes() if len(slots) > _MOST_VEHICLES else own
        excess = max(_left_over(own, way, limits[cell]) for way in ways)
        if excess > 1e-5 * own.mw.sum():
            yield slots, excess


def _left_over(timed: TimedSlots, way: int, limit_mw: float) -> float:
    """The mean MW of charging (way 0) or discharging (1) that cannot pass the limit.

    It is a maximum flow, from the grid and from the vehicles that go the other way, through the
    parts of the step, to the vehicles.
    """
    wanted, offered = timed.mw[way], timed.mw[1 - way]
    if wanted.sum() <= 0:
        return 0.0
    length, inside = timed.overlaps()
    takes, gives = wanted > 0, offered > 0
    to_takers = (inside * timed.most_mw[way][:, None])[takes].T
    from_givers = (inside * timed.most_mw[1 - way][:, None])[gives]
    # The nodes are the source, the givers, the parts, the takers and the sink.
    first_part = 1 + len(from_givers)
    first_taker = first_part + len(length)
    sink = first_taker + takes.sum()
    blocks = [
        (0, 1, offered[None, gives]),
        (0, first_part, limit_mw * length[None]),
        (1, first_part, from_givers),
        (first_part, first_taker, to_takers),
        (first_taker, sink, wanted[takes, None]),
    ]
    edges = [(i + row, j + column, x[i, j]) for row, column, x in blocks for i, j in [x.nonzero()]]
    tail, head, mw = (np.concatenate(each) for each in zip(*edges, strict=True))
    unit = wanted.sum() / _FLOW_UNITS
    room = np.ceil(np.minimum(mw / unit, _FLOW_UNITS)).astype(np.int32)
    graph = sparse.csr_array(
        (room, (tail.astype(np.int32), head.astype(np.int32))), (sink + 1,) * 2
    )
    return float(wanted.sum() - maximum_flow(graph, 0, sink).flow_value * unit)
