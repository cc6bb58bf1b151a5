"""The `fleet` plugin: its hooks, and what it offers to other plugins."""

import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import (
    Audit,
    Case,
    InputError,
    Model,
    Plugin,
    Report,
    Resource,
    Results,
    Solution,
    Stage,
    hook,
)
from pevframe_plugins.resources.fleet import outcome, reserve
from pevframe_plugins.resources.fleet.by_profile import UNPLACED_TERMS, ByProfile
from pevframe_plugins.resources.fleet.by_vehicle import ByVehicle, Split
from pevframe_plugins.resources.fleet.check import Check
from pevframe_plugins.resources.fleet.generation import Generation
from pevframe_plugins.resources.fleet.nearest import Target, nearest
from pevframe_plugins.resources.fleet.operation import Operation
from pevframe_plugins.resources.fleet.options import FleetOptions
from pevframe_plugins.resources.fleet.roster import Roster
from pevframe_plugins.resources.fleet.schedule import Schedule
from pevframe_plugins.resources.fleet.sessions import Sessions
from pevframe_plugins.resources.fleet.sources import Calendar, Source

_EXACT_POOL_SLOTS = 10_000
"""Above this, what a pool cannot deliver is found with profiles, and may be a little overstated."""


@dataclass(frozen=True, eq=False)
class HandedOver:
    """Fleets that another plugin operates. Their stays cover the study's whole horizon."""

    labels: pd.Index
    """The name of each site."""
    bus: np.ndarray
    """The bus of each site, or "" for the network's default."""
    sessions: Sessions
    """The stays of the study's own draw."""
    draw: Callable[[int], Sessions]
    """The stays of the fresh draw with this number, or with 0 the study's own."""
    limit_mw: np.ndarray
    """The most that each site may draw or feed."""


