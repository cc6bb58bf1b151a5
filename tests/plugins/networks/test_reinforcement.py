"""The choice of upgrades: its answers by hand, its verdict, its audit and its input."""

import math
from dataclasses import replace

import pytest

import pevframe
from feeder_reference import chain, newton_flow, study
from pevframe import InfeasibleError, InputError, Job, LimitError, Plugin, hook
from reinforcement_studies import built, lossless, totals, upgrade

TWIN = upgrade("twin", "a", 2, cost_per_h=10)


def test_an_upgraded_line_has_its_impedance_divided_and_its_rating_multiplied():
    feeder = chain([0.5, 1.0], r=2.0, x=1.0)
    feeder["lines"]["rating_mva"] = [1.0, 2.0]
    results = Job(study({"feeder": feeder | {"upgraded": {"0-1": 4}}})).proceed()
    by_hand = feeder | {"lines": feeder["lines"].assign(r_ohm=[0.5, 2], x_ohm=[0.25, 1])}
    voltage, lost = newton_flow(by_hand)
    assert results["feeder.ac_voltage"].values[0] == pytest.approx(voltage.values)
    assert results["feeder.ac_loading"].values[0, 0] == pytest.approx((1.5 + lost) / 4, rel=1e-3)


@pytest.fixture(scope="module")
def overloaded():
    """1.4 MW pass through two lines of 1 MVA for a year. `both` costs less than a and b apart."""
    both = {"name": "both", "lines": ["a", "b"], "factor": 1.5}
    both |= {"investment": 100_000, "lifetime_years": 2, "interest_rate": 0.1}
    given = lossless([1.4], [TWIN, upgrade("other", "b", 2, 1), both], ratings=(1, 1))
    job = Job(given, changes={"time.weight": 8760})
    return job, job.run()


def test_a_study_that_is_infeasible_as_it_stands_gets_its_cheapest_upgrade(overloaded):
    _, results = overloaded
    annuity = 100_000 / (1 / 1.1 + 1 / 1.21)
    assert built(results) == ["both"] and results.status == "optimal" and not results.warnings
    assert results.costs["reinforcement.investment"] == pytest.approx(annuity)
    assert results["reinforcement.cost"].values == pytest.approx([87_600, 8760, annuity])
    assert results.bound == pytest.approx(1.4 * 50 * 8760 + annuity)
    assert totals(results)["twin + other"] == pytest.approx((1.4 * 50 + 11) * 8760)
    assert totals(results)["no upgrade"] == math.inf
    assert "if no upgrade raises the operating cost" in results.refine["bound_holds_for"]


def test_the_report_shows_the_upgraded_feeder_and_the_results_can_be_saved(overloaded, tmp_path):
    _, results = overloaded
    figures = {each["title"]: each for each in results.figures}
    assert figures["Reinforcement"]["text"] == "both"
    assert "infeasible with no upgrade" in figures["Reinforcement"]["caption"]
    marked = figures["Upgrades on the feeder"]["data"][-1]["text"]
    assert [each.partition(":")[0] for each in marked] == ["bus1", "end"]
    assert figures["Plans that were tried"]["rows"][0][::4] == ["both", "chosen"]
    assert results.metrics["feeder_highest_loading"] == pytest.approx(1.4 / 1.5, rel=1e-4)
    assert totals(pevframe.Results.load(results.save(tmp_path / "out"))) == totals(results)


@pytest.mark.parametrize(
    ("claimed", "check"),
    [([0, 0, 0], "paid_for"), ([1, 1, 0], "factor"), ([1, 0, 1], "one_for_each_line")],
)
def test_the_audit_sees_a_plan_that_is_not_the_feeders(overloaded, claimed, check):
    job, results = overloaded
    false = {"reinforcement.built": results["reinforcement.built"].copy(data=claimed)}
    altered = replace(results, tables=results.tables | false)
    assert not job.audit(altered)
    assert not altered.audit["checks"][f"reinforcement.{check}"]["passed"]


