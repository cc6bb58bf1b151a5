"""The search against a brute force over all plans, on made-up costs and on random feeders."""

import math
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from feeder_reference import study
from pevframe import InfeasibleError, Job, Results, TimeAxis
from pevframe_plugins.networks.reinforcement.data import Candidates
from pevframe_plugins.networks.reinforcement.search import PlanSearch, Trial
from pevframe_plugins.networks.reinforcement.verdict import add_verdict
from reinforcement_studies import built, totals, upgrade


def every_plan(rows):
    for size in range(len(rows) + 1):
        for plan in combinations(rows, size):
            lines = [line for row in plan for line in row["lines"]]
            if len(set(lines)) == len(lines):
                yield plan


def factors(plan):
    return {line: row["factor"] for row in plan for line in row["lines"]}


def searched(rows, operating_cost, *, margins=0.0, most=math.inf, **options):
    """The verdict on a search in which a function of the lines' factors stands for the solves."""
    by_name = {row["name"]: row for row in rows}
    lines = {row["name"]: list(row["lines"]) for row in rows}
    candidates = Candidates(SimpleNamespace(frame=pd.DataFrame(rows)), lines)
    search = PlanSearch(candidates, np.array([row["cost"] for row in rows]), 0.0, **options)
    while (plan := search.next_plan()) is not None and len(search.trials) < most:
        cost = total_cost([by_name[name] for name in plan], operating_cost)
        status = "optimal" if cost < math.inf else "infeasible"
        search.trials[plan] = Trial(status, cost, cost, 0.0 if plan else margins)
    cost = search.trials[search.best].cost
    results = Results("optimal", TimeAxis("2026-01-13", "1h", 1), cost, {"total": cost})
    add_verdict(results, search, search.best)
    return results


def total_cost(plan, operating_cost):
    return operating_cost(factors(plan)) + sum(row["cost"] for row in plan)


def changed_by(**amounts):
    return lambda factor: 100 + sum(amounts[line] for line in factor)


def twins(**costs):
    return [{"name": k, "lines": k, "factor": 2.0, "cost": cost} for k, cost in costs.items()]


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_the_cheapest_plan_with_alternatives_and_groups(seed):
    rng, lines = np.random.default_rng(seed), list("abcdef")
    rows = [
        {"name": f"c{at}", "lines": rng.choice(lines, rng.integers(1, 3), replace=False)}
        | {"factor": rng.choice([1.5, 2, 3]), "cost": rng.uniform(1, 10)}
        for at in range(8)
    ]
    ohms = dict(zip(lines, rng.uniform(0, 10, 6), strict=True))

    def operating_cost(factor):
        drop = sum(each / factor.get(line, 1) for line, each in ohms.items())
        return math.inf if seed % 2 and rows[0]["lines"][0] not in factor else 0.05 * drop**2

    least = min(total_cost(plan, operating_cost) for plan in every_plan(rows))
    results = searched(rows, operating_cost)
    assert (results.objective, results.bound) == pytest.approx((least, least))
    assert results.status == "optimal" and not results.warnings


def test_upgrades_that_save_nothing_take_two_plans_of_4096():
    results = searched(twins(**dict.fromkeys("abcdefghijkl", 1)), lambda _: 100)
    assert results.objective == 100 and len(totals(results)) == 2


def test_a_rise_in_the_operating_cost_has_every_plan_tried():
    """All three cost 103 to operate, which would rule out `a` at 1 + 98."""
    results = searched(twins(a=1, b=50, c=50), changed_by(a=-2, b=4, c=1))
    assert (results.objective, results.bound, len(totals(results))) == (99, 99, 8)
    assert results.status == "optimal" and not results.warnings


def test_a_search_that_stops_after_such_a_rise_has_no_bound_and_warns():
    results = searched(twins(a=1, b=50, c=50), changed_by(a=-2, b=4, c=1), most=3)
    assert (results.objective, results.bound, results.status) == (99, None, "feasible")
    assert "'a + b + c' costs 5 more to operate than 'a'" in results.warnings[1]


