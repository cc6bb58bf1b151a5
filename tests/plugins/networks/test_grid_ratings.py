"""Ratings that vary over time, ratings of 0, lines' own overload prices, and sizing."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import pevframe
from grid_reference import dense_flows, first, line, random_network, study, triangle, unit
from grid_reference import with_plugins as plus
from mutants import survivors
from pevframe import InfeasibleError, InputError
from small_studies import column

both_forms = pytest.mark.parametrize("lazy", [False, True])
YEAR = 8760


def remote(load, *, local_mw=300, time=None, **grid):
    """Power costs 10 at bus 1 and 30 at bus 2, where the load is."""
    units = [unit("far", 1, 10), unit("near", 2, 30, local_mw)]
    plugins = {"grid": grid, "thermal": {"units": units}, "load": {"series": {"2": load}}}
    return study(len(load), **(time or {}), **plugins)


def link(max_mw, **more):
    return {"name": "dc", "from_bus": "1", "to_bus": "2", "max_mw": max_mw} | more


def size(name, hourly_cost, **more):
    return [{"name": name, "annual_cost": hourly_cost * YEAR} | more]


@both_forms
def test_a_rating_follows_its_series_also_above_the_tables_value_and_down_to_zero(lazy):
    given = remote([100] * 3, lines=[line(1, 2, 50)], limit_mw={"1-2": [80, 0, 120]}, lazy=lazy)
    results = pevframe.run(given)
    assert column(results, "grid.flow", "1-2") == approx([80, 0, 100])
    assert column(results, "grid.shadow_price", "1-2") == approx([20, 20, 0])
    assert results.metrics["max_line_loading"] == approx(1)
    assert results.metrics["congestion_rent"] == approx(80 * 20)
    assert not any("on a loop" in note for note in results.notes)


@pytest.mark.slow
def test_a_line_without_a_name_may_have_a_list_in_its_cell():
    lines = [line(1, 2, 5, in_service=False), line(1, 2, [30, np.inf]) | {"name": None}]
    lines[0]["name"] = "spare"
    results = pevframe.run(remote([100, 100], lines=lines, lazy=True))
    assert column(results, "grid.flow", "1-2") == approx([30, 100])


@pytest.mark.slow
def test_a_rating_of_zero_on_a_loop_is_not_an_outage_and_the_run_says_so():
    # Line 1-2 carries a third of the difference between the two units, so they share evenly.
    lines = [line(1, 2, 0), line(2, 3), line(1, 3)]
    results = pevframe.run(plus(triangle(100), grid={"lines": lines}))
    assert results.objective == approx(50 * 10 + 50 * 30)
    assert any("'1-2' has a rating or a size of 0 and is on a loop" in n for n in results.notes)


@pytest.mark.parametrize(
    ("series", "flows"),
    [
        ({"limit_mw": [60, 40]}, [60, 40]),
        ({"limit_mw": [60, 20], "emergency_mw": [70, 90]}, [70, 40]),
    ],
)
@pytest.mark.slow
def test_the_emergency_rating_has_a_series_or_else_follows_the_normal_one(series, flows):
    lines = [line(1, 2, 500, name=name) for name in "ab"]
    results = pevframe.run(remote([100, 100], lines=lines, outages=True, **series))
    assert column(results, "thermal.output", "far") == approx(flows)


@pytest.mark.slow
def test_a_lines_own_overload_price_replaces_the_plugins():
    def sent(own, **grid):
        lines = [line(1, 2, 60, overload_price=own)]
        given = remote([100, 100], lines=lines, lazy=True, **grid)
        return column(pevframe.run(given), "grid.flow", "1-2")

    assert sent([5, 25]) == approx([100, 60])
    assert sent(np.inf, overload_price=5) == approx([60, 60])


def test_a_links_limits_follow_their_series():
    series = {"link_max_mw": {"dc": [70, 0, 90]}, "link_min_mw": {"dc": [0, 0, 90]}}
    given = remote([100] * 3, links=[link(50, cost_per_mwh=1)], **series)
    assert column(pevframe.run(given), "grid.link_flow", "dc") == approx([70, 0, 90])


@both_forms
def test_a_line_is_built_up_to_the_load_that_repays_it(lazy):
    # A MW costs 3 * 10, and saves 20 in each hour that uses it: it takes two hours to repay.
    lines = [line(1, 2, 1, technology="cable")]
    results = pevframe.run(remote([100, 60, 20], lines=lines, sizing=size("1-2", 10), lazy=lazy))
    assert results["grid.size"].item() == approx(60)
    assert results.objective == approx(60 * 30 + 140 * 10 + 40 * 30)
    assert column(results, "grid.shadow_price", "1-2") == approx([20, 10, 0])
    assert results.metrics["max_line_loading"] == approx(1)
    assert results["grid.settlement"].sel(party="congestion rent", item="profit") == approx(0)
    assert list(results.by_technology("grid.flow")) == ["cable"]


@both_forms
@pytest.mark.slow
def test_an_angle_limit_does_not_grow_with_the_size(lazy):
    lines = [line(1, 2, 10, max_angle_deg=3)]
    results = pevframe.run(remote([100], lines=lines, sizing=size("1-2", 1), lazy=lazy))
    assert results["grid.size"].item() == approx(1000 * np.radians(3))


@both_forms
@pytest.mark.slow
def test_a_sized_line_makes_room_for_deployed_reserve(lazy):
    given = plus(
        remote([100], lines=[line(1, 2, 1)], sizing=size("1-2", 2, module_size=25), lazy=lazy),
        reserves={"products": {"r": {"requirement_mw": 30, "elements": {"thermal": ["far"]}}}},
    )
    given["plugins"]["grid"]["deliverability"] = "nodal"
    # A sixth module costs 50, and saves 5 MW at 20.
    assert pevframe.run(given)["grid.size"].item() == approx(150)


@pytest.mark.parametrize("kind", ["line", "link"])
@pytest.mark.slow
def test_one_size_serves_every_scenario_and_worst_case(kind):
    grid = {"lines": [line(1, 2, 1)], "sizing": size("1-2", 5), "lazy": True}
    table = "grid.size"
    if kind == "link":
        grid, table = {"links": [link(1)], "link_sizing": size("dc", 5)}, "grid.link_size"
    loads = {"low": {"2": [60]}, "high": {"2": [140]}}
    given = plus(remote([100], **grid), stochastic={"uncertain": {"load": {"series": loads}}})
    assert pevframe.run(given).objective == approx(140 * 5 + 100 * 10)
    sets = {"load": {"input": "load.demand_mw", "deviation": {"up": 0.5}}}
    safe = pevframe.run(plus(remote([100], local_mw=20, **grid), robust={"sets": sets}))
    assert safe[table].item() == approx(130)


@pytest.mark.slow
def test_rolling_windows_keep_the_first_size_and_see_their_own_ratings():
    lines = [line(1, 2, 10)]
    given = remote([50, 80, 80], lines=lines, limit_mw=[10, 10, 5], sizing=size("1-2", 1))
    given["plugins"]["grid"]["lazy"] = True
    results = pevframe.run(plus(given, rolling={"window_h": 1, "look_ahead_h": 0}))
    assert column(results, "grid.flow", "1-2") == approx([50, 50, 25])
    assert results.costs["grid.investment"] == approx(3 * 50)


def test_a_sized_lossy_link_sends_beyond_its_nominal_size_and_burns_nothing():
    grid = {"links": [link(1, loss_share=0.2)], "link_sizing": size("dc", 1, max_size=500)}
    given = plus(remote([80], **grid), thermal={"units": [unit("far", 1, -10)]})
    results = pevframe.run(given)
    assert first(results, "thermal.output") == approx({"far": 100})
    assert results["grid.link_size"].item() == approx(100)


@pytest.mark.slow
def test_a_sized_links_least_flow_grows_too():
    # Half of the size must flow in the hour whose load is 20.
    grid = {"links": [link(10, min_mw=5)], "link_sizing": size("dc", 1)}
    assert pevframe.run(remote([100, 20], **grid))["grid.link_size"].item() == approx(40)


@pytest.mark.slow
def test_the_audit_notices_the_loss_of_each_new_rule():
    lines = [line(1, 2, 1, max_angle_deg=3), line(1, 2, 1, name="b", overload_price=[1, 2])]
    links = [link(10, min_mw=5)]
    grid = {"sizing": size("1-2", 1), "link_sizing": size("dc", 1)}
    missed, caught = survivors(remote([250, 20], lines=lines, links=links, **grid), "grid")
    assert not missed
    rules = "forward_limit", "forward_angle_limit", "link_forward_most", "link_forward_least"
    assert {f"rule grid.{each}" for each in rules} | {"cost grid.overload"} <= caught


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"limit_mw": [200, 70]}, r"grid.limit_mw is 70 MW \(line 1-2 .*01:00.*by 30 MW"),
        ({"sizing": size("1-2", 1, max_size=70)}, r"max_size.* is 70 MW .*by 30 MW"),
    ],
)
@pytest.mark.slow
def test_an_infeasible_study_names_the_series_or_the_largest_size(grid, words):
    with pytest.raises(InfeasibleError, match=words):
        pevframe.run(remote([10, 100], local_mw=0, lines=[line(1, 2, 5)], **grid))


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"limit_mw": {"1-3": 5}}, "'1-3' names no line"),
        ({"limit_mw": [5, -1]}, "grid.limit_mw"),
        ({"link_min_mw": [0, 60]}, "link_min_mw: 'dc' at .*01:00.* below its min_mw"),
        ({"sizing": size("1-2", 1)}, "no nominal size"),
        ({"link_sizing": size("dc", 1)}, "needs a max_size"),
    ],
)
def test_bad_ratings_are_refused(grid, words):
    given = remote([1, 1], lines=[line(1, 2)], links=[link(50, loss_share=0.1)], **grid)
    with pytest.raises(InputError, match=words):
        pevframe.run(given)


def planned_network(seed):
    """A secure network in which ratings vary, and some lines are sized or may be overloaded."""
    given, rng = random_network(seed), np.random.default_rng(seed)
    lines = given["plugins"]["grid"]["lines"]
    for each in lines:
        each["emergency_mw"] = each["limit_mw"] * rng.uniform(0.9, 1.4)
        each["overload_price"] = rng.uniform(5, 40) if rng.random() < 0.3 else None
    given["plugins"]["grid"] |= {
        "limit_mw": {e["name"]: (e["limit_mw"] * rng.uniform(0.4, 1.2, 2)).tolist() for e in lines},
        "sizing": [size(e["name"], rng.uniform(1, 6))[0] for e in lines if rng.random() < 0.5],
        "outages": True,
    }
    return given


def dense_cost(given):
    """The whole LP, with each outage's flows from a power flow without that line."""
    plugins = given["plugins"]
    grid, units = plugins["grid"], plugins["thermal"]["units"]
    lines, load = grid["lines"], np.array(list(plugins["load"]["series"].values()))
    buses, count = len(load), len(lines)
    yearly = {each["name"]: each["annual_cost"] for each in grid["sizing"]}
    # The columns are the lines' scales, and then for each step the outputs and the overloads.
    cost = [yearly.get(e["name"], 0) * e["limit_mw"] * 2 / YEAR for e in lines]
    cost += 2 * ([e["cost_per_mwh"] for e in units] + [e["overload_price"] or 0 for e in lines])
    bounds = [(0, None) if e["name"] in yearly else (1, 1) for e in lines]
    bounds += 2 * ([(0, 300)] * buses + [(0, None if e["overload_price"] else 0) for e in lines])
    rows, limits, balance = [], [], np.zeros((2, len(cost)))
    for step in range(2):
        start = count + step * (buses + count)
        balance[step, start : start + buses] = 1
        for lost in (None, *range(count)):
            left = [at for at in range(count) if at != lost]
            kept = [lines[at] for at in left]
            idle = dense_flows(kept, np.zeros((buses, 1)))
            for at, factors, loop in zip(left, dense_flows(kept, np.eye(buses)) - idle, idle[:, 0]):  # noqa: B905
                normal = grid["limit_mw"][lines[at]["name"]][step]
                for side in (1, -1):
                    row = np.zeros(len(cost))
                    row[start : start + buses], row[start + buses + at] = side * factors, -1
                    row[at] = -normal if lost is None else -lines[at]["emergency_mw"]
                    rows.append(row)
                    limits.append(side * (factors @ load[:, step] - loop))
    return linprog(cost, rows, limits, balance, load.sum(axis=0), bounds).fun


@both_forms
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_random_plans_cost_what_a_dense_lp_does(seed, lazy):
    given = planned_network(seed)
    given["plugins"]["grid"]["lazy"] = lazy
    assert pevframe.run(given).objective == approx(dense_cost(given))


@pytest.mark.parametrize(
    ("cells", "series", "warns"),
    [({"limit_mw": 0}, {}, True), ({"emergency_mw": 0}, {}, True), ({}, {"limit_mw": 0}, False)],
)
def test_a_zero_in_the_table_warns_since_matpower_writes_it_for_no_limit(cells, series, warns):
    lines = [{"name": "tie", "from_bus": "a", "to_bus": "b", "x_pu": 0.1} | cells]
    grid = {"lines": lines} | {key: {"tie": value} for key, value in series.items()}
    case = pevframe.Job(
        {"time": {"start": "2026-01-13", "steps": 2}, "plugins": {"grid": grid}}
    ).case
    assert any("as in MATPOWER" in each for each in case.warnings) == warns
