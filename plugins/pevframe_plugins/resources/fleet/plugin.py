"""The `fleet` plugin: its hooks, and what it offers to other plugins."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import (
    Audit,
    Case,
    InfeasibleError,
    InputError,
    Job,
    Model,
    Plugin,
    PluginError,
    Report,
    Resource,
    Results,
    Solution,
    Stage,
    hook,
)
from pevframe_plugins.resources.fleet.charging.schedule import Schedule
from pevframe_plugins.resources.fleet.charging.uncontrolled import Uncontrolled, supply_mw
from pevframe_plugins.resources.fleet.check import FleetCheck, Witnesses
from pevframe_plugins.resources.fleet.data.options import FleetOptions
from pevframe_plugins.resources.fleet.data.sessions import KW_PER_MW, Sessions, describe_low_feeders
from pevframe_plugins.resources.fleet.data.sites import FleetSites
from pevframe_plugins.resources.fleet.data.sources import Calendar, SessionSource, shares_of_demand
from pevframe_plugins.resources.fleet.formulations import reserve
from pevframe_plugins.resources.fleet.formulations.by_profile import UNPLACED_TERMS, ByProfile
from pevframe_plugins.resources.fleet.formulations.by_vehicle import ByVehicle, Disaggregation
from pevframe_plugins.resources.fleet.formulations.generation import ColumnGeneration
from pevframe_plugins.resources.fleet.formulations.nearest import TargetPower, find_split, nearest
from pevframe_plugins.resources.fleet.formulations.operation import FleetOperation
from pevframe_plugins.resources.fleet.results import baseline, caveats, outcome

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
        self._sources = [SessionSource(name, spec, case, calendar) for name, spec in specs]
        self._handed_over: set[str] = set()
        self._prepared: FleetSites | None = None
        """The sites that this plugin operates, once `prepare` has settled them, if it has any."""
        self._operations: list[FleetOperation] = []
        self._last_solve: tuple[Results, dict[str, Disaggregation]] | None = None
        self._generation = ColumnGeneration()

    @property
    def _kept(self) -> list[SessionSource]:
        return [each for each in self._sources if each.name not in self._handed_over]

    @property
    def _sites(self) -> FleetSites:
        return self._prepared or FleetSites(self._kept, self._case, self._carried)

    def hand_over(self, case: Case, names: Iterable[str] | None = None) -> HandedOver:
        """Leave these fleets, or all, to the calling plugin. For its `load_data`.

        This only records the claim. `prepare` then declares a resource for the unclaimed fleets.
        """
        if self._prepared:
            raise PluginError("`Fleet.hand_over` comes too late. Call it in `load_data`.")
        known = [source.name for source in self._kept]
        names = known if names is None else list(names)
        if strays := set(names) - set(known) or not names:
            missing = f"no fleet '{min(strays)}'" if isinstance(strays, set) else "no fleet left"
            raise InputError(
                f"plugins.fleet.fleets has {missing}. It has: {', '.join(known) or 'none by name'}."
            )
        theirs = FleetSites([each for each in self._sources if each.name in names], case)
        for each in (each for each in theirs.sources if each.spec.spread_by_load):
            raise InputError(
                f"plugins.fleet.{each.key}spread_by_load: another plugin operates these vehicles, "
                "and needs their `bus`."
            )
        self._handed_over.update(names)
        own = theirs.on_horizon(0)
        if words := describe_low_feeders([own]):
            case.warn(f"Fleet: those that another plugin operates are modelled with {words}.")

        def draw(number: int) -> Sessions:
            return (theirs.on_horizon(number) if number else own).without_low_feeders()

        return HandedOver(theirs.index, theirs.bus.values, draw(0), draw, theirs.limit_mw.values)

    @property
    def sessions(self) -> Sessions:
        """Every stay that touches the steps of this model."""
        return self._sites.base.every

    @property
    def connected_mw(self) -> xr.DataArray:
        """The power of the chargers that have a vehicle, by time and site."""
        return outcome.envelope(self._sites, self.sessions)["max_charge"].rename("max_charge")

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
        return self._sites.stays(number).every

    def sample(
        self, count: int, rng: np.random.Generator, *, following: float | None = None
    ) -> xr.DataArray:
        """`uncontrolled_mw` of fresh draws, by sample, time and site.

        `following` replaces the share of owners who follow the tariff, in fleets that have one.
        Vehicles queue here behind a site's limit, but not behind the connection's.
        """
        case, sites = self._case, self._sites
        if case.is_window and np.isfinite(sites.limit_mw).any():
            whole = case.during(case.horizon).plugin(type(self))
            return whole.sample(count, rng, following=following).sel(time=case.time.index)
        draws = Uncontrolled(sites, np.full(len(case.time), np.inf)).sample(count, rng, following)
        indexes = [pd.RangeIndex(count, name="sample"), case.time.index, sites.index]
        return xr.DataArray(draws, indexes)

    @hook(tryfirst=True)
    def prepare(self, case: Case) -> None:
        if not self._kept:
            return
        sources = [self._spread_by_load(case, each) for each in self._kept]
        sites = FleetSites(sources, case, self._carried)
        sites.refuse_unknown_buses()
        with_stores = self.options.stores_support is not False
        supply = supply_mw(case, with_stores=with_stores)
        self.uncontrolled = Uncontrolled(sites, supply)
        if not case.is_window:
            caveats.tell_of_queue(case, self.uncontrolled)
        elif self.uncontrolled.is_limited:  # a queue depends on all that came before the window
            whole = case.during(case.horizon).plugin(type(self)).uncontrolled
            sites = FleetSites(sources, case, self._carried, whole.sites)
            self.uncontrolled = Uncontrolled(sites, supply, whole)
        self._prepared = sites
        if self.options.vehicle_table:
            outcome.refuse_large_vehicle_table(sites)
        for name, values in self._inputs(0).items():
            case.add_input(name, values)
        if case.sizings and not case.is_window:
            drawn_mw = case.inputs["fleet.uncontrolled_mw"]
            caveats.warn_of_sized_supply(case, drawn_mw, with_stores=with_stores)
        case.add_sampler(lambda rng: self._inputs(int(rng.integers(1, 2**31))))
        self.resource = case.add_resource(
            "power",
            bus=sites.bus,
            sign=-1,
            offers=reserve.offers(sites),
            forecast="uncontrolled_mw",
            kind="vehicles",
            parked="parked",
            technology=sites.labelled(sites.by_site(lambda spec: spec.technology)),
        )

    @staticmethod
    def _spread_by_load(case: Case, source: SessionSource) -> SessionSource:
        """This must wait for `prepare`, by when all plugins have declared their demand."""
        if not source.spec.spread_by_load:
            return source
        spec = source.spec.model_copy(update={"bus": shares_of_demand(case, source.key)})
        return SessionSource(source.name, spec, case, Calendar(case.horizon))

    def _inputs(self, draw: int) -> dict[str, xr.DataArray]:
        sites = self._sites
        stays = sites.stays(draw)
        parked = sites.frame.mean(stays.every, 1.0)
        mw = self.uncontrolled.mw(self.uncontrolled.of(stays))
        return {
            "draw": xr.DataArray(draw, attrs={"unit": "number"}),
            "parked": sites.labelled(parked).assign_attrs(unit="vehicles"),
            "uncontrolled_mw": sites.labelled(mw).assign_attrs(unit="MW"),
        }

    @hook(tryfirst=True)
    def drive(self, job: Job) -> Results:
        """Solve the study, and then the baseline that its saving is measured against."""
        try:
            results = job.proceed()
        except InfeasibleError:
            if not self._may_queue_without_stores(job):
                raise
            options = self.options.model_copy(update={"stores_support": False})
            results = job.substudy({"plugins.fleet": options}).proceed()
        if self._prepared and not job.is_substudy and not self._sites.is_uncontrolled:
            baseline.add_saving(job, results, self.options, [each.name for each in self._kept])
            baseline.warn_of_other_energy(results, self._sites)
        return results

    def _may_queue_without_stores(self, job: Job) -> bool:
        """Whether uncontrolled charging counted on stores, which may have run out."""
        case = job.case
        if case.is_window or not self._prepared or self.options.stores_support is not None:
            return False
        firm = supply_mw(case, with_stores=False)
        counted = (supply_mw(case, with_stores=True) > firm).any()
        return bool(counted and (self.uncontrolled_mw.sum("site") > firm + 1e-9).any())

    @hook
    def add_operation(self, stage: Stage) -> None:
        if self._prepared:
            first = None if stage.is_schedule else self._operations[0]
            operation = FleetOperation(stage, self.uncontrolled, self.resource, self.options, first)
            self._operations.append(operation)

    @hook
    def refine(self, model: Model, solution: Solution) -> None:
        parts = [each.part for each in self._operations if not each.repeats]
        for part in parts:
            if isinstance(part, ByVehicle):
                part.refine(solution, self._sites)
        if by_profile := [part for part in parts if isinstance(part, ByProfile)]:
            self._generation.refine(solution, by_profile, model.gap)

    @hook
    def add_results(self, results: Results, solution: Solution) -> None:
        if not self._prepared:
            return
        sites, tables = self._sites, results.tables
        splits = {each.stage.name: each.split(solution) for each in self._operations}
        self._last_solve = results, splits
        for name in UNPLACED_TERMS:
            if abs(results.costs.get(f"fleet.{name}", 1.0)) < 1e-3:
                del results.costs[f"fleet.{name}"]
        tables |= {f"fleet.{name}": x for name, x in outcome.envelope(sites, self.sessions).items()}
        on_arrival = self.uncontrolled.mw(self.uncontrolled.baseline)
        tables["fleet.immediate"] = sites.labelled(on_arrival).assign_attrs(unit="MW")
        stored = outcome.stored_mwh(sites, self._placed(splits[""](0)))
        tables["fleet.stored"] = (stored + tables.get("fleet.pooled", 0)).assign_attrs(unit="MWh")
        unpooled = list(self._unpool(results))
        if self.options.vehicle_table:
            schedules = self._placed(chain(splits[""](0), unpooled))
            tables["fleet.vehicle_kw"] = outcome.vehicle_kw(sites, schedules, results.time.index)
        baseline.add_reserve_worth(results, solution, sites)
        self._add_metrics(results)
        if "fleet.pooled" in results:
            caveats.warn_of_pool(results, sites)
        if np.isfinite(sites.limit_mw).any():
            caveats.warn_of_overloads(results, sites, self._placed(splits[""](0)))
            caveats.warn_of_recharging(results, self._case, sites)

    def _placed(self, managed: Iterable[Schedule]) -> Iterator[outcome.Placed]:
        """These schedules of managed vehicles, and those of the rule-based ones."""
        yield from ((each, self._sites.frame) for each in managed)
        for charging in self.uncontrolled.base:
            yield from ((each, charging.by_rule.frame) for each in charging.schedules())

    def _add_metrics(self, results: Results) -> None:
        outcome.add_metrics(results, self._case, self._sites, self.resource)
        queued = [each for each in self.uncontrolled.base if each.queued_kw is not None]
        if queued and not self._case.is_window:
            short = sum(each.short_kwh() @ each.by_rule.stays.count for each in queued)
            results.metrics["fleet_unmet_mwh"] = float(short) / KW_PER_MW

    def _managed_power(self, results: Results, where: np.ndarray) -> TargetPower:
        """The power of the managed vehicles at some sites."""
        sites = self._sites
        uncontrolled = results.tables.get("fleet.uncontrolled_mw.decided", self.uncontrolled_mw)
        power = (results["fleet.power"] - uncontrolled).where(sites.labelled(where), 0.0)
        managed = sites.base.managed
        return TargetPower(sites, managed, np.flatnonzero(where[managed.site]), power)

    def _unpool(self, results: Results) -> Iterator[Schedule]:
        """Write what the pool promises beyond its vehicles. Gives their nearest schedules."""
        if "fleet.pooled" not in results:
            return iter(())
        target = self._managed_power(results, self._sites.steered)
        stays = target.sessions.without_low_feeders()
        target = replace(target, sessions=stays, exact_slots=_EXACT_POOL_SLOTS)
        if "balance.price" in results:
            prices = results["balance.price"].sel(bus=self._case.balanced_at(self.resource))
            target = replace(target, prices=prices.transpose("time", "site").values)
        power, schedules = nearest(target, results.time)
        short = (target.power - power).round(9) + 0.0
        results.tables["fleet.undeliverable"] = short.assign_attrs(unit="MW")
        return schedules

    @hook
    def join_windows(self, results: Results, windows: Sequence[Results]) -> None:
        if self._prepared:
            for name in ("fleet.pooled", "fleet.undeliverable", "fleet.reserve_worth"):
                if name in results:  # a window without vehicles has none of these
                    results.tables[name] = results[name].fillna(0.0)
            self._add_metrics(results)
            seams = np.cumsum([len(each.time) for each in windows[:-1]])
            caveats.warn_of_seams(results, self._case, self._sites, seams)

    def _split_behind(self, results: Results, stage: str) -> Disaggregation | None:
        """The vehicles' schedules behind the last solve's results. Others must be split afresh."""
        solved, splits = self._last_solve or (None, {})
        return splits.get(stage) if results is solved else None

    @hook
    def check(self, audit: Audit) -> None:
        if not self._prepared:
            return
        split = self._split_behind(audit.results, audit.stage)
        position = 0
        if audit.scenario is not None:
            weights = audit.results[f"costs.weight@{audit.stage}"]
            position = weights.get_index("scenario").get_loc(audit.scenario)
        witnesses = Witnesses(
            by_rule=lambda stays: [each.schedules() for each in self.uncontrolled.of(stays)],
            managed=None if split is None else split(position),
            search=partial(find_split, self._sites, audit.time),
            waits=self.uncontrolled.is_limited,
        )
        FleetCheck(audit, self._sites, self.options, witnesses).run()

    @hook
    def carry_state(self, results: Results, step: int) -> Sessions | None:
        if not self._prepared:
            return None
        sites = self._sites
        pooled = sites.steered & ("fleet.pooled" in results)
        if split := self._split_behind(results, ""):
            schedules = split(0)
        else:
            _, schedules = nearest(self._managed_power(results, ~pooled), results.time)
        gained = outcome.gained_by(step, sites, schedules)
        if pooled.any():
            gained += outcome.share_of_pool(step, sites, results["fleet.pooled"].values[step - 1])
        return outcome.still_parked(step, sites, gained)

    @hook
    def report(self, report: Report) -> None:
        if self._prepared:
            outcome.draw_figures(report, self._sites)
