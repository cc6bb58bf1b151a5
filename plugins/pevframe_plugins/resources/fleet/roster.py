"""All fleets of a study, on shared sites, and their stays in the steps of one model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, read_series
from pevframe_plugins.resources.fleet import profiles, rules
from pevframe_plugins.resources.fleet.groups import Calls
from pevframe_plugins.resources.fleet.options import RULES, Vehicles
from pevframe_plugins.resources.fleet.sessions import INSTANT_H, KW_PER_MW, Frame, Sessions
from pevframe_plugins.resources.fleet.sources import Source

MAX_SLOTS = 150_000_000
"""The most pairs of a stay and a step in one model."""
_BATCH_CELLS = 500_000
"""Samples are drawn together until their stays, times the steps, are this many."""


@dataclass(frozen=True, eq=False)
class Stays:
    """One draw's stays, with times counted from the first step of the model."""

    ruled: list[tuple[Sessions, np.ndarray | None]]
    """Those that charge on arrival, and those that follow each tariff. They are not cut to the
    model's steps, because what they do inside depends on the whole stay."""
    whole: Sessions
    """The others, from the model's start to their departure."""
    managed: Sessions
    """The same, cut at the model's end."""

    @cached_property
    def every(self) -> Sessions:
        """The ruled and the managed stays."""
        return Sessions.join([*(stays for stays, _ in self.ruled), self.managed])


