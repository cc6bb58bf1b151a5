"""The rules of `formulations.by_vehicle` for mean vehicles, as sparse matrices.

A slot is a step of a mean vehicle's stay. Columns come slot by slot, each with all `VARIABLES`,
which keeps the normal equations in a narrow band.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pevframe_plugins.resources.fleet.charging.groups import QUANTITIES
from pevframe_plugins.resources.fleet.data.sessions import KW_PER_MW
from pevframe_plugins.resources.fleet.pricing.mean_vehicles import (
    NO_ROOM,
    MeanSchedules,
    MeanVehicles,
    steps_of_call,
)

VARIABLES = ("level", "discharge", "interruption", "v2g", "down")

LinearForm: TypeAlias = sparse.csr_array
"""A linear function of the variables for each slot."""


class VehicleRules:
    """The terms for the slots that are `there`, by step and vehicle, and the limits of `means`.

    The terms depend on a vehicle only through its `feed_ratio`, and whether all its members feed.
    """

    def __init__(
        self, means: MeanVehicles, there: np.ndarray, feed_ratio: np.ndarray, all_feed: np.ndarray
    ) -> None:
        self._means, self._feed_ratio, self._all_feed = means, feed_ratio, all_feed
        self.vehicle, self.step = np.nonzero(there.T)
        chunk = means.group.chunks[0]
        unit = sparse.eye_array(len(self.step) * len(VARIABLES), format="csr")
        form = {name: unit[at :: len(VARIABLES)] for at, name in enumerate(VARIABLES)}
        form["gain"] = form["level"] - self._ahead(form["level"], -1)
        stored = form["gain"] / chunk.hours + form["discharge"] / chunk.eta_out
        form["charge"] = stored / chunk.eta_in
        form["drain"] = form["interruption"] * chunk.eta_in + form["v2g"] / chunk.eta_out
        self.form: dict[str, LinearForm] = form

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of the variables, as (step, variable, mean vehicle)."""
        limit = self._means.limit
        zero = np.zeros_like(limit["low"])
        upper = limit | {"level": limit["high"]}
        upper["discharge"] = limit["feed"] * self._means.can.discharges
        lower = [limit["low"] if name == "level" else zero for name in VARIABLES]
        return np.stack(lower, 1), np.stack([upper.get(name, zero) for name in VARIABLES], 1)

    def rows(self) -> Iterator[tuple[str, LinearForm, np.ndarray]]:
        """Each rule's name, its form, and the most that this may be, by step and mean vehicle."""
        form, limit, can = self.form, self._means.limit, self._means.can
        chunk = self._means.group.chunks[0]
        charge, discharge, zero = form["charge"], form["discharge"], np.zeros_like(limit["low"])
        yield "no_charge", -charge, zero
        yield "charge", charge, limit["charge"]
        if can.discharges:
            used = _scaled(charge, self._feed_ratio[self.vehicle]) + discharge
            yield "charger", used, self._charger_limit()
        for later, share, elapsed_h in steps_of_call(can.calls.up_h, chunk.hours, len(zero)):
            yield "interruption_power", form["interruption"] - self._ahead(charge, later), zero
            fed = form["v2g"] + self._ahead(discharge, later)
            yield "v2g_power", fed, _later(limit["feed"], later)
            if f"least {later}" in limit:
                lacking = form["drain"] * elapsed_h - self._level_in_call(later, share)
                yield "reserve_floor", self._in_stay(lacking, later), -limit[f"least {later}"]
        fills = np.where(self._all_feed, 1 / chunk.eta_out, chunk.eta_in)[self.vehicle]
        for later, share, elapsed_h in steps_of_call(can.calls.down_h, chunk.hours, len(zero)):
            drawn = form["down"] + self._ahead(charge - discharge, later)
            yield "down_power", drawn, _later(limit["charge"], later)
            if elapsed_h:
                level = self._level_in_call(later, share) + _scaled(form["down"], fills * elapsed_h)
                yield "reserve_room", self._in_stay(level, later), limit[f"most {later}"]

    def _charger_limit(self) -> np.ndarray:
        """A mean vehicle's own, or one that follows from it if the row has another feed ratio."""
        limit, own = self._means.limit, self._means.feed_ratio
        return limit["charger"] + np.maximum(self._feed_ratio - own, 0.0) * limit["charge"]

    def _level_in_call(self, later: int, share: float) -> LinearForm:
        return self._ahead(self.form["level"] - self.form["gain"] * (1 - share), later)

    def _ahead(self, form: LinearForm, steps: int) -> LinearForm:
        """The form that many steps later in the same stay, and zero outside it."""
        slots = len(self.step)
        return self._in_stay(form[np.clip(np.arange(slots) + steps, 0, slots - 1)], steps)

    def _in_stay(self, form: LinearForm, steps: int) -> LinearForm:
        """Zero in the slots whose stay does not reach that many steps on."""
        at = np.arange(len(self.step)) + steps
        same = self.vehicle.take(at, mode="clip") == self.vehicle
        return _scaled(form, same & (at >= 0) & (at < len(at)))


