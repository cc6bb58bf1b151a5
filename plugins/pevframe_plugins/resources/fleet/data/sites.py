"""All fleets of a study, on shared sites, and their stays in the steps of one model.

A stay is *rule-based* if its vehicle charges on arrival or by a tariff, and else *managed*. A
managed stay is *steered* if the model schedules it, or else it flattens the load before the solve.
The stays of a *tracked* fleet are neither: they have a model, rules and an audit of their own.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import Case, InputError, Sizing, read_series
from pevframe_plugins.resources.fleet.data.itineraries import BatteryState, Itineraries
from pevframe_plugins.resources.fleet.data.options import RULES, Vehicles
from pevframe_plugins.resources.fleet.data.sessions import INSTANT_H, KW_PER_MW, Frame, Sessions
from pevframe_plugins.resources.fleet.data.sources import Source
from pevframe_plugins.resources.fleet.data.tracked import TrackedSource

MAX_SLOTS = 150_000_000
"""The most pairs of a stay and a step in one model."""


@dataclass(frozen=True, eq=False)
class RuleBasedStays:
    """Stays that charge on arrival, or by a tariff.

    They are not cut to the model's steps, because what they do inside depends on the whole stay.
    """

    stays: Sessions
    tariff: np.ndarray | None
    """By step from the model's first, and repeating."""
    frame: Frame
    rows_in_whole: np.ndarray | None = None
    """In a window that has a limit: each stay's position among those of the whole horizon."""

    def inside(self, is_window: bool) -> Sessions:
        """The stays, less what a vehicle does outside a horizon that does not wrap."""
        stays, length = self.stays, self.frame.hours * self.frame.steps
        if self.frame.wraps or is_window or self.tariff is not None:
            return stays
        rate = stays.max_kw * stays.efficiency
        before, by_end = (
            np.clip((h - stays.arrival_h) * rate, 0, stays.energy_kwh) for h in (0, length)
        )
        return stays.clipped(0, length, stays.arrival_kwh + before).changed(
            energy_kwh=by_end - before
        )


@dataclass(frozen=True, eq=False)
class DrawnStays:
    """One draw's stays, with times counted from the first step of the model."""

    by_rule: list[RuleBasedStays]
    whole: Sessions
    """The others, from the model's start to their departure."""
    managed: Sessions
    """The same, cut at the model's end."""
    is_window: bool
    tracked: Itineraries
    """They are the same in every draw."""

    @cached_property
    def every(self) -> Sessions:
        """The rule-based, the managed and the tracked stays."""
        parts = [*(each.inside(self.is_window) for each in self.by_rule), self.managed]
        return Sessions.join([*parts, self.tracked] if len(self.tracked) else parts)


@dataclass(frozen=True, eq=False)
class Carried:
    """What a rolling window leaves to the next."""

    parked: Sessions | None = None
    """What is left of the managed stays that are under way."""
    batteries: Mapping[int, BatteryState] = field(default_factory=dict)
    """The state of the tracked vehicles, by chain."""


