"""The hooks of `parking_lot`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pevframe import (
    Audit,
    Case,
    InputError,
    Model,
    Offer,
    Plugin,
    Report,
    Results,
    Solution,
    Stage,
    hook,
)
from pevframe_plugins.resources.parking_lot import check, model
from pevframe_plugins.resources.parking_lot import report as figures
from pevframe_plugins.resources.parking_lot.options import ParkingLotOptions
from pevframe_plugins.resources.parking_lot.split import Split, tolerance_mwh
from pevframe_plugins.resources.parking_lot.visits import Levels, Visits

_SLOTS_KEPT = 5_000_000
"""Draws beyond this size in all are made again when they are needed."""


class ParkingLot(Plugin):
    """Parking lots that offer their visitors' batteries for energy and reserve."""

    name = "parking_lot"
    requires = ("fleet",)
    options: ParkingLotOptions

    @hook
    def load_data(self, case: Case) -> None:
        options = self.options
        if not options.balanced_schedule and not case.uses("stochastic"):
            raise InputError(
                "plugins.parking_lot.balanced_schedule: without `stochastic` no scenario would "
                "keep count of the batteries' energy. Add that plugin, or remove this option."
            )
        self._case, self._carried = case, case.carried
        self._fleet = case.plugin("fleet").hand_over(case, options.fleets)
        self._lots = pd.Index(list(self._fleet.labels), dtype=object, name="lot")
        self._limit_mw = xr.DataArray(self._fleet.limit_mw, [self._lots])
        self._draws: dict[int, Visits] = {}
        own = self._pool(0)
        if not own.max_discharge.any():
            case.note(
                "The parking lot cannot feed the grid. For that its fleet needs `charging: v2g`."
            )
        case.add_input("draw", xr.DataArray(0, attrs={"unit": "number"}))
        case.add_input("parked", own.parked.assign_attrs(unit="vehicles"))
        case.add_sampler(self._sample)
        if options.energy:
            self._energy_price = self._price(options.energy.price, "energy.price")
        bus = xr.DataArray(np.asarray(self._fleet.bus, dtype=object), [self._lots])
        self.resource = case.add_resource("power", bus=bus, sign=-1, offers=self._offers())

    def _price(self, source: Any, key: str) -> xr.DataArray:
        return self._case.read_profile(source, key) * self.options.price_scale

    def _offers(self) -> list[Offer]:
        if not (offer := self.options.reserve):
            return []
        prices = {
            key: self._price(each, f"reserve.{key}") for key, each in offer if each is not None
        }
        up = prices["activation_up_price"]
        down = prices.get("activation_down_price", up)
        if (down > up).any():
            raise InputError(
                "plugins.parking_lot.reserve.activation_down_price is above activation_up_price, "
                "so deploying both ways at once would earn money. Lower it."
            )
        capacity = {"up": prices["up_price"], "down": prices["down_price"]}
        return [Offer(price=capacity, activation_price={"up": up, "down": down})]

    def _visits(self, draw: int) -> Visits:
        """The visitors of a draw. Draw 0 is the fleet's own."""
        if draw in self._draws:
            return self._draws[draw]
        sessions = self._fleet.draw(draw) if draw else self._fleet.sessions
        if self.options.departure == "as_arrived":
            sessions = sessions.changed(energy_kwh=0.0)
        visits = Visits(self._case, self._lots, sessions, None if draw else self._carried)
        if len(self._draws) * len(visits.cell) < _SLOTS_KEPT:
            self._draws[draw] = visits
        return visits

    def _pool(self, draw: int) -> xr.Dataset:
        return self._visits(draw).pool(reachable=not self.options.pooled)

    def _sample(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        draw = int(rng.integers(1, 2**31))
        return {"draw": xr.DataArray(draw), "parked": self._pool(draw).parked}

    def _pools(self, stage: Stage) -> xr.Dataset:
        draws = stage.input("draw")
        if not draws.ndim:
            return self._pool(int(draws))
        pools = [self._pool(int(each)) for each in draws.values]
        return xr.concat(pools, "scenario").assign_coords(scenario=draws.get_index("scenario"))

    @hook
    def add_decisions(self, stage: Stage) -> None:
        model.choose_direction(stage, self._pool(0))
        if not self.options.pooled:
            model.leave_time_to_charge(stage, self._visits(0))

    @hook
    def add_operation(self, stage: Stage) -> None:
        options, pool, held = self.options, self._pools(stage), stage.awards(self.resource)
        parked = stage.input("parked")
        if not isinstance(parked, xr.DataArray) or abs(parked - pool.parked).max() > 1e-6:
            raise InputError(
                "The input parking_lot.parked only counts the visitors of a draw, and cannot be "
                "varied by itself. Use `parking_lot: {draw: true}` under stochastic.uncertain."
            )
        # A free part, even one of zero, makes every later stage operate the lot.
        free: Any = 0.0 if options.balanced_schedule else stage.expression(0.0)
        while_selling = self._pool(0).urgent_charge
        if stage.is_schedule:
            charge, discharge = model.schedule_power(stage, pool, held, trades=bool(options.energy))
            if options.energy:
                stage.cost("energy", discharge * self._energy_price * stage.hours)
        else:
            charge, discharge = model.deploy(stage, self.resource, held)
            if options.imbalance_price and stage.input("draw").any():
                agreed, price = charge - discharge, options.imbalance_price
                charge, discharge = model.allow_imbalance(
                    stage, self._lots, charge, discharge, price
                )
                free, while_selling = charge - discharge - agreed, pool.max_charge
            stage.table("charge", charge, unit="MW")
            stage.table("discharge", discharge, unit="MW")
            model.limit_chargers(stage, pool, held)
        if options.balanced_schedule or not stage.is_schedule:
            model.store_energy(stage, pool, held, options.contract_share)
            model.tighten_direction(stage, pool, options.contract_share, while_selling)
        model.limit_connection(stage, charge - discharge, held, self._limit_mw)
        stage.inject(self.resource, charge - discharge, free=free)

    def _storing(self, built: Model) -> Iterator[Stage]:
        """The stages that keep count of the batteries' energy."""
        if self.options.balanced_schedule:
            yield built.schedule
        for stage in built.stages.values():
            if stage["parking_lot.charge"] is not built.schedule["parking_lot.charge"]:
                yield stage

    def _splits(self, charge: xr.DataArray, discharge: xr.DataArray, draws: Any) -> Iterator[Any]:
        """For each scenario, or for the one outcome: its split, and how much that may miss."""
        shape = -1, len(self._case.time), len(self._lots)
        ins, outs = (
            each.transpose(..., "time", "lot").values.reshape(shape) * self._case.time.hours
            for each in (charge, discharge)
        )
        for taken, fed, draw in zip(ins, outs, np.broadcast_to(draws, len(ins)), strict=True):
            visits = self._visits(int(draw))
            gain, loss = taken * visits.efficiencies[0], fed / visits.efficiencies[1]
            yield Split(visits, gain, loss), tolerance_mwh(gain, loss)

    @hook
    def refine(self, model: Model, solution: Solution) -> None:
        for stage in () if self.options.pooled else self._storing(model):
            self._limit_to_vehicles(stage, solution)

    def _limit_to_vehicles(self, stage: Stage, solution: Solution) -> None:
        charge, discharge = stage["charge"], stage["discharge"]
        splits = self._splits(
            solution.value(charge), solution.value(discharge), stage.input("draw")
        )
        cuts = {
            at: split.cuts()
            for at, (split, allowed) in enumerate(splits)
            if split.missed.sum() > allowed / 4
        }
        if any(len(each.lot) for each in cuts.values()):
            pool = self._pools(stage)
            gain, loss = charge * pool.into * stage.hours, discharge / pool.out_of * stage.hours
            model.limit_to_vehicles(stage, gain, loss, cuts)

    @hook
    def add_results(self, results: Results, solution: Solution) -> None:
        for stage in self._storing(solution.model) if self.options.pooled else ():
            suffix = f"@{stage.name}" if stage.name else ""
            charge, discharge = (
                results[f"{self.name}.{n}{suffix}"] for n in ("charge", "discharge")
            )
            missed = [
                each.missed for each, _ in self._splits(charge, discharge, stage.input("draw"))
            ]
            table = charge.transpose(..., "time", "lot")
            table = table.copy(data=np.reshape(missed, table.shape).round(6))
            results.tables[f"{self.name}.undeliverable{suffix}"] = table.assign_attrs(unit="MWh")
        results.tables[f"{self.name}.parked"] = self._case.inputs[f"{self.name}.parked"]
        figures.add_metrics(results)

    @hook
    def join_windows(self, results: Results, windows: Sequence[Results]) -> None:
        figures.add_metrics(results)

    @hook
    def check(self, audit: Audit) -> None:
        options, draw = self.options, int(audit.input("draw"))
        visits, held = self._visits(draw), audit.awards(self.resource)
        tables, count = check.Tables(audit, self._lots), check.Count(audit, visits)
        parked = count.parked(np.ones(len(visits.stays))) * 1000
        tables.equal("parked", tables.plain(audit.input("parked")), parked)
        check.check_power(tables, count, held, self._limit_mw.values)
        if audit.is_schedule:
            check.check_schedule(tables, count, held, trades=bool(options.energy))
            if options.energy:
                audit.cost("energy", audit["discharge"] * self._energy_price * audit.hours)
        else:
            check.check_deployment(
                tables, self.resource, (draw and options.imbalance_price) or None
            )
        if options.balanced_schedule or not audit.is_schedule:
            check.check_energy(tables, count, held, options.contract_share)
            if not options.pooled:
                check.check_vehicles(tables, count, visits)

    @hook
    def carry_state(self, results: Results, step: int) -> Levels | None:
        if not self.options.balanced_schedule:
            return None  # no one level holds for all scenarios, so stays go on as if charged evenly
        visits = self._visits(0)
        charge, discharge = results[f"{self.name}.charge"], results[f"{self.name}.discharge"]
        ((split, _),) = self._splits(charge, discharge, 0)
        held = visits.brought + visits.slots.running_sum(split.by_slot[0] - split.by_slot[1])
        return visits.levels_at(step, held, results[f"{self.name}.stored"].values[step - 1])

    @hook
    def report(self, report: Report) -> None:
        figures.draw(report)
