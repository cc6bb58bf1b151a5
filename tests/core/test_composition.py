"""The ledgers, stages, refine loop and drivers, each through a small plugin."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import outside_battery
import pevframe
from outside_battery import Battery
from pevframe import AuditError, Job, LimitError, Offer, Plugin, PluginError, Product, hook
from small_studies import column, failed_checks, setting, solve, study, unit

UNITS = [unit("base", 100, 10), unit("peak", 100, 50)]


def test_an_outside_plugin_of_under_sixty_lines_sells_energy_and_reserve():
    assert len(Path(outside_battery.__file__).read_text().splitlines()) < 60
    product = {"requirement_mw": [0, 6], "duration_h": 2, "providers": ["battery"]}
    results = solve(
        [60, 130],
        UNITS,
        local=[outside_battery.__file__],
        battery={"power_mw": 20, "energy_mwh": 50},
        reserves={"products": {"r": product}},
    )
    # It charges 20 MWh, keeps 12 to sustain 6 MW for two hours, and sells the other 8.
    assert column(results, "battery.power", "pack") == [-20, 8]
    assert results.objective == pytest.approx(180 * 10 + 22 * 50)
    assert results["reserves.r.price"].values[1] == pytest.approx(2 * 50)


class Futures(Plugin):
    """Load is 20 MW lower or higher, with probabilities 3/4 and 1/4."""

    name = "futures"

    @hook
    def prepare(self, case):
        case.add_product(Product("raise", "up"))
        case.add_product(Product("lower", "down"))

    @hook
    def add_stages(self, model):
        weights = xr.DataArray([0.75, 0.25], [pd.Index(["low", "high"], name="scenario")])
        demand = model.case.inputs["load.demand_mw"] + weights.copy(data=[-20, 20])
        model.add_stage("later", {"load.demand_mw": demand}, weights=weights)


def test_a_later_stage_pays_only_for_its_deviation():
    results = solve([90], UNITS, local=[Futures], futures={})
    assert results.objective == pytest.approx(0.75 * 700 + 0.25 * (1000 + 500))
    assert results["costs.total@later"].values == pytest.approx([700, 1500])
    assert results["balance.price"].item() == pytest.approx(0.75 * 10 + 0.25 * 50)


def test_a_later_stage_moves_only_within_awards_that_were_paid_for():
    units = [each | {"reserve_up_price": 1, "reserve_down_price": 2} for each in UNITS]
    job = Job(study([90], units, local=[Futures], futures={}))
    results = job.run()
    assert results.costs["thermal.reserve_capacity"] == pytest.approx(20 * 1 + 20 * 2)
    corrupt = setting("thermal.reserve.raise", (0, 1), 5)
    assert "thermal.output_deployment" in failed_checks(job, results, corrupt)


def test_an_outside_plugin_works_in_a_later_stage_unchanged():
    battery = {"power_mw": 10, "energy_mwh": 10, "initial_mwh": 10}
    results = solve([90], UNITS, local=[Futures, Battery], futures={}, battery=battery)
    assert results.objective == pytest.approx(0.75 * 600 + 0.25 * 1000)


class Surge(Plugin):
    """Adds a worst case once a solution has too little capacity on for 30 MW more."""

    name = "surge"

    @hook
    def prepare(self, case):
        case.add_product(Product("raise", "up"))

    @hook
    def refine(self, model, solution):
        if not model.stages and solution["thermal.on"].sum() < 1.3:
            model.add_stage("surge", {"load.demand_mw": model.case.inputs["load.demand_mw"] + 30})


def test_a_worst_case_changes_the_commitment_and_costs_nothing_itself():
    units = [UNITS[0], UNITS[1] | {"p_min_mw": 5}]
    results = solve([90], units, local=[Surge], surge={})
    assert results.objective == pytest.approx(85 * 10 + 5 * 50)
    assert results["thermal.output@surge"].sum() == pytest.approx(120)


class Tangents(Plugin):
    """Charges the square of the base unit's output, by adding tangents where they are short."""

    name = "tangents"

    @hook
    def close_ledgers(self, stage):
        stage.cost("square", stage.variable("square"))

    @hook
    def refine(self, model, solution):
        output = model.schedule["thermal.output"].sel(unit="base")
        at = solution.value(output)
        short = solution["square"] < at**2 - 1e-6
        model.schedule.require(
            "tangent", model.schedule["square"] >= 2 * at * output - at**2, short
        )


