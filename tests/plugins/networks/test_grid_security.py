"""N-1 security, and reserve that can be delivered."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import pevframe
from grid_reference import (
    dense_flows,
    failed_checks,
    first,
    line,
    random_network,
    study,
    triangle,
    unit,
    with_plugins,
)

both_forms = pytest.mark.parametrize("lazy", [False, True])


def changed(given, **grid):
    return with_plugins(given, grid=given["plugins"]["grid"] | grid)


def linear(lines, buses=7):
    """Flows as factors times injections plus a constant."""
    constant = dense_flows(lines, np.zeros((buses, 1)))
    return dense_flows(lines, np.eye(buses)) - constant, constant[:, 0]


def column(rows, key):
    return np.array([each[key] for each in rows])


@both_forms
@pytest.mark.parametrize("seed", range(2))
def test_n_1_costs_what_a_model_with_every_outage_written_out_costs(seed, lazy):
    given = random_network(seed)
    lines, units = given["plugins"]["grid"]["lines"], given["plugins"]["thermal"]["units"]
    expected = 0.0
    for load in np.array(list(given["plugins"]["load"]["series"].values())).T:
        rows, limits = [], []
        for lost in [None, *lines]:
            left = [each for each in lines if each is not lost]
            factors, constant = linear(left)
            rows += [factors, -factors]
            base = constant - factors @ load
            limits += [column(left, "limit_mw") - base, column(left, "limit_mw") + base]
        balance = np.ones((1, 7)), [load.sum()]
        costs = column(units, "cost_per_mwh")
        expected += linprog(costs, np.vstack(rows), np.hstack(limits), *balance, (0, 300)).fun
    results = pevframe.run(changed(given, outages=True, lazy=lazy))
    assert results.objective == approx(expected)
    assert results.metrics["max_outage_loading"] == approx(1)


def parallel(**grid):
    lines = [line(1, 2, 60, name=name, emergency_mw=70) for name in "ab"] + [line(2, 3)]
    units = [unit("cheap", 1, 10), unit("dear", 2, 30)]
    return study(
        grid={"lines": lines, **grid}, thermal={"units": units}, load={"series": {"3": 100}}
    )


def test_n_1_on_the_only_line_to_a_bus_is_reported_as_islanding():
    results = pevframe.run(parallel(outages=True))
    assert results.metrics["islanding_outages"] == 1
    assert any("islanding: 2-3." in note for note in results.notes)
    assert first(results, "thermal.output") == approx({"cheap": 70, "dear": 30})


def test_only_the_listed_outages_are_secured():
    assert pevframe.run(parallel(outages=["2-3"])).objective == approx(1000)
    assert pevframe.run(parallel(outages=["a"])).objective == approx(1600)


PRODUCTS = {
    "fast": {"requirement_mw": 30},
    "slow": {"requirement_mw": 20, "elements": {"thermal": ["G0", "G3", "G5"]}},
    "lower": {"requirement_mw": 40, "direction": "down"},
}


def worst_overload(given, results):
    """Deploy every set of one direction's products in full against the load, by a dense solve."""
    lines, load = given["plugins"]["grid"]["lines"], results["load.power"].values.T
    worst = -np.inf
    for way, names in ((1, ["fast", "slow"]), (-1, ["lower"])):
        for called in [*combinations(names, 1), *combinations(names, 2)]:
            awards = way * sum(results[f"thermal.reserve.{name}"].values.T for name in called)
            needed = load / load.sum(axis=0) * awards.sum(axis=0)
            flows = dense_flows(lines, results["thermal.output"].values.T - load + awards - needed)
            worst = max(worst, (abs(flows) - column(lines, "limit_mw")[:, None]).max())
    return worst


@pytest.mark.parametrize(("seed", "lazy"), [(0, False), (1, True), (2, True)])
@pytest.mark.slow
def test_awards_deployed_in_full_overload_a_line_unless_deliverability_is_nodal(seed, lazy):
    given = with_plugins(random_network(seed), reserves={"products": PRODUCTS})
    off = pevframe.run(changed(given, lazy=lazy))
    on = pevframe.run(changed(given, lazy=lazy, deliverability="nodal"))
    assert worst_overload(given, off) > 1
    assert off.metrics["deployed_overload_mw"] > 0.1
    assert worst_overload(given, on) < 1e-5
    assert on.metrics["deployed_overload_mw"] == approx(0, abs=1e-5)