def test_a_given_plan_is_built_beside_the_feeders_own_upgrades():
    given = lossless([1.4], [TWIN], ratings=(1, 1), feeder={"upgraded": {"a": 1.2, "b": 4}})
    results = Job(given, changes={"plugins.reinforcement.built": ["twin"]}).proceed()
    assert results.objective == pytest.approx(70 + 10) and results.audit["passed"]
    assert results["feeder.ac_loading"].values[0] == pytest.approx([0.7, 0.35], rel=1e-4)


def test_a_study_that_no_plan_mends_has_the_feeders_message_for_the_largest():
    with pytest.raises(InfeasibleError, match=r"(?s)rating_mva is 2 MVA.*with 'twin' built"):
        pevframe.run(lossless([2.4], [TWIN]))


def test_a_search_that_is_cut_short_is_only_feasible_and_its_bound_covers_the_other_plans():
    results = Job(lossless([0.8], [TWIN]), changes={"plugins.reinforcement.max_plans": 1}).proceed()
    assert (results.status, built(results)) == ("feasible", ["twin"])
    assert (results.objective, results.bound) == pytest.approx((50, 40))
    assert "stopped after 1 of 2 plans" in results.warnings[0]


def test_the_time_limit_ends_the_search(monkeypatch):
    monkeypatch.setattr(Job, "seconds_left", 0.0)
    results = Job(lossless([0.8], [TWIN])).proceed()
    assert results.status == "feasible" and list(totals(results)) == ["twin"]
    with pytest.raises(LimitError, match=r"solver\.time_limit was reached before any plan"):
        Job(lossless([2.4], [TWIN])).proceed()


class Stopper(Plugin):
    """Reaches a limit in the job's own solve, and in the trial with no upgrade."""

    name = "stopper"
    after = ("reinforcement",)

    @hook
    def drive(self, job):
        if not (job.is_substudy and job.setup.options["reinforcement"].built):
            raise LimitError("A limit was reached.")


def test_a_limit_in_one_plan_or_in_the_last_solve_leaves_the_best_trial():
    results = pevframe.run(lossless([0.8], [TWIN], stopper={}) | {"local_plugins": [Stopper]})
    assert (results.status, built(results)) == ("feasible", ["twin"])
    assert results.bound == pytest.approx(40) and math.isnan(totals(results)["no upgrade"])
    assert "the results of its trial" in results.warnings[0]
    assert "A limit stopped the solve of 'no upgrade'" in results.warnings[1]


def test_build_only_builds_one_plans_model():
    assert pevframe.run(lossless([1.4], [TWIN]), build_only=True).size["rows"] > 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"candidates.1.lines": "a, bb"}, r"row 2 \(more\), column 'lines'.*no line 'bb'.*'b'\?"),
        ({"candidates.1.lines": "a,,b"}, r"row 2 \(more\), column 'lines'.*empty or a repeated"),
        ({"candidates.1.factor": 1}, r"row 2 \(more\), column 'factor'.*above 1"),
        ({"candidates.1.lines": "b"}, r"row 2 \(more\), column 'factor'.*feeder\.upgraded"),
        ({"candidates.1.investment": 9}, r"row 2 \(more\), column 'investment'.*lifetime_years"),
        ({"candidates": [TWIN | {"name": f"c{n}"} for n in range(13)]}, "from 1 to 12"),
        ({"built": ["twins"]}, r"built: there is no candidate 'twins'\. Did you mean 'twin'"),
        ({"built": ["twin", "more"]}, "built: 'twin' and 'more' are alternatives"),
    ],
)
def test_bad_input_is_refused_with_its_place(changes, message):
    candidates = [TWIN, upgrade("more", "a", 3, 20)]
    given = lossless([0.5], candidates, ratings=(1, 1), feeder={"upgraded": {"b": 3}})
    with pytest.raises(InputError, match=message):
        pevframe.run(given, changes={f"plugins.reinforcement.{k}": v for k, v in changes.items()})