class Roster:
    """A site is one fleet at one bus. The arrays here have one entry for each site."""

    def __init__(self, sources: list[Source], case: Case, carried: Sessions | None) -> None:
        self.sources, self._case, self._carried = sources, case, carried
        time, horizon = case.time, case.horizon
        pairs = [(source, bus) for source in sources for bus in source.buses]
        self._specs = [source.spec for source, _ in pairs]
        labels = [_label(source, bus) for source, bus in pairs]
        self.index = pd.Index(labels, dtype=object, name="site")
        if not self.index.is_unique:
            raise InputError("plugins.fleet.fleets: two fleets give one site name. Rename one.")
        self.bus = self.labelled(np.array([bus for _, bus in pairs], dtype=object))
        self.is_whole = not case.is_window
        self.frame = Frame(time.hours, len(time), len(pairs), wraps=self.is_whole)
        self._offset = (time.start - horizon.start) // time.step
        self._first_site = np.cumsum([0, *(len(source.buses) for source in sources)])

        self.steered = self.by_site(lambda spec: spec.charging not in RULES).astype(bool)
        self.flattens = self.by_site(lambda spec: spec.charging == "flatten").astype(bool)
        self.discharges = self.by_site(lambda spec: spec.charging == "v2g").astype(bool)
        self.offers_v2g = self.by_site(lambda s: bool(s.offer and s.offer.v2g)).astype(bool)
        self.into = self.labelled(self.by_site(lambda spec: spec.efficiency))
        self.out_of = self.labelled(self.by_site(lambda s: s.discharge_efficiency or s.efficiency))
        self.wear = self.labelled(self.by_site(lambda spec: spec.degradation_cost))
        self.limit_mw = self.labelled(np.array([_limit_mw(*pair) for pair in pairs]))
        self._tariffs = [self._read_tariff(source) for source in sources]

    def by_site(self, value: Callable[[Vehicles], Any]) -> np.ndarray:
        """What a function gives for each site's settings."""
        return np.array([value(spec) for spec in self._specs], dtype=float)

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        """An array over the sites, or over time and the sites."""
        return xr.DataArray(values, [self._case.time.index, self.index][-values.ndim :])

    @cached_property
    def base(self) -> Stays:
        """The study's own stays."""
        stays = self._stays(0)
        first, stop = stays.every.span(self.frame.hours)
        if (slots := int((stop - first).sum())) > MAX_SLOTS:
            raise InputError(
                f"plugins.fleet: the stays cover {slots:,} steps in all, and the limit is "
                f"{MAX_SLOTS:,}. Use longer steps, or fewer `vehicles` with a `scale`."
            )
        return stays

    def stays(self, draw: int) -> Stays:
        """The stays of a fresh draw, or with 0 the study's own."""
        return self._stays(draw) if draw else self.base

    def on_horizon(self, draw: int) -> Sessions:
        """A draw's stays on the whole horizon."""
        length = self._case.horizon.hours * len(self._case.horizon)
        return Sessions.join(
            [
                self._on_sites(source.sessions(0, length, [draw], tell=not draw), number)
                for number, source in enumerate(self.sources)
            ]
        )

    def ruled_mix(self, stays: Stays, calls: Calls) -> list[profiles.Mix]:
        """The profiles of each of `stays.ruled`."""
        return [rules.follow(each, self.frame, calls, tariff) for each, tariff in stays.ruled]

    def uncontrolled_mw(self, stays: Stays) -> np.ndarray:
        """The power of the ruled stays, as (step, site)."""
        total = np.zeros((self.frame.steps, self.frame.sites))
        for each, tariff in stays.ruled:
            if tariff is None:
                total += self.frame.immediate_mw(each)
            else:
                total += profiles.totals(
                    rules.follow(each, self.frame, Calls(), tariff), self.frame
                )[0]
        return total

    def sample(self, count: int, rng: np.random.Generator, following: float | None) -> np.ndarray:
        """`uncontrolled_mw` of fresh draws, as (sample, step, site)."""
        frame = self.frame
        stays = sum(source.stays_drawn(*self._window_h) for source in self.sources)
        batch = max(1, _BATCH_CELLS // (max(stays, frame.sites) * max(frame.steps, 24)))
        # Who follows is then drawn from `rng` too, between the number of one draw and the next.
        batch = batch if following is None else 1
        samples = np.empty((count, frame.steps, frame.sites))
        for start in range(0, count, batch):
            draws = rng.integers(1, 2**31, min(batch, count - start)).tolist()
            samples[start : start + batch] = self._sample(draws, rng, following)
        return samples

    def _sample(
        self, draws: list[int], rng: np.random.Generator, following: float | None
    ) -> np.ndarray:
        frame = replace(self.frame, sites=self.frame.sites * len(draws))
        total = np.zeros((frame.steps, frame.sites))
        for number, (source, tariff) in enumerate(zip(self.sources, self._tariffs, strict=True)):
            immediate = source.spec.charging == "immediate"
            if not immediate and tariff is None:
                continue
            stays = self._in_steps(number, draws)
            if tariff is not None:
                share = following
                follows = stays.follows_price if share is None else rng.random(len(stays)) < share
                total += rules.following_mw(stays.take(follows), frame, tariff)
                stays = stays.take(~follows)
            if immediate:
                total += frame.immediate_mw(stays)
        return total.reshape(frame.steps, -1, len(draws)).transpose(2, 0, 1)

    def _stays(self, draw: int) -> Stays:
        ruled: list[tuple[Sessions, np.ndarray | None]] = []
        managed = []
        for number, (source, tariff) in enumerate(zip(self.sources, self._tariffs, strict=True)):
            stays = self._in_steps(number, [draw], tell=self.is_whole and not draw)
            if tariff is not None:
                ruled.append((stays.take(stays.follows_price), tariff))
                stays = stays.take(~stays.follows_price)
            if source.spec.charging == "immediate":
                ruled.append((stays, None))
                stays = stays.take(slice(0))
            managed.append(stays)
        whole = Sessions.join(managed)
        if self.is_whole:
            return Stays(ruled, whole, whole)
        hours, length = self.frame.hours, self.frame.hours * self.frame.steps
        if self._carried is not None and self._offset:
            whole = Sessions.join([self._carried, whole.take(whole.arrival_h >= -INSTANT_H)])
        # A wrapped stay is two: the part at the horizon's end, and the part at its start.
        whole = whole.clipped(0, (len(self._case.horizon) - self._offset) * hours)
        return Stays(ruled, whole, whole.clipped(0, length))

    @property
    def _window_h(self) -> tuple[float, float]:
        """When the model's steps begin and end, on the horizon."""
        start = self._offset * self.frame.hours
        return start, start + self.frame.steps * self.frame.hours

    def _in_steps(self, number: int, draws: Sequence[int], *, tell: bool = False) -> Sessions:
        """One fleet's stays that touch the model's steps. Each site is there once for each draw."""
        start, end = self._window_h
        stays = self.sources[number].sessions(start, end, draws, tell=tell)
        stays = self._on_sites(stays, number, len(draws))
        if self.is_whole:
            return stays
        length = self.frame.hours * len(self._case.horizon)
        turns = range(int(stays.departure_h.max(initial=0) // length) + 1)
        parts = [stays.shifted(-turn * length).overlapping(start, end) for turn in turns]
        return Sessions.join(parts).shifted(-start)

    def _on_sites(self, stays: Sessions, number: int, draws: int = 1) -> Sessions:
        stays = stays if stays.count.all() else stays.take(stays.count > 0)
        return (
            stays.changed(site=stays.site + self._first_site[number] * draws) if number else stays
        )

    def _read_tariff(self, source: Source) -> np.ndarray | None:
        """The whole horizon's tariff, turned so that it begins at the model's first step."""
        if source.spec.price_following is None:
            return None
        what = f"plugins.fleet.{source.key}price_following.prices"
        frame = read_series(source.spec.price_following.prices, self._case.horizon, what=what)
        if frame.shape[1] != 1:
            raise InputError(f"{what} takes one column. Choose it with `column` beside `file`.")
        return np.roll(frame.to_numpy()[:, 0], -self._offset)

    def refuse_unknown_buses(self) -> None:
        """Name the session that stands at a bus which the network lacks."""
        known = self._case.buses
        for source in self.sources if list(known) != ["system"] else ():
            if source.spec.sessions is not None:
                table, used = source.records.table, source.records.frame.index
                buses = table.frame["bus"]
                unknown = ~buses.isin([*known, ""]) & buses.index.isin(used)
                problem = f"is not a bus of the network, which has {', '.join(known[:8])}"
                more = " and others" if len(known) > 8 else ""
                table.refuse(unknown, "bus", f"{problem}{more}. Correct it")


def _label(source: Source, bus: str) -> str:
    if not source.name:
        return bus or "fleet"
    return f"{source.name}.{bus}" if len(source.buses) > 1 and bus else source.name


def _limit_mw(source: Source, bus: str) -> float:
    limit = source.spec.site_limit_kw
    if isinstance(limit, Mapping):
        if strays := set(limit) - set(source.buses):
            raise InputError(
                f"plugins.fleet.{source.key}site_limit_kw: the fleet has no vehicles at bus "
                f"'{min(strays)}'. Name one of its buses, or give one number for all."
            )
        limit = limit.get(bus)
    return np.inf if limit is None else limit / KW_PER_MW
