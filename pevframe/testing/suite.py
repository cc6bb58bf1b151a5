"""What every resource must do, if it is to work beside plugins that it has never heard of."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pevframe.axes.time import TimeAxis, TimeOptions
from pevframe.case import Resource
from pevframe.case.reserve import DIRECTIONS
from pevframe.case.resource import activation_priced
from pevframe.job import Job
from pevframe.model import Solution
from pevframe.plugin import Plugin
from pevframe.results import Results
from pevframe.testing.delivery import undelivered, unsustained
from pevframe.testing.surroundings import Surroundings, prices

_BUYS_RESERVE = {"buys": DIRECTIONS}
_DEAR_RESERVE = 500.0
"""At this price a resource holds all the reserve that its limits allow, in the steps called."""
_A_YEAR_H = 8760.0
_SAME = 1e-4
"""Two costs that should be equal may differ by this share of the turnover."""


class ResourceSuite:
    """Subclass this as `TestSomething`, and pytest runs the tests below on your plugin.

    Each study covers 2026-01-13 in UTC. The resource faces prices of 12 to 140 for each MWh, at
    which it can trade any amount. Give it data with which it has something to do. If it can be
    sized, make a second subclass in which it is, with a `max_size` and a cost that pays.
    """

    plugin: ClassVar[type[Plugin]]
    """The plugin's class. It need not be installed."""
    step_tolerance: ClassVar[float] = 0.03
    """How far another step length may move the cost, as a share of the sum of the terms' sizes."""

    def plugins(self, time: TimeAxis) -> Mapping[str, Any]:
        """A study's `plugins` on `time`: the options of the plugin, and of those it requires."""
        raise NotImplementedError("give the plugin's options in plugins(self, time)")

    def test_energy(self) -> None:
        """It injects or withdraws power, draws its report, and passes the audit."""
        job = self._job()
        results = job.run()
        moved = any(abs(results[each.name]).max() > 1e-6 for each in self._resources(job))
        _expect(moved, f"'{self.plugin.name}' injects and withdraws nothing with this data.")

    def test_reserve(self) -> None:
        """What it offers is bought, and it can deliver that in full."""
        job = self._job(surroundings=_BUYS_RESERVE)
        self._expect_awards(job, job.run())
        offering = [each for each in self._resources(job) if each.offers]
        self._expect_delivery(job.solve(), "1h", offering)
        for direction in DIRECTIONS if offering else ():
            terms = {"buys": [direction], "morning_price": _DEAR_RESERVE}
            brief = self._job("2h", surroundings=terms).solve()
            # A call down may send a vehicle off with more than any schedule would give it.
            followed = [r for r in offering if direction == "up" or r.kind != "vehicles"]
            self._expect_delivery(brief, "2h", followed)
            lasting = self._job("2h", surroundings=terms | {"duration_h": _A_YEAR_H}).solve()
            for each in offering:
                fault = unsustained(brief, lasting, self._job("2h"), each.name, direction)
                _expect(not fault, f"{fault} Hold awards.{direction}_mwh within its energy.")

    def test_ramp(self) -> None:
        """What it offers also serves the flexible ramping products."""
        job = self._job(frp={"uncertainty_mw": 1000, "shortfall_price": 50})
        self._expect_awards(job, job.run())

    def test_scenarios(self) -> None:
        """It runs in scenarios and in a worst case, and a sure scenario changes no cost."""
        job, usual = self._job(), prices(_day("1h")).tolist()
        plain = job.run()
        declared = {name for name in job.case.inputs if name.startswith(f"{self.plugin.name}.")}
        _expect(
            not declared or declared & {name for _, name in job.model.schedule.record.inputs_read},
            f"No scenario can change {', '.join(sorted(declared))}. Read it with stage.input.",
        )
        sure = self._job(stochastic=_scenarios(usual=usual)).run()
        if all(activation_priced(each) is None for each in self._resources(job)):
            _expect_same_cost(sure, plain, "One scenario that is the forecast", _SAME)
        self._job(stochastic=_scenarios(usual=usual, reversed=usual[::-1])).run()
        job = self._job(surroundings=_BUYS_RESERVE)
        job.model.add_stage("worst", {})
        job.run()

    def test_rolling(self) -> None:
        """Its state crosses the seams between windows."""
        whole = self._job().run()
        rolled = self._job(rolling={"window_h": 9, "look_ahead_h": 15}).run()
        _expect_same_cost(rolled, whole, "Rolling with a view to the end", _SAME)
        self._job(rolling={"window_h": 9, "look_ahead_h": 12}).run()

    def test_step_lengths(self) -> None:
        """Shorter and longer steps give nearly the same cost."""
        hourly = self._job().run()
        for step in ("30min", "2h"):
            other = self._job(step).run()
            _expect_same_cost(other, hourly, f"A step of {step}", self.step_tolerance)

    def test_audit(self) -> None:
        """Its own check recomputes each of its costs, and finds false power and false awards."""
        job, own = self._job(surroundings=_BUYS_RESERVE), f"{self.plugin.name}."
        results, resources = job.run(), self._resources(job)
        for term in results.costs:
            recomputed = f"costs.{term}" in results.audit["checks"] or not results.costs[term]
            _expect(recomputed, f"No check recomputes the cost '{term}'. Call audit.cost.")
        by_core = {f"{own}{offer.name}_awards" for each in resources for offer in each.offers}
        falsehoods = [(each.name, way * 1e6) for each in resources for way in (1, -1)]
        falsehoods += [
            (each.table, 1e6) for each in job.case.pairings if each.resource in resources
        ]
        for table, error in falsehoods:
            failed = _failed_checks(job, results, table, results[table] + error)
            _expect(
                any(name.startswith(own) for name in failed - by_core),
                f"The plugin's check passes although {table} is off by {error:,.0f} MW.",
            )

    def test_sizing(self) -> None:
        """If it is sized, its rules and its check follow the size, in a worst case too."""
        job, own = self._job(), f"{self.plugin.name}."
        sizings = {name: x for name, x in job.case.sizings.items() if name.startswith(own)}
        if not sizings:
            return
        for name, sizing in sizings.items():
            _expect(np.isfinite(sizing.max_size[sizing.is_sized]).all(), f"Give {name} a max_size.")
            _expect(
                _is_in_a_rule(job, name), f"No rule depends on {name}. Pass limits to stage.scaled."
            )
        results = job.run()
        by_core = set(sizings) | {
            f"{own}{o.name}_awards" for x in self._resources(job) for o in x.offers
        }
        for name in sizings:
            _expect(results[name].any(), f"Nothing of {name} is built. Give it a lower cost.")
            failed = _failed_checks(job, results, name, results[name] * 0.0)
            _expect(
                any(each.startswith(own) for each in failed - by_core),
                f"The plugin's check passes although {name} is 0. Pass limits to audit.scaled.",
            )
        job = self._job()
        # In a search for the worst case an input is an expression. This one stays at the forecast.
        held = job.model.schedule.variable("held", upper=0.0, time=False)
        inputs = {name: held + x for name, x in job.case.inputs.items() if name.startswith(own)}
        job.model.add_stage("worst", inputs)
        _expect_same_cost(job.run(), results, "A worst case that is the forecast", _SAME)

    def _job(self, step: str = "1h", **others: Any) -> Job:
        time = _day(step)
        study = {
            "time": time.to_dict(),
            "plugins": {**self.plugins(time), "surroundings": {}, **others},
            "local_plugins": [self.plugin, Surroundings],
            "solver": {"gap": 1e-6, "prices": False},
        }
        return Job(study)

    def _resources(self, job: Job) -> list[Resource]:
        own = [each for each in job.case.resources.values() if each.plugin == self.plugin.name]
        _expect(own, f"'{self.plugin.name}' declares no resource. Call case.add_resource.")
        return own

    def _expect_delivery(self, sold: Solution, step: str, resources: list[Resource]) -> None:
        for each in resources:
            fault = next(undelivered(sold, self._job(step), each.name), "")
            _expect(
                not fault,
                f"{fault} Hold stage.awards within its power, down to its minimum, and within its "
                "energy after losses.",
            )

    def _expect_awards(self, job: Job, results: Results) -> None:
        for resource in self._resources(job):
            tables = [each.table for each in job.case.pairings if each.resource is resource]
            _expect(
                not tables or any(results[table].max() > 1e-6 for table in tables),
                f"{resource.name} offers reserve, and none is bought at 9 or more for each MW and "
                "hour. Give it data that leave it room, at a lower price.",
            )


