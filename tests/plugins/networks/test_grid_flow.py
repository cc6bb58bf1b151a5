"""The DC power flow, its prices, and bad input."""

import numpy as np
import pytest
from pytest import approx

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
from pevframe import InfeasibleError, InputError

both_forms = pytest.mark.parametrize("lazy", [False, True])


def two_buses(load=100, costs=(10, 30), **grid):
    units = [unit("a", 1, costs[0]), unit("b", 2, costs[1])]
    return study(grid=grid, thermal={"units": units}, load={"series": {"2": load}})


@both_forms
def test_a_congested_line_splits_prices_whatever_the_steps_length_and_weight(lazy):
    results = pevframe.run(triangle(lazy=lazy, time={"step": "15min", "weight": 8}))
    assert results.objective == approx(2700 * 2)
    assert first(results, "grid.flow") == approx({"1-2": 10, "1-3": 80, "2-3": 70})
    assert first(results, "balance.price") == approx({"1": 10, "2": 30, "3": 50})
    assert first(results, "grid.shadow_price") == approx({"1-2": 0, "1-3": 60, "2-3": 0})
    assert results.metrics["congestion_rent"] == approx(80 * 60 * 2)


def test_lazy_limits_enter_only_in_the_steps_that_need_them():
    def rows(load):
        return pevframe.run(triangle(load, lazy=True, time={"steps": 3})).size["rows"]

    assert rows([30, 150, 30]) == rows([30, 30, 30]) + 1


@both_forms
def test_a_tap_scales_the_reactance_and_a_phase_shift_holds_flow_back(lazy):
    # 500 and 1,000 MW/rad in parallel: 100 MW splits 1:2, and the shift drives a loop flow.
    lines = [line(1, 2, name="t", tap=2, shift_deg=3), line(1, 2, name="l")]
    loop = np.radians(3) * 500 * 1000 / 1500
    flows = first(pevframe.run(two_buses(lines=lines, lazy=lazy)), "grid.flow")
    assert flows == approx({"t": 100 / 3 - loop, "l": 200 / 3 + loop})


@both_forms
@pytest.mark.parametrize("x", [0.1, -0.1])
def test_an_angle_limit_caps_the_flow(lazy, x):
    lines = [line(1, 2, x=x, min_angle_deg=-2, max_angle_deg=3)]
    flows = first(pevframe.run(two_buses(lines=lines, lazy=lazy)), "grid.flow")
    assert flows["1-2"] == approx(1000 * np.radians(3 if x > 0 else 2))


def test_a_shunt_consumes_and_a_line_out_of_service_carries_nothing():
    buses = [{"name": "1"}, {"name": "2", "shunt_mw": 5}]
    lines = [line(1, 2, 60), line(1, 2, name="spare", in_service=False)]
    results = pevframe.run(two_buses(buses=buses, lines=lines))
    assert first(results, "thermal.output") == approx({"a": 60, "b": 45})


@both_forms
def test_each_island_has_its_own_balance_and_price(lazy):
    given = with_plugins(
        two_buses(lines=[line(1, 3), line(2, 4)], lazy=lazy), load={"series": {"3": 10, "4": 20}}
    )
    results = pevframe.run(given)
    assert first(results, "balance.price") == approx({"1": 10, "3": 10, "2": 30, "4": 30})
    assert any("2 islands" in note for note in results.notes)


@pytest.mark.parametrize("way", [1, -1])
def test_a_link_joins_islands_and_loses_power_either_way(way):
    ends = dict(zip(("from_bus", "to_bus"), ("1", "2")[::way], strict=True))
    link = {"name": "dc", "max_mw": 50, "loss_share": 0.1, "cost_per_mwh": 2, **ends}
    results = pevframe.run(two_buses(links=[link]))
    assert first(results, "grid.link_flow") == approx({"dc": 50 * way})
    assert results.objective == approx(50 * 12 + 55 * 30)
    assert results.metrics["congestion_rent"] == approx(45 * 30 - 50 * 10)


def test_a_lossy_link_does_not_burn_a_surplus_by_sending_both_ways():
    link = {"name": "dc", "from_bus": "1", "to_bus": "2", "max_mw": 200, "loss_share": 0.5}
    results = pevframe.run(two_buses(10, costs=(-10, 30), links=[link]))
    assert first(results, "thermal.output") == approx({"a": 20, "b": 0})


@both_forms
def test_given_sensitivities_stand_in_for_reactances(lazy):
    factors = [{"line": "1-3", "bus": b, "factor": f} for b, f in (("1", 2 / 3), ("2", 1 / 3))]
    given = triangle(lines=[line(1, 3, 80, x=None)], sensitivities=factors, lazy=lazy)
    results = pevframe.run(given)
    assert first(results, "balance.price") == approx({"1": 10, "2": 30, "3": 50})
    assert results.metrics["congestion_rent"] == approx(4800)