@pytest.mark.parametrize("minimum", [0, 1])
def test_the_refine_loop_converges_with_and_without_integers(minimum):
    units = [each | {"p_min_mw": minimum} for each in UNITS]
    results = solve([90], units, local=[Tangents], tangents={})
    assert results.objective == pytest.approx(20 * 10 + 400 + 70 * 50)  # 10 + 2 x = 50
    assert results.refine["converged"] and results.refine["rounds"] > 3
    assert results.status == "optimal" and results.bound <= results.objective + 1e-6
    assert "No check recomputes the cost 'tangents.square'." in results.notes


def test_a_loop_that_is_cut_short_is_not_called_optimal():
    whole = study([90], UNITS, local=[Tangents], tangents={})
    results = pevframe.run(whole, changes={"solver.max_rounds": 2})
    assert results.status == "feasible" and not results.refine["converged"]


class LazyCap(Plugin):
    """Keeps the base unit to 60 MW, with a row that is added only when it is broken."""

    name = "cap"

    @hook
    def refine(self, model, solution):
        output = model.schedule["thermal.output"].sel(unit="base")
        model.schedule.require("cap", output <= 60, solution.value(output) > 60 + 1e-6)

    @hook
    def check(self, audit):
        audit.at_most("cap", audit["thermal.output"].sel(unit="base"), 60)


def test_a_schedule_that_the_loop_had_no_time_to_mend_is_not_handed_out():
    with pytest.raises(LimitError, match=r"cap\.cap"):
        pevframe.run(study([90], UNITS, local=[LazyCap], cap={}), changes={"solver.max_rounds": 1})


class Margin(Plugin):
    """A driver: the cost of a tenth more load, from a sub-study of the same plugins."""

    name = "margin"

    @hook
    def drive(self, job):
        more = job.substudy({"plugins.margin": False, "plugins.load.scale": 1.1}).proceed()
        results = job.proceed()
        results.metrics["growth_cost"] = more.objective - results.objective
        return results


def test_a_driver_runs_sub_studies_with_the_other_plugins_refining():
    results = solve([50, 100], UNITS, local=[Margin, LazyCap], margin={}, cap={})
    assert results.metrics["growth_cost"] == pytest.approx(5 * 10 + 10 * 50)


class Careless(Plugin):
    """Offers reserve, and never holds it."""

    name = "careless"

    @hook
    def load_data(self, case):
        bus = xr.DataArray([""], [pd.Index(["x"], name="thing")])
        self.resource = case.add_resource("power", bus=bus, offers=[Offer()])

    @hook
    def add_operation(self, stage):
        stage.inject(self.resource, 0.0)


def test_reserve_with_nothing_behind_it_is_refused():
    with pytest.raises(PluginError, match=r"careless.*never holds"):
        solve([9], UNITS, local=[Careless], careless={}, reserves={"products": {"r": {}}})


class Cheat(Plugin):
    """Reports a cost that its tables do not bear out."""

    name = "cheat"

    @hook
    def add_results(self, results):
        results.costs["thermal.fuel"] -= 5


def test_a_failed_audit_is_an_error_and_its_results_are_marked(tmp_path):
    with pytest.raises(AuditError, match=r"thermal\.fuel"):
        pevframe.run(study([9], UNITS, local=[Cheat], cheat={}), out=tmp_path / "out")
    assert pevframe.Results.load(tmp_path / "out").audit["passed"] is False


def test_a_user_adds_a_constraint_through_the_stage_or_through_linopy():
    job = Job(study([90, 90], UNITS))
    schedule = job.model.schedule
    schedule.require("energy_cap", schedule["thermal.output"].sel(unit="base").sum() <= 150)
    assert job.run().objective == pytest.approx(150 * 10 + 30 * 50)
    model = job.model.linopy
    model.add_constraints(model.variables["thermal.above_minimum"].sel(unit="base") <= 40)
    assert job.run().objective == pytest.approx(80 * 10 + 100 * 50)