def with_reserve(**grid):
    """Line 1-3 carries 70 of 80 MW with 105 MW from bus 1. Reserve is free at buses 1 and 2."""
    buses = [{"name": "1", "zone": "A"}, {"name": "2", "zone": "A"}, {"name": "3", "zone": "B"}]
    units = [
        unit("cheap", 1, 10),
        unit("dear", 2, 30, 100, offers_reserve=False),
        unit("local", 3, 90, reserve_up_price=4),
    ]
    return with_plugins(
        triangle(105, buses=buses, **grid),
        thermal={"units": units},
        reserves={"products": {"spin": {"requirement_mw": 30}}},
    )


def test_nodal_deliverability_moves_reserve_behind_the_line_and_prices_it_by_place():
    results = pevframe.run(with_reserve(deliverability="nodal"))
    awards = first(results, "thermal.reserve.spin")
    assert awards == approx({"cheap": 15, "dear": 0, "local": 15})
    revenue = first(results, "grid.reserve_revenue")
    assert (revenue["thermal/cheap"], revenue["thermal/local"]) == approx((0, 60))


def test_zonal_sensitivities_weigh_buses_by_capacity_and_the_true_flow_is_reported():
    # Zone A: (300 x 2/3 + 100 x 1/3) / 400 = 7/12, and the true factor of bus 1 is 2/3.
    results = pevframe.run(with_reserve(deliverability="zonal"))
    assert first(results, "thermal.reserve.spin")["cheap"] == approx(120 / 7)
    assert first(results, "grid.deployed_up_flow")["1-3"] == approx(70 + 80 / 7)
    assert results.metrics["deployed_overload_mw"] == approx(10 / 7)
    assert any("'1-3' would be 1.429 MW over" in note for note in results.notes)


@pytest.mark.slow
def test_every_window_weighs_a_zones_buses_by_their_highest_and_least_built_capacity():
    # `cheap` has 300 MW at best, and `dear` is built with 100 MW at least: 7/12, as above.
    given = with_reserve(deliverability="zonal")
    given["time"]["steps"] = 2
    thermal = given["plugins"]["thermal"]
    thermal["units"][1]["p_max_mw"] = 1
    thermal["sizing"] = [{"name": "dear", "existing_size": 100, "annual_cost": 1}]
    thermal["available_mw"] = {"cheap": [200, 300]}
    results = pevframe.run(with_plugins(given, rolling={"window_h": 1, "look_ahead_h": 0}))
    assert results["thermal.reserve.spin"].sel(unit="cheap").values == approx(120 / 7)


def test_given_zonal_sensitivities_replace_the_computed_ones():
    # 0.5 a - 0.1 (30 - a) = 10
    factors = [{"line": "1-3", "zone": z, "factor": f} for z, f in (("A", 0.5), ("B", -0.1))]
    given = with_reserve(deliverability="zonal", sensitivities=factors)
    assert first(pevframe.run(given), "thermal.reserve.spin")["cheap"] == approx(13 / 0.6)
    with pytest.raises(pevframe.InputError, match="every zone"):
        pevframe.run(changed(given, sensitivities=factors[:1]))


@pytest.mark.parametrize("grid", [{"deployment_shares": {"1": 1}}, {"deliverable_products": []}])
def test_reserve_that_need_not_cross_the_line_stays_free(grid):
    assert pevframe.run(with_reserve(deliverability="nodal", **grid)).objective == approx(1050)


@pytest.mark.parametrize("method", ["nodal", "zonal"])
def test_the_audit_catches_awards_that_cannot_be_delivered(method):
    given, moved = with_reserve(deliverability=method), np.array([5, 0, -5])
    failed = failed_checks(given, "thermal.reserve.spin", moved)
    assert {"grid.deliverability", "grid.deployed_flow"} <= failed


def test_the_audit_catches_a_dispatch_that_an_outage_would_overload():
    failed = failed_checks(parallel(outages=True), "grid.export", np.array([5, -5, 0]))
    assert {"grid.outage_limit", "grid.outage_flow"} <= failed
    assert "grid.line_limit" not in failed