class VehicleLP:
    """The LP `terms` x <= `limits` of a group's mean vehicles, with each x between 0 and 1."""

    def __init__(self, means: MeanVehicles) -> None:
        self.means, self.group = means, means.group
        present = means.limit["charge"] > 0
        # A mean vehicle is there from its members' first arrival to their last departure.
        there = (present.cumsum(axis=0) > 0) & (present[::-1].cumsum(axis=0)[::-1] > 0)
        self._rules = rules = VehicleRules(means, there, means.feed_ratio, means.all_feed)
        self._lower, upper = (each[rules.step, :, rules.vehicle].ravel() for each in rules.bounds())
        (free,) = np.nonzero((room := upper - self._lower) > NO_ROOM)
        self._from_shares = sparse.diags_array(room, format="csc")[:, free].tocsr()
        self.program = rules.vehicle[free // len(VARIABLES)]
        """The mean vehicle that each column belongs to."""
        _, forms, most = zip(*rules.rows(), strict=True)
        rows = sparse.vstack(forms, format="csr")
        limits = np.concatenate([each[rules.step, rules.vehicle] for each in most])
        terms, limits = rows @ self._from_shares, limits - rows @ self._lower
        terms.eliminate_zeros()
        can_bind = (terms.maximum(0).sum(axis=1) > limits + NO_ROOM) & (np.diff(terms.indptr) > 0)
        self.terms, self.limits = terms[can_bind], limits[can_bind]

    @cached_property
    def totals(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The group's MW by quantity and step, flattened: the terms in x, and the constant."""
        rules, steps = self._rules, len(self.group.steps)
        mw = self.means.kw[rules.vehicle] / KW_PER_MW
        by_step = sparse.csr_array((mw, (rules.step, np.arange(len(mw)))), (steps, len(mw)))
        totals = sparse.vstack([by_step @ rules.form[name] for name in QUANTITIES], format="csr")
        return totals @ self._from_shares, totals @ self._lower

    def targets(self, x: np.ndarray) -> MeanSchedules:
        """What a solution asks of the real vehicles."""
        rules, values = self._rules, self._lower + self._from_shares @ np.clip(x, 0.0, 1.0)
        schedules = np.zeros((2, *self.means.limit["low"].shape))
        schedules[:, rules.step, rules.vehicle] = [
            rules.form[name] @ values for name in ("charge", "discharge")
        ]
        return self.means.targets(*schedules)


def _later(by_step: np.ndarray, steps: int) -> np.ndarray:
    return np.pad(by_step[steps:], ((0, steps), (0, 0)))


def _scaled(form: LinearForm, factors: np.ndarray) -> LinearForm:
    data = form.data * factors.repeat(np.diff(form.indptr))
    return sparse.csr_array((data, form.indices, form.indptr), form.shape)