class Fleet(Plugin):
    """Electric vehicles, from charging records or a travel model, that charge and give reserve."""

    name = "fleet"
    options: FleetOptions
    resource: Resource
    """The table `fleet.power`, from `prepare` on. There is none if all were handed over."""

    @hook
    def load_data(self, case: Case) -> None:
        self._case, self._carried, calendar = case, case.carried, Calendar(case.horizon)
        specs = self.options.by_name.items()
        self._sources = [Source(name, spec, case, calendar) for name, spec in specs]
        self._operations: list[Operation] = []
        self._splits: dict[int, dict[str, Split]] = {}
        self._generation = Generation()

    @cached_property
    def _roster(self) -> Roster:
        return Roster(self._sources, self._case, self._carried)

    def hand_over(self, case: Case, names: Iterable[str] | None = None) -> HandedOver:
        """Leave these fleets, or all, to the calling plugin. For its `load_data`."""
        known = [source.name for source in self._sources]
        names = known if names is None else list(names)
        if strays := set(names) - set(known) or not names:
            missing = f"no fleet '{min(strays)}'" if isinstance(strays, set) else "no fleet left"
            raise InputError(
                f"plugins.fleet.fleets has {missing}. It has: {', '.join(known) or 'none by name'}."
            )
        theirs = Roster([each for each in self._sources if each.name in names], case, None)
        self._sources = [each for each in self._sources if each.name not in names]
        self.__dict__.pop("_roster", None)
        draw, limit_mw = theirs.on_horizon, theirs.limit_mw.values
        return HandedOver(theirs.index, theirs.bus.values, draw(0), draw, limit_mw)

    @property
    def sessions(self) -> Sessions:
        """Every stay that touches the steps of this model."""
        return self._roster.base.every

    @property
    def connected_mw(self) -> xr.DataArray:
        """The power of the chargers that have a vehicle, by time and site."""
        return outcome.envelope(self._roster, self.sessions)["max_charge"]

    @property
    def parked(self) -> xr.DataArray:
        """The mean number of vehicles that are parked, by time and site."""
        return self._case.inputs["fleet.parked"]

    @property
    def uncontrolled_mw(self) -> xr.DataArray:
        """The power of those that charge on arrival or by a tariff, by time and site."""
        return self._case.inputs["fleet.uncontrolled_mw"]

    def draw(self, number: int) -> Sessions:
        """`sessions` of a fresh draw. Records are drawn again with replacement, bus by bus."""
        return self._roster.stays(number).every

    def sample(
        self, count: int, rng: np.random.Generator, *, following: float | None = None
    ) -> xr.DataArray:
        """`uncontrolled_mw` of fresh draws, by sample, time and site.

        `following` replaces the share of owners who follow the tariff, in fleets that have one.
        """
        draws = self._roster.sample(count, rng, following)
        indexes = [pd.RangeIndex(count, name="sample"), self._case.time.index, self._roster.index]
        return xr.DataArray(draws, indexes)

    @hook(tryfirst=True)
    def prepare(self, case: Case) -> None:
        if not self._sources:
            return
        roster = self._roster
        roster.refuse_unknown_buses()
        if self.options.vehicle_table:
            outcome.refuse_large_vehicle_table(roster)
        for name, values in self._inputs(0).items():
            case.add_input(name, values)
        case.add_sampler(lambda rng: self._inputs(int(rng.integers(1, 2**31))))
        self.resource = case.add_resource(
            "power",
            bus=roster.bus,
            sign=-1,
            offers=reserve.offers(roster),
            forecast="uncontrolled_mw",
            kind="vehicles",
            parked="parked",
        )

    def _inputs(self, draw: int) -> dict[str, xr.DataArray]:
        roster = self._roster
        stays = roster.stays(draw)
        parked, mw = roster.frame.mean(stays.every, 1.0), roster.uncontrolled_mw(stays)
        return {
            "draw": xr.DataArray(draw, attrs={"unit": "number"}),
            "parked": roster.labelled(parked).assign_attrs(unit="vehicles"),
            "uncontrolled_mw": roster.labelled(mw).assign_attrs(unit="MW"),
        }

    @hook
    def add_operation(self, stage: Stage) -> None:
        if self._sources:
            schedule = None if stage.is_schedule else self._operations[0]
            operation = Operation(stage, self._roster, self.resource, self.options, schedule)
            self._operations.append(operation)

    @hook
    def refine(self, model: Model, solution: Solution) -> None:
        parts = [each.part for each in self._operations if not each.repeats]
        for part in parts:
            if isinstance(part, ByVehicle):
                part.refine(model, solution)
        if by_profile := [part for part in parts if isinstance(part, ByProfile)]:
            self._generation.refine(model, solution, by_profile, model.gap)

    @hook
    def add_results(self, results: Results, solution: Solution) -> None:
        if not self._sources:
            return
        roster, tables = self._roster, results.tables
        splits = {each.stage.name: each.split(solution) for each in self._operations}
        # The audit of these very results may use the splits. For any others it must find its own.
        self._splits[id(results)] = splits
        weakref.finalize(results, self._splits.pop, id(results), None)
        for name in UNPLACED_TERMS:
            if abs(results.costs.get(f"fleet.{name}", 1.0)) < 1e-3:
                del results.costs[f"fleet.{name}"]
        envelope = outcome.envelope(roster, self.sessions)
        tables |= {f"fleet.{name}": x.rename(None) for name, x in envelope.items()}
        stored = outcome.stored_mwh(roster, chain(splits[""](0), outcome.ruled_schedules(roster)))
        tables["fleet.stored"] = (stored + tables.get("fleet.pooled", 0)).assign_attrs(unit="MWh")
        schedules = chain(splits[""](0), self._unpool(results), outcome.ruled_schedules(roster))
        if self.options.vehicle_table:
            tables["fleet.vehicle_kw"] = outcome.vehicle_kw(roster, schedules, results.time.index)
        outcome.add_metrics(results, self._case, roster, self.resource)

    def _managed_power(self, results: Results, sites: np.ndarray) -> Target:
        """The power of the managed vehicles at some sites."""
        roster = self._roster
        uncontrolled = results.tables.get("fleet.uncontrolled_mw.decided", self.uncontrolled_mw)
        power = (results["fleet.power"] - uncontrolled).where(roster.labelled(sites), 0.0)
        managed = roster.base.managed
        return Target(roster, managed, np.flatnonzero(sites[managed.site]), power)

    def _unpool(self, results: Results) -> Iterator[Schedule]:
        """Write what the pool promises beyond its vehicles. Gives their nearest schedules."""
        if "fleet.pooled" not in results:
            return iter(())
        target = self._managed_power(results, self._roster.steered)
        target = replace(target, exact_slots=_EXACT_POOL_SLOTS)
        if "balance.price" in results:
            prices = results["balance.price"].sel(bus=self._case.balanced_at(self.resource))
            target = replace(target, prices=prices.transpose("time", "site").values)
        power, schedules = nearest(target, results.time)
        short = (target.power - power).round(9) + 0.0
        results.tables["fleet.undeliverable"] = short.assign_attrs(unit="MW")
        results.notes.append(
            "Fleet: it is pooled into one battery, whose schedule its vehicles may be unable to "
            "follow. `fleet_undeliverable_mwh` is the energy that they cannot take or give on time."
        )
        return schedules

    @hook
    def join_windows(self, results: Results) -> None:
        if self._sources:
            outcome.add_metrics(results, self._case, self._roster, self.resource)

    @hook
    def check(self, audit: Audit) -> None:
        if not self._sources:
            return
        split = self._splits.get(id(audit.results), {}).get(audit.stage)
        position = 0
        if audit.scenario is not None:
            weights = audit.results[f"costs.weight@{audit.stage}"]
            position = weights.get_index("scenario").get_loc(audit.scenario)
        claimed = None if split is None else split(position)
        Check(audit, self._roster, self.resource, self.options, claimed).run()

    @hook
    def carry_state(self, results: Results, step: int) -> Sessions | None:
        if not self._sources:
            return None
        roster = self._roster
        pooled = roster.steered & ("fleet.pooled" in results)
        if split := self._splits.get(id(results), {}).get(""):
            schedules = split(0)
        else:
            _, schedules = nearest(self._managed_power(results, ~pooled), results.time)
        gained = outcome.gained_by(step, roster, schedules)
        if pooled.any():
            gained += outcome.share_of_pool(step, roster, results["fleet.pooled"].values[step - 1])
        return outcome.still_parked(step, roster, gained)

    @hook
    def report(self, report: Report) -> None:
        if self._sources:
            outcome.draw_figures(report, self._roster)