def _failed_checks(job: Job, results: Results, table: str, values: Any) -> set[str]:
    """The checks that fail if a table has these false values."""
    false = copy.copy(results)
    false.tables = results.tables | {table: results[table].copy(data=values)}
    job.audit(false)
    return {name for name, check in false.audit["checks"].items() if not check["passed"]}


def _is_in_a_rule(job: Job, table: str) -> bool:
    matrix, (terms, _) = job.model.matrix(), job.model.schedule[table].sparse_form()
    return bool(matrix.coefficients[:, np.isin(matrix.labels, terms.indices)].nnz)


def _day(step: str) -> TimeAxis:
    return TimeOptions.model_validate({"start": "2026-01-13 00:00", "step": step, "days": 1}).axis()


def _scenarios(**series: list[float]) -> dict[str, Any]:
    return {"uncertain": {"surroundings": {"series": series}}}


def _expect_same_cost(results: Results, reference: Results, what: str, share: float) -> None:
    cost, expected = (sum(each.costs.values()) for each in (results, reference))
    turnover = np.abs(list(reference.costs.values())).sum()
    _expect(
        abs(cost - expected) <= share * turnover + 1e-4,
        f"{what} costs {cost:.8g}, and one plain hourly solve costs {expected:.8g}.",
    )


def _expect(holds: Any, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)