def test_an_exhaustive_search_finds_what_a_hidden_rise_rules_out():
    arguments = twins(a=1, b=50), changed_by(a=-2, b=2)
    assert searched(*arguments).objective == 100
    assert searched(*arguments, exhaustive=True).objective == 99


def test_a_rival_that_its_margins_may_have_put_second_is_warned_of():
    results = searched(twins(a=5), lambda factor: 100 if factor else 108, margins=7)
    assert "'no upgrade' is stricter" in results.warnings[0] and "about 4 " in results.warnings[0]


def test_every_plan_is_solved_if_an_upgrade_makes_the_feeder_infeasible():
    """The source is at 1.06 p.u., and the first line's drop keeps the voltages under 1.05."""
    lines = [
        {"name": "a", "from_bus": "0", "to_bus": "1", "r_ohm": 1.5, "x_ohm": 0},
        {"name": "b", "from_bus": "1", "to_bus": "2", "r_ohm": 4, "x_ohm": 0},
    ]
    feeder = {"kv": 10, "lines": lines, "buses": [{"name": "2", "load_mw": 1}], "price": 50}
    candidates = [upgrade("first", "a", 4, 0.1), upgrade("second", "b", 4, 0.1)]
    plugins = {"feeder": feeder | {"substation_pu": 1.06}}
    results = Job(study(plugins | {"reinforcement": {"candidates": candidates}})).proceed()
    assert built(results) == ["second"] and results.status == "optimal"
    assert totals(results)["first + second"] == math.inf and len(totals(results)) == 4


def random_feeder(seed):
    rng, names = np.random.default_rng(seed), list("abcd")
    parents = [rng.choice(["head", *names[:at]]) for at in range(4)]
    lines = pd.DataFrame({"name": names, "from_bus": parents, "to_bus": names})
    lines = lines.assign(r_ohm=rng.uniform(1, 5, 4), x_ohm=1.0, rating_mva=rng.uniform(0.5, 1.5, 4))
    buses = pd.DataFrame({"name": names, "load_mw": rng.uniform(0.2, 0.7, 4)})
    feeder = {"kv": 10, "lines": lines, "buses": buses, "load_profile": [0.4, 1], "price": [40, 60]}
    store = {"name": "battery", "bus": "d", "power_mw": 1, "energy_mwh": 1}
    sizing = {"name": "battery", "annual_cost": rng.uniform(1e5, 3e5), "max_size": 0.5}
    rows = [
        upgrade(f"{each} x{factor}", list(each), factor, rng.uniform(0.3, 2) * factor)
        for each, factor in (("a", 1.5), ("a", 3), ("bc", 2))
    ]
    return feeder, {"units": [store], "sizing": [sizing]}, rows


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_choice_on_a_random_feeder_is_that_of_a_brute_force(seed):
    feeder, storage, rows = random_feeder(seed)

    def brute_cost(plan):
        """From the table of lines as it is after the work, with neither plugin nor option."""
        lines = feeder["lines"].copy()
        factor = lines["name"].map(factors(plan)).fillna(1.0)
        lines[["r_ohm", "x_ohm"]] = lines[["r_ohm", "x_ohm"]].div(factor, axis=0)
        lines["rating_mva"] *= factor
        plain = study({"feeder": feeder | {"lines": lines}, "storage": storage}, steps=2)
        try:
            return Job(plain).solve().objective + sum(row["annual_cost"] for row in plan) * 2 / 8760
        except InfeasibleError:
            return math.inf

    best = min((brute_cost(plan), [row["name"] for row in plan]) for plan in every_plan(rows))
    plugins = {"feeder": feeder, "storage": storage, "reinforcement": {"candidates": rows}}
    results = Job(study(plugins, steps=2)).proceed()
    assert (results.objective, results.bound) == pytest.approx((best[0], best[0]))
    assert built(results) == best[1] and results.status == "optimal" and results.audit["passed"]