@both_forms
def test_an_overload_is_bought_only_if_it_is_cheaper_than_redispatch(lazy):
    assert pevframe.run(triangle(lazy=lazy, overload_price=61)).objective == approx(2700)
    results = pevframe.run(triangle(lazy=lazy, overload_price=59))
    assert results.objective == approx(1500 + 20 * 59)
    assert results.metrics["line_overload_mwh"] == approx(20)


def test_lazy_limits_bound_a_trade_between_two_unlimited_prices():
    given = two_buses(lines=[line(1, 2, 40)], lazy=True)
    given["plugins"]["thermal"]["units"] = [
        unit("source", 1, 10, 1e8),
        unit("sink", 2, 30, 0, p_min_mw=-1e8, must_run=True),
    ]
    given["plugins"]["load"] = {"series": {"2": 0}}
    assert pevframe.run(given).objective == approx(-800)


@both_forms
def test_infeasibility_names_the_line(lazy):
    with pytest.raises(InfeasibleError, match=r"grid\.forward_limit.*1-3"):
        pevframe.run(triangle(limit=40, lazy=lazy))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_both_forms_and_any_order_of_rows_give_the_flows_of_a_dense_solve(seed):
    given = random_network(seed)
    lines = given["plugins"]["grid"]["lines"]
    results = pevframe.run(given)
    other = pevframe.run(with_plugins(given, grid={"lines": lines[::-1], "lazy": True}))
    assert other.objective == approx(results.objective)
    injection = (other["thermal.output"].values - other["load.power"].values).T
    flows = other["grid.flow"].sel(line=[each["name"] for each in lines])
    assert approx(dense_flows(lines, injection), abs=1e-6) == flows.values.T
    assert results.metrics["congested_lines"] > 0


@pytest.mark.slow
def test_parallel_lines_without_names_are_numbered_whatever_their_order():
    lines = [line(1, 2, x=x, name="") for x in (0.1, 0.3)]
    for rows in (lines, lines[::-1]):
        flows = first(pevframe.run(two_buses(lines=rows)), "grid.flow")
        assert flows == approx({"1-2": 75, "1-2#2": 25})


def test_elements_without_a_bus_go_to_the_default_bus():
    given = with_plugins(triangle(default_bus="3"), load={"series": 150})
    assert pevframe.run(given).objective == approx(2700)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"lines": []}, "no bus"),
        ({"lines": [line(1, 2, x=0)]}, "x_pu.*small reactance"),
        ({"lines": [line(1, 2, x=None)]}, "x_pu.*needs a value"),
        ({"lines": [line(1, 2, -1)]}, "limit_mw.*at least 0"),
        ({"lines": [line(1, 1)]}, "to_bus.*from_bus too"),
        ({"lines": [line(1, 2), line(1, 2)]}, "name.*unique"),
        ({"lines": [line(1, 2), line(1, 2, x=-0.1, name="c")]}, "cancel"),
        ({"lines": [line(1, 2, 5, min_angle_deg=20)]}, "no flow that keeps"),
        ({"buses": [{"name": "1"}, {"name": "2"}]}, "from_bus|to_bus.*not among `buses`"),
        ({"default_bus": "9"}, "default_bus.*'9'"),
        ({"outages": ["9-9"]}, "outages.*'9-9'"),
        ({"deliverability": "zonal"}, "no bus has a zone"),
        ({"deliverable_products": ["x"]}, "no product 'x'"),
        ({"deployment_shares": {"9": 1}}, "no bus '9'"),
        ({"sensitivities": [{"line": "9", "bus": "1", "factor": 1}]}, "not among `lines`"),
        ({"sensitivities": [{"line": "1-3", "factor": 1}]}, "a bus or a zone"),
        ({"sensitivities": [{"line": "1-3", "bus": "1", "factor": 1}]}, "Give only one"),
        ({"links": [{"name": "d", "from_bus": 1, "to_bus": 2, "max_mw": -1}]}, "below min_mw"),
    ],
)
def test_bad_input_is_refused_with_its_place(grid, message):
    with pytest.raises(InputError, match=message):
        pevframe.run(triangle(**grid))


LINK = {"name": "dc", "from_bus": "1", "to_bus": "3", "max_mw": 10, "cost_per_mwh": 1}


@pytest.mark.parametrize(
    ("grid", "table", "change", "checks"),
    [
        ({}, "grid.flow", 1, {"grid.power_flow"}),
        ({}, "grid.export", 1, {"grid.island_balance", "balance.power"}),
        ({}, "grid.export", np.array([9, 0, -9]), {"grid.line_limit"}),
        (
            {"lines": [line(1, 2), line(2, 3), line(1, 3, max_angle_deg=4)]},
            "grid.export",
            np.array([9, 0, -9]),
            {"grid.angle_limit"},
        ),
        ({"links": [LINK]}, "grid.link_flow", 1, {"grid.link_limit", "costs.grid.links"}),
        ({"overload_price": 99}, "grid.overload", -1, {"grid.overload", "costs.grid.overload"}),
    ],
)
def test_the_audit_catches_a_corrupted_result(grid, table, change, checks):
    assert checks <= failed_checks(triangle(**grid), table, change)