class FleetSites:
    """A site is one fleet at one bus. The arrays here have one entry for each site.

    In a rolling window behind a limit, `whole` has the sites of the whole horizon, to whose queue
    the window must keep.
    """

    def __init__(
        self,
        sources: list[Source],
        case: Case,
        carried: Carried | None = None,
        whole: "FleetSites | None" = None,
    ) -> None:
        self.sources, self._case, self._whole = sources, case, whole
        self.carried = carried or Carried()
        time, horizon = case.time, case.horizon
        pairs = [(source, bus) for source in sources for bus in source.buses]
        self._specs = [source.spec for source, _ in pairs]
        labels = [_label(source, bus) for source, bus in pairs]
        self.time = time.index
        self.index = pd.Index(labels, dtype=object, name="site")
        if not self.index.is_unique:
            raise InputError("plugins.fleet.fleets: two fleets give one site name. Rename one.")
        self.bus = self.labelled(np.array([bus for _, bus in pairs], dtype=object))
        self.is_whole = not case.is_window
        self.frame = Frame(time.hours, len(time), len(pairs), wraps=self.is_whole)
        self._offset = (time.start - horizon.start) // time.step
        self._first_site = np.cumsum([0, *(len(source.buses) for source in sources)])

        self._keys = [source.key for source, _ in pairs]
        self.wraps = np.array([source.wraps for source, _ in pairs], dtype=bool)
        self.steered = self.by_site(lambda spec: spec.charging not in RULES)
        self.flattens = self.by_site(lambda spec: spec.charging == "flatten")
        self.discharges = self.by_site(lambda spec: spec.charging == "v2g")
        self.offers_v2g = self.by_site(lambda s: bool(s.offer and s.offer.v2g))
        self.eta_in = self.labelled(self.by_site(lambda spec: spec.efficiency))
        self.eta_out = self.labelled(self.by_site(lambda s: s.discharge_efficiency or s.efficiency))
        self.wear = self.labelled(self.by_site(lambda spec: spec.degradation_cost))
        self.is_tracked = np.array([isinstance(source, TrackedSource) for source, _ in pairs])
        own = [_limit_mw(source, case) for source in sources]
        steps = max(each.shape[:-1] for each in own)
        limits = np.concatenate([np.broadcast_to(x, (*steps, x.shape[-1])) for x in own], axis=-1)
        self.step_limit_mw = self.labelled(limits)
        """By site, and by time too if any varies."""
        steady = np.where(self.is_tracked, np.inf, np.atleast_2d(limits)[0])
        self.limit_mw = self.labelled(steady)
        """Those of the sites that are not tracked, which never vary."""
        self.chargers = self.labelled(np.concatenate([_by_bus(x, "chargers") for x in sources]))
        self.sizing: Sizing | None = None
        """That of `chargers`, if the study decides any."""
        self.unmet_price = self.by_site(lambda spec: spec.unmet_price or 0.0)
        """For each MWh, or 0 where none may be missed."""
        self.plug_in_cost = self.by_site(lambda spec: spec.plug_in_cost) * np.isfinite(
            self.chargers.values
        )
        self._tariffs = [self._read_tariff(source) for source in sources]

    def by_site(self, value: Callable[[Vehicles], Any]) -> np.ndarray:
        """What a function gives for each site's settings."""
        return np.array([value(spec) for spec in self._specs])

    def option(self, name: str) -> np.ndarray:
        """Each site's key of one of its fleet's options, for messages."""
        return np.array([f"{key}{name}" for key in self._keys], dtype=object)

    def labelled(self, values: np.ndarray) -> xr.DataArray:
        """An array over the sites, or over time and the sites."""
        return xr.DataArray(values, [self._case.time.index, self.index][-values.ndim :])

    def vehicle_names(self, stays: Sessions) -> np.ndarray:
        """The name of each stay's vehicle in a table. One id in one fleet is one vehicle."""
        fleets = [source.name for source in self.sources for _ in source.buses]
        prefix = np.array([f"{name}." if name else "" for name in fleets], dtype=object)
        return prefix[stays.site] + stays.id.astype(str).astype(object)

    @cached_property
    def tracked(self) -> Itineraries:
        """The stays of the tracked fleets. A chain keeps its number in every window."""
        parts, fleets = [Itineraries.independent(Sessions.none())], len(self.sources)
        for number, source in enumerate(self.sources):
            if isinstance(source, TrackedSource):
                states = self.carried.batteries.items()
                own = {chain // fleets: x for chain, x in states if chain % fleets == number}
                stays = source.during(self._case, own)
                site, chain = stays.site + self._first_site[number], stays.chain * fleets + number
                parts.append(stays.changed(site=site, chain=chain))
        return Itineraries.join(parts)

    @cached_property
    def base(self) -> DrawnStays:
        """The study's own stays."""
        stays = self._stays(0)
        if (slots := stays.every.slots(self.frame.hours)) > MAX_SLOTS:
            raise InputError(
                f"plugins.fleet: the stays cover {slots:,} steps in all, and the limit is "
                f"{MAX_SLOTS:,}. Use longer steps, or fewer `vehicles` with a `scale`."
            )
        return stays

    def stays(self, draw: int) -> DrawnStays:
        """The stays of a fresh draw, or with 0 the study's own."""
        return self._stays(draw) if draw else self.base

    def on_horizon(self, draw: int) -> Sessions:
        """A draw's stays on the whole horizon."""
        parts = []
        for number, source in enumerate(self.sources):
            stays = source.sessions(0, self._length_h, [draw], tell=not draw)
            parts.append(self._on_sites(self._cut(stays, source), number))
        return Sessions.join(parts)

    @cached_property
    def all_on_arrival(self) -> list[RuleBasedStays]:
        """The study's own stays, if every vehicle charged on arrival."""
        if self._whole is not None:
            return list(map(self._part_of, self._whole.all_on_arrival))
        return [self._by_rule(number, stays, None) for number, stays in enumerate(self._own)]

    @property
    def is_uncontrolled(self) -> bool:
        """Whether every vehicle does charge on arrival."""
        specs = (source.spec for source in self.sources)
        return all(spec.charging == "immediate" and not spec.price_following for spec in specs)

    @property
    def stays_drawn(self) -> int:
        """About how many stays one draw works through."""
        return sum(source.stays_drawn(*self._window_h) for source in self.sources)

    def rule_based_in(
        self, draws: Sequence[int], following: tuple[float, np.random.Generator] | None
    ) -> list[RuleBasedStays]:
        """The rule-based stays of fresh draws. Each site is there once for each draw.

        `following` draws anew which owners follow a tariff, with that share.
        """
        parts = []
        for number, (source, tariff) in enumerate(zip(self.sources, self._tariffs, strict=True)):
            if source.spec.charging == "immediate" or tariff is not None:
                stays = self._drawn(number, draws)
                if following is not None and tariff is not None:
                    share, rng = following
                    stays = stays.changed(follows_price=rng.random(len(stays)) < share)
                parts += self._divided(number, stays, len(draws))[0]
        return parts

    @cached_property
    def _own(self) -> list[Sessions]:
        return [self._drawn(n, [0], tell=self.is_whole) for n in range(len(self.sources))]

    def _stays(self, draw: int) -> DrawnStays:
        by_rule: list[RuleBasedStays] = []
        managed = []
        for number in range(len(self.sources)):
            parts, rest = self._divided(
                number, self._drawn(number, [draw]) if draw else self._own[number]
            )
            by_rule += parts
            managed.append(rest)
        whole = Sessions.join(managed)
        if self.is_whole:
            return DrawnStays(by_rule, whole, whole, False, self.tracked)
        if self._whole is not None and not draw:
            by_rule = list(map(self._part_of, self._whole.base.by_rule))
        start, end = self._window_h
        if self.carried.parked is not None and self._offset:
            whole = Sessions.join([self.carried.parked, whole.take(whole.arrival_h >= -INSTANT_H)])
        # A wrapped stay is two: the part at the horizon's end, and the part at its start.
        whole = whole.clipped(0, self._length_h - start)
        return DrawnStays(by_rule, whole, whole.clipped(0, end - start), True, self.tracked)

    def _divided(
        self, number: int, stays: Sessions, draws: int = 1
    ) -> tuple[list[RuleBasedStays], Sessions]:
        """One fleet's stays on the horizon, as its rule-based and its managed ones here."""
        source, tariff, by_rule = self.sources[number], self._tariffs[number], []
        if tariff is not None:
            # The tariff is unknown outside the horizon.
            followers = self._cut(stays.take(stays.follows_price), source)
            by_rule.append(self._by_rule(number, followers, tariff, draws))
            stays = stays.take(~stays.follows_price)
        if source.spec.charging == "immediate":
            by_rule.append(self._by_rule(number, stays, None, draws))
            stays = stays.take(slice(0))
        return by_rule, self._in_window(self._cut(stays, source), source.wraps)[0]

    def _cut(self, stays: Sessions, source: Source) -> Sessions:
        return stays if source.wraps else stays.clipped(0, self._length_h)

    def _by_rule(
        self, number: int, stays: Sessions, tariff: np.ndarray | None, draws: int = 1
    ) -> RuleBasedStays:
        wraps = self.sources[number].wraps
        frame = replace(self.frame, sites=self.frame.sites * draws, wraps=wraps and self.is_whole)
        return RuleBasedStays(self._in_window(stays, wraps)[0], tariff, frame)

    def _part_of(self, whole: RuleBasedStays) -> RuleBasedStays:
        stays, rows = self._in_window(whole.stays, whole.frame.wraps)
        tariff = None if whole.tariff is None else np.roll(whole.tariff, -self._offset)
        return RuleBasedStays(stays, tariff, self.frame, rows)

    def _in_window(self, stays: Sessions, wraps: bool) -> tuple[Sessions, np.ndarray | None]:
        """Those that touch the model's steps, with times counted from its first, and their rows."""
        if self.is_whole:
            return stays, None
        start, end = self._window_h
        laps = int(stays.departure_h.max(initial=0) // self._length_h) + 1 if wraps else 1
        early = start + np.arange(laps)[:, None] * self._length_h  # the window's start in each lap
        touches = stays.departure_h > early + INSTANT_H
        lap, rows = np.nonzero(touches & (stays.arrival_h < early + end - start - INSTANT_H))
        return stays.take(rows).shifted(-early[lap, 0]), rows

    @property
    def _length_h(self) -> float:
        return self.frame.hours * len(self._case.horizon)

    @property
    def _window_h(self) -> tuple[float, float]:
        """When the model's steps begin and end, on the horizon."""
        start = self._offset * self.frame.hours
        return start, start + self.frame.steps * self.frame.hours

    def _drawn(self, number: int, draws: Sequence[int], *, tell: bool = False) -> Sessions:
        """One fleet's stays that may touch the model's steps, with times on the horizon."""
        stays = self.sources[number].sessions(*self._window_h, draws, tell=tell)
        return self._on_sites(stays, number, len(draws))

    def _on_sites(self, stays: Sessions, number: int, draws: int = 1) -> Sessions:
        stays = stays if stays.count.all() else stays.take(stays.count > 0)
        first = self._first_site[number] * draws
        return stays.changed(site=stays.site + first) if first else stays

    def _read_tariff(self, source: Source) -> np.ndarray | None:
        """The whole horizon's tariff, turned so that it begins at the model's first step."""
        if source.spec.price_following is None:
            return None
        what = f"plugins.fleet.{source.key}price_following.prices"
        prices = source.spec.price_following.prices
        frame = read_series(prices, self._case.horizon, what=what, one_column=True)
        return np.roll(frame.to_numpy()[:, 0], -self._offset)

    def refuse_unknown_buses(self) -> None:
        """Name the session that stands at a bus which the network lacks."""
        self._case.use_buses(self.bus.values)
        known = self._case.buses
        for source in self.sources if list(known) != ["system"] else ():
            if source.table is not None:
                buses = source.table.frame["bus"]
                unknown = ~buses.isin([*known, ""]) & buses.index.isin(source.rows_used)
                problem = f"is not a bus of the network, which has {', '.join(known[:8])}"
                more = " and others" if len(known) > 8 else ""
                source.table.refuse(unknown, "bus", f"{problem}{more}. Correct it")


def _label(source: Source, bus: str) -> str:
    if not source.name:
        return bus or "fleet"
    return f"{source.name}.{bus}" if len(source.buses) > 1 and bus else source.name


def _limit_mw(source: Source, case: Case) -> np.ndarray:
    """By bus, or by step and bus if it varies."""
    if not source.spec.limit_varies:
        return _by_bus(source, "site_limit_kw") / KW_PER_MW
    limit, key = source.spec.site_limit_kw, f"{source.key}site_limit_kw"
    kw = case.read_series(limit, key, dim="bus", minimum=0, maximum=np.inf)
    if kw.sizes["bus"] == 1 and (len(source.buses) == 1 or kw["bus"].item() not in source.buses):
        kw = kw.isel(bus=[0] * len(source.buses))
    else:
        kw = case.read_series(
            limit, key, dim="bus", labels=source.buses, maximum=np.inf, default=np.inf
        )
    return kw.values / KW_PER_MW


def _by_bus(source: Source, option: str) -> np.ndarray:
    """An option that is one number, or one for some buses. Without one it is infinite."""
    given = getattr(source.spec, option)
    if isinstance(given, Mapping) and (strays := set(given) - set(source.buses)):
        raise InputError(
            f"plugins.fleet.{source.key}{option}: the fleet has no vehicles at bus "
            f"'{min(strays)}'. Name one of its buses, or give one number for all."
        )
    values = [given.get(bus) if isinstance(given, Mapping) else given for bus in source.buses]
    return np.array([np.inf if each is None else each for each in values], dtype=float)
